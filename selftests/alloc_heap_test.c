// SPDX-License-Identifier: GPL-2.0-only
/* The heap, on the module: its untyped, and what happens across fork(). */
#include "alloc_fixture.h"

FIXTURE(heap) {
	struct ut_heap *heap;
	int cs;
};

FIXTURE_SETUP(heap)
{
	self->cs = watch_claim(_metadata, HEAP_SIZE, 512 * PAGE);
	if (self->cs >= 0)
		ASSERT_DONE(ut_heap_create(self->cs, &self->heap));
}

FIXTURE_TEARDOWN(heap)
{
	check_pool(_metadata);
}

#include "alloc_heap_scenarios.h"

#define COMMITTED()	(INFO(self->cs, UNTYPED).committed * PAGE)

TEST_F(heap, it_grows_and_shrinks_by_commit_and_decommit)
{
	void *block = ut_heap_alloc(self->heap, 3 * MIB);

	EXPECT_GT(COMMITTED(), 3 * MIB);
	EXPECT_EQ(COMMITTED(), ut_heap_committed(self->heap));
	ASSERT_DONE(ut_heap_free(self->heap, block));
	EXPECT_LT(COMMITTED(), BOOKS);
	EXPECT_EQ(COMMITTED(), ut_heap_committed(self->heap));
	EXPECT_EQ(SIGBUS, try_read(block));

	ut_heap_destroy(self->heap);
	EXPECT_EQ(0, INFO(self->cs, UNTYPED).watermark);
	EXPECT_EQ(1, slots_in_use(self->cs));
}

TEST_F(heap, a_child_gets_a_private_copy_of_each_heap)
{
	unsigned char *small = ut_heap_alloc(self->heap, 100), *large, *other;
	struct ut_heap *second;
	__u64 before;

	ASSERT_DONE(ut_heap_create(self->cs, &second));
	large = ut_heap_alloc(self->heap, MIB);
	other = ut_heap_alloc(second, 100);
	memset(small, 1, 100);
	memset(large, 2, MIB);
	memset(other, 3, 100);
	before = COMMITTED();

	IN_CHILD() {
		EXPECT_TRUE(holds(small, 100, 1) && holds(large, MIB, 2) && holds(other, 100, 3));
		memset(small, 4, 100);
		memset(other, 4, 100);
		EXPECT_DONE(ut_heap_free(self->heap, large));
		large = ut_heap_alloc(self->heap, 2 * MIB);
		ASSERT_NE(NULL, large);
		IN_CHILD() {
			EXPECT_TRUE(holds(small, 100, 4));
			memset(small, 5, 100);
			ut_heap_destroy(second);
		}
		EXPECT_TRUE(holds(small, 100, 4) && holds(other, 100, 4));
	}
	EXPECT_TRUE(holds(small, 100, 1) && holds(large, MIB, 2) && holds(other, 100, 3));
	EXPECT_EQ(before, COMMITTED());
}

TEST_F(heap, a_child_that_cannot_have_a_copy_exits_and_the_parent_goes_on)
{
	unsigned char *block = ut_heap_alloc(self->heap, HEAP_SIZE / 8 * 5);
	__u64 before = COMMITTED();
	pid_t pid;

	memset(block, 1, HEAP_SIZE / 8 * 5);
	pid = fork_child();
	if (!pid)
		_exit(0);
	EXPECT_EQ(127, wait_child(pid));
	EXPECT_EQ(before, COMMITTED());
	EXPECT_TRUE(holds(block, HEAP_SIZE / 8 * 5, 1));
	ASSERT_DONE(ut_heap_free(self->heap, block));
	IN_CHILD()
		EXPECT_NE(NULL, ut_heap_alloc(self->heap, 1));
}

/* Retype cannot use the free list, and each child needs two objects. */
TEST_F(heap, forks_go_on_after_the_watermark_has_reached_the_end)
{
	size_t total;

	ASSERT_TRUE(free_list(self->heap, fill_heap(self->heap, 3 * PAGE, &total)));
	ASSERT_GT(INFO(self->cs, UNTYPED).watermark, HEAP_SIZE - 4 * PAGE);
	for (int i = 0; i < 12; i++)
		IN_CHILD()
			EXPECT_NE(NULL, ut_heap_alloc(self->heap, 1));
}

TEST_F(heap, a_child_can_allocate_whatever_other_threads_were_doing)
{
	static struct churn all = { .steps = UINT32_MAX };
	struct held mine[16] = {};
	pthread_t thread;
	void *result;

	all.heap = self->heap;
	ASSERT_EQ(0, pthread_create(&thread, NULL, churn, &all));
	for (int i = 0; i < 5; i++) {
		ASSERT_TRUE(churn_step(self->heap, &mine[i]));
		IN_CHILD()
			for (int step = 0; step < 200; step++)
				ASSERT_TRUE(churn_step(self->heap, &mine[below(ARRAY_SIZE(mine))]));
	}
	__atomic_store_n(&all.steps, 0, __ATOMIC_RELAXED);
	ASSERT_EQ(0, pthread_join(thread, &result));
	EXPECT_NE(NULL, result);
}

TEST_F(heap, a_heap_from_the_joined_allocator_goes_back_to_it)
{
	const __u64 size = 256 * PAGE;
	struct ut_allocator_status fresh;
	struct ut_allocator joined;
	struct ut_heap *heap;
	size_t total;
	char *block;

	ut_heap_destroy(self->heap);
	joined = JOINED(self->cs, UNTYPED);
	fresh = status_of(&joined);
	EXPECT_EQ(-ENOMEM, ut_allocator_heap(&joined, 2 * PAGE, &heap));
	ASSERT_DONE(ut_allocator_heap(&joined, size, &heap));
	EXPECT_EQ(fresh.free - size, status_of(&joined).free);

	block = ut_heap_alloc(heap, 10);
	strcpy(block, "parent");
	IN_CHILD() {
		EXPECT_STREQ("parent", block);
		ut_heap_destroy(heap);
	}
	EXPECT_STREQ("parent", block);
	fill_heap(heap, 1024, &total);
	EXPECT_GT(total, size / 4 * 3);
	EXPECT_LT(total, size);

	ut_heap_destroy(heap);
	EXPECT_EQ(fresh.free, status_of(&joined).free);
}

TEST_HARNESS_MAIN
