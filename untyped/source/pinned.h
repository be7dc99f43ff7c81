/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Pages that come back while the rest of Linux still has a reference on them, which
 * nothing can revoke. Each is marked PINNED, and is free again once polling finds it let go.
 */
#ifndef UT_SOURCE_PINNED_H
#define UT_SOURCE_PINNED_H

#include "untyped/source/untyped.h"

static inline unsigned long ut_frame_pfn(const struct ut_core *core, u32 frame)
{
	return pmm_pfn(&core->pmm, frame);
}

/* The count that a frame has in place of a page's if it is no-map memory, or else NULL. */
static inline atomic_t *ut_no_map_refs(const struct ut_core *core, u32 frame)
{
	const struct pmm *pmm = pmm_of(&core->pmm, frame);

	return pmm->no_map && frame < pmm->split ? &pmm->refs[frame - pmm->first] : NULL;
}

/* The references on a frame's page, besides the one that the pool has. */
static inline int ut_extra_refs(const struct ut_core *core, u32 frame)
{
	const atomic_t *refs = ut_no_map_refs(core, frame);

	if (unlikely(refs))
		return atomic_read(refs);
	return page_ref_count(pfn_to_page(ut_frame_pfn(core, frame))) - 1;
}

/*
 * The keeper of a pinned frame is the untyped that it will return to, or NULL if that is
 * the pool. In the PMM's zone it is the grant that pays.
 */
static inline struct pmm_owner ut_pin_owner(const struct ut_core *core, const void *keeper)
{
	return PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_PINNED, keeper ? ut_id(core, keeper) : 0);
}

void ut_pins_keep(struct ut_core *core, u32 frame, u32 count, struct pmm_owner from, void *keeper);
void ut_pins_bequeath(struct ut_core *core, struct ut_untyped *ut, u32 frame);
bool ut_pins_poll(struct ut_core *core);

#endif
