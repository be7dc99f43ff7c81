/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Resetting a device under its holder. It does not answer meanwhile, and on some machines an
 * access that gets no answer is fatal. So it is *paused* first: it does not master the bus,
 * no page table has its registers, and faults on them wait.
 */
#ifndef UT_DEVICE_RESET_H
#define UT_DEVICE_RESET_H

#include "untyped/device/hardware.h"

/* Context: Linux's device lock, and no lock or capability of the module's. Pauses nest. */
void ut_hardware_pause(struct ut_hardware *hw);
void ut_hardware_resume(struct ut_hardware *hw);
int ut_hardware_reset(struct ut_call *call, struct ut_hardware *hw);

/* Context: The commit_lock of the Frame that is about to be mapped. */
bool ut_registers_are_paused(u64 phys);

/* Context: No lock. The caller keeps @hw bound, and does not sleep between the two. */
int ut_hardware_access_begin(struct ut_call *call, struct ut_hardware *hw);
void ut_hardware_access_end(struct ut_hardware *hw);

/* Handlers. */
int ut_op_device_reset(struct ut_call *call, struct ut_cmd_cap *cmd);
int ut_op_device_quiet(struct ut_call *call, struct ut_cmd_cap *cmd);

#endif
