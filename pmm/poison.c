// SPDX-License-Identifier: GPL-2.0-only
/*
 * The contents of frames: clearing them, and the junk that shows up their misuse.
 * All of it works on frames that the caller has to itself, outside the frame lock.
 */
#define pr_fmt(fmt) "untyped: " fmt

#include <linux/printk.h>
#include <linux/string.h>

#include "pmm/internal.h"

/* Touching a frame costs a hundred times more than tagging it. */
#define PMM_TOUCH_BATCH	64

static void pmm_pace(u32 done)
{
	if (done % PMM_TOUCH_BATCH == PMM_TOUCH_BATCH - 1)
		cond_resched();
}

static noinline void pmm_scrub_run(struct pmm *pmm, u32 frame, u32 count)
{
	struct pmm_meta *meta = pmm_meta(pmm, frame), *end;
	u64 stale = PMM_HEAD(.flags = PMM_STALE);
	u32 done, n;
	void *page;

	for (done = 0; done < count; done += n, meta = end) {
		n = min_t(u32, count - done, PMM_TOUCH_BATCH);
		end = meta + n;
		if (done)
			cond_resched();
		if (!(meta->flags & PMM_STALE) && pmm_chunk_is(pmm, frame + done, n, 0, stale))
			continue;
		for (page = pmm_virt(pmm, frame + done); meta != end; meta++, page += PAGE_SIZE)
			pmm_scrub_one(meta, page);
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
	if (unlikely(!pmm_is_tracked(pmm, frame, count)))
		pmm_refuse(pmm, -ERANGE, frame, "scrub out of range");
	else if (count == 1)
		pmm_scrub_one(pmm_meta(pmm, frame), pmm_virt(pmm, frame));
	else
		pmm_scrub_run(pmm, frame, count);
}

void pmm_fill(struct pmm *pmm, u32 frame, u32 count, u8 byte)
{
	u32 i;

	for (i = 0; i < count; i++) {
		memset(pmm_virt(pmm, frame + i), byte, PAGE_SIZE);
		pmm_pace(i);
	}
}

/*
 * Return: whether a frame is as it was freed. If not, it is reported and poisoned
 * afresh, so that one stray write counts once.
 */
bool pmm_check_poison(struct pmm *pmm, u32 frame)
{
	const u8 *page = pmm_virt(pmm, frame);
	const u8 *bad = memchr_inv(page, PMM_POISON_FREE, PAGE_SIZE);
	phys_addr_t phys = pmm_phys(pmm, frame);

	if (!bad)
		return true;

	if (!pmm->quiet)
		pr_err_ratelimited("write after free: frame at %pa has %#04x at offset %#tx\n",
				   &phys, *bad, bad - page);
	pmm_fill(pmm, frame, 1, PMM_POISON_FREE);

	spin_lock(&pmm->lock);
	pmm->poison_hits++;
	spin_unlock(&pmm->lock);
	return false;
}

/* Check frames that were just allocated with @tag, and mark the kernel's as new. */
void pmm_unpoison(struct pmm *pmm, u32 frame, u32 count, enum pmm_tag tag)
{
	u32 i;

	for (i = 0; i < count; i++) {
		pmm_check_poison(pmm, frame + i);
		pmm_pace(i);
	}
	if (tag == PMM_KERNEL_PRIVATE || tag == PMM_MO_META)
		pmm_fill(pmm, frame, count, PMM_POISON_NEW);
}
