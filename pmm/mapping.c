// SPDX-License-Identifier: GPL-2.0-only
/*
 * Mapping counts. The frames' owner serialises these calls, with each other and
 * with changes of owner, so they take no lock. They do not sleep, so keep runs short.
 */
#include "pmm/internal.h"

/* Refuses a run unless every frame has an owner and may lose @regions mappings. */
static bool pmm_check_mappings(struct pmm *pmm, u32 frame, u32 count, u32 regions)
{
	u8 least = min_t(u32, regions, PMM_MAP_COUNT_MAX);
	const struct pmm_meta *meta;
	u32 i;

	if (unlikely(!pmm_is_tracked(pmm, frame, count))) {
		pmm_refuse(pmm, -ERANGE, frame, "mapping out of range");
		return false;
	}

	meta = pmm_meta(pmm, frame);
	for (i = 0; i < count; i++, meta++) {
		/* Only a client's frame has mappings, so one test does for both. */
		if (least ? meta->map_count >= least : pmm_is_client(meta->tag, meta->subkind))
			continue;
		pmm_refuse(pmm, -EINVAL, frame + i,
			   least ? "mapping count underflows" : "frame cannot be mapped");
		return false;
	}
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
	struct pmm_meta *meta;

	if (!pmm_check_mappings(pmm, frame, count, 0))
		return;

	regions = min_t(u32, regions, PMM_MAP_COUNT_MAX);
	for (meta = pmm_meta(pmm, frame); count--; meta++)
		meta->map_count = min_t(u32, meta->map_count + regions, PMM_MAP_COUNT_MAX);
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
	struct pmm_meta *meta;

	if (!regions || !pmm_check_mappings(pmm, frame, count, regions))
		return false;

	for (meta = pmm_meta(pmm, frame); count--; meta++) {
		if (meta->map_count == PMM_MAP_COUNT_MAX)
			saturated = true;
		else
			meta->map_count -= regions;
	}
	return saturated;
}

/**
 * pmm_set_map_count() - replace a frame's mapping count
 * @pmm: the allocator
 * @frame: the frame, refused as by pmm_retain_mapping()
 * @regions: how many regions map it, which may exceed %PMM_MAP_COUNT_MAX
 */
void pmm_set_map_count(struct pmm *pmm, u32 frame, u32 regions)
{
	if (pmm_check_mappings(pmm, frame, 1, 0))
		pmm_meta(pmm, frame)->map_count = min_t(u32, regions, PMM_MAP_COUNT_MAX);
}
