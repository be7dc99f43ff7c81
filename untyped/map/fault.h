/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Finding the pages for an access to a space. Addresses are pages of the space.
 */
#ifndef UT_MAP_FAULT_H
#define UT_MAP_FAULT_H

#include "untyped/compat.h"
#include "untyped/map/region.h"

/**
 * struct ut_fault - an access, with its object locked
 * @call: uses the capabilities of the descriptor and of @region
 * @region: the region that it falls in
 * @object: what that maps
 * @end: the address at which the region or the object ends
 */
struct ut_fault {
	struct ut_call *call;
	struct ut_region *region;
	struct ut_mappable *object;
	u32 end;
};

int ut_fault_begin(struct ut_fault *fault, struct ut_call *call, struct ut_space *space,
		   u64 address, u8 rights);
void ut_fault_lookup(struct ut_fault *fault, u32 address, u32 most, struct ut_run *run);
int ut_fault_resolve(struct ut_fault *fault, u32 address, bool write, struct ut_run *run,
		     bool *fixed);

static inline void ut_fault_end(struct ut_fault *fault)
{
	ut_mappable_unlock(fault->object);
}

/* Announces page-table entries for @run, and returns whether they may allow writes. */
static inline bool ut_fault_expose(const struct ut_fault *fault, const struct ut_run *run)
{
	ut_rmap_touch(fault->object, &fault->region->rmap);
	fault->object->shows_shared |= run->shared;
	if (UT_PFN_MAPPINGS_PIN && ut_has_pages(fault->object))
		fault->object->family->may_be_pinned = true;
	return (fault->region->rights & UT_RIGHT_WRITE) && !run->shared;
}

#endif
