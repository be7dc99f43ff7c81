// SPDX-License-Identifier: GPL-2.0-only
#include "kunit/pmm_fixture.h"

static void scribble(struct pmm *pmm, u32 frame, size_t offset)
{
	((u8 *)pmm_virt(pmm, frame))[offset] = 0x42;
}

static void pmm_poison_off_leaves_contents_alone(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 frame = pmm_alloc(pmm, PMM_TEST_KERNEL);

	KUNIT_ASSERT_EQ(test, pmm_free(pmm, frame, 1, PMM_TEST_KERNEL), 0);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, frame, 1, PMM_TEST_DIRT));
	KUNIT_EXPECT_EQ(test, pmm->poison_hits, 0);
}

static void pmm_poison_fills_free_frames_with_1(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, true);

	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, 0, 896, 0x01));
	KUNIT_ASSERT_EQ(test, pmm_test_run(test, pmm, 4, PMM_TEST_DATA), 0);
	pmm_scrub(pmm, 0, 4);
	KUNIT_ASSERT_EQ(test, pmm_free(pmm, 1, 2, PMM_TEST_DATA), 0);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, 0, 1, 0));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, 1, 2, 0x01));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, 3, 1, 0));
	pmm_test_audit(test, pmm);
}

static void pmm_poison_fills_new_kernel_frames_with_5(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, true);
	u32 spare = pmm_reserve_take(pmm, PMM_TEST_RADIX, PMM_PATH_FAULT);

	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, spare, 1, 0x05));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, pmm_alloc(pmm, PMM_TEST_KERNEL), 1, 0x05));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, pmm_alloc(pmm, PMM_TEST_RADIX), 1, 0x05));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, pmm_alloc(pmm, PMM_TEST_DATA), 1, 0x01));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, pmm_test_run(test, pmm, 3, PMM_TEST_KERNEL),
						3, 0x05));
	KUNIT_EXPECT_EQ(test, pmm->poison_hits, 0);
	pmm_test_audit(test, pmm);
}

static void pmm_poison_spares_a_refused_free(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, true);
	u32 run = pmm_test_run(test, pmm, 3, PMM_TEST_DATA);

	pmm_scrub(pmm, run, 3);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, run, 4, PMM_TEST_DATA) == -ENOENT);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, run, 3, 0));
}

static void pmm_poison_allocation_finds_a_write_after_free(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, true);
	u32 frame = pmm_alloc(pmm, PMM_TEST_KERNEL);

	KUNIT_ASSERT_EQ(test, pmm_free(pmm, frame, 1, PMM_TEST_KERNEL), 0);
	scribble(pmm, frame, PAGE_SIZE - 1);
	KUNIT_EXPECT_EQ(test, pmm_alloc(pmm, PMM_TEST_KERNEL), frame);
	KUNIT_EXPECT_EQ(test, pmm->poison_hits, 1);

	scribble(pmm, 0, 0);
	scribble(pmm, 9, 100);
	pmm_test_run(test, pmm, 10, PMM_TEST_UNTYPED);
	KUNIT_EXPECT_EQ(test, pmm->poison_hits, 3);

	scribble(pmm, pmm->reserve[31], 8);
	pmm_reserve_take(pmm, PMM_TEST_RADIX, PMM_PATH_FAULT);
	KUNIT_EXPECT_EQ(test, pmm->poison_hits, 4);
}

static void pmm_poison_audit_finds_each_write_once(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, true);
	char why[64];

	scribble(pmm, 12, 345);
	scribble(pmm, pmm->reserve[0], 0);
	KUNIT_ASSERT_EQ(test, pmm_audit(pmm, why, sizeof(why), NULL, NULL), -EUCLEAN);
	KUNIT_EXPECT_STREQ(test, &why[0], "frame 12 was written while it was free");
	KUNIT_EXPECT_EQ(test, pmm->poison_hits, 2);
	pmm_test_audit(test, pmm);
	KUNIT_EXPECT_EQ(test, pmm->poison_hits, 2);
}

static void pmm_poison_scrub_clears_only_stale_frames(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 i;

	KUNIT_ASSERT_EQ(test, pmm_test_run(test, pmm, 200, PMM_TEST_DATA), 0);
	pmm_meta(pmm, 100)->flags = 0;
	pmm_meta(pmm, 1)->flags |= PMM_PINNED;
	pmm_scrub(pmm, 1, 198);

	for (i = 0; i < 200; i++) {
		bool outside = i == 0 || i == 199;

		KUNIT_ASSERT_TRUE(test, pmm_test_filled(pmm, i, 1,
							outside || i == 100 ? PMM_TEST_DIRT : 0));
		KUNIT_ASSERT_EQ(test, !!(pmm_meta(pmm, i)->flags & PMM_STALE), outside);
	}
	KUNIT_EXPECT_EQ(test, pmm_meta(pmm, 1)->flags, PMM_PINNED);
}

static struct kunit_case pmm_poison_cases[] = {
	KUNIT_CASE(pmm_poison_off_leaves_contents_alone),
	KUNIT_CASE(pmm_poison_fills_free_frames_with_1),
	KUNIT_CASE(pmm_poison_fills_new_kernel_frames_with_5),
	KUNIT_CASE(pmm_poison_spares_a_refused_free),
	KUNIT_CASE(pmm_poison_allocation_finds_a_write_after_free),
	KUNIT_CASE(pmm_poison_audit_finds_each_write_once),
	KUNIT_CASE(pmm_poison_scrub_clears_only_stale_frames),
	{}
};

static struct kunit_suite pmm_poison_suite = {
	.name = "pmm_poison",
	.test_cases = pmm_poison_cases,
};

kunit_test_suite(pmm_poison_suite);
