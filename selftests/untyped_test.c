// SPDX-License-Identifier: GPL-2.0-only
/* An untyped's life: its children, untype, reset, and what its Frames hold. */
#include "objects.h"

enum { SUB = 20, INNER, ALIAS, CNODE, MO, FRAME, OTHER, FIRST = 100 };

TEST_F(claim, starts_unused)
{
	struct ut_cap_info info = CAP(UNTYPED);

	EXPECT_EQ(UT_TYPE_UNTYPED, info.type);
	EXPECT_EQ(UT_RIGHTS_ALL, info.rights);
	EXPECT_EQ(CLAIM_SIZE, info.size);
	EXPECT_EQ(0, info.flags | info.watermark | info.free_list | info.committed | info.children);
	EXPECT_EQ(1, cmd_list(self->fd, UT_IOC_SLOTS, UT_SELF, NULL, 0));
}

TEST_F(claim, copies_share_one_watermark_and_one_child_list)
{
	COPY(UNTYPED, ALIAS, UT_SAME_RIGHTS);
	MAKE(FRAME, 0, FRAME);
	ASSERT_OK(cmd_retype(self->fd, ALIAS, UT_TYPE_FRAME, 0, OTHER));
	EXPECT_EQ(self->phys + PAGE, CAP(OTHER).phys);
	EXPECT_EQ(2 * PAGE, CAP(UNTYPED).watermark);
	EXPECT_EQ(2, CAP(ALIAS).children);

	/* Revoking the copy takes only what came through it. */
	ASSERT_OK(cmd_revoke(self->fd, ALIAS));
	EXPECT_EMPTY(OTHER);
	EXPECT_REFUSED(HAS_CHILDREN, cmd_reset(self->fd, ALIAS));
	ASSERT_OK(cmd_untype(self->fd, ALIAS, FRAME));
	ASSERT_OK(cmd_reset(self->fd, ALIAS));
	EXPECT_EQ(0, CAP(UNTYPED).watermark);
}

TEST_F(claim, only_reset_moves_the_watermark_back)
{
	ASSERT_OK(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_FRAME, 0, FIRST, 3));
	ASSERT_OK(cmd_untype(self->fd, UNTYPED, FIRST + 2));
	EXPECT_EMPTY(FIRST + 2);
	ASSERT_OK(cmd_delete(self->fd, FIRST + 1));
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_EQ(3 * PAGE, CAP(UNTYPED).watermark);
	EXPECT_EQ(0, CAP(UNTYPED).free_list);

	ASSERT_OK(cmd_reset(self->fd, UNTYPED));
	EXPECT_EQ(0, CAP(UNTYPED).watermark);
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
	EXPECT_EQ(pool_at_start.untyped_free - CLAIM_SIZE, POOL().untyped_free);
	MAKE_PAGES(FRAME, CLAIM_SIZE / PAGE, FRAME);
	EXPECT_EQ(self->phys, CAP(FRAME).phys);
}

TEST_F(claim, untype_refusals_come_in_order)
{
	MAKE(UNTYPED, BITS(16), SUB);
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, FRAME));
	COPY(FRAME, OTHER, READ_ONLY);
	COPY(OTHER, FIRST, READ_ONLY);

	/* A grandparent is no parent. */
	EXPECT_REFUSED_AT(NOT_A_CHILD, OTHER, cmd_untype(self->fd, UNTYPED, OTHER));
	EXPECT_REFUSED_AT(HAS_DERIVED_CAPS, OTHER, cmd_untype(self->fd, SUB, OTHER));
	ASSERT_OK(cmd_delete(self->fd, FIRST));
	EXPECT_REFUSED_AT(OBJECT_IN_USE, OTHER, cmd_untype(self->fd, SUB, OTHER));
	ASSERT_OK(cmd_delete(self->fd, FRAME));
	EXPECT_OK(cmd_untype(self->fd, SUB, OTHER));
	EXPECT_EQ(0, CAP(SUB).children);
}

TEST_F(claim, untype_counts_a_mapping_as_a_derived_capability)
{
	char *memory;

	MAKE(FRAME, 0, FRAME);
	memory = MAP_CAP(self->fd, FRAME, PAGE);
	EXPECT_REFUSED(HAS_DERIVED_CAPS, cmd_untype(self->fd, UNTYPED, FRAME));
	EXPECT_EQ(0, try_write(memory));
	munmap(memory, PAGE);
	EXPECT_OK(cmd_untype(self->fd, UNTYPED, FRAME));
}

TEST_F(claim, untype_spares_an_untyped_that_is_in_use)
{
	MAKE(UNTYPED, BITS(16), SUB);
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, FRAME));
	EXPECT_REFUSED(HAS_DERIVED_CAPS, cmd_untype(self->fd, UNTYPED, SUB));

	/* Now the Frame is no descendant of the only capability, but still lives there. */
	COPY(SUB, ALIAS, UT_SAME_RIGHTS);
	ASSERT_OK(cmd_delete(self->fd, SUB));
	EXPECT_REFUSED(OBJECT_IN_USE, cmd_untype(self->fd, UNTYPED, ALIAS));
	ASSERT_OK(cmd_delete(self->fd, FRAME));
	EXPECT_OK(cmd_untype(self->fd, UNTYPED, ALIAS));
}

TEST_F(claim, untype_after_committed_pages_came_back)
{
	MAKE(UNTYPED, BITS(16), SUB);
	MAKE(MO, 0, MO);
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 1, SUB));
	EXPECT_REFUSED(OBJECT_IN_USE, cmd_untype(self->fd, UNTYPED, SUB));
	ASSERT_OK(cmd_decommit(self->fd, MO, 0, 1));
	EXPECT_OK(cmd_untype(self->fd, UNTYPED, SUB));
}

TEST_F(claim, untype_and_reset_check_their_capabilities)
{
	MAKE(FRAME, 0, FRAME);
	COPY(UNTYPED, ALIAS, ALL_BUT(UT_RIGHT_RETYPE));

	EXPECT_REFUSED_AT(SLOT_EMPTY, OTHER, cmd_untype(self->fd, OTHER, FRAME));
	EXPECT_REFUSED_AT(SLOT_EMPTY, OTHER, cmd_untype(self->fd, UNTYPED, OTHER));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME, cmd_untype(self->fd, FRAME, FRAME));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, ALIAS, cmd_untype(self->fd, ALIAS, FRAME));
	EXPECT_REFUSED(NOT_A_CHILD, cmd_untype(self->fd, UNTYPED, UNTYPED));
	EXPECT_REFUSED(NOT_A_CHILD, cmd_untype(self->fd, UNTYPED, ALIAS));

	EXPECT_REFUSED_AT(SLOT_EMPTY, OTHER, cmd_reset(self->fd, OTHER));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME, cmd_reset(self->fd, FRAME));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, ALIAS, cmd_reset(self->fd, ALIAS));
}

TEST_F(claim, refused_reset_says_what_blocks_it)
{
	struct ut_cap_info tree[8];
	__u64 frames = 0, lent = 0;

	MAKE(UNTYPED, BITS(16), SUB);
	MAKE(MO, BITS(16), MO);
	ASSERT_OK(cmd_retype_many(self->fd, SUB, UT_TYPE_FRAME, 0, FIRST, 2));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 5, SUB));
	EXPECT_REFUSED_AT(HAS_CHILDREN, SUB, cmd_reset(self->fd, SUB));
	EXPECT_FIGURES(2, 0);

	/* What is left is in no slot, and the tree still shows it. */
	EXPORT(FIRST, READ_ONLY);
	ASSERT_OK(cmd_delete(self->fd, FIRST));
	ASSERT_OK(cmd_delete(self->fd, FIRST + 1));
	EXPECT_REFUSED(HAS_CHILDREN, cmd_reset(self->fd, SUB));
	EXPECT_FIGURES(1, 0);
	ASSERT_EQ(3, cmd_list(self->fd, UT_IOC_TREE, SUB, tree, ARRAY_SIZE(tree)));
	for (int i = 1; i < 3; i++) {
		frames += tree[i].type == UT_TYPE_FRAME && tree[i].flags & UT_INFO_DESCRIPTOR;
		lent += tree[i].type == UT_TYPE_LOAN ? tree[i].committed : 0;
	}
	EXPECT_EQ(1, frames);
	EXPECT_EQ(5, lent);
}

TEST_F(claim, reset_waits_for_committed_pages_and_clears_the_free_list)
{
	MAKE(UNTYPED, BITS(16), SUB);
	MAKE(MO, BITS(16), MO);
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 8, SUB));
	ASSERT_OK(cmd_decommit(self->fd, MO, 0, 5));
	EXPECT_REFUSED_AT(BUSY, SUB, cmd_reset(self->fd, SUB));
	EXPECT_FIGURES(3, 0);

	ASSERT_OK(cmd_decommit(self->fd, MO, 5, 3));
	EXPECT_EQ(8, CAP(SUB).free_list);
	ASSERT_OK(cmd_reset(self->fd, SUB));
	EXPECT_EQ(0, CAP(SUB).free_list);
	EXPECT_EQ(0, CAP(SUB).watermark);

	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, BITS(16), FRAME));
	EXPECT_TRUE(is_zero(MAP_CAP(self->fd, FRAME, 16 * PAGE), 16 * PAGE));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_commit(self->fd, MO, 0, 1, SUB));
}

TEST_F(claim, live_children_keep_an_untyped_alive)
{
	char *memory;

	MAKE(UNTYPED, BITS(20), SUB);
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_UNTYPED, BITS(16), INNER));
	ASSERT_OK(cmd_retype(self->fd, INNER, UT_TYPE_FRAME, 0, FRAME));
	memory = MAP_CAP(self->fd, FRAME, PAGE);
	stamp(memory, 1, 1);

	ASSERT_OK(cmd_delete(self->fd, INNER));
	ASSERT_OK(cmd_delete(self->fd, SUB));
	EXPECT_REFUSED(HAS_CHILDREN, cmd_reset(self->fd, UNTYPED));
	EXPECT_TRUE(is_stamped(memory, 1, 1));
	EXPECT_OK(cmd_audit(self->fd));

	munmap(memory, PAGE);
	ASSERT_OK(cmd_delete(self->fd, FRAME));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

TEST_F(claim, committed_pages_keep_an_untyped_alive)
{
	MAKE(UNTYPED, BITS(16), SUB);
	MAKE(MO, 0, MO);
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 1, SUB));
	ASSERT_OK(cmd_delete(self->fd, SUB));
	EXPECT_EQ(2, CAP(UNTYPED).children);
	EXPECT_EQ(self->phys, PAGE_OF(MO, 0).phys);

	ASSERT_OK(cmd_decommit(self->fd, MO, 0, 1));
	EXPECT_EQ(1, CAP(UNTYPED).children);
}

TEST_F(claim, frames_of_each_size_are_zero_and_keep_their_data)
{
	MAKE(UNTYPED, BITS(21), SUB);
	for (__u32 bits = PAGE_BITS; bits <= BITS(21); bits += 3) {
		size_t size = 1UL << bits, count = 0;

		/* The round before left its stamps all over the untyped. */
		for (; !cmd_retype(self->fd, SUB, UT_TYPE_FRAME, bits, FIRST + count); count++) {
			char *memory = MAP_CAP(self->fd, FIRST + count, size);

			ASSERT_TRUE(is_zero(memory, size));
			stamp(memory, size / PAGE, (count + 1ULL) << 32);
			munmap(memory, size);
		}
		ASSERT_EQ(UT_ERR_NOT_ENOUGH_MEMORY, last_error.code);
		ASSERT_EQ(2 * MIB / size, count);

		while (count--) {
			char *memory = MAP_CAP(self->fd, FIRST + count, size);

			ASSERT_TRUE(is_stamped(memory, size / PAGE, (count + 1ULL) << 32));
			munmap(memory, size);
		}
		ASSERT_OK(cmd_revoke(self->fd, SUB));
		ASSERT_OK(cmd_reset(self->fd, SUB));
	}
}

TEST_F(claim, reused_memory_shows_neither_data_nor_kernel_objects)
{
	MAKE(FRAME, BITS(18), FRAME);
	memset(MAP_CAP(self->fd, FRAME, 256 * KIB), 0xff, 256 * KIB);
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	ASSERT_OK(cmd_reset(self->fd, UNTYPED));

	/* These are built over what the user wrote. */
	for (__u32 type = UT_TYPE_MO; type <= UT_TYPE_IO_PORT; type++)
		ASSERT_OK(cmd_retype(self->fd, UNTYPED, type, 8, FIRST + type));
	EXPECT_EQ(0, cmd_list(self->fd, UT_IOC_SLOTS, FIRST + UT_TYPE_CNODE, NULL, 0));
	EXPECT_EQ(0, CAP(FIRST + UT_TYPE_MO).committed);
	EXPECT_OK(cmd_audit(self->fd));
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	ASSERT_OK(cmd_reset(self->fd, UNTYPED));

	MAKE(FRAME, BITS(18), FRAME);
	EXPECT_EQ(self->phys, CAP(FRAME).phys);
	EXPECT_TRUE(is_zero(MAP_CAP(self->fd, FRAME, 256 * KIB), 256 * KIB));
}

TEST_F(claim, nested_untypeds_need_no_recursion)
{
	const int depth = 3000;
	__u64 parent = UNTYPED;

	MAKE(CNODE, 12, CNODE);
	for (int i = 0; i < depth; i++) {
		ASSERT_OK(cmd_retype(self->fd, parent, UT_TYPE_UNTYPED, BITS(14),
				     UT_SLOT(CNODE, i)));
		parent = UT_SLOT(CNODE, i);
	}
	ASSERT_OK(cmd_retype(self->fd, parent, UT_TYPE_FRAME, 0, FRAME));
	EXPECT_OK(cmd_audit(self->fd));

	/* Only the Frame now holds the whole nest, which then goes in one call. */
	ASSERT_OK(cmd_delete(self->fd, CNODE));
	EXPECT_EQ(1, CAP(UNTYPED).children);
	ASSERT_OK(cmd_delete(self->fd, FRAME));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

TEST_HARNESS_MAIN
