/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Taking pages from an untyped and giving them back. The caller holds its alloc_lock.
 */
#ifndef UT_MEM_FREELIST_H
#define UT_MEM_FREELIST_H

#include "untyped/mem/untyped.h"

/*
 * The first page of each free run starts with this. The run's length is in the
 * FrameMeta of its first and last frames, as page_idx.
 */
struct ut_free_link {
	u32 prev;
	u32 next;
};

static inline u32 ut_pages_available(const struct ut_untyped *ut)
{
	return ut->free_pages + ut->frames - ut_untyped_touched(ut);
}

void ut_freelist_clear(struct ut_untyped *ut);
u32 ut_pages_take(struct ut_pool *pool, struct ut_untyped *ut, u32 *count, struct pmm_owner to,
		  u32 page_idx);
void ut_pages_give(struct ut_pool *pool, struct ut_untyped *ut, u32 frame, u32 count,
		   struct pmm_owner from);

#endif
