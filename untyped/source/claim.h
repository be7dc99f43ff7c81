/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Giving memory to a claim or a grant.
 */
#ifndef UT_SOURCE_CLAIM_H
#define UT_SOURCE_CLAIM_H

#include "untyped/cap/grant.h"

/* Context: Handlers, which start with the tree lock. The caller checks who may make each call. */
int ut_op_claim(struct ut_call *call, struct ut_cmd_claim *cmd, struct ut_cap *source);
int ut_op_grant(struct ut_call *call, struct ut_cmd_grant *cmd, struct ut_handle *handle);

#endif
