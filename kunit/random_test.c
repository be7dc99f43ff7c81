// SPDX-License-Identifier: GPL-2.0-only
/*
 * Random calls from a claim and its grants, on capabilities that they share.
 *
 * Nothing predicts the results. A call that fails must leave no trace, the audit must
 * pass for the core and for its parts, and the pool must be whole at the end.
 */
#include "kunit/fixture.h"
#include "untyped/audit/internal.h"
#include "untyped/mem/radix.h"

#define CSPACES		3
#define FILES		4
#define PER_TYPE	3
#define STEPS		1200

static const enum ut_type types[] = {
	UT_TYPE_UNTYPED, UT_TYPE_FRAME, UT_TYPE_MO, UT_TYPE_MO, UT_TYPE_VSPACE, UT_TYPE_CNODE,
};

struct storm {
	struct ut_test *t;
	struct ut_test_file *cspaces[CSPACES];
	struct ut_test_file *files[FILES];
};

/* Each type has slots of its own, so that most calls are given what they need. */
static u64 slot_for(struct ut_test *t, enum ut_type type)
{
	return 100 + PER_TYPE * type + ut_test_below(t, PER_TYPE);
}

static enum ut_type any_type(struct ut_test *t)
{
	return types[ut_test_below(t, ARRAY_SIZE(types))];
}

static u64 any_slot(struct ut_test *t, enum ut_type type)
{
	u64 slot = slot_for(t, type);

	return ut_test_below(t, 4) ? slot : UT_SLOT(slot_for(t, UT_TYPE_CNODE), slot);
}

static u64 source(struct ut_test *t)
{
	return ut_test_below(t, 2) ? UT : slot_for(t, UT_TYPE_UNTYPED);
}

static u64 source_or_none(struct ut_test *t)
{
	return ut_test_below(t, 3) ? source(t) : UT_NO_CAP;
}

/* Near the boundary between the first two leaves. */
static u32 page(struct ut_test *t)
{
	return UT_RADIX_FANOUT - 4 + ut_test_below(t, 8);
}

static u32 few(struct ut_test *t)
{
	return 1 + ut_test_below(t, 4);
}

static int do_retype(struct storm *s)
{
	struct ut_test *t = s->t;
	enum ut_type type = any_type(t);
	u32 bits = PAGE_SHIFT + (type == UT_TYPE_MO ? UT_RADIX_SHIFT + 1 :
				 type == UT_TYPE_UNTYPED ? 1 + few(t) : 1);

	return UT_CALL(t, retype, .hdr.flags = ut_test_below(t, 2) ? UT_RETYPE_REUSABLE : 0,
		       .untyped = source(t), .dest = slot_for(t, type), .count = 1,
		       .shape = { .type = type, .size_bits = type == UT_TYPE_CNODE ? 7 : bits });
}

static int do_copy(struct storm *s)
{
	enum ut_type type = any_type(s->t);

	return UT_CALL(s->t, copy, .source = any_slot(s->t, type), .dest = any_slot(s->t, type),
		       .rights = UT_SAME_RIGHTS);
}

static int do_move(struct storm *s)
{
	enum ut_type type = any_type(s->t);

	return UT_CALL(s->t, move, .source = any_slot(s->t, type), .dest = any_slot(s->t, type));
}

static int replace_file(struct ut_test *t, struct ut_test_file **place, struct ut_test_file *file)
{
	if (!file)
		return t->call.error.code;
	if (*place)
		ut_test_close(t, *place);
	*place = file;
	return UT_OK;
}

static int do_export(struct storm *s)
{
	struct ut_test *t = s->t;
	enum ut_type type = any_type(t);
	u64 demand = type == UT_TYPE_MO ? source_or_none(t) : UT_NO_CAP;

	return replace_file(t, &s->files[ut_test_below(t, FILES)],
			    ut_test_export(t, slot_for(t, type), demand));
}

static int do_grant(struct storm *s)
{
	struct ut_test *t = s->t;

	return replace_file(t, &s->cspaces[1 + ut_test_below(t, CSPACES - 1)],
			    ut_test_grant(t, source(t), UT_MIN_BUDGET * few(t), UT_GRANT_FALLBACK));
}

static int do_grant_part(struct storm *s)
{
	struct ut_test *t = s->t;

	return replace_file(t, &s->cspaces[1 + ut_test_below(t, CSPACES - 1)],
			    ut_test_grant_part(t, source(t), ut_bytes(16 * few(t))));
}

static int do_buffer(struct storm *s)
{
	struct ut_test *t = s->t;

	return replace_file(t, &s->files[ut_test_below(t, FILES)],
			    ut_test_buffer(t, source_or_none(t), few(t)));
}

static int do_import(struct storm *s)
{
	struct ut_test_file *file = s->files[ut_test_below(s->t, FILES)];
	struct ut_call *call = &s->t->call;
	struct ut_cap *cap = NULL;
	int ret = -ENOENT;

	ut_call_init(call, &s->t->core, &s->t->cspace->handle.ref);
	if (!ut_call_enter(call) && file)
		cap = ut_cap_deref(call->core, &file->handle.ref);
	if (cap)
		ret = ut_copy_to_slot(call, cap, UT_NO_CAP, UT_SAME_RIGHTS,
				      slot_for(s->t, ut_cap_type(cap)), 0);
	ut_call_leave(call);
	return ret;
}

static int do_fault(struct storm *s)
{
	struct ut_test_file *file = s->files[ut_test_below(s->t, FILES)];

	if (!file || !file->view.space)
		return -ENOENT;
	return ut_test_fault(s->t, file, page(s->t), true, NULL);
}

static int do_map(struct storm *s)
{
	struct ut_test *t = s->t;
	bool frame = !ut_test_below(t, 4);

	return UT_CALL(t, map, .vspace = slot_for(t, UT_TYPE_VSPACE),
		       .cap = slot_for(t, frame ? UT_TYPE_FRAME : UT_TYPE_MO),
		       .demand = frame ? UT_NO_CAP : source_or_none(t),
		       .address = ut_bytes(page(t)), .offset = frame ? 0 : ut_bytes(page(t)),
		       .length = ut_bytes(frame ? 2 : few(t)), .rights = UT_TEST_RW);
}

#define ACTION(op, ...)					\
static int do_##op(struct storm *s)			\
{							\
	struct ut_test *t = s->t;			\
							\
	return UT_CALL(t, op, __VA_ARGS__);		\
}

#define AN_MO		slot_for(t, UT_TYPE_MO)
#define A_RANGE		.mo = AN_MO, .first = page(t), .count = few(t)
#define A_SPAN		.vspace = slot_for(t, UT_TYPE_VSPACE), .address = ut_bytes(page(t))

ACTION(delete, .cap = any_slot(t, any_type(t)))
ACTION(revoke, .cap = ut_test_below(t, 32) ? any_slot(t, any_type(t)) : UT)
ACTION(reset, .cap = slot_for(t, UT_TYPE_UNTYPED))
ACTION(untype, .untyped = source(t), .cap = slot_for(t, any_type(t)))
ACTION(commit, A_RANGE, .untyped = source_or_none(t))
ACTION(decommit, A_RANGE)
ACTION(resize, .mo = AN_MO, .pages = page(t) + 4)
ACTION(snapshot, .mo = AN_MO, .dest = AN_MO, .untyped = source(t))
ACTION(unmap, A_SPAN, .length = ut_bytes(few(t)))
ACTION(protect, A_SPAN, .length = PAGE_SIZE, .rights = UT_TEST_RW)

static int do_cow_pool(struct storm *s)
{
	struct ut_test *t = s->t;

	return UT_CALL(t, cow_pool, .hdr.flags = ut_test_below(t, 2) ? UT_COW_REPLENISH : 0,
		       .vspace = slot_for(t, UT_TYPE_VSPACE), .frames = slot_for(t, UT_TYPE_FRAME),
		       .count = 1, .notification = UT_NO_CAP);
}

static int (*const actions[])(struct storm *s) = {
	do_retype, do_retype, do_retype, do_copy, do_move, do_delete, do_delete, do_revoke,
	do_reset, do_untype, do_export, do_export, do_import, do_grant, do_commit, do_commit,
	do_decommit, do_resize, do_snapshot, do_snapshot, do_map, do_map, do_unmap, do_protect,
	do_cow_pool, do_fault, do_fault, do_grant_part, do_buffer,
};

static void audit_in_parts(struct ut_test *t)
{
	struct ut_audit_scope scope = { .last = U64_MAX };

	ut_test_audit(t);
	do {
		KUNIT_ASSERT_EQ_MSG(t->test, ut_audit_try(&t->core, &scope, &t->report), 0, "%s",
				    t->report.why);
		scope.shared = !scope.shared;
	} while (scope.shared);
}

/* Returns how many calls succeeded. */
static u32 run_storm(struct ut_test *t)
{
	struct storm storm = { .t = t, .cspaces = { t->cspace } };
	u64 state = ut_test_state(t), before;
	u32 step, action, done = 0;

	for (step = 0; step < STEPS; step++) {
		struct ut_test_file *cspace = storm.cspaces[ut_test_below(t, CSPACES)];
		int failed;

		t->cspace = cspace ?: storm.cspaces[0];
		action = ut_test_below(t, ARRAY_SIZE(actions));
		failed = actions[action](&storm);

		before = state;
		state = ut_test_state(t);
		KUNIT_ASSERT_TRUE_MSG(t->test, !failed || state == before, "%ps left a trace",
				      actions[action]);
		done += !failed;
		if (step % 16 == 0)
			audit_in_parts(t);
	}
	return done;
}

static void random_calls_keep_every_invariant(struct kunit *test)
{
	struct ut_test *t = test->priv;
	unsigned int rounds = ut_test_seed(t, 1);

	while (rounds--) {
		KUNIT_EXPECT_GT(test, run_storm(t), STEPS / 8);
		ut_test_restart(t);
	}
}

static struct kunit_case random_cases[] = {
	KUNIT_CASE(random_calls_keep_every_invariant),
	{}
};

UT_TEST_SUITE(random, random_cases);
