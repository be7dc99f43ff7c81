// SPDX-License-Identifier: GPL-2.0-only
/* Taking memory and capabilities away while other CPUs are using them. */
#include "objects.h"
#include "writer.h"

enum { OBJECT = 20, SUB, CNODE, A, FIRST = 100 };

#define ROUNDS	5
#define WORKERS	3

FIXTURE(against) {
	int fd;
};

FIXTURE_VARIANT(against) {
	bool own_process;
	__u64 pages;
};

FIXTURE_VARIANT_ADD(against, thread) { false, 1 };
FIXTURE_VARIANT_ADD(against, process) { true, 1 };
FIXTURE_VARIANT_ADD(against, process_on_a_huge_page) { true, HUGE_PAGES };

FIXTURE_SETUP(against)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd >= 0)
		MAKE(UNTYPED, 21, SUB);
}

FIXTURE_TEARDOWN(against)
{
	check_pool(_metadata);
}

TEST_F(against, revoke_stops_the_writer)
{
	const __u64 size = variant->pages * PAGE;

	for (int round = 0; round < ROUNDS; round++) {
		struct writer *writer;
		char *memory;

		ASSERT_OK(cmd_retype_size(self->fd, SUB, UT_TYPE_FRAME, size, OBJECT));
		memory = MAP_CAP(self->fd, OBJECT, size);
		ASSERT_EQ(0, peek(memory));
		writer = start_writer(_metadata, memory, variant->own_process);
		ASSERT_OK(cmd_revoke(self->fd, SUB));
		expect_writer_stopped(_metadata, writer);
		ASSERT_OK(cmd_reset(self->fd, SUB));
	}
}

TEST_F(against, decommit_or_revoke_of_the_source_stops_the_writer)
{
	char *memory;

	MAKE_PAGES(MO, variant->pages, OBJECT);
	memory = MAP_CAP(self->fd, OBJECT, variant->pages * PAGE);
	for (int round = 0; round < 2 * ROUNDS; round++) {
		struct writer *writer;

		/* The writer's word is where a free page keeps its link. */
		ASSERT_OK(cmd_commit(self->fd, OBJECT, 0, variant->pages, SUB));
		ASSERT_EQ(0, peek(memory));
		writer = start_writer(_metadata, memory, variant->own_process);
		ASSERT_OK(round % 2 ? cmd_revoke(self->fd, SUB) :
				      cmd_decommit(self->fd, OBJECT, 0, 1));
		expect_writer_stopped(_metadata, writer);
	}
}

/* Workers never stop faulting, each on a fresh mapping of whatever OBJECT is then. */
TEST_F(claim, revoke_ends_while_others_fault)
{
	_Atomic __u64 *hits = shared_memory(sizeof(*hits));

	MAKE(UNTYPED, 18, SUB);
	for (int i = 0; i < WORKERS; i++) {
		if (fork_child())
			continue;
		for (;; sched_yield()) {
			int fd = cmd_export_demand(self->fd, OBJECT, READ_WRITE, SUB);
			char *memory = fd < 0 ? NULL : map_shared(fd, 0, 16 * PAGE, PROT_RW);

			for (int page = 0; memory && page < 16; page++)
				*hits += !try_write(memory + page * PAGE);
			if (memory)
				munmap(memory, 16 * PAGE);
			close(fd);
		}
	}

	for (int round = 0; round < 40; round++) {
		__u64 seen = *hits;

		MAKE_PAGES(MO, 16, OBJECT);
		while (*hits <= seen + round % 16)
			sched_yield();
		ASSERT_OK(cmd_revoke(self->fd, round % 2 ? OBJECT : SUB));
		ASSERT_OK(cmd_delete(self->fd, OBJECT));
	}
	kill_children();
	EXPECT_EQ(0, CAP(SUB).committed);
}

TEST_F(claim, revoke_ends_while_others_derive)
{
	_Atomic __u64 *made = shared_memory(sizeof(*made));

	MAKE(CNODE, 12, CNODE);
	MAKE(FRAME, 0, OBJECT);
	if (!fork_child()) {
		/* Each copy is a child of the last, so a chain grows at its far end. */
		run_on_cpu(1);
		for (__u64 i = 0, parent = A;; i = (i + 1) % 4096) {
			bool done = !cmd_copy(self->fd, parent, UT_SLOT(CNODE, i), UT_SAME_RIGHTS);

			parent = done ? UT_SLOT(CNODE, i) : A;
			*made += done;
		}
	}

	run_on_cpu(0);
	for (int round = 0; round < ROUNDS; round++) {
		__u64 seen = *made;

		COPY(OBJECT, A, UT_SAME_RIGHTS);
		while (*made < seen + 500)
			sched_yield();
		ASSERT_OK(cmd_revoke(self->fd, OBJECT));
		ASSERT_EQ(0, CAP(OBJECT).children);
		ASSERT_EQ(0, cmd_list(self->fd, UT_IOC_SLOTS, CNODE, NULL, 0));
	}
}

struct observer {
	__u64 low, high;
	_Atomic bool saw_between, stop;
};

static void *observe_slots(void *arg)
{
	struct observer *observer = arg;
	struct ut_cmd_pool pool = {};

	while (!observer->stop) {
		if (!CALL(monitor_fd, UT_IOC_POOL, &pool) &&
		    pool.slots > observer->low && pool.slots < observer->high)
			observer->saw_between = true;
		usleep(200);
	}
	return NULL;
}

/* A busy host may deliver no timer interrupt in the time that one revoke takes. */
TEST_F(claim, another_thread_on_the_cpu_runs_during_a_long_revoke)
{
	const struct sched_param urgent = { .sched_priority = 1 };
	struct observer observer = {};

	MAKE(CNODE, 14, CNODE);
	MAKE(NOTIFICATION, 0, OBJECT);
	ASSERT_EQ(0, run_on_cpu(0));
	observer.low = POOL().slots;
	for (int round = 0; round < 50 && !observer.saw_between; round++) {
		pthread_t thread;

		for (int i = 0; i < 10000; i++)
			COPY(OBJECT, UT_SLOT(CNODE, i), READ_ONLY);
		observer.high = POOL().slots;
		observer.stop = false;

		ASSERT_EQ(0, pthread_create(&thread, NULL, observe_slots, &observer));
		EXPECT_EQ(0, pthread_setschedparam(thread, SCHED_FIFO, &urgent));
		EXPECT_OK(cmd_revoke(self->fd, OBJECT));
		observer.stop = true;
		ASSERT_EQ(0, pthread_join(thread, NULL));
		ASSERT_EQ(observer.low, POOL().slots);
	}
	EXPECT_TRUE(observer.saw_between);
}

TEST_F(claim, commits_from_one_untyped_get_different_pages)
{
	pid_t pids[WORKERS];

	MAKE_PAGES(UNTYPED, WORKERS * 8, SUB);
	ASSERT_OK(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_MO, 15, FIRST, WORKERS));
	for (int i = 0; i < WORKERS; i++) {
		char *memory;

		pids[i] = fork_child();
		if (pids[i])
			continue;
		run_on_cpu(i);
		memory = MAP_CAP(self->fd, FIRST + i, 8 * PAGE);
		for (int round = 0; round < 100; round++) {
			ASSERT_OK(cmd_commit(self->fd, FIRST + i, 0, 8, SUB));
			ASSERT_EQ(0, peek(memory + round % 8 * PAGE));
			stamp(memory, 8, 100 * (i + 1));
			sched_yield();
			ASSERT_TRUE(is_stamped(memory, 8, 100 * (i + 1)));
			ASSERT_OK(cmd_decommit(self->fd, FIRST + i, 0, 8));
		}
		_exit(0);
	}
	for (int i = 0; i < WORKERS; i++)
		EXPECT_EQ(0, wait_child(pids[i]));
	EXPECT_EQ(0, CAP(SUB).committed);
	EXPECT_EQ(CAP(SUB).watermark, CAP(SUB).free_list * PAGE);
}

TEST_F(claim, racing_retypes_fill_each_slot_once)
{
	_Atomic int *won = shared_memory(sizeof(*won));
	pid_t pids[WORKERS];

	for (int i = 0; i < WORKERS; i++) {
		pids[i] = fork_child();
		if (pids[i])
			continue;
		run_on_cpu(i);
		for (__u64 slot = FIRST; slot < FIRST + 500; slot++) {
			int ret = cmd_retype(self->fd, UNTYPED, UT_TYPE_FRAME, 14, slot);

			ASSERT_TRUE(!ret || failed_with(UT_ERR_SLOT_OCCUPIED, ret));
			*won += !ret;
		}
		_exit(0);
	}
	for (int i = 0; i < WORKERS; i++)
		EXPECT_EQ(0, wait_child(pids[i]));
	EXPECT_EQ(500, *won);
	EXPECT_EQ(500 * 4 * PAGE, CAP(UNTYPED).watermark);
}

TEST_F(pool, claim_can_be_ended_under_its_user)
{
	_Atomic int *rounds = shared_memory(sizeof(*rounds));

	for (int wanted = 1; wanted <= ROUNDS; wanted++) {
		int fd = MUST(open_device());
		__u64 id = REPLY(fd, UT_IOC_CLAIM, ut_cmd_claim, .size = 4 * MIB).id;
		pid_t pid;

		*rounds = 0;
		pid = fork_child();
		if (!pid) {
			while (!cmd_retype(fd, UNTYPED, UT_TYPE_MO, 20, OBJECT) &&
			       !cmd_commit(fd, OBJECT, 0, 256, UNTYPED) &&
			       !cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 20, A) &&
			       !cmd_revoke(fd, UNTYPED) && !cmd_reset(fd, UNTYPED))
				++*rounds;
			*rounds = ROUNDS;
			_exit(0);
		}
		while (*rounds < wanted)
			sched_yield();
		ASSERT_OK(CALL_WITH(monitor_fd, UT_IOC_END_CLAIM, ut_cmd_end_claim, .id = id));
		EXPECT_EQ(0, wait_child(pid));
		EXPECT_ERROR(REVOKED, cmd_reset(fd, UNTYPED));
		EXPECT_TRUE(pool_returns_to(&pool_at_start));
	}
}

TEST_HARNESS_MAIN
