// SPDX-License-Identifier: GPL-2.0-only
/* The allocators that make no call to the module. */
#include "alloc_support.h"

FIXTURE(pure) {
	struct ut_record_source *records;
	size_t room;
	char *pool;
};

#define POOL_SIZE	(64 << 10)

FIXTURE_SETUP(pure)
{
	self->pool = malloc(POOL_SIZE);
	ASSERT_DONE(ut_record_pool_create(self->pool + 1, POOL_SIZE - 1, &self->records));
	self->room = self->records->available(self->records);
}

FIXTURE_TEARDOWN(pure)
{
	EXPECT_EQ(self->room, self->records->available(self->records));
	free(self->pool);
}

TEST_F(pure, the_record_pool_gives_all_that_it_says)
{
	struct ut_record_source *records = self->records, *other;
	char *all = records->alloc(records, self->room), *record;

	ASSERT_NE(NULL, all);
	EXPECT_EQ(0, (uintptr_t)all % 16);
	EXPECT_GT(self->room, POOL_SIZE - 1024);
	memset(all, 0xff, self->room);
	EXPECT_EQ(NULL, records->alloc(records, 1));
	EXPECT_EQ(-EINVAL, records->free(records, all + 8, 1));
	EXPECT_EQ(-EINVAL, records->free(records, all, self->room + 1));
	EXPECT_EQ(-EINVAL, records->free(records, &all, 1));
	EXPECT_DONE(records->free(records, all, self->room));
	EXPECT_EQ(-EINVAL, records->free(records, all, 1));

	record = records->alloc(records, 200);
	EXPECT_EQ(0, record[0] | record[199]);
	EXPECT_DONE(records->free(records, record, 200));
	EXPECT_EQ(NULL, records->alloc(records, SIZE_MAX));
	EXPECT_EQ(-EINVAL, ut_record_pool_create(all, 200, &other));
	EXPECT_EQ(-EINVAL, ut_record_pool_create(NULL, POOL_SIZE, &other));
}

TEST_F(pure, bump_slots_are_a_stack)
{
	struct ut_slot_source *slots;
	__u64 slot;

	ASSERT_DONE(ut_bump_slots_create(self->records, UT_SLOT(5, 10), 3, &slots));
	for (int i = 10; i < 13; i++) {
		ASSERT_DONE(slots->alloc(slots, &slot));
		EXPECT_EQ(UT_SLOT(5, i), slot);
	}
	EXPECT_EQ(-ENOSPC, slots->alloc(slots, &slot));
	EXPECT_EQ(-EINVAL, slots->free(slots, UT_SLOT(5, 11)));
	EXPECT_EQ(-EINVAL, slots->free(slots, 12));
	for (int i = 12; i >= 10; i--) {
		EXPECT_DONE(slots->free(slots, UT_SLOT(5, i)));
		EXPECT_EQ(-EINVAL, slots->free(slots, UT_SLOT(5, i)));
	}
	EXPECT_EQ(3, slots->available(slots));
	EXPECT_EQ(-EINVAL, ut_slots_switch(slots, slots));
	slots->destroy(slots);

	EXPECT_EQ(-EINVAL, ut_bump_slots_create(self->records, 0, 0, &slots));
	EXPECT_EQ(-EINVAL, ut_bump_slots_create(self->records, 1, 1 << 16, &slots));
}

TEST_F(pure, bitmap_slots_give_the_lowest)
{
	struct ut_slot_source *slots;
	bool used[202] = { true };	/* slot 49, which is not the source's */
	__u64 slot;

	ASSERT_DONE(ut_bitmap_slots_create(self->records, 50, 200, &slots));
	seed_random(1);
	for (int step = 0; step < 20000; step++) {
		unsigned int index = below(202);

		if (below(100) < (step / 2000 % 2 ? 30 : 80)) {
			bool valid = index && used[index];

			ASSERT_EQ(valid ? 0 : -EINVAL, slots->free(slots, 49 + index));
			used[index] = !index;
			continue;
		}
		for (index = 0; used[index];)
			index++;
		ASSERT_EQ(index > 200 ? -ENOSPC : 0, slots->alloc(slots, &slot));
		if (index <= 200) {
			ASSERT_EQ(49 + index, slot);
			used[index] = true;
		}
	}
	slots->destroy(slots);
}

TEST_F(pure, pages_are_filled_with_junk_and_checked)
{
	unsigned char *memory = aligned_alloc(UT_PAGE_SIZE, 5 * UT_PAGE_SIZE), *last;
	struct ut_page_source *pages;
	void *page[4];

	EXPECT_EQ(-EINVAL, ut_page_list_create(self->records, memory + 1, UT_PAGE_SIZE, &pages));
	ASSERT_DONE(ut_page_list_create(self->records, memory + 1, 5 * UT_PAGE_SIZE - 2, &pages));
	for (int i = 0; i < 3; i++) {
		ASSERT_DONE(pages->alloc(pages, &page[i]));
		last = page[i];
		EXPECT_EQ(memory + (i + 1) * UT_PAGE_SIZE, last);
		EXPECT_TRUE(last[0] == UT_JUNK_ALLOCATED && !memcmp(last, last + 1, UT_PAGE_SIZE - 1));
	}
	EXPECT_EQ(-ENOMEM, pages->alloc(pages, &page[3]));

	EXPECT_EQ(-EINVAL, pages->free(pages, memory));
	EXPECT_EQ(-EINVAL, pages->free(pages, last + 8));
	EXPECT_EQ(-EINVAL, pages->free(pages, last + UT_PAGE_SIZE));
	for (int i = 0; i < 3; i++) {
		EXPECT_DONE(pages->free(pages, page[i]));
		EXPECT_EQ(-EINVAL, pages->free(pages, page[i]));
	}
	EXPECT_EQ(UT_JUNK_FREED, last[UT_PAGE_SIZE - 1]);

	/* A write to the junk, and then to the link. No page is lost to either. */
	last[100] = 0;
	EXPECT_EQ(-EUCLEAN, pages->alloc(pages, &page[3]));
	*(void **)page[0] = page[0];
	EXPECT_EQ(-EUCLEAN, pages->alloc(pages, &page[3]));
	for (int i = 0; i < 3; i++)
		EXPECT_DONE(pages->alloc(pages, &page[3]));
	pages->destroy(pages);
	free(memory);
}

#define START	1000
#define UNITS	300

/* For each address, the start of the reservation that holds it, or 0. */
static __u64 owner[START + UNITS + 1];

static __u64 run_of(__u64 address, __u64 value)
{
	__u64 end = address;

	while (end < START + UNITS && owner[end] == value)
		end++;
	return end - address;
}

static void set_owner(__u64 address, __u64 size, __u64 value)
{
	while (size--)
		owner[address++] = value;
}

/* By trying every hole; 0 if none fits. */
static __u64 best_fit(__u64 size, __u64 align, __u64 phase)
{
	__u64 best = 0, best_hole = UINT64_MAX;

	for (__u64 start = START, hole; start < START + UNITS; start += hole + 1) {
		__u64 address = start;

		hole = run_of(start, 0);
		while (address % align != phase % align)
			address++;
		if (address + size <= start + hole && hole < best_hole) {
			best = address;
			best_hole = hole;
		}
	}
	return best;
}

TEST_F(pure, reservations_agree_with_a_search_of_every_hole)
{
	struct ut_address_source *tree;
	__u64 found, length;

	ASSERT_DONE(ut_reservation_tree_create(self->records, START, UNITS, &tree));
	seed_random(2);
	for (int step = 0; step < 50000; step++) {
		__u64 size = 1 + below(30), align = 1 << below(4), phase = below(8);
		__u64 address = START + below(UNITS), start = owner[address], next = address;
		__u64 old = start ? run_of(start, start) : 0, best = best_fit(size, align, phase);

		next += run_of(address, 0);
		ASSERT_EQ(owner[next] ? 0 : -ENXIO, tree->find(tree, address, &found, &length));
		ASSERT_TRUE(!owner[next] || (found == owner[next] && length == run_of(found, found)));
		if (address != start) {
			ASSERT_EQ(-EINVAL, tree->release(tree, address));
			ASSERT_EQ(-EINVAL, tree->resize(tree, address, size));
		}

		if (!start || below(3) == 0) {
			ASSERT_EQ(best ? 0 : -ENOMEM, tree->reserve(tree, size, align, phase, &found));
			ASSERT_TRUE(!best || best == found);
			set_owner(best, best ? size : 0, best);
		} else if (below(2)) {
			ASSERT_DONE(tree->release(tree, start));
			set_owner(start, old, 0);
		} else if (size > old + run_of(start + old, 0)) {
			ASSERT_EQ(-EADDRINUSE, tree->resize(tree, start, size));
		} else {
			ASSERT_DONE(tree->resize(tree, start, size));
			set_owner(start, old, 0);
			set_owner(start, size, start);
		}
	}
	while (!tree->find(tree, 0, &found, &length))
		ASSERT_DONE(tree->release(tree, found));
	EXPECT_DONE(tree->reserve(tree, UNITS, 1, 0, &found));
	tree->destroy(tree);
}

TEST_F(pure, reservations_survive_running_out_of_records)
{
	struct ut_record_source *records = self->records;
	struct ut_address_source *tree;
	__u64 first, second;
	size_t size;
	void *rest;

	EXPECT_EQ(-EINVAL, ut_reservation_tree_create(records, UINT64_MAX, 2, &tree));
	ASSERT_DONE(ut_reservation_tree_create(records, 1, 100, &tree));
	EXPECT_EQ(-EINVAL, tree->reserve(tree, 0, 1, 0, &first));
	EXPECT_EQ(-EINVAL, tree->reserve(tree, 1, 3, 0, &first));
	size = records->available(records) - UT_RECORD_SIZE;
	rest = records->alloc(records, size);

	EXPECT_EQ(-ENOMEM, tree->reserve(tree, 10, 16, 0, &first));
	ASSERT_DONE(tree->reserve(tree, 10, 1, 0, &first));
	ASSERT_DONE(tree->reserve(tree, 90, 1, 0, &second));
	EXPECT_EQ(-ENOMEM, tree->resize(tree, first, 5));
	EXPECT_DONE(tree->release(tree, second));
	EXPECT_DONE(tree->resize(tree, first, 100));
	tree->destroy(tree);
	records->free(records, rest, size);
}

TEST_HARNESS_MAIN
