// SPDX-License-Identifier: GPL-2.0-only
/*
 * Setting a pool up.
 */
#include "untyped/cap/budget.h"

static_assert((PMM_MAX_SIZE >> UT_ID_SHIFT) - 1 <= U32_MAX);

/**
 * ut_pool_init() - run both phases of the PMM, and start with no capabilities
 * @pool: zeroed
 * @virt: the region, mapped
 * @phys: its physical address
 * @nr_frames: its size
 * @poison: see &struct pmm
 * @max_slots: the limit of the global slots; 0 for as many as the PMM can hold
 * @upcalls: the higher tiers
 *
 * A pool with no claims holds nothing outside its region, and needs no teardown.
 *
 * Return: 0, or the PMM's errno.
 */
int ut_pool_init(struct ut_pool *pool, void *virt, phys_addr_t phys, u32 nr_frames,
		 bool poison, u32 max_slots, const struct ut_upcalls *upcalls)
{
	u32 spare;
	int ret;

	ret = pmm_init_bitmap(&pool->pmm, virt, phys, nr_frames, poison);
	if (!ret)
		ret = pmm_init_meta(&pool->pmm);
	if (ret)
		return ret;

	spare = pmm_free_count(&pool->pmm, PMM_ZONE_KERNEL);
	pool->spare = spare;
	pool->max_slots = min_not_zero(max_slots, (u32)(spare * (PAGE_SIZE / UT_SLOT_SIZE)));
	pool->upcalls = upcalls;
	spin_lock_init(&pool->lock);
	INIT_LIST_HEAD(&pool->unsettled);
	INIT_WORK(&pool->settle_work, ut_budgets_settle);
	pool->audit.round = 1;
	return 0;
}
