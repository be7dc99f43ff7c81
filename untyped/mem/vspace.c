// SPDX-License-Identifier: GPL-2.0-only
/*
 * VSpaces: spaces whose regions the holder of a capability chooses.
 */
#include "untyped/mem/vspace.h"

static_assert(sizeof(struct ut_vspace) <= UT_VSPACE_SIZE);

static int vspace_init(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	struct ut_vspace *vspace = ut_to_vspace(obj);

	ut_space_init(&vspace->space, vspace);
	ut_cow_pool_init(&vspace->cow);
	return 0;
}

static void vspace_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	struct ut_vspace *vspace = ut_to_vspace(obj);

	info->regions = vspace->space.nr_regions;
	spin_lock(&vspace->cow.lock);
	info->committed = vspace->cow.pages;
	spin_unlock(&vspace->cow.lock);
}

/* A fault that sleeps on the pager does not outlast the descriptor that it came through. */
static void vspace_forget(struct ut_pool *pool, struct ut_object *obj, struct ut_cap *cap)
{
	struct ut_cap *pager = ut_cap_deref(pool, &ut_to_vspace(obj)->pager);

	if (pager && cap->exported)
		pager->object->type->forget(pool, pager->object, cap);
}

static bool vspace_drain(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_vspace *vspace = ut_to_vspace(obj);
	struct ut_region *region = ut_space_find(&vspace->space, 0);

	if (region)
		ut_region_remove(pool, region);
	return !region;
}

static void vspace_destroy(struct ut_pool *pool, struct ut_object *obj)
{
	ut_cow_pool_empty(pool, &ut_to_vspace(obj)->cow);
	ut_ref_delete(pool, &ut_to_vspace(obj)->pager);
}

const struct ut_type_ops ut_vspace_type = {
	.id = UT_TYPE_VSPACE,
	.struct_size = sizeof(struct ut_vspace),
	.extent = { .size = UT_VSPACE_SIZE, .align = PAGE_SIZE },
	.init = vspace_init,
	.describe = vspace_describe,
	.forget = vspace_forget,
	.drain = vspace_drain,
	.destroy = vspace_destroy,
};

/*
 * Lets the new descriptor capability @cap be mapped, if its type can be. A direct
 * mapping of a MemoryObject covers every page, so that it follows a resize.
 */
int ut_window_open(struct ut_call *call, struct ut_window *window, struct ut_cap *cap,
		   struct ut_cap *demand)
{
	if (ut_cap_is_mappable(cap))
		return ut_window_open_direct(call, window, cap, 0, UT_MAX_PAGES, demand);
	if (ut_cap_type(cap) == UT_TYPE_VSPACE)
		return ut_window_attach(call, window, cap, &ut_to_vspace(cap->object)->space);
	return 0;
}

/* A range of a space, in pages. */
struct span {
	struct ut_space *space;
	u32 start;
	u32 end;
};

static int find_span(struct ut_call *call, u64 vspace, u64 address, u64 length,
		     struct span *span)
{
	struct ut_cap *cap = ut_find_cap(call, vspace, UT_TYPE_VSPACE, UT_RIGHT_WRITE);
	u64 size = ut_bytes(UT_MAX_PAGES);

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	*span = (struct span){
		.space = &ut_to_vspace(cap->object)->space,
		.start = address >> PAGE_SHIFT,
		.end = (address + length) >> PAGE_SHIFT,
	};
	if (!length || (address | length) & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "%#llx bytes at %#llx are not 1 or more whole pages",
					length, address);
	if (address > size || length > size - address)
		return ut_fail_argument(call, "the range runs off the VSpace, which ends at %#llx",
					size);
	return 0;
}

static int check_map_rights(struct ut_call *call, u32 rights)
{
	if (rights & ~UT_MAP_RIGHTS || !(rights & UT_RIGHT_READ))
		return ut_fail_argument(call,
					"a region's rights are read, and maybe write or execute");
	return 0;
}

int ut_op_map(struct ut_call *call, struct ut_cmd_map *cmd)
{
	struct ut_cap *cap, *demand;
	struct ut_region *other;
	struct span span;
	int ret;

	ret = find_span(call, cmd->vspace, cmd->address, cmd->length, &span) ?:
	      check_map_rights(call, cmd->rights);
	if (ret)
		return ret;
	cap = ut_find_mappable(call, cmd->cap, cmd->rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	if (cmd->offset & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "offset %#llx is not whole pages", cmd->offset);
	ret = ut_check_pages(call, ut_to_mappable(cap->object), cmd->offset >> PAGE_SHIFT,
			     span.end - span.start);
	if (ret)
		return ret;
	demand = ut_find_demand(call, cmd->cap, cap, cmd->demand);
	if (IS_ERR(demand))
		return PTR_ERR(demand);

	other = ut_space_find(span.space, span.start);
	if (other && other->address < span.end)
		return ut_fail(call, UT_ERR_OVERLAP, cmd->vspace,
			       "a region is mapped from %#llx to %#llx already",
			       ut_bytes(other->address), ut_bytes(ut_region_end(other)));

	return ut_region_add(call, &(struct ut_region){
		.cap = cap,
		.space = span.space,
		.address = span.start,
		.first = cmd->offset >> PAGE_SHIFT,
		.last = ((cmd->offset + cmd->length) >> PAGE_SHIFT) - 1,
		.rights = cmd->rights,
	}, demand);
}

/*
 * The region that has pages on both sides of @address, or NULL. One whose capability is
 * dead does not count: splitting it would add to the work that a revoke is waiting for.
 */
static struct ut_region *straddler(struct ut_space *space, u32 address)
{
	struct ut_region *region = ut_space_find(space, address);

	return region && region->address < address && ut_cap_is_live(region->cap) ? region : NULL;
}

/* Splits regions until each is wholly inside @span or wholly outside, or changes nothing. */
static int isolate(struct ut_call *call, const struct span *span)
{
	const u32 edges[] = { span->start, span->end };
	struct ut_region *rest[ARRAY_SIZE(edges)] = {};
	int i;

	for (i = 0; i < ARRAY_SIZE(edges); i++) {
		if (straddler(span->space, edges[i]))
			rest[i] = ut_region_alloc(call);
		if (IS_ERR(rest[i])) {
			if (i && rest[0])
				ut_slab_free(rest[0]);
			return PTR_ERR(rest[i]);
		}
	}
	for (i = 0; i < ARRAY_SIZE(edges); i++)
		if (rest[i])
			ut_region_split(call->pool, straddler(span->space, edges[i]), edges[i],
					rest[i]);
	return 0;
}

#define for_each_region(span, region, next)					\
	for (region = ut_space_find((span)->space, (span)->start);		\
	     region && region->address < (span)->end && (next = ut_region_next(region), true); \
	     region = next, cond_resched())

int ut_op_unmap(struct ut_call *call, struct ut_cmd_range *cmd)
{
	struct ut_region *region, *next;
	struct span span;
	int ret;

	ret = find_span(call, cmd->vspace, cmd->address, cmd->length, &span);
	if (ret)
		return ret;
	if (cmd->rights)
		return ut_fail_argument(call, "unmapping takes no rights");
	ret = isolate(call, &span);
	if (ret)
		return ret;

	for_each_region(&span, region, next)
		ut_region_remove(call->pool, region);
	return 0;
}

static int check_protect(struct ut_call *call, const struct span *span, u64 vspace, u8 rights)
{
	struct ut_region *region, *next;
	u32 covered = span->start;
	int ret;

	for_each_region(span, region, next) {
		if (region->address > covered || !ut_cap_is_live(region->cap))
			break;
		ret = ut_check_rights(call, UT_NO_CAP, region->cap, rights);
		if (ret)
			return ret;
		covered = ut_region_end(region);
	}
	if (covered < span->end)
		return ut_fail(call, UT_ERR_NOT_MAPPED, vspace, "nothing is mapped at %#llx",
			       ut_bytes(covered));
	return 0;
}

int ut_op_protect(struct ut_call *call, struct ut_cmd_range *cmd)
{
	struct ut_region *region, *next;
	struct span span;
	int ret;

	ret = find_span(call, cmd->vspace, cmd->address, cmd->length, &span) ?:
	      (cmd->rights ? check_map_rights(call, cmd->rights) : 0) ?:
	      check_protect(call, &span, cmd->vspace, cmd->rights) ?:
	      isolate(call, &span);
	if (ret)
		return ret;

	/* A fault adds rights to an entry by itself, so only their loss needs a zap. */
	for_each_region(&span, region, next) {
		if (region->rights & ~cmd->rights)
			ut_region_zap(region, region->first, region->last);
		region->rights = cmd->rights;
	}
	return 0;
}

int ut_op_region(struct ut_call *call, struct ut_cmd_region *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->vspace, UT_TYPE_VSPACE, UT_RIGHT_READ);
	struct ut_region *region;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	region = ut_space_find(&ut_to_vspace(cap->object)->space,
			       min_t(u64, cmd->address >> PAGE_SHIFT, UT_MAX_PAGES));
	if (!region)
		return ut_fail(call, UT_ERR_NOT_MAPPED, cmd->vspace,
			       "nothing is mapped at or after %#llx", cmd->address);

	cmd->address = ut_bytes(region->address);
	cmd->length = ut_bytes(ut_region_pages(region));
	cmd->offset = ut_bytes(region->first);
	cmd->object = region->cap->object->serial;
	cmd->type = ut_cap_type(region->cap);
	cmd->rights = region->rights;
	return 0;
}

int ut_op_pager(struct ut_call *call, struct ut_cmd_pager *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->vspace, UT_TYPE_VSPACE, UT_RIGHT_WRITE);
	struct ut_vspace *vspace;
	struct ut_cap *endpoint;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	endpoint = ut_derive_sender(call, cmd->endpoint, UT_TYPE_ENDPOINT);
	if (IS_ERR(endpoint))
		return PTR_ERR(endpoint);

	vspace = ut_to_vspace(cap->object);
	ut_ref_delete(call->pool, &vspace->pager);
	if (endpoint)
		vspace->pager = ut_cap_ref(call->pool, endpoint);
	return 0;
}
