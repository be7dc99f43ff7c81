// SPDX-License-Identifier: GPL-2.0-only
/* MemoryObjects: commit, decommit, resize and query. */
#include "objects.h"

enum { MO = 20, SUB, FRAME, A };

#define COMMIT(page, pages)							\
	REPLY(self->fd, UT_IOC_COMMIT, ut_cmd_commit, .mo = MO, .untyped = UNTYPED,	\
	      .first = (page), .count = (pages)).committed
#define DECOMMIT(page, pages)							\
	REPLY(self->fd, UT_IOC_DECOMMIT, ut_cmd_decommit, .mo = MO, .first = (page),	\
	      .count = (pages)).decommitted

TEST_F(claim, starts_as_one_hole)
{
	struct ut_cmd_query query;

	MAKE(MO, 0, A);
	EXPECT_EQ(PAGE, CAP(A).size);
	MAKE_PAGES(MO, 1000, MO);
	EXPECT_EQ(1000 * PAGE, CAP(MO).size);
	query = QUERY(self->fd, MO, 0, 1000);
	EXPECT_EQ(0, query.committed | query.phys | query.state | query.map_count);
	EXPECT_EQ(1000, query.run);
	EXPECT_EQ(0, DECOMMIT(0, 1000));
}

TEST_F(claim, commit_skips_present_pages_and_decommit_skips_holes)
{
	char *memory;

	MAKE_PAGES(MO, 16, MO);
	memory = MAP_CAP(self->fd, MO, 16 * PAGE);
	EXPECT_EQ(4, COMMIT(4, 4));
	stamp(memory + 4 * PAGE, 4, 1);
	EXPECT_EQ(0, COMMIT(5, 2));
	EXPECT_EQ(6, COMMIT(2, 10));
	EXPECT_TRUE(is_zero(memory + 2 * PAGE, 2 * PAGE));
	EXPECT_TRUE(is_stamped(memory + 4 * PAGE, 4, 1));
	EXPECT_EQ(10, CAP(MO).committed);
	EXPECT_EQ(10, CAP(UNTYPED).committed);
	EXPECT_EQ(11 * PAGE, CAP(UNTYPED).watermark);

	EXPECT_EQ(3, DECOMMIT(0, 5));
	EXPECT_EQ(SIGBUS, try_read(memory + 4 * PAGE));
	EXPECT_TRUE(is_stamped(memory + 5 * PAGE, 3, 2));
	EXPECT_EQ(7, DECOMMIT(0, 16));
	EXPECT_EQ(0, CAP(UNTYPED).committed);
}

TEST_F(claim, bad_ranges)
{
	static const __u64 ranges[][2] = {
		{ 0, 0 }, { 0, 17 }, { 15, 2 }, { 16, 1 }, { 1ULL << 32, 1 },
		{ 0, (1ULL << 32) + 1 }, { 1, ~0ULL }, { ~0ULL, 2 }, { 1ULL << 52, 1 },
	};

	MAKE_PAGES(MO, 16, MO);
	MAKE(FRAME, BITS(16), FRAME);
	EXPECT_EQ(8, COMMIT(0, 8));
	for (size_t i = 0; i < ARRAY_SIZE(ranges); i++) {
		__u64 first = ranges[i][0], count = ranges[i][1];

		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_commit(self->fd, MO, first, count, UNTYPED));
		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_decommit(self->fd, MO, first, count));
		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_query(self->fd, MO, first, count));
		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_query(self->fd, FRAME, first, count));
	}
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_resize(self->fd, MO, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_resize(self->fd, MO, limits.max_pages + 1));
}

TEST_F(claim, wrong_capabilities)
{
	const int fd = self->fd;

	MAKE(MO, BITS(16), MO);
	MAKE(FRAME, BITS(16), FRAME);
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, cmd_commit(fd, A, 0, 1, UNTYPED));
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, cmd_commit(fd, MO, 0, 1, A));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME, cmd_commit(fd, FRAME, 0, 1, UNTYPED));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME, cmd_commit(fd, MO, 0, 1, FRAME));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME, cmd_decommit(fd, FRAME, 0, 1));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME, cmd_resize(fd, FRAME, 1));
	EXPECT_REFUSED_AT(INVALID_OPERATION, UNTYPED, cmd_query(fd, UNTYPED, 0, 1));

	COPY(UNTYPED, SUB, ALL_BUT(UT_RIGHT_RETYPE));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, SUB, cmd_commit(fd, MO, 0, 1, SUB));
	COPY(MO, A, ALL_BUT(UT_RIGHT_WRITE));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, cmd_commit(fd, A, 0, 1, UNTYPED));
	EXPECT_FIGURES(UT_RIGHT_WRITE, ALL_BUT(UT_RIGHT_WRITE));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, cmd_decommit(fd, A, 0, 1));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, cmd_resize(fd, A, 1));
	COPY(MO, A + 1, ALL_BUT(UT_RIGHT_READ));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A + 1, cmd_query(fd, A + 1, 0, 1));
}

TEST_F(claim, largest_object_is_sparse)
{
	/* Both sides of a boundary at each level of the radix tree. */
	static const __u64 pages[] = {
		0, HUGE_PAGES - 1, HUGE_PAGES, HUGE_PAGES * HUGE_PAGES - 1, HUGE_PAGES * HUGE_PAGES,
		(1 << 27) - 1, 1 << 27, 1U << 31, 0xfffffffe,
	};
	const size_t count = ARRAY_SIZE(pages);
	char *memory[ARRAY_SIZE(pages)];
	__u64 used;
	int fd;

	MAKE_PAGES(MO, limits.max_pages, MO);
	fd = EXPORT(MO, READ_WRITE);
	used = BUDGET(self->fd).used;
	for (size_t i = 0; i < count; i++) {
		EXPECT_EQ(1, COMMIT(pages[i], 1));
		memory[i] = map_shared(fd, pages[i] * PAGE, PAGE, PROT_RW);
		ASSERT_NE(NULL, memory[i]);
		stamp(memory[i], 1, pages[i]);
	}
	for (size_t i = 0; i < count; i++)
		EXPECT_TRUE(is_stamped(memory[i], 1, pages[i]));
	EXPECT_GE(used + count * 4 * PAGE, BUDGET(self->fd).used);
	EXPECT_EQ(count, QUERY(self->fd, MO, 0, limits.max_pages).committed);
	EXPECT_EQ(0xfffffffe - (1U << 31) - 1,
		  QUERY(self->fd, MO, (1U << 31) + 1, (1U << 31) - 2).run);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_commit(self->fd, MO, 0, limits.max_pages, UNTYPED));

	/* The radix nodes go with the pages. A page of slots may stay, for the loan. */
	EXPECT_EQ(count, DECOMMIT(0, limits.max_pages));
	EXPECT_GE(used + PAGE, BUDGET(self->fd).used);
	EXPECT_EQ(SIGBUS, try_read(memory[count - 1]));
}

TEST_F(claim, commit_is_all_or_nothing)
{
	MAKE(UNTYPED, BITS(15), SUB);
	MAKE(MO, BITS(30), MO);
	EXPECT_REFUSED_AT(NOT_ENOUGH_MEMORY, SUB, cmd_commit(self->fd, MO, 0, 9, SUB));
	EXPECT_EQ(UT_RESOURCE_UNTYPED, last_error.resource);
	EXPECT_FIGURES(9 * PAGE, 8 * PAGE);

	/* Present pages are not needed, and the free list is available. */
	ASSERT_OK(cmd_commit(self->fd, MO, 508, 6, SUB));
	ASSERT_OK(cmd_decommit(self->fd, MO, 510, 2));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_commit(self->fd, MO, 506, 9, SUB));
	EXPECT_FIGURES(5 * PAGE, 4 * PAGE);
	EXPECT_OK(cmd_commit(self->fd, MO, 506, 8, SUB));
}

TEST_F(pool, commit_that_cannot_pay_for_its_radix_nodes_takes_no_page)
{
	int fd = OPEN_CLAIM(128 * MIB, limits.min_budget);
	__u64 nodes = limits.min_budget / PAGE;

	watched_fd = fd;
	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_MO, BITS(40), MO));
	ASSERT_OK(cmd_commit(fd, MO, 0, 1, UNTYPED));
	for (__u64 i = 1; BUDGET(fd).limit - BUDGET(fd).used > PAGE; i++) {
		ASSERT_LT(i, nodes);
		ASSERT_OK(cmd_commit(fd, MO, i * HUGE_PAGES, 1, UNTYPED));
	}

	/* It can pay for one of the two. */
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       cmd_commit(fd, MO, nodes * HUGE_PAGES, HUGE_PAGES + 1, UNTYPED));
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_OK(cmd_commit(fd, MO, nodes * HUGE_PAGES, HUGE_PAGES, UNTYPED));
}

TEST_F(claim, resize)
{
	char *memory;

	MAKE_COMMITTED(8, MO);
	memory = MAP_CAP(self->fd, MO, 16 * PAGE);
	stamp(memory, 8, 1);
	EXPECT_EQ(SIGBUS, try_read(memory + 8 * PAGE));

	ASSERT_OK(cmd_resize(self->fd, MO, 3));
	EXPECT_EQ(3 * PAGE, CAP(MO).size);
	EXPECT_EQ(5, CAP(UNTYPED).free_list);
	EXPECT_EQ(SIGBUS, try_read(memory + 3 * PAGE));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_commit(self->fd, MO, 3, 1, UNTYPED));

	ASSERT_OK(cmd_resize(self->fd, MO, limits.max_pages));
	EXPECT_EQ(3, CAP(MO).committed);
	EXPECT_EQ(13, COMMIT(0, 16));
	EXPECT_EQ(1, COMMIT(limits.max_pages - 1, 1));
	EXPECT_TRUE(is_stamped(memory, 3, 1));
	EXPECT_TRUE(is_zero(memory + 3 * PAGE, 13 * PAGE));

	ASSERT_OK(cmd_resize(self->fd, MO, 1));
	EXPECT_EQ(1, CAP(UNTYPED).committed);
	EXPECT_TRUE(is_stamped(memory, 1, 1));
}

TEST_F(claim, query_reports_runs)
{
	struct ut_cmd_query query;

	/* Pages 4 to 9 are present, but 8 and 9 lie before the others in memory. */
	MAKE_PAGES(MO, 16, MO);
	EXPECT_EQ(2, COMMIT(8, 2));
	EXPECT_EQ(4, COMMIT(4, 4));
	query = QUERY(self->fd, MO, 0, 16);
	EXPECT_EQ(6, query.committed);
	EXPECT_EQ(4, query.run);
	EXPECT_EQ(0, query.state);

	query = QUERY(self->fd, MO, 5, 11);
	EXPECT_EQ(5, query.committed);
	EXPECT_EQ(3, query.run);
	EXPECT_EQ(UT_PAGE_PRESENT, query.state);
	EXPECT_EQ(self->phys + 4 * PAGE, query.phys);
	EXPECT_EQ(2, QUERY(self->fd, MO, 4, 2).run);

	COPY(MO, A, ALL_BUT(UT_RIGHT_PHYS));
	EXPECT_EQ(0, PAGE_OF(A, 5).phys);
	EXPECT_EQ(UT_PAGE_PRESENT, PAGE_OF(A, 5).state);

	MAKE(FRAME, BITS(16), FRAME);
	query = QUERY(self->fd, FRAME, 3, 13);
	EXPECT_EQ(13, query.committed);
	EXPECT_EQ(13, query.run);
	EXPECT_EQ(CAP(FRAME).phys + 3 * PAGE, query.phys);
}

TEST_F(claim, map_count_follows_descriptors_and_late_commits)
{
	int first, second;

	MAKE_PAGES(MO, 2, MO);
	EXPECT_EQ(1, COMMIT(0, 1));
	first = EXPORT(MO, READ_ONLY);
	second = EXPORT(MO, READ_ONLY);
	EXPECT_EQ(1, COMMIT(1, 1));
	EXPECT_EQ(2, PAGE_OF(MO, 0).map_count);
	EXPECT_EQ(2, PAGE_OF(MO, 1).map_count);
	EXPECT_EQ(2, CAP(MO).regions);
	EXPECT_EQ(UT_INFO_MAPPED, CAP(MO).flags);

	EXPECT_EQ(1, DECOMMIT(0, 1));
	close(first);
	EXPECT_EQ(1, COMMIT(0, 1));
	EXPECT_EQ(1, PAGE_OF(MO, 0).map_count);
	close(second);
	EXPECT_EQ(0, PAGE_OF(MO, 1).map_count);
	EXPECT_EQ(0, CAP(MO).regions | CAP(MO).flags);
}

TEST_F(claim, random_calls_agree_with_a_model)
{
	enum { PAGES = 1200 };
	unsigned int seed = 1;
	__u64 marks[PAGES] = {};
	char *memory;

	MAKE_PAGES(MO, PAGES, MO);
	memory = MAP_CAP(self->fd, MO, PAGES * PAGE);
	for (__u64 round = 1; round <= 150; round++) {
		__u64 first = rand_r(&seed) % PAGES, most = round % 8 ? 40 : PAGES;
		__u64 count = 1 + rand_r(&seed) % (most < PAGES - first ? most : PAGES - first);
		bool commit = rand_r(&seed) % 2;
		__u64 changed = commit ? COMMIT(first, count) : DECOMMIT(first, count);

		for (__u64 page = first; page < first + count; page++) {
			changed -= commit == !marks[page];
			if (!commit) {
				marks[page] = 0;
				continue;
			}
			ASSERT_EQ(marks[page], peek(memory + page * PAGE));
			marks[page] = round << 32 | page;
			poke(memory + page * PAGE, marks[page]);
		}
		ASSERT_EQ(0, changed);
		ASSERT_EQ(commit ? 0 : SIGBUS, try_read(memory + first * PAGE));
		ASSERT_EQ(CAP(UNTYPED).watermark / PAGE - 1,
			  CAP(MO).committed + CAP(UNTYPED).free_list);
	}
}

TEST_HARNESS_MAIN
