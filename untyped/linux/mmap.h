/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What can be asked about a VMA. The caller has the mmap_lock.
 */
#ifndef UT_LINUX_MMAP_H
#define UT_LINUX_MMAP_H

#include "untyped/linux/file.h"

/* In place of an &enum ut_fault_cause: the descriptor was revoked. */
#define UT_FAULT_REVOKED	(-2)

bool ut_vma_is_ours(const struct vm_area_struct *vma);
int ut_vma_fault_cause(const struct vm_area_struct *vma, unsigned long addr, bool write);

#endif
