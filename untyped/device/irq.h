/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * IrqHandlers: a device's interrupt, delivered to a Notification or an eventfd.
 */
#ifndef UT_DEVICE_IRQ_H
#define UT_DEVICE_IRQ_H

#include "untyped/cap/call.h"

/* Handlers. */
int ut_op_irq_bind(struct ut_call *call, struct ut_cmd_irq_bind *cmd);
int ut_op_irq_eventfd(struct ut_call *call, struct ut_cmd_irq_eventfd *cmd);
int ut_op_irq_ack(struct ut_call *call, struct ut_cmd_cap *cmd);

#endif
