/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Platform devices from the device tree.
 */
#ifndef UT_DEVICE_PLATFORM_H
#define UT_DEVICE_PLATFORM_H

#include "untyped/device/hardware.h"

#ifdef CONFIG_OF_ADDRESS

int ut_platform_register(void);
void ut_platform_unregister(void);
const struct ut_bus_ops *ut_platform_bus(void);

#else

static inline int ut_platform_register(void)
{
	return 0;
}

static inline void ut_platform_unregister(void)
{
}

static inline const struct ut_bus_ops *ut_platform_bus(void)
{
	return NULL;
}

#endif

#endif
