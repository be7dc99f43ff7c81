/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reporting what backs a range of a Frame or MemoryObject.
 */
#ifndef UT_MEM_QUERY_H
#define UT_MEM_QUERY_H

#include "untyped/cap/call.h"

/* Context: A handler, which starts with the tree lock. */
int ut_op_query(struct ut_call *call, struct ut_cmd_query *cmd);

#endif
