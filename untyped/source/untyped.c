// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of an untyped, and the two ways to get its memory back.
 */
#include <linux/log2.h>

#include "untyped/source/freelist.h"
#include "untyped/source/loan.h"
#include "untyped/source/pinned.h"

static_assert(sizeof(struct ut_untyped) <= UT_RECORD_SIZE);

/* The extent of a shape that gives a power of two or whole pages. */
int ut_measure_pages(struct ut_call *call, const struct ut_shape *shape, u32 min_bits,
		     struct ut_extent *extent)
{
	if (!shape->size) {
		if (shape->align)
			return ut_fail_argument(call, "an alignment needs an exact size");
		extent->size = BIT_ULL(max(shape->size_bits, min_bits));
		extent->align = extent->size;
		return 0;
	}

	if (shape->size_bits)
		return ut_fail_argument(call, "give size_bits or an exact size, not both");
	if (shape->size & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "size %llu is not a multiple of the page size, %lu",
					shape->size, PAGE_SIZE);
	if (shape->align && (shape->align < PAGE_SIZE || hweight64(shape->align) != 1))
		return ut_fail_argument(call,
					"alignment %llu is not a power of two of at least a page",
					shape->align);
	extent->size = shape->size;
	extent->align = shape->align ?: PAGE_SIZE;
	return 0;
}

static int untyped_measure(struct ut_call *call, const struct ut_shape *shape,
			   struct ut_extent *extent)
{
	if (!shape->size && shape->size_bits < UT_MIN_UNTYPED_BITS)
		return ut_fail_argument(call, "an untyped takes at least %d bits, not %u",
					UT_MIN_UNTYPED_BITS, shape->size_bits);
	return ut_measure_pages(call, shape, UT_MIN_UNTYPED_BITS, extent);
}

static void setup(struct ut_core *core, struct ut_untyped *ut, bool device)
{
	INIT_LIST_HEAD(&ut->objects);
	mutex_init(&ut->alloc_lock);
	ut->device = device;
	if (!device) {
		ut->first = pmm_phys_to_frame(&core->pmm, ut->obj.phys);
		ut->frames = ut->obj.size >> PAGE_SHIFT;
	}
	pmm_runs_init(&ut->free, ut->first, ut->frames,
		      ut_untyped_owner(core, ut, PMM_UNTYPED_FREE_LIST));
}

static int untyped_prepare(struct ut_call *call, struct ut_object *obj,
			   const struct ut_shape *shape)
{
	struct ut_untyped *ut = ut_to_untyped(obj), *parent = ut_parent_untyped(obj);
	struct ut_core *core = call->core;

	setup(core, ut, parent && parent->device);
	ut->no_map = ut_is_no_map(obj);
	if (ut->frames)
		pmm_runs_fill(&core->pmm, &ut->free);
	return 0;
}

static void untyped_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	struct ut_untyped *ut = ut_to_untyped(obj);
	u32 available = ut_pages_available(ut);

	info->phys = obj->phys;
	info->children = obj->children;
	if (ut->device)
		info->flags |= UT_INFO_DEVICE;
	if (ut->no_map)
		info->flags |= UT_INFO_NO_MAP;

	info->watermark = READ_ONCE(ut->watermark);
	info->free_list = available - min(available, ut_pages_ahead(ut_payer(ut)->core, ut));
	info->committed = atomic_read(&ut->committed);
	info->pinned = ut->pinned;
}

/* Frees the pages that plain objects left behind. No object or loan may have any. */
static void rewind(struct ut_core *core, struct ut_untyped *ut)
{
	struct pmm *pmm = &core->pmm;
	u32 frame, n;

	for (frame = ut->first; ut_pages_available(ut) < ut->frames; frame += n) {
		n = pmm_runs_from(pmm, &ut->free, frame);
		if (n)
			continue;
		n = pmm_same_owner(pmm, frame, ut->first + ut->frames - frame);
		if (pmm_runs_give(pmm, &ut->free, frame, n, pmm_owner_of(pmm_meta(pmm, frame)), 0))
			break;
		cond_resched();
	}
	WRITE_ONCE(ut->watermark, 0);
}

static void untyped_destroy(struct ut_call *call, struct ut_object *obj)
{
	struct ut_core *core = call->core;
	struct ut_untyped *ut = ut_to_untyped(obj);
	u32 frame, n, end = ut->first + ut->frames;

	mutex_destroy(&ut->alloc_lock);
	for (frame = ut->first; frame < end; frame += n) {
		struct pmm_owner owner = pmm_owner_of(pmm_meta(&core->pmm, frame));

		if (owner.tag == PMM_UNTYPED_RESERVED) {
			n = pmm_same_owner(&core->pmm, frame, end - frame);
			ut_pages_vacate(core, obj, frame, n, owner, 0);
		} else {
			n = 1;
			ut_pins_bequeath(core, ut, frame);
		}
		cond_resched();
	}
}

static void untyped_reclaim(struct ut_core *core, struct ut_object *obj, u64 phys, u64 size)
{
	u32 frame = pmm_phys_to_frame(&core->pmm, phys), count = DIV_ROUND_UP_ULL(size, PAGE_SIZE);
	struct ut_untyped *ut = ut_to_untyped(obj);

	ut_pages_give(core, ut, frame, count, ut_untyped_owner(core, ut, PMM_UNTYPED_OBJECTS));
	pmm_clean_later(&core->pmm, frame, count);
}

const struct ut_type_ops ut_untyped_type = {
	.id = UT_TYPE_UNTYPED,
	.struct_size = sizeof(struct ut_untyped),
	.shape_fields = UT_SHAPE_SIZE | UT_SHAPE_ALIGN,
	.has_record = true,
	.page_kind = PMM_UNTYPED_FREE_LIST,
	.measure = untyped_measure,
	.prepare = untyped_prepare,
	.describe = untyped_describe,
	.destroy = untyped_destroy,
	.reclaim = untyped_reclaim,
};

/**
 * ut_device_untyped_create() - make an untyped of device memory
 * @call: who pays
 * @parent: the object that holds the range
 * @phys: the address
 * @size: whole pages
 *
 * Context: Needs the tree lock.
 * Return: the untyped, which belongs to the call, or an ERR_PTR.
 */
struct ut_untyped *ut_device_untyped_create(struct ut_call *call, struct ut_object *parent,
					    u64 phys, u64 size)
{
	struct ut_untyped *ut = ut_object_alloc(call, call->grant, &ut_untyped_type, parent);

	if (IS_ERR(ut))
		return ut;

	ut->obj.phys = phys;
	ut->obj.size = size;
	setup(call->core, ut, true);
	ut_call_own(call, &ut->obj);
	return ut;
}

int ut_op_room(struct ut_call *call, struct ut_cmd_room *cmd)
{
	const struct pmm_runs *runs = &call->core->pmm.runs;

	if (cmd->untyped != UT_NO_CAP) {
		struct ut_cap *cap = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, 0);

		if (IS_ERR(cap))
			return PTR_ERR(cap);
		runs = &ut_to_untyped(cap->object)->free;
	}
	cmd->longest = ut_bytes(pmm_runs_longest(&call->core->pmm, runs, PMM_NO_FRAME));
	cmd->free = max(ut_bytes(READ_ONCE(runs->free)), cmd->longest);
	return 0;
}

static int fail_children(struct ut_call *call, u64 address, struct ut_untyped *ut)
{
	struct ut_object *first = list_first_entry_or_null(&ut->objects, struct ut_object, sibling);

	/* A dying child leaves the list before its pages are back. */
	if (!first)
		return ut_fail(call, UT_ERR_HAS_CHILDREN, address,
			       "an object in it is still dying");
	return ut_fail(call, UT_ERR_HAS_CHILDREN, address,
		       "live objects in it: %u; the first is the %s at offset %#llx",
		       ut->obj.children, ut_type_name(first->type->id), first->phys - ut->obj.phys);
}

/* With the alloc_lock, the three counts can only fall. */
static int check_unused(struct ut_call *call, u64 address, struct ut_untyped *ut)
{
	u32 committed = atomic_read_acquire(&ut->committed), blocking = ut->obj.children;
	int ret;

	if (blocking) {
		ret = fail_children(call, address, ut);
	} else if (committed) {
		blocking = committed;
		ret = ut_fail(call, UT_ERR_BUSY, address, "pages still committed from it: %u",
			      committed);
	} else {
		/* Strangers' pins share the queue. If they are many, leave it to the host. */
		if (ut->pinned && call->core->pins.count - ut->pinned <= UT_BATCH_PAGES)
			ut_pins_poll(call->core);
		blocking = ut->pinned;
		if (!blocking)
			return 0;
		ret = ut_fail(call, UT_ERR_BUSY, address,
			      "pages still pinned by I/O or by a dma-buf's importer, or held back for a device ('utctl held-back'): %u",
			      blocking);
	}
	ut_fail_detail(call, UT_RESOURCE_NONE, blocking, 0);
	return ret;
}

int ut_op_reset(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->cap, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	struct ut_untyped *ut;
	int ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ut = ut_to_untyped(cap->object);
	ret = ut_call_mutex(call, &ut->alloc_lock);
	if (ret)
		return ret;

	ut_lock(call->core);
	ret = check_unused(call, cmd->cap, ut);
	ut_unlock(call->core);
	if (!ret)
		rewind(call->core, ut);
	mutex_unlock(&ut->alloc_lock);
	return ret;
}

static int check_underived(struct ut_call *call, u64 address, struct ut_cap *cap)
{
	struct ut_cap *below;
	struct ut_walk walk;
	int ret = 0;

	ut_walk_start(call->core, &walk, cap);
	while (!ret && (below = ut_walk_next(call->core, &walk)))
		if (ut_cap_type(below) != UT_TYPE_LOAN)
			ret = ut_fail(call, UT_ERR_HAS_DERIVED_CAPS, address,
				      "a capability (%s) was derived from it; revoke it first",
				      ut_type_name(ut_cap_type(below)));
	ut_walk_end(call->core, &walk);
	return ret;
}

int ut_op_untype(struct ut_call *call, struct ut_cmd_untype *cmd)
{
	struct ut_cap *source, *cap;
	int ret;

	source = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	if (IS_ERR(source))
		return PTR_ERR(source);
	cap = ut_find_removable(call, cmd->cap, UT_TYPE_ANY, 0);
	if (IS_ERR(cap))
		return PTR_ERR(cap);

	if (cap->object->parent != source->object)
		return ut_fail(call, UT_ERR_NOT_A_CHILD, cmd->cap,
			       "the object was not retyped from that untyped");
	ret = check_underived(call, cmd->cap, cap);
	if (ret)
		return ret;

	if (cap->object->refs != 1 + (ut_cap_type(cap) == UT_TYPE_UNTYPED && ut_loan_is_idle(cap)))
		return ut_fail(call, UT_ERR_OBJECT_IN_USE, cmd->cap,
			       "another capability, an object or committed pages still need it");
	/* An untyped's ties are its loans, which hold references too. */
	if (ut_cap_type(cap) != UT_TYPE_UNTYPED && !hlist_empty(&cap->ties))
		return ut_fail(call, UT_ERR_OBJECT_IN_USE, cmd->cap, "the object is still mapped");

	ut_call_aim(call, cap, UT_AIM_DELETE);
	return 0;
}
