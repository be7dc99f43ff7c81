// SPDX-License-Identifier: MIT
/*
 * The joined allocator's stock of slots and records, in real and in dry runs.
 *
 * Slots need CNodes, records need Frames, and making either needs slots and
 * records. So nothing grows or shrinks in the middle of a call to the parts.
 * Before each allocation, both are topped up to a level from which the dearest
 * allocation still leaves enough to make one CNode and one chunk of records.
 *
 * A CNode or chunk is made entirely out of older ones. So once the users have
 * freed everything the newest is empty, and they all unwind in turn.
 */
#include "joined.h"

struct stock ut__stock_count(struct joined *joined)
{
	struct ut_allocator *parts = &joined->parts;
	__u64 unmade = joined->leaves->available(joined->leaves) -
		       ut__two_level_ready(joined->leaves);

	return (struct stock){
		.slots = parts->slots->available(parts->slots) - unmade,
		.records = parts->records->available(parts->records) / UT_RECORD_SIZE,
		.leaves = unmade / LEAF_SLOTS,
	};
}

static struct ut_request chunk_request(unsigned int bits)
{
	return (struct ut_request){ .shape = { .type = UT_TYPE_FRAME, .size_bits = bits } };
}

static int add_chunk(struct joined *joined, unsigned int bits)
{
	struct ut_request request = chunk_request(bits);
	struct ut__chunk chunk;
	int err = ut_alloc(&joined->parts, &request, &chunk.cap);

	if (err)
		return err;
	err = ut_mmap(joined->parts.cs, chunk.cap, UT_RIGHT_READ | UT_RIGHT_WRITE, &chunk.mapping);
	if (err) {
		UT_KEEPING_ERROR(ut_free(&joined->parts, chunk.cap));
		return err;
	}
	joined->chunk_bytes += chunk.mapping.size;
	ut__records_grow(joined->parts.records, &chunk);
	return 0;
}

static bool drop_chunk(struct joined *joined, size_t keep)
{
	struct ut__chunk chunk;

	if (!ut__records_shrink(joined->parts.records, keep * UT_RECORD_SIZE, &chunk))
		return false;
	joined->chunk_bytes -= chunk.mapping.size;
	ut_munmap(&chunk.mapping);
	ut_free(&joined->parts, chunk.cap);
	return true;
}

/* Makes a CNode, or if @chunk_bits is given, a chunk of that size. */
static int grow(struct joined *joined, unsigned int chunk_bits)
{
	int err;

	ut__buddy_set_own(joined->parts.objects, true);
	err = chunk_bits ? add_chunk(joined, chunk_bits) : ut__two_level_grow(joined->leaves);
	ut__buddy_set_own(joined->parts.objects, false);
	return err;
}

/* plan_top_up() must make the same choices. */
int ut__stock_top_up(struct joined *joined, __u64 level)
{
	for (;;) {
		struct stock stock = ut__stock_count(joined);
		int err;

		if (stock.slots >= level && stock.records >= level)
			return 0;
		err = grow(joined, stock.slots < level ? 0 : CHUNK_BITS);
		if (err)
			return err;
	}
}

/* With no users, the reserve may be given up on the way: it is whole again at the end. */
void ut__stock_shrink(struct joined *joined)
{
	unsigned int keep = joined->users ? LEVEL + SLACK : 0;

	ut__buddy_set_own(joined->parts.objects, true);
	while ((ut__stock_count(joined).slots >= keep + LEAF_SLOTS &&
		ut__two_level_shrink(joined->leaves)) || drop_chunk(joined, keep))
		continue;
	ut__buddy_set_own(joined->parts.objects, false);
}

/* The level allows for one allocation's records. More, or a run of them, may need a chunk. */
int ut__stock_record(struct joined *joined, size_t size, void **record)
{
	struct ut_record_source *pool = joined->parts.records;
	unsigned int bits = CHUNK_BITS;
	int err;

	*record = size <= COST(UT_BUDDY_MIN_BITS) * UT_RECORD_SIZE ? pool->alloc(pool, size) : NULL;
	if (*record)
		return 0;
	while (ut__chunk_capacity((size_t)1 << bits) < size + LEVEL * UT_RECORD_SIZE)
		bits++;
	err = grow(joined, bits);
	if (!err)
		*record = pool->alloc(pool, size);
	return err;
}

static int plan_in(struct joined *joined, struct ut_object_source *part,
		   const struct ut_request *request, struct ut_dry_run *run)
{
	struct ut_dry_run before = *run;
	int err = part->plan(part, request, run);

	joined->planned.slots -= run->slots - before.slots;
	joined->planned.records -= (run->records - before.records) / UT_RECORD_SIZE;
	return err;
}

static int plan_leaf(struct joined *joined, struct ut_dry_run *run)
{
	struct ut_request request = { .shape = { .type = UT_TYPE_CNODE, .size_bits = LEAF_BITS } };

	if (!joined->planned.leaves)
		return ut__short_of(UT_RESOURCE_SLOTS, 1, 0, "there is no slot for another CNode");
	joined->planned.leaves--;
	joined->planned.slots += LEAF_SLOTS;
	/* Its copy in the top level, and its bitmap. */
	run->slots++;
	run->records += UT_RECORD_SIZE;
	joined->planned.records--;
	return plan_in(joined, joined->parts.objects, &request, run);
}

static int plan_chunk(struct joined *joined, struct ut_dry_run *run)
{
	struct ut_request request = chunk_request(CHUNK_BITS);

	joined->planned.records += ut__chunk_capacity(1U << CHUNK_BITS) / UT_RECORD_SIZE;
	/* Its mapping takes a capability and a region, each of which may start a page. */
	run->budget += 2 * ut__page_size();
	return plan_in(joined, joined->parts.objects, &request, run);
}

static int plan_top_up(struct joined *joined, struct ut_dry_run *run)
{
	struct stock *stock = &joined->planned;
	int err = 0;

	while (!err && (stock->slots < LEVEL || stock->records < LEVEL))
		err = stock->slots < LEVEL ? plan_leaf(joined, run) : plan_chunk(joined, run);
	return err;
}

/* Adds to @run the topping up that an allocation from @part starts with, and the allocation. */
int ut__stock_plan(struct joined *joined, struct ut_object_source *part,
		   const struct ut_request *request, struct ut_dry_run *run)
{
	if (joined->run != run->id)
		joined->planned = ut__stock_count(joined);
	joined->run = run->id;
	return plan_top_up(joined, run) ?: plan_in(joined, part, request, run);
}
