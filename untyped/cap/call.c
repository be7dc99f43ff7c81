// SPDX-License-Identifier: GPL-2.0-only
/*
 * The lock and the errors of an operation.
 */
#include "untyped/cap/call.h"

/* Relocks and identifies. The lock is held even on failure. */
int ut_call_enter(struct ut_call *call, enum ut_lock_mode mode)
{
	ut_call_relock(call, mode);
	return ut_call_identify(call);
}

static const u16 errnos[] = {
	[UT_ERR_INVALID_OPERATION] = EOPNOTSUPP,
	[UT_ERR_INVALID_ARGUMENT] = EINVAL,
	[UT_ERR_INVALID_SLOT] = ERANGE,
	[UT_ERR_SLOT_OCCUPIED] = EEXIST,
	[UT_ERR_NOT_ENOUGH_MEMORY] = ENOMEM,
	[UT_ERR_OUT_OF_SLOTS] = ENOSPC,
	[UT_ERR_SLOT_EMPTY] = ENOENT,
	[UT_ERR_INSUFFICIENT_RIGHTS] = EACCES,
	[UT_ERR_NOT_A_CHILD] = ECHILD,
	[UT_ERR_HAS_DERIVED_CAPS] = EMLINK,
	[UT_ERR_OBJECT_IN_USE] = ETXTBSY,
	[UT_ERR_HAS_CHILDREN] = ENOTEMPTY,
	[UT_ERR_BUSY] = EBUSY,
	[UT_ERR_REVOKED] = EKEYREVOKED,
	[UT_ERR_BAD_ADDRESS] = EFAULT,
	[UT_ERR_NOT_PERMITTED] = EPERM,
	[UT_ERR_NOT_FOUND] = ENODEV,
	[UT_ERR_BAD_DESCRIPTOR] = EBADF,
	[UT_ERR_TOO_MANY_FILES] = EMFILE,
	[UT_ERR_OVERLAP] = EADDRINUSE,
	[UT_ERR_NOT_MAPPED] = ENXIO,
	[UT_ERR_WOULD_BLOCK] = EAGAIN,
	[UT_ERR_TIMED_OUT] = ETIMEDOUT,
	[UT_ERR_INTERRUPTED] = ERESTARTSYS,
	[UT_ERR_REFUSED] = ECONNREFUSED,
	[UT_ERR_CORRUPT] = EUCLEAN,
};

int ut_fail(struct ut_call *call, enum ut_error_code code, u64 slot, const char *fmt, ...)
{
	struct ut_error *error = &call->error;
	va_list args;

	memset(error, 0, sizeof(*error));
	error->code = code;
	error->slot = slot;
	va_start(args, fmt);
	vsnprintf(error->message, sizeof(error->message), fmt, args);
	va_end(args);
	return -errnos[code];
}

/* @account has no room for @frames more, which were wanted for @what. */
int ut_fail_budget(struct ut_call *call, enum ut_error_code code, struct ut_account *account,
		   u64 frames, const char *what)
{
	int ret = ut_fail(call, code, UT_NO_CAP, "the budget has no room for %s", what);

	ut_fail_detail(call, UT_RESOURCE_BUDGET, ut_bytes(frames),
		       ut_bytes(ut_account_room(account)));
	return ret;
}

int ut_fail_linux(struct ut_call *call, const char *what)
{
	int ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, UT_NO_CAP,
			  "Linux has no memory for %s", what);

	ut_fail_detail(call, UT_RESOURCE_LINUX, 0, 0);
	return ret;
}
