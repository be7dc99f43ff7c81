// SPDX-License-Identifier: GPL-2.0-only
/*
 * A program that uses a heap, to be built with -fsanitize=address and run in a grant
 * of 8 MiB. Its argument names a mistake, whose address it prints first, or is "correct".
 */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>
#include <untyped-alloc.h>

#define MIB	(1 << 20)
#define BLOCKS	64

static struct ut_heap *heap;

static volatile char *announce(char *address)
{
	printf("%p\n", address);
	fflush(stdout);
	return address;
}

/* The block has live neighbours, so only a redzone can catch a step outside it. */
static char *among_others(size_t size)
{
	char *blocks[3];

	for (int i = 0; i < 3; i++)
		assert((blocks[i] = ut_heap_alloc(heap, size)));
	return blocks[1];
}

static int status_of(pid_t child)
{
	int status;

	assert(waitpid(child, &status, 0) == child && WIFEXITED(status));
	return WEXITSTATUS(status);
}

/* The same size is allocated again first, so only a quarantine can catch this. */
static void use_after_free(size_t size)
{
	char *block = among_others(size);

	assert(!ut_heap_free(heap, block));
	among_others(size);
	(void)*announce(block + size / 2);
}

static void churn(char **blocks, int rounds)
{
	for (int round = 0; round < rounds; round++) {
		size_t size = 1 + rand() % (1 << rand() % 16);
		char **block = &blocks[rand() % BLOCKS];

		if (round % 3)
			assert(!ut_heap_free(heap, *block));
		if (round % 3 == 0)
			*block = ut_heap_realloc(heap, *block, size);
		else if (round % 3 == 1)
			*block = ut_heap_alloc_zeroed(heap, size);
		else
			*block = ut_heap_alloc_aligned(heap, size, 1 << rand() % 14);
		assert(*block && ut_heap_block_size(heap, *block) == size);
		assert(round % 3 != 1 || (!**block && !memcmp(*block, *block + 1, size - 1)));
		memset(*block, 1, size);
	}
}

static void correct(void)
{
	char *blocks[BLOCKS] = {}, *page, *large;
	pid_t child;

	churn(blocks, 3000);
	child = fork();
	churn(blocks, 300);
	if (!child)
		_exit(0);
	assert(!status_of(child));

	/* The quarantine gives its memory up before an allocation fails. */
	for (int i = 0; i < BLOCKS; i++)
		assert(!ut_heap_free(heap, blocks[i]));
	large = ut_heap_alloc(heap, 7 * MIB + MIB / 2);
	assert(large && !ut_heap_free(heap, large));

	/* No poison outlives the heap. */
	page = ut_heap_alloc_aligned(heap, 1, getpagesize());
	ut_heap_destroy(heap);
	assert(mmap(page, getpagesize(), PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == page);
	memset(page, 1, getpagesize());
	puts("ok");
}

int main(int argc, char **argv)
{
	const char *name = argv[argc - 1];
	char *block;
	pid_t child;

	assert(!ut_heap_create(ut_open(), &heap));
	block = among_others(21);
	if (!strcmp(name, "correct")) {
		correct();
	} else if (!strcmp(name, "overflow")) {
		*announce(block + 21) = 1;
	} else if (!strcmp(name, "overflow-full")) {
		*announce(among_others(64) + 64) = 1;
	} else if (!strcmp(name, "overflow-large")) {
		*announce(among_others(65536) + 65536) = 1;
	} else if (!strcmp(name, "underflow")) {
		*announce(among_others(64) - 1) = 1;
	} else if (!strcmp(name, "overflow-in-child")) {
		child = fork();
		if (child)
			return status_of(child);
		*announce(block + 21) = 1;
	} else if (!strcmp(name, "use-after-free")) {
		use_after_free(100);
	} else if (!strcmp(name, "use-after-free-large")) {
		use_after_free(65536);
	} else if (!strcmp(name, "use-after-realloc")) {
		assert(ut_heap_realloc(heap, block, 22));
		(void)*announce(block);
	}
	return 0;
}
