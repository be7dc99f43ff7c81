/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Copy on write.
 *
 * Context: Everything here needs the commit_lock.
 */
#ifndef UT_MEM_COW_H
#define UT_MEM_COW_H

#include "untyped/mem/mo.h"

struct ut_path;

int ut_cow_break(struct ut_call *call, struct ut_mo *mo, u32 index, struct ut_cow_pool *cow);
void ut_cow_rescue(struct ut_call *call, struct ut_family *family, u32 index, u64 entry, u32 count);
u64 ut_cow_copy(struct ut_core *core, u64 to, u64 from);
void ut_cow_replace(struct ut_core *core, struct ut_mo *mo, struct ut_path *path, u32 index,
		    u64 copy);

#endif
