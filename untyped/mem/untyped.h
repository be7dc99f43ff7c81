/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Untyped memory: a range, a watermark, a free list and the objects made from it.
 */
#ifndef UT_MEM_UNTYPED_H
#define UT_MEM_UNTYPED_H

#include <linux/mutex.h>

#include "untyped/cap/cnode.h"

/* Runs that hold an aligned huge page are kept apart, and broken up last. */
enum ut_run_class {
	UT_RUNS_SMALL,
	UT_RUNS_HUGE,
	UT_NR_RUN_CLASSES
};

/**
 * struct ut_untyped - an untyped. Copies of its capability share all of this.
 * @obj: the header
 * @objects: the untyped-child list, in address order, under the capability lock
 * @device: device memory, which the module never reads or writes
 * @first: its first frame, if it has any
 * @frames: the frames that it owns. Device memory has none, nor has an untyped
 *	smaller than a page, which sits among its parent's objects.
 * @alloc_lock: protects all that follows; so does the exclusive capability lock
 * @watermark: the offset of the first byte that was never handed out
 * @runs: the first run of each class on the free list, or %PMM_NO_FRAME
 * @free_pages: pages on the free list
 * @committed: pages that are out on loan
 * @pinned: pages that have come back, but are detained
 * @damaged: a link of the free list failed its check
 */
struct ut_untyped {
	struct ut_object obj;
	struct list_head objects;
	bool device;
	u32 first;
	u32 frames;

	struct mutex alloc_lock; /* see above */
	u64 watermark;
	u32 runs[UT_NR_RUN_CLASSES];
	u32 free_pages;
	u32 committed;
	u32 pinned;
	bool damaged;
};

extern const struct ut_type_ops ut_untyped_type;

static inline struct ut_untyped *ut_to_untyped(struct ut_object *obj)
{
	return container_of(obj, struct ut_untyped, obj);
}

static inline struct pmm_owner ut_untyped_owner(const struct ut_pool *pool,
						const struct ut_untyped *ut,
						enum pmm_untyped_kind kind)
{
	return PMM_OWNER(PMM_UNTYPED_RESERVED, kind, ut_id(pool, ut));
}

/* The frames that the watermark has entered. */
static inline u32 ut_untyped_touched(const struct ut_untyped *ut)
{
	return min_t(u64, PAGE_ALIGN(ut->watermark) >> PAGE_SHIFT, ut->frames);
}

struct ut_untyped *ut_untyped_create_root(struct ut_call *call, struct ut_object *parent,
					  u64 phys, u64 size, bool device);
void ut_untyped_place(struct ut_pool *pool, struct ut_untyped *ut, u64 phys, u64 size);
int ut_measure_pages(struct ut_call *call, const struct ut_shape *shape, u32 min_bits,
		     struct ut_extent *extent);

/* With the exclusive lock. */
int ut_op_reset(struct ut_call *call, struct ut_cmd_cap *cmd);
int ut_op_untype(struct ut_call *call, struct ut_cmd_untype *cmd);

#endif
