// SPDX-License-Identifier: GPL-2.0-only
/*
 * The heap, with anonymous memory in place of heap_store.c. What is not committed
 * cannot be touched, as in a MemoryObject.
 */
#include <sys/mman.h>

#include "alloc_support.h"

#include "../../../tools/lib/alloc/heap.h"

FIXTURE(heap) {
	struct ut_heap *heap;
};

FIXTURE_SETUP(heap)
{
	ASSERT_DONE(ut_heap_create(0, &self->heap));
}

FIXTURE_TEARDOWN(heap)
{
	(void)_metadata;
	ut_heap_destroy(self->heap);
}

#include "alloc_heap_scenarios.h"

/* If not 0, this counts down with each commit and decommit, and the last one fails. */
static unsigned int fail_in;

static int set_access(char *start, size_t size, int prot)
{
	int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;

	if ((uintptr_t)start % PAGES(1) || size % PAGES(1))
		abort();
	if (fail_in && !--fail_in)
		return ut__short_of(UT_RESOURCE_BUDGET, size, 0, "the test says so");
	if (mmap(start, size, prot, flags, -1, 0) != start)
		abort();
	return 0;
}

int ut__store_open(struct ut__store *store, int cs)
{
	/* The model's pages may be larger than the host's. */
	char *room = mmap(NULL, 4 * HEAP_SIZE + PAGES(1), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS,
			  -1, 0);

	*store = (struct ut__store){
		.base = room + -(uintptr_t)room % PAGES(1),
		.size = 4 * HEAP_SIZE,
		.limit = HEAP_SIZE,
		.huge_size = PAGES(PAGES(1) / 8),
		.cs = cs,
	};
	return 0;
}

void ut__store_close(struct ut__store *store)
{
	munmap(store->base, store->size);
}

int ut__store_commit(struct ut__store *store, char *start, size_t size)
{
	int err;

	if (size > store->limit - store->committed)
		return ut__short_of(UT_RESOURCE_UNTYPED, size, 0, "the store is full");
	err = set_access(start, size, PROT_READ | PROT_WRITE);
	store->committed += err ? 0 : size;
	return err;
}

int ut__store_decommit(struct ut__store *store, char *start, size_t size)
{
	int err = set_access(start, size, PROT_NONE);

	store->committed -= err ? 0 : size;
	return err;
}

/* Nothing forks while a heap exists. */
void ut__heaps_add(struct ut_heap *heap)
{
	(void)heap;
}

void ut__heaps_remove(struct ut_heap *heap)
{
	(void)heap;
}

TEST_F(heap, a_failed_commit_or_decommit_harms_no_block)
{
	struct held held[64] = {};
	unsigned int failures = 0;

	seed_random(1);
	for (int step = 0; step < 5000; step++) {
		struct held *one = &held[below(ARRAY_SIZE(held))];
		size_t size = 1 + below(1U << below(17));
		unsigned char *data;

		ASSERT_TRUE(holds(one->data, one->size, one->byte));
		fail_in = below(4);
		data = ut_heap_realloc(self->heap, one->data, size);
		fail_in = 0;
		failures += !data;
		if (!data)
			continue;
		ASSERT_TRUE(holds(data, size < one->size ? size : one->size, one->byte));
		*one = (struct held){ data, size, 1 + below(255) };
		memset(data, one->byte, size);

		data = ut_heap_alloc_zeroed(self->heap, size);
		ASSERT_TRUE(!data || holds(data, size, 0));
		ASSERT_DONE(ut_heap_free(self->heap, data));
		if (!below(4))
			ut_heap_trim(self->heap);
	}
	EXPECT_GT(failures, 0);
}

TEST_F(heap, no_span_is_left_after_threads_have_freed_all)
{
	struct ut_address_source *addresses = self->heap->addresses;
	__u64 start, size;

	churn_in_threads(_metadata, self->heap);
	EXPECT_EQ(-ENXIO, addresses->find(addresses, (uintptr_t)self->heap->spans, &start, &size));
}

/* At some of these sizes a slab's span fits, and then its record does not. */
TEST_F(heap, a_heap_of_any_size_fills_up_and_says_so)
{
	for (size_t limit = PAGES(8); limit < PAGES(200); limit += PAGES(1)) {
		size_t total;

		ut_heap_destroy(self->heap);
		ASSERT_DONE(ut_heap_create(0, &self->heap));
		self->heap->store.limit = limit;
		ASSERT_TRUE(free_list(self->heap, fill_heap(self->heap, 512, &total)));
		ASSERT_GE(total + PAGES(12) + limit / 50, limit);
	}
}

TEST_HARNESS_MAIN
