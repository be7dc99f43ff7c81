// SPDX-License-Identifier: GPL-2.0-only
/*
 * Filling the page tables of a mapping on faults.
 *
 * An entry is inserted under the object's commit_lock, by a call that uses the capabilities of
 * the descriptor and of the region. Whatever would make the entry wrong zaps it under that
 * lock, or once such calls have left.
 */
#include <linux/cacheflush.h>
#include <linux/mm.h>

#include "untyped/compat.h"
#include "untyped/device/reset.h"
#include "untyped/linux/host.h"
#include "untyped/linux/mmap.h"
#include "untyped/linux/module.h"
#include "untyped/linux/pager.h"
#include "untyped/linux/trace.h"
#include "untyped/map/fault.h"

/* Whether this thread has yet to hear from a pager. Until then, no other fault maps that page. */
static bool is_owed_a_page(const struct vm_area_struct *vma)
{
	return ut_awaits_answer(&ut_vma_file(vma)->parking);
}

/* Starts a call, as ut_call_enter() does. NULL if nothing can be mapped, as after a revoke. */
static struct ut_space *enter_vma(struct ut_call *call, const struct vm_area_struct *vma)
{
	struct ut_file *file = ut_vma_file(vma);

	/* Some kernels let userfaultfd leave markers here, over which no entry can be made. */
	if (ut_file_enter(call, &ut_core, file) || vma->vm_flags & VM_UFFD_WP)
		return NULL;
	return file->view.space;
}

/* Linux leaves this to us, and the instruction cache may have what the frames held before. */
static void prepare_to_execute(const struct vm_area_struct *vma, const struct ut_fault *fault,
			       const struct ut_run *run)
{
	unsigned long start;

	if (!(vma->vm_flags & VM_EXEC) || fault->object->device)
		return;
	start = (unsigned long)pmm_virt(&ut_core.pmm, ut_run_frame(&ut_core, run));
	flush_icache_range(start, start + ut_bytes(run->pages));
}

static pgprot_t run_prot(const struct vm_area_struct *vma, const struct ut_fault *fault,
			 const struct ut_run *run)
{
	vm_flags_t flags = vma->vm_flags;
	pgprot_t prot;

	if (!ut_fault_expose(fault, run))
		flags = (flags & ~VM_WRITE) | VM_READ;
	prot = ut_cache_prot(fault->object->cache, fault->object->device, vm_get_page_prot(flags));
	return fault->object->device ? pgprot_decrypted(prot) : prot;
}

static vm_fault_t insert_page(struct vm_area_struct *vma, unsigned long addr, unsigned long pfn)
{
	int ret = vm_insert_page(vma, addr, pfn_to_page(pfn));

	return ret && ret != -EBUSY ? vmf_error(ret) : VM_FAULT_NOPAGE;
}

static vm_fault_t insert_run(struct vm_area_struct *vma, const struct ut_fault *fault,
			     u32 address, const struct ut_run *run)
{
	unsigned long addr = vma->vm_start + ((address - vma->vm_pgoff) << PAGE_SHIFT);
	pgprot_t prot = run_prot(vma, fault, run);
	vm_fault_t ret = VM_FAULT_NOPAGE;
	u32 i;

	if (vma->vm_flags & VM_MIXEDMAP && run->withheld & UT_RIGHT_PIN)
		return VM_FAULT_SIGBUS;

	prepare_to_execute(vma, fault, run);
	for (i = 0; i < run->pages && ret == VM_FAULT_NOPAGE; i++, addr += PAGE_SIZE) {
		if (vma->vm_flags & VM_MIXEDMAP)
			ret = insert_page(vma, addr, run->pfn + i);
		else
			ret = vmf_insert_pfn_prot(vma, addr, run->pfn + i, prot);
	}
	return ret;
}

/*
 * Which of pages @first up to @end of the batch at @addr have no entry.
 * This is only a hint, so it takes no lock: trying to insert over an entry is harmless,
 * but costs as much as inserting.
 */
static u64 absent_entries(struct vm_fault *vmf, unsigned long addr, int first, int end)
{
	u64 absent = U64_MAX;
	pmd_t pmd;
	int i;

	rcu_read_lock();
	pmd = READ_ONCE(*vmf->pmd);
	if (!IS_ENABLED(CONFIG_HIGHPTE) && pmd_present(pmd) && !pmd_trans_huge(pmd)) {
		const pte_t *entries = pte_offset_kernel(&pmd, addr);

		for (i = first; i < end; i++)
			if (!pte_none(READ_ONCE(entries[i])))
				absent &= ~BIT_ULL(i);
	}
	rcu_read_unlock();
	return absent;
}

/* Maps what is there in the aligned batch around the fault, which is in one page table. */
static void insert_neighbours(struct vm_fault *vmf, struct ut_fault *fault)
{
	unsigned long batch = ALIGN_DOWN(vmf->address, UT_FAULT_BATCH * PAGE_SIZE);
	struct vm_area_struct *vma = vmf->vma;
	unsigned long start = max(batch, vma->vm_start);
	u32 address, end, base;
	struct ut_run run;
	u64 absent;

	BUILD_BUG_ON(BITS_PER_TYPE(absent) != UT_FAULT_BATCH);

	/* If this wraps, subtracting it from an address wraps back. */
	base = ut_vma_address(vma, start) - ((start - batch) >> PAGE_SHIFT);
	address = max_t(u64, ut_vma_address(vma, start), fault->region->address);
	end = min_t(u64, ut_vma_address(vma, min(batch + UT_FAULT_BATCH * PAGE_SIZE, vma->vm_end)),
		    fault->end);
	if (end - address == 1)
		return;

	absent = absent_entries(vmf, batch, address - base, end - base);
	for (; address < end; address += run.pages) {
		u64 rest = absent >> (address - base);

		if (!(rest & 1)) {
			run.pages = rest ? __ffs64(rest) : UT_FAULT_BATCH;
			run.pages = min(run.pages, end - address);
			continue;
		}
		ut_fault_lookup(fault, address,
				min_t(u32, end - address, ~rest ? __ffs64(~rest) : UT_FAULT_BATCH),
				&run);
		/* A writer would only have to get rid of a read-only entry again. */
		if (run.present && !(run.shared && vmf->flags & FAULT_FLAG_WRITE))
			insert_run(vma, fault, address, &run);
	}
}

/*
 * A reset may be waiting for a lock that the faulting thread holds, so the thread only naps
 * and comes again. In kernel mode it would keep its locks meanwhile, and so it fails.
 */
static vm_fault_t wait_for_reset(struct vm_fault *vmf)
{
	if (!(vmf->flags & FAULT_FLAG_USER))
		return VM_FAULT_SIGBUS;
	schedule_timeout_killable(1);
	return VM_FAULT_NOPAGE;
}

/* Drops the tree lock. Returns 0 and sets @ret, or returns as ut_fault_begin() does. */
static int try_fault(struct ut_call *call, struct vm_fault *vmf, struct ut_space *space,
		     vm_fault_t *ret)
{
	u64 address = ut_vma_address(vmf->vma, vmf->address);
	bool fixed, write = vmf->flags & FAULT_FLAG_WRITE;
	struct ut_fault fault;
	struct ut_run run;
	int cause;

	cause = ut_fault_begin(&fault, call, space, address, ut_vma_rights(vmf->vma, write));
	if (cause)
		return cause;
	if (unlikely(fault.object->device) && ut_registers_are_paused(fault.object->obj.phys)) {
		ut_fault_end(&fault);
		*ret = wait_for_reset(vmf);
		return 0;
	}

	/* Another thread may have mapped a huge page here while this one waited. */
	*ret = VM_FAULT_NOPAGE;
	if (pmd_trans_huge(READ_ONCE(*vmf->pmd)))
		goto end;

	cause = ut_fault_resolve(&fault, address, write, &run, &fixed);
	if (cause)
		goto end;
	/* A copy has zapped the read-only entry already. Otherwise it is still in the way. */
	if (vmf->flags & FAULT_FLAG_MKWRITE && !fixed)
		zap_vma_ptes(vmf->vma, vmf->address & PAGE_MASK, PAGE_SIZE);
	*ret = insert_run(vmf->vma, &fault, address, &run);
	/* A page that had to be made, here or by a pager, is unlikely to have new neighbours. */
	if (*ret == VM_FAULT_NOPAGE && !fixed &&
	    !(vmf->flags & (FAULT_FLAG_MKWRITE | FAULT_FLAG_TRIED)) &&
	    !is_owed_a_page(vmf->vma))
		insert_neighbours(vmf, &fault);
	ut_view_filled(&ut_vma_file(vmf->vma)->view);
end:
	ut_fault_end(&fault);
	return cause;
}

static void trace_fault(struct vm_fault *vmf, bool huge, int cause)
{
	trace_ut_fault(ut_bytes(ut_vma_address(vmf->vma, vmf->address)),
		       vmf->flags & FAULT_FLAG_WRITE, huge, cause);
}

vm_fault_t ut_vm_fault(struct vm_fault *vmf)
{
	u64 address = ut_vma_address(vmf->vma, vmf->address);
	struct ut_file *file = ut_vma_file(vmf->vma);
	vm_fault_t ret = VM_FAULT_SIGBUS;
	struct ut_space *space;
	bool refused = false;
	struct ut_call call __uninitialized;
	int cause = 0;

	if (ut_has_parked(&file->parking) && ut_pager_resume(vmf, file, address, &refused))
		return VM_FAULT_RETRY | VM_FAULT_MAJOR;

	space = enter_vma(&call, vmf->vma);
	if (space) {
		cause = try_fault(&call, vmf, space, &ret);
		trace_fault(vmf, false, max(cause, 0));
	}
	if (cause > 0 && !refused)
		return ut_pager_ask(&call, vmf, file, address, cause);
	ut_call_leave(&call);

	/* A fault in kernel mode would come again for ever, were it told to. */
	if (cause == UT_FAULT_KILLED && vmf->flags & FAULT_FLAG_USER)
		return VM_FAULT_NOPAGE;
	return cause ? VM_FAULT_SIGBUS : ret;
}

/*
 * A write to a read-only entry. Linux grants it unless this returns an error or
 * VM_FAULT_NOPAGE, even if it returns VM_FAULT_RETRY.
 *
 * It would not do to remove the entry and let the write come again. On ARM an atomic
 * operation starts over with a load, which would bring the read-only entry back for ever.
 */
vm_fault_t ut_vm_pfn_mkwrite(struct vm_fault *vmf)
{
	return ut_vm_fault(vmf) | VM_FAULT_NOPAGE;
}

#if UT_HAVE_HUGE_MAPPINGS
/*
 * A region that covers a whole PMD is the only source of entries below it, so
 * under its object's lock an empty PMD stays empty. A PMD takes the VMA's cache
 * mode, which suits only cached memory.
 */
static vm_fault_t insert_huge(struct vm_fault *vmf, struct ut_fault *fault, u32 address)
{
	struct ut_run run;

	if (!pmd_none(READ_ONCE(*vmf->pmd)) || fault->object->cache != UT_CACHE_CACHED ||
	    fault->end - address < HPAGE_PMD_NR)
		return VM_FAULT_FALLBACK;

	ut_fault_lookup(fault, address, HPAGE_PMD_NR, &run);
	if (!run.present || run.pages < HPAGE_PMD_NR || !IS_ALIGNED(run.pfn, HPAGE_PMD_NR) ||
	    (run.shared && vmf->flags & FAULT_FLAG_WRITE))
		return VM_FAULT_FALLBACK;
	prepare_to_execute(vmf->vma, fault, &run);
	return ut_insert_pmd(vmf, run.pfn, ut_fault_expose(fault, &run));
}

vm_fault_t ut_vm_huge_fault(struct vm_fault *vmf, unsigned int order)
{
	unsigned long start = vmf->address & HPAGE_PMD_MASK;
	struct vm_area_struct *vma = vmf->vma;
	vm_fault_t ret = VM_FAULT_FALLBACK;
	struct ut_space *space;
	struct ut_fault fault;
	struct ut_call call;
	u64 address;

	if (order != HPAGE_PMD_ORDER || start < vma->vm_start ||
	    vma->vm_end - start < HPAGE_PMD_SIZE || is_owed_a_page(vma))
		return ret;

	address = ut_vma_address(vma, start);
	space = enter_vma(&call, vma);
	if (space && !ut_fault_begin(&fault, &call, space, address,
				     ut_vma_rights(vma, vmf->flags & FAULT_FLAG_WRITE))) {
		ret = insert_huge(vmf, &fault, address);
		ut_view_filled(&ut_vma_file(vma)->view);
		ut_fault_end(&fault);
	}
	ut_call_leave(&call);
	if (ret != VM_FAULT_FALLBACK)
		trace_fault(vmf, true, 0);
	return ret;
}
#endif

/* Why a fault has failed: an &enum ut_fault_cause or a stand-in, or 0 if the page is there. */
int ut_vma_fault_cause(const struct vm_area_struct *vma, unsigned long addr, bool write)
{
	u64 address = ut_vma_address(vma, addr);
	int cause = UT_FAULT_REVOKED;
	struct ut_fault fault;
	struct ut_call call;
	struct ut_run run;
	bool fixed;

	if (!ut_file_enter(&call, &ut_core, ut_vma_file(vma)))
		cause = ut_fault_begin(&fault, &call, ut_vma_file(vma)->view.space, address,
				       ut_vma_rights(vma, write));
	if (!cause) {
		cause = ut_fault_resolve(&fault, address, write, &run, &fixed);
		ut_fault_end(&fault);
	}
	ut_call_leave(&call);
	return cause;
}
