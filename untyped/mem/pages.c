// SPDX-License-Identifier: GPL-2.0-only
/*
 * Putting pages into a MemoryObject and taking them out. All of it works on runs,
 * a radix leaf at a time.
 */
#include <linux/sched.h>

#include "untyped/mem/cow.h"
#include "untyped/mem/hold.h"
#include "untyped/mem/loan.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/radix.h"
#include "untyped/mem/rmap.h"

static bool has_snapshots(const struct ut_mo *mo)
{
	return mo->map.store->nr_members > 1;
}

/* How many of @most frames from @frame on are like the first in being shared or not. */
static u32 share_run(struct ut_pool *pool, u32 frame, u32 most, bool *shared)
{
	const struct pmm_meta *meta = pmm_meta(&pool->pmm, frame);
	u32 n = 1;

	*shared = meta->shares > 1;
	while (n < most && (meta[n].shares > 1) == *shared)
		n++;
	return n;
}

void ut_pages_lookup(struct ut_pool *pool, struct ut_mappable *m, u32 index, u32 most,
		     struct ut_run *run)
{
	struct ut_mo *mo = ut_to_mo(&m->obj);
	struct ut_path path;
	const u64 *leaf;

	ut_radix_walk(pool, &mo->root, index, &path);
	*run = (struct ut_run){ .pages = min_t(u64, most, path.end - index) };
	leaf = ut_path_leaf(&path);
	if (!leaf)
		return;

	run->pages = ut_leaf_run(pool, &path, leaf, run->pages);
	if (!*leaf)
		return;

	run->present = true;
	run->withheld = ut_entry_loan(pool, *leaf)->withheld;
	run->pfn = ut_frame_pfn(pool, ut_entry_frame(*leaf));
	if (has_snapshots(mo))
		run->pages = share_run(pool, ut_entry_frame(*leaf), run->pages, &run->shared);
}

/* Returns the holes in a range, and counts the nodes that filling them takes. */
static u32 plan_fill(struct ut_pool *pool, struct ut_mo *mo, u64 index, u64 end,
		     struct ut_nodes *nodes)
{
	struct ut_path path;
	u32 holes = 0;

	while (index < end) {
		u64 stop;
		u32 missing;

		ut_radix_walk(pool, &mo->root, index, &path);
		stop = min(path.end, end);
		missing = stop - index - ut_radix_present(pool, &path, index, stop);
		if (missing)
			ut_nodes_count(nodes, path.depth, index, stop);
		holes += missing;
		index = stop;
		ut_pace(index < end);
	}
	return holes;
}

/* Fills holes from @hole on with one run of up to @count pages, and returns its length. */
static __always_inline u32 fill_run(struct ut_pool *pool, struct ut_mo *mo, u64 *hole, u32 index,
				    u32 count, struct ut_loan *loan)
{
	u32 frame = ut_loan_take(pool, loan, &count, ut_mo_owner(pool, mo), index);
	u64 entry = ut_entry(frame, ut_id(pool, loan)), *end = hole + count;

#pragma GCC unroll 8
	for (; hole != end; hole++)
		*hole = entry++;
	if (mo->map.nr_regions)
		ut_rmap_pages_arrive(pool, &mo->map, index, frame, count);
	return count;
}

/* Fills the holes among @count entries of the leaf of @path. */
static void fill_leaf(struct ut_pool *pool, struct ut_mo *mo, struct ut_path *path, u32 index,
		      u32 count, struct ut_loan *loan)
{
	bool fresh = !ut_entry_value(*path->entries[UT_RADIX_LEVELS - 1]);
	u64 *leaf = ut_path_leaf(path);
	u32 at, n = 0, filled = 0;

	for (at = 0; at < count; at += n) {
		n = fresh ? count - at : ut_entry_run(leaf + at, count - at);
		if (leaf[at])
			continue;
		n = fill_run(pool, mo, leaf + at, index + at, n, loan);
		filled += n;
	}
	ut_radix_settle(pool, path, filled);
	if (n == UT_RADIX_FANOUT)
		ut_leaf_meta(pool, path)->flags |= PMM_MARKED;
}

/**
 * ut_pages_fill() - give every hole in a range a page, or change nothing
 * @mo: the object
 * @first: the first page
 * @count: how many
 * @loan: where the pages come from. They are not zeroed: see ut_mappable_scrub().
 * @account: who pays for radix nodes
 * @how: whether those may come from the emergency reserve
 * @shortage: on failure, the reason
 *
 * Return: the holes that were filled, or -ENOMEM.
 */
s64 ut_pages_fill(struct ut_mo *mo, u32 first, u32 count, struct ut_loan *loan,
		  struct ut_account *account, enum pmm_path how, struct ut_shortage *shortage)
{
	struct ut_pool *pool = account->pool;
	u32 holes, index, n, end = first + count;
	struct ut_nodes nodes = {};
	struct ut_path path;

	lockdep_assert_held(&mo->map.store->commit_lock);

	holes = plan_fill(pool, mo, first, end, &nodes);
	if (!holes)
		return 0;
	if (!ut_loan_begin(loan, holes, &shortage->available)) {
		shortage->nodes = false;
		shortage->needed = holes;
		return -ENOMEM;
	}
	if (!ut_nodes_alloc(&nodes, account, how)) {
		ut_loan_end(loan, holes);
		/* Fallback pages come out of the same budget. */
		shortage->needed = nodes.wanted + (loan->ut ? 0 : holes);
		shortage->nodes = true;
		return -ENOMEM;
	}

	for (index = first; index < end; index += n) {
		n = min(end - index, UT_RADIX_FANOUT - index % UT_RADIX_FANOUT);
		ut_radix_walk(pool, &mo->root, index, &path);
		if (ut_radix_present(pool, &path, index, (u64)index + n) == n)
			continue;
		ut_radix_grow(pool, &path, index, &nodes);
		fill_leaf(pool, mo, &path, index, n, loan);
		cond_resched();
	}
	ut_loan_end(loan, 0);
	return holes;
}

/* ut_pages_fill() for one page, which it also zeroes. Quick if the leaf is there. */
s64 ut_pages_fill_one(struct ut_mo *mo, u32 index, struct ut_loan *loan, struct ut_account *account,
		      enum pmm_path how, struct ut_shortage *shortage)
{
	struct ut_pool *pool = account->pool;
	struct ut_path path;
	s64 filled = 1;

	ut_radix_walk(pool, &mo->root, index, &path);
	if (ut_path_leaf(&path) && !*ut_path_leaf(&path) &&
	    ut_loan_begin(loan, 1, &shortage->available)) {
		fill_run(pool, mo, ut_path_leaf(&path), index, 1, loan);
		ut_loan_end(loan, 0);
		ut_radix_settle(pool, &path, 1);
	} else {
		filled = ut_pages_fill(mo, index, 1, loan, account, how, shortage);
		ut_radix_walk(pool, &mo->root, index, &path);
	}
	if (filled > 0)
		pmm_scrub(&pool->pmm, ut_entry_frame(*ut_path_leaf(&path)), 1);
	return filled;
}

/* Returns frames of @store that no tree has and nothing maps. */
static void give_back(struct ut_pool *pool, struct ut_store *store, struct ut_loan *loan,
		      u32 frame, u32 count)
{
	struct pmm_owner owner = PMM_OWNER(PMM_MO_DATA, 0, ut_id(pool, store));
	bool pinned;
	u32 n;

	if (!store->exposed) {
		ut_loan_repay(pool, loan, frame, count, owner);
		return;
	}
	for (; count; frame += n, count -= n) {
		n = ut_pins_run(pool, store, frame, count, &pinned);
		if (pinned)
			ut_loan_detain(pool, loan, frame, n, owner);
		else
			ut_loan_repay(pool, loan, frame, n, owner);
	}
}

/* A leaf lets go of a run of pages. Those that no other leaf has go back to their loan. */
static void release_run(struct ut_pool *pool, struct ut_mo *mo, u64 entry, u32 count)
{
	struct ut_loan *loan = ut_entry_loan(pool, entry);
	u32 i, n, frame = ut_entry_frame(entry), end = frame + count;
	bool shared = false;

	for (; frame < end; frame += n) {
		n = has_snapshots(mo) ? share_run(pool, frame, end - frame, &shared) : count;
		if (!shared)
			give_back(pool, mo->map.store, loan, frame, n);
		for (i = 0; shared && i < n; i++)
			pmm_meta(&pool->pmm, frame + i)->shares--;
	}
}

/**
 * ut_pages_drop_step() - take the pages of one leaf out of a tree
 * @pool: the pool
 * @mo: the object, whose pages here are no longer mapped
 * @index: where to start; moved on to where to continue
 * @end: where to stop
 *
 * Return: the pages that the object lost.
 */
u32 ut_pages_drop_step(struct ut_pool *pool, struct ut_mo *mo, u64 *index, u64 end)
{
	u32 at, n, count, dropped = 0;
	struct ut_path path;
	u64 *leaf;

	ut_radix_walk(pool, &mo->root, *index, &path);
	leaf = ut_path_leaf(&path);
	count = leaf ? min(path.end, end) - *index : 0;
	*index = path.end;
	for (at = 0; at < count; at += n) {
		n = ut_leaf_run(pool, &path, leaf + at, count - at);
		if (!leaf[at])
			continue;
		release_run(pool, mo, leaf[at], n);
		memset64(leaf + at, 0, n);
		dropped += n;
	}
	if (dropped)
		ut_radix_settle(pool, &path, -dropped);
	return dropped;
}

/* Unmaps a range and lets go of its pages. Returns how many there were. */
u32 ut_pages_drop(struct ut_pool *pool, struct ut_mo *mo, u32 first, u32 count)
{
	u32 dropped = 0, end = first + count;
	u64 index = first;

	lockdep_assert_held(&mo->map.store->commit_lock);

	if (mo->map.nr_regions)
		ut_rmap_pages_leave(pool, &mo->map, first, count);
	while (index < end) {
		dropped += ut_pages_drop_step(pool, mo, &index, end);
		ut_pace(index < end);
	}
	return dropped;
}

/* Finds a member of @store that has @frame at @index, and returns its leaf entry. */
static const u64 *find_holder(struct ut_pool *pool, struct ut_store *store, u32 index, u32 frame,
			      struct ut_mappable **holder)
{
	struct ut_mappable *m;
	struct ut_path path;

	list_for_each_entry(m, &store->members, member) {
		const u64 *leaf;

		ut_radix_walk(pool, &ut_to_mo(&m->obj)->root, index, &path);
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
static void clear_run(struct ut_pool *pool, struct ut_mo *mo, u32 index, u64 entry, u32 count)
{
	struct ut_path path;
	int cleared = 0;
	u64 *leaf;
	u32 i;

	ut_radix_walk(pool, &mo->root, index, &path);
	leaf = ut_path_leaf(&path);
	for (i = 0; leaf && i < count; i++) {
		if (leaf[i] == entry + i) {
			leaf[i] = 0;
			cleared++;
		}
	}
	if (!cleared)
		return;

	ut_rmap_zap(&mo->map, index, count);
	ut_radix_settle(pool, &path, -cleared);
	if (mo->expendable || entry & UT_ENTRY_COPY)
		mo->lost = true;
	else if (ut_mo_is_snapshot(mo))
		mo->incomplete = true;
}

/*
 * If @frame is a MemoryObject's page and its loan is dead, takes it from every
 * object that has it, along with the run that it starts. Needs the exclusive
 * capability lock. Returns how many frames it has dealt with, at least 1.
 */
u32 ut_pages_recall(struct ut_pool *pool, u32 frame)
{
	const struct pmm_meta *meta = pmm_meta(&pool->pmm, frame);
	u32 i, count, index = meta->page_idx;
	struct ut_store *store;
	struct ut_mappable *m;
	struct ut_loan *loan;
	const u64 *leaf;
	u64 entry;

	lockdep_assert_held_write(&pool->lock);

	if (meta->tag != PMM_MO_DATA)
		return 1;
	store = ut_from_id(pool, meta->owner);
	leaf = find_holder(pool, store, index, frame, &m);
	if (WARN_ON_ONCE(!leaf))
		return 1;

	entry = *leaf;
	count = ut_entry_run(leaf, UT_RADIX_FANOUT - index % UT_RADIX_FANOUT);
	loan = ut_entry_loan(pool, entry);
	if (ut_loan_is_live(loan))
		return count;

	/* A held page is never shared, so no other member has a hold on these. */
	ut_holds_end(pool, m, index, count);

	mutex_lock(&store->commit_lock);
	ut_cow_rescue(pool, store, index, entry, count);
	list_for_each_entry(m, &store->members, member) {
		clear_run(pool, ut_to_mo(&m->obj), index, entry, count);
		cond_resched();
	}
	for (i = 0; i < count; i++)
		pmm_set_map_count(&pool->pmm, frame + i, 0);
	give_back(pool, store, loan, frame, count);
	mutex_unlock(&store->commit_lock);
	return count;
}
