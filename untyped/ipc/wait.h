/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Sleeping on an object, and watching one with poll().
 *
 * The object's memory may be reused as soon as it dies, so a sleeper keeps
 * nothing there but its place in a list. Whoever ends the wait, revoke included,
 * unlinks the sleeper and gives it its result. It never looks at the object again.
 */
#ifndef UT_IPC_WAIT_H
#define UT_IPC_WAIT_H

#include <linux/poll.h>

#include "untyped/cap/cnode.h"

/**
 * struct ut_waitable - the start of a Notification or an Endpoint
 * @obj: the header
 * @lock: protects @watchers and the rest of the object. Interrupts take it.
 * @watchers: its descriptors
 * @ready: its poll events, under @lock
 */
struct ut_waitable {
	struct ut_object obj;
	spinlock_t lock; /* see above */
	struct list_head watchers;
	__poll_t (*ready)(struct ut_waitable *waitable);
};

/**
 * struct ut_sleeper - one wait, on its thread's stack. Under the object's lock.
 * @node: in a list of the object's, until it is done
 * @task: the thread
 * @on: the object, which lives until it is done
 * @cap: the capability that it waits with, likewise
 * @result: how it ended
 * @committed: it cannot be repeated, so only a fatal signal ends it
 * @done: set last; the thread may be gone at once
 */
struct ut_sleeper {
	struct list_head node;
	struct task_struct *task;
	struct ut_waitable *on;
	struct ut_cap *cap;
	enum ut_error_code result;
	bool committed;
	bool done;
};

/**
 * struct ut_watcher - what poll() waits on. Lives with Linux's file.
 * @queue: set up by the file's owner, and woken for the last time by revoke
 * @on: the object; valid while the descriptor's capability is live
 * @node: in the watchers of @on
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

/* With the object's lock. */
void ut_waitable_notify(struct ut_waitable *waitable, __poll_t events);
void ut_sleeper_add(struct ut_sleeper *sleeper, struct ut_cap *cap, struct list_head *list);
struct ut_sleeper *ut_sleeper_first(struct list_head *list);
void ut_sleeper_finish(struct ut_sleeper *sleeper, enum ut_error_code result);
void ut_sleepers_evict(struct list_head *list, const struct ut_cap *cap);

/* With no lock. */
enum ut_error_code ut_sleep(struct ut_pool *pool, struct ut_sleeper *sleeper, u64 deadline);
int ut_fail_wait(struct ut_call *call, enum ut_error_code code, u64 address);

/* With the capability lock: exclusive to open, and either way to poll. */
void ut_watcher_open(struct ut_watcher *watcher, struct ut_cap *cap);
__poll_t ut_watcher_poll(struct ut_watcher *watcher, const struct ut_cap *cap);

#endif
