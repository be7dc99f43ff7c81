// SPDX-License-Identifier: GPL-2.0-only
/*
 * Clearing the untyped zone's free frames ahead of time, so that whoever gets them
 * next finds nothing left to scrub. The caller supplies the thread.
 */
#include "pmm/internal.h"

/* Frames that are cleared without a chance of preemption. */
#define PMM_CLEAN_BATCH	32U

/* Frames have been freed. Needs the frame lock, once there is anyone to race with. */
void pmm_note_dirty(struct pmm *pmm, u32 frame, u32 count)
{
	bool was_clean = pmm->dirty_start == pmm->dirty_end;

	/* Poison has to stay in a free frame. */
	if (pmm->poison || !pmm->meta || frame >= pmm->zones[PMM_ZONE_UNTYPED].end)
		return;

	pmm->dirty_start = was_clean ? frame : min(pmm->dirty_start, frame);
	pmm->dirty_end = was_clean ? frame + count : max(pmm->dirty_end, frame + count);
	if (was_clean)
		wake_up(&pmm->dirtied);
}

/**
 * pmm_dirty_count() - measure the work that pmm_clean() has left
 * @pmm: the allocator
 *
 * Context: Does not sleep.
 * Return: at least the number of free frames of the untyped zone that may hold
 * old data, and 0 once there is none. Always 0 with poison.
 */
u32 pmm_dirty_count(struct pmm *pmm)
{
	u32 count;

	spin_lock(&pmm->lock);
	count = pmm->dirty_end - pmm->dirty_start + pmm->cleaning;
	spin_unlock(&pmm->lock);
	return count;
}

/* Takes the next free frames off the dirty range. Returns the first, and sets pmm->cleaning. */
static u32 pmm_next_dirty(struct pmm *pmm)
{
	u32 frame, end;

	spin_lock(&pmm->lock);
	frame = pmm_next_free(pmm, pmm->dirty_start, pmm->dirty_end);
	end = find_next_zero_bit(pmm->bitmap, min(frame + PMM_CLEAN_BATCH, pmm->dirty_end), frame);
	pmm->dirty_start = end;
	pmm->cleaning = end - frame;
	spin_unlock(&pmm->lock);
	return frame;
}

/**
 * pmm_clean() - clear a few free frames
 * @pmm: the allocator
 *
 * Every allocation from the untyped zone takes the search lock, so the frames stay
 * free meanwhile. The caller may have the lowest priority that there is, so it is
 * not preempted while others could be waiting for that lock.
 *
 * Context: Does not sleep.
 * Return: false if an allocation is under way, in which case nothing was done.
 */
bool pmm_clean(struct pmm *pmm)
{
	u32 frame, end;
	bool locked;

	/* With PREEMPT_RT the frame lock sleeps, and a waiter lends its priority. */
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_disable();
	locked = mutex_trylock(&pmm->search_lock);
	if (locked) {
		frame = pmm_next_dirty(pmm);
		for (end = frame + pmm->cleaning; frame < end; frame++)
			pmm_scrub_one(pmm_meta(pmm, frame), pmm_virt(pmm, frame));

		spin_lock(&pmm->lock);
		pmm->cleaning = 0;
		spin_unlock(&pmm->lock);
		mutex_unlock(&pmm->search_lock);
	}
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_enable();
	return locked;
}
