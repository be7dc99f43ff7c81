/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the PMM's files share with each other and with their tests. Everything here takes
 * the pool that has the frames.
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

/* The frames that pmm_clean() clears in one step, during which it cannot be preempted. */
#define PMM_CLEAN_GROUP		8U

/*
 * Loops over runs load and store a FrameMeta as two words, and not as seven fields.
 * PMM_HEAD() and PMM_TAIL() make a word from field initialisers, so nothing depends
 * on byte order.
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
#define PMM_MAPPED_BITS	PMM_HEAD(.map_count = U8_MAX)

static inline union pmm_words *pmm_words(const struct pmm *pmm, u32 frame)
{
	return (union pmm_words *)&pmm->meta[frame];
}

static inline u64 pmm_owner_head(struct pmm_owner owner)
{
	return PMM_HEAD(.tag = owner.tag, .subkind = owner.subkind, .owner = owner.id);
}

/* Whether the bits of @mask are as in @want, in the head of every frame. */
static inline bool pmm_chunk_is(const struct pmm *pmm, u32 frame, u32 count, u64 want, u64 mask)
{
	const union pmm_words *words = pmm_words(pmm, frame), *end = words + count;
	u64 differences = 0;

	for (; words != end; words++)
		/* pmm_clean() may be changing the flags of a free frame, which no caller tests. */
		differences |= data_race(words->head) ^ want;
	return !(differences & mask);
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

/* The size of the next step through a run. Reschedules before all but the first. */
static inline u32 pmm_next_chunk(u32 done, u32 count)
{
	if (done)
		cond_resched();
	return min(count - done, PMM_CHUNK);
}

static inline u32 pmm_nr_frames(const struct pmm *pmm)
{
	return pmm->end - pmm->first;
}

/* The bitmap, its summary and the bitmap of dirty groups start the kernel zone. */
static inline u32 pmm_bitmap_frames(u32 nr_frames)
{
	u32 words = BITS_TO_LONGS(nr_frames);

	words += BITS_TO_LONGS(words) + BITS_TO_LONGS(DIV_ROUND_UP(nr_frames, PMM_CLEAN_GROUP));
	return DIV_ROUND_UP(words * sizeof(long), PAGE_SIZE);
}

static inline u32 pmm_meta_frames(u32 nr_frames)
{
	return DIV_ROUND_UP(nr_frames * sizeof(struct pmm_meta), PAGE_SIZE);
}

/* Waits until pmm_clean() is out of a range. Holding the frame lock then keeps it out. */
static inline void pmm_wait_for_cleaner(struct pmm *pmm, u32 frame, u32 count)
{
	u32 first = frame / PMM_CLEAN_GROUP, last = (frame + count - 1) / PMM_CLEAN_GROUP;

	/* Pairs with the release in pmm_clean(). */
	smp_cond_load_acquire(&pmm->cleaning, VAL < first || VAL > last);
}

/* alloc.c */
u32 pmm_alloc_kernel_run(struct pmm *pmm, u32 count, u32 align, u32 end, struct pmm_owner owner);
bool pmm_take_run(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner owner);

/* bitmap.c */
u32 pmm_next_free(const struct pmm *pmm, u32 from, u32 end);
u32 pmm_find_run(const struct pmm *pmm, u32 from, u32 end, u32 count, u32 align);
void pmm_mark_used(struct pmm *pmm, u32 frame, u32 count);
void pmm_mark_free(struct pmm *pmm, u32 frame, u32 count);

/* clean.c */
void pmm_note_dirty(struct pmm *pmm, u32 frame, u32 count);

/* index.c */
void pmm_index_add(struct pmm *pmm, struct pmm_runs *runs, u32 run, u32 length);
void pmm_index_remove(struct pmm *pmm, struct pmm_runs *runs, u32 run, u32 length);
u32 pmm_index_nearest(const struct pmm *pmm, const struct pmm_runs *runs, enum pmm_run_class class,
		      u32 bound, u32 least, bool up);
u32 pmm_index_longest(const struct pmm *pmm, const struct pmm_runs *runs, enum pmm_run_class class,
		      u32 high);

static inline bool pmm_is_free_in(const struct pmm *pmm, const struct pmm_runs *runs, u32 frame)
{
	return frame - runs->first < runs->frames && pmm_is_owner(&pmm->meta[frame], runs->owner);
}

/* The length of the run that starts at @frame if @step is 1, or ends there if @step is -1. */
static inline u32 pmm_run_length(const struct pmm *pmm, const struct pmm_runs *runs, u32 frame,
				 int step)
{
	if (!pmm_is_free_in(pmm, runs, frame + step))
		return 1;
	return pmm->meta[step > 0 ? frame + 1 : frame].page_idx;
}

/* owner.c */
void pmm_stamp(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner owner, u32 page_idx,
	       u8 set_flags);
void pmm_change_owner(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner from,
		      struct pmm_owner to, u32 page_idx, u8 set_flags);
int pmm_move(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner from, struct pmm_owner to,
	     u32 page_idx, u8 set_flags, struct pmm_runs *runs);
int __cold pmm_refuse(struct pmm *pmm, int err, u32 frame, const char *why);

/* runs.c */
void pmm_runs_merge(struct pmm *pmm, struct pmm_runs *runs, u32 frame, u32 count,
		    struct pmm_owner from, u8 set_flags);

/* poison.c */
void pmm_fill(struct pmm *pmm, u32 frame, u32 count, u8 byte);
bool pmm_check_poison(struct pmm *pmm, u32 frame);
void pmm_unpoison(struct pmm *pmm, u32 frame, u32 count, enum pmm_tag tag);

#endif
