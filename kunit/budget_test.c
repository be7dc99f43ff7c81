// SPDX-License-Identifier: GPL-2.0-only
/*
 * Budgets, the emergency reserve behind them, and slabs.
 */
#include "kunit/fixture.h"

static u32 spare(struct ut_test *t)
{
	return t->core.pmm.spare;
}

static void *take(struct ut_grant *payer, enum pmm_path path)
{
	void *page;

	ut_lock(payer->core);
	page = ut_page_alloc(payer, PMM_MO_META, PMM_META_RADIX, path);
	ut_unlock(payer->core);
	return page;
}

static void give(struct ut_test *t, void *page)
{
	ut_lock(&t->core);
	ut_page_free(&t->core, page, PMM_MO_META, PMM_META_RADIX);
	ut_unlock(&t->core);
}

static void release(struct ut_test *t, struct ut_grant *payer)
{
	ut_lock(&t->core);
	ut_budget_release(payer);
	ut_unlock(&t->core);
}

static bool resize(struct ut_test *t, struct ut_grant *payer, u32 limit)
{
	return UT_LOCKED(t, ut_budget_resize(payer, limit));
}

static struct ut_grant *try_create(struct ut_test *t, struct ut_grant *granter, u32 limit)
{
	return UT_LOCKED(t, ut_budget_create(&t->core, &t->core.pmm, granter, limit));
}

static struct ut_grant *create(struct ut_test *t, struct ut_grant *granter, u32 limit)
{
	struct ut_grant *payer = try_create(t, granter, limit);

	KUNIT_ASSERT_NOT_NULL(t->test, payer);
	return payer;
}

static void budget_comes_out_of_its_granter(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *parent, *child;
	u32 before = spare(t);

	KUNIT_EXPECT_NULL(test, try_create(t, NULL, before + 1));
	parent = create(t, NULL, 10);
	KUNIT_EXPECT_EQ(test, spare(t), before - 10);
	KUNIT_EXPECT_EQ(test, ut_budget_room(parent), 9);

	KUNIT_EXPECT_NULL(test, try_create(t, parent, 10));
	child = create(t, parent, 9);
	KUNIT_EXPECT_EQ(test, ut_budget_room(parent), 0);
	KUNIT_EXPECT_NULL(test, take(parent, PMM_PATH_CALL));

	release(t, child);
	KUNIT_EXPECT_EQ(test, ut_budget_room(parent), 9);
	release(t, parent);
	KUNIT_EXPECT_EQ(test, spare(t), before);
}

static void budget_stays_until_its_last_charge_goes(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *parent, *child;
	u32 before = spare(t);
	void *page;

	parent = create(t, NULL, 10);
	child = create(t, parent, 5);
	page = take(child, PMM_PATH_CALL);
	KUNIT_ASSERT_NOT_NULL(test, page);

	/* The page, and the frame of each grant. */
	release(t, parent);
	release(t, child);
	KUNIT_EXPECT_EQ(test, spare(t), before - 3);
	KUNIT_EXPECT_NULL(test, take(child, PMM_PATH_CALL));

	give(t, page);
	KUNIT_EXPECT_EQ(test, spare(t), before);
}

static void budget_resizes_within_its_use_and_its_granter(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *payer = ut_test_payer(t);
	u32 most = payer->budget.limit + spare(t), used = payer->budget.used;

	KUNIT_EXPECT_FALSE(test, resize(t, payer, used - 1));
	KUNIT_EXPECT_FALSE(test, resize(t, payer, most + 1));
	KUNIT_EXPECT_TRUE(test, resize(t, payer, most));
	KUNIT_EXPECT_EQ(test, spare(t), 0);
	KUNIT_EXPECT_TRUE(test, resize(t, payer, used));
	KUNIT_EXPECT_EQ(test, spare(t), most - used);
}

static void budget_overdraws_on_faults_and_repays_the_reserve_first(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *payer = create(t, NULL, 1), *rest = create(t, NULL, spare(t));
	void *pages[PMM_RESERVE_FRAMES];
	int i;

	KUNIT_EXPECT_NULL(test, take(payer, PMM_PATH_CALL));
	KUNIT_EXPECT_EQ(test, t->core.pmm.nr_reserve, PMM_RESERVE_FRAMES);
	for (i = 0; i < PMM_RESERVE_FRAMES; i++) {
		pages[i] = take(payer, PMM_PATH_FAULT);
		KUNIT_ASSERT_NOT_NULL(test, pages[i]);
	}
	KUNIT_EXPECT_EQ(test, t->core.pmm.nr_reserve, 0);
	KUNIT_EXPECT_NULL(test, take(payer, PMM_PATH_FAULT));

	for (i = 0; i < PMM_RESERVE_FRAMES; i++) {
		give(t, pages[i]);
		KUNIT_EXPECT_EQ(test, t->core.pmm.nr_reserve, i + 1);
	}
	KUNIT_EXPECT_EQ(test, spare(t), 0);
	release(t, payer);
	release(t, rest);
}

static void budget_overdraft_is_bounded_though_frames_are_spare(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *payer = create(t, NULL, 1);
	void *pages[PMM_RESERVE_FRAMES + 1];
	int taken = 0;

	while (taken < ARRAY_SIZE(pages) && (pages[taken] = take(payer, PMM_PATH_FAULT)))
		taken++;
	KUNIT_EXPECT_EQ(test, taken, PMM_RESERVE_FRAMES);
	KUNIT_EXPECT_GT(test, spare(t), PMM_RESERVE_FRAMES);

	/* A larger budget settles the overdraft. */
	KUNIT_EXPECT_TRUE(test, resize(t, payer, 1 + taken));
	KUNIT_EXPECT_EQ(test, t->core.pmm.nr_reserve, PMM_RESERVE_FRAMES);

	while (taken--)
		give(t, pages[taken]);
	release(t, payer);
}

static void budget_shares_one_overdraft_with_its_grants(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *parent = create(t, NULL, 2), *child = create(t, parent, 1);
	void *pages[PMM_RESERVE_FRAMES];
	int i;

	for (i = 0; i < PMM_RESERVE_FRAMES; i++) {
		pages[i] = take(i % 2 ? child : parent, PMM_PATH_FAULT);
		KUNIT_ASSERT_NOT_NULL(test, pages[i]);
	}
	KUNIT_EXPECT_NULL(test, take(parent, PMM_PATH_FAULT));
	KUNIT_EXPECT_NULL(test, take(child, PMM_PATH_FAULT));

	release(t, child);
	release(t, parent);
	while (i--)
		give(t, pages[i]);
}

/* One hold of the tree lock passes budget up only a few grants, however long the chain is. */
static void budget_of_a_long_chain_comes_back_through_a_work_item(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *chain[30];
	u32 before = spare(t), left;
	int i;

	t->core.upkeep = system_unbound_wq;
	for (i = 0; i < ARRAY_SIZE(chain); i++)
		chain[i] = create(t, i ? chain[i - 1] : NULL, ARRAY_SIZE(chain) - i);
	for (i = 0; i < ARRAY_SIZE(chain) - 1; i++)
		release(t, chain[i]);

	ut_lock(&t->core);
	ut_budget_release(chain[i]);
	left = spare(t);
	ut_unlock(&t->core);
	while (flush_work(&t->core.settle_work))
		;
	KUNIT_EXPECT_EQ(test, left, before - ARRAY_SIZE(chain));
	KUNIT_EXPECT_EQ(test, spare(t), before);
}

static void slab_fills_a_page_before_it_takes_another(struct kunit *test)
{
	const u32 per_page = PAGE_SIZE / UT_REGION_SIZE - 1;
	struct ut_test *t = test->priv;
	struct ut_grant *payer = create(t, NULL, 2);
	void **chunks = kunit_kcalloc(test, per_page, sizeof(*chunks), GFP_KERNEL);
	u32 i;

	KUNIT_ASSERT_NOT_NULL(test, chunks);
	for (i = 0; i < per_page; i++) {
		chunks[i] = ut_test_take_chunk(t, payer, UT_SLAB_REGION);
		KUNIT_EXPECT_PTR_EQ(test, chunks[i], chunks[0] + i * UT_REGION_SIZE);
	}
	KUNIT_EXPECT_NULL(test, ut_test_take_chunk(t, payer, UT_SLAB_REGION));
	KUNIT_EXPECT_NULL(test, ut_test_take_chunk(t, payer, UT_SLAB_SLOT));

	ut_test_give_chunk(t, chunks[3]);
	KUNIT_EXPECT_PTR_EQ(test, ut_test_take_chunk(t, payer, UT_SLAB_REGION), chunks[3]);
	for (i = 0; i < per_page; i++) {
		KUNIT_EXPECT_EQ(test, ut_budget_room(payer), 0);
		ut_test_give_chunk(t, chunks[i]);
	}
	KUNIT_EXPECT_EQ(test, ut_budget_room(payer), 1);
	release(t, payer);
}

static struct kunit_case budget_cases[] = {
	KUNIT_CASE(budget_comes_out_of_its_granter),
	KUNIT_CASE(budget_stays_until_its_last_charge_goes),
	KUNIT_CASE(budget_resizes_within_its_use_and_its_granter),
	KUNIT_CASE(budget_overdraws_on_faults_and_repays_the_reserve_first),
	KUNIT_CASE(budget_overdraft_is_bounded_though_frames_are_spare),
	KUNIT_CASE(budget_shares_one_overdraft_with_its_grants),
	KUNIT_CASE(budget_of_a_long_chain_comes_back_through_a_work_item),
	KUNIT_CASE(slab_fills_a_page_before_it_takes_another),
	{}
};

UT_TEST_SUITE(budget, budget_cases);
