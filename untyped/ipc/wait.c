// SPDX-License-Identifier: GPL-2.0-only
/*
 * Sleeping on an object, and watching one with poll().
 */
#include <linux/hrtimer.h>
#include <linux/sched/signal.h>
#include <linux/time_namespace.h>

#include "untyped/ipc/wait.h"

void ut_waitable_init(struct ut_waitable *waitable, __poll_t (*ready)(struct ut_waitable *))
{
	spin_lock_init(&waitable->lock);
	INIT_LIST_HEAD(&waitable->watchers);
	waitable->ready = ready;
}

void ut_waitable_notify(struct ut_waitable *waitable, __poll_t events)
{
	struct ut_watcher *watcher;

	lockdep_assert_held(&waitable->lock);

	list_for_each_entry(watcher, &waitable->watchers, node) {
		/* A poller joins the queue before it takes the lock, so none is missed. */
		if (waitqueue_active(&watcher->queue))
			wake_up_interruptible_poll(&watcher->queue, events);
	}
}

void ut_sleeper_add(struct ut_sleeper *sleeper, struct ut_cap *cap, struct list_head *list)
{
	*sleeper = (struct ut_sleeper){
		.task = current,
		.on = ut_to_waitable(cap->object),
		.cap = cap,
	};
	list_add_tail(&sleeper->node, list);
}

void ut_sleeper_finish(struct ut_sleeper *sleeper, enum ut_error_code result)
{
	struct task_struct *task = sleeper->task;

	list_del(&sleeper->node);
	sleeper->result = result;

	/* The thread may return and exit before it is woken, but is not freed until then. */
	rcu_read_lock();
	/* Pairs with is_done(). */
	smp_store_release(&sleeper->done, true);
	if (task != current || !in_task())
		wake_up_process(task);
	rcu_read_unlock();
}

/* The longest sleeper whose capability is live, or NULL. Those before it are sent away. */
struct ut_sleeper *ut_sleeper_first(struct list_head *list)
{
	struct ut_sleeper *sleeper, *next;

	list_for_each_entry_safe(sleeper, next, list, node) {
		/* An interrupt has no capability lock, and either answer suits one that races. */
		if (data_race(ut_cap_is_live(sleeper->cap)))
			return sleeper;
		ut_sleeper_finish(sleeper, UT_ERR_REVOKED);
	}
	return NULL;
}

/* Ends the waits that are made with the dead capability @cap. */
void ut_sleepers_evict(struct list_head *list, const struct ut_cap *cap)
{
	struct ut_sleeper *sleeper, *next;

	list_for_each_entry_safe(sleeper, next, list, node)
		if (sleeper->cap == cap)
			ut_sleeper_finish(sleeper, UT_ERR_REVOKED);
}

static bool is_done(struct ut_sleeper *sleeper)
{
	/* Pairs with ut_sleeper_finish(). */
	return smp_load_acquire(&sleeper->done);
}

/* A deadline is on the caller's CLOCK_MONOTONIC, which a time namespace shifts. */
static ktime_t to_host_time(u64 deadline)
{
	struct timespec64 offset = {};
	s64 host;

	timens_add_monotonic(&offset);
	if (deadline >= KTIME_MAX ||
	    check_sub_overflow((s64)deadline, timespec64_to_ns(&offset), &host))
		return KTIME_MAX;
	return max_t(s64, host, 0);
}

/* Returns UT_OK once the wait is done, or else why it should be given up. */
static enum ut_error_code doze(struct ut_sleeper *sleeper, u64 deadline, unsigned int state)
{
	ktime_t expiry = to_host_time(deadline);
	enum ut_error_code code = UT_OK;

	while (!code) {
		set_current_state(state | TASK_FREEZABLE);
		if (is_done(sleeper))
			break;
		if (signal_pending_state(state, current))
			code = UT_ERR_INTERRUPTED;
		else if (expiry == KTIME_MAX)
			schedule();
		else if (!schedule_hrtimeout_range(&expiry, current->timer_slack_ns,
						   HRTIMER_MODE_ABS))
			code = UT_ERR_TIMED_OUT;
	}
	__set_current_state(TASK_RUNNING);
	return code;
}

static void give_up(struct ut_pool *pool, struct ut_sleeper *sleeper, enum ut_error_code code)
{
	struct ut_waitable *on = sleeper->on;

	/* An object ends its waits before it dies, and cannot die under this lock. */
	ut_lock_shared(pool);
	if (!is_done(sleeper)) {
		spin_lock_irq(&on->lock);
		if (!sleeper->done && (code != UT_ERR_INTERRUPTED || !sleeper->committed ||
				       fatal_signal_pending(current)))
			ut_sleeper_finish(sleeper, code);
		spin_unlock_irq(&on->lock);
	}
	ut_unlock_shared(pool);
}

/* Waits until @sleeper is done, giving up at @deadline or on a signal, and returns its result. */
enum ut_error_code ut_sleep(struct ut_pool *pool, struct ut_sleeper *sleeper, u64 deadline)
{
	unsigned int state = TASK_INTERRUPTIBLE;
	enum ut_error_code code;

	while ((code = doze(sleeper, deadline, state))) {
		give_up(pool, sleeper, code);
		state = TASK_KILLABLE;
	}
	return sleeper->result;
}

int ut_fail_wait(struct ut_call *call, enum ut_error_code code, u64 address)
{
	static const char *const reasons[] = {
		[UT_ERR_REVOKED] = "the capability was deleted or revoked during the wait",
		[UT_ERR_WOULD_BLOCK] = "the call would have to wait",
		[UT_ERR_TIMED_OUT] = "the deadline passed",
		[UT_ERR_INTERRUPTED] = "a signal came first",
		[UT_ERR_REFUSED] = "the receiver refused the message, or no receiver is left",
	};

	return ut_fail(call, code, address, "%s", reasons[code]);
}

static void watcher_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	struct ut_watcher *watcher = container_of(tie, struct ut_watcher, tie);

	spin_lock_irq(&watcher->on->lock);
	list_del(&watcher->node);
	spin_unlock_irq(&watcher->on->lock);
	wake_up_interruptible_all(&watcher->queue);
}

/* Lets the new descriptor capability @cap be polled, if its type can be. */
void ut_watcher_open(struct ut_watcher *watcher, struct ut_cap *cap)
{
	if (ut_cap_type(cap) != UT_TYPE_NOTIFICATION && ut_cap_type(cap) != UT_TYPE_ENDPOINT)
		return;

	watcher->on = ut_to_waitable(cap->object);
	spin_lock_irq(&watcher->on->lock);
	list_add(&watcher->node, &watcher->on->watchers);
	spin_unlock_irq(&watcher->on->lock);
	ut_tie_add(cap, &watcher->tie, watcher_cut);
}

/* The events that the rights of the live capability @cap let it see. */
__poll_t ut_watcher_poll(struct ut_watcher *watcher, const struct ut_cap *cap)
{
	__poll_t events;

	spin_lock_irq(&watcher->on->lock);
	events = watcher->on->ready(watcher->on);
	spin_unlock_irq(&watcher->on->lock);

	if (!(cap->rights & UT_RIGHT_READ))
		events &= ~(EPOLLIN | EPOLLRDNORM);
	if (!(cap->rights & UT_RIGHT_WRITE))
		events &= ~(EPOLLOUT | EPOLLWRNORM);
	return events;
}
