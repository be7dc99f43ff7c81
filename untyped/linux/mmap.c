// SPDX-License-Identifier: GPL-2.0-only
/*
 * Mapping a descriptor, and the life of its VMAs. fault.c fills their page tables.
 *
 * A VMA has no state of ours but its file and its offset, so it can be split, moved and forked
 * freely. Its entries are PFN entries, so nothing can pin the pages unless the descriptor is
 * pinnable.
 */
#include <linux/mm.h>

#include "untyped/compat.h"
#include "untyped/linux/host.h"
#include "untyped/linux/inode.h"
#include "untyped/linux/io.h"
#include "untyped/linux/mmap.h"
#include "untyped/linux/module.h"

static void ut_vm_open(struct vm_area_struct *vma)
{
	atomic_inc(&ut_vma_file(vma)->view.vmas);

	/*
	 * fork() copies a huge entry from a value that it read before taking any lock, so a zap
	 * at that moment would miss the child's copy, which would outlive a revoke. It calls
	 * this for the child's VMA first, and copies no entries into one with this flag. The
	 * child faults its own in, as it does for shared memory. It is set here and not by
	 * mmap(), since madvise() can clear it.
	 */
	ut_vm_flags_mod(vma, VM_WIPEONFORK, 0);
}

static void ut_vm_close(struct vm_area_struct *vma)
{
	atomic_dec(&ut_vma_file(vma)->view.vmas);
}

/*
 * This may not sleep, so ut_vm_fault() maps the neighbours. But Linux lets the other
 * handlers run under the VMA's own lock only if it exists.
 */
static vm_fault_t ut_vm_map_pages(struct vm_fault *vmf, pgoff_t first, pgoff_t last)
{
	return 0;
}

/* Copies within one page, for a debugger. */
static int ut_vm_access(struct vm_area_struct *vma, unsigned long addr, void *buf, int len,
			int write)
{
	u64 offset = ut_bytes(ut_vma_address(vma, addr)) + offset_in_page(addr);
	size_t part = min_t(size_t, len, PAGE_SIZE - offset_in_page(addr));
	int ret;

	if (write && !(vma->vm_flags & VM_WRITE))
		return -EACCES;
	ret = ut_file_copy(ut_vma_file(vma), offset, buf, part, write);
	/* The next fetch then faults, and prepare_to_execute() flushes the instruction cache. */
	if (ret > 0 && write && vma->vm_flags & VM_EXEC)
		unmap_mapping_range(ut_vma_file(vma)->view.mapping, round_down(offset, PAGE_SIZE),
				    PAGE_SIZE, true);
	return ret;
}

static int ut_vm_mprotect(struct vm_area_struct *vma, unsigned long start, unsigned long end,
			  unsigned long newflags)
{
	struct ut_view *view = &ut_vma_file(vma)->view;

	/* What a VSpace's view allows is for its holder to change. */
	if (view->space != &view->direct)
		return -EACCES;
	/* Entries become executable only by a fault: see prepare_to_execute(). */
	if (newflags & ~vma->vm_flags & VM_EXEC) {
		/* This write-locks the VMA, which keeps faults out until it has its new flags. */
		ut_vm_flags_mod(vma, 0, 0);
		unmap_mapping_range(view->mapping, ut_bytes(ut_vma_address(vma, start)),
				    end - start, true);
	}
	return 0;
}

static const struct vm_operations_struct ut_vm_ops = {
	.open = ut_vm_open,
	.close = ut_vm_close,
	.fault = ut_vm_fault,
	.map_pages = ut_vm_map_pages,
#if UT_HAVE_HUGE_MAPPINGS
	.huge_fault = ut_vm_huge_fault,
#endif
	.pfn_mkwrite = ut_vm_pfn_mkwrite,
	.access = ut_vm_access,
	.mprotect = ut_vm_mprotect,
};

/*
 * These pages are never shared with a snapshot, so the VMA's rights are all that
 * there is to check, and Linux does not call pfn_mkwrite for them. Having one makes
 * it refuse a long-term pin for writing. It would otherwise try for ever to migrate
 * such a page out of CMA.
 */
static const struct vm_operations_struct ut_pinnable_vm_ops = {
	.open = ut_vm_open,
	.close = ut_vm_close,
	.fault = ut_vm_fault,
	.map_pages = ut_vm_map_pages,
	.pfn_mkwrite = ut_vm_pfn_mkwrite,
	.mprotect = ut_vm_mprotect,
};

/* Outside CMA nothing has to migrate, so a pin may last. */
static const struct vm_operations_struct ut_lasting_vm_ops = {
	.open = ut_vm_open,
	.close = ut_vm_close,
	.fault = ut_vm_fault,
	.map_pages = ut_vm_map_pages,
	.mprotect = ut_vm_mprotect,
};

/* A MemoryObject goes by the pool that it was retyped from. */
static bool is_in_cma(const struct ut_object *obj)
{
	return pmm_of(&ut_core.pmm, pmm_phys_to_frame(&ut_core.pmm, obj->phys))->cma;
}

bool ut_vma_is_ours(const struct vm_area_struct *vma)
{
	return vma->vm_ops == &ut_vm_ops || vma->vm_ops == &ut_pinnable_vm_ops ||
	       vma->vm_ops == &ut_lasting_vm_ops;
}

int ut_file_map(struct ut_file *file, struct vm_area_struct *vma)
{
	vm_flags_t kind = VM_PFNMAP | VM_IO | VM_HUGEPAGE | VM_DONTDUMP;
	u8 cache = UT_CACHE_CACHED;
	vm_flags_t denied = 0;
	bool dump = false, registers = false, lasting = false;
	struct ut_cap *cap;
	int rights;

	if (!file->view.space)
		return -ENODEV;
	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;

	ut_lock(&ut_core);
	cap = ut_cap_deref(&ut_core, &file->handle.ref);
	rights = cap ? cap->rights : -EKEYREVOKED;
	if (cap && ut_cap_is_mappable(cap)) {
		cache = ut_to_mappable(cap->object)->cache;
		registers = ut_to_mappable(cap->object)->device;
		rights &= ~ut_mappable_denies(ut_to_mappable(cap->object));
		/* Dumping a MemoryObject would touch its holes, and so commit them. */
		if (unlikely(file->view.pinnable)) {
			dump = ut_cap_type(cap) == UT_TYPE_FRAME;
			lasting = !is_in_cma(cap->object);
		}
	}
	ut_unlock(&ut_core);
	if (rights < 0)
		return rights;

	if (ut_vma_rights(vma, vma->vm_flags & VM_WRITE) & ~rights)
		return -EACCES;
	if (!(rights & UT_RIGHT_WRITE))
		denied |= VM_MAYWRITE;
	if (!(rights & UT_RIGHT_EXECUTE))
		denied |= VM_MAYEXEC;

	vma->vm_ops = &ut_vm_ops;
	if (file->view.pinnable) {
		kind = VM_MIXEDMAP | (dump ? 0 : VM_DONTDUMP);
		vma->vm_ops = lasting ? &ut_lasting_vm_ops : &ut_pinnable_vm_ops;
		ut_inode_unlink(file->view.mapping->host);
	}
	ut_vm_flags_mod(vma, kind | VM_DONTEXPAND, denied);
	/* mprotect() rewrites entries from this, on arm64 with their cache mode. */
	vma->vm_page_prot = ut_cache_prot(cache, registers, vma->vm_page_prot);
	vma->vm_private_data = file;
	atomic_inc(&file->view.vmas);
	return 0;
}
