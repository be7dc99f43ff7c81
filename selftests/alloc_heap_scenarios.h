/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Tests of the heap that also run on the host. The includer defines a fixture
 * "heap", whose self->heap can commit HEAP_SIZE bytes.
 */
#ifndef SELFTESTS_ALLOC_HEAP_SCENARIOS_H
#define SELFTESTS_ALLOC_HEAP_SCENARIOS_H

#include <pthread.h>

#include "alloc_support.h"

/* The heap's records and page map do not shrink. */
#define BOOKS		(HEAP_SIZE / 50)

struct held {
	unsigned char *data;
	size_t size;
	unsigned char byte;
};

static inline bool holds(const unsigned char *data, size_t size, unsigned char byte)
{
	return !size || (data[0] == byte && !memcmp(data, data + 1, size - 1));
}

static inline size_t random_size(void)
{
	return below(1U << (below(32) ? 1 + below(11) : 12 + below(5)));
}

/* One random call. Returns whether every block kept its promises. */
static inline bool churn_step(struct ut_heap *heap, struct held *held)
{
	size_t size = random_size(), kept = 0, align = 16;
	unsigned int call = below(8);
	unsigned char *data;

	if (held->data && !holds(held->data, held->size, held->byte))
		return false;
	if (call && !done(ut_heap_free(heap, held->data)))
		return false;

	if (call == 0) {
		data = ut_heap_realloc(heap, held->data, size);
		kept = size < held->size ? size : held->size;
	} else if (call == 1) {
		data = ut_heap_alloc_zeroed(heap, size);
		held->byte = 0;
		kept = size;
	} else if (call == 2) {
		align = 1U << below(15);
		data = ut_heap_alloc_aligned(heap, size, align);
	} else {
		data = ut_heap_alloc(heap, size);
	}
	if (!data || (uintptr_t)data % align || !holds(data, kept, held->byte) ||
	    ut_heap_block_size(heap, data) < size)
		return false;

	*held = (struct held){ data, ut_heap_block_size(heap, data), 1 + below(255) };
	memset(data, held->byte, held->size);
	return true;
}

#define SHARED_BLOCKS	256

/* Each block has a lock, so one thread often frees what another allocated. */
struct churn {
	struct ut_heap *heap;
	unsigned int steps;
	unsigned int seeds;
	struct held held[SHARED_BLOCKS];
	pthread_mutex_t locks[SHARED_BLOCKS];
};

static inline void *churn(void *arg)
{
	struct churn *all = arg;
	bool good = true;

	seed_random(__atomic_add_fetch(&all->seeds, 1, __ATOMIC_RELAXED));
	for (unsigned int i = 0; good && i < __atomic_load_n(&all->steps, __ATOMIC_RELAXED); i++) {
		unsigned int index = below(SHARED_BLOCKS);

		pthread_mutex_lock(&all->locks[index]);
		good = churn_step(all->heap, &all->held[index]);
		pthread_mutex_unlock(&all->locks[index]);
	}
	return good ? all : NULL;
}

/* Has four threads churn @heap, then frees what they left and trims it. Once for a test. */
static inline void churn_in_threads(struct __test_metadata *_metadata, struct ut_heap *heap)
{
	static struct churn all = { .steps = 4000 };
	pthread_t threads[4];
	void *result;

	all.heap = heap;
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, churn, &all));
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
		ASSERT_EQ(0, pthread_join(threads[i], &result));
		EXPECT_NE(NULL, result);
	}
	for (size_t i = 0; i < SHARED_BLOCKS; i++)
		ASSERT_DONE(ut_heap_free(heap, all.held[i].data));
	ut_heap_trim(heap);
}

TEST_F(heap, threads_keep_their_data_and_leave_nothing_behind)
{
	ASSERT_DONE(ut_heap_add_slab(self->heap, 72));
	ASSERT_DONE(ut_heap_add_slab(self->heap, 5000));
	churn_in_threads(_metadata, self->heap);
	EXPECT_LT(ut_heap_committed(self->heap), PAGES(10));
}

/* Allocates until it fails, and returns the blocks as a list. */
static inline void **fill_heap(struct ut_heap *heap, size_t size, size_t *total)
{
	void **list = NULL, **block;

	for (*total = 0; (block = ut_heap_alloc(heap, size)); *total += size) {
		*block = list;
		list = block;
	}
	return list;
}

static inline bool free_list(struct ut_heap *heap, void **list)
{
	while (list) {
		void **next = *list;

		if (!done(ut_heap_free(heap, list)))
			return false;
		list = next;
	}
	return true;
}

TEST_F(heap, running_out_is_an_error_and_the_memory_serves_any_size_afterwards)
{
	const size_t sizes[] = { 128, 2048, PAGES(5), PAGES(64) };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		size_t total;
		void **list = fill_heap(self->heap, sizes[i], &total);

		EXPECT_EQ(ENOMEM, errno);
		EXPECT_EQ(UT_ERR_NOT_ENOUGH_MEMORY, ut_last_error()->code);
		EXPECT_GT(total, HEAP_SIZE / 100 * 93);
		EXPECT_EQ(NULL, ut_heap_realloc(self->heap, list, PAGES(256)));
		ASSERT_TRUE(free_list(self->heap, list));
		EXPECT_LT(ut_heap_committed(self->heap), HEAP_SIZE / 16 + 2 * BOOKS);
	}
	ut_heap_trim(self->heap);
	EXPECT_LT(ut_heap_committed(self->heap), BOOKS);

	EXPECT_EQ(NULL, ut_heap_alloc(self->heap, SIZE_MAX));
	EXPECT_EQ(NULL, ut_heap_alloc_aligned(self->heap, 1, SIZE_MAX / 2 + 1));
	EXPECT_EQ(ENOMEM, errno);
	EXPECT_EQ(NULL, ut_heap_alloc_aligned(self->heap, 1, 48));
	EXPECT_EQ(EINVAL, errno);
}

TEST_F(heap, bad_frees_are_reported_and_change_nothing)
{
	static const size_t sizes[] = { 16, 48, 4096, 8192, 65536, 1 << 20 };
	char *first = ut_heap_alloc(self->heap, 32);

	ASSERT_DONE(ut_heap_add_slab(self->heap, 48));
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		char *block = ut_heap_alloc(self->heap, sizes[i]);

		ASSERT_NE(NULL, block);
		EXPECT_EQ(-EINVAL, ut_heap_free(self->heap, block + 1));
		EXPECT_EQ(-EINVAL, ut_heap_free(self->heap, block + sizes[i] / 2));
		EXPECT_DONE(ut_heap_free(self->heap, block));
		EXPECT_EQ(-EINVAL, ut_heap_free(self->heap, block));
		EXPECT_NE(NULL, strstr(ut_last_error()->message, "freed already"));
		EXPECT_EQ(NULL, ut_heap_realloc(self->heap, block, 1));
		EXPECT_EQ(EINVAL, errno);
		ut_heap_trim(self->heap);
		EXPECT_EQ(-EINVAL, ut_heap_free(self->heap, block));
	}

	/* Only one block is allocated, whatever else is near it. */
	ut_heap_free(self->heap, ut_heap_alloc(self->heap, 32));
	for (long offset = -(32 << 10); offset < 64 << 10; offset += 16)
		if (offset)
			ASSERT_EQ(-EINVAL, ut_heap_free(self->heap, first + offset));
	EXPECT_EQ(-EINVAL, ut_heap_free(self->heap, self->heap));
	EXPECT_EQ(-EINVAL, ut_heap_free(self->heap, &first));
	EXPECT_NE(NULL, strstr(ut_last_error()->message, "not from this heap"));
	EXPECT_DONE(ut_heap_free(self->heap, NULL));
	EXPECT_DONE(ut_heap_free(self->heap, first));
}

#define SIZE_GIVEN(size) ut_heap_block_size(self->heap, ut_heap_alloc(self->heap, size))

TEST_F(heap, a_custom_slab_serves_the_sizes_that_fit_it_best)
{
	int err = 0, added;

	EXPECT_EQ(16, SIZE_GIVEN(0));
	EXPECT_EQ(256, SIZE_GIVEN(200));
	ASSERT_DONE(ut_heap_add_slab(self->heap, 200));
	EXPECT_EQ(128, SIZE_GIVEN(128));
	EXPECT_EQ(208, SIZE_GIVEN(129));
	EXPECT_EQ(208, SIZE_GIVEN(208));
	EXPECT_EQ(256, SIZE_GIVEN(209));

	EXPECT_EQ(-EINVAL, ut_heap_add_slab(self->heap, 0));
	EXPECT_EQ(-EINVAL, ut_heap_add_slab(self->heap, UT_HEAP_SLAB_MAX + 1));
	for (added = 0; !err; added += !err)
		err = ut_heap_add_slab(self->heap, 4112 + 16 * added);
	EXPECT_EQ(-EINVAL, err);
	EXPECT_EQ(21, added);
	EXPECT_EQ(4112 + 16 * 20, SIZE_GIVEN(4112 + 16 * 20));
}

/* Moving it would need room for both. */
TEST_F(heap, a_large_block_grows_and_shrinks_in_place)
{
	unsigned char *block = ut_heap_alloc(self->heap, HEAP_SIZE / 2);

	ASSERT_NE(NULL, block);
	memset(block, 9, HEAP_SIZE / 2);
	ASSERT_EQ(block, ut_heap_realloc(self->heap, block, HEAP_SIZE / 8 * 7));
	EXPECT_TRUE(holds(block, HEAP_SIZE / 2, 9));
	block[HEAP_SIZE / 8 * 7 - 1] = 1;
	ASSERT_EQ(NULL, ut_heap_realloc(self->heap, block, HEAP_SIZE));
	EXPECT_EQ(HEAP_SIZE / 8 * 7, ut_heap_block_size(self->heap, block));
	ASSERT_EQ(block, ut_heap_realloc(self->heap, block, 64 << 10));
	EXPECT_LT(ut_heap_committed(self->heap), (64 << 10) + BOOKS);
}

#endif
