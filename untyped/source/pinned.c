// SPDX-License-Identifier: GPL-2.0-only
/*
 * The queue of pages that came back pinned. It is linked through the page_idx of their
 * FrameMeta, so joining it needs no memory and cannot fail.
 */
#include "untyped/source/freelist.h"
#include "untyped/source/pinned.h"

static bool is_fallback(const struct ut_pool *pool, u32 frame)
{
	return pmm_in_kernel_zone(&pool->pmm, frame);
}

static void enqueue(struct ut_pool *pool, u32 frame)
{
	if (pool->pins.count++)
		pmm_meta(&pool->pmm, pool->pins.tail)->page_idx = frame;
	else
		pool->pins.head = frame;
	pool->pins.tail = frame;
}

static u32 dequeue(struct ut_pool *pool)
{
	u32 frame = pool->pins.head;

	pool->pins.head = pmm_meta(&pool->pmm, frame)->page_idx;
	pool->pins.count--;
	return frame;
}

/**
 * ut_pins_keep() - set pinned frames aside until Linux lets go of them
 * @pool: the pool
 * @frame: the first
 * @count: how many, at most %UT_BATCH_PAGES
 * @from: their owner
 * @keeper: see ut_pin_owner()
 *
 * Context: Takes the tree lock.
 */
void ut_pins_keep(struct ut_pool *pool, u32 frame, u32 count, struct pmm_owner from, void *keeper)
{
	u32 i;

	ut_lock(pool);
	if (!pmm_transfer(&pool->pmm, frame, count, from, ut_pin_owner(pool, keeper), 0,
			  PMM_PINNED | PMM_STALE)) {
		if (keeper && !is_fallback(pool, frame))
			((struct ut_untyped *)keeper)->pinned += count;
		for (i = 0; i < count; i++)
			enqueue(pool, frame + i);
		if (pool->host)
			pool->host->watch_pins();
	}
	ut_unlock(pool);
}

/* Passes a pinned frame of the dying @ut on to its parent, or to the pool. Takes the tree lock. */
void ut_pins_bequeath(struct ut_pool *pool, struct ut_untyped *ut, u32 frame)
{
	struct ut_untyped *heir = ut_parent_untyped(&ut->obj);

	ut_lock(pool);
	pmm_transfer(&pool->pmm, frame, 1, ut_pin_owner(pool, ut), ut_pin_owner(pool, heir),
		     pmm_meta(&pool->pmm, frame)->page_idx, 0);
	ut->pinned--;
	if (heir)
		heir->pinned++;
	ut_unlock(pool);
}

static bool try_release(struct ut_pool *pool, u32 frame)
{
	struct pmm_meta *meta = pmm_meta(&pool->pmm, frame);
	void *keeper = meta->owner ? ut_from_id(pool, meta->owner) : NULL;
	struct ut_untyped *ut = is_fallback(pool, frame) ? NULL : keeper;
	struct pmm_owner owner = ut_pin_owner(pool, keeper);

	/* An untyped that is being destroyed has no use for the frame, and will bequeath it. */
	if (ut_extra_refs(pool, frame) || (ut && !ut->obj.refs))
		return false;

	pool->audit.disturbed = true;
	meta->flags &= ~PMM_PINNED;
	if (ut) {
		ut_pages_give(pool, ut, frame, 1, owner);
		ut->pinned--;
	} else if (!pmm_free(&pool->pmm, frame, 1, owner) && keeper) {
		ut_budget_uncharge(keeper, 1);
	}
	return true;
}

/**
 * ut_pins_poll() - free the frames that Linux has let go of
 * @pool: the pool
 *
 * Context: Needs the tree lock, and drops it between steps.
 * Return: whether any frame is left.
 */
bool ut_pins_poll(struct ut_pool *pool)
{
	u32 left, frame;

	lockdep_assert_held(&pool->lock);

	for (left = pool->pins.count; left && pool->pins.count; left--) {
		frame = dequeue(pool);
		if (!try_release(pool, frame))
			enqueue(pool, frame);
		ut_relax_step(pool, left);
	}
	return pool->pins.count;
}
