// SPDX-License-Identifier: GPL-2.0-only
/*
 * The audit of a core in which calls are in progress.
 */
#include <linux/delay.h>

#include "kunit/fixture.h"

enum { MO = 100, SOURCE, COPY };

#define CLAIMS	6

/* Makes a new claim the test's CSpace, and gives it an object with some pages. */
static struct ut_test_file *add_claim(struct ut_test *t)
{
	t->cspace = ut_test_open(t);
	KUNIT_ASSERT_NOT_NULL(t->test, t->cspace);
	UT_MUST(t, pool_claim, .size = ut_bytes(16));
	ut_test_make(t, UT, MO, UT_TYPE_MO, 8);
	ut_test_fill(t, MO, UT, 0, 4);
	return t->cspace;
}

static void occupy(struct ut_test *t, struct ut_call *call, struct ut_test_file *cspace)
{
	ut_call_init(call, &t->core, &cspace->handle.ref);
	ut_call_enter(call);
	ut_call_unlock(call);
}

/* Audits while the object in @cspace has a wrong count. Returns whether that was found. */
static bool finds_damage(struct ut_test *t, struct ut_test_file *cspace)
{
	struct ut_object *obj;
	int ret;

	t->cspace = cspace;
	obj = ut_test_cap(t, MO)->object;
	obj->refs++;
	ret = ut_audit(&t->core, &t->report);
	obj->refs--;
	return ret == -EUCLEAN;
}

static void expect_busy(struct ut_test *t, u32 claims)
{
	KUNIT_EXPECT_EQ_MSG(t->test, ut_audit(&t->core, &t->report), 0, "%s", t->report.why);
	KUNIT_EXPECT_EQ(t->test, t->report.busy, claims);
}

static void busy_claims_are_counted_and_all_the_others_are_checked(struct kunit *test)
{
	struct ut_test_file *claims[CLAIMS];
	struct ut_test *t = test->priv;
	struct ut_call first, second;
	int i;

	for (i = 0; i < CLAIMS; i++)
		claims[i] = add_claim(t);
	occupy(t, &first, claims[1]);
	occupy(t, &second, claims[CLAIMS - 1]);

	expect_busy(t, 2);
	for (i = 0; i < CLAIMS; i++)
		KUNIT_EXPECT_EQ_MSG(test, finds_damage(t, claims[i]), i != 1 && i != CLAIMS - 1,
				    "claim %d", i);
	ut_call_leave(&first);
	ut_call_leave(&second);
}

static void busy_claim_takes_those_that_it_has_shared_with_out_too(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *alone = add_claim(t), *lender = add_claim(t), *borrower;
	struct ut_cap *lent = ut_test_cap(t, UT);
	struct ut_call call;

	borrower = add_claim(t);
	ut_test_import(t, lent, SOURCE);
	ut_test_fill(t, MO, SOURCE, 4, 2);

	occupy(t, &call, lender);
	expect_busy(t, 2);
	KUNIT_EXPECT_TRUE(test, finds_damage(t, alone));
	ut_call_leave(&call);

	occupy(t, &call, alone);
	expect_busy(t, 1);
	KUNIT_EXPECT_TRUE(test, finds_damage(t, lender) && finds_damage(t, borrower));
	ut_call_leave(&call);
}

/* The object outlives the claim that made it, which still pays for the object's family. */
static void busy_core_has_an_ended_claim_checked_with_those_that_it_pays_for(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *first = t->cspace, *owner = add_claim(t);
	struct ut_cap *mo, *untyped = ut_test_cap(t, UT);
	struct ut_call call;

	add_claim(t);
	ut_test_import(t, untyped, SOURCE);
	ut_test_make(t, SOURCE, COPY, UT_TYPE_MO, 1);
	mo = ut_test_cap(t, COPY);
	swap(t->cspace, owner);
	ut_test_import(t, mo, COPY);
	ut_test_close(t, owner);
	KUNIT_EXPECT_EQ(test, t->core.nr_claims, 2);

	occupy(t, &call, first);
	expect_busy(t, 1);
	ut_call_leave(&call);
}

static void busy_call_that_may_change_any_claim_keeps_the_audit_off_them_all(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_call call;

	add_claim(t);
	ut_call_init(&call, &t->core, NULL);
	ut_call_lock(&call);
	ut_call_roam(&call);
	ut_call_unlock(&call);
	expect_busy(t, 2);
	ut_call_leave(&call);
}

/**
 * struct churn - a thread that keeps changing one claim, with rests of many lengths
 * @work: the thread
 * @t: the test
 * @cspace: the claim's
 * @rounds: how many it has made
 * @failures: calls that failed
 * @stop: tells it to return
 */
struct churn {
	struct work_struct work;
	struct ut_test *t;
	struct ut_test_file *cspace;
	u32 rounds;
	u32 failures;
	bool stop;
};

static void keep_changing(struct work_struct *work)
{
	struct ut_cmd_copy copy = { .source = UT, .dest = SOURCE, .rights = UT_SAME_RIGHTS };
	struct ut_cmd_commit commit = { .mo = MO, .untyped = SOURCE, .first = 4, .count = 4 };
	struct churn *churn = container_of(work, struct churn, work);
	struct ut_cmd_cap source = { .cap = SOURCE };
	struct ut_call call;
	u32 round;

	ut_call_init(&call, &churn->t->core, &churn->cspace->handle.ref);
	for (round = 0; !READ_ONCE(churn->stop); round++) {
		int ret = ut_call_enter(&call);

		if (round % 4 == 0)
			ret = ret ?: ut_op_copy(&call, &copy);
		else if (round % 4 == 1)
			ret = ret ?: ut_op_commit(&call, &commit);
		else
			ret = ret ?: (round % 4 == 2 ? ut_op_revoke : ut_op_delete)(&call, &source);
		ut_call_leave(&call);
		churn->failures += !!ret;
		WRITE_ONCE(churn->rounds, round);
		usleep_range(50 << round % 7, 60 << round % 7);
	}
}

static void busy_claim_that_changes_under_the_audit_is_never_called_corrupt(struct kunit *test)
{
	struct churn *churn = kunit_kzalloc(test, sizeof(*churn), GFP_KERNEL);
	struct ut_test *t = test->priv;
	int audits, ret = 0;

	KUNIT_ASSERT_NOT_NULL(test, churn);
	*churn = (struct churn){ .t = t, .cspace = add_claim(t) };
	INIT_WORK(&churn->work, keep_changing);
	queue_work(system_unbound_wq, &churn->work);
	for (audits = 0; !ret && (audits < 20 || READ_ONCE(churn->rounds) < 500); audits++)
		ret = ut_audit(&t->core, &t->report);
	WRITE_ONCE(churn->stop, true);
	flush_work(&churn->work);

	KUNIT_EXPECT_EQ_MSG(test, ret, 0, "%s", t->report.why);
	KUNIT_EXPECT_LE(test, t->report.busy, 1);
	KUNIT_EXPECT_EQ(test, churn->failures, 0);
}

static struct kunit_case busy_cases[] = {
	KUNIT_CASE(busy_claims_are_counted_and_all_the_others_are_checked),
	KUNIT_CASE(busy_claim_takes_those_that_it_has_shared_with_out_too),
	KUNIT_CASE(busy_core_has_an_ended_claim_checked_with_those_that_it_pays_for),
	KUNIT_CASE(busy_call_that_may_change_any_claim_keeps_the_audit_off_them_all),
	KUNIT_CASE(busy_claim_that_changes_under_the_audit_is_never_called_corrupt),
	{}
};

UT_TEST_SUITE(busy, busy_cases);
