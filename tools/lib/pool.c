// SPDX-License-Identifier: MIT
/*
 * Calls on the pool, and on claims, grants and budgets.
 */
#include "private.h"

int ut_version(int cs, struct ut_cmd_version *version)
{
	*version = (struct ut_cmd_version){};
	return UT_CALL(cs, UT_IOC_VERSION, version);
}

int ut_pool(int cs, struct ut_cmd_pool *pool)
{
	*pool = (struct ut_cmd_pool){};
	return UT_CALL(cs, UT_IOC_POOL, pool);
}

int ut_audit(int cs)
{
	struct ut_header hdr = { .size = sizeof(hdr) };

	return ut_ioctl(cs, UT_IOC_AUDIT, &hdr);
}

int ut_audit_busy(int cs, __u64 *busy)
{
	struct ut_cmd_audit cmd = {};

	return UT_CALL(cs, UT_IOC_AUDIT, &cmd) ?: ut__put(busy, cmd.busy);
}

int ut_claim(int cs, __u64 size, __u64 budget, __u64 limit, unsigned int flags,
	     struct ut_cmd_claim *claim)
{
	struct ut_cmd_claim cmd = {
		.hdr.flags = flags,
		.size = size,
		.budget = budget,
		.limit = limit,
	};
	int err = UT_CALL(cs, UT_IOC_CLAIM, &cmd);

	if (!err && claim)
		*claim = cmd;
	return err;
}

int ut_end_claim(int cs, __u64 id)
{
	struct ut_cmd_end_claim cmd = { .id = id };

	return UT_CALL(cs, UT_IOC_END_CLAIM, &cmd);
}

int ut_grant(int cs, __u64 untyped, __u64 budget, unsigned int rights, unsigned int flags)
{
	struct ut_cmd_grant cmd = {
		.hdr.flags = flags,
		.untyped = untyped,
		.budget = budget,
		.rights = rights,
	};

	return UT_CALL(cs, UT_IOC_GRANT, &cmd) ?: cmd.fd;
}

int ut_end_grant(int cs, __u64 id)
{
	struct ut_cmd_end_claim cmd = { .id = id };

	return UT_CALL(cs, UT_IOC_END_GRANT, &cmd);
}

int ut_budget(int cs, __u64 *limit, __u64 *used)
{
	struct ut_cmd_budget cmd = {};
	int err = UT_CALL(cs, UT_IOC_BUDGET, &cmd);

	if (err)
		return err;
	ut__put(limit, cmd.limit);
	ut__put(used, cmd.used);
	return 0;
}
