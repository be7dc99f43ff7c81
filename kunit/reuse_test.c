// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reusable objects and buffers: where they go, and that their pages come back.
 */
#include "kunit/fixture.h"

enum { SUB = 100, MO, PLAIN, COPY, VSPACE, DEVICE, OBJECT = 200 };

#define HUGE	UT_HUGE_PAGES
/* The pool's frames that the fixture's claim leaves. */
#define REST	(UT_TEST_POOL / 8 * 7 - UT_TEST_CLAIM)

#define REUSABLE(source, slot, kind, pages)						\
	.hdr.flags = UT_RETYPE_REUSABLE, .untyped = (source), .dest = (slot), .count = 1,	\
	.shape.type = (kind), .shape.size = ut_bytes(pages)

/* SUB is the first @pages frames of the pool. */
static struct ut_test *prepare(struct kunit *test, u32 pages)
{
	ut_test_make(test->priv, UT, SUB, UT_TYPE_UNTYPED, pages);
	return test->priv;
}

/* Makes a reusable Frame in SUB, and returns its first frame. */
static u32 make_frame(struct ut_test *t, u64 dest, u32 pages)
{
	ut_test_make_reusable(t, SUB, dest, UT_TYPE_FRAME, pages);
	return t->cmd.retype.offset >> PAGE_SHIFT;
}

#define EXPECT_ROOM(t, source, free_pages, longest_pages) do {				\
	struct ut_test *__room = (t);							\
											\
	UT_MUST(__room, room, .untyped = (source));					\
	KUNIT_EXPECT_EQ(__room->test, __room->cmd.room.free >> PAGE_SHIFT, free_pages);	\
	KUNIT_EXPECT_EQ(__room->test, __room->cmd.room.longest >> PAGE_SHIFT, longest_pages); \
} while (0)

static void reuse_fills_an_untyped_from_the_top_and_spares_its_watermark(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);

	KUNIT_EXPECT_EQ(test, make_frame(t, OBJECT, 3), 13);
	KUNIT_EXPECT_EQ(test, make_frame(t, OBJECT + 1, 2), 11);
	KUNIT_EXPECT_TRUE(test, ut_test_look(t, OBJECT)->flags & UT_INFO_REUSABLE);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, SUB)->watermark, 0);
	UT_REFUSED(t, HAS_CHILDREN, reset, .cap = SUB);

	UT_MUST(t, delete, .cap = OBJECT);
	EXPECT_ROOM(t, SUB, 14, 11);
	KUNIT_EXPECT_EQ(test, make_frame(t, OBJECT, 1), 15);
}

static void reuse_gives_every_type_back_with_its_last_capability(struct kunit *test)
{
	static const enum ut_type types[] = {
		UT_TYPE_UNTYPED, UT_TYPE_FRAME, UT_TYPE_MO, UT_TYPE_CNODE, UT_TYPE_VSPACE,
		UT_TYPE_ENDPOINT, UT_TYPE_NOTIFICATION, UT_TYPE_TCB, UT_TYPE_SCHED_CONTEXT,
	};
	struct ut_test *t = prepare(test, 16);
	u32 i, pages;

	for (i = 0; i < ARRAY_SIZE(types); i++) {
		UT_MUST(t, retype, REUSABLE(SUB, OBJECT, types[i], 0),
			.shape.size_bits = PAGE_SHIFT);
		pages = 16 - (t->cmd.retype.offset >> PAGE_SHIFT);
		KUNIT_EXPECT_TRUE(test, pages && PAGE_ALIGNED(t->cmd.retype.offset));
		ut_test_dup(t, OBJECT, COPY);
		UT_MUST(t, delete, .cap = OBJECT);
		EXPECT_ROOM(t, SUB, 16 - pages, 16 - pages);
		ut_test_audit(t);

		UT_MUST(t, delete, .cap = COPY);
		EXPECT_ROOM(t, SUB, 16, 16);
		make_frame(t, OBJECT, 16);
		KUNIT_EXPECT_TRUE_MSG(test, pmm_test_filled(&t->core.pmm, 0, 16, 0), "after a %s",
				      ut_type_name(types[i]));
		pmm_fill(&t->core.pmm, 0, 16, PMM_TEST_DIRT);
		UT_MUST(t, delete, .cap = OBJECT);
	}
}

static void reuse_lets_plain_retype_find_its_room_again(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);

	make_frame(t, OBJECT, 8);
	make_frame(t, OBJECT + 1, 4);
	UT_MUST(t, delete, .cap = OBJECT);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, .untyped = SUB, .dest = PLAIN, .count = 5,
		   .shape.type = UT_TYPE_FRAME);
	KUNIT_EXPECT_EQ(test, t->call.error.available, ut_bytes(4));

	UT_MUST(t, delete, .cap = OBJECT + 1);
	ut_test_make(t, SUB, PLAIN, UT_TYPE_FRAME, 16);

	/* The space of a plain object still waits for a reset. */
	UT_MUST(t, delete, .cap = PLAIN);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, REUSABLE(SUB, OBJECT, UT_TYPE_FRAME, 1));
	UT_MUST(t, reset, .cap = SUB);
	EXPECT_ROOM(t, SUB, 16, 16);
}

static void reuse_takes_a_run_that_crosses_the_watermark(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);

	ut_test_make(t, UT, MO, UT_TYPE_MO, 16);
	ut_test_fill(t, MO, SUB, 0, 8);
	ut_test_drop(t, MO, 2, 6);
	KUNIT_EXPECT_EQ(test, make_frame(t, OBJECT, 14), 2);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, .untyped = SUB, .dest = PLAIN, .count = 1,
		   .shape.type = UT_TYPE_TCB);
}

static void reuse_leaves_its_gaps_to_commits_that_have_nothing_else(struct kunit *test)
{
	struct ut_test *t = prepare(test, 8);

	ut_test_make(t, UT, MO, UT_TYPE_MO, 16);
	make_frame(t, OBJECT, 2);
	make_frame(t, OBJECT + 1, 2);
	UT_MUST(t, delete, .cap = OBJECT);

	ut_test_fill(t, MO, SUB, 0, 4);
	EXPECT_ROOM(t, SUB, 2, 2);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, commit, .mo = MO, .untyped = SUB, .first = 4, .count = 3);
	ut_test_fill(t, MO, SUB, 4, 2);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, MO, 4), 6);
	KUNIT_EXPECT_EQ(test, ut_test_look(t, SUB)->watermark, ut_bytes(4));
}

static void reuse_frees_the_padding_between_objects(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);

	UT_MUST(t, retype, .hdr.flags = UT_RETYPE_REUSABLE, .untyped = SUB, .dest = OBJECT,
		.count = 3, .shape = { .type = UT_TYPE_FRAME, .size = PAGE_SIZE,
				       .align = ut_bytes(4) });
	KUNIT_EXPECT_EQ(test, t->cmd.retype.offset, ut_bytes(4));
	KUNIT_EXPECT_EQ(test, t->cmd.retype.stride, ut_bytes(4));
	EXPECT_ROOM(t, SUB, 13, 4);
	UT_MUST(t, delete, .cap = OBJECT + 1);
	EXPECT_ROOM(t, SUB, 14, 7);
}

static int place_at(struct ut_test *t, u64 dest, u64 offset, u32 pages)
{
	return UT_CALL(t, retype, .hdr.flags = UT_RETYPE_REUSABLE | UT_RETYPE_AT, .untyped = SUB,
		       .dest = dest, .count = 1, .offset = offset,
		       .shape = { .type = UT_TYPE_FRAME, .size = ut_bytes(pages) });
}

static void reuse_honours_an_offset_and_a_limit(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);

	KUNIT_ASSERT_EQ(test, place_at(t, OBJECT, ut_bytes(5), 2), UT_OK);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, OBJECT, 0), 5);
	KUNIT_EXPECT_EQ(test, place_at(t, COPY, ut_bytes(4), 2), UT_ERR_NOT_ENOUGH_MEMORY);
	KUNIT_EXPECT_EQ(test, place_at(t, COPY, ut_bytes(15), 2), UT_ERR_NOT_ENOUGH_MEMORY);
	KUNIT_EXPECT_EQ(test, place_at(t, COPY, (u64)-PAGE_SIZE, 2), UT_ERR_NOT_ENOUGH_MEMORY);
	KUNIT_EXPECT_EQ(test, place_at(t, COPY, 8, 1), UT_ERR_INVALID_ARGUMENT);

	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, REUSABLE(SUB, COPY, UT_TYPE_FRAME, 3),
		   .limit = PMM_TEST_PHYS + ut_bytes(3) - 1);
	UT_MUST(t, retype, REUSABLE(SUB, COPY, UT_TYPE_FRAME, 3),
		.limit = PMM_TEST_PHYS + ut_bytes(9));
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, COPY, 0), 2);
}

static void reuse_refuses_what_it_cannot_place(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);

	ut_test_make_device(t, DEVICE, 4);
	UT_MUST(t, copy, .source = SUB, .dest = COPY, .rights = UT_RIGHT_RETYPE);

	UT_REFUSED(t, INVALID_OPERATION, retype, REUSABLE(DEVICE, OBJECT, UT_TYPE_FRAME, 1));
	UT_REFUSED(t, INVALID_ARGUMENT, retype, REUSABLE(SUB, OBJECT, UT_TYPE_UNTYPED, 0),
		   .shape.size_bits = PAGE_SHIFT - 1);
	UT_REFUSED(t, INVALID_ARGUMENT, retype, .untyped = SUB, .dest = OBJECT, .count = 1,
		   .shape.type = UT_TYPE_FRAME, .limit = U64_MAX);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, REUSABLE(SUB, OBJECT, UT_TYPE_FRAME, 0),
		   .shape.size_bits = 63);

	/* Either answer would tell a holder without the phys right where SUB is. */
	UT_REFUSED(t, INSUFFICIENT_RIGHTS, retype, REUSABLE(COPY, OBJECT, UT_TYPE_FRAME, 1),
		   .limit = U64_MAX);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, REUSABLE(COPY, OBJECT, UT_TYPE_FRAME, 1),
		   .shape.align = ut_bytes(32));
	UT_MUST(t, retype, REUSABLE(SUB, OBJECT, UT_TYPE_FRAME, 1), .shape.align = ut_bytes(32));
}

static void reuse_says_how_long_the_longest_run_is(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);

	KUNIT_ASSERT_EQ(test, place_at(t, OBJECT, ut_bytes(5), 2), UT_OK);
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, REUSABLE(SUB, COPY, UT_TYPE_FRAME, 10));
	KUNIT_EXPECT_EQ(test, t->call.error.resource, UT_RESOURCE_RUN);
	KUNIT_EXPECT_EQ(test, t->call.error.needed, ut_bytes(10));
	KUNIT_EXPECT_EQ(test, t->call.error.available, ut_bytes(9));
}

/* No page of this pool can be pinned, so the count is set by hand. */
static void reuse_points_to_pinned_pages_when_it_refuses(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);
	struct ut_untyped *ut = ut_test_untyped(t, SUB);
	const char *message = t->call.error.message;

	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, REUSABLE(SUB, COPY, UT_TYPE_FRAME, 17));
	KUNIT_EXPECT_NULL(test, strstr(message, "held back"));

	ut->pinned = SZ_1G >> PAGE_SHIFT;
	UT_REFUSED(t, NOT_ENOUGH_MEMORY, retype, REUSABLE(SUB, COPY, UT_TYPE_FRAME, 17),
		   .limit = U64_MAX);
	ut->pinned = 0;
	KUNIT_EXPECT_NOT_NULL(test, strstr(message, "1048576 KiB pinned or held back"));
	KUNIT_EXPECT_NOT_NULL(test, strstr(message, "('utctl held-back')"));
}

static void reuse_of_an_untyped_returns_whatever_was_left_in_it(struct kunit *test)
{
	struct ut_test *t = prepare(test, 32);

	ut_test_make_reusable(t, SUB, OBJECT, UT_TYPE_UNTYPED, 16);
	ut_test_make(t, OBJECT, MO, UT_TYPE_MO, 4);
	ut_test_make(t, OBJECT, PLAIN, UT_TYPE_FRAME, 2);
	ut_test_make_reusable(t, OBJECT, OBJECT + 1, UT_TYPE_FRAME, 3);
	ut_test_fill(t, MO, OBJECT, 0, 4);
	ut_test_write(t, ut_test_export(t, MO, UT_NO_CAP), 1, 1);
	ut_test_audit(t);

	UT_MUST(t, revoke, .cap = SUB);
	EXPECT_ROOM(t, SUB, 32, 32);
	make_frame(t, OBJECT, 32);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(&t->core.pmm, 0, 32, 0));
}

static void reuse_waits_for_pages_that_a_cow_pool_was_given(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);

	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	make_frame(t, OBJECT, 4);
	UT_MUST(t, cow_pool, .vspace = VSPACE, .frames = OBJECT, .count = 1,
		.notification = UT_NO_CAP);
	EXPECT_ROOM(t, SUB, 12, 12);
	ut_test_audit(t);
	UT_MUST(t, delete, .cap = VSPACE);
	EXPECT_ROOM(t, SUB, 16, 16);
}

static void reuse_returns_the_memory_of_a_grant_that_ends(struct kunit *test)
{
	struct ut_test *t = prepare(test, 16);
	struct ut_test_file *granter = t->cspace, *first, *second;

	first = ut_test_grant_part(t, SUB, ut_bytes(6));
	second = ut_test_grant_part(t, SUB, UT_LONGEST_RUN);
	KUNIT_ASSERT_TRUE(test, first && second);
	EXPECT_ROOM(t, SUB, 0, 0);
	KUNIT_EXPECT_NULL(test, ut_test_grant_part(t, SUB, UT_LONGEST_RUN));

	t->cspace = second;
	EXPECT_ROOM(t, UT, 10, 10);
	ut_test_make(t, UT, PLAIN, UT_TYPE_FRAME, 2);
	ut_test_audit(t);

	t->cspace = granter;
	ut_test_close(t, second);
	EXPECT_ROOM(t, SUB, 10, 10);
	ut_test_close(t, first);
	EXPECT_ROOM(t, SUB, 16, 16);
}

static u32 buffer_frame(struct ut_test *t, struct ut_test_file *buffer)
{
	u64 *memory = NULL;

	KUNIT_ASSERT_EQ(t->test, ut_test_fault(t, buffer, 0, false, &memory), 0);
	return pmm_virt_to_frame(&t->core.pmm, memory);
}

static void reuse_aligns_a_large_buffer_only_if_that_fits(struct kunit *test)
{
	struct ut_test *t = prepare(test, 3 * HUGE);

	KUNIT_EXPECT_EQ(test, buffer_frame(t, ut_test_buffer(t, SUB, 1)), 3 * HUGE - 1);
	KUNIT_EXPECT_EQ(test, buffer_frame(t, ut_test_buffer(t, SUB, HUGE + 1)), HUGE);
	make_frame(t, OBJECT, HUGE);
	UT_MUST(t, revoke, .cap = SUB);

	KUNIT_ASSERT_EQ(test, place_at(t, OBJECT, 0, 1), UT_OK);
	KUNIT_EXPECT_EQ(test, buffer_frame(t, ut_test_buffer(t, SUB, 3 * HUGE - 1)), 1);
}

static void reuse_keeps_the_pools_buffers_in_one_claim_while_any_lasts(struct kunit *test)
{
	struct ut_test_file *buffers[100];
	struct ut_test *t = test->priv;
	u64 state = ut_test_state(t);
	int i, spare = t->core.pmm.spare;

	for (i = 0; i < ARRAY_SIZE(buffers); i++) {
		buffers[i] = ut_test_buffer(t, UT_NO_CAP, 2);
		KUNIT_EXPECT_EQ(test, ut_test_read(t, buffers[i], 1), 0);
		ut_test_write(t, buffers[i], 1, 1);
	}
	KUNIT_EXPECT_EQ(test, t->core.nr_claims, 2);
	KUNIT_EXPECT_LE(test, spare - t->core.pmm.spare,
			4 + 100 * (UT_RECORD_SIZE + UT_REGION_SIZE + UT_SLOT_SIZE) * 9 / 8 /
			    PAGE_SIZE);
	EXPECT_ROOM(t, UT_NO_CAP, REST - 200, REST - 200);
	ut_test_audit(t);

	for (i = 0; i < ARRAY_SIZE(buffers) - 1; i++)
		ut_test_close(t, buffers[i]);
	buffers[0] = ut_test_buffer(t, UT_NO_CAP, 2);
	KUNIT_EXPECT_EQ(test, ut_test_read(t, buffers[0], 1), 0);
	KUNIT_EXPECT_EQ(test, ut_test_read(t, buffers[i], 1), 1);
	ut_test_audit(t);

	ut_test_close(t, buffers[0]);
	ut_test_close(t, buffers[i]);
	KUNIT_EXPECT_NULL(test, ut_test_buffer(t, UT_NO_CAP, REST + 1));
	KUNIT_EXPECT_EQ(test, t->call.error.resource, UT_RESOURCE_POOL);
	KUNIT_EXPECT_EQ(test, ut_test_state(t), state);
}

#define CHURN_PAGES	300
#define CHURN_OBJECTS	48

static u32 longest_gap(const unsigned long *used)
{
	unsigned int run, stop, longest = 0;

	for_each_clear_bitrange(run, stop, used, CHURN_PAGES)
		longest = max(longest, stop - run);
	return longest;
}

static void reuse_never_refuses_while_a_run_is_long_enough(struct kunit *test)
{
	u16 first[CHURN_OBJECTS], pages[CHURN_OBJECTS] = {};
	struct ut_test *t = prepare(test, CHURN_PAGES);
	u32 steps = ut_test_seed(t, 3000), refused = 0;
	DECLARE_BITMAP(used, CHURN_PAGES) = {};

	/* One plain object stays throughout. */
	ut_test_make(t, SUB, PLAIN, UT_TYPE_NOTIFICATION, 0);
	__set_bit(0, used);

	while (steps--) {
		enum ut_type type = ut_test_below(t, 2) ? UT_TYPE_FRAME : UT_TYPE_UNTYPED;
		u32 i = ut_test_below(t, CHURN_OBJECTS), size = 1 + ut_test_below(t, 24);

		if (pages[i]) {
			UT_MUST(t, delete, .cap = OBJECT + i);
			bitmap_clear(used, first[i], pages[i]);
			pages[i] = 0;
		} else if (size > longest_gap(used)) {
			int code = UT_CALL(t, retype, REUSABLE(SUB, OBJECT + i, type, size));

			KUNIT_ASSERT_EQ(test, code, UT_ERR_NOT_ENOUGH_MEMORY);
			refused++;
		} else {
			ut_test_make_reusable(t, SUB, OBJECT + i, type, size);
			first[i] = t->cmd.retype.offset >> PAGE_SHIFT;
			pages[i] = size;
			KUNIT_ASSERT_GE(test, find_next_bit(used, CHURN_PAGES, first[i]),
					first[i] + size);
			bitmap_set(used, first[i], size);
		}
		EXPECT_ROOM(t, SUB, CHURN_PAGES - bitmap_weight(used, CHURN_PAGES),
			    longest_gap(used));
		if (steps % 64 == 0)
			ut_test_audit(t);
	}
	KUNIT_EXPECT_GT(test, refused, 0);
}

static struct kunit_case reuse_cases[] = {
	KUNIT_CASE(reuse_fills_an_untyped_from_the_top_and_spares_its_watermark),
	KUNIT_CASE(reuse_gives_every_type_back_with_its_last_capability),
	KUNIT_CASE(reuse_lets_plain_retype_find_its_room_again),
	KUNIT_CASE(reuse_takes_a_run_that_crosses_the_watermark),
	KUNIT_CASE(reuse_leaves_its_gaps_to_commits_that_have_nothing_else),
	KUNIT_CASE(reuse_frees_the_padding_between_objects),
	KUNIT_CASE(reuse_honours_an_offset_and_a_limit),
	KUNIT_CASE(reuse_refuses_what_it_cannot_place),
	KUNIT_CASE(reuse_says_how_long_the_longest_run_is),
	KUNIT_CASE(reuse_points_to_pinned_pages_when_it_refuses),
	KUNIT_CASE(reuse_of_an_untyped_returns_whatever_was_left_in_it),
	KUNIT_CASE(reuse_waits_for_pages_that_a_cow_pool_was_given),
	KUNIT_CASE(reuse_returns_the_memory_of_a_grant_that_ends),
	KUNIT_CASE(reuse_aligns_a_large_buffer_only_if_that_fits),
	KUNIT_CASE(reuse_keeps_the_pools_buffers_in_one_claim_while_any_lasts),
	KUNIT_CASE(reuse_never_refuses_while_a_run_is_long_enough),
	{}
};

UT_TEST_SUITE(reuse, reuse_cases);
