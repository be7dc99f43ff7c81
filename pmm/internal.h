/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the PMM's files share with each other and with their tests.
 */
#ifndef PMM_INTERNAL_H
#define PMM_INTERNAL_H

#include <linux/bitmap.h>
#include <linux/build_bug.h>
#include <linux/minmax.h>
#include <linux/sched.h>

#include "pmm/pmm.h"

#define PMM_POISON_FREE		0x01
#define PMM_POISON_NEW		0x05

/* The most frames that are changed in one hold of the frame lock. */
#define PMM_CHUNK		1024U

#define PMM_NOBODY		PMM_OWNER(PMM_FREE, 0, 0)
#define PMM_TABLES		PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_TABLES, 0)
#define PMM_RESERVE		PMM_OWNER(PMM_EMERGENCY_RESERVE, 0, 0)
/* Has every frame that is allocated between the two phases of initialisation. */
#define PMM_EARLY		PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL, 0)

/*
 * Loops over runs handle a FrameMeta as two words, and are unrolled because their
 * counting would cost as much as their work. PMM_HEAD() and PMM_TAIL() make a
 * word from field initialisers, so nothing depends on byte order.
 */
union pmm_words {
	struct pmm_meta meta;
	struct {
		u64 head;
		u64 tail;
	};
};

static_assert(sizeof(struct pmm_meta) == 16);
static_assert(offsetof(struct pmm_meta, page_idx) == offsetof(union pmm_words, tail));

#define PMM_HEAD(...)	(((union pmm_words){ .meta = { __VA_ARGS__ } }).head)
#define PMM_TAIL(...)	(((union pmm_words){ .meta = { __VA_ARGS__ } }).tail)

#define PMM_OWNER_BITS	PMM_HEAD(.tag = U8_MAX, .subkind = U8_MAX, .owner = U32_MAX)
#define PMM_KIND_BITS	PMM_HEAD(.tag = U8_MAX, .subkind = U8_MAX)
#define PMM_MAPPED_BITS	PMM_HEAD(.map_count = U8_MAX)

static inline union pmm_words *pmm_words(const struct pmm *pmm, u32 frame)
{
	return (union pmm_words *)pmm_meta(pmm, frame);
}

static inline u64 pmm_owner_head(struct pmm_owner owner)
{
	return PMM_HEAD(.tag = owner.tag, .subkind = owner.subkind, .owner = owner.id);
}

/* The bits in which the head of some frame differs from @head. */
static __always_inline u64 pmm_differences(const struct pmm *pmm, u32 frame, u32 count, u64 head)
{
	const union pmm_words *words = pmm_words(pmm, frame), *end = words + count;
	u64 differences = 0;

#pragma GCC unroll 8
	for (; words != end; words++)
		differences |= words->head ^ head;
	return differences;
}

/* Whether the bits of @mask are as in @want, in the head of every frame. */
static __always_inline bool pmm_chunk_is(const struct pmm *pmm, u32 frame, u32 count,
					 u64 want, u64 mask)
{
	return !(pmm_differences(pmm, frame, count, want) & mask);
}

/*
 * Give frames to @owner, leaving their mapping counts and flags. Each one's
 * page_idx is @stride more than the last one's. Counts nothing.
 */
static __always_inline void pmm_stamp(struct pmm *pmm, u32 frame, u32 count,
				      struct pmm_owner owner, u32 page_idx, u32 stride,
				      u8 set_flags)
{
	union pmm_words *words = pmm_words(pmm, frame), *end = words + count;
	u64 head = pmm_owner_head(owner) | PMM_HEAD(.flags = set_flags);
	u64 tail = PMM_TAIL(.page_idx = page_idx, .shares = 1);
	u64 step = PMM_TAIL(.page_idx = stride);

#pragma GCC unroll 8
	for (; words != end; words++, tail += step) {
		words->head = (words->head & ~PMM_OWNER_BITS) | head;
		words->tail = tail;
	}
}

/* pmm_stamp() for frames whose heads are all the same, and so need not be read. */
static __always_inline void pmm_stamp_same(struct pmm *pmm, u32 frame, u32 count,
					   struct pmm_owner owner, u32 page_idx, u32 stride,
					   u8 set_flags)
{
	union pmm_words *words = pmm_words(pmm, frame), *end = words + count, next;

	pmm_stamp(pmm, frame, 1, owner, page_idx, stride, set_flags);
	next = *words++;
#pragma GCC unroll 8
	for (; words != end; words++) {
		next.tail += PMM_TAIL(.page_idx = stride);
		*words = next;
	}
}

static inline void pmm_recount(struct pmm *pmm, struct pmm_owner from, struct pmm_owner to,
			       u32 count)
{
	pmm->counts[from.tag][from.subkind] -= count;
	pmm->counts[to.tag][to.subkind] += count;
}

/* Free frames, the reserve and the tables are the PMM's: no caller gives or takes them. */
static inline bool pmm_is_client(u8 tag, u8 subkind)
{
	static const u8 nr_subkinds[PMM_NR_TAGS] = {
		[PMM_UNTYPED_RESERVED] = PMM_UNTYPED_FRAME + 1,
		[PMM_MO_DATA] = 1,
		[PMM_MO_META] = PMM_META_RMAP + 1,
		[PMM_KERNEL_PRIVATE] = PMM_KERNEL_TABLES,
		[PMM_PAGE_CACHE] = 1,
	};

	return tag < PMM_NR_TAGS && subkind < nr_subkinds[tag];
}

static inline bool pmm_is_tracked(const struct pmm *pmm, u32 frame, u32 count)
{
	return (u64)frame + count <= pmm->nr_tracked;
}

/* The size of the next step through a run. Reschedules before all but the first. */
static inline u32 pmm_next_chunk(u32 done, u32 count)
{
	if (done)
		cond_resched();
	return min(count - done, PMM_CHUNK);
}

/* The bitmap and its summary, which follows it, start the kernel zone. */
static inline u32 pmm_bitmap_frames(const struct pmm *pmm)
{
	u32 words = BITS_TO_LONGS(pmm->nr_frames);

	return DIV_ROUND_UP((words + BITS_TO_LONGS(words)) * sizeof(long), PAGE_SIZE);
}

static inline u32 pmm_meta_frames(const struct pmm *pmm)
{
	return DIV_ROUND_UP(pmm->nr_frames * sizeof(struct pmm_meta), PAGE_SIZE);
}

static __always_inline void pmm_scrub_one(struct pmm_meta *meta, void *page)
{
	if (meta->flags & PMM_STALE) {
		clear_page(page);
		meta->flags &= ~PMM_STALE;
	}
}

/* alloc.c */
u32 pmm_alloc_run(struct pmm *pmm, enum pmm_zone_id zone, u32 count, u32 align, u32 end,
		  struct pmm_owner owner);
bool pmm_take_run(struct pmm *pmm, struct pmm_zone *zone, u32 frame, u32 count,
		  struct pmm_owner owner);
void pmm_give_back(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner owner);

/* bitmap.c */
u32 pmm_next_free(const struct pmm *pmm, u32 from, u32 end);
u32 pmm_find_run(const struct pmm *pmm, u32 from, u32 end, u32 count, u32 align);
void pmm_mark_used(struct pmm *pmm, struct pmm_zone *zone, u32 frame, u32 count);
void pmm_mark_free(struct pmm *pmm, u32 frame, u32 count);

/* clean.c */
void pmm_note_dirty(struct pmm *pmm, u32 frame, u32 count);

/* owner.c */
int __cold pmm_refuse(struct pmm *pmm, int err, u32 frame, const char *why);

/* poison.c */
void pmm_fill(struct pmm *pmm, u32 frame, u32 count, u8 byte);
bool pmm_check_poison(struct pmm *pmm, u32 frame);
void pmm_unpoison(struct pmm *pmm, u32 frame, u32 count, enum pmm_tag tag);

#endif
