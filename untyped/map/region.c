// SPDX-License-Identifier: GPL-2.0-only
/*
 * Adding regions to a space, and removing them.
 */
#include "untyped/map/view.h"
#include "untyped/source/loan.h"

static_assert(sizeof(struct ut_region) <= UT_REGION_SIZE);

static struct ut_region *to_region(const struct rb_node *node)
{
	return rb_entry(node, struct ut_region, space_node);
}

void ut_space_init(struct ut_space *space, struct ut_vspace *vspace)
{
	*space = (struct ut_space){
		.views = LIST_HEAD_INIT(space->views),
		.vspace = vspace,
	};
	init_rwsem(&space->views_lock);
}

/* The region that holds @address, or else the next one, or else NULL. */
struct ut_region *ut_space_find(const struct ut_space *space, u32 address)
{
	const struct rb_node *node = space->regions.rb_node;
	struct ut_region *found = NULL;

	while (node) {
		if (address < ut_region_end(to_region(node))) {
			found = to_region(node);
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return found;
}

/* Removes the page-table entries for pages @first to @last of the object, in every view. */
void ut_region_zap(struct ut_rmap *rmap, u32 first, u32 last)
{
	struct ut_region *region = container_of(rmap, struct ut_region, rmap);
	struct ut_space *space = region->space;
	struct ut_view *view;

	down_read(&space->views_lock);
	list_for_each_entry(view, &space->views, node)
		ut_view_zap(view, region->address + (first - rmap->first), last - first + 1);
	up_read(&space->views_lock);
}

static bool region_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_region *region = container_of(tie, struct ut_region, tie);
	struct ut_mappable *m = ut_region_object(region);
	struct ut_vspace *vspace = region->space->vspace;
	struct ut_core *core = call->core;

	ut_mappable_lock(m);
	ut_rmap_remove(core, m, &region->rmap);
	ut_lock(core);
	rb_erase(&region->space_node, &region->space->regions);
	region->space->nr_regions--;
	ut_loan_drop_client(call, &region->demand);
	ut_slab_free(region);
	ut_unlock(core);
	ut_mappable_unlock(m);

	if (vspace)
		wake_up_var(vspace);
	return false;
}

/**
 * ut_region_remove() - remove a region of a VSpace, or wait for whoever is removing it
 * @call: the caller, which has the VSpace's edit_lock or its last reference
 * @region: the region, found in this hold of the lock
 *
 * Context: Needs the tree lock, which it drops.
 */
void ut_region_remove(struct ut_call *call, struct ut_region *region)
{
	struct ut_space *space = region->space;
	u32 address = region->address;

	if (!hlist_unhashed(&region->tie.node)) {
		ut_tie_cut(call, &region->tie);
		return;
	}
	ut_unlock(call->core);
	ut_wait_until(call->core, space->vspace, ut_space_find(space, address) != region);
	ut_lock(call->core);
}

static bool comes_before(struct rb_node *a, const struct rb_node *b)
{
	return to_region(a)->address < to_region(b)->address;
}

static void link_region(struct ut_region *region, struct ut_cap *cap)
{
	rb_add(&region->space_node, &region->space->regions, comes_before);
	region->space->nr_regions++;
	ut_tie_add(cap, &region->tie, region_cut);
}

/* Returns a chunk for ut_region_split(), or an ERR_PTR. */
struct ut_region *ut_region_alloc(struct ut_call *call)
{
	return ut_slab_alloc(call->grant, UT_SLAB_REGION) ?:
	       ERR_PTR(ut_fail_budget(call, UT_ERR_NOT_ENOUGH_MEMORY, call->grant, 1,
				      "a region"));
}

/*
 * Returns the untyped at @demand if it may fill the holes of @cap, which is at
 * @address. NULL for %UT_NO_CAP, and an ERR_PTR on failure.
 */
struct ut_cap *ut_find_demand(struct ut_call *call, u64 address, const struct ut_cap *cap,
			      u64 demand)
{
	int ret;

	if (demand == UT_NO_CAP)
		return NULL;
	if (ut_cap_type(cap) != UT_TYPE_MO)
		ret = ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			      "only a MemoryObject commits on demand");
	else
		ret = ut_check_rights(call, address, cap, UT_RIGHT_WRITE);
	return ret ? ERR_PTR(ret) : ut_find_page_source(call, demand);
}

static struct ut_region *make_region(struct ut_call *call, const struct ut_region_plan *plan)
{
	struct ut_region *region = ut_region_alloc(call);
	struct ut_loan *loan;
	bool new_loan;

	if (IS_ERR(region))
		return region;
	*region = (struct ut_region){
		.rmap = { .first = plan->first, .last = plan->first + plan->count - 1 },
		.space = plan->space,
		.address = plan->address,
		.rights = plan->rights,
	};

	if (plan->demand) {
		loan = ut_loan_open(call, plan->demand, &new_loan);
		if (IS_ERR(loan)) {
			ut_slab_free(region);
			return ERR_CAST(loan);
		}
		region->demand = ut_loan_add_client(call->core, loan);
	}
	link_region(region, plan->cap);
	return region;
}

/* Maps part of an object, at the expense of @call. Returns 0 or an errno. */
int ut_region_add(struct ut_call *call, const struct ut_region_plan *plan)
{
	struct ut_region *region;

	ut_lock(call->core);
	region = make_region(call, plan);
	ut_unlock(call->core);
	if (IS_ERR(region))
		return PTR_ERR(region);

	ut_rmap_add(call->core, ut_to_mappable(plan->cap->object), &region->rmap);
	return 0;
}

/*
 * Moves what @region maps from @address on into @rest. No page gains or loses a mapping.
 * The caller uses the region's capability.
 */
void ut_region_split(struct ut_core *core, struct ut_region *region, u32 address,
		     struct ut_region *rest)
{
	struct ut_mappable *m = ut_region_object(region);
	struct ut_cap *loan;

	ut_rmap_unlink(m, &region->rmap);

	ut_lock(core);
	*rest = *region;
	rest->address = address;
	rest->rmap.first += address - region->address;
	region->rmap.last = rest->rmap.first - 1;
	loan = ut_cap_deref(core, &region->demand);
	if (loan)
		ut_loan_add_client(core, ut_to_loan(loan->object));
	link_region(rest, region->tie.cap);
	ut_unlock(core);

	ut_rmap_link(m, &region->rmap);
	ut_rmap_link(m, &rest->rmap);
}
