// SPDX-License-Identifier: GPL-2.0-only
/*
 * DMA mappings. One is tied to its memory by a hold and to its device by a binding,
 * and whichever goes first stops the hardware and takes the other with it.
 *
 * A device maps a page at most once, so its scatter lists and IOMMU tables are
 * bounded by the memory that its driver was given.
 */
#include "untyped/device/binding.h"
#include "untyped/device/dma.h"
#include "untyped/device/iommu.h"
#include "untyped/device/master.h"
#include "untyped/device/scatter.h"
#include "untyped/mem/hold.h"

/**
 * struct ut_dma - a DMA mapping. All but @binding is valid only while it is bound.
 * @binding: the header
 * @hold: on the pages
 * @node: in the device's mappings
 * @list: the pages, and their bus addresses
 * @finished: its driver says that the device is done with it
 */
struct ut_dma {
	struct ut_binding binding;
	struct ut_hold hold;
	struct list_head node;
	struct ut_scatter list;
	bool finished;
};

static_assert(sizeof(struct ut_dma) <= UT_DESCRIPTOR_SIZE);

/**
 * struct dma_request - a call to map that has passed its checks
 * @cap: the Device capability
 * @device: its object
 * @memory: the Frame or MemoryObject capability
 * @rights: what the call needs of it
 * @dest: the entry to fill
 * @first: the first page
 * @count: how many
 * @last: the highest bus address that the device reaches
 */
struct dma_request {
	struct ut_cap *cap;
	struct ut_device *device;
	struct ut_cap *memory;
	u8 rights;
	u32 *dest;
	u32 first;
	u32 count;
	u64 last;
};

static const struct ut_type_ops dma_type = {
	.id = UT_TYPE_DMA,
	.struct_size = sizeof(struct ut_dma),
	.described = true,
	.describe = ut_binding_describe,
	.destroy = ut_unbind,
};

static struct ut_dma *to_dma(struct ut_binding *binding)
{
	return container_of(binding, struct ut_dma, binding);
}

static struct ut_device *device_of(const struct ut_binding *binding)
{
	return ut_to_device(binding->device->object);
}

static void dma_unbind(struct ut_pool *pool, struct ut_binding *binding)
{
	struct ut_device *device = device_of(binding);
	struct ut_dma *dma = to_dma(binding);

	if (!dma->finished && !ut_device_is_isolated(device))
		ut_master_halt(device);
	ut_master_put(device);
	ut_scatter_unmap(device->hw, &dma->list);
	ut_scatter_free(&dma->list);
	list_del(&dma->node);
	if (!hlist_unhashed(&dma->hold.tie.node))
		ut_hold_end(pool, &dma->hold);
}

static void dma_release(struct ut_pool *pool, struct ut_hold *hold)
{
	ut_unbind(pool, &container_of(hold, struct ut_dma, hold)->binding.obj);
}

static int check_range(struct ut_call *call, const struct ut_cmd_dma_map *cmd,
		       struct dma_request *r)
{
	struct ut_mappable *m = ut_to_mappable(r->memory->object);
	u64 first = cmd->offset >> PAGE_SHIFT, count = cmd->length >> PAGE_SHIFT;
	struct ut_dma *other;
	int ret;

	if (m->device)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->memory,
			       "only RAM can be mapped for DMA");
	if ((cmd->offset | cmd->length) & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "the offset and length must be whole pages of %lu",
					PAGE_SIZE);
	if (!count)
		count = first < m->pages ? m->pages - first : 1;
	ret = ut_hold_prepare(call, cmd->memory, r->memory, r->rights, first, count);
	if (ret)
		return ret;
	r->first = first;
	r->count = count;

	list_for_each_entry(other, &r->device->mappings, node)
		if (other->hold.object == m && other->hold.first < first + count &&
		    first < other->hold.first + other->hold.count)
			return ut_fail(call, UT_ERR_OVERLAP, cmd->memory,
				       "the device has page %u mapped already",
				       max(r->first, other->hold.first));
	return 0;
}

static int check(struct ut_call *call, const struct ut_cmd_dma_map *cmd, struct dma_request *r)
{
	int ret;

	if (!(cmd->hdr.flags & (UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE)))
		return ut_fail_argument(call, "give UT_DMA_TO_DEVICE, UT_DMA_FROM_DEVICE or both");
	r->cap = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_WRITE);
	if (IS_ERR(r->cap))
		return PTR_ERR(r->cap);
	ret = ut_master_check(call, cmd->device, r->cap);
	if (ret)
		return ret;
	r->device = ut_to_device(r->cap->object);
	r->last = min(cmd->limit - 1, r->device->hw->dev->bus_dma_limit ?: U64_MAX);

	r->rights = UT_RIGHT_READ | UT_RIGHT_PIN;
	if (cmd->hdr.flags & UT_DMA_FROM_DEVICE)
		r->rights |= UT_RIGHT_WRITE;
	if (!ut_device_is_isolated(r->device))
		r->rights |= UT_RIGHT_PHYS;
	r->memory = ut_find_mappable(call, cmd->memory, r->rights);
	if (IS_ERR(r->memory))
		return PTR_ERR(r->memory);
	r->dest = ut_find_empty_slots(call, cmd->dest, 1);
	if (IS_ERR(r->dest))
		return PTR_ERR(r->dest);
	return check_range(call, cmd, r);
}

/* Gives @dma the lowest free bus addresses. Returns what it goes before, or NULL. */
static struct list_head *place(const struct dma_request *r, struct ut_dma *dma)
{
	u64 *address = &dma->list.address, size = dma->binding.obj.size;
	struct ut_device *device = r->device;
	struct ut_dma *next;

	if (!ut_device_is_isolated(device))
		return &device->mappings;

	list_for_each_entry(next, &device->mappings, node) {
		if (!ut_iommu_fit(device->hw, address, size, r->last))
			return NULL;
		if (*address + size <= next->list.address)
			return &next->node;
		*address = max(*address, next->list.address + next->binding.obj.size);
	}
	return ut_iommu_fit(device->hw, address, size, r->last) ? &device->mappings : NULL;
}

static u32 bus_segments(const struct ut_device *device, const struct ut_dma *dma)
{
	return ut_device_is_isolated(device) ? 1 : dma->list.count;
}

/* The last step that can fail. */
static int map_pages(struct ut_call *call, const struct ut_cmd_dma_map *cmd,
		     const struct dma_request *r, struct ut_dma *dma)
{
	struct list_head *next = place(r, dma);
	int ret;

	if (!next)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->device,
			       "the device has too few bus addresses left below its limit");
	dma->list.writable = cmd->hdr.flags & UT_DMA_FROM_DEVICE;
	ret = ut_scatter_gather(call, &dma->list, ut_to_mappable(r->memory->object), r->first,
				r->count);
	if (ret)
		return ret;

	if (bus_segments(r->device, dma) > 1 && !(cmd->hdr.flags & UT_DMA_SCATTER))
		ret = ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->memory,
			      "the range is in %u pieces; use a Frame, or UT_DMA_SCATTER",
			      dma->list.count);
	else
		ret = ut_scatter_map(call, r->device->hw, &dma->list, r->last);
	if (ret)
		ut_scatter_free(&dma->list);
	else
		list_add_tail(&dma->node, next);
	return ret;
}

int ut_op_dma_map(struct ut_call *call, struct ut_cmd_dma_map *cmd)
{
	struct ut_pool *pool = call->pool;
	struct ut_cap *cap, *hidden;
	struct dma_request r;
	struct ut_dma *dma;
	int ret;

	ret = check(call, cmd, &r);
	if (ret)
		return ret;

	dma = ut_object_alloc(call, call->account, &dma_type, NULL);
	if (IS_ERR(dma))
		return PTR_ERR(dma);
	dma->binding.obj.origin = r.memory->object->origin;
	dma->binding.obj.size = ut_bytes(r.count);
	cap = ut_cap_adopt(call, call->account, r.memory, &dma->binding.obj, r.memory->rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	hidden = ut_binding_prepare(call, r.cap);
	ret = PTR_ERR_OR_ZERO(hidden);
	if (ret)
		goto err_cap;
	ret = map_pages(call, cmd, &r, dma);
	if (ret)
		goto err_hidden;

	ut_hold_add(&dma->hold, r.memory, r.first, r.count, dma_release);
	ut_bind(&dma->binding, hidden, dma_unbind);
	ut_master_get(r.device);
	ut_cap_install(pool, cap, r.dest);

	cmd->length = dma->binding.obj.size;
	cmd->address = dma->list.address;
	cmd->segments = bus_segments(r.device, dma);
	return 0;

err_hidden:
	ut_cap_abort(pool, hidden);
err_cap:
	ut_cap_abort(pool, cap);
	return ret;
}

int ut_op_dma_unmap(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_cap *cap = ut_find_removable(call, cmd->cap, UT_TYPE_DMA, UT_RIGHT_PIN);

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	to_dma(ut_to_binding(cap->object))->finished = true;
	ut_unbind(call->pool, cap->object);
	ut_cap_delete(call->pool, cap);
	return 0;
}

static void list_segment(struct ut_call *call, u64 address, u64 size)
{
	struct ut_dma_segment *entry = ut_sink_next(call->sink);

	if (entry)
		*entry = (struct ut_dma_segment){ .address = address, .size = size };
}

int ut_op_dma_segments(struct ut_call *call, struct ut_cmd_cap_list *cmd)
{
	struct ut_binding *binding = ut_find_bound(call, cmd->cap, UT_TYPE_DMA, UT_RIGHT_PIN);
	const struct ut_scatter *list;
	u32 i;

	if (IS_ERR(binding))
		return PTR_ERR(binding);
	list = &to_dma(binding)->list;
	if (ut_device_is_isolated(device_of(binding))) {
		list_segment(call, list->address, binding->obj.size);
		return 0;
	}

	binding = ut_find_bound(call, cmd->cap, UT_TYPE_DMA, UT_RIGHT_PHYS);
	if (IS_ERR(binding))
		return PTR_ERR(binding);
	for (i = 0; i < list->count; i++)
		list_segment(call, list->segments[i].handle, list->segments[i].size);
	return 0;
}

int ut_op_dma_sync(struct ut_call *call, struct ut_cmd_dma_sync *cmd)
{
	struct ut_binding *binding = ut_find_bound(call, cmd->dma, UT_TYPE_DMA, UT_RIGHT_PIN);
	u64 size;

	if (IS_ERR(binding))
		return PTR_ERR(binding);
	if (hweight32(cmd->hdr.flags) != 1)
		return ut_fail_argument(call, "give one of UT_SYNC_FOR_DEVICE and UT_SYNC_FOR_CPU");
	size = binding->obj.size;
	if (!cmd->length || cmd->offset >= size || cmd->length > size - cmd->offset)
		return ut_fail_argument(call, "%llu bytes at %llu are not within a mapping of %llu",
					cmd->length, cmd->offset, size);

	ut_scatter_sync(device_of(binding)->hw, &to_dma(binding)->list, cmd->offset, cmd->length,
			cmd->hdr.flags & UT_SYNC_FOR_DEVICE);
	return 0;
}
