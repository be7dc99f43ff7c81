/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The operations that work on a capability of any type.
 */
#ifndef UT_CAP_CSPACE_H
#define UT_CAP_CSPACE_H

#include "untyped/cap/cnode.h"

/* Context: Handlers, which start with the tree lock. */
int ut_op_copy(struct ut_call *call, struct ut_cmd_copy *cmd);
int ut_op_move(struct ut_call *call, struct ut_cmd_move *cmd);
int ut_op_delete(struct ut_call *call, struct ut_cmd_cap *cmd);
int ut_op_revoke(struct ut_call *call, struct ut_cmd_cap *cmd);
int ut_op_info(struct ut_call *call, struct ut_cmd_info *cmd);
int ut_op_slots(struct ut_call *call, struct ut_cmd_cap_list *cmd);
int ut_op_tree(struct ut_call *call, struct ut_cmd_cap_list *cmd);

/* Context: These need the tree lock. */
int ut_copy_to_slot(struct ut_call *call, struct ut_cap *source, u64 address, u32 wanted,
		    u64 dest, u64 badge);
void ut_cap_describe(const struct ut_cap *cap, bool show_phys, struct ut_cap_info *info);

#endif
