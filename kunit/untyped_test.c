// SPDX-License-Identifier: GPL-2.0-only
/*
 * Claiming an untyped, and getting its memory back with untype and reset.
 */
#include "kunit/fixture.h"

enum { SUB = 100, MO, FRAME, COPY, TINY, DEVICE };

static void untyped_claim_is_free_frames_in_slot_16(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = &t->core.pmm;
	struct ut_untyped *ut;

	t->cspace = ut_test_open(t);
	KUNIT_ASSERT_NOT_NULL(test, t->cspace);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, pool_claim, .size = ut_bytes(UT_HUGE_PAGES + 1));
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, pool_claim, .size = PAGE_SIZE, .limit = PMM_TEST_PHYS);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, pool_claim, .size = PAGE_SIZE, .budget = SZ_1G);
	UT_MUST(t, pool_claim, .hdr.flags = UT_CLAIM_ALL);

	ut = ut_test_untyped(t, 16);
	KUNIT_EXPECT_EQ(test, ut->obj.phys, pmm_phys(pmm, UT_TEST_CLAIM));
	KUNIT_EXPECT_EQ(test, ut->obj.size, ut_bytes(UT_HUGE_PAGES));
	KUNIT_EXPECT_EQ(test, ut->watermark, 0);
	KUNIT_EXPECT_EQ(test, pmm_subkind_count(pmm, PMM_UNTYPED_RESERVED, PMM_UNTYPED_FREE_LIST),
			UT_TEST_POOL / 8 * 7);
}

static void untyped_untype_refuses_in_order_and_keeps_the_watermark(struct kunit *test)
{
	struct ut_test *t = test->priv;

	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 8);
	ut_test_make(t, SUB, FRAME, UT_TYPE_FRAME, 1);
	ut_test_dup(t, FRAME, COPY);
	UT_REFUSED(t, NOT_A_CHILD, untype, .untyped = UT, .cap = FRAME);
	UT_REFUSED(t, HAS_DERIVED_CAPS, untype, .untyped = SUB, .cap = FRAME);
	UT_REFUSED(t, OBJECT_IN_USE, untype, .untyped = SUB, .cap = COPY);

	UT_MUST(t, delete, .cap = FRAME);
	UT_MUST(t, untype, .untyped = SUB, .cap = COPY);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, COPY)->type, UT_TYPE_EMPTY);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, SUB)->children, 0);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, SUB)->watermark, PAGE_SIZE);
}

static void untyped_reset_moves_the_watermark_and_touches_no_memory(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = &t->core.pmm;
	u32 free = pmm_free_count(pmm, PMM_ZONE_UNTYPED);

	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 8);
	ut_test_make(t, UT, MO, UT_TYPE_MO, 8);
	ut_test_make(t, SUB, FRAME, UT_TYPE_FRAME, 2);
	ut_test_fill(t, MO, SUB, 0, 2);
	UT_REFUSED(t, HAS_CHILDREN, reset, .cap = SUB);
	UT_MUST(t, delete, .cap = FRAME);
	UT_REFUSED(t, BUSY, reset, .cap = SUB);
	ut_test_drop(t, MO, 0, 2);

	pmm_fill(pmm, 0, 8, PMM_TEST_DIRT);
	UT_MUST(t, reset, .cap = SUB);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, 0, 8, PMM_TEST_DIRT));
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_UNTYPED), free);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, SUB)->free_list, 0);

	ut_test_make(t, SUB, FRAME, UT_TYPE_FRAME, 8);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, 0, 8, 0));
}

static void untyped_of_device_memory_can_be_reset(struct kunit *test)
{
	struct ut_test *t = test->priv;

	ut_test_make_device(t, DEVICE, 2);
	ut_test_make(t, DEVICE, FRAME, UT_TYPE_FRAME, 2);
	UT_REFUSED(t, HAS_CHILDREN, reset, .cap = DEVICE);
	UT_MUST(t, untype, .untyped = DEVICE, .cap = FRAME);
	UT_MUST(t, reset, .cap = DEVICE);
	ut_test_make(t, DEVICE, FRAME, UT_TYPE_FRAME, 2);
}

static void untyped_smaller_than_a_page_holds_objects_but_lends_nothing(struct kunit *test)
{
	struct ut_test *t = test->priv;

	UT_MUST(t, retype, .untyped = UT, .dest = TINY, .count = 1,
		.shape = { .type = UT_TYPE_UNTYPED, .size_bits = 9 });
	ut_test_make(t, UT, MO, UT_TYPE_MO, 1);
	UT_MUST(t, retype, .untyped = TINY, .dest = 200, .count = 2,
		.shape.type = UT_TYPE_NOTIFICATION);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, commit, .mo = MO, .untyped = TINY, .count = 1);

	UT_MUST(t, revoke, .cap = TINY);
	UT_MUST(t, reset, .cap = TINY);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, 0)->subkind, PMM_UNTYPED_OBJECTS);
}

static struct kunit_case untyped_cases[] = {
	KUNIT_CASE(untyped_claim_is_free_frames_in_slot_16),
	KUNIT_CASE(untyped_untype_refuses_in_order_and_keeps_the_watermark),
	KUNIT_CASE(untyped_reset_moves_the_watermark_and_touches_no_memory),
	KUNIT_CASE(untyped_of_device_memory_can_be_reset),
	KUNIT_CASE(untyped_smaller_than_a_page_holds_objects_but_lends_nothing),
	{}
};

UT_TEST_SUITE(untyped, untyped_cases);
