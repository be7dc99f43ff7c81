/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The module's core, and the parts of the Linux tier that start and stop with it.
 */
#ifndef UT_LINUX_MODULE_H
#define UT_LINUX_MODULE_H

#include "untyped/cap/core.h"

extern struct ut_core ut_core;

void ut_debugfs_init(void);
void ut_debugfs_exit(void);

#endif
