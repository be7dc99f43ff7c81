// SPDX-License-Identifier: GPL-2.0-only
/* The model of retype, buffers, untype and reset. */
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

static struct object *make(struct object *untyped, const struct ut_shape *shape, __u64 phys,
			   bool reusable)
{
	struct object *object = new_object(shape->type, untyped);

	object->phys = phys;
	object->size = extent_of(shape).size;
	object->reusable = reusable;
	if (reusable && untyped)
		take_frames(untyped, phys, roundup(object->size, PAGE));
	object->cache = shape->cache ?: UT_CACHE_CACHED;
	if (shape->type == UT_TYPE_UNTYPED)
		empty_untyped(object);
	if (shape->type == UT_TYPE_CNODE)
		object->slots = 1 << cnode_bits(shape);
	if (shape->type == UT_TYPE_FRAME || shape->type == UT_TYPE_MO)
		object->length = size_of(shape) / PAGE;
	for (__u64 i = 0; shape->type == UT_TYPE_FRAME && i < object->length; i++)
		put_page(object, i, new_page(NULL, object->phys + i * PAGE));
	return object;
}

/* Returns where the first object is asked for, or for plain objects where it goes. */
static __u64 check_offset(struct call *call, const struct ut_cmd_retype *cmd,
			  const struct cap *source, struct extent extent)
{
	const struct object *untyped = source->object;
	bool placed = cmd->hdr.flags & UT_RETYPE_AT;
	__u64 offset = placed ? cmd->offset : untyped->watermark;

	require(call, placed ? offset >= untyped->watermark || cmd->hdr.flags & UT_RETYPE_REUSABLE :
			       !cmd->offset);
	if (extent.align > untyped->size && !(source->rights & UT_RIGHT_PHYS))
		return capped_sum(offset, extent.align - MIN(extent.align, extent.size));
	if (placed)
		require(call, (untyped->phys + offset) % extent.align == 0);
	return capped_sum(offset, -(untyped->phys + offset) % extent.align);
}

static void place_plain(struct call *call, __u64 address, struct object *untyped, __u64 end)
{
	__u64 entered = roundup(untyped->watermark, PAGE), ceiling = plain_ceiling(untyped);

	if (end > ceiling)
		refuse_figures(call, UT_ERR_NOT_ENOUGH_MEMORY, address,
			       end == UINT64_MAX ? UINT64_MAX : end - untyped->watermark,
			       ceiling - untyped->watermark);
	if (call->nr_refusals)
		return;
	if (untyped->size >= PAGE)
		take_frames(untyped, untyped->phys + entered, roundup(end, PAGE) - entered);
	untyped->watermark = end;
}

/*
 * Adds the first of retype's errors, in the promised order, to those that the call
 * has already. If there are none, makes the objects and returns the last one's
 * capability. The module has put reusable objects at the address @shown.
 */
struct cap *retype(struct call *call, struct ut_cmd_retype *cmd, struct cap *source, __u64 shown)
{
	bool reusable = cmd->hdr.flags & UT_RETYPE_REUSABLE;
	__u64 offset, stride, length;
	struct object *untyped = source->object;
	int earlier = call->nr_refusals;
	struct cap *cap = NULL;
	struct extent extent;
	struct slot slot;

	require(call, is_valid(&cmd->shape) && cmd->count);
	if (call->nr_refusals > earlier)
		return NULL;

	extent = extent_of(&cmd->shape);
	if (reusable) {
		require(call, cmd->shape.type != UT_TYPE_UNTYPED || extent.size >= PAGE);
		extent.align = MAX(extent.align, PAGE);
	}
	offset = check_offset(call, cmd, source, extent);
	require(call, reusable || !cmd->limit);
	if (call->nr_refusals == earlier && cmd->limit)
		need_rights(call, cmd->untyped, source, UT_RIGHT_PHYS);
	if (call->nr_refusals > earlier)
		return NULL;

	slot = find_empty(call, cmd->dest, cmd->count);
	if (call->nr_refusals > earlier)
		return NULL;

	stride = capped_roundup(extent.size, extent.align);
	length = capped_sum(capped_product(stride, cmd->count - 1), extent.size);
	if (reusable)
		offset = place_run(call, cmd->untyped, source, (struct wish){
			.length = capped_roundup(length, PAGE),
			.align = extent.align,
			.at = cmd->hdr.flags & UT_RETYPE_AT ? capped_sum(untyped->phys, offset) : 0,
			.limit = cmd->limit,
		}, shown) - untyped->phys;
	else
		place_plain(call, cmd->untyped, untyped, capped_sum(offset, length));
	if (call->nr_refusals)
		return NULL;

	for (__u64 i = 0; i < cmd->count; i++, slot.index++) {
		__u64 phys = untyped->phys + offset + i * stride;

		cap = new_cap(source, make(untyped, &cmd->shape, phys, reusable), source->rights,
			      call->self->payer);
		cap->slot = slot;
	}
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
		retype(call, cmd, source, source->object->phys + call->got.retype.offset);
}

/* The pool always has room, since the generator asks it for little. */
static struct object *carve_from_pool(__u32 pool, const struct ut_shape *shape, __u64 phys)
{
	if (phys % extent_of(shape).align || !is_in_pool(pool, phys, shape->size)) {
		disagree("a buffer is at %#llx, which is unaligned or outside its pool", phys);
		return NULL;
	}
	for_each(other, objects) {
		if (other->phys && other->phys < phys + shape->size && phys < other->phys + other->size)
			disagree("the buffer at %#llx overlaps a live object", phys);
	}
	return make(NULL, shape, phys, true);
}

static void check_address(struct call *call, __u64 address, const struct object *untyped,
			  const struct wish *wish)
{
	require(call, wish->at % wish->align == 0 && wish->at >= untyped->phys &&
		      wish->at - untyped->phys < untyped->size &&
		      wish->at + wish->length <= untyped->phys + untyped->size / PAGE * PAGE &&
		      (!wish->limit || wish->at + wish->length <= wish->limit));
	if (!call->nr_refusals && !find_run(untyped, wish))
		refuse(call, UT_ERR_BUSY, address);
}

/*
 * Makes the reusable Frame of a buffer or untyped of a grant, which the module has put at
 * @shown. @source, which is at @address, is NULL for the pool. Returns NULL if refused.
 */
struct object *carve(struct call *call, __u64 address, const struct cap *source,
		     const struct ut_shape *shape, __u64 limit, __u64 at, __u64 shown)
{
	struct wish wish = { .length = shape->size, .align = HUGE, .at = at, .limit = limit };

	require(call, shape->size && is_valid(shape));
	if (source && (limit || at))
		need_rights(call, address, source, UT_RIGHT_PHYS);
	if (call->nr_refusals)
		return NULL;
	if (!source)
		return carve_from_pool(call->arg.buffer.pool, shape, shown);

	if (at || shape->align || shape->size < HUGE || !find_run(source->object, &wish))
		wish.align = extent_of(shape).align;
	if (at)
		check_address(call, address, source->object, &wish);
	if (!call->nr_refusals)
		shown = place_run(call, address, source, wish, shown);
	return call->nr_refusals ? NULL : make(source->object, shape, shown, true);
}

static struct object *claim_for_buffers(__u32 pool)
{
	struct object *claim;

	for_each(object, objects) {
		if (object->of_buffers && object->pool == pool)
			return object;
	}
	claim = new_object(UT_TYPE_GRANT, NULL);
	claim->of_buffers = true;
	claim->pool = pool;
	claim->cap = new_cap(NULL, claim, 0, claim);
	return claim;
}

void model_buffer(struct call *call)
{
	struct ut_cmd_buffer *cmd = &call->arg.buffer;
	bool pinnable = cmd->hdr.flags & UT_EXPORT_PINNABLE;
	struct ut_shape shape = {
		.type = UT_TYPE_FRAME, .size = cmd->size, .align = cmd->align, .cache = cmd->cache,
	};
	struct cap *source = NULL, *cap;
	struct object *frame;

	if (cmd->untyped != UT_NO_CAP)
		source = find_cap(call, cmd->untyped, UT_TYPE_UNTYPED,
				  UT_RIGHT_RETYPE | (pinnable ? UT_RIGHT_PIN : 0));
	else if (!call->self->opener && !call->self->from_pool)
		refuse(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP);
	if (pinnable && cmd->cache > UT_CACHE_CACHED)
		refuse(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP);
	frame = carve(call, cmd->untyped, source, &shape, cmd->limit, cmd->at,
		      source ? find_newcomer(source->object, UT_USE_FRAME) : call->got.buffer.phys);
	if (!frame)
		return;

	if (source) {
		cap = new_cap(source, frame, source->rights, call->self->payer);
	} else {
		frame->origin = claim_for_buffers(cmd->pool);
		cap = new_cap(frame->origin->cap, frame, UT_RIGHTS_ALL, frame->origin);
		cap->from_pool = true;
	}
	give_to_descriptor(call, cap, NULL);
	cmd->phys = cap->rights & UT_RIGHT_PHYS ? frame->phys : 0;
	cmd->fd = call->got.buffer.fd;
	call->exported_fd = cmd->fd;
}

/* Of an untyped, not of the pool. */
void model_room(struct call *call)
{
	struct ut_cmd_room *cmd = &call->arg.room;
	struct cap *cap = find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, 0);

	if (!cap)
		return;
	cmd->free = cap->object->free_pages * PAGE;
	cmd->longest = longest_run(cap->object, 0);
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
		empty_untyped(cap->object);
}
