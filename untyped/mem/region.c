// SPDX-License-Identifier: GPL-2.0-only
/*
 * Adding regions to a space, and removing them.
 */
#include <linux/sched.h>

#include "untyped/mem/loan.h"
#include "untyped/mem/rmap.h"
#include "untyped/mem/window.h"

static_assert(sizeof(struct ut_region) <= UT_REGION_SIZE);

static struct ut_region *to_region(const struct rb_node *node)
{
	return rb_entry(node, struct ut_region, space_node);
}

void ut_space_init(struct ut_space *space, struct ut_vspace *vspace)
{
	*space = (struct ut_space){
		.windows = LIST_HEAD_INIT(space->windows),
		.vspace = vspace,
	};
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

/* Removes the page-table entries for pages @first to @last of the object, in every window. */
void ut_region_zap(const struct ut_region *region, u32 first, u32 last)
{
	struct ut_window *window;

	first = max(first, region->first);
	last = min(last, region->last);
	list_for_each_entry(window, &region->space->windows, node)
		ut_window_zap(window, region->address + (first - region->first), last - first + 1);
}

static void region_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	struct ut_region *region = container_of(tie, struct ut_region, tie);
	struct ut_mappable *m = ut_region_object(region);

	ut_mappable_lock(m);
	ut_region_zap(region, region->first, region->last);
	ut_rmap_unlink(region);
	ut_rmap_count_region(pool, region, false);
	ut_mappable_unlock(m);

	rb_erase(&region->space_node, &region->space->regions);
	region->space->nr_regions--;
	ut_loan_release(pool, &region->demand);
	ut_slab_free(region);
}

static bool comes_before(struct rb_node *a, const struct rb_node *b)
{
	return to_region(a)->address < to_region(b)->address;
}

static void link_region(struct ut_region *region)
{
	rb_add(&region->space_node, &region->space->regions, comes_before);
	region->space->nr_regions++;
	ut_rmap_link(region);
	ut_tie_add(region->cap, &region->tie, region_cut);
}

/* Returns a chunk for ut_region_split(), or an ERR_PTR. */
struct ut_region *ut_region_alloc(struct ut_call *call)
{
	return ut_slab_alloc(call->account, UT_SLAB_REGION) ?:
	       ERR_PTR(ut_fail_budget(call, UT_ERR_NOT_ENOUGH_MEMORY, call->account, 1,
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

/**
 * ut_region_add() - map part of an object at a free address
 * @call: who pays
 * @plan: the region's cap, space, address, first, last and rights
 * @demand: what ut_find_demand() gave
 *
 * Return: 0, or an errno.
 */
int ut_region_add(struct ut_call *call, const struct ut_region *plan, struct ut_cap *demand)
{
	struct ut_mappable *m = ut_region_object(plan);
	struct ut_region *region = ut_region_alloc(call);

	if (IS_ERR(region))
		return PTR_ERR(region);
	*region = *plan;

	if (demand) {
		struct ut_loan *loan = ut_loan_open(call, demand);

		if (IS_ERR(loan)) {
			ut_slab_free(region);
			return PTR_ERR(loan);
		}
		region->demand = ut_loan_hold(call->pool, loan);
	}

	ut_mappable_lock(m);
	link_region(region);
	ut_rmap_count_region(call->pool, region, true);
	ut_mappable_unlock(m);
	return 0;
}

/* Moves what @region maps from @address on into @rest. No page gains or loses a mapping. */
void ut_region_split(struct ut_pool *pool, struct ut_region *region, u32 address,
		     struct ut_region *rest)
{
	struct ut_loan *loan = ut_loan_deref(pool, &region->demand);

	ut_rmap_unlink(region);
	*rest = *region;
	rest->address = address;
	rest->first = region->first + (address - region->address);
	region->last = rest->first - 1;
	ut_rmap_link(region);

	if (loan)
		ut_loan_hold(pool, loan);
	link_region(rest);
}
