// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of a Device, and what it tells its holder.
 */
#include <linux/nospec.h>

#include "untyped/cap/grant.h"
#include "untyped/device/master.h"
#include "untyped/device/pci.h"

static_assert(sizeof(struct ut_device) <= UT_DESCRIPTOR_SIZE);

/* Lets go of the device if only its anchor will be left once @leaving references have gone. */
void ut_device_trim(struct ut_pool *pool, struct ut_device *device, u32 leaving)
{
	if (device->obj.refs == 1 + leaving)
		ut_ref_delete(pool, &device->anchor);
}

/* Destroys all that reaches the device, by the time that ut_unlock() returns. */
void ut_device_end(struct ut_pool *pool, struct ut_device *device)
{
	struct ut_cap *anchor = ut_cap_deref(pool, &device->anchor);

	pool->must_reap = true;
	if (anchor) {
		ut_cap_revoke(pool, anchor);
		ut_cap_delete(pool, anchor);
	}
}

static void device_forget(struct ut_pool *pool, struct ut_object *obj, struct ut_cap *cap)
{
	ut_device_trim(pool, ut_to_device(obj), 1);
}

static void device_let_go(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_hardware *hw = ut_to_device(obj)->hw;

	if (!hw)
		return;
	/* Some devices can be told through their registers to master the bus. */
	if (hw->bus->set_master)
		hw->bus->set_master(hw, false);
	hw->holder = NULL;
}

static const struct ut_type_ops device_type = {
	.id = UT_TYPE_DEVICE,
	.struct_size = sizeof(struct ut_device),
	.described = true,
	.forget = device_forget,
	.destroy = device_let_go,
};

int ut_device_fail_held(struct ut_call *call, struct ut_hardware *hw)
{
	struct ut_device *holder = hw->holder;

	if (!ut_cap_deref(call->pool, &holder->anchor))
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "%s is being taken from its last holder; try again",
			       ut_hardware_name(hw));
	return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
		       "claim %llu (%s) has %s; end that claim, or unbind the device",
		       holder->obj.origin->obj.serial, holder->obj.origin->comm,
		       ut_hardware_name(hw));
}

/**
 * ut_device_anchor() - find or make the calling opener's hold on a device
 * @call: an opener's, with the exclusive lock
 * @hw: a locked device, or NULL for a new hold on a physical range
 *
 * A caller that goes on to fail calls ut_device_trim().
 *
 * Return: the anchor, or an ERR_PTR.
 */
struct ut_cap *ut_device_anchor(struct ut_call *call, struct ut_hardware *hw)
{
	struct ut_grant *claim = ut_account_grant(call->account);
	struct ut_device *device;
	struct ut_cap *anchor;

	if (hw && hw->holder) {
		anchor = ut_cap_deref(call->pool, &hw->holder->anchor);
		if (anchor && hw->holder->obj.origin == claim)
			return anchor;
		return ERR_PTR(ut_device_fail_held(call, hw));
	}

	device = ut_object_alloc(call, call->account, &device_type, NULL);
	if (IS_ERR(device))
		return ERR_CAST(device);
	device->obj.origin = claim;
	INIT_LIST_HEAD(&device->mappings);
	anchor = ut_cap_adopt(call, call->account, claim->cap, &device->obj, UT_RIGHTS_ALL);
	if (IS_ERR(anchor))
		return anchor;

	device->anchor = ut_cap_ref(call->pool, anchor);
	device->hw = hw;
	if (hw)
		hw->holder = device;
	return anchor;
}

int ut_op_device_open(struct ut_call *call, struct ut_cmd_device_open *cmd, struct ut_hardware *hw)
{
	u32 *dest = ut_find_empty_slots(call, cmd->dest, 1);
	struct ut_cap *anchor, *cap;
	struct ut_device *device;

	if (IS_ERR(dest))
		return PTR_ERR(dest);
	anchor = ut_device_anchor(call, hw);
	if (IS_ERR(anchor))
		return PTR_ERR(anchor);

	device = ut_to_device(anchor->object);
	cap = ut_cap_derive(call, call->account, anchor, UT_RIGHTS_ALL);
	if (IS_ERR(cap)) {
		ut_device_trim(call->pool, device, 0);
		return PTR_ERR(cap);
	}
	device->unsafe = cmd->hdr.flags & UT_OPEN_UNSAFE_DMA && !device_iommu_mapped(hw->dev);
	ut_cap_install(call->pool, cap, dest);
	return 0;
}

/* The range at @index, if it is of @type: %IORESOURCE_MEM or %IORESOURCE_IO. */
struct resource *ut_device_find_range(struct ut_call *call, u64 address, struct ut_hardware *hw,
				      u32 index, unsigned long type)
{
	struct resource *range = NULL;
	char others[48] = "";
	size_t length = 0;
	u32 i;

	if (index < hw->nr_ranges)
		range = hw->bus->range(hw, array_index_nospec(index, hw->nr_ranges));
	if (range && resource_type(range) == type)
		return range;

	for (i = 0; i < hw->nr_ranges; i++) {
		range = hw->bus->range(hw, i);
		if (range && resource_type(range) == type)
			length += scnprintf(others + length, sizeof(others) - length, "%s%u",
					    length ? ", " : "", i);
	}
	return ERR_PTR(ut_fail(call, UT_ERR_NOT_FOUND, address,
			       "%s has no %s %s %u; those it has are: %s",
			       ut_hardware_name(hw), type == IORESOURCE_MEM ? "memory" : "I/O",
			       hw->bus->range_name, index, length ? others : "none"));
}

static void list_part(struct ut_call *call, struct ut_device_part part)
{
	struct ut_device_part *entry = ut_sink_next(call->sink);

	if (entry)
		*entry = part;
}

static void list_parts(struct ut_call *call, struct ut_hardware *hw, bool show_phys)
{
	enum ut_part_kind kind;
	struct resource *range;
	u32 i, count;

	for (i = 0; i < hw->nr_ranges; i++) {
		range = hw->bus->range(hw, i);
		if (!range)
			continue;
		list_part(call, (struct ut_device_part){
			.kind = range->flags & IORESOURCE_IO ? UT_PART_PORTS : UT_PART_MEMORY,
			.index = i,
			.flags = range->flags & IORESOURCE_PREFETCH ? UT_PART_PREFETCHABLE : 0,
			.address = show_phys ? range->start : 0,
			.size = resource_size(range),
		});
	}
	for (kind = UT_PART_LINE; kind <= UT_PART_MSIX; kind++) {
		count = hw->bus->count_irqs(hw, kind);
		if (count)
			list_part(call, (struct ut_device_part){ .kind = kind, .size = count });
	}
}

int ut_op_device_info(struct ut_call *call, struct ut_cmd_device_info *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_READ);
	struct ut_device *device;
	struct ut_hardware *hw;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	device = ut_to_device(cap->object);
	hw = device->hw;
	cmd->bus = hw->bus->id;
	cmd->state = (ut_device_is_isolated(device) ? UT_DEVICE_ISOLATED : 0) |
		     (device->unsafe ? UT_DEVICE_UNSAFE_DMA : 0) |
		     (hw->coherent ? UT_DEVICE_COHERENT : 0) |
		     (ut_is_master(device) ? UT_DEVICE_MASTER : 0) |
		     (device->halted ? UT_DEVICE_HALTED : 0);
	cmd->vendor_id = hw->vendor_id;
	cmd->device_id = hw->device_id;
	strscpy_pad(cmd->name, ut_hardware_name(hw), sizeof(cmd->name));
	list_parts(call, hw, cap->rights & UT_RIGHT_PHYS);
	return 0;
}

int ut_op_config_read(struct ut_call *call, struct ut_cmd_io *cmd)
{
	struct ut_hardware *hw;
	struct ut_cap *cap;

	cap = ut_find_cap(call, cmd->cap, UT_TYPE_DEVICE, UT_RIGHT_READ | UT_RIGHT_PHYS);
	if (IS_ERR(cap))
		return PTR_ERR(cap);

	hw = ut_to_device(cap->object)->hw;
	if (hw->bus->id != UT_BUS_PCI)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->cap,
			       "only a PCI device has configuration space");
	return ut_pci_read_config(call, hw, cmd);
}
