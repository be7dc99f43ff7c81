// SPDX-License-Identifier: GPL-2.0-only
/*
 * The two phases of initialisation. Nothing else uses the PMM during either.
 * All that they set up is inside the pool, so there is nothing to tear down.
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
 * pmm_init_bitmap() - phase 1: set up the bitmap
 * @pmm: the allocator, all of which is overwritten
 * @virt: the pool, whatever it holds
 * @phys: its physical address
 * @nr_frames: its size
 * @poison: see &struct pmm
 *
 * From here the kernel zone can be used, but until pmm_init_meta() no owner is
 * recorded, and any call that needs a FrameMeta finds the frame out of range.
 *
 * Return: 0, or -EINVAL if the pool is unaligned, too small or too large.
 */
int pmm_init_bitmap(struct pmm *pmm, void *virt, phys_addr_t phys, u32 nr_frames, bool poison)
{
	u32 split = nr_frames - nr_frames / 8, frames;

	if (!virt || !PAGE_ALIGNED(virt) || !PAGE_ALIGNED(phys) ||
	    nr_frames < PMM_MIN_FRAMES || nr_frames > PMM_MAX_SIZE >> PAGE_SHIFT)
		return -EINVAL;

	memset(pmm, 0, sizeof(*pmm));
	pmm->virt = virt;
	pmm->phys = phys;
	pmm->nr_frames = nr_frames;
	pmm->poison = poison;
	pmm->cleaning = PMM_NO_FRAME;
	init_waitqueue_head(&pmm->dirtied);
	spin_lock_init(&pmm->lock);
	pmm->zones[PMM_ZONE_UNTYPED] = (struct pmm_zone){ .end = split, .hint = split };
	pmm->zones[PMM_ZONE_KERNEL] =
		(struct pmm_zone){ .start = split, .end = nr_frames, .hint = nr_frames };

	frames = pmm_bitmap_frames(pmm);
	pmm_fill(pmm, split, frames, 0);
	pmm->bitmap = pmm_virt(pmm, split);
	pmm->summary = pmm->bitmap + BITS_TO_LONGS(nr_frames);
	pmm->dirty = pmm->summary + BITS_TO_LONGS(BITS_TO_LONGS(nr_frames));
	pmm->counts[PMM_KERNEL_PRIVATE][PMM_KERNEL_TABLES] = frames;

	pmm_init_free(pmm, 0, split);
	pmm_init_free(pmm, split + frames, nr_frames);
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
	u32 frames = pmm_meta_frames(pmm), array, frame;

	if (pmm->meta)
		return -EALREADY;

	array = pmm_alloc_kernel_run(pmm, frames, 1, PMM_NO_FRAME, PMM_TABLES);
	if (array == PMM_NO_FRAME)
		return -ENOMEM;
	pmm->meta = pmm_virt(pmm, array);
	pmm->nr_tracked = pmm->nr_frames;

	for (frame = 0; frame < pmm->nr_frames; frame++) {
		pmm->meta[frame] = (struct pmm_meta){ .tag = PMM_FREE, .flags = PMM_STALE };
		if (!test_bit(frame, pmm->bitmap))
			pmm_stamp(pmm, frame, 1, PMM_EARLY, 0, 0);
		if (frame % PMM_CHUNK == 0)
			cond_resched();
	}
	pmm_stamp(pmm, pmm->zones[PMM_ZONE_KERNEL].start, pmm_bitmap_frames(pmm), PMM_TABLES, 0, 0);
	pmm_stamp(pmm, array, frames, PMM_TABLES, 0, 0);

	pmm_runs_init(&pmm->runs, 0, pmm->zones[PMM_ZONE_UNTYPED].end, PMM_NOBODY);
	pmm->runs.free = pmm->runs.frames;
	pmm_index_add(pmm, &pmm->runs, 0, pmm->runs.frames);
	pmm_clean_later(pmm, 0, pmm->runs.frames);
	pmm_reserve_refill(pmm, PMM_RESERVE_FRAMES);
	return 0;
}
