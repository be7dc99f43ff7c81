// SPDX-License-Identifier: MIT
/*
 * Granting part of an untyped, and taking it back.
 */
#include "private.h"

static const struct ut_delegation no_delegation = { .fd = -1, .cs = -1 };

int ut_delegate(int cs, __u64 size, __u64 budget, unsigned int rights, unsigned int flags,
		struct ut_delegation *delegation)
{
	struct ut_cap_info info;
	int err, slot, fd;

	*delegation = no_delegation;
	if (!size)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "the size is 0");
	err = ut__lock(cs);
	if (err)
		return err;
	slot = ut__piece_take(cs, size);
	err = slot < 0 ? slot : ut_info(cs, slot, &info);
	fd = err ?: ut_grant(cs, slot, budget, rights, flags);
	if (fd < 0)
		ut__pieces_merge(cs);
	else
		*delegation = (struct ut_delegation){
			.fd = fd,
			.cs = cs,
			.size = info.size,
			.id = info.id,
		};
	ut__unlock(cs);
	return fd < 0 ? fd : 0;
}

int ut_undelegate(struct ut_delegation *delegation)
{
	int cs = delegation->cs, err;

	if (delegation->fd < 0 || !delegation->size)
		return 0;
	err = ut__lock(cs);
	if (!err) {
		err = ut__piece_revoke(cs, delegation->id);
		ut__pieces_merge(cs);
		ut__unlock(cs);
	}
	ut_close(delegation->fd);
	*delegation = no_delegation;
	return err;
}
