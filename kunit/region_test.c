// SPDX-License-Identifier: GPL-2.0-only
/*
 * Regions, the mapping counts that follow from them, and the causes of faults.
 */
#include "kunit/fixture.h"
#include "untyped/mem/fault.h"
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
	return ut_test_meta(t, ut_test_frame(t, cap, page))->map_count;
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

static void region_saturated_count_is_recounted_across_snapshots(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *window = prepare(t, 3);
	u32 i;

	ut_test_fill(t, MO, UT, 0, 3);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = UT);
	for (i = 0; i < 300; i++)
		ut_test_show(t, VSPACE, i < 260 ? MO : CLONE, 3 * i, 0, 3);
	KUNIT_EXPECT_EQ(test, map_count(t, CLONE, 0), PMM_MAP_COUNT_MAX);

	ut_test_write(t, window, 0, 1);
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
	struct ut_test_file *window = prepare(t, 4);

	ut_test_make(t, UT, SOURCE, UT_TYPE_UNTYPED, 1);
	ut_test_fill(t, MO, UT, 0, 2);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = SOURCE);
	ut_test_show(t, VSPACE, MO, 10, 0, 4);
	UT_MUST(t, protect, .vspace = VSPACE, .address = ut_bytes(10), .length = PAGE_SIZE,
		.rights = UT_RIGHT_READ);
	UT_MUST(t, resize, .mo = MO, .pages = 3);

	KUNIT_EXPECT_EQ(test, ut_test_fault(t, window, 9, false, NULL), UT_FAULT_UNMAPPED);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, window, 10, false, NULL), 0);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, window, 10, true, NULL), UT_FAULT_PROTECTION);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, window, 11, true, NULL), UT_FAULT_COW);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, window, 12, false, NULL), UT_FAULT_HOLE);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, window, 13, false, NULL), UT_FAULT_UNMAPPED);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, window, U32_MAX, false, NULL), UT_FAULT_UNMAPPED);
}

/* The region is still in its space, until the reaper comes to it. */
static void region_of_a_dead_capability_serves_no_fault(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *window = prepare(t, 1);
	struct ut_fault fault;
	struct ut_cap *cap;
	int cause;

	ut_test_dup(t, MO, COPY);
	ut_test_show(t, VSPACE, COPY, 0, 0, 1);
	cap = ut_test_cap(t, COPY);

	ut_lock(&t->pool);
	ut_cap_delete(&t->pool, cap);
	cause = ut_fault_begin(&fault, &t->pool, window->window.space, 0, UT_RIGHT_READ);
	if (!cause)
		ut_fault_end(&fault);
	ut_unlock(&t->pool);
	KUNIT_EXPECT_EQ(test, cause, UT_FAULT_UNMAPPED);
}

/* Or a holder could make regions as fast as the reaper removes them. */
static void region_of_a_dead_capability_is_never_split(struct kunit *test)
{
	struct ut_cmd_range middle = {
		.vspace = VSPACE, .address = PAGE_SIZE, .length = PAGE_SIZE,
	};
	struct ut_test *t = test->priv;
	struct ut_space *space = prepare(t, 3)->window.space;
	int protected, unmapped;
	struct ut_cap *cap;
	u32 regions;

	ut_test_dup(t, MO, COPY);
	ut_test_show(t, VSPACE, COPY, 0, 0, 3);
	cap = ut_test_cap(t, COPY);

	KUNIT_ASSERT_EQ(test, ut_test_enter(t, "protect"), 0);
	ut_cap_delete(&t->pool, cap);
	protected = ut_op_protect(&t->call, &middle);
	unmapped = ut_op_unmap(&t->call, &middle);
	regions = space->nr_regions;
	KUNIT_EXPECT_EQ(test, ut_test_leave(t, protected), UT_ERR_NOT_MAPPED);
	KUNIT_EXPECT_EQ(test, unmapped, 0);
	KUNIT_EXPECT_EQ(test, regions, 0);
}

static void region_faults_live_on_the_reserve_until_it_is_gone(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_account *account = ut_test_account(t);
	struct ut_test_file *file;
	u32 leaf, served;
	u64 state;

	ut_test_make(t, UT, MO, UT_TYPE_MO, UT_MAX_PAGES);
	file = ut_test_export(t, MO, UT);
	ut_lock(&t->pool);
	ut_account_resize(account, account->used);
	ut_unlock(&t->pool);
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
	KUNIT_CASE(region_saturated_count_is_recounted_across_snapshots),
	KUNIT_CASE(region_fault_names_its_cause),
	KUNIT_CASE(region_of_a_dead_capability_serves_no_fault),
	KUNIT_CASE(region_of_a_dead_capability_is_never_split),
	KUNIT_CASE(region_faults_live_on_the_reserve_until_it_is_gone),
	{}
};

UT_TEST_SUITE(region, region_cases);
