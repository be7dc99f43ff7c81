// SPDX-License-Identifier: GPL-2.0-only
/*
 * Mapping counts. The frames' owner serialises these calls, with each other and
 * with changes of owner, so they take no lock.
 */
#include "pmm/internal.h"

/* Refuse a run unless every frame has an owner and may lose @regions mappings. */
static __always_inline bool pmm_check_mappings(struct pmm *pmm, u32 frame, u32 count, u32 regions)
{
	u8 least = min_t(u32, regions, PMM_MAP_COUNT_MAX);
	u32 done, n;

	if (unlikely(!pmm_is_tracked(pmm, frame, count))) {
		pmm_refuse(pmm, -ERANGE, frame, "mapping out of range");
		return false;
	}

	for (done = 0; done < count; done += n) {
		const struct pmm_meta *meta = pmm_meta(pmm, frame + done), *end;

		n = pmm_next_chunk(done, count);
		end = meta + n;
#pragma GCC unroll 4
		for (; meta != end; meta++) {
			/* Only a client's frame has mappings, so one test does for both. */
			if (likely(least ? meta->map_count >= least :
					   pmm_is_client(meta->tag, meta->subkind)))
				continue;
			pmm_refuse(pmm, -EINVAL, meta - pmm->meta,
				   least ? "mapping count underflows" : "frame cannot be mapped");
			return false;
		}
	}
	return true;
}

/*
 * The usual run is short, and its frames have one owner and one count. Adds @change
 * to that if no check could fail and no count is or becomes saturated.
 */
static __always_inline bool pmm_adjust_alike(struct pmm *pmm, u32 frame, u32 count, s64 change)
{
	struct pmm_meta *meta = pmm_meta(pmm, frame), *end = meta + count;
	s64 regions;

	if (!count || count > PMM_CHUNK || !pmm_is_tracked(pmm, frame, count))
		return false;
	regions = meta->map_count + change;
	if (regions < 0 || regions > PMM_MAP_COUNT_MAX || meta->map_count == PMM_MAP_COUNT_MAX ||
	    !pmm_is_client(meta->tag, meta->subkind))
		return false;

	if (count == 1) {
		meta->map_count = regions;
		return true;
	}
	if (!pmm_chunk_is(pmm, frame, count, pmm_words(pmm, frame)->head,
			  PMM_OWNER_BITS | PMM_MAPPED_BITS))
		return false;
#pragma GCC unroll 8
	for (; meta != end; meta++)
		meta->map_count = regions;
	return true;
}

/**
 * pmm_retain_mapping() - count new mappings of a run of frames
 * @pmm: the allocator
 * @frame: the first
 * @count: how many
 * @regions: what to add to each count, which saturates at %PMM_MAP_COUNT_MAX
 *
 * A frame that is free, out of range or the PMM's own is a refusal, and no count changes.
 */
void pmm_retain_mapping(struct pmm *pmm, u32 frame, u32 count, u32 regions)
{
	u32 done, n;

	if (pmm_adjust_alike(pmm, frame, count, regions) ||
	    !pmm_check_mappings(pmm, frame, count, 0))
		return;

	regions = min_t(u32, regions, PMM_MAP_COUNT_MAX);
	for (done = 0; done < count; done += n) {
		struct pmm_meta *meta = pmm_meta(pmm, frame + done), *end;

		n = pmm_next_chunk(done, count);
		end = meta + n;
#pragma GCC unroll 4
		for (; meta != end; meta++)
			meta->map_count = min_t(u32, meta->map_count + regions, PMM_MAP_COUNT_MAX);
	}
}

/**
 * pmm_release_mapping() - count mappings of a run of frames as gone
 * @pmm: the allocator
 * @frame: the first
 * @count: how many
 * @regions: what to take from each count
 *
 * A count that would fall below zero is a refusal, and no count changes.
 *
 * Return: true if some count is saturated. Such a count stays as it is, until the
 * caller finds the true number and gives it to pmm_set_map_count().
 */
bool pmm_release_mapping(struct pmm *pmm, u32 frame, u32 count, u32 regions)
{
	bool saturated = false;
	u32 done, n;

	if (!regions || pmm_adjust_alike(pmm, frame, count, -(s64)regions) ||
	    !pmm_check_mappings(pmm, frame, count, regions))
		return false;

	for (done = 0; done < count; done += n) {
		struct pmm_meta *meta = pmm_meta(pmm, frame + done), *end;

		n = pmm_next_chunk(done, count);
		end = meta + n;
#pragma GCC unroll 4
		for (; meta != end; meta++) {
			if (unlikely(meta->map_count == PMM_MAP_COUNT_MAX))
				saturated = true;
			else
				meta->map_count -= regions;
		}
	}
	return saturated;
}

/**
 * pmm_set_map_count() - replace a frame's mapping count
 * @pmm: the allocator
 * @frame: the frame, refused as by pmm_retain_mapping()
 * @regions: how many regions map it, which may exceed %PMM_MAP_COUNT_MAX
 *
 * Context: Does not sleep.
 */
void pmm_set_map_count(struct pmm *pmm, u32 frame, u32 regions)
{
	if (pmm_check_mappings(pmm, frame, 1, 0))
		pmm_meta(pmm, frame)->map_count = min_t(u32, regions, PMM_MAP_COUNT_MAX);
}
