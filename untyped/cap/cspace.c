// SPDX-License-Identifier: GPL-2.0-only
/*
 * The operations that work on a capability of any type.
 */
#include <linux/sched.h>

#include "untyped/cap/cspace.h"

/* Puts a child of @source, which errors name as @address, in the empty slot @dest. */
int ut_copy_to_slot(struct ut_call *call, struct ut_cap *source, u64 address, u32 wanted,
		    u64 dest, u64 badge)
{
	int rights = ut_narrow_rights(call, address, source, wanted);
	struct ut_cap *cap;
	u32 *entry;

	if (rights < 0)
		return rights;
	if (badge && !source->object->type->badged)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "only an Endpoint or a Notification takes a badge");
	if (badge && source->badge)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "the capability has a badge already");
	entry = ut_find_empty_slots(call, dest, 1);
	if (IS_ERR(entry))
		return PTR_ERR(entry);

	cap = ut_cap_derive(call, call->account, source, rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	if (badge)
		cap->badge = badge;
	ut_cap_install(call->pool, cap, entry);
	return 0;
}

int ut_op_copy(struct ut_call *call, struct ut_cmd_copy *cmd)
{
	struct ut_cap *source = ut_find_cap(call, cmd->source, UT_TYPE_ANY, 0);

	if (IS_ERR(source))
		return PTR_ERR(source);
	return ut_copy_to_slot(call, source, cmd->source, cmd->rights, cmd->dest, cmd->badge);
}

int ut_op_move(struct ut_call *call, struct ut_cmd_move *cmd)
{
	struct ut_cap *cap;
	u32 *dest;

	cap = ut_find_removable(call, cmd->source, UT_TYPE_ANY, 0);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	dest = ut_find_empty_slots(call, cmd->dest, 1);
	if (IS_ERR(dest))
		return PTR_ERR(dest);

	*cap->holder = 0;
	ut_cap_install(call->pool, cap, dest);
	return 0;
}

static int kill_in_slot(struct ut_call *call, u64 address,
			void (*kill)(struct ut_pool *pool, struct ut_cap *cap))
{
	u32 *entry = ut_find_slots(call, address, 1, UT_RIGHT_WRITE);

	if (IS_ERR(entry))
		return PTR_ERR(entry);
	if (*entry)
		kill(call->pool, ut_cap_at(call->pool, *entry));
	/* If another thread has just emptied the slot, wait for what it killed. */
	call->pool->must_reap = true;
	return 0;
}

int ut_op_delete(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	return kill_in_slot(call, cmd->cap, ut_cap_delete);
}

int ut_op_revoke(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	return kill_in_slot(call, cmd->cap, ut_cap_revoke);
}

void ut_cap_describe(const struct ut_cap *cap, bool show_phys, struct ut_cap_info *info)
{
	struct ut_object *obj = cap->object;

	*info = (struct ut_cap_info){
		.id = cap->generation,
		.object = obj->serial,
		.type = obj->type->id,
		.rights = cap->rights,
		.flags = (cap->exported ? UT_INFO_DESCRIPTOR : 0) |
			 (obj->reusable ? UT_INFO_REUSABLE : 0),
		.badge = cap->badge,
		.size = obj->size,
	};
	if (obj->type->describe)
		obj->type->describe(obj, info);
	if (!show_phys)
		info->phys = 0;
}

int ut_op_info(struct ut_call *call, struct ut_cmd_info *cmd)
{
	struct ut_cap *cap = call->self, *below;
	u32 depth;

	if (cmd->cap != UT_SELF) {
		u32 *entry = ut_find_slots(call, cmd->cap, 1, 0);

		if (IS_ERR(entry))
			return PTR_ERR(entry);
		if (!*entry) {
			memset(&cmd->info, 0, sizeof(cmd->info));
			return 0;
		}
		cap = ut_cap_at(call->pool, *entry);
	}

	ut_cap_describe(cap, cap->rights & UT_RIGHT_PHYS, &cmd->info);
	if (ut_cap_type(cap) != UT_TYPE_UNTYPED)
		ut_for_each_descendant(call->pool, cap, below, depth)
			cmd->info.children++;
	return 0;
}

static void list_cap(struct ut_call *call, const struct ut_cap *cap, bool show_phys, u32 index)
{
	struct ut_cap_info *info = ut_sink_next(call->sink);

	if (info) {
		ut_cap_describe(cap, show_phys, info);
		info->index = index;
		cond_resched();
	}
}

int ut_op_slots(struct ut_call *call, struct ut_cmd_cap_list *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->cap, UT_TYPE_CNODE, UT_RIGHT_READ);
	const struct ut_cnode *cnode;
	u32 i;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	cnode = ut_cap_cnode(cap);
	for (i = 0; i < cnode->size; i++) {
		if (!cnode->entries[i])
			continue;
		cap = ut_cap_at(call->pool, cnode->entries[i]);
		list_cap(call, cap, cap->rights & UT_RIGHT_PHYS, i);
	}
	return 0;
}

int ut_op_tree(struct ut_call *call, struct ut_cmd_cap_list *cmd)
{
	struct ut_cap *top = ut_find_cap(call, cmd->cap, UT_TYPE_ANY, 0), *cap;
	bool show_phys;
	u32 depth;

	if (IS_ERR(top))
		return PTR_ERR(top);

	show_phys = top->rights & UT_RIGHT_PHYS;
	list_cap(call, top, show_phys, 0);
	ut_for_each_descendant(call->pool, top, cap, depth)
		list_cap(call, cap, show_phys, depth);
	return 0;
}
