// SPDX-License-Identifier: GPL-2.0-only
/*
 * Budgets, the emergency reserve behind them, and slabs.
 */
#include "kunit/fixture.h"

static u32 spare(struct ut_test *t)
{
	return atomic_read(&t->pool.spare);
}

static void *take(struct ut_account *account, enum pmm_path path)
{
	return ut_page_alloc(account, PMM_MO_META, PMM_META_RADIX, path);
}

static void give(struct ut_test *t, void *page)
{
	ut_page_free(&t->pool, page, PMM_MO_META, PMM_META_RADIX);
}

static void release(struct ut_test *t, struct ut_account *account)
{
	ut_lock(&t->pool);
	ut_account_release(account);
	ut_unlock(&t->pool);
}

static struct ut_account *create(struct ut_test *t, struct ut_account *parent, u32 limit)
{
	struct ut_account *account = ut_account_create(&t->pool, parent, limit);

	KUNIT_ASSERT_NOT_NULL(t->test, account);
	return account;
}

static void account_comes_out_of_its_parent(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_account *parent, *child;
	u32 before = spare(t);

	KUNIT_EXPECT_NULL(test, ut_account_create(&t->pool, NULL, before + 1));
	parent = create(t, NULL, 10);
	KUNIT_EXPECT_EQ(test, spare(t), before - 10);
	KUNIT_EXPECT_EQ(test, ut_account_room(parent), 9);

	KUNIT_EXPECT_NULL(test, ut_account_create(&t->pool, parent, 10));
	child = create(t, parent, 9);
	KUNIT_EXPECT_EQ(test, ut_account_room(parent), 0);
	KUNIT_EXPECT_NULL(test, take(parent, PMM_PATH_CALL));

	release(t, child);
	KUNIT_EXPECT_EQ(test, ut_account_room(parent), 9);
	release(t, parent);
	KUNIT_EXPECT_EQ(test, spare(t), before);
}

static void account_stays_until_its_last_charge_goes(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_account *parent, *child;
	u32 before = spare(t);
	void *page;

	parent = create(t, NULL, 10);
	child = create(t, parent, 5);
	page = take(child, PMM_PATH_CALL);
	KUNIT_ASSERT_NOT_NULL(test, page);

	/* The page, and the frame of each account. */
	release(t, parent);
	release(t, child);
	KUNIT_EXPECT_EQ(test, spare(t), before - 3);
	KUNIT_EXPECT_NULL(test, take(child, PMM_PATH_CALL));

	give(t, page);
	KUNIT_EXPECT_EQ(test, spare(t), before);
}

static void account_resizes_within_its_use_and_its_parent(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_account *account = ut_test_account(t);
	u32 most = account->limit + spare(t), used = account->used;

	ut_lock(&t->pool);
	KUNIT_EXPECT_FALSE(test, ut_account_resize(account, used - 1));
	KUNIT_EXPECT_FALSE(test, ut_account_resize(account, most + 1));
	KUNIT_EXPECT_TRUE(test, ut_account_resize(account, most));
	KUNIT_EXPECT_EQ(test, spare(t), 0);
	KUNIT_EXPECT_TRUE(test, ut_account_resize(account, used));
	KUNIT_EXPECT_EQ(test, spare(t), most - used);
	ut_unlock(&t->pool);
}

static void account_overdraws_on_faults_and_repays_the_reserve_first(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_account *account = create(t, NULL, 1), *rest = create(t, NULL, spare(t));
	void *pages[PMM_RESERVE_FRAMES];
	int i;

	KUNIT_EXPECT_NULL(test, take(account, PMM_PATH_CALL));
	KUNIT_EXPECT_EQ(test, t->pool.pmm.nr_reserve, PMM_RESERVE_FRAMES);
	for (i = 0; i < PMM_RESERVE_FRAMES; i++) {
		pages[i] = take(account, PMM_PATH_FAULT);
		KUNIT_ASSERT_NOT_NULL(test, pages[i]);
	}
	KUNIT_EXPECT_EQ(test, t->pool.pmm.nr_reserve, 0);
	KUNIT_EXPECT_NULL(test, take(account, PMM_PATH_FAULT));

	for (i = 0; i < PMM_RESERVE_FRAMES; i++) {
		give(t, pages[i]);
		KUNIT_EXPECT_EQ(test, t->pool.pmm.nr_reserve, i + 1);
	}
	KUNIT_EXPECT_EQ(test, spare(t), 0);
	release(t, account);
	release(t, rest);
}

static void account_overdraft_is_bounded_though_frames_are_spare(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_account *account = create(t, NULL, 1);
	void *pages[PMM_RESERVE_FRAMES + 1];
	int taken = 0;

	while (taken < ARRAY_SIZE(pages) && (pages[taken] = take(account, PMM_PATH_FAULT)))
		taken++;
	KUNIT_EXPECT_EQ(test, taken, PMM_RESERVE_FRAMES);
	KUNIT_EXPECT_GT(test, spare(t), PMM_RESERVE_FRAMES);

	/* A larger budget settles the overdraft. */
	ut_lock(&t->pool);
	KUNIT_EXPECT_TRUE(test, ut_account_resize(account, 1 + taken));
	ut_unlock(&t->pool);
	KUNIT_EXPECT_EQ(test, t->pool.pmm.nr_reserve, PMM_RESERVE_FRAMES);

	while (taken--)
		give(t, pages[taken]);
	release(t, account);
}

static void account_shares_one_overdraft_with_its_grants(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_account *parent = create(t, NULL, 2), *child = create(t, parent, 1);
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

static void slab_fills_a_page_before_it_takes_another(struct kunit *test)
{
	const u32 per_page = PAGE_SIZE / UT_REGION_SIZE - 1;
	struct ut_test *t = test->priv;
	struct ut_account *account = create(t, NULL, 2);
	void **chunks = kunit_kcalloc(test, per_page, sizeof(*chunks), GFP_KERNEL);
	u32 i;

	KUNIT_ASSERT_NOT_NULL(test, chunks);
	ut_lock(&t->pool);
	for (i = 0; i < per_page; i++) {
		chunks[i] = ut_slab_alloc(account, UT_SLAB_REGION);
		KUNIT_EXPECT_PTR_EQ(test, chunks[i], chunks[0] + i * UT_REGION_SIZE);
	}
	KUNIT_EXPECT_NULL(test, ut_slab_alloc(account, UT_SLAB_REGION));
	KUNIT_EXPECT_NULL(test, ut_slab_alloc(account, UT_SLAB_SLOT));

	ut_slab_free(chunks[3]);
	KUNIT_EXPECT_PTR_EQ(test, ut_slab_alloc(account, UT_SLAB_REGION), chunks[3]);
	for (i = 0; i < per_page; i++) {
		KUNIT_EXPECT_EQ(test, ut_account_room(account), 0);
		ut_slab_free(chunks[i]);
	}
	KUNIT_EXPECT_EQ(test, ut_account_room(account), 1);
	ut_unlock(&t->pool);
	release(t, account);
}

static struct kunit_case account_cases[] = {
	KUNIT_CASE(account_comes_out_of_its_parent),
	KUNIT_CASE(account_stays_until_its_last_charge_goes),
	KUNIT_CASE(account_resizes_within_its_use_and_its_parent),
	KUNIT_CASE(account_overdraws_on_faults_and_repays_the_reserve_first),
	KUNIT_CASE(account_overdraft_is_bounded_though_frames_are_spare),
	KUNIT_CASE(account_shares_one_overdraft_with_its_grants),
	KUNIT_CASE(slab_fills_a_page_before_it_takes_another),
	{}
};

UT_TEST_SUITE(account, account_cases);
