// SPDX-License-Identifier: MIT
/*
 * Granting part of an untyped, and taking it back.
 */
#include "private.h"

_Static_assert(UT_ALL_MEMORY == UT_LONGEST_RUN, "ut_delegate() passes its size on as it is");

static const struct ut_delegation no_delegation = { .fd = -1, .cs = -1 };

int ut_delegate(int cs, __u64 size, __u64 budget, unsigned int rights, unsigned int flags,
		struct ut_delegation *delegation)
{
	struct ut_cmd_grant cmd = {
		.hdr.flags = flags,
		.untyped = UT_SLOT_UNTYPED,
		.budget = budget,
		.rights = rights,
		.size = size,
	};
	int err;

	*delegation = no_delegation;
	/* The module would take that to mean a copy of the whole untyped. */
	if (!size)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "the size is 0");
	ut__reset_if_idle(cs);
	err = UT_CALL(cs, UT_IOC_GRANT, &cmd);
	if (err)
		return err;
	*delegation = (struct ut_delegation){
		.fd = cmd.fd,
		.cs = cs,
		.size = cmd.size,
		.id = cmd.id,
	};
	return 0;
}

int ut_undelegate(struct ut_delegation *delegation)
{
	int err;

	if (delegation->fd < 0 || !delegation->size)
		return 0;
	err = ut_end_grant(delegation->cs, delegation->id);
	close(delegation->fd);
	*delegation = no_delegation;
	/* NotFound: revoking the untyped has ended the grant already. */
	return err == -ENODEV ? 0 : err;
}
