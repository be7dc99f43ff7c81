// SPDX-License-Identifier: GPL-2.0-only
/*
 * The queue of pages that came back pinned. It is linked through the page_idx of their
 * FrameMeta, so joining it needs no memory and cannot fail.
 */
#include "untyped/source/freelist.h"
#include "untyped/source/pinned.h"

static bool is_fallback(const struct ut_core *core, u32 frame)
{
	return pmm_in_kernel_zone(&core->pmm, frame);
}

static void enqueue(struct ut_core *core, u32 frame)
{
	if (core->pins.count++)
		pmm_meta(&core->pmm, core->pins.tail)->page_idx = frame;
	else
		core->pins.head = frame;
	core->pins.tail = frame;
}

static u32 dequeue(struct ut_core *core)
{
	u32 frame = core->pins.head;

	core->pins.head = pmm_meta(&core->pmm, frame)->page_idx;
	core->pins.count--;
	return frame;
}

/**
 * ut_pins_keep() - set pinned frames aside until Linux lets go of them
 * @core: the core
 * @frame: the first
 * @count: how many, at most %UT_BATCH_PAGES
 * @from: their owner
 * @keeper: see ut_pin_owner()
 *
 * Context: Takes the tree lock.
 */
void ut_pins_keep(struct ut_core *core, u32 frame, u32 count, struct pmm_owner from, void *keeper)
{
	u32 i;

	ut_lock(core);
	if (!pmm_transfer(&core->pmm, frame, count, from, ut_pin_owner(core, keeper), 0,
			  PMM_PINNED | PMM_STALE)) {
		if (keeper && !is_fallback(core, frame))
			((struct ut_untyped *)keeper)->pinned += count;
		for (i = 0; i < count; i++)
			enqueue(core, frame + i);
		if (core->host)
			core->host->watch_pins();
	}
	ut_unlock(core);
}

/* Passes a pinned frame of the dying @ut on to its parent, or to the pool. Takes the tree lock. */
void ut_pins_bequeath(struct ut_core *core, struct ut_untyped *ut, u32 frame)
{
	struct ut_untyped *heir = ut_parent_untyped(&ut->obj);

	ut_lock(core);
	pmm_transfer(&core->pmm, frame, 1, ut_pin_owner(core, ut), ut_pin_owner(core, heir),
		     pmm_meta(&core->pmm, frame)->page_idx, 0);
	ut->pinned--;
	if (heir)
		heir->pinned++;
	ut_unlock(core);
}

static bool try_release(struct ut_core *core, u32 frame)
{
	struct pmm_meta *meta = pmm_meta(&core->pmm, frame);
	void *keeper = meta->owner ? ut_from_id(core, meta->owner) : NULL;
	struct ut_untyped *ut = is_fallback(core, frame) ? NULL : keeper;
	struct pmm_owner owner = ut_pin_owner(core, keeper);

	/* An untyped that is being destroyed has no use for the frame, and will bequeath it. */
	if (ut_extra_refs(core, frame) || (ut && !ut->obj.refs))
		return false;

	core->audit.disturbed = true;
	meta->flags &= ~PMM_PINNED;
	if (ut) {
		ut_pages_give(core, ut, frame, 1, owner);
		ut->pinned--;
	} else if (!pmm_free(&core->pmm, frame, 1, owner) && keeper) {
		ut_budget_uncharge(keeper, 1);
	}
	return true;
}

/**
 * ut_pins_poll() - free the frames that Linux has let go of
 * @core: the core
 *
 * Context: Needs the tree lock, and drops it between steps.
 * Return: whether any frame is left.
 */
bool ut_pins_poll(struct ut_core *core)
{
	u32 left, frame;

	lockdep_assert_held(&core->lock);

	for (left = core->pins.count; left && core->pins.count; left--) {
		frame = dequeue(core);
		if (!try_release(core, frame))
			enqueue(core, frame);
		ut_relax_step(core, left);
	}
	return core->pins.count;
}
