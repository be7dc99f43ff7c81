// SPDX-License-Identifier: GPL-2.0-only
/*
 * Global slots, the derivation tree, and the destruction of dead capabilities.
 */
#include "kunit/fixture.h"
#include "untyped/mem/radix.h"

#define FIRST	100
#define SLOTS	48

static bool is_live(struct ut_test *t, const struct ut_ref *ref)
{
	bool live;

	ut_lock_shared(&t->pool);
	live = ut_cap_deref(&t->pool, ref);
	ut_unlock_shared(&t->pool);
	return live;
}

static void cap_reference_never_names_the_slots_next_tenant(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_ref old, new;

	ut_test_dup(t, UT, FIRST);
	old = ut_cap_ref(&t->pool, ut_test_cap(t, FIRST));
	KUNIT_EXPECT_TRUE(test, is_live(t, &old));
	UT_MUST(t, delete, .cap = FIRST);
	KUNIT_EXPECT_FALSE(test, is_live(t, &old));

	ut_test_dup(t, UT, FIRST);
	new = ut_cap_ref(&t->pool, ut_test_cap(t, FIRST));
	KUNIT_EXPECT_EQ(test, new.slot, old.slot);
	KUNIT_EXPECT_FALSE(test, is_live(t, &old));
	KUNIT_EXPECT_FALSE(test, is_live(t, &(struct ut_ref){ .slot = new.slot + 1 }));
}

/* A page of slots may become a fallback page, where a user writes what it likes. */
static void cap_reference_is_not_fooled_by_what_its_page_becomes(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *file;
	struct ut_ref ref;
	u32 i, frame;

	ut_test_make(t, UT, FIRST, UT_TYPE_MO, 8);
	file = ut_test_export(t, FIRST, UT_NO_CAP);
	ut_test_fill(t, FIRST, UT_NO_CAP, 0, 1);
	ut_test_dup(t, UT, FIRST + 1);
	for (i = 0; i < PAGE_SIZE / UT_SLOT_SIZE; i++)
		ut_test_dup(t, FIRST + 1, FIRST + 2 + i);
	ref = ut_cap_ref(&t->pool, ut_test_cap(t, FIRST + 1 + i));
	frame = pmm_virt_to_frame(&t->pool.pmm, ut_cap_at(&t->pool, ref.slot));
	UT_MUST(t, revoke, .cap = FIRST + 1);

	ut_test_fill(t, FIRST, UT_NO_CAP, 1, 1);
	KUNIT_ASSERT_EQ(test, ut_test_frame(t, FIRST, 1), frame);
	KUNIT_EXPECT_EQ(test, ut_test_read(t, file, 1), 0);
	memset64(pmm_virt(&t->pool.pmm, frame), ref.generation, PAGE_SIZE / sizeof(u64));
	KUNIT_EXPECT_FALSE(test, is_live(t, &ref));

	/* Nor when it holds slots again. */
	ut_test_drop(t, FIRST, 1, 1);
	for (i = 0; ut_test_meta(t, frame)->subkind != PMM_KERNEL_SLOTS; i++)
		ut_test_dup(t, FIRST + 1, FIRST + 2 + i);
	KUNIT_EXPECT_FALSE(test, is_live(t, &ref));
}

static void cap_slots_grow_and_shrink_by_pages_up_to_the_limit(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 i, room = 2 * PAGE_SIZE / UT_SLOT_SIZE;
	struct pmm *pmm = &t->pool.pmm;

	t->pool.max_slots = t->pool.nr_slots + room;
	for (i = 0; i < room; i++)
		ut_test_dup(t, UT, FIRST + i);
	KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_SLOTS), 3);

	UT_REFUSED(t, OUT_OF_SLOTS, copy, .source = UT, .dest = FIRST + i);
	KUNIT_EXPECT_EQ(test, t->call.error.resource, UT_RESOURCE_SLOTS);
	UT_MUST(t, move, .source = FIRST, .dest = FIRST + i);

	UT_MUST(t, revoke, .cap = UT);
	KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_SLOTS), 1);
}

/* @parents has each slot's parent, 0 for an empty slot, and UT for a child of the untyped. */
static u32 depth_below(const u32 *parents, u32 slot, u32 top)
{
	u32 depth = 0;

	while (slot >= FIRST && slot != top) {
		slot = parents[slot - FIRST];
		depth++;
	}
	return slot == top ? depth : 0;
}

static void compare_tree(struct ut_test *t, const u32 *parents)
{
	u32 *entries = ut_cap_cnode(ut_test_cap(t, UT_SELF))->entries;
	struct ut_cap *top = ut_test_cap(t, UT), *cap;
	u32 i, depth, full = 0;

	for (i = 0; i < SLOTS; i++) {
		KUNIT_ASSERT_EQ(t->test, !entries[FIRST + i], !parents[i]);
		full += !!parents[i];
	}
	ut_for_each_descendant(&t->pool, top, cap, depth) {
		KUNIT_ASSERT_EQ(t->test, depth, depth_below(parents, cap->holder - entries, UT));
		full--;
	}
	KUNIT_ASSERT_EQ(t->test, full, 0);
}

static void replace_parent(u32 *parents, u32 old, u32 new)
{
	u32 i;

	for (i = 0; i < SLOTS; i++)
		if (parents[i] == old)
			parents[i] = new;
}

static void change_tree(struct ut_test *t, u32 *parents)
{
	u32 a = ut_test_below(t, SLOTS), b = ut_test_below(t, SLOTS), what = ut_test_below(t, 8), i;
	DECLARE_BITMAP(doomed, SLOTS);

	if (what < 5 && !parents[b]) {
		parents[b] = parents[a] ? FIRST + a : UT;
		ut_test_dup(t, parents[b], FIRST + b);
	} else if (what == 5 && parents[a] && !parents[b]) {
		UT_MUST(t, move, .source = FIRST + a, .dest = FIRST + b);
		swap(parents[a], parents[b]);
		replace_parent(parents, FIRST + a, FIRST + b);
	} else if (what == 6) {
		UT_MUST(t, delete, .cap = FIRST + a);
		replace_parent(parents, FIRST + a, parents[a]);
		parents[a] = 0;
	} else if (what == 7) {
		UT_MUST(t, revoke, .cap = FIRST + a);
		for (i = 0; i < SLOTS; i++)
			__assign_bit(i, doomed, depth_below(parents, FIRST + i, FIRST + a));
		for_each_set_bit(i, doomed, SLOTS)
			parents[i] = 0;
	}
}

static void cap_random_tree_matches_an_array_of_parents(struct kunit *test)
{
	struct ut_test *t = test->priv;
	unsigned int steps = ut_test_seed(t, 1500);
	u32 parents[SLOTS] = {};

	while (steps--) {
		change_tree(t, parents);
		compare_tree(t, parents);
	}
}

/* The reaper may let others in after any step, so each step must leave all in order. */
static void drain_under_audit(struct ut_test *t, struct ut_cap *cap)
{
	struct ut_object *obj = cap->object;
	int steps = 0, broken;
	bool done;

	ut_lock(&t->pool);
	ut_cap_delete(&t->pool, cap);
	do {
		done = obj->type->drain(&t->pool, obj);
		broken = ut_test_audit_locked(t);
		steps++;
	} while (!done && !broken);
	ut_unlock(&t->pool);

	KUNIT_ASSERT_EQ_MSG(t->test, broken, 0, "%s", t->why);
	KUNIT_EXPECT_GT(t->test, steps, 1);
}

static void cap_large_objects_die_in_steps_that_each_pass_the_audit(struct kunit *test)
{
	enum { MO = FIRST, CLONE, CNODE, VSPACE, SOURCE };
	struct ut_test *t = test->priv;
	u32 i;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 4 * UT_RADIX_FANOUT);
	ut_test_make(t, UT, CNODE, UT_TYPE_CNODE, 0);
	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	ut_test_dup(t, UT, SOURCE);
	for (i = 0; i < 3; i++) {
		ut_test_fill(t, MO, UT, i * UT_RADIX_FANOUT, 2);
		ut_test_dup(t, UT, UT_SLOT(CNODE, 400 * i));
		ut_test_show(t, VSPACE, MO, 8 * i, i, 4);
	}
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = UT);
	ut_test_fill(t, CLONE, SOURCE, 2, 2 * UT_RADIX_FANOUT + 8);

	drain_under_audit(t, ut_test_cap(t, CNODE));
	drain_under_audit(t, ut_test_cap(t, VSPACE));
	drain_under_audit(t, ut_loan_find(ut_test_cap(t, SOURCE))->self.cap);
	drain_under_audit(t, ut_test_cap(t, MO));
	KUNIT_EXPECT_EQ(test, ut_test_look(t, UT)->committed, 6);
}

static void cap_tickets_wrap(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 i, slots = t->pool.nr_slots;

	t->audit_dead = true;
	for (i = 0; i < 3; i++) {
		ut_test_dup(t, UT, FIRST);
		t->pool.ticket = U32_MAX - i;
		UT_MUST(t, revoke, .cap = UT);
		KUNIT_EXPECT_EQ(test, t->pool.nr_slots, slots);
	}
}

static struct kunit_case cap_cases[] = {
	KUNIT_CASE(cap_reference_never_names_the_slots_next_tenant),
	KUNIT_CASE(cap_reference_is_not_fooled_by_what_its_page_becomes),
	KUNIT_CASE(cap_slots_grow_and_shrink_by_pages_up_to_the_limit),
	KUNIT_CASE(cap_random_tree_matches_an_array_of_parents),
	KUNIT_CASE(cap_large_objects_die_in_steps_that_each_pass_the_audit),
	KUNIT_CASE(cap_tickets_wrap),
	{}
};

UT_TEST_SUITE(cap, cap_cases);
