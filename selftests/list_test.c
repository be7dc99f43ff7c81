// SPDX-License-Identifier: GPL-2.0-only
/* Calls that pass arrays: listings and batches. */
#include "objects.h"

enum { A = 20, B, C, D, CNODE };

#define SLOTS(slot, ...) \
	REPLY(self->fd, UT_IOC_SLOTS, ut_cmd_cap_list, .cap = (slot), .list = { __VA_ARGS__ }).list

TEST_F(claim, slots_come_in_order_and_in_parts)
{
	static const __u32 indexes[] = { 0, 3, 4, 9, 15 };
	struct ut_cap_info entries[3];
	struct ut_listing list;

	MAKE(CNODE, 4, CNODE);
	for (int i = ARRAY_SIZE(indexes); i--;)
		MAKE(FRAME, 0, UT_SLOT(CNODE, indexes[i]));

	for (__u64 first = 0; first < 8; first += 2) {
		memset(entries, 0xee, sizeof(entries));
		list = SLOTS(CNODE, (uintptr_t)entries, first, sizeof(*entries), 2);
		EXPECT_EQ(5, list.total);
		ASSERT_EQ(first < 4 ? 2 : first == 4, list.count);
		for (__u32 i = 0; i < list.count; i++) {
			EXPECT_EQ(indexes[first + i], entries[i].index);
			EXPECT_EQ(CAP(UT_SLOT(CNODE, indexes[first + i])).id, entries[i].id);
		}
		EXPECT_TRUE(is_filled(&entries[2], sizeof(*entries), 0xee));
	}
	EXPECT_EQ(0, SLOTS(CNODE, (uintptr_t)entries, ~0ULL, sizeof(*entries), 2).count);
	EXPECT_REFUSED_AT(INVALID_OPERATION, UNTYPED,
			  cmd_list(self->fd, UT_IOC_SLOTS, UNTYPED, entries, 1));
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, cmd_list(self->fd, UT_IOC_TREE, A, entries, 1));
}

TEST_F(claim, entries_may_grow_but_not_shrink)
{
	struct {
		struct ut_cap_info info;
		char excess[24];
	} entries[2];

	MAKE(FRAME, 0, A);
	memset(entries, 0xee, sizeof(entries));
	ASSERT_EQ(2, SLOTS(UT_SELF, (uintptr_t)entries, 0, sizeof(*entries), 2).count);
	EXPECT_EQ(UNTYPED, entries[0].info.index);
	EXPECT_EQ(A, entries[1].info.index);
	EXPECT_TRUE(is_zero(entries[0].excess, sizeof(entries[0].excess)));

	EXPECT_REFUSED(INVALID_ARGUMENT,
		       CALL_WITH(self->fd, UT_IOC_SLOTS, ut_cmd_cap_list, .cap = UT_SELF,
				 .list = { (uintptr_t)entries, 0, sizeof(entries->info) - 1, 2 }));
}

TEST_F(claim, listings_refuse_bad_arrays)
{
	void *read_only = mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	void *bad[] = { NULL, read_only, (void *)-8 };

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		struct ut_cmd_list cmd = { .list = { (uintptr_t)bad[i], 0, 128, 1 } };

		EXPECT_REFUSED(BAD_ADDRESS, cmd_list(self->fd, UT_IOC_SLOTS, UT_SELF, bad[i], 1));
		EXPECT_REFUSED(BAD_ADDRESS, cmd_list(self->fd, UT_IOC_TREE, UNTYPED, bad[i], 1));
		EXPECT_REFUSED(BAD_ADDRESS, CALL(self->fd, UT_IOC_POOL_MAP, &cmd));
		EXPECT_REFUSED(BAD_ADDRESS, CALL(self->fd, UT_IOC_CLAIMS, &cmd));
	}
}

TEST_F(claim, one_listing_returns_at_most_max_entries)
{
	const __u32 count = limits.max_entries + 5;
	struct ut_cap_info *entries = shared_memory(count * sizeof(*entries));
	struct ut_listing list;

	MAKE(CNODE, 16, CNODE);
	ASSERT_OK(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_IO_PORT, 0, UT_SLOT(CNODE, 0), count));
	list = SLOTS(CNODE, (uintptr_t)entries, 0, sizeof(*entries), count);
	EXPECT_EQ(count, list.total);
	ASSERT_EQ(limits.max_entries, list.count);
	EXPECT_EQ(list.count - 1, entries[list.count - 1].index);
	EXPECT_EQ(5, SLOTS(CNODE, (uintptr_t)entries, list.count, sizeof(*entries), count).count);
}

TEST_F(claim, tree_is_parents_first_and_oldest_first)
{
	static const struct {
		__u64 slot;
		__u32 depth;
	} order[] = { { UNTYPED, 0 }, { B, 1 }, { D, 2 }, { C, 2 }, { A, 1 } };
	struct ut_cap_info tree[8];

	MAKE(FRAME, 0, B);
	MAKE(FRAME, 0, A);
	COPY(B, D, UT_SAME_RIGHTS);
	COPY(B, C, UT_SAME_RIGHTS);
	ASSERT_EQ(5, cmd_list(self->fd, UT_IOC_TREE, UNTYPED, tree, ARRAY_SIZE(tree)));
	for (int i = 0; i < 5; i++) {
		EXPECT_EQ(CAP(order[i].slot).id, tree[i].id);
		EXPECT_EQ(CAP(order[i].slot).phys, tree[i].phys);
		EXPECT_EQ(order[i].depth, tree[i].index);
	}
}

TEST_F(claim, listings_show_no_address_without_the_phys_right)
{
	struct ut_cap_info entries[2];

	COPY(UNTYPED, A, ALL_BUT(UT_RIGHT_PHYS));
	ASSERT_OK(cmd_retype(self->fd, A, UT_TYPE_FRAME, 0, B));
	ASSERT_EQ(2, cmd_list(self->fd, UT_IOC_TREE, A, entries, 2));
	EXPECT_EQ(0, entries[0].phys | entries[1].phys);
	ASSERT_EQ(3, cmd_list(self->fd, UT_IOC_SLOTS, UT_SELF, entries, 2));
	EXPECT_EQ(self->phys, entries[0].phys);
	EXPECT_EQ(0, entries[1].phys);
}

static __u32 done;

static int run_batch(int fd, const struct ut_batch_entry *entries, __u32 count)
{
	struct ut_cmd_batch cmd = { .entries = (uintptr_t)entries, .count = count, .done = ~0U };
	int ret = CALL(fd, UT_IOC_BATCH, &cmd);

	done = cmd.done;
	return ret;
}

#define STEP(name, cmd)	((struct ut_batch_entry){ UT_IOC_##name, 0, (uintptr_t)(cmd) })

TEST_F(claim, batch_runs_in_order_and_stops_at_the_first_failure)
{
	struct ut_cmd_retype retype = {
		.hdr.size = sizeof(retype), .untyped = UNTYPED, .dest = A,
		.shape.type = UT_TYPE_FRAME, .count = 1,
	};
	struct ut_cmd_move move = { .hdr.size = sizeof(move), .source = A, .dest = B };
	struct ut_cmd_info info = { .hdr.size = sizeof(info), .cap = B };
	struct ut_batch_entry steps[] = {
		STEP(RETYPE, &retype), STEP(MOVE, &move), STEP(INFO, &info),
	};

	ASSERT_OK(run_batch(self->fd, steps, 3));
	EXPECT_EQ(3, done);
	EXPECT_EQ(self->phys, retype.phys);
	EXPECT_EQ(self->phys, info.info.phys);

	memset(&info.info, 0, sizeof(info.info));
	EXPECT_ERROR(SLOT_OCCUPIED, run_batch(self->fd, steps, 3));
	EXPECT_EQ(B, last_error.slot);
	EXPECT_EQ(1, done);
	EXPECT_EQ(self->phys + PAGE, CAP(A).phys);
	EXPECT_EQ(0, info.info.id);
}

TEST_F(claim, batch_refuses_bad_entries)
{
	struct ut_cmd_budget budget = { .hdr.size = sizeof(budget) };
	struct ut_cmd_batch nested = { .hdr.size = sizeof(nested) };
	struct ut_batch_entry steps[] = { STEP(BUDGET, &budget), STEP(BUDGET, &budget) };

	EXPECT_REFUSED(BAD_ADDRESS, run_batch(self->fd, NULL, 1));
	EXPECT_EQ(0, done);

	steps[1].reserved = 1;
	EXPECT_REFUSED(INVALID_ARGUMENT, run_batch(self->fd, steps, 2));
	EXPECT_EQ(1, done);
	steps[1] = STEP(BATCH, &nested);
	EXPECT_REFUSED(INVALID_ARGUMENT, run_batch(self->fd, steps, 2));
	steps[1] = STEP(BUDGET, NULL);
	EXPECT_REFUSED(BAD_ADDRESS, run_batch(self->fd, steps, 2));
	steps[1] = (struct ut_batch_entry){ UT_IOC(0xff), 0, (uintptr_t)&budget };
	EXPECT_REFUSED(INVALID_ARGUMENT, run_batch(self->fd, steps, 2));
	EXPECT_EQ(1, done);

	/* A batch can do nothing that its descriptor cannot. */
	MAKE(FRAME, 0, A);
	EXPECT_ERROR(INVALID_OPERATION, run_batch(EXPORT(A, READ_ONLY), steps, 1));
}

TEST_F(claim, batch_takes_at_most_max_entries)
{
	struct ut_batch_entry *steps = shared_memory((limits.max_entries + 1) * sizeof(*steps));
	struct ut_cmd_budget budget = { .hdr.size = sizeof(budget) };

	for (__u32 i = 0; i <= limits.max_entries; i++)
		steps[i] = STEP(BUDGET, &budget);
	EXPECT_REFUSED(INVALID_ARGUMENT, run_batch(self->fd, steps, limits.max_entries + 1));
	EXPECT_EQ(0, budget.limit);
	EXPECT_OK(run_batch(self->fd, steps, limits.max_entries));
	EXPECT_EQ(limits.max_entries, done);
}

TEST_HARNESS_MAIN
