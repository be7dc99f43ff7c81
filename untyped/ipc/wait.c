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
	struct ut_watcher *watcher, *next;

	lockdep_assert_held(&waitable->lock);

	list_for_each_entry_safe(watcher, next, &waitable->watchers, node) {
		/* A poller joins the queue before it takes the lock, so none is missed. */
		if (waitqueue_active(&watcher->queue))
			wake_up_interruptible_poll(&watcher->queue, events);
		else
			list_del_init(&watcher->node);
	}
}

void ut_sleeper_finish(struct ut_sleeper *sleeper, enum ut_error_code result)
{
	struct task_struct *task = sleeper->task;

	if (sleeper->withdraw)
		sleeper->withdraw(sleeper);
	else
		list_del(&sleeper->node);
	sleeper->result = result;

	/* The thread may return and exit before it is woken, but is not freed until then. */
	rcu_read_lock();
	/* Pairs with ut_sleeper_is_done(). */
	smp_store_release(&sleeper->done, true);
	if (task != current || !in_task())
		wake_up_process(task);
	rcu_read_unlock();
}

/*
 * The longest sleeper, or NULL. A few whose capabilities have died are sent away first.
 * To serve one is not wrong, since the call that killed its capability has not returned.
 */
struct ut_sleeper *ut_sleeper_first(struct list_head *queue)
{
	struct ut_sleeper *sleeper, *next;
	u32 evicted = 0;

	list_for_each_entry_safe(sleeper, next, queue, node) {
		if (!ut_sleeper_is_revoked(sleeper) || evicted++ == UT_LOCK_BATCH)
			return sleeper;
		ut_sleeper_finish(sleeper, UT_ERR_REVOKED);
	}
	return NULL;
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
static enum ut_error_code doze(struct ut_sleeper *sleeper, u64 deadline)
{
	unsigned int state = sleeper->deaf ? TASK_KILLABLE : TASK_INTERRUPTIBLE;
	ktime_t expiry = deadline == UT_FOREVER ? KTIME_MAX : to_host_time(deadline);
	enum ut_error_code code = UT_OK;

	while (!code) {
		set_current_state(state | TASK_FREEZABLE);
		if (ut_sleeper_is_done(sleeper))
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

/* The caller keeps the sleeper's capability from going, and does not have the tree lock. */
static void end_wait(struct ut_sleeper *sleeper, enum ut_error_code code)
{
	struct ut_waitable *on = ut_to_waitable(sleeper->cap->object);

	spin_lock_irq(&on->lock);
	if (!sleeper->done &&
	    (code != UT_ERR_INTERRUPTED || !sleeper->committed || fatal_signal_pending(current)))
		ut_sleeper_finish(sleeper, code);
	spin_unlock_irq(&on->lock);
}

static bool sleeper_cut(struct ut_call *call, struct ut_tie *tie)
{
	end_wait(container_of(tie, struct ut_sleeper, tie), UT_ERR_REVOKED);
	return true;
}

/* Until the other tie has been cut to the end, its capability and the object are there. */
static bool sleeper_view_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_sleeper *sleeper = container_of(tie, struct ut_sleeper, view_tie);
	struct ut_core *core = call->core;
	struct ut_cap *cap;

	ut_lock(core);
	cap = sleeper->tie.cap;
	if (cap) {
		ut_call_roam(call);
		ut_cap_use(cap);
		ut_unlock(core);
		end_wait(sleeper, UT_ERR_REVOKED);
		ut_lock(core);
		ut_cap_unuse(cap);
	}
	ut_unlock(core);
	return true;
}

/* Ties a queued sleeper, which may be done already, to its capabilities, and leaves @call. */
void ut_sleeper_tie(struct ut_call *call, struct ut_sleeper *sleeper)
{
	ut_call_lock(call);
	ut_tie_add(sleeper->cap, &sleeper->tie, sleeper_cut);
	if (sleeper->view)
		ut_tie_add(sleeper->view, &sleeper->view_tie, sleeper_view_cut);
	ut_call_leave(call);
}

static bool is_intact(const struct ut_tie *tie)
{
	return tie->cap && !hlist_unhashed(&tie->node);
}

static void untie(struct ut_call *call, struct ut_tie *tie)
{
	if (likely(is_intact(tie))) {
		ut_claim_changes(ut_payer(tie->cap)->claim);
		__hlist_del(&tie->node);
		tie->cap = NULL;
	} else if (tie->cap) {
		ut_tie_cut(call, tie);
	}
}

/* Unties the sleeper, and ends its wait as end_wait() does. @call may use its capabilities. */
static void give_up(struct ut_call *call, struct ut_sleeper *sleeper, enum ut_error_code code)
{
	bool intact;

	ut_call_lock(call);
	intact = is_intact(&sleeper->tie) && (!sleeper->view || is_intact(&sleeper->view_tie));
	if (intact) {
		ut_call_join(call, ut_payer(ut_call_use(call, sleeper->cap)));
		if (sleeper->view)
			ut_call_join(call, ut_payer(ut_call_use(call, sleeper->view)));
	}

	/* Cutting either tie ends the wait, and this waits for that. */
	untie(call, &sleeper->view_tie);
	untie(call, &sleeper->tie);
	if (intact) {
		ut_call_unlock(call);
		end_wait(sleeper, code);
	}
}

/**
 * ut_sleeper_await() - wait until a sleeper is done, and untie it
 * @call: has left
 * @sleeper: is tied
 * @deadline: when to give up. A signal ends the wait too.
 *
 * Return: the sleeper's result. Or %UT_MUST_SLEEP if a signal is pending and the sleeper is
 * committed, in which case @call uses its capabilities again.
 */
int ut_sleeper_await(struct ut_call *call, struct ut_sleeper *sleeper, u64 deadline)
{
	enum ut_error_code code = doze(sleeper, deadline);

	if (unlikely(code)) {
		give_up(call, sleeper, code);
		return ut_sleeper_is_done(sleeper) ? (int)sleeper->result : UT_MUST_SLEEP;
	}
	ut_call_lock(call);
	untie(call, &sleeper->view_tie);
	untie(call, &sleeper->tie);
	return sleeper->result;
}

/* Ends and unties a sleeper that nobody will wait for. @call has left, and must leave again. */
void ut_sleeper_cancel(struct ut_call *call, struct ut_sleeper *sleeper)
{
	give_up(call, sleeper, UT_ERR_REVOKED);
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

static bool watcher_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_watcher *watcher = container_of(tie, struct ut_watcher, tie);

	spin_lock_irq(&watcher->on->lock);
	list_del(&watcher->node);
	spin_unlock_irq(&watcher->on->lock);
	wake_up_interruptible_all(&watcher->queue);
	return true;
}

/* Lets the new descriptor capability @cap be polled, if its type can be. */
void ut_watcher_open(struct ut_core *core, struct ut_watcher *watcher, struct ut_cap *cap)
{
	enum ut_type type = ut_cap_type(cap);

	if (type != UT_TYPE_NOTIFICATION && type != UT_TYPE_ENDPOINT && type != UT_TYPE_DEVICE)
		return;

	watcher->on = ut_to_waitable(cap->object);
	INIT_LIST_HEAD(&watcher->node);
	ut_lock(core);
	ut_tie_add(cap, &watcher->tie, watcher_cut);
	ut_unlock(core);
}

/* The events that the rights of @cap let it see. */
__poll_t ut_watcher_poll(struct ut_watcher *watcher, const struct ut_cap *cap)
{
	__poll_t events;

	spin_lock_irq(&watcher->on->lock);
	if (list_empty(&watcher->node))
		list_add(&watcher->node, &watcher->on->watchers);
	events = watcher->on->ready(watcher->on);
	spin_unlock_irq(&watcher->on->lock);

	if (!(cap->rights & UT_RIGHT_READ))
		events &= ~(EPOLLIN | EPOLLRDNORM);
	if (!(cap->rights & UT_RIGHT_WRITE))
		events &= ~(EPOLLOUT | EPOLLWRNORM);
	return events;
}
