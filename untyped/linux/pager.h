/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Passing a fault to a VSpace's pager, and the pager's answer in one call.
 */
#ifndef UT_LINUX_PAGER_H
#define UT_LINUX_PAGER_H

#include "untyped/linux/file.h"

vm_fault_t ut_pager_ask(struct ut_call *call, struct vm_fault *vmf, struct ut_file *file,
			u64 address, enum ut_fault_cause cause);
bool ut_pager_resume(struct vm_fault *vmf, struct ut_file *file, u64 address, bool *refused);
int ut_pager_serve(struct ut_request *req);

#endif
