// SPDX-License-Identifier: MIT
/*
 * Calls on Notifications and Endpoints.
 */
#include <time.h>

#include "private.h"

/* Fixed once, so that repeating an interrupted call does not extend the wait. */
static __u64 deadline_after(__u64 timeout)
{
	struct timespec now;
	__u64 deadline;

	if (timeout == UT_NO_WAIT || timeout == UT_FOREVER)
		return timeout;
	clock_gettime(CLOCK_MONOTONIC, &now);
	if (__builtin_add_overflow(now.tv_sec * 1000000000ULL + now.tv_nsec, timeout, &deadline))
		return UT_FOREVER;
	return deadline;
}

int ut_signal(int cs, __u64 notification)
{
	return ut__call_on(cs, UT_IOC_SIGNAL, notification);
}

int ut_wait(int cs, __u64 notification, __u64 timeout, __u64 *badges)
{
	struct ut_cmd_wait cmd = {
		.notification = notification,
		.deadline = deadline_after(timeout),
	};

	return UT_CALL(cs, UT_IOC_WAIT, &cmd) ?: ut__put(badges, cmd.badges);
}

static struct ut_cmd_ipc prepare(__u64 endpoint, const struct ut_message *message,
				 __u64 send_cap, __u64 timeout)
{
	struct ut_cmd_ipc cmd = {
		.endpoint = endpoint,
		.deadline = deadline_after(timeout),
		.send_cap = send_cap,
		.receive_slot = UT_NO_CAP,
	};

	if (message) {
		cmd.message = *message;
		cmd.message.flags = 0;
	}
	return cmd;
}

int ut_send(int cs, __u64 endpoint, const struct ut_message *message, __u64 send_cap,
	    __u64 timeout)
{
	struct ut_cmd_ipc cmd = prepare(endpoint, message, send_cap, timeout);

	return UT_CALL(cs, UT_IOC_SEND, &cmd);
}

int ut_send_queued(int cs, __u64 endpoint, const struct ut_message *message, __u64 send_cap)
{
	struct ut_cmd_ipc cmd = prepare(endpoint, message, send_cap, UT_NO_WAIT);

	cmd.hdr.flags = UT_SEND_QUEUE;
	return UT_CALL(cs, UT_IOC_SEND, &cmd);
}

int ut_receive(int cs, __u64 endpoint, struct ut_message *message, __u64 receive_slot,
	       __u64 timeout, __u64 *badge, __u64 *token)
{
	struct ut_cmd_ipc cmd = prepare(endpoint, NULL, UT_NO_CAP, timeout);
	int err;

	cmd.receive_slot = receive_slot;
	err = UT_CALL(cs, UT_IOC_RECEIVE, &cmd);
	if (err)
		return err;
	if (message)
		*message = cmd.message;
	ut__put(badge, cmd.badge);
	ut__put(token, cmd.token);
	return 0;
}

int ut_call(int cs, __u64 endpoint, struct ut_message *message, __u64 send_cap,
	    __u64 receive_slot, __u64 timeout)
{
	struct ut_cmd_ipc cmd = prepare(endpoint, message, send_cap, timeout);
	int err;

	cmd.receive_slot = receive_slot;
	err = UT_CALL(cs, UT_IOC_CALL, &cmd);
	if (!err && message)
		*message = cmd.message;
	return err;
}

int ut_reply(int cs, __u64 endpoint, __u64 token, const struct ut_message *message,
	     __u64 send_cap)
{
	struct ut_cmd_ipc cmd = prepare(endpoint, message, send_cap, UT_NO_WAIT);

	cmd.token = token;
	return UT_CALL(cs, UT_IOC_REPLY, &cmd);
}

int ut_refuse(int cs, __u64 endpoint, __u64 token)
{
	struct ut_cmd_ipc cmd = prepare(endpoint, NULL, UT_NO_CAP, UT_NO_WAIT);

	cmd.hdr.flags = UT_REPLY_REFUSE;
	cmd.token = token;
	return UT_CALL(cs, UT_IOC_REPLY, &cmd);
}

/* The module clears the token once it has answered, so an interrupted call can be repeated. */
int ut_serve(int cs, __u64 endpoint, __u64 *token, __u64 mo, __u64 page, __u64 untyped,
	     const void *data, struct ut_message *next, __u64 timeout, __u64 *badge)
{
	struct ut_cmd_serve cmd = {
		.endpoint = endpoint,
		.token = *token,
		.mo = mo,
		.page = page,
		.untyped = untyped,
		.data = (uintptr_t)data,
	};
	int err;

	if (next) {
		cmd.hdr.flags = UT_SERVE_RECEIVE;
		cmd.deadline = deadline_after(timeout);
	}
	err = UT_CALL(cs, UT_IOC_SERVE, &cmd);
	*token = cmd.token;
	if (err || !next)
		return err;
	*next = cmd.message;
	return ut__put(badge, cmd.badge);
}
