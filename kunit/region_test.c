// SPDX-License-Identifier: GPL-2.0-only
/*
 * Regions, the mapping counts that follow from them, and the causes of faults.
 */
#include "kunit/fixture.h"
#include "untyped/mem/radix.h"

enum { MO = 100, CLONE, VSPACE, SOURCE, COPY };

static struct ut_test_file *prepare(struct ut_test *t, u32 pages)
{
	ut_test_make(t, UT, MO, UT_TYPE_MO, pages);
	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	return ut_test_export(t, VSPACE, UT_NO_CAP);
}

static u32 map_count(struct ut_test *t, u64 cap, u32 page)
{
	ut_test_frame(t, cap, page);
	return t->cmd.query.map_count;
}

static void region_counts_once_in_each_page_that_it_shows(struct kunit *test)
{
	static const u8 counts[] = { 1, 2, 3, 2, 1, 0 };
	struct ut_test *t = test->priv;
	u32 page;

	/* Whether the page or the region came first. */
	prepare(t, 6);
	ut_test_fill(t, MO, UT, 2, 1);
	ut_test_show(t, VSPACE, MO, 0, 0, 4);
	ut_test_show(t, VSPACE, MO, 8, 1, 4);
	ut_test_show(t, VSPACE, MO, 16, 2, 1);
	ut_test_fill(t, MO, UT, 0, 6);
	UT_MUST(t, protect, .vspace = VSPACE, .address = PAGE_SIZE, .length = PAGE_SIZE);
	for (page = 0; page < ARRAY_SIZE(counts); page++)
		KUNIT_EXPECT_EQ(test, map_count(t, MO, page), counts[page]);

	UT_MUST(t, unmap, .vspace = VSPACE, .address = ut_bytes(3), .length = ut_bytes(7));
	KUNIT_EXPECT_EQ(test, map_count(t, MO, 2), 2);
	KUNIT_EXPECT_EQ(test, map_count(t, MO, 3), 1);
}

static void region_count_covers_uncounted_regions_across_snapshots(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *view = prepare(t, 3);
	u32 i;

	ut_test_fill(t, MO, UT, 0, 3);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = UT);
	for (i = 0; i < 300; i++)
		ut_test_show(t, VSPACE, i < 260 ? MO : CLONE, 3 * i, 0, 3);
	KUNIT_EXPECT_EQ(test, map_count(t, CLONE, 0), PMM_MAP_COUNT_MAX);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, ut_test_frame(t, MO, 0))->map_count,
			UT_COUNTED_REGIONS);

	ut_test_write(t, view, 0, 1);
	KUNIT_EXPECT_EQ(test, map_count(t, MO, 0), PMM_MAP_COUNT_MAX);
	KUNIT_EXPECT_EQ(test, map_count(t, CLONE, 0), 40);
	ut_test_drop(t, MO, 1, 1);
	KUNIT_EXPECT_EQ(test, map_count(t, CLONE, 1), 40);
	ut_test_audit(t);

	UT_MUST(t, unmap, .vspace = VSPACE, .length = ut_bytes(3 * 46));
	KUNIT_EXPECT_EQ(test, map_count(t, MO, 0), 214);
	KUNIT_EXPECT_EQ(test, map_count(t, MO, 2), 254);
}

static void region_fault_names_its_cause(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *view = prepare(t, 4);

	ut_test_make(t, UT, SOURCE, UT_TYPE_UNTYPED, 1);
	ut_test_fill(t, MO, UT, 0, 2);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = SOURCE);
	ut_test_show(t, VSPACE, MO, 10, 0, 4);
	UT_MUST(t, protect, .vspace = VSPACE, .address = ut_bytes(10), .length = PAGE_SIZE,
		.rights = UT_RIGHT_READ);
	UT_MUST(t, resize, .mo = MO, .pages = 3);

	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 9, false, NULL), UT_FAULT_UNMAPPED);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 10, false, NULL), 0);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 10, true, NULL), UT_FAULT_PROTECTION);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 11, true, NULL), UT_FAULT_COW);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 12, false, NULL), UT_FAULT_HOLE);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 13, false, NULL), UT_FAULT_UNMAPPED);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, U32_MAX, false, NULL), UT_FAULT_UNMAPPED);
}

/* Maps MO through a capability that is dead, and is reaped only when @call leaves. */
static void show_through_dead(struct ut_test *t, struct ut_call *call, u32 pages)
{
	struct ut_cap *cap;

	ut_test_dup(t, MO, COPY);
	ut_test_show(t, VSPACE, COPY, 0, 0, pages);
	cap = ut_test_cap(t, COPY);

	ut_call_init(call, &t->core, &t->cspace->handle.ref);
	ut_call_enter(call);
	ut_cap_delete(call, cap);
	ut_call_unlock(call);
}

static void region_of_a_dead_capability_serves_no_fault(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *file = prepare(t, 1);
	struct ut_call call;

	show_through_dead(t, &call, 1);
	KUNIT_EXPECT_EQ(test, file->view.space->nr_regions, 1);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, file, 0, false, NULL), UT_FAULT_UNMAPPED);
	ut_call_leave(&call);
}

/* Or a holder could make regions as fast as the reaper removes them. */
static void region_of_a_dead_capability_is_never_split(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_space *space = prepare(t, 3)->view.space;
	struct ut_call call;

	show_through_dead(t, &call, 3);
	UT_REFUSED(t, NOT_MAPPED, protect, .vspace = VSPACE, .address = PAGE_SIZE,
		   .length = PAGE_SIZE);
	UT_MUST(t, unmap, .vspace = VSPACE, .address = PAGE_SIZE, .length = PAGE_SIZE);
	KUNIT_EXPECT_EQ(test, space->nr_regions, 0);
	ut_call_leave(&call);
}

/* So a revoke zaps a region once, however many runs of pages it takes from the object. */
static void region_that_is_not_counted_is_zapped_again_only_after_a_fault(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *file = prepare(t, 2);
	struct ut_rmap *last;
	u32 i;

	ut_test_dup(t, UT, SOURCE);
	ut_test_fill(t, MO, UT, 0, 1);
	ut_test_fill(t, MO, SOURCE, 1, 1);
	for (i = 0; i <= UT_COUNTED_REGIONS; i++)
		ut_test_show(t, VSPACE, MO, 2 * i, 0, 2);
	last = &UT_LOCKED(t, ut_space_find(file->view.space, 2 * UT_COUNTED_REGIONS))->rmap;
	KUNIT_EXPECT_EQ(test, last->kind, UT_RMAP_SWEPT);

	ut_test_read(t, file, 2 * UT_COUNTED_REGIONS);
	KUNIT_EXPECT_EQ(test, last->kind, UT_RMAP_UNCOUNTED);
	ut_test_audit(t);
	UT_MUST(t, revoke, .cap = SOURCE);
	KUNIT_EXPECT_EQ(test, last->kind, UT_RMAP_SWEPT);
	KUNIT_EXPECT_EQ(test, map_count(t, MO, 0), UT_COUNTED_REGIONS + 1);
}

static void region_faults_live_on_the_reserve_until_it_is_gone(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *payer = ut_test_payer(t);
	struct ut_test_file *file;
	u32 leaf, served;
	u64 state;

	ut_test_make(t, UT, MO, UT_TYPE_MO, UT_MAX_PAGES);
	file = ut_test_export(t, MO, UT);
	KUNIT_ASSERT_TRUE(test, UT_LOCKED(t, ut_budget_resize(payer, payer->budget.used)));
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, commit, .mo = MO, .untyped = UT, .count = 1);

	/* The first takes a node of each level, and the others a leaf. */
	served = PMM_RESERVE_FRAMES - UT_RADIX_LEVELS + 1;
	for (leaf = 0; leaf < served; leaf++)
		ut_test_write(t, file, leaf * UT_RADIX_FANOUT, leaf);
	state = ut_test_state(t);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, file, leaf * UT_RADIX_FANOUT, true, NULL),
			UT_FAULT_RESERVE);
	KUNIT_EXPECT_EQ(test, ut_test_state(t), state);
	ut_test_audit(t);

	/* The pager's cure. */
	ut_test_drop(t, MO, 0, 1);
	ut_test_write(t, file, leaf * UT_RADIX_FANOUT, leaf);
}

static struct kunit_case region_cases[] = {
	KUNIT_CASE(region_counts_once_in_each_page_that_it_shows),
	KUNIT_CASE(region_count_covers_uncounted_regions_across_snapshots),
	KUNIT_CASE(region_fault_names_its_cause),
	KUNIT_CASE(region_of_a_dead_capability_serves_no_fault),
	KUNIT_CASE(region_of_a_dead_capability_is_never_split),
	KUNIT_CASE(region_that_is_not_counted_is_zapped_again_only_after_a_fault),
	KUNIT_CASE(region_faults_live_on_the_reserve_until_it_is_gone),
	{}
};

UT_TEST_SUITE(region, region_cases);
