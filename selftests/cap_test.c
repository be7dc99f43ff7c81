// SPDX-License-Identifier: GPL-2.0-only
/* Capabilities: copy, mint, move, delete, revoke, rights and addresses. */
#include "objects.h"

enum { A = 20, B, C, D, E, CNODE, VIEW, SUB };

TEST_F(claim, copy_names_the_same_object)
{
	MAKE(FRAME, 0, A);
	COPY(A, B, UT_SAME_RIGHTS);
	EXPECT_EQ(CAP(A).object, CAP(B).object);
	EXPECT_NE(CAP(A).id, CAP(B).id);
	EXPECT_EQ(UT_RIGHTS_ALL, CAP(B).rights);
	EXPECT_EQ(1, CAP(A).children);
	EXPECT_EQ(1, CAP(UNTYPED).children);

	stamp(MAP_CAP(self->fd, A, PAGE), 1, 7);
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, B, PAGE), 1, 7));
}

TEST_F(claim, copy_mint_and_move_need_a_full_source_and_an_empty_destination)
{
	MAKE(ENDPOINT, 0, A);
	MAKE(ENDPOINT, 0, B);
	for (__u64 badge = 0; badge < 2; badge++) {
		EXPECT_REFUSED_AT(SLOT_OCCUPIED, B, cmd_mint(self->fd, A, B, READ_ONLY, badge));
		EXPECT_REFUSED_AT(SLOT_OCCUPIED, A, cmd_mint(self->fd, A, A, READ_ONLY, badge));
		EXPECT_REFUSED_AT(SLOT_EMPTY, C, cmd_mint(self->fd, C, D, READ_ONLY, badge));
		EXPECT_REFUSED_AT(INVALID_SLOT, 1024, cmd_mint(self->fd, A, 1024, 0, badge));
		EXPECT_REFUSED_AT(INVALID_SLOT, 1024, cmd_mint(self->fd, 1024, C, 0, badge));
	}
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, B, cmd_move(self->fd, A, B));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, A, cmd_move(self->fd, A, A));
	EXPECT_REFUSED_AT(SLOT_EMPTY, C, cmd_move(self->fd, C, D));
	EXPECT_REFUSED_AT(INVALID_SLOT, 1024, cmd_move(self->fd, A, 1024));
}

TEST_F(claim, rights_only_shrink)
{
	MAKE(FRAME, 0, A);
	for (__u32 right = 1; right & UT_RIGHTS_ALL; right <<= 1) {
		COPY(A, B, ALL_BUT(right));
		COPY(B, C, UT_SAME_RIGHTS);
		EXPECT_EQ(ALL_BUT(right), CAP(C).rights);
		EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, C, cmd_copy(self->fd, C, D, right));
		EXPECT_FIGURES(right, ALL_BUT(right));
		EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, C, cmd_export(self->fd, C, right));
		ASSERT_OK(cmd_revoke(self->fd, A));
	}
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_copy(self->fd, A, B, UT_RIGHTS_ALL + 1));
	COPY(A, B, 0);
	EXPECT_EQ(0, CAP(B).rights);
}

TEST_F(claim, badge_is_set_once)
{
	static const __u32 types[] = { UT_TYPE_ENDPOINT, UT_TYPE_NOTIFICATION };
	const __u64 badge = 0xfedcba9876543210;

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		ASSERT_OK(cmd_retype(self->fd, UNTYPED, types[i], 0, A));
		ASSERT_OK(cmd_mint(self->fd, A, B, READ_WRITE, badge));
		EXPECT_EQ(CAP(A).object, CAP(B).object);
		EXPECT_EQ(0, CAP(A).badge);
		EXPECT_REFUSED_AT(INVALID_OPERATION, B, cmd_mint(self->fd, B, C, READ_WRITE, 1));

		COPY(B, C, READ_ONLY);
		ASSERT_OK(cmd_move(self->fd, C, D));
		ASSERT_OK(cmd_import(self->fd, EXPORT(D, READ_ONLY), E, READ_ONLY));
		EXPECT_EQ(badge, CAP(E).badge);
		ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	}
	MAKE(FRAME, 0, A);
	EXPECT_REFUSED_AT(INVALID_OPERATION, A, cmd_mint(self->fd, A, B, READ_ONLY, 1));
}

TEST_F(claim, revoking_a_badge_spares_its_twin)
{
	MAKE(ENDPOINT, 0, A);
	ASSERT_OK(cmd_mint(self->fd, A, B, READ_WRITE, 5));
	ASSERT_OK(cmd_mint(self->fd, A, C, READ_WRITE, 5));
	COPY(B, D, READ_WRITE);
	COPY(C, E, READ_WRITE);

	ASSERT_OK(cmd_revoke(self->fd, B));
	EXPECT_EMPTY(D);
	EXPECT_EQ(5, CAP(B).badge);
	EXPECT_EQ(5, CAP(C).badge);
	EXPECT_EQ(5, CAP(E).badge);
}

TEST_F(claim, move_keeps_parent_children_and_mappings)
{
	struct ut_cap_info before, after;
	char *memory;

	MAKE(CNODE, 4, CNODE);
	MAKE(FRAME, 0, A);
	COPY(A, B, READ_WRITE);
	COPY(B, C, READ_ONLY);
	memory = MAP_CAP(self->fd, B, PAGE);
	before = CAP(B);

	ASSERT_OK(cmd_move(self->fd, B, UT_SLOT(CNODE, 3)));
	after = CAP(UT_SLOT(CNODE, 3));
	before.index = after.index;
	EXPECT_EQ(0, memcmp(&before, &after, sizeof(before)));
	EXPECT_EMPTY(B);
	EXPECT_EQ(0, try_write(memory));

	ASSERT_OK(cmd_revoke(self->fd, UT_SLOT(CNODE, 3)));
	EXPECT_EMPTY(C);
	EXPECT_EQ(SIGBUS, try_write(memory));
	ASSERT_OK(cmd_revoke(self->fd, A));
	EXPECT_EMPTY(UT_SLOT(CNODE, 3));
}

TEST_F(claim, delete_passes_children_to_the_grandparent)
{
	struct ut_cap_info tree[4];

	MAKE(FRAME, 0, A);
	COPY(A, B, READ_WRITE);
	COPY(B, C, READ_WRITE);
	COPY(C, D, READ_ONLY);
	ASSERT_OK(cmd_delete(self->fd, B));
	EXPECT_EMPTY(B);

	ASSERT_EQ(3, cmd_list(self->fd, UT_IOC_TREE, A, tree, ARRAY_SIZE(tree)));
	EXPECT_EQ(CAP(C).id, tree[1].id);
	EXPECT_EQ(1, tree[1].index);
	EXPECT_EQ(2, tree[2].index);
	ASSERT_OK(cmd_revoke(self->fd, A));
	EXPECT_EMPTY(C);
	EXPECT_EMPTY(D);
}

TEST_F(claim, object_dies_with_its_last_capability)
{
	MAKE(NOTIFICATION, 0, A);
	COPY(A, B, READ_ONLY);
	ASSERT_OK(cmd_delete(self->fd, A));
	EXPECT_EQ(1, CAP(UNTYPED).children);
	ASSERT_OK(cmd_delete(self->fd, B));
	EXPECT_EQ(0, CAP(UNTYPED).children);
}

TEST_F(claim, delete_and_revoke_of_an_empty_slot_succeed)
{
	struct ut_cap_info info = CAP(A);

	EXPECT_TRUE(is_zero(&info, sizeof(info)));
	read_state(&state_before);
	EXPECT_OK(cmd_delete(self->fd, A));
	EXPECT_OK(cmd_revoke(self->fd, A));
	EXPECT_TRUE(nothing_changed());
	EXPECT_REFUSED_AT(INVALID_SLOT, 1024, cmd_delete(self->fd, 1024));
	EXPECT_REFUSED_AT(INVALID_SLOT, 1024, cmd_revoke(self->fd, 1024));
}

TEST_F(claim, revoke_takes_descendants_only)
{
	MAKE(FRAME, 0, A);
	COPY(A, B, READ_ONLY);
	COPY(A, C, READ_ONLY);
	COPY(B, D, READ_ONLY);
	COPY(D, E, READ_ONLY);
	EXPECT_EQ(4, CAP(A).children);

	ASSERT_OK(cmd_revoke(self->fd, B));
	EXPECT_EMPTY(D);
	EXPECT_EMPTY(E);
	EXPECT_EQ(UT_TYPE_FRAME, CAP(B).type);
	EXPECT_EQ(UT_TYPE_FRAME, CAP(C).type);
	EXPECT_EQ(2, CAP(A).children);
	EXPECT_OK(cmd_copy(self->fd, B, D, READ_ONLY));
}

TEST_F(claim, numbers_are_never_reused)
{
	struct ut_cap_info seen[8];

	for (size_t i = 0; i < ARRAY_SIZE(seen); i++) {
		MAKE(NOTIFICATION, 0, A);
		seen[i] = CAP(A);
		for (size_t j = 0; j < i; j++)
			EXPECT_NE(seen[j].id, seen[i].id);
		ASSERT_OK(cmd_delete(self->fd, A));
		ASSERT_OK(cmd_reset(self->fd, UNTYPED));
	}
}

TEST_F(claim, paths_are_three_deep)
{
	const __u64 second = UT_SLOT(0, 0), third = UT_SLOT(second, 65535);
	const __u64 bad[] = {
		UT_SLOT(0, 16),			/* past the end of a CNode */
		UT_SLOT(second, 65536),
		UT_SLOT(1024, 0),
		UT_SLOT(A, 0),			/* through an empty slot */
		UT_SLOT(UT_SLOT(0, 1), 0),
		UT_SLOT(UNTYPED, 0),		/* through something else */
		1ULL << 60,			/* too deep */
		1ULL << 63,
		UT_NO_CAP,
	};
	struct ut_cap_info info;

	MAKE(CNODE, 4, 0);
	MAKE(CNODE, 16, second);
	MAKE(FRAME, 0, third);
	EXPECT_EQ(UT_TYPE_FRAME, CAP(third).type);
	EXPECT_EMPTY(third - 1);
	ASSERT_EQ(1, cmd_list(self->fd, UT_IOC_SLOTS, second, &info, 1));
	EXPECT_EQ(65535, info.index);

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		EXPECT_REFUSED_AT(INVALID_SLOT, bad[i], cmd_info(self->fd, bad[i], &info))
			TH_LOG("address %#llx", bad[i]);
		EXPECT_REFUSED_AT(INVALID_SLOT, bad[i], cmd_move(self->fd, third, bad[i]));
	}
}

TEST_F(claim, cnode_rights_guard_its_slots)
{
	const __u64 full = UT_SLOT(VIEW, 0), empty = UT_SLOT(VIEW, 1);
	const int fd = self->fd;
	struct ut_cap_info info;

	MAKE(CNODE, 4, CNODE);
	MAKE(FRAME, 0, UT_SLOT(CNODE, 0));
	COPY(CNODE, VIEW, READ_ONLY);
	EXPECT_OK(cmd_copy(fd, full, A, UT_SAME_RIGHTS));
	EXPECT_EQ(1, cmd_list(fd, UT_IOC_SLOTS, VIEW, NULL, 0));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_delete(fd, full));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_revoke(fd, full));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_move(fd, full, B));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_move(fd, A, empty));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_copy(fd, A, empty, READ_ONLY));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 0, empty));
	ASSERT_OK(cmd_delete(fd, A));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_untype(fd, UNTYPED, full));

	ASSERT_OK(cmd_delete(fd, VIEW));
	COPY(CNODE, VIEW, ALL_BUT(UT_RIGHT_READ));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_info(fd, full, &info));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_copy(fd, full, A, READ_ONLY));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_delete(fd, full));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_list(fd, UT_IOC_SLOTS, VIEW, NULL, 0));
}

TEST_F(claim, self_can_be_copied_but_is_no_slot)
{
	EXPECT_EQ(UT_TYPE_CNODE, CAP(UT_SELF).type);
	EXPECT_EQ(1 << UT_ROOT_CNODE_BITS, CAP(UT_SELF).slots);
	EXPECT_REFUSED_AT(INVALID_SLOT, UT_SELF, cmd_delete(self->fd, UT_SELF));
	EXPECT_REFUSED_AT(INVALID_SLOT, UT_SELF, cmd_revoke(self->fd, UT_SELF));
	EXPECT_REFUSED_AT(INVALID_SLOT, UT_SELF, cmd_move(self->fd, UT_SELF, A));
	EXPECT_REFUSED_AT(INVALID_SLOT, UT_SELF, cmd_move(self->fd, UNTYPED, UT_SELF));

	COPY(UT_SELF, A, UT_SAME_RIGHTS);
	EXPECT_EQ(CAP(UNTYPED).id, CAP(UT_SLOT(UT_SLOT(A, A), UNTYPED)).id);
}

TEST_F(claim, dying_cnode_deletes_what_it_holds)
{
	MAKE(FRAME, 0, A);
	MAKE(UNTYPED, BITS(16), SUB);
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_CNODE, 4, CNODE));
	MAKE(FRAME, 0, UT_SLOT(CNODE, 0));
	COPY(A, UT_SLOT(CNODE, 1), READ_ONLY);
	COPY(UT_SLOT(CNODE, 1), B, READ_ONLY);

	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EQ(2, CAP(UNTYPED).children);
	EXPECT_EQ(UT_TYPE_FRAME, CAP(B).type);
	EXPECT_EQ(1, CAP(A).children);
}

TEST_F(claim, revoke_reaches_cnodes_that_only_hold_each_other)
{
	MAKE(CNODE, 4, A);
	MAKE(CNODE, 4, B);
	MAKE(CNODE, 4, C);
	COPY(A, UT_SLOT(B, 0), UT_SAME_RIGHTS);
	ASSERT_OK(cmd_move(self->fd, B, UT_SLOT(A, 0)));
	ASSERT_OK(cmd_delete(self->fd, A));
	ASSERT_OK(cmd_move(self->fd, C, UT_SLOT(C, 0)));
	EXPECT_EQ(3, CAP(UNTYPED).children);
	EXPECT_OK(cmd_audit(self->fd));

	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

TEST_F(claim, revoke_of_an_untyped_held_in_its_own_cnode)
{
	MAKE(UNTYPED, BITS(16), SUB);
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, A));
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_CNODE, 4, CNODE));
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, B));
	ASSERT_OK(cmd_move(self->fd, SUB, UT_SLOT(CNODE, 0)));

	/* The slot goes half way through, and the revoke must still finish. */
	ASSERT_OK(cmd_revoke(self->fd, UT_SLOT(CNODE, 0)));
	EXPECT_EMPTY(A);
	EXPECT_EMPTY(CNODE);
	EXPECT_EMPTY(B);
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

TEST_F(claim, long_chain_of_copies)
{
	const int depth = 10000;
	__u64 used, parent = A;
	struct ut_cap_info last;

	MAKE(CNODE, 14, CNODE);
	MAKE(FRAME, 0, A);
	used = BUDGET(self->fd).used;
	for (int i = 0; i < depth; i++) {
		COPY(parent, UT_SLOT(CNODE, i), UT_SAME_RIGHTS);
		parent = UT_SLOT(CNODE, i);
	}
	EXPECT_EQ(depth, CAP(A).children);
	REPLY(self->fd, UT_IOC_TREE, ut_cmd_cap_list, .cap = A,
	      .list = { (uintptr_t)&last, depth, sizeof(last), 1 });
	EXPECT_EQ(depth, last.index);
	EXPECT_OK(cmd_audit(self->fd));

	ASSERT_OK(cmd_revoke(self->fd, A));
	EXPECT_EQ(0, cmd_list(self->fd, UT_IOC_SLOTS, CNODE, NULL, 0));
	EXPECT_EQ(used, BUDGET(self->fd).used);
}

TEST_F(claim, long_chain_of_cnodes)
{
	MAKE(CNODE, 4, A);
	for (int i = 0; i < 3000; i++) {
		MAKE(CNODE, 4, B);
		ASSERT_OK(cmd_move(self->fd, A, UT_SLOT(B, 7)));
		ASSERT_OK(cmd_move(self->fd, B, A));
	}
	ASSERT_OK(cmd_delete(self->fd, A));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

TEST_HARNESS_MAIN
