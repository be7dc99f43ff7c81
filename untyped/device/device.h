/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Device objects: a device or a physical range, while one claim has it.
 */
#ifndef UT_DEVICE_DEVICE_H
#define UT_DEVICE_DEVICE_H

#include "untyped/device/hardware.h"
#include "untyped/ipc/wait.h"

/**
 * struct ut_device - a Device
 * @waitable: the header, for a descriptor that is polled
 * @obj: the start of that. Its parent is the object that @anchor names, so that @anchor
 *	does not keep the Device in being.
 * @hw: the device, which outlives this struct. NULL for a physical range. Constant.
 * @claim: the serial number of the claim that took it; constant
 * @anchor: a hidden child of that claim's capability, and the ancestor of every
 *	capability that reaches the device. Under the tree lock.
 * @lent: while an opener within a named grant has the Device, the hidden ancestor of
 *	that opener's capabilities to it. Under the tree lock.
 * @lent_tie: to @lent
 * @unsafe: the device may master the bus although it is not isolated; constant
 * @no_reset: it must not be reset; constant
 */
struct ut_device {
	union {
		struct ut_waitable waitable;
		struct ut_object obj;
	};
	struct ut_hardware *hw;
	u64 claim;
	struct ut_ref anchor;
	struct ut_ref lent;
	struct ut_tie lent_tie;
	bool unsafe;
	bool no_reset;
};

static inline struct ut_device *ut_to_device(struct ut_object *obj)
{
	return container_of(obj, struct ut_device, obj);
}

/* Context: These need the tree lock. */
struct ut_device *ut_device_take(struct ut_call *call, struct ut_hardware *hw,
				 struct ut_cap **anchor);
bool ut_device_end(struct ut_call *call, struct ut_device *device);
int ut_device_fail_held(struct ut_call *call, struct ut_hardware *hw);
int ut_device_check_borrow(struct ut_call *call, const struct ut_cmd_device_open *cmd,
			   const struct ut_ref *cspace, bool *reset);

/* Context: Linux's device lock, and no lock or capability of the module's. */
void ut_device_report_failure(struct ut_hardware *hw);

/* Context: Any, for a caller that keeps @hw bound. */
struct resource *ut_device_find_range(struct ut_call *call, u64 address, struct ut_hardware *hw,
				      u32 index, unsigned long type);

/* Handlers. To open or borrow, the device is locked. To open, ut_hardware_prepare() passed it. */
int ut_op_device_open(struct ut_call *call, struct ut_cmd_device_open *cmd,
		      struct ut_hardware *hw);
int ut_op_device_borrow(struct ut_call *call, struct ut_cmd_device_open *cmd,
			const struct ut_ref *cspace);
int ut_op_device_info(struct ut_call *call, struct ut_cmd_device_info *cmd);
int ut_op_config_read(struct ut_call *call, struct ut_cmd_io *cmd);

#endif
