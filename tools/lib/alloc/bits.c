// SPDX-License-Identifier: MIT
/*
 * Bitmaps that give out the lowest free run.
 */
#include "internal.h"

void ut__bits_init(struct ut__bits *bits, __u64 *words, unsigned int count)
{
	memset(words, 0, ut__bits_size(count));
	*bits = (struct ut__bits){ .words = words, .count = count, .free = count };
}

static void flip(struct ut__bits *bits, unsigned int first, unsigned int count)
{
	for (unsigned int i = first; i < first + count; i++)
		bits->words[i / 64] ^= 1ULL << i % 64;
}

/* The bits must be free. */
void ut__bits_mark(struct ut__bits *bits, unsigned int first, unsigned int count)
{
	flip(bits, first, count);
	bits->free -= count;
}

/* Returns the first of @count bits, which is not 0, or -1. */
int ut__bits_take(struct ut__bits *bits, size_t count)
{
	unsigned int run = 0;

	if (count > bits->free)
		return -1;
	while (!~bits->words[bits->hint])
		bits->hint++;

	for (unsigned int i = bits->hint * 64 + __builtin_ctzll(~bits->words[bits->hint]);
	     i < bits->count; i++) {
		run = ut__bits_test(bits, i) ? 0 : run + 1;
		if (run == count) {
			ut__bits_mark(bits, i + 1 - run, run);
			return i + 1 - run;
		}
	}
	return -1;
}

/* Does nothing, and returns false, unless all of the bits are in use. */
bool ut__bits_give(struct ut__bits *bits, __u64 first, size_t count)
{
	if (first >= bits->count || count > bits->count - first)
		return false;
	for (unsigned int i = 0; i < count; i++)
		if (!ut__bits_test(bits, first + i))
			return false;

	flip(bits, first, count);
	bits->free += count;
	if (first / 64 < bits->hint)
		bits->hint = first / 64;
	return true;
}
