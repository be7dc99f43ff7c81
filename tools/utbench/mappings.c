// SPDX-License-Identifier: MIT
/*
 * One object that is mapped very many times: fork and evict.
 */
#include <err.h>
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "utbench.h"

#define MAPPINGS	1000

#define DELEGATE_SIZE	(4096 * page_size)
#define REGIONS		(quick ? 40 : 14000)
#define REGION_PAGES	2048
#define EVICT_LIMIT	(100 * MILLISECOND)

static void *mappings[MAPPINGS];
static size_t nr_mappings;
static uint64_t stamp;

static void check_mappings(void)
{
	for (size_t i = 0; i < nr_mappings; i++)
		if (*(const uint64_t *)mappings[i] != stamp)
			fail("mapping %zu does not show what was written", i);
}

static void map_often(int fd)
{
	for (nr_mappings = 0; nr_mappings < (quick ? MAPPINGS / 20 : MAPPINGS); nr_mappings++)
		mappings[nr_mappings] = map_shared(fd, page_size);
}

static void map_frame(void)
{
	int cs = claim(OBJECTS_SIZE, 0);

	MUST(ut_retype_sized, cs, UT_SLOT_UNTYPED, UT_TYPE_FRAME, SLOT_FRAME, page_size);
	map_often(MUST(ut_export, cs, SLOT_FRAME, READ_WRITE, 0));
}

static void map_memfd(void)
{
	int fd = memfd_create("utbench", 0);

	if (fd < 0 || ftruncate(fd, page_size))
		fail_errno("make a memfd");
	map_often(fd);
}

/* The child's exit is on the stopwatch too, so that no cost can be put off until then. */
static double fork_round(void)
{
	pid_t child;

	stamp = write_pages(mappings[0], page_size);
	check_mappings();
	clock_start_idle();
	child = fork_helper();
	if (!child)
		_exit(*(const uint64_t *)mappings[nr_mappings - 1] != stamp);
	await_helper(child);
	clock_stop();
	check_mappings();
	return clock_per(nr_mappings);
}

static const struct side frame = { .set_up = map_frame, .round = fork_round };
static const struct side memfd = { .set_up = map_memfd, .round = fork_round };

const struct bench_case fork_case = {
	.name = "fork",
	.work = "Fork, with 1,000 mappings of one Frame, and wait for the child to exit",
	.rows = {
		ROW("memfd", "ns/map", &frame, &memfd, 2.0),
	},
};

/* Returns the time until the granter has the memory back, and can grant it again. */
static double evict(size_t regions)
{
	int cs = claim(DELEGATE_SIZE, 0);
	struct ut_delegation grant = delegate(cs, DELEGATE_SIZE), next;
	size_t size = REGION_PAGES * page_size;
	int kept = dup(grant.fd);
	struct ut_mapping last;

	make_regions(grant.fd, regions, REGION_PAGES);
	MUST(ut_mmap_range, grant.fd, SLOT_VSPACE, UT_NO_CAP, (regions - 1ULL) * size, size,
	     READ_WRITE, &last);
	check_fresh_pages(last.data, size, write_pages(last.data, size));

	clock_start_idle();
	MUST(ut_undelegate, &grant);
	next = delegate(cs, DELEGATE_SIZE);
	clock_stop();

	if (ut_delete(kept, SLOT_MO) != -EKEYREVOKED)
		fail("the delegate still has its CSpace");
	if (!access(last.data, F_OK) || errno != EFAULT)
		fail("the delegate still has its memory");
	ut_munmap(&last);
	close(kept);
	MUST(ut_undelegate, &next);
	ut_close(cs);
	return clock_per(1);
}

/*
 * An eviction that is quadratic could hold the machine for hours. So this works up
 * to @regions, and stops at a count that is too slow already. Returns that count.
 */
static size_t evict_up_to(size_t regions, double *time)
{
	size_t count = regions;

	while (count >= 1000)
		count /= 10;
	for (;; count *= 10) {
		*time = evict(count);
		if (count == regions || *time > EVICT_LIMIT)
			return count;
	}
}

static double evict_round(void)
{
	double time;
	size_t count = evict_up_to(REGIONS, &time);

	if (count != REGIONS)
		warnx("evict: the figure is for only %zu regions, which miss already", count);
	return time;
}

static double evict_limit(void)
{
	return EVICT_LIMIT;
}

static double evict_each(size_t regions)
{
	double time;
	size_t count = evict_up_to(regions, &time);

	if (count != regions)
		unavailable("%zu regions take %.0f ms already", count, time / MILLISECOND);
	return time / regions;
}

static double each_round(void)
{
	return evict_each(REGIONS);
}

static double each_tenth_round(void)
{
	return evict_each(REGIONS / 10);
}

const struct bench_case evict_case = {
	.name = "evict",
	.work = "Revoke a 16 MiB delegate that has 14,000 regions of a scattered object",
	.rows = {
		ROW("time-limit", "ns", SIDE(evict_round), SIDE(evict_limit), 1.0),
		ROW("evict-tenth", "ns/region", SIDE(each_round), SIDE(each_tenth_round), 1.2),
	},
};
