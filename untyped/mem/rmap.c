// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reverse maps, and the mapping counts that follow from them.
 */
#include <linux/interval_tree_generic.h>
#include <linux/sched.h>

#include "untyped/mem/rmap.h"

#define FIRST(region)	((region)->first)
#define LAST(region)	((region)->last)

INTERVAL_TREE_DEFINE(struct ut_region, rmap_node, u32, subtree_last, FIRST, LAST, static, rmap)

#define for_each_region(m, first, last, region)					\
	for (region = rmap_iter_first(&(m)->regions, first, last); region;	\
	     region = rmap_iter_next(region, first, last))

void ut_rmap_link(struct ut_region *region)
{
	struct ut_mappable *m = ut_region_object(region);

	rmap_insert(region, &m->regions);
	m->nr_regions++;
}

void ut_rmap_unlink(struct ut_region *region)
{
	struct ut_mappable *m = ut_region_object(region);

	rmap_remove(region, &m->regions);
	m->nr_regions--;
}

/* Removes every page-table entry for a range of @m. They cannot return until it is unlocked. */
void ut_rmap_zap(struct ut_mappable *m, u32 first, u32 count)
{
	u32 last = first + count - 1;
	struct ut_region *region;

	lockdep_assert_held(&m->store->commit_lock);

	for_each_region(m, first, last, region) {
		ut_region_zap(region, first, last);
		cond_resched();
	}
}

/*
 * Returns the regions that map page @index, up to the most that FrameMeta counts,
 * and lowers @count to a stretch of pages for which that holds.
 */
static u32 regions_at(struct ut_mappable *m, u32 index, u32 *count)
{
	u32 last = index + *count - 1, regions = 0;
	struct ut_region *region;

	for_each_region(m, index, last, region) {
		if (region->first > index) {
			*count = min(*count, region->first - index);
			break;
		}
		*count = min(*count, region->last - index + 1);
		if (++regions == PMM_MAP_COUNT_MAX)
			break;
	}
	return regions;
}

/* @m has gained @count frames from @frame on, at @index. */
void ut_rmap_pages_arrive(struct ut_pool *pool, struct ut_mappable *m, u32 index, u32 frame,
			  u32 count)
{
	u32 done, n, regions;

	if (!m->nr_regions)
		return;

	for (done = 0; done < count; done += n) {
		n = count - done;
		regions = regions_at(m, index + done, &n);
		if (regions)
			pmm_retain_mapping(&pool->pmm, frame + done, n, regions);
		ut_pace(done + n < count);
	}
}

/* Counts the frames of a run afresh, in every member of @store but @except. */
static void recount(struct ut_pool *pool, struct ut_store *store, struct ut_mappable *except,
		    u32 first, u32 frame, u32 count)
{
	struct ut_mappable *m;
	struct ut_run run;
	u32 i, index;

	for (i = 0; i < count; i++)
		pmm_set_map_count(&pool->pmm, frame + i, 0);

	list_for_each_entry(m, &store->members, member) {
		cond_resched();
		if (m == except || !m->nr_regions)
			continue;
		ut_for_each_run(pool, m, first, first + count, index, run)
			if (run.present && ut_run_frame(pool, &run) == frame + (index - first))
				ut_rmap_pages_arrive(pool, m, index, ut_run_frame(pool, &run),
						     run.pages);
	}
}

/* @region has just been linked or unlinked. */
void ut_rmap_count_region(struct ut_pool *pool, struct ut_region *region, bool added)
{
	struct ut_mappable *m = ut_region_object(region);
	u32 index, end = min(region->last + 1, m->pages);
	struct ut_run run;

	if (m->device)
		return;

	ut_for_each_run(pool, m, region->first, end, index, run) {
		u32 frame = ut_run_frame(pool, &run);

		if (!run.present)
			continue;
		if (added)
			pmm_retain_mapping(&pool->pmm, frame, run.pages, 1);
		else if (pmm_release_mapping(&pool->pmm, frame, run.pages, 1))
			recount(pool, m->store, NULL, index, frame, run.pages);
	}
}

/* The frame that @m has at @index changes from @old to @new. The caller has unmapped it. */
void ut_rmap_page_replaced(struct ut_pool *pool, struct ut_mappable *m, u32 index, u32 old,
			   u32 new)
{
	u32 count = 1, regions = regions_at(m, index, &count);

	pmm_retain_mapping(&pool->pmm, new, 1, regions);
	if (pmm_release_mapping(&pool->pmm, old, 1, regions))
		recount(pool, m->store, m, index, old, 1);
}

/* @m is about to lose whatever it has in a range. Unmaps it. */
void ut_rmap_pages_leave(struct ut_pool *pool, struct ut_mappable *m, u32 first, u32 count)
{
	u32 index, done, n, regions;
	struct ut_run run;

	if (!rmap_iter_first(&m->regions, first, first + count - 1))
		return;

	ut_rmap_zap(m, first, count);
	ut_for_each_run(pool, m, first, first + count, index, run) {
		for (done = 0; run.present && done < run.pages; done += n) {
			u32 frame = ut_run_frame(pool, &run) + done;

			n = run.pages - done;
			regions = regions_at(m, index + done, &n);
			if (regions && pmm_release_mapping(&pool->pmm, frame, n, regions))
				recount(pool, m->store, m, index + done, frame, n);
		}
	}
}
