// SPDX-License-Identifier: GPL-2.0-only
/*
 * Clearing frames that may hold old data: on demand, and ahead of time while they are
 * free, in the untyped zone or in an untyped. The caller supplies the thread for that.
 */
#include "pmm/internal.h"

/* Frames that pmm_scrub() clears between two chances to reschedule. */
#define PMM_SCRUB_BATCH	64U

static void pmm_scrub_one(struct pmm_meta *meta, void *page)
{
	if (meta->flags & PMM_STALE) {
		clear_page(page);
		meta->flags &= ~PMM_STALE;
	}
}

/**
 * pmm_scrub() - clear those frames of a run that may hold old data
 * @pmm: the allocator
 * @frame: the first
 * @count: how many; the caller speaks for their owners
 *
 * Each frame with %PMM_STALE is cleared and loses the flag. The rest are left alone.
 */
void pmm_scrub(struct pmm *pmm, u32 frame, u32 count)
{
	struct pmm_meta *meta = pmm_meta(pmm, frame), *end;
	void *page = pmm_virt(pmm, frame);

	if (unlikely(!pmm_is_tracked(pmm, frame, count))) {
		pmm_refuse(pmm, -ERANGE, frame, "scrub out of range");
		return;
	}

	while (count) {
		end = meta + min(count, PMM_SCRUB_BATCH);
		count -= end - meta;
		for (; meta != end; meta++, page += PAGE_SIZE)
			pmm_scrub_one(meta, page);
		if (count)
			cond_resched();
	}
}

/* Gives pmm_clean() a range to look at. Needs the frame lock. */
void pmm_note_dirty(struct pmm *pmm, u32 frame, u32 count)
{
	u32 group, last = (frame - pmm->first + count - 1) / PMM_CLEAN_GROUP;
	u32 before = pmm->nr_dirty;

	/* Poison has to stay in a free frame. */
	if (pmm->poison || !pmm->meta || frame >= pmm->split)
		return;

	for (group = (frame - pmm->first) / PMM_CLEAN_GROUP; group <= last; group++)
		pmm->nr_dirty += !__test_and_set_bit(group, pmm->dirty);
	if (!before)
		wake_up(&pmm->dirtied);
}

/**
 * pmm_clean_later() - have frames that were freed into an untyped cleared ahead of time
 * @pmm: the allocator
 * @frame: the first
 * @count: how many. Those that are in use when their turn comes are left alone.
 */
void pmm_clean_later(struct pmm *pmm, u32 frame, u32 count)
{
	u32 done, n;

	pmm = pmm_of(pmm, frame);
	for (done = 0; done < count; done += n) {
		n = pmm_next_chunk(done, count);
		spin_lock(&pmm->lock);
		pmm_note_dirty(pmm, frame + done, n);
		spin_unlock(&pmm->lock);
	}
}

/**
 * pmm_dirty_count() - measure the work that pmm_clean() has left
 * @pmm: the allocator
 *
 * Context: Does not sleep.
 * Return: the frames that it has yet to look at. Always 0 with poison.
 */
u32 pmm_dirty_count(struct pmm *pmm)
{
	u32 groups;

	spin_lock(&pmm->lock);
	/* Pairs with the release in pmm_clean(). */
	groups = pmm->nr_dirty + (smp_load_acquire(&pmm->cleaning) != PMM_NO_FRAME);
	spin_unlock(&pmm->lock);
	return groups * PMM_CLEAN_GROUP;
}

/* A mask of the frames that are free in the group that starts at @first. */
static unsigned long pmm_free_in_group(struct pmm *pmm, u32 first)
{
	unsigned long mask = 0;
	u32 i;

	for (i = 0; i < PMM_CLEAN_GROUP && first + i < pmm->split; i++) {
		const struct pmm_meta *meta = &pmm->meta[first + i];

		if (meta->tag == PMM_FREE ||
		    (meta->tag == PMM_UNTYPED_RESERVED && meta->subkind == PMM_UNTYPED_FREE_LIST))
			mask |= BIT(i);
	}
	return mask;
}

/**
 * pmm_clean() - clear a few free frames
 * @pmm: the allocator, for which one thread at a time calls this
 *
 * Whoever wants one of those frames meanwhile spins in pmm_wait_for_cleaner(). The
 * caller may have the lowest priority that there is, so it cannot be preempted then.
 *
 * Context: Does not sleep.
 */
void pmm_clean(struct pmm *pmm)
{
	u32 groups = DIV_ROUND_UP(pmm->runs.frames, PMM_CLEAN_GROUP), group, first, i;
	unsigned long mask;

	/* Only this function clears bits, so one that is found without the lock stays set. */
	group = find_next_bit_wrap(pmm->dirty, groups, pmm->next_dirty);
	if (group >= groups)
		return;
	pmm->next_dirty = group;
	first = pmm->first + group * PMM_CLEAN_GROUP;

	spin_lock(&pmm->lock);
	__clear_bit(group, pmm->dirty);
	pmm->nr_dirty--;
	mask = pmm_free_in_group(pmm, first);
	WRITE_ONCE(pmm->cleaning, first / PMM_CLEAN_GROUP);
	/* With PREEMPT_RT the frame lock is a mutex, whose waiters lend their priority. */
	if (!IS_ENABLED(CONFIG_PREEMPT_RT)) {
		preempt_disable();
		spin_unlock(&pmm->lock);
	}

	for_each_set_bit(i, &mask, PMM_CLEAN_GROUP)
		pmm_scrub_one(&pmm->meta[first + i], pmm_virt(pmm, first + i));

	/* Pairs with pmm_wait_for_cleaner(). */
	smp_store_release(&pmm->cleaning, PMM_NO_FRAME);
	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		spin_unlock(&pmm->lock);
	else
		preempt_enable();
}
