// SPDX-License-Identifier: GPL-2.0-only
/* The model of regions, COW pools, and what an access finds. */
#include "model.h"

struct region *new_region(const struct region *plan)
{
	struct region *region = model_alloc(sizeof(*region));

	*region = *plan;
	TAILQ_INSERT_TAIL(&model.regions, region, node);
	return region;
}

/* Those that map it, or that it holds. */
__u64 count_regions(const struct object *object)
{
	__u64 count = 0;

	for_each(region, regions)
		count += region->vspace == object || region->cap->object == object;
	return count;
}

/* The region that holds page @address, or else the next one. */
static struct region *region_from(const struct object *vspace, __u64 address)
{
	struct region *found = NULL;

	for_each(region, regions) {
		if (region->vspace == vspace && region->address + region->count > address &&
		    (!found || region->address < found->address))
			found = region;
	}
	return found;
}

static struct region *region_at(const struct object *vspace, __u64 address)
{
	struct region *region = region_from(vspace, address);

	return region && region->address <= address ? region : NULL;
}

/* @cap, which is at @address, may be NULL. */
struct cap *find_demand(struct call *call, __u64 address, struct cap *cap, __u64 demand)
{
	if (demand == UT_NO_CAP)
		return NULL;
	if (cap && cap->object->type != UT_TYPE_MO)
		refuse(call, UT_ERR_INVALID_OPERATION, address);
	else if (cap)
		need_rights(call, address, cap, UT_RIGHT_WRITE);
	return find_cap(call, demand, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
}

/* Returns the VSpace if it is there and the range is valid. */
static struct object *find_range(struct call *call, __u64 vspace, __u64 address, __u64 length)
{
	struct cap *cap = find_cap(call, vspace, UT_TYPE_VSPACE, UT_RIGHT_WRITE);
	bool valid = length && address % PAGE == 0 && length % PAGE == 0 &&
		     address / PAGE + length / PAGE <= MAX_PAGES;

	require(call, valid);
	return cap && valid ? cap->object : NULL;
}

static bool are_map_rights(__u32 rights)
{
	return rights & UT_RIGHT_READ && !(rights & ~MAP_RIGHTS);
}

void model_map(struct call *call)
{
	const struct ut_cmd_map *cmd = &call->arg.map;
	struct region plan = {
		.vspace = find_range(call, cmd->vspace, cmd->address, cmd->length),
		.cap = find_mappable(call, cmd->cap, cmd->rights),
		.address = cmd->address / PAGE,
		.first = cmd->offset / PAGE,
		.count = cmd->length / PAGE,
		.rights = cmd->rights,
	};
	struct cap *demand = find_demand(call, cmd->cap, plan.cap, cmd->demand);
	struct region *other = plan.vspace ? region_from(plan.vspace, plan.address) : NULL;

	require(call, are_map_rights(cmd->rights) && cmd->offset % PAGE == 0);
	check_pages(call, plan.cap, plan.first, plan.count);
	if (other && other->address < plan.address + plan.count)
		refuse(call, UT_ERR_OVERLAP, cmd->vspace);
	if (call->nr_refusals)
		return;

	plan.demand = demand ? open_loan(demand) : NULL;
	new_region(&plan);
}

static void split_at(struct object *vspace, __u64 address)
{
	struct region *region = region_at(vspace, address), *rest;

	if (!region || region->address == address)
		return;
	rest = new_region(region);
	region->count = address - region->address;
	rest->address = address;
	rest->first += region->count;
	rest->count -= region->count;
}

/* Unmaps the call's range, or else gives it the call's rights. */
static void change_range(struct call *call, struct object *vspace, bool unmap)
{
	const struct ut_cmd_range *cmd = &call->arg.range;
	__u64 start = cmd->address / PAGE, count = cmd->length / PAGE;

	if (call->nr_refusals)
		return;
	split_at(vspace, start);
	split_at(vspace, start + count);
	for_each(region, regions) {
		if (region->vspace != vspace || region->address - start >= count)
			continue;
		region->rights = cmd->rights;
		if (unmap)
			TAILQ_REMOVE(&model.regions, region, node);
	}
}

void model_unmap(struct call *call)
{
	const struct ut_cmd_range *cmd = &call->arg.range;

	require(call, !cmd->rights);
	change_range(call, find_range(call, cmd->vspace, cmd->address, cmd->length), true);
}

void model_protect(struct call *call)
{
	const struct ut_cmd_range *cmd = &call->arg.range;
	struct object *vspace = find_range(call, cmd->vspace, cmd->address, cmd->length);
	__u64 address = cmd->address / PAGE, end = address + cmd->length / PAGE;

	require(call, !cmd->rights || are_map_rights(cmd->rights));
	while (!call->nr_refusals && address < end) {
		struct region *region = region_at(vspace, address);

		if (!region) {
			refuse(call, UT_ERR_NOT_MAPPED, cmd->vspace);
			return;
		}
		need_rights(call, UT_NO_CAP, region->cap, cmd->rights);
		address = region->address + region->count;
	}
	change_range(call, vspace, false);
}

void model_region(struct call *call)
{
	struct ut_cmd_region *cmd = &call->arg.region;
	struct cap *cap = find_cap(call, cmd->vspace, UT_TYPE_VSPACE, UT_RIGHT_READ);
	struct region *region = cap ? region_from(cap->object, cmd->address / PAGE) : NULL;

	if (!call->nr_refusals && !region)
		refuse(call, UT_ERR_NOT_MAPPED, cmd->vspace);
	if (call->nr_refusals)
		return;

	cmd->address = region->address * PAGE;
	cmd->length = region->count * PAGE;
	cmd->offset = region->first * PAGE;
	cmd->object = learn_id(&region->cap->object->id, call->got.region.object);
	cmd->type = region->cap->object->type;
	cmd->rights = region->rights;
}

__u64 count_unused(const struct object *vspace)
{
	__u64 count = 0;

	for_each(loan, objects)
		count += loan->vspace == vspace ? loan->unused : 0;
	return count;
}

void empty_cow_pool(struct object *vspace)
{
	for_each(loan, objects) {
		if (loan->vspace == vspace) {
			repay(loan, loan->unused);
			loan->unused = 0;
		}
	}
	delete_cap(vspace->notification);
}

/* The loan takes the Frame's place, in the tree and in memory. */
static void donate(struct call *call, struct object *vspace, struct cap *cap)
{
	struct object *frame = cap->object;
	struct object *loan = new_loan(cap, frame->parent, call->self->payer);

	loan->vspace = vspace;
	loan->lent = frame->length;
	loan->unused = frame->length;
	loan->unused_end = frame->phys + frame->size;
	set_frames(frame->phys, frame->size, (struct frame){ .lent_by = frame->parent });
	frame->reusable = false;
	delete_cap(cap);
}

void model_cow_pool(struct call *call)
{
	const struct ut_cmd_cow_pool *cmd = &call->arg.cow_pool;
	struct cap *cap = find_cap(call, cmd->vspace, UT_TYPE_VSPACE, UT_RIGHT_WRITE);
	bool replenish = cmd->hdr.flags & UT_COW_REPLENISH;
	struct cap *notification = NULL;
	struct slot slot = {};

	require(call, !replenish || (cmd->notification == UT_NO_CAP && !cmd->low));
	if (cmd->notification != UT_NO_CAP)
		notification = find_cap(call, cmd->notification, UT_TYPE_NOTIFICATION,
					UT_RIGHT_WRITE);
	if (cmd->count)
		slot = find_slots(call, cmd->frames, cmd->count, UT_RIGHT_WRITE);
	for (__u64 at = cmd->frames; slot.cnode && at < cmd->frames + cmd->count; at++) {
		struct cap *frame = find_removable(call, at, UT_TYPE_FRAME, READ_WRITE);

		if (frame && (frame->object->cache != UT_CACHE_CACHED || !frame->object->parent))
			refuse(call, UT_ERR_INVALID_OPERATION, at);
		else if (frame && (count_references(frame->object) > 1 ||
				   count_regions(frame->object)))
			refuse(call, UT_ERR_OBJECT_IN_USE, at);
	}
	if (call->nr_refusals)
		return;

	if (!replenish) {
		empty_cow_pool(cap->object);
		cap->object->low = cmd->low;
	}
	if (notification)
		cap->object->notification = new_cap(notification, notification->object,
						    UT_RIGHT_WRITE, call->self->payer);
	for (__u64 i = 0; i < cmd->count; i++, slot.index++)
		donate(call, cap->object, cap_in(slot));
}

/* The region behind page @address of a descriptor, if any. */
struct region *region_seen_by(const struct cap *descriptor, __u64 address)
{
	if (!descriptor->live)
		return NULL;
	if (descriptor->object->type == UT_TYPE_VSPACE)
		return region_at(descriptor->object, address);
	for_each(region, regions) {
		if (region->cap == descriptor && address < region->count)
			return region;
	}
	return NULL;
}

/* Frames are used in the order in which they were donated, each from its start. */
struct page *take_from_cow_pool(struct object *vspace)
{
	struct page *page = NULL;

	for_each(loan, objects) {
		if (!page && loan->vspace == vspace && loan->unused)
			page = new_page(loan, loan->unused_end - loan->unused-- * PAGE);
	}
	if (vspace->notification && vspace->notification->live &&
	    count_unused(vspace) <= vspace->low)
		signal_through(vspace->notification);
	return page;
}

bool is_hole(const struct region *region, __u64 address)
{
	return !page_at(region->cap->object, region->first + address - region->address);
}

__u32 mappable_rights(const struct object *object, __u32 rights)
{
	bool cached = object->type != UT_TYPE_FRAME || object->cache == UT_CACHE_CACHED;

	return cached || UNCACHED_CAN_EXECUTE ? rights : rights & ~UT_RIGHT_EXECUTE;
}

/* Returns the page that an access gets, or NULL for SIGBUS. */
struct page *reach_page(const struct region *region, __u64 address, __u32 rights)
{
	__u64 index = region->first + address - region->address;
	struct object *object = region->cap->object;
	struct page *page = page_at(object, index);

	if (rights & ~mappable_rights(object, region->rights) || index >= object->length)
		return NULL;
	if (page && rights & UT_RIGHT_WRITE && page->holders > 1)
		return part_with_sharers(object, index, region->vspace);
	if (page || object->lost || !if_live(region->demand))
		return page;

	page = borrow_page(region->demand);
	if (page)
		put_page(object, index, page);
	return page;
}
