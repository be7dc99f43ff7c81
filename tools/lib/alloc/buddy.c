// SPDX-License-Identifier: MIT
/*
 * The buddy allocator for RAM.
 *
 * Every choice is made from the counts of free blocks by zone and size. A dry run
 * makes the same choices on a copy of them, so it cannot disagree with the real one.
 */
#include "block.h"

#define NR_ZONES	(UT_BUDDY_MAX_LIMITS + 1)
#define NR_SIZES	(UT_BUDDY_MAX_BITS + 1)

struct counts {
	unsigned int of[NR_ZONES][NR_SIZES];
};

/**
 * struct buddy - a buddy allocator
 * @forest: its blocks. The free ones are ordered by zone, size and address.
 * @limits: where each zone ends; UINT64_MAX from the last zone on
 * @ends: where the memory in each ends
 * @counts: the free blocks
 * @planned: the same in a dry run
 * @run: that dry run's id
 * @hidden: how many untypeds came without the phys right
 */
struct buddy {
	struct ut__forest forest;
	__u64 limits[NR_ZONES];
	__u64 ends[NR_ZONES];
	struct counts counts;
	struct counts planned;
	__u64 run;
	__u64 hidden;
};

/* An object of @size goes in a block of @bits, split from a free one of @found bits. */
struct choice {
	__u64 size;
	unsigned int bits;
	unsigned int found;
	unsigned int zone;
};

static struct buddy *to_buddy(struct ut_object_source *source)
{
	return container_of(source, struct buddy, forest.source);
}

static __u64 free_key(unsigned int zone, unsigned int bits)
{
	return zone * NR_SIZES + bits;
}

static void file(struct ut__forest *forest, struct ut__block *block, bool in)
{
	unsigned int bits = ut__log2(block->size);

	to_buddy(&forest->source)->counts.of[block->zone][bits] += in ? 1 : -1;
	if (in)
		ut__tree_insert(&forest->free, &block->node, free_key(block->zone, bits),
				block->base);
	else
		ut__tree_remove(&forest->free, &block->node);
}

static unsigned int zone_of(const struct buddy *buddy, __u64 address)
{
	unsigned int zone = 0;

	while (address >= buddy->limits[zone])
		zone++;
	return zone;
}

/* The largest block that can start at @base: aligned, and within @end and one zone. */
static __u64 largest_at(const struct buddy *buddy, __u64 base, __u64 end)
{
	__u64 limit = buddy->limits[zone_of(buddy, base)], size = 1ULL << UT_BUDDY_MAX_BITS;

	while (base & (size - 1) || size > end - base || size > limit - base)
		size /= 2;
	return size;
}

static void plant(struct buddy *buddy, struct ut__block *block)
{
	block->zone = zone_of(buddy, block->base);
	if (block->base + block->size > buddy->ends[block->zone])
		buddy->ends[block->zone] = block->base + block->size;
	ut__block_set_free(&buddy->forest, block, true);
}

/* An untyped that is not one block is cut, once and for all, into the fewest that cover it. */
static int plant_root(struct buddy *buddy, struct ut__block *root)
{
	__u64 end = root->base + root->size;

	if (largest_at(buddy, root->base, end) == root->size) {
		plant(buddy, root);
		return 0;
	}
	root->fixed = true;
	for (__u64 base = root->base; base < end; base += root->child->size) {
		int err = ut__block_cut(&buddy->forest, root, largest_at(buddy, base, end));

		if (err)
			return err;
	}
	for (struct ut__block *block = root->child; block; block = block->next)
		plant(buddy, block);
	return 0;
}

/* Memory at an unknown address is put above all real memory, where no limit reaches it. */
#define HIDDEN_BASE	(1ULL << 63)
#define HIDDEN_STRIDE	(1ULL << 46)

static int buddy_add(struct ut_object_source *source, __u64 untyped)
{
	struct buddy *buddy = to_buddy(source);
	struct ut__forest *forest = &buddy->forest;
	struct ut_cap_info info;
	int err = ut__root_add(forest, untyped, false, &info);

	if (err)
		return err;
	err = ut__find_base(&forest->from, untyped, &info, &forest->roots->base);
	if (!(info.rights & UT_RIGHT_PHYS))
		forest->roots->base += HIDDEN_BASE + buddy->hidden++ * HIDDEN_STRIDE;
	err = err ?: plant_root(buddy, forest->roots);
	if (err)
		UT_KEEPING_ERROR(ut__root_remove(forest));
	return err;
}

static bool is_within(const struct buddy *buddy, unsigned int zone, __u64 limit)
{
	return !limit || (buddy->ends[zone] <= limit && buddy->ends[zone] < HIDDEN_BASE);
}

static int choose(struct buddy *buddy, const struct counts *counts,
		  const struct ut_request *request, struct choice *choice)
{
	__u64 align, largest = 0;
	int err = ut__measure(buddy->forest.from.cs, request, false, &choice->size, &align);

	if (err)
		return err;
	choice->bits = ut__log2_up(choice->size > align ? choice->size : align);

	for (unsigned int zone = NR_ZONES; zone--;) {
		if (!is_within(buddy, zone, request->limit))
			continue;
		for (unsigned int bits = UT_BUDDY_MIN_BITS; bits < NR_SIZES; bits++) {
			if (!counts->of[zone][bits])
				continue;
			if (bits >= choice->bits) {
				choice->zone = zone;
				choice->found = bits;
				return 0;
			}
			if (1ULL << bits > largest)
				largest = 1ULL << bits;
		}
	}
	return ut__short_of(UT_RESOURCE_UNTYPED,
			    choice->bits < 64 ? 1ULL << choice->bits : UINT64_MAX, largest,
			    request->limit ? "no zone within the limit has a large enough block" :
					     "no free block is large enough");
}

static int buddy_alloc(struct ut_object_source *source, const struct ut_request *request,
		       __u64 *cap)
{
	struct buddy *buddy = to_buddy(source);
	struct ut__forest *forest = &buddy->forest;
	struct ut__block *block;
	struct choice choice;
	int err = choose(buddy, &buddy->counts, request, &choice);

	if (err)
		return err;
	block = container_of(ut__tree_find(&forest->free, free_key(choice.zone, choice.found)),
			     struct ut__block, node);
	ut__block_set_free(forest, block, false);

	while (block->size > 1ULL << choice.bits) {
		err = ut__block_cut(forest, block, block->size / 2) ?:
		      ut__block_cut(forest, block, block->size / 2);
		if (err) {
			ut__block_undo(forest, block);
			return err;
		}
		ut__block_set_free(forest, block->child, true);
		block = block->child->next;
	}
	return ut__block_give(forest, block, &request->shape, choice.size, cap);
}

static int buddy_plan(struct ut_object_source *source, const struct ut_request *request,
		      struct ut_dry_run *run)
{
	struct buddy *buddy = to_buddy(source);
	struct choice choice;
	int err;

	if (buddy->run != run->id)
		buddy->planned = buddy->counts;
	buddy->run = run->id;
	err = choose(buddy, &buddy->planned, request, &choice);
	if (err)
		return err;

	buddy->planned.of[choice.zone][choice.found]--;
	for (unsigned int bits = choice.bits; bits < choice.found; bits++)
		buddy->planned.of[choice.zone][bits]++;
	run->splits += choice.found - choice.bits;
	ut__block_plan(run, 2 * (choice.found - choice.bits), &request->shape,
		       choice.size == 1ULL << choice.bits);
	return 0;
}

void ut__buddy_set_own(struct ut_object_source *source, bool own)
{
	ut__to_forest(source)->own = own;
}

int ut_buddy_counts(struct ut_object_source *source, __u64 counts[UT_BUDDY_MAX_BITS + 1])
{
	if (source->alloc != buddy_alloc)
		return ut__invalid("the object source is not a buddy allocator");
	for (unsigned int bits = 0; bits < NR_SIZES; bits++) {
		counts[bits] = 0;
		for (unsigned int zone = 0; zone < NR_ZONES; zone++)
			counts[bits] += to_buddy(source)->counts.of[zone][bits];
	}
	return 0;
}

int ut_buddy_create(const struct ut_allocator *from, const __u64 *limits, unsigned int count,
		    struct ut_object_source **objects)
{
	struct buddy *buddy;

	if (count > UT_BUDDY_MAX_LIMITS)
		return ut__invalid("%u zone limits are more than %d", count, UT_BUDDY_MAX_LIMITS);
	for (unsigned int i = 0; i < count; i++)
		if (limits[i] % ut__page_size() || limits[i] <= (i ? limits[i - 1] : 0))
			return ut__invalid("zone limit %#llx is not whole pages, or not ascending",
					   limits[i]);

	buddy = ut__new(from->records, sizeof(*buddy));
	if (!buddy)
		return -ENOMEM;
	buddy->forest = (struct ut__forest){
		.source = {
			buddy_add, buddy_alloc, ut__forest_free, buddy_plan, ut__forest_destroy
		},
		.from = *from,
		.file = file,
		.size = sizeof(*buddy),
	};
	for (unsigned int zone = 0; zone < NR_ZONES; zone++)
		buddy->limits[zone] = zone < count ? limits[zone] : UINT64_MAX;
	*objects = &buddy->forest.source;
	return 0;
}
