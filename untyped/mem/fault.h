/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Finding the pages for an access to a space.
 */
#ifndef UT_MEM_FAULT_H
#define UT_MEM_FAULT_H

#include "pmm/compat.h"
#include "untyped/mem/region.h"

/**
 * struct ut_fault - an access, with its object locked
 * @pool: the pool
 * @region: the region that it falls in
 * @object: what that maps
 * @end: the address at which the region or the object ends
 */
struct ut_fault {
	struct ut_pool *pool;
	struct ut_region *region;
	struct ut_mappable *object;
	u32 end;
};

/* Addresses are pages of the space. The caller holds the capability lock throughout. */
int ut_fault_begin(struct ut_fault *fault, struct ut_pool *pool, struct ut_space *space,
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
	fault->object->shows_shared |= run->shared;
	if (UT_PFN_MAPPINGS_PIN && !fault->object->device)
		fault->object->store->exposed = true;
	return (fault->region->rights & UT_RIGHT_WRITE) && !run->shared;
}

#endif
