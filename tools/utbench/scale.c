// SPDX-License-Identifier: MIT
/*
 * The cost of an item when there are ten times as many: scale.
 */
#include "utbench.h"

#define CAPS_PER_CNODE	10000
#define CNODE_BITS	14
/* Enough of an untyped for a Notification, and of a budget for its capability. */
#define OBJECT_ROOM	256
#define CAP_ROOM	80

#define SEARCHES	512

static __u64 slots_in_use(int cs)
{
	struct ut_cmd_pool pool;

	MUST(ut_pool, cs, &pool);
	return pool.slots;
}

static double revoke_caps(unsigned int cnodes)
{
	size_t caps = cnodes * CAPS_PER_CNODE, size = (caps * OBJECT_ROOM / MIB + 1) * MIB;
	int cs = claim(size + OBJECTS_SIZE, (caps * CAP_ROOM / MIB + 2) * MIB);
	struct ut_shape shape = { .type = UT_TYPE_NOTIFICATION };
	__u64 before;

	MUST(ut_retype_sized, cs, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, SLOT_PIECE, size);
	for (unsigned int slot = SLOT_CNODES; slot < SLOT_CNODES + cnodes; slot++) {
		MUST(ut_retype, cs, UT_SLOT_UNTYPED, UT_TYPE_CNODE, slot, CNODE_BITS);
		MUST(ut_retype_shape, cs, SLOT_PIECE, &shape, UT_SLOT(slot, 0), CAPS_PER_CNODE,
		     UT_ANY_OFFSET, NULL);
	}
	before = slots_in_use(cs);

	clock_start_idle();
	MUST(ut_revoke, cs, SLOT_PIECE);
	clock_stop();

	/* A reset is refused while any object lives. */
	MUST(ut_reset, cs, SLOT_PIECE);
	if (before - slots_in_use(cs) != caps)
		fail("the revoke freed %lld slots, not %zu", before - slots_in_use(cs), caps);
	ut_close(cs);
	return clock_per(caps);
}

static double revoke_round(void)
{
	return revoke_caps(10);
}

static double revoke_tenth_round(void)
{
	return revoke_caps(1);
}

static double commit_bytes(size_t size)
{
	int cs = claim(size + huge_size, 0);
	char *data;

	make_mo(cs, UT_SLOT_UNTYPED, SLOT_MO, size);
	clock_start_idle();
	commit(cs, SLOT_MO, 0, size / page_size, UT_SLOT_UNTYPED);
	clock_stop();

	data = map_cap(cs, SLOT_MO, size, HUGE_PAGES);
	for (char *page = data; page < data + size; page += huge_size)
		check_fresh_pages(page, page_size, write_pages(page, page_size));
	unmap(data, size);
	ut_close(cs);
	return clock_per(size / page_size);
}

static double commit_round(void)
{
	return commit_bytes(10 * BULK_SIZE);
}

static double commit_tenth_round(void)
{
	return commit_bytes(BULK_SIZE);
}

static int claim_whole_budget(void)
{
	int cs = MUST(ut_open_device);
	struct ut_cmd_pool pool;

	MUST(ut_pool, cs, &pool);
	ut_close(cs);
	return claim(OBJECTS_SIZE, pool.pmm_spare);
}

/* Commits pages to SLOT_OTHER_MO until @percent of the PMM's zone is in use. */
static void fill_pmm(int cs, unsigned int percent)
{
	struct ut_cmd_pool pool;
	__u64 wanted, used, limit, charged;

	MUST(ut_pool, cs, &pool);
	MUST(ut_budget, cs, &limit, &charged);
	wanted = pool.pmm_size * percent / 100;
	used = pool.pmm_size - pool.pmm_free;
	if (used + page_size > wanted || wanted - used > (limit - charged) * 99 / 100)
		unavailable("the PMM's zone cannot be made %u%% full: others use too much of it",
			    percent);
	make_mo(cs, UT_SLOT_UNTYPED, SLOT_OTHER_MO, pool.pmm_size);
	commit(cs, SLOT_OTHER_MO, 0, (wanted - used) / page_size, UT_NO_CAP);
}

/*
 * Pages that come from the budget are allocated in the bitmap. One free frame lies
 * below all the full words and the others above them, so taking two crosses them all.
 */
static double search_bitmap(unsigned int percent)
{
	int cs = claim_whole_budget();

	make_mo(cs, UT_SLOT_UNTYPED, SLOT_MO, 3 * page_size);
	commit(cs, SLOT_MO, 2, 1, UT_NO_CAP);
	commit(cs, SLOT_MO, 0, 1, UT_NO_CAP);
	fill_pmm(cs, percent);
	try_fresh_pages(map_cap(cs, SLOT_MO, page_size, SMALL_PAGES), page_size);
	decommit(cs, SLOT_MO, 0, 1);

	clock_start_idle();
	for (int i = 0; i < SEARCHES; i++) {
		commit(cs, SLOT_MO, 0, 2, UT_NO_CAP);
		decommit(cs, SLOT_MO, 0, 2);
	}
	clock_stop();

	commit(cs, SLOT_MO, 0, 2, UT_NO_CAP);
	try_fresh_pages(map_cap(cs, SLOT_MO, 2 * page_size, SMALL_PAGES), 2 * page_size);
	ut_close(cs);
	return clock_per(2 * SEARCHES);
}

static double bitmap_round(void)
{
	return search_bitmap(90);
}

static double bitmap_tenth_round(void)
{
	return search_bitmap(9);
}

const struct bench_case scale_case = {
	.name = "scale",
	.work = "Revoke 100,000 caps, commit 640 MiB, allocate in a 90% full bitmap",
	.rows = {
		ROW("revoke-tenth", "ns/cap", SIDE(revoke_round), SIDE(revoke_tenth_round), 1.2),
		ROW("commit-tenth", "ns/page", SIDE(commit_round), SIDE(commit_tenth_round), 1.2),
		ROW("bitmap-tenth", "ns/page", SIDE(bitmap_round), SIDE(bitmap_tenth_round), 1.2),
	},
};
