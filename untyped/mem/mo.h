/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * MemoryObjects: sparse arrays of pages that are borrowed from untypeds.
 */
#ifndef UT_MEM_MO_H
#define UT_MEM_MO_H

#include "untyped/mem/mappable.h"

/**
 * struct ut_mo - a MemoryObject
 * @map: the header. Its store is a chunk from the PMM, shared with its snapshots.
 * @root: its radix tree, under the commit_lock
 * @copies: the loan for pages that are copied on write, under the capability lock
 * @drained: no page is left below this index, once it has died
 */
struct ut_mo {
	struct ut_mappable map;
	u64 root;
	struct ut_ref copies;
	u64 drained;
};

extern const struct ut_type_ops ut_mo_type;

static inline struct ut_mo *ut_to_mo(struct ut_object *obj)
{
	return container_of(obj, struct ut_mo, map.obj);
}

static inline struct pmm_owner ut_mo_owner(const struct ut_pool *pool, const struct ut_mo *mo)
{
	return PMM_OWNER(PMM_MO_DATA, 0, ut_id(pool, mo->map.store));
}

/* These start with the shared lock, and may leave it held either way. */
int ut_op_commit(struct ut_call *call, struct ut_cmd_commit *cmd);
int ut_op_decommit(struct ut_call *call, struct ut_cmd_decommit *cmd);
int ut_op_resize(struct ut_call *call, struct ut_cmd_resize *cmd);

/* With the exclusive lock. */
int ut_op_snapshot(struct ut_call *call, struct ut_cmd_snapshot *cmd);

#endif
