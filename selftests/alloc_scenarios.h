/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Tests of the object allocators that need nothing but libuntyped, so that they
 * also run on the host, against a model of the module.
 *
 * The includer defines a fixture "alloc", whose self->cs has a claim of RAM_SIZE
 * in UT_SLOT_UNTYPED; device_untyped(), which puts at least 16 pages of device
 * memory in a slot; and is_slow(), which shortens the longest test.
 */
#ifndef SELFTESTS_ALLOC_SCENARIOS_H
#define SELFTESTS_ALLOC_SCENARIOS_H

#include "alloc_support.h"

#define DEVICE		17

/* Ferros's get-untyped, on its vector of counts. Returns the splits, or -1. */
static int ferros_take(__u64 *counts, unsigned int bits)
{
	int splits;

	if (bits > UT_BUDDY_MAX_BITS)
		return -1;
	if (counts[bits]) {
		counts[bits]--;
		return 0;
	}
	splits = ferros_take(counts, bits + 1);
	if (splits < 0)
		return -1;
	counts[bits]++;
	return splits + 1;
}

static bool counts_are(struct ut_allocator *buddy, const __u64 *expected)
{
	__u64 counts[UT_BUDDY_MAX_BITS + 1];

	return !ut_buddy_counts(buddy->objects, counts) && !memcmp(counts, expected, sizeof(counts));
}

/* Makes a dry run and then the real one, and compares them. Returns the error of both. */
static int alloc_as_planned(struct __test_metadata *_metadata, struct ut_allocator *allocator,
			    const struct ut_request *requests, size_t count, __u64 *caps,
			    struct ut_dry_run *run)
{
	__u64 before = slots_in_use(allocator->cs);
	int planned = ut_plan(allocator, requests, count, run);

	ASSERT_EQ(before, slots_in_use(allocator->cs));
	for (size_t i = 0; i < run->met; i++) {
		ASSERT_DONE(ut_alloc(allocator, &requests[i], caps));
		caps += requests[i].count ?: 1;
	}
	ASSERT_EQ(before + run->slots, slots_in_use(allocator->cs));
	ASSERT_EQ(!planned, run->met == count);
	if (planned)
		ASSERT_EQ(planned, ut_alloc(allocator, &requests[run->met], caps));
	return planned;
}

#define AS_PLANNED(allocator, request, cap, run) \
	alloc_as_planned(_metadata, allocator, request, 1, cap, run)

TEST_F(alloc, every_pair_of_sizes_splits_as_in_ferros)
{
	for (unsigned int pool = UT_BUDDY_MIN_BITS; pool < RAM_BITS; pool++) {
		struct ut_allocator buddy = BUDDY(self->cs, CARVE(self->cs, pool));

		for (unsigned int bits = UT_BUDDY_MIN_BITS; bits <= pool + 1; bits++) {
			__u64 cap, counts[UT_BUDDY_MAX_BITS + 1] = {};
			struct ut_dry_run run;
			int err;

			counts[pool] = 1;
			ASSERT_TRUE(counts_are(&buddy, counts));
			err = AS_PLANNED(&buddy, REQUEST(UNTYPED, bits), &cap, &run);
			ASSERT_EQ(bits > pool ? -ENOMEM : 0, err);
			ASSERT_EQ(err ? -1 : (int)(pool - bits), ferros_take(counts, bits));
			ASSERT_TRUE(counts_are(&buddy, counts));
			if (err)
				continue;
			ASSERT_EQ(pool - bits, run.splits);
			ASSERT_EQ(2 * run.splits, run.slots);
			ASSERT_EQ(1ULL << bits, info_of(self->cs, cap).size);
			ASSERT_DONE(ut_free(&buddy, cap));
		}
		buddy.objects->destroy(buddy.objects);
		ASSERT_DONE(ut_delete(self->cs, CARVED));
		ASSERT_DONE(ut_reset(self->cs, UT_SLOT_UNTYPED));
	}
}

TEST_F(alloc, random_sequences_split_as_in_ferros)
{
	struct ut_allocator buddy = BUDDY(self->cs, CARVE(self->cs, 20));
	__u64 counts[UT_BUDDY_MAX_BITS + 1], caps[40];
	unsigned int live = 0, refusals = 0;

	seed_random(1);
	for (int step = 0; step < 400; step++) {
		unsigned int bits = UT_BUDDY_MIN_BITS + below(16);
		struct ut_dry_run run;
		int splits;

		if (live == ARRAY_SIZE(caps) || (live && !below(3)))
			ASSERT_DONE(ut_free(&buddy, take_random(caps, &live)));
		ASSERT_DONE(ut_buddy_counts(buddy.objects, counts));
		splits = ferros_take(counts, bits);
		ASSERT_EQ(splits < 0 ? -ENOMEM : 0,
			  AS_PLANNED(&buddy, REQUEST(UNTYPED, bits), &caps[live], &run));
		ASSERT_TRUE(counts_are(&buddy, counts));
		ASSERT_EQ(splits < 0 ? 0 : splits, run.splits);
		live += splits >= 0;
		refusals += splits < 0;
	}
	EXPECT_GT(refusals, 0);
}

/* Long enough to make CNodes and chunks of records, and to run out of memory. */
TEST_F(alloc, whole_plans_cost_what_the_dry_run_says)
{
	struct ut_allocator joined = JOINED(self->cs, CARVE(self->cs, BITS_OF(1024)));
	static struct ut_request requests[250];
	unsigned int live = 0, refusals = 0;
	static __u64 caps[4000];
	__u64 overhead = 0;

	seed_random(2);
	for (int round = 0; round < 12; round++) {
		__u64 before, after;
		struct ut_dry_run run;

		for (size_t i = 0; i < ARRAY_SIZE(requests); i++)
			requests[i] = random_request();
		ASSERT_DONE(ut_budget(self->cs, NULL, &before));
		refusals += !!alloc_as_planned(_metadata, &joined, requests, ARRAY_SIZE(requests),
					       caps + live, &run);
		ASSERT_DONE(ut_budget(self->cs, NULL, &after));
		EXPECT_LE(after, before + run.budget);
		live += run.objects;
		overhead |= status_of(&joined).overhead;
		for (unsigned int frees = live / 8; frees; frees--)
			ASSERT_DONE(ut_free(&joined, take_random(caps, &live)));
	}
	EXPECT_GT(refusals, 0);
	EXPECT_GT(overhead, status_of(&joined).reserve_memory);
	ut_allocator_destroy(&joined);
}

TEST_F(alloc, a_plan_says_where_it_stops_and_why)
{
	const struct ut_request requests[] = {
		{ .shape = { .type = UT_TYPE_FRAME, .size_bits = 18 }, .count = 3 },
		{ .shape = { .type = UT_TYPE_FRAME, .size_bits = 17 }, .count = 3 },
	};
	struct ut_allocator buddy = BUDDY(self->cs, CARVE(self->cs, 20));
	struct ut_dry_run run;
	__u64 caps[3], before;

	ASSERT_EQ(-ENOMEM, ut_plan(&buddy, requests, 2, &run));
	EXPECT_EQ(1, run.met);
	EXPECT_EQ(5, run.objects);
	EXPECT_EQ(UT_RESOURCE_UNTYPED, ut_last_error()->resource);

	ASSERT_DONE(ut_alloc(&buddy, &requests[0], caps));
	before = slots_in_use(self->cs);
	EXPECT_EQ(-ENOMEM, ut_alloc(&buddy, &requests[1], caps));
	EXPECT_EQ(128 << 10, ut_last_error()->needed);
	EXPECT_EQ(before, slots_in_use(self->cs));

	/* 924 slots, and each split takes two. */
	ASSERT_EQ(-ENOSPC, ut_plan(&buddy, &(struct ut_request){
		.shape = { .type = UT_TYPE_UNTYPED, .size_bits = 4 }, .count = 1000 }, 1, &run));
	EXPECT_GT(run.objects, 400);
}

TEST_F(alloc, freeing_all_after_churn_restores_the_largest_block)
{
	struct ut_allocator joined = JOINED(self->cs, CARVE(self->cs, RAM_BITS - 1));
	const struct ut_allocator_status fresh = status_of(&joined);
	__u64 before = slots_in_use(self->cs), overhead = 0;
	unsigned int live = 0, refusals = 0, turns = 0;
	struct ut_allocator_status status;
	static __u64 caps[4000];

	seed_random(3);
	for (int steps = is_slow() ? 12000 : 100000; steps; steps--) {
		struct ut_request request = random_request();
		unsigned int odds;
		int err;

		/* By turns, it fills up and stays full for a while, and drains. */
		if (turns % 2 ? !live : refusals == 300) {
			refusals = 0;
			turns++;
		}
		odds = turns % 2 ? 20 : 80;
		if (live == ARRAY_SIZE(caps) || (live && below(100) >= odds)) {
			ASSERT_DONE(ut_free(&joined, take_random(caps, &live)));
			continue;
		}
		err = ut_alloc(&joined, &request, &caps[live]);
		ASSERT_TRUE(!err || err == -ENOMEM);
		live += !err;
		refusals += !!err;
		if (err)
			overhead = status_of(&joined).overhead;
	}
	EXPECT_GE(turns, 2);
	EXPECT_GT(overhead, fresh.reserve_memory);
	while (live)
		ASSERT_DONE(ut_free(&joined, take_random(caps, &live)));

	status = status_of(&joined);
	EXPECT_EQ(0, memcmp(&fresh, &status, sizeof(status)));
	EXPECT_EQ(RAM_SIZE / 2, status.largest);
	EXPECT_EQ(before, slots_in_use(self->cs));
	EXPECT_EQ(0, info_of(self->cs, CARVED).watermark);
	EXPECT_DONE(ut_alloc(&joined, REQUEST(FRAME, RAM_BITS - 1), caps));
}

TEST_F(alloc, the_smallest_configuration_grows_and_unwinds)
{
	struct ut_allocator_config config = config_for(self->cs, CARVE(self->cs, 20));
	struct ut_allocator joined;
	static __u64 caps[1000];

	config.slot_count = UT_ALLOCATOR_MIN_SLOTS;
	ASSERT_DONE(ut_allocator_init(&joined, &config));
	for (size_t i = 0; i < ARRAY_SIZE(caps); i++) {
		ASSERT_DONE(ut_alloc(&joined, REQUEST(UNTYPED, 4), &caps[i]));
		ASSERT_GT(status_of(&joined).slots, status_of(&joined).reserve_slots / 2);
	}
	for (size_t i = 0; i < ARRAY_SIZE(caps); i++)
		ASSERT_DONE(ut_free(&joined, caps[i]));
	EXPECT_EQ(1 << 20, status_of(&joined).largest);
}

/* Every slot that the allocator keeps for itself is tried, CNodes and chunks included. */
TEST_F(alloc, double_and_foreign_frees_are_refused)
{
	struct ut_allocator joined = JOINED(self->cs, CARVE(self->cs, 22));
	__u64 small, large, slot, before, many[300];

	ASSERT_DONE(ut_alloc(&joined, REQUEST(NOTIFICATION, 0), &small));
	ASSERT_DONE(ut_alloc(&joined, REQUEST(FRAME, 12), &large));
	ASSERT_DONE(ut_alloc(&joined, &(struct ut_request){
		.shape.type = UT_TYPE_TCB, .count = ARRAY_SIZE(many) }, many));
	ASSERT_GE(status_of(&joined).overhead, status_of(&joined).reserve_memory);
	ASSERT_DONE(ut_free(&joined, small));
	ASSERT_DONE(ut_free(&joined, large));

	before = slots_in_use(self->cs);
	for (slot = 0; slot < 1 << UT_ROOT_CNODE_BITS; slot++) {
		bool mine = false;

		for (size_t i = 0; i < ARRAY_SIZE(many); i++)
			mine |= many[i] == slot;
		if (!mine)
			ASSERT_EQ(-EINVAL, ut_free(&joined, slot));
		ASSERT_EQ(-EINVAL, joined.slots->free(joined.slots, slot));
	}
	EXPECT_EQ(before, slots_in_use(self->cs));

	ASSERT_DONE(joined.slots->alloc(joined.slots, &slot));
	EXPECT_DONE(joined.slots->free(joined.slots, slot));
	EXPECT_EQ(-EINVAL, joined.slots->free(joined.slots, slot));
	ut_allocator_destroy(&joined);
	EXPECT_EQ(2, slots_in_use(self->cs));
	EXPECT_EQ(0, info_of(self->cs, CARVED).watermark);
}

TEST_F(alloc, bad_requests_and_configurations_are_refused)
{
	const struct ut_request bad[] = {
		{ .shape = { .type = UT_TYPE_EMPTY } },
		{ .shape = { .type = UT_TYPE_CNODE, .size_bits = 17 } },
		{ .shape = { .type = UT_TYPE_NOTIFICATION, .size_bits = 64 } },
		{ .shape = { .type = UT_TYPE_FRAME }, .flags = 2 },
		{ .shape = { .type = UT_TYPE_FRAME }, .reserved = 1 },
		{ .shape = { .type = UT_TYPE_FRAME }, .phys = 4096 },
		{ .shape = { .type = UT_TYPE_FRAME }, .flags = UT_REQUEST_DEVICE, .count = 2 },
	};
	const struct ut_allocator_config good = config_for(self->cs, CARVE(self->cs, 20));
	struct ut_allocator_config config[6] = { good, good, good, good, good, good };
	struct ut_allocator joined;
	__u64 caps[2];

	config[0].slot_count = UT_ALLOCATOR_MIN_SLOTS - 1;
	config[1].pool_size = UT_ALLOCATOR_MIN_POOL - 1;
	config[2].limits[1] = 4096;
	config[3].reserved[3] = 1;
	for (int i = 0; i < 4; i++)
		EXPECT_EQ(-EINVAL, ut_allocator_init(&joined, &config[i]));
	config[4].first_slot = CARVED;
	EXPECT_EQ(-EEXIST, ut_allocator_init(&joined, &config[4]));
	config[5].untyped = UT_SLOT_UNTYPED;
	EXPECT_EQ(-ENOTEMPTY, ut_allocator_init(&joined, &config[5]));

	ASSERT_DONE(ut_allocator_init(&joined, &good));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		EXPECT_EQ(-EINVAL, ut_plan(&joined, &bad[i], 1, NULL));
		EXPECT_EQ(-EINVAL, ut_alloc(&joined, &bad[i], caps));
	}
	EXPECT_EQ(-ENOMEM, ut_alloc(&joined, REQUEST(FRAME, 63), caps));
	EXPECT_EQ(-EBUSY, joined.objects->add(joined.objects, CARVED));
	EXPECT_EQ(1 << 20, status_of(&joined).largest);
}

TEST_F(alloc, a_recycled_object_keeps_nothing_of_its_last_user)
{
	struct ut_allocator joined = JOINED(self->cs, CARVE(self->cs, 20));
	__u64 keeper, first, second, object;

	ASSERT_DONE(ut_alloc(&joined, REQUEST(NOTIFICATION, 0), &keeper));
	ASSERT_DONE(ut_alloc(&joined, REQUEST(NOTIFICATION, 0), &first));
	object = info_of(self->cs, first).object;
	ASSERT_DONE(ut_mint(self->cs, first, 30, UT_SAME_RIGHTS, 7));
	ASSERT_DONE(ut_signal(self->cs, 30));
	ASSERT_DONE(ut_move(self->cs, first, 31));
	ASSERT_DONE(ut_free(&joined, first));

	ASSERT_DONE(ut_alloc(&joined, REQUEST(NOTIFICATION, 0), &second));
	EXPECT_EQ(object, info_of(self->cs, second).object);
	EXPECT_EQ(-EAGAIN, ut_wait(self->cs, second, UT_NO_WAIT, NULL));
	EXPECT_EQ(UT_TYPE_EMPTY, info_of(self->cs, 30).type);
	EXPECT_EQ(UT_TYPE_EMPTY, info_of(self->cs, 31).type);

	EXPECT_EQ((1 << 20) - PAGES(1), status_of(&joined).free);
	ASSERT_DONE(ut_free(&joined, second));
	ASSERT_DONE(ut_free(&joined, keeper));
	EXPECT_EQ(1 << 20, status_of(&joined).largest);
}

TEST_F(alloc, limits_are_kept_and_low_memory_is_used_last)
{
	__u64 cap, base = info_of(self->cs, CARVE(self->cs, 20)).phys;
	struct ut_request request = { .shape = { .type = UT_TYPE_FRAME, .size_bits = 16 } };
	struct ut_allocator_config config = config_for(self->cs, CARVED);
	struct ut_allocator joined;
	struct ut_dry_run run;

	config.limits[0] = base + (3 << 16);
	ASSERT_DONE(ut_allocator_init(&joined, &config));
	request.limit = config.limits[0];
	ASSERT_DONE(AS_PLANNED(&joined, &request, &cap, &run));
	EXPECT_LE(info_of(self->cs, cap).phys + (1 << 16), request.limit);
	request.limit--;
	EXPECT_EQ(-ENOMEM, AS_PLANNED(&joined, &request, &cap, &run));

	request.limit = 0;
	for (int i = 0; i < 15; i++) {
		ASSERT_DONE(AS_PLANNED(&joined, &request, &cap, &run));
		EXPECT_EQ(i < 13, info_of(self->cs, cap).phys >= config.limits[0]);
	}
	EXPECT_EQ(-ENOMEM, AS_PLANNED(&joined, &request, &cap, &run));
}

/* 37 pages, from the third of an aligned range: blocks of 1, 4, 8, 16 and 8 pages. */
TEST_F(alloc, an_odd_untyped_is_used_in_full_without_the_phys_right)
{
	struct ut_request request = { .shape.type = UT_TYPE_FRAME, .limit = UINT64_MAX };
	__u64 cap, blocks[UT_BUDDY_MAX_BITS + 1] = {};
	struct ut_allocator buddy;

	blocks[BITS_OF(1)] = blocks[BITS_OF(4)] = blocks[BITS_OF(16)] = 1;
	blocks[BITS_OF(8)] = 2;
	ASSERT_DONE(ut_retype_sized(self->cs, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, 30, PAGES(3)));
	ASSERT_DONE(ut_retype_sized(self->cs, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, 31, PAGES(37)));
	ASSERT_DONE(ut_copy(self->cs, 31, 32, UT_RIGHTS_ALL & ~UT_RIGHT_PHYS));
	buddy = BUDDY(self->cs, 32);
	ASSERT_TRUE(counts_are(&buddy, blocks));
	EXPECT_EQ(-ENOMEM, ut_alloc(&buddy, &request, &cap));
	for (unsigned int bits = BITS_OF(1); bits <= BITS_OF(16); bits++)
		for (__u64 i = 0; i < blocks[bits]; i++)
			EXPECT_DONE(ut_alloc(&buddy, REQUEST(FRAME, bits), &cap));
	buddy.objects->destroy(buddy.objects);
	EXPECT_EQ(4, slots_in_use(self->cs));
}

TEST_F(alloc, a_bucket_mirrors_the_watermark)
{
	struct ut_allocator bucket = PARTS(self->cs);
	struct ut_dry_run run;
	unsigned int live = 0;
	__u64 caps[256];

	ASSERT_DONE(ut_bucket_create(&bucket, &bucket.objects));
	EXPECT_EQ(-ENOMEM, ut_alloc(&bucket, REQUEST(TCB, 0), caps));
	ASSERT_DONE(bucket.objects->add(bucket.objects, CARVE(self->cs, BITS_OF(64))));
	EXPECT_EQ(-EBUSY, bucket.objects->add(bucket.objects, UT_SLOT_UNTYPED));

	seed_random(4);
	for (int round = 0; round < 10; round++) {
		struct ut_request request;

		do {
			request = random_request();
		} while (!AS_PLANNED(&bucket, &request, &caps[live], &run) && ++live);
		EXPECT_EQ(-ENOMEM, ut_retype_shape(self->cs, CARVED, &request.shape, 30, 1,
						   UT_ANY_OFFSET, NULL));
		while (live) {
			ASSERT_NE(0, info_of(self->cs, CARVED).watermark);
			ASSERT_DONE(ut_free(&bucket, take_random(caps, &live)));
		}
		ASSERT_EQ(0, info_of(self->cs, CARVED).watermark);
		EXPECT_EQ(-EINVAL, ut_free(&bucket, caps[0]));
	}
	ASSERT_DONE(ut_alloc(&bucket, REQUEST(TCB, 0), caps));
	bucket.objects->destroy(bucket.objects);
	EXPECT_EQ(2, slots_in_use(self->cs));
}

TEST_F(alloc, two_level_slots_make_and_free_their_cnodes)
{
	struct ut_allocator buddy = BUDDY(self->cs, CARVE(self->cs, 16));
	__u64 slot[2 + 3 * 16], spare, before = slots_in_use(self->cs);
	struct ut_slot_source *leaves, *slots;

	ASSERT_DONE(ut_switching_slots_create(buddy.records, 30, 2, &slots));
	ASSERT_DONE(ut_two_level_slots_create(&buddy, 32, 3, 4, &leaves));
	for (size_t i = 0; i < ARRAY_SIZE(slot); i++) {
		if (i == 2) {
			ASSERT_EQ(-ENOSPC, slots->alloc(slots, &spare));
			ASSERT_DONE(ut_slots_switch(slots, leaves));
		}
		ASSERT_DONE(slots->alloc(slots, &slot[i]));
		ASSERT_EQ(i < 2 ? 30 + i : UT_SLOT(32 + (i - 2) / 16, (i - 2) % 16), slot[i]);
		ASSERT_DONE(ut_copy(self->cs, CARVED, slot[i], UT_RIGHT_READ));
		ASSERT_DONE(ut_delete(self->cs, slot[i]));
	}
	EXPECT_EQ(0, slots->available(slots));
	EXPECT_EQ(-ENOSPC, slots->alloc(slots, &spare));

	for (size_t i = 0; i < ARRAY_SIZE(slot); i++) {
		ASSERT_DONE(slots->free(slots, slot[i]));
		ASSERT_EQ(-EINVAL, slots->free(slots, slot[i]));
		ASSERT_EQ(i < 2 + 15 ? UT_TYPE_CNODE : UT_TYPE_EMPTY, info_of(self->cs, 32).type);
	}
	EXPECT_EQ(before, slots_in_use(self->cs));
	EXPECT_EQ(ARRAY_SIZE(slot), slots->available(slots));

	ASSERT_DONE(leaves->alloc(leaves, &spare));
	slots->destroy(slots);
	leaves->destroy(leaves);
	EXPECT_EQ(before, slots_in_use(self->cs));
}

static struct ut_request device_request(__u64 base, unsigned int first, unsigned int pages)
{
	return (struct ut_request){
		.shape = { .type = UT_TYPE_FRAME, .size = PAGES(pages) },
		.phys = base + PAGES(first),
		.flags = UT_REQUEST_DEVICE,
	};
}

TEST_F(alloc, device_memory_is_given_by_address_in_any_order)
{
	struct ut_allocator joined = JOINED(self->cs, CARVE(self->cs, 20));
	struct ut_request requests[5], whole;
	struct ut_cap_info bar;
	struct ut_dry_run run;
	__u64 caps[5];

	ASSERT_DONE(device_untyped(self->cs, DEVICE));
	ASSERT_DONE(joined.objects->add(joined.objects, DEVICE));
	bar = info_of(self->cs, DEVICE);
	whole = device_request(bar.phys, 0, bar.size / PAGES(1));

	requests[0] = device_request(bar.phys, 10, 3);
	requests[1] = device_request(bar.phys, 0, 1);
	requests[2] = device_request(bar.phys, 1, 9);
	requests[3] = device_request(bar.phys, 13, 1);
	requests[4] = device_request(bar.phys, 12, 1);
	ASSERT_EQ(-EBUSY, alloc_as_planned(_metadata, &joined, requests, 5, caps, &run));
	ASSERT_EQ(4, run.met);
	for (int i = 0; i < 4; i++) {
		EXPECT_EQ(requests[i].phys, info_of(self->cs, caps[i]).phys);
		EXPECT_EQ(requests[i].shape.size, info_of(self->cs, caps[i]).size);
	}

	requests[4] = device_request(bar.phys + bar.size, 0, 1);
	EXPECT_EQ(-ENODEV, AS_PLANNED(&joined, &requests[4], &caps[4], &run));
	requests[4].phys = bar.phys + 1;
	EXPECT_EQ(-EINVAL, AS_PLANNED(&joined, &requests[4], &caps[4], &run));
	requests[4].shape = (struct ut_shape){ .type = UT_TYPE_NOTIFICATION };
	EXPECT_EQ(-EOPNOTSUPP, AS_PLANNED(&joined, &requests[4], &caps[4], &run));

	for (int i = 0; i < 4; i++) {
		EXPECT_EQ(-EBUSY, AS_PLANNED(&joined, &whole, &caps[4], &run));
		ASSERT_DONE(ut_free(&joined, caps[i]));
		EXPECT_EQ(-EINVAL, ut_free(&joined, caps[i]));
	}
	EXPECT_DONE(AS_PLANNED(&joined, &whole, caps, &run));
	EXPECT_EQ(0, run.splits);
}

#endif
