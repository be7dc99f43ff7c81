/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Holds: ranges of a Frame or MemoryObject whose addresses a device knows.
 *
 * Held pages stay where they are: decommit, shrinking and snapshot are Busy.
 * Revocation is never refused, so it ends the hold before the pages are reused.
 *
 * Context: Every function here needs the commit_lock, but for ut_hold_end().
 */
#ifndef UT_MEM_HOLD_H
#define UT_MEM_HOLD_H

#include "untyped/mem/mappable.h"

/**
 * struct ut_hold - one held range
 * @node: in the holds of @object, until it is released
 * @subtree_last: for that interval tree
 * @tie: to the capability that it was made with, and goes with
 * @object: whose pages these are; valid while @tie is tied
 * @first: the first page
 * @count: how many
 * @release: stops the hardware. Called once, under the commit_lock, while the pages are
 *	still the object's. It may sleep and kill capabilities. It must not wait for a
 *	tie or a capability.
 *
 * Recalling a page releases the hold and leaves it tied. So the memory of a hold has to
 * stay until its capability is gone, or until ut_hold_end() has returned.
 */
struct ut_hold {
	struct rb_node node;
	u32 subtree_last;
	struct ut_tie tie;
	struct ut_mappable *object;
	u32 first;
	u32 count;
	void (*release)(struct ut_call *call, struct ut_hold *hold);
};

int ut_hold_prepare(struct ut_call *call, u64 address, struct ut_cap *cap, u8 rights, u64 first,
		    u64 count);
void ut_hold_add(struct ut_core *core, struct ut_hold *hold, struct ut_cap *cap, u32 first,
		 u32 count, void (*release)(struct ut_call *call, struct ut_hold *hold));
struct ut_hold *ut_hold_next(struct ut_mappable *m, struct ut_hold *after, u32 first, u32 count);

/* Releases and unties a hold, which may be zeroed or ended already. As ut_tie_cut(). */
static inline void ut_hold_end(struct ut_call *call, struct ut_hold *hold)
{
	ut_tie_cut(call, &hold->tie);
}

int ut_check_unheld(struct ut_call *call, u64 address, struct ut_mappable *m, u32 first, u32 count);
void ut_holds_release(struct ut_call *call, struct ut_mappable *m, u32 first, u32 count);

#endif
