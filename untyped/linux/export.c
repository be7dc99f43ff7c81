// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctls that give a descriptor a capability, or take one from it.
 */
#include <linux/file.h>

#include "untyped/cap/cspace.h"
#include "untyped/linux/ops.h"
#include "untyped/map/vspace.h"
#include "untyped/mem/pin.h"
#include "untyped/source/claim.h"

/* Needs the commit_lock. */
static int check_pinnable(struct ut_call *call, u64 address, const struct ut_mappable *m)
{
	if (m->cache != UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "only cached memory can be mapped pinnable");
	if (m->family->nr_members > 1)
		return ut_fail(call, UT_ERR_BUSY, address,
			       "the object may share pages with a snapshot");
	return 0;
}

/* A direct mapping of a MemoryObject covers every page, so that it follows a resize. */
static int open_direct(struct ut_call *call, struct ut_file *file, const struct ut_export *export)
{
	struct ut_mappable *m = ut_to_mappable(export->cap->object);
	struct ut_region_plan plan = {
		.cap = export->cap,
		.demand = export->demand,
		.count = UT_MAX_PAGES,
	};
	int ret = ut_mappable_enter(call, m);

	if (ret)
		return ret;
	if (export->pinnable)
		ret = check_pinnable(call, export->address, m);
	if (!ret)
		ret = ut_view_open_direct(call, &file->view, &plan, export->pinnable);
	ut_mappable_unlock(m);
	return ret;
}

/**
 * ut_file_give() - put a new capability in a new descriptor
 * @call: uses the capability, and deletes it on failure
 * @file: the descriptor
 * @export: the capability, and how it is to be mapped
 *
 * Context: Needs the tree lock, which it may drop.
 * Return: 0 or an errno.
 */
int ut_file_give(struct ut_call *call, struct ut_file *file, const struct ut_export *export)
{
	struct ut_cap *cap = export->cap;
	int ret = 0;

	ut_handle_open(call->core, &file->handle, cap);
	ut_call_unlock(call);
	if (ut_cap_is_mappable(cap))
		ret = open_direct(call, file, export);
	else if (ut_cap_type(cap) == UT_TYPE_VSPACE)
		ret = ut_view_open(call, &file->view, cap, &ut_to_vspace(cap->object)->space);
	else
		ut_watcher_open(call->core, &file->watcher, cap);

	if (ret) {
		ut_call_lock(call);
		ut_cap_delete(call, cap);
	}
	return ret;
}

static int check_export(struct ut_call *call, const struct ut_cmd_export *cmd,
			struct ut_cap *source)
{
	struct ut_mappable *m = ut_to_mappable(source->object);
	int ret;

	if (!(cmd->hdr.flags & UT_EXPORT_PINNABLE))
		return 0;
	ret = ut_check_pinnable(call, cmd->cap, source, 0) ?: ut_mappable_enter(call, m);
	if (ret)
		return ret;
	ret = check_pinnable(call, cmd->cap, m);
	ut_mappable_unlock(m);
	ut_call_lock(call);
	return ret;
}

int ut_file_export(struct ut_request *req)
{
	struct ut_cmd_export *cmd = req->cmd;
	struct ut_export export = {
		.address = cmd->cap,
		.pinnable = cmd->hdr.flags & UT_EXPORT_PINNABLE,
	};
	struct ut_call *call = &req->call;
	struct ut_cap *source;
	struct ut_file *file;
	int rights;

	source = ut_find_cap(call, cmd->cap, UT_TYPE_ANY, 0);
	if (IS_ERR(source))
		return PTR_ERR(source);
	rights = check_export(call, cmd, source) ?:
		 ut_narrow_rights(call, cmd->cap, source, cmd->rights);
	if (rights < 0)
		return rights;
	export.demand = ut_find_demand(call, cmd->cap, source, cmd->demand);
	if (IS_ERR(export.demand))
		return PTR_ERR(export.demand);
	file = ut_file_create(req, ut_cap_type(source));
	if (IS_ERR(file))
		return PTR_ERR(file);

	cmd->fd = req->new_fd;
	ut_call_lock(call);
	export.cap = ut_cap_derive(call, source, rights);
	return PTR_ERR_OR_ZERO(export.cap) ?: ut_file_give(call, file, &export);
}

/**
 * ut_find_in_file() - find the capability of the descriptor that an argument names
 * @req: the request, whose call uses the capability from now on
 * @fd: the descriptor's number, unless the request has a source
 *
 * Context: Needs the tree lock, which it drops.
 * Return: the capability, or an ERR_PTR.
 */
struct ut_cap *ut_find_in_file(struct ut_request *req, int fd)
{
	struct ut_call *call = &req->call;
	struct ut_cap *cap = NULL;
	struct ut_file *file;
	struct file *filp;
	bool revoked;

	ut_call_unlock(call);
	filp = req->source ? get_file(req->source) : fget(fd);
	if (!filp || filp->f_op != &ut_file_ops) {
		if (filp)
			fput(filp);
		return ERR_PTR(ut_fail(call, UT_ERR_BAD_DESCRIPTOR, UT_NO_CAP, "descriptor %d %s",
				       fd, filp ? "does not hold a capability" : "is not open"));
	}

	file = filp->private_data;
	ut_lock(call->core);
	revoked = file->handle.ref.generation;
	cap = ut_cap_deref(call->core, &file->handle.ref);
	if (cap) {
		ut_call_use(call, cap);
		ut_claims_share(call->grant, ut_payer(cap));
	}
	ut_unlock(call->core);
	/* If this is the last reference, the release waits until the ioctl is over. */
	fput(filp);

	ut_call_lock(call);
	if (cap)
		return cap;
	if (revoked)
		return ERR_PTR(ut_fail(call, UT_ERR_REVOKED, UT_NO_CAP, "descriptor %d was revoked",
				       fd));
	return ERR_PTR(ut_fail(call, UT_ERR_SLOT_EMPTY, UT_NO_CAP,
			       "descriptor %d is an opener that has no CSpace yet", fd));
}

int ut_file_import(struct ut_request *req)
{
	struct ut_cmd_import *cmd = req->cmd;
	struct ut_cap *source = ut_find_in_file(req, cmd->fd);

	if (IS_ERR(source))
		return PTR_ERR(source);
	if (!ut_cap_is_live(source))
		return ut_fail(&req->call, UT_ERR_REVOKED, UT_NO_CAP, "descriptor %d was revoked",
			       cmd->fd);
	return ut_copy_to_slot(&req->call, source, UT_NO_CAP, cmd->rights, cmd->dest, 0);
}

int ut_file_grant(struct ut_request *req)
{
	struct ut_file *file = ut_file_create(req, UT_TYPE_CNODE);
	struct ut_cmd_grant *cmd = req->cmd;
	struct ut_call *call = &req->call;
	int ret;

	if (IS_ERR(file))
		return PTR_ERR(file);
	cmd->fd = req->new_fd;
	ut_call_lock(call);
	ret = ut_op_grant(call, cmd, &file->handle);
	if (!ret && cmd->hdr.flags & UT_GRANT_DIE_WITH_FD)
		ut_handle_end_payer(call->core, &file->handle);
	return ret;
}
