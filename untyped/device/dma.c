// SPDX-License-Identifier: GPL-2.0-only
/*
 * DMA mappings. One is tied to its memory by a hold and to its device by a binding,
 * and whichever goes first stops the hardware and takes the other with it.
 *
 * A device maps a page at most once, so its scatter lists are bounded by the memory
 * that its driver was given. address.c bounds its IOMMU tables.
 */
#include "untyped/device/binding.h"
#include "untyped/device/dma.h"
#include "untyped/device/ledger.h"
#include "untyped/device/master.h"
#include "untyped/mem/hold.h"

/**
 * struct ut_dma - a DMA mapping
 * @binding: the header
 * @hold: on the pages
 * @hw: its device, which lasts while the mapping is bound; constant
 * @list: the pages and their bus addresses, or NULL once the mapping has been stopped.
 *	Under the lock of @hw. A sync, which a coherent device has none of, takes its access_lock.
 * @finished: its driver says that the device is done with it
 * @stopped: the device has lost the pages, so another stop has nothing to wait for
 */
struct ut_dma {
	struct ut_binding binding;
	struct ut_hold hold;
	struct ut_hardware *hw;
	struct ut_scatter *list;
	bool finished;
	bool stopped;
};

static_assert(sizeof(struct ut_dma) <= UT_RECORD_SIZE);

/**
 * struct dma_request - a call to map that has passed its checks
 * @cap: the Device capability
 * @hw: its device
 * @memory: the Frame or MemoryObject capability
 * @rights: what the call needs of it
 * @dest: the reserved entry
 * @first: the first page
 * @count: how many
 * @place: the bus addresses that will do
 */
struct dma_request {
	struct ut_cap *cap;
	struct ut_hardware *hw;
	struct ut_cap *memory;
	u8 rights;
	u32 *dest;
	u32 first;
	u32 count;
	struct ut_placement place;
};

static const struct ut_type_ops dma_type = {
	.id = UT_TYPE_DMA,
	.struct_size = sizeof(struct ut_dma),
	.has_record = true,
	.describe = ut_binding_describe,
	.destroy = ut_binding_destroy,
};

static struct ut_dma *to_dma(struct ut_binding *binding)
{
	return container_of(binding, struct ut_dma, binding);
}

/* A late sync could drop cache lines that the pages' next owner has written. */
static void withdraw_list(struct ut_dma *dma)
{
	struct ut_hardware *hw = dma->hw;

	if (hw->coherent) {
		dma->list = NULL;
		return;
	}
	ut_access_write_lock(hw);
	dma->list = NULL;
	write_unlock(&hw->access_lock);
}

static void dma_stop(struct ut_binding *binding, struct ut_object *obj)
{
	struct ut_dma *dma = to_dma(binding);
	struct ut_hardware *hw = dma->hw;
	struct ut_scatter *list;
	bool finished;

	/* Both of its ties stop it. Pairs with the release below. */
	if (smp_load_acquire(&dma->stopped))
		return;
	mutex_lock(hw->lock);
	list = dma->list;
	if (list) {
		withdraw_list(dma);
		finished = READ_ONCE(dma->finished);
		if (!finished && !ut_is_translated(hw))
			ut_master_halt(hw);
		ut_master_put(hw, finished);
		ut_scatter_unmap(hw, list);
		ut_ledger_remove(hw, list, finished);
		ut_scatter_free(hw, list);
		/* Pairs with the acquire above. */
		smp_store_release(&dma->stopped, true);
	}
	mutex_unlock(hw->lock);
}

static const struct ut_binding_ops dma_ops = {
	.stop = dma_stop,
};

static void dma_release(struct ut_call *call, struct ut_hold *hold)
{
	ut_binding_stop(call, &container_of(hold, struct ut_dma, hold)->binding);
}

/* Needs the commit_lock. */
static int check_range(struct ut_call *call, const struct ut_cmd_dma_map *cmd,
		       struct dma_request *r)
{
	struct ut_mappable *m = ut_to_mappable(r->memory->object);
	u64 first = cmd->offset >> PAGE_SHIFT, count = cmd->length >> PAGE_SHIFT;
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
	r->place.align = count == m->pages ? PAGE_SIZE * BIT_ULL(m->align_order) : PAGE_SIZE;
	return 0;
}

/* Needs the commit_lock and the device's lock. */
static int check_overlap(struct ut_call *call, const struct ut_cmd_dma_map *cmd,
			 const struct dma_request *r)
{
	struct ut_mappable *m = ut_to_mappable(r->memory->object);
	struct ut_hold *hold = NULL;
	struct ut_dma *other;

	while (ut_has_holds(m) && (hold = ut_hold_next(m, hold, r->first, r->count))) {
		if (hold->release != dma_release)
			continue;
		other = container_of(hold, struct ut_dma, hold);
		if (other->hw == r->hw && other->list)
			return ut_fail(call, UT_ERR_OVERLAP, cmd->memory,
				       "the device has page %u mapped already",
				       max(r->first, hold->first));
	}
	return 0;
}

static int check_flags(struct ut_call *call, const struct ut_cmd_dma_map *cmd,
		       struct ut_placement *place)
{
	u32 choice = cmd->hdr.flags & (UT_DMA_AT | UT_DMA_AT_OR_ABOVE);

	if (!(cmd->hdr.flags & (UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE)))
		return ut_fail_argument(call, "give UT_DMA_TO_DEVICE, UT_DMA_FROM_DEVICE or both");
	if (choice == (UT_DMA_AT | UT_DMA_AT_OR_ABOVE))
		return ut_fail_argument(call, "give UT_DMA_AT or UT_DMA_AT_OR_ABOVE, not both");

	place->exact = choice == UT_DMA_AT;
	place->first = choice ? cmd->address : 0;
	if (place->first & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "bus address %#llx is not in whole pages of %lu",
					place->first, PAGE_SIZE);
	return 0;
}

static int look_up(struct ut_call *call, const struct ut_cmd_dma_map *cmd, struct dma_request *r)
{
	int ret = check_flags(call, cmd, &r->place);

	if (ret)
		return ret;
	r->cap = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_WRITE);
	if (IS_ERR(r->cap))
		return PTR_ERR(r->cap);
	ret = ut_master_check(call, cmd->device, r->cap);
	if (ret)
		return ret;
	r->hw = ut_to_device(r->cap->object)->hw;
	r->place.last = min(cmd->limit - 1, r->hw->dev->bus_dma_limit ?: U64_MAX);

	r->rights = UT_RIGHT_READ | UT_RIGHT_PIN;
	if (cmd->hdr.flags & UT_DMA_FROM_DEVICE)
		r->rights |= UT_RIGHT_WRITE;
	if (!ut_is_translated(r->hw))
		r->rights |= UT_RIGHT_PHYS;
	r->memory = ut_find_mappable(call, cmd->memory, r->rights);
	if (IS_ERR(r->memory))
		return PTR_ERR(r->memory);
	r->dest = ut_reserve_slots(call, cmd->dest, 1);
	return PTR_ERR_OR_ZERO(r->dest);
}

/* A device that is not translated has only one address for a page. */
static int check_address(struct ut_call *call, const struct dma_request *r, u64 address)
{
	if (r->place.exact ? address == r->place.first : address >= r->place.first)
		return 0;
	return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
		       "no IOMMU translates for %s, so this memory can only be at %#llx",
		       ut_hardware_name(r->hw), address);
}

static int show(struct ut_call *call, const struct dma_request *r, struct ut_scatter *list)
{
	int ret = ut_scatter_map(call, r->hw, list, r->place.last);

	if (ret)
		return ret;
	ret = check_address(call, r, list->iova.address);
	if (ret)
		ut_scatter_unmap(r->hw, list);
	return ret;
}

/* Shows the pages to the device, and fills in the reply. */
static int map_list(struct ut_call *call, struct ut_cmd_dma_map *cmd, const struct dma_request *r,
		    struct ut_scatter *list)
{
	u32 pieces = ut_is_translated(r->hw) ? 1 : list->count;
	int ret;

	if (pieces > 1 && !(cmd->hdr.flags & UT_DMA_SCATTER))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->memory,
			       "the range is in %u pieces; use a Frame, or UT_DMA_SCATTER", pieces);

	list->writable = cmd->hdr.flags & UT_DMA_FROM_DEVICE;
	ret = ut_ledger_add(call, r->hw, list, &r->place);
	if (ret)
		return ret;
	ret = show(call, r, list);
	if (ret) {
		ut_ledger_remove(r->hw, list, !ut_is_translated(r->hw) || !list->iova.reused);
		return ret;
	}
	ut_master_get(r->hw);
	if (ut_is_unstoppable(r->hw))
		ut_to_mappable(r->memory->object)->family->may_be_pinned = true;

	cmd->length = list->iova.size;
	cmd->address = list->iova.address;
	cmd->segments = pieces;
	return 0;
}

/* Makes a mapping that is bound, and has no pages yet. Returns its capability, or an ERR_PTR. */
static struct ut_cap *create(struct ut_call *call, const struct dma_request *r)
{
	struct ut_dma *dma = ut_object_alloc(call, call->grant, &dma_type, NULL);
	struct ut_cap *hidden;

	if (IS_ERR(dma))
		return ERR_CAST(dma);
	dma->binding.obj.origin = r->memory->object->origin;
	dma->binding.obj.size = ut_bytes(r->count);
	dma->hw = r->hw;
	ut_call_own(call, &dma->binding.obj);

	hidden = ut_cap_derive(call, r->cap, 0);
	if (IS_ERR(hidden))
		return hidden;
	ut_bind(&dma->binding, hidden, &dma->hold.tie, &dma_ops);
	return ut_cap_create(call, call->grant, r->memory, &dma->binding.obj, r->memory->rights);
}

/*
 * With the commit_lock and the device's lock. May return with the tree lock.
 * A mapping that fails dies as the call leaves.
 */
static int map_locked(struct ut_call *call, struct ut_cmd_dma_map *cmd, const struct dma_request *r)
{
	struct ut_scatter *list;
	struct ut_cap *cap;
	struct ut_dma *dma;
	int ret;

	ret = ut_master_check_halted(call, cmd->device, r->hw) ?: check_overlap(call, cmd, r);
	if (ret)
		return ret;
	ut_call_lock(call);
	cap = create(call, r);
	ut_call_unlock(call);
	if (IS_ERR(cap))
		return PTR_ERR(cap);

	dma = to_dma(ut_to_binding(cap->object));
	list = ut_scatter_gather(call, r->hw, ut_to_mappable(r->memory->object), r->first,
				 r->count);
	ret = PTR_ERR_OR_ZERO(list) ?: map_list(call, cmd, r, list);
	if (!ret) {
		dma->list = list;
		ut_hold_add(call->core, &dma->hold, r->memory, r->first, r->count, dma_release);
	} else if (!IS_ERR(list)) {
		ut_scatter_free(r->hw, list);
	}

	ut_call_lock(call);
	if (ret)
		ut_cap_delete(call, cap);
	else
		ut_cap_install(call->core, cap, r->dest);
	return ret;
}

int ut_op_dma_map(struct ut_call *call, struct ut_cmd_dma_map *cmd)
{
	struct ut_mappable *m;
	struct dma_request r;
	int ret;

	ret = look_up(call, cmd, &r);
	if (ret)
		return ret;
	m = ut_to_mappable(r.memory->object);
	ret = ut_mappable_enter(call, m);
	if (ret)
		return ret;

	ret = check_range(call, cmd, &r) ?: ut_call_mutex(call, r.hw->lock);
	if (!ret) {
		ret = map_locked(call, cmd, &r);
		mutex_unlock(r.hw->lock);
	}
	ut_mappable_unlock(m);
	return ret;
}

int ut_op_dma_unmap(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_cap *cap = ut_find_removable(call, cmd->cap, UT_TYPE_DMA, UT_RIGHT_PIN);
	struct ut_dma *dma;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	dma = to_dma(ut_to_binding(cap->object));
	WRITE_ONCE(dma->finished, true);
	ut_call_aim(call, cap, UT_AIM_DELETE);
	/* Whoever releases the hold stops the mapping first, and this waits for that thread. */
	ut_hold_end(call, &dma->hold);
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
	struct ut_hardware *hw;
	int ret = 0;
	u32 i;

	if (IS_ERR(binding))
		return PTR_ERR(binding);
	hw = to_dma(binding)->hw;
	if (!ut_is_translated(hw))
		ret = PTR_ERR_OR_ZERO(ut_find_cap(call, cmd->cap, UT_TYPE_DMA, UT_RIGHT_PHYS));
	ret = ret ?: ut_call_mutex(call, hw->lock);
	if (ret)
		return ret;

	list = to_dma(binding)->list;
	if (!list)
		ret = ut_fail_unbound(call, cmd->cap, UT_TYPE_DMA);
	else if (ut_is_translated(hw))
		list_segment(call, list->iova.address, list->iova.size);
	else
		for (i = 0; i < list->count; i++)
			list_segment(call, list->segments[i].handle, list->segments[i].size);
	mutex_unlock(hw->lock);
	return ret;
}

/* Works in short steps under a spinlock, so that it neither sleeps for nor holds up a stop. */
static int sync_caches(struct ut_call *call, const struct ut_cmd_dma_sync *cmd, struct ut_dma *dma)
{
	u64 offset = cmd->offset, end = offset + cmd->length;
	struct ut_hardware *hw = dma->hw;
	bool stopped = false;

	while (offset < end && !stopped) {
		ut_access_read_lock(hw);
		stopped = !dma->list || ut_call_should_stop(call);
		if (!stopped)
			offset += ut_scatter_sync(hw, dma->list, offset, end - offset,
						  cmd->hdr.flags & UT_SYNC_FOR_DEVICE);
		read_unlock(&hw->access_lock);
		ut_pace(offset < end);
	}
	return stopped ? ut_fail_unbound(call, cmd->dma, UT_TYPE_DMA) : 0;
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

	/* Orders the caller's use of the buffer against its use of the device's registers. */
	mb();
	if (to_dma(binding)->hw->coherent)
		return 0;
	ut_call_unlock(call);
	return sync_caches(call, cmd, to_dma(binding));
}
