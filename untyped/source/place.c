// SPDX-License-Identifier: GPL-2.0-only
/*
 * Placing new objects: checking their shape, and taking pages for them.
 */
#include <linux/nospec.h>

#include "untyped/source/freelist.h"
#include "untyped/source/place.h"

static const struct ut_type_ops *find_type(struct ut_core *core, u32 type)
{
	if (type >= UT_NR_TYPES)
		return NULL;
	return core->upcalls->types[array_index_nospec(type, UT_NR_TYPES)];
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

	ret = measure(call, find_type(call->core, cmd->shape.type), &cmd->shape, &extent);
	if (ret)
		return ret;
	cmd->size = extent.size;
	cmd->align = extent.align;
	return 0;
}

static int check_no_map(struct ut_call *call, const struct ut_place_plan *p)
{
	if (p->ut ? !p->ut->no_map || p->ut->device : !call->grant->home->no_map)
		return 0;
	if (p->type && !p->type->has_record)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, p->address,
			       "no-map memory makes only Frames and untypeds; take the %s from another pool",
			       ut_type_name(p->type->id));
	if (p->shape->type == UT_TYPE_FRAME && p->shape->cache == UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, p->address,
			       "no-map memory cannot be cached");
	return 0;
}

/* Checks what is to be made, in the order in which the ABI promises the errors. */
int ut_check_shape(struct ut_call *call, struct ut_place_plan *p)
{
	u64 others;
	int ret;

	p->ut = p->source ? ut_to_untyped(p->source->object) : NULL;
	p->runs = ut_free_runs(call, p->ut);
	p->type = find_type(call->core, p->shape->type);
	p->owner = ut_untyped_owner(call->core, p->ut, PMM_UNTYPED_IDLE);

	ret = check_no_map(call, p);
	if (ret)
		return ret;
	if (ut_from_device(p) && p->type && !p->type->has_record)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, p->address,
			       "device memory makes only Frames and untypeds");
	if (ut_from_device(p) && p->reusable)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, p->address,
			       "only RAM makes reusable objects");
	if (p->type && p->type->suits) {
		ret = p->type->suits(call, ut_from_device(p), p->shape);
		if (ret)
			return ret;
	}

	ret = measure(call, p->type, p->shape, &p->extent);
	if (ret)
		return ret;
	if (p->extent.size < PAGE_SIZE && p->ut && ut_untyped_is_pageless(p->ut))
		return ut_fail_argument(call, "%s memory comes in whole pages",
					ut_from_device(p) ? "device" : "no-map");
	if (p->reusable && p->type->has_record && p->extent.size < PAGE_SIZE)
		return ut_fail_argument(call, "a reusable untyped has at least a page");
	if (!p->count)
		return ut_fail_argument(call, "the count is 0");

	if (p->reusable)
		p->extent.align = max_t(u64, p->extent.align, PAGE_SIZE);
	p->stride = ut_add_or_max(p->extent.size, ut_padding(p->extent.size, p->extent.align));
	if (check_mul_overflow(p->stride, p->count - 1, &others))
		others = U64_MAX;
	p->length = ut_add_or_max(others, p->extent.size);
	if (p->reusable)
		p->length = ut_add_or_max(p->length, ut_padding(p->length, PAGE_SIZE));
	return 0;
}

static __cold int fail_run(struct ut_call *call, const struct ut_place_plan *p, u64 limit)
{
	struct ut_core *core = call->core;
	struct pmm_runs *runs = p->runs;
	u32 high = ut_frame_limit(core, runs, limit);
	u64 longest = ut_bytes(pmm_runs_longest(&core->pmm, runs, high));
	u64 free = ut_bytes(READ_ONCE(runs->free));
	/* Without the tree lock, this is only good for a message. */
	u64 pinned = p->ut ? ut_bytes(data_race(p->ut->pinned)) : 0;
	const char *how = longest < p->length ? "long" : "fits";
	const char *where = limit ? " below the limit" : "";
	int ret;

	if (!p->ut && high == runs->first)
		ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, p->address,
			      "the pool starts at %#llx, and has nothing below %#llx",
			      (u64)pmm_phys(&core->pmm, high), limit);
	else if (pinned)
		ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, p->address,
			      "the untyped has no free run that %s%s: %llu KiB free, %llu KiB pinned or held back ('utctl held-back')",
			      how, where, free / SZ_1K, pinned / SZ_1K);
	else
		ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, p->address,
			      "the %s has no free run that %s%s: %llu KiB are free, and the longest run is %llu KiB",
			      p->ut ? "untyped" : "pool", how, where, free / SZ_1K,
			      longest / SZ_1K);
	ut_fail_detail(call, p->ut ? UT_RESOURCE_RUN : UT_RESOURCE_POOL, p->length, longest);
	return ret;
}

/*
 * Takes a free run for reusable objects. @request has the fit, the lowest frame,
 * and the alignment to try first if that is more than the objects need.
 */
int ut_place_reusable(struct ut_call *call, struct ut_place_plan *p, struct pmm_request *request,
		      u64 limit)
{
	struct ut_core *core = call->core;
	struct pmm_runs *runs = p->runs;
	u32 frame, needed = p->extent.align >> PAGE_SHIFT;

	if (p->length > ut_bytes(runs->frames) || p->extent.align > ut_bytes(BIT(31)) ||
	    ut_would_leak_address(p))
		return fail_run(call, p, limit);

	request->count = p->length >> PAGE_SHIFT;
	request->high = min(request->high, ut_frame_limit(core, runs, limit));
	request->align = max(request->align, needed);
	for (;;) {
		frame = pmm_runs_take(&core->pmm, runs, request, p->owner, 0);
		if (frame != PMM_NO_FRAME)
			break;
		if (request->align == needed)
			return fail_run(call, p, limit);
		request->align = request->fit == PMM_FIT_LOW ? request->align / 2 : needed;
	}
	p->phys = pmm_phys(&core->pmm, frame);
	p->offset = p->ut ? p->phys - p->ut->obj.phys : 0;
	return 0;
}

/* Frees the pages from the address @start up to @end that the untyped itself still owns. */
void ut_unplace(struct ut_core *core, const struct ut_place_plan *p, u64 start, u64 end)
{
	struct pmm *pmm = &core->pmm;
	u32 frame = pmm_phys_to_frame(pmm, PAGE_ALIGN(start)), n;
	u32 stop = frame + (PFN_UP(max(start, end)) - PFN_UP(start));

	for (; frame < stop; frame += n) {
		n = pmm_same_owner(pmm, frame, stop - frame);
		pmm_runs_give(pmm, p->runs, frame, n, pmm_owner_of(pmm_meta(pmm, frame)), 0);
		cond_resched();
	}
}

/* Finds and tags the pages that kernel objects are about to enter. */
void ut_tag_object_pages(struct ut_core *core, struct ut_place_plan *p)
{
	struct ut_untyped *ut = p->ut;
	u32 first, end;

	if (!p->type->has_record)
		p->memory = pmm_virt(&core->pmm, pmm_phys_to_frame(&core->pmm, p->phys)) +
			    offset_in_page(p->phys);
	if (!ut || !ut->frames || ut_owns_pages(p))
		return;

	first = ut->first + (p->offset >> PAGE_SHIFT);
	if (!p->reusable)
		first = max(first, ut_untyped_mark(ut));
	end = ut->first + (PAGE_ALIGN(p->offset + p->length) >> PAGE_SHIFT);
	if (first < end)
		pmm_transfer(&core->pmm, first, end - first, p->owner,
			     ut_untyped_owner(core, ut, PMM_UNTYPED_OBJECTS), 0, PMM_STALE);
}
