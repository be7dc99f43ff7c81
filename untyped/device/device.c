// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of a Device, and what it tells its holder.
 */
#include <linux/cred.h>
#include <linux/nospec.h>

#include "untyped/cap/grant.h"
#include "untyped/device/ledger.h"
#include "untyped/device/master.h"
#include "untyped/device/pci.h"
#include "untyped/device/reset.h"

/* The slots of a named grant's CSpace in which its openers find Devices. */
#define FIRST_DEVICE_SLOT	8
#define LAST_DEVICE_SLOT	15

static_assert(sizeof(struct ut_device) <= UT_RECORD_SIZE);
static_assert(!(LAST_DEVICE_SLOT >> UT_MIN_CNODE_BITS));

static void let_go(struct ut_core *core, struct ut_device *device, bool revoked)
{
	struct ut_hardware *hw = device->hw;

	/* Some devices can be told through their registers to master the bus. */
	mutex_lock(hw->lock);
	ut_master_stop(hw);
	mutex_unlock(hw->lock);
	dev_info_ratelimited(hw->dev, "%s claim %llu\n", revoked ? "revoked from" : "let go by",
			     device->claim);

	ut_lock(core);
	hw->holder = NULL;
	ut_unlock(core);
	wake_up_var(&hw->holder);
}

static void destroy_device(struct ut_call *call, struct ut_object *obj)
{
	struct ut_device *device = ut_to_device(obj);
	struct ut_core *core = call->core;
	bool revoked;

	ut_lock(core);
	revoked = !ut_cap_deref(core, &device->anchor);
	if (!revoked)
		ut_ref_delete(call, &device->anchor);
	ut_unlock(core);

	if (device->hw)
		let_go(core, device, revoked);
}

static const struct ut_type_ops device_type = {
	.id = UT_TYPE_DEVICE,
	.struct_size = sizeof(struct ut_device),
	.has_record = true,
	.destroy = destroy_device,
};

static const struct ut_type_ops anchor_type = {
	.id = UT_TYPE_DEVICE,
	.struct_size = sizeof(struct ut_object),
	.has_record = true,
};

static __poll_t device_ready(struct ut_waitable *waitable)
{
	return READ_ONCE(ut_to_device(&waitable->obj)->hw->failed) ? EPOLLPRI : 0;
}

/* Marks @hw as failed, and wakes whoever polls its Device. */
void ut_device_report_failure(struct ut_hardware *hw)
{
	struct ut_device *device;
	struct ut_call call;

	WRITE_ONCE(hw->failed, true);
	ut_call_init(&call, hw->core, NULL);
	ut_call_lock(&call);
	ut_call_roam(&call);
	device = hw->holder;
	if (device && device->obj.refs) {
		ut_object_get(&device->obj);
		ut_call_own(&call, &device->obj);
		ut_call_unlock(&call);
		spin_lock_irq(&device->waitable.lock);
		ut_waitable_notify(&device->waitable, EPOLLPRI);
		spin_unlock_irq(&device->waitable.lock);
	}
	ut_call_leave(&call);
}

/* Has @call destroy all that reaches @device as it leaves. Returns false if nothing does. */
bool ut_device_end(struct ut_call *call, struct ut_device *device)
{
	struct ut_cap *anchor = ut_ref_find(call->core, &device->anchor);

	if (!anchor || anchor->state & UT_CAP_GONE)
		return false;
	ut_call_aim(call, anchor, UT_AIM_DOOM);
	return true;
}

/* The anchor of the holder of @hw, or NULL if that holder is on its way out. */
static struct ut_cap *live_anchor(struct ut_core *core, struct ut_hardware *hw)
{
	return hw->holder->obj.refs ? ut_cap_deref(core, &hw->holder->anchor) : NULL;
}

/* Fails with Busy, and names the holder that @hw has. */
int ut_device_fail_held(struct ut_call *call, struct ut_hardware *hw)
{
	struct ut_device *holder = hw->holder;

	if (!live_anchor(call->core, hw))
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "%s is being taken from its last holder; try again",
			       ut_hardware_name(hw));
	return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
		       "claim %llu (%s) has %s; end that claim, or unbind the device",
		       holder->claim, holder->obj.origin->comm, ut_hardware_name(hw));
}

/* Drops the tree lock to write to the log. */
static void log_opened(struct ut_call *call, struct ut_hardware *hw)
{
	ut_unlock(call->core);
	dev_info_ratelimited(hw->dev, "opened by claim %llu (pid %d, uid %u)\n",
			     call->grant->obj.serial, task_tgid_nr(current),
			     from_kuid(&init_user_ns, current_euid()));
	ut_lock(call->core);
}

static struct ut_cap *create_anchor(struct ut_call *call)
{
	struct ut_object *obj = ut_object_alloc(call, call->grant, &anchor_type, NULL);
	struct ut_cap *anchor;

	if (IS_ERR(obj))
		return ERR_CAST(obj);

	obj->origin = call->grant;
	anchor = ut_cap_adopt(call, call->grant, call->grant->cap, obj, UT_RIGHTS_ALL);
	if (!IS_ERR(anchor))
		return ut_call_use(call, anchor);
	ut_object_abort(obj);
	return anchor;
}

/**
 * ut_device_take() - find or make the Device through which an opener has a device
 * @call: the opener's. A Device that nothing else refers to dies when it leaves.
 * @hw: a locked device, or NULL for a new physical range
 * @anchor: set to the Device's anchor, which the call uses
 *
 * Context: Needs the tree lock, which it may drop.
 * Return: the Device, or an ERR_PTR.
 */
struct ut_device *ut_device_take(struct ut_call *call, struct ut_hardware *hw,
				 struct ut_cap **anchor)
{
	struct ut_device *device = hw ? hw->holder : NULL;

	if (device) {
		*anchor = live_anchor(call->core, hw);
		if (!*anchor || device->obj.origin != call->grant)
			return ERR_PTR(ut_device_fail_held(call, hw));
		ut_call_use(call, *anchor);
		ut_object_get(&device->obj);
		ut_call_own(call, &device->obj);
		return device;
	}

	*anchor = create_anchor(call);
	if (IS_ERR(*anchor))
		return ERR_CAST(*anchor);
	device = ut_object_alloc(call, call->grant, &device_type, (*anchor)->object);
	if (IS_ERR(device)) {
		ut_cap_delete(call, *anchor);
		return device;
	}

	ut_call_own(call, &device->obj);
	device->hw = hw;
	device->claim = call->grant->obj.serial;
	device->anchor = ut_cap_ref(call->core, *anchor);
	ut_waitable_init(&device->waitable, device_ready);
	if (hw) {
		hw->holder = device;
		log_opened(call, hw);
	}
	return device;
}

/* Nothing is allowed to a device whose IOMMU could isolate it, once an obstacle is removed. */
static bool wants_unsafe(const struct ut_cmd_device_open *cmd, const struct ut_hardware *hw)
{
	return cmd->hdr.flags & UT_OPEN_UNSAFE_DMA && !ut_is_isolated(hw) &&
	       !hw->isolation.obstacle;
}

int ut_op_device_open(struct ut_call *call, struct ut_cmd_device_open *cmd, struct ut_hardware *hw)
{
	u32 *dest = ut_reserve_slots(call, cmd->dest, 1);
	struct ut_cap *anchor, *cap;
	struct ut_device *device;

	if (IS_ERR(dest))
		return PTR_ERR(dest);
	device = ut_device_take(call, hw, &anchor);
	if (IS_ERR(device))
		return PTR_ERR(device);

	device->unsafe = wants_unsafe(cmd, hw);
	device->no_reset = cmd->hdr.flags & UT_OPEN_NO_RESET;
	cap = ut_cap_create(call, call->grant, anchor, &device->obj, UT_RIGHTS_ALL);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ut_cap_install(call->core, cap, dest);
	return 0;
}

/* Copies that the opener passed to other claims must not outlive its turn with the device. */
static bool lent_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_device *device = container_of(tie, struct ut_device, lent_tie);

	dev_info_ratelimited(device->hw->dev, "returned by claim %llu\n",
			     ut_payer(tie->cap)->obj.serial);
	ut_lock(call->core);
	if (!(tie->cap->state & UT_CAP_DOOMED))
		ut_cap_doom(call, tie->cap);
	ut_unlock(call->core);
	return true;
}

/* The capability in the CNode @cspace to the Device that @cmd names. */
static struct ut_cap *find_by_name(struct ut_call *call, const struct ut_cmd_device_open *cmd,
				   const struct ut_ref *cspace)
{
	struct ut_cap *cnode = ut_cap_deref(call->core, cspace), *cap;
	struct ut_hardware *hw;
	u32 slot;

	if (!cnode)
		return ERR_PTR(ut_fail(call, UT_ERR_REVOKED, UT_SELF, "this grant has ended"));

	for (slot = FIRST_DEVICE_SLOT; slot <= LAST_DEVICE_SLOT; slot++) {
		cap = ut_entry_cap(call->core, &ut_cap_cnode(cnode)->entries[slot]);
		if (!cap || cap->object->type != &device_type)
			continue;
		hw = ut_to_device(cap->object)->hw;
		if (hw->bus->id == cmd->bus && !strcmp(ut_hardware_name(hw), cmd->name))
			return cap;
	}
	return ERR_PTR(ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP,
			       "this named grant has no device %s", cmd->name));
}

/* The capability that stands for the turn of @opener, NULL if it is nobody's, or an ERR_PTR. */
static struct ut_cap *find_turn(struct ut_call *call, struct ut_device *device,
				const struct ut_grant *opener)
{
	struct ut_cap *lent = ut_ref_find(call->core, &device->lent);

	if (!lent || (lent->state & UT_CAP_GONE && lent->state & UT_CAP_BARE))
		return NULL;
	if (ut_cap_is_live(lent) && ut_payer(lent) == opener)
		return lent;
	return ERR_PTR(ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "another opener (%s) has %s until its claim ends",
			       ut_payer(lent)->comm, ut_hardware_name(device->hw)));
}

/**
 * ut_device_check_borrow() - see whether an opener within a named grant can have a device
 * @call: the opener's, which need not have entered
 * @cmd: what it asks for
 * @cspace: the grant's root CNode
 * @reset: set to whether the device has to be reset first
 *
 * Context: Needs the tree lock, and keeps it. A turn starts only under Linux's device lock.
 * Return: 0 or an errno.
 */
int ut_device_check_borrow(struct ut_call *call, const struct ut_cmd_device_open *cmd,
			   const struct ut_ref *cspace, bool *reset)
{
	struct ut_cap *source = find_by_name(call, cmd, cspace), *self, *lent;
	bool asked = cmd->hdr.flags & UT_OPEN_RESET;
	struct ut_device *device;

	if (IS_ERR(source))
		return PTR_ERR(source);
	device = ut_to_device(source->object);
	if (asked && (device->no_reset || !(source->rights & UT_RIGHT_WRITE)))
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "this named grant was made with --no-reset, or without the write right");
	if (wants_unsafe(cmd, device->hw) && !device->unsafe)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "this named grant was made without --unsafe-dma");

	self = ut_cap_deref(call->core, call->ref);
	lent = find_turn(call, device, self ? ut_payer(self) : NULL);
	*reset = asked || (!lent && !device->no_reset && ut_can_reset(device->hw));
	return PTR_ERR_OR_ZERO(lent);
}

/* Finds or makes the capability that the caller's claim pays for while it has the Device. */
static struct ut_cap *lend(struct ut_call *call, struct ut_cap *source)
{
	struct ut_device *device = ut_to_device(source->object);
	struct ut_cap *lent = find_turn(call, device, call->grant);

	if (lent)
		return IS_ERR(lent) ? lent : ut_call_use(call, lent);

	lent = ut_cap_derive(call, source, source->rights);
	if (IS_ERR(lent))
		return lent;
	device->lent = ut_cap_ref(call->core, lent);
	ut_tie_add(lent, &device->lent_tie, lent_cut);
	log_opened(call, device->hw);
	return lent;
}

/* DEVICE_OPEN for an opener that has passed ut_device_check_borrow(). */
int ut_op_device_borrow(struct ut_call *call, struct ut_cmd_device_open *cmd,
			const struct ut_ref *cspace)
{
	struct ut_cap *source = find_by_name(call, cmd, cspace), *lent, *cap;
	u64 generation = call->core->generation;
	u32 *dest;

	if (IS_ERR(source))
		return PTR_ERR(source);
	ut_call_use(call, source);
	dest = ut_reserve_slots(call, cmd->dest, 1);
	if (IS_ERR(dest))
		return PTR_ERR(dest);
	lent = lend(call, source);
	if (IS_ERR(lent))
		return PTR_ERR(lent);

	cap = ut_cap_derive(call, lent, lent->rights);
	if (!IS_ERR(cap))
		ut_cap_install(call->core, cap, dest);
	else if (lent->generation > generation)
		ut_cap_doom(call, lent);
	return PTR_ERR_OR_ZERO(cap);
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
	/* The driver of an entry of "reg" has to find it in its first page. */
	u64 shown = show_phys ? U64_MAX : hw->bus->id == UT_BUS_PLATFORM ? PAGE_SIZE - 1 : 0;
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
			.address = range->start & shown,
			.size = resource_size(range),
		});
	}
	for (kind = UT_PART_LINE; kind <= UT_PART_MSIX; kind++) {
		count = hw->bus->count_irqs(hw, kind);
		if (count)
			list_part(call, (struct ut_device_part){ .kind = kind, .size = count });
	}
}

/* Needs the device's lock. */
static u32 state_of(struct ut_device *device)
{
	struct ut_hardware *hw = device->hw;

	return (ut_is_isolated(hw) ? UT_DEVICE_ISOLATED : 0) |
	       (device->unsafe ? UT_DEVICE_UNSAFE_DMA : 0) |
	       (hw->coherent ? UT_DEVICE_COHERENT : 0) |
	       (ut_is_master(hw) || hw->mastering ? UT_DEVICE_MASTER : 0) |
	       (hw->halted ? UT_DEVICE_HALTED : 0) |
	       (ut_is_translated(hw) ? UT_DEVICE_TRANSLATED : 0) |
	       (ut_can_reset(hw) && !device->no_reset ? UT_DEVICE_CAN_RESET : 0) |
	       (device->no_reset ? UT_DEVICE_NO_RESET : 0) |
	       (ut_ledger_holds_back(hw->ledger) ? UT_DEVICE_HELD_BACK : 0) |
	       (READ_ONCE(hw->failed) ? UT_DEVICE_FAILED : 0);
}

int ut_op_device_info(struct ut_call *call, struct ut_cmd_device_info *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_READ);
	struct ut_device *device;
	struct ut_hardware *hw;
	int ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	device = ut_to_device(cap->object);
	hw = device->hw;
	ret = ut_call_mutex(call, hw->lock);
	if (ret)
		return ret;
	cmd->state = state_of(device);
	mutex_unlock(hw->lock);

	cmd->bus = hw->bus->id;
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
	int ret;

	cap = ut_find_cap(call, cmd->cap, UT_TYPE_DEVICE, UT_RIGHT_READ | UT_RIGHT_PHYS);
	if (IS_ERR(cap))
		return PTR_ERR(cap);

	hw = ut_to_device(cap->object)->hw;
	if (hw->bus->id != UT_BUS_PCI)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->cap,
			       "only a PCI device has configuration space");
	ut_call_unlock(call);
	ret = ut_hardware_access_begin(call, hw);
	if (ret)
		return ret;
	ret = ut_pci_read_config(call, hw, cmd);
	ut_hardware_access_end(hw);
	return ret;
}
