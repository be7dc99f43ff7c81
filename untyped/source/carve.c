// SPDX-License-Identifier: GPL-2.0-only
/*
 * Carving one reusable object for the module's own use: a claim, a grant, a buffer or a snapshot.
 */
#include <linux/log2.h>

#include "untyped/source/carve.h"
#include "untyped/source/place.h"

/* The record comes first, so that the pages can go straight to it. */
static struct ut_object *carve_for_record(struct ut_call *call, struct ut_place_plan *p,
					  struct pmm_request *request, u64 limit)
{
	struct ut_core *core = call->core;
	struct ut_object *obj;
	int ret;

	ut_lock(core);
	obj = ut_start_object(call, p, 0);
	ut_unlock(core);
	if (IS_ERR(obj))
		return obj;

	p->owner = ut_object_owner(core, obj);
	ret = ut_place_reusable(call, p, request, limit);
	if (ret) {
		ut_lock(core);
		ut_object_abort(obj);
		ut_unlock(core);
		return ERR_PTR(ret);
	}
	obj->phys = p->phys;
	return obj;
}

static struct ut_object *carve_in_place(struct ut_call *call, struct ut_place_plan *p,
					struct pmm_request *request, u64 limit)
{
	int ret = ut_place_reusable(call, p, request, limit);
	struct ut_object *obj;

	if (ret)
		return ERR_PTR(ret);
	ut_tag_object_pages(call->core, p);
	ut_lock(call->core);
	obj = ut_start_object(call, p, p->phys);
	ut_unlock(call->core);
	return obj;
}

/* Takes a run and starts an object in it, in one hold of the alloc_lock, so no reset frees it. */
static struct ut_object *take_and_start(struct ut_call *call, struct ut_place_plan *p,
					struct pmm_request *request, u64 limit)
{
	struct ut_object *obj;
	int ret;

	ret = p->ut ? ut_call_mutex(call, &p->ut->alloc_lock) : 0;
	if (ret)
		return ERR_PTR(ret);
	obj = p->type->has_record ? carve_for_record(call, p, request, limit) :
				    carve_in_place(call, p, request, limit);
	if (p->ut)
		mutex_unlock(&p->ut->alloc_lock);
	return obj;
}

/* The untyped goes on counting the object as a child until its pages are back. */
static void abort_carving(struct ut_call *call, const struct ut_place_plan *p,
			  struct ut_object *obj)
{
	ut_object_abort(obj);
	if (p->ut)
		p->ut->obj.children++;
	ut_unlock(call->core);
	ut_unplace(call->core, p, p->phys, p->phys + p->length);
	ut_lock(call->core);
	if (p->ut)
		p->ut->obj.children--;
}

/* Leaves @request only the place that starts at the address @at. */
static int aim_at(struct ut_call *call, const struct ut_place_plan *p, u64 at, u64 limit,
		  struct pmm_request *request)
{
	u64 start = pmm_phys(&call->core->pmm, p->runs->first), size = ut_bytes(p->runs->frames);
	int ret = p->source ? ut_check_rights(call, p->address, p->source, UT_RIGHT_PHYS) : 0;
	u64 free;

	if (ret)
		return ret;
	if (ut_padding(at, p->extent.align))
		return ut_fail_argument(call, "address %#llx is not a multiple of %#llx", at,
					p->extent.align);
	if (at - start >= size || p->length > size - (at - start))
		return ut_fail_argument(call,
					"%llu KiB at %#llx are not within the %s, which has %llu KiB at %#llx",
					p->length / SZ_1K, at, p->ut ? "untyped" : "pool",
					size / SZ_1K, p->ut ? p->ut->obj.phys : start);
	if (limit && at + p->length > limit)
		return ut_fail_argument(call, "%llu KiB at %#llx do not end below %#llx",
					p->length / SZ_1K, at, limit);

	request->low = p->runs->first + ((at - start) >> PAGE_SHIFT);
	request->high = request->low + (p->length >> PAGE_SHIFT);
	free = ut_bytes(pmm_runs_from(&call->core->pmm, p->runs, request->low));
	if (free < p->length)
		return ut_fail(call, UT_ERR_BUSY, p->address, "the page at %#llx is in use",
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
	struct ut_place_plan p = {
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
	ret = ut_check_shape(call, &p) ?: ut_check_limit(call, &p, carving->limit);
	if (ret)
		return ERR_PTR(ret);

	if (carving->at) {
		ret = aim_at(call, &p, carving->at, carving->limit, &request);
		if (ret)
			return ERR_PTR(ret);
	} else if (carving->natural) {
		request.fit = PMM_FIT_LOW;
		request.align = roundup_pow_of_two(pages);
		if (carving->packed)
			request.align = min_t(u32, request.align, UT_HUGE_PAGES);
	} else if (!carving->shape.align && pages >= UT_HUGE_PAGES) {
		request.align = UT_HUGE_PAGES;
	}
	obj = take_and_start(call, &p, &request, carving->limit);
	if (IS_ERR(obj))
		return obj;

	if (p.type->prepare)
		ret = p.type->prepare(call, obj, p.shape);
	ut_call_lock(call);
	if (p.type->init)
		ret = p.type->init(call, obj, p.shape);
	if (!ret) {
		obj->reusable = p.ut || !carving->natural;
		ut_call_own(call, obj);
		return obj;
	}

	abort_carving(call, &p, obj);
	return ERR_PTR(ret);
}
