// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctl that runs the audit.
 */
#include "untyped/audit/audit.h"
#include "untyped/linux/ops.h"

/* The core can watch for one audit at a time. Only another audit ever waits for this. */
static DEFINE_MUTEX(audit_lock);

/* Context: A handler whose call has left, or the audit would find its own caller busy. */
int ut_status_audit(struct ut_request *req)
{
	struct ut_cmd_audit *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_audit_report report;
	int ret;

	if (!IS_ENABLED(CONFIG_UNTYPED_AUDIT))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "the module was built without CONFIG_UNTYPED_AUDIT");

	ret = ut_call_mutex(call, &audit_lock);
	if (ret)
		return ret;
	ret = ut_audit(call->core, &report);
	mutex_unlock(&audit_lock);

	if (ret == -EINTR)
		return ut_call_check(call);
	if (ret == -ENOMEM)
		return ut_fail_linux(call, "the audit");
	if (ret)
		return ut_fail(call, UT_ERR_CORRUPT, UT_NO_CAP, "%s", report.why);
	cmd->busy = report.busy;
	return 0;
}
