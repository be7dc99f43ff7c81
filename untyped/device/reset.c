// SPDX-License-Identifier: GPL-2.0-only
/*
 * Pausing and resetting a device, and what follows from its being quiet.
 */
#include "untyped/device/ledger.h"
#include "untyped/device/master.h"
#include "untyped/device/reset.h"
#include "untyped/mem/rmap.h"

static LIST_HEAD(paused_devices);
static DEFINE_SPINLOCK(paused_lock);

static bool has_address(struct ut_hardware *hw, u64 phys)
{
	struct resource *range;
	u32 i;

	for (i = 0; i < hw->nr_ranges; i++) {
		range = hw->bus->range(hw, i);
		if (range && resource_type(range) == IORESOURCE_MEM && range->start <= phys &&
		    phys <= range->end)
			return true;
	}
	return false;
}

/* Whether the device memory at @phys must not be mapped for now. */
bool ut_registers_are_paused(u64 phys)
{
	struct ut_hardware *hw;
	bool paused = false;

	spin_lock(&paused_lock);
	list_for_each_entry(hw, &paused_devices, paused_node)
		paused |= has_address(hw, phys);
	spin_unlock(&paused_lock);
	return paused;
}

/* Keeps a pause from starting during an access that the module makes for the holder. */
int ut_hardware_access_begin(struct ut_call *call, struct ut_hardware *hw)
{
	ut_access_read_lock(hw);
	if (likely(!hw->pauses)) {
		/* Sparse cannot follow a lock that is kept only on success. */
		__release(&hw->access_lock);
		return 0;
	}
	read_unlock(&hw->access_lock);
	return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP, "%s is being reset; try again",
		       ut_hardware_name(hw));
}

void ut_hardware_access_end(struct ut_hardware *hw)
{
	__acquire(&hw->access_lock);
	read_unlock(&hw->access_lock);
}

/* Drops the tree lock. A region that is being cut is no longer a tie, and may still be mapped. */
static void zap_frame(struct ut_core *core, struct ut_walk *walk, struct ut_cap *cap)
{
	struct ut_mappable *m;

	ut_walk_keep(core, walk);
	while (cap->state & UT_CAP_REAPING) {
		ut_unlock(core);
		ut_wait_until(core, cap, !(cap->state & UT_CAP_REAPING));
		ut_lock(core);
	}
	if ((hlist_empty(&cap->ties) && !cap->users) || ut_cap_type(cap) != UT_TYPE_FRAME)
		return;
	m = ut_to_mappable(cap->object);
	ut_cap_use(cap);
	ut_unlock(core);

	ut_mappable_lock(m);
	ut_rmap_zap(core, m, 0, m->pages);
	ut_mappable_unlock(m);

	ut_lock(core);
	ut_cap_unuse(cap);
}

static void zap_below(struct ut_core *core, struct ut_cap *anchor)
{
	u32 end = ut_node_id(core, anchor, UT_CLOSE), id;
	struct ut_walk walk;

	anchor->refs++;
	ut_walk_start(core, &walk, anchor);
	while ((id = ut_node_at(core, walk.node)->next) != end) {
		ut_walk_step(core, &walk, id);
		if (id % 2 == UT_OPEN)
			zap_frame(core, &walk, ut_node_cap(core, id));
	}
	ut_walk_end(core, &walk);
	ut_cap_put(core, anchor);
}

static void zap_registers(struct ut_hardware *hw)
{
	struct ut_cap *anchor;
	struct ut_call call;

	ut_call_init(&call, hw->core, NULL);
	ut_call_lock(&call);
	ut_call_roam(&call);
	anchor = hw->holder ? ut_ref_find(hw->core, &hw->holder->anchor) : NULL;
	if (anchor)
		zap_below(hw->core, anchor);
	ut_call_leave(&call);
}

static void count_pause(struct ut_hardware *hw, int change)
{
	ut_access_write_lock(hw);
	hw->pauses += change;
	write_unlock(&hw->access_lock);
}

void ut_hardware_pause(struct ut_hardware *hw)
{
	if (!hw->pauses) {
		spin_lock(&paused_lock);
		list_add(&hw->paused_node, &paused_devices);
		spin_unlock(&paused_lock);
		zap_registers(hw);
	}

	mutex_lock(hw->lock);
	ut_master_stop(hw);
	count_pause(hw, 1);
	mutex_unlock(hw->lock);
}

void ut_hardware_resume(struct ut_hardware *hw)
{
	mutex_lock(hw->lock);
	count_pause(hw, -1);
	ut_master_apply(hw);
	mutex_unlock(hw->lock);

	if (!hw->pauses) {
		spin_lock(&paused_lock);
		list_del(&hw->paused_node);
		spin_unlock(&paused_lock);
	}
}

/* Needs the device's lock. */
static void set_quiet(struct ut_hardware *hw)
{
	ut_ledger_release(hw->ledger);
	WRITE_ONCE(hw->failed, false);
	if (hw->halted) {
		hw->halted = false;
		ut_master_apply(hw);
	}
}

static int check_resettable(struct ut_call *call, struct ut_hardware *hw)
{
	if (ut_can_reset(hw))
		return 0;
	return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP, "%s has no reset of its own",
		       ut_hardware_name(hw));
}

/* No transfer can start before the device resumes, so all that is held back is from before. */
static int reset_paused(struct ut_call *call, struct ut_hardware *hw)
{
	int ret = hw->bus->reset(hw);

	if (ret)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP, "%s did not reset: %pe",
			       ut_hardware_name(hw), ERR_PTR(ret));
	mutex_lock(hw->lock);
	set_quiet(hw);
	mutex_unlock(hw->lock);
	return 0;
}

int ut_hardware_reset(struct ut_call *call, struct ut_hardware *hw)
{
	int ret = check_resettable(call, hw);

	if (ret)
		return ret;
	ut_hardware_pause(hw);
	ret = reset_paused(call, hw);
	ut_hardware_resume(hw);
	return ret;
}

/* The device that may be reset through @address. Unless @dev is NULL, it must still be @dev. */
static struct ut_hardware *look_up(struct ut_call *call, u64 address, struct device *dev)
{
	struct ut_cap *cap = ut_find_cap(call, address, UT_TYPE_DEVICE, UT_RIGHT_WRITE);
	struct ut_device *device;

	if (IS_ERR(cap))
		return ERR_CAST(cap);
	device = ut_to_device(cap->object);
	if (dev && device->hw->dev != dev)
		return ERR_PTR(ut_fail(call, UT_ERR_BUSY, address,
				       "the slot changed during the call"));
	if (device->no_reset)
		return ERR_PTR(ut_fail(call, UT_ERR_NOT_PERMITTED, address,
				       "%s was lent with --no-reset",
				       ut_hardware_name(device->hw)));
	return device->hw;
}

/* look_up() for a call that has left, and leaves again. */
static struct ut_hardware *look_again(struct ut_call *call, u64 address, struct device *dev)
{
	int ret = ut_call_enter(call);
	struct ut_hardware *hw = ret ? ERR_PTR(ret) : look_up(call, address, dev);

	ut_call_leave(call);
	return hw;
}

/* Linux's lock of @dev keeps it bound. */
static int reset_locked(struct ut_call *call, u64 address, struct device *dev)
{
	struct ut_hardware *hw = look_again(call, address, dev);
	int ret = PTR_ERR_OR_ZERO(hw) ?: check_resettable(call, hw);

	if (ret)
		return ret;
	/* Whoever is given the device after this last look cannot use it until it resumes. */
	ut_hardware_pause(hw);
	ret = PTR_ERR_OR_ZERO(look_again(call, address, dev)) ?: reset_paused(call, hw);
	ut_hardware_resume(hw);
	return ret;
}

int ut_op_device_reset(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_hardware *hw = look_up(call, cmd->cap, NULL);
	struct device *dev;
	int ret;

	if (IS_ERR(hw))
		return PTR_ERR(hw);
	dev = get_device(hw->dev);
	ut_call_leave(call);

	ret = ut_call_mutex(call, &dev->mutex);
	if (!ret) {
		ret = reset_locked(call, cmd->cap, dev);
		device_unlock(dev);
	}
	put_device(dev);
	return ret;
}

int ut_op_device_quiet(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_hardware *hw;
	struct ut_cap *cap;
	int ret;

	cap = ut_find_cap(call, cmd->cap, UT_TYPE_DEVICE, UT_RIGHT_WRITE | UT_RIGHT_PIN);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	hw = ut_to_device(cap->object)->hw;
	ret = ut_call_mutex(call, hw->lock);
	if (ret)
		return ret;

	/* A revoke kills the capability before it ends the mappings, which must stay held back. */
	ret = ut_call_check(call);
	if (!ret)
		set_quiet(hw);
	mutex_unlock(hw->lock);
	return ret;
}
