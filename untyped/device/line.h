/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A device's interrupts on Linux's side. A line is requested when it is first
 * wanted, and stays so, masked, while nothing is connected to it.
 */
#ifndef UT_DEVICE_LINE_H
#define UT_DEVICE_LINE_H

#include <linux/eventfd.h>

#include "untyped/device/hardware.h"

/**
 * struct ut_line - one interrupt
 * @hw: its device
 * @irq: its Linux number once it is requested, or 0; under Linux's device lock
 * @wired: it is the device's line, and not a message
 * @shared: it is masked at the device, and not at the interrupt controller
 * @taken: an IrqHandler is bound to it, so it must not be freed; under the tree lock
 * @lock: protects all that follows, and orders masking and unmasking
 * @target: the capability to signal, or NULL. Changes under the device's lock too.
 * @eventfd: what to signal in place of @target, or NULL. Changes with it.
 * @fired: it has signalled, and is masked until that is acknowledged
 */
struct ut_line {
	struct ut_hardware *hw;
	unsigned int irq;
	bool wired;
	bool shared;
	bool taken;

	spinlock_t lock; /* see above */
	struct ut_cap *target;
	struct eventfd_ctx *eventfd;
	bool fired;
};

/* Context: Linux's device lock, and no lock or capability of the module's. */
struct ut_line *ut_line_request(struct ut_call *call, struct ut_hardware *hw, u32 kind, u32 count,
				u32 index);
void ut_lines_release(struct ut_hardware *hw);

/* Context: The device's lock, for a line that is taken. */
void ut_line_connect(struct ut_line *line, struct ut_cap *target, struct eventfd_ctx *eventfd);
void ut_line_disconnect(struct ut_line *line);

/* Context: No lock, for a line that is taken. Does not sleep. */
void ut_line_acknowledge(struct ut_line *line);

#endif
