// SPDX-License-Identifier: GPL-2.0-only
/*
 * Notifications: a word of signal bits that can be waited for.
 */
#include "untyped/ipc/notification.h"

/**
 * struct notification - a Notification
 * @base: the header
 * @sleepers: who waits; empty while @set
 * @word: the badges that were signalled since it was last taken
 * @set: it was signalled, if only without a badge
 */
struct notification {
	struct ut_waitable base;
	struct list_head sleepers;
	u64 word;
	bool set;
};

struct waiter {
	struct ut_sleeper sleeper;
	u64 word;
};

static_assert(sizeof(struct notification) <= UT_NOTIFICATION_SIZE);

static struct notification *to_notification(struct ut_object *obj)
{
	return container_of(obj, struct notification, base.obj);
}

static __poll_t notification_ready(struct ut_waitable *base)
{
	return EPOLLOUT | EPOLLWRNORM |
	       (to_notification(&base->obj)->set ? EPOLLIN | EPOLLRDNORM : 0);
}

static int notification_init(struct ut_call *call, struct ut_object *obj,
			     const struct ut_shape *shape)
{
	ut_waitable_init(ut_to_waitable(obj), notification_ready);
	INIT_LIST_HEAD(&to_notification(obj)->sleepers);
	return 0;
}

static void notification_signal(struct ut_object *obj, u64 badge)
{
	struct notification *n = to_notification(obj);
	struct ut_sleeper *sleeper;
	unsigned long flags;

	spin_lock_irqsave(&n->base.lock, flags);
	sleeper = ut_sleeper_first(&n->sleepers);
	if (sleeper) {
		container_of(sleeper, struct waiter, sleeper)->word = badge;
		ut_sleeper_finish(sleeper, UT_OK);
	} else {
		n->word |= badge;
		n->set = true;
		ut_waitable_notify(&n->base, EPOLLIN | EPOLLRDNORM);
	}
	spin_unlock_irqrestore(&n->base.lock, flags);
}

const struct ut_type_ops ut_notification_type = {
	.id = UT_TYPE_NOTIFICATION,
	.struct_size = sizeof(struct notification),
	.extent = { .size = UT_NOTIFICATION_SIZE, .align = UT_NOTIFICATION_SIZE },
	.badged = true,
	.init = notification_init,
	.signal = notification_signal,
};

int ut_op_signal(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->cap, UT_TYPE_NOTIFICATION, UT_RIGHT_WRITE);

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ut_call_unlock(call);
	notification_signal(cap->object, cap->badge);
	return 0;
}

int ut_op_wait(struct ut_call *call, struct ut_cmd_wait *cmd)
{
	enum ut_error_code code = UT_OK;
	struct notification *n;
	struct waiter waiter;
	struct ut_cap *cap;
	bool sleep = false;

	cap = ut_find_cap(call, cmd->notification, UT_TYPE_NOTIFICATION, UT_RIGHT_READ);
	if (IS_ERR(cap))
		return PTR_ERR(cap);

	ut_call_unlock(call);
	n = to_notification(cap->object);
	spin_lock_irq(&n->base.lock);
	if (n->set) {
		waiter.word = n->word;
		n->word = 0;
		n->set = false;
	} else if (cmd->deadline == UT_NO_WAIT) {
		code = UT_ERR_WOULD_BLOCK;
	} else {
		ut_sleeper_init(&waiter.sleeper, cap, NULL);
		list_add_tail(&waiter.sleeper.node, &n->sleepers);
		sleep = true;
	}
	spin_unlock_irq(&n->base.lock);

	if (sleep)
		code = ut_sleep(call, &waiter.sleeper, cmd->deadline);
	if (code)
		return ut_fail_wait(call, code, cmd->notification);
	cmd->badges = waiter.word;
	return 0;
}
