// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reverse maps, and the mapping counts that follow from them.
 */
#include <linux/interval_tree_generic.h>

#include "untyped/mem/rmap.h"

#define FIRST(rmap)	((rmap)->first)
#define LAST(rmap)	((rmap)->last)

INTERVAL_TREE_DEFINE(struct ut_rmap, node, u32, subtree_last, FIRST, LAST, static, tree)

static_assert(UT_COUNTED_REGIONS < PMM_MAP_COUNT_MAX);

#define for_each_rmap(root, first, last, rmap)					\
	for (rmap = tree_iter_first(root, first, last); rmap;			\
	     rmap = tree_iter_next(rmap, first, last))

/* Puts @rmap in the set that its kind names. No frame's count changes. */
void ut_rmap_link(struct ut_mappable *m, struct ut_rmap *rmap)
{
	lockdep_assert_held(&m->family->commit_lock);

	if (rmap->kind == UT_RMAP_COUNTED) {
		tree_insert(rmap, &m->counted);
		m->family->counted++;
	} else {
		if (rmap->kind == UT_RMAP_SWEPT)
			hlist_add_head(&rmap->swept, &m->swept);
		else
			tree_insert(rmap, &m->uncounted);
		m->family->uncounted++;
	}
	m->nr_regions++;
}

void ut_rmap_unlink(struct ut_mappable *m, struct ut_rmap *rmap)
{
	if (rmap->kind == UT_RMAP_COUNTED) {
		tree_remove(rmap, &m->counted);
		m->family->counted--;
	} else {
		if (rmap->kind == UT_RMAP_SWEPT)
			hlist_del(&rmap->swept);
		else
			tree_remove(rmap, &m->uncounted);
		m->family->uncounted--;
	}
	m->nr_regions--;
}

static void count_frames(struct ut_core *core, u32 frame, u32 count, enum ut_rmap_change change)
{
	if (change == UT_RMAP_GAIN)
		pmm_retain_mapping(&core->pmm, frame, count, 1);
	else
		pmm_release_mapping(&core->pmm, frame, count, 1);
}

static void count_region(struct ut_core *core, struct ut_mappable *m, const struct ut_rmap *rmap,
			 enum ut_rmap_change change)
{
	u32 index, end = min(rmap->last + 1, m->pages);
	struct ut_run run;

	ut_for_each_run(core, m, rmap->first, end, index, run)
		if (run.present)
			count_frames(core, ut_run_frame(core, &run), run.pages, change);
}

/*
 * Records a new region of @m, whose first and last pages are set. A descriptor's own region
 * covers every page that an object can have, and so is never counted.
 */
void ut_rmap_add(struct ut_core *core, struct ut_mappable *m, struct ut_rmap *rmap)
{
	bool counted = !m->device && m->family->counted < UT_COUNTED_REGIONS &&
		       rmap->last - rmap->first < UT_BATCH_PAGES;

	rmap->kind = counted ? UT_RMAP_COUNTED : UT_RMAP_SWEPT;
	ut_rmap_link(m, rmap);
	if (counted)
		count_region(core, m, rmap, UT_RMAP_GAIN);
}

/* Removes the page-table entries of a region, and forgets it. */
void ut_rmap_remove(struct ut_core *core, struct ut_mappable *m, struct ut_rmap *rmap)
{
	if (rmap->kind != UT_RMAP_SWEPT)
		core->upcalls->zap(rmap, rmap->first, rmap->last);
	ut_rmap_unlink(m, rmap);
	if (rmap->kind == UT_RMAP_COUNTED)
		count_region(core, m, rmap, UT_RMAP_LOSS);
}

static void zap_tree(struct ut_core *core, struct rb_root_cached *root, u32 first, u32 last)
{
	struct ut_rmap *rmap;

	for_each_rmap(root, first, last, rmap) {
		core->upcalls->zap(rmap, max(first, rmap->first), min(last, rmap->last));
		cond_resched();
	}
}

/* Removes every page-table entry for a range of @m. They cannot return until it is unlocked. */
void ut_rmap_zap(struct ut_core *core, struct ut_mappable *m, u32 first, u32 count)
{
	lockdep_assert_held(&m->family->commit_lock);

	zap_tree(core, &m->counted, first, first + count - 1);
	zap_tree(core, &m->uncounted, first, first + count - 1);
}

/*
 * Empties the uncounted regions, for a caller that is going to zap many small ranges. Those
 * zaps then meet only the few counted regions, and the ones that have faulted in between.
 */
void ut_rmap_sweep(struct ut_core *core, struct ut_mappable *m)
{
	struct ut_rmap *rmap;

	while ((rmap = tree_iter_first(&m->uncounted, 0, U32_MAX))) {
		core->upcalls->zap(rmap, rmap->first, rmap->last);
		ut_rmap_unlink(m, rmap);
		rmap->kind = UT_RMAP_SWEPT;
		ut_rmap_link(m, rmap);
		cond_resched();
	}
}

/* @m has gained @count frames from @frame on at @index, or has unmapped and is losing them. */
void ut_rmap_recount(struct ut_core *core, struct ut_mappable *m, u32 index, u32 frame, u32 count,
		     enum ut_rmap_change change)
{
	u32 last = index + count - 1, start;
	struct ut_rmap *rmap;

	for_each_rmap(&m->counted, index, last, rmap) {
		start = max(index, rmap->first);
		count_frames(core, frame + (start - index), min(last, rmap->last) - start + 1,
			     change);
	}
}

static u32 count_uncounted(struct ut_mappable *m, u32 index)
{
	struct ut_rmap *rmap;
	u32 regions = 0;

	for_each_rmap(&m->uncounted, index, index, rmap)
		if (++regions == PMM_MAP_COUNT_MAX)
			return regions;
	hlist_for_each_entry(rmap, &m->swept, swept) {
		regions += rmap->first <= index && index <= rmap->last;
		if (regions == PMM_MAP_COUNT_MAX)
			break;
		cond_resched();
	}
	return regions;
}

/* The regions, up to %PMM_MAP_COUNT_MAX, that map @frame, which @m has at @index. */
u32 ut_rmap_count(struct ut_core *core, struct ut_mappable *m, u32 index, u32 frame)
{
	u32 regions = pmm_meta(&core->pmm, frame)->map_count;
	struct ut_family *family = m->family;
	struct ut_run run;

	if (!family->uncounted)
		return regions;

	list_for_each_entry(m, &family->members, member) {
		cond_resched();
		if (!m->nr_regions || index >= m->pages)
			continue;
		m->ops->lookup(core, m, index, 1, &run);
		if (run.present && ut_run_frame(core, &run) == frame)
			regions += count_uncounted(m, index);
	}
	return min_t(u32, regions, PMM_MAP_COUNT_MAX);
}
