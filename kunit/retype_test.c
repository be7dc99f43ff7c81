// SPDX-License-Identifier: GPL-2.0-only
/*
 * Retype, a step at a time, seen from inside.
 */
#include "kunit/fixture.h"

enum { SUB = 100, DEVICE, CNODE, MO, DEST = 200 };

#define SHAPE(kind, bits)	.shape = { .type = UT_TYPE_##kind, .size_bits = (bits) }
#define ONE(from, kind, bits)	.untyped = (from), .dest = DEST, .count = 1, SHAPE(kind, bits)

static const struct sample {
	enum ut_type type;
	u32 bits;
	u64 size;
	u64 align;
} samples[] = {
	{ UT_TYPE_UNTYPED, 4, 16, 16 },
	{ UT_TYPE_UNTYPED, PAGE_SHIFT + 2, 4 * PAGE_SIZE, 4 * PAGE_SIZE },
	{ UT_TYPE_FRAME, 0, PAGE_SIZE, PAGE_SIZE },
	{ UT_TYPE_FRAME, PAGE_SHIFT + 1, 2 * PAGE_SIZE, 2 * PAGE_SIZE },
	{ UT_TYPE_MO, 40, PAGE_SIZE, PAGE_SIZE },
	{ UT_TYPE_CNODE, 0, 128 + 4 * 1024, 8 },
	{ UT_TYPE_CNODE, 4, 128 + 4 * 16, 8 },
	{ UT_TYPE_CNODE, 16, 128 + 4 * 65536, 8 },
	{ UT_TYPE_VSPACE, 0, 2 * PAGE_SIZE, PAGE_SIZE },
	{ UT_TYPE_ENDPOINT, 0, SZ_16K, SZ_16K },
	{ UT_TYPE_NOTIFICATION, 0, 256, 256 },
	{ UT_TYPE_TCB, 0, SZ_2K, SZ_2K },
	{ UT_TYPE_SCHED_CONTEXT, 0, 128, 128 },
	{ UT_TYPE_IRQ_HANDLER, 0, 512, 512 },
	{ UT_TYPE_IO_PORT, 0, 256, 256 },
};

static void check_placement(struct ut_test *t, const struct sample *sample, u64 dest)
{
	struct ut_untyped *ut = ut_test_untyped(t, UT);
	u64 offset = ALIGN(ut->watermark, sample->align);
	struct kunit *test = t->test;
	u32 i;

	UT_MUST(t, retype, .untyped = UT, .dest = dest, .count = 2,
		.shape = { .type = sample->type, .size_bits = sample->bits });
	KUNIT_EXPECT_EQ_MSG(test, ut->watermark, offset + 2 * sample->size, "%u", sample->type);
	for (i = 0; i < 2; i++) {
		struct ut_object *obj = ut_test_cap(t, dest + i)->object;

		KUNIT_EXPECT_EQ(test, obj->type->id, sample->type);
		KUNIT_EXPECT_EQ(test, obj->phys, PMM_TEST_PHYS + offset + i * sample->size);
		KUNIT_EXPECT_EQ(test, obj->size, sample->size);
	}
}

static void retype_aligns_the_watermark_and_advances_it_by_each_size(struct kunit *test)
{
	int i;

	/* A small untyped knocks the watermark out of line each time. */
	for (i = 0; i < ARRAY_SIZE(samples); i++) {
		check_placement(test->priv, &samples[0], DEST + 4 * i);
		check_placement(test->priv, &samples[i], DEST + 4 * i + 2);
	}
}

static void retype_tracks_each_object_in_the_tree_and_in_the_child_list(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_untyped *ut = ut_test_untyped(t, UT);
	struct ut_cap *top = ut_test_cap(t, UT), *cap;
	struct list_head *child = &ut->objects;
	u32 i, before = ut_node_id(&t->core, top, UT_OPEN), slots = t->core.nr_slots;

	UT_MUST(t, retype, .untyped = UT, .dest = DEST, .count = 5, SHAPE(NOTIFICATION, 0));
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, slots + 5);
	for (i = 0; i < 5; i++) {
		cap = ut_test_cap(t, DEST + i);
		child = child->next;
		KUNIT_EXPECT_EQ(test, cap->nodes[UT_OPEN].prev, before);
		KUNIT_EXPECT_PTR_EQ(test, &cap->object->sibling, child);
		KUNIT_EXPECT_EQ(test, cap->rights, UT_RIGHTS_ALL);
		KUNIT_EXPECT_EQ(test, cap->badge, 0);
		before = ut_node_id(&t->core, cap, UT_CLOSE);
	}
	KUNIT_EXPECT_EQ(test, top->nodes[UT_CLOSE].prev, before);

	/* The list is of objects, so a copy is only in the tree. */
	ut_test_dup(t, DEST, DEST + 5);
	UT_MUST(t, delete, .cap = DEST);
	UT_MUST(t, delete, .cap = DEST + 2);
	KUNIT_EXPECT_EQ(test, ut->obj.children, 4);
	UT_MUST(t, revoke, .cap = UT);
	KUNIT_EXPECT_TRUE(test, list_empty(&ut->objects));
}

static void retype_clears_frames_and_cnodes_of_what_was_there(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = &t->core.pmm;
	u32 pages = UT_HUGE_PAGES / 2 + 8;
	struct ut_cnode *cnode;

	/* With a gap between the two. */
	pmm_fill(pmm, 0, 2 * UT_HUGE_PAGES, PMM_TEST_DIRT);
	UT_MUST(t, retype, .untyped = UT, .dest = DEST, .count = 2,
		.shape = { UT_TYPE_FRAME, 0, ut_bytes(pages), ut_bytes(UT_HUGE_PAGES) });
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, 0, pages, 0));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, pages, UT_HUGE_PAGES - pages, PMM_TEST_DIRT));
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(pmm, UT_HUGE_PAGES, pages, 0));

	ut_test_make(t, UT, CNODE, UT_TYPE_CNODE, 0);
	cnode = ut_cap_cnode(ut_test_cap(t, CNODE));
	KUNIT_EXPECT_NULL(test, memchr_inv(cnode->entries, 0, cnode->size * sizeof(u32)));
}

static void retype_tags_frames_for_their_new_owner(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_untyped *ut = ut_test_untyped(t, UT);
	struct ut_core *core = &t->core;

	ut_test_make(t, UT, DEST, UT_TYPE_TCB, 0);
	ut_test_make(t, UT, DEST + 1, UT_TYPE_FRAME, 1);
	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 1);
	KUNIT_EXPECT_TRUE(test, pmm_is_owner(ut_test_meta(t, 0),
					     ut_untyped_owner(core, ut, PMM_UNTYPED_OBJECTS)));
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, 1)->subkind, PMM_UNTYPED_FRAME);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, 2)->owner, ut_id(core, ut_test_untyped(t, SUB)));

	UT_MUST(t, revoke, .cap = UT);
	KUNIT_EXPECT_TRUE(test, pmm_is_owner(ut_test_meta(t, 1),
					     ut_untyped_owner(core, ut, PMM_UNTYPED_IDLE)));
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, 2)->owner, ut_id(core, ut));
}

static void retype_device_memory_makes_only_frames_and_untypeds(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *file;
	u32 type;

	ut_test_make_device(t, DEVICE, 64);
	ut_test_make(t, DEVICE, SUB, UT_TYPE_UNTYPED, 32);
	for (type = UT_TYPE_MO; type < UT_NR_TYPES; type++) {
		UT_REFUSED(t, INVALID_OPERATION, retype, .untyped = DEVICE, .dest = DEST,
			   .count = 1, .shape.type = type);
		UT_REFUSED(t, INVALID_OPERATION, retype, .untyped = SUB, .dest = DEST, .count = 1,
			   .shape.type = type);
	}
	UT_REFUSED(t, INVALID_ARGUMENT, retype, ONE(SUB, UNTYPED, PAGE_SHIFT - 1));
	UT_REFUSED(t, INVALID_OPERATION, retype, ONE(SUB, FRAME, 0),
		   .shape.cache = UT_CACHE_CACHED);

	UT_MUST(t, retype, ONE(SUB, FRAME, 0));
	KUNIT_EXPECT_EQ(test, ut_test_look(t, DEST)->phys, UT_TEST_DEVICE);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, DEST)->cache, UT_CACHE_UNCACHED);
	file = ut_test_export(t, DEST, UT_NO_CAP);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, file, 0, true, NULL), 0);

	ut_test_make(t, UT, MO, UT_TYPE_MO, 1);
	UT_REFUSED(t, INVALID_OPERATION, commit, .mo = MO, .untyped = SUB, .count = 1);
	UT_REFUSED(t, INVALID_OPERATION, snapshot, .mo = MO, .untyped = SUB, .dest = DEST + 1);
}

static void retype_refuses_a_device_frame_too_long_to_map(struct kunit *test)
{
	struct ut_test *t = test->priv;

	ut_test_make_device(t, DEVICE, 1);
	ut_test_untyped(t, DEVICE)->obj.size = ut_bytes(2ULL * UT_MAX_PAGES);
	UT_REFUSED(t, INVALID_ARGUMENT, retype, ONE(DEVICE, FRAME, 0),
		   .shape.size = ut_bytes(UT_MAX_PAGES + 1ULL));
}

/* Each call mends the fault that the one before was refused for, and has all the later ones. */
static void retype_gives_its_six_errors_in_order(struct kunit *test)
{
	struct ut_test *t = test->priv;

	ut_test_make_device(t, DEVICE, 1);
	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 1);
	t->core.max_slots = t->core.nr_slots;

	UT_REFUSED(t, INVALID_OPERATION, retype, .untyped = DEVICE, .dest = SUB,
		   .count = 1000, SHAPE(CNODE, 3));
	UT_REFUSED(t, INVALID_ARGUMENT, retype, .untyped = SUB, .dest = SUB, .count = 1000,
		   SHAPE(CNODE, 3));
	UT_REFUSED(t, INVALID_SLOT, retype, .untyped = SUB, .dest = SUB, .count = 1000,
		   SHAPE(CNODE, 16));
	UT_REFUSED(t, SLOT_OCCUPIED, retype, .untyped = SUB, .dest = SUB, .count = 1,
		   SHAPE(CNODE, 16));
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, ONE(SUB, CNODE, 16));
	UT_REFUSED(t, OUT_OF_SLOTS, retype, ONE(SUB, CNODE, 4));
}

static void retype_makes_all_or_none(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 bits;

	for (bits = 1; bits < 64; bits++)
		if (bits < 4 || bits > 16)
			UT_REFUSED(t, INVALID_ARGUMENT, retype, ONE(UT, CNODE, bits));

	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 4);
	ut_test_dup(t, UT, DEST + 2);
	UT_REFUSED(t, SLOT_OCCUPIED, retype, .untyped = UT, .dest = DEST, .count = 5,
		   SHAPE(FRAME, 0));
	KUNIT_EXPECT_EQ(test, t->call.error.slot, DEST + 2);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, .untyped = SUB, .dest = DEST + 3, .count = 5,
		   SHAPE(FRAME, 0));
	KUNIT_EXPECT_EQ(test, t->call.error.needed, 5 * PAGE_SIZE);
	KUNIT_EXPECT_EQ(test, t->call.error.available, 4 * PAGE_SIZE);

	UT_MUST(t, retype, .untyped = SUB, .dest = DEST + 3, .count = 4, SHAPE(FRAME, 0));
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, ONE(SUB, UNTYPED, 4));
}

static void retype_sizes_cannot_overflow(struct kunit *test)
{
	struct ut_test *t = test->priv;

	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, .untyped = UT, .dest = DEST, .count = 3,
		   SHAPE(UNTYPED, 63));
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, ONE(UT, FRAME, 0), .shape.size = -(u64)PAGE_SIZE,
		   .hdr.flags = UT_RETYPE_AT, .offset = PAGE_SIZE);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, ONE(UT, FRAME, 0), .hdr.flags = UT_RETYPE_AT,
		   .offset = -(u64)PAGE_SIZE);
}

static struct kunit_case retype_cases[] = {
	KUNIT_CASE(retype_aligns_the_watermark_and_advances_it_by_each_size),
	KUNIT_CASE(retype_tracks_each_object_in_the_tree_and_in_the_child_list),
	KUNIT_CASE(retype_clears_frames_and_cnodes_of_what_was_there),
	KUNIT_CASE(retype_tags_frames_for_their_new_owner),
	KUNIT_CASE(retype_device_memory_makes_only_frames_and_untypeds),
	KUNIT_CASE(retype_refuses_a_device_frame_too_long_to_map),
	KUNIT_CASE(retype_gives_its_six_errors_in_order),
	KUNIT_CASE(retype_makes_all_or_none),
	KUNIT_CASE(retype_sizes_cannot_overflow),
	{}
};

UT_TEST_SUITE(retype, retype_cases);
