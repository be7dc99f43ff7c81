// SPDX-License-Identifier: GPL-2.0-only
/*
 * Who may make a device master the bus, and when it does.
 */
#include "untyped/device/master.h"

/* Whether the Device capability @cap, which is at @address, may ever add a mapping or an MSI. */
int ut_master_check(struct ut_call *call, u64 address, const struct ut_cap *cap)
{
	struct ut_device *device = ut_to_device(cap->object);
	int ret = ut_check_rights(call, address, cap, UT_RIGHT_PIN);
	struct ut_hardware *hw = device->hw;

	if (ret || ut_device_is_isolated(device))
		return ret;
	if (hw->isolation.obstacle)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, address, "%s cannot be isolated: %s",
			       ut_hardware_name(hw), hw->isolation.obstacle);
	if (!device->unsafe)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, address,
			       "no IOMMU isolates %s, so it could write anywhere; turn one on, or allow that with --unsafe-dma",
			       ut_hardware_name(hw));
	return 0;
}

/* Whether @device, whose capability is at @address, can add one now. */
int ut_master_check_halted(struct ut_call *call, u64 address, struct ut_device *device)
{
	if (!device->halted)
		return 0;
	return ut_fail(call, UT_ERR_BUSY, address,
		       "%s lost memory and was halted; stop it, and end its DMA mappings and MSIs",
		       ut_hardware_name(device->hw));
}

static void apply(struct ut_device *device)
{
	struct ut_hardware *hw = device->hw;

	lockdep_assert_held(&device->lock);

	if (hw->bus->set_master)
		hw->bus->set_master(hw, ut_is_master(device));
}

void ut_master_get(struct ut_device *device)
{
	if (!device->masters++)
		apply(device);
}

void ut_master_put(struct ut_device *device)
{
	if (--device->masters)
		return;
	if (!device->halted)
		apply(device);
	device->halted = false;
}

/*
 * With no IOMMU, the only way to keep a device from one buffer is to keep it from
 * all. It would carry on where it left off, so it stays stopped until its driver
 * starts again from nothing.
 */
void ut_master_halt(struct ut_device *device)
{
	if (device->halted || !device->hw->bus->set_master)
		return;
	device->halted = true;
	apply(device);
}
