// SPDX-License-Identifier: GPL-2.0-only
/* The heap, on the module: its untyped, and what happens across fork(). */
#include "alloc_support.h"
#include "fixture.h"
#include "slow.h"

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

/* Each child needs two objects. */
TEST_F(heap, forks_go_on_after_the_watermark_has_reached_the_end)
{
	size_t total;

	ASSERT_TRUE(free_list(self->heap, fill_heap(self->heap, 3 * PAGE, &total)));
	ASSERT_GE(INFO(self->cs, UNTYPED).watermark, HEAP_SIZE - 4 * PAGE);
	for (int i = 0; i < 12; i++)
		IN_CHILD()
			EXPECT_NE(NULL, ut_heap_alloc(self->heap, 1));
}

static __u64 free_bytes(int cs)
{
	__u64 bytes = 0;

	ut_room(cs, UNTYPED, &bytes, NULL);
	return bytes;
}

TEST_F(heap, heaps_come_and_go_for_ever_and_many_live_at_once)
{
	struct ut_heap *heaps[40] = {};
	size_t total;
	__u64 before;

	ASSERT_TRUE(free_list(self->heap, fill_heap(self->heap, 3 * PAGE, &total)));
	before = free_bytes(self->cs);
	for (unsigned int i = 0, rounds = shorter_if_slow(1500); i < rounds; i++) {
		struct ut_heap **heap = &heaps[i % (sizeof(void *) > 4 ? ARRAY_SIZE(heaps) : 8)];

		ut_heap_destroy(*heap);
		ASSERT_DONE(ut_heap_create(self->cs, heap));
	}
	EXPECT_EQ(1, slots_in_use(self->cs));
	for (unsigned int i = 0; i < ARRAY_SIZE(heaps); i++)
		ut_heap_destroy(heaps[i]);
	EXPECT_GT(before, HEAP_SIZE / 2);
	EXPECT_EQ(before, free_bytes(self->cs));
}

/* Two that got one CNode would have one MemoryObject, or one of them would fail. */
static bool make_heaps(int cs, unsigned int rounds, unsigned char mark)
{
	while (rounds--) {
		struct ut_heap *heap;
		unsigned char *block;

		if (!done(ut_heap_create(cs, &heap)))
			return false;
		block = ut_heap_alloc_zeroed(heap, 3 * PAGE);
		if (!block || !holds(block, 3 * PAGE, 0))
			return false;
		*block = mark;
		ut_heap_destroy(heap);
	}
	return true;
}

TEST_F(heap, processes_make_heaps_at_once_while_others_are_stopped_or_killed)
{
	__u64 before;
	pid_t pids[3];

	ut_heap_destroy(self->heap);
	before = free_bytes(self->cs);
	for (unsigned int i = 0; i < ARRAY_SIZE(pids); i++) {
		pids[i] = fork_child();
		if (!pids[i])
			_exit(!make_heaps(self->cs, 300, i + 1));
	}
	for (int round = 0; round < 30; round++) {
		pid_t victim = fork_child();

		if (!victim)
			_exit(!make_heaps(self->cs, UINT32_MAX, 9));
		usleep(2000 + 137 * round);
		kill(victim, SIGSTOP);
		EXPECT_TRUE(make_heaps(self->cs, 2, 8));
		kill(victim, SIGKILL);
		EXPECT_EQ(128 + SIGKILL, wait_child(victim));
	}
	for (unsigned int i = 0; i < ARRAY_SIZE(pids); i++)
		EXPECT_EQ(0, wait_child(pids[i]));
	EXPECT_TRUE(make_heaps(self->cs, 1, 8));
	EXPECT_EQ(1, slots_in_use(self->cs));
	EXPECT_EQ(before, free_bytes(self->cs));
}

TEST_F(heap, a_heap_takes_over_a_left_cnode_and_spares_an_old_librarys_objects)
{
	const __u64 last = UT_SLOT_LIBRARY_LAST;
	struct ut_heap *heap;

	ASSERT_DONE(ut_retype(self->cs, UNTYPED, UT_TYPE_FRAME, last, 0));
	ASSERT_DONE(ut_retype_sized(self->cs, UNTYPED, UT_TYPE_UNTYPED, last - 1, PAGE));
	ASSERT_DONE(ut_retype(self->cs, UNTYPED, UT_TYPE_CNODE, last - 2, 4));
	ASSERT_DONE(ut_heap_create(self->cs, &heap));
	EXPECT_NE(NULL, ut_heap_alloc(heap, 1));
	EXPECT_EQ(UT_TYPE_FRAME, INFO(self->cs, last).type);
	EXPECT_EQ(UT_TYPE_UNTYPED, INFO(self->cs, last - 1).type);
	EXPECT_EQ(UT_TYPE_EMPTY, INFO(self->cs, last - 2).type);

	for (__u64 slot = UT_SLOT_LIBRARY_FIRST; slot < last - 1; slot++)
		ASSERT_DONE(ut_copy(self->cs, last, slot, UT_SAME_RIGHTS));
	EXPECT_EQ(-EEXIST, ut_heap_create(self->cs, &heap));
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
