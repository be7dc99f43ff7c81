// SPDX-License-Identifier: MIT
/*
 * The steps that every object source takes.
 */
#include "internal.h"

/* Counts one new object in a slot of its own. */
void ut__plan_object(struct ut_dry_run *run, unsigned int type)
{
	run->slots++;
	run->descriptors += type == UT_TYPE_UNTYPED || type == UT_TYPE_FRAME || type == UT_TYPE_MO;
}

/* For a source that has device memory, or else RAM. */
int ut__measure(int cs, const struct ut_request *request, bool device, __u64 *size, __u64 *align)
{
	if (device != !!(request->flags & UT_REQUEST_DEVICE))
		return ut__fail(UT_ERR_INVALID_OPERATION, "this allocator has no %s",
				device ? "RAM" : "device memory");
	return ut_measure(cs, &request->shape, size, align);
}

/* Resetting proves that nothing is in the untyped, and that it may be retyped. */
int ut__take_over(int cs, __u64 untyped, bool device, struct ut_cap_info *info)
{
	int err = ut_info(cs, untyped, info);

	if (err)
		return err;
	if (info->type == UT_TYPE_UNTYPED && device != !!(info->flags & UT_INFO_DEVICE))
		return ut__fail_slot(UT_ERR_INVALID_OPERATION, untyped,
				     device ? "this allocator takes only device memory" :
					      "this allocator takes only RAM");
	return ut_reset(cs, untyped);
}

/*
 * Gives an unused untyped's address. Without the phys right, gives a number that
 * is aligned as the address is, up to the untyped's size: placement shows that much.
 */
int ut__find_base(const struct ut_allocator *from, __u64 untyped, const struct ut_cap_info *info,
		  __u64 *base)
{
	struct ut_shape probe = {
		.type = UT_TYPE_UNTYPED,
		.size = ut__page_size(),
		.align = 1ULL << ut__log2(info->size),
	};
	struct ut_placement placement;
	__u64 cap;
	int err;

	*base = info->phys;
	if (info->rights & UT_RIGHT_PHYS || info->size <= probe.size)
		return 0;
	err = ut__retype(from, untyped, &probe, &cap, &placement);
	if (err)
		return err;
	*base = -placement.offset & (probe.align - 1);
	ut__discard(from, cap);
	return ut_reset(from->cs, untyped);
}

/* Makes one object in a new slot. */
int ut__retype(const struct ut_allocator *from, __u64 untyped, const struct ut_shape *shape,
	       __u64 *cap, struct ut_placement *placement)
{
	__u64 slot;
	int err = from->slots->alloc(from->slots, &slot);

	if (err)
		return err;
	err = ut_retype_shape(from->cs, untyped, shape, slot, 1, UT_ANY_OFFSET, placement);
	if (err)
		UT_KEEPING_ERROR(from->slots->free(from->slots, slot));
	else
		*cap = slot;
	return err;
}

/* Empties a slot and frees it. */
void ut__discard(const struct ut_allocator *from, __u64 cap)
{
	ut_delete(from->cs, cap);
	from->slots->free(from->slots, cap);
}

/* Makes an untyped as new. */
int ut__wipe(int cs, __u64 untyped)
{
	return ut_revoke(cs, untyped) ?: ut_reset(cs, untyped);
}
