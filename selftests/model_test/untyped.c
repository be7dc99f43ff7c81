// SPDX-License-Identifier: GPL-2.0-only
/* The model of retype, untype and reset. */
#include <sys/param.h>

#include "model.h"

#define MIN_UNTYPED_BITS	4
#define MIN_CNODE_BITS		4
#define MAX_CNODE_BITS		16

struct extent {
	__u64 size, align;
};

/* The ABI leaves the sizes of kernel objects to UT_IOC_MEASURE. */
static struct extent fixed_extents[UT_TYPE_IO_PORT + 1], cnode_extents[MAX_CNODE_BITS + 1];

static struct extent ask_extent(int monitor, __u32 type, __u32 size_bits)
{
	struct ut_cmd_measure cmd = { .shape = { .type = type, .size_bits = size_bits } };

	CALL(monitor, UT_IOC_MEASURE, &cmd);
	return (struct extent){ cmd.size, cmd.align };
}

void untyped_start(int monitor)
{
	for (__u32 type = UT_TYPE_MO; type <= UT_TYPE_IO_PORT; type++)
		fixed_extents[type] = ask_extent(monitor, type, 0);
	for (__u32 bits = MIN_CNODE_BITS; bits <= MAX_CNODE_BITS; bits++)
		cnode_extents[bits] = ask_extent(monitor, UT_TYPE_CNODE, bits);
}

static bool is_sized(__u32 type)
{
	return type == UT_TYPE_UNTYPED || type == UT_TYPE_FRAME || type == UT_TYPE_MO;
}

static __u64 size_of(const struct ut_shape *shape)
{
	__u64 size = shape->size ?: 1ULL << shape->size_bits;

	return shape->type == UT_TYPE_UNTYPED ? size : MAX(size, PAGE);
}

static __u32 cnode_bits(const struct ut_shape *shape)
{
	return shape->size_bits ?: UT_ROOT_CNODE_BITS;
}

static bool is_valid(const struct ut_shape *shape)
{
	__u32 type = shape->type;

	if (type < UT_TYPE_UNTYPED || type > UT_TYPE_IO_PORT || shape->size_bits >= 64)
		return false;
	if (shape->size && (!is_sized(type) || shape->size_bits || shape->size % PAGE))
		return false;
	if (shape->align && (!shape->size || type == UT_TYPE_MO || shape->align < PAGE ||
			     !powerof2(shape->align)))
		return false;
	if (shape->cache && (type != UT_TYPE_FRAME || shape->cache > UT_CACHE_WRITE_COMBINED))
		return false;

	if (type == UT_TYPE_UNTYPED)
		return shape->size || shape->size_bits >= MIN_UNTYPED_BITS;
	if (type == UT_TYPE_CNODE)
		return cnode_bits(shape) >= MIN_CNODE_BITS && cnode_bits(shape) <= MAX_CNODE_BITS;
	return type != UT_TYPE_MO || size_of(shape) / PAGE <= MAX_PAGES;
}

static struct extent extent_of(const struct ut_shape *shape)
{
	if (shape->type == UT_TYPE_CNODE)
		return cnode_extents[cnode_bits(shape)];
	if (shape->type != UT_TYPE_UNTYPED && shape->type != UT_TYPE_FRAME)
		return fixed_extents[shape->type];
	return (struct extent){ size_of(shape), shape->size ? shape->align ?: PAGE : size_of(shape) };
}

static struct object *make(struct object *untyped, const struct ut_shape *shape, __u64 offset)
{
	struct object *object = new_object(shape->type, untyped);

	object->phys = untyped->phys + offset;
	object->size = extent_of(shape).size;
	object->cache = shape->cache ?: UT_CACHE_CACHED;
	if (shape->type == UT_TYPE_UNTYPED)
		start_era(object);
	if (shape->type == UT_TYPE_CNODE)
		object->slots = 1 << cnode_bits(shape);
	if (shape->type == UT_TYPE_FRAME || shape->type == UT_TYPE_MO)
		object->length = size_of(shape) / PAGE;
	for (__u64 i = 0; shape->type == UT_TYPE_FRAME && i < object->length; i++)
		put_page(object, i, new_page(NULL, object->phys + i * PAGE));
	return object;
}

/*
 * Adds the first of retype's errors, in the promised order, to those that the call
 * has already. If there are none, makes the objects and returns the last one's
 * capability.
 */
struct cap *retype(struct call *call, struct ut_cmd_retype *cmd, struct cap *source)
{
	struct object *untyped = source->object;
	bool placed = cmd->hdr.flags & UT_RETYPE_AT;
	int earlier = call->nr_refusals;
	__uint128_t offset, stride, end;	/* so that nothing overflows */
	struct cap *cap = NULL;
	struct extent extent;
	struct slot slot;

	require(call, is_valid(&cmd->shape) && cmd->count);
	if (call->nr_refusals > earlier)
		return NULL;

	extent = extent_of(&cmd->shape);
	offset = placed ? cmd->offset : untyped->watermark;
	require(call, placed ? offset >= untyped->watermark : !cmd->offset);
	if (extent.align > untyped->size && !(source->rights & UT_RIGHT_PHYS))
		offset += extent.align - MIN(extent.align, extent.size);
	else if (placed)
		require(call, (untyped->phys + offset) % extent.align == 0);
	else
		offset = roundup(untyped->phys + offset, extent.align) - untyped->phys;
	if (call->nr_refusals > earlier)
		return NULL;

	slot = find_empty(call, cmd->dest, cmd->count);
	if (call->nr_refusals > earlier)
		return NULL;

	stride = roundup((__uint128_t)extent.size, extent.align);
	end = offset + stride * (cmd->count - 1) + extent.size;
	if (end > untyped->size)
		refuse_figures(call, UT_ERR_NOT_ENOUGH_MEMORY, cmd->untyped,
			       end >= UINT64_MAX ? UINT64_MAX : end - untyped->watermark,
			       untyped->size - untyped->watermark);
	if (call->nr_refusals)
		return NULL;

	for (__u64 i = 0; i < cmd->count; i++, slot.index++) {
		cap = new_cap(source, make(untyped, &cmd->shape, offset + i * stride),
			      source->rights, call->self->payer);
		cap->slot = slot;
	}
	untyped->watermark = end;
	cmd->offset = offset;
	cmd->stride = stride;
	cmd->phys = source->rights & UT_RIGHT_PHYS ? untyped->phys + offset : 0;
	return cap;
}

void model_retype(struct call *call)
{
	struct ut_cmd_retype *cmd = &call->arg.retype;
	struct cap *source = find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);

	if (!call->nr_refusals)
		retype(call, cmd, source);
}

/* A loan that nothing needs is no reason to refuse: it goes with the capability. */
static __u64 count_idle_loans(const struct cap *cap)
{
	const struct object *loan = find_loan(cap);

	return loan && !loan_is_wanted(loan);
}

static bool has_derived_caps(const struct cap *cap)
{
	for_each(other, caps) {
		if (other->object->type != UT_TYPE_LOAN && descends_from(other, cap))
			return true;
	}
	return false;
}

void model_untype(struct call *call)
{
	const struct ut_cmd_untype *cmd = &call->arg.untype;
	struct cap *source = find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	struct cap *cap = find_removable(call, cmd->cap, ANY_TYPE, 0);

	if (call->nr_refusals)
		return;
	if (cap->object->parent != source->object)
		refuse(call, UT_ERR_NOT_A_CHILD, cmd->cap);
	else if (has_derived_caps(cap))
		refuse(call, UT_ERR_HAS_DERIVED_CAPS, cmd->cap);
	else if (count_references(cap->object) > 1 + count_idle_loans(cap) ||
		 (cap->object->length && count_regions(cap->object)))
		refuse(call, UT_ERR_OBJECT_IN_USE, cmd->cap);
	else
		delete_cap(cap);
}

__u64 count_children(const struct object *untyped)
{
	__u64 count = 0;

	for_each(object, objects)
		count += object->parent == untyped;
	return count;
}

__u64 count_committed(const struct object *untyped)
{
	__u64 count = 0;

	for_each(loan, objects)
		count += loan->memory == untyped ? loan->lent : 0;
	return count;
}

void model_reset(struct call *call)
{
	__u64 address = call->arg.cap.cap;
	struct cap *cap = find_cap(call, address, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);

	if (call->nr_refusals)
		return;
	if (count_children(cap->object))
		refuse_figures(call, UT_ERR_HAS_CHILDREN, address, count_children(cap->object), 0);
	else if (count_committed(cap->object))
		refuse_figures(call, UT_ERR_BUSY, address, count_committed(cap->object), 0);
	else
		start_era(cap->object);
}
