/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Pages that come back while the rest of Linux still has a reference on them, which
 * nothing can revoke. Each is marked PINNED, and is free again once polling finds it let go.
 */
#ifndef UT_SOURCE_PINNED_H
#define UT_SOURCE_PINNED_H

#include "untyped/source/untyped.h"

static inline unsigned long ut_frame_pfn(const struct ut_pool *pool, u32 frame)
{
	return (pool->pmm.phys >> PAGE_SHIFT) + frame;
}

/* The references on a frame's page, besides the one that the pool has. */
static inline int ut_extra_refs(const struct ut_pool *pool, u32 frame)
{
	return page_ref_count(pfn_to_page(ut_frame_pfn(pool, frame))) - 1;
}

/*
 * The keeper of a pinned frame is the untyped that it will return to, or NULL if that is
 * the pool. In the PMM's zone it is the grant that pays.
 */
static inline struct pmm_owner ut_pin_owner(const struct ut_pool *pool, const void *keeper)
{
	return PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_PINNED, keeper ? ut_id(pool, keeper) : 0);
}

void ut_pins_keep(struct ut_pool *pool, u32 frame, u32 count, struct pmm_owner from, void *keeper);
void ut_pins_bequeath(struct ut_pool *pool, struct ut_untyped *ut, u32 frame);
bool ut_pins_poll(struct ut_pool *pool);

#endif
