// SPDX-License-Identifier: GPL-2.0-only
#include "kunit/pmm_fixture.h"

static u32 get_run(struct pmm *pmm, u32 count, u32 align, u32 end)
{
	return pmm_alloc_contiguous(pmm, PMM_ZONE_UNTYPED, count, align, end, PMM_TEST_UNTYPED);
}

static void put_run(struct kunit *test, struct pmm *pmm, u32 frame, u32 count)
{
	KUNIT_ASSERT_EQ(test, pmm_free(pmm, frame, count, PMM_TEST_UNTYPED), 0);
}

static u32 exhaust(struct pmm *pmm)
{
	u32 count = 0;

	while (pmm_alloc(pmm, PMM_TEST_KERNEL) != PMM_NO_FRAME)
		count++;
	return count;
}

static void pmm_alloc_takes_the_frame_at_the_hint(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	struct pmm_zone *zone = &pmm->zones[PMM_ZONE_KERNEL];
	u32 hint = zone->hint, free = zone->free;
	struct pmm_meta meta;

	KUNIT_ASSERT_EQ(test, pmm_alloc(pmm, PMM_TEST_RADIX), hint);
	KUNIT_EXPECT_FALSE(test, test_bit(hint, pmm->bitmap));
	KUNIT_EXPECT_EQ(test, zone->hint, hint + 1);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_KERNEL), free - 1);

	KUNIT_ASSERT_EQ(test, pmm_lookup(pmm, hint, &meta), 0);
	KUNIT_EXPECT_TRUE(test, pmm_is_owner(&meta, PMM_TEST_RADIX));
	KUNIT_EXPECT_EQ(test, meta.flags, PMM_STALE);
	KUNIT_EXPECT_EQ(test, meta.map_count, 0);
	KUNIT_EXPECT_EQ(test, meta.page_idx, 0);
	KUNIT_EXPECT_EQ(test, meta.shares, 1);
	pmm_test_audit(test, pmm);
}

static void pmm_alloc_leaves_a_clean_frame_clean(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 frame = pmm->zones[PMM_ZONE_KERNEL].hint;

	pmm_scrub(pmm, frame, 1);
	KUNIT_ASSERT_EQ(test, pmm_alloc(pmm, PMM_TEST_DATA), frame);
	KUNIT_EXPECT_EQ(test, pmm_meta(pmm, frame)->flags, 0);
}

static void pmm_alloc_fails_when_its_zone_is_empty(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 free = pmm_free_count(pmm, PMM_ZONE_KERNEL);

	KUNIT_EXPECT_EQ(test, exhaust(pmm), free);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_UNTYPED), 896);
	KUNIT_EXPECT_EQ(test, pmm->nr_reserve, 32);
	KUNIT_EXPECT_EQ(test, pmm->refusals, 0);
	pmm_test_audit(test, pmm);
}

static void pmm_alloc_hint_follows_the_lowest_free(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 4096, false);
	struct pmm_zone *zone = &pmm->zones[PMM_ZONE_KERNEL];
	u32 low = zone->hint;

	exhaust(pmm);
	KUNIT_EXPECT_EQ(test, pmm_free(pmm, low, 1, PMM_TEST_KERNEL), 0);
	KUNIT_EXPECT_EQ(test, zone->hint, low);
	KUNIT_EXPECT_EQ(test, pmm_free(pmm, 4095, 1, PMM_TEST_KERNEL), 0);
	KUNIT_EXPECT_EQ(test, zone->hint, low);
	KUNIT_EXPECT_EQ(test, pmm_alloc(pmm, PMM_TEST_KERNEL), low);
	KUNIT_EXPECT_EQ(test, pmm_alloc(pmm, PMM_TEST_KERNEL), 4095);
	KUNIT_EXPECT_EQ(test, pmm_alloc(pmm, PMM_TEST_KERNEL), PMM_NO_FRAME);
	pmm_test_audit(test, pmm);
}

/* A stray bit is seen only by a search that reads its word. */
static void pmm_alloc_does_not_read_full_words(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 4096, false);
	u32 low = pmm->zones[PMM_ZONE_KERNEL].hint;

	exhaust(pmm);
	KUNIT_ASSERT_EQ(test, pmm_free(pmm, low, 1, PMM_TEST_KERNEL), 0);
	KUNIT_ASSERT_EQ(test, pmm_free(pmm, 4095, 1, PMM_TEST_KERNEL), 0);
	__set_bit(3900, pmm->bitmap);
	KUNIT_EXPECT_EQ(test, pmm_alloc(pmm, PMM_TEST_KERNEL), low);
	KUNIT_EXPECT_EQ(test, pmm_alloc(pmm, PMM_TEST_KERNEL), 4095);
}

static void pmm_alloc_refuses_invalid_owners(struct kunit *test)
{
	const struct pmm_owner bad[] = {
		PMM_NOBODY, PMM_RESERVE, PMM_TABLES, PMM_OWNER(PMM_NR_TAGS, 0, 0),
		PMM_OWNER(PMM_MO_DATA, 1, 0), PMM_OWNER(PMM_MO_META, U8_MAX, 0),
	};
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	int i;

	for (i = 0; i < ARRAY_SIZE(bad); i++) {
		PMM_EXPECT_REFUSAL(test, pmm, pmm_alloc(pmm, bad[i]) == PMM_NO_FRAME);
		PMM_EXPECT_REFUSAL(test, pmm,
				   pmm_alloc_contiguous(pmm, PMM_ZONE_KERNEL, 2, 1, PMM_NO_FRAME,
							bad[i]) == PMM_NO_FRAME);
		PMM_EXPECT_REFUSAL(test, pmm,
				   pmm_reserve_take(pmm, bad[i], PMM_PATH_FAULT) == PMM_NO_FRAME);
	}
}

static void pmm_alloc_run_takes_the_first_hole_that_fits(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);

	KUNIT_ASSERT_EQ(test, get_run(pmm, 300, 1, PMM_NO_FRAME), 0);
	put_run(test, pmm, 10, 69);
	put_run(test, pmm, 100, 70);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 71, 1, PMM_NO_FRAME), 300);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 70, 1, PMM_NO_FRAME), 100);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 69, 1, PMM_NO_FRAME), 10);
	pmm_test_audit(test, pmm);
}

static void pmm_alloc_run_aligns_the_physical_address(struct kunit *test)
{
	struct pmm *pmm = pmm_test_early(test, 1024, PMM_TEST_PHYS + 5 * PAGE_SIZE, false);

	KUNIT_ASSERT_EQ(test, pmm_init_meta(pmm), 0);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 3, 16, PMM_NO_FRAME), 11);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 390, 512, PMM_NO_FRAME), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 389, 512, PMM_NO_FRAME), 507);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 1, 1U << 31, PMM_NO_FRAME), PMM_NO_FRAME);
	/* The frames that were skipped are still there to be had. */
	KUNIT_EXPECT_EQ(test, get_run(pmm, 11, 1, PMM_NO_FRAME), 0);
	pmm_test_audit(test, pmm);
}

static void pmm_alloc_run_stays_below_its_limit(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);

	KUNIT_EXPECT_EQ(test, get_run(pmm, 1, 1, 0), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 100, 1, 99), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 100, 1, 100), 0);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 1, 1, 50), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, pmm_runs_longest(pmm, &pmm->runs, 50), 0);
	KUNIT_EXPECT_EQ(test, pmm_runs_longest(pmm, &pmm->runs, 130), 30);
	KUNIT_EXPECT_EQ(test, pmm_runs_longest(pmm, &pmm->runs, 5000), 796);
}

static void pmm_alloc_run_fails_for_impossible_requests(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 state = pmm_test_state(pmm);

	KUNIT_EXPECT_EQ(test, get_run(pmm, 0, 1, PMM_NO_FRAME), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 897, 1, PMM_NO_FRAME), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, get_run(pmm, U32_MAX, 1, PMM_NO_FRAME), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 1, 0, PMM_NO_FRAME), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 1, 3, PMM_NO_FRAME), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, pmm_test_state(pmm), state);
}

static void pmm_alloc_run_fails_when_fragmented(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 frame;

	KUNIT_ASSERT_EQ(test, get_run(pmm, 896, 1, PMM_NO_FRAME), 0);
	for (frame = 0; frame < 896; frame += 2)
		put_run(test, pmm, frame, 1);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_UNTYPED), 448);
	KUNIT_EXPECT_EQ(test, pmm_runs_longest(pmm, &pmm->runs, PMM_NO_FRAME), 1);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 2, 1, PMM_NO_FRAME), PMM_NO_FRAME);

	put_run(test, pmm, 639, 1);
	KUNIT_EXPECT_EQ(test, pmm_runs_longest(pmm, &pmm->runs, PMM_NO_FRAME), 3);
	KUNIT_EXPECT_EQ(test, get_run(pmm, 3, 1, PMM_NO_FRAME), 638);
	pmm_test_audit(test, pmm);
}

static void pmm_alloc_run_spans_chunks(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 4 * PMM_CHUNK, false);
	u32 count = 3 * PMM_CHUNK + 1, i;

	KUNIT_ASSERT_EQ(test, pmm_test_run(test, pmm, count, PMM_TEST_DATA), 0);
	for (i = 0; i < count; i++) {
		KUNIT_ASSERT_TRUE(test, pmm_is_owner(pmm_meta(pmm, i), PMM_TEST_DATA));
		KUNIT_ASSERT_EQ(test, pmm_meta(pmm, i)->page_idx, i);
	}
	KUNIT_EXPECT_EQ(test, pmm_tag_count(pmm, PMM_MO_DATA), count);
	pmm_test_audit(test, pmm);
}

static void pmm_alloc_run_that_loses_a_race_is_undone(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 9 * PMM_CHUNK, false);
	u32 first = pmm->zones[PMM_ZONE_KERNEL].hint, state;

	KUNIT_ASSERT_TRUE(test, pmm_take_run(pmm, first + PMM_CHUNK + 5, 1, PMM_TEST_DATA));
	state = pmm_test_state(pmm);
	KUNIT_EXPECT_FALSE(test, pmm_take_run(pmm, first, PMM_CHUNK + 6, PMM_TEST_UNTYPED));
	KUNIT_EXPECT_EQ(test, pmm_test_state(pmm), state);
}

static void pmm_alloc_reserve_is_for_faults_only(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);

	PMM_EXPECT_REFUSAL(test, pmm,
			   pmm_reserve_take(pmm, PMM_TEST_RADIX, PMM_PATH_CALL) == PMM_NO_FRAME);
}

static void pmm_alloc_reserve_outlasts_the_zone(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 frame, i;

	exhaust(pmm);
	for (i = 0; i < 32; i++) {
		frame = pmm_reserve_take(pmm, PMM_TEST_RADIX, PMM_PATH_FAULT);
		KUNIT_ASSERT_NE(test, frame, PMM_NO_FRAME);
		KUNIT_EXPECT_TRUE(test, pmm_is_owner(pmm_meta(pmm, frame), PMM_TEST_RADIX));
	}
	KUNIT_EXPECT_EQ(test, pmm_tag_count(pmm, PMM_MO_META), 32);
	KUNIT_EXPECT_EQ(test, pmm_reserve_take(pmm, PMM_TEST_RADIX, PMM_PATH_FAULT), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, pmm_reserve_refill(pmm, 32), 0);
	pmm_test_audit(test, pmm);

	KUNIT_EXPECT_EQ(test, pmm_free(pmm, frame, 1, PMM_TEST_RADIX), 0);
	KUNIT_EXPECT_EQ(test, pmm_reserve_refill(pmm, 32), 1);
	KUNIT_EXPECT_EQ(test, pmm_reserve_take(pmm, PMM_TEST_RADIX, PMM_PATH_FAULT), frame);
	KUNIT_EXPECT_EQ(test, pmm->refusals, 0);
}

static void pmm_alloc_reserve_refills_within_limits(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 free = pmm_free_count(pmm, PMM_ZONE_KERNEL), i;

	KUNIT_EXPECT_EQ(test, pmm_reserve_refill(pmm, U32_MAX), 0);
	for (i = 0; i < 5; i++)
		pmm_reserve_take(pmm, PMM_TEST_RADIX, PMM_PATH_FAULT);
	KUNIT_EXPECT_EQ(test, pmm_reserve_refill(pmm, 0), 0);
	KUNIT_EXPECT_EQ(test, pmm_reserve_refill(pmm, 2), 2);
	KUNIT_EXPECT_EQ(test, pmm_reserve_refill(pmm, U32_MAX), 3);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_KERNEL), free - 5);
	pmm_test_audit(test, pmm);
}

static struct kunit_case pmm_alloc_cases[] = {
	KUNIT_CASE(pmm_alloc_takes_the_frame_at_the_hint),
	KUNIT_CASE(pmm_alloc_leaves_a_clean_frame_clean),
	KUNIT_CASE(pmm_alloc_fails_when_its_zone_is_empty),
	KUNIT_CASE(pmm_alloc_hint_follows_the_lowest_free),
	KUNIT_CASE(pmm_alloc_does_not_read_full_words),
	KUNIT_CASE(pmm_alloc_refuses_invalid_owners),
	KUNIT_CASE(pmm_alloc_run_takes_the_first_hole_that_fits),
	KUNIT_CASE(pmm_alloc_run_aligns_the_physical_address),
	KUNIT_CASE(pmm_alloc_run_stays_below_its_limit),
	KUNIT_CASE(pmm_alloc_run_fails_for_impossible_requests),
	KUNIT_CASE(pmm_alloc_run_fails_when_fragmented),
	KUNIT_CASE(pmm_alloc_run_spans_chunks),
	KUNIT_CASE(pmm_alloc_run_that_loses_a_race_is_undone),
	KUNIT_CASE(pmm_alloc_reserve_is_for_faults_only),
	KUNIT_CASE(pmm_alloc_reserve_outlasts_the_zone),
	KUNIT_CASE(pmm_alloc_reserve_refills_within_limits),
	{}
};

static struct kunit_suite pmm_alloc_suite = {
	.name = "pmm_alloc",
	.test_cases = pmm_alloc_cases,
};

kunit_test_suite(pmm_alloc_suite);
