// SPDX-License-Identifier: GPL-2.0-only
/*
 * Allocation: single frames, runs, and the emergency reserve.
 */
#include "pmm/internal.h"

static u32 pmm_take_one(struct pmm *pmm, struct pmm_owner owner)
{
	struct pmm_zone *zone = &pmm->zones[PMM_ZONE_KERNEL];
	u32 frame;

	if (!zone->free)
		return PMM_NO_FRAME;
	frame = pmm_next_free(pmm, zone->hint, zone->end);
	WRITE_ONCE(zone->hint, frame + 1);
	pmm_change_owner(pmm, frame, 1, PMM_NOBODY, owner, 0, 0);
	return frame;
}

/* Takes all of a candidate run in the kernel zone or, if another caller got a part, none. */
bool pmm_take_run(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner owner)
{
	struct pmm_zone *zone = &pmm->zones[PMM_ZONE_KERNEL];
	u32 taken, done, n;

	for (taken = 0; taken < count; taken += n) {
		u32 at = frame + taken;
		bool intact;

		n = pmm_next_chunk(taken, count);
		spin_lock(&pmm->lock);
		intact = find_next_zero_bit(pmm->bitmap, at + n, at) == at + n;
		if (intact) {
			if (pmm_next_free(pmm, zone->hint, at) == at)
				WRITE_ONCE(zone->hint, at + n);
			pmm_change_owner(pmm, at, n, PMM_NOBODY, owner, 0, 0);
		}
		spin_unlock(&pmm->lock);
		if (!intact)
			break;
	}
	if (taken == count)
		return true;

	for (done = 0; done < taken; done += n) {
		n = pmm_next_chunk(done, taken);
		spin_lock(&pmm->lock);
		pmm_change_owner(pmm, frame + done, n, owner, PMM_NOBODY, 0, 0);
		spin_unlock(&pmm->lock);
	}
	return false;
}

/* The kernel zone's runs are found in the bitmap, since FrameMeta is itself such a run. */
u32 pmm_alloc_kernel_run(struct pmm *pmm, u32 count, u32 align, u32 end, struct pmm_owner owner)
{
	struct pmm_zone *zone = &pmm->zones[PMM_ZONE_KERNEL];
	u32 frame;

	do {
		frame = pmm_find_run(pmm, READ_ONCE(zone->hint), min(end, zone->end), count, align);
	} while (frame != PMM_NO_FRAME && !pmm_take_run(pmm, frame, count, owner));

	if (pmm->poison && frame != PMM_NO_FRAME)
		pmm_unpoison(pmm, frame, count, owner.tag);
	return frame;
}

/* Check the owner that a caller asks for, and replace it if it cannot be recorded yet. */
static bool pmm_admit(struct pmm *pmm, struct pmm_owner *owner)
{
	if (unlikely(!pmm_is_client(owner->tag, owner->subkind))) {
		pmm_refuse(pmm, -EINVAL, PMM_NO_FRAME, "allocation for an invalid owner");
		return false;
	}
	if (unlikely(!pmm->meta))
		*owner = PMM_EARLY;
	return true;
}

/**
 * pmm_alloc() - allocate the lowest free frame of the kernel zone
 * @pmm: the allocator
 * @owner: its owner
 *
 * The frame is not cleared, and keeps %PMM_STALE: see pmm_scrub().
 *
 * Return: the frame, or %PMM_NO_FRAME.
 */
u32 pmm_alloc(struct pmm *pmm, struct pmm_owner owner)
{
	u32 frame;

	if (!pmm_admit(pmm, &owner))
		return PMM_NO_FRAME;

	spin_lock(&pmm->lock);
	frame = pmm_take_one(pmm, owner);
	spin_unlock(&pmm->lock);

	if (pmm->poison && frame != PMM_NO_FRAME)
		pmm_unpoison(pmm, frame, 1, owner.tag);
	return frame;
}

/**
 * pmm_alloc_contiguous() - allocate the lowest run of frames that fits
 * @pmm: the allocator
 * @zone: where from
 * @count: how many frames
 * @align: alignment of the physical address, in frames; a power of two
 * @end: the run lies below this frame; %PMM_NO_FRAME for no limit
 * @owner: the frames' owner
 *
 * The frames are as pmm_alloc() leaves them. The untyped zone has none to give
 * before pmm_init_meta().
 *
 * Return: the first frame, or %PMM_NO_FRAME if nothing fits, @count is 0 or
 * @align is not a power of two.
 */
u32 pmm_alloc_contiguous(struct pmm *pmm, enum pmm_zone_id zone, u32 count, u32 align,
			 u32 end, struct pmm_owner owner)
{
	struct pmm_request request = {
		.fit = PMM_FIT_LOW,
		.count = count,
		.align = align,
		.high = end,
	};

	if (!pmm_admit(pmm, &owner) || !count || !is_power_of_2(align))
		return PMM_NO_FRAME;
	if (zone == PMM_ZONE_KERNEL)
		return pmm_alloc_kernel_run(pmm, count, align, end, owner);
	return pmm_runs_take(pmm, &pmm->runs, &request, owner, 0);
}

/**
 * pmm_reserve_take() - allocate a frame from the emergency reserve
 * @pmm: the allocator
 * @owner: its owner
 * @path: who asks; anything but %PMM_PATH_FAULT is a refusal
 *
 * Return: a frame as from pmm_alloc(), or %PMM_NO_FRAME.
 */
u32 pmm_reserve_take(struct pmm *pmm, struct pmm_owner owner, enum pmm_path path)
{
	u32 frame = PMM_NO_FRAME;

	if (path != PMM_PATH_FAULT) {
		pmm_refuse(pmm, -EPERM, PMM_NO_FRAME, "use of the reserve outside a fault");
		return PMM_NO_FRAME;
	}
	if (!pmm_admit(pmm, &owner))
		return PMM_NO_FRAME;

	spin_lock(&pmm->lock);
	if (pmm->nr_reserve) {
		frame = pmm->reserve[--pmm->nr_reserve];
		pmm_change_owner(pmm, frame, 1, PMM_RESERVE, owner, 0, 0);
	}
	spin_unlock(&pmm->lock);

	if (pmm->poison && frame != PMM_NO_FRAME)
		pmm_unpoison(pmm, frame, 1, owner.tag);
	return frame;
}

/**
 * pmm_reserve_refill() - top up the emergency reserve from the kernel zone
 * @pmm: the allocator
 * @most: the most frames to add
 *
 * A frame stays poisoned while it is in the reserve.
 *
 * Context: Does not sleep.
 * Return: how many frames were added.
 */
u32 pmm_reserve_refill(struct pmm *pmm, u32 most)
{
	u32 added;

	if (!pmm->meta)
		return 0;

	spin_lock(&pmm->lock);
	for (added = 0; added < most && pmm->nr_reserve < PMM_RESERVE_FRAMES; added++) {
		u32 frame = pmm_take_one(pmm, PMM_RESERVE);

		if (frame == PMM_NO_FRAME)
			break;
		pmm->reserve[pmm->nr_reserve++] = frame;
	}
	spin_unlock(&pmm->lock);
	return added;
}
