/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * One operation in progress: who asks, what it is using, and how it fails.
 */
#ifndef UT_CAP_CALL_H
#define UT_CAP_CALL_H

#include <linux/sched/signal.h>

#include "untyped/cap/budget.h"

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
 * struct ut_call - the context of an operation, on its thread's stack
 * @core: the core
 * @ref: the capability of the descriptor that was called, under the tree lock; or NULL
 * @self: that capability, from ut_call_enter() until ut_call_leave()
 * @grant: who pays: the payer of @self, for as long
 * @claim: the claim that counts this call as in progress, or NULL
 * @roaming: the core counts this call as one that may change any claim
 * @locked: the handler has the tree lock. Functions that drop and retake it leave this set.
 * @killable: a fatal signal may pass the call's teardown to a work item
 * @revokes: @target is to be revoked, and not deleted
 * @nr_caps: the length of @caps
 * @nr_objects: the length of @objects
 * @nr_reserved: the length of @reserved
 * @dead: the slot of the first capability that the call has killed and must reap, or 0
 * @searched: frames that it has looked through for the pages of dead loans
 * @last_dead: the last of that list
 * @target: see ut_call_aim()
 * @reserved: the CNode entries that the call has reserved
 * @sink: for an operation that lists
 * @caps: the capabilities that the call uses
 * @objects: the objects on which it has a reference
 * @error: filled in by ut_fail()
 */
struct ut_call {
	struct ut_core *core;
	const struct ut_ref *ref;
	/* These start as zeroes. */
	struct ut_cap *self;
	struct ut_grant *grant;
	struct ut_grant *claim;
	bool roaming;
	bool locked;
	bool killable;
	bool revokes;
	u8 nr_caps;
	u8 nr_objects;
	u32 nr_reserved;
	u32 dead;
	u32 searched;
	struct ut_cap *target;
	struct ut_sink *sink;
	/* These do not. */
	struct ut_cap *last_dead;
	u32 *reserved;
	struct ut_cap *caps[UT_CALL_CAPS];
	struct ut_object *objects[UT_CALL_OBJECTS];
	struct ut_error error;
};

static inline void ut_call_init(struct ut_call *call, struct ut_core *core,
				const struct ut_ref *ref)
{
	memset(call, 0, offsetof(struct ut_call, last_dead));
	call->core = core;
	call->ref = ref;
	call->error.code = UT_OK;
}

/* For a handler: takes the tree lock, unless it has it. */
static inline void ut_call_lock(struct ut_call *call)
{
	if (!call->locked)
		ut_lock(call->core);
	call->locked = true;
}

/* For a handler: drops the tree lock, if it has it. What the call uses stays valid. */
static inline void ut_call_unlock(struct ut_call *call)
{
	if (call->locked)
		ut_unlock(call->core);
	call->locked = false;
}

/* Uses @cap until the call leaves, and returns it. Needs the tree lock. */
static inline struct ut_cap *ut_call_use(struct ut_call *call, struct ut_cap *cap)
{
	lockdep_assert_held(&call->core->lock);

	/* No handler looks capabilities up in a loop. */
	if (!WARN_ON_ONCE(call->nr_caps == UT_CALL_CAPS)) {
		ut_cap_use(cap);
		call->caps[call->nr_caps++] = cap;
	}
	return cap;
}

/* Takes over the caller's reference on @obj, and drops it when the call leaves. */
static inline void ut_call_own(struct ut_call *call, struct ut_object *obj)
{
	if (!WARN_ON_ONCE(call->nr_objects == UT_CALL_OBJECTS))
		call->objects[call->nr_objects++] = obj;
}

/* Counts the call as one that may change any claim, until it leaves. Needs the tree lock. */
static inline void ut_call_roam(struct ut_call *call)
{
	struct ut_core *core = call->core;

	core->audit.disturbed = true;
	if (call->roaming)
		return;
	call->roaming = true;
	core->roaming++;
	core->calls++;
}

void ut_call_join(struct ut_call *call, struct ut_grant *grant);
int ut_call_enter(struct ut_call *call);
void ut_call_leave(struct ut_call *call);
bool ut_call_should_stop(const struct ut_call *call);
int ut_call_check(struct ut_call *call);
int ut_call_mutex(struct ut_call *call, struct mutex *mutex);

/* These record the error and return its negative errno. */
__printf(4, 5) __cold
int ut_fail(struct ut_call *call, enum ut_error_code code, u64 slot, const char *fmt, ...);
int ut_fail_budget(struct ut_call *call, enum ut_error_code code, struct ut_grant *payer,
		   u64 frames, const char *what);
int ut_fail_overtaken(struct ut_call *call);
__cold int ut_fail_killed(struct ut_call *call);
__cold int ut_fail_ended(struct ut_call *call);
__cold int ut_fail_empty(struct ut_call *call, u64 address);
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

/* Counts an entry, and returns where to write it, or NULL if it is not wanted. */
static inline void *ut_sink_next(struct ut_sink *sink)
{
	if (sink->total++ < sink->first || sink->count == sink->room)
		return NULL;
	return sink->entries + (size_t)sink->entry_size * sink->count++;
}

#endif
