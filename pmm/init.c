// SPDX-License-Identifier: GPL-2.0-only
/*
 * The two phases of initialisation. Nothing else uses the PMM during either.
 * All that they set up is inside the kernel zone, so there is nothing to tear down.
 */
#include <linux/string.h>

#include "pmm/internal.h"

static void pmm_init_free(struct pmm *pmm, u32 frame, u32 end)
{
	if (pmm->poison)
		pmm_fill(pmm, frame, end - frame, PMM_POISON_FREE);
	pmm_mark_free(pmm, frame, end - frame);
	pmm->counts[PMM_FREE][0] += end - frame;
}

/**
 * pmm_layout_whole() - make a pool of one piece of memory, whose last eighth is the kernel zone
 * @layout: takes the zones
 * @virt: the memory, whatever it holds
 * @phys: its physical address
 * @nr_frames: its size
 *
 * Return: 0, or -EINVAL if the memory is too small or too large.
 */
int pmm_layout_whole(struct pmm_layout *layout, void *virt, phys_addr_t phys, u32 nr_frames)
{
	size_t kernel = (size_t)(nr_frames / 8) << PAGE_SHIFT;
	size_t untyped = ((size_t)nr_frames << PAGE_SHIFT) - kernel;

	if (nr_frames < PMM_MIN_FRAMES || nr_frames > PMM_MAX_FRAMES)
		return -EINVAL;
	layout->whole = true;
	layout->zones[PMM_ZONE_UNTYPED] = (struct pmm_extent){ virt, phys, untyped };
	layout->zones[PMM_ZONE_KERNEL] =
		(struct pmm_extent){ virt + untyped, phys + untyped, kernel };
	return 0;
}

/**
 * pmm_kernel_frames() - size a kernel zone that has memory of its own
 * @untyped: the frames of the untyped zone
 * @usable: how many frames are to be left, after the tables and the reserve
 *
 * Return: the frames that the zone needs.
 */
u32 pmm_kernel_frames(u32 untyped, u32 usable)
{
	u32 least = usable + PMM_RESERVE_FRAMES, frames, needed = least;

	/* The tables cover their own frames too. */
	do {
		frames = needed;
		needed = least + pmm_bitmap_frames(untyped + frames) +
			 pmm_meta_frames(untyped + frames);
	} while (needed > frames);
	return frames;
}

static bool pmm_extent_is_valid(const struct pmm_extent *extent)
{
	return extent->virt && extent->size && PAGE_ALIGNED(extent->virt) &&
	       PAGE_ALIGNED(extent->phys | extent->size);
}

static void pmm_init_zone(struct pmm *pmm, enum pmm_zone_id id, const struct pmm_extent *extent,
			  u32 start)
{
	u32 end = start + (extent->size >> PAGE_SHIFT);

	pmm->memory[id] = *extent;
	pmm->virt_base[id] = (unsigned long)extent->virt - ((unsigned long)start << PAGE_SHIFT);
	pmm->pfn_base[id] = (u64)(extent->phys >> PAGE_SHIFT) - start;
	pmm->zones[id] = (struct pmm_zone){ .start = start, .end = end, .hint = end };
}

/**
 * pmm_init_bitmap() - phase 1: set up the bitmap
 * @pmm: the allocator, all of which is overwritten
 * @layout: its memory, whatever that holds
 *
 * From here the kernel zone can be used, but until pmm_init_meta() no owner is
 * recorded, and any call that needs a FrameMeta finds the frame out of range.
 *
 * Return: 0, or -EINVAL if a zone is unaligned, too small or too large.
 */
int pmm_init_bitmap(struct pmm *pmm, const struct pmm_layout *layout)
{
	const struct pmm_extent *untyped = &layout->zones[PMM_ZONE_UNTYPED];
	const struct pmm_extent *kernel = &layout->zones[PMM_ZONE_KERNEL];
	u64 nr_frames = ((u64)untyped->size + kernel->size) >> PAGE_SHIFT;
	u32 words = BITS_TO_LONGS(nr_frames), frames = pmm_bitmap_frames(nr_frames), i;
	unsigned long *tables = kernel->virt;

	if (!pmm_extent_is_valid(untyped) || !pmm_extent_is_valid(kernel) ||
	    layout->first + nr_frames > PMM_MAX_FRAMES || frames > kernel->size >> PAGE_SHIFT)
		return -EINVAL;

	memset(pmm, 0, sizeof(*pmm));
	pmm->first = layout->first;
	pmm->split = pmm->first + (untyped->size >> PAGE_SHIFT);
	pmm->end = pmm->first + nr_frames;
	pmm->whole = layout->whole;
	pmm->cma = layout->cma;
	pmm->no_map = layout->no_map;
	pmm->poison = layout->poison;
	pmm->cleaning = PMM_NO_FRAME;
	INIT_LIST_HEAD(&pmm->pools);
	for (i = 0; i < PMM_NR_SECTIONS; i++)
		pmm->sections[i] = pmm;
	init_waitqueue_head(&pmm->dirtied);
	spin_lock_init(&pmm->lock);
	pmm_init_zone(pmm, PMM_ZONE_UNTYPED, untyped, pmm->first);
	pmm_init_zone(pmm, PMM_ZONE_KERNEL, kernel, pmm->split);

	pmm_fill(pmm, pmm->split, frames, 0);
	pmm->bitmap = tables - BIT_WORD(pmm->first);
	pmm->summary = tables + words - BIT_WORD(BIT_WORD(pmm->first));
	pmm->dirty = tables + words + BITS_TO_LONGS(words);
	pmm->counts[PMM_KERNEL_PRIVATE][PMM_KERNEL_TABLES] = frames;

	pmm_init_free(pmm, pmm->first, pmm->split);
	pmm_init_free(pmm, pmm->split + frames, pmm->end);
	return 0;
}

/**
 * pmm_init_meta() - phase 2: set up the FrameMeta array and the reserve
 * @pmm: the allocator, after pmm_init_bitmap()
 *
 * Frames allocated since phase 1 become %PMM_KERNEL_GENERAL with id 0. Every frame
 * starts with %PMM_STALE.
 *
 * Return: 0; -ENOMEM if those frames left no room for the array; or -EALREADY.
 */
int pmm_init_meta(struct pmm *pmm)
{
	u32 nr_frames = pmm_nr_frames(pmm), frames = pmm_meta_frames(nr_frames), array, frame;

	if (pmm->meta)
		return -EALREADY;

	array = pmm_alloc_kernel_run(pmm, frames, 1, PMM_NO_FRAME, PMM_TABLES);
	if (array == PMM_NO_FRAME)
		return -ENOMEM;
	pmm->meta = (struct pmm_meta *)pmm_virt(pmm, array) - pmm->first;
	pmm->nr_tracked = nr_frames;

	for (frame = pmm->first; frame < pmm->end; frame++) {
		pmm->meta[frame] = (struct pmm_meta){ .tag = PMM_FREE, .flags = PMM_STALE };
		if (!test_bit(frame, pmm->bitmap))
			pmm_stamp(pmm, frame, 1, PMM_EARLY, 0, 0);
		if (frame % PMM_CHUNK == 0)
			cond_resched();
	}
	pmm_stamp(pmm, pmm->split, pmm_bitmap_frames(nr_frames), PMM_TABLES, 0, 0);
	pmm_stamp(pmm, array, frames, PMM_TABLES, 0, 0);

	pmm_runs_init(&pmm->runs, pmm->first, pmm->split - pmm->first, PMM_NOBODY);
	pmm_runs_fill(pmm, &pmm->runs);
	pmm_clean_later(pmm, pmm->first, pmm->runs.frames);
	pmm_reserve_refill(pmm, PMM_RESERVE_FRAMES);
	return 0;
}
