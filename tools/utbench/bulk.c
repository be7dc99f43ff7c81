// SPDX-License-Identifier: MIT
/*
 * Getting a lot of memory: bulk, bulk-4k and ready.
 */
#include <linux/memfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "utbench.h"

#define PAGES		(BULK_SIZE / page_size)
/* The object comes first, and its pages start at the next huge page. */
#define CLAIM_SIZE	(BULK_SIZE + huge_size)

static int cs, heap;

/* Writes on the stopwatch, then stops it and checks. */
static void use(void *data)
{
	uint64_t stamp = write_pages(data, BULK_SIZE);

	clock_stop();
	check_fresh_pages(data, BULK_SIZE, stamp);
}

static void *commit_and_map(enum paging paging)
{
	make_mo(cs, UT_SLOT_UNTYPED, SLOT_MO, BULK_SIZE);
	commit(cs, SLOT_MO, 0, PAGES, UT_SLOT_UNTYPED);
	return map_cap(cs, SLOT_MO, BULK_SIZE, paging);
}

static void release(void *data)
{
	unmap(data, BULK_SIZE);
	delete_and_reset(cs, SLOT_MO);
}

/*
 * One claim serves every round, so that nothing off the stopwatch can zero its
 * pages. They are used once here, or the first round would find them zero.
 */
static void claim_once(void)
{
	void *data;

	cs = claim(CLAIM_SIZE, 0);
	data = commit_and_map(HUGE_PAGES);
	check_fresh_pages(data, BULK_SIZE, write_pages(data, BULK_SIZE));
	release(data);
}

static double cycle_ours(enum paging paging)
{
	long long tables = page_table_bytes();
	void *data;

	clock_start_idle();
	data = commit_and_map(paging);
	use(data);
	if (paging == SMALL_PAGES && !mapped_small(tables, BULK_SIZE))
		fail("the mapping has huge pages in spite of MADV_NOHUGEPAGE");
	clock_start();
	release(data);
	clock_stop_idle();
	return clock_per(PAGES);
}

static double bulk_round(void)
{
	return cycle_ours(HUGE_PAGES);
}

static double bulk_4k_round(void)
{
	return cycle_ours(SMALL_PAGES);
}

static double ready_round(void)
{
	void *data;

	clock_start_idle();
	cs = claim(CLAIM_SIZE, 0);
	data = commit_and_map(HUGE_PAGES);
	use(data);
	unmap(data, BULK_SIZE);
	ut_close(cs);
	return clock_per(PAGES);
}

static int make_hugetlb_file(void)
{
	int fd = memfd_create("utbench", MFD_HUGETLB | MFD_HUGE_2MB);

	if (fd < 0 || ftruncate(fd, BULK_SIZE))
		fail_errno("make a hugetlb file");
	return fd;
}

/* The stopwatch is running, and has @fd's allocation on it. */
static double cycle_file(int fd, bool time_release)
{
	void *data = map_shared(fd, BULK_SIZE);

	use(data);
	if (time_release)
		clock_start();
	unmap(data, BULK_SIZE);
	close(fd);
	if (time_release)
		clock_stop();
	return clock_per(PAGES);
}

static double hugetlb_round(void)
{
	clock_start();
	return cycle_file(make_hugetlb_file(), true);
}

static double hugetlb_ready_round(void)
{
	clock_start();
	return cycle_file(make_hugetlb_file(), false);
}

static void open_heap(void)
{
	heap = open_cma_heap();
}

static double cma_bulk_round(void)
{
	clock_start();
	return cycle_file(heap_alloc(heap, BULK_SIZE), true);
}

static double cycle_anonymous(enum paging paging, bool populate)
{
	void *data;

	clock_start();
	data = map_anonymous(BULK_SIZE, paging);
	if (populate && madvise(data, BULK_SIZE, MADV_POPULATE_WRITE))
		unavailable("MADV_POPULATE_WRITE failed: it takes Linux 5.14");
	use(data);
	if (paging == HUGE_PAGES && anonymous_huge_bytes() < (long long)BULK_SIZE)
		unavailable("Linux gave huge pages for only %lld of the 64 MiB",
			    anonymous_huge_bytes() >> 20);
	clock_start();
	unmap(data, BULK_SIZE);
	clock_stop();
	return clock_per(PAGES);
}

static double thp_round(void)
{
	return cycle_anonymous(HUGE_PAGES, false);
}

static double anon_4k_round(void)
{
	return cycle_anonymous(SMALL_PAGES, false);
}

static double populate_round(void)
{
	return cycle_anonymous(SMALL_PAGES, true);
}

static const struct side bulk = { .set_up = claim_once, .round = bulk_round };
static const struct side bulk_4k = { .set_up = claim_once, .round = bulk_4k_round };
static const struct side hugetlb = { .prepare = reserve_hugetlb, .round = hugetlb_round };
static const struct side hugetlb_ready = {
	.prepare = reserve_hugetlb,
	.round = hugetlb_ready_round,
};
static const struct side thp = { .prepare = allow_thp, .round = thp_round };
static const struct side cma_heap = { .set_up = open_heap, .round = cma_bulk_round };

const struct bench_case bulk_case = {
	.name = "bulk",
	.work = "Commit 64 MiB, map it, write each page, release it; zeroing included",
	.rows = {
		ROW("hugetlb", "ns/page", &bulk, &hugetlb, 1.05),
		ROW("thp", "ns/page", &bulk, &thp, 1.0),
		ROW("cma-heap", "ns/page", &bulk, &cma_heap, 0.2),
	},
};

const struct bench_case bulk_4k_case = {
	.name = "bulk-4k",
	.work = "The same, with huge mappings off",
	.rows = {
		ROW("anon-4k", "ns/page", &bulk_4k, SIDE(anon_4k_round), 0.5),
		ROW("anon-populate", "ns/page", &bulk_4k, SIDE(populate_round), 0),
	},
};

const struct bench_case ready_case = {
	.name = "ready",
	.work = "From an idle pool, until 64 MiB is claimed, mapped and written",
	.rows = {
		ROW("hugetlb", "ns/page", SIDE(ready_round), &hugetlb_ready, 0.1),
	},
};
