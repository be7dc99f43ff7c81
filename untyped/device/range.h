/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Device untypeds, and the ranges of Linux's address map that they stand on.
 */
#ifndef UT_DEVICE_RANGE_H
#define UT_DEVICE_RANGE_H

#include "untyped/device/device.h"

static inline bool ut_overlap(const struct resource *a, const struct resource *b)
{
	return a->start <= b->end && b->start <= a->end;
}

/* Context: With no lock of the module's, and using no capability. The second sleeps. */
bool ut_is_ram(const struct resource *range);
int ut_range_check(struct ut_call *call, const struct ut_cmd_device_range *cmd);

/* Context: Needs the tree lock. */
bool ut_range_end_one(struct ut_call *call, const struct resource *gone);

/* Handlers. A range has passed ut_range_check(), and @hw is locked. */
int ut_op_device_range(struct ut_call *call, struct ut_cmd_device_range *cmd);
int ut_op_device_bar(struct ut_call *call, struct ut_cmd_device_bar *cmd, struct ut_hardware *hw);
int ut_op_device_memory(struct ut_call *call, struct ut_cmd_device_memory *cmd);

#endif
