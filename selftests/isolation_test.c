// SPDX-License-Identifier: GPL-2.0-only
/*
 * What one tenant must not do to another, as far as it shows without a clock.
 * utbench's bystander, evict and fork have the figures.
 */
#define CLAIM_SIZE	(8 * HUGE)

#include <sys/resource.h>

#include "race.h"

enum { OBJECT = 20, VSPACE };

#define SHARED_PAGES	(2 * HUGE_PAGES)

static long faults_in_writing(char *memory)
{
	struct rusage before, after;

	/* A fork has made this process's own stack copy-on-write. Take those faults first. */
	getrusage(RUSAGE_THREAD, &after);
	stamp(memory, 0, 0);
	getrusage(RUSAGE_THREAD, &before);
	stamp(memory, SHARED_PAGES, 1);
	getrusage(RUSAGE_THREAD, &after);
	return after.ru_minflt - before.ru_minflt;
}

static void fork_beside_a_writer(struct __test_metadata *_metadata, int fd, int advice)
{
	char *memory = MAP_FD(fd, SHARED_PAGES * PAGE, PROT_RW);
	int turns[2];
	pid_t sharer;

	madvise(memory, SHARED_PAGES * PAGE, advice);
	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, turns));
	sharer = fork_child();
	if (!sharer) {
		ASSERT_TRUE(await_turn(turns[1]));
		ASSERT_TRUE(is_stamped(memory, SHARED_PAGES, 1));
		IN_CHILD()
			ASSERT_TRUE(is_stamped(memory, SHARED_PAGES, 1));
		_exit(0);
	}
	close(turns[1]);
	ASSERT_LT(0, faults_in_writing(memory));
	ASSERT_EQ(0, faults_in_writing(memory));
	ASSERT_TRUE(pass_turn(turns[0]));
	ASSERT_EQ(0, wait_child(sharer));
	EXPECT_EQ(0, faults_in_writing(memory));
}

TEST_F(claim, a_fork_leaves_the_entries_of_other_processes_alone)
{
	int frame, mo, window;

	frame = MUST(take_buffer(self->fd, UNTYPED, SHARED_PAGES * PAGE));
	MAKE_COMMITTED(SHARED_PAGES, OBJECT);
	mo = EXPORT(OBJECT, READ_WRITE);
	MAKE(VSPACE, 0, VSPACE);
	MUST(cmd_map(self->fd, VSPACE, 0, OBJECT, 0, SHARED_PAGES * PAGE, READ_WRITE));
	window = EXPORT(VSPACE, READ_WRITE);

	for (int i = 0; i < 2; i++) {
		fork_beside_a_writer(_metadata, frame, i ? MADV_NOHUGEPAGE : MADV_NORMAL);
		fork_beside_a_writer(_metadata, mo, i ? MADV_NOHUGEPAGE : MADV_NORMAL);
		fork_beside_a_writer(_metadata, window, i ? MADV_NOHUGEPAGE : MADV_NORMAL);
	}
}

#define REGIONS		14000
#define REGION_PAGES	2048
#define REGION_SIZE	(REGION_PAGES * PAGE)

/*
 * A delegate with the default budget, whose VSpace maps one scattered object REGIONS
 * times. Work that grows with regions times pages would outlast the test's time limit.
 */
FIXTURE(regions) {
	int granter, fd;
	__u64 grant;
	char *last;
};

FIXTURE_SETUP(regions)
{
	struct ut_cmd_grant grant;

	self->granter = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->granter < 0)
		return;
	grant = REPLY(self->granter, UT_IOC_GRANT, ut_cmd_grant, .untyped = UNTYPED,
		      .rights = ALL_BUT(UT_RIGHT_PHYS | UT_RIGHT_PIN), .size = CLAIM_SIZE);
	self->fd = grant.fd;
	self->grant = grant.id;
	IN_CHILD() {
		ASSERT_OK(become_nobody());
		MAKE(VSPACE, 0, VSPACE);
		MAKE_PAGES(MO, REGION_PAGES, OBJECT);
		for (int page = REGION_PAGES; page--;)
			MUST(cmd_commit(self->fd, OBJECT, page, 1, UNTYPED));
		for (__u64 i = 0; i < REGIONS; i++)
			MUST(cmd_map(self->fd, VSPACE, i * REGION_SIZE, OBJECT, 0, REGION_SIZE,
				     READ_WRITE));
	}
	self->last = map_shared(EXPORT(VSPACE, READ_WRITE), (REGIONS - 1) * REGION_SIZE, PAGE,
				PROT_RW);
	ASSERT_NE(NULL, self->last);
	ASSERT_EQ(0, try_write(self->last));
}

FIXTURE_TEARDOWN(regions)
{
	check_pool(_metadata);
}

TEST_F(regions, unmap_in_one_call)
{
	EXPECT_EQ(255, PAGE_OF(OBJECT, 7).map_count);
	ASSERT_OK(cmd_unmap(self->fd, VSPACE, REGION_SIZE, (REGIONS - 1) * REGION_SIZE));
	EXPECT_EQ(SIGBUS, try_read(self->last));
	EXPECT_EQ(1, CAP(OBJECT).regions);
	EXPECT_EQ(1, PAGE_OF(OBJECT, 7).map_count);
}

TEST_F(regions, go_with_their_grant)
{
	ASSERT_OK(CALL_WITH(self->granter, UT_IOC_END_GRANT, ut_cmd_end_claim, .id = self->grant));
	EXPECT_EQ(SIGBUS, try_read(self->last));
	EXPECT_OK(take_buffer(self->granter, UNTYPED, CLAIM_SIZE));
}

/* Unmaps @count regions in a child, and kills it. Returns whether it had yet to return. */
static bool kill_in_unmap(struct __test_metadata *_metadata, int fd, __u64 first, __u64 count)
{
	_Atomic int *stage = shared_memory(sizeof(*stage));
	pid_t pid = fork_child();

	if (!pid) {
		run_on_cpu(1);
		ASSERT_OK(become_nobody());
		*stage = 1;
		ASSERT_OK(cmd_unmap(fd, VSPACE, first * REGION_SIZE, count * REGION_SIZE));
		*stage = 2;
		pause();
	}
	while (!*stage)
		sched_yield();
	/* Root can look meanwhile, and by then the call has begun. */
	for (int i = 0; i < 20; i++)
		EXPECT_OK(CALL_WITH(monitor_fd, UT_IOC_CLAIMS, ut_cmd_list,
				    .list.entry_size = sizeof(struct ut_claim_entry)));
	EXPECT_EQ(128 + SIGKILL, kill_child(pid));
	return *stage == 1;
}

TEST_F(regions, can_be_killed_while_they_unmap)
{
	run_on_cpu(0);
	while (!kill_in_unmap(_metadata, self->fd, 0, REGIONS)) {
		for (__u64 i = 0; i < REGIONS; i++)
			MUST(cmd_map(self->fd, VSPACE, i * REGION_SIZE, OBJECT, 0, REGION_SIZE,
				     READ_WRITE));
	}
	ASSERT_TRUE(EVENTUALLY(CAP(OBJECT).regions % REGIONS == 0));
	EXPECT_EQ(CAP(OBJECT).regions ? 0 : SIGBUS, try_read(self->last));
	EXPECT_TRUE(EVENTUALLY(audits_all(_metadata)));
}

TEST_HARNESS_MAIN
