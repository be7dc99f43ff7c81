/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The VMAs that map descriptors. The caller has the mmap_lock, or the lock of the VMA.
 */
#ifndef UT_LINUX_MMAP_H
#define UT_LINUX_MMAP_H

#include "untyped/linux/file.h"

/* In place of an &enum ut_fault_cause: the descriptor was revoked. */
#define UT_FAULT_REVOKED	(-2)

static inline struct ut_file *ut_vma_file(const struct vm_area_struct *vma)
{
	return vma->vm_private_data;
}

/* The page of the descriptor's space that @vma shows at @addr. */
static inline u64 ut_vma_address(const struct vm_area_struct *vma, unsigned long addr)
{
	return (u64)vma->vm_pgoff + ((addr - vma->vm_start) >> PAGE_SHIFT);
}

/*
 * The rights that an access needs. Linux offers no hook for an instruction fetch from a present
 * entry, and would retry it for ever. So an executable VMA shows only executable regions.
 */
static inline u8 ut_vma_rights(const struct vm_area_struct *vma, bool write)
{
	return UT_RIGHT_READ | (write ? UT_RIGHT_WRITE : 0) |
	       (vma->vm_flags & VM_EXEC ? UT_RIGHT_EXECUTE : 0);
}

/* mmap.c */
bool ut_vma_is_ours(const struct vm_area_struct *vma);

/* fault.c */
vm_fault_t ut_vm_fault(struct vm_fault *vmf);
vm_fault_t ut_vm_pfn_mkwrite(struct vm_fault *vmf);
vm_fault_t ut_vm_huge_fault(struct vm_fault *vmf, unsigned int order);
int ut_vma_fault_cause(const struct vm_area_struct *vma, unsigned long addr, bool write);

#endif
