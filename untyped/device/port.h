/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * IoPorts: checked access to some ports of an I/O BAR.
 */
#ifndef UT_DEVICE_PORT_H
#define UT_DEVICE_PORT_H

#include "untyped/cap/call.h"

int ut_check_io(struct ut_call *call, const struct ut_cmd_io *cmd, u32 first, u32 count);

/* Handlers. */
int ut_op_port_bind(struct ut_call *call, struct ut_cmd_port_bind *cmd);
int ut_op_port_read(struct ut_call *call, struct ut_cmd_io *cmd);
int ut_op_port_write(struct ut_call *call, struct ut_cmd_io *cmd);

#endif
