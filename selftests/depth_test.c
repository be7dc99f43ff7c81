// SPDX-License-Identifier: GPL-2.0-only
/* Structures so deep that recursion would overflow the kernel's stack. */
#include <sys/param.h>

#include "fixture.h"
#include "slow.h"

#define CNODE_BITS	16

enum { TOP = 20, INNER, OUTER, CNODES };

/* How long a chain is. */
static __u32 links;

FIXTURE(deep) {
	int fd;
	__u64 slots;
};

FIXTURE_SETUP(deep)
{
	links = shorter_if_slow(100000);
	self->fd = watch_claim(_metadata, 32 * MIB, 8 * MIB);
	if (self->fd < 0)
		return;
	MUST(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_CNODE, CNODE_BITS, CNODES, 2));
	self->slots = POOL().slots;
}

FIXTURE_TEARDOWN(deep)
{
	check_pool(_metadata);
}

static __u64 link_at(__u32 n)
{
	return UT_SLOT(CNODES + (n >> CNODE_BITS), n % (1 << CNODE_BITS));
}

TEST_F(deep, derivation_chain)
{
	struct ut_cap_info last;

	MUST(cmd_retype(self->fd, UNTYPED, UT_TYPE_FRAME, 0, TOP));
	for (__u32 n = 0; n < links; n++)
		MUST(cmd_copy(self->fd, n ? link_at(n - 1) : TOP, link_at(n), UT_SAME_RIGHTS));

	MUST(CALL_WITH(self->fd, UT_IOC_TREE, ut_cmd_cap_list, .cap = TOP,
		       .list = { (uintptr_t)&last, links, sizeof(last), 1, 0 }));
	EXPECT_EQ(links, last.index);
	EXPECT_EQ(INFO(self->fd, link_at(links - 1)).id, last.id);

	MUST(cmd_delete(self->fd, link_at(0)));
	EXPECT_EQ(links - 1, INFO(self->fd, TOP).children);
	MUST(cmd_revoke(self->fd, TOP));
	EXPECT_EQ(self->slots + 1, POOL().slots);
}

/* Each holds the only capability to the next, so one delete destroys them all. */
TEST_F(deep, cnode_nest)
{
	for (__u32 n = 0; n < links; n += 1 << CNODE_BITS)
		MUST(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_CNODE, 4, link_at(n),
				     MIN(links - n, 1 << CNODE_BITS)));
	for (__u32 n = links - 1; n; n--)
		MUST(cmd_move(self->fd, link_at(n), UT_SLOT(link_at(n - 1), 0)));

	EXPECT_EQ(UT_TYPE_CNODE, INFO(self->fd, UT_SLOT(link_at(0), 0)).type);
	EXPECT_ERROR(INVALID_SLOT, cmd_delete(self->fd, UT_SLOT(UT_SLOT(link_at(0), 0), 0)));
	EXPECT_EQ(self->slots + links, POOL().slots);
	MUST(cmd_audit(monitor_fd));
	MUST(cmd_delete(self->fd, link_at(0)));
	EXPECT_EQ(self->slots, POOL().slots);
}

/* Each lives only because the next is in it. The budget is the limit. */
TEST_F(deep, untyped_nest)
{
	__u32 depth = 0;

	MUST(cmd_retype(self->fd, UNTYPED, UT_TYPE_UNTYPED, PAGE_BITS, OUTER));
	for (; !cmd_retype(self->fd, OUTER, UT_TYPE_UNTYPED, PAGE_BITS, INNER); depth++)
		MUST(cmd_delete(self->fd, OUTER) ?: cmd_move(self->fd, INNER, OUTER));
	EXPECT_EQ(UT_ERR_OUT_OF_SLOTS, last_error.code);
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_GT(depth, 10000);

	MUST(cmd_audit(monitor_fd));
	MUST(cmd_delete(self->fd, OUTER));
	EXPECT_EQ(2, INFO(self->fd, UNTYPED).children);
}

/* Each lives only because it granted the next. The budget is the limit. */
TEST_F(deep, grant_nest)
{
	__u64 used = BUDGET(self->fd).used;
	int fd = dup(self->fd), depth = 0;

	for (;; depth++) {
		struct ut_cmd_budget budget = BUDGET(fd);
		int inner;

		if (budget.limit - budget.used < limits.min_budget)
			break;
		inner = MUST(cmd_grant(fd, UNTYPED, budget.limit - budget.used, UT_SAME_RIGHTS, 0));
		close(fd);
		fd = inner;
	}
	EXPECT_ERROR(NOT_ENOUGH_MEMORY, cmd_grant(fd, UNTYPED, 0, UT_SAME_RIGHTS, 0));
	EXPECT_GT(depth, 400);

	MUST(cmd_audit(monitor_fd));
	close(fd);
	EXPECT_EQ(used, BUDGET(self->fd).used);
}

TEST_F(deep, snapshots_of_snapshots)
{
	const __u32 count = 400;
	char *last;

	MUST(cmd_retype(self->fd, UNTYPED, UT_TYPE_UNTYPED, BITS(16), OUTER));
	MUST(cmd_retype(self->fd, UNTYPED, UT_TYPE_MO, BITS(14), TOP));
	MUST(cmd_commit(self->fd, TOP, 0, 4, OUTER));
	stamp(MAP_CAP(self->fd, TOP, 4 * PAGE), 4, 1);
	for (__u32 n = 0; n < count; n++)
		MUST(cmd_snapshot(self->fd, n ? link_at(n - 1) : TOP, link_at(n), UNTYPED));

	last = MAP_CAP(self->fd, link_at(count - 1), 4 * PAGE);
	EXPECT_TRUE(is_stamped(last, 4, 1));
	MUST(cmd_audit(monitor_fd));
	MUST(cmd_revoke(self->fd, OUTER));
	EXPECT_EQ(SIGBUS, try_read(last));
}

TEST_HARNESS_MAIN
