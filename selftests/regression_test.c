// SPDX-License-Identifier: GPL-2.0-only
/* The shortest form of each fault that a random run has found. */
#include "fixture.h"

enum { OBJECT = 20 };

TEST_F(claim, fallback_commit_that_is_short_of_nodes_counts_its_pages_too)
{
	struct ut_cmd_budget budget;
	__u64 room;

	MUST(cmd_retype(self->fd, UNTYPED, UT_TYPE_MO, BITS(30), OBJECT));
	budget = BUDGET(self->fd);
	room = budget.limit - budget.used;

	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_commit(self->fd, OBJECT, 0, room / PAGE, UT_NO_CAP));
	EXPECT_EQ(room, last_error.available);
	EXPECT_GT(last_error.needed, room);
}

TEST_F(pool, revoke_that_fails_as_an_openers_first_call_leaves_no_cspace)
{
	int fd = MUST(open_device());

	EXPECT_REFUSED(INVALID_SLOT, cmd_revoke(fd, 1 << UT_ROOT_CNODE_BITS));
}

TEST_HARNESS_MAIN
