// SPDX-License-Identifier: GPL-2.0-only
/* Notifications: signal, wait, badges and poll. */
#include <sys/epoll.h>

#include "ipc.h"
#include "window.h"

enum { NOTE = 20, A, B, MO, SNAP, FRAMES = 100 };

#define MINT(badge, dest)	MUST(cmd_mint(self->fd, NOTE, dest, UT_RIGHT_WRITE, badge))

TEST_F(claim, badges_gather_until_a_wait_takes_them)
{
	MAKE(NOTIFICATION, 0, NOTE);
	MINT(1, A);
	MINT(1ULL << 63, B);
	EXPECT_REFUSED_AT(WOULD_BLOCK, NOTE, cmd_wait(self->fd, NOTE, UT_NO_WAIT));
	ASSERT_OK(cmd_signal(self->fd, A));
	ASSERT_OK(cmd_signal(self->fd, B));
	ASSERT_OK(cmd_signal(self->fd, A));
	EXPECT_EQ(1ULL << 63 | 1, WAIT(self->fd, NOTE, UT_NO_WAIT));
	EXPECT_REFUSED(WOULD_BLOCK, cmd_wait(self->fd, NOTE, UT_NO_WAIT));

	ASSERT_OK(cmd_signal(self->fd, NOTE));
	EXPECT_EQ(0, WAIT(self->fd, NOTE, UT_FOREVER));
}

TEST_F(claim, signal_needs_write_and_wait_needs_read)
{
	MAKE(NOTIFICATION, 0, NOTE);
	COPY(NOTE, A, READ_ONLY);
	MINT(1, B);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, cmd_signal(self->fd, A));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, cmd_wait(self->fd, B, UT_NO_WAIT));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_signal(self->fd, UNTYPED));
	EXPECT_REFUSED(WOULD_BLOCK, cmd_wait(self->fd, A, UT_NO_WAIT));
}

TEST_F(claim, wait_ends_no_sooner_than_its_deadline)
{
	__u64 deadline = now_plus_ms(30);

	MAKE(NOTIFICATION, 0, NOTE);
	EXPECT_REFUSED(TIMED_OUT, cmd_wait(self->fd, NOTE, deadline));
	EXPECT_GE(now_plus_ms(0), deadline);
	EXPECT_REFUSED(TIMED_OUT, cmd_wait(self->fd, NOTE, 1));

	/* A wait that gave up takes no signal with it. */
	MINT(4, A);
	ASSERT_OK(cmd_signal(self->fd, A));
	EXPECT_EQ(4, WAIT(self->fd, NOTE, 1));
}

TEST_F(claim, each_signal_wakes_the_longest_sleeper)
{
	pid_t pids[2];

	MAKE(NOTIFICATION, 0, NOTE);
	MINT(1, A);
	MINT(2, B);
	for (int i = 0; i < 2; i++) {
		SPAWN(pids[i])
			ASSERT_EQ(i + 1, WAIT(self->fd, NOTE, UT_FOREVER - 1));
		AWAIT_SLEEP(pids[i]);
	}
	ASSERT_OK(cmd_signal(self->fd, A));
	JOIN(pids[0]);
	ASSERT_OK(cmd_signal(self->fd, B));
	JOIN(pids[1]);
	EXPECT_REFUSED(WOULD_BLOCK, cmd_wait(self->fd, NOTE, UT_NO_WAIT));
}

TEST_F(claim, wait_survives_signals_that_restart)
{
	pid_t pid;

	MAKE(NOTIFICATION, 0, NOTE);
	MINT(8, A);
	handle_signal(SIGUSR1, SA_RESTART);
	handle_signal(SIGUSR2, 0);
	SPAWN(pid)
		ASSERT_EQ(8, WAIT(self->fd, NOTE, UT_FOREVER));
	AWAIT_SLEEP(pid);
	kill(pid, SIGUSR1);
	kill(pid, SIGSTOP);
	ASSERT_TRUE(reaches_state(pid, 'T'));
	kill(pid, SIGCONT);
	AWAIT_SLEEP(pid);
	ASSERT_OK(cmd_signal(self->fd, A));
	JOIN(pid);

	SPAWN(pid)
		ASSERT_TRUE(failed_with(UT_ERR_INTERRUPTED, cmd_wait(self->fd, NOTE, UT_FOREVER)));
	AWAIT_SLEEP(pid);
	kill(pid, SIGUSR2);
	JOIN(pid);
}

TEST_F(claim, interrupted_batch_is_not_repeated)
{
	struct ut_cmd_cap signal = { .hdr.size = sizeof(signal), .cap = A };
	struct ut_cmd_wait wait = {
		.hdr.size = sizeof(wait), .notification = NOTE, .deadline = UT_FOREVER,
	};
	struct ut_batch_entry steps[] = {
		{ UT_IOC_SIGNAL, 0, (uintptr_t)&signal }, { UT_IOC_WAIT, 0, (uintptr_t)&wait },
	};
	struct ut_cmd_batch batch = { .entries = (uintptr_t)steps, .count = 2 };
	pid_t pid;

	MAKE(NOTIFICATION, 0, NOTE);
	MAKE(NOTIFICATION, 0, A);
	handle_signal(SIGUSR1, SA_RESTART);
	SPAWN(pid) {
		ASSERT_EQ(-EINTR, CALL(self->fd, UT_IOC_BATCH, &batch));
		ASSERT_EQ(1, batch.done);
	}
	AWAIT_SLEEP(pid);
	kill(pid, SIGUSR1);
	JOIN(pid);
}

TEST_F(claim, revoke_ends_only_the_waits_below_it)
{
	pid_t revoked, spared;

	MAKE(NOTIFICATION, 0, NOTE);
	COPY(NOTE, A, READ_ONLY);
	SPAWN(revoked)
		ASSERT_TRUE(failed_with(UT_ERR_REVOKED, cmd_wait(self->fd, A, UT_FOREVER)));
	SPAWN(spared)
		ASSERT_TRUE(failed_with(UT_ERR_REVOKED, cmd_wait(self->fd, NOTE, UT_FOREVER)));
	AWAIT_SLEEP(revoked);
	AWAIT_SLEEP(spared);
	ASSERT_OK(cmd_revoke(self->fd, NOTE));
	JOIN(revoked);
	AWAIT_SLEEP(spared);

	/* The object's memory is reused before the sleeper gets to run. */
	run_on_cpu(0);
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	ASSERT_OK(cmd_reset(self->fd, UNTYPED));
	MAKE(FRAME, 0, A);
	memset(MAP_CAP(self->fd, A, PAGE), 0xff, PAGE);
	JOIN(spared);
}

TEST_F(claim, poll_and_epoll_follow_the_word)
{
	struct epoll_event event = { .events = EPOLLIN | EPOLLET };
	int epoll = epoll_create1(0), reader, writer;
	pid_t pid;

	MAKE(NOTIFICATION, 0, NOTE);
	MINT(2, A);
	reader = EXPORT(NOTE, READ_ONLY);
	writer = EXPORT(A, UT_SAME_RIGHTS);
	EXPECT_EQ(0, poll_now(reader));
	ASSERT_EQ(0, epoll_ctl(epoll, EPOLL_CTL_ADD, reader, &event));

	SPAWN(pid) {
		ASSERT_EQ(1, epoll_wait(epoll, &event, 1, -1));
		ASSERT_EQ(EPOLLIN, event.events);
	}
	AWAIT_SLEEP(pid);
	ASSERT_OK(cmd_signal(writer, UT_SELF));
	JOIN(pid);
	EXPECT_EQ(POLLIN, poll_now(reader));
	EXPECT_EQ(POLLOUT, poll_now(writer));
	EXPECT_EQ(2, WAIT(reader, UT_SELF, UT_NO_WAIT));
	EXPECT_EQ(0, poll_now(reader));

	SPAWN(pid) {
		ASSERT_EQ(1, epoll_wait(epoll, &event, 1, -1));
		ASSERT_EQ(EPOLLERR | EPOLLHUP, event.events);
	}
	AWAIT_SLEEP(pid);
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	JOIN(pid);
	EXPECT_REFUSED(REVOKED, cmd_signal(writer, UT_SELF));
}

TEST_F(window, cow_pool_says_when_it_runs_low)
{
	MAKE(NOTIFICATION, 0, NOTE);
	MINT(16, A);
	MAKE_COMMITTED(4, MO);
	MAP(0, MO, 0, 4, READ_WRITE);
	ASSERT_OK(cmd_snapshot(self->fd, MO, SNAP, UNTYPED));
	ASSERT_OK(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_FRAME, 0, FRAMES, 3));
	ASSERT_OK(CALL_WITH(self->fd, UT_IOC_COW_POOL, ut_cmd_cow_pool, .vspace = VSPACE,
			    .frames = FRAMES, .count = 3, .notification = A, .low = 1));

	poke(AT(0), 1);
	EXPECT_REFUSED(WOULD_BLOCK, cmd_wait(self->fd, NOTE, UT_NO_WAIT));
	poke(AT(1), 1);
	EXPECT_EQ(16, WAIT(self->fd, NOTE, UT_NO_WAIT));

	ASSERT_OK(cmd_revoke(self->fd, A));
	poke(AT(2), 1);
	EXPECT_REFUSED(WOULD_BLOCK, cmd_wait(self->fd, NOTE, UT_NO_WAIT));
}

TEST_HARNESS_MAIN
