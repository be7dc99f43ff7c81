/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What Frames and MemoryObjects have in common: pages, and the reverse map of
 * the regions that map them.
 */
#ifndef UT_MEM_MAPPABLE_H
#define UT_MEM_MAPPABLE_H

#include <linux/mutex.h>
#include <linux/rbtree.h>

#include "untyped/cap/cnode.h"

struct ut_region;

/**
 * struct ut_store - the owner of some frames, on behalf of the objects that show them
 * @commit_lock: protects the frames' FrameMeta, the members' pages and lengths,
 *	and every page-table entry for them. So does the exclusive capability lock.
 * @members: one Frame, or a MemoryObject and its snapshots, whose hidden parent
 *	this is. Under the capability lock.
 * @nr_members: how many; likewise
 * @pinnable: its descriptors whose mappings can be pinned; likewise
 * @exposed: Linux has been given its pages at some time, and may still hold some.
 *	Under @commit_lock.
 */
struct ut_store {
	struct mutex commit_lock; /* see above */
	struct list_head members;
	u32 nr_members;
	u32 pinnable;
	bool exposed;
};

/**
 * struct ut_run - neighbouring pages of an object that are alike
 * @pages: how many
 * @present: they are contiguous pages, and not holes
 * @shared: a snapshot has them too, so they must not be written
 * @withheld: which of the phys and pin rights their lender lacked
 * @pfn: the first
 */
struct ut_run {
	u32 pages;
	bool present;
	bool shared;
	u8 withheld;
	unsigned long pfn;
};

struct ut_mappable;

/**
 * struct ut_page_ops - how an object finds its pages. Called under its commit_lock.
 * @lookup: describes from 1 to @most pages, from @index on
 * @fix: fills the hole or copies the shared page at @index, which @run describes,
 *	for a fault through @region. Returns 0 or an &enum ut_fault_cause.
 */
struct ut_page_ops {
	void (*lookup)(struct ut_pool *pool, struct ut_mappable *m, u32 index, u32 most,
		       struct ut_run *run);
	int (*fix)(struct ut_pool *pool, struct ut_region *region, u32 index,
		   const struct ut_run *run);
};

/**
 * struct ut_mappable - the start of a Frame or a MemoryObject
 * @obj: the header
 * @ops: its type's
 * @store: who owns its frames
 * @member: in the members of @store
 * @regions: an interval tree by page of the object, under the capability lock
 * @holds: another, of &struct ut_hold
 * @nr_regions: how many regions
 * @pages: its length, under the commit_lock
 * @cache: an &enum ut_cache, never the default
 * @shows_shared: a shared page may have been mapped since the last snapshot zapped
 *	them all; under the commit_lock
 * @device: its pages are not the pool's, and have no FrameMeta
 */
struct ut_mappable {
	struct ut_object obj;
	const struct ut_page_ops *ops;
	struct ut_store *store;
	struct list_head member;
	struct rb_root_cached regions;
	struct rb_root_cached holds;
	u32 nr_regions;
	u32 pages;
	u8 cache;
	bool shows_shared;
	bool device;
};

static inline struct ut_mappable *ut_to_mappable(struct ut_object *obj)
{
	return container_of(obj, struct ut_mappable, obj);
}

static inline bool ut_cap_is_mappable(const struct ut_cap *cap)
{
	return ut_cap_type(cap) == UT_TYPE_FRAME || ut_cap_type(cap) == UT_TYPE_MO;
}

/* Except on x86, a fetch through an entry that is not cached would fault for ever. */
static inline u8 ut_mappable_denies(const struct ut_mappable *m)
{
	return IS_ENABLED(CONFIG_X86) || m->cache == UT_CACHE_CACHED ? 0 : UT_RIGHT_EXECUTE;
}

static inline bool ut_has_holds(const struct ut_mappable *m)
{
	return !RB_EMPTY_ROOT(&m->holds.rb_root);
}

static inline void ut_mappable_lock(struct ut_mappable *m)
{
	mutex_lock(&m->store->commit_lock);
}

static inline void ut_mappable_unlock(struct ut_mappable *m)
{
	mutex_unlock(&m->store->commit_lock);
}

static inline unsigned long ut_frame_pfn(const struct ut_pool *pool, u32 frame)
{
	return (pool->pmm.phys >> PAGE_SHIFT) + frame;
}

static inline u32 ut_run_frame(const struct ut_pool *pool, const struct ut_run *run)
{
	return run->pfn - ut_frame_pfn(pool, 0);
}

/* Visits the runs of @m from page @first up to @end. @index is where each starts. */
#define ut_for_each_run(pool, m, first, end, index, run)			\
	for (index = (first);							\
	     index < (end) && ((m)->ops->lookup(pool, m, index, (end) - index, &(run)), true); \
	     index += (run).pages, ut_pace(index < (end)))

void ut_store_init(struct ut_store *store);
void ut_mappable_join(struct ut_mappable *m, struct ut_store *store);
void ut_mappable_describe(struct ut_mappable *m, struct ut_cap_info *info);
struct ut_cap *ut_find_mappable(struct ut_call *call, u64 address, u8 rights);
int ut_check_pages(struct ut_call *call, const struct ut_mappable *m, u64 first, u64 count);
void ut_mappable_scrub(struct ut_pool *pool, struct ut_mappable *m, const struct ut_run *run);

/* With the shared lock. */
int ut_op_query(struct ut_call *call, struct ut_cmd_query *cmd);

#endif
