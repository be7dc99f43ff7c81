// SPDX-License-Identifier: GPL-2.0-only
/*
 * The operations that work on a capability of any type.
 */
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
	entry = ut_find_empty_slot(call, dest);
	if (IS_ERR(entry))
		return PTR_ERR(entry);

	cap = ut_cap_derive(call, source, rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	if (badge)
		cap->badge = badge;
	ut_cap_install(call->core, cap, entry);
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
	dest = ut_find_empty_slot(call, cmd->dest);
	if (IS_ERR(dest))
		return PTR_ERR(dest);

	ut_cap_uninstall(cap);
	ut_cap_install(call->core, cap, dest);
	return 0;
}

/* If another thread has just killed what is in the slot, this call waits for it too. */
static int aim_at_slot(struct ut_call *call, u64 address, enum ut_aim aim)
{
	u32 *entry = ut_find_slots(call, address, 1, UT_RIGHT_WRITE);
	struct ut_cap *cap;

	if (IS_ERR(entry))
		return PTR_ERR(entry);
	cap = ut_entry_find(call->core, entry);
	if (cap)
		ut_call_aim(call, cap, aim);
	return 0;
}

int ut_op_delete(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	return aim_at_slot(call, cmd->cap, UT_AIM_DELETE);
}

int ut_op_revoke(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	return aim_at_slot(call, cmd->cap, UT_AIM_REVOKE);
}

/* Reports on the live @cap, all but what the survey of its type adds. */
void ut_cap_describe(const struct ut_cap *cap, bool show_phys, struct ut_cap_info *info)
{
	struct ut_object *obj = cap->object;

	*info = (struct ut_cap_info){
		.id = cap->generation,
		.object = obj->serial,
		.type = obj->type->id,
		.rights = cap->rights,
		.flags = (cap->state & UT_CAP_EXPORTED ? UT_INFO_DESCRIPTOR : 0) |
			 (obj->reusable ? UT_INFO_REUSABLE : 0),
		.badge = cap->badge,
		.size = obj->size,
	};
	if (obj->type->describe)
		obj->type->describe(obj, info);
	if (!show_phys)
		info->phys = 0;
}

/* The whole report on the live @cap. May drop the lock, after which @cap may be gone. */
static void report(struct ut_call *call, struct ut_cap *cap, bool show_phys,
		   struct ut_cap_info *info)
{
	struct ut_object *obj = cap->object;

	ut_cap_describe(cap, show_phys, info);
	if (!obj->type->survey)
		return;

	ut_cap_use(cap);
	ut_unlock(call->core);
	obj->type->survey(call, obj, info);
	ut_lock(call->core);
	ut_cap_unuse(cap);
}

int ut_op_info(struct ut_call *call, struct ut_cmd_info *cmd)
{
	struct ut_cap *cap = call->self;
	struct ut_walk walk;
	int ret = 0;

	if (cmd->cap != UT_SELF) {
		u32 *entry = ut_find_slots(call, cmd->cap, 1, 0);

		if (IS_ERR(entry))
			return PTR_ERR(entry);
		cap = ut_entry_cap(call->core, entry);
		if (!cap) {
			memset(&cmd->info, 0, sizeof(cmd->info));
			return 0;
		}
		ut_call_use(call, cap);
	}

	report(call, cap, cap->rights & UT_RIGHT_PHYS, &cmd->info);
	if (ut_cap_type(cap) == UT_TYPE_UNTYPED)
		return 0;

	ut_walk_start(call->core, &walk, cap);
	while (!ret && ut_walk_next(call->core, &walk))
		if (++cmd->info.children % SZ_1K == 0)
			ret = ut_call_check(call);
	ut_walk_end(call->core, &walk);
	return ret;
}

static int list_cap(struct ut_call *call, struct ut_cap *cap, bool show_phys, u32 index)
{
	struct ut_cap_info *info = ut_sink_next(call->sink);

	if (info) {
		report(call, cap, show_phys, info);
		info->index = index;
	}
	return call->sink->total % SZ_1K ? 0 : ut_call_check(call);
}

int ut_op_slots(struct ut_call *call, struct ut_cmd_cap_list *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->cap, UT_TYPE_CNODE, UT_RIGHT_READ);
	const struct ut_cnode *cnode;
	int ret = 0;
	u32 i;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	cnode = ut_cap_cnode(cap);
	for (i = 0; i < cnode->size && !ret; i++) {
		cap = ut_entry_cap(call->core, &cnode->entries[i]);
		if (cap)
			ret = list_cap(call, cap, cap->rights & UT_RIGHT_PHYS, i);
		ut_relax_step(call->core, i);
	}
	return ret;
}

int ut_op_tree(struct ut_call *call, struct ut_cmd_cap_list *cmd)
{
	struct ut_cap *top = ut_find_cap(call, cmd->cap, UT_TYPE_ANY, 0), *cap;
	struct ut_walk walk;
	bool show_phys;
	int ret;

	if (IS_ERR(top))
		return PTR_ERR(top);

	show_phys = top->rights & UT_RIGHT_PHYS;
	ret = list_cap(call, top, show_phys, 0);
	ut_walk_start(call->core, &walk, top);
	while (!ret && (cap = ut_walk_next(call->core, &walk))) {
		ut_walk_keep(call->core, &walk);
		ret = list_cap(call, cap, show_phys, walk.depth);
	}
	ut_walk_end(call->core, &walk);
	return ret;
}
