// SPDX-License-Identifier: GPL-2.0-only
/* Where a MemoryObject's pages come from, and how each gets back there. */
#define CLAIM_SIZE	(8 * HUGE)

#include "objects.h"

enum { MO = 20, MO2, SUB, SUB2, ALIAS, FRAME, A };

#define COMMIT(mo, first, count, from)	MUST(cmd_commit(self->fd, mo, first, count, from))
#define DECOMMIT(mo, first, count)	MUST(cmd_decommit(self->fd, mo, first, count))

/* HUGE bytes from page @first are one aligned piece of memory. */
static bool is_huge(struct __test_metadata *_metadata, int fd, __u64 mo, __u64 first)
{
	__u64 start = QUERY(fd, mo, first, 1).phys;

	for (__u64 done = 0; done < HUGE_PAGES;) {
		struct ut_cmd_query query = QUERY(fd, mo, first + done, HUGE_PAGES - done);

		if (!query.state || query.phys != start + done * PAGE)
			return false;
		done += query.run;
	}
	return !(start % HUGE);
}

TEST_F(claim, free_list_comes_before_the_watermark)
{
	__u64 phys, watermark;
	char *memory;

	MAKE_COMMITTED(8, MO);
	MAKE_PAGES(MO, 8, MO2);
	memset(MAP_CAP(self->fd, MO, 8 * PAGE), 0xff, 8 * PAGE);
	memory = MAP_CAP(self->fd, MO2, 8 * PAGE);
	watermark = CAP(UNTYPED).watermark;
	phys = PAGE_OF(MO, 2).phys;

	DECOMMIT(MO, 2, 1);
	COMMIT(MO2, 0, 1, UNTYPED);
	EXPECT_EQ(phys, PAGE_OF(MO2, 0).phys);
	DECOMMIT(MO, 4, 3);
	EXPECT_EQ(3, CAP(UNTYPED).free_list);
	EXPECT_EQ(watermark, CAP(UNTYPED).watermark);

	COMMIT(MO2, 1, 5, UNTYPED);
	EXPECT_EQ(0, CAP(UNTYPED).free_list);
	EXPECT_EQ(watermark + 2 * PAGE, CAP(UNTYPED).watermark);
	/* Neither the old data nor the list's links are left. */
	EXPECT_TRUE(is_zero(memory, 6 * PAGE));
}

TEST_F(claim, exhausted_untyped_commits_from_its_free_list_but_does_not_retype)
{
	MAKE(UNTYPED, BITS(14), SUB);
	MAKE_PAGES(MO, 8, MO);
	COMMIT(MO, 0, 4, SUB);
	DECOMMIT(MO, 0, 4);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, FRAME));
	EXPECT_FIGURES(PAGE, 0);
	EXPECT_OK(cmd_commit(self->fd, MO, 4, 4, SUB));
}

TEST_F(claim, aligned_range_takes_an_aligned_run_and_the_padding_is_kept)
{
	MAKE(MO, BITS(30), MO);
	COMMIT(MO, HUGE_PAGES, HUGE_PAGES, UNTYPED);
	EXPECT_TRUE(is_huge(_metadata, self->fd, MO, HUGE_PAGES));
	EXPECT_EQ(2 * HUGE, CAP(UNTYPED).watermark);
	EXPECT_EQ(HUGE_PAGES - 1, CAP(UNTYPED).free_list);

	/* The unaligned ends of a range come from the padding. */
	COMMIT(MO, 4 * HUGE_PAGES - 3, 2 * HUGE_PAGES + 8, UNTYPED);
	EXPECT_TRUE(is_huge(_metadata, self->fd, MO, 4 * HUGE_PAGES));
	EXPECT_TRUE(is_huge(_metadata, self->fd, MO, 5 * HUGE_PAGES));
	EXPECT_EQ(4 * HUGE, CAP(UNTYPED).watermark);
	EXPECT_EQ(HUGE_PAGES - 9, CAP(UNTYPED).free_list);
}

TEST_F(claim, commit_succeeds_where_there_is_no_aligned_run)
{
	MAKE(MO, BITS(30), MO);
	MAKE_PAGES(UNTYPED, HUGE_PAGES, SUB);
	COMMIT(MO, 0, HUGE_PAGES, SUB);
	EXPECT_EQ(HUGE_PAGES, CAP(SUB).committed);
	EXPECT_FALSE(is_huge(_metadata, self->fd, MO, 0));
}

TEST_F(claim, free_runs_merge_so_that_huge_runs_come_back)
{
	const __u64 pages = 2 * HUGE_PAGES;

	MAKE_PAGES(UNTYPED, pages, SUB);
	MAKE(MO, BITS(30), MO);
	/* Odd steps visit every page, in two unrelated orders. */
	for (__u64 i = 0; i < pages; i++)
		COMMIT(MO, i * 37 % pages, 1, SUB);
	EXPECT_FALSE(is_huge(_metadata, self->fd, MO, 0));
	for (__u64 i = 0; i < pages; i++) {
		DECOMMIT(MO, i * 421 % pages, 1);
		if (i == pages / 2)
			EXPECT_OK(cmd_audit(self->fd));
	}
	EXPECT_EQ(pages, CAP(SUB).free_list);

	COMMIT(MO, 0, pages, SUB);
	EXPECT_TRUE(is_huge(_metadata, self->fd, MO, 0));
	EXPECT_TRUE(is_huge(_metadata, self->fd, MO, HUGE_PAGES));
}

TEST_F(claim, each_page_returns_to_its_own_source)
{
	__u64 used;

	/* Neighbours in memory, so that one run could span both. */
	ASSERT_OK(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_UNTYPED, BITS(14), SUB, 2));
	MAKE_PAGES(MO, 16, MO);
	COMMIT(MO, 0, 4, SUB);
	COMMIT(MO, 4, 4, SUB2);
	COMMIT(MO, 8, 4, UT_NO_CAP);
	COMMIT(MO, 12, 4, UNTYPED);
	used = BUDGET(self->fd).used;

	DECOMMIT(MO, 1, 13);
	EXPECT_EQ(3, CAP(SUB).free_list);
	EXPECT_EQ(4, CAP(SUB2).free_list);
	EXPECT_EQ(2, CAP(UNTYPED).free_list);
	EXPECT_EQ(used - 4 * PAGE, BUDGET(self->fd).used);

	ASSERT_OK(cmd_delete(self->fd, MO));
	EXPECT_EQ(4, CAP(SUB).free_list);
	EXPECT_EQ(4, CAP(UNTYPED).free_list);
}

TEST_F(claim, fallback_pages_come_from_the_budget)
{
	struct ut_cmd_pool before;
	char *memory;

	MAKE(MO, BITS(30), MO);
	memory = MAP_CAP(self->fd, MO, 64 * PAGE);
	COMMIT(MO, 64, 1, UT_NO_CAP);
	before = POOL();
	for (int round = 0; round < 2; round++) {
		COMMIT(MO, 0, 64, UT_NO_CAP);
		EXPECT_EQ(before.pmm_free - 64 * PAGE, POOL().pmm_free);
		EXPECT_TRUE(is_zero(memory, 64 * PAGE));
		stamp(memory, 64, 1);
		DECOMMIT(MO, 0, 64);
		EXPECT_EQ(before.pmm_free, POOL().pmm_free);
	}
	EXPECT_EQ(PAGE, CAP(UNTYPED).watermark);
	EXPECT_EQ(0, CAP(UNTYPED).committed | CAP(UNTYPED).free_list);

	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       cmd_commit(self->fd, MO, 0, CLAIM_BUDGET / PAGE, UT_NO_CAP));
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_EQ(CLAIM_BUDGET - state_before.budget.used, last_error.available);
}

TEST_F(claim, revoke_takes_back_pages_parked_in_anothers_object)
{
	int other = OPEN_CLAIM(MIB, 0);
	char *memory;

	MAKE(UNTYPED, BITS(20), SUB);
	ASSERT_OK(cmd_import(other, EXPORT(SUB, UT_SAME_RIGHTS), SUB, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_retype(other, SUB, UT_TYPE_UNTYPED, BITS(16), SUB2));
	ASSERT_OK(cmd_retype(other, UNTYPED, UT_TYPE_MO, BITS(16), MO));
	ASSERT_OK(cmd_commit(other, MO, 0, 2, SUB));
	ASSERT_OK(cmd_commit(other, MO, 2, 2, UNTYPED));
	ASSERT_OK(cmd_commit(other, MO, 4, 2, SUB2));
	memory = MAP_CAP(other, MO, 6 * PAGE);
	stamp(memory, 6, 0);

	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EQ(2, INFO(other, MO).committed);
	EXPECT_EQ(SIGBUS, try_read(memory + PAGE));
	EXPECT_TRUE(is_stamped(memory + 2 * PAGE, 2, 2));
	EXPECT_EQ(SIGBUS, try_read(memory + 4 * PAGE));
	EXPECT_OK(cmd_reset(self->fd, SUB));
}

TEST_F(claim, end_of_a_claim_takes_its_pages_and_returns_those_of_others)
{
	int other = OPEN_CLAIM(MIB, 0), shared;

	MAKE_PAGES(MO, 8, MO);
	ASSERT_OK(cmd_retype(other, UNTYPED, UT_TYPE_MO, BITS(16), MO2));
	shared = MUST(cmd_export(other, UNTYPED, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_import(self->fd, shared, SUB, UT_SAME_RIGHTS));
	close(shared);
	shared = MUST(cmd_export(other, MO2, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_import(self->fd, shared, MO2, UT_SAME_RIGHTS));
	close(shared);
	COMMIT(MO, 0, 8, SUB);
	COMMIT(MO2, 0, 8, UNTYPED);

	close(other);
	EXPECT_EQ(0, CAP(MO).committed);
	EXPECT_EQ(0, CAP(UNTYPED).committed);
	EXPECT_EQ(8, CAP(UNTYPED).free_list);
}

TEST_F(claim, each_capability_answers_for_what_was_committed_through_it)
{
	MAKE(UNTYPED, BITS(16), SUB);
	MAKE_PAGES(MO, 8, MO);
	COPY(SUB, SUB2, UT_SAME_RIGHTS);
	COPY(SUB, ALIAS, UT_SAME_RIGHTS);
	COMMIT(MO, 0, 1, SUB);
	COMMIT(MO, 1, 2, SUB2);
	COMMIT(MO, 3, 4, ALIAS);

	ASSERT_OK(cmd_revoke(self->fd, SUB2));
	EXPECT_EQ(5, CAP(MO).committed);
	EXPECT_EQ(2, QUERY(self->fd, MO, 1, 7).run);
	COMMIT(MO, 1, 2, SUB2);
	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EQ(0, CAP(MO).committed);
}

TEST_F(claim, delete_passes_committed_pages_to_the_parent)
{
	char *memory;

	MAKE(UNTYPED, BITS(16), SUB);
	MAKE_PAGES(MO, 4, MO);
	COPY(SUB, SUB2, UT_SAME_RIGHTS);
	COPY(SUB2, ALIAS, UT_SAME_RIGHTS);
	COMMIT(MO, 0, 2, ALIAS);
	COMMIT(MO, 2, 2, SUB2);
	memory = MAP_CAP(self->fd, MO, 4 * PAGE);
	stamp(memory, 4, 1);

	ASSERT_OK(cmd_delete(self->fd, ALIAS));
	ASSERT_OK(cmd_delete(self->fd, SUB2));
	EXPECT_TRUE(is_stamped(memory, 4, 1));
	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_EQ(4, CAP(SUB).free_list);
}

TEST_F(claim, short_lived_copies_of_an_untyped_leave_nothing_behind)
{
	__u64 slots;

	MAKE(MO, 0, MO);
	slots = POOL().slots;
	for (int i = 0; i < 50; i++) {
		COPY(UNTYPED, ALIAS, UT_SAME_RIGHTS);
		COMMIT(MO, 0, 1, ALIAS);
		ASSERT_OK(cmd_delete(self->fd, ALIAS));
		DECOMMIT(MO, 0, 1);
	}
	EXPECT_GE(slots + 1, POOL().slots);
}

TEST_F(claim, demand_commits_what_is_touched)
{
	char *memory;

	MAKE(UNTYPED, BITS(14), SUB);
	MAKE(MO, BITS(30), MO);
	memory = MAP_FD(MUST(cmd_export_demand(self->fd, MO, READ_WRITE, SUB)), GIB + MIB,
			PROT_RW);
	EXPECT_EQ(SIGBUS, try_read(memory + GIB));
	EXPECT_EQ(0, CAP(MO).committed);

	EXPECT_TRUE(is_zero(memory + 5 * PAGE, PAGE));
	EXPECT_EQ(1, CAP(MO).committed);
	stamp(memory + 512 * MIB, 3, 1);
	EXPECT_EQ(4, CAP(SUB).committed);
	EXPECT_EQ(SIGBUS, try_write(memory));

	DECOMMIT(MO, 5, 1);
	EXPECT_EQ(0, try_write(memory));
	EXPECT_TRUE(is_stamped(memory + 512 * MIB, 3, 1));

	/* Another descriptor has no such source. */
	DECOMMIT(MO, 0, 1);
	EXPECT_EQ(SIGBUS, try_read(MAP_CAP(self->fd, MO, PAGE)));
}

TEST_F(claim, revoking_a_demand_source_takes_its_pages_and_ends_the_demand)
{
	char *memory;

	MAKE(UNTYPED, BITS(16), SUB);
	MAKE_PAGES(MO, 4, MO);
	COMMIT(MO, 3, 1, UNTYPED);
	memory = MAP_FD(MUST(cmd_export_demand(self->fd, MO, READ_WRITE, SUB)), 4 * PAGE, PROT_RW);
	stamp(memory + 2 * PAGE, 2, 1);

	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_EQ(SIGBUS, try_read(memory + 2 * PAGE));
	EXPECT_TRUE(is_stamped(memory + 3 * PAGE, 1, 2));
	EXPECT_OK(cmd_reset(self->fd, SUB));
}

TEST_F(claim, bad_demand_sources)
{
	const int fd = self->fd;

	MAKE(MO, BITS(16), MO);
	MAKE(FRAME, 0, FRAME);
	COPY(MO, MO2, READ_ONLY);
	COPY(UNTYPED, ALIAS, ALL_BUT(UT_RIGHT_RETYPE));
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, cmd_export_demand(fd, MO, READ_ONLY, A));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME, cmd_export_demand(fd, MO, READ_ONLY, FRAME));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_export_demand(fd, FRAME, READ_ONLY, UNTYPED));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, ALIAS, cmd_export_demand(fd, MO, READ_ONLY, ALIAS));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, MO2, cmd_export_demand(fd, MO2, READ_ONLY, UNTYPED));
}

TEST_F(pool, faults_draw_on_the_reserve_when_the_budget_is_spent)
{
	int fd = OPEN_CLAIM(MIB, limits.min_budget);
	__u64 next = 0;
	char *memory;

	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_MO, BITS(32), MO));
	memory = MAP_FD(MUST(cmd_export_demand(fd, MO, READ_WRITE, UNTYPED)), 200 * HUGE,
			PROT_RW);
	while (!cmd_commit(fd, MO, next * HUGE_PAGES, 1, UNTYPED))
		next++;
	ASSERT_EQ(UT_RESOURCE_BUDGET, last_error.resource);

	EXPECT_EQ(0, try_write(memory + next * HUGE));
	EXPECT_LT(BUDGET(fd).limit, BUDGET(fd).used);

	/* The overdraft is bounded, and nobody else pays for it. */
	while (next < 200 && !try_write(memory + next * HUGE))
		next++;
	EXPECT_GE(limits.min_budget + pool_at_start.reserve * PAGE, BUDGET(fd).used);
	EXPECT_OK(cmd_retype(OPEN_CLAIM(MIB, 0), UNTYPED, UT_TYPE_FRAME, 0, FRAME));
}

TEST_HARNESS_MAIN
