/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The retype call.
 */
#ifndef UT_SOURCE_RETYPE_H
#define UT_SOURCE_RETYPE_H

#include "untyped/cap/call.h"

/* Context: A handler, which starts with the tree lock. */
int ut_op_retype(struct ut_call *call, struct ut_cmd_retype *cmd);

#endif
