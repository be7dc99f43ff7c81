/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Bus mastering, which is on while a device has a DMA mapping or a bound MSI.
 *
 * Context: The Device's lock, but for ut_master_check(). Stopping can sleep for 700 ms.
 */
#ifndef UT_DEVICE_MASTER_H
#define UT_DEVICE_MASTER_H

#include "untyped/device/device.h"

static inline bool ut_is_master(const struct ut_device *device)
{
	return device->masters && !device->halted;
}

int ut_master_check(struct ut_call *call, u64 address, const struct ut_cap *cap);
int ut_master_check_halted(struct ut_call *call, u64 address, struct ut_device *device);
void ut_master_get(struct ut_device *device);
void ut_master_put(struct ut_device *device);
void ut_master_halt(struct ut_device *device);

#endif
