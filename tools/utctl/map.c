// SPDX-License-Identifier: MIT
/*
 * A picture of a pool, by use and by owner.
 */
#include <ctype.h>
#include <stdlib.h>
#include <unistd.h>

#include "utctl.h"

#define CELLS_PER_ROW	64
#define MAX_ROWS	16

/* The last entry stands for any use that is newer than this program. */
static const struct {
	char symbol;
	const char *name;
	const char *colour;
} uses[] = {
	[UT_USE_FREE]		= { '.', "free", "\033[2m" },
	[UT_USE_UNTYPED]	= { '-', "untyped", "\033[34m" },
	[UT_USE_FREE_LIST]	= { 'l', "free_list", "\033[36m" },
	[UT_USE_OBJECTS]	= { 'o', "objects", "\033[35m" },
	[UT_USE_FRAME]		= { 'F', "frame", "\033[32m" },
	[UT_USE_MO_DATA]	= { 'M', "mo_data", "\033[33m" },
	[UT_USE_MO_META]	= { 'm', "mo_meta", "\033[33m" },
	[UT_USE_COW_POOL]	= { 'c', "cow_pool", "\033[36m" },
	[UT_USE_KERNEL]		= { 'K', "kernel", "\033[31m" },
	[UT_USE_RESERVE]	= { 'R', "reserve", "\033[31m" },
	[UT_USE_PINNED]		= { 'P', "pinned", "\033[1;31m" },
	{ '?', "unknown", "" },
};

#define USES	COUNT_OF(uses)

static unsigned int use_of(const struct ut_pool_run *run)
{
	return run->use < USES ? run->use : USES - 1;
}

/* Anything in use wins over empty space, so that small things still show. */
static unsigned int main_use(const __u64 *bytes)
{
	unsigned int best = bytes[UT_USE_UNTYPED] ? UT_USE_UNTYPED : UT_USE_FREE;

	for (unsigned int use = UT_USE_UNTYPED + 1; use < USES; use++)
		if (bytes[use] && (best <= UT_USE_UNTYPED || bytes[use] > bytes[best]))
			best = use;
	return best;
}

static void print_picture(const struct ut_pool_run *runs, size_t count, __u64 size, __u64 cell)
{
	const struct ut_pool_run *first = runs, *end = runs + count;

	for (__u64 start = 0; start < size; start += cell) {
		unsigned int column = start / cell % CELLS_PER_ROW, use;
		__u64 bytes[USES] = {}, stop = start + cell;

		while (first < end && first->offset + first->size <= start)
			first++;
		for (const struct ut_pool_run *run = first; run < end && run->offset < stop; run++)
			bytes[use_of(run)] +=
				(run->offset + run->size < stop ? run->offset + run->size : stop) -
				(run->offset > start ? run->offset : start);
		use = main_use(bytes);

		if (!column)
			printf("%7s  ", brief_size(start));
		printf("%s%c%s", colour(uses[use].colour), uses[use].symbol, PLAIN);
		if (column == CELLS_PER_ROW - 1 || stop >= size)
			putchar('\n');
	}
}

static void print_legend(const struct ut_pool_run *runs, size_t count)
{
	__u64 bytes[USES] = {};
	unsigned int shown = 0;

	for (size_t i = 0; i < count; i++)
		bytes[use_of(&runs[i])] += runs[i].size;
	for (unsigned int use = 0; use < USES; use++)
		if (bytes[use])
			printf("%s%s%c%s %-9s %7s", shown++ % 3 ? "    " : "\n         ",
			       colour(uses[use].colour), uses[use].symbol, PLAIN, uses[use].name,
			       brief_size(bytes[use]));
	putchar('\n');
}

/* A claim of buffers has no address that would tell its pool, so it goes with the first. */
static void print_owners(const struct ut_pool_entry *pool)
{
	struct ut_claim_entry *claims;
	unsigned int shown = 0;
	size_t count;

	/* An opener who is not root may see the picture, but not the claims. */
	if (ut_claims(any_cspace(), 0, NULL, 0, NULL) < 0)
		return;
	claims = list_claims(&count);
	for (struct ut_claim_entry *claim = claims; claim < claims + count; claim++) {
		if (!claim->size ||
		    (claim->phys ? claim->phys - pool->phys >= pool->size : pool->id))
			continue;
		for (char *c = claim->comm; c < claim->comm + sizeof(claim->comm) && *c; c++)
			if (!isprint((unsigned char)*c))
				*c = '?';
		printf("%s%7s  claim %llu: %s, %.16s (pid %u, uid %u)\n", shown++ ? "" : "\n",
		       claim->phys ? brief_size(claim->phys - pool->phys) : "buffers", claim->id,
		       brief_size(claim->size), claim->comm, claim->pid, claim->uid);
	}
	free(claims);
}

static void report_runs(const struct args *args, const struct ut_pool_run *runs, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const struct field fields[] = {
			FIELD("offset", BYTES, .value = runs[i].offset),
			FIELD("size", BYTES, .value = runs[i].size),
			FIELD("use", TEXT, .text = uses[use_of(&runs[i])].name),
		};

		report_row(args, fields, COUNT_OF(fields), i);
	}
	report_end(args, count);
}

static void map(const struct args *args)
{
	__u64 cell = getpagesize();
	struct ut_pool_entry pool;
	struct ut_pool_run *runs;
	size_t count;

	must(ut_find_pool(any_cspace(), args->value[OPT_POOL] ?: UT_FIRST_POOL, &pool));
	runs = list_pool_runs(pool.id, &count);
	if (args->value[OPT_JSON]) {
		report_runs(args, runs, count);
	} else {
		while (cell * CELLS_PER_ROW * MAX_ROWS < pool.size)
			cell *= 2;
		printf("%s%s at %#llx; each character is %s%s\n\n", BOLD, brief_size(pool.size),
		       pool.phys, brief_size(cell), PLAIN);
		print_picture(runs, count, pool.size, cell);
		print_legend(runs, count);
		print_owners(&pool);
	}
	free(runs);
}

const struct verb map_verbs[] = {
	{ "map", "", 0, 0, OPT(POOL) | OPT(JSON), map,
	  "Draw a pool, by use and by owner", NULL,
	  "map" },
	{}
};
