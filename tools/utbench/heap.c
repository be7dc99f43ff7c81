// SPDX-License-Identifier: MIT
/*
 * Small blocks of mixed sizes that come and go at random: heap.
 */
#include <stdlib.h>
#include <untyped-alloc.h>

#include "utbench.h"

#define BLOCKS		4096
#define STEPS		65536
#define HEAP_SIZE	(32 * MIB)

/* Each step frees a block, and allocates one of this size in its place. */
static struct step {
	uint16_t block;
	uint16_t size;
} steps[STEPS];

/* A block's first and last byte hold its mark. */
static struct block {
	uint8_t *data;
	uint16_t size;
	uint8_t mark;
} blocks[BLOCKS];

static struct ut_heap *heap;

/* Sizes are from 8 to 1,024 bytes, and three in four are at most 128. */
static void plan(void)
{
	srand48(1);
	for (struct step *step = steps; step < steps + STEPS; step++) {
		step->block = lrand48() % BLOCKS;
		step->size = lrand48() % 4 ? 8 + lrand48() % 121 : 129 + lrand48() % 896;
	}
}

/* Inlined, so that each side calls its allocator directly. */
static inline __attribute__((always_inline)) double churn(void *(*allocate)(size_t),
							  void (*release)(void *))
{
	clock_start();
	for (unsigned int i = 0; i < STEPS; i++) {
		struct block *block = &blocks[steps[i].block];
		uint8_t *data = block->data;

		if (data) {
			if (data[0] != block->mark || data[block->size - 1] != block->mark)
				fail("a block of %u bytes was overwritten", block->size);
			release(data);
		}
		data = allocate(steps[i].size);
		if (!data)
			fail("there is no memory for %u bytes", steps[i].size);
		*block = (struct block){ data, steps[i].size, i };
		data[0] = block->mark;
		data[block->size - 1] = block->mark;
	}
	clock_stop_idle();
	return clock_per(STEPS);
}

static void make_heap(void)
{
	plan();
	MUST(ut_heap_create, claim(HEAP_SIZE, 0), &heap);
}

static void *heap_allocate(size_t size)
{
	return ut_heap_alloc(heap, size);
}

static void heap_release(void *data)
{
	MUST(ut_heap_free, heap, data);
}

static double heap_round(void)
{
	return churn(heap_allocate, heap_release);
}

static double glibc_round(void)
{
	return churn(malloc, free);
}

static const struct side ours = { .set_up = make_heap, .round = heap_round };
static const struct side glibc = { .set_up = plan, .round = glibc_round };

const struct bench_case heap_case = {
	.name = "heap",
	.work = "Free and allocate small blocks of mixed sizes",
	.rows = {
		ROW("glibc", "ns/pair", &ours, &glibc, 1.0),
	},
};
