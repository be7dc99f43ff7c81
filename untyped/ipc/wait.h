/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Sleeping on an object, and watching one with poll().
 *
 * A sleeper uses no capability. It is tied to the one that it waits with, so the object
 * outlives its place in the object's queue. Whoever ends the wait, a reaper included,
 * unlinks the sleeper and gives it its result.
 */
#ifndef UT_IPC_WAIT_H
#define UT_IPC_WAIT_H

#include <linux/poll.h>

#include "untyped/cap/cnode.h"

/**
 * struct ut_waitable - the start of a Notification, an Endpoint or a Device
 * @obj: the header
 * @lock: protects @watchers and the rest of the object. Interrupts take it.
 * @watchers: those of its descriptors that may have a poller
 * @ready: its poll events, under @lock
 */
struct ut_waitable {
	struct ut_object obj;
	spinlock_t lock; /* see above */
	struct list_head watchers;
	__poll_t (*ready)(struct ut_waitable *waitable);
};

/* In place of an &enum ut_error_code: the sleeper is queued, and is not tied yet. */
#define UT_MUST_SLEEP	(-1)

/**
 * struct ut_sleeper - one wait
 * @node: in a queue of the object's, until it is done or @withdraw is set
 * @withdraw: takes it out of wherever else the object keeps it, or NULL
 * @task: the thread
 * @cap: the capability that it waits with; valid until it is done
 * @view: for a fault, the capability of the descriptor that it came through; valid as long
 * @tie: to @cap
 * @view_tie: to @view
 * @result: how it ended
 * @committed: it cannot be repeated, so it outlasts any signal but a fatal one
 * @deaf: such signals do not even wake the thread. Only the thread uses this.
 * @done: set last
 *
 * The ties are under the tree lock, and the rest is under the object's lock.
 */
struct ut_sleeper {
	struct list_head node;
	void (*withdraw)(struct ut_sleeper *sleeper);
	struct task_struct *task;
	struct ut_cap *cap;
	struct ut_cap *view;
	struct ut_tie tie;
	struct ut_tie view_tie;
	enum ut_error_code result;
	bool committed;
	bool deaf;
	bool done;
};

/**
 * struct ut_watcher - what poll() waits on. Lives with Linux's file.
 * @queue: set up by the file's owner, and woken for the last time by revoke
 * @on: the object; valid while the descriptor's capability is live
 * @node: in the watchers of @on, from a poll until an event finds no poller
 * @tie: to that capability
 */
struct ut_watcher {
	wait_queue_head_t queue;
	struct ut_waitable *on;
	struct list_head node;
	struct ut_tie tie;
};

static inline struct ut_waitable *ut_to_waitable(struct ut_object *obj)
{
	return container_of(obj, struct ut_waitable, obj);
}

void ut_waitable_init(struct ut_waitable *waitable, __poll_t (*ready)(struct ut_waitable *));

/* A dead capability is dealt with when its turn comes, but may be told apart before then. */
static inline bool ut_sleeper_is_revoked(const struct ut_sleeper *sleeper)
{
	return !ut_cap_is_live(sleeper->cap) || (sleeper->view && !ut_cap_is_live(sleeper->view));
}

/* A committed sleeper may be left behind by a thread that was handling a signal. */
static inline bool ut_sleeper_has_exited(const struct ut_sleeper *sleeper)
{
	/* The thread changes its other flags as it runs. This one only ever gets set. */
	return data_race(sleeper->task->flags) & PF_EXITING;
}

/* Prepares a wait with @cap, and perhaps @view, which the caller uses until it is tied. */
static inline void ut_sleeper_init(struct ut_sleeper *sleeper, struct ut_cap *cap,
				   struct ut_cap *view)
{
	sleeper->withdraw = NULL;
	sleeper->task = current;
	sleeper->cap = cap;
	sleeper->view = view;
	sleeper->view_tie.cap = NULL;
	sleeper->committed = false;
	sleeper->deaf = false;
	sleeper->done = false;
}

/* Context: With the object's lock. */
void ut_waitable_notify(struct ut_waitable *waitable, __poll_t events);
struct ut_sleeper *ut_sleeper_first(struct list_head *queue);
void ut_sleeper_finish(struct ut_sleeper *sleeper, enum ut_error_code result);

static inline bool ut_sleeper_is_done(const struct ut_sleeper *sleeper)
{
	/* Pairs with ut_sleeper_finish(). */
	return smp_load_acquire(&sleeper->done);
}

/* Context: With the tree lock or without, and they may return either way. */
void ut_sleeper_tie(struct ut_call *call, struct ut_sleeper *sleeper);
int ut_sleeper_await(struct ut_call *call, struct ut_sleeper *sleeper, u64 deadline);
void ut_sleeper_cancel(struct ut_call *call, struct ut_sleeper *sleeper);

static inline int ut_sleep(struct ut_call *call, struct ut_sleeper *sleeper, u64 deadline)
{
	ut_sleeper_tie(call, sleeper);
	return ut_sleeper_await(call, sleeper, deadline);
}

int ut_fail_wait(struct ut_call *call, enum ut_error_code code, u64 address);

/* Context: Without the tree lock. The caller uses @cap. */
void ut_watcher_open(struct ut_core *core, struct ut_watcher *watcher, struct ut_cap *cap);
__poll_t ut_watcher_poll(struct ut_watcher *watcher, const struct ut_cap *cap);

#endif
