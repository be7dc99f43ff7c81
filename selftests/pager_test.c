// SPDX-License-Identifier: GPL-2.0-only
/* A VSpace's pager: which faults reach it, and what becomes of the thread. */
#include <sys/uio.h>

#include "ipc.h"
#include "window.h"

enum { EP = 20, BADGED, MO, SNAP, A, B, FIRST = 100 };

#define BADGE	0xfa17

static int cmd_pager(int fd, __u64 endpoint)
{
	return CALL_WITH(fd, UT_IOC_PAGER, ut_cmd_pager, .vspace = VSPACE, .endpoint = endpoint);
}

/* Maps 8 holes of MO at page 0, and sends the faults to EP. */
static void set_up(struct __test_metadata *_metadata, struct _test_data_window *self)
{
	MAKE(ENDPOINT, 0, EP);
	ASSERT_OK(cmd_mint(self->fd, EP, BADGED, UT_RIGHT_WRITE, BADGE));
	ASSERT_OK(cmd_pager(self->fd, BADGED));
	MAKE_PAGES(MO, 8, MO);
	MAP(0, MO, 0, 8, READ_WRITE);
}

/* Receives a fault, checks it, and returns its token. */
static __u64 next_fault(struct __test_metadata *_metadata, int fd, __u64 page, __u32 access,
			__u32 cause)
{
	struct ut_cmd_ipc got = DO_IPC(fd, RECEIVE, EP, FOREVER);
	struct ut_fault_message fault;

	memcpy(&fault, got.message.data, sizeof(fault));
	ASSERT_EQ(UT_MESSAGE_FAULT, got.message.flags);
	ASSERT_EQ(sizeof(fault), got.message.length);
	ASSERT_EQ(BADGE, got.badge);
	ASSERT_EQ(page * PAGE, fault.address);
	ASSERT_EQ(access, fault.access);
	ASSERT_EQ(cause, fault.cause);
	return got.token;
}

#define FAULT(page, access, cause) \
	next_fault(_metadata, self->fd, page, UT_RIGHT_##access, UT_FAULT_##cause)
#define RESUME(fault)	DO_IPC(self->fd, REPLY, EP, .token = (fault))
#define REFUSE(fault)	DO_IPC(self->fd, REPLY, EP, .token = (fault), .hdr.flags = UT_REPLY_REFUSE)

TEST_F(window, each_cause_arrives_and_is_retried)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	SPAWN(pid) {
		ASSERT_EQ(0, peek(AT(3) + 8));
		ASSERT_EQ(0, peek(AT(100)));
		poke(AT(100), 5);
		poke(AT(4), 6);
	}

	/* A reply that fixes nothing brings the same fault again. */
	RESUME(FAULT(3, READ, HOLE));
	token = FAULT(3, READ, HOLE);
	ASSERT_OK(cmd_commit(self->fd, MO, 3, 2, UNTYPED));
	RESUME(token);

	token = FAULT(100, READ, UNMAPPED);
	MAKE(FRAME, 0, A);
	MAP(100, A, 0, 1, READ_ONLY);
	RESUME(token);

	token = FAULT(100, WRITE, PROTECTION);
	PROTECT(100, 1, READ_WRITE);
	MAKE_PAGES(UNTYPED, 1, B);
	ASSERT_OK(cmd_snapshot(self->fd, MO, SNAP, B));
	RESUME(token);

	token = FAULT(4, WRITE, COW);
	MAKE(FRAME, 0, FIRST);
	ASSERT_OK(cmd_cow_pool(self->fd, VSPACE, FIRST, 1, UT_COW_REPLENISH));
	RESUME(token);

	JOIN(pid);
	EXPECT_EQ(5, peek(AT(100)));
	EXPECT_EQ(6, peek(AT(4)));
	EXPECT_EQ(0, peek(MAP_CAP(self->fd, SNAP, 8 * PAGE) + 4 * PAGE));
}

/* On ARM this is a load and then a store, and starts over with the load after any fault. */
TEST_F(window, an_atomic_write_to_a_readable_page_reaches_the_pager)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 1, UNTYPED));
	PROTECT(0, 1, READ_ONLY);
	SPAWN(pid)
		__atomic_fetch_add(AT(0), 3, __ATOMIC_RELAXED);

	token = FAULT(0, WRITE, PROTECTION);
	PROTECT(0, 1, READ_WRITE);
	RESUME(token);
	JOIN(pid);
	EXPECT_EQ(3, *AT(0));
}

TEST_F(window, empty_reserve_reaches_the_pager)
{
	int hog = OPEN_CLAIM(PAGE, POOL().pmm_spare);
	__u64 page = 0, token, slot = FIRST;
	pid_t pid;

	/* Each page that is touched takes a radix leaf, and the budget has none left. */
	set_up(_metadata, self);
	UNMAP(0, 8);
	MAKE_PAGES(MO, WINDOW_SIZE / PAGE, A);
	ASSERT_OK(cmd_map_demand(self->fd, VSPACE, 0, A, 0, WINDOW_SIZE, READ_WRITE, UNTYPED));
	poke(AT(0), 1);
	MAKE_PAGES(MO, CLAIM_BUDGET / PAGE, slot);
	while (!cmd_commit(self->fd, slot, page, 1, UT_NO_CAP))
		page++;
	ASSERT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	ASSERT_EQ(BUDGET(self->fd).limit, BUDGET(self->fd).used);

	for (page = HUGE_PAGES; POOL().reserve; page += HUGE_PAGES)
		poke(AT(page), 1);
	EXPECT_EQ(33 * HUGE_PAGES, page);

	SPAWN(pid)
		poke(AT(page), 2);
	token = FAULT(page, WRITE, RESERVE);
	ASSERT_OK(cmd_delete(self->fd, slot));
	EXPECT_EQ(32, POOL().reserve);
	RESUME(token);
	JOIN(pid);
	EXPECT_EQ(2, peek(AT(page)));
	close(hog);
}

TEST_F(claim, grants_share_their_claims_draw_on_the_reserve)
{
	__u64 overdraft = 0, size = 128 * HUGE;

	for (int i = 0; i < 3; i++) {
		int grant = MUST(cmd_grant(self->fd, UNTYPED, limits.min_budget, UT_SAME_RIGHTS, 0));
		char *memory;

		ASSERT_OK(cmd_retype_size(grant, UNTYPED, UT_TYPE_MO, size, MO));
		memory = MAP_FD(MUST(cmd_export_demand(grant, MO, READ_WRITE, UNTYPED)), size,
				PROT_RW);
		while (!try_write(memory))
			memory += HUGE;
		overdraft += BUDGET(grant).used - limits.min_budget;
	}
	EXPECT_EQ(32 * PAGE, overdraft);
}

TEST_F(window, refusal_is_sigbus_at_the_address)
{
	sigset_t bus;
	pid_t pid;

	set_up(_metadata, self);
	SPAWN(pid) {
		ASSERT_EQ(SIGBUS, try_read(AT(2) + 24));
		ASSERT_EQ(AT(2) + 24, fault_address);
	}
	REFUSE(FAULT(2, READ, HOLE));
	JOIN(pid);

	sigemptyset(&bus);
	sigaddset(&bus, SIGBUS);
	for (int ignored = 0; ignored < 2; ignored++) {
		SPAWN(pid) {
			if (ignored)
				signal(SIGBUS, SIG_IGN);
			else
				sigprocmask(SIG_BLOCK, &bus, NULL);
			peek(AT(2));
		}
		REFUSE(FAULT(2, READ, HOLE));
		EXPECT_EQ(128 + SIGBUS, wait_child(pid));
	}
}

TEST_F(window, no_pager_or_a_dead_one_is_sigbus)
{
	pid_t pager, taken, queued;
	int fd;

	set_up(_metadata, self);
	fd = EXPORT(EP, READ_ONLY);
	ASSERT_OK(cmd_delete(self->fd, EP));
	SPAWN(pager) {
		DO_IPC(fd, RECEIVE, UT_SELF, FOREVER);
		raise(SIGSTOP);
	}
	close(fd);
	SPAWN(taken)
		ASSERT_EQ(SIGBUS, try_read(AT(0)));
	ASSERT_TRUE(reaches_state(pager, 'T'));
	SPAWN(queued)
		ASSERT_EQ(SIGBUS, try_read(AT(1)));
	AWAIT_SLEEP(queued);

	kill_child(pager);
	JOIN(taken);
	JOIN(queued);
	EXPECT_EQ(SIGBUS, try_read(AT(2)));
	ASSERT_OK(cmd_pager(self->fd, UT_NO_CAP));
	EXPECT_EQ(SIGBUS, try_read(AT(2)));
}

TEST_F(window, sleeping_fault_holds_no_lock_and_can_be_killed)
{
	char path[32], text[64];
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	SPAWN(pid)
		peek(AT(0));
	token = FAULT(0, READ, HOLE);

	/* Writing to clear_refs takes the child's mmap_lock for writing. */
	snprintf(path, sizeof(path), "/proc/%d/clear_refs", pid);
	EXPECT_EQ(1, write(open(path, O_WRONLY), "5", 1));
	snprintf(path, sizeof(path), "/proc/%d/cmdline", pid);
	EXPECT_LT(0, read(open(path, O_RDONLY), text, sizeof(text)));
	EXPECT_OK(cmd_revoke(self->fd, MO));

	EXPECT_EQ(128 + SIGKILL, kill_child(pid));
	EXPECT_REFUSED(NOT_FOUND, TRY_IPC(self->fd, REPLY, EP, .token = token));
}

TEST_F(window, revoking_the_window_or_the_pager_ends_the_sleep)
{
	pid_t pid;

	set_up(_metadata, self);
	SPAWN(pid)
		ASSERT_EQ(SIGBUS, try_read(AT(0)));
	FAULT(0, READ, HOLE);
	ASSERT_OK(cmd_revoke(self->fd, BADGED));
	JOIN(pid);

	ASSERT_OK(cmd_pager(self->fd, BADGED));
	SPAWN(pid)
		ASSERT_EQ(SIGBUS, try_read(AT(0)));
	FAULT(0, READ, HOLE);
	ASSERT_OK(cmd_revoke(self->fd, VSPACE));
	JOIN(pid);
}

TEST_F(window, signal_before_the_pager_comes_is_handled_and_the_fault_repeats)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	handle_signal(SIGUSR1, 0);
	SPAWN(pid)
		peek(AT(0));
	AWAIT_SLEEP(pid);
	kill(pid, SIGUSR1);
	kill(pid, SIGSTOP);
	ASSERT_TRUE(reaches_state(pid, 'T'));
	EXPECT_ERROR(WOULD_BLOCK, TRY_IPC(self->fd, RECEIVE, EP));
	kill(pid, SIGCONT);

	token = FAULT(0, READ, HOLE);
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 1, UNTYPED));
	RESUME(token);
	JOIN(pid);
}

TEST_F(window, kernel_mode_fault_does_not_wait)
{
	struct iovec hole = { AT(0), 1 }, mine = { &(char){ 0 }, 1 };
	int pipes[2];

	set_up(_metadata, self);
	ASSERT_EQ(0, pipe(pipes));
	EXPECT_EQ(-1, write(pipes[1], AT(0), 1));
	EXPECT_EQ(EFAULT, errno);
	EXPECT_EQ(-1, process_vm_readv(getpid(), &mine, 1, &hole, 1, 0));
	EXPECT_EQ(-1, ioctl(self->fd, UT_IOC_INFO, AT(0)));
	EXPECT_EQ(EFAULT, errno);
	EXPECT_REFUSED(WOULD_BLOCK, TRY_IPC(self->fd, RECEIVE, EP));
}

TEST_F(window, reply_to_a_fault_passes_no_capability)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	SPAWN(pid)
		peek(AT(0));
	token = FAULT(0, READ, HOLE);
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 1, UNTYPED));
	DO_IPC(self->fd, REPLY, EP, .token = token, .send_cap = MO);
	JOIN(pid);
	EXPECT_EQ(0, CAP(MO).children);
}

TEST_F(window, pager_must_be_an_endpoint_that_can_be_sent_to)
{
	MAKE(ENDPOINT, 0, EP);
	COPY(EP, A, READ_ONLY);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, cmd_pager(self->fd, A));
	EXPECT_REFUSED_AT(INVALID_OPERATION, UNTYPED, cmd_pager(self->fd, UNTYPED));
	EXPECT_REFUSED_AT(SLOT_EMPTY, B, cmd_pager(self->fd, B));
}

TEST_HARNESS_MAIN
