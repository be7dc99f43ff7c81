// SPDX-License-Identifier: MIT
/*
 * The joined allocator: its three sources, which pass each call on to a part under one lock.
 */
#include "joined.h"

#define lock_joined(source, member) ({						\
	struct joined *joined__ = container_of(source, struct joined, member);	\
										\
	pthread_mutex_lock(&joined__->lock);					\
	joined__;								\
})

static int unlock(struct joined *joined, int result)
{
	pthread_mutex_unlock(&joined->lock);
	return result;
}

static int end_alloc(struct joined *joined, int err)
{
	if (err)
		UT_KEEPING_ERROR(ut__stock_shrink(joined));
	else
		joined->users++;
	return unlock(joined, err);
}

static int end_free(struct joined *joined, int err)
{
	if (!err) {
		joined->users--;
		ut__stock_shrink(joined);
	}
	return unlock(joined, err);
}

static void *records_alloc(struct ut_record_source *source, size_t size)
{
	struct joined *joined = lock_joined(source, records);
	void *record = NULL;
	int err;

	if (size > 1U << 30)
		err = ut__invalid("a record cannot have %zu bytes", size);
	else
		err = ut__stock_top_up(joined, LEVEL) ?: ut__stock_record(joined, size, &record);
	end_alloc(joined, err);
	return record;
}

static int records_free(struct ut_record_source *source, void *record, size_t size)
{
	struct joined *joined = lock_joined(source, records);

	return end_free(joined, joined->parts.records->free(joined->parts.records, record, size));
}

static size_t records_available(struct ut_record_source *source)
{
	(void)source;
	return SIZE_MAX;
}

static int slots_alloc(struct ut_slot_source *source, __u64 *slot)
{
	struct joined *joined = lock_joined(source, slots);

	return end_alloc(joined, ut__stock_top_up(joined, LEVEL) ?:
				 joined->parts.slots->alloc(joined->parts.slots, slot));
}

/* The parts' own slots are never empty, so this also keeps users from freeing those. */
static int slots_free(struct ut_slot_source *source, __u64 slot)
{
	struct joined *joined = lock_joined(source, slots);
	struct ut_cap_info info;
	int err = ut_info(joined->parts.cs, slot, &info);

	if (err == -ERANGE)
		err = ut__not_allocated(slot);
	else if (!err && info.type != UT_TYPE_EMPTY)
		err = ut__fail_slot(UT_ERR_INVALID_ARGUMENT, slot,
				    "only an empty slot can be freed");
	return end_free(joined, err ?: joined->parts.slots->free(joined->parts.slots, slot));
}

static __u64 slots_available(struct ut_slot_source *source)
{
	struct joined *joined = lock_joined(source, slots);
	__u64 count = joined->parts.slots->available(joined->parts.slots);

	unlock(joined, 0);
	return count;
}

/* The three sources go together, with the objects. */
static void slots_destroy(struct ut_slot_source *source)
{
	(void)source;
}

static int add_untyped(struct joined *joined, __u64 untyped)
{
	struct ut_object_source *part;
	struct ut_cap_info info;
	int err = ut_info(joined->parts.cs, untyped, &info);

	if (err)
		return err;
	if (joined->nr_untypeds == MAX_UNTYPEDS)
		return ut__invalid("an allocator takes at most %d untypeds", MAX_UNTYPEDS);
	part = info.flags & UT_INFO_DEVICE ? joined->devices : joined->parts.objects;
	err = part->add(part, untyped);
	if (!err)
		joined->untypeds[joined->nr_untypeds++] = untyped;
	return err;
}

static int objects_add(struct ut_object_source *source, __u64 untyped)
{
	struct joined *joined = lock_joined(source, objects);
	/* In each zone, an untyped is cut into at most two blocks of each size. */
	int err = ut__stock_top_up(joined, LEVEL + UT_BUDDY_MAX_LIMITS * COST(12)) ?:
		  add_untyped(joined, untyped);

	if (err)
		return end_alloc(joined, err);

	/* If its blocks may be in a CNode or chunk for good, it stays on as a user. */
	joined->users++;
	ut__stock_shrink(joined);
	if (!joined->chunk_bytes && ut__stock_count(joined).leaves == joined->nr_leaves)
		joined->users--;
	return unlock(joined, 0);
}

static struct ut_object_source *part_for(struct joined *joined, const struct ut_request *request)
{
	return request->flags & UT_REQUEST_DEVICE ? joined->devices : joined->slabs;
}

static int objects_alloc(struct ut_object_source *source, const struct ut_request *request,
			 __u64 *cap)
{
	struct joined *joined = lock_joined(source, objects);
	struct ut_object_source *part = part_for(joined, request);

	return end_alloc(joined, ut__stock_top_up(joined, LEVEL) ?:
				 part->alloc(part, request, cap));
}

static int objects_free(struct ut_object_source *source, __u64 cap)
{
	struct joined *joined = lock_joined(source, objects);
	int err = joined->slabs->free(joined->slabs, cap);

	if (err == -EINVAL)
		err = joined->devices->free(joined->devices, cap);
	return end_free(joined, err);
}

static int objects_plan(struct ut_object_source *source, const struct ut_request *request,
			struct ut_dry_run *run)
{
	struct joined *joined = lock_joined(source, objects);

	return unlock(joined, ut__stock_plan(joined, part_for(joined, request), request, run));
}

/* The parts' records are about to vanish, so none of them is asked to clean up. */
static void objects_destroy(struct ut_object_source *source)
{
	struct joined *joined = container_of(source, struct joined, objects);
	struct ut__chunk chunk;

	while (ut__records_abandon(joined->parts.records, &chunk))
		ut_munmap(&chunk.mapping);
	/* Newest first: its capability may be in a CNode made from an older one. */
	while (joined->nr_untypeds)
		ut__wipe(joined->parts.cs, joined->untypeds[--joined->nr_untypeds]);
	for (unsigned int i = 0; i < joined->slot_count; i++)
		ut_delete(joined->parts.cs, joined->first_slot + i);
	pthread_mutex_destroy(&joined->lock);
}

static int check_config(const struct ut_allocator_config *config)
{
	for (unsigned int i = 0; i < COUNT_OF(config->reserved); i++)
		if (config->reserved[i])
			return ut__invalid("the configuration's reserved field is set");
	if (config->slot_count < UT_ALLOCATOR_MIN_SLOTS || config->pool_size < UT_ALLOCATOR_MIN_POOL)
		return ut__invalid("an allocator needs %d slots and a pool of %d bytes, not %u and %zu",
				   UT_ALLOCATOR_MIN_SLOTS, UT_ALLOCATOR_MIN_POOL,
				   config->slot_count, config->pool_size);
	return ut__check_slot_range(config->first_slot, config->slot_count);
}

static int check_slots_are_empty(const struct ut_allocator_config *config)
{
	for (unsigned int i = 0; i < config->slot_count; i++) {
		struct ut_cap_info info;
		int err = ut_info(config->cs, config->first_slot + i, &info);

		if (err)
			return err;
		if (info.type != UT_TYPE_EMPTY)
			return ut__fail_slot(UT_ERR_SLOT_OCCUPIED, config->first_slot + i,
					     "the allocator's slots must be empty");
	}
	return 0;
}

/* Until the untyped is added, all of this is only in the fixed pool, and needs no undoing. */
static int make_parts(struct joined *joined, const struct ut_allocator_config *config)
{
	struct ut_allocator *parts = &joined->parts;
	unsigned int flat = joined->slot_count - joined->nr_leaves, limits = UT_BUDDY_MAX_LIMITS;
	int err;

	while (limits && !config->limits[limits - 1])
		limits--;
	err = ut_switching_slots_create(parts->records, joined->first_slot, flat, &parts->slots) ?:
	      ut_buddy_create(parts, config->limits, limits, &parts->objects) ?:
	      ut_two_level_slots_create(parts, joined->first_slot + flat, joined->nr_leaves,
					LEAF_BITS, &joined->leaves) ?:
	      ut_slots_switch(parts->slots, joined->leaves) ?:
	      ut_slabs_create(parts, &joined->slabs) ?:
	      ut_device_list_create(parts, &joined->devices) ?:
	      parts->objects->add(parts->objects, config->untyped);
	if (err)
		return err;
	ut__two_level_pace(joined->leaves);
	joined->untypeds[joined->nr_untypeds++] = config->untyped;
	return 0;
}

static unsigned int count_leaves(unsigned int slot_count)
{
	unsigned int beyond_reserve = slot_count - (LEVEL + SLACK);
	unsigned int count = slot_count / 2 < beyond_reserve ? slot_count / 2 : beyond_reserve;

	return count < MAX_LEAVES ? count : MAX_LEAVES;
}

int ut_allocator_init(struct ut_allocator *allocator, const struct ut_allocator_config *config)
{
	struct ut_record_source *pool;
	struct joined *joined;
	int err = check_config(config) ?: check_slots_are_empty(config) ?:
		  ut_record_pool_create(config->pool, config->pool_size, &pool);

	if (err)
		return err;
	joined = ut__new(pool, sizeof(*joined));
	if (!joined)
		return -ENOMEM;
	*joined = (struct joined){
		.records = { records_alloc, records_free, records_available },
		.slots = { slots_alloc, slots_free, slots_available, slots_destroy },
		.objects = {
			objects_add, objects_alloc, objects_free, objects_plan, objects_destroy
		},
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.parts = { .cs = config->cs, .records = pool },
		.first_slot = config->first_slot,
		.slot_count = config->slot_count,
		.nr_leaves = count_leaves(config->slot_count),
	};
	err = make_parts(joined, config);
	if (!err)
		*allocator = (struct ut_allocator){
			config->cs, &joined->records, &joined->slots, &joined->objects
		};
	return err;
}

void ut_allocator_destroy(struct ut_allocator *allocator)
{
	if (allocator->objects)
		allocator->objects->destroy(allocator->objects);
	*allocator = (struct ut_allocator){ .cs = -1 };
}

int ut_allocator_stat(const struct ut_allocator *allocator, struct ut_allocator_status *status)
{
	__u64 counts[UT_BUDDY_MAX_BITS + 1];
	struct joined *joined;
	struct stock stock;

	if (!allocator->objects || allocator->objects->alloc != objects_alloc)
		return ut__invalid("the allocator did not come from ut_allocator_init()");
	joined = lock_joined(allocator->objects, objects);
	stock = ut__stock_count(joined);
	*status = (struct ut_allocator_status){
		.overhead = joined->chunk_bytes +
			    ((__u64)(joined->nr_leaves - stock.leaves) << LEAF_BLOCK_BITS),
		.slots = stock.slots,
		.records = stock.records * UT_RECORD_SIZE,
		.reserve_slots = LEVEL,
		.reserve_records = LEVEL * UT_RECORD_SIZE,
		.reserve_memory = (1U << LEAF_BLOCK_BITS) + (1U << CHUNK_BITS),
	};
	ut_buddy_counts(joined->parts.objects, counts);
	for (unsigned int bits = 0; bits < COUNT_OF(counts); bits++) {
		status->free += counts[bits] << bits;
		if (counts[bits])
			status->largest = 1ULL << bits;
	}
	return unlock(joined, 0);
}
