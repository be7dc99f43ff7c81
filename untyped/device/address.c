// SPDX-License-Identifier: GPL-2.0-only
/*
 * Choosing bus addresses. Each run in the tree knows the widest gap below it, so a search
 * passes over whatever is too full.
 */
#include <linux/iommu.h>
#include <linux/rbtree_augmented.h>
#include <linux/slab.h>

#include "untyped/device/address.h"

/*
 * An IOMMU keeps its tables when their pages are unmapped. To bound them, mappings stay *near*:
 * below this address plus twice what is mapped. Chosen ones may also have so many far blocks.
 */
#define NEAR_LIMIT	(16ULL * SZ_1G)
#define MAX_FAR_BLOCKS	1024

/* What one page of the IOMMU's tables maps. */
#define BLOCK_SHIFT	(2 * PAGE_SHIFT - 3)

/* Beyond this many, runs that are held back grow into their neighbours, to bound their memory. */
#define MAX_HELD_RUNS	1024

/**
 * struct search - a look for free addresses
 * @place: where they may be, within what the IOMMU translates
 * @size: how many
 * @isolation: the domain
 * @found: the result
 * @reused: some of it was held back
 */
struct search {
	struct ut_placement place;
	u64 size;
	struct ut_isolation *isolation;
	u64 found;
	bool reused;
};

static struct ut_iova *to_iova(const struct rb_node *node)
{
	return rb_entry_safe(node, struct ut_iova, node);
}

static u64 gap_of(const struct ut_iova *iova)
{
	return iova->gap;
}

static u64 end_of(const struct ut_iova *iova)
{
	return iova ? iova->address + iova->size : 0;
}

static bool is_held(const struct ut_iova *iova)
{
	return iova && !list_empty(&iova->age);
}

RB_DECLARE_CALLBACKS_MAX(static, gaps, struct ut_iova, node, u64, widest, gap_of)

static void set_gap(struct ut_iova *iova, u64 gap)
{
	iova->gap = gap;
	gaps.propagate(&iova->node, NULL);
}

static void insert(struct rb_root *root, struct ut_iova *iova)
{
	struct rb_node **link = &root->rb_node, *parent = NULL;
	struct ut_iova *before = NULL, *after = NULL;

	while (*link) {
		parent = *link;
		if (iova->address < to_iova(parent)->address) {
			after = to_iova(parent);
			link = &parent->rb_left;
		} else {
			before = to_iova(parent);
			link = &parent->rb_right;
		}
	}
	iova->gap = 0;
	iova->widest = 0;
	rb_link_node(&iova->node, parent, link);
	rb_insert_augmented(&iova->node, root, &gaps);

	set_gap(iova, iova->address - end_of(before));
	if (after)
		set_gap(after, after->address - end_of(iova));
}

/* Returns the run that followed @iova, or NULL. */
static struct ut_iova *erase(struct rb_root *root, struct ut_iova *iova)
{
	struct ut_iova *after = to_iova(rb_next(&iova->node));

	rb_erase_augmented(&iova->node, root, &gaps);
	if (after)
		set_gap(after, after->gap + iova->gap + iova->size);
	return after;
}

static void forget(struct ut_addresses *addresses, struct ut_iova *held)
{
	list_del(&held->age);
	addresses->nr_held--;
	kfree(held);
}

/* Looks between @at and @last, which have no run between them. */
static bool fit(struct search *s, u64 at, u64 last)
{
	struct iommu_resv_region *region;

	at = max(at, s->place.first);
	last = min(last, s->place.last);
again:
	if (at > last || ALIGN(at, s->place.align) + s->size - 1 > last)
		return false;
	at = ALIGN(at, s->place.align);
	s->found = at;
	if (at >= UT_FIRST_BUS_ADDRESS && at + s->size <= s->isolation->clear_to)
		return true;
	list_for_each_entry(region, &s->isolation->reserved, list) {
		u64 region_last = (u64)region->start + region->length - 1;

		if (region->start < at + s->size && at <= region_last) {
			at = min(region_last, last) + 1;
			goto again;
		}
	}
	return true;
}

/* Looks in the gaps of the subtree at @node, lowest first. Recurses no deeper than the tree. */
static bool fit_in_gap(struct search *s, struct rb_node *node)
{
	struct ut_iova *run;

	for (; (run = to_iova(node)) && run->widest >= s->size; node = node->rb_right) {
		if (run->address <= s->place.first)
			continue;
		if (fit_in_gap(s, node->rb_left))
			return true;
		if (run->gap >= s->size && fit(s, run->address - run->gap, run->address - 1))
			return true;
		if (run->address > s->place.last)
			break;
	}
	return false;
}

static bool find_free(struct search *s, struct rb_root *root)
{
	return fit_in_gap(s, root->rb_node) || fit(s, end_of(to_iova(rb_last(root))), U64_MAX);
}

/* Cuts what was found out of @held. Of two parts that are left, the longer stays. */
static void trim(struct ut_iova *held, const struct search *s)
{
	u64 end = s->found + s->size, below, above;

	if (end_of(held) <= s->found || held->address >= end)
		return;
	below = s->found - min(held->address, s->found);
	above = max(end_of(held), end) - end;
	if (above > below)
		held->address = end;
	held->size = max(above, below);
}

/* Opens up runs that are held back, oldest first, until it fits. What is not used stays held. */
static bool find_held(struct search *s, struct ut_addresses *addresses)
{
	struct ut_iova *held, *next, *after;
	struct rb_root *root = &addresses->runs;
	bool found = false;
	u32 opened = 0;

	list_for_each_entry(held, &addresses->held, age) {
		after = erase(root, held);
		opened++;
		found = after ? fit(s, after->address - after->gap, after->address - 1) :
				fit(s, end_of(to_iova(rb_last(root))), U64_MAX);
		if (found)
			break;
		cond_resched();
	}

	list_for_each_entry_safe(held, next, &addresses->held, age) {
		if (!opened--)
			break;
		if (found)
			trim(held, s);
		if (held->size)
			insert(root, held);
		else
			forget(addresses, held);
		cond_resched();
	}
	s->reused = found;
	return found;
}

/* Large mappings get the IOMMU's huge pages if they are aligned to their size. */
static bool find_below(struct search *s, struct ut_addresses *addresses, u64 last)
{
	u64 needed = s->place.align;
	bool found;

	s->place.last = last;
	s->place.align = max(needed, BIT_ULL(ilog2(s->size)));
	found = find_free(s, &addresses->runs);
	s->place.align = needed;
	return found || find_free(s, &addresses->runs) || find_held(s, addresses);
}

static int find_any(struct ut_call *call, struct search *s, struct ut_addresses *addresses,
		    u64 near)
{
	u64 last = s->place.last;

	s->place.first = max_t(u64, s->place.first, UT_FIRST_BUS_ADDRESS);
	if (find_below(s, addresses, min(last, near)) || find_below(s, addresses, last))
		return 0;
	return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
		       "the device has too few bus addresses left below its limit");
}

/* Counts the block at one end of a far mapping. Unmapping frees the tables of whole blocks. */
static int note_far(struct ut_call *call, struct ut_isolation *isolation, u64 address, u64 mapped)
{
	unsigned long block = address >> BLOCK_SHIFT;

	if (xa_load(&isolation->far, block))
		return 0;
	if (isolation->nr_far >= MAX_FAR_BLOCKS + (mapped >> BLOCK_SHIFT))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "bus addresses are spread over too many IOMMU tables; reuse some, or choose them below 16 GiB");
	if (xa_insert(&isolation->far, block, xa_mk_value(0), GFP_KERNEL_ACCOUNT))
		return ut_fail_linux(call, "the IOMMU's tables");
	isolation->nr_far++;
	return 0;
}

/* The lowest run that ends after @address, or NULL. */
static struct ut_iova *run_after(struct rb_root *root, u64 address)
{
	struct ut_iova *run = to_iova(root->rb_node), *found = NULL;

	while (run) {
		if (end_of(run) > address)
			found = run;
		run = to_iova(found == run ? run->node.rb_left : run->node.rb_right);
	}
	return found;
}

static int find_exact(struct ut_call *call, struct search *s, struct ut_addresses *addresses,
		      u64 address)
{
	struct ut_iova *run = run_after(&addresses->runs, address);

	s->place.align = PAGE_SIZE;
	if (address > s->place.last || !fit(s, address, address + s->size - 1))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "bus addresses from %#llx are past the device's limit, or reserved for a bridge or for interrupts",
			       address);
	if (!run || run->address >= address + s->size)
		return 0;

	address = max(address, run->address);
	if (is_held(run))
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "bus address %#llx is held back; reset the device, or stop it and declare it quiet",
			       address);
	return ut_fail(call, UT_ERR_OVERLAP, UT_NO_CAP, "bus address %#llx is mapped already",
		       address);
}

/**
 * ut_iova_alloc() - take the lowest bus addresses that suit a mapping
 * @call: for the error
 * @hw: a device that has a domain
 * @addresses: its addresses
 * @iova: has its size set, and gets its address
 * @place: where it may go
 *
 * Return: 0, or an errno.
 */
int ut_iova_alloc(struct ut_call *call, struct ut_hardware *hw, struct ut_addresses *addresses,
		  struct ut_iova *iova, const struct ut_placement *place)
{
	const struct iommu_domain_geometry *geometry = &hw->isolation.domain->geometry;
	struct search s = { .place = *place, .size = iova->size, .isolation = &hw->isolation };
	u64 near = NEAR_LIMIT + 2 * (addresses->mapped + s.size);
	int ret;

	/* The top bit is left alone, so that no sum here can wrap. */
	s.place.last = min3(place->last, (u64)ULONG_MAX, (u64)S64_MAX);
	if (geometry->force_aperture) {
		s.place.first = max_t(u64, s.place.first, geometry->aperture_start);
		s.place.last = min_t(u64, s.place.last, geometry->aperture_end);
	}
	ret = place->exact ? find_exact(call, &s, addresses, place->first) :
			     find_any(call, &s, addresses, near);
	if (ret)
		return ret;

	iova->address = s.found;
	INIT_LIST_HEAD(&iova->age);
	iova->reused = s.reused;
	addresses->mapped += s.size;
	insert(&addresses->runs, iova);
	if (s.found <= near)
		return 0;

	ret = note_far(call, s.isolation, s.found, addresses->mapped) ?:
	      note_far(call, s.isolation, end_of(iova) - 1, addresses->mapped);
	if (ret && s.reused)
		ut_iova_hold_back(addresses, iova);
	else if (ret)
		ut_iova_free(addresses, iova);
	return ret;
}

/* Joins @upper to the run before it, if both are held back and there are too many such. */
static void join(struct ut_addresses *addresses, struct ut_iova *upper)
{
	struct ut_iova *lower;

	if (addresses->nr_held <= MAX_HELD_RUNS || !is_held(upper))
		return;
	lower = to_iova(rb_prev(&upper->node));
	if (!is_held(lower))
		return;

	erase(&addresses->runs, lower);
	upper->size = end_of(upper) - lower->address;
	upper->address = lower->address;
	set_gap(upper, lower->gap);
	list_move_tail(&upper->age, &addresses->held);
	forget(addresses, lower);
}

void ut_iova_free(struct ut_addresses *addresses, struct ut_iova *iova)
{
	addresses->mapped -= iova->size;
	join(addresses, erase(&addresses->runs, iova));
}

/* As ut_iova_free(), but the addresses are held back. */
void ut_iova_hold_back(struct ut_addresses *addresses, struct ut_iova *iova)
{
	/* Revocation cannot fail, and the mapping is about to free more than this. */
	struct ut_iova *held = kmemdup(iova, sizeof(*iova), GFP_KERNEL | __GFP_NOFAIL);

	addresses->mapped -= iova->size;
	rb_replace_node(&iova->node, &held->node, &addresses->runs);
	list_add_tail(&held->age, &addresses->held);
	addresses->nr_held++;
	join(addresses, held);
	join(addresses, to_iova(rb_next(&held->node)));
}

/* In bytes. */
u64 ut_addresses_held_back(const struct ut_addresses *addresses)
{
	const struct ut_iova *held;
	u64 bytes = 0;

	list_for_each_entry(held, &addresses->held, age)
		bytes += held->size;
	return bytes;
}

/* Frees all that are held back. */
void ut_addresses_release(struct ut_addresses *addresses)
{
	struct ut_iova *held, *next;

	list_for_each_entry_safe(held, next, &addresses->held, age) {
		erase(&addresses->runs, held);
		forget(addresses, held);
		cond_resched();
	}
}
