// SPDX-License-Identifier: GPL-2.0-only
/*
 * Poison: the junk that shows up a write to a free frame, or a read of a new one.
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
