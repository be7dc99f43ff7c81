// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctls that give a descriptor a capability, or take one from it.
 */
#include <linux/file.h>

#include "untyped/cap/cspace.h"
#include "untyped/linux/ops.h"
#include "untyped/mem/claim.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/retype.h"
#include "untyped/mem/vspace.h"

static int check_pinnable(struct ut_call *call, u64 address, const struct ut_mappable *m)
{
	if (m->cache != UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "only cached memory can be mapped pinnable");
	if (m->store->nr_members > 1)
		return ut_fail(call, UT_ERR_BUSY, address,
			       "the object may share pages with a snapshot");
	return 0;
}

static struct ut_cap *find_exported(struct ut_call *call, const struct ut_cmd_export *cmd)
{
	struct ut_cap *cap;
	int ret;

	if (!(cmd->hdr.flags & UT_EXPORT_PINNABLE))
		return ut_find_cap(call, cmd->cap, UT_TYPE_ANY, 0);

	cap = ut_find_pinnable(call, cmd->cap, 0);
	if (IS_ERR(cap))
		return cap;
	ret = check_pinnable(call, cmd->cap, ut_to_mappable(cap->object));
	return ret ? ERR_PTR(ret) : cap;
}

/* Gives the new capability @cap to @file, or destroys it. */
static int give_to_file(struct ut_request *req, struct ut_file *file, struct ut_cap *cap,
			struct ut_cap *demand)
{
	const struct ut_header *hdr = req->cmd;
	struct ut_call *call = &req->call;
	int ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = ut_window_open(call, &file->window, cap, demand);
	if (ret) {
		ut_cap_abort(call->pool, cap);
		return ret;
	}

	if (hdr->flags & UT_EXPORT_PINNABLE)
		ut_window_make_pinnable(&file->window, ut_to_mappable(cap->object));
	ut_watcher_open(&file->watcher, cap);
	ut_handle_open(call->pool, &file->handle, cap);
	return 0;
}

int ut_file_export(struct ut_request *req)
{
	struct ut_cmd_export *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_cap *source, *demand;
	struct ut_file *file;
	int rights;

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
	cmd->fd = req->new_fd;
	return give_to_file(req, file, ut_cap_derive(call, call->account, source, rights), demand);
}

/* @parent is the source, or the claim's capability for a buffer from the pool. */
static int make_buffer(struct ut_request *req, struct ut_cap *source, struct ut_cap *parent)
{
	struct ut_cmd_buffer *cmd = req->cmd;
	struct ut_carving carving = {
		.source = source,
		.address = cmd->untyped,
		.shape = { UT_TYPE_FRAME, .size = cmd->size, .align = cmd->align, .cache = cmd->cache },
		.limit = cmd->limit,
	};
	u8 rights = source ? source->rights : UT_RIGHTS_ALL;
	struct ut_call *call = &req->call;
	struct ut_object *frame;
	struct ut_file *file;
	int ret;

	if (cmd->hdr.flags & UT_EXPORT_PINNABLE && cmd->cache > UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "only cached memory can be mapped pinnable");
	frame = ut_carve(call, &carving);
	if (IS_ERR(frame))
		return PTR_ERR(frame);
	file = ut_file_create(req, UT_TYPE_FRAME);
	if (IS_ERR(file)) {
		ut_object_put(call->pool, frame);
		return PTR_ERR(file);
	}
	ret = give_to_file(req, file, ut_cap_adopt(call, call->account, parent, frame, rights), NULL);
	if (ret)
		return ret;

	cmd->phys = rights & UT_RIGHT_PHYS ? frame->phys : 0;
	cmd->fd = req->new_fd;
	return 0;
}

/* An opener may name the pool. Anything else is a slot, and so needs a capability. */
int ut_identify_for(struct ut_request *req, u64 address)
{
	struct ut_call *call = &req->call;

	if (address == UT_NO_CAP && !req->file->opener)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "only an opener of " UT_DEVICE_PATH " can name the pool; name an untyped");
	if (address == UT_NO_CAP || call->self)
		return 0;
	if (!call->ref->generation)
		return ut_fail(call, UT_ERR_SLOT_EMPTY, address, "the slot is empty");
	return ut_call_identify(call);
}

int ut_file_buffer(struct ut_request *req)
{
	struct ut_cmd_buffer *cmd = req->cmd;
	u8 rights = UT_RIGHT_RETYPE | (cmd->hdr.flags & UT_EXPORT_PINNABLE ? UT_RIGHT_PIN : 0);
	struct ut_call *call = &req->call;
	struct ut_grant *claim;
	struct ut_cap *cap;
	int ret;

	ret = ut_identify_for(req, cmd->untyped);
	if (ret)
		return ret;

	if (cmd->untyped == UT_NO_CAP) {
		claim = ut_buffer_claim_get(call);
		if (IS_ERR(claim))
			return PTR_ERR(claim);
		ret = make_buffer(req, NULL, claim->cap);
		ut_buffer_claim_put(call->pool, claim);
	} else {
		cap = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, rights);
		ret = IS_ERR(cap) ? PTR_ERR(cap) : make_buffer(req, cap, cap);
	}
	if (ret)
		return ret;

	cap = ut_cap_deref(call->pool, &((struct ut_file *)req->new_file->private_data)->handle.ref);
	ut_frames_scrub(call, cap->object, 1, 0);
	return 0;
}

int ut_file_room(struct ut_request *req)
{
	struct ut_cmd_room *cmd = req->cmd;
	int ret;

	if (cmd->untyped != UT_NO_CAP || req->file->opener)
		ret = ut_identify_for(req, cmd->untyped);
	else
		ret = ut_call_identify(&req->call) ?: ut_identify_for(req, cmd->untyped);
	return ret ?: ut_op_room(&req->call, cmd);
}

/* The live capability of @filp, which errors call descriptor @fd, or an ERR_PTR. */
struct ut_cap *ut_file_cap(struct ut_call *call, struct file *filp, int fd)
{
	struct ut_file *file = filp ? filp->private_data : NULL;
	struct ut_cap *cap;

	if (!filp || filp->f_op != &ut_file_ops)
		return ERR_PTR(ut_fail(call, UT_ERR_BAD_DESCRIPTOR, UT_NO_CAP, "descriptor %d %s",
				       fd, filp ? "does not hold a capability" : "is not open"));
	cap = ut_cap_deref(call->pool, &file->handle.ref);
	if (cap)
		return cap;
	if (file->handle.ref.generation)
		return ERR_PTR(ut_fail(call, UT_ERR_REVOKED, UT_NO_CAP, "descriptor %d was revoked",
				       fd));
	return ERR_PTR(ut_fail(call, UT_ERR_SLOT_EMPTY, UT_NO_CAP,
			       "descriptor %d is an opener that has no CSpace yet", fd));
}

int ut_file_import(struct ut_request *req)
{
	struct ut_cmd_import *cmd = req->cmd;
	struct file *filp = fget(cmd->fd);
	struct ut_cap *source = ut_file_cap(&req->call, filp, cmd->fd);

	/* If this is the last reference, the release waits until the ioctl is over. */
	if (filp)
		fput(filp);
	if (IS_ERR(source))
		return PTR_ERR(source);
	return ut_copy_to_slot(&req->call, source, UT_NO_CAP, cmd->rights, cmd->dest, 0);
}

int ut_file_grant(struct ut_request *req)
{
	struct ut_file *file = ut_file_create(req, UT_TYPE_CNODE);
	struct ut_cmd_grant *cmd = req->cmd;

	if (IS_ERR(file))
		return PTR_ERR(file);
	cmd->fd = req->new_fd;
	file->ends_claim = cmd->hdr.flags & UT_GRANT_DIE_WITH_FD;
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
