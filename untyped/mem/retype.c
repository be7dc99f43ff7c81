// SPDX-License-Identifier: GPL-2.0-only
/*
 * Carving objects out of an untyped.
 */
#include <linux/nospec.h>
#include <linux/overflow.h>

#include "untyped/mem/frame.h"
#include "untyped/mem/retype.h"

/**
 * struct retype - a request that has passed every check
 * @source: the untyped's capability
 * @ut: the untyped
 * @type: what to make
 * @extent: the memory that each takes
 * @dest: the entries to fill
 * @offset: where the first goes
 * @stride: from one to the next
 * @end: the new watermark
 */
struct retype {
	struct ut_cap *source;
	struct ut_untyped *ut;
	const struct ut_type_ops *type;
	struct ut_extent extent;
	u32 *dest;
	u64 offset;
	u64 stride;
	u64 end;
};

static const struct ut_type_ops *find_type(struct ut_pool *pool, u32 type)
{
	return type < UT_NR_TYPES ? pool->types[array_index_nospec(type, UT_NR_TYPES)] : NULL;
}

static int measure(struct ut_call *call, const struct ut_type_ops *type,
		   const struct ut_shape *shape, struct ut_extent *extent)
{
	const char *stray = NULL;

	if (!type)
		return ut_fail_argument(call, "%u is not a type that can be made", shape->type);
	if (shape->reserved)
		return ut_fail_argument(call, "the shape's reserved field is not zero");
	if (shape->size_bits >= 64)
		return ut_fail_argument(call, "size_bits is %u, and must be below 64",
					shape->size_bits);

	if (shape->size && !(type->shape_fields & UT_SHAPE_SIZE))
		stray = "exact size";
	else if (shape->align && !(type->shape_fields & UT_SHAPE_ALIGN))
		stray = "alignment";
	else if (shape->cache && !(type->shape_fields & UT_SHAPE_CACHE))
		stray = "cache mode";
	if (stray)
		return ut_fail_argument(call, "type %s takes no %s", ut_type_name(type->id), stray);

	*extent = type->extent;
	return type->measure ? type->measure(call, shape, extent) : 0;
}

int ut_op_measure(struct ut_call *call, struct ut_cmd_measure *cmd)
{
	struct ut_extent extent;
	int ret;

	ret = measure(call, find_type(call->pool, cmd->shape.type), &cmd->shape, &extent);
	if (ret)
		return ret;
	cmd->size = extent.size;
	cmd->align = extent.align;
	return 0;
}

static u64 add_or_max(u64 a, u64 b)
{
	u64 sum;

	return check_add_overflow(a, b, &sum) ? U64_MAX : sum;
}

static u64 padding(u64 value, u64 align)
{
	return -value & (align - 1);
}

static int check_offset(struct ut_call *call, const struct ut_cmd_retype *cmd, struct retype *r)
{
	bool placed = cmd->hdr.flags & UT_RETYPE_AT;
	struct ut_untyped *ut = r->ut;
	u64 start = placed ? cmd->offset : ut->watermark;
	u64 gap = padding(ut->obj.phys + start, r->extent.align);

	if (!placed && cmd->offset)
		return ut_fail_argument(call, "an offset needs UT_RETYPE_AT");
	if (start < ut->watermark)
		return ut_fail_argument(call, "offset %#llx is below the watermark, %#llx",
					start, ut->watermark);

	/* The true gap would give the address away, so use one that is too large anywhere. */
	if (r->extent.align > ut->obj.size && !(r->source->rights & UT_RIGHT_PHYS))
		gap = r->extent.align - min(r->extent.align, r->extent.size);
	else if (placed && gap)
		return ut_fail_argument(call, "offset %#llx is not at an address aligned to %#llx",
					start, r->extent.align);
	r->offset = add_or_max(start, gap);
	return 0;
}

static int check_space(struct ut_call *call, const struct ut_cmd_retype *cmd, struct retype *r)
{
	struct ut_untyped *ut = r->ut;
	u64 others;
	int ret;

	r->stride = add_or_max(r->extent.size, padding(r->extent.size, r->extent.align));
	if (check_mul_overflow(r->stride, cmd->count - 1, &others))
		others = U64_MAX;
	r->end = add_or_max(add_or_max(r->offset, others), r->extent.size);
	if (r->end <= ut->obj.size)
		return 0;

	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, cmd->untyped,
		      "too little is left above the untyped's watermark");
	ut_fail_detail(call, UT_RESOURCE_UNTYPED,
		       r->end == U64_MAX ? U64_MAX : r->end - ut->watermark,
		       ut->obj.size - ut->watermark);
	return ret;
}

/* In the order in which the ABI promises the errors. */
static int check(struct ut_call *call, const struct ut_cmd_retype *cmd, struct retype *r)
{
	int ret;

	r->source = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	if (IS_ERR(r->source))
		return PTR_ERR(r->source);
	r->ut = ut_to_untyped(r->source->object);
	r->type = find_type(call->pool, cmd->shape.type);

	if (r->ut->device && r->type && !r->type->described)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->untyped,
			       "device memory makes only Frames and untypeds");
	if (r->type == &ut_frame_type) {
		ret = ut_frame_check_cache(call, r->ut->device, cmd->shape.cache);
		if (ret)
			return ret;
	}

	ret = measure(call, r->type, &cmd->shape, &r->extent);
	if (ret)
		return ret;
	if (r->ut->device && r->extent.size < PAGE_SIZE)
		return ut_fail_argument(call, "device memory comes in whole pages");
	if (!cmd->count)
		return ut_fail_argument(call, "the count is 0");
	ret = check_offset(call, cmd, r);
	if (ret)
		return ret;

	r->dest = ut_find_empty_slots(call, cmd->dest, cmd->count);
	if (IS_ERR(r->dest))
		return PTR_ERR(r->dest);

	return check_space(call, cmd, r);
}

/*
 * Tags the pages that small objects are about to enter. Frames and untypeds of
 * whole pages take theirs for themselves, so they never share one with these.
 */
static void tag_object_pages(struct ut_pool *pool, const struct retype *r,
			     enum pmm_untyped_kind kind)
{
	struct ut_untyped *ut = r->ut;
	u32 first, end;

	if (!ut->frames || (r->type->described && r->extent.size >= PAGE_SIZE))
		return;

	first = max_t(u32, r->offset >> PAGE_SHIFT, ut_untyped_touched(ut));
	end = PAGE_ALIGN(r->end) >> PAGE_SHIFT;
	if (first < end)
		pmm_set_owner(&pool->pmm, ut->first + first, end - first,
			      ut_untyped_owner(pool, ut, kind), 0, PMM_STALE);
}

static struct ut_cap *make_one(struct ut_call *call, const struct retype *r,
			       const struct ut_shape *shape, u64 phys)
{
	struct ut_pool *pool = call->pool;
	struct ut_object *obj;
	int ret;

	if (r->type->described) {
		obj = ut_object_alloc(call, call->account, r->type, &r->ut->obj);
		if (IS_ERR(obj))
			return ERR_CAST(obj);
	} else {
		obj = pool->pmm.virt + (phys - pool->pmm.phys);
		ut_object_init(pool, obj, r->type, &r->ut->obj);
	}
	obj->phys = phys;
	obj->size = r->extent.size;
	list_add_tail(&obj->sibling, &r->ut->objects);

	ret = r->type->init ? r->type->init(call, obj, shape) : 0;
	if (ret) {
		ut_object_abort(obj);
		return ERR_PTR(ret);
	}
	return ut_cap_adopt(call, call->account, r->source, obj, r->source->rights);
}

/* The whole of retype but the zeroing, in one hold of the exclusive lock. */
int ut_retype(struct ut_call *call, struct ut_cmd_retype *cmd, struct ut_cap **first)
{
	struct ut_pool *pool = call->pool;
	struct ut_cap *cap;
	struct retype r;
	u64 phys;
	int ret;
	u32 i;

	ret = check(call, cmd, &r);
	if (ret)
		return ret;

	phys = r.ut->obj.phys + r.offset;
	tag_object_pages(pool, &r, PMM_UNTYPED_OBJECTS);
	for (i = 0; i < cmd->count; i++) {
		cap = make_one(call, &r, &cmd->shape, phys + i * r.stride);
		if (IS_ERR(cap))
			goto undo;
		ut_cap_install(pool, cap, &r.dest[i]);
		ut_pace(r.stride >= PAGE_SIZE || i % UT_REAP_BATCH == UT_REAP_BATCH - 1);
	}
	r.ut->watermark = r.end;

	cmd->offset = r.offset;
	cmd->stride = r.stride;
	cmd->phys = r.source->rights & UT_RIGHT_PHYS ? phys : 0;
	*first = ut_cap_at(pool, r.dest[0]);
	return 0;

undo:
	while (i--)
		ut_cap_abort(pool, ut_cap_at(pool, r.dest[i]));
	tag_object_pages(pool, &r, PMM_UNTYPED_IDLE);
	return PTR_ERR(cap);
}

int ut_op_retype(struct ut_call *call, struct ut_cmd_retype *cmd)
{
	struct ut_cap *first;
	int ret;

	ret = ut_retype(call, cmd, &first);
	if (!ret && ut_cap_type(first) == UT_TYPE_FRAME)
		ut_frames_scrub(call, first->object, cmd->count, cmd->stride);
	return ret;
}
