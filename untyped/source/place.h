/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Placing new objects in an untyped or a pool: the steps that retype.c and carve.c share.
 */
#ifndef UT_SOURCE_PLACE_H
#define UT_SOURCE_PLACE_H

#include <linux/overflow.h>

#include "untyped/source/untyped.h"

/**
 * struct ut_place_plan - objects that are to be made, and where they go
 * @source: the untyped's capability, or NULL for the pool
 * @address: where that is, for errors
 * @ut: the untyped, or NULL
 * @runs: the free pages of that, or of the pool
 * @shape: what to make
 * @type: its table
 * @extent: the memory that each takes
 * @count: how many
 * @reusable: they go in any free run
 * @owner: who gets the pages that are taken for them
 * @offset: where the first goes in the untyped
 * @phys: its address
 * @memory: where the module sees the first, for a type that has no record
 * @stride: from one to the next
 * @length: from the start of the first to the end of the last
 */
struct ut_place_plan {
	struct ut_cap *source;
	u64 address;
	struct ut_untyped *ut;
	struct pmm_runs *runs;
	const struct ut_shape *shape;
	const struct ut_type_ops *type;
	struct ut_extent extent;
	u64 count;
	bool reusable;
	struct pmm_owner owner;
	u64 offset;
	u64 phys;
	void *memory;
	u64 stride;
	u64 length;
};

static inline u64 ut_add_or_max(u64 a, u64 b)
{
	u64 sum;

	return check_add_overflow(a, b, &sum) ? U64_MAX : sum;
}

static inline u64 ut_padding(u64 value, u64 align)
{
	return -value & (align - 1);
}

static inline bool ut_from_device(const struct ut_place_plan *p)
{
	return p->ut && p->ut->device;
}

static inline bool ut_sees_addresses(const struct ut_place_plan *p)
{
	return !p->source || p->source->rights & UT_RIGHT_PHYS;
}

/* Whether fitting or not would say more about the untyped's address than its size does. */
static inline bool ut_would_leak_address(const struct ut_place_plan *p)
{
	return !ut_sees_addresses(p) && p->extent.align > p->ut->obj.size;
}

static inline int ut_check_limit(struct ut_call *call, const struct ut_place_plan *p, u64 limit)
{
	if (limit && !p->reusable)
		return ut_fail_argument(call, "a limit needs UT_RETYPE_REUSABLE");
	return limit && p->source ? ut_check_rights(call, p->address, p->source, UT_RIGHT_PHYS) : 0;
}

/* Frames and untypeds of whole pages own theirs, so they never share one with a kernel object. */
static inline bool ut_owns_pages(const struct ut_place_plan *p)
{
	return p->type->has_record && p->extent.size >= PAGE_SIZE && !ut_from_device(p);
}

static inline struct pmm_owner ut_object_owner(struct ut_core *core, const struct ut_object *obj)
{
	return PMM_OWNER(PMM_UNTYPED_RESERVED, obj->type->page_kind, ut_id(core, obj));
}

/* Starts an object at @phys, and makes it a child of the untyped. Needs the tree lock. */
static inline struct ut_object *ut_start_object(struct ut_call *call, const struct ut_place_plan *p,
						u64 phys)
{
	struct ut_object *obj, *parent = p->ut ? &p->ut->obj : NULL;
	struct ut_core *core = call->core;

	if (p->type->has_record) {
		obj = ut_object_alloc(call, call->grant, p->type, parent);
		if (IS_ERR(obj))
			return obj;
	} else {
		obj = p->memory + (phys - p->phys);
		ut_object_init(core, obj, p->type, parent);
	}
	obj->phys = phys;
	obj->size = p->extent.size;
	if (parent)
		list_add_tail(&obj->sibling, &p->ut->objects);
	else
		obj->origin = call->grant;
	return obj;
}

/* Context: These need no lock. */
int ut_op_measure(struct ut_call *call, struct ut_cmd_measure *cmd);
int ut_check_shape(struct ut_call *call, struct ut_place_plan *p);

/* Context: These need the alloc_lock of the untyped, if there is one, and not the tree lock. */
int ut_place_reusable(struct ut_call *call, struct ut_place_plan *p, struct pmm_request *request,
		      u64 limit);
void ut_tag_object_pages(struct ut_core *core, struct ut_place_plan *p);

/* Context: Without the tree lock. May sleep. */
void ut_unplace(struct ut_core *core, const struct ut_place_plan *p, u64 start, u64 end);

#endif
