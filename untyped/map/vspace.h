/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * VSpaces: spaces whose regions the holder of a capability chooses.
 */
#ifndef UT_MAP_VSPACE_H
#define UT_MAP_VSPACE_H

#include "untyped/map/view.h"
#include "untyped/mem/cow_pool.h"

/**
 * struct ut_edit - what is left of an unmap or a protect
 * @start: the first page that it has yet to reach
 * @end: the page at which it stops. With @start at or past this, nothing is left.
 * @unmap: it removes the regions
 * @rights: or else gives them these rights
 */
struct ut_edit {
	u32 start;
	u32 end;
	bool unmap;
	u8 rights;
};

/**
 * struct ut_vspace - a VSpace. It owns no frames but those in its COW pool.
 * @obj: the header
 * @space: its regions and views
 * @cow: see &struct ut_cmd_cow_pool
 * @pager: its own capability to the pager's Endpoint, under the tree lock
 * @edit_lock: lets one call at a time add, split or change regions, or fill @cow. A
 *	region still goes when its capability does. Protects @edit.
 * @edit: the edit in progress. Whoever takes @edit_lock finishes it first.
 * @edit_tie: has a work item finish @edit, if its caller was killed
 */
struct ut_vspace {
	struct ut_object obj;
	struct ut_space space;
	struct ut_cow_pool cow;
	struct ut_ref pager;
	struct mutex edit_lock; /* see above */
	struct ut_edit edit;
	struct ut_tie edit_tie;
};

extern const struct ut_type_ops ut_vspace_type;

static inline struct ut_vspace *ut_to_vspace(struct ut_object *obj)
{
	return container_of(obj, struct ut_vspace, obj);
}

/* Context: Handlers, which start with the tree lock. The first four are in edit.c. */
int ut_op_map(struct ut_call *call, struct ut_cmd_map *cmd);
int ut_op_unmap(struct ut_call *call, struct ut_cmd_range *cmd);
int ut_op_protect(struct ut_call *call, struct ut_cmd_range *cmd);
int ut_op_cow_pool(struct ut_call *call, struct ut_cmd_cow_pool *cmd);
int ut_op_pager(struct ut_call *call, struct ut_cmd_pager *cmd);
int ut_op_region(struct ut_call *call, struct ut_cmd_region *cmd);

#endif
