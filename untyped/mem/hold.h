/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Holds: ranges of a Frame or MemoryObject whose addresses a device knows.
 *
 * Held pages stay where they are: decommit, shrinking and snapshot are Busy.
 * Revocation is never refused, so it ends the hold before the pages are reused.
 * Holds change under the exclusive capability lock.
 */
#ifndef UT_MEM_HOLD_H
#define UT_MEM_HOLD_H

#include "untyped/mem/mappable.h"

/**
 * struct ut_hold - one held range
 * @node: in the holds of @object
 * @subtree_last: for that interval tree
 * @tie: to the capability that it was made with, and goes with
 * @object: whose pages these are
 * @first: the first page
 * @count: how many
 * @release: stops the hardware. Called once, when the hold ends for any reason,
 *	while the pages are still the object's. It may free the hold. It may not
 *	take the commit_lock, so it cannot look the pages up.
 */
struct ut_hold {
	struct rb_node node;
	u32 subtree_last;
	struct ut_tie tie;
	struct ut_mappable *object;
	u32 first;
	u32 count;
	void (*release)(struct ut_pool *pool, struct ut_hold *hold);
};

int ut_hold_prepare(struct ut_call *call, u64 address, struct ut_cap *cap, u8 rights, u64 first,
		    u64 count);
void ut_hold_add(struct ut_hold *hold, struct ut_cap *cap, u32 first, u32 count,
		 void (*release)(struct ut_pool *pool, struct ut_hold *hold));

static inline void ut_hold_end(struct ut_pool *pool, struct ut_hold *hold)
{
	ut_tie_cut(pool, &hold->tie);
}

int ut_check_unheld(struct ut_call *call, u64 address, struct ut_mappable *m, u32 first, u32 count);
void ut_holds_end(struct ut_pool *pool, struct ut_mappable *m, u32 first, u32 count);

#endif
