// SPDX-License-Identifier: GPL-2.0-only
/*
 * The start and the end of an operation, and its errors.
 */
#include "untyped/cap/call.h"

/* Has @grant pay for the call, and counts the call in its claim. Needs the tree lock. */
void ut_call_join(struct ut_call *call, struct ut_grant *grant)
{
	struct ut_core *core = call->core;

	call->grant = grant;
	if (call->claim) {
		if (call->claim != grant->claim)
			ut_call_roam(call);
		return;
	}

	call->claim = grant->claim;
	call->claim->calls++;
	core->calls++;
	ut_claim_changes(call->claim);
}

static __cold int fail_revoked(struct ut_call *call)
{
	return ut_fail(call, UT_ERR_REVOKED, UT_SELF, "this descriptor's capability was revoked");
}

/**
 * ut_call_enter() - find the capability of the descriptor that was called
 * @call: a call that is new, or has left
 *
 * Context: Takes the tree lock if the handler does not have it, and keeps it on failure too.
 * Return: 0, or the errno of Revoked.
 */
int ut_call_enter(struct ut_call *call)
{
	struct ut_cap *self;

	ut_call_lock(call);
	self = ut_cap_deref(call->core, call->ref);
	if (unlikely(!self || ut_payer(self)->ending))
		return fail_revoked(call);
	call->self = ut_call_use(call, self);
	ut_call_join(call, ut_payer(self));
	return 0;
}

static void publish_entries(struct ut_call *call)
{
	u32 *entry = call->reserved, *end;

	while (call->nr_reserved) {
		end = entry + min_t(u32, call->nr_reserved, SZ_1K);
		call->nr_reserved -= end - entry;
		for (; entry != end; entry++)
			*entry &= ~UT_ENTRY_RESERVED;
		if (call->nr_reserved)
			ut_relax(call->core);
	}
}

static void depart(struct ut_call *call)
{
	struct ut_grant *claim = call->claim;
	struct ut_core *core = call->core;

	if (claim) {
		core->calls--;
		/* The call may have ended its own claim, whose frame then waited for this. */
		if (!--claim->calls && claim->budget.released)
			ut_budget_uncharge(claim, 0);
		call->claim = NULL;
	}
	if (call->roaming) {
		core->calls--;
		core->roaming--;
		call->roaming = false;
	}
}

/**
 * ut_call_leave() - publish what a call has made, and reap what it has killed
 * @call: the call, which holds no mutex. It may enter again.
 *
 * Context: With the tree lock or without; returns without. May sleep.
 */
void ut_call_leave(struct ut_call *call)
{
	if (!call->locked && !call->claim && !call->roaming && !call->nr_caps &&
	    !call->nr_objects && !call->dead && !call->target)
		return;

	ut_call_lock(call);
	if (call->nr_reserved)
		publish_entries(call);
	while (call->nr_objects)
		ut_object_put(call, call->objects[--call->nr_objects]);
	while (call->nr_caps)
		ut_cap_unuse(call->caps[--call->nr_caps]);
	call->self = NULL;
	call->grant = NULL;

	if (call->target || call->dead)
		ut_call_reap(call);
	depart(call);
	ut_call_unlock(call);
}

/* Whether the caller was killed, or a reaper may be waiting for the call. Any context. */
bool ut_call_should_stop(const struct ut_call *call)
{
	u32 i;

	for (i = 0; i < call->nr_caps; i++)
		if (!ut_cap_is_live(call->caps[i]))
			return true;
	return fatal_signal_pending(current);
}

/* For a long operation that can be undone: fails if ut_call_should_stop(). Any context. */
int ut_call_check(struct ut_call *call)
{
	if (!ut_call_should_stop(call))
		return 0;
	return fatal_signal_pending(current) ? ut_fail_killed(call) : ut_fail_overtaken(call);
}

/* For a handler: drops the tree lock, and takes @mutex unless the caller is killed first. */
int ut_call_mutex(struct ut_call *call, struct mutex *mutex)
{
	ut_call_unlock(call);
	return mutex_lock_killable(mutex) ? ut_fail_killed(call) : 0;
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

/* @payer has no room for @frames more, which were wanted for @what. */
int ut_fail_budget(struct ut_call *call, enum ut_error_code code, struct ut_grant *payer,
		   u64 frames, const char *what)
{
	int ret = ut_fail(call, code, UT_NO_CAP, "the budget has no room for %s", what);

	ut_fail_detail(call, UT_RESOURCE_BUDGET, ut_bytes(frames),
		       ut_bytes(ut_budget_room(payer)));
	return ret;
}

/* A capability that the call uses has died. The error is the one that a later call would get. */
int ut_fail_overtaken(struct ut_call *call)
{
	if (call->self && !ut_cap_is_live(call->self))
		return fail_revoked(call);
	return ut_fail(call, UT_ERR_SLOT_EMPTY, UT_NO_CAP,
		       "a capability was deleted or revoked during the call");
}

int ut_fail_killed(struct ut_call *call)
{
	return ut_fail(call, UT_ERR_INTERRUPTED, UT_NO_CAP, "the caller was killed");
}

int ut_fail_ended(struct ut_call *call)
{
	return ut_fail(call, UT_ERR_REVOKED, UT_SELF, "this grant has ended");
}

int ut_fail_empty(struct ut_call *call, u64 address)
{
	return ut_fail(call, UT_ERR_SLOT_EMPTY, address, "the slot is empty");
}

int ut_fail_linux(struct ut_call *call, const char *what)
{
	int ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, UT_NO_CAP,
			  "Linux has no memory for %s", what);

	ut_fail_detail(call, UT_RESOURCE_LINUX, 0, 0);
	return ret;
}
