// SPDX-License-Identifier: GPL-2.0-only
/* Snapshots: copy-on-write clones of a MemoryObject. */
#include "objects.h"

enum { MO = 20, SOURCE, COPIES, SNAP, SNAP2, A, FIRST = 100 };

#define PAGES	8
#define SIZE	(PAGES * PAGE)
#define SHARED	(UT_PAGE_PRESENT | UT_PAGE_SHARED)

#define SNAPSHOT(mo, dest)	MUST(cmd_snapshot(self->fd, mo, dest, COPIES))
#define VIEW(cap)		MAP_CAP(self->fd, cap, SIZE)
#define PAGES_HELD()		(CAP(SOURCE).committed + CAP(COPIES).committed)

/* MO is committed from SOURCE and stamped from 0. Snapshots and copies come from COPIES. */
FIXTURE(cow) {
	int fd;
	char *memory;
};

FIXTURE_SETUP(cow)
{
	self->fd = watch_claim(_metadata, 28 * MIB + 2 * HUGE, CLAIM_BUDGET);
	if (self->fd < 0)
		return;
	MAKE(UNTYPED, BITS(24), COPIES);
	MAKE_PAGES(UNTYPED, 2 * HUGE_PAGES, SOURCE);
	MAKE_PAGES(MO, PAGES, MO);
	ASSERT_OK(cmd_commit(self->fd, MO, 0, PAGES, SOURCE));
	self->memory = VIEW(MO);
	stamp(self->memory, PAGES, 0);
}

FIXTURE_TEARDOWN(cow)
{
	check_pool(_metadata);
}

TEST_F(cow, nothing_is_copied_until_a_write)
{
	char *clone;

	SNAPSHOT(MO, SNAP);
	clone = VIEW(SNAP);
	EXPECT_EQ(SIZE, CAP(SNAP).size);
	EXPECT_EQ(PAGES, CAP(SNAP).committed);
	EXPECT_TRUE(is_stamped(clone, PAGES, 0));
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 0));
	EXPECT_EQ(PAGES, PAGES_HELD());
	for (int i = 0; i < PAGES; i++) {
		EXPECT_EQ(PAGE_OF(MO, i).phys, PAGE_OF(SNAP, i).phys);
		EXPECT_EQ(SHARED, PAGE_OF(MO, i).state);
		EXPECT_EQ(SHARED, PAGE_OF(SNAP, i).state);
	}

	poke(self->memory + 3 * PAGE + 8, 1);
	EXPECT_EQ(1, CAP(COPIES).committed);
	EXPECT_EQ(UT_PAGE_PRESENT, PAGE_OF(MO, 3).state);
	EXPECT_EQ(3, QUERY(self->fd, MO, 0, PAGES).run);
	EXPECT_EQ(PAGE_OF(MO, 2).phys + PAGE, PAGE_OF(MO, 3).phys);
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 0));

	/* The clone is now the only user of the copy. */
	poke(clone + 3 * PAGE + 8, 2);
	EXPECT_EQ(PAGES + 1, PAGES_HELD());
}

TEST_F(cow, neither_side_sees_the_others_writes)
{
	char *reader = VIEW(MO), *clone, *clone_reader;

	SNAPSHOT(MO, SNAP);
	clone = VIEW(SNAP);
	clone_reader = VIEW(SNAP);
	EXPECT_TRUE(is_stamped(reader, PAGES, 0));
	EXPECT_TRUE(is_stamped(clone_reader, PAGES, 0));

	stamp(self->memory, 4, 100);
	IN_CHILD() {
		stamp(clone + 4 * PAGE, 4, 200);
	}
	EXPECT_TRUE(is_stamped(reader, 4, 100));
	EXPECT_TRUE(is_stamped(reader + 4 * PAGE, 4, 4));
	EXPECT_TRUE(is_stamped(clone_reader, 4, 0));
	EXPECT_TRUE(is_stamped(clone_reader + 4 * PAGE, 4, 200));
}

TEST_F(cow, no_other_way_of_writing_leaks)
{
	int mem = open("/proc/self/mem", O_RDWR), zero = open("/dev/zero", O_RDONLY);
	char *late = MAP_FD(EXPORT(MO, READ_WRITE), SIZE, PROT_READ), *window;
	const __u64 word = SCRIBBLE;

	MAKE(VSPACE, 0, A);
	ASSERT_OK(cmd_map(self->fd, A, 0, MO, 0, SIZE, READ_WRITE));
	window = VIEW(A);
	stamp(window, PAGES, 0);
	SNAPSHOT(MO, SNAP);

	EXPECT_EQ(8, DEBUGGER_SEES ? pwrite(mem, &word, 8, (uintptr_t)self->memory + PAGE) :
				     pwrite(EXPORT(MO, READ_WRITE), &word, 8, PAGE));
	EXPECT_EQ(8, read(zero, self->memory + 2 * PAGE, 8));
	EXPECT_TRUE(is_stamped(late + 3 * PAGE, 5, 3));
	ASSERT_EQ(0, mprotect(late, SIZE, PROT_RW));
	poke(late + 3 * PAGE, word);
	EXPECT_TRUE(is_stamped(self->memory + 4 * PAGE, 4, 4));
	ASSERT_EQ(0, mprotect(self->memory, SIZE, PROT_READ));
	ASSERT_EQ(0, mprotect(self->memory, SIZE, PROT_RW));
	poke(self->memory + 4 * PAGE, word);
	EXPECT_EQ(5, peek(window + 5 * PAGE));
	poke(window + 5 * PAGE, word);
	IN_CHILD() {
		poke(self->memory + 6 * PAGE, word);
	}

	for (int i = 1; i <= 6; i++)
		EXPECT_EQ(i == 2 ? 0 : word, peek(self->memory + i * PAGE));
	EXPECT_TRUE(is_stamped(VIEW(SNAP), PAGES, 0));
}

TEST_F(cow, huge_mapping_is_copied_page_by_page)
{
	char *memory, *clone;

	MAKE_PAGES(MO, HUGE_PAGES, A);
	ASSERT_OK(cmd_commit(self->fd, A, 0, HUGE_PAGES, SOURCE));
	memory = MAP_CAP(self->fd, A, HUGE);
	stamp(memory, HUGE_PAGES, 0);
	SNAPSHOT(A, SNAP);
	clone = MAP_CAP(self->fd, SNAP, HUGE);
	EXPECT_EQ(1, peek(memory + PAGE));
	EXPECT_EQ(1, peek(clone + PAGE));

	poke(memory + 9 * PAGE, SCRIBBLE);
	poke(clone + HUGE - PAGE, SCRIBBLE);
	EXPECT_EQ(2, CAP(COPIES).committed);
	EXPECT_TRUE(is_stamped(clone, HUGE_PAGES - 1, 0));
	EXPECT_TRUE(is_stamped(memory + 10 * PAGE, HUGE_PAGES - 10, 10));
}

TEST_F(cow, commit_decommit_and_resize_stay_on_their_side)
{
	char *clone;

	ASSERT_OK(cmd_decommit(self->fd, MO, 0, 1));
	SNAPSHOT(MO, SNAP);
	clone = VIEW(SNAP);
	ASSERT_OK(cmd_commit(self->fd, MO, 0, PAGES, SOURCE));
	EXPECT_EQ(SIGBUS, try_read(clone));
	EXPECT_EQ(PAGES, PAGES_HELD());

	ASSERT_OK(cmd_decommit(self->fd, MO, 1, 1));
	ASSERT_OK(cmd_resize(self->fd, MO, 4));
	ASSERT_OK(cmd_resize(self->fd, MO, PAGES));
	EXPECT_EQ(SIGBUS, try_read(self->memory + PAGE));
	EXPECT_EQ(SIGBUS, try_read(self->memory + 5 * PAGE));
	EXPECT_TRUE(is_stamped(clone + PAGE, PAGES - 1, 1));

	/* A hole is filled with zeroes, not with what the other side still has. */
	ASSERT_OK(cmd_commit(self->fd, MO, 1, 1, SOURCE));
	EXPECT_TRUE(is_zero(self->memory + PAGE, PAGE));
	ASSERT_OK(cmd_decommit(self->fd, SNAP, 0, PAGES));
	EXPECT_TRUE(is_stamped(self->memory + 2 * PAGE, 2, 2));
	EXPECT_EQ(4, PAGES_HELD());
}

TEST_F(cow, deleting_one_frees_only_what_it_alone_held)
{
	char *second;

	SNAPSHOT(MO, SNAP);
	stamp(self->memory, 2, 100);
	SNAPSHOT(MO, SNAP2);
	stamp(self->memory + PAGE, 3, 200);
	second = VIEW(SNAP2);
	EXPECT_EQ(PAGES + 5, PAGES_HELD());

	ASSERT_OK(cmd_delete(self->fd, SNAP));
	EXPECT_EQ(PAGES + 3, PAGES_HELD());
	ASSERT_OK(cmd_revoke(self->fd, MO));
	ASSERT_OK(cmd_delete(self->fd, MO));
	EXPECT_EQ(PAGES, PAGES_HELD());
	EXPECT_TRUE(is_stamped(second, 2, 100));
	EXPECT_TRUE(is_stamped(second + 2 * PAGE, 6, 2));

	/* The survivor shares with nobody, so it writes in place. */
	EXPECT_EQ(UT_PAGE_PRESENT, PAGE_OF(SNAP2, 7).state);
	stamp(second, PAGES, 300);
	EXPECT_EQ(3, CAP(COPIES).committed);
}

TEST_F(cow, long_chains_keep_every_generation)
{
	const int depth = 200;

	/* Each is a snapshot of the one before, with one more page of its own. */
	for (int i = 0; i < depth; i++) {
		char *memory;

		SNAPSHOT(i ? FIRST + i - 1 : MO, FIRST + i);
		memory = VIEW(FIRST + i);
		poke(memory + i % 4 * PAGE, 1000 + i);
		munmap(memory, SIZE);
	}
	EXPECT_EQ(PAGES + depth, PAGES_HELD());
	EXPECT_OK(cmd_audit(self->fd));

	for (int step = 0; step < depth; step++) {
		int i = step * 77 % depth;
		char *memory = VIEW(FIRST + i);

		for (int age = 0; age < 4 && age <= i; age++)
			ASSERT_EQ(1000 + i - age, peek(memory + (i - age) % 4 * PAGE));
		ASSERT_TRUE(is_stamped(memory + 4 * PAGE, 4, 4));
		munmap(memory, SIZE);
		ASSERT_OK(cmd_delete(self->fd, FIRST + i));
	}
	EXPECT_EQ(PAGES, PAGES_HELD());
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 0));
}

TEST_F(cow, shared_pages_stay_revocable_from_their_source)
{
	char *clone;

	SNAPSHOT(MO, SNAP);
	SNAPSHOT(SNAP, SNAP2);
	clone = VIEW(SNAP2);
	stamp(clone, 1, 100);
	EXPECT_TRUE(is_stamped(clone + PAGE, PAGES - 1, 1));
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 0));

	ASSERT_OK(cmd_revoke(self->fd, SOURCE));
	EXPECT_EQ(SIGBUS, try_read(self->memory + PAGE));
	EXPECT_EQ(SIGBUS, try_read(clone + PAGE));
	EXPECT_TRUE(is_stamped(clone, 1, 100));
	EXPECT_EQ(0, CAP(MO).committed | CAP(SNAP).committed);
	EXPECT_EQ(0, CAP(MO).flags & UT_INFO_LOST);
	EXPECT_NE(0, CAP(SNAP).flags & UT_INFO_LOST);
	EXPECT_OK(cmd_commit(self->fd, SNAP, 0, 1, COPIES));
	EXPECT_OK(cmd_reset(self->fd, SOURCE));
}

TEST_F(cow, clone_belongs_to_its_untyped_and_not_to_the_original)
{
	SNAPSHOT(MO, SNAP);
	stamp(self->memory, 1, 100);
	EXPECT_EQ(1, CAP(COPIES).children);
	ASSERT_OK(cmd_revoke(self->fd, MO));
	EXPECT_TRUE(is_stamped(VIEW(SNAP), PAGES, 0));

	ASSERT_OK(cmd_revoke(self->fd, COPIES));
	EXPECT_EMPTY(SNAP);
	EXPECT_OK(cmd_reset(self->fd, COPIES));
	self->memory = VIEW(MO);
	EXPECT_TRUE(is_stamped(self->memory, 1, 100));
	EXPECT_TRUE(is_stamped(self->memory + PAGE, PAGES - 1, 1));
	EXPECT_EQ(0, try_write(self->memory + PAGE));
}

TEST_F(cow, write_with_nowhere_to_copy_to_is_sigbus_and_harms_neither)
{
	MAKE_PAGES(UNTYPED, 2, A);
	ASSERT_OK(cmd_snapshot(self->fd, MO, SNAP, A));
	EXPECT_EQ(0, try_write(self->memory));
	EXPECT_EQ(SIGBUS, try_write(self->memory + PAGE));
	EXPECT_TRUE(is_stamped(self->memory + PAGE, PAGES - 1, 1));
	EXPECT_TRUE(is_stamped(VIEW(SNAP), PAGES, 0));

	ASSERT_OK(cmd_decommit(self->fd, SNAP, 0, 1));
	EXPECT_EQ(0, try_write(self->memory + PAGE));
	ASSERT_OK(cmd_decommit(self->fd, SNAP, 1, 1));
	/* Like its pages, a source of copies passes to the parent of a deleted capability. */
	ASSERT_OK(cmd_delete(self->fd, A));
	EXPECT_EQ(0, try_write(self->memory + 2 * PAGE));
	EXPECT_EQ(SIGBUS, try_write(self->memory + 3 * PAGE));
}

TEST_F(cow, refusals_and_rights)
{
	const int fd = self->fd;

	EXPECT_REFUSED_AT(SLOT_EMPTY, A, cmd_snapshot(fd, A, SNAP, COPIES));
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, cmd_snapshot(fd, MO, SNAP, A));
	EXPECT_REFUSED_AT(INVALID_OPERATION, SOURCE, cmd_snapshot(fd, SOURCE, SNAP, COPIES));
	EXPECT_REFUSED_AT(INVALID_OPERATION, MO, cmd_snapshot(fd, MO, SNAP, MO));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, SOURCE, cmd_snapshot(fd, MO, SOURCE, COPIES));
	EXPECT_REFUSED_AT(INVALID_SLOT, 1024, cmd_snapshot(fd, MO, 1024, COPIES));
	MAKE(UNTYPED, 4, A);
	EXPECT_REFUSED_AT(NOT_ENOUGH_MEMORY, A, cmd_snapshot(fd, MO, SNAP, A));

	COPY(MO, FIRST, ALL_BUT(UT_RIGHT_WRITE));
	COPY(MO, FIRST + 1, ALL_BUT(UT_RIGHT_READ));
	COPY(COPIES, FIRST + 2, ALL_BUT(UT_RIGHT_RETYPE));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, FIRST, cmd_snapshot(fd, FIRST, SNAP, COPIES));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_snapshot(fd, FIRST + 1, SNAP, COPIES));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_snapshot(fd, MO, SNAP, FIRST + 2));
	EXPECT_EQ(UT_PAGE_PRESENT, PAGE_OF(MO, 0).state);

	COPY(MO, FIRST + 3, ALL_BUT(UT_RIGHT_PHYS));
	COPY(COPIES, FIRST + 4, ALL_BUT(UT_RIGHT_EXECUTE));
	ASSERT_OK(cmd_snapshot(fd, FIRST + 3, SNAP, FIRST + 4));
	EXPECT_EQ(ALL_BUT(UT_RIGHT_PHYS | UT_RIGHT_EXECUTE), CAP(SNAP).rights);
}

/*
 * The writer stores 1 in each page in order, then 2, and so on. So the sum of the
 * pages counts its stores, and names the one state that had that sum.
 */
static __u64 stores_in(const char *memory)
{
	__u64 values[PAGES], sum = 0;

	for (int i = 0; i < PAGES; i++) {
		values[i] = peek(memory + i * PAGE + 8);
		sum += values[i];
	}
	for (int i = 0; i < PAGES; i++) {
		if (values[i] != sum / PAGES + (i < sum % PAGES))
			return ~0ULL;
	}
	return sum;
}

TEST_F(cow, thousand_snapshots_under_a_writer_are_states_that_existed)
{
	_Atomic __u64 *stores = shared_memory(sizeof(*stores));
	__u64 used = 0, previous_sum = 0;
	char *previous = NULL;
	pid_t pid = fork_child();

	if (!pid) {
		for (run_on_cpu(1);; ++*stores)
			poke(self->memory + *stores % PAGES * PAGE + 8, *stores / PAGES + 1);
	}

	run_on_cpu(0);
	for (int round = 0; round < 1000; round++) {
		__u64 earliest, latest, sum;
		char *memory;

		/* The writer has moved on since the last one, unless it is dead. */
		while ((earliest = *stores) <= previous_sum)
			ASSERT_EQ(0, waitpid(pid, NULL, WNOHANG));
		SNAPSHOT(MO, SNAP);
		latest = *stores + 1;
		memory = VIEW(SNAP);
		ASSERT_OK(cmd_delete(self->fd, SNAP));

		sum = stores_in(memory);
		ASSERT_LE(earliest, sum);
		ASSERT_GE(latest, sum);
		if (previous) {
			ASSERT_EQ(previous_sum, stores_in(previous));
			munmap(previous, SIZE);
		}
		previous = memory;
		previous_sum = sum;
		if (round == 10)
			used = BUDGET(self->fd).used;
	}
	EXPECT_EQ(128 + SIGKILL, kill_child(pid));
	munmap(previous, SIZE);
	EXPECT_EQ(PAGES, PAGES_HELD());
	EXPECT_GE(used, BUDGET(self->fd).used);
}

TEST_F(cow, sharers_have_a_limit)
{
	/* An object with no pages has no radix nodes for its snapshots to pay for. */
	ASSERT_OK(cmd_decommit(self->fd, MO, 0, PAGES));
	MAKE(CNODE, 12, A);
	for (int i = 1; i < 4096; i++)
		SNAPSHOT(i > 1 ? UT_SLOT(A, i - 1) : MO, UT_SLOT(A, i));
	EXPECT_REFUSED_AT(BUSY, MO, cmd_snapshot(self->fd, MO, SNAP, COPIES));
	ASSERT_OK(cmd_delete(self->fd, UT_SLOT(A, 7)));
	SNAPSHOT(MO, SNAP);
}

TEST_HARNESS_MAIN
