// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of a VSpace, its pager, and reports on its regions.
 */
#include "untyped/map/vspace.h"

static_assert(sizeof(struct ut_vspace) <= UT_VSPACE_SIZE);

static int vspace_init(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	struct ut_vspace *vspace = ut_to_vspace(obj);

	ut_space_init(&vspace->space, vspace);
	INIT_LIST_HEAD(&vspace->cow.donations);
	mutex_init(&vspace->edit_lock);
	return 0;
}

static void vspace_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	struct ut_vspace *vspace = ut_to_vspace(obj);

	info->regions = vspace->space.nr_regions;
	info->committed = vspace->cow.pages;
}

static bool vspace_drain(struct ut_call *call, struct ut_object *obj)
{
	struct ut_region *region;

	ut_lock(call->core);
	region = ut_space_find(&ut_to_vspace(obj)->space, 0);
	if (region)
		ut_region_remove(call, region);
	ut_unlock(call->core);
	return !region;
}

static void vspace_destroy(struct ut_call *call, struct ut_object *obj)
{
	struct ut_vspace *vspace = ut_to_vspace(obj);

	ut_lock(call->core);
	ut_cow_pool_empty(call, &vspace->cow);
	ut_ref_delete(call, &vspace->pager);
	ut_unlock(call->core);
	mutex_destroy(&vspace->edit_lock);
}

const struct ut_type_ops ut_vspace_type = {
	.id = UT_TYPE_VSPACE,
	.struct_size = sizeof(struct ut_vspace),
	.extent = { .size = UT_VSPACE_SIZE, .align = PAGE_SIZE },
	.init = vspace_init,
	.describe = vspace_describe,
	.drain = vspace_drain,
	.destroy = vspace_destroy,
};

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
	cmd->offset = ut_bytes(region->rmap.first);
	cmd->object = region->tie.cap->object->serial;
	cmd->type = ut_cap_type(region->tie.cap);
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
	endpoint = ut_find_sender(call, cmd->endpoint, UT_TYPE_ENDPOINT);
	if (!IS_ERR_OR_NULL(endpoint))
		endpoint = ut_cap_derive(call, endpoint, UT_RIGHT_WRITE);
	if (IS_ERR(endpoint))
		return PTR_ERR(endpoint);

	vspace = ut_to_vspace(cap->object);
	ut_ref_delete(call, &vspace->pager);
	if (endpoint)
		vspace->pager = ut_cap_ref(call->core, endpoint);
	return 0;
}
