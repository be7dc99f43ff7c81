// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking a mapping's faults ahead of time. Linux skips a PFN mapping for MAP_POPULATE and
 * mlock(), and refuses it MADV_POPULATE_WRITE.
 */
#include <linux/mm.h>

#include "untyped/linux/mmap.h"
#include "untyped/linux/ops.h"
#include "untyped/map/fault.h"

static int fail_page(struct ut_call *call, enum ut_error_code code, unsigned long addr,
		     const char *why)
{
	return ut_fail(call, code, UT_NO_CAP, "the page at %#lx %s", addr, why);
}

static int explain(struct ut_call *call, unsigned long addr, int cause)
{
	int ret;

	switch (cause) {
	case UT_FAULT_KILLED:
		return ut_fail_killed(call);
	case UT_FAULT_REVOKED:
		return fail_page(call, UT_ERR_REVOKED, addr, "was revoked");
	case UT_FAULT_UNMAPPED:
		return fail_page(call, UT_ERR_NOT_MAPPED, addr,
				 "is past its object's end, or in no region");
	case UT_FAULT_HOLE:
		return fail_page(call, UT_ERR_NOT_MAPPED, addr,
				 "is a hole, and no demand source has a page for it");
	case UT_FAULT_COW:
		ret = fail_page(call, UT_ERR_NOT_ENOUGH_MEMORY, addr,
				"is shared with a snapshot, and nothing has a page to copy it to");
		ut_fail_detail(call, UT_RESOURCE_UNTYPED, PAGE_SIZE, 0);
		return ret;
	case UT_FAULT_RESERVE:
		ret = fail_page(call, UT_ERR_NOT_ENOUGH_MEMORY, addr,
				"needs metadata, and the budget has no room");
		ut_fail_detail(call, UT_RESOURCE_BUDGET, PAGE_SIZE, 0);
		return ret;
	default:
		return fail_page(call, UT_ERR_INSUFFICIENT_RIGHTS, addr,
				 "does not allow the access");
	}
}

/*
 * A write can take two faults: one makes the entry, or removes a read-only one, and the next
 * makes it writable and dirty. Neither is a user's fault, so neither waits for a pager.
 */
static int fault_in(unsigned long addr, bool write)
{
	if (!write)
		return fixup_user_fault(current->mm, addr, 0, NULL);
	return fixup_user_fault(current->mm, addr, FAULT_FLAG_WRITE, NULL) ?:
	       fixup_user_fault(current->mm, addr, FAULT_FLAG_WRITE, NULL);
}

static int populate_page(struct ut_call *call, struct vm_area_struct *vma, unsigned long addr,
			 bool write)
{
	int ret = fault_in(addr, write);

	/* A writable window may have read-only regions. */
	if (ret == -EFAULT && write && ut_vma_fault_cause(vma, addr, true) == UT_FAULT_PROTECTION) {
		write = false;
		ret = fault_in(addr, write);
	}
	if (ret == -ENOMEM)
		return ut_fail_linux(call, "page tables");
	return ret ? explain(call, addr, ut_vma_fault_cause(vma, addr, write)) : 0;
}

/* Whether the fault at @addr, which has left the upper tables in place, made a huge entry. */
static bool is_huge(unsigned long addr)
{
	return UT_HAVE_HUGE_MAPPINGS && pmd_trans_huge(READ_ONCE(*pmd_off(current->mm, addr)));
}

/* Populates from @addr up to @end, which are within one page table. Needs the mmap_lock. */
static int populate_table(struct ut_call *call, unsigned long addr, unsigned long end, bool write)
{
	struct vm_area_struct *vma;
	int ret;

	for (; addr < end; addr += PAGE_SIZE) {
		vma = vma_lookup(current->mm, addr);
		if (!vma || !ut_vma_is_ours(vma))
			return fail_page(call, UT_ERR_BAD_ADDRESS, addr,
					 "is not in a mapping of a capability");
		ret = populate_page(call, vma, addr, write && vma->vm_flags & VM_WRITE);
		if (ret || is_huge(addr))
			return ret;
		cond_resched();
	}
	return 0;
}

int ut_populate(struct ut_request *req)
{
	const struct ut_cmd_populate *cmd = req->cmd;
	bool write = !(cmd->hdr.flags & UT_POPULATE_READ);
	unsigned long addr = cmd->address, end, next;
	struct ut_call *call = &req->call;
	int ret = 0;

	addr = untagged_addr(addr);
	if (!cmd->length || cmd->address != (unsigned long)cmd->address || addr > TASK_SIZE ||
	    cmd->length > TASK_SIZE - addr)
		return ut_fail_argument(call, "%llu bytes at %#llx are not a range of addresses",
					cmd->length, cmd->address);

	end = PAGE_ALIGN(addr + (unsigned long)cmd->length);
	for (addr &= PAGE_MASK; !ret && addr < end; addr = next) {
		next = min(end - 1, addr | (PMD_SIZE - 1)) + 1;
		if (fatal_signal_pending(current) || mmap_read_lock_killable(current->mm))
			return ut_fail_killed(call);
		ret = populate_table(call, addr, next, write);
		mmap_read_unlock(current->mm);
	}
	return ret;
}
