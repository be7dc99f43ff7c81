/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A device's interrupts on Linux's side. A line is requested when it is first
 * wanted, and stays so, masked, while nothing is connected to it.
 */
#ifndef UT_DEVICE_LINE_H
#define UT_DEVICE_LINE_H

#include "untyped/device/hardware.h"

/* MSI or MSI-X vectors of one device. CPUs have few, and nobody is charged for them. */
#define UT_MAX_VECTORS	64

/**
 * struct ut_line - one interrupt
 * @hw: its device
 * @irq: its Linux number once it is requested, or 0; under the device lock
 * @wired: it is the device's line, and not a message
 * @shared: it is masked at the device, and not at the interrupt controller
 * @lock: protects all that follows
 * @target: the capability to signal, or NULL. Changes under the capability lock too.
 * @fired: it has signalled, and is masked until that is acknowledged
 */
struct ut_line {
	struct ut_hardware *hw;
	unsigned int irq;
	bool wired;
	bool shared;

	spinlock_t lock; /* see above */
	struct ut_cap *target;
	bool fired;
};

/* With the device lock, and without the capability lock. */
struct ut_line *ut_line_request(struct ut_call *call, struct ut_hardware *hw, u32 kind, u32 count,
				u32 index);
void ut_lines_release(struct ut_hardware *hw);

/* With the exclusive capability lock; to connect, with the device lock too. */
void ut_line_connect(struct ut_line *line, struct ut_cap *target);
void ut_line_disconnect(struct ut_line *line);

/* With the shared lock. */
void ut_line_acknowledge(struct ut_line *line);

#endif
