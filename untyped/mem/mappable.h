/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What Frames and MemoryObjects have in common: pages, and the reverse map of
 * the regions that map them.
 */
#ifndef UT_MEM_MAPPABLE_H
#define UT_MEM_MAPPABLE_H

#include <linux/mutex.h>
#include <linux/rbtree.h>

#include "untyped/source/pinned.h"

struct ut_cow_pool;

/* In place of an &enum ut_fault_cause: the caller was killed while it waited for a lock. */
#define UT_FAULT_KILLED		(-1)

/**
 * struct ut_family - the owner of some frames, on behalf of the objects that show them
 * @commit_lock: protects the rest of this struct, the frames' FrameMeta, the members'
 *	pages, holds and reverse maps, and every page-table entry for the frames
 * @members: one Frame, or a MemoryObject and its snapshots
 * @nr_members: how many
 * @pinnable: its descriptors whose mappings can be pinned
 * @counted: the members' regions that the frames' map_count includes
 * @uncounted: their other regions
 * @unscrubbed: commits that may have left pages stale. It sticks at %U16_MAX.
 * @may_be_pinned: Linux has been given its pages at some time, and may still have some
 */
struct ut_family {
	struct mutex commit_lock; /* see above */
	struct list_head members;
	u32 nr_members;
	u32 pinnable;
	u32 counted;
	u32 uncounted;
	u16 unscrubbed;
	bool may_be_pinned;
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
 * struct ut_fault_means - what a fault has, to fill a hole or copy a shared page with
 * @demand: the loan that fills holes, if any
 * @payer: who pays for radix nodes
 * @cow: the COW pool, or NULL
 */
struct ut_fault_means {
	const struct ut_ref *demand;
	struct ut_grant *payer;
	struct ut_cow_pool *cow;
};

/**
 * struct ut_page_ops - how an object finds its pages. Called under its commit_lock.
 * @lookup: describes from 1 to @most pages, from @index on
 * @fix: fills the hole or copies the shared page at @index, which @run describes.
 *	Returns 0, an &enum ut_fault_cause or %UT_FAULT_KILLED.
 */
struct ut_page_ops {
	void (*lookup)(struct ut_core *core, struct ut_mappable *m, u32 index, u32 most,
		       struct ut_run *run);
	int (*fix)(struct ut_call *call, struct ut_mappable *m, u32 index, const struct ut_run *run,
		   const struct ut_fault_means *means);
};

/**
 * struct ut_mappable - the start of a Frame or a MemoryObject
 * @obj: the header
 * @ops: its type's
 * @family: who owns its frames; constant once the object has a capability
 * @member: in the members of @family
 * @counted: an interval tree, by page of the object, of its counted regions
 * @uncounted: another, of the regions that are not counted and may have entries
 * @swept: the regions that are not counted and have none
 * @holds: an interval tree of &struct ut_hold
 * @nr_regions: how many regions, of all three kinds
 * @pages: its length
 * @cache: an &enum ut_cache, never the default
 * @align_order: a Frame was asked to be aligned to this order of pages; constant
 * @shows_shared: a shared page may have been mapped since the last snapshot zapped them all
 * @device: its pages are no pool's, and have no FrameMeta; constant
 * @no_map: see &struct ut_untyped; constant
 * @donated: a Frame whose pages went to a COW pool, so that it has none to give back
 *
 * From @member on, the fields are under the commit_lock. Reports read them without it.
 */
struct ut_mappable {
	struct ut_object obj;
	const struct ut_page_ops *ops;
	struct ut_family *family;
	struct list_head member;
	struct rb_root_cached counted;
	struct rb_root_cached uncounted;
	struct hlist_head swept;
	struct rb_root_cached holds;
	u32 nr_regions;
	u32 pages;
	u8 cache;
	u8 align_order;
	bool shows_shared;
	bool device;
	bool no_map;
	bool donated;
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

/* Off x86, a device that uses the caches and a CPU that bypasses them see different bytes. */
static inline bool ut_defeats_coherence(enum ut_cache cache)
{
	return !IS_ENABLED(CONFIG_X86) && cache != UT_CACHE_CACHED;
}

/* Whether Linux has a struct page and a cached mapping for each page of @m. */
static inline bool ut_has_pages(const struct ut_mappable *m)
{
	return !m->device && !m->no_map;
}

static inline bool ut_has_holds(const struct ut_mappable *m)
{
	return !RB_EMPTY_ROOT(&m->holds.rb_root);
}

static inline void ut_mappable_lock(struct ut_mappable *m)
{
	mutex_lock(&m->family->commit_lock);
}

/* For a handler: drops the tree lock, and takes the commit_lock unless it is killed first. */
static inline int ut_mappable_enter(struct ut_call *call, struct ut_mappable *m)
{
	return ut_call_mutex(call, &m->family->commit_lock);
}

static inline void ut_mappable_unlock(struct ut_mappable *m)
{
	mutex_unlock(&m->family->commit_lock);
}

static inline u32 ut_run_frame(const struct ut_core *core, const struct ut_run *run)
{
	return pmm_phys_to_frame(&core->pmm, PFN_PHYS(run->pfn));
}

/* Visits the runs of @m from page @first up to @end. @index is where each starts. */
#define ut_for_each_run(core, m, first, end, index, run)			\
	for (index = (first);							\
	     index < (end) && ((m)->ops->lookup(core, m, index, (end) - index, &(run)), true); \
	     index += (run).pages, ut_pace(index < (end)))

void ut_family_init(struct ut_family *family);
void ut_mappable_join(struct ut_mappable *m, struct ut_family *family);
void ut_mappable_describe(struct ut_mappable *m, struct ut_cap_info *info);
int ut_check_mappable(struct ut_call *call, u64 address, const struct ut_cap *cap, u8 rights);
struct ut_cap *ut_find_mappable(struct ut_call *call, u64 address, u8 rights);
int ut_check_pages(struct ut_call *call, const struct ut_mappable *m, u64 first, u64 count);
void ut_mappable_scrub(struct ut_core *core, struct ut_mappable *m, const struct ut_run *run);

#endif
