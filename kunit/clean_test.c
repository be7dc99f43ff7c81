// SPDX-License-Identifier: GPL-2.0-only
/*
 * Memory that was cleared ahead of time must stop passing for clean once it is written.
 */
#include "kunit/fixture.h"

enum { MO = 100, OBJECT, SUB };

#define PAGES	16

static void clean(struct ut_test *t)
{
	while (pmm_dirty_count(&t->core.pmm))
		pmm_clean(&t->core.pmm);
}

/* Makes the calls on a new claim of frames that have been cleared. Returns the first. */
static u32 claim_clean(struct ut_test *t)
{
	pmm_fill(&t->core.pmm, UT_TEST_CLAIM, PAGES, PMM_TEST_DIRT);
	clean(t);
	t->cspace = ut_test_open(t);
	KUNIT_ASSERT_NOT_NULL(t->test, t->cspace);
	UT_MUST(t, pool_claim, .size = ut_bytes(PAGES));
	return ut_test_untyped(t, UT)->first;
}

static void clean_clears_free_frames_and_no_others(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = &t->core.pmm;
	u32 first;

	ut_test_make(t, UT, OBJECT, UT_TYPE_FRAME, UT_TEST_CLAIM);
	pmm_fill(pmm, UT_TEST_CLAIM - 1, 1, PMM_TEST_DIRT);
	first = claim_clean(t);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, UT_TEST_CLAIM - 1, 1, PMM_TEST_DIRT));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, first, PAGES, 0));
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, first)->flags, 0);

	ut_test_make(t, UT, OBJECT, UT_TYPE_FRAME, PAGES);
	pmm_fill(pmm, first, PAGES, PMM_TEST_DIRT);
	ut_test_close(t, t->cspace);
	KUNIT_EXPECT_EQ(test, pmm_dirty_count(pmm), PAGES);
	clean(t);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, first, PAGES, 0));
}

static void clean_clears_a_freed_buffer_inside_its_untyped(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = &t->core.pmm;
	u32 first = claim_clean(t), i;

	/* The buffers share one of the cleaner's groups of frames. */
	ut_test_make_reusable(t, UT, SUB, UT_TYPE_FRAME, 3);
	ut_test_make_reusable(t, UT, OBJECT, UT_TYPE_FRAME, PAGES - 3);
	pmm_fill(pmm, first, PAGES, PMM_TEST_DIRT);
	UT_MUST(t, delete, .cap = OBJECT);
	clean(t);

	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, first, PAGES - 3, 0));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, first + PAGES - 3, 3, PMM_TEST_DIRT));
	for (i = 0; i < PAGES - 3; i++)
		KUNIT_EXPECT_EQ(test, ut_test_meta(t, first + i)->flags, 0);
}

static void clean_spares_pages_that_were_taken_again_before_their_turn(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 first = claim_clean(t);

	ut_test_make_reusable(t, UT, OBJECT, UT_TYPE_FRAME, PAGES);
	UT_MUST(t, delete, .cap = OBJECT);

	/* The page of a kernel object stays stale while it is in use. */
	ut_test_make_reusable(t, UT, MO, UT_TYPE_MO, 1);
	clean(t);
	KUNIT_EXPECT_FALSE(test, pmm_test_filled(&t->core.pmm, first + PAGES - 1, 1, 0));
	UT_MUST(t, delete, .cap = MO);
	clean(t);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(&t->core.pmm, first, PAGES, 0));
}

static void expect_zero_when_reused(struct ut_test *t, u32 first)
{
	UT_MUST(t, revoke, .cap = UT);
	UT_MUST(t, reset, .cap = UT);
	ut_test_make(t, UT, OBJECT, UT_TYPE_FRAME, PAGES);
	KUNIT_EXPECT_TRUE(t->test, pmm_test_filled(&t->core.pmm, first, PAGES, 0));
}

static void clean_frames_that_held_objects_are_cleared_again(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 first = claim_clean(t);

	ut_test_make(t, UT, OBJECT, UT_TYPE_CNODE, 0);
	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 4);
	ut_test_make(t, SUB, MO, UT_TYPE_VSPACE, 0);
	expect_zero_when_reused(t, first);
}

static void clean_frames_that_a_failed_retype_wrote_are_cleared_again(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 first = claim_clean(t);

	t->core.max_slots = t->core.nr_slots + 2;
	UT_REFUSED(t, OUT_OF_SLOTS, retype, .untyped = UT, .dest = MO, .count = 3,
		   .shape.type = UT_TYPE_VSPACE);
	expect_zero_when_reused(t, first);
}

static void clean_frames_that_a_user_wrote_are_cleared_again(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 first = claim_clean(t);

	ut_test_make(t, UT, OBJECT, UT_TYPE_FRAME, 4);
	ut_test_make(t, UT, MO, UT_TYPE_MO, 4);
	ut_test_fill(t, MO, UT, 0, 4);
	ut_test_write(t, ut_test_export(t, OBJECT, UT_NO_CAP), 2, 1);
	ut_test_write(t, ut_test_export(t, MO, UT_NO_CAP), 2, 1);
	expect_zero_when_reused(t, first);
}

static struct kunit_case clean_cases[] = {
	KUNIT_CASE(clean_clears_free_frames_and_no_others),
	KUNIT_CASE(clean_clears_a_freed_buffer_inside_its_untyped),
	KUNIT_CASE(clean_spares_pages_that_were_taken_again_before_their_turn),
	KUNIT_CASE(clean_frames_that_held_objects_are_cleared_again),
	KUNIT_CASE(clean_frames_that_a_failed_retype_wrote_are_cleared_again),
	KUNIT_CASE(clean_frames_that_a_user_wrote_are_cleared_again),
	{}
};

UT_TEST_SUITE(clean, clean_cases);
