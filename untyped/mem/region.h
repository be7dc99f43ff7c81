/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Regions: part of a Frame or MemoryObject, at an address in a space.
 *
 * A space is seen through windows, one for each descriptor that can map it. A
 * VSpace is a space. So is a Frame or MemoryObject descriptor, with one region.
 * Page-table entries are only a cache of this, filled by faults, and zapped
 * before anything that they depend on changes.
 *
 * Spaces, regions and windows change under the exclusive capability lock.
 */
#ifndef UT_MEM_REGION_H
#define UT_MEM_REGION_H

#include "untyped/mem/mappable.h"

#define UT_MAP_RIGHTS	(UT_RIGHT_READ | UT_RIGHT_WRITE | UT_RIGHT_EXECUTE)

/**
 * struct ut_space - an address range
 * @regions: by address; they never overlap
 * @windows: who sees it
 * @nr_regions: how many regions
 * @nr_windows: how many windows
 * @vspace: the VSpace that this is, or NULL
 */
struct ut_space {
	struct rb_root regions;
	struct list_head windows;
	u32 nr_regions;
	u32 nr_windows;
	struct ut_vspace *vspace;
};

/**
 * struct ut_region - one mapping
 * @space_node: in the regions of @space
 * @rmap_node: in the regions of the object
 * @tie: to @cap
 * @cap: the capability that it was made with, and goes with
 * @space: where it is
 * @demand: the loan that fills holes, if any
 * @address: its first page in @space
 * @first: its first page in the object
 * @last: its last page in the object
 * @subtree_last: for the interval tree
 * @rights: what it allows
 */
struct ut_region {
	struct rb_node space_node;
	struct rb_node rmap_node;
	struct ut_tie tie;
	struct ut_cap *cap;
	struct ut_space *space;
	struct ut_ref demand;
	u32 address;
	u32 first;
	u32 last;
	u32 subtree_last;
	u8 rights;
};

static inline struct ut_mappable *ut_region_object(const struct ut_region *region)
{
	return ut_to_mappable(region->cap->object);
}

/* Who pays for the radix nodes that faults add. Whoever paid for the region may be gone. */
static inline struct ut_account *ut_region_payer(const struct ut_region *region)
{
	return ut_slab_account(region->cap);
}

static inline u32 ut_region_pages(const struct ut_region *region)
{
	return region->last - region->first + 1;
}

/* The first address past the region. */
static inline u32 ut_region_end(const struct ut_region *region)
{
	return region->address + ut_region_pages(region);
}

static inline struct ut_region *ut_region_next(const struct ut_region *region)
{
	return rb_entry_safe(rb_next(&region->space_node), struct ut_region, space_node);
}

void ut_space_init(struct ut_space *space, struct ut_vspace *vspace);
struct ut_region *ut_space_find(const struct ut_space *space, u32 address);

struct ut_region *ut_region_alloc(struct ut_call *call);
struct ut_cap *ut_find_demand(struct ut_call *call, u64 address, const struct ut_cap *cap,
			      u64 demand);
int ut_region_add(struct ut_call *call, const struct ut_region *plan, struct ut_cap *demand);
void ut_region_split(struct ut_pool *pool, struct ut_region *region, u32 address,
		     struct ut_region *rest);
void ut_region_zap(const struct ut_region *region, u32 first, u32 last);

static inline void ut_region_remove(struct ut_pool *pool, struct ut_region *region)
{
	ut_tie_cut(pool, &region->tie);
}

#endif
