// SPDX-License-Identifier: GPL-2.0-only
#include "kunit/pmm_fixture.h"

static void pmm_init_refuses_bad_regions(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, PMM_MIN_FRAMES, false);
	u32 too_many = (PMM_MAX_SIZE >> PAGE_SHIFT) + 1, state = pmm_test_state(pmm);
	phys_addr_t phys = pmm_phys(pmm, 0);
	void *virt = pmm_virt(pmm, 0);

	KUNIT_EXPECT_EQ(test, pmm_test_init(pmm, NULL, phys, PMM_MIN_FRAMES, false), -EINVAL);
	KUNIT_EXPECT_EQ(test, pmm_test_init(pmm, virt + 8, phys, PMM_MIN_FRAMES, false), -EINVAL);
	KUNIT_EXPECT_EQ(test, pmm_test_init(pmm, virt, phys + 8, PMM_MIN_FRAMES, false), -EINVAL);
	KUNIT_EXPECT_EQ(test, pmm_test_init(pmm, virt, phys, PMM_MIN_FRAMES - 1, false), -EINVAL);
	KUNIT_EXPECT_EQ(test, pmm_test_init(pmm, virt, phys, too_many, false), -EINVAL);
	KUNIT_EXPECT_EQ(test, pmm_init_meta(pmm), -EALREADY);
	KUNIT_EXPECT_EQ(test, pmm_test_state(pmm), state);
}

static void pmm_init_phase_1_has_only_the_bitmap(struct kunit *test)
{
	struct pmm *pmm = pmm_test_early(test, 1024, PMM_TEST_PHYS, false);
	struct pmm_meta meta;
	char why[64];

	KUNIT_EXPECT_NULL(test, pmm->meta);
	KUNIT_EXPECT_PTR_EQ(test, (void *)pmm->bitmap, pmm_virt(pmm, 896));
	KUNIT_EXPECT_EQ(test, bitmap_weight(pmm->bitmap, 1024), 1023);
	KUNIT_EXPECT_FALSE(test, test_bit(896, pmm->bitmap));
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_UNTYPED), 896);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_KERNEL), 127);

	KUNIT_EXPECT_EQ(test, pmm_alloc(pmm, PMM_TEST_KERNEL), 897);
	KUNIT_EXPECT_EQ(test, pmm_lookup(pmm, 897, &meta), -ERANGE);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, 897, 1, PMM_TEST_KERNEL) == -ERANGE);
	KUNIT_EXPECT_EQ(test, pmm_reserve_refill(pmm, 1), 0);
	KUNIT_EXPECT_EQ(test, pmm_reserve_take(pmm, PMM_TEST_RADIX, PMM_PATH_FAULT), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, pmm_audit(pmm, why, sizeof(why), NULL, NULL), -EUCLEAN);
}

static void pmm_init_phase_2_adds_tables_and_reserve(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);
	u32 tables = 1 + DIV_ROUND_UP(1024 * 16, PAGE_SIZE), frame;

	KUNIT_EXPECT_PTR_EQ(test, (void *)pmm->meta, pmm_virt(pmm, 897));
	KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_TABLES),
			tables);
	KUNIT_EXPECT_EQ(test, pmm_tag_count(pmm, PMM_EMERGENCY_RESERVE), 32);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_UNTYPED), 896);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_KERNEL), 128 - tables - 32);
	for (frame = 0; frame < 1024; frame++)
		KUNIT_ASSERT_EQ(test, pmm_meta(pmm, frame)->flags, PMM_STALE);
	pmm_test_audit(test, pmm);
}

static void pmm_init_adopts_frames_from_the_gap(struct kunit *test)
{
	struct pmm *pmm = pmm_test_early(test, 1024, PMM_TEST_PHYS, true);
	u32 one = pmm_alloc(pmm, PMM_TEST_RADIX);
	u32 run = pmm_alloc_contiguous(pmm, PMM_ZONE_KERNEL, 5, 1, PMM_NO_FRAME, PMM_TEST_DATA);

	KUNIT_ASSERT_NE(test, one, PMM_NO_FRAME);
	memset(pmm_virt(pmm, one), 0x33, PAGE_SIZE);
	KUNIT_ASSERT_EQ(test, pmm_init_meta(pmm), 0);
	pmm_test_audit(test, pmm);

	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, one, 1, 0x33));
	KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL), 6);
	KUNIT_EXPECT_EQ(test, pmm_free(pmm, one, 1, PMM_EARLY), 0);
	KUNIT_EXPECT_EQ(test, pmm_free(pmm, run, 5, PMM_EARLY), 0);
	pmm_test_audit(test, pmm);
}

static void pmm_init_fails_if_the_gap_took_the_zone(struct kunit *test)
{
	struct pmm *pmm = pmm_test_early(test, 1024, PMM_TEST_PHYS, false);

	while (pmm_alloc(pmm, PMM_TEST_KERNEL) != PMM_NO_FRAME)
		;
	KUNIT_EXPECT_EQ(test, pmm_init_meta(pmm), -ENOMEM);
	KUNIT_EXPECT_NULL(test, pmm->meta);
}

static void pmm_init_handles_sizes_that_end_mid_word(struct kunit *test)
{
	static const u32 sizes[] = { 1025, 1087, 1091 };
	int i;

	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		struct pmm *pmm = pmm_test_create(test, sizes[i], false);
		u32 frame, last = 0;

		KUNIT_EXPECT_EQ(test, pmm_runs_longest(pmm, &pmm->runs, PMM_NO_FRAME),
				sizes[i] - sizes[i] / 8);
		while ((frame = pmm_alloc(pmm, PMM_TEST_KERNEL)) != PMM_NO_FRAME)
			last = frame;
		KUNIT_EXPECT_EQ(test, last, sizes[i] - 1);
		pmm_test_audit(test, pmm);
	}
}

static void pmm_init_addresses_convert_both_ways(struct kunit *test)
{
	struct pmm *pmm = pmm_test_create(test, 1024, false);

	KUNIT_EXPECT_EQ(test, pmm_phys(pmm, 3), PMM_TEST_PHYS + 3 * PAGE_SIZE);
	KUNIT_EXPECT_PTR_EQ(test, pmm_virt(pmm, 3), pmm_virt(pmm, 0) + 3 * PAGE_SIZE);
	KUNIT_EXPECT_EQ(test, pmm_phys_to_frame(pmm, pmm_phys(pmm, 1023) + 9), 1023);
	KUNIT_EXPECT_EQ(test, pmm_virt_to_frame(pmm, pmm_virt(pmm, 1023) + 9), 1023);
}

static struct kunit_case pmm_init_cases[] = {
	KUNIT_CASE(pmm_init_refuses_bad_regions),
	KUNIT_CASE(pmm_init_phase_1_has_only_the_bitmap),
	KUNIT_CASE(pmm_init_phase_2_adds_tables_and_reserve),
	KUNIT_CASE(pmm_init_adopts_frames_from_the_gap),
	KUNIT_CASE(pmm_init_fails_if_the_gap_took_the_zone),
	KUNIT_CASE(pmm_init_handles_sizes_that_end_mid_word),
	KUNIT_CASE(pmm_init_addresses_convert_both_ways),
	{}
};

static struct kunit_suite pmm_init_suite = {
	.name = "pmm_init",
	.test_cases = pmm_init_cases,
};

kunit_test_suite(pmm_init_suite);
