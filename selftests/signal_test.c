// SPDX-License-Identifier: GPL-2.0-only
/* Signals, stops and tracers for a client whose call or fault has been taken. */
#include <sys/ptrace.h>
#include <sys/stat.h>

#include "ipc.h"
#include "window.h"

enum { EP = 20, CLIENT, MO, FRAME, GOT };

enum request { BY_CALL, BY_BATCH, BY_FAULT, NR_REQUESTS };

#define for_each_request(request) \
	for (enum request request = 0; request < NR_REQUESTS; request++)

#define QUESTION	41
#define ANSWER		42
#define CGROUP		"/sys/fs/cgroup/signal_test"

#define RECEIVE()	DO_IPC(self->fd, RECEIVE, EP, FOREVER)
#define TRY_REPLY(...)	TRY_IPC(self->fd, REPLY, EP, __VA_ARGS__)
#define EXPECT_QUIET()	EXPECT_ERROR(WOULD_BLOCK, TRY_IPC(self->fd, RECEIVE, EP))

/* What a child's handler needs. */
static struct __test_metadata *metadata;
static struct _test_data_window *window;
static volatile int *handled;
static sigjmp_buf way_out;

static void count_signal(int number)
{
	(void)number;
	++*handled;
}

static void jump_out(int number)
{
	siglongjmp(way_out, number);
}

static void on_signal(void (*handler)(int))
{
	sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = handler }, NULL);
}

static void set_up(struct __test_metadata *_metadata, struct _test_data_window *self)
{
	MAKE(ENDPOINT, 0, EP);
	COPY(EP, CLIENT, UT_RIGHT_WRITE);
	MAKE_PAGES(MO, 8, MO);
	MAP(0, MO, 0, 8, READ_WRITE);
	MUST(CALL_WITH(self->fd, UT_IOC_PAGER, ut_cmd_pager, .vspace = VSPACE, .endpoint = CLIENT));

	metadata = _metadata;
	window = self;
	handled = shared_memory(PAGE);
	on_signal(count_signal);
}

/* The first entry could not be repeated, since its slot would be occupied. */
static void ask_in_batch(struct __test_metadata *_metadata, int fd)
{
	struct ut_cmd_copy copy = {
		.hdr.size = sizeof(copy), .source = MO, .dest = GOT, .rights = UT_SAME_RIGHTS,
	};
	struct ut_cmd_ipc call = IPC(CLIENT, FOREVER, .hdr.size = sizeof(call),
				     .message.label = QUESTION);
	struct ut_cmd_cap delete = { .hdr.size = sizeof(delete), .cap = GOT };
	struct ut_batch_entry entries[] = {
		{ .request = UT_IOC_COPY, .arg = (uintptr_t)&copy },
		{ .request = UT_IOC_CALL, .arg = (uintptr_t)&call },
		{ .request = UT_IOC_DELETE, .arg = (uintptr_t)&delete },
	};
	struct ut_cmd_batch batch = { .entries = (uintptr_t)entries, .count = 3 };

	MUST(CALL(fd, UT_IOC_BATCH, &batch));
	ASSERT_EQ(3, batch.done);
	ASSERT_EQ(ANSWER, call.message.label);
	ASSERT_EQ(0, batch.hdr.flags | call.hdr.flags);
}

/* Starts a child that exits with 0 if it gets the answer, and takes its message. */
static pid_t take_client(struct __test_metadata *_metadata, struct _test_data_window *self,
			 enum request request, __u64 *token)
{
	struct ut_cmd_ipc got;
	pid_t pid;

	MUST(cmd_decommit(self->fd, MO, 0, 8));
	MUST(cmd_delete(self->fd, GOT));
	SPAWN(pid) {
		if (request == BY_FAULT) {
			ASSERT_EQ(ANSWER, peek(AT(0)));
		} else if (request == BY_BATCH) {
			ask_in_batch(_metadata, self->fd);
		} else {
			got = DO_IPC(self->fd, CALL, CLIENT, FOREVER, .message.label = QUESTION);
			ASSERT_EQ(ANSWER, got.message.label);
			ASSERT_EQ(0, got.hdr.flags);
		}
	}
	*token = RECEIVE().token;
	AWAIT_SLEEP(pid);
	return pid;
}

static void answer(struct __test_metadata *_metadata, struct _test_data_window *self, __u64 token)
{
	MUST(cmd_commit(self->fd, MO, 0, 1, UNTYPED));
	poke(AT(0), ANSWER);
	MUST(TRY_REPLY(.token = token, .message.label = ANSWER));
	EXPECT_ERROR(NOT_FOUND, TRY_REPLY(.token = token));
}

static void stop(struct __test_metadata *_metadata, pid_t pid)
{
	ASSERT_EQ(0, kill(pid, SIGSTOP));
	ASSERT_TRUE(reaches_state(pid, 'T'));
}

/* Returns once the child has run count_signal() and sleeps again. */
static void interrupt(struct __test_metadata *_metadata, pid_t pid)
{
	int before = *handled;

	ASSERT_EQ(0, kill(pid, SIGUSR1));
	for (int tries = 20000; tries && *handled == before; tries--)
		usleep(1000);
	ASSERT_NE(before, *handled);
	AWAIT_SLEEP(pid);
}

TEST_F(window, handlers_run_and_the_wait_goes_on)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	for_each_request(request) {
		pid = take_client(_metadata, self, request, &token);
		for (int i = 0; i < 40; i++)
			interrupt(_metadata, pid);
		EXPECT_QUIET();
		answer(_metadata, self, token);
		JOIN(pid);
	}
}

TEST_F(window, answer_waits_for_a_stopped_client)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	for_each_request(request) {
		pid = take_client(_metadata, self, request, &token);
		stop(_metadata, pid);
		EXPECT_OK(cmd_audit(monitor_fd));
		answer(_metadata, self, token);
		kill(pid, SIGCONT);
		JOIN(pid);
		EXPECT_QUIET();
	}
}

TEST_F(window, sigterm_works_after_a_handled_signal)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	for_each_request(request) {
		pid = take_client(_metadata, self, request, &token);
		interrupt(_metadata, pid);
		kill(pid, SIGTERM);
		EXPECT_EQ(128 + SIGTERM, wait_child(pid));
		EXPECT_ERROR(NOT_FOUND, TRY_REPLY(.token = token));
	}
}

TEST_F(window, tracer_can_stop_a_client)
{
	__u64 token;
	pid_t pid;
	int status;

	set_up(_metadata, self);
	for_each_request(request) {
		pid = take_client(_metadata, self, request, &token);
		ASSERT_EQ(0, ptrace(PTRACE_SEIZE, pid, 0, 0));
		ASSERT_EQ(0, ptrace(PTRACE_INTERRUPT, pid, 0, 0));
		ASSERT_EQ(pid, waitpid(pid, &status, 0));
		ASSERT_EQ(PTRACE_EVENT_STOP, status >> 16);

		ASSERT_EQ(0, ptrace(PTRACE_CONT, pid, 0, 0));
		AWAIT_SLEEP(pid);
		EXPECT_QUIET();
		answer(_metadata, self, token);
		JOIN(pid);
	}
}

static bool write_number(const char *path, int number)
{
	int fd = open(path, O_WRONLY);
	bool done = dprintf(fd, "%d", number) > 0;

	close(fd);
	return done;
}

static bool becomes_frozen(void)
{
	struct pollfd events = { .fd = open(CGROUP "/cgroup.events", O_RDONLY), .events = POLLPRI };
	char text[64] = "";

	while (pread(events.fd, text, sizeof(text) - 1, 0) > 0 && !strstr(text, "frozen 1") &&
	       poll(&events, 1, 20000) > 0)
		;
	close(events.fd);
	return strstr(text, "frozen 1");
}

TEST_F(window, cgroup_freezer_finishes)
{
	__u64 token;
	pid_t pid;

	if ((mkdir(CGROUP, 0755) && errno != EEXIST) || access(CGROUP "/cgroup.freeze", W_OK))
		SKIP(return, "cannot make a version 2 cgroup in /sys/fs/cgroup");

	set_up(_metadata, self);
	for_each_request(request) {
		pid = take_client(_metadata, self, request, &token);
		ASSERT_TRUE(write_number(CGROUP "/cgroup.procs", pid));
		ASSERT_TRUE(write_number(CGROUP "/cgroup.freeze", 1));
		EXPECT_TRUE(becomes_frozen());
		ASSERT_TRUE(write_number(CGROUP "/cgroup.freeze", 0));
		answer(_metadata, self, token);
		JOIN(pid);
		EXPECT_QUIET();
	}
	EXPECT_EQ(0, rmdir(CGROUP));
}

static void touch_neighbour(int number)
{
	peek(window->base + PAGE);
	count_signal(number);
}

TEST_F(window, page_is_not_seen_before_the_pager_answers)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	on_signal(touch_neighbour);
	pid = take_client(_metadata, self, BY_FAULT, &token);
	MUST(cmd_commit(self->fd, MO, 0, 2, UNTYPED));
	interrupt(_metadata, pid);
	answer(_metadata, self, token);
	JOIN(pid);
}

TEST_F(window, refusal_and_revoke_reach_a_stopped_client)
{
	pid_t refused, faulted, revoked;
	__u64 tokens[2];

	set_up(_metadata, self);
	SPAWN(refused)
		ASSERT_TRUE(failed_with(UT_ERR_REFUSED, TRY_IPC(self->fd, CALL, CLIENT, FOREVER)));
	tokens[0] = RECEIVE().token;
	SPAWN(faulted)
		ASSERT_EQ(SIGBUS, try_read(AT(0)));
	tokens[1] = RECEIVE().token;
	SPAWN(revoked)
		ASSERT_TRUE(failed_with(UT_ERR_REVOKED, TRY_IPC(self->fd, CALL, CLIENT, FOREVER)));
	RECEIVE();

	stop(_metadata, refused);
	stop(_metadata, faulted);
	stop(_metadata, revoked);
	for (int i = 0; i < 2; i++)
		MUST(TRY_REPLY(.token = tokens[i], .hdr.flags = UT_REPLY_REFUSE));
	kill(faulted, SIGCONT);
	JOIN(faulted);

	MUST(cmd_revoke(self->fd, UNTYPED));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
	kill(refused, SIGCONT);
	kill(revoked, SIGCONT);
	JOIN(refused);
	JOIN(revoked);
}

TEST_F(window, reply_outlasts_a_revoke_that_follows_it)
{
	__u64 token;
	pid_t pid;
	int fd;

	set_up(_metadata, self);
	fd = EXPORT(CLIENT, UT_SAME_RIGHTS);
	SPAWN(pid)
		ASSERT_EQ(ANSWER, DO_IPC(fd, CALL, UT_SELF, FOREVER).message.label);
	token = RECEIVE().token;
	stop(_metadata, pid);
	answer(_metadata, self, token);
	MUST(cmd_revoke(self->fd, CLIENT));
	kill(pid, SIGCONT);
	JOIN(pid);
}

TEST_F(window, capability_in_a_reply_waits_for_a_stopped_client)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	MAKE(FRAME, 0, FRAME);
	SPAWN(pid)
		DO_IPC(self->fd, CALL, CLIENT, FOREVER, .receive_slot = GOT);
	token = RECEIVE().token;
	stop(_metadata, pid);
	MUST(TRY_REPLY(.token = token, .send_cap = FRAME));
	kill(pid, SIGCONT);
	JOIN(pid);
	EXPECT_EQ(CAP(FRAME).object, CAP(GOT).object);
	EXPECT_EQ(1, CAP(FRAME).children);
}

TEST_F(window, deadline_holds_across_a_stop)
{
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	SPAWN(pid)
		ASSERT_TRUE(failed_with(UT_ERR_TIMED_OUT,
					TRY_IPC(self->fd, CALL, CLIENT, .deadline = now_plus_ms(2000))));
	token = RECEIVE().token;
	stop(_metadata, pid);
	kill(pid, SIGCONT);
	JOIN(pid);
	EXPECT_ERROR(NOT_FOUND, TRY_REPLY(.token = token));
}

TEST_F(window, clients_that_die_while_stopped_leave_nothing)
{
	__u64 token;
	pid_t pid;
	int fd;

	set_up(_metadata, self);
	MAKE(FRAME, 0, FRAME);
	fd = EXPORT(CLIENT, UT_SAME_RIGHTS);

	/* Each unread reply holds a child of FRAME, which shows how many are kept. */
	for (int i = 0; i <= 20; i++) {
		SPAWN(pid)
			DO_IPC(fd, CALL, UT_SELF, FOREVER);
		token = RECEIVE().token;
		stop(_metadata, pid);
		if (i < 20)
			MUST(TRY_REPLY(.token = token, .send_cap = FRAME));
		kill_child(pid);
		ASSERT_GE(2, CAP(FRAME).children);
	}
	EXPECT_ERROR(NOT_FOUND, TRY_REPLY(.token = token));
	close(fd);
	EXPECT_EQ(0, CAP(FRAME).children);
}

static void call_in_handler(int number)
{
	struct __test_metadata *_metadata = metadata;

	*handled = DO_IPC(window->fd, CALL, CLIENT, FOREVER, .message.label = number).message.label;
}

TEST_F(window, handler_makes_a_call_of_its_own)
{
	struct ut_cmd_ipc inner;
	__u64 token;
	pid_t pid;

	set_up(_metadata, self);
	on_signal(call_in_handler);
	pid = take_client(_metadata, self, BY_CALL, &token);
	kill(pid, SIGUSR1);
	inner = RECEIVE();
	EXPECT_EQ(SIGUSR1, inner.message.label);

	stop(_metadata, pid);
	answer(_metadata, self, token);
	MUST(TRY_REPLY(.token = inner.token, .message.label = 7));
	kill(pid, SIGCONT);
	JOIN(pid);
	EXPECT_EQ(7, *handled);
}

TEST_F(window, call_after_a_jump_out_of_the_handler_is_a_new_one)
{
	static struct ut_cmd_ipc call;
	struct ut_cmd_ipc got;
	pid_t pid;

	set_up(_metadata, self);
	on_signal(jump_out);

	/* The same call made afresh, and then another message under the old header. */
	SPAWN(pid) {
		sigsetjmp(way_out, 1);
		if (++*handled < 3)
			call = IPC(CLIENT, FOREVER);
		else
			call.message.label = QUESTION;
		MUST(CALL(self->fd, UT_IOC_CALL, &call));
		ASSERT_EQ(ANSWER, call.message.label);
	}
	for (int i = 0; i < 2; i++) {
		EXPECT_EQ(0, RECEIVE().message.label);
		kill(pid, SIGUSR1);
	}
	got = RECEIVE();
	EXPECT_EQ(QUESTION, got.message.label);
	EXPECT_ERROR(NOT_FOUND, TRY_REPLY(.token = got.token - 1));
	EXPECT_ERROR(NOT_FOUND, TRY_REPLY(.token = got.token - 2));
	answer(_metadata, self, got.token);
	JOIN(pid);
}

TEST_F(window, only_the_last_16_abandoned_calls_are_kept)
{
	static struct ut_cmd_ipc calls[21];
	__u64 tokens[21];
	pid_t pid;

	set_up(_metadata, self);
	on_signal(jump_out);
	SPAWN(pid) {
		sigsetjmp(way_out, 1);
		calls[*handled] = IPC(CLIENT, FOREVER);
		MUST(CALL(self->fd, UT_IOC_CALL, &calls[(*handled)++]));
	}
	for (int i = 0; i < 21; i++) {
		tokens[i] = RECEIVE().token;
		if (i < 20)
			kill(pid, SIGUSR1);
	}
	for (int i = 0; i < 21; i++)
		EXPECT_EQ(i >= 4, !TRY_REPLY(.token = tokens[i]));
	JOIN(pid);
}

TEST_F(window, restart_flag_is_not_a_programs_to_set)
{
	set_up(_metadata, self);
	EXPECT_ERROR(INVALID_ARGUMENT, TRY_IPC(self->fd, CALL, CLIENT, .hdr.flags = UT_RESTARTED));
	EXPECT_ERROR(INVALID_ARGUMENT,
		     CALL_WITH(self->fd, UT_IOC_BATCH, ut_cmd_batch, .hdr.flags = UT_RESTARTED));
	EXPECT_QUIET();
}

/* The signals land anywhere, so a call that has not been taken yet is restarted too. */
TEST_F(window, each_call_is_answered_once_in_a_hail_of_signals)
{
	const __u64 rounds = 3000;
	struct ut_cmd_ipc got;
	pid_t pid;

	set_up(_metadata, self);
	handle_signal(SIGUSR1, SA_RESTART);
	SPAWN(pid) {
		ASSERT_OK(become_nobody());
		for (__u64 i = 0; i < rounds; i++)
			ASSERT_EQ(~i, DO_IPC(self->fd, CALL, CLIENT, FOREVER,
					     .message.label = i).message.label);
	}
	for (__u64 i = 0; i < rounds; i++) {
		got = RECEIVE();
		ASSERT_EQ(i, got.message.label);
		for (int n = i % 4; n; n--) {
			kill(pid, SIGUSR1);
			if (i % 3)
				sched_yield();
		}
		MUST(TRY_REPLY(.token = got.token, .message.label = ~i));
		kill(pid, SIGUSR1);
	}
	JOIN(pid);
	EXPECT_QUIET();
}

TEST_HARNESS_MAIN
