// SPDX-License-Identifier: GPL-2.0-only
/*
 * Addresses, rights and refusals. A check that fails adds to the call's refusals
 * and lets the others go on, since few calls promise an order for their errors.
 */
#include <assert.h>

#include "../seeded.h"
#include "model.h"

struct ut_error *refuse(struct call *call, __u32 code, __u64 address)
{
	struct ut_error *error = &call->refusals[call->nr_refusals];

	assert(call->nr_refusals < ARRAY_SIZE(call->refusals));
	call->nr_refusals++;
	*error = (struct ut_error){ .code = code, .slot = address };
	return error;
}

void refuse_figures(struct call *call, __u32 code, __u64 address, __u64 needed, __u64 available)
{
	struct ut_error *error = refuse(call, code, address);

	error->resource = code == UT_ERR_NOT_ENOUGH_MEMORY ? UT_RESOURCE_UNTYPED : UT_RESOURCE_NONE;
	error->needed = needed;
	error->available = available;
}

void require(struct call *call, bool valid_argument)
{
	if (!valid_argument)
		refuse(call, UT_ERR_INVALID_ARGUMENT, UT_NO_CAP);
}

void need_rights(struct call *call, __u64 address, const struct cap *cap, __u32 rights)
{
	if (rights & ~cap->rights)
		refuse_figures(call, UT_ERR_INSUFFICIENT_RIGHTS, address, rights, cap->rights);
}

/* The rights of a child of @cap, which may be NULL, when @rights are asked for. */
__u32 narrow_rights(struct call *call, __u64 address, const struct cap *cap, __u32 rights)
{
	if (rights == UT_SAME_RIGHTS)
		return cap ? cap->rights : 0;
	require(call, !(rights & ~UT_RIGHTS_ALL));
	if (cap)
		need_rights(call, address, cap, rights);
	return rights;
}

struct cap *cap_in(struct slot slot)
{
	for_each(cap, caps) {
		if (slot.cnode && cap->slot.cnode == slot.cnode && cap->slot.index == slot.index)
			return cap;
	}
	return NULL;
}

/* Follows @path, which is a leading part of @address, with @depth indexes to spare. */
static struct slot follow(struct call *call, __u64 address, __u64 path, int depth, __u64 count,
			  __u32 rights)
{
	__u64 above = path >> UT_INDEX_BITS, index = path - (above << UT_INDEX_BITS);
	struct cap *cap = depth ? call->self : NULL;
	struct slot slot = {};

	if (cap && above) {
		struct slot outer = follow(call, address, above - 1, depth - 1, 1, UT_RIGHT_READ);

		if (!outer.cnode)
			return slot;
		cap = cap_in(outer);
	}

	if (cap && cap->object->type == UT_TYPE_CNODE && rights & ~cap->rights)
		need_rights(call, address, cap, rights);
	else if (!cap || index >= cap->object->slots || count > cap->object->slots - index)
		refuse(call, UT_ERR_INVALID_SLOT, address);
	else
		slot = (struct slot){ cap->object, index };
	return slot;
}

/* The first of @count slots, in a CNode with the read right and @rights. */
struct slot find_slots(struct call *call, __u64 address, __u64 count, __u32 rights)
{
	return follow(call, address, address, UT_MAX_DEPTH, count, UT_RIGHT_READ | rights);
}

struct slot find_empty(struct call *call, __u64 address, __u64 count)
{
	struct slot first = find_slots(call, address, count, UT_RIGHT_WRITE);

	for (__u32 i = 0; first.cnode && i < count; i++) {
		if (cap_in((struct slot){ first.cnode, first.index + i })) {
			refuse(call, UT_ERR_SLOT_OCCUPIED, address + i);
			break;
		}
	}
	return first;
}

static struct cap *check_cap(struct call *call, __u64 address, struct cap *cap, __u32 type,
			     __u32 rights)
{
	if (type != ANY_TYPE && cap->object->type != type) {
		refuse(call, UT_ERR_INVALID_OPERATION, address);
		return NULL;
	}
	need_rights(call, address, cap, rights);
	return cap;
}

static struct cap *find_in_slot(struct call *call, __u64 address, __u32 cnode_rights, __u32 type,
				__u32 rights)
{
	struct slot slot = find_slots(call, address, 1, cnode_rights);
	struct cap *cap = cap_in(slot);

	if (slot.cnode && !cap)
		refuse(call, UT_ERR_SLOT_EMPTY, address);
	return cap ? check_cap(call, address, cap, type, rights) : NULL;
}

/* Returns the capability if it has the type, even when it lacks a right. */
struct cap *find_cap(struct call *call, __u64 address, __u32 type, __u32 rights)
{
	if (address == UT_SELF)
		return check_cap(call, address, call->self, type, rights);
	return find_in_slot(call, address, 0, type, rights);
}

struct cap *find_removable(struct call *call, __u64 address, __u32 type, __u32 rights)
{
	return find_in_slot(call, address, UT_RIGHT_WRITE, type, rights);
}

struct cap *find_mappable(struct call *call, __u64 address, __u32 rights)
{
	struct cap *cap = find_cap(call, address, ANY_TYPE, 0);

	if (!cap)
		return NULL;
	return check_cap(call, address, cap,
			 cap->object->type == UT_TYPE_FRAME ? UT_TYPE_FRAME : UT_TYPE_MO, rights);
}
