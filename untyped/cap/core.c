// SPDX-License-Identifier: GPL-2.0-only
/*
 * Starting the core on the first pool, and adding and removing further ones.
 */
#include "untyped/cap/budget.h"

static_assert((PMM_MAX_SIZE >> UT_ID_SHIFT) - 1 <= U32_MAX);

/* Runs both phases of the PMM. */
static int start_pmm(struct pmm *pmm, const struct pmm_layout *layout)
{
	int ret = pmm_init_bitmap(pmm, layout) ?: pmm_init_meta(pmm);

	if (!ret)
		pmm->spare = pmm_free_count(pmm, PMM_ZONE_KERNEL);
	return ret;
}

/* The slots that fit in a pool that is not in use. */
static u32 slot_room(const struct pmm *pmm)
{
	return pmm->spare * (PAGE_SIZE / UT_SLOT_SIZE);
}

/**
 * ut_core_init() - start with the first pool, and no capabilities
 * @core: zeroed
 * @layout: the first pool's memory
 * @max_slots: the limit of the global slots; 0 for as many as the PMM can hold
 * @upcalls: the higher tiers
 *
 * With no claims, nothing is held outside that memory, so there is no teardown.
 *
 * Return: 0, or the PMM's errno.
 */
int ut_core_init(struct ut_core *core, const struct pmm_layout *layout, u32 max_slots,
		 const struct ut_upcalls *upcalls)
{
	int ret = start_pmm(&core->pmm, layout);

	if (ret)
		return ret;

	core->slot_limit = max_slots;
	core->slot_room = slot_room(&core->pmm);
	core->max_slots = min_not_zero(max_slots, core->slot_room);
	core->upcalls = upcalls;
	spin_lock_init(&core->lock);
	INIT_LIST_HEAD(&core->unsettled);
	INIT_WORK(&core->settle_work, ut_budgets_settle);
	core->audit.round = 1;
	return 0;
}

/**
 * ut_kernel_frames() - size the PMM's zone of a pool whose memory is all for untypeds
 * @frames: the size of that memory
 * @no_map: it is no-map memory
 *
 * Return: frames for the default budgets of claims that take all of it, and an eighth more,
 * and for the smallest budget of each of the first few claims and grants.
 */
u32 ut_kernel_frames(u32 frames, bool no_map)
{
	u32 shares = frames >> ut_budget_shift(no_map);
	u32 grants = min(frames, UT_POOL_CLAIMS) + UT_POOL_GRANTS;

	return pmm_kernel_frames(frames, shares + shares / 8 + grants * UT_MIN_BUDGET);
}

/**
 * ut_pool_prepare() - set a further pool up, unseen by anybody
 * @core: the core
 * @pmm: takes the new pool
 * @layout: its memory. This chooses the frame numbers.
 *
 * Context: May sleep. The caller adds and removes no other pool until ut_pool_add().
 * Return: 0; -ENOSPC if there are too few frame numbers left; or the PMM's errno.
 */
int ut_pool_prepare(struct ut_core *core, struct pmm *pmm, struct pmm_layout *layout)
{
	u64 size = (u64)layout->zones[PMM_ZONE_UNTYPED].size + layout->zones[PMM_ZONE_KERNEL].size;

	layout->poison = core->pmm.poison;
	layout->first = pmm_find_numbers(&core->pmm, size >> PAGE_SHIFT);
	return layout->first == PMM_NO_FRAME ? -ENOSPC : start_pmm(pmm, layout);
}

static void change_slot_room(struct ut_core *core, s32 slots)
{
	core->slot_room += slots;
	WRITE_ONCE(core->max_slots, min_not_zero(core->slot_limit, core->slot_room));
	core->audit.disturbed = true;
}

/* Lets claims name a pool from ut_pool_prepare(). Needs the tree lock. */
void ut_pool_add(struct ut_core *core, struct pmm *pmm)
{
	lockdep_assert_held(&core->lock);

	pmm_attach(&core->pmm, pmm);
	change_slot_room(core, slot_room(pmm));
}

/**
 * ut_pool_remove() - undo ut_pool_add(), unless the pool is in use
 * @core: the core
 * @pmm: the further pool. Its memory can be reused after an RCU grace period.
 *
 * Every call that takes frames from a pool, or gives them back, does so for a grant whose own
 * frame is in that pool. So no thread is at work in a pool that is all free.
 *
 * Context: Needs the tree lock.
 * Return: whether it was removed.
 */
bool ut_pool_remove(struct ut_core *core, struct pmm *pmm)
{
	lockdep_assert_held(&core->lock);

	if (pmm_free_count(pmm, PMM_ZONE_UNTYPED) != pmm->runs.frames ||
	    pmm->spare + pmm->nr_reserve != ut_budget_total(pmm))
		return false;
	pmm_detach(&core->pmm, pmm);
	change_slot_room(core, -slot_room(pmm));
	return true;
}
