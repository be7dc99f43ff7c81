// SPDX-License-Identifier: GPL-2.0-only
/*
 * Buffers: a reusable Frame in a descriptor, made in one call.
 */
#include "untyped/linux/ops.h"
#include "untyped/source/carve.h"

/* @source is NULL for the pool. @parent is what the Frame's capability goes below. */
static int make_buffer(struct ut_request *req, struct ut_cap *source, struct ut_cap *parent)
{
	struct ut_cmd_buffer *cmd = req->cmd;
	struct ut_carving carving = {
		.source = source,
		.address = cmd->untyped,
		.shape.type = UT_TYPE_FRAME,
		.shape.size = cmd->size,
		.shape.align = cmd->align,
		.shape.cache = cmd->cache,
		.limit = cmd->limit,
		.at = cmd->at,
	};
	struct ut_export export = { .pinnable = cmd->hdr.flags & UT_EXPORT_PINNABLE };
	u8 rights = source ? source->rights : UT_RIGHTS_ALL;
	struct ut_call *call = &req->call;
	struct ut_object *frame;
	struct ut_file *file;

	if (export.pinnable && cmd->cache > UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "only cached memory can be mapped pinnable");
	if (export.pinnable && (source ? ut_to_untyped(source->object)->no_map :
					 call->grant->home->no_map))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "no-map memory has no pages for Linux to hold");
	frame = ut_carve(call, &carving);
	if (IS_ERR(frame))
		return PTR_ERR(frame);
	file = ut_file_create(req, UT_TYPE_FRAME);
	if (IS_ERR(file))
		return PTR_ERR(file);

	file->from_pool = !source;
	cmd->phys = rights & UT_RIGHT_PHYS ? frame->phys : 0;
	cmd->fd = req->new_fd;
	ut_call_lock(call);
	export.cap = ut_cap_create(call, call->grant, parent, frame, rights);
	return PTR_ERR_OR_ZERO(export.cap) ?: ut_file_give(call, file, &export);
}

static int buffer_from_pool(struct ut_request *req)
{
	struct ut_cmd_buffer *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_grant *claim = ut_buffer_claim_get(call, cmd->pool);
	int ret;

	if (IS_ERR(claim))
		return PTR_ERR(claim);
	ret = make_buffer(req, NULL, claim->cap);
	ut_call_lock(call);
	ut_grant_put(call, claim);
	return ret;
}

int ut_file_buffer(struct ut_request *req)
{
	struct ut_cmd_buffer *cmd = req->cmd;
	u8 rights = UT_RIGHT_RETYPE | (cmd->hdr.flags & UT_EXPORT_PINNABLE ? UT_RIGHT_PIN : 0);
	struct ut_call *call = &req->call;
	u64 address = cmd->untyped;
	struct ut_cap *source;
	int ret;

	if (address == UT_NO_CAP) {
		ret = ut_enter_outside(req);
		if (ret > 0)
			return buffer_from_pool(req);
		address = UT_SLOT_UNTYPED;
	} else {
		ret = ut_enter_for(req, address) ?: ut_check_cspace(call);
	}
	if (ret)
		return ret;
	if (cmd->pool)
		return ut_fail_argument(call, "name an untyped or a pool, not both");

	source = ut_find_cap(call, address, UT_TYPE_UNTYPED, rights);
	return IS_ERR(source) ? PTR_ERR(source) : make_buffer(req, source, source);
}
