// SPDX-License-Identifier: GPL-2.0-only
/*
 * Regions against their spaces and reverse maps, and the mappings of each frame.
 */
#include <linux/sort.h>

#include "untyped/audit/internal.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/vspace.h"

/* A region that is tied to @cap. Counts it for its object, its space and its loan. */
int ut_audit_region(struct ut_auditor *audit, void *chunk, struct ut_cap *cap)
{
	struct ut_region *region = chunk;
	struct ut_object *obj = cap->object;
	struct ut_item *item;

	if (region->cap != cap || !ut_cap_is_mappable(cap) ||
	    !ut_audit_reach(audit, region, UT_SLAB_REGION))
		return ut_audit_fail(audit, "slot %u is tied to a region that is not its own",
				     ut_cap_slot(audit->pool, cap));
	if (region->first > region->last || region->last == UT_MAX_PAGES ||
	    (u64)region->address + ut_region_pages(region) > UT_MAX_PAGES)
		return ut_audit_fail(audit, "a region of %s has a bad range",
				     ut_audit_name(audit, obj));
	if (region->rights & ~cap->rights)
		return ut_audit_fail(audit, "a region of %s has rights that its capability lacks",
				     ut_audit_name(audit, obj));
	if (!ut_audit_readable(audit, region->space, sizeof(*region->space)))
		return ut_audit_fail(audit, "a region of %s is in no space",
				     ut_audit_name(audit, obj));
	ut_item_find(audit, obj, UT_ITEM_OBJECT)->users++;

	item = ut_item_add(audit, region->space, UT_ITEM_SPACE);
	if (IS_ERR(item))
		return PTR_ERR(item);
	item->users++;

	item = ut_audit_ref(audit, &region->demand, UT_TYPE_LOAN, obj);
	if (!IS_ERR_OR_NULL(item))
		item->users++;
	return PTR_ERR_OR_ZERO(item);
}

static bool is_region(struct ut_auditor *audit, const struct ut_region *region)
{
	return ut_audit_is_chunk(audit, region, UT_SLAB_REGION) &&
	       test_bit(ut_audit_piece(audit, region), audit->reached);
}

static int check_windows(struct ut_auditor *audit, struct ut_space *space)
{
	struct ut_window *window;

	if (ut_audit_list(audit, &space->windows) != space->nr_windows)
		return ut_audit_fail(audit, "the windows of a space are broken, or are not %u",
				     space->nr_windows);

	list_for_each_entry(window, &space->windows, node) {
		if (!ut_audit_readable(audit, window, sizeof(*window)) || window->space != space)
			return ut_audit_fail(audit, "a space lists a window that shows another");
		cond_resched();
	}
	return 0;
}

int ut_audit_space(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_space *space = item->address;
	struct ut_vspace *vspace = container_of(space, struct ut_vspace, space);
	struct rb_node *node;
	u32 end = 0;

	/* Any other is a descriptor's, and lives with its file. */
	if ((space->vspace || ut_audit_in_pool(audit, space)) &&
	    !ut_item_of(audit, &vspace->obj, UT_TYPE_VSPACE))
		return ut_audit_fail(audit, "a region is in a VSpace that is gone");
	if (ut_audit_rbtree(audit, &space->regions) != item->users ||
	    space->nr_regions != item->users)
		return ut_audit_fail(audit,
				     "a space has %u regions, but not in its tree or its count",
				     item->users);

	for (node = rb_first(&space->regions); node; node = rb_next(node)) {
		struct ut_region *region = rb_entry(node, struct ut_region, space_node);

		if (!is_region(audit, region) || region->space != space)
			return ut_audit_fail(audit, "a space has another's region");
		if (region->address < end)
			return ut_audit_fail(audit,
					     "the region at %#llx overlaps the one before it",
					     ut_bytes(region->address));
		end = ut_region_end(region);
		cond_resched();
	}
	return check_windows(audit, space);
}

static struct ut_region *to_region(const struct rb_node *node)
{
	return rb_entry_safe(node, struct ut_region, rmap_node);
}

static u32 subtree_last(const struct rb_node *node)
{
	return node ? to_region(node)->subtree_last : 0;
}

/* Leaves the first page past each region in the work array. */
static int check_intervals(struct ut_auditor *audit, struct ut_mappable *m)
{
	u32 first = 0, *ends = audit->work;
	struct rb_node *node;

	for (node = rb_first(&m->regions.rb_root); node; node = rb_next(node)) {
		if (!is_region(audit, to_region(node)) || ut_region_object(to_region(node)) != m)
			return ut_audit_fail(audit, "the reverse map of %s has another's region",
					     ut_audit_name(audit, &m->obj));
		cond_resched();
	}

	for (node = rb_first(&m->regions.rb_root); node; node = rb_next(node)) {
		const struct ut_region *region = to_region(node);

		if (region->first < first ||
		    region->subtree_last != max3(region->last, subtree_last(node->rb_left),
						 subtree_last(node->rb_right)))
			return ut_audit_fail(audit, "the reverse map of %s is out of order",
					     ut_audit_name(audit, &m->obj));
		first = region->first;
		*ends++ = region->last + 1;
		cond_resched();
	}
	return 0;
}

/* Each page of @m from @first up to @end is seen through @regions more regions. */
static void add_maps(struct ut_auditor *audit, struct ut_mappable *m, u32 first, u32 end,
		     u32 regions)
{
	struct ut_run run;
	u32 index, i;

	for (index = first; index < end; index += run.pages) {
		u8 *maps;

		if (m->obj.type->id == UT_TYPE_MO)
			ut_pages_lookup(audit->pool, m, index, end - index, &run);
		else
			run = (struct ut_run){
				.pages = min(end - index, UT_HUGE_PAGES),
				.present = true,
				.pfn = (m->obj.phys >> PAGE_SHIFT) + index,
			};

		cond_resched();
		if (!run.present)
			continue;
		maps = audit->maps + ut_run_frame(audit->pool, &run);
		for (i = 0; i < run.pages; i++)
			maps[i] = min_t(u32, maps[i] + regions, PMM_MAP_COUNT_MAX);
	}
}

static int compare(const void *a, const void *b)
{
	const u32 *x = a, *y = b;

	return (*x > *y) - (*x < *y);
}

/* Sweeps along the object, so that a page costs the same however many regions map it. */
static void count_maps(struct ut_auditor *audit, struct ut_mappable *m)
{
	struct ut_region *region = to_region(rb_first(&m->regions.rb_root));
	u32 ended = 0, started = 0, index = 0, *ends = audit->work;

	sort(ends, m->nr_regions, sizeof(*ends), compare, NULL);
	while (ended < m->nr_regions) {
		bool starts = region && region->first < ends[ended];
		u32 next = starts ? region->first : ends[ended];

		if (started > ended)
			add_maps(audit, m, index, min(next, m->pages), started - ended);
		index = next;
		if (starts) {
			started++;
			region = to_region(rb_next(&region->rmap_node));
		} else {
			ended++;
		}
	}
}

/* Once the untypeds have vouched for their Frames, and the radix trees have passed. */
int ut_audit_rmap(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;
	struct ut_mappable *m = ut_to_mappable(obj);
	int ret;

	if (obj->type->id != UT_TYPE_FRAME && obj->type->id != UT_TYPE_MO)
		return 0;

	/* Only a buffer comes straight from the pool. */
	if (obj->parent ? obj->parent->type->id != UT_TYPE_UNTYPED || list_empty(&obj->sibling) :
			  obj->type->id != UT_TYPE_FRAME || !obj->reusable)
		return ut_audit_fail(audit, "%s is in no untyped", ut_audit_name(audit, obj));
	if (ut_audit_rbtree(audit, &m->regions.rb_root) != item->users ||
	    m->regions.rb_leftmost != rb_first(&m->regions.rb_root) || m->nr_regions != item->users)
		return ut_audit_fail(audit, "%s has %u regions, but not in its tree or its count",
				     ut_audit_name(audit, obj), item->users);

	ret = check_intervals(audit, m);
	if (!ret && !m->device)
		count_maps(audit, m);
	return ret;
}
