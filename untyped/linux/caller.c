// SPDX-License-Identifier: GPL-2.0-only
/*
 * UT_IOC_CALL, which Linux restarts after a signal without its message being sent again.
 */
#include "untyped/ipc/message.h"
#include "untyped/linux/ops.h"

static int start(struct ut_request *req)
{
	struct ut_party caller __uninitialized;
	struct ut_cmd_ipc *cmd = req->cmd;
	struct ut_call *call = &req->call;
	int code;

	code = ut_caller_start(call, cmd, &caller);
	if (code)
		return code;
	code = ut_sleep(call, &caller.sleeper, ut_reply_deadline(cmd));
	if (code == UT_MUST_SLEEP)
		code = ut_park(call, &req->file->parking, &caller, req->address, cmd);
	return code == UT_MUST_SLEEP ? -ERESTARTNOINTR : ut_caller_finish(call, cmd, &caller, code);
}

static int resume(struct ut_request *req, struct ut_parked *parked)
{
	struct ut_call *call = &req->call;
	int ret;

	ret = ut_parked_await(call, &req->file->parking, parked);
	if (ret == UT_MUST_SLEEP)
		return -ERESTARTNOINTR;
	ret = ut_caller_finish(call, req->cmd, &parked->party, ret);
	ut_parked_free(call, parked);
	return ret;
}

static bool is_same_call(const struct ut_cmd_ipc *a, const struct ut_cmd_ipc *b)
{
	size_t skip = sizeof(a->hdr);

	return !memcmp((const u8 *)a + skip, (const u8 *)b + skip, sizeof(*a) - skip);
}

/* The call has not entered: a reply that has come is the caller's, whatever was revoked since. */
int ut_run_call(struct ut_request *req)
{
	struct ut_cmd_ipc *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_parked *parked;

	if (unlikely(cmd->hdr.flags & UT_RESTARTED)) {
		parked = ut_unpark(call, &req->file->parking, req->address);
		if (!parked)
			return ut_fail_argument(call, "this thread has no such call to restart");
		if (is_same_call(cmd, &parked->cmd))
			return resume(req, parked);
		/* A handler jumped out of that call, and its argument has been filled in anew. */
		ut_parked_cancel(call, parked);
	}
	if (req->file->opener)
		return ut_run_in_cspace(req, start);
	return ut_call_enter(call) ?: start(req);
}
