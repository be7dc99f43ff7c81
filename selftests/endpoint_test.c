// SPDX-License-Identifier: GPL-2.0-only
/* Endpoints: the ring, rendezvous, call and reply, and passing capabilities. */
#include "ipc.h"

enum { EP = 20, A, B, FRAME, GOT };

#define SEND(...)	DO_IPC(self->fd, SEND, __VA_ARGS__)
#define RECEIVE(...)	DO_IPC(self->fd, RECEIVE, __VA_ARGS__)
#define ANSWER(...)	DO_IPC(self->fd, REPLY, __VA_ARGS__)
#define TRY(...)	TRY_IPC(self->fd, __VA_ARGS__)
#define FAILS(name, ...) ASSERT_TRUE(failed_with(UT_ERR_##name, TRY(__VA_ARGS__)))

static struct ut_message message_of(__u32 length)
{
	struct ut_message message = { .label = ~(__u64)length, .length = length };

	memset(message.data, length + 1, sizeof(message.data));
	return message;
}

/* What lies past the length must not travel. */
static bool arrived_whole(struct ut_message got, __u32 length)
{
	struct ut_message want = message_of(length);

	memset(want.data + length, 0, sizeof(want.data) - length);
	return !memcmp(&want, &got, sizeof(want));
}

TEST_F(claim, every_length_arrives_whole_by_every_way)
{
	struct ut_cmd_ipc got;
	pid_t pid;

	MAKE(ENDPOINT, 0, EP);
	SPAWN(pid) {
		for (__u32 n = 0; n <= UT_MESSAGE_MAX; n++) {
			SEND(EP, QUEUED, .message = message_of(n));
			SEND(EP, FOREVER, .message = message_of(n));
			got = DO_IPC(self->fd, CALL, EP, FOREVER, .message = message_of(n));
			ASSERT_TRUE(arrived_whole(got.message, UT_MESSAGE_MAX - n));
		}
	}
	for (__u32 n = 0; n <= UT_MESSAGE_MAX; n++) {
		for (int way = 0; way < 3; way++) {
			got = RECEIVE(EP, FOREVER);
			ASSERT_TRUE(arrived_whole(got.message, n));
			ASSERT_EQ(way == 2, got.token != 0);
		}
		ANSWER(EP, .token = got.token, .message = message_of(UT_MESSAGE_MAX - n));
	}
	JOIN(pid);
}

TEST_F(claim, bad_messages_are_refused)
{
	MAKE(ENDPOINT, 0, EP);
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY(SEND, EP, QUEUED, .message.length = UT_MESSAGE_MAX + 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY(SEND, EP, QUEUED, .message.flags = UT_MESSAGE_FAULT));
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY(SEND, EP, QUEUED, FOREVER));
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY(CALL, EP, QUEUED));
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY(REPLY, EP, FOREVER));
	EXPECT_REFUSED(NOT_FOUND, TRY(REPLY, EP, .token = 1, .send_cap = UNTYPED));
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, TRY(SEND, EP, QUEUED, .send_cap = A));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, UNTYPED, TRY(CALL, EP, FOREVER, .receive_slot = UNTYPED));
	EXPECT_REFUSED(INVALID_OPERATION, TRY(SEND, UNTYPED, QUEUED));
	EXPECT_REFUSED(WOULD_BLOCK, TRY(RECEIVE, EP));
}

TEST_F(claim, ring_holds_128_and_wraps)
{
	__u64 sent = 0, received = 0;
	int fd;

	MAKE(ENDPOINT, 0, EP);
	fd = EXPORT(EP, UT_SAME_RIGHTS);
	EXPECT_EQ(POLLOUT, poll_now(fd));
	for (int round = 0; round < 3; round++) {
		while (sent - received < UT_ENDPOINT_RING)
			SEND(EP, QUEUED, .message.label = sent++);
		EXPECT_REFUSED(WOULD_BLOCK, TRY(SEND, EP, QUEUED, .send_cap = UNTYPED));
		EXPECT_EQ(POLLIN, poll_now(fd));
		for (int i = 0; i < 100; i++)
			ASSERT_EQ(received++, RECEIVE(EP).message.label);
		EXPECT_EQ(POLLIN | POLLOUT, poll_now(fd));
	}
}

TEST_F(claim, ring_and_sleepers_keep_one_order)
{
	pid_t pid;

	MAKE(ENDPOINT, 0, EP);
	SEND(EP, QUEUED, .message.label = 1);
	SPAWN(pid)
		SEND(EP, FOREVER, .message.label = 2);
	AWAIT_SLEEP(pid);
	SEND(EP, QUEUED, .message.label = 3);
	for (int label = 1; label <= 3; label++)
		EXPECT_EQ(label, RECEIVE(EP).message.label);
	JOIN(pid);
}

TEST_F(claim, send_without_waiting_needs_a_receiver)
{
	pid_t pid;

	MAKE(ENDPOINT, 0, EP);
	ASSERT_OK(cmd_mint(self->fd, EP, A, UT_RIGHT_WRITE, 77));
	EXPECT_REFUSED(WOULD_BLOCK, TRY(SEND, A));
	EXPECT_REFUSED(WOULD_BLOCK, TRY(CALL, A));
	SPAWN(pid)
		ASSERT_EQ(77, RECEIVE(EP, FOREVER).badge);
	AWAIT_SLEEP(pid);
	SEND(A);
	JOIN(pid);
}

TEST_F(claim, timeouts_leave_nothing_behind)
{
	MAKE(ENDPOINT, 0, EP);
	EXPECT_REFUSED(TIMED_OUT, TRY(SEND, EP, .deadline = now_plus_ms(5), .send_cap = UNTYPED));
	EXPECT_REFUSED(TIMED_OUT, TRY(CALL, EP, .deadline = now_plus_ms(5)));
	EXPECT_REFUSED(TIMED_OUT, TRY(RECEIVE, EP, .deadline = now_plus_ms(5)));
	EXPECT_REFUSED(WOULD_BLOCK, TRY(SEND, EP));
}

TEST_F(claim, without_the_right_nothing_is_sent)
{
	MAKE(ENDPOINT, 0, EP);
	COPY(EP, A, ALL_BUT(UT_RIGHT_WRITE));
	COPY(EP, B, UT_RIGHT_WRITE);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, TRY(SEND, A, QUEUED));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, TRY(CALL, A, FOREVER));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, TRY(RECEIVE, B));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, TRY(REPLY, B, .token = 1));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, TRY(SEND, B, QUEUED, .send_cap = UNTYPED));
	EXPECT_FIGURES(UT_RIGHT_WRITE | UT_RIGHT_GRANT, UT_RIGHT_WRITE);
	EXPECT_REFUSED(WOULD_BLOCK, TRY(RECEIVE, EP));
}

TEST_F(claim, capability_travels_as_a_child)
{
	int other = OPEN_CLAIM(MIB, 0);
	__u64 slots;

	MAKE(ENDPOINT, 0, EP);
	MAKE(FRAME, 0, FRAME);
	COPY(FRAME, A, READ_ONLY);
	ASSERT_OK(cmd_import(other, EXPORT(EP, READ_ONLY), EP, UT_SAME_RIGHTS));
	SEND(EP, QUEUED, .send_cap = A);
	ASSERT_OK(cmd_delete(self->fd, A));

	slots = POOL().slots;
	EXPECT_ERROR(SLOT_OCCUPIED, TRY_IPC(other, RECEIVE, EP, .receive_slot = UNTYPED));
	EXPECT_EQ(UT_MESSAGE_CAP, DO_IPC(other, RECEIVE, EP, .receive_slot = GOT).message.flags);
	EXPECT_EQ(slots, POOL().slots);
	EXPECT_EQ(CAP(FRAME).object, INFO(other, GOT).object);
	EXPECT_EQ(READ_ONLY, INFO(other, GOT).rights);

	ASSERT_OK(cmd_revoke(self->fd, FRAME));
	EXPECT_EQ(UT_TYPE_EMPTY, INFO(other, GOT).type);
}

TEST_F(claim, capability_that_is_unwanted_or_revoked_stays_behind)
{
	MAKE(ENDPOINT, 0, EP);
	MAKE(FRAME, 0, FRAME);
	SEND(EP, QUEUED, .send_cap = FRAME);
	EXPECT_EQ(0, RECEIVE(EP).message.flags);
	EXPECT_EQ(0, CAP(FRAME).children);

	SEND(EP, QUEUED, .send_cap = FRAME);
	ASSERT_OK(cmd_revoke(self->fd, FRAME));
	EXPECT_EQ(0, RECEIVE(EP, .receive_slot = GOT).message.flags);
	EXPECT_EMPTY(GOT);

	SEND(EP, QUEUED, .send_cap = FRAME);
	ASSERT_OK(cmd_delete(self->fd, EP));
	EXPECT_EQ(0, CAP(FRAME).children);

	/* Only the end of the claim breaks this cycle. */
	MAKE(ENDPOINT, 0, EP);
	SEND(EP, QUEUED, .send_cap = EP);
	ASSERT_OK(cmd_delete(self->fd, EP));
}

TEST_F(claim, replies_find_their_callers_in_any_order)
{
	__u64 tokens[2];
	pid_t pids[2];

	MAKE(ENDPOINT, 0, EP);
	MAKE(FRAME, 0, FRAME);
	for (int i = 0; i < 2; i++) {
		SPAWN(pids[i])
			ASSERT_EQ(i, DO_IPC(self->fd, CALL, EP, FOREVER,
					    .receive_slot = GOT + i).message.label);
		tokens[i] = RECEIVE(EP, FOREVER).token;
	}
	ANSWER(EP, .token = tokens[1], .message.label = 1, .send_cap = FRAME);
	JOIN(pids[1]);
	EXPECT_EQ(UT_TYPE_FRAME, CAP(GOT + 1).type);
	EXPECT_ERROR(NOT_FOUND, TRY(REPLY, EP, .token = tokens[1]));
	ANSWER(EP, .token = tokens[0]);
	JOIN(pids[0]);
	EXPECT_EMPTY(GOT);
}

TEST_F(claim, taken_call_ends_only_for_a_fatal_signal)
{
	__u64 token;
	pid_t pid;

	MAKE(ENDPOINT, 0, EP);
	handle_signal(SIGUSR1, 0);
	SPAWN(pid)
		DO_IPC(self->fd, CALL, EP, FOREVER);
	token = RECEIVE(EP, FOREVER).token;
	kill(pid, SIGUSR1);
	AWAIT_SLEEP(pid);
	ANSWER(EP, .token = token);
	JOIN(pid);

	SPAWN(pid)
		DO_IPC(self->fd, CALL, EP, FOREVER);
	token = RECEIVE(EP, FOREVER).token;
	EXPECT_EQ(128 + SIGKILL, kill_child(pid));
	EXPECT_REFUSED(NOT_FOUND, TRY(REPLY, EP, .token = token));
}

TEST_F(claim, call_is_refused_by_its_receiver_or_its_end)
{
	pid_t pid;
	int fd;

	MAKE(ENDPOINT, 0, EP);
	SPAWN(pid) {
		FAILS(REFUSED, CALL, EP, FOREVER);
		FAILS(REFUSED, CALL, EP, FOREVER);
	}
	fd = EXPORT(EP, READ_ONLY);
	ANSWER(EP, .hdr.flags = UT_REPLY_REFUSE, .token = RECEIVE(EP, FOREVER).token);
	DO_IPC(fd, RECEIVE, UT_SELF, FOREVER);
	close(fd);
	JOIN(pid);
}

TEST_F(claim, senders_are_refused_once_no_receiver_is_left)
{
	pid_t pid;
	int fd;

	MAKE(ENDPOINT, 0, EP);
	COPY(EP, A, UT_RIGHT_WRITE);
	fd = EXPORT(A, UT_SAME_RIGHTS);
	SPAWN(pid)
		FAILS(REFUSED, SEND, A, FOREVER);
	AWAIT_SLEEP(pid);
	ASSERT_OK(cmd_delete(self->fd, EP));
	JOIN(pid);
	EXPECT_REFUSED(REFUSED, TRY(SEND, A, QUEUED));
	EXPECT_EQ(POLLERR | POLLOUT, poll_now(fd));
}

TEST_F(claim, revoke_ends_every_kind_of_wait)
{
	pid_t caller, sender, receiver;

	MAKE(ENDPOINT, 0, EP);
	MAKE(ENDPOINT, 0, A);
	SPAWN(caller)
		FAILS(REVOKED, CALL, EP, FOREVER);
	RECEIVE(EP, FOREVER);
	SPAWN(sender)
		FAILS(REVOKED, SEND, EP, FOREVER, .send_cap = A);
	SPAWN(receiver)
		FAILS(REVOKED, RECEIVE, A, FOREVER);
	AWAIT_SLEEP(sender);
	AWAIT_SLEEP(receiver);

	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
	JOIN(caller);
	JOIN(sender);
	JOIN(receiver);
}

TEST_F(claim, poll_wakes_for_a_sleeping_sender)
{
	struct pollfd entry = { .events = POLLIN };
	pid_t pid;

	MAKE(ENDPOINT, 0, EP);
	entry.fd = EXPORT(EP, READ_ONLY);
	SPAWN(pid) {
		ASSERT_EQ(1, poll(&entry, 1, -1));
		ASSERT_EQ(9, DO_IPC(entry.fd, RECEIVE, UT_SELF).message.label);
	}
	AWAIT_SLEEP(pid);
	SEND(EP, FOREVER, .message.label = 9);
	JOIN(pid);
}

TEST_HARNESS_MAIN
