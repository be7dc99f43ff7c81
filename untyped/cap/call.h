/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * One operation in progress: who asks, the lock that it holds, and how it fails.
 */
#ifndef UT_CAP_CALL_H
#define UT_CAP_CALL_H

#include "untyped/cap/cap.h"

enum ut_lock_mode {
	UT_UNLOCKED,
	UT_SHARED,
	UT_EXCLUSIVE,
};

/**
 * struct ut_sink - where a listing goes, in kernel memory
 * @entries: zeroed room for @room entries
 * @entry_size: the size of each
 * @room: how many fit
 * @first: how many to skip
 * @count: how many have been written
 * @total: how many have been offered
 */
struct ut_sink {
	void *entries;
	u32 entry_size;
	u32 room;
	u64 first;
	u32 count;
	u64 total;
};

/**
 * struct ut_call - the context of an operation
 * @pool: the pool
 * @ref: the capability of the descriptor that was called, under the pool's lock
 * @mode: how the capability lock is held
 * @self: that capability, from ut_call_enter() until the lock is dropped
 * @account: who pays: the account that @self is charged to, for as long
 * @sink: for an operation that lists
 * @error: filled in by ut_fail()
 */
struct ut_call {
	struct ut_pool *pool;
	const struct ut_ref *ref;
	enum ut_lock_mode mode;
	struct ut_cap *self;
	struct ut_account *account;
	struct ut_sink *sink;
	struct ut_error error;
};

static inline void ut_call_init(struct ut_call *call, struct ut_pool *pool,
				const struct ut_ref *ref)
{
	call->pool = pool;
	call->ref = ref;
	call->mode = UT_UNLOCKED;
	call->self = NULL;
	call->account = NULL;
	call->sink = NULL;
	call->error.code = UT_OK;
}

/* These record the error and return its negative errno. */
__printf(4, 5) __cold
int ut_fail(struct ut_call *call, enum ut_error_code code, u64 slot, const char *fmt, ...);
int ut_fail_budget(struct ut_call *call, enum ut_error_code code, struct ut_account *account,
		   u64 frames, const char *what);
int ut_fail_linux(struct ut_call *call, const char *what);

#define ut_fail_argument(call, ...) \
	ut_fail(call, UT_ERR_INVALID_ARGUMENT, UT_NO_CAP, __VA_ARGS__)

/* Adds figures to the error that was just recorded. */
static inline void ut_fail_detail(struct ut_call *call, enum ut_resource resource,
				  u64 needed, u64 available)
{
	call->error.resource = resource;
	call->error.needed = needed;
	call->error.available = available;
}

/* Drops the lock if it is held, then takes it in @mode. Every pointer goes stale. */
static inline void ut_call_relock(struct ut_call *call, enum ut_lock_mode mode)
{
	if (call->mode == UT_SHARED)
		ut_unlock_shared(call->pool);
	else if (call->mode == UT_EXCLUSIVE)
		ut_unlock(call->pool);

	call->mode = mode;
	call->self = NULL;
	call->account = NULL;

	if (mode == UT_SHARED)
		ut_lock_shared(call->pool);
	else if (mode == UT_EXCLUSIVE)
		ut_lock(call->pool);
}

/* Finds the caller's own capability, with the lock held. */
static inline int ut_call_identify(struct ut_call *call)
{
	call->self = ut_cap_deref(call->pool, call->ref);
	if (!call->self)
		return ut_fail(call, UT_ERR_REVOKED, UT_SELF,
			       "this descriptor's capability was revoked");
	call->account = ut_slab_account(call->self);
	return 0;
}

int ut_call_enter(struct ut_call *call, enum ut_lock_mode mode);

static inline void ut_call_leave(struct ut_call *call)
{
	ut_call_relock(call, UT_UNLOCKED);
}

/* Destroys what the operation retired. Drops the lock if there is any. */
static inline void ut_call_collect(struct ut_call *call)
{
	if (!llist_empty(&call->pool->retired))
		ut_call_relock(call, UT_EXCLUSIVE);
}

/* Counts an entry, and returns where to write it, or NULL if it is not wanted. */
static inline void *ut_sink_next(struct ut_sink *sink)
{
	if (sink->total++ < sink->first || sink->count == sink->room)
		return NULL;
	return sink->entries + (size_t)sink->entry_size * sink->count++;
}

#endif
