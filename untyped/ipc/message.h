/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The operations that pass messages, and capabilities with them.
 */
#ifndef UT_IPC_MESSAGE_H
#define UT_IPC_MESSAGE_H

#include "untyped/ipc/endpoint.h"

/* Context: Handlers, which start with the tree lock. */
int ut_op_send(struct ut_call *call, struct ut_cmd_ipc *cmd);
int ut_op_receive(struct ut_call *call, struct ut_cmd_ipc *cmd);
int ut_op_reply(struct ut_call *call, struct ut_cmd_ipc *cmd);

/* The two halves of UT_IOC_CALL, between which the caller waits. */
int ut_caller_start(struct ut_call *call, struct ut_cmd_ipc *cmd, struct ut_party *caller);
int ut_caller_finish(struct ut_call *call, struct ut_cmd_ipc *cmd, struct ut_party *caller,
		     enum ut_error_code code);

void ut_letter_discard(struct ut_call *call, struct ut_letter *letter);
int ut_receive(struct ut_call *call, struct ut_cap *endpoint, struct ut_cmd_ipc *cmd);

#endif
