// SPDX-License-Identifier: GPL-2.0-only
/*
 * The retype call: a row of objects from an untyped, with a capability each, or none at all.
 */
#include "untyped/source/freelist.h"
#include "untyped/source/place.h"
#include "untyped/source/retype.h"

static int check_offset(struct ut_call *call, const struct ut_cmd_retype *cmd,
			struct ut_place_plan *p)
{
	bool placed = cmd->hdr.flags & UT_RETYPE_AT;
	struct ut_untyped *ut = p->ut;
	u64 start = placed ? cmd->offset : ut->watermark;
	u64 gap = ut_padding(ut->obj.phys + start, p->extent.align);

	if (!placed && cmd->offset)
		return ut_fail_argument(call, "an offset needs UT_RETYPE_AT");
	if (start < ut->watermark && !p->reusable)
		return ut_fail_argument(call, "offset %#llx is below the watermark, %#llx",
					start, ut->watermark);

	/* The true gap would give the address away, so use one that is too large anywhere. */
	if (ut_would_leak_address(p))
		gap = p->extent.align - min(p->extent.align, p->extent.size);
	else if (placed && gap)
		return ut_fail_argument(call, "offset %#llx is not at an address aligned to %#llx",
					start, p->extent.align);
	p->offset = ut_add_or_max(start, gap);
	return 0;
}

/* Takes the pages that a plain retype enters, padding included. */
static int place_plain(struct ut_call *call, struct ut_place_plan *p)
{
	u64 end = ut_add_or_max(p->offset, p->length), ceiling = p->ut->obj.size;
	struct ut_untyped *ut = p->ut;
	u32 mark = ut_untyped_mark(ut);
	int ret;

	p->phys = ut->obj.phys + p->offset;
	if (ut->frames && end <= ceiling && PAGE_ALIGN(end) > PAGE_ALIGN(ut->watermark)) {
		u32 count = ut->first + (PAGE_ALIGN(end) >> PAGE_SHIFT) - mark;

		if (ut_pages_take_at(call->core, ut, mark, count, p->owner, 0) == mark)
			return 0;
	} else if (end <= ceiling) {
		return 0;
	}

	if (ut->frames)
		ceiling = ut_bytes(mark + ut_pages_ahead(call->core, ut) - ut->first);
	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, p->address,
		      "too little is left above the untyped's watermark");
	ut_fail_detail(call, UT_RESOURCE_UNTYPED, end == U64_MAX ? U64_MAX : end - ut->watermark,
		       ceiling - ut->watermark);
	return ret;
}

static int place(struct ut_call *call, const struct ut_cmd_retype *cmd, struct ut_place_plan *p)
{
	struct pmm_request request = { .fit = PMM_FIT_HIGH, .high = PMM_NO_FRAME };

	if (!p->reusable)
		return place_plain(call, p);

	if (cmd->hdr.flags & UT_RETYPE_AT) {
		u64 end = min(ut_add_or_max(p->offset, p->length), p->ut->obj.size);

		request.low = p->ut->first + (min(p->offset, end) >> PAGE_SHIFT);
		request.high = p->ut->first + (end >> PAGE_SHIFT);
	}
	return ut_place_reusable(call, p, &request, cmd->limit);
}

/* Has the object's type set it up. Needs the tree lock, and may drop it. */
static int finish_object(struct ut_call *call, const struct ut_place_plan *p, struct ut_object *obj)
{
	struct pmm *pmm = &call->core->pmm;
	int ret;

	if (!p->type->prepare)
		return p->type->init ? p->type->init(call, obj, p->shape) : 0;

	ut_unlock(call->core);
	if (ut_owns_pages(p))
		pmm_transfer(pmm, pmm_phys_to_frame(pmm, obj->phys), obj->size >> PAGE_SHIFT,
			     p->owner, ut_object_owner(call->core, obj), 0, 0);
	ret = p->type->prepare(call, obj, p->shape);
	cond_resched();
	ut_lock(call->core);
	return ret;
}

/* Makes object @i and its capability. On failure, the object's pages are still the call's. */
static int make_one(struct ut_call *call, const struct ut_place_plan *p, u32 i, u32 *entry)
{
	struct ut_object *obj = ut_start_object(call, p, p->phys + i * p->stride);
	struct ut_cap *cap;
	int ret;

	if (IS_ERR(obj))
		return PTR_ERR(obj);
	ret = finish_object(call, p, obj);
	if (ret) {
		ut_object_abort(obj);
		return ret;
	}

	cap = ut_cap_adopt(call, call->grant, p->source, obj, p->source->rights);
	if (IS_ERR(cap)) {
		ut_object_put(call, obj);
		return PTR_ERR(cap);
	}
	obj->reusable = p->reusable;
	ut_cap_install(call->core, cap, entry);
	return 0;
}

/* Frees the pages that alignment leaves after the reusable object @i. */
static void give_gap_back(struct ut_call *call, const struct ut_place_plan *p, u32 i)
{
	u64 phys = p->phys + i * p->stride;

	if (i + 1 == p->count || p->stride == PAGE_ALIGN(p->extent.size))
		return;
	ut_unlock(call->core);
	ut_unplace(call->core, p, phys + p->extent.size, phys + p->stride);
	ut_lock(call->core);
}

/*
 * Destroys the first @made objects, and frees what was taken for all of them. Returns false
 * if that has to wait, since a revoke or the end of a grant is destroying one of them.
 */
static bool undo(struct ut_call *call, const struct ut_place_plan *p, u32 *dest, u32 made,
		 u64 serial)
{
	struct ut_core *core = call->core;
	struct ut_untyped *ut = p->ut;
	u64 start = ut->obj.phys + ut->watermark;
	u32 i, slot;

	/* Other calls cannot find the capabilities by their slots, and so do not stay on them. */
	for (i = made; i--;) {
		slot = dest[i] & ~UT_ENTRY_RESERVED;
		if (slot)
			ut_cap_delete_now(call, ut_cap_at(core, slot));
		ut_relax_step(core, i);
	}

	if (p->reusable)
		start = p->phys + made * p->stride;
	else if (!list_empty(&ut->objects) &&
		 list_last_entry(&ut->objects, struct ut_object, sibling)->serial > serial)
		return false;

	ut_call_unlock(call);
	if (ut->frames)
		ut_unplace(core, p, start, p->phys + p->length);
	return true;
}

/* Needs the alloc_lock, and takes the tree lock. */
static int make_all(struct ut_call *call, const struct ut_place_plan *p, u32 *dest)
{
	int ret = 0;
	u64 serial;
	u32 i;

	ut_call_lock(call);
	serial = call->core->generation;
	for (i = 0; i < p->count; i++) {
		ret = p->type->prepare ? ut_call_check(call) : 0;
		ret = ret ?: make_one(call, p, i, &dest[i]);
		if (ret)
			break;
		if (p->reusable)
			give_gap_back(call, p, i);
		ut_relax_step(call->core, i);
	}
	if (ret && undo(call, p, dest, i, serial))
		return ret;

	if (!p->reusable)
		WRITE_ONCE(p->ut->watermark, p->offset + p->length);
	return ret;
}

/* Needs the alloc_lock, and may return with the tree lock. */
static int retype_locked(struct ut_call *call, const struct ut_cmd_retype *cmd,
			 struct ut_place_plan *p)
{
	u32 *dest;
	int ret;

	ret = check_offset(call, cmd, p) ?: ut_check_limit(call, p, cmd->limit);
	if (ret)
		return ret;
	ut_call_lock(call);
	dest = ut_reserve_slots(call, cmd->dest, cmd->count);
	ut_call_unlock(call);
	if (IS_ERR(dest))
		return PTR_ERR(dest);
	ret = place(call, cmd, p);
	if (ret)
		return ret;

	ut_tag_object_pages(call->core, p);
	return make_all(call, p, dest);
}

int ut_op_retype(struct ut_call *call, struct ut_cmd_retype *cmd)
{
	struct ut_place_plan p = {
		.source = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE),
		.address = cmd->untyped,
		.shape = &cmd->shape,
		.count = cmd->count,
		.reusable = cmd->hdr.flags & UT_RETYPE_REUSABLE,
	};
	int ret;

	if (IS_ERR(p.source))
		return PTR_ERR(p.source);
	ut_call_unlock(call);
	ret = ut_check_shape(call, &p) ?: ut_call_mutex(call, &p.ut->alloc_lock);
	if (ret)
		return ret;
	ret = retype_locked(call, cmd, &p);
	ut_call_unlock(call);
	mutex_unlock(&p.ut->alloc_lock);
	if (ret)
		return ret;

	cmd->offset = p.offset;
	cmd->stride = p.stride;
	cmd->phys = ut_sees_addresses(&p) ? p.phys : 0;
	return 0;
}
