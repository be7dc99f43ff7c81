/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Notifications: a word of signal bits that can be waited for.
 */
#ifndef UT_IPC_NOTIFICATION_H
#define UT_IPC_NOTIFICATION_H

#include "untyped/ipc/wait.h"

extern const struct ut_type_ops ut_notification_type;

/* Context: Handlers, which start with the tree lock. */
int ut_op_signal(struct ut_call *call, struct ut_cmd_cap *cmd);
int ut_op_wait(struct ut_call *call, struct ut_cmd_wait *cmd);

#endif
