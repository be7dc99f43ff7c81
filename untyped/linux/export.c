// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctls that give a descriptor a capability, or take one from it.
 */
#include <linux/file.h>

#include "untyped/cap/cspace.h"
#include "untyped/linux/ops.h"
#include "untyped/mem/claim.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/vspace.h"

static struct ut_cap *find_exported(struct ut_call *call, const struct ut_cmd_export *cmd)
{
	struct ut_mappable *m;
	struct ut_cap *cap;

	if (!(cmd->hdr.flags & UT_EXPORT_PINNABLE))
		return ut_find_cap(call, cmd->cap, UT_TYPE_ANY, 0);

	cap = ut_find_pinnable(call, cmd->cap, 0);
	if (IS_ERR(cap))
		return cap;
	m = ut_to_mappable(cap->object);
	if (m->cache != UT_CACHE_CACHED)
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->cap,
				       "only cached memory can be mapped pinnable"));
	if (m->store->nr_members > 1)
		return ERR_PTR(ut_fail(call, UT_ERR_BUSY, cmd->cap,
				       "the object may share pages with a snapshot"));
	return cap;
}

int ut_file_export(struct ut_request *req)
{
	struct ut_cmd_export *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_cap *source, *demand, *cap;
	struct ut_file *file;
	int rights, ret;

	source = find_exported(call, cmd);
	if (IS_ERR(source))
		return PTR_ERR(source);
	rights = ut_narrow_rights(call, cmd->cap, source, cmd->rights);
	if (rights < 0)
		return rights;
	demand = ut_find_demand(call, cmd->cap, source, cmd->demand);
	if (IS_ERR(demand))
		return PTR_ERR(demand);

	file = ut_file_create(req, ut_cap_type(source));
	if (IS_ERR(file))
		return PTR_ERR(file);
	cap = ut_cap_derive(call, call->account, source, rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = ut_window_open(call, &file->window, cap, demand);
	if (ret) {
		ut_cap_abort(call->pool, cap);
		return ret;
	}

	if (cmd->hdr.flags & UT_EXPORT_PINNABLE)
		ut_window_make_pinnable(&file->window, ut_to_mappable(cap->object));
	ut_watcher_open(&file->watcher, cap);
	ut_handle_open(call->pool, &file->handle, cap);
	cmd->fd = req->new_fd;
	return 0;
}

static int import_from(struct ut_call *call, struct ut_cmd_import *cmd, struct ut_file *file)
{
	struct ut_cap *source = ut_cap_deref(call->pool, &file->handle.ref);

	if (source)
		return ut_copy_to_slot(call, source, UT_NO_CAP, cmd->rights, cmd->dest, 0);
	if (file->handle.ref.generation)
		return ut_fail(call, UT_ERR_REVOKED, UT_NO_CAP, "descriptor %d was revoked",
			       cmd->fd);
	return ut_fail(call, UT_ERR_SLOT_EMPTY, UT_NO_CAP,
		       "descriptor %d is an opener that has no CSpace yet", cmd->fd);
}

int ut_file_import(struct ut_request *req)
{
	struct ut_cmd_import *cmd = req->cmd;
	struct file *filp = fget(cmd->fd);
	int ret;

	if (filp && filp->f_op == &ut_file_ops)
		ret = import_from(&req->call, cmd, filp->private_data);
	else
		ret = ut_fail(&req->call, UT_ERR_BAD_DESCRIPTOR, UT_NO_CAP,
			      "descriptor %d %s", cmd->fd,
			      filp ? "does not hold a capability" : "is not open");
	/* If this is the last reference, the release waits until the ioctl is over. */
	if (filp)
		fput(filp);
	return ret;
}

int ut_file_grant(struct ut_request *req)
{
	struct ut_file *file = ut_file_create(req, UT_TYPE_CNODE);
	struct ut_cmd_grant *cmd = req->cmd;

	if (IS_ERR(file))
		return PTR_ERR(file);
	cmd->fd = req->new_fd;
	return ut_op_grant(&req->call, cmd, &file->handle);
}

int ut_file_claim(struct ut_request *req)
{
	struct ut_cmd_claim *cmd = req->cmd;
	int ret = ut_op_claim(&req->call, cmd);

	if (!ret)
		req->file->ends_claim = cmd->hdr.flags & UT_CLAIM_DIE_WITH_OPENER;
	return ret;
}
