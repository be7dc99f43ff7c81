// SPDX-License-Identifier: GPL-2.0-only
/*
 * An untyped's free list: its order and its runs.
 */
#include <linux/workqueue.h>

#include "kunit/fixture.h"
#include "untyped/source/freelist.h"

enum { SUB = 100, MO, FRAME };

#define HUGE	UT_HUGE_PAGES

/* SUB is the first @pages frames of the pool. */
static struct ut_untyped *prepare(struct ut_test *t, u32 pages)
{
	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, pages);
	ut_test_make(t, UT, MO, UT_TYPE_MO, 8 * HUGE);
	return ut_test_untyped(t, SUB);
}

static void freelist_serves_its_lowest_pages_before_the_watermark(struct kunit *test)
{
	struct ut_test *t = test->priv;

	prepare(t, 16);
	ut_test_fill(t, MO, SUB, 0, 8);
	pmm_fill(&t->core.pmm, 0, 8, PMM_TEST_DIRT);
	ut_test_drop(t, MO, 1, 1);
	ut_test_drop(t, MO, 5, 1);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, SUB)->free_list, 2);

	ut_test_fill(t, MO, SUB, 20, 3);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, MO, 20), 1);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, MO, 21), 5);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, MO, 22), 8);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(&t->core.pmm, 1, 1, 0));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(&t->core.pmm, 5, 1, 0));
}

static void freelist_serves_commit_but_not_retype_once_the_watermark_is_spent(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_untyped *ut = prepare(t, 4);

	ut_test_fill(t, MO, SUB, 0, 4);
	ut_test_drop(t, MO, 0, 3);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, .untyped = SUB, .dest = FRAME, .count = 1,
		   .shape.type = UT_TYPE_FRAME);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, commit, .mo = MO, .untyped = SUB, .first = 8, .count = 4);
	ut_test_fill(t, MO, SUB, 8, 3);
	KUNIT_EXPECT_EQ(test, ut->watermark, ut_bytes(4));
}

static void freelist_merges_runs_and_breaks_huge_ones_last(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_untyped *ut = prepare(t, 2 * HUGE);

	/* The padding before an aligned run joins the list. */
	ut_test_make(t, SUB, FRAME, UT_TYPE_TCB, 0);
	ut_test_fill(t, MO, SUB, 0, HUGE);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, MO, 0), HUGE);
	KUNIT_EXPECT_EQ(test, ut_pages_available(ut), HUGE - 1);

	ut_test_fill(t, MO, SUB, HUGE, 4);
	ut_test_drop(t, MO, 0, 7);
	ut_test_drop(t, MO, 8, HUGE - 8);
	KUNIT_EXPECT_EQ(test, ut->free.roots[PMM_RUNS_HUGE], PMM_NO_FRAME);
	ut_test_drop(t, MO, 7, 1);
	KUNIT_EXPECT_EQ(test, ut->free.roots[PMM_RUNS_HUGE], 5);

	ut_test_drop(t, MO, HUGE + 1, 1);
	ut_test_fill(t, MO, SUB, 2 * HUGE, 1);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, MO, 2 * HUGE), 2);
	ut_test_fill(t, MO, SUB, 0, HUGE);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, MO, 0), HUGE);
	KUNIT_EXPECT_EQ(test, ut->free.roots[PMM_RUNS_SMALL], 5);
}

/* Plays a device that still writes to free pages. */
static void scribble(struct ut_test *t, u32 pages)
{
	u32 frame = ut_test_below(t, pages);

	for (; frame < pages; frame++)
		if (ut_test_meta(t, frame)->subkind == PMM_UNTYPED_FREE_LIST)
			break;
	if (frame == pages)
		return;
	((u32 *)pmm_virt(&t->core.pmm, frame))[ut_test_below(t, 2)] =
		ut_test_below(t, 4) ? ut_test_below(t, pages + 8) : PMM_NO_FRAME;
}

static void churn(struct ut_test *t, u32 pages, unsigned int steps, bool damage)
{
	unsigned long *present = kunit_kzalloc(t->test, 8 * HUGE / BITS_PER_BYTE, GFP_KERNEL);
	struct ut_untyped *ut = prepare(t, pages);
	u32 i, held = 0;

	KUNIT_ASSERT_NOT_NULL(t->test, present);
	while (steps--) {
		u32 first = ut_test_below(t, pages + 8), count = 1 + ut_test_below(t, 12);
		u32 found = 0;

		if (pages > HUGE && !ut_test_below(t, 32)) {
			first = round_down(first, HUGE);
			count = HUGE;
		}
		for (i = first; i < first + count; i++)
			found += test_bit(i, present);

		if (ut_test_below(t, 2)) {
			ut_test_drop(t, MO, first, count);
			bitmap_clear(present, first, count);
			held -= found;
		} else if (held + count - found <= pages) {
			ut_test_fill(t, MO, SUB, first, count);
			bitmap_set(present, first, count);
			held += count - found;
		}
		KUNIT_ASSERT_EQ(t->test, ut_pages_available(ut), pages - held);

		if (damage)
			scribble(t, pages);
		if (steps % 64 == 0)
			ut_test_audit(t);
	}
}

static void freelist_random_churn_loses_no_page(struct kunit *test)
{
	churn(test->priv, 2 * HUGE - 3, ut_test_seed(test->priv, 1000), false);
}

static void freelist_random_damage_loses_no_page(struct kunit *test)
{
	churn(test->priv, 96, ut_test_seed(test->priv, 1500), true);
}

#define RACE_PAGES	64

struct racer {
	struct work_struct work;
	struct ut_test *t;
	u64 mo;
	int failures;
};

static void race(struct work_struct *work)
{
	struct racer *racer = container_of(work, struct racer, work);
	struct ut_cmd_decommit decommit = { .mo = racer->mo, .count = 1 };
	struct ut_cmd_commit commit = { .mo = racer->mo, .untyped = SUB, .count = 2 };
	struct ut_call call;

	ut_call_init(&call, &racer->t->core, &racer->t->cspace->handle.ref);
	for (; commit.first < 2 * RACE_PAGES; commit.first += 2) {
		decommit.first = commit.first;
		racer->failures += ut_call_enter(&call) || ut_op_commit(&call, &commit);
		ut_call_leave(&call);
		racer->failures += ut_call_enter(&call) || ut_op_decommit(&call, &decommit);
		ut_call_leave(&call);
		cond_resched();
	}
}

static void freelist_serves_concurrent_commits_distinct_pages(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_untyped *ut = prepare(t, 4 * (RACE_PAGES + 1));
	struct racer *racers = kunit_kcalloc(test, 4, sizeof(*racers), GFP_KERNEL);
	int i;

	KUNIT_ASSERT_NOT_NULL(test, racers);
	for (i = 0; i < 4; i++) {
		racers[i] = (struct racer){ .t = t, .mo = 200 + i };
		ut_test_make(t, UT, racers[i].mo, UT_TYPE_MO, 2 * RACE_PAGES);
		INIT_WORK(&racers[i].work, race);
	}
	for (i = 0; i < 4; i++)
		queue_work(system_unbound_wq, &racers[i].work);
	for (i = 0; i < 4; i++) {
		flush_work(&racers[i].work);
		KUNIT_EXPECT_EQ(test, racers[i].failures, 0);
	}
	KUNIT_EXPECT_EQ(test, atomic_read(&ut->committed), 4 * RACE_PAGES);
}

static struct kunit_case freelist_cases[] = {
	KUNIT_CASE(freelist_serves_its_lowest_pages_before_the_watermark),
	KUNIT_CASE(freelist_serves_commit_but_not_retype_once_the_watermark_is_spent),
	KUNIT_CASE(freelist_merges_runs_and_breaks_huge_ones_last),
	KUNIT_CASE(freelist_random_churn_loses_no_page),
	KUNIT_CASE(freelist_random_damage_loses_no_page),
	KUNIT_CASE(freelist_serves_concurrent_commits_distinct_pages),
	{}
};

UT_TEST_SUITE(freelist, freelist_cases);
