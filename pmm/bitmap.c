// SPDX-License-Identifier: GPL-2.0-only
/*
 * The bitmap of free frames, and the zones' hints and free counts.
 *
 * A hint alone is not enough to keep allocation cheap: one low frame that comes
 * and goes drags it back across all the full words every time. The summary lets
 * a search cross BITS_PER_LONG full words in one step.
 *
 * Changes need the frame lock. A search may run without it, and its answer is
 * then only a candidate.
 */
#include "pmm/internal.h"

/* Return: the first free frame in [@from, @end), or @end. */
u32 pmm_next_free(const struct pmm *pmm, u32 from, u32 end)
{
	while (from < end) {
		unsigned long word = BIT_WORD(from);
		/* A search without the frame lock has its answer checked. */
		unsigned long bits = data_race(pmm->bitmap[word]) & BITMAP_FIRST_WORD_MASK(from);

		if (bits)
			return min_t(u32, word * BITS_PER_LONG + __ffs(bits), end);
		from = find_next_bit(pmm->summary, BITS_TO_LONGS(end), word + 1) * BITS_PER_LONG;
	}
	return end;
}

/* Return: the lowest aligned run of free frames in [@from, @end), or PMM_NO_FRAME. */
u32 pmm_find_run(const struct pmm *pmm, u32 from, u32 end, u32 count, u32 align)
{
	u64 base = pmm->pfn_base[from >= pmm->split];

	for (;;) {
		u64 start = ALIGN(base + pmm_next_free(pmm, from, end), (u64)align) - base;

		if (start + count > end)
			return PMM_NO_FRAME;
		from = find_next_zero_bit(pmm->bitmap, start + count, start);
		if (from == start + count)
			return start;
		from++;
		cond_resched();
	}
}

static struct pmm_zone *pmm_zone_of(struct pmm *pmm, u32 frame)
{
	return &pmm->zones[frame < pmm->split ? PMM_ZONE_UNTYPED : PMM_ZONE_KERNEL];
}

/* The frames must be free, and in one zone. */
void pmm_mark_used(struct pmm *pmm, u32 frame, u32 count)
{
	u32 word, last = BIT_WORD(frame + count - 1);

	bitmap_clear(pmm->bitmap, frame, count);
	for (word = BIT_WORD(frame); word <= last; word++)
		if (!pmm->bitmap[word])
			__clear_bit(word, pmm->summary);
	pmm_zone_of(pmm, frame)->free -= count;
}

/* The frames must be in use, and in one zone: the bitmap itself keeps the zones apart. */
void pmm_mark_free(struct pmm *pmm, u32 frame, u32 count)
{
	struct pmm_zone *zone = pmm_zone_of(pmm, frame);
	u32 word = BIT_WORD(frame);

	bitmap_set(pmm->bitmap, frame, count);
	bitmap_set(pmm->summary, word, BITS_TO_LONGS(frame + count) - word);
	zone->free += count;
	WRITE_ONCE(zone->hint, min(zone->hint, frame));
}

/**
 * pmm_free_count() - count the free frames of a zone
 * @pmm: the allocator
 * @zone: the zone
 *
 * Context: Does not sleep.
 * Return: the count, which leaves out the emergency reserve.
 */
u32 pmm_free_count(struct pmm *pmm, enum pmm_zone_id zone)
{
	u32 count;

	spin_lock(&pmm->lock);
	count = pmm->zones[zone].free;
	spin_unlock(&pmm->lock);
	return count;
}
