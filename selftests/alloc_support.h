/* SPDX-License-Identifier: GPL-2.0-only */
/* What the allocators' tests share, in a guest and on the host. */
#ifndef SELFTESTS_ALLOC_SUPPORT_H
#define SELFTESTS_ALLOC_SUPPORT_H

#include <kselftest_harness.h>
#include <stdint.h>
#include <unistd.h>
#include <untyped-alloc.h>

/* Figures that depend on the size of a page are given in these. */
#define PAGES(count)	((count) * (__u64)getpagesize())
#define BITS_OF(pages)	((unsigned int)__builtin_ctzll(PAGES(pages)))

#define RAM_BITS	BITS_OF(4096)
#define RAM_SIZE	(1ULL << RAM_BITS)
#define HEAP_SIZE	PAGES(2048)
#define CARVED		20
#define FIRST_SLOT	100
#define SLOT_COUNT	((1 << UT_ROOT_CNODE_BITS) - FIRST_SLOT)

static inline bool done(int err)
{
	if (err < 0)
		ut_perror("# libuntyped");
	return err >= 0;
}

#define ASSERT_DONE(call)	ASSERT_TRUE(done(call))
#define EXPECT_DONE(call)	EXPECT_TRUE(done(call))

#define REQUEST(kind, bits) \
	(&(struct ut_request){ .shape = { .type = UT_TYPE_##kind, .size_bits = (bits) } })

static __thread __u64 random_state;

static inline void seed_random(__u64 seed)
{
	random_state = seed;
}

/* The same numbers on every machine. */
static inline unsigned int below(unsigned int limit)
{
	random_state = random_state * 6364136223846793005ULL + 1442695040888963407ULL;
	return (random_state >> 33) % limit;
}

static inline __u64 take_random(__u64 *values, unsigned int *count)
{
	unsigned int index = below(*count);
	__u64 value = values[index];

	values[index] = values[--*count];
	return value;
}

static inline struct ut_request random_request(void)
{
	struct ut_shape shape = { .type = UT_TYPE_UNTYPED + below(UT_TYPE_IO_PORT) };

	if (shape.type == UT_TYPE_UNTYPED)
		shape.size_bits = 4 + below(BITS_OF(16) - 3);
	else if (shape.type == UT_TYPE_CNODE)
		shape.size_bits = 4 + below(7);
	else if (shape.type == UT_TYPE_FRAME || shape.type == UT_TYPE_MO)
		shape.size = PAGES(1 + below(5));
	return (struct ut_request){ .shape = shape };
}

/* All zeroes if it fails. */
static inline struct ut_cap_info info_of(int cs, __u64 cap)
{
	struct ut_cap_info info = {};

	done(ut_info(cs, cap, &info));
	return info;
}

static inline struct ut_allocator_status status_of(const struct ut_allocator *joined)
{
	struct ut_allocator_status status = {};

	done(ut_allocator_stat(joined, &status));
	return status;
}

/* As the module counts them: in the root CNode, and in each CNode that it holds. */
static inline __u64 slots_in_use(int cs)
{
	static struct ut_cap_info caps[1 << UT_ROOT_CNODE_BITS];
	int count = ut_slots(cs, UT_SELF, 0, caps, ARRAY_SIZE(caps), NULL);
	__u64 total = count;

	for (int i = 0; i < count; i++) {
		bool skip = caps[i].type != UT_TYPE_CNODE;
		__u64 inside = 0;

		for (int j = 0; !skip && j < i; j++)
			skip = caps[j].object == caps[i].object;
		if (!skip)
			done(ut_slots(cs, caps[i].index, 0, NULL, 0, &inside));
		total += inside;
	}
	return total;
}

static inline struct ut_allocator_config config_for(int cs, __u64 untyped)
{
	static char pool[UT_ALLOCATOR_MIN_POOL];

	return (struct ut_allocator_config){
		.cs = cs,
		.untyped = untyped,
		.first_slot = FIRST_SLOT,
		.slot_count = SLOT_COUNT,
		.pool = pool,
		.pool_size = sizeof(pool),
	};
}

/* Each of these ends the test if it fails, and has one static pool. */

#define CARVE(cs, bits) ({								\
	ASSERT_DONE(ut_retype(cs, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, CARVED, bits));	\
	CARVED;										\
})

#define JOINED(cs, untyped) ({						\
	struct ut_allocator_config config__ = config_for(cs, untyped);	\
	struct ut_allocator joined__;					\
									\
	ASSERT_DONE(ut_allocator_init(&joined__, &config__));		\
	joined__;							\
})

static inline struct ut_allocator make_parts(struct __test_metadata *_metadata, int cs)
{
	struct ut_allocator parts = { .cs = cs };
	static char pool[256 << 10];

	ASSERT_DONE(ut_record_pool_create(pool, sizeof(pool), &parts.records));
	ASSERT_DONE(ut_bitmap_slots_create(parts.records, FIRST_SLOT, SLOT_COUNT, &parts.slots));
	return parts;
}

#define PARTS(cs)	make_parts(_metadata, cs)

#define BUDDY(cs, untyped) ({							\
	struct ut_allocator buddy__ = PARTS(cs);				\
										\
	ASSERT_DONE(ut_buddy_create(&buddy__, NULL, 0, &buddy__.objects));	\
	ASSERT_DONE(buddy__.objects->add(buddy__.objects, untyped));		\
	buddy__;								\
})

#endif
