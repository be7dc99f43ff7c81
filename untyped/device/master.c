// SPDX-License-Identifier: GPL-2.0-only
/*
 * Who may make a device master the bus, and when it does.
 */
#include <linux/capability.h>
#include <linux/user_namespace.h>

#include "untyped/device/master.h"

static int fail_unsafe(struct ut_call *call, u64 address, struct ut_hardware *hw)
{
	const char *name = ut_hardware_name(hw);

	if (ut_is_translated(hw))
		return ut_fail(call, UT_ERR_NOT_PERMITTED, address,
			       "%s could forge interrupts; turn on interrupt remapping, or allow that with --unsafe-dma",
			       name);
	if (hw->bypasses)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, address,
			       "%s bypasses the IOMMU; give it VIRTIO_F_ACCESS_PLATFORM, or allow that with --unsafe-dma",
			       name);
	return ut_fail(call, UT_ERR_NOT_PERMITTED, address,
		       "no IOMMU isolates %s, so it could write anywhere; turn one on, or allow that with --unsafe-dma",
		       name);
}

/* Whether the Device capability @cap, which is at @address, may ever add a mapping or an MSI. */
int ut_master_check(struct ut_call *call, u64 address, const struct ut_cap *cap)
{
	struct ut_device *device = ut_to_device(cap->object);
	int ret = ut_check_rights(call, address, cap, UT_RIGHT_PIN);
	struct ut_hardware *hw = device->hw;

	if (ret || ut_is_isolated(hw) || device->unsafe)
		return ret;
	if (hw->isolation.obstacle)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, address, "%s cannot be isolated: %s",
			       ut_hardware_name(hw), hw->isolation.obstacle);
	/* Forging an interrupt is nothing new to a caller that can take hardware. */
	if (ut_is_translated(hw) && ns_capable_noaudit(&init_user_ns, CAP_SYS_RAWIO))
		return 0;
	return fail_unsafe(call, address, hw);
}

/* Whether @hw, whose capability is at @address, can add one now. */
int ut_master_check_halted(struct ut_call *call, u64 address, struct ut_hardware *hw)
{
	if (!hw->halted)
		return 0;
	return ut_fail(call, UT_ERR_BUSY, address,
		       "%s lost memory and was halted; reset it, or stop it and end its DMA mappings and MSIs",
		       ut_hardware_name(hw));
}

/* A device that is paused has been stopped, and may not answer. */
static void set_master(struct ut_hardware *hw, bool on)
{
	lockdep_assert_held(hw->lock);

	if (!hw->bus->set_master || hw->pauses)
		return;
	hw->bus->set_master(hw, on);
	hw->mastering = on;
}

void ut_master_apply(struct ut_hardware *hw)
{
	set_master(hw, ut_is_master(hw));
}

/* Stops the device until the next ut_master_apply(). */
void ut_master_stop(struct ut_hardware *hw)
{
	set_master(hw, false);
}

void ut_master_get(struct ut_hardware *hw)
{
	if (!hw->masters++ && !hw->mastering)
		ut_master_apply(hw);
}

/* @finished: a mapping ends because the driver says that the device is done with it. */
void ut_master_put(struct ut_hardware *hw, bool finished)
{
	if (--hw->masters)
		return;
	if (!hw->halted && !(finished && ut_is_isolated(hw)))
		ut_master_stop(hw);
	hw->halted = false;
}

/*
 * With no IOMMU, the only way to keep a device from one buffer is to keep it from
 * all. It would carry on where it left off, so it stays stopped until its driver
 * starts again from nothing.
 */
void ut_master_halt(struct ut_hardware *hw)
{
	if (hw->halted || !hw->bus->set_master)
		return;
	hw->halted = true;
	ut_master_stop(hw);
}
