/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Device objects: one claim's hold on a device, or on a physical range.
 */
#ifndef UT_DEVICE_DEVICE_H
#define UT_DEVICE_DEVICE_H

#include "untyped/cap/cnode.h"
#include "untyped/device/hardware.h"

/**
 * struct ut_device - a Device. Under the exclusive capability lock.
 * @obj: the header
 * @hw: what it holds, which outlives it. NULL for a physical range.
 * @anchor: a hidden capability, under the claim's, that is the ancestor of all that
 *	reaches the device. It goes when it is the last thing that refers to @obj.
 * @mappings: its DMA mappings; for an isolated device, in order of bus address
 * @masters: those, and its bound MSIs
 * @unsafe: it may master the bus although nothing isolates it
 * @halted: it may not until @masters has fallen to 0
 */
struct ut_device {
	struct ut_object obj;
	struct ut_hardware *hw;
	struct ut_ref anchor;
	struct list_head mappings;
	u32 masters;
	bool unsafe;
	bool halted;
};

static inline struct ut_device *ut_to_device(struct ut_object *obj)
{
	return container_of(obj, struct ut_device, obj);
}

static inline bool ut_device_is_isolated(const struct ut_device *device)
{
	return device->hw->isolation.domain;
}

struct ut_cap *ut_device_anchor(struct ut_call *call, struct ut_hardware *hw);
void ut_device_trim(struct ut_pool *pool, struct ut_device *device, u32 leaving);
void ut_device_end(struct ut_pool *pool, struct ut_device *device);
int ut_device_fail_held(struct ut_call *call, struct ut_hardware *hw);
struct resource *ut_device_find_range(struct ut_call *call, u64 address, struct ut_hardware *hw,
				      u32 index, unsigned long type);

/* With the exclusive lock, and @hw locked and prepared. */
int ut_op_device_open(struct ut_call *call, struct ut_cmd_device_open *cmd,
		      struct ut_hardware *hw);

/* With the shared lock. */
int ut_op_device_info(struct ut_call *call, struct ut_cmd_device_info *cmd);
int ut_op_config_read(struct ut_call *call, struct ut_cmd_io *cmd);

#endif
