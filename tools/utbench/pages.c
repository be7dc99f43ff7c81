// SPDX-License-Identifier: MIT
/*
 * Getting pages, writing to them, and checking what they hold.
 *
 * The timed write puts a stamp in each page's first word. Checks soil the other
 * words that they read, so that a page which comes back unzeroed is noticed.
 */
#include <errno.h>
#include <sys/mman.h>

#include "utbench.h"

/* Checks read the last word of every page, and all of one page in this many. */
#define WHOLE_PAGE_STRIDE	61
#define SOIL			0x5011ed5011ed5011ULL

/* Returns a new CSpace. A @budget of 0 is the default. */
int claim(size_t size, size_t budget)
{
	int cs = MUST(ut_open_device), err = ut_claim(cs, size, budget, 0, 0, NULL);
	char text[UT_TEXT_MAX];

	if (err == -ENOMEM)
		unavailable("it needs %zu KiB: load the module with a larger size= (%s)",
			    size >> 10, ut_error_format(ut_last_error(), text, sizeof(text)));
	must_succeed(err, "ut_claim");
	return cs;
}

struct ut_delegation delegate(int cs, size_t size)
{
	struct ut_delegation grant;

	MUST(ut_delegate, cs, size, 0, UT_DELEGATE_RIGHTS, 0, &grant);
	return grant;
}

void make_mo(int cs, __u64 untyped, __u64 slot, size_t size)
{
	MUST(ut_retype_sized, cs, untyped, UT_TYPE_MO, slot, size);
}

/* Every page of the range must be a hole. */
void commit(int cs, __u64 mo, size_t first, size_t count, __u64 untyped)
{
	__u64 done;

	MUST(ut_commit, cs, mo, first, count, untyped, &done);
	if (done != count)
		fail("%llu pages were committed, not %zu", done, count);
}

/* Every page of the range must be present. */
void decommit(int cs, __u64 mo, size_t first, size_t count)
{
	__u64 done;

	MUST(ut_decommit, cs, mo, first, count, &done);
	if (done != count)
		fail("%llu pages were decommitted, not %zu", done, count);
}

/* Fills SLOT_MO backwards, so that no two of its pages make a run. */
void make_scattered_mo(int cs, size_t pages)
{
	make_mo(cs, UT_SLOT_UNTYPED, SLOT_MO, pages * page_size);
	while (pages--)
		commit(cs, SLOT_MO, pages, 1, UT_SLOT_UNTYPED);
}

/* Makes SLOT_VSPACE, with @count regions that each map all of a scattered SLOT_MO. */
void make_regions(int cs, size_t count, size_t pages)
{
	__u64 size = pages * page_size;

	MUST(ut_retype, cs, UT_SLOT_UNTYPED, UT_TYPE_VSPACE, SLOT_VSPACE, 0);
	make_scattered_mo(cs, pages);
	for (size_t i = 0; i < count; i++)
		MUST(ut_vspace_map, cs, SLOT_VSPACE, i * size, size, READ_WRITE, SLOT_MO, 0,
		     UT_NO_CAP);
}

/* Gives back all that the one object made from the claim has. */
void delete_and_reset(int cs, __u64 cap)
{
	MUST(ut_delete, cs, cap);
	MUST(ut_reset, cs, UT_SLOT_UNTYPED);
}

static void *advise(void *data, size_t size, enum paging paging)
{
	/* A kernel without huge pages knows neither piece of advice. */
	if (madvise(data, size, paging == HUGE_PAGES ? MADV_HUGEPAGE : MADV_NOHUGEPAGE) &&
	    errno != EINVAL)
		fail_errno("choose the size of pages");
	return data;
}

void *map_cap(int cs, __u64 cap, size_t size, enum paging paging)
{
	struct ut_mapping mapping;

	MUST(ut_mmap_range, cs, cap, UT_NO_CAP, 0, size, READ_WRITE, &mapping);
	return paging == HUGE_PAGES ? mapping.data : advise(mapping.data, size, paging);
}

static void *map(size_t size, int flags, int fd)
{
	void *data = mmap(NULL, size, PROT_READ | PROT_WRITE, flags, fd, 0);

	if (data == MAP_FAILED)
		fail_errno("make a mapping");
	return data;
}

void *map_shared(int fd, size_t size)
{
	return map(size, MAP_SHARED, fd);
}

void *map_anonymous(size_t size, enum paging paging)
{
	char *data = map(size, MAP_PRIVATE | MAP_ANONYMOUS, -1);
	size_t lead;

	/* Only since 6.7 does Linux align these by itself. */
	if (paging == HUGE_PAGES && (uintptr_t)data % huge_size) {
		unmap(data, size);
		data = map(size + huge_size, MAP_PRIVATE | MAP_ANONYMOUS, -1);
		lead = -(uintptr_t)data % huge_size;
		unmap(data, lead);
		unmap(data + lead + size, huge_size - lead);
		data += lead;
	}
	return advise(data, size, paging);
}

void unmap(void *data, size_t size)
{
	if (size && munmap(data, size))
		fail_errno("remove a mapping");
}

/* Returns the first page's stamp. No two pages ever get the same one. */
uint64_t write_pages(void *data, size_t size)
{
	static uint64_t next = 1;
	size_t step = page_size / sizeof(uint64_t);
	uint64_t *word = data, *end = word + size / sizeof(*word);
	uint64_t first = next, stamp = first;

	for (; word != end; word += step)
		__atomic_store_n(word, stamp++, __ATOMIC_RELAXED);
	next = stamp;
	return first;
}

static void check_word(const uint64_t *words, size_t at, uint64_t wanted)
{
	if (words[at] != wanted)
		fail("the word at offset %#zx is %#llx, not %#llx", at * sizeof(*words),
		     (unsigned long long)words[at], (unsigned long long)wanted);
}

/* Checks each page's stamp, and that the rest holds @rest, which becomes soil if it is 0. */
static void check(uint64_t *words, size_t size, uint64_t stamp, uint64_t rest)
{
	size_t step = page_size / sizeof(*words), pages = size / page_size;

	for (size_t page = 0; page < pages; page++) {
		size_t at = page * step, end = at + step;

		check_word(words, at, stamp + page);
		for (at = page % WHOLE_PAGE_STRIDE ? end - 1 : at + 1; at < end; at++) {
			check_word(words, at, rest);
			if (!rest)
				words[at] = SOIL;
		}
	}
}

/* The pages were zero before write_pages(). Soils them. */
void check_fresh_pages(void *data, size_t size, uint64_t stamp)
{
	check(data, size, stamp, 0);
}

/* The pages, or those that they are copies of, have been through check_fresh_pages(). */
void check_soiled_pages(const void *data, size_t size, uint64_t stamp)
{
	check((void *)data, size, stamp, SOIL);
}

/* Checks that a mapping is zero and can be written, and unmaps it. */
void try_fresh_pages(void *data, size_t size)
{
	check_fresh_pages(data, size, write_pages(data, size));
	unmap(data, size);
}

long long anonymous_huge_bytes(void)
{
	return read_field("/proc/self/smaps_rollup", "AnonHugePages:") * 1024;
}

long long page_table_bytes(void)
{
	return read_field("/proc/self/status", "VmPTE:") * 1024;
}

/* Whether the @size bytes that were written since then have mostly an entry a page. */
bool mapped_small(long long tables_before, size_t size)
{
	long long entries = size / page_size * sizeof(long);

	return page_table_bytes() - tables_before > entries / 2;
}
