// SPDX-License-Identifier: GPL-2.0-only
/*
 * Views: the descriptors through which a space is mapped.
 */
#include <linux/fs.h>

#include "untyped/map/view.h"

/* Values of futile that are not counts. */
#define SWEEPING	(-1)
#define EMPTY		(-2)

static void zap_all(struct ut_view *view)
{
	if (atomic_read(&view->vmas))
		unmap_mapping_range(view->mapping, 0, 0, true);
}

/* Empties the view, and marks it so unless a fault on another object got in meanwhile. */
static void sweep(struct ut_view *view)
{
	/* Fully ordered: pairs with ut_view_filled(). */
	atomic_xchg(&view->futile, SWEEPING);
	zap_all(view);
	atomic_cmpxchg(&view->futile, SWEEPING, EMPTY);
}

/*
 * Removes the entries for a range, whose object the caller has locked.
 *
 * A holder pays for regions and not for VMAs, and could have each of 60,000 regions
 * zapped in each of as many VMAs. Entries are only a cache, so after enough of that
 * with no fault in between, this drops them all and then has nothing more to do.
 */
void ut_view_zap(struct ut_view *view, u32 address, u32 count)
{
	int vmas = min(atomic_read(&view->vmas), UT_FUTILE_ZAPS);
	int futile = atomic_read_acquire(&view->futile);

	if (!vmas || futile == EMPTY)
		return;

	if (futile > UT_FUTILE_ZAPS && !test_and_set_bit_lock(0, &view->sweeping)) {
		sweep(view);
		clear_bit_unlock(0, &view->sweeping);
	} else if (!IS_ENABLED(CONFIG_64BIT) && ut_bytes((u64)address + count) >= SZ_4G) {
		/* Some kernels cut the offset and the length down to a long. */
		zap_all(view);
	} else {
		unmap_mapping_range(view->mapping, ut_bytes(address), ut_bytes(count), true);
		if (futile >= 0 && futile <= UT_FUTILE_ZAPS)
			atomic_cmpxchg(&view->futile, futile, futile + vmas);
	}
	cond_resched();
}

static bool view_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_view *view = container_of(tie, struct ut_view, tie);
	struct ut_space *space = view->space;

	/* The capability has no users, so no fault can make another entry. */
	zap_all(view);
	down_write(&space->views_lock);
	list_del(&view->node);
	space->nr_views--;
	up_write(&space->views_lock);

	if (view->pinnable) {
		struct ut_mappable *m = ut_to_mappable(tie->cap->object);

		ut_mappable_lock(m);
		m->family->pinnable--;
		ut_mappable_unlock(m);
	}
	return true;
}

/* Shows @space through @view, whose mapping is set, for as long as @cap lives. */
int ut_view_open(struct ut_call *call, struct ut_view *view, struct ut_cap *cap,
		 struct ut_space *space)
{
	bool full;

	down_write(&space->views_lock);
	full = space->nr_views == UT_MAX_VIEWS;
	if (!full) {
		space->nr_views++;
		view->space = space;
		list_add(&view->node, &space->views);
	}
	up_write(&space->views_lock);
	if (full)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP, "a VSpace has at most %d descriptors",
			       UT_MAX_VIEWS);

	ut_lock(call->core);
	ut_tie_add(cap, &view->tie, view_cut);
	ut_unlock(call->core);
	return 0;
}

/**
 * ut_view_open_direct() - show a range of a Frame or MemoryObject from the start of a view
 * @call: who pays
 * @view: the view, whose mapping is set
 * @plan: the capability, range and demand source. The rest is filled in here.
 * @pinnable: the object has no snapshots, and is to get none while the view lasts
 *
 * Return: 0 or an errno.
 */
int ut_view_open_direct(struct ut_call *call, struct ut_view *view, struct ut_region_plan *plan,
			bool pinnable)
{
	struct ut_family *family = ut_to_mappable(plan->cap->object)->family;
	int ret;

	ut_space_init(&view->direct, NULL);
	plan->space = &view->direct;
	plan->address = 0;
	plan->rights = plan->cap->rights & UT_MAP_RIGHTS;
	ret = ut_region_add(call, plan) ?: ut_view_open(call, view, plan->cap, &view->direct);
	if (ret || !pinnable)
		return ret;

	view->pinnable = true;
	family->pinnable++;
	family->may_be_pinned = true;
	return 0;
}
