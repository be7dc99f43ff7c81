/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Giving the pool's untyped zone to openers, and taking it back.
 */
#ifndef UT_MEM_CLAIM_H
#define UT_MEM_CLAIM_H

#include "untyped/cap/grant.h"

/* With the exclusive lock. The caller checks who may make each call. */
int ut_op_claim(struct ut_call *call, struct ut_cmd_claim *cmd);
int ut_op_grant(struct ut_call *call, struct ut_cmd_grant *cmd, struct ut_handle *handle);
int ut_op_claims(struct ut_call *call, struct ut_cmd_list *cmd);
int ut_op_end_claim(struct ut_call *call, struct ut_cmd_end_claim *cmd);

#endif
