// SPDX-License-Identifier: GPL-2.0-only
/* Retype: sizes, alignment, placement and its six errors. */
#include "objects.h"

enum { SUB = 20, CNODE, OTHER, DEST = 100 };

#define RETYPE(...) \
	CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype, __VA_ARGS__)
#define RETYPE_SHAPE(...) \
	RETYPE(.untyped = UNTYPED, .dest = DEST, .count = 1, .shape = { __VA_ARGS__ })
#define RETYPE_REPLY(...) \
	REPLY(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED, __VA_ARGS__)

static __u64 round_up(__u64 value, __u64 align)
{
	return (value + align - 1) / align * align;
}

FIXTURE(type) {
	int fd;
};

FIXTURE_VARIANT(type) {
	__u32 type;
	__u32 size_bits;
	__u64 align;	/* 0: its own size */
};

FIXTURE_VARIANT_ADD(type, untyped) { UT_TYPE_UNTYPED, BITS(14), 0 };
FIXTURE_VARIANT_ADD(type, frame) { UT_TYPE_FRAME, BITS(13), 0 };
FIXTURE_VARIANT_ADD(type, mo) { UT_TYPE_MO, BITS(20), PAGE };
FIXTURE_VARIANT_ADD(type, cnode) { UT_TYPE_CNODE, 5, 8 };
FIXTURE_VARIANT_ADD(type, vspace) { UT_TYPE_VSPACE, 0, PAGE };
FIXTURE_VARIANT_ADD(type, endpoint) { UT_TYPE_ENDPOINT, 0, 0 };
FIXTURE_VARIANT_ADD(type, notification) { UT_TYPE_NOTIFICATION, 0, 0 };
FIXTURE_VARIANT_ADD(type, tcb) { UT_TYPE_TCB, 0, 0 };
FIXTURE_VARIANT_ADD(type, sched_context) { UT_TYPE_SCHED_CONTEXT, 0, 0 };
FIXTURE_VARIANT_ADD(type, irq_handler) { UT_TYPE_IRQ_HANDLER, 0, 0 };
FIXTURE_VARIANT_ADD(type, io_port) { UT_TYPE_IO_PORT, 0, 0 };

FIXTURE_SETUP(type)
{
	self->fd = watch_claim(_metadata, 2 * MIB, 0);
}

FIXTURE_TEARDOWN(type)
{
	check_pool(_metadata);
}

TEST_F(type, is_sized_aligned_tracked_and_revoked)
{
	const struct ut_shape shape = { .type = variant->type, .size_bits = variant->size_bits };
	struct ut_cmd_measure need = MEASURE(shape.type, shape.size_bits);
	struct ut_cap_info tree[8];
	struct ut_cmd_retype made;

	ASSERT_EQ(variant->align ?: need.size, need.align);
	ASSERT_EQ(1, __builtin_popcountll(need.align));

	/* The smallest object there is, to leave the watermark unaligned. */
	MAKE(UNTYPED, 4, OTHER);
	made = RETYPE_REPLY(.dest = DEST, .shape = shape, .count = 3);
	EXPECT_EQ(round_up(16, need.align), made.offset);
	EXPECT_EQ(round_up(need.size, need.align), made.stride);
	EXPECT_EQ(CAP(UNTYPED).phys + made.offset, made.phys);
	EXPECT_EQ(made.offset + 2 * made.stride + need.size, CAP(UNTYPED).watermark);
	EXPECT_EQ(4, CAP(UNTYPED).children);
	EXPECT_EMPTY(DEST + 3);

	ASSERT_EQ(5, cmd_list(self->fd, UT_IOC_TREE, UNTYPED, tree, ARRAY_SIZE(tree)));
	for (int i = 0; i < 3; i++) {
		struct ut_cap_info info = CAP(DEST + i);

		EXPECT_EQ(shape.type, info.type);
		EXPECT_EQ(UT_RIGHTS_ALL, info.rights);
		EXPECT_EQ(0, info.badge | info.flags | info.children);
		EXPECT_EQ(info.type == UT_TYPE_MO ? MIB : need.size, info.size);
		EXPECT_EQ(info.id, tree[2 + i].id);
		EXPECT_EQ(1, tree[2 + i].index);
		EXPECT_NE(tree[1 + i].object, info.object);
	}
	EXPECT_OK(cmd_audit(self->fd));

	ASSERT_OK(cmd_untype(self->fd, UNTYPED, DEST));
	ASSERT_OK(cmd_delete(self->fd, DEST + 1));
	EXPECT_EQ(2, CAP(UNTYPED).children);
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_EMPTY(DEST + 2);
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

TEST_F(claim, sizes_follow_the_model)
{
	__u64 small = MEASURE(.type = UT_TYPE_CNODE, .size_bits = 4).size;
	__u64 per_slot = (MEASURE(.type = UT_TYPE_CNODE, .size_bits = 5).size - small) / 16;

	EXPECT_LT(0, per_slot);
	EXPECT_EQ(small + (65536 - 16) * per_slot,
		  MEASURE(.type = UT_TYPE_CNODE, .size_bits = 16).size);
	EXPECT_EQ(small + (1024 - 16) * per_slot, MEASURE(.type = UT_TYPE_CNODE).size);

	for (__u32 bits = 0; bits < 40; bits++) {
		EXPECT_EQ(bits < PAGE_BITS ? PAGE : 1ULL << bits,
			  MEASURE(.type = UT_TYPE_FRAME, .size_bits = bits).size);
		if (bits >= 4)
			EXPECT_EQ(1ULL << bits,
				  MEASURE(.type = UT_TYPE_UNTYPED, .size_bits = bits).size);
	}

	/* A MemoryObject's radix tree is not in the untyped, so its length is free. */
	EXPECT_EQ(PAGE, MEASURE(.type = UT_TYPE_MO).size);
	EXPECT_EQ(PAGE, MEASURE(.type = UT_TYPE_MO, .size_bits = BITS(43)).size);
	EXPECT_LE(PAGE, MEASURE(.type = UT_TYPE_VSPACE).size);
	EXPECT_LE(UT_ENDPOINT_RING * sizeof(struct ut_message),
		  MEASURE(.type = UT_TYPE_ENDPOINT).size);
	EXPECT_EQ(MEASURE(.type = UT_TYPE_TCB).size,
		  MEASURE(.type = UT_TYPE_TCB, .size_bits = 30).size);
}

TEST_F(claim, cnode_sizes)
{
	MAKE(CNODE, 0, DEST);
	EXPECT_EQ(1024, CAP(DEST).slots);
	for (__u32 bits = 4; bits <= 16; bits++) {
		MAKE(CNODE, bits, DEST + bits);
		EXPECT_EQ(1U << bits, CAP(DEST + bits).slots);
		EXPECT_EQ(0, cmd_list(self->fd, UT_IOC_SLOTS, DEST + bits, NULL, 0));
	}
}

TEST_F(claim, bad_shapes_are_refused_by_retype_and_measure)
{
	static const struct ut_shape shapes[] = {
		{ .type = UT_TYPE_EMPTY },
		{ .type = UT_TYPE_IO_PORT + 1 },
		{ .type = UT_TYPE_LOAN },
		{ .type = UT_TYPE_GRANT },
		{ .type = UT_TYPE_DEVICE },
		{ .type = ~0U },
		{ .type = UT_TYPE_CNODE, .size_bits = 1 },
		{ .type = UT_TYPE_CNODE, .size_bits = 2 },
		{ .type = UT_TYPE_CNODE, .size_bits = 3 },
		{ .type = UT_TYPE_CNODE, .size_bits = 17 },
		{ .type = UT_TYPE_CNODE, .size = PAGE },
		{ .type = UT_TYPE_UNTYPED, .size_bits = 0 },
		{ .type = UT_TYPE_UNTYPED, .size_bits = 3 },
		{ .type = UT_TYPE_UNTYPED, .size_bits = 64 },
		{ .type = UT_TYPE_UNTYPED, .size = 16 },
		{ .type = UT_TYPE_FRAME, .size_bits = 64 },
		{ .type = UT_TYPE_FRAME, .size_bits = 256 + PAGE_BITS },
		{ .type = UT_TYPE_FRAME, .size = PAGE + 1 },
		{ .type = UT_TYPE_FRAME, .size = ~0ULL },
		{ .type = UT_TYPE_FRAME, .size = PAGE, .size_bits = PAGE_BITS },
		{ .type = UT_TYPE_FRAME, .size = PAGE, .align = 3 * PAGE },
		{ .type = UT_TYPE_FRAME, .size = PAGE, .align = PAGE / 2 },
		{ .type = UT_TYPE_FRAME, .size_bits = PAGE_BITS, .align = PAGE },
		{ .type = UT_TYPE_FRAME, .cache = UT_CACHE_WRITE_COMBINED + 1 },
		{ .type = UT_TYPE_FRAME, .reserved = 1 },
		{ .type = UT_TYPE_MO, .size_bits = BITS(44) },
		{ .type = UT_TYPE_MO, .size = PAGE << 32 },
		{ .type = UT_TYPE_MO, .size = PAGE, .align = PAGE },
		{ .type = UT_TYPE_MO, .cache = UT_CACHE_CACHED },
		{ .type = UT_TYPE_ENDPOINT, .size = PAGE },
		{ .type = UT_TYPE_ENDPOINT, .align = PAGE },
	};

	for (size_t i = 0; i < ARRAY_SIZE(shapes); i++) {
		EXPECT_REFUSED(INVALID_ARGUMENT, RETYPE(.untyped = UNTYPED, .dest = DEST,
							.shape = shapes[i], .count = 1))
			TH_LOG("shape %zu", i);
		EXPECT_REFUSED(INVALID_ARGUMENT, CALL_WITH(self->fd, UT_IOC_MEASURE, ut_cmd_measure,
							   .shape = shapes[i]))
			TH_LOG("shape %zu", i);
	}
}

TEST_F(claim, ram_frames_are_cached)
{
	ASSERT_OK(RETYPE_SHAPE(.type = UT_TYPE_FRAME, .cache = UT_CACHE_CACHED));
	MAKE(FRAME, 0, OTHER);
	EXPECT_EQ(UT_CACHE_CACHED, CAP(DEST).cache);
	EXPECT_EQ(UT_CACHE_CACHED, CAP(OTHER).cache);
}

TEST_F(claim, exact_sizes_waste_nothing)
{
	struct ut_cmd_retype made;

	MAKE(FRAME, 0, OTHER);
	MAKE_PAGES(FRAME, 3 * MIB / PAGE, DEST);
	EXPECT_EQ(3 * MIB, CAP(DEST).size);
	EXPECT_EQ(self->phys + PAGE, CAP(DEST).phys);

	made = RETYPE_REPLY(.dest = DEST + 1, .count = 2,
			    .shape = { UT_TYPE_UNTYPED, .size = 3 * PAGE, .align = 4 * PAGE });
	EXPECT_EQ(3 * MIB + 4 * PAGE, made.offset);
	EXPECT_EQ(4 * PAGE, made.stride);
	EXPECT_EQ(made.phys + made.stride, CAP(DEST + 2).phys);
	EXPECT_EQ(3 * PAGE, CAP(DEST + 2).size);
}

TEST_F(claim, alignment_is_of_the_physical_address)
{
	MAKE(FRAME, 0, OTHER);
	MAKE_PAGES(UNTYPED, 31, SUB);
	ASSERT_EQ(self->phys + PAGE, CAP(SUB).phys);

	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, BITS(16), DEST));
	EXPECT_EQ(self->phys + 16 * PAGE, CAP(DEST).phys);
	EXPECT_EQ(31 * PAGE, CAP(SUB).watermark);
}

TEST_F(claim, space_is_checked_after_aligning)
{
	MAKE_PAGES(UNTYPED, 7, SUB);
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, OTHER));

	/* Six pages are free, but four aligned ones would end at the eighth. */
	EXPECT_REFUSED_AT(NOT_ENOUGH_MEMORY, SUB,
			  cmd_retype(self->fd, SUB, UT_TYPE_FRAME, BITS(14), DEST));
	EXPECT_EQ(UT_RESOURCE_UNTYPED, last_error.resource);
	EXPECT_FIGURES(7 * PAGE, 6 * PAGE);
	EXPECT_OK(cmd_retype_size(self->fd, SUB, UT_TYPE_FRAME, 6 * PAGE, DEST));
}

TEST_F(claim, kernel_objects_and_mappable_bytes_share_no_page)
{
	MAKE(MO, 0, OTHER);
	MAKE(NOTIFICATION, 0, DEST);
	ASSERT_OK(cmd_commit(self->fd, OTHER, 0, 1, UNTYPED));
	MAKE(NOTIFICATION, 0, DEST + 1);
	MAKE(FRAME, 0, DEST + 2);
	EXPECT_EQ(self->phys + 2 * PAGE, PAGE_OF(OTHER, 0).phys);
	EXPECT_EQ(self->phys + 4 * PAGE, CAP(DEST + 2).phys);

	MAKE(UNTYPED, PAGE_BITS - 1, SUB);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, DEST + 3));
	ASSERT_OK(cmd_resize(self->fd, OTHER, 2));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_commit(self->fd, OTHER, 1, 1, SUB));
	EXPECT_OK(cmd_retype(self->fd, SUB, UT_TYPE_NOTIFICATION, 0, DEST + 3));
}

#define FRAME_AT(where, slot)							\
	RETYPE(.hdr.flags = UT_RETYPE_AT, .untyped = UNTYPED, .dest = (slot), .count = 1,	\
	       .shape = { .type = UT_TYPE_FRAME, .size_bits = BITS(13) }, .offset = (where))

TEST_F(claim, placement)
{
	ASSERT_OK(FRAME_AT(MIB, DEST));
	EXPECT_EQ(self->phys + MIB, CAP(DEST).phys);
	EXPECT_EQ(MIB + 2 * PAGE, CAP(UNTYPED).watermark);

	EXPECT_REFUSED(INVALID_ARGUMENT, FRAME_AT(MIB, OTHER));
	EXPECT_REFUSED(INVALID_ARGUMENT, FRAME_AT(0, OTHER));
	EXPECT_REFUSED(INVALID_ARGUMENT, FRAME_AT(MIB + 3 * PAGE, OTHER));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, FRAME_AT(CLAIM_SIZE, OTHER));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, FRAME_AT(-2 * PAGE, OTHER));
	EXPECT_REFUSED(INVALID_ARGUMENT, RETYPE(.untyped = UNTYPED, .dest = OTHER, .count = 1,
						.shape.type = UT_TYPE_FRAME, .offset = 2 * MIB));

	EXPECT_OK(FRAME_AT(MIB + 2 * PAGE, DEST + 1));
	EXPECT_OK(FRAME_AT(CLAIM_SIZE - 2 * PAGE, DEST + 2));
}

/* A user's own copy of the watermark can be checked at every step. */
TEST_F(claim, every_placement_can_be_predicted_and_read)
{
	unsigned int seed = 319;
	__u64 watermark = 0;

	for (int i = 0; i < 200; i++) {
		struct ut_shape shape = {
			.type = UT_TYPE_UNTYPED + rand_r(&seed) % UT_TYPE_IO_PORT,
			.size_bits = 4 + rand_r(&seed) % 10,
		};
		struct ut_cmd_measure need = MEASURE(shape.type, shape.size_bits);
		__u64 offset = round_up(watermark, need.align);

		ASSERT_EQ(offset,
			  RETYPE_REPLY(.dest = DEST + i, .shape = shape, .count = 1).offset);
		watermark = offset + need.size;
		ASSERT_EQ(watermark, CAP(UNTYPED).watermark);
	}
}

TEST_F(claim, destination_windows)
{
	const __u32 type = UT_TYPE_NOTIFICATION;
	const __u64 first = UT_SLOT(CNODE, 0);
	const int fd = self->fd;

	MAKE(CNODE, 4, CNODE);
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_retype_many(fd, UNTYPED, type, 0, first, 0));
	EXPECT_REFUSED(INVALID_SLOT, cmd_retype_many(fd, UNTYPED, type, 0, first, 17));
	EXPECT_REFUSED(INVALID_SLOT, cmd_retype_many(fd, UNTYPED, type, 0, first + 15, 2));
	EXPECT_REFUSED_AT(INVALID_SLOT, first + 16, cmd_retype(fd, UNTYPED, type, 0, first + 16));
	EXPECT_REFUSED(INVALID_SLOT, cmd_retype_many(fd, UNTYPED, type, 0, first, 1ULL << 31));
	EXPECT_REFUSED(INVALID_SLOT, cmd_retype_many(fd, UNTYPED, type, 0, first, 0x100000001));
	EXPECT_REFUSED(INVALID_SLOT, cmd_retype_many(fd, UNTYPED, type, 0, first + 1, ~0ULL));
	EXPECT_REFUSED(INVALID_SLOT, cmd_retype(fd, UNTYPED, type, 0, UT_NO_CAP));
	EXPECT_REFUSED(INVALID_SLOT, cmd_retype(fd, UNTYPED, type, 0, UT_SELF));

	for (int i = 0; i < 16; i++)
		EXPECT_OK(cmd_retype(fd, UNTYPED, type, 0, first + i));
	for (int i = 0; i < 16; i++)
		EXPECT_REFUSED_AT(SLOT_OCCUPIED, first + i,
				  cmd_retype(fd, UNTYPED, type, 0, first + i));
}

TEST_F(claim, nothing_is_made_unless_all_is)
{
	MAKE(NOTIFICATION, 0, DEST + 2);
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, DEST + 2,
			  cmd_retype_many(self->fd, UNTYPED, UT_TYPE_FRAME, 0, DEST, 5));

	MAKE(UNTYPED, BITS(14), SUB);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       cmd_retype_many(self->fd, SUB, UT_TYPE_FRAME, 0, DEST + 3, 5));
	EXPECT_FIGURES(5 * PAGE, 4 * PAGE);
	EXPECT_OK(cmd_retype_many(self->fd, SUB, UT_TYPE_FRAME, 0, DEST + 3, 4));
}

TEST_F(claim, too_large_fails_and_the_exact_fit_succeeds)
{
	MAKE(UNTYPED, BITS(20), SUB);
	for (__u32 bits = BITS(21); bits < 64; bits++) {
		EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
			       cmd_retype(self->fd, SUB, UT_TYPE_FRAME, bits, DEST));
		EXPECT_LE(1ULL << bits, last_error.needed);
		EXPECT_EQ(MIB, last_error.available);
		EXPECT_ERROR(NOT_ENOUGH_MEMORY,
			     cmd_retype(self->fd, SUB, UT_TYPE_UNTYPED, bits, DEST));
	}
	/* Totals that wrap around to 0, and to less than a page short of it. */
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       cmd_retype_many(self->fd, SUB, UT_TYPE_UNTYPED, 60, DEST, 16));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       cmd_retype_size(self->fd, SUB, UT_TYPE_FRAME, -PAGE, DEST));

	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, BITS(20), DEST));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_retype(self->fd, SUB, UT_TYPE_UNTYPED, 4, OTHER));
	EXPECT_FIGURES(16, 0);
}

TEST_F(claim, source_must_be_an_untyped_with_the_retype_right)
{
	EXPECT_REFUSED_AT(SLOT_EMPTY, OTHER, cmd_retype(self->fd, OTHER, UT_TYPE_FRAME, 0, DEST));
	EXPECT_REFUSED_AT(INVALID_SLOT, 1024, cmd_retype(self->fd, 1024, UT_TYPE_FRAME, 0, DEST));
	MAKE(FRAME, BITS(20), OTHER);
	EXPECT_REFUSED_AT(INVALID_OPERATION, OTHER,
			  cmd_retype(self->fd, OTHER, UT_TYPE_FRAME, 0, DEST));
	COPY(UNTYPED, SUB, ALL_BUT(UT_RIGHT_RETYPE));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, SUB,
			  cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, DEST));
	EXPECT_FIGURES(UT_RIGHT_RETYPE, ALL_BUT(UT_RIGHT_RETYPE));
}

TEST_F(claim, objects_have_the_rights_of_their_untyped)
{
	const __u32 rights = UT_RIGHT_READ | UT_RIGHT_RETYPE;
	struct ut_cmd_retype made;

	MAKE(FRAME, 0, OTHER);
	COPY(UNTYPED, SUB, rights);
	made = REPLY(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = SUB, .dest = DEST,
		     .shape.type = UT_TYPE_FRAME, .count = 1);
	EXPECT_EQ(PAGE, made.offset);
	EXPECT_EQ(0, made.phys);
	EXPECT_EQ(rights, CAP(DEST).rights);
	EXPECT_EQ(0, CAP(DEST).phys);
	EXPECT_EQ(0, PAGE_OF(DEST, 0).phys);
}

/* Starts with everything wrong, and mends one input at a time. */
TEST_F(claim, errors_come_in_order)
{
	struct ut_cmd_retype cmd = {
		.untyped = OTHER, .dest = 1023, .count = 2,
		.shape = { .type = UT_TYPE_CNODE, .size_bits = 17 },
	};

	MAKE(UNTYPED, PAGE_BITS, SUB);
	MAKE(FRAME, 0, OTHER);
	MAKE(FRAME, 0, 1023);
	EXPECT_REFUSED(INVALID_OPERATION, CALL(self->fd, UT_IOC_RETYPE, &cmd));
	cmd.untyped = SUB;
	EXPECT_REFUSED(INVALID_ARGUMENT, CALL(self->fd, UT_IOC_RETYPE, &cmd));
	cmd.shape.size_bits = 16;
	EXPECT_REFUSED(INVALID_SLOT, CALL(self->fd, UT_IOC_RETYPE, &cmd));
	cmd.dest = 1022;
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, 1023, CALL(self->fd, UT_IOC_RETYPE, &cmd));
	cmd.dest = 1021;
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, CALL(self->fd, UT_IOC_RETYPE, &cmd));
	cmd.shape.size_bits = 4;
	EXPECT_OK(CALL(self->fd, UT_IOC_RETYPE, &cmd));
}

/* The budget ends first, unless the module was loaded with a small max_slots. */
TEST_F(pool, out_of_slots_leaves_no_trace)
{
	const bool global = limits.max_slots <= 4096;
	const __u32 type = UT_TYPE_NOTIFICATION;
	const __u64 first = UT_SLOT(CNODE, 0);
	int fd = OPEN_CLAIM(64 * MIB, global ? CLAIM_BUDGET : limits.min_budget);
	__u64 made = 0;

	watched_fd = fd;
	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_CNODE, 16, CNODE));
	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_UNTYPED, 4, OTHER));
	EXPECT_REFUSED(OUT_OF_SLOTS, cmd_retype_many(fd, UNTYPED, type, 0, first, 65536));
	EXPECT_EQ(global ? UT_RESOURCE_SLOTS : UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_GT(last_error.needed, last_error.available);
	EXPECT_REFUSED(OUT_OF_SLOTS, cmd_retype_many(fd, UNTYPED, UT_TYPE_FRAME, 0, first, 8192));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_retype_many(fd, OTHER, type, 0, first, 65536));

	while (!cmd_retype(fd, UNTYPED, type, 0, first + made))
		made++;
	ASSERT_LT(0, made);
	EXPECT_REFUSED(OUT_OF_SLOTS, cmd_retype(fd, UNTYPED, UT_TYPE_ENDPOINT, 0, DEST));
	EXPECT_REFUSED(OUT_OF_SLOTS, cmd_copy(fd, first, DEST, UT_SAME_RIGHTS));
	EXPECT_REFUSED(OUT_OF_SLOTS, cmd_export(fd, first, UT_SAME_RIGHTS));
	if (global) {
		EXPECT_EQ(limits.max_slots, POOL().slots);
		TH_LOG("stopped at %llu global slots", limits.max_slots);
	}

	EXPECT_OK(cmd_move(fd, first, DEST));
	EXPECT_OK(cmd_delete(fd, DEST));
	EXPECT_OK(cmd_retype(fd, UNTYPED, type, 0, DEST));
}

TEST_F(claim, errors_give_no_address_away_without_the_phys_right)
{
	struct ut_cmd_retype cmd = {
		.untyped = 100, .dest = 101, .count = 1,
		.shape = { .type = UT_TYPE_FRAME, .size = PAGE },
	};

	COPY(UNTYPED, 100, ALL_BUT(UT_RIGHT_PHYS));
	for (cmd.shape.align = 2 * CLAIM_SIZE; cmd.shape.align; cmd.shape.align *= 2) {
		for (cmd.hdr.flags = 0; cmd.hdr.flags <= UT_RETYPE_AT; cmd.hdr.flags++) {
			EXPECT_ERROR(NOT_ENOUGH_MEMORY, CALL(self->fd, UT_IOC_RETYPE, &cmd));
			EXPECT_FIGURES(cmd.shape.align, CLAIM_SIZE);
		}
	}
}

TEST_HARNESS_MAIN
