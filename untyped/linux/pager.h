/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Passing a fault to a VSpace's pager.
 */
#ifndef UT_LINUX_PAGER_H
#define UT_LINUX_PAGER_H

#include "untyped/linux/file.h"

vm_fault_t ut_pager_ask(struct vm_fault *vmf, struct ut_file *file, u64 address,
			enum ut_fault_cause cause);

#endif
