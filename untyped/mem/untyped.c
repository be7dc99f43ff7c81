// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of an untyped, and the two ways to get its memory back.
 */
#include <linux/log2.h>

#include "untyped/mem/freelist.h"
#include "untyped/mem/loan.h"
#include "untyped/mem/pin.h"

static_assert(sizeof(struct ut_untyped) <= UT_DESCRIPTOR_SIZE);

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

/* Gives @ut its range. If that is RAM, the caller makes the frames its own. */
void ut_untyped_place(struct ut_pool *pool, struct ut_untyped *ut, u64 phys, u64 size)
{
	ut->obj.phys = phys;
	ut->obj.size = size;
	if (!ut->device) {
		ut->first = pmm_phys_to_frame(&pool->pmm, phys);
		ut->frames = size >> PAGE_SHIFT;
	}
}

static void setup(struct ut_pool *pool, struct ut_untyped *ut, bool device)
{
	INIT_LIST_HEAD(&ut->objects);
	mutex_init(&ut->alloc_lock);
	ut_freelist_clear(ut);
	ut->device = device;
	ut_untyped_place(pool, ut, ut->obj.phys, ut->obj.size);
}

static int untyped_init(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	struct ut_untyped *ut = ut_to_untyped(obj), *parent = ut_to_untyped(obj->parent);
	struct ut_pool *pool = call->pool;

	setup(pool, ut, parent->device);
	if (ut->frames)
		pmm_transfer(&pool->pmm, ut->first, ut->frames,
			     ut_untyped_owner(pool, parent, PMM_UNTYPED_IDLE),
			     ut_untyped_owner(pool, ut, PMM_UNTYPED_IDLE), 0, 0);
	return 0;
}

static void untyped_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	struct ut_untyped *ut = ut_to_untyped(obj);

	info->phys = obj->phys;
	info->children = obj->children;
	if (ut->device)
		info->flags |= UT_INFO_DEVICE;

	mutex_lock(&ut->alloc_lock);
	info->watermark = ut->watermark;
	info->free_list = ut->free_pages;
	info->committed = ut->committed;
	info->pinned = ut->pinned;
	mutex_unlock(&ut->alloc_lock);
}

/* Nothing may be left in it, so each frame is its own already, as one kind or another. */
static void rewind(struct ut_pool *pool, struct ut_untyped *ut)
{
	u32 done, touched = ut_untyped_touched(ut);

	/* In steps, most of which then hold frames of only one kind, which is quicker. */
	for (done = 0; done < touched; done += UT_HUGE_PAGES) {
		pmm_set_owner(&pool->pmm, ut->first + done, min(touched - done, UT_HUGE_PAGES),
			      ut_untyped_owner(pool, ut, PMM_UNTYPED_IDLE), 0, 0);
		cond_resched();
	}
	ut_freelist_clear(ut);
	ut->watermark = 0;
}

/* Returns frames that are idle in @ut to where it came from. */
static void give_up_frames(struct ut_pool *pool, struct ut_untyped *ut, u32 frame, u32 count)
{
	struct pmm_owner own = ut_untyped_owner(pool, ut, PMM_UNTYPED_IDLE);
	struct ut_object *parent = ut->obj.parent;

	if (parent)
		pmm_transfer(&pool->pmm, frame, count, own,
			     ut_untyped_owner(pool, ut_to_untyped(parent), PMM_UNTYPED_IDLE), 0, 0);
	else
		pmm_free(&pool->pmm, frame, count, own);
}

/* The slow way, for an untyped with detained frames among its own. */
static void give_up_around_pins(struct ut_pool *pool, struct ut_untyped *ut)
{
	u32 frame;

	for (frame = ut->first; frame < ut->first + ut->frames; frame++) {
		if (pmm_meta(&pool->pmm, frame)->flags & PMM_PINNED) {
			ut_pins_bequeath(pool, ut, frame);
		} else {
			pmm_set_owner(&pool->pmm, frame, 1,
				      ut_untyped_owner(pool, ut, PMM_UNTYPED_IDLE), 0, 0);
			give_up_frames(pool, ut, frame, 1);
		}
		cond_resched();
	}
}

static void untyped_destroy(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_untyped *ut = ut_to_untyped(obj);

	mutex_destroy(&ut->alloc_lock);
	if (ut->pinned) {
		give_up_around_pins(pool, ut);
	} else if (ut->frames) {
		rewind(pool, ut);
		give_up_frames(pool, ut, ut->first, ut->frames);
	}
}

const struct ut_type_ops ut_untyped_type = {
	.id = UT_TYPE_UNTYPED,
	.struct_size = sizeof(struct ut_untyped),
	.shape_fields = UT_SHAPE_SIZE | UT_SHAPE_ALIGN,
	.described = true,
	.measure = untyped_measure,
	.init = untyped_init,
	.describe = untyped_describe,
	.destroy = untyped_destroy,
};

/**
 * ut_untyped_create_root() - make an untyped that was not retyped from another
 * @call: who pays
 * @parent: for device memory, the object that holds the range. NULL for RAM.
 * @phys: the address. RAM has none yet: see ut_untyped_place().
 * @size: whole pages; 0 for RAM
 * @device: whether it is device memory
 *
 * Return: the untyped, with one reference, or an ERR_PTR.
 */
struct ut_untyped *ut_untyped_create_root(struct ut_call *call, struct ut_object *parent,
					  u64 phys, u64 size, bool device)
{
	struct ut_untyped *ut = ut_object_alloc(call, call->account, &ut_untyped_type, parent);

	if (IS_ERR(ut))
		return ut;

	ut->obj.phys = phys;
	ut->obj.size = size;
	setup(call->pool, ut, device);
	return ut;
}

int ut_op_reset(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->cap, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	struct ut_untyped *ut;
	int ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	ut = ut_to_untyped(cap->object);
	if (ut->obj.children) {
		struct ut_object *first = list_first_entry(&ut->objects, struct ut_object, sibling);

		ret = ut_fail(call, UT_ERR_HAS_CHILDREN, cmd->cap,
			      "live objects in it: %u; the first is the %s at offset %#llx",
			      ut->obj.children, ut_type_name(first->type->id),
			      first->phys - ut->obj.phys);
		ut_fail_detail(call, UT_RESOURCE_NONE, ut->obj.children, 0);
		return ret;
	}
	if (ut->committed) {
		ret = ut_fail(call, UT_ERR_BUSY, cmd->cap, "pages still committed from it: %u",
			      ut->committed);
		ut_fail_detail(call, UT_RESOURCE_NONE, ut->committed, 0);
		return ret;
	}
	if (ut->pinned)
		ut_pins_poll(call->pool);
	if (ut->pinned) {
		ret = ut_fail(call, UT_ERR_BUSY, cmd->cap,
			      "pages still pinned by I/O or by a dma-buf's importer: %u",
			      ut->pinned);
		ut_fail_detail(call, UT_RESOURCE_NONE, ut->pinned, 0);
		return ret;
	}

	rewind(call->pool, ut);
	return 0;
}

int ut_op_untype(struct ut_call *call, struct ut_cmd_untype *cmd)
{
	struct ut_cap *source, *cap, *below;
	u32 depth;

	source = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	if (IS_ERR(source))
		return PTR_ERR(source);
	cap = ut_find_removable(call, cmd->cap, UT_TYPE_ANY, 0);
	if (IS_ERR(cap))
		return PTR_ERR(cap);

	if (cap->object->parent != source->object)
		return ut_fail(call, UT_ERR_NOT_A_CHILD, cmd->cap,
			       "the object was not retyped from that untyped");

	ut_for_each_descendant(call->pool, cap, below, depth)
		if (ut_cap_type(below) != UT_TYPE_LOAN)
			return ut_fail(call, UT_ERR_HAS_DERIVED_CAPS, cmd->cap,
				       "a capability (%s) was derived from it; revoke it first",
				       ut_type_name(ut_cap_type(below)));

	if (cap->object->refs != 1 + ut_loan_is_idle(cap))
		return ut_fail(call, UT_ERR_OBJECT_IN_USE, cmd->cap,
			       "another capability, an object or committed pages still need it");
	/* An untyped's ties are its loans, which hold references too. */
	if (ut_cap_type(cap) != UT_TYPE_UNTYPED && !hlist_empty(&cap->ties))
		return ut_fail(call, UT_ERR_OBJECT_IN_USE, cmd->cap, "the object is still mapped");

	ut_cap_delete(call->pool, cap);
	return 0;
}
