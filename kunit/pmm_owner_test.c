// SPDX-License-Identifier: GPL-2.0-only
#include "kunit/pmm_fixture.h"

/* Each test starts with frames 0 to RUN - 1 in the hands of OLD. */
#define FRAMES	(3 * PMM_CHUNK)
#define RUN	(2 * PMM_CHUNK + 3)
#define OLD	PMM_TEST_UNTYPED
#define NEW	PMM_TEST_DATA

static int pmm_owner_setup(struct kunit *test)
{
	test->priv = pmm_test_create(test, FRAMES, false);
	return pmm_test_run(test, test->priv, RUN, OLD) ? -EINVAL : 0;
}

static void pmm_owner_free_resets_the_frame(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	u32 free = pmm_free_count(pmm, PMM_ZONE_UNTYPED);

	pmm_scrub(pmm, 9, 1);
	pmm_transfer(pmm, 9, 1, OLD, NEW, 77, PMM_DIRTY | PMM_REFERENCED | PMM_PINNED);
	KUNIT_EXPECT_EQ(test, pmm_free_page(pmm, pmm_virt(pmm, 9), NEW), 0);
	KUNIT_EXPECT_EQ(test, pmm_words(pmm, 9)->head, PMM_HEAD(.flags = PMM_STALE));
	KUNIT_EXPECT_TRUE(test, test_bit(9, pmm->bitmap));
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_UNTYPED), free + 1);
	pmm_test_audit(test, pmm);
}

static void pmm_owner_free_returns_a_long_run(struct kunit *test)
{
	struct pmm *pmm = test->priv;

	KUNIT_EXPECT_EQ(test, pmm_free(pmm, 0, RUN, OLD), 0);
	KUNIT_EXPECT_EQ(test, pmm_runs_longest(pmm, &pmm->runs, PMM_NO_FRAME), FRAMES / 8 * 7);
	pmm_test_audit(test, pmm);
}

static void pmm_owner_must_match_in_every_part(struct kunit *test)
{
	const struct pmm_owner wrong[] = {
		PMM_OWNER(PMM_PAGE_CACHE, OLD.subkind, OLD.id),
		PMM_OWNER(OLD.tag, PMM_UNTYPED_FRAME, OLD.id),
		PMM_OWNER(OLD.tag, OLD.subkind, OLD.id | BIT(31)),
	};
	struct pmm *pmm = test->priv;
	int i;

	for (i = 0; i < ARRAY_SIZE(wrong); i++) {
		PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, 0, 1, wrong[i]) == -EPERM);
		PMM_EXPECT_REFUSAL(test, pmm,
				   pmm_free_page(pmm, pmm_virt(pmm, 0), wrong[i]) == -EPERM);
		PMM_EXPECT_REFUSAL(test, pmm,
				   pmm_transfer(pmm, 0, 1, wrong[i], NEW, 0, 0) == -EPERM);
	}
}

static void pmm_owner_one_bad_frame_stops_a_run(struct kunit *test)
{
	static const u32 places[] = { 0, PMM_CHUNK - 1, PMM_CHUNK, RUN - 1 };
	struct pmm *pmm = test->priv;
	int i;

	for (i = 0; i < ARRAY_SIZE(places); i++) {
		u32 bad = places[i];

		pmm_retain_mapping(pmm, bad, 1, 1);
		PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, 0, RUN, OLD) == -EBUSY);
		pmm_release_mapping(pmm, bad, 1, 1);

		pmm_transfer(pmm, bad, 1, OLD, NEW, 0, 0);
		PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, 0, RUN, OLD) == -EPERM);
		PMM_EXPECT_REFUSAL(test, pmm, pmm_transfer(pmm, 0, RUN, OLD, NEW, 0, 0) == -EPERM);

		pmm_free(pmm, bad, 1, NEW);
		PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, 0, RUN, OLD) == -ENOENT);
		PMM_EXPECT_REFUSAL(test, pmm, pmm_transfer(pmm, 0, RUN, OLD, NEW, 0, 0) == -ENOENT);
		KUNIT_ASSERT_EQ(test, pmm_test_run(test, pmm, 1, OLD), bad);
	}
}

static void pmm_owner_double_free_is_refused(struct kunit *test)
{
	struct pmm *pmm = test->priv;

	KUNIT_EXPECT_EQ(test, pmm_free(pmm, 4, 1, OLD), 0);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, 4, 1, OLD) == -ENOENT);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, 4, 1, PMM_NOBODY) == -EINVAL);
}

static void pmm_owner_bad_addresses_are_refused(struct kunit *test)
{
	struct pmm *pmm = test->priv;

	PMM_EXPECT_REFUSAL(test, pmm, pmm_free_page(pmm, pmm_virt(pmm, 0) + 1, OLD) == -EINVAL);
	PMM_EXPECT_REFUSAL(test, pmm,
			   pmm_free_page(pmm, pmm_virt(pmm, 0) - PAGE_SIZE, OLD) == -ERANGE);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_free_page(pmm, pmm_virt(pmm, FRAMES), OLD) == -ERANGE);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_free_page(pmm, NULL, OLD) == -ERANGE);
}

static void pmm_owner_runs_outside_the_region_are_refused(struct kunit *test)
{
	static const u32 runs[][2] = {
		{ FRAMES, 1 }, { FRAMES - 1, 2 }, { PMM_NO_FRAME, 1 }, { 2, U32_MAX },
	};
	struct pmm *pmm = test->priv;
	struct pmm_meta meta;
	int i;

	for (i = 0; i < ARRAY_SIZE(runs); i++) {
		u32 at = runs[i][0], n = runs[i][1];

		PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, at, n, OLD) == -ERANGE);
		PMM_EXPECT_REFUSAL(test, pmm, pmm_transfer(pmm, at, n, OLD, NEW, 0, 0) == -ERANGE);
		PMM_EXPECT_REFUSAL(test, pmm, !pmm_release_mapping(pmm, at, n, 1));
		PMM_EXPECT_REFUSAL(test, pmm, (pmm_retain_mapping(pmm, at, n, 1), true));
		PMM_EXPECT_REFUSAL(test, pmm, (pmm_scrub(pmm, at, n), true));
	}
	KUNIT_EXPECT_EQ(test, pmm_lookup(pmm, FRAMES - 1, &meta), 0);
	KUNIT_EXPECT_EQ(test, pmm_lookup(pmm, FRAMES, &meta), -ERANGE);
}

static void pmm_owner_empty_runs_do_nothing(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	u32 state = pmm_test_state(pmm);

	KUNIT_EXPECT_EQ(test, pmm_free(pmm, 1, 0, OLD), 0);
	KUNIT_EXPECT_EQ(test, pmm_transfer(pmm, 1, 0, OLD, NEW, 0, 0), 0);
	KUNIT_EXPECT_EQ(test, pmm_test_state(pmm), state);
}

static void pmm_owner_the_pmms_own_frames_are_out_of_reach(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	const struct pmm_owner own[] = { PMM_NOBODY, PMM_TABLES, PMM_RESERVE };
	u32 frames[] = { RUN, pmm_virt_to_frame(pmm, pmm->meta), pmm->reserve[0] };
	int i;

	for (i = 0; i < ARRAY_SIZE(own); i++) {
		PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, frames[i], 1, own[i]) == -EINVAL);
		PMM_EXPECT_REFUSAL(test, pmm,
				   pmm_transfer(pmm, frames[i], 1, own[i], NEW, 0, 0) == -EINVAL);
		PMM_EXPECT_REFUSAL(test, pmm,
				   pmm_transfer(pmm, 0, 1, OLD, own[i], 0, 0) == -EINVAL);
	}
}

static void expect_run(struct kunit *test, struct pmm_owner owner, u32 page_idx, u32 stride)
{
	struct pmm *pmm = test->priv;
	u32 i;

	for (i = 0; i < RUN; i++) {
		KUNIT_ASSERT_TRUE(test, pmm_is_owner(pmm_meta(pmm, i), owner));
		KUNIT_ASSERT_EQ(test, pmm_meta(pmm, i)->page_idx, page_idx + i * stride);
		KUNIT_ASSERT_EQ(test, pmm_meta(pmm, i)->shares, 1);
	}
	KUNIT_EXPECT_EQ(test, pmm_meta(pmm, RUN)->tag, PMM_FREE);
	pmm_test_audit(test, pmm);
}

static void pmm_owner_only_data_pages_are_numbered(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	u32 highest = U32_MAX - RUN + 1;

	PMM_EXPECT_REFUSAL(test, pmm,
			   pmm_transfer(pmm, 0, RUN, OLD, NEW, highest + 1, 0) == -EOVERFLOW);
	KUNIT_EXPECT_EQ(test, pmm_transfer(pmm, 0, RUN, OLD, NEW, highest, 0), 0);
	expect_run(test, NEW, highest, 1);
	KUNIT_EXPECT_EQ(test, pmm_transfer(pmm, 0, RUN, NEW, OLD, U32_MAX, 0), 0);
	expect_run(test, OLD, U32_MAX, 0);
}

static void pmm_owner_change_keeps_mappings_and_flags(struct kunit *test)
{
	struct pmm_owner pool = PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_COW_POOL, 3);
	struct pmm *pmm = test->priv;
	struct pmm_meta *meta = pmm_meta(pmm, 1);

	pmm_scrub(pmm, 1, 1);
	pmm_retain_mapping(pmm, 1, 1, 2);
	meta->shares = 9;
	KUNIT_EXPECT_EQ(test, pmm_transfer(pmm, 1, 1, OLD, pool, 0, PMM_DIRTY), 0);
	KUNIT_EXPECT_EQ(test, meta->flags, PMM_DIRTY);
	KUNIT_EXPECT_EQ(test, meta->shares, 1);
	KUNIT_EXPECT_EQ(test, pmm_transfer(pmm, 1, 1, pool, NEW, 0, PMM_STALE), 0);
	KUNIT_EXPECT_EQ(test, meta->flags, PMM_DIRTY | PMM_STALE);
	KUNIT_EXPECT_EQ(test, meta->map_count, 2);
}

static void pmm_owner_cow_pool_frames_are_used_or_freed(struct kunit *test)
{
	struct pmm_owner pool = PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_COW_POOL, 3);
	struct pmm *pmm = test->priv;

	KUNIT_EXPECT_EQ(test, pmm_transfer(pmm, 0, 4, OLD, pool, 0, 0), 0);
	KUNIT_EXPECT_EQ(test, pmm_transfer(pmm, 0, 1, pool, NEW, 12, 0), 0);
	KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, pool.tag, pool.subkind), 3);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_free(pmm, 0, 4, pool) == -EPERM);
	KUNIT_EXPECT_EQ(test, pmm_free(pmm, 1, 3, pool), 0);
	KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, pool.tag, pool.subkind), 0);
	KUNIT_EXPECT_EQ(test, pmm_tag_count(pmm, PMM_MO_DATA), 1);
}

static void pmm_owner_every_kind_is_named_and_counted(struct kunit *test)
{
	static const u8 kinds[PMM_NR_TAGS + 1] = { 1, 4, 1, 2, 8, 1, 1, 0 };
	struct pmm *pmm = test->priv;
	u32 tag, kind, total = 0;

	for (tag = 0; tag <= PMM_NR_TAGS; tag++) {
		for (kind = 0; kind <= PMM_NR_SUBKINDS; kind++) {
			u32 before = pmm_subkind_count(pmm, tag, kind);

			KUNIT_EXPECT_EQ(test, !!pmm_owner_name(tag, kind), kind < kinds[tag]);
			if (kind >= kinds[tag] || tag == PMM_FREE || tag == PMM_EMERGENCY_RESERVE ||
			    (tag == PMM_KERNEL_PRIVATE && kind == PMM_KERNEL_TABLES))
				continue;
			KUNIT_EXPECT_NE(test, pmm_alloc(pmm, PMM_OWNER(tag, kind, 1)),
					PMM_NO_FRAME);
			KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, tag, kind), before + 1);
		}
	}
	for (tag = 0; tag <= PMM_NR_TAGS; tag++)
		total += pmm_tag_count(pmm, tag);
	KUNIT_EXPECT_EQ(test, total, FRAMES);
	KUNIT_EXPECT_STREQ(test, pmm_owner_name(PMM_MO_META, PMM_META_RMAP), "mo_rmap");
	pmm_test_audit(test, pmm);
}

static void pmm_owner_mappings_count_up_and_down(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	u32 i;

	pmm_retain_mapping(pmm, 0, RUN, 3);
	KUNIT_EXPECT_FALSE(test, pmm_release_mapping(pmm, 1, RUN - 2, 2));
	for (i = 0; i < RUN; i++)
		KUNIT_ASSERT_EQ(test, pmm_meta(pmm, i)->map_count, i && i < RUN - 1 ? 1 : 3);
	pmm_test_audit(test, pmm);
}

static void pmm_owner_mappings_saturate_until_recounted(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	u32 i;

	for (i = 0; i < 300; i++)
		pmm_retain_mapping(pmm, 0, 1, 1);
	for (i = 300; i--;) {
		KUNIT_ASSERT_EQ(test, pmm_meta(pmm, 0)->map_count, min(i + 1, 255U));
		KUNIT_ASSERT_EQ(test, pmm_release_mapping(pmm, 0, 1, 1), i + 1 >= 255);
		if (i + 1 >= 255) {
			KUNIT_ASSERT_EQ(test, pmm_meta(pmm, 0)->map_count, 255);
			pmm_set_map_count(pmm, 0, i);
		}
	}
	KUNIT_EXPECT_EQ(test, pmm_free(pmm, 0, 1, OLD), 0);

	pmm_retain_mapping(pmm, 1, 2, 7);
	pmm_retain_mapping(pmm, 1, 1, U32_MAX);
	KUNIT_EXPECT_TRUE(test, pmm_release_mapping(pmm, 1, 1, 1000));
	KUNIT_EXPECT_TRUE(test, pmm_release_mapping(pmm, 1, 2, 4));
	KUNIT_EXPECT_EQ(test, pmm_meta(pmm, 1)->map_count, 255);
	KUNIT_EXPECT_EQ(test, pmm_meta(pmm, 2)->map_count, 3);
}

static void pmm_owner_bad_mapping_counts_are_refused(struct kunit *test)
{
	struct pmm *pmm = test->priv;

	pmm_retain_mapping(pmm, 0, RUN - 1, 2);
	PMM_EXPECT_REFUSAL(test, pmm, !pmm_release_mapping(pmm, 0, RUN, 1));
	PMM_EXPECT_REFUSAL(test, pmm, !pmm_release_mapping(pmm, 0, 1, 3));
	PMM_EXPECT_REFUSAL(test, pmm, !pmm_release_mapping(pmm, 0, 1, 256));
	PMM_EXPECT_REFUSAL(test, pmm, (pmm_retain_mapping(pmm, 0, RUN + 1, 1), true));
	PMM_EXPECT_REFUSAL(test, pmm, (pmm_set_map_count(pmm, RUN, 1), true));
}

static struct kunit_case pmm_owner_cases[] = {
	KUNIT_CASE(pmm_owner_free_resets_the_frame),
	KUNIT_CASE(pmm_owner_free_returns_a_long_run),
	KUNIT_CASE(pmm_owner_must_match_in_every_part),
	KUNIT_CASE(pmm_owner_one_bad_frame_stops_a_run),
	KUNIT_CASE(pmm_owner_double_free_is_refused),
	KUNIT_CASE(pmm_owner_bad_addresses_are_refused),
	KUNIT_CASE(pmm_owner_runs_outside_the_region_are_refused),
	KUNIT_CASE(pmm_owner_empty_runs_do_nothing),
	KUNIT_CASE(pmm_owner_the_pmms_own_frames_are_out_of_reach),
	KUNIT_CASE(pmm_owner_only_data_pages_are_numbered),
	KUNIT_CASE(pmm_owner_change_keeps_mappings_and_flags),
	KUNIT_CASE(pmm_owner_cow_pool_frames_are_used_or_freed),
	KUNIT_CASE(pmm_owner_every_kind_is_named_and_counted),
	KUNIT_CASE(pmm_owner_mappings_count_up_and_down),
	KUNIT_CASE(pmm_owner_mappings_saturate_until_recounted),
	KUNIT_CASE(pmm_owner_bad_mapping_counts_are_refused),
	{}
};

static struct kunit_suite pmm_owner_suite = {
	.name = "pmm_owner",
	.init = pmm_owner_setup,
	.test_cases = pmm_owner_cases,
};

kunit_test_suite(pmm_owner_suite);
