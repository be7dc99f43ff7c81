// SPDX-License-Identifier: MIT
/*
 * Calls on capabilities of any type.
 */
#include "private.h"

int ut_mint(int cs, __u64 source, __u64 dest, unsigned int rights, __u64 badge)
{
	struct ut_cmd_copy cmd = {
		.source = source,
		.dest = dest,
		.badge = badge,
		.rights = rights,
	};

	return UT_CALL(cs, UT_IOC_COPY, &cmd);
}

int ut_copy(int cs, __u64 source, __u64 dest, unsigned int rights)
{
	return ut_mint(cs, source, dest, rights, 0);
}

int ut_move(int cs, __u64 source, __u64 dest)
{
	struct ut_cmd_move cmd = { .source = source, .dest = dest };

	return UT_CALL(cs, UT_IOC_MOVE, &cmd);
}

int ut_delete(int cs, __u64 cap)
{
	return ut__call_on(cs, UT_IOC_DELETE, cap);
}

int ut_revoke(int cs, __u64 cap)
{
	return ut__call_on(cs, UT_IOC_REVOKE, cap);
}

int ut_info(int cs, __u64 cap, struct ut_cap_info *info)
{
	struct ut_cmd_info cmd = { .cap = cap };
	int err = UT_CALL(cs, UT_IOC_INFO, &cmd);

	if (!err)
		*info = cmd.info;
	return err;
}

int ut_export_demand(int cs, __u64 mo, __u64 demand, unsigned int rights, unsigned int flags)
{
	struct ut_cmd_export cmd = {
		.hdr.flags = flags,
		.cap = mo,
		.demand = demand,
		.rights = rights,
	};

	return UT_CALL(cs, UT_IOC_EXPORT, &cmd) ?: cmd.fd;
}

int ut_export(int cs, __u64 cap, unsigned int rights, unsigned int flags)
{
	return ut_export_demand(cs, cap, UT_NO_CAP, rights, flags);
}

int ut_export_dmabuf(int cs, __u64 cap, __u64 offset, __u64 length, unsigned int rights,
		     unsigned int flags)
{
	struct ut_cmd_dmabuf cmd = {
		.hdr.flags = flags,
		.cap = cap,
		.offset = offset,
		.length = length,
		.rights = rights,
	};

	return UT_CALL(cs, UT_IOC_DMABUF, &cmd) ?: cmd.fd;
}

int ut_import(int cs, int fd, __u64 dest, unsigned int rights)
{
	struct ut_cmd_import cmd = { .dest = dest, .rights = rights, .fd = fd };

	return UT_CALL(cs, UT_IOC_IMPORT, &cmd);
}

/* As ut_copy(), from one CSpace to another. */
int ut__copy_across(int from, __u64 source, int to, __u64 dest, unsigned int rights)
{
	int fd = ut_export(from, source, rights, 0), err;

	if (fd < 0)
		return fd;
	err = ut_import(to, fd, dest, UT_SAME_RIGHTS);
	close(fd);
	return err;
}
