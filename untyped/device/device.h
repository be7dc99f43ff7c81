/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Device objects: a device or a physical range, while one claim has it.
 */
#ifndef UT_DEVICE_DEVICE_H
#define UT_DEVICE_DEVICE_H

#include "untyped/cap/cnode.h"
#include "untyped/device/hardware.h"

/**
 * struct ut_device - a Device
 * @obj: the header. Its parent is the object that @anchor names, so that @anchor does not
 *	keep the Device in being.
 * @hw: the device, which outlives this struct. NULL for a physical range. Constant.
 * @claim: the serial number of the claim that took it; constant
 * @anchor: a hidden child of that claim's capability, and the ancestor of every
 *	capability that reaches the device. Under the tree lock.
 * @lent: while an opener within a named grant has the Device, the hidden ancestor of
 *	that opener's capabilities to it. Under the tree lock.
 * @lent_tie: to @lent
 * @sync_lock: read to sync a part of a mapping, and written to stop a mapping
 * @unsafe: the device may master the bus although nothing isolates it; constant
 * @lock: protects what follows, and what the holder has set up in the hardware
 * @masters: its DMA mappings and its bound MSIs
 * @halted: the device may not master the bus until @masters has fallen to 0
 */
struct ut_device {
	struct ut_object obj;
	struct ut_hardware *hw;
	u64 claim;
	struct ut_ref anchor;
	struct ut_ref lent;
	struct ut_tie lent_tie;
	rwlock_t sync_lock;
	bool unsafe;

	struct mutex lock; /* see above */
	u32 masters;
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

/* Context: These need the tree lock. */
struct ut_device *ut_device_take(struct ut_call *call, struct ut_hardware *hw,
				 struct ut_cap **anchor);
bool ut_device_end(struct ut_call *call, struct ut_device *device);
int ut_device_fail_held(struct ut_call *call, struct ut_hardware *hw);

/* Context: Any, for a caller that keeps @hw bound. */
struct resource *ut_device_find_range(struct ut_call *call, u64 address, struct ut_hardware *hw,
				      u32 index, unsigned long type);

/* Handlers. To open, @hw is locked and has passed ut_hardware_prepare(). */
int ut_op_device_open(struct ut_call *call, struct ut_cmd_device_open *cmd,
		      struct ut_hardware *hw);
int ut_op_device_borrow(struct ut_call *call, struct ut_cmd_device_open *cmd,
			const struct ut_ref *cspace);
int ut_op_device_info(struct ut_call *call, struct ut_cmd_device_info *cmd);
int ut_op_config_read(struct ut_call *call, struct ut_cmd_io *cmd);

#endif
