// SPDX-License-Identifier: GPL-2.0-only
/*
 * Device untypeds. Each is the child of a range that is reserved in Linux's address
 * map, so no two cover one page, and no page can be given two cache modes.
 */
#include <linux/mm.h>
#include <linux/overflow.h>

#include "pmm/board.h"
#include "untyped/device/pci.h"
#include "untyped/device/range.h"
#include "untyped/source/untyped.h"

/**
 * struct ut_range - a reservation, to which there is no capability
 * @obj: the header; its parent is the Device, and its only child the untyped
 * @node: in physical_ranges if it is no bound device's, or else in device_ranges
 * @part: the BAR or the entry of "reg" that it is of, if any
 * @busy: the reservation
 * @tail: keeps other devices out of the rest of the last page, if it has a parent
 */
struct ut_range {
	struct ut_object obj;
	struct list_head node;
	const struct resource *part;
	struct resource *busy;
	struct resource tail;
};

static_assert(sizeof(struct ut_range) <= UT_RECORD_SIZE);

/* Under the tree lock. Only a caller with CAP_SYS_RAWIO can make it longer. */
static LIST_HEAD(physical_ranges);
/* Under the tree lock too. It has at most one entry for each range of a bound device. */
static LIST_HEAD(device_ranges);

static void unlist(struct ut_core *core, struct ut_range *range)
{
	ut_lock(core);
	list_del(&range->node);
	ut_unlock(core);
}

/* A physical range is listed only while it is reserved, and a device's for all that time. */
static void range_destroy(struct ut_call *call, struct ut_object *obj)
{
	struct ut_range *range = container_of(obj, struct ut_range, obj);

	if (!range->part)
		unlist(call->core, range);
	if (range->tail.parent)
		release_resource(&range->tail);
	if (range->busy)
		release_mem_region(range->busy->start, resource_size(range->busy));
	if (range->part)
		unlist(call->core, range);
}

static const struct ut_type_ops range_type = {
	.id = UT_TYPE_DEVICE,
	.struct_size = sizeof(struct ut_range),
	.has_record = true,
	.destroy = range_destroy,
};

/*
 * Reserves the pages of @wanted. That has a parent if it is in the address map itself,
 * as a BAR is, and then starts a page.
 */
static int reserve(struct ut_call *call, struct ut_range *range, const struct resource *wanted)
{
	u64 size = wanted->parent ? resource_size(wanted) : range->obj.size;

	range->busy = request_mem_region(range->obj.phys, size, UT_DRIVER_NAME);
	if (!range->busy && size != resource_size(wanted))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "the range does not fill its pages, and a driver or another untyped has part of them; see /proc/iomem");
	if (!range->busy)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "a driver, a pool or another untyped has part of the range; see /proc/iomem");
	if (size == range->obj.size)
		return 0;

	range->tail = (struct resource){
		.name = UT_DRIVER_NAME " (rest of page)",
		.start = wanted->end + 1,
		.end = wanted->start + range->obj.size - 1,
		.flags = IORESOURCE_MEM,
	};
	if (request_resource(wanted->parent, &range->tail))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "the range shares its last page with another; see /proc/iomem");
	return 0;
}

/*
 * Puts an untyped of @wanted, a range of @device, in the reserved entry @dest, as a
 * child of @parent. Drops the tree lock to reserve the range.
 */
static struct ut_range *make_untyped(struct ut_call *call, struct ut_device *device,
				     struct ut_cap *parent, const struct resource *wanted,
				     u32 *dest)
{
	struct ut_range *range = ut_object_alloc(call, call->grant, &range_type, &device->obj);
	struct ut_untyped *ut;
	struct ut_cap *cap;
	int no_map, ret;

	if (IS_ERR(range))
		return range;
	INIT_LIST_HEAD(&range->node);
	range->obj.phys = ALIGN_DOWN((u64)wanted->start, PAGE_SIZE);
	range->obj.size = ALIGN(wanted->end - range->obj.phys + 1, PAGE_SIZE);
	ut_call_own(call, &range->obj);
	if (device->hw) {
		range->part = wanted;
		list_add(&range->node, &device_ranges);
	}

	ut_call_unlock(call);
	no_map = pmm_board_classify(range->obj.phys, range->obj.size);
	if (no_map < 0)
		return ERR_PTR(ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
				       "a driver of Linux allocates from this no-map area"));
	ret = reserve(call, range, wanted);
	if (ret)
		return ERR_PTR(ret);

	ut_call_lock(call);
	ut = ut_device_untyped_create(call, &range->obj, range->obj.phys, range->obj.size);
	if (IS_ERR(ut))
		return ERR_CAST(ut);
	ut->no_map = no_map;
	cap = ut_cap_create(call, call->grant, parent, &ut->obj, parent->rights);
	if (IS_ERR(cap))
		return ERR_CAST(cap);
	ut_cap_install(call->core, cap, dest);
	return range;
}

/*
 * Only the address map knows. pfn_valid() is true for a whole section, which can have holes
 * and registers in it. Firmware's tables are not RAM here, but are busy, and so are refused.
 */
bool ut_is_ram(const struct resource *range)
{
	return region_intersects(range->start, min_t(u64, resource_size(range), SIZE_MAX),
				 IORESOURCE_SYSTEM_RAM, IORES_DESC_NONE) != REGION_DISJOINT;
}

static struct resource physical_range(const struct ut_cmd_device_range *cmd)
{
	return (struct resource){ .start = cmd->phys, .end = cmd->phys + cmd->size - 1 };
}

static bool is_addressable(u64 last)
{
	unsigned long pfn = last >> PAGE_SHIFT;

	return last <= iomem_resource.end && pfn == last >> PAGE_SHIFT &&
	       pte_pfn(pfn_pte(pfn, PAGE_READONLY)) == pfn;
}

int ut_range_check(struct ut_call *call, const struct ut_cmd_device_range *cmd)
{
	struct resource range = physical_range(cmd);
	u64 last;

	if (!cmd->size || (cmd->phys | cmd->size) & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "%#llx bytes at %#llx are not whole pages of %lu",
					cmd->size, cmd->phys, PAGE_SIZE);
	if (check_add_overflow(cmd->phys, cmd->size - 1, &last) || !is_addressable(last))
		return ut_fail_argument(call, "the range ends beyond this machine's addresses");
	if (cmd->size > ut_bytes(UT_MAX_PAGES))
		return ut_fail_argument(call, "a range has at most %u pages", UT_MAX_PAGES);
	if (ut_is_ram(&range))
		return ut_fail_argument(call, "the range has RAM in it; RAM comes from a claim");
	return ut_pci_check_unbound(call, &range);
}

int ut_op_device_range(struct ut_call *call, struct ut_cmd_device_range *cmd)
{
	u32 *dest = ut_reserve_slots(call, cmd->dest, 1);
	struct resource wanted = physical_range(cmd);
	struct ut_device *device;
	struct ut_range *range;
	struct ut_cap *anchor;

	if (IS_ERR(dest))
		return PTR_ERR(dest);
	device = ut_device_take(call, NULL, &anchor);
	if (IS_ERR(device))
		return PTR_ERR(device);
	range = make_untyped(call, device, anchor, &wanted, dest);
	if (IS_ERR(range))
		return PTR_ERR(range);
	list_add(&range->node, &physical_ranges);
	return 0;
}

/* Has @call revoke one physical range that touches @gone. Returns false if there is none. */
bool ut_range_end_one(struct ut_call *call, const struct resource *gone)
{
	struct ut_range *range;

	list_for_each_entry(range, &physical_ranges, node)
		if (ut_overlap(range->busy, gone) &&
		    ut_device_end(call, ut_to_device(range->obj.parent)))
			return true;
	return false;
}

static struct resource *find_memory(struct ut_call *call, u64 address, struct ut_hardware *hw,
				    u32 index)
{
	struct resource *memory = ut_device_find_range(call, address, hw, index, IORESOURCE_MEM);

	/* Linux can move a BAR, but an entry of "reg" is where the hardware has it. */
	if (IS_ERR(memory) || !memory->parent || !offset_in_page(memory->start))
		return memory;
	return ERR_PTR(ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "%s %u of %s cannot be mapped: it must start at a multiple of %lu",
			       hw->bus->range_name, index, ut_hardware_name(hw), PAGE_SIZE));
}

static int give_memory(struct ut_call *call, struct ut_device *device, struct ut_cap *parent,
		       const struct resource *memory, u32 *dest, u64 *size)
{
	struct ut_range *range;

	/* The address map could not tell this from a neighbour in the same page. */
	list_for_each_entry(range, &device_ranges, node)
		if (range->part == memory)
			return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
				       "another untyped has the range already");
	range = make_untyped(call, device, parent, memory, dest);
	if (IS_ERR(range))
		return PTR_ERR(range);
	*size = range->obj.size;
	return 0;
}

int ut_op_device_bar(struct ut_call *call, struct ut_cmd_device_bar *cmd, struct ut_hardware *hw)
{
	struct resource *memory = find_memory(call, UT_NO_CAP, hw, cmd->bar);
	struct ut_device *device;
	struct ut_cap *anchor;
	u32 *dest;

	if (IS_ERR(memory))
		return PTR_ERR(memory);
	dest = ut_reserve_slots(call, cmd->dest, 1);
	if (IS_ERR(dest))
		return PTR_ERR(dest);
	device = ut_device_take(call, hw, &anchor);
	if (IS_ERR(device))
		return PTR_ERR(device);
	return give_memory(call, device, anchor, memory, dest, &cmd->size);
}

int ut_op_device_memory(struct ut_call *call, struct ut_cmd_device_memory *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_WRITE);
	struct resource *memory;
	u32 *dest;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	memory = find_memory(call, cmd->device, ut_to_device(cap->object)->hw, cmd->index);
	if (IS_ERR(memory))
		return PTR_ERR(memory);
	dest = ut_reserve_slots(call, cmd->dest, 1);
	if (IS_ERR(dest))
		return PTR_ERR(dest);
	return give_memory(call, ut_to_device(cap->object), cap, memory, dest, &cmd->size);
}
