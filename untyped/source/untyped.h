/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Untyped memory: a range, a watermark, a free list and the objects made from it.
 */
#ifndef UT_SOURCE_UNTYPED_H
#define UT_SOURCE_UNTYPED_H

#include <linux/mutex.h>

#include "untyped/cap/cnode.h"

/**
 * struct ut_untyped - an untyped. Copies of its capability share all of this.
 * @obj: the header
 * @objects: the untyped-child list, oldest first, under the tree lock
 * @pinned: pages that have come back, but are still pinned; under the tree lock
 * @committed: pages that are out on loan
 * @device: device memory, which the module never reads or writes
 * @no_map: RAM that Linux has not mapped, and has no struct page for. With @device, it is
 *	lent as it is. Without, it is a pool's.
 * @first: its first frame, if it has any
 * @frames: the frames that it owns. Device memory has none, nor has an untyped
 *	smaller than a page, which sits among its parent's objects.
 * @free: its free pages, on both sides of the watermark. Only a holder of @alloc_lock
 *	takes from them, and anyone gives to them. So a stranger who returns a page
 *	never makes the untyped's own holder wait.
 * @alloc_lock: protects @watermark, and lets its holder count on what is in @free
 * @watermark: the offset at which plain retype goes on. Reports read it with no lock.
 */
struct ut_untyped {
	struct ut_object obj;
	struct list_head objects;
	u32 pinned;
	atomic_t committed;
	bool device;
	bool no_map;
	u32 first;
	u32 frames;
	struct pmm_runs free;
	struct mutex alloc_lock; /* see above */
	u64 watermark;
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

/* Whether @ut makes only Frames and untypeds. */
static inline bool ut_untyped_is_pageless(const struct ut_untyped *ut)
{
	return ut->device || ut->no_map;
}

/* Whether the Frame or untyped @obj, which is a record, is no-map memory. */
static inline bool ut_is_no_map(const struct ut_object *obj)
{
	return obj->parent ? ut_parent_untyped(obj)->no_map : ut_payer(obj)->home->no_map;
}

/* Frames that have just left the pool, and are in no untyped, have a NULL @ut. */
static inline struct pmm_owner ut_untyped_owner(const struct ut_core *core,
						const struct ut_untyped *ut,
						enum pmm_untyped_kind kind)
{
	return PMM_OWNER(PMM_UNTYPED_RESERVED, kind, ut ? ut_id(core, ut) : 0);
}

/* The first frame that the watermark has not entered. */
static inline u32 ut_untyped_mark(const struct ut_untyped *ut)
{
	return ut->first + min_t(u64, PAGE_ALIGN(READ_ONCE(ut->watermark)) >> PAGE_SHIFT,
				 ut->frames);
}

struct ut_untyped *ut_device_untyped_create(struct ut_call *call, struct ut_object *parent,
					    u64 phys, u64 size);
int ut_measure_pages(struct ut_call *call, const struct ut_shape *shape, u32 min_bits,
		     struct ut_extent *extent);

/* Context: Handlers, which start with the tree lock. */
int ut_op_room(struct ut_call *call, struct ut_cmd_room *cmd);
int ut_op_reset(struct ut_call *call, struct ut_cmd_cap *cmd);
int ut_op_untype(struct ut_call *call, struct ut_cmd_untype *cmd);

#endif
