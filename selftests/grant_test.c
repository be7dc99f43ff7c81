// SPDX-License-Identifier: GPL-2.0-only
/* Grants, and the budgets that keep one holder from starving another. */
#include "objects.h"

enum { SUB = 20, FRAME, MO, CNODE, A, B };

#define GRANT(fd, untyped, budget)	MUST(cmd_grant(fd, untyped, budget, UT_SAME_RIGHTS, 0))

/* Spends a CSpace's budget on radix nodes, and then on slots. */
static void exhaust(struct __test_metadata *_metadata, int fd)
{
	__u64 i;

	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_MO, BITS(43), MO));
	for (i = 0; !cmd_commit(fd, MO, i * HUGE_PAGES, 1, UNTYPED); i++)
		;
	ASSERT_EQ(UT_ERR_NOT_ENOUGH_MEMORY, last_error.code);
	ASSERT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	for (i = 100; !cmd_copy(fd, MO, i, READ_ONLY); i++)
		;
	ASSERT_EQ(UT_ERR_OUT_OF_SLOTS, last_error.code);
	ASSERT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_EQ(BUDGET(fd).limit, BUDGET(fd).used);
}

TEST_F(claim, grant_is_a_new_cspace_with_a_budget_from_the_granter)
{
	const __u32 rights = READ_WRITE | UT_RIGHT_RETYPE;
	struct ut_cap_info tree[8];
	__u64 used, spare = POOL().pmm_spare;
	int grant, found = 0, count;

	MAKE(UNTYPED, BITS(22), SUB);
	used = BUDGET(self->fd).used;
	grant = MUST(cmd_grant(self->fd, SUB, MIB, rights, 0));
	EXPECT_EQ(FD_CLOEXEC, fcntl(grant, F_GETFD));
	EXPECT_EQ(1 << UT_ROOT_CNODE_BITS, INFO(grant, UT_SELF).slots);
	EXPECT_EQ(1, cmd_list(grant, UT_IOC_SLOTS, UT_SELF, NULL, 0));
	EXPECT_EQ(CAP(SUB).object, INFO(grant, UNTYPED).object);
	EXPECT_EQ(rights, INFO(grant, UNTYPED).rights);
	EXPECT_EQ(0, CAP(SUB).watermark);

	EXPECT_EQ(MIB, BUDGET(grant).limit);
	EXPECT_LE(used + MIB, BUDGET(self->fd).used);
	EXPECT_EQ(spare, POOL().pmm_spare);
	count = MUST(cmd_list(self->fd, UT_IOC_TREE, SUB, tree, ARRAY_SIZE(tree)));
	while (count--)
		found += tree[count].type == UT_TYPE_GRANT && tree[count].size == MIB;
	EXPECT_EQ(1, found);

	close(grant);
	EXPECT_EQ(used, BUDGET(self->fd).used);
	EXPECT_EQ(0, fcntl(MUST(cmd_grant(self->fd, SUB, 0, rights, UT_FD_INHERIT)), F_GETFD));
}

TEST_F(claim, default_budget)
{
	struct ut_cmd_grant cmd = { .untyped = UNTYPED };
	__u64 left;

	MAKE(UNTYPED, PAGE_BITS, SUB);
	EXPECT_EQ(limits.min_budget, BUDGET(GRANT(self->fd, SUB, 0)).limit);
	ASSERT_OK(CALL(self->fd, UT_IOC_GRANT, &cmd));
	EXPECT_EQ(CLAIM_SIZE / 8, cmd.budget);

	left = CLAIM_BUDGET - BUDGET(self->fd).used;
	ASSERT_GT(CLAIM_SIZE / 8, left);
	cmd.budget = 0;
	ASSERT_OK(CALL(self->fd, UT_IOC_GRANT, &cmd));
	EXPECT_GE(left, cmd.budget);
	EXPECT_EQ(CLAIM_BUDGET, BUDGET(self->fd).used);
}

TEST_F(claim, bad_grants)
{
	const int fd = self->fd;

	MAKE(FRAME, 0, FRAME);
	COPY(UNTYPED, SUB, READ_WRITE | UT_RIGHT_RETYPE);
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, cmd_grant(fd, A, 0, UT_SAME_RIGHTS, 0));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME, cmd_grant(fd, FRAME, 0, UT_SAME_RIGHTS, 0));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, SUB, cmd_grant(fd, SUB, 0, UT_RIGHTS_ALL, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_grant(fd, SUB, 0, UT_RIGHTS_ALL + 1, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_grant(fd, SUB, MIB + 1, UT_SAME_RIGHTS, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_grant(fd, SUB, PAGE, UT_SAME_RIGHTS, 0));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_grant(fd, SUB, -PAGE, UT_SAME_RIGHTS, 0));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_grant(fd, SUB, CLAIM_BUDGET, UT_SAME_RIGHTS, 0));
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_FIGURES(CLAIM_BUDGET, CLAIM_BUDGET - state_before.budget.used);
}

TEST_F(pool, unprivileged_user_gets_16_mib_and_no_more)
{
	int fd = OPEN_CLAIM(32 * MIB, 0), grant;

	ASSERT_OK(cmd_retype_size(fd, UNTYPED, UT_TYPE_UNTYPED, 16 * MIB, SUB));
	grant = MUST(cmd_grant(fd, SUB, 0, READ_WRITE | UT_RIGHT_RETYPE, 0));
	IN_CHILD() {
		close(fd);
		ASSERT_OK(become_nobody());
		watched_fd = grant;
		ASSERT_OK(cmd_retype(grant, UNTYPED, UT_TYPE_MO, BITS(30), MO));
		ASSERT_OK(cmd_commit(grant, MO, 0, 16 * MIB / PAGE - 1, UNTYPED));
		EXPECT_EQ(0, try_write(MAP_CAP(grant, MO, PAGE)));
		EXPECT_EQ(0, QUERY(grant, MO, 0, 1).phys);

		EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_commit(grant, MO, 100000, 1, UNTYPED));
		EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_retype(grant, UNTYPED, UT_TYPE_FRAME, 0, A));
		EXPECT_REFUSED(NOT_PERMITTED, cmd_commit(grant, MO, 100000, 1, UT_NO_CAP));
		EXPECT_REFUSED(NOT_PERMITTED, cmd_claim(grant, PAGE, 0));
	}
	EXPECT_EQ(16 * MIB, INFO(fd, UNTYPED).watermark);
}

TEST_F(claim, fallback_is_handed_down_only_by_those_who_have_it)
{
	int with = MUST(cmd_grant(self->fd, UNTYPED, MIB, UT_SAME_RIGHTS, UT_GRANT_FALLBACK));
	int without = GRANT(self->fd, UNTYPED, MIB);
	__u64 used = BUDGET(with).used;

	ASSERT_OK(cmd_retype(with, UNTYPED, UT_TYPE_MO, BITS(30), MO));
	ASSERT_OK(cmd_commit(with, MO, 0, 16, UT_NO_CAP));
	EXPECT_LE(used + 16 * PAGE, BUDGET(with).used);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_commit(with, MO, 16, MIB / PAGE, UT_NO_CAP));
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);

	EXPECT_OK(cmd_grant(with, UNTYPED, limits.min_budget, UT_SAME_RIGHTS, UT_GRANT_FALLBACK));
	EXPECT_REFUSED(NOT_PERMITTED, cmd_grant(without, UNTYPED, limits.min_budget,
						UT_SAME_RIGHTS, UT_GRANT_FALLBACK));
}

TEST_F(claim, exhausted_delegate_starves_nobody)
{
	int greedy = GRANT(self->fd, UNTYPED, 512 * KIB), sibling = GRANT(self->fd, UNTYPED, MIB);
	int stranger = OPEN_CLAIM(MIB, 0), others[] = { self->fd, sibling, stranger };
	__u64 used = BUDGET(self->fd).used;

	exhaust(_metadata, greedy);
	EXPECT_EQ(used, BUDGET(self->fd).used);
	EXPECT_EQ(pool_at_start.reserve, POOL().reserve);
	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		ASSERT_OK(cmd_retype(others[i], UNTYPED, UT_TYPE_MO, BITS(40), MO));
		ASSERT_OK(cmd_commit(others[i], MO, 0, 16, UNTYPED));
		EXPECT_EQ(0, try_write(MAP_CAP(others[i], MO, PAGE)));
	}

	/* Giving back needs no budget. */
	EXPECT_OK(cmd_decommit(greedy, MO, 0, 1));
	EXPECT_OK(cmd_revoke(greedy, UNTYPED));
	EXPECT_OK(cmd_retype(greedy, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
}

TEST_F(pool, every_budget_can_be_spent_when_all_are_handed_out)
{
	int small = OPEN_CLAIM(MIB, 256 * KIB), large = OPEN_CLAIM(MIB, POOL().pmm_spare);

	ASSERT_EQ(0, POOL().pmm_spare);
	ASSERT_OK(cmd_retype(large, UNTYPED, UT_TYPE_MO, BITS(40), MO));
	for (__u64 next = 0, step = 1024; step;) {
		if (!cmd_commit(large, MO, next, step, UT_NO_CAP))
			next += step;
		else
			step /= 4;
	}
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	exhaust(_metadata, small);
}

TEST_F(claim, revoke_ends_the_grant_and_its_own_grants)
{
	struct ut_cmd_pool before;
	int grant, inner;
	char *memory;

	MAKE(UNTYPED, BITS(22), SUB);
	before = POOL();
	grant = GRANT(self->fd, SUB, 2 * MIB);
	inner = GRANT(grant, UNTYPED, 256 * KIB);
	ASSERT_OK(cmd_retype(inner, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
	memory = MAP_CAP(inner, FRAME, PAGE);
	EXPECT_EQ(0, try_write(memory));
	exhaust(_metadata, inner);

	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_REFUSED(REVOKED, cmd_delete(grant, A));
	EXPECT_REFUSED(REVOKED, cmd_delete(inner, A));
	EXPECT_TRUE(pool_returns_to(&before));
	EXPECT_OK(cmd_reset(self->fd, SUB));
}

TEST_F(claim, delegate_cannot_slip_out_of_reach)
{
	int grant;

	COPY(UNTYPED, SUB, UT_SAME_RIGHTS);
	grant = GRANT(self->fd, SUB, 0);
	ASSERT_OK(cmd_retype(grant, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
	ASSERT_OK(cmd_delete(grant, UNTYPED));
	ASSERT_OK(cmd_delete(self->fd, SUB));
	EXPECT_EQ(UT_TYPE_FRAME, INFO(grant, FRAME).type);

	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_REFUSED(REVOKED, cmd_delete(grant, A));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

TEST_F(claim, grant_ends_with_its_last_mapping)
{
	struct ut_cmd_pool before = POOL();
	int grant = GRANT(self->fd, UNTYPED, 0);
	char *memory;

	ASSERT_OK(cmd_retype(grant, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
	memory = MAP_CAP(grant, FRAME, PAGE);
	close(grant);
	EXPECT_EQ(0, try_write(memory));
	munmap(memory, PAGE);
	EXPECT_TRUE(pool_returns_to(&before));
	EXPECT_EQ(0, CAP(UNTYPED).children);
}

TEST_F(claim, grant_keeps_the_claim_alive)
{
	int grant = GRANT(self->fd, UNTYPED, 0);

	close(self->fd);
	EXPECT_OK(cmd_retype(grant, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
	close(grant);
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
}

TEST_F(claim, what_was_charged_to_a_grant_goes_with_it)
{
	struct ut_cmd_pool before;
	int grant, cnode, mo;

	MAKE(UNTYPED, BITS(20), SUB);
	MAKE(CNODE, 4, CNODE);
	MAKE(MO, BITS(40), MO);
	cnode = EXPORT(CNODE, UT_SAME_RIGHTS);
	mo = EXPORT(MO, UT_SAME_RIGHTS);
	before = POOL();

	/* The delegate parks a capability and pages in objects that outlive it. */
	grant = MUST(cmd_grant(self->fd, SUB, MIB, UT_SAME_RIGHTS, UT_GRANT_FALLBACK));
	ASSERT_OK(cmd_import(grant, cnode, CNODE, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_import(grant, mo, MO, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_copy(grant, MO, UT_SLOT(CNODE, 0), READ_ONLY));
	ASSERT_OK(cmd_commit(grant, MO, 0, 4, UNTYPED));
	ASSERT_OK(cmd_commit(grant, MO, 1 << 20, 4, UT_NO_CAP));

	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EMPTY(UT_SLOT(CNODE, 0));
	EXPECT_EQ(0, CAP(MO).committed);
	EXPECT_TRUE(pool_returns_to(&before));
}

TEST_F(claim, granters_pages_outlive_a_delegate_who_committed_beside_them)
{
	char *memory;
	int grant;

	MAKE(UNTYPED, BITS(20), SUB);
	MAKE(MO, BITS(40), MO);
	grant = GRANT(self->fd, SUB, MIB);
	ASSERT_OK(cmd_import(grant, EXPORT(MO, UT_SAME_RIGHTS), MO, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_commit(grant, MO, 1, 1, UNTYPED));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 1, UNTYPED));
	memory = MAP_CAP(self->fd, MO, 2 * PAGE);
	stamp(memory, 2, 1);

	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_TRUE(is_stamped(memory, 1, 1));
	EXPECT_EQ(SIGBUS, try_read(memory + PAGE));
}

TEST_F(claim, exported_cnode_shares_its_creators_budget)
{
	__u64 used = BUDGET(self->fd).used;
	int cspace;

	MAKE(CNODE, 10, CNODE);
	COPY(UNTYPED, UT_SLOT(CNODE, UNTYPED), UT_SAME_RIGHTS);
	cspace = EXPORT(CNODE, UT_SAME_RIGHTS);
	ASSERT_OK(cmd_retype_many(cspace, UNTYPED, UT_TYPE_NOTIFICATION, 0, 100, 500));
	EXPECT_EQ(CLAIM_BUDGET, BUDGET(cspace).limit);
	EXPECT_EQ(BUDGET(self->fd).used, BUDGET(cspace).used);
	EXPECT_LT(used, BUDGET(self->fd).used);
}

TEST_F(pool, long_chain_of_grants)
{
	const __u64 step = 2 * limits.min_budget;
	__u64 budget = pool_at_start.pmm_spare;
	int first = OPEN_CLAIM(MIB, budget), fd = dup(first), depth = 0;

	for (; budget >= 2 * step; depth++) {
		int next;

		budget -= step;
		next = GRANT(fd, UNTYPED, budget);
		close(fd);
		fd = next;
	}
	EXPECT_LT(10, depth);
	close(first);
	EXPECT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
}

TEST_HARNESS_MAIN
