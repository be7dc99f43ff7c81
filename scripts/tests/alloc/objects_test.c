// SPDX-License-Identifier: GPL-2.0-only
/* The object allocators on the model, which can also fail any call in turn. */
#include "alloc_support.h"
#include "model.h"

FIXTURE(alloc) {
	int cs;
};

FIXTURE_SETUP(alloc)
{
	(void)_metadata;
	self->cs = 0;
	model_untyped(UT_SLOT_UNTYPED, 1ULL << 32, RAM_SIZE, false);
}

FIXTURE_TEARDOWN(alloc)
{
	EXPECT_EQ(0, model_fail_in);
	(void)self;
}

static int device_untyped(int cs, __u64 slot)
{
	(void)cs;
	model_untyped(slot, 0xfd000000, PAGES(256), true);
	return 0;
}

/* One long run is enough. */
static bool is_slow(void)
{
	return PAGES(1) > 4096;
}

#include "alloc_scenarios.h"

/* A CNode, a chunk or a slab's spare object that was finished before the failure may stay. */
TEST_F(alloc, a_failure_at_any_call_loses_nothing)
{
	struct ut_allocator joined = JOINED(self->cs, UT_SLOT_UNTYPED);
	struct ut_allocator_status fresh, status;
	unsigned int live = 0, failures = 0;
	static __u64 caps[1500];

	ASSERT_DONE(device_untyped(self->cs, DEVICE));
	ASSERT_DONE(joined.objects->add(joined.objects, DEVICE));
	fresh = status_of(&joined);
	seed_random(5);
	for (; live < ARRAY_SIZE(caps); live++) {
		struct ut_request request = live % 20 ? random_request() :
			device_request(0xfd000000, live / 20 * 7 % 256, 1);

		for (unsigned int nth = 1;; nth++, failures++) {
			struct ut_allocator_status before = status_of(&joined);

			model_fail_in = nth;
			if (!ut_alloc(&joined, &request, &caps[live]))
				break;
			ASSERT_EQ(0, model_fail_in);
			ASSERT_STREQ("the model says OUT_OF_SLOTS", ut_last_error()->message);
			status = status_of(&joined);
			ASSERT_EQ(before.free + before.overhead, status.free + status.overhead);
			if (before.overhead != status.overhead)
				nth = 0;
			else
				ASSERT_LE(before.slots - status.slots, 1);
		}
		model_fail_in = 0;
	}
	EXPECT_GT(failures, 2 * ARRAY_SIZE(caps));
	while (live)
		ASSERT_DONE(ut_free(&joined, take_random(caps, &live)));
	status = status_of(&joined);
	EXPECT_EQ(0, memcmp(&fresh, &status, sizeof(status)));
}

/* A user's source: malloc(), so that ASan sees each record, and a limit. */
static size_t records_left, records_out;

static void *limited_alloc(struct ut_record_source *source, size_t size)
{
	(void)source;
	if (!records_left)
		return NULL;
	records_left--;
	records_out++;
	return calloc(1, size);
}

static int limited_free(struct ut_record_source *source, void *record, size_t size)
{
	(void)source;
	(void)size;
	records_out--;
	free(record);
	return 0;
}

TEST_F(alloc, the_parts_work_on_a_users_records_and_survive_their_failure)
{
	struct ut_record_source records = { limited_alloc, limited_free, NULL };
	struct ut_allocator buddy = { .cs = self->cs, .records = &records }, slabs;
	unsigned int live = 0;
	__u64 caps[60];

	records_left = SIZE_MAX;
	ASSERT_DONE(ut_bitmap_slots_create(&records, FIRST_SLOT, SLOT_COUNT, &buddy.slots));
	ASSERT_DONE(ut_buddy_create(&buddy, NULL, 0, &buddy.objects));
	slabs = buddy;
	ASSERT_DONE(ut_slabs_create(&buddy, &slabs.objects));
	ASSERT_DONE(ut_retype_sized(self->cs, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, CARVED, PAGES(1023)));
	for (size_t limit = 0; records_left = limit, slabs.objects->add(slabs.objects, CARVED); limit++)
		ASSERT_EQ(2, slots_in_use(self->cs));

	seed_random(6);
	for (int step = 0; step < 3000; step++) {
		struct ut_request request = random_request();
		__u64 before;
		int err;

		if (live == ARRAY_SIZE(caps))
			ASSERT_DONE(ut_free(&slabs, take_random(caps, &live)));
		before = slots_in_use(self->cs);
		records_left = below(8);
		err = ut_alloc(&slabs, &request, &caps[live]);
		ASSERT_TRUE(!err || (err == -ENOMEM && before == slots_in_use(self->cs)));
		live += !err;
	}
	slabs.objects->destroy(slabs.objects);
	buddy.objects->destroy(buddy.objects);
	EXPECT_EQ(SLOT_COUNT, buddy.slots->available(buddy.slots));
	buddy.slots->destroy(buddy.slots);
	EXPECT_EQ(0, records_out);
	EXPECT_EQ(2, slots_in_use(self->cs));
}

TEST_F(alloc, the_reserve_suffices_for_the_deepest_splits)
{
	struct ut_allocator_config config = config_for(self->cs, CARVED);
	struct ut_allocator joined;
	static __u64 caps[3000];
	unsigned int live = 0;

	model_untyped(CARVED, 1ULL << 40, 4ULL << UT_BUDDY_MAX_BITS, false);
	config.slot_count = UT_ALLOCATOR_MIN_SLOTS;
	ASSERT_DONE(ut_allocator_init(&joined, &config));
	seed_random(7);
	for (int round = 0; round < 20; round++) {
		for (unsigned int count = 1 + below(ARRAY_SIZE(caps)); live < count; live++)
			ASSERT_DONE(ut_alloc(&joined, REQUEST(UNTYPED, 4 + below(25)), &caps[live]));
		while (live > (round % 2 ? 0 : 3))
			ASSERT_DONE(ut_free(&joined, take_random(caps, &live)));
	}
	EXPECT_EQ(0, status_of(&joined).overhead);
}

TEST_F(alloc, users_records_of_any_size_come_and_go)
{
	struct ut_allocator joined = JOINED(self->cs, UT_SLOT_UNTYPED);
	struct ut_record_source *records = joined.records;
	void *held[18];

	for (size_t bits = 0; bits < ARRAY_SIZE(held); bits++) {
		held[bits] = records->alloc(records, 3 << bits);
		ASSERT_NE(NULL, held[bits]);
		memset(held[bits], 0xff, 3 << bits);
	}
	EXPECT_EQ(NULL, records->alloc(records, RAM_SIZE));
	EXPECT_EQ(NULL, records->alloc(records, SIZE_MAX));
	for (size_t bits = 0; bits < ARRAY_SIZE(held); bits++)
		ASSERT_DONE(records->free(records, held[bits], 3 << bits));
	EXPECT_EQ(RAM_SIZE, status_of(&joined).largest);
}

TEST_HARNESS_MAIN
