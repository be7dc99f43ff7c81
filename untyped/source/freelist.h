/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Taking pages from an untyped and giving them back.
 */
#ifndef UT_SOURCE_FREELIST_H
#define UT_SOURCE_FREELIST_H

#include "untyped/source/untyped.h"

static inline u32 ut_pages_available(const struct ut_untyped *ut)
{
	return READ_ONCE(ut->free.free);
}

/* The free pages that follow the watermark, which are all that plain retype can use. */
static inline u32 ut_pages_ahead(struct ut_core *core, const struct ut_untyped *ut)
{
	return pmm_runs_from(&core->pmm, &ut->free, ut_untyped_mark(ut));
}

/* The free pages of @ut, or if that is NULL of the pool that the call's claim is in. */
static inline struct pmm_runs *ut_free_runs(struct ut_call *call, struct ut_untyped *ut)
{
	return ut ? &ut->free : &call->grant->home->runs;
}

u32 ut_frame_limit(const struct ut_core *core, const struct pmm_runs *runs, u64 limit);
u32 ut_pages_take_at(struct ut_core *core, struct ut_untyped *ut, u32 frame, u32 count,
		     struct pmm_owner to, u32 page_idx);
u32 ut_pages_take(struct ut_core *core, struct ut_untyped *ut, u32 *count, struct pmm_owner to,
		  u32 page_idx);
void ut_pages_give(struct ut_core *core, struct ut_untyped *ut, u32 frame, u32 count,
		   struct pmm_owner from);
void ut_pages_vacate(struct ut_core *core, const struct ut_object *obj, u32 frame, u32 count,
		     struct pmm_owner from, u8 set_flags);

#endif
