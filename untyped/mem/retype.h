/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Carving objects out of an untyped.
 */
#ifndef UT_MEM_RETYPE_H
#define UT_MEM_RETYPE_H

#include "untyped/mem/untyped.h"

/* Starts with the exclusive lock, and may leave it held shared. */
int ut_op_retype(struct ut_call *call, struct ut_cmd_retype *cmd);
/* Needs no lock. */
int ut_op_measure(struct ut_call *call, struct ut_cmd_measure *cmd);

int ut_retype(struct ut_call *call, struct ut_cmd_retype *cmd, struct ut_cap **first);

#endif
