// SPDX-License-Identifier: GPL-2.0-only
/*
 * What goes with a grant, and what others see while the reaper works.
 */
#include <linux/delay.h>
#include <linux/workqueue.h>

#include "kunit/fixture.h"

enum { SUB = 100, FIRST };

#define COPIES	(3 * UT_REAP_BATCH)

/**
 * struct bystander - a thread that wants the lock in the middle of a revoke
 * @work: the thread
 * @tie: starts it, when the reaper comes to the first capability
 * @t: the test
 * @slots: how many were in use when it got the lock
 * @broken: what the audit returned then
 */
struct bystander {
	struct work_struct work;
	struct ut_tie tie;
	struct ut_test *t;
	u32 slots;
	int broken;
};

static void look(struct work_struct *work)
{
	struct bystander *b = container_of(work, struct bystander, work);

	ut_lock(&b->t->pool);
	b->slots = b->t->pool.nr_slots;
	b->broken = ut_test_audit_locked(b->t);
	ut_unlock(&b->t->pool);
}

static void start_looking(struct ut_pool *pool, struct ut_tie *tie)
{
	queue_work(system_unbound_wq, &container_of(tie, struct bystander, tie)->work);
	while (!rwsem_is_contended(&pool->lock))
		msleep(20);
	/* A writer that has waited this long cannot be overtaken twice. */
	msleep(20);
}

/* Gives a waiter that has been woken the time to run. */
static void dawdle(struct ut_pool *pool, struct ut_tie *tie)
{
	msleep(20);
}

static void reap_lets_others_in_between_batches_and_still_finishes(struct kunit *test)
{
	struct bystander *b = kunit_kzalloc(test, sizeof(*b), GFP_KERNEL);
	struct ut_tie *ties = kunit_kcalloc(test, COPIES, sizeof(*ties), GFP_KERNEL);
	struct ut_test *t = test->priv;
	u32 i, slots = t->pool.nr_slots;

	KUNIT_ASSERT_TRUE(test, b && ties);
	for (i = 0; i < COPIES; i++) {
		ut_test_dup(t, UT, FIRST + i);
		if (i % (UT_REAP_BATCH / 2) == 1)
			ut_tie_add(ut_test_cap(t, FIRST + i), &ties[i], dawdle);
	}
	b->t = t;
	INIT_WORK(&b->work, look);
	ut_tie_add(ut_test_cap(t, FIRST), &b->tie, start_looking);

	UT_MUST(t, revoke, .cap = UT);
	KUNIT_EXPECT_EQ(test, t->pool.nr_slots, slots);
	flush_work(&b->work);
	KUNIT_EXPECT_GT(test, b->slots, slots);
	KUNIT_EXPECT_EQ_MSG(test, b->broken, 0, "%s", t->why);
}

static void reap_takes_what_a_grant_paid_for_outside_its_own_tree(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *granter = t->cspace, *grant, *nested;
	struct ut_cap *outside = ut_test_cap(t, UT);
	u32 slots, used;

	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 1);
	slots = t->pool.nr_slots;
	used = ut_test_account(t)->used;
	grant = ut_test_grant(t, SUB, 3 * UT_MIN_BUDGET, 0);
	KUNIT_ASSERT_NOT_NULL(test, grant);

	/* As if it had imported the claim's untyped, and granted that on. */
	t->cspace = grant;
	ut_test_must(t, ut_test_leave(t, ut_test_enter(t, "copy") ?:
				      ut_copy_to_slot(&t->call, outside, UT_NO_CAP, UT_SAME_RIGHTS,
						      FIRST, 0)), __FILE__, __LINE__);
	nested = ut_test_grant(t, FIRST, UT_MIN_BUDGET, 0);
	KUNIT_ASSERT_NOT_NULL(test, nested);

	t->cspace = granter;
	t->audit_dead = true;
	UT_MUST(t, revoke, .cap = SUB);
	KUNIT_EXPECT_EQ(test, t->pool.nr_slots, slots);
	KUNIT_EXPECT_EQ(test, ut_test_account(t)->used, used);
	t->cspace = nested;
	UT_REFUSED(t, REVOKED, budget);
}

static struct kunit_case reap_cases[] = {
	KUNIT_CASE(reap_lets_others_in_between_batches_and_still_finishes),
	KUNIT_CASE(reap_takes_what_a_grant_paid_for_outside_its_own_tree),
	{}
};

UT_TEST_SUITE(reap, reap_cases);
