/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The physical memory manager: a bitmap and an owner for every frame of a pool.
 *
 * Each pool has a &struct pmm. Further pools are attached to the first, and all share one
 * space of frame numbers. A function that is told a frame, an address or a set of runs takes
 * either the first pool or the one that has it. Any other works on the pool that it is given.
 */
#ifndef PMM_PMM_H
#define PMM_PMM_H

#include <linux/mm.h>
#include <linux/rculist.h>
#include <linux/sizes.h>
#include <linux/spinlock.h>
#include <linux/types.h>
#include <linux/wait.h>

#define PMM_NO_FRAME		U32_MAX
#define PMM_RESERVE_FRAMES	32
#define PMM_MAP_COUNT_MAX	U8_MAX
#define PMM_MIN_FRAMES		1024
/* Of all pools together. Owners are 32-bit numbers, which a user makes from pmm_offset(). */
#define PMM_MAX_SIZE		(128ULL * SZ_1G)
#define PMM_MAX_FRAMES		((u32)(PMM_MAX_SIZE >> PAGE_SHIFT))

/* Pools take frame numbers by the section: 128 MiB, and whole words of every bitmap. */
#define PMM_SECTION_SHIFT	(PAGE_SHIFT < 15 ? 27 - PAGE_SHIFT : 12)
#define PMM_NR_SECTIONS		(PMM_MAX_FRAMES >> PMM_SECTION_SHIFT)

enum pmm_tag {
	PMM_FREE,
	PMM_UNTYPED_RESERVED,
	PMM_MO_DATA,
	PMM_MO_META,
	PMM_KERNEL_PRIVATE,
	PMM_PAGE_CACHE,
	PMM_EMERGENCY_RESERVE,
	PMM_NR_TAGS
};

/* Sub-kinds. A tag that is not listed has only sub-kind 0. */
enum pmm_untyped_kind {
	PMM_UNTYPED_IDLE,
	PMM_UNTYPED_FREE_LIST,
	PMM_UNTYPED_OBJECTS,
	PMM_UNTYPED_FRAME,
};

enum pmm_mo_meta_kind {
	PMM_META_RADIX,
	PMM_META_RMAP,
};

enum pmm_kernel_kind {
	PMM_KERNEL_GENERAL,
	PMM_KERNEL_PAGE_TABLE,
	PMM_KERNEL_STACK,
	PMM_KERNEL_MAPLE_NODE,
	PMM_KERNEL_COW_POOL,
	PMM_KERNEL_SLOTS,
	PMM_KERNEL_PINNED,	/* given back, but Linux still has a hold on it */
	PMM_KERNEL_TABLES,	/* the bitmap and the FrameMeta array */
};

#define PMM_NR_SUBKINDS		8

enum pmm_flags {
	PMM_DIRTY = BIT(0),
	PMM_REFERENCED = BIT(1),
	PMM_PINNED = BIT(2),
	/* May hold an earlier owner's data. Set by every free; see pmm_scrub(). */
	PMM_STALE = BIT(3),
	/* The owner's to use. */
	PMM_MARKED = BIT(4),
};

/* The untyped zone comes first, so it has the pool's alignment. */
enum pmm_zone_id {
	PMM_ZONE_UNTYPED,
	PMM_ZONE_KERNEL,
	PMM_NR_ZONES
};

/**
 * struct pmm_owner - who has a frame, and what for
 * @tag: an &enum pmm_tag
 * @subkind: one of the tag's sub-kinds
 * @id: which owner of that kind; means nothing to the PMM
 */
struct pmm_owner {
	u8 tag;
	u8 subkind;
	u32 id;
};

#define PMM_OWNER(t, kind, owner) \
	((struct pmm_owner){ .tag = (t), .subkind = (kind), .id = (owner) })

/**
 * struct pmm_meta - the model's FrameMeta
 * @tag: see &struct pmm_owner
 * @subkind: see &struct pmm_owner
 * @map_count: the regions that map the frame, saturating
 * @flags: &enum pmm_flags
 * @owner: the id of &struct pmm_owner
 * @page_idx: the page's index in its MemoryObject; otherwise the owner's to use
 * @shares: the owner's reference count, 1 after every change of owner
 *
 * In the frames of a &struct pmm_runs, @page_idx and @shares hold the index.
 *
 * @tag, @subkind and @owner change under the frame lock. The frame's owner
 * serialises the rest, and may read all of it without the lock.
 */
struct pmm_meta {
	u8 tag;
	u8 subkind;
	u8 map_count;
	u8 flags;
	u32 owner;
	u32 page_idx;
	u32 shares;
};

struct pmm_zone {
	u32 start;
	u32 end;
	u32 hint;	/* no frame below this is free */
	u32 free;
};

/* Runs that hold an aligned huge page are indexed apart, so that they can be spared. */
enum pmm_run_class {
	PMM_RUNS_SMALL,
	PMM_RUNS_HUGE,
	PMM_NR_RUN_CLASSES
};

/*
 * What a PMD maps wherever page-table entries take 8 bytes. With 64 KiB pages that is
 * 512 MiB, too much to spend on alignment, so 2 MiB stands in for it.
 */
#define PMM_HUGE_FRAMES		(1U << (PAGE_SHIFT < 16 ? PAGE_SHIFT - 3 : 21 - PAGE_SHIFT))

/**
 * struct pmm_runs - the free frames of a range, as runs that merge with their neighbours
 * @owner: the owner of exactly those frames of the range that are free; constant
 * @first: the first frame of the range; constant
 * @frames: the length of the range; constant
 * @free: how many frames are free. Changes under the frame lock.
 * @roots: the index of each class of run, under the frame lock
 */
struct pmm_runs {
	struct pmm_owner owner;
	u32 first;
	u32 frames;
	u32 free;
	u32 roots[PMM_NR_RUN_CLASSES];
};

/**
 * enum pmm_fit - which frames to take, of those that satisfy a request
 * @PMM_FIT_LOW: the lowest
 * @PMM_FIT_HIGH: the highest. An aligned request that has passed over several runs
 *	settles for the highest run that is long enough for any alignment.
 * @PMM_FIT_SCRAPS: the start of one run, however short. Huge runs are broken up last.
 */
enum pmm_fit {
	PMM_FIT_LOW,
	PMM_FIT_HIGH,
	PMM_FIT_SCRAPS,
};

/**
 * struct pmm_request - what to take from a &struct pmm_runs
 * @fit: which of the candidates
 * @count: how many frames. %PMM_FIT_SCRAPS lowers this to what it took.
 * @align: the alignment of their physical address, in frames; a power of two
 * @low: no frame below this one is taken. Only %PMM_FIT_HIGH honours it.
 * @high: no frame from this one on is taken
 */
struct pmm_request {
	enum pmm_fit fit;
	u32 count;
	u32 align;
	u32 low;
	u32 high;
};

/**
 * struct pmm_extent - the contiguous memory of one zone
 * @virt: where the module sees it
 * @phys: its physical address
 * @size: whole pages
 */
struct pmm_extent {
	void *virt;
	phys_addr_t phys;
	size_t size;
};

/**
 * struct pmm_layout - what a pool is made of
 * @zones: the memory of each zone. The two need not be neighbours.
 * @first: its first frame number: 0, or else from pmm_find_numbers()
 * @whole: see &struct pmm
 * @cma: see &struct pmm
 * @no_map: see &struct pmm
 * @poison: see &struct pmm
 */
struct pmm_layout {
	struct pmm_extent zones[PMM_NR_ZONES];
	u32 first;
	bool whole;
	bool cma;
	bool no_map;
	bool poison;
};

/**
 * struct pmm - the allocator for one pool
 * @memory: the memory of each zone
 * @virt_base: for each zone, the address that frame 0 would have if the zone reached that far
 * @pfn_base: the same as a page frame number
 * @first: the first frame
 * @split: the first frame of the kernel zone
 * @end: one past the last frame
 * @id: 0 for the first pool. The numbers of further pools are never reused.
 * @whole: the two zones are parts of one piece of memory
 * @cma: the untyped zone is in a CMA area
 * @no_map: the untyped zone has no struct page, and the module's mapping of it is not cached
 * @poison: fill frames with junk, and look for writes to free ones
 * @quiet: count refusals without a warning, for tests
 * @bitmap: a set bit is a free frame
 * @summary: a set bit is a word of @bitmap with a free frame
 * @dirty: a set bit is a group of frames that pmm_clean() has yet to look at
 * @meta: NULL between the two phases of initialisation
 * @nr_tracked: the entries in @meta, so 0 between the two phases
 * @refs: the caller's, if @no_map: for each frame of the untyped zone, what stands in for the
 *	reference count of a struct page
 * @pools: links the first pool and those attached to it, oldest first. Read under RCU, or
 *	under the lock with which the caller attaches and detaches.
 * @last_id: in the first pool: the last @id that was given out
 * @sections: in the first pool: the pool that has each section, or else the first pool itself
 * @dirtied: woken when pmm_clean() gets work
 * @lock: the frame lock, which protects the three bitmaps and all that follows. It is
 *	never held for more than 1,024 frames or one step through an index.
 * @zones: the two zones
 * @runs: the free frames of the untyped zone
 * @counts: frames by tag and sub-kind
 * @reserve: the emergency reserve
 * @nr_reserve: how many frames it has
 * @nr_dirty: the bits that are set in @dirty
 * @next_dirty: where pmm_clean() looks first; only that function uses it
 * @cleaning: the group that pmm_clean() is clearing now, or %PMM_NO_FRAME. Set under
 *	@lock, and reset without it.
 * @refusals: bad frees and transfers
 * @poison_hits: frames that were written while free
 * @spare: the caller's, under its own lock: free frames of the kernel zone that it has
 *	promised to nobody
 *
 * @bitmap, @summary and @meta are indexed by frame number, so in a further pool they point
 * to before the start of their tables.
 */
struct pmm {
	struct pmm_extent memory[PMM_NR_ZONES];
	unsigned long virt_base[PMM_NR_ZONES];
	u64 pfn_base[PMM_NR_ZONES];
	u32 first;
	u32 split;
	u32 end;
	u32 id;
	bool whole;
	bool cma;
	bool no_map;
	bool poison;
	bool quiet;
	unsigned long *bitmap;
	unsigned long *summary;
	unsigned long *dirty;
	struct pmm_meta *meta;
	u32 nr_tracked;
	atomic_t *refs;
	struct list_head pools;
	u32 last_id;
	struct pmm *sections[PMM_NR_SECTIONS];
	wait_queue_head_t dirtied;

	spinlock_t lock ____cacheline_aligned_in_smp; /* see above */
	struct pmm_zone zones[PMM_NR_ZONES];
	struct pmm_runs runs;
	u32 counts[PMM_NR_TAGS][PMM_NR_SUBKINDS];
	u32 reserve[PMM_RESERVE_FRAMES];
	u32 nr_reserve;
	u32 nr_dirty;
	u32 next_dirty;
	u32 cleaning;
	u32 refusals;
	u32 poison_hits;
	u32 spare;
};

/* The pool that has @frame, which the caller keeps attached. For no pool's frame, @pmm. */
static inline struct pmm *pmm_of(const struct pmm *pmm, u32 frame)
{
	if (likely(frame < pmm->end))
		return (struct pmm *)pmm;
	return pmm->sections[(frame >> PMM_SECTION_SHIFT) % PMM_NR_SECTIONS];
}

/* The pool after @pmm, or NULL. See the pools of &struct pmm. */
static inline struct pmm *pmm_next(const struct pmm *first, const struct pmm *pmm)
{
	struct pmm *next = list_entry_rcu(pmm->pools.next, struct pmm, pools);

	return next == first ? NULL : next;
}

#define pmm_for_each(pmm, first) for (pmm = (first); pmm; pmm = pmm_next(first, pmm))

/* Whether some pool has all of @count frames from @frame on, and a FrameMeta for each. */
static inline bool pmm_is_tracked(const struct pmm *pmm, u32 frame, u32 count)
{
	pmm = pmm_of(pmm, frame);
	return (u64)(frame - pmm->first) + count <= pmm->nr_tracked;
}

static inline bool pmm_in_kernel_zone(const struct pmm *pmm, u32 frame)
{
	pmm = pmm_of(pmm, frame);
	return frame >= pmm->split && frame < pmm->end;
}

static inline void *pmm_virt(const struct pmm *pmm, u32 frame)
{
	pmm = pmm_of(pmm, frame);
	return (void *)(pmm->virt_base[frame >= pmm->split] + ((unsigned long)frame << PAGE_SHIFT));
}

static inline unsigned long pmm_pfn(const struct pmm *pmm, u32 frame)
{
	pmm = pmm_of(pmm, frame);
	return pmm->pfn_base[frame >= pmm->split] + frame;
}

static inline phys_addr_t pmm_phys(const struct pmm *pmm, u32 frame)
{
	return (phys_addr_t)pmm_pfn(pmm, frame) << PAGE_SHIFT;
}

u32 __pure pmm_search_virt(const struct pmm *pmm, const void *virt);
u32 __pure pmm_search_phys(const struct pmm *pmm, phys_addr_t phys);

/* These two give %PMM_NO_FRAME for an address that is in no pool. */
static inline u32 pmm_virt_to_frame(const struct pmm *pmm, const void *virt)
{
	unsigned long offset = virt - pmm->memory[PMM_ZONE_KERNEL].virt;

	if (likely(offset < pmm->memory[PMM_ZONE_KERNEL].size))
		return pmm->split + (offset >> PAGE_SHIFT);
	return pmm_search_virt(pmm, virt);
}

static inline u32 pmm_phys_to_frame(const struct pmm *pmm, phys_addr_t phys)
{
	phys_addr_t offset = phys - pmm->memory[PMM_ZONE_UNTYPED].phys;

	if (likely(offset < pmm->memory[PMM_ZONE_UNTYPED].size))
		return pmm->first + (offset >> PAGE_SHIFT);
	return pmm_search_phys(pmm, phys);
}

/* The offset of an address in a kernel zone, if all frames lay in the order of their numbers. */
static inline u64 pmm_offset(const struct pmm *pmm, const void *virt)
{
	unsigned long offset = virt - pmm->memory[PMM_ZONE_KERNEL].virt;

	if (likely(offset < pmm->memory[PMM_ZONE_KERNEL].size))
		return ((u64)pmm->split << PAGE_SHIFT) + offset;
	return ((u64)pmm_search_virt(pmm, virt) << PAGE_SHIFT) + offset_in_page(virt);
}

/* Undoes pmm_offset(), for an offset of @index << @shift, where @shift is at most a page's. */
static inline void *pmm_at(const struct pmm *pmm, u32 index, unsigned int shift)
{
	pmm = pmm_of(pmm, index >> (PAGE_SHIFT - shift));
	return (void *)(pmm->virt_base[PMM_ZONE_KERNEL] + ((unsigned long)index << shift));
}

/* For the frame's owner. Anyone else takes a copy with pmm_lookup(). */
static inline struct pmm_meta *pmm_meta(const struct pmm *pmm, u32 frame)
{
	return &pmm_of(pmm, frame)->meta[frame];
}

static inline struct pmm_owner pmm_owner_of(const struct pmm_meta *meta)
{
	return PMM_OWNER(meta->tag, meta->subkind, meta->owner);
}

static inline bool pmm_is_owner(const struct pmm_meta *meta, struct pmm_owner owner)
{
	return meta->tag == owner.tag && meta->subkind == owner.subkind &&
	       meta->owner == owner.id;
}

/* A call on more than 1,024 frames may sleep, and so may pmm_scrub() on more than one. */

int pmm_layout_whole(struct pmm_layout *layout, void *virt, phys_addr_t phys, u32 nr_frames);
u32 pmm_kernel_frames(u32 untyped, u32 usable);
int pmm_init_bitmap(struct pmm *pmm, const struct pmm_layout *layout);
int pmm_init_meta(struct pmm *pmm);

u32 pmm_find_numbers(const struct pmm *first, u32 nr_frames);
void pmm_attach(struct pmm *first, struct pmm *pmm);
void pmm_detach(struct pmm *first, struct pmm *pmm);
struct pmm *pmm_by_id(struct pmm *first, u32 id);

u32 pmm_alloc(struct pmm *pmm, struct pmm_owner owner);
u32 pmm_alloc_contiguous(struct pmm *pmm, enum pmm_zone_id zone, u32 count, u32 align,
			 u32 end, struct pmm_owner owner);
int pmm_free(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner expected);
int pmm_free_page(struct pmm *pmm, void *page, struct pmm_owner expected);
u32 pmm_free_count(struct pmm *pmm, enum pmm_zone_id zone);

void pmm_runs_init(struct pmm_runs *runs, u32 first, u32 frames, struct pmm_owner owner);
void pmm_runs_fill(struct pmm *pmm, struct pmm_runs *runs);
u32 pmm_runs_take(struct pmm *pmm, struct pmm_runs *runs, struct pmm_request *request,
		  struct pmm_owner to, u32 page_idx);
int pmm_runs_give(struct pmm *pmm, struct pmm_runs *runs, u32 frame, u32 count,
		  struct pmm_owner from, u8 set_flags);
u32 pmm_runs_longest(struct pmm *pmm, const struct pmm_runs *runs, u32 high);
u32 pmm_runs_from(struct pmm *pmm, const struct pmm_runs *runs, u32 frame);
bool pmm_run_is_indexed(const struct pmm *pmm, const struct pmm_runs *runs, u32 run, u32 length);
bool pmm_roots_are_runs(const struct pmm *pmm, const struct pmm_runs *runs);

u32 pmm_same_owner(const struct pmm *pmm, u32 frame, u32 most);
int pmm_transfer(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner from,
		 struct pmm_owner to, u32 page_idx, u8 set_flags);
struct pmm_owner pmm_owner(struct pmm *pmm, u32 frame);
int pmm_lookup(struct pmm *pmm, u32 frame, struct pmm_meta *copy);
u32 pmm_tag_count(struct pmm *pmm, enum pmm_tag tag);
u32 pmm_subkind_count(struct pmm *pmm, enum pmm_tag tag, u8 subkind);
const char *pmm_owner_name(enum pmm_tag tag, u8 subkind);

void pmm_retain_mapping(struct pmm *pmm, u32 frame, u32 count, u32 regions);
bool pmm_release_mapping(struct pmm *pmm, u32 frame, u32 count, u32 regions);
void pmm_set_map_count(struct pmm *pmm, u32 frame, u32 regions);

void pmm_scrub(struct pmm *pmm, u32 frame, u32 count);
void pmm_clean_later(struct pmm *pmm, u32 frame, u32 count);
void pmm_clean(struct pmm *pmm);
u32 pmm_dirty_count(struct pmm *pmm);

/* Who is allocating. Only a fault may draw on the reserve. */
enum pmm_path {
	PMM_PATH_CALL,
	PMM_PATH_FAULT,
};

u32 pmm_reserve_take(struct pmm *pmm, struct pmm_owner owner, enum pmm_path path);
u32 pmm_reserve_refill(struct pmm *pmm, u32 most);

int pmm_audit(struct pmm *pmm, char *why, size_t size, bool (*pause)(void *data), void *data);

#endif
