// SPDX-License-Identifier: GPL-2.0-only
/*
 * Further pools: their frame numbers, claims in them, and when they can be removed.
 */
#include "kunit/fixture.h"

enum { MO = 100, LENDER };

/* The untyped zone of each further pool. */
#define FRAMES		32
#define SECTION		((u32)BIT(PMM_SECTION_SHIFT))

/* Attaches a pool at the @nth of some made-up addresses. Its kernel zone lies above a gap. */
static struct pmm *add_pool(struct ut_test *t, u32 nth)
{
	struct pmm *pmm = kunit_kmalloc(t->test, sizeof(*pmm), GFP_KERNEL);
	phys_addr_t phys = PMM_TEST_PHYS + SZ_1G + nth * SZ_128M;
	u32 tables = ut_kernel_frames(FRAMES, false);
	struct pmm_layout layout = {
		.zones = {
			{ pmm_test_memory(t->test, FRAMES), phys, ut_bytes(FRAMES) },
			{ pmm_test_memory(t->test, tables), phys + SZ_64M, ut_bytes(tables) },
		},
	};

	KUNIT_ASSERT_NOT_NULL(t->test, pmm);
	KUNIT_ASSERT_EQ(t->test, ut_pool_prepare(&t->core, pmm, &layout), 0);
	ut_lock(&t->core);
	ut_pool_add(&t->core, pmm);
	ut_unlock(&t->core);
	return pmm;
}

static bool remove_pool(struct ut_test *t, struct pmm *pmm)
{
	return UT_LOCKED(t, ut_pool_remove(&t->core, pmm));
}

/* The test's calls go to a new CSpace in @pmm from now on. */
static struct ut_test_file *move_to(struct ut_test *t, const struct pmm *pmm)
{
	t->cspace = ut_test_open_in(t, pmm->id);
	KUNIT_ASSERT_NOT_NULL(t->test, t->cspace);
	return t->cspace;
}

static void pools_take_the_lowest_free_sections_and_a_new_id(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *first = &t->core.pmm, *a = add_pool(t, 0), *b = add_pool(t, 1), *c;
	u32 start = round_up(first->end, SECTION);

	KUNIT_EXPECT_EQ(test, a->first, start);
	KUNIT_EXPECT_EQ(test, b->first, start + SECTION);
	KUNIT_ASSERT_TRUE(test, remove_pool(t, a));

	KUNIT_EXPECT_EQ(test, pmm_find_numbers(first, SECTION), start);
	KUNIT_EXPECT_EQ(test, pmm_find_numbers(first, SECTION + 1), start + 2 * SECTION);
	KUNIT_EXPECT_EQ(test, pmm_find_numbers(first, PMM_MAX_FRAMES - start - 2 * SECTION),
			start + 2 * SECTION);
	KUNIT_EXPECT_EQ(test, pmm_find_numbers(first, PMM_MAX_FRAMES - start - 2 * SECTION + 1),
			PMM_NO_FRAME);

	c = add_pool(t, 2);
	KUNIT_EXPECT_EQ(test, c->first, start);
	KUNIT_EXPECT_GT(test, c->id, b->id);
	KUNIT_EXPECT_PTR_EQ(test, pmm_by_id(first, c->id), c);
	KUNIT_EXPECT_NULL(test, ut_test_open_in(t, a->id));
	KUNIT_EXPECT_EQ(test, t->call.error.code, UT_ERR_NOT_FOUND);
}

static void expect_frame(struct ut_test *t, u32 frame, const struct pmm_extent *zone, size_t offset)
{
	struct pmm *first = &t->core.pmm;

	KUNIT_EXPECT_PTR_EQ(t->test, pmm_virt(first, frame), zone->virt + offset);
	KUNIT_EXPECT_EQ(t->test, pmm_phys(first, frame), zone->phys + offset);
	KUNIT_EXPECT_EQ(t->test, pmm_virt_to_frame(first, zone->virt + offset + 1), frame);
	KUNIT_EXPECT_EQ(t->test, pmm_phys_to_frame(first, zone->phys + offset + 1), frame);
}

static void pools_frames_are_found_through_the_first_while_attached(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *first = &t->core.pmm, *other = add_pool(t, 0), *pmm = add_pool(t, 1);
	const struct pmm_extent *data = &pmm->memory[PMM_ZONE_UNTYPED];
	const struct pmm_extent *tables = &pmm->memory[PMM_ZONE_KERNEL];

	expect_frame(t, pmm->first, data, 0);
	expect_frame(t, pmm->split - 1, data, data->size - PAGE_SIZE);
	expect_frame(t, pmm->split, tables, 0);
	expect_frame(t, pmm->end - 1, tables, tables->size - PAGE_SIZE);
	KUNIT_EXPECT_EQ(test, pmm_phys_to_frame(first, data->phys + data->size), PMM_NO_FRAME);
	KUNIT_EXPECT_FALSE(test, pmm_is_tracked(first, pmm->end - 1, 2));

	KUNIT_ASSERT_TRUE(test, remove_pool(t, pmm));
	KUNIT_EXPECT_EQ(test, pmm_phys_to_frame(first, data->phys), PMM_NO_FRAME);
	KUNIT_EXPECT_EQ(test, pmm_virt_to_frame(first, tables->virt), PMM_NO_FRAME);
	KUNIT_EXPECT_FALSE(test, pmm_is_tracked(first, pmm->first, 1));
	expect_frame(t, other->first, &other->memory[PMM_ZONE_UNTYPED], 0);
}

static void pools_claim_uses_only_its_home_and_keeps_it_attached(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 before = pmm_test_state(&t->core.pmm), slots = t->core.max_slots;
	struct pmm *pmm = add_pool(t, 0);
	struct ut_test_file *tenant = move_to(t, pmm);

	KUNIT_EXPECT_GT(test, t->core.max_slots, slots);
	KUNIT_ASSERT_FALSE(test, remove_pool(t, pmm));
	UT_REFUSED(t, INVALID_OPERATION, pool_claim, .size = PAGE_SIZE);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, pool_claim, .pool = pmm->id, .size = ut_bytes(FRAMES + 1));
	UT_MUST(t, pool_claim, .pool = pmm->id, .hdr.flags = UT_CLAIM_ALL);
	KUNIT_EXPECT_EQ(test, t->cmd.pool_claim.phys, pmm->memory[PMM_ZONE_UNTYPED].phys);
	KUNIT_EXPECT_EQ(test, t->cmd.pool_claim.size, ut_bytes(FRAMES));

	ut_test_make(t, UT, MO, UT_TYPE_MO, 4);
	ut_test_fill(t, MO, UT, 0, 4);
	KUNIT_EXPECT_EQ(test, pmm_test_state(&t->core.pmm), before);
	ut_test_audit(t);

	ut_test_close(t, tenant);
	KUNIT_EXPECT_TRUE(test, remove_pool(t, pmm));
	KUNIT_EXPECT_EQ(test, t->core.max_slots, slots);
}

static void pools_pages_that_another_pool_borrowed_return_with_the_claim(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *borrower = t->cspace, *lender, *view;
	struct pmm *pmm = add_pool(t, 0);
	struct ut_cap *untyped;

	lender = move_to(t, pmm);
	UT_MUST(t, pool_claim, .pool = pmm->id, .hdr.flags = UT_CLAIM_ALL);
	untyped = ut_test_cap(t, UT);
	t->cspace = borrower;
	ut_test_import(t, untyped, LENDER);

	ut_test_make(t, UT, MO, UT_TYPE_MO, 2);
	ut_test_fill(t, MO, LENDER, 0, 1);
	ut_test_fill(t, MO, UT, 1, 1);
	view = ut_test_export(t, MO, UT_NO_CAP);
	KUNIT_EXPECT_EQ(test, ut_test_read(t, view, 0), 0);
	ut_test_write(t, view, 1, 7);
	KUNIT_EXPECT_PTR_EQ(test, pmm_of(&t->core.pmm, ut_test_frame(t, MO, 0)), pmm);
	ut_test_audit(t);

	ut_test_close(t, lender);
	KUNIT_EXPECT_TRUE(test, remove_pool(t, pmm));
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, view, 0, false, NULL), UT_FAULT_HOLE);
	KUNIT_EXPECT_EQ(test, ut_test_read(t, view, 1), 7);
}

static void pools_stale_reference_finds_nothing_in_the_next_pool(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = add_pool(t, 0);
	struct ut_test_file *tenant = move_to(t, pmm);
	struct ut_ref stale = tenant->handle.ref;

	KUNIT_EXPECT_NOT_NULL(test, UT_LOCKED(t, ut_ref_find(&t->core, &stale)));
	ut_test_close(t, tenant);
	KUNIT_ASSERT_TRUE(test, remove_pool(t, pmm));
	KUNIT_EXPECT_NULL(test, UT_LOCKED(t, ut_ref_find(&t->core, &stale)));

	pmm = add_pool(t, 0);
	KUNIT_EXPECT_NULL(test, UT_LOCKED(t, ut_ref_find(&t->core, &stale)));
	tenant = move_to(t, pmm);
	KUNIT_EXPECT_EQ(test, tenant->handle.ref.slot, stale.slot);
	KUNIT_EXPECT_NULL(test, UT_LOCKED(t, ut_ref_find(&t->core, &stale)));
}

static struct kunit_case pools_cases[] = {
	KUNIT_CASE(pools_take_the_lowest_free_sections_and_a_new_id),
	KUNIT_CASE(pools_frames_are_found_through_the_first_while_attached),
	KUNIT_CASE(pools_claim_uses_only_its_home_and_keeps_it_attached),
	KUNIT_CASE(pools_pages_that_another_pool_borrowed_return_with_the_claim),
	KUNIT_CASE(pools_stale_reference_finds_nothing_in_the_next_pool),
	{}
};

UT_TEST_SUITE(pools, pools_cases);
