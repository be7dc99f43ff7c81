// SPDX-License-Identifier: GPL-2.0-only
/*
 * Finding the pages for an access to a space.
 */
#include "untyped/mem/fault.h"

/*
 * Finds the region at @address and locks its object, if it allows @rights.
 * Returns 0, or an &enum ut_fault_cause with nothing locked.
 */
int ut_fault_begin(struct ut_fault *fault, struct ut_pool *pool, struct ut_space *space,
		   u64 address, u8 rights)
{
	struct ut_region *region = ut_space_find(space, min_t(u64, address, UT_MAX_PAGES));
	struct ut_mappable *m;

	lockdep_assert_held(&pool->lock);

	if (!region || region->address > address || !ut_cap_is_live(region->cap))
		return UT_FAULT_UNMAPPED;
	m = ut_region_object(region);
	if (rights & (~region->rights | ut_mappable_denies(m)))
		return UT_FAULT_PROTECTION;

	ut_mappable_lock(m);
	if (region->first + (address - region->address) >= m->pages) {
		ut_mappable_unlock(m);
		return UT_FAULT_UNMAPPED;
	}

	*fault = (struct ut_fault){
		.pool = pool,
		.region = region,
		.object = m,
		.end = region->address + min(ut_region_pages(region), m->pages - region->first),
	};
	return 0;
}

static u32 index_of(const struct ut_fault *fault, u32 address)
{
	return fault->region->first + (address - fault->region->address);
}

/* The run at @address, within the region, of up to @most pages. It is safe to expose. */
void ut_fault_lookup(struct ut_fault *fault, u32 address, u32 most, struct ut_run *run)
{
	struct ut_mappable *m = fault->object;

	m->ops->lookup(fault->pool, m, index_of(fault, address), min(most, fault->end - address),
		       run);
	ut_mappable_scrub(fault->pool, m, run);
}

/*
 * Gets the one page at @address, committing or copying it if need be, in which
 * case it sets @fixed. Returns 0 or an &enum ut_fault_cause.
 */
int ut_fault_resolve(struct ut_fault *fault, u32 address, bool write, struct ut_run *run,
		     bool *fixed)
{
	int cause;

	ut_fault_lookup(fault, address, 1, run);
	*fixed = !run->present || (write && run->shared);
	if (!*fixed)
		return 0;

	cause = fault->object->ops->fix(fault->pool, fault->region, index_of(fault, address), run);
	if (!cause)
		ut_fault_lookup(fault, address, 1, run);
	return cause;
}
