// SPDX-License-Identifier: GPL-2.0-only
/*
 * Global slots, and the derivation tree.
 */
#include "kunit/fixture.h"

#define FIRST	100
#define SLOTS	48

static bool is_live(struct ut_test *t, const struct ut_ref *ref)
{
	return UT_LOCKED(t, ut_cap_deref(&t->core, ref));
}

static void cap_reference_never_names_the_slots_next_tenant(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_ref old, new;

	ut_test_dup(t, UT, FIRST);
	old = ut_cap_ref(&t->core, ut_test_cap(t, FIRST));
	KUNIT_EXPECT_TRUE(test, is_live(t, &old));
	UT_MUST(t, delete, .cap = FIRST);
	KUNIT_EXPECT_FALSE(test, is_live(t, &old));

	ut_test_dup(t, UT, FIRST);
	new = ut_cap_ref(&t->core, ut_test_cap(t, FIRST));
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
	ref = ut_cap_ref(&t->core, ut_test_cap(t, FIRST + 1 + i));
	frame = pmm_virt_to_frame(&t->core.pmm, ut_cap_at(&t->core, ref.slot));
	UT_MUST(t, revoke, .cap = FIRST + 1);

	ut_test_fill(t, FIRST, UT_NO_CAP, 1, 1);
	KUNIT_ASSERT_EQ(test, ut_test_frame(t, FIRST, 1), frame);
	KUNIT_EXPECT_EQ(test, ut_test_read(t, file, 1), 0);
	memset64(pmm_virt(&t->core.pmm, frame), ref.generation, PAGE_SIZE / sizeof(u64));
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
	struct pmm *pmm = &t->core.pmm;

	t->core.max_slots = t->core.nr_slots + room;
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
	u32 i, full = 0, misplaced = 0;
	struct ut_walk walk;

	for (i = 0; i < SLOTS; i++) {
		KUNIT_ASSERT_EQ(t->test, !entries[FIRST + i], !parents[i]);
		full += !!parents[i];
	}

	ut_lock(&t->core);
	ut_walk_start(&t->core, &walk, top);
	for (; (cap = ut_walk_next(&t->core, &walk)); full--)
		misplaced += walk.depth != depth_below(parents, cap->entry - entries, UT);
	ut_walk_end(&t->core, &walk);
	ut_unlock(&t->core);
	KUNIT_ASSERT_EQ(t->test, misplaced, 0);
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

static void cap_walk_goes_on_from_a_capability_that_has_gone(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_cap *top = ut_test_cap(t, UT), *first, *second;
	struct ut_core *core = &t->core;
	u32 slots = core->nr_slots;
	struct ut_walk walk;

	ut_test_dup(t, UT, FIRST);
	ut_test_dup(t, UT, FIRST + 1);
	ut_lock(core);
	ut_walk_start(core, &walk, top);
	first = ut_walk_next(core, &walk);
	ut_walk_keep(core, &walk);
	ut_unlock(core);

	/* Nothing waits for a walk, and the entry can be used again at once. */
	UT_MUST(t, delete, .cap = FIRST);
	KUNIT_EXPECT_TRUE(test, first->state & UT_CAP_GONE);
	KUNIT_EXPECT_EQ(test, core->nr_slots, slots + 2);
	UT_MUST(t, move, .source = FIRST + 1, .dest = FIRST);

	ut_lock(core);
	second = ut_walk_next(core, &walk);
	ut_walk_end(core, &walk);
	ut_unlock(core);
	KUNIT_EXPECT_PTR_EQ(test, second, ut_test_cap(t, FIRST));
	KUNIT_EXPECT_EQ(test, core->nr_slots, slots + 1);
}

static void cap_reserved_slot_is_occupied_and_shows_nothing(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_cap *source = ut_test_cap(t, UT);
	struct ut_call call;

	ut_call_init(&call, &t->core, &t->cspace->handle.ref);
	ut_call_enter(&call);
	ut_cap_install(&t->core, ut_cap_derive(&call, source, 0),
		       ut_reserve_slots(&call, FIRST, 2));
	ut_call_unlock(&call);

	KUNIT_EXPECT_EQ(test, ut_test_look(t, FIRST)->type, UT_TYPE_EMPTY);
	UT_REFUSED(t, SLOT_OCCUPIED, copy, .source = UT, .dest = FIRST);
	UT_REFUSED(t, SLOT_OCCUPIED, copy, .source = UT, .dest = FIRST + 1);
	UT_REFUSED(t, SLOT_EMPTY, move, .source = FIRST, .dest = FIRST + 2);

	ut_call_leave(&call);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, FIRST)->type, UT_TYPE_UNTYPED);
	ut_test_dup(t, UT, FIRST + 1);
}

static struct kunit_case cap_cases[] = {
	KUNIT_CASE(cap_reference_never_names_the_slots_next_tenant),
	KUNIT_CASE(cap_reference_is_not_fooled_by_what_its_page_becomes),
	KUNIT_CASE(cap_slots_grow_and_shrink_by_pages_up_to_the_limit),
	KUNIT_CASE(cap_random_tree_matches_an_array_of_parents),
	KUNIT_CASE(cap_walk_goes_on_from_a_capability_that_has_gone),
	KUNIT_CASE(cap_reserved_slot_is_occupied_and_shows_nothing),
	{}
};

UT_TEST_SUITE(cap, cap_cases);
