// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking the pages of a revoked loan from whichever MemoryObjects have them.
 */
#include "untyped/mem/cow.h"
#include "untyped/mem/hold.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/radix.h"
#include "untyped/mem/recall.h"
#include "untyped/mem/rmap.h"

/* Finds a member of @family that has @frame at @index, and returns its leaf entry. */
static const u64 *find_holder(struct ut_core *core, struct ut_family *family, u32 index, u32 frame,
			      struct ut_mappable **holder)
{
	struct ut_mappable *m;
	struct ut_path path;

	list_for_each_entry(m, &family->members, member) {
		const u64 *leaf;

		ut_radix_walk(core, &ut_to_mo(&m->obj)->root, index, &path);
		leaf = ut_path_leaf(&path);
		if (leaf && *leaf && ut_entry_frame(*leaf) == frame) {
			*holder = m;
			return leaf;
		}
		cond_resched();
	}
	return NULL;
}

/* Takes from @mo whichever pages it has of the run at @index that starts with @entry. */
static void clear_run(struct ut_core *core, struct ut_mo *mo, u32 index, u64 entry, u32 count)
{
	struct ut_path path;
	int cleared = 0;
	u64 *leaf;
	u32 i;

	ut_radix_walk(core, &mo->root, index, &path);
	leaf = ut_path_leaf(&path);
	for (i = 0; leaf && i < count; i++) {
		if (leaf[i] == entry + i) {
			leaf[i] = 0;
			cleared++;
		}
	}
	if (!cleared)
		return;

	ut_rmap_sweep(core, &mo->map);
	ut_rmap_zap(core, &mo->map, index, count);
	ut_radix_settle(core, &path, -cleared);
	if (mo->expendable || entry & UT_ENTRY_COPY)
		mo->lost = true;
	else if (ut_mo_is_snapshot(mo))
		mo->incomplete = true;
}

/*
 * Pages of any dead loan go, and not only those of the loan that is being drained. So one
 * revoke locks a family once for each run, however many loans are mixed in it.
 */
static u32 recall_run(struct ut_call *call, struct ut_family *family, u32 frame)
{
	struct ut_core *core = call->core;
	struct pmm_owner owner = pmm_owner(&core->pmm, frame);
	struct ut_mappable *m;
	struct ut_loan *loan;
	u32 i, count, index;
	const u64 *leaf;
	u64 entry;

	/* The frame may have left the family before it was locked. */
	if (owner.tag != PMM_MO_DATA || owner.id != ut_id(core, family))
		return 1;
	index = pmm_meta(&core->pmm, frame)->page_idx;
	leaf = find_holder(core, family, index, frame, &m);
	if (WARN_ON_ONCE(!leaf))
		return 1;

	entry = *leaf;
	count = ut_entry_run(leaf, UT_RADIX_FANOUT - index % UT_RADIX_FANOUT);
	loan = ut_entry_loan(core, entry);
	if (ut_loan_is_live(loan))
		return count;

	/* A held page is never shared, so no other member has a hold on these. */
	ut_holds_release(call, m, index, count);
	ut_cow_rescue(call, family, index, entry, count);
	list_for_each_entry(m, &family->members, member) {
		clear_run(core, ut_to_mo(&m->obj), index, entry, count);
		cond_resched();
	}
	for (i = 0; i < count; i++)
		pmm_set_map_count(&core->pmm, frame + i, 0);
	ut_pages_repay(call, family, loan, frame, count);
	return count;
}

/* The family that has @frame, with a reference, if it may have pages of @loan. */
static struct ut_family *find_borrower(struct ut_core *core, struct ut_loan *loan, u32 frame)
{
	struct ut_family *family = NULL;
	struct pmm_owner owner;

	/* A family is freed under the tree lock, after its last frame has left it. */
	ut_lock(core);
	owner = pmm_owner(&core->pmm, frame);
	if (owner.tag == PMM_MO_DATA && ut_family_may_have(ut_from_id(core, owner.id), loan)) {
		family = ut_from_id(core, owner.id);
		ut_to_mo_family(family)->refs++;
	}
	ut_unlock(core);
	return family;
}

/**
 * ut_recall() - take a frame back if it is out on a dead loan, with the run that it starts
 * @call: the reaper's
 * @loan: the dead loan that is being drained, which nobody uses
 * @frame: any frame
 *
 * Context: With no lock held.
 * Return: how many frames it has dealt with. 0 only if the caller was killed.
 */
u32 ut_recall(struct ut_call *call, struct ut_loan *loan, u32 frame)
{
	struct ut_family *family = find_borrower(call->core, loan, frame);
	u32 count = 0;

	if (!family)
		return 1;

	if (!call->killable)
		mutex_lock(&family->commit_lock);
	if (!call->killable || !mutex_lock_killable(&family->commit_lock)) {
		count = recall_run(call, family, frame);
		mutex_unlock(&family->commit_lock);
	}

	ut_lock(call->core);
	ut_family_put(family);
	ut_unlock(call->core);
	return count;
}
