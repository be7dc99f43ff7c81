// SPDX-License-Identifier: GPL-2.0-only
/*
 * Putting pages into a MemoryObject and taking them out. All of it works on runs,
 * a radix leaf at a time.
 */
#include "untyped/mem/pages.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/radix.h"
#include "untyped/mem/rmap.h"

static bool has_snapshots(const struct ut_mo *mo)
{
	return mo->map.family->nr_members > 1;
}

/* How many of @most frames from @frame on are like the first in being shared or not. */
static u32 share_run(struct ut_core *core, u32 frame, u32 most, bool *shared)
{
	const struct pmm_meta *meta = pmm_meta(&core->pmm, frame);
	u32 n = 1;

	*shared = meta->shares > 1;
	while (n < most && (meta[n].shares > 1) == *shared)
		n++;
	return n;
}

void ut_pages_lookup(struct ut_core *core, struct ut_mappable *m, u32 index, u32 most,
		     struct ut_run *run)
{
	struct ut_mo *mo = ut_to_mo(&m->obj);
	struct ut_path path;
	const u64 *leaf;

	ut_radix_walk(core, &mo->root, index, &path);
	*run = (struct ut_run){ .pages = min_t(u64, most, path.end - index) };
	leaf = ut_path_leaf(&path);
	if (!leaf)
		return;

	run->pages = ut_leaf_run(core, &path, leaf, run->pages);
	if (!*leaf)
		return;

	run->present = true;
	run->withheld = ut_entry_loan(core, *leaf)->withheld;
	run->pfn = ut_frame_pfn(core, ut_entry_frame(*leaf));
	if (has_snapshots(mo))
		run->pages = share_run(core, ut_entry_frame(*leaf), run->pages, &run->shared);
}

/* Returns the holes in a range, and counts the nodes that filling them takes. */
static u32 plan_fill(struct ut_core *core, struct ut_mo *mo, u64 index, u64 end,
		     struct ut_nodes *nodes, struct ut_path *path)
{
	u32 holes = 0;

	while (index < end) {
		u64 stop;
		u32 missing;

		ut_radix_walk(core, &mo->root, index, path);
		stop = min(path->end, end);
		missing = stop - index - ut_radix_present(core, path, index, stop);
		if (missing && !ut_path_leaf(path))
			ut_nodes_count(nodes, path->depth, index, stop);
		holes += missing;
		index = stop;
		ut_pace(index < end);
	}
	return holes;
}

/* Fills holes from @hole on with one run of up to @count pages, and returns its length. */
static u32 fill_run(struct ut_core *core, struct ut_mo *mo, u64 *hole, u32 index, u32 count,
		    const struct ut_fill *fill)
{
	u32 frame = ut_loan_take(core, fill->loan, &count, ut_mo_owner(core, mo), index);
	u64 entry = ut_entry(frame, ut_id(core, fill->loan)), *end = hole + count;

	if (fill->data) {
		memcpy(pmm_virt(&core->pmm, frame), fill->data, PAGE_SIZE);
		pmm_meta(&core->pmm, frame)->flags &= ~PMM_STALE;
	} else if (!fill->stale) {
		pmm_scrub(&core->pmm, frame, count);
	}
	for (; hole != end; hole++)
		*hole = entry++;
	if (mo->map.nr_regions)
		ut_rmap_recount(core, &mo->map, index, frame, count, UT_RMAP_GAIN);
	return count;
}

/* Fills the holes among @count entries of the leaf of @path. */
static void fill_leaf(struct ut_core *core, struct ut_mo *mo, struct ut_path *path, u32 index,
		      u32 count, const struct ut_fill *fill)
{
	bool fresh = !ut_entry_value(*path->entries[UT_RADIX_LEVELS - 1]);
	u64 *leaf = ut_path_leaf(path);
	u32 at, n = 0, filled = 0;

	for (at = 0; at < count; at += n) {
		n = fresh ? count - at : ut_entry_run(leaf + at, count - at);
		if (leaf[at])
			continue;
		n = fill_run(core, mo, leaf + at, index + at, n, fill);
		filled += n;
		ut_pace(at + n < count);
	}
	ut_radix_settle(core, path, filled);
	if (n == UT_RADIX_FANOUT)
		ut_leaf_meta(core, path)->flags |= PMM_MARKED;
}

/**
 * ut_pages_fill() - give every hole in a range a page, or change nothing
 * @mo: the object
 * @first: the first page
 * @count: how many
 * @fill: the rest of the request, and of the result
 *
 * Return: the holes that were filled, -ENOMEM, or -EINTR if the caller was killed.
 */
s64 ut_pages_fill(struct ut_mo *mo, u32 first, u32 count, struct ut_fill *fill)
{
	struct ut_shortage *shortage = &fill->shortage;
	struct ut_core *core = fill->payer->core;
	struct ut_loan *loan = fill->loan;
	u32 holes, index, n, end = first + count;
	struct ut_nodes nodes = {};
	struct ut_path path;
	int ret;

	lockdep_assert_held(&mo->map.family->commit_lock);

	holes = plan_fill(core, mo, first, end, &nodes, &path);
	if (!holes)
		return 0;
	ret = ut_loan_begin(loan, holes, true, &shortage->available);
	if (ret) {
		shortage->nodes = false;
		shortage->needed = holes;
		return ret;
	}
	if (nodes.wanted && !ut_nodes_alloc(&nodes, fill->payer, fill->how)) {
		ut_loan_end(loan, holes);
		/* Fallback pages come out of the same budget. */
		shortage->needed = nodes.wanted + (loan->ut ? 0 : holes);
		shortage->nodes = true;
		return -ENOMEM;
	}

	fill->stale = holes > UT_FAULT_BATCH;
	if (fill->stale && mo->map.family->unscrubbed != U16_MAX)
		mo->map.family->unscrubbed++;
	ut_family_note(mo->map.family, loan);
	for (index = first; index < end; index += n) {
		n = min(end - index, UT_RADIX_FANOUT - index % UT_RADIX_FANOUT);
		/* A range within one leaf has just been walked to, and has holes. */
		if (n < count) {
			cond_resched();
			ut_radix_walk(core, &mo->root, index, &path);
			if (ut_radix_present(core, &path, index, (u64)index + n) == n)
				continue;
		}
		ut_radix_grow(core, &path, index, &nodes);
		fill_leaf(core, mo, &path, index, n, fill);
	}
	ut_loan_end(loan, 0);
	return holes;
}

/* Returns frames of @family that no tree has and nothing maps. */
void ut_pages_repay(struct ut_call *call, struct ut_family *family, struct ut_loan *loan, u32 frame,
		    u32 count)
{
	struct pmm_owner owner = ut_family_owner(call->core, family);
	bool pinned = false;
	u32 n = count;

	for (; count; frame += n, count -= n) {
		if (family->may_be_pinned)
			n = ut_pins_run(call->core, family, frame, count, &pinned);
		ut_loan_repay(call, loan, frame, n, owner, pinned);
	}
}

/* A leaf lets go of a run of pages. Those that no other leaf has go back to their loan. */
static void release_run(struct ut_call *call, struct ut_mo *mo, u32 index, u64 entry, u32 count)
{
	u32 i, n, frame = ut_entry_frame(entry), end = frame + count;
	struct ut_core *core = call->core;
	bool shared = false;

	if (mo->map.nr_regions)
		ut_rmap_recount(core, &mo->map, index, frame, count, UT_RMAP_LOSS);
	for (; frame < end; frame += n) {
		n = has_snapshots(mo) ? share_run(core, frame, end - frame, &shared) : count;
		if (!shared)
			ut_pages_repay(call, mo->map.family, ut_entry_loan(core, entry), frame, n);
		for (i = 0; shared && i < n; i++)
			pmm_meta(&core->pmm, frame + i)->shares--;
	}
}

/**
 * ut_pages_drop_step() - take the pages of one leaf out of a tree
 * @call: reaps the loans that this leaves spent
 * @mo: the object, whose pages here are no longer mapped
 * @index: where to start; moved on to where to continue
 * @end: where to stop
 *
 * Return: the pages that the object lost.
 */
u32 ut_pages_drop_step(struct ut_call *call, struct ut_mo *mo, u64 *index, u64 end)
{
	u32 at, n, count, first = *index, dropped = 0;
	struct ut_core *core = call->core;
	struct ut_path path;
	u64 *leaf;

	ut_radix_walk(core, &mo->root, *index, &path);
	leaf = ut_path_leaf(&path);
	count = leaf ? min(path.end, end) - *index : 0;
	*index = path.end;
	for (at = 0; at < count; at += n) {
		n = ut_leaf_run(core, &path, leaf + at, count - at);
		if (!leaf[at])
			continue;
		release_run(call, mo, first + at, leaf[at], n);
		memset64(leaf + at, 0, n);
		dropped += n;
		ut_pace(at + n < count);
	}
	if (dropped)
		ut_radix_settle(core, &path, -dropped);
	return dropped;
}

/* Unmaps a range and lets go of its pages. Returns how many there were. */
u32 ut_pages_drop(struct ut_call *call, struct ut_mo *mo, u32 first, u32 count)
{
	u32 dropped = 0, end = first + count;
	u64 index = first;

	lockdep_assert_held(&mo->map.family->commit_lock);

	if (mo->map.nr_regions)
		ut_rmap_zap(call->core, &mo->map, first, count);
	while (index < end) {
		dropped += ut_pages_drop_step(call, mo, &index, end);
		ut_pace(index < end);
	}
	return dropped;
}
