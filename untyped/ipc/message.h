/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The operations that pass messages, and capabilities with them.
 */
#ifndef UT_IPC_MESSAGE_H
#define UT_IPC_MESSAGE_H

#include "untyped/ipc/endpoint.h"

/* These start with the shared lock, and may leave it held either way, or dropped. */
int ut_op_send(struct ut_call *call, struct ut_cmd_ipc *cmd);
int ut_op_receive(struct ut_call *call, struct ut_cmd_ipc *cmd);
int ut_op_call(struct ut_call *call, struct ut_cmd_ipc *cmd);
int ut_op_reply(struct ut_call *call, struct ut_cmd_ipc *cmd);

#endif
