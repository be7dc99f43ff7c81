// SPDX-License-Identifier: GPL-2.0-only
/*
 * Regions against their spaces and reverse maps, and the mappings of each frame.
 */
#include "untyped/audit/internal.h"
#include "untyped/map/vspace.h"
#include "untyped/mem/pages.h"

/* A region that is tied to @cap. Counts it for its object, its space and its loan. */
int ut_audit_region(struct ut_auditor *audit, void *chunk, struct ut_cap *cap)
{
	struct ut_region *region = chunk;
	struct ut_object *obj = cap->object;
	struct ut_item *item;

	if (!ut_cap_is_mappable(cap) || !ut_audit_reach(audit, region, UT_SLAB_REGION))
		return ut_audit_fail(audit, "slot %u is tied to a region that is not its own",
				     ut_cap_slot(audit->core, cap));
	if (region->rmap.first > region->rmap.last || region->rmap.last == UT_MAX_PAGES ||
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
	       ut_audit_was_reached(audit, region);
}

static int check_views(struct ut_auditor *audit, struct ut_space *space)
{
	u32 views = space->nr_views;
	struct ut_view *view;

	if (ut_audit_list(audit, &space->views) != views)
		return ut_audit_fail(audit, "the views of a space are broken, or are not %u",
				     views);

	list_for_each_entry(view, &space->views, node) {
		if (!ut_audit_readable(audit, view, sizeof(*view)) || view->space != space)
			return ut_audit_fail(audit, "a space lists a view that shows another");
		if (ut_audit_step(audit))
			return -EAGAIN;
	}
	return 0;
}

static int check_space(struct ut_auditor *audit, struct ut_item *item)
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
		if (ut_audit_step(audit))
			return -EAGAIN;
	}
	return check_views(audit, space);
}

static struct ut_rmap *to_rmap(const struct rb_node *node)
{
	return rb_entry_safe(node, struct ut_rmap, node);
}

static u32 subtree_last(const struct rb_node *node)
{
	return node ? to_rmap(node)->subtree_last : 0;
}

static int check_member(struct ut_auditor *audit, struct ut_mappable *m, struct ut_rmap *rmap,
			enum ut_rmap_kind kind)
{
	struct ut_region *region = container_of(rmap, struct ut_region, rmap);

	if (!is_region(audit, region) || ut_region_object(region) != m)
		return ut_audit_fail(audit, "the reverse map of %s has another's region",
				     ut_audit_name(audit, &m->obj));
	if (rmap->kind != kind || (m->device && kind == UT_RMAP_COUNTED))
		return ut_audit_fail(audit, "the reverse map of %s has a region in the wrong set",
				     ut_audit_name(audit, &m->obj));
	return ut_audit_step(audit) ? -EAGAIN : 0;
}

static int check_intervals(struct ut_auditor *audit, struct ut_mappable *m,
			   struct rb_root_cached *root, enum ut_rmap_kind kind)
{
	struct rb_node *node;
	u32 first = 0;
	int ret;

	for (node = rb_first(&root->rb_root); node; node = rb_next(node)) {
		ret = check_member(audit, m, to_rmap(node), kind);
		if (ret)
			return ret;
	}

	for (node = rb_first(&root->rb_root); node; node = rb_next(node)) {
		const struct ut_rmap *rmap = to_rmap(node);

		if (rmap->first < first || root->rb_leftmost != rb_first(&root->rb_root) ||
		    rmap->subtree_last != max3(rmap->last, subtree_last(node->rb_left),
					       subtree_last(node->rb_right)))
			return ut_audit_fail(audit, "the reverse map of %s is out of order",
					     ut_audit_name(audit, &m->obj));
		first = rmap->first;
		if (ut_audit_step(audit))
			return -EAGAIN;
	}
	return 0;
}

static int check_swept(struct ut_auditor *audit, struct ut_mappable *m)
{
	struct ut_rmap *rmap;
	int ret;

	hlist_for_each_entry(rmap, &m->swept, swept) {
		ret = check_member(audit, m, rmap, UT_RMAP_SWEPT);
		if (ret)
			return ret;
	}
	return 0;
}

/* No page is in more than %UT_COUNTED_REGIONS counted regions, which bounds this. */
static int count_maps(struct ut_auditor *audit, struct ut_mappable *m, const struct ut_rmap *rmap)
{
	u32 index, i, end = min(rmap->last + 1, m->pages);
	struct ut_run run;

	for (index = rmap->first; index < end; index += run.pages) {
		if (m->obj.type->id == UT_TYPE_MO)
			ut_pages_lookup(audit->core, m, index, end - index, &run);
		else
			run = (struct ut_run){
				.pages = min(end - index, UT_AUDIT_SPAN),
				.present = true,
				.pfn = (m->obj.phys >> PAGE_SHIFT) + index,
			};

		for (i = 0; run.present && i < run.pages; i++)
			audit->maps[ut_run_frame(audit->core, &run) + i]++;
		if (ut_audit_spend(audit, UT_AUDIT_STEP + min(run.pages, UT_BATCH_PAGES)))
			return -EAGAIN;
	}
	return ut_audit_step(audit) ? -EAGAIN : 0;
}

/* Checks the sizes of the three sets, and counts them in the family's item. */
static int check_sets(struct ut_auditor *audit, struct ut_item *item, struct ut_mappable *m)
{
	struct ut_item *family = ut_item_find(audit, m->family, UT_ITEM_FAMILY);
	long counted, uncounted = -1, swept = -1;

	counted = ut_audit_rbtree(audit, &m->counted.rb_root);
	if (counted >= 0)
		uncounted = ut_audit_rbtree(audit, &m->uncounted.rb_root);
	if (uncounted >= 0)
		swept = ut_audit_hlist(audit, &m->swept, sizeof(struct ut_rmap));
	if (swept < 0 || counted + uncounted + swept != item->users || m->nr_regions != item->users)
		return ut_audit_fail(audit, "%s has %u regions, but not in its sets or its count",
				     ut_audit_name(audit, &m->obj), item->users);
	family->pages += counted;
	family->users += item->users;
	return 0;
}

static int check_rmap(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;
	struct ut_mappable *m = ut_to_mappable(obj);
	struct rb_node *node;
	int ret;

	if (obj->type->id != UT_TYPE_FRAME && obj->type->id != UT_TYPE_MO)
		return 0;

	/* Only a buffer comes straight from the pool. */
	if (obj->parent ? obj->parent->type->id != UT_TYPE_UNTYPED || list_empty(&obj->sibling) :
			  obj->type->id != UT_TYPE_FRAME || !obj->reusable)
		return ut_audit_fail(audit, "%s is in no untyped", ut_audit_name(audit, obj));

	ret = check_sets(audit, item, m) ?: check_swept(audit, m);
	if (!ret)
		ret = check_intervals(audit, m, &m->counted, UT_RMAP_COUNTED) ?:
		      check_intervals(audit, m, &m->uncounted, UT_RMAP_UNCOUNTED);
	if (ret)
		return ret;

	for (node = rb_first(&m->counted.rb_root); node; node = rb_next(node)) {
		ret = count_maps(audit, m, to_rmap(node));
		if (ret)
			return ret;
	}
	return 0;
}

static int check_family_counts(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_family *family = item->address;

	if (family->counted != item->pages || family->uncounted != item->users - item->pages)
		return ut_audit_fail(audit,
				     "family %#x has %u counted regions of %u, and disagrees",
				     ut_id(audit->core, family), item->pages, item->users);
	return 0;
}

/* Once the untypeds have vouched for their Frames, and the radix trees have passed. */
int ut_audit_regions(struct ut_auditor *audit)
{
	return ut_audit_each(audit, UT_ITEM_SPACE, check_space) ?:
	       ut_audit_each(audit, UT_ITEM_OBJECT, check_rmap) ?:
	       ut_audit_each(audit, UT_ITEM_FAMILY, check_family_counts);
}
