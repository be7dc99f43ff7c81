// SPDX-License-Identifier: GPL-2.0-only
/* The model of claims, grants, and the calls that take any capability. */
#include "model.h"

/* Makes the CSpace of a claim or grant, and returns the slot for its untyped. */
static struct slot new_cspace(struct call *call, struct object *grant, struct cap *source,
			      __u64 budget)
{
	struct object *root = new_object(UT_TYPE_CNODE, NULL);

	grant->size = budget;
	grant->cap = new_cap(source, grant, 0, grant);
	root->slots = 1 << UT_ROOT_CNODE_BITS;
	root->size = PAGE;
	root->origin = grant;
	call->exported = new_cap(grant->cap, root, UT_RIGHTS_ALL, grant);
	call->exported->exported = true;
	return (struct slot){ root, UT_SLOT_UNTYPED };
}

/* On a new opener, with a size and a budget for which there is room. */
void model_claim(struct call *call)
{
	struct object *claim = new_object(UT_TYPE_GRANT, NULL);
	struct object *untyped = new_object(UT_TYPE_UNTYPED, NULL);
	struct ut_cmd_claim *cmd = &call->arg.claim;
	struct slot slot = new_cspace(call, claim, NULL, cmd->budget);

	cmd->phys = call->got.claim.phys;
	cmd->align = cmd->phys & -cmd->phys;
	cmd->id = learn_id(&claim->id, call->got.claim.id);
	if (!is_in_pool(cmd->pool, cmd->phys, cmd->size))
		disagree("the claim at %#llx is not in pool %u", cmd->phys, cmd->pool);
	for_each(other, objects) {
		if (other->phys && other->phys < cmd->phys + cmd->size &&
		    cmd->phys < other->phys + other->size)
			disagree("the claim at %#llx overlaps a live object", cmd->phys);
	}

	untyped->phys = cmd->phys;
	untyped->size = cmd->size;
	untyped->origin = claim;
	empty_untyped(untyped);
	call->exported->opener = true;
	claim->memory = untyped;
	claim->fallback = true;
	new_cap(claim->cap, untyped, UT_RIGHTS_ALL, claim)->slot = slot;
}

/* With a valid budget that is not the default. */
void model_grant(struct call *call)
{
	struct ut_cmd_grant *cmd = &call->arg.grant;
	struct cap *source = find_cap(call, cmd->untyped, UT_TYPE_UNTYPED,
				      cmd->size ? UT_RIGHT_RETYPE : 0);
	__u32 rights = narrow_rights(call, cmd->untyped, source, cmd->rights);
	bool fallback = cmd->hdr.flags & UT_GRANT_FALLBACK;
	struct object *grant, *memory;
	struct slot slot;

	if (fallback && !call->self->payer->fallback)
		refuse(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP);
	if (call->nr_refusals)
		return;

	memory = source->object;
	if (cmd->size == UT_LONGEST_RUN)
		cmd->size = longest_run(memory, 0) ?: PAGE;
	if (cmd->size)
		memory = carve(call, cmd->untyped, source,
			       &(struct ut_shape){ .type = UT_TYPE_UNTYPED, .size = cmd->size }, 0,
			       0, call->got_phys);
	if (!memory)
		return;

	grant = new_object(UT_TYPE_GRANT, NULL);
	grant->maker = call->self->object;
	grant->granter = call->self->payer;
	grant->fallback = fallback;
	slot = new_cspace(call, grant, source, cmd->budget);
	new_cap(grant->cap, memory, rights, grant)->slot = slot;
	if (cmd->hdr.flags & UT_GRANT_DIE_WITH_FD)
		grant->dies_with = call->exported;
	cmd->id = learn_id(&grant->id, call->got.grant.id);
	cmd->fd = call->got.grant.fd;
	call->exported_fd = cmd->fd;
}

void model_end_grant(struct call *call)
{
	need_rights(call, UT_SELF, call->self, UT_RIGHT_WRITE);
	if (call->nr_refusals)
		return;
	for_each(grant, objects) {
		if (grant->granter == call->self->payer && grant->maker == call->self->object &&
		    grant->id == call->arg.end_grant.id) {
			revoke_cap(grant->cap);
			delete_cap(grant->cap);
			return;
		}
	}
	refuse(call, UT_ERR_NOT_FOUND, UT_NO_CAP);
}

static void copy_to(struct call *call, struct cap *source, __u64 address, __u64 dest,
		    __u32 rights, __u64 badge)
{
	struct slot slot = find_empty(call, dest, 1);
	struct cap *cap;

	rights = narrow_rights(call, address, source, rights);
	if (source && badge && (source->badge || (source->object->type != UT_TYPE_ENDPOINT &&
						  source->object->type != UT_TYPE_NOTIFICATION)))
		refuse(call, UT_ERR_INVALID_OPERATION, address);
	if (call->nr_refusals)
		return;

	cap = new_cap(source, source->object, rights, call->self->payer);
	cap->badge |= badge;
	cap->slot = slot;
}

void model_copy(struct call *call)
{
	const struct ut_cmd_copy *cmd = &call->arg.copy;

	copy_to(call, find_cap(call, cmd->source, ANY_TYPE, 0), cmd->source, cmd->dest,
		cmd->rights, cmd->badge);
}

void model_import(struct call *call)
{
	const struct ut_cmd_import *cmd = &call->arg.import;

	if (call->imported->dmabuf)
		refuse(call, UT_ERR_BAD_DESCRIPTOR, UT_NO_CAP);
	else if (!call->imported->live)
		refuse(call, UT_ERR_REVOKED, UT_NO_CAP);
	copy_to(call, call->imported, UT_NO_CAP, cmd->dest, cmd->rights, 0);
}

/* For an export or a buffer, whose flags agree. @demand may be NULL. */
void give_to_descriptor(struct call *call, struct cap *cap, struct cap *demand)
{
	cap->exported = true;
	cap->pinnable = call->arg.hdr.flags & UT_EXPORT_PINNABLE;
	if (cap->object->type == UT_TYPE_FRAME || cap->object->type == UT_TYPE_MO)
		new_region(&(struct region){
			.cap = cap, .count = MAX_PAGES, .rights = cap->rights & MAP_RIGHTS,
			.demand = demand ? open_loan(demand) : NULL,
		});
	call->exported = cap;
}

void model_export(struct call *call)
{
	struct ut_cmd_export *cmd = &call->arg.export;
	bool pinnable = cmd->hdr.flags & UT_EXPORT_PINNABLE;
	struct cap *source = pinnable ? find_pinnable(call, cmd->cap) :
					find_cap(call, cmd->cap, ANY_TYPE, 0);
	struct cap *demand = find_demand(call, cmd->cap, source, cmd->demand);
	__u32 rights = narrow_rights(call, cmd->cap, source, cmd->rights);

	if (call->nr_refusals)
		return;

	give_to_descriptor(call, new_cap(source, source->object, rights, call->self->payer), demand);
	cmd->fd = call->got.export.fd;
	call->exported_fd = cmd->fd;
}

void model_move(struct call *call)
{
	struct cap *cap = find_removable(call, call->arg.move.source, ANY_TYPE, 0);
	struct slot slot = find_empty(call, call->arg.move.dest, 1);

	if (!call->nr_refusals)
		cap->slot = slot;
}

void model_delete(struct call *call)
{
	delete_cap(cap_in(find_slots(call, call->arg.cap.cap, 1, UT_RIGHT_WRITE)));
}

void model_revoke(struct call *call)
{
	struct cap *cap = cap_in(find_slots(call, call->arg.cap.cap, 1, UT_RIGHT_WRITE));

	if (cap)
		revoke_cap(cap);
}

static void describe(struct cap *cap, bool show_phys, const struct ut_cap_info *got,
		     struct ut_cap_info *info)
{
	struct object *object = cap->object;

	*info = (struct ut_cap_info){
		.id = learn_id(&cap->id, got->id),
		.object = learn_id(&object->id, got->object),
		.type = object->type,
		.rights = cap->rights,
		.flags = (cap->exported ? UT_INFO_DESCRIPTOR : 0) |
			 (object->reusable ? UT_INFO_REUSABLE : 0) |
			 (object->lost || object->incomplete ? UT_INFO_LOST : 0),
		.slots = object->slots,
		.badge = cap->badge,
		.size = object->size,
	};

	switch (object->type) {
	case UT_TYPE_UNTYPED:
		info->phys = show_phys ? object->phys : 0;
		info->watermark = object->watermark;
		info->free_list = object->free_pages - pages_ahead(object);
		info->committed = count_committed(object);
		info->children = count_children(object);
		return;
	case UT_TYPE_LOAN:
		info->committed = object->lent;
		info->size = object->lent * PAGE;
		return;
	case UT_TYPE_VSPACE:
		info->committed = count_unused(object);
		info->regions = count_regions(object);
		return;
	case UT_TYPE_FRAME:
		info->phys = show_phys ? object->phys : 0;
		info->cache = object->cache;
		break;
	case UT_TYPE_MO:
		info->size = object->length * PAGE;
		info->committed = object->nr_pages;
		break;
	default:
		return;
	}
	info->regions = count_regions(object);
	info->pinned = count_held(object, 0, MAX_PAGES);
	info->flags |= (info->regions ? UT_INFO_MAPPED : 0) | (info->pinned ? UT_INFO_HELD : 0);
}

void model_info(struct call *call)
{
	struct ut_cmd_info *cmd = &call->arg.info;
	struct cap *cap = cmd->cap == UT_SELF ? call->self : cap_in(find_slots(call, cmd->cap, 1, 0));

	if (!cap)
		return;
	describe(cap, cap->rights & UT_RIGHT_PHYS, &call->got.info.info, &cmd->info);
	for_each(other, caps)
		cmd->info.children += cap->object->type != UT_TYPE_UNTYPED &&
				      descends_from(other, cap);
}

/* Adds to a listing, whose count is still the room that it was given. */
static void list_cap(struct call *call, struct cap *cap, bool show_phys, __u32 index)
{
	struct ut_listing *list = &call->arg.list.list;
	__u64 at = list->total++ - list->first;

	if (list->total <= list->first || at >= list->count)
		return;
	describe(cap, show_phys, &call->got_listed[at], &call->listed[at]);
	call->listed[at].index = index;
}

static void end_listing(struct ut_listing *list)
{
	__u64 rest = list->total > list->first ? list->total - list->first : 0;

	if (rest < list->count)
		list->count = rest;
}

void model_slots(struct call *call)
{
	struct cap *cnode = find_cap(call, call->arg.list.cap, UT_TYPE_CNODE, UT_RIGHT_READ);

	if (call->nr_refusals)
		return;
	for (__u32 from = 0;;) {
		struct cap *next = NULL;

		for_each(cap, caps) {
			if (cap->slot.cnode == cnode->object && cap->slot.index >= from &&
			    (!next || cap->slot.index < next->slot.index))
				next = cap;
		}
		if (!next)
			break;
		list_cap(call, next, next->rights & UT_RIGHT_PHYS, next->slot.index);
		from = next->slot.index + 1;
	}
	end_listing(&call->arg.list.list);
}

void model_tree(struct call *call)
{
	struct cap *top = find_cap(call, call->arg.list.cap, ANY_TYPE, 0);

	if (!top)
		return;
	for_each(cap, caps) {
		const struct cap *above = cap;
		__u32 depth = 0;

		for (; above && above != top; above = above->parent)
			depth++;
		if (above)
			list_cap(call, cap, top->rights & UT_RIGHT_PHYS, depth);
	}
	end_listing(&call->arg.list.list);
}

void signal_through(const struct cap *cap)
{
	cap->object->set = true;
	cap->object->word |= cap->badge;
}

void model_signal(struct call *call)
{
	struct cap *cap = find_cap(call, call->arg.cap.cap, UT_TYPE_NOTIFICATION, UT_RIGHT_WRITE);

	if (!call->nr_refusals)
		signal_through(cap);
}

/* With UT_NO_WAIT. */
void model_wait(struct call *call)
{
	struct ut_cmd_wait *cmd = &call->arg.wait;
	struct cap *cap = find_cap(call, cmd->notification, UT_TYPE_NOTIFICATION, UT_RIGHT_READ);

	if (!call->nr_refusals && !cap->object->set)
		refuse(call, UT_ERR_WOULD_BLOCK, cmd->notification);
	if (call->nr_refusals)
		return;
	cmd->badges = cap->object->word;
	cap->object->word = 0;
	cap->object->set = false;
}
