// SPDX-License-Identifier: MIT
/*
 * The slot sources over one range of a CNode: bump, bitmap and switching.
 */
#include "internal.h"

#define MAX_CNODE_SLOTS	(1U << 16)

/**
 * struct range - any of the three
 * @source: the interface
 * @records: where this came from
 * @next: what a switching source has switched to, or NULL
 * @first: the first slot
 * @bits: the slots in use. A bump source has no words, and only counts.
 * @size: the size of this
 * @words: of @bits
 */
struct range {
	struct ut_slot_source source;
	struct ut_record_source *records;
	struct ut_slot_source *next;
	__u64 first;
	struct ut__bits bits;
	size_t size;
	__u64 words[];
};

static struct range *to_range(struct ut_slot_source *source)
{
	return container_of(source, struct range, source);
}

int ut__check_slot_range(__u64 first, unsigned int count)
{
	__u64 index = first & ((1U << UT_INDEX_BITS) - 1);

	if (!count || index + count > MAX_CNODE_SLOTS)
		return ut__invalid("%u slots from index %llu are not a range of a CNode", count,
				   index);
	return 0;
}

static int fail_full(void)
{
	return ut__short_of(UT_RESOURCE_SLOTS, 1, 0, "every slot of the allocator is in use");
}

static __u64 range_available(struct ut_slot_source *source)
{
	struct range *range = to_range(source);

	return range->bits.free + (range->next ? range->next->available(range->next) : 0);
}

static void range_destroy(struct ut_slot_source *source)
{
	struct range *range = to_range(source);

	range->records->free(range->records, range, range->size);
}

static int bump_alloc(struct ut_slot_source *source, __u64 *slot)
{
	struct range *range = to_range(source);

	if (!range->bits.free)
		return fail_full();
	*slot = range->first + range->bits.count - range->bits.free--;
	return 0;
}

static int bump_free(struct ut_slot_source *source, __u64 slot)
{
	struct range *range = to_range(source);
	unsigned int used = range->bits.count - range->bits.free;

	if (slot - range->first >= used)
		return ut__not_allocated(slot);
	if (slot - range->first != used - 1)
		return ut__fail_slot(UT_ERR_INVALID_ARGUMENT, slot,
				     "a bump allocator takes back only the slot that it gave last");
	range->bits.free++;
	return 0;
}

static int bitmap_alloc(struct ut_slot_source *source, __u64 *slot)
{
	struct range *range = to_range(source);
	int index = ut__bits_take(&range->bits, 1);

	if (index < 0)
		return fail_full();
	*slot = range->first + index;
	return 0;
}

static int bitmap_free(struct ut_slot_source *source, __u64 slot)
{
	struct range *range = to_range(source);

	return ut__bits_give(&range->bits, slot - range->first, 1) ? 0 : ut__not_allocated(slot);
}

static int switching_alloc(struct ut_slot_source *source, __u64 *slot)
{
	struct range *range = to_range(source);

	if (range->next && !range->bits.free)
		return range->next->alloc(range->next, slot);
	return bitmap_alloc(source, slot);
}

static int switching_free(struct ut_slot_source *source, __u64 slot)
{
	struct range *range = to_range(source);

	if (range->next && slot - range->first >= range->bits.count)
		return range->next->free(range->next, slot);
	return bitmap_free(source, slot);
}

static const struct ut_slot_source bump = {
	bump_alloc, bump_free, range_available, range_destroy
}, bitmap = {
	bitmap_alloc, bitmap_free, range_available, range_destroy
}, switching = {
	switching_alloc, switching_free, range_available, range_destroy
};

static int create(const struct ut_slot_source *kind, struct ut_record_source *records,
		  __u64 first, unsigned int count, struct ut_slot_source **slots)
{
	size_t size = sizeof(struct range) + (kind == &bump ? 0 : ut__bits_size(count));
	int err = ut__check_slot_range(first, count);
	struct range *range;

	if (err)
		return err;
	range = ut__new(records, size);
	if (!range)
		return -ENOMEM;
	*range = (struct range){
		.source = *kind,
		.records = records,
		.first = first,
		.bits = { .words = range->words, .count = count, .free = count },
		.size = size,
	};
	*slots = &range->source;
	return 0;
}

int ut_bump_slots_create(struct ut_record_source *records, __u64 first, unsigned int count,
			 struct ut_slot_source **slots)
{
	return create(&bump, records, first, count, slots);
}

int ut_bitmap_slots_create(struct ut_record_source *records, __u64 first, unsigned int count,
			   struct ut_slot_source **slots)
{
	return create(&bitmap, records, first, count, slots);
}

int ut_switching_slots_create(struct ut_record_source *records, __u64 first, unsigned int count,
			      struct ut_slot_source **slots)
{
	return create(&switching, records, first, count, slots);
}

int ut_slots_switch(struct ut_slot_source *slots, struct ut_slot_source *next)
{
	if (slots->alloc != switching_alloc || !next || next == slots)
		return ut__invalid("a switch goes from a switching slot source to another source");
	if (to_range(slots)->next)
		return ut__fail(UT_ERR_BUSY, "the slot source has switched already");
	to_range(slots)->next = next;
	return 0;
}
