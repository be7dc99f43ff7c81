/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Pins: references that the rest of Linux takes on pages, and which nothing can revoke.
 *
 * A page that is given back with its reference count still raised is detained. It
 * is marked PINNED, and handed out again only once polling finds it let go.
 */
#ifndef UT_MEM_PIN_H
#define UT_MEM_PIN_H

#include "untyped/mem/mappable.h"
#include "untyped/mem/untyped.h"

/*
 * The keeper of a detained frame is the untyped that it will return to, or NULL if
 * that has gone back to the pool. In the PMM's zone it is the account that pays.
 */
static inline struct pmm_owner ut_pin_owner(const struct ut_pool *pool, const void *keeper)
{
	return PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_PINNED, keeper ? ut_id(pool, keeper) : 0);
}

u32 ut_pins_run(struct ut_pool *pool, const struct ut_store *store, u32 frame, u32 most,
		bool *pinned);
u32 ut_pins_count(struct ut_pool *pool, struct ut_mappable *m);
void ut_pins_detain(struct ut_pool *pool, u32 frame, u32 count, struct pmm_owner from,
		    const void *keeper);

/* With the exclusive lock. */
struct ut_cap *ut_find_pinnable(struct ut_call *call, u64 address, u8 rights);
int ut_check_unpinned(struct ut_call *call, u64 address, struct ut_mappable *m);
void ut_pins_bequeath(struct ut_pool *pool, struct ut_untyped *ut, u32 frame);
bool ut_pins_poll(struct ut_pool *pool);

#endif
