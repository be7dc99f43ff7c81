// SPDX-License-Identifier: GPL-2.0-only
/* The model of pinnable descriptors and dma-bufs. Nothing here does I/O, or imports one. */
#include "model.h"

/* For UT_EXPORT_PINNABLE. */
struct cap *find_pinnable(struct call *call, __u64 address)
{
	struct cap *cap = find_mappable(call, address, UT_RIGHT_PIN);

	if (cap && cap->object->cache != UT_CACHE_CACHED)
		refuse(call, UT_ERR_INVALID_OPERATION, address);
	for_each(other, objects) {
		if (cap && other != cap->object && other->family == cap->object->family) {
			refuse(call, UT_ERR_BUSY, address);
			break;
		}
	}
	return cap;
}

bool has_pinnable_descriptor(const struct object *object)
{
	for_each(cap, caps) {
		if (cap->pinnable && cap->object == object)
			return true;
	}
	return false;
}

static bool is_held(const struct object *object, __u64 index)
{
	for_each(region, regions) {
		if (region->cap->dmabuf && region->cap->object == object &&
		    index - region->first < region->count)
			return true;
	}
	return false;
}

/* The pages of a range that are in a dma-buf. */
__u64 count_held(const struct object *object, __u64 first, __u64 count)
{
	size_t end = page_position(object, first + count);
	__u64 held = 0;

	for (size_t i = page_position(object, first); i < end; i++)
		held += is_held(object, object->pages[i].index);
	return held;
}

bool has_lost_pages(const struct cap *dmabuf)
{
	const struct region *region = region_seen_by(dmabuf, 0);

	return count_pages(dmabuf->object, region->first, region->count) < region->count;
}

static void check_holdable(struct call *call, __u64 address, const struct object *object,
			   __u64 first, __u64 count)
{
	size_t end = page_position(object, first + count);
	__u32 withheld = 0;
	bool shared = false;

	for (size_t i = page_position(object, first); i < end; i++) {
		const struct page *page = object->pages[i].page;

		shared |= page->holders > 1;
		if (!(withheld & UT_RIGHT_PIN))
			withheld = withheld_from(page);
	}
	if (count_pages(object, first, count) < count)
		refuse(call, UT_ERR_NOT_MAPPED, address);
	if (shared)
		refuse(call, UT_ERR_BUSY, address);
	if (withheld & UT_RIGHT_PIN)
		refuse_figures(call, UT_ERR_INSUFFICIENT_RIGHTS, address, UT_RIGHT_PIN,
			       UT_RIGHTS_ALL & ~withheld);
}

void model_dmabuf(struct call *call)
{
	struct ut_cmd_dmabuf *cmd = &call->arg.dmabuf;
	struct cap *source = find_mappable(call, cmd->cap, cmd->rights | UT_RIGHT_PIN), *cap;
	__u64 first = cmd->offset / PAGE, count = cmd->length / PAGE;

	require(call, cmd->rights == READ_ONLY || cmd->rights == READ_WRITE);
	require(call, cmd->offset % PAGE == 0 && cmd->length % PAGE == 0);
	check_pages(call, source, first, count);
	if (!call->nr_refusals)
		check_holdable(call, cmd->cap, source->object, first, count);
	if (call->nr_refusals)
		return;

	cap = new_cap(source, source->object, cmd->rights, call->self->payer);
	cap->exported = true;
	cap->dmabuf = count;
	new_region(&(struct region){
		.cap = cap, .first = first, .count = count, .rights = cmd->rights,
	});
	cmd->fd = call->got.dmabuf.fd;
	call->exported = cap;
	call->exported_fd = cmd->fd;
}
