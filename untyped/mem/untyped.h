/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Untyped memory: a range, a watermark, a free list and the objects made from it.
 */
#ifndef UT_MEM_UNTYPED_H
#define UT_MEM_UNTYPED_H

#include <linux/mutex.h>

#include "untyped/cap/cnode.h"

/**
 * struct ut_untyped - an untyped. Copies of its capability share all of this.
 * @obj: the header
 * @objects: the untyped-child list, oldest first, under the capability lock
 * @device: device memory, which the module never reads or writes
 * @first: its first frame, if it has any
 * @frames: the frames that it owns. Device memory has none, nor has an untyped
 *	smaller than a page, which sits among its parent's objects.
 * @free: its free pages, on both sides of the watermark. Only a holder of @alloc_lock
 *	takes from them, and anyone gives to them.
 * @alloc_lock: protects all that follows; so does the exclusive capability lock
 * @watermark: the offset at which plain retype goes on
 * @committed: pages that are out on loan
 * @pinned: pages that have come back, but are detained
 */
struct ut_untyped {
	struct ut_object obj;
	struct list_head objects;
	bool device;
	u32 first;
	u32 frames;
	struct pmm_runs free;

	struct mutex alloc_lock; /* see above */
	u64 watermark;
	u32 committed;
	u32 pinned;
};

extern const struct ut_type_ops ut_untyped_type;

static inline struct ut_untyped *ut_to_untyped(struct ut_object *obj)
{
	return container_of(obj, struct ut_untyped, obj);
}

/* The untyped that the memory of @obj came from, or NULL for the pool. */
static inline struct ut_untyped *ut_parent_untyped(const struct ut_object *obj)
{
	return obj->parent ? ut_to_untyped(obj->parent) : NULL;
}

/* Frames that have just left the pool, and are in no untyped, have a NULL @ut. */
static inline struct pmm_owner ut_untyped_owner(const struct ut_pool *pool,
						const struct ut_untyped *ut,
						enum pmm_untyped_kind kind)
{
	return PMM_OWNER(PMM_UNTYPED_RESERVED, kind, ut ? ut_id(pool, ut) : 0);
}

/* The first frame that the watermark has not entered. */
static inline u32 ut_untyped_mark(const struct ut_untyped *ut)
{
	return ut->first + min_t(u64, PAGE_ALIGN(ut->watermark) >> PAGE_SHIFT, ut->frames);
}

struct ut_untyped *ut_untyped_create_root(struct ut_call *call, struct ut_object *parent,
					  u64 phys, u64 size);
int ut_measure_pages(struct ut_call *call, const struct ut_shape *shape, u32 min_bits,
		     struct ut_extent *extent);

/* With the shared lock. */
int ut_op_room(struct ut_call *call, struct ut_cmd_room *cmd);

/* With the exclusive lock. */
int ut_op_reset(struct ut_call *call, struct ut_cmd_cap *cmd);
int ut_op_untype(struct ut_call *call, struct ut_cmd_untype *cmd);

#endif
