/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Taking the pages of a revoked loan from whichever MemoryObjects have them.
 */
#ifndef UT_MEM_RECALL_H
#define UT_MEM_RECALL_H

#include "untyped/source/loan.h"

u32 ut_recall(struct ut_call *call, struct ut_loan *loan, u32 frame);

#endif
