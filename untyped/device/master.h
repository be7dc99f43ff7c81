/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Bus mastering, which is on while a device has a DMA mapping or a bound MSI.
 * An isolated device that has finished with its last mapping can reach nothing, and is left on.
 *
 * Context: The device's lock, but for ut_master_check(). Stopping can sleep for 700 ms.
 */
#ifndef UT_DEVICE_MASTER_H
#define UT_DEVICE_MASTER_H

#include "untyped/device/device.h"

static inline bool ut_is_master(const struct ut_hardware *hw)
{
	return hw->masters && !hw->halted;
}

int ut_master_check(struct ut_call *call, u64 address, const struct ut_cap *cap);
int ut_master_check_halted(struct ut_call *call, u64 address, struct ut_hardware *hw);
void ut_master_apply(struct ut_hardware *hw);
void ut_master_stop(struct ut_hardware *hw);
void ut_master_get(struct ut_hardware *hw);
void ut_master_put(struct ut_hardware *hw, bool finished);
void ut_master_halt(struct ut_hardware *hw);

#endif
