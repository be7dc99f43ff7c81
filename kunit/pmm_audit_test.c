// SPDX-License-Identifier: GPL-2.0-only
#include "kunit/pmm_fixture.h"

/* The last word of the bitmap is partly used. */
#define FRAMES	1030
#define USED	2
#define FREE	200

static int pmm_audit_setup(struct kunit *test)
{
	test->priv = pmm_test_create(test, FRAMES, false);
	return pmm_test_run(test, test->priv, 100, PMM_TEST_DATA) ? -EINVAL : 0;
}

static void expect_fault(struct kunit *test, const char *words)
{
	char why[128] = "";

	KUNIT_EXPECT_EQ_MSG(test, pmm_audit(test->priv, why, sizeof(why), NULL, NULL), -EUCLEAN,
			    "%s", words);
	KUNIT_EXPECT_TRUE_MSG(test, strstr(why, words), "'%s' lacks '%s'", why, words);
}

/* With @field set to @value the audit fails, saying @words. Put right, it passes. */
#define EXPECT_CAUGHT(test, field, value, words) do {	\
	struct kunit *__test = (test);			\
	typeof(field) *__field = &(field);		\
	typeof(field) __saved = *__field;		\
							\
	*__field = (value);				\
	expect_fault(__test, words);			\
	*__field = __saved;				\
	pmm_test_audit(__test, __test->priv);		\
} while (0)

static void pmm_audit_checks_the_bitmap(struct kunit *test)
{
	struct pmm *pmm = test->priv;

	EXPECT_CAUGHT(test, pmm->bitmap[0], BIT(USED), "frame 2 is mo_data, but free in");
	EXPECT_CAUGHT(test, pmm->bitmap[BIT_WORD(FREE)], ~BIT_MASK(FREE),
		      "frame 200 is free, but used in");
	EXPECT_CAUGHT(test, pmm->bitmap[BIT_WORD(FRAMES)], ~0UL, "past the end");
	EXPECT_CAUGHT(test, pmm->summary[0], ~0UL, "summary is wrong about bitmap word 0");
	EXPECT_CAUGHT(test, pmm->summary[0], 0, "summary is wrong");
}

static void pmm_audit_checks_frames(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	struct pmm_meta *used = pmm_meta(pmm, USED), *free = pmm_meta(pmm, FREE);

	EXPECT_CAUGHT(test, used->tag, PMM_NR_TAGS, "frame 2 has invalid tag 7");
	EXPECT_CAUGHT(test, used->subkind, 1, "sub-kind 1");
	EXPECT_CAUGHT(test, used->tag, PMM_FREE, "used in the bitmap");
	EXPECT_CAUGHT(test, used->flags, 0x80, "flags 0x80");
	EXPECT_CAUGHT(test, free->tag, PMM_MO_DATA, "free in the bitmap");
	EXPECT_CAUGHT(test, free->flags, PMM_PINNED, "flags 0x4");
	EXPECT_CAUGHT(test, free->map_count, 1, "mapping count of 1");
	EXPECT_CAUGHT(test, free->owner, 1, "traces of an owner");
	EXPECT_CAUGHT(test, pmm_meta(pmm, FRAMES - 1)->page_idx, 1, "traces of an owner");
	EXPECT_CAUGHT(test, pmm_meta(pmm, FRAMES - 1)->shares, 1, "traces of an owner");
}

static void pmm_audit_checks_the_index(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	struct pmm_runs *runs = &pmm->runs;
	u32 root;

	/* The root is the run of five at 40. The run at 10 is below it, and then the one at 20. */
	pmm_free(pmm, 10, 3, PMM_TEST_DATA);
	pmm_free(pmm, 20, 1, PMM_TEST_DATA);
	pmm_free(pmm, 40, 5, PMM_TEST_DATA);
	pmm_alloc_contiguous(pmm, PMM_ZONE_UNTYPED, runs->frames - 100, 1, PMM_NO_FRAME,
			     PMM_TEST_DATA);
	root = runs->roots[PMM_RUNS_SMALL];
	KUNIT_ASSERT_EQ(test, root, 40);

	EXPECT_CAUGHT(test, runs->free, 8, "counts 8 free frames");
	EXPECT_CAUGHT(test, runs->frames, 30, "does not cover");
	EXPECT_CAUGHT(test, runs->roots[PMM_RUNS_SMALL], PMM_NO_FRAME, "free run at 10");
	EXPECT_CAUGHT(test, runs->roots[PMM_RUNS_SMALL], 10, "free run at 40");
	EXPECT_CAUGHT(test, runs->roots[PMM_RUNS_SMALL], SZ_1G, "free run at 10");
	EXPECT_CAUGHT(test, runs->roots[PMM_RUNS_HUGE], USED, "no free run");
	EXPECT_CAUGHT(test, runs->roots[PMM_RUNS_HUGE], 11, "no free run");
	EXPECT_CAUGHT(test, runs->roots[PMM_RUNS_HUGE], root, "no free run");
	EXPECT_CAUGHT(test, pmm_meta(pmm, 11)->page_idx, 4, "free run at 10");
	EXPECT_CAUGHT(test, pmm_meta(pmm, 12)->page_idx, 2, "free run at 10");
	EXPECT_CAUGHT(test, pmm_meta(pmm, root)->page_idx, PMM_NO_FRAME, "free run at 10");
	EXPECT_CAUGHT(test, pmm_meta(pmm, root)->page_idx, root, "free run at 10");
	EXPECT_CAUGHT(test, pmm_meta(pmm, root)->shares, 20, "free run at 40");
	EXPECT_CAUGHT(test, pmm_meta(pmm, 20)->page_idx, 10, "free run at 20");
	EXPECT_CAUGHT(test, pmm_meta(pmm, 20)->shares, USED, "free run at 20");
}

static void pmm_audit_checks_the_tables(struct kunit *test)
{
	const struct pmm_meta table = { .tag = PMM_KERNEL_PRIVATE, .subkind = PMM_KERNEL_TABLES };
	struct pmm *pmm = test->priv;

	EXPECT_CAUGHT(test, pmm_meta(pmm, pmm_virt_to_frame(pmm, pmm->meta))->subkind,
		      PMM_KERNEL_GENERAL, "holds a table");
	EXPECT_CAUGHT(test, pmm->meta[USED], table, "holds no table");
}

static void pmm_audit_checks_zones(struct kunit *test)
{
	struct pmm *pmm = test->priv;
	int id;

	for (id = 0; id < PMM_NR_ZONES; id++) {
		struct pmm_zone *zone = &pmm->zones[id];

		EXPECT_CAUGHT(test, zone->free, zone->free + 1, "free frames, but counts");
		EXPECT_CAUGHT(test, zone->hint, zone->end, "is free, but below");
		EXPECT_CAUGHT(test, zone->hint, zone->end + 1, "is outside it");
		EXPECT_CAUGHT(test, zone->end, zone->end - 1, "wrong bounds");
	}
}

static void pmm_audit_checks_counts(struct kunit *test)
{
	struct pmm *pmm = test->priv;

	EXPECT_CAUGHT(test, pmm->counts[PMM_MO_DATA][0], 99, "100 frames are mo_data");
	EXPECT_CAUGHT(test, pmm->counts[PMM_MO_DATA][1], 1, "0 frames are invalid");
	EXPECT_CAUGHT(test, pmm->counts[PMM_FREE][0], 0, "frames are free");
	EXPECT_CAUGHT(test, pmm_meta(pmm, USED)->tag, PMM_PAGE_CACHE, "99 frames are mo_data");
}

static void pmm_audit_checks_the_reserve(struct kunit *test)
{
	struct pmm *pmm = test->priv;

	EXPECT_CAUGHT(test, pmm->nr_reserve, 31, "lists 31 frames");
	EXPECT_CAUGHT(test, pmm->nr_reserve, 33, "lists 33 frames");
	EXPECT_CAUGHT(test, pmm->reserve[4], USED, "does not own");
	EXPECT_CAUGHT(test, pmm->reserve[4], PMM_NO_FRAME, "does not own");
	EXPECT_CAUGHT(test, pmm->reserve[4], pmm->reserve[0], "twice");
	EXPECT_CAUGHT(test, pmm_meta(pmm, pmm->reserve[0])->map_count, 1, "mapping count");
}

static struct kunit_case pmm_audit_cases[] = {
	KUNIT_CASE(pmm_audit_checks_the_bitmap),
	KUNIT_CASE(pmm_audit_checks_frames),
	KUNIT_CASE(pmm_audit_checks_the_index),
	KUNIT_CASE(pmm_audit_checks_the_tables),
	KUNIT_CASE(pmm_audit_checks_zones),
	KUNIT_CASE(pmm_audit_checks_counts),
	KUNIT_CASE(pmm_audit_checks_the_reserve),
	{}
};

static struct kunit_suite pmm_audit_suite = {
	.name = "pmm_audit",
	.init = pmm_audit_setup,
	.test_cases = pmm_audit_cases,
};

kunit_test_suite(pmm_audit_suite);
