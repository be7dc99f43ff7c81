// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctl that runs the audit.
 */
#include <linux/slab.h>

#include "untyped/audit/audit.h"
#include "untyped/linux/ops.h"

int ut_status_audit(struct ut_request *req)
{
	struct ut_call *call = &req->call;
	char why[sizeof(call->error.message)];
	struct ut_cmd_audit *cmd = req->cmd;
	void *scratch;
	int ret;

	scratch = kvzalloc(ut_audit_scratch_size(call->pool), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!scratch)
		return ut_fail_linux(call, "the audit");

	ret = ut_audit(call->pool, scratch, why, sizeof(why));
	kvfree(scratch);
	cmd->busy = 0;
	return ret ? ut_fail(call, UT_ERR_CORRUPT, UT_NO_CAP, "%s", why) : 0;
}
