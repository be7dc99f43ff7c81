/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * VSpaces: spaces whose regions the holder of a capability chooses.
 */
#ifndef UT_MEM_VSPACE_H
#define UT_MEM_VSPACE_H

#include "untyped/mem/cow.h"
#include "untyped/mem/window.h"

/**
 * struct ut_vspace - a VSpace. It owns no frames but those in its COW pool.
 * @obj: the header
 * @space: its regions and windows
 * @cow: see &struct ut_cmd_cow_pool
 * @pager: its own capability to the pager's Endpoint, under the capability lock
 */
struct ut_vspace {
	struct ut_object obj;
	struct ut_space space;
	struct ut_cow_pool cow;
	struct ut_ref pager;
};

extern const struct ut_type_ops ut_vspace_type;

static inline struct ut_vspace *ut_to_vspace(struct ut_object *obj)
{
	return container_of(obj, struct ut_vspace, obj);
}

/* With the exclusive lock. */
int ut_op_map(struct ut_call *call, struct ut_cmd_map *cmd);
int ut_op_unmap(struct ut_call *call, struct ut_cmd_range *cmd);
int ut_op_protect(struct ut_call *call, struct ut_cmd_range *cmd);
int ut_op_pager(struct ut_call *call, struct ut_cmd_pager *cmd);

/* With the shared lock. */
int ut_op_region(struct ut_call *call, struct ut_cmd_region *cmd);

int ut_window_open(struct ut_call *call, struct ut_window *window, struct ut_cap *cap,
		   struct ut_cap *demand);

#endif
