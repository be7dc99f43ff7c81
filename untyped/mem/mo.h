/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * MemoryObjects: sparse arrays of pages that are borrowed from untypeds.
 */
#ifndef UT_MEM_MO_H
#define UT_MEM_MO_H

#include "untyped/mem/family.h"

struct ut_shortage;

/**
 * struct ut_mo - a MemoryObject
 * @map: the header. Its family is a &struct ut_mo_family.
 * @root: its radix tree, under the commit_lock
 * @payer: a snapshot's loan for the pages that are copied for it. It never changes,
 *	and goes stale if the loan is revoked. An original has none.
 * @drained: no page is left below this index, once it has died
 * @expendable: a snapshot that is lost rather than hold up a write to another object
 * @lost: a snapshot that gave up a page for want of a copy. It gets no more copies, and
 *	nothing fills its holes, so it never shows wrong bytes. Under the commit_lock.
 * @incomplete: a snapshot from which a committed page was revoked. It goes on working,
 *	as the original does. Under the commit_lock.
 */
struct ut_mo {
	struct ut_mappable map;
	u64 root;
	struct ut_ref payer;
	u64 drained;
	bool expendable;
	bool lost;
	bool incomplete;
};

extern const struct ut_type_ops ut_mo_type;

static inline struct ut_mo *ut_to_mo(struct ut_object *obj)
{
	return container_of(obj, struct ut_mo, map.obj);
}

static inline bool ut_mo_is_snapshot(const struct ut_mo *mo)
{
	return mo->payer.generation;
}

static inline struct pmm_owner ut_mo_owner(const struct ut_core *core, const struct ut_mo *mo)
{
	return ut_family_owner(core, mo->map.family);
}

int ut_check_not_lost(struct ut_call *call, u64 address, const struct ut_mo *mo);
int ut_fail_shortage(struct ut_call *call, const struct ut_shortage *shortage, u64 untyped);

int ut_mo_supply(struct ut_call *call, const struct ut_cmd_commit *cmd, const void *data);

/* Context: Handlers, which start with the tree lock. The last is in snapshot.c. */
int ut_op_commit(struct ut_call *call, struct ut_cmd_commit *cmd);
int ut_op_decommit(struct ut_call *call, struct ut_cmd_decommit *cmd);
int ut_op_resize(struct ut_call *call, struct ut_cmd_resize *cmd);
int ut_op_snapshot(struct ut_call *call, struct ut_cmd_snapshot *cmd);

#endif
