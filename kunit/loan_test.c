// SPDX-License-Identifier: GPL-2.0-only
/*
 * Loans, and the owners that a lent or donated frame passes through.
 */
#include "kunit/threads.h"

enum { MO = 100, CLONE, A, B, FRAME, VSPACE };

static void loan_tags_each_page_with_its_object_and_index(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm_owner owner;
	u32 page, frames[2];

	ut_test_make(t, UT, MO, UT_TYPE_MO, 8);
	ut_test_fill(t, MO, UT, 0, 1);
	ut_test_fill(t, MO, UT_NO_CAP, 1, 1);
	owner = ut_mo_owner(&t->core, ut_to_mo(ut_test_cap(t, MO)->object));
	for (page = 0; page < 2; page++) {
		frames[page] = ut_test_frame(t, MO, page);
		KUNIT_EXPECT_TRUE(test, pmm_is_owner(ut_test_meta(t, frames[page]), owner));
		KUNIT_EXPECT_EQ(test, ut_test_meta(t, frames[page])->page_idx, page);
	}

	ut_test_drop(t, MO, 0, 2);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, frames[0])->subkind, PMM_UNTYPED_FREE_LIST);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, frames[1])->tag, PMM_FREE);
}

static void loan_clears_a_long_commit_to_its_end(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 pages = UT_HUGE_PAGES + 3;

	pmm_fill(&t->core.pmm, 0, pages, PMM_TEST_DIRT);
	ut_test_make(t, UT, A, UT_TYPE_UNTYPED, pages);
	ut_test_make(t, UT, MO, UT_TYPE_MO, pages);
	ut_test_fill(t, MO, A, 0, pages);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(&t->core.pmm, 0, pages, 0));
}

/* A commit that its caller's death cuts short leaves such pages. */
static void loan_page_that_is_still_stale_is_cleared_by_the_first_fault(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 frame;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 1);
	ut_test_fill(t, MO, UT, 0, 1);
	frame = ut_test_frame(t, MO, 0);
	pmm_fill(&t->core.pmm, frame, 1, PMM_TEST_DIRT);
	ut_test_meta(t, frame)->flags |= PMM_STALE;
	ut_to_mappable(ut_test_cap(t, MO)->object)->family->unscrubbed++;
	KUNIT_EXPECT_EQ(test, ut_test_read(t, ut_test_export(t, MO, UT_NO_CAP), 0), 0);
}

/* The revoke would never return if it wanted the stranger's lock. */
static void loan_revoke_keeps_off_the_lock_of_a_family_that_never_borrowed(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_mappable *stranger;
	struct ut_test_thread *revoker;
	struct ut_cap *borrower;
	bool finished;

	/* Fallback pages lie all over the PMM's zone, so their revoke searches all of it. */
	ut_test_make(t, UT, MO, UT_TYPE_MO, 1);
	ut_test_make(t, UT, A, UT_TYPE_UNTYPED, 4);
	ut_test_fill(t, MO, UT_NO_CAP, 0, 1);
	ut_test_make(t, A, CLONE, UT_TYPE_MO, 1);
	stranger = ut_to_mappable(ut_test_cap(t, MO)->object);
	borrower = ut_test_cap(t, CLONE);
	revoker = ut_test_thread(t, ut_op_revoke, B);

	ut_test_dup(t, A, B);
	t->cspace = ut_test_grant(t, B, UT_MIN_BUDGET, UT_GRANT_FALLBACK);
	KUNIT_ASSERT_NOT_NULL(test, t->cspace);
	ut_test_import(t, borrower, CLONE);
	ut_test_fill(t, CLONE, UT_NO_CAP, 0, 1);
	t->cspace = revoker->cspace;

	ut_mappable_lock(stranger);
	ut_test_start(revoker);
	finished = UT_EVENTUALLY(t, revoker->done);
	ut_mappable_unlock(stranger);
	ut_test_join(revoker);
	KUNIT_EXPECT_TRUE(test, finished);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, CLONE, 0), PMM_NO_FRAME);
}

static void loan_revoke_picks_its_pages_out_from_among_anothers(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 page;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 16);
	ut_test_dup(t, UT, A);
	ut_test_dup(t, UT, B);
	for (page = 0; page < 16; page += 2)
		ut_test_fill(t, MO, page % 4 ? B : A, page, 2);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = UT);
	ut_test_drop(t, MO, 5, 1);

	UT_MUST(t, revoke, .cap = A);
	for (page = 0; page < 16; page++) {
		KUNIT_EXPECT_EQ(test, ut_test_frame(t, MO, page) == PMM_NO_FRAME, page % 4 < 2);
		KUNIT_EXPECT_EQ(test, ut_test_frame(t, CLONE, page) == PMM_NO_FRAME, page % 4 < 2);
	}
}

/* Each loan's pages enclose those of all older ones, so searching each range is quadratic. */
static void loan_revoke_of_nested_loans_searches_in_linear_time(struct kunit *test)
{
	const u32 loans = 100, first = 200;
	struct ut_test *t = test->priv;
	u32 i;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 2 * loans);
	ut_test_make(t, UT, A, UT_TYPE_UNTYPED, 2 * loans);
	for (i = 0; i < loans; i++)
		ut_test_dup(t, A, first + i);
	for (i = 0; i < 2 * loans; i++)
		ut_test_fill(t, MO, first + (i < loans ? loans - 1 - i : i - loans), i, 1);

	UT_MUST(t, revoke, .cap = A);
	KUNIT_EXPECT_LE(test, t->call.searched, 2 * loans);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, MO)->committed, 0);
}

static void loan_deletes_itself_with_its_last_page_and_its_last_client(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *file;
	u32 slots;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 1);
	slots = t->core.nr_slots;
	ut_test_dup(t, UT, A);
	file = ut_test_export(t, MO, A);
	UT_MUST(t, delete, .cap = A);

	/* The descriptor still commits through it. */
	ut_test_write(t, file, 0, 1);
	ut_test_close(t, file);
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots + 1);
	ut_test_drop(t, MO, 0, 1);
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots);
}

static void loan_of_a_donated_frame_goes_from_cow_pool_to_object_to_free_list(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *view;
	struct pmm *pmm = &t->core.pmm;

	ut_test_make(t, UT, A, UT_TYPE_UNTYPED, 2);
	ut_test_make(t, A, FRAME, UT_TYPE_FRAME, 2);
	ut_test_make(t, UT, MO, UT_TYPE_MO, 4);
	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	ut_test_fill(t, MO, UT, 3, 1);
	ut_test_show(t, VSPACE, MO, 0, 0, 4);
	view = ut_test_export(t, VSPACE, UT_NO_CAP);
	ut_test_write(t, view, 3, 42);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = UT);

	UT_MUST(t, cow_pool, .vspace = VSPACE, .frames = FRAME, .count = 1,
		.notification = UT_NO_CAP);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, FRAME)->type, UT_TYPE_EMPTY);
	KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_COW_POOL), 2);

	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 3, true, NULL), 0);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, CLONE, 3), 0);
	KUNIT_EXPECT_EQ(test, ut_test_read(t, ut_test_export(t, CLONE, UT_NO_CAP), 3), 42);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, 0)->tag, PMM_MO_DATA);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, 0)->page_idx, 3);

	/* What was not used goes back when the VSpace dies, and the rest with its page. */
	ut_test_close(t, view);
	UT_MUST(t, delete, .cap = VSPACE);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, A)->free_list, 1);
	ut_test_drop(t, CLONE, 3, 1);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, A)->free_list, 2);
	UT_MUST(t, reset, .cap = A);
}

static struct kunit_case loan_cases[] = {
	KUNIT_CASE(loan_tags_each_page_with_its_object_and_index),
	KUNIT_CASE(loan_clears_a_long_commit_to_its_end),
	KUNIT_CASE(loan_page_that_is_still_stale_is_cleared_by_the_first_fault),
	KUNIT_CASE(loan_revoke_keeps_off_the_lock_of_a_family_that_never_borrowed),
	KUNIT_CASE(loan_revoke_picks_its_pages_out_from_among_anothers),
	KUNIT_CASE(loan_revoke_of_nested_loans_searches_in_linear_time),
	KUNIT_CASE(loan_deletes_itself_with_its_last_page_and_its_last_client),
	KUNIT_CASE(loan_of_a_donated_frame_goes_from_cow_pool_to_object_to_free_list),
	{}
};

UT_TEST_SUITE(loan, loan_cases);
