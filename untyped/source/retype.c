// SPDX-License-Identifier: GPL-2.0-only
/*
 * Carving objects out of an untyped.
 */
#include <linux/log2.h>
#include <linux/nospec.h>
#include <linux/overflow.h>

#include "untyped/source/freelist.h"
#include "untyped/source/retype.h"

/**
 * struct retype - a request, and where it goes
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
struct retype {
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

static const struct ut_type_ops *find_type(struct ut_pool *pool, u32 type)
{
	if (type >= UT_NR_TYPES)
		return NULL;
	return pool->upcalls->types[array_index_nospec(type, UT_NR_TYPES)];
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

static bool is_device(const struct retype *r)
{
	return r->ut && r->ut->device;
}

static bool sees_addresses(const struct retype *r)
{
	return !r->source || r->source->rights & UT_RIGHT_PHYS;
}

/* Whether fitting or not would say more about the untyped's address than its size does. */
static bool would_leak_address(const struct retype *r)
{
	return !sees_addresses(r) && r->extent.align > r->ut->obj.size;
}

static int check_no_map(struct ut_call *call, const struct retype *r)
{
	if (r->ut ? !r->ut->no_map || r->ut->device : !call->grant->home->no_map)
		return 0;
	if (r->type && !r->type->has_record)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, r->address,
			       "no-map memory makes only Frames and untypeds; take the %s from another pool",
			       ut_type_name(r->type->id));
	if (r->shape->type == UT_TYPE_FRAME && r->shape->cache == UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, r->address,
			       "no-map memory cannot be cached");
	return 0;
}

/* Checks what is to be made, in the order in which the ABI promises the errors. */
static int check_shape(struct ut_call *call, struct retype *r)
{
	u64 others;
	int ret;

	r->ut = r->source ? ut_to_untyped(r->source->object) : NULL;
	r->runs = ut_free_runs(call, r->ut);
	r->type = find_type(call->pool, r->shape->type);
	r->owner = ut_untyped_owner(call->pool, r->ut, PMM_UNTYPED_IDLE);

	ret = check_no_map(call, r);
	if (ret)
		return ret;
	if (is_device(r) && r->type && !r->type->has_record)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, r->address,
			       "device memory makes only Frames and untypeds");
	if (is_device(r) && r->reusable)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, r->address,
			       "only RAM makes reusable objects");
	if (r->type && r->type->suits) {
		ret = r->type->suits(call, is_device(r), r->shape);
		if (ret)
			return ret;
	}

	ret = measure(call, r->type, r->shape, &r->extent);
	if (ret)
		return ret;
	if (r->extent.size < PAGE_SIZE && r->ut && ut_untyped_is_pageless(r->ut))
		return ut_fail_argument(call, "%s memory comes in whole pages",
					is_device(r) ? "device" : "no-map");
	if (r->reusable && r->type->has_record && r->extent.size < PAGE_SIZE)
		return ut_fail_argument(call, "a reusable untyped has at least a page");
	if (!r->count)
		return ut_fail_argument(call, "the count is 0");

	if (r->reusable)
		r->extent.align = max_t(u64, r->extent.align, PAGE_SIZE);
	r->stride = add_or_max(r->extent.size, padding(r->extent.size, r->extent.align));
	if (check_mul_overflow(r->stride, r->count - 1, &others))
		others = U64_MAX;
	r->length = add_or_max(others, r->extent.size);
	if (r->reusable)
		r->length = add_or_max(r->length, padding(r->length, PAGE_SIZE));
	return 0;
}

static int check_limit(struct ut_call *call, const struct retype *r, u64 limit)
{
	if (limit && !r->reusable)
		return ut_fail_argument(call, "a limit needs UT_RETYPE_REUSABLE");
	return limit && r->source ? ut_check_rights(call, r->address, r->source, UT_RIGHT_PHYS) : 0;
}

static int check_offset(struct ut_call *call, const struct ut_cmd_retype *cmd, struct retype *r)
{
	bool placed = cmd->hdr.flags & UT_RETYPE_AT;
	struct ut_untyped *ut = r->ut;
	u64 start = placed ? cmd->offset : ut->watermark;
	u64 gap = padding(ut->obj.phys + start, r->extent.align);

	if (!placed && cmd->offset)
		return ut_fail_argument(call, "an offset needs UT_RETYPE_AT");
	if (start < ut->watermark && !r->reusable)
		return ut_fail_argument(call, "offset %#llx is below the watermark, %#llx",
					start, ut->watermark);

	/* The true gap would give the address away, so use one that is too large anywhere. */
	if (would_leak_address(r))
		gap = r->extent.align - min(r->extent.align, r->extent.size);
	else if (placed && gap)
		return ut_fail_argument(call, "offset %#llx is not at an address aligned to %#llx",
					start, r->extent.align);
	r->offset = add_or_max(start, gap);
	return 0;
}

/* Frames and untypeds of whole pages own theirs, so they never share one with a kernel object. */
static bool owns_pages(const struct retype *r)
{
	return r->type->has_record && r->extent.size >= PAGE_SIZE && !is_device(r);
}

static struct pmm_owner object_owner(struct ut_pool *pool, const struct ut_object *obj)
{
	return PMM_OWNER(PMM_UNTYPED_RESERVED, obj->type->page_kind, ut_id(pool, obj));
}

/* Takes the pages that a plain retype enters, padding included. */
static int place_plain(struct ut_call *call, struct retype *r)
{
	u64 end = add_or_max(r->offset, r->length), ceiling = r->ut->obj.size;
	struct ut_untyped *ut = r->ut;
	u32 mark = ut_untyped_mark(ut);
	int ret;

	r->phys = ut->obj.phys + r->offset;
	if (ut->frames && end <= ceiling && PAGE_ALIGN(end) > PAGE_ALIGN(ut->watermark)) {
		u32 count = ut->first + (PAGE_ALIGN(end) >> PAGE_SHIFT) - mark;

		if (ut_pages_take_at(call->pool, ut, mark, count, r->owner, 0) ==
		    mark)
			return 0;
	} else if (end <= ceiling) {
		return 0;
	}

	if (ut->frames)
		ceiling = ut_bytes(mark + ut_pages_ahead(call->pool, ut) - ut->first);
	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, r->address,
		      "too little is left above the untyped's watermark");
	ut_fail_detail(call, UT_RESOURCE_UNTYPED, end == U64_MAX ? U64_MAX : end - ut->watermark,
		       ceiling - ut->watermark);
	return ret;
}

static int fail_run(struct ut_call *call, const struct retype *r, u64 limit)
{
	struct ut_pool *pool = call->pool;
	struct pmm_runs *runs = r->runs;
	u32 high = ut_frame_limit(pool, runs, limit);
	u64 longest = ut_bytes(pmm_runs_longest(&pool->pmm, runs, high));
	int ret;

	if (!r->ut && high == runs->first)
		ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, r->address,
			      "the pool starts at %#llx, and has nothing below %#llx",
			      (u64)pmm_phys(&pool->pmm, high), limit);
	else
		ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, r->address,
			      "the %s has no free run that %s%s: %llu KiB are free, and the longest run is %llu KiB",
			      r->ut ? "untyped" : "pool", longest < r->length ? "long" : "fits",
			      limit ? " below the limit" : "",
			      ut_bytes(READ_ONCE(runs->free)) / SZ_1K, longest / SZ_1K);
	ut_fail_detail(call, r->ut ? UT_RESOURCE_RUN : UT_RESOURCE_POOL, r->length, longest);
	return ret;
}

/*
 * Takes a free run for reusable objects. @request has the fit, the lowest frame,
 * and the alignment to try first if that is more than the objects need.
 */
static int place_reusable(struct ut_call *call, struct retype *r, struct pmm_request *request,
			  u64 limit)
{
	struct ut_pool *pool = call->pool;
	struct pmm_runs *runs = r->runs;
	u32 frame, needed = r->extent.align >> PAGE_SHIFT;

	if (r->length > ut_bytes(runs->frames) || r->extent.align > ut_bytes(BIT(31)) ||
	    would_leak_address(r))
		return fail_run(call, r, limit);

	request->count = r->length >> PAGE_SHIFT;
	request->high = min(request->high, ut_frame_limit(pool, runs, limit));
	request->align = max(request->align, needed);
	for (;;) {
		frame = pmm_runs_take(&pool->pmm, runs, request, r->owner, 0);
		if (frame != PMM_NO_FRAME)
			break;
		if (request->align == needed)
			return fail_run(call, r, limit);
		request->align = request->fit == PMM_FIT_LOW ? request->align / 2 : needed;
	}
	r->phys = pmm_phys(&pool->pmm, frame);
	r->offset = r->ut ? r->phys - r->ut->obj.phys : 0;
	return 0;
}

static int place(struct ut_call *call, const struct ut_cmd_retype *cmd, struct retype *r)
{
	struct pmm_request request = { .fit = PMM_FIT_HIGH, .high = PMM_NO_FRAME };

	if (!r->reusable)
		return place_plain(call, r);

	if (cmd->hdr.flags & UT_RETYPE_AT) {
		u64 end = min(add_or_max(r->offset, r->length), r->ut->obj.size);

		request.low = r->ut->first + (min(r->offset, end) >> PAGE_SHIFT);
		request.high = r->ut->first + (end >> PAGE_SHIFT);
	}
	return place_reusable(call, r, &request, cmd->limit);
}

/* Frees the pages from the address @start up to @end that the untyped itself still owns. */
static void give_back(struct ut_pool *pool, const struct retype *r, u64 start, u64 end)
{
	struct pmm *pmm = &pool->pmm;
	u32 frame = pmm_phys_to_frame(pmm, PAGE_ALIGN(start)), n;
	u32 stop = frame + (PFN_UP(max(start, end)) - PFN_UP(start));

	for (; frame < stop; frame += n) {
		n = pmm_same_owner(pmm, frame, stop - frame);
		pmm_runs_give(pmm, r->runs, frame, n, pmm_owner_of(pmm_meta(pmm, frame)), 0);
		cond_resched();
	}
}

/* Finds and tags the pages that kernel objects are about to enter. */
static void tag_object_pages(struct ut_pool *pool, struct retype *r)
{
	struct ut_untyped *ut = r->ut;
	u32 first, end;

	if (!r->type->has_record)
		r->memory = pmm_virt(&pool->pmm, pmm_phys_to_frame(&pool->pmm, r->phys)) +
			    offset_in_page(r->phys);
	if (!ut || !ut->frames || owns_pages(r))
		return;

	first = ut->first + (r->offset >> PAGE_SHIFT);
	if (!r->reusable)
		first = max(first, ut_untyped_mark(ut));
	end = ut->first + (PAGE_ALIGN(r->offset + r->length) >> PAGE_SHIFT);
	if (first < end)
		pmm_transfer(&pool->pmm, first, end - first, r->owner,
			     ut_untyped_owner(pool, ut, PMM_UNTYPED_OBJECTS), 0, PMM_STALE);
}

/* Starts an object at @phys, and makes it a child of the untyped. Needs the tree lock. */
static struct ut_object *start_object(struct ut_call *call, const struct retype *r, u64 phys)
{
	struct ut_object *obj, *parent = r->ut ? &r->ut->obj : NULL;
	struct ut_pool *pool = call->pool;

	if (r->type->has_record) {
		obj = ut_object_alloc(call, call->grant, r->type, parent);
		if (IS_ERR(obj))
			return obj;
	} else {
		obj = r->memory + (phys - r->phys);
		ut_object_init(pool, obj, r->type, parent);
	}
	obj->phys = phys;
	obj->size = r->extent.size;
	if (parent)
		list_add_tail(&obj->sibling, &r->ut->objects);
	else
		obj->origin = call->grant;
	return obj;
}

/* Has the object's type set it up. Needs the tree lock, and may drop it. */
static int finish_object(struct ut_call *call, const struct retype *r, struct ut_object *obj)
{
	struct pmm *pmm = &call->pool->pmm;
	int ret;

	if (!r->type->prepare)
		return r->type->init ? r->type->init(call, obj, r->shape) : 0;

	ut_unlock(call->pool);
	if (owns_pages(r))
		pmm_transfer(pmm, pmm_phys_to_frame(pmm, obj->phys), obj->size >> PAGE_SHIFT,
			     r->owner, object_owner(call->pool, obj), 0, 0);
	ret = r->type->prepare(call, obj, r->shape);
	cond_resched();
	ut_lock(call->pool);
	return ret;
}

/* Makes object @i and its capability. On failure, the object's pages are still the call's. */
static int make_one(struct ut_call *call, const struct retype *r, u32 i, u32 *entry)
{
	struct ut_object *obj = start_object(call, r, r->phys + i * r->stride);
	struct ut_cap *cap;
	int ret;

	if (IS_ERR(obj))
		return PTR_ERR(obj);
	ret = finish_object(call, r, obj);
	if (ret) {
		ut_object_abort(obj);
		return ret;
	}

	cap = ut_cap_adopt(call, call->grant, r->source, obj, r->source->rights);
	if (IS_ERR(cap)) {
		ut_object_put(call, obj);
		return PTR_ERR(cap);
	}
	obj->reusable = r->reusable;
	ut_cap_install(call->pool, cap, entry);
	return 0;
}

/* Frees the pages that alignment leaves after the reusable object @i. */
static void give_gap_back(struct ut_call *call, const struct retype *r, u32 i)
{
	u64 phys = r->phys + i * r->stride;

	if (i + 1 == r->count || r->stride == PAGE_ALIGN(r->extent.size))
		return;
	ut_unlock(call->pool);
	give_back(call->pool, r, phys + r->extent.size, phys + r->stride);
	ut_lock(call->pool);
}

/*
 * Destroys the first @made objects, and frees what was taken for all of them. Returns false
 * if that has to wait, since a revoke or the end of a grant is destroying one of them.
 */
static bool undo(struct ut_call *call, const struct retype *r, u32 *dest, u32 made, u64 serial)
{
	struct ut_pool *pool = call->pool;
	struct ut_untyped *ut = r->ut;
	u64 start = ut->obj.phys + ut->watermark;
	u32 i, slot;

	/* Other calls cannot find the capabilities by their slots, and so do not stay on them. */
	for (i = made; i--;) {
		slot = dest[i] & ~UT_ENTRY_RESERVED;
		if (slot)
			ut_cap_delete_now(call, ut_cap_at(pool, slot));
		ut_relax_step(pool, i);
	}

	if (r->reusable)
		start = r->phys + made * r->stride;
	else if (!list_empty(&ut->objects) &&
		 list_last_entry(&ut->objects, struct ut_object, sibling)->serial > serial)
		return false;

	ut_call_unlock(call);
	if (ut->frames)
		give_back(pool, r, start, r->phys + r->length);
	return true;
}

/* Needs the alloc_lock, and takes the tree lock. */
static int make_all(struct ut_call *call, const struct retype *r, u32 *dest)
{
	int ret = 0;
	u64 serial;
	u32 i;

	ut_call_lock(call);
	serial = call->pool->generation;
	for (i = 0; i < r->count; i++) {
		ret = r->type->prepare ? ut_call_check(call) : 0;
		ret = ret ?: make_one(call, r, i, &dest[i]);
		if (ret)
			break;
		if (r->reusable)
			give_gap_back(call, r, i);
		ut_relax_step(call->pool, i);
	}
	if (ret && undo(call, r, dest, i, serial))
		return ret;

	if (!r->reusable)
		WRITE_ONCE(r->ut->watermark, r->offset + r->length);
	return ret;
}

/* Needs the alloc_lock, and may return with the tree lock. */
static int retype_locked(struct ut_call *call, const struct ut_cmd_retype *cmd, struct retype *r)
{
	u32 *dest;
	int ret;

	ret = check_offset(call, cmd, r) ?: check_limit(call, r, cmd->limit);
	if (ret)
		return ret;
	ut_call_lock(call);
	dest = ut_reserve_slots(call, cmd->dest, cmd->count);
	ut_call_unlock(call);
	if (IS_ERR(dest))
		return PTR_ERR(dest);
	ret = place(call, cmd, r);
	if (ret)
		return ret;

	tag_object_pages(call->pool, r);
	return make_all(call, r, dest);
}

int ut_op_retype(struct ut_call *call, struct ut_cmd_retype *cmd)
{
	struct retype r = {
		.source = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE),
		.address = cmd->untyped,
		.shape = &cmd->shape,
		.count = cmd->count,
		.reusable = cmd->hdr.flags & UT_RETYPE_REUSABLE,
	};
	int ret;

	if (IS_ERR(r.source))
		return PTR_ERR(r.source);
	ut_call_unlock(call);
	ret = check_shape(call, &r) ?: ut_call_mutex(call, &r.ut->alloc_lock);
	if (ret)
		return ret;
	ret = retype_locked(call, cmd, &r);
	ut_call_unlock(call);
	mutex_unlock(&r.ut->alloc_lock);
	if (ret)
		return ret;

	cmd->offset = r.offset;
	cmd->stride = r.stride;
	cmd->phys = sees_addresses(&r) ? r.phys : 0;
	return 0;
}

/* The record comes first, so that the pages can go straight to it. */
static struct ut_object *carve_for_record(struct ut_call *call, struct retype *r,
					  struct pmm_request *request, u64 limit)
{
	struct ut_pool *pool = call->pool;
	struct ut_object *obj;
	int ret;

	ut_lock(pool);
	obj = start_object(call, r, 0);
	ut_unlock(pool);
	if (IS_ERR(obj))
		return obj;

	r->owner = object_owner(pool, obj);
	ret = place_reusable(call, r, request, limit);
	if (ret) {
		ut_lock(pool);
		ut_object_abort(obj);
		ut_unlock(pool);
		return ERR_PTR(ret);
	}
	obj->phys = r->phys;
	return obj;
}

static struct ut_object *carve_in_place(struct ut_call *call, struct retype *r,
					struct pmm_request *request, u64 limit)
{
	int ret = place_reusable(call, r, request, limit);
	struct ut_object *obj;

	if (ret)
		return ERR_PTR(ret);
	tag_object_pages(call->pool, r);
	ut_lock(call->pool);
	obj = start_object(call, r, r->phys);
	ut_unlock(call->pool);
	return obj;
}

/* Takes a run and starts an object in it, in one hold of the alloc_lock, so no reset frees it. */
static struct ut_object *take_and_start(struct ut_call *call, struct retype *r,
					struct pmm_request *request, u64 limit)
{
	struct ut_object *obj;
	int ret;

	ret = r->ut ? ut_call_mutex(call, &r->ut->alloc_lock) : 0;
	if (ret)
		return ERR_PTR(ret);
	obj = r->type->has_record ? carve_for_record(call, r, request, limit) :
				    carve_in_place(call, r, request, limit);
	if (r->ut)
		mutex_unlock(&r->ut->alloc_lock);
	return obj;
}

/* The untyped goes on counting the object as a child until its pages are back. */
static void abort_carving(struct ut_call *call, const struct retype *r, struct ut_object *obj)
{
	ut_object_abort(obj);
	if (r->ut)
		r->ut->obj.children++;
	ut_unlock(call->pool);
	give_back(call->pool, r, r->phys, r->phys + r->length);
	ut_lock(call->pool);
	if (r->ut)
		r->ut->obj.children--;
}

/* Leaves @request only the place that starts at the address @at. */
static int aim_at(struct ut_call *call, const struct retype *r, u64 at, u64 limit,
		  struct pmm_request *request)
{
	u64 start = pmm_phys(&call->pool->pmm, r->runs->first), size = ut_bytes(r->runs->frames);
	int ret = r->source ? ut_check_rights(call, r->address, r->source, UT_RIGHT_PHYS) : 0;
	u64 free;

	if (ret)
		return ret;
	if (padding(at, r->extent.align))
		return ut_fail_argument(call, "address %#llx is not a multiple of %#llx", at,
					r->extent.align);
	if (at - start >= size || r->length > size - (at - start))
		return ut_fail_argument(call,
					"%llu KiB at %#llx are not within the %s, which has %llu KiB at %#llx",
					r->length / SZ_1K, at, r->ut ? "untyped" : "pool",
					size / SZ_1K, r->ut ? r->ut->obj.phys : start);
	if (limit && at + r->length > limit)
		return ut_fail_argument(call, "%llu KiB at %#llx do not end below %#llx",
					r->length / SZ_1K, at, limit);

	request->low = r->runs->first + ((at - start) >> PAGE_SHIFT);
	request->high = request->low + (r->length >> PAGE_SHIFT);
	free = ut_bytes(pmm_runs_from(&call->pool->pmm, r->runs, request->low));
	if (free < r->length)
		return ut_fail(call, UT_ERR_BUSY, r->address, "the page at %#llx is in use",
			       at + free);
	return 0;
}

/**
 * ut_carve() - make a reusable object that has no capability yet
 * @call: who pays
 * @carving: what to make, and from what
 *
 * Context: Drops the tree lock if the handler has it. On success, returns with it.
 * Return: the object, which belongs to the call, or an ERR_PTR.
 */
struct ut_object *ut_carve(struct ut_call *call, const struct ut_carving *carving)
{
	struct pmm_request request = { .fit = PMM_FIT_HIGH, .high = PMM_NO_FRAME };
	struct retype r = {
		.source = carving->source,
		.address = carving->address,
		.shape = &carving->shape,
		.count = 1,
		.reusable = true,
	};
	u32 pages = min(carving->shape.size >> PAGE_SHIFT, BIT_ULL(31));
	struct ut_object *obj;
	int ret;

	ut_call_unlock(call);
	if (!carving->shape.size)
		return ERR_PTR(ut_fail_argument(call, "the size is 0"));
	ret = check_shape(call, &r) ?: check_limit(call, &r, carving->limit);
	if (ret)
		return ERR_PTR(ret);

	if (carving->at) {
		ret = aim_at(call, &r, carving->at, carving->limit, &request);
		if (ret)
			return ERR_PTR(ret);
	} else if (carving->natural) {
		request.fit = PMM_FIT_LOW;
		request.align = roundup_pow_of_two(pages);
	} else if (!carving->shape.align && pages >= UT_HUGE_PAGES) {
		request.align = UT_HUGE_PAGES;
	}
	obj = take_and_start(call, &r, &request, carving->limit);
	if (IS_ERR(obj))
		return obj;

	if (r.type->prepare)
		ret = r.type->prepare(call, obj, r.shape);
	ut_call_lock(call);
	if (r.type->init)
		ret = r.type->init(call, obj, r.shape);
	if (!ret) {
		obj->reusable = r.ut || !carving->natural;
		ut_call_own(call, obj);
		return obj;
	}

	abort_carving(call, &r, obj);
	return ERR_PTR(ret);
}
