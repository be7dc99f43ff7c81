/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Regions: part of a Frame or MemoryObject, at an address in a space.
 *
 * A space is seen through views, one for each descriptor that can map it. A
 * VSpace is a space. So is a Frame or MemoryObject descriptor, with one region.
 * Page-table entries are only a cache of this, filled by faults, and zapped
 * before anything that they depend on changes.
 */
#ifndef UT_MAP_REGION_H
#define UT_MAP_REGION_H

#include <linux/rwsem.h>

#include "untyped/mem/rmap.h"

#define UT_MAP_RIGHTS	(UT_RIGHT_READ | UT_RIGHT_WRITE | UT_RIGHT_EXECUTE)

/**
 * struct ut_space - an address range
 * @regions: by address; they never overlap. Under the tree lock.
 * @nr_regions: how many; under the tree lock
 * @nr_views: the length of @views
 * @views: who sees it
 * @views_lock: protects @views and @nr_views
 * @vspace: the VSpace that this is, or NULL
 */
struct ut_space {
	struct rb_root regions;
	u32 nr_regions;
	u32 nr_views;
	struct list_head views;
	struct rw_semaphore views_lock; /* see above */
	struct ut_vspace *vspace;
};

/**
 * struct ut_region - one mapping
 * @space_node: in the regions of @space
 * @rmap: its pages, and its place in its object's reverse map
 * @tie: to the capability that it was made with, and goes with
 * @space: where it is
 * @demand: the loan that fills holes, if any
 * @address: its first page in @space
 * @rights: what it allows
 *
 * A region comes, goes and changes with both its object's commit_lock and the tree lock
 * held. So either of the two keeps it as it is.
 */
struct ut_region {
	struct rb_node space_node;
	struct ut_rmap rmap;
	struct ut_tie tie;
	struct ut_space *space;
	struct ut_ref demand;
	u32 address;
	u8 rights;
};

/**
 * struct ut_region_plan - a region that is to be made
 * @cap: a Frame or MemoryObject capability that the call uses
 * @demand: what ut_find_demand() gave
 * @space: where
 * @address: its first page there, from which enough are free
 * @first: its first page in the object
 * @count: how many
 * @rights: what it allows
 */
struct ut_region_plan {
	struct ut_cap *cap;
	struct ut_cap *demand;
	struct ut_space *space;
	u32 address;
	u32 first;
	u32 count;
	u8 rights;
};

static inline struct ut_mappable *ut_region_object(const struct ut_region *region)
{
	return ut_to_mappable(region->tie.cap->object);
}

static inline u32 ut_region_pages(const struct ut_region *region)
{
	return region->rmap.last - region->rmap.first + 1;
}

/* The first address past the region. */
static inline u32 ut_region_end(const struct ut_region *region)
{
	return region->address + ut_region_pages(region);
}

void ut_space_init(struct ut_space *space, struct ut_vspace *vspace);

/* Context: These need the tree lock. */
struct ut_region *ut_space_find(const struct ut_space *space, u32 address);
struct ut_region *ut_region_alloc(struct ut_call *call);
struct ut_cap *ut_find_demand(struct ut_call *call, u64 address, const struct ut_cap *cap,
			      u64 demand);
void ut_region_remove(struct ut_call *call, struct ut_region *region);

/* Context: These need the commit_lock, and not the tree lock. */
int ut_region_add(struct ut_call *call, const struct ut_region_plan *plan);
void ut_region_split(struct ut_core *core, struct ut_region *region, u32 address,
		     struct ut_region *rest);
void ut_region_zap(struct ut_rmap *rmap, u32 first, u32 last);

#endif
