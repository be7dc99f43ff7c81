// SPDX-License-Identifier: MIT
/*
 * The two-level slot source. Its top level is a range of slots, each of which
 * holds a copy of a leaf CNode's capability while that leaf exists.
 */
#include "internal.h"

#define MIN_BITS	4
#define MAX_BITS	16

/* Exists if it has words. */
struct leaf {
	struct ut__bits bits;
	__u64 cnode;
};

/**
 * struct two_level - a two-level slot source
 * @source: the interface
 * @from: where records and CNodes come from
 * @first: the slot of the first leaf
 * @ready: the free slots of the leaves that exist
 * @count: the most leaves
 * @bits: log2 of the slots in one
 * @made: how many exist
 * @empty: how many of those have no slot in use
 * @hint: no leaf before this one has a free slot
 * @paced: someone else decides when to grow and shrink
 * @busy: it is growing or shrinking, and @from may call back
 * @leaves: all @count of them
 */
struct two_level {
	struct ut_slot_source source;
	struct ut_allocator from;
	__u64 first;
	__u64 ready;
	unsigned int count;
	unsigned int bits;
	unsigned int made;
	unsigned int empty;
	unsigned int hint;
	bool paced;
	bool busy;
	struct leaf leaves[];
};

static struct two_level *to_two_level(struct ut_slot_source *source)
{
	return container_of(source, struct two_level, source);
}

static size_t size_with(unsigned int leaves)
{
	return sizeof(struct two_level) + leaves * sizeof(struct leaf);
}

static bool is_empty(const struct leaf *leaf)
{
	return leaf->bits.words && leaf->bits.free == leaf->bits.count;
}

static int make_cnode(struct two_level *top, unsigned int index)
{
	struct ut_request request = { .shape = { .type = UT_TYPE_CNODE, .size_bits = top->bits } };
	__u64 *cnode = &top->leaves[index].cnode;
	int err = ut_alloc(&top->from, &request, cnode);

	if (err)
		return err;
	err = ut_copy(top->from.cs, *cnode, top->first + index, UT_SAME_RIGHTS);
	if (err)
		UT_KEEPING_ERROR(ut_free(&top->from, *cnode));
	return err;
}

int ut__two_level_grow(struct ut_slot_source *source)
{
	struct two_level *top = to_two_level(source);
	struct ut_record_source *records = top->from.records;
	unsigned int index = 0, slots = 1U << top->bits;
	__u64 *words;
	int err;

	if (top->made == top->count)
		return ut__short_of(UT_RESOURCE_SLOTS, 1, 0, "there is no slot for another CNode");
	words = ut__new(records, ut__bits_size(slots));
	if (!words)
		return -ENOMEM;
	while (top->leaves[index].bits.words)
		index++;

	top->busy = true;
	err = make_cnode(top, index);
	top->busy = false;
	if (err) {
		records->free(records, words, ut__bits_size(slots));
		return err;
	}

	ut__bits_init(&top->leaves[index].bits, words, slots);
	top->ready += slots;
	top->made++;
	top->empty++;
	if (index < top->hint)
		top->hint = index;
	return 0;
}

static void drop_leaf(struct two_level *top, struct leaf *leaf)
{
	struct leaf old = *leaf;

	top->empty -= is_empty(leaf);
	top->ready -= leaf->bits.free;
	top->made--;
	*leaf = (struct leaf){};

	top->busy = true;
	ut_free(&top->from, old.cnode);
	top->busy = false;
	top->from.records->free(top->from.records, old.bits.words, ut__bits_size(old.bits.count));
}

/* Frees the last empty leaf, if there is one. */
bool ut__two_level_shrink(struct ut_slot_source *source)
{
	struct two_level *top = to_two_level(source);
	struct leaf *leaf = top->leaves + top->count - 1;

	if (!top->empty)
		return false;
	while (!is_empty(leaf))
		leaf--;
	drop_leaf(top, leaf);
	return true;
}

void ut__two_level_pace(struct ut_slot_source *source)
{
	to_two_level(source)->paced = true;
}

__u64 ut__two_level_ready(struct ut_slot_source *source)
{
	return to_two_level(source)->ready;
}

static int two_level_alloc(struct ut_slot_source *source, __u64 *slot)
{
	struct two_level *top = to_two_level(source);
	struct leaf *leaf;

	if (!top->ready) {
		int err = top->paced || top->busy ?
			  ut__short_of(UT_RESOURCE_SLOTS, 1, 0, "making a CNode needs a free slot") :
			  ut__two_level_grow(source);

		if (err)
			return err;
	}
	while (!top->leaves[top->hint].bits.free)
		top->hint++;

	leaf = &top->leaves[top->hint];
	top->empty -= is_empty(leaf);
	top->ready--;
	*slot = UT_SLOT(top->first + top->hint, ut__bits_take(&leaf->bits, 1));
	return 0;
}

static int two_level_free(struct ut_slot_source *source, __u64 slot)
{
	struct two_level *top = to_two_level(source);
	__u64 index = (slot >> UT_INDEX_BITS) - 1 - top->first;

	if (index >= top->count ||
	    !ut__bits_give(&top->leaves[index].bits, slot & ((1U << UT_INDEX_BITS) - 1), 1))
		return ut__not_allocated(slot);

	top->ready++;
	top->empty += is_empty(&top->leaves[index]);
	if (index < top->hint)
		top->hint = index;
	while (!top->paced && !top->busy && ut__two_level_shrink(source))
		continue;
	return 0;
}

static __u64 two_level_available(struct ut_slot_source *source)
{
	struct two_level *top = to_two_level(source);

	return top->ready + ((__u64)(top->count - top->made) << top->bits);
}

static void two_level_destroy(struct ut_slot_source *source)
{
	struct two_level *top = to_two_level(source);

	for (unsigned int i = top->count; i--;)
		if (top->leaves[i].bits.words)
			drop_leaf(top, &top->leaves[i]);
	top->from.records->free(top->from.records, top, size_with(top->count));
}

int ut_two_level_slots_create(const struct ut_allocator *from, __u64 first, unsigned int count,
			      unsigned int bits, struct ut_slot_source **slots)
{
	int err = ut__check_slot_range(first, count);
	struct two_level *top;

	if (err)
		return err;
	if (first >> (UT_MAX_DEPTH - 1) * UT_INDEX_BITS)
		return ut__fail_slot(UT_ERR_INVALID_ARGUMENT, first,
				     "the slots of a CNode this deep have no address");
	if (bits < MIN_BITS || bits > MAX_BITS)
		return ut__invalid("a CNode takes %d to %d bits, not %u", MIN_BITS, MAX_BITS, bits);

	top = ut__new(from->records, size_with(count));
	if (!top)
		return -ENOMEM;
	*top = (struct two_level){
		.source = {
			two_level_alloc, two_level_free, two_level_available, two_level_destroy
		},
		.from = *from,
		.first = first,
		.count = count,
		.bits = bits,
	};
	*slots = &top->source;
	return 0;
}
