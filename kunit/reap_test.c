// SPDX-License-Identifier: GPL-2.0-only
/*
 * How a capability goes from live to dead to gone, what other threads see meanwhile, and
 * what becomes of the work of a caller that is killed.
 */
#include <linux/sched/signal.h>

#include "kunit/threads.h"
#include "untyped/mem/radix.h"

enum { SUB = 100, PARENT, CHILD, GRANDCHILD, SIBLING, OTHER, MO, VSPACE, CNODE, FIRST };

/**
 * struct gate - a tie whose cut waits for the test
 * @tie: the tie
 * @open: lets the cut return
 * @reached: the cut has started; under the tree lock
 * @kills: the cut kills the thread that runs it, and does not wait
 */
struct gate {
	struct ut_tie tie;
	struct completion open;
	bool reached;
	bool kills;
};

static bool gate_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct gate *gate = container_of(tie, struct gate, tie);

	ut_lock(call->core);
	gate->reached = true;
	ut_unlock(call->core);
	if (gate->kills)
		send_sig(SIGKILL, current, 1);
	else
		wait_for_completion(&gate->open);
	return true;
}

static struct gate *add_gate(struct ut_test *t, u64 slot)
{
	struct gate *gate = kunit_kzalloc(t->test, sizeof(*gate), GFP_KERNEL);
	struct ut_cap *cap = ut_test_cap(t, slot);

	KUNIT_ASSERT_NOT_NULL(t->test, gate);
	init_completion(&gate->open);
	ut_lock(&t->core);
	ut_tie_add(cap, &gate->tie, gate_cut);
	ut_unlock(&t->core);
	return gate;
}

/* PARENT has CHILD, which has GRANDCHILD, and then SIBLING. Returns the slots in use before. */
static u32 make_lineage(struct ut_test *t)
{
	u32 slots = t->core.nr_slots;

	ut_test_dup(t, UT, PARENT);
	ut_test_dup(t, PARENT, CHILD);
	ut_test_dup(t, CHILD, GRANDCHILD);
	ut_test_dup(t, PARENT, SIBLING);
	return slots;
}

static bool is_empty(struct ut_test *t, u64 slot)
{
	return ut_test_look(t, slot)->type == UT_TYPE_EMPTY;
}

static void reap_waits_for_a_user_who_can_derive_nothing_more(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_thread *deleter;
	struct ut_cap *cap, *copy;
	struct ut_call user;
	struct gate *gate;

	ut_test_dup(t, UT, CHILD);
	gate = add_gate(t, CHILD);
	complete(&gate->open);
	deleter = ut_test_thread(t, ut_op_delete, CHILD);

	ut_call_init(&user, &t->core, &t->cspace->handle.ref);
	ut_call_enter(&user);
	cap = ut_find_cap(&user, CHILD, UT_TYPE_ANY, 0);
	ut_call_unlock(&user);
	KUNIT_EXPECT_FALSE(test, ut_call_should_stop(&user));

	ut_test_start(deleter);
	KUNIT_EXPECT_TRUE(test, UT_EVENTUALLY(t, cap->state & UT_CAP_REAPING));
	KUNIT_EXPECT_TRUE(test, is_empty(t, CHILD));
	KUNIT_EXPECT_TRUE(test, ut_call_should_stop(&user));
	copy = UT_LOCKED(t, ut_cap_derive(&user, cap, 0));
	KUNIT_EXPECT_TRUE(test, IS_ERR(copy) && user.error.code == UT_ERR_SLOT_EMPTY);
	KUNIT_EXPECT_FALSE(test, UT_LOCKED(t, gate->reached || deleter->done));

	ut_call_leave(&user);
	ut_test_join(deleter);
	KUNIT_EXPECT_TRUE(test, gate->reached);
}

static void reap_of_a_revoke_starts_once_all_are_dead_and_takes_children_first(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct gate *grandchild, *child;
	u32 slots = make_lineage(t);
	struct ut_test_thread *revoker;

	grandchild = add_gate(t, GRANDCHILD);
	child = add_gate(t, CHILD);
	complete(&child->open);
	revoker = ut_test_start(ut_test_thread(t, ut_op_revoke, PARENT));

	KUNIT_EXPECT_TRUE(test, UT_EVENTUALLY(t, grandchild->reached));
	KUNIT_EXPECT_FALSE(test, UT_LOCKED(t, child->reached));
	KUNIT_EXPECT_TRUE(test, is_empty(t, CHILD) && is_empty(t, SIBLING));

	/* What comes from PARENT now is not the revoke's, even in the entry of a dead one. */
	KUNIT_EXPECT_EQ(test, UT_CALL(t, copy, .source = PARENT, .dest = SIBLING), UT_OK);
	complete(&grandchild->open);
	ut_test_join(revoker);
	KUNIT_EXPECT_FALSE(test, is_empty(t, SIBLING));
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots + 2);
}

/* Or a holder could free what a revoke has killed, and derive again ahead of it for ever. */
static void reap_by_a_holder_frees_no_slot_that_a_revoke_has_yet_to_pass(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 slots = make_lineage(t);
	struct gate *gate = add_gate(t, GRANDCHILD);
	struct ut_test_thread *revoker = ut_test_start(ut_test_thread(t, ut_op_revoke, PARENT));

	KUNIT_EXPECT_TRUE(test, UT_EVENTUALLY(t, gate->reached));
	KUNIT_EXPECT_EQ(test, UT_CALL(t, delete, .cap = SIBLING), UT_OK);
	KUNIT_EXPECT_EQ(test, UT_LOCKED(t, t->core.nr_slots), slots + 4);

	complete(&gate->open);
	ut_test_join(revoker);
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots + 1);
}

static void reap_of_a_donor_leaves_the_rest_of_a_cow_pool_usable(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_thread *revoker;
	struct ut_test_file *view;
	struct gate *gate;

	make_lineage(t);
	gate = add_gate(t, GRANDCHILD);
	ut_test_make(t, SIBLING, FIRST, UT_TYPE_FRAME, 1);
	ut_test_make(t, UT, FIRST + 1, UT_TYPE_FRAME, 1);
	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 1);
	ut_test_make(t, UT, MO, UT_TYPE_MO, 1);
	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	ut_test_fill(t, MO, UT, 0, 1);
	ut_test_show(t, VSPACE, MO, 0, 0, 1);
	view = ut_test_export(t, VSPACE, UT_NO_CAP);
	/* The snapshot takes the only page of its payer. */
	UT_MUST(t, snapshot, .mo = MO, .dest = OTHER, .untyped = SUB);
	UT_MUST(t, cow_pool, .vspace = VSPACE, .frames = FIRST, .count = 2,
		.notification = UT_NO_CAP);

	revoker = ut_test_start(ut_test_thread(t, ut_op_revoke, PARENT));
	KUNIT_EXPECT_TRUE(test, UT_EVENTUALLY(t, gate->reached));
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 0, true, NULL), 0);
	complete(&gate->open);
	ut_test_join(revoker);
}

/* Starts a call on @slot while a delete of GRANDCHILD is held up, and expects it to wait. */
static void meet_teardown(struct ut_test *t, int (*op)(struct ut_call *, struct ut_cmd_cap *),
			  u64 slot)
{
	struct ut_test_thread *first = ut_test_thread(t, ut_op_delete, GRANDCHILD);
	struct ut_test_thread *second = ut_test_thread(t, op, slot);
	struct ut_cap *cap = ut_test_cap(t, GRANDCHILD);
	struct gate *gate = add_gate(t, GRANDCHILD);
	u32 refs;

	ut_test_start(first);
	KUNIT_EXPECT_TRUE(t->test, UT_EVENTUALLY(t, gate->reached));
	refs = UT_LOCKED(t, (u32)cap->refs);
	ut_test_start(second);
	KUNIT_EXPECT_TRUE(t->test, UT_EVENTUALLY(t, cap->refs > refs || second->done));

	/* A revoke that has none of this below it meets none of it. */
	KUNIT_EXPECT_EQ(t->test, UT_CALL(t, copy, .source = UT, .dest = OTHER), UT_OK);
	KUNIT_EXPECT_EQ(t->test, UT_CALL(t, copy, .source = OTHER, .dest = FIRST), UT_OK);
	KUNIT_EXPECT_EQ(t->test, UT_CALL(t, revoke, .cap = OTHER), UT_OK);
	msleep(20);
	KUNIT_EXPECT_FALSE(t->test, UT_LOCKED(t, second->done));

	complete(&gate->open);
	ut_test_join(first);
	ut_test_join(second);
}

static void reap_by_a_revoke_waits_for_anothers_teardown_below_it(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 slots = make_lineage(t);

	meet_teardown(t, ut_op_revoke, PARENT);
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots + 2);
}

static void reap_by_a_second_delete_waits_for_the_first(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 slots = make_lineage(t);

	meet_teardown(t, ut_op_delete, GRANDCHILD);
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots + 4);
}

/**
 * struct backlog - a workqueue for the core, which does nothing until the test lets it
 * @queue: runs one item at a time
 * @plug: its first item
 * @open: lets @plug return
 */
struct backlog {
	struct workqueue_struct *queue;
	struct work_struct plug;
	struct completion open;
};

static void plug(struct work_struct *work)
{
	wait_for_completion(&container_of(work, struct backlog, plug)->open);
}

/* Starts a call that can be killed. Until finish_backlog(), the test makes no assertion. */
static struct backlog *enter_killable(struct ut_test *t)
{
	struct backlog *backlog = kunit_kzalloc(t->test, sizeof(*backlog), GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(t->test, backlog);
	backlog->queue = alloc_ordered_workqueue("ut_test", 0);
	KUNIT_ASSERT_NOT_NULL(t->test, backlog->queue);
	init_completion(&backlog->open);
	INIT_WORK(&backlog->plug, plug);
	queue_work(backlog->queue, &backlog->plug);
	t->core.workqueue = backlog->queue;

	allow_signal(SIGKILL);
	ut_test_enter(t);
	t->call.killable = true;
	return backlog;
}

/* Expects the call to have left work behind, which keeps the audit off its claim. */
static void leave_killed(struct ut_test *t, int ret)
{
	KUNIT_EXPECT_EQ(t->test, ut_test_leave(t, ret), UT_OK);
	KUNIT_EXPECT_TRUE(t->test, fatal_signal_pending(current));
	flush_signals(current);
	disallow_signal(SIGKILL);

	KUNIT_EXPECT_EQ(t->test, t->core.calls, 0);
	KUNIT_EXPECT_EQ_MSG(t->test, ut_audit(&t->core, &t->report), 0, "%s", t->report.why);
	KUNIT_EXPECT_EQ(t->test, t->report.busy, 1);
}

static void finish_backlog(struct ut_test *t, struct backlog *backlog)
{
	complete(&backlog->open);
	destroy_workqueue(backlog->queue);
	t->core.workqueue = NULL;
}

static struct backlog *revoke_and_die(struct ut_test *t, u64 slot)
{
	struct backlog *backlog = enter_killable(t);

	leave_killed(t, ut_op_revoke(&t->call, &(struct ut_cmd_cap){ .cap = slot }));
	return backlog;
}

static void reap_of_a_killed_revoke_is_finished_by_a_work_item(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 slots = make_lineage(t);
	struct backlog *backlog;

	add_gate(t, GRANDCHILD)->kills = true;
	backlog = revoke_and_die(t, PARENT);
	KUNIT_EXPECT_TRUE(test, is_empty(t, CHILD) && is_empty(t, SIBLING));
	KUNIT_EXPECT_GT(test, t->core.nr_slots, slots + 1);

	finish_backlog(t, backlog);
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots + 1);
}

/* A revoke keeps its promise, however far behind the workqueue is. */
static void reap_that_was_abandoned_is_done_by_the_next_revoke(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct backlog *backlog;
	struct gate *gate;

	make_lineage(t);
	add_gate(t, GRANDCHILD)->kills = true;
	gate = add_gate(t, SIBLING);
	complete(&gate->open);

	backlog = revoke_and_die(t, PARENT);
	KUNIT_EXPECT_FALSE(test, gate->reached);
	KUNIT_EXPECT_EQ(test, UT_CALL(t, revoke, .cap = UT), UT_OK);
	KUNIT_EXPECT_TRUE(test, gate->reached);
	KUNIT_EXPECT_EQ(test, ut_test_untyped(t, UT)->obj.refs, 2);
	finish_backlog(t, backlog);
}

static void reap_of_a_whole_grant_can_be_abandoned(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *granter = t->cspace, *grant;
	struct backlog *backlog;
	u64 state;

	ut_test_dup(t, UT, SUB);
	state = ut_test_state(t);
	grant = ut_test_grant_part(t, SUB, ut_bytes(2 * UT_HUGE_PAGES));
	KUNIT_ASSERT_NOT_NULL(test, grant);

	t->cspace = grant;
	ut_test_make(t, UT, FIRST, UT_TYPE_TCB, 0);
	add_gate(t, FIRST)->kills = true;
	ut_test_make(t, UT, MO, UT_TYPE_MO, 4 * UT_RADIX_FANOUT);
	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	ut_test_make(t, UT, CNODE, UT_TYPE_CNODE, 0);
	ut_test_dup(t, MO, UT_SLOT(CNODE, 900));
	ut_test_fill(t, MO, UT, UT_RADIX_FANOUT - 4, 8);
	ut_test_show(t, VSPACE, MO, 0, 0, 4 * UT_RADIX_FANOUT);

	t->cspace = granter;
	backlog = revoke_and_die(t, SUB);
	t->cspace = grant;
	KUNIT_EXPECT_EQ(test, UT_CALL(t, budget), UT_ERR_REVOKED);
	finish_backlog(t, backlog);
	KUNIT_EXPECT_EQ(test, ut_test_state(t), state);
}

static void reap_finishes_the_unmap_of_a_killed_caller(struct kunit *test)
{
	struct ut_cmd_range all = { .vspace = VSPACE, .length = ut_bytes(8) };
	struct ut_test *t = test->priv;
	struct backlog *backlog;
	u32 i;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 1);
	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	for (i = 0; i < 9; i++)
		ut_test_show(t, VSPACE, MO, i, 0, 1);

	backlog = enter_killable(t);
	send_sig(SIGKILL, current, 1);
	leave_killed(t, ut_op_unmap(&t->call, &all));
	KUNIT_EXPECT_GT(test, ut_test_look(t, VSPACE)->regions, 1);
	finish_backlog(t, backlog);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, VSPACE)->regions, 1);
}

static void reap_takes_what_a_grant_paid_for_outside_its_own_tree(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *granter = t->cspace, *grant, *nested;
	struct ut_cap *outside = ut_test_cap(t, UT);
	u32 slots, used;

	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 1);
	slots = t->core.nr_slots;
	used = ut_test_payer(t)->budget.used;
	grant = ut_test_grant(t, SUB, 3 * UT_MIN_BUDGET, 0);
	KUNIT_ASSERT_NOT_NULL(test, grant);

	t->cspace = grant;
	ut_test_import(t, outside, FIRST);
	nested = ut_test_grant(t, FIRST, UT_MIN_BUDGET, 0);
	KUNIT_ASSERT_NOT_NULL(test, nested);

	t->cspace = granter;
	UT_MUST(t, revoke, .cap = SUB);
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots);
	KUNIT_EXPECT_EQ(test, ut_test_payer(t)->budget.used, used);
	t->cspace = nested;
	UT_REFUSED(t, REVOKED, budget);
}

static struct kunit_case reap_cases[] = {
	KUNIT_CASE(reap_waits_for_a_user_who_can_derive_nothing_more),
	KUNIT_CASE(reap_of_a_revoke_starts_once_all_are_dead_and_takes_children_first),
	KUNIT_CASE(reap_by_a_holder_frees_no_slot_that_a_revoke_has_yet_to_pass),
	KUNIT_CASE(reap_of_a_donor_leaves_the_rest_of_a_cow_pool_usable),
	KUNIT_CASE(reap_by_a_revoke_waits_for_anothers_teardown_below_it),
	KUNIT_CASE(reap_by_a_second_delete_waits_for_the_first),
	KUNIT_CASE(reap_of_a_killed_revoke_is_finished_by_a_work_item),
	KUNIT_CASE(reap_that_was_abandoned_is_done_by_the_next_revoke),
	KUNIT_CASE(reap_of_a_whole_grant_can_be_abandoned),
	KUNIT_CASE(reap_finishes_the_unmap_of_a_killed_caller),
	KUNIT_CASE(reap_takes_what_a_grant_paid_for_outside_its_own_tree),
	{}
};

UT_TEST_SUITE(reap, reap_cases);
