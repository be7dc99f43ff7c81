// SPDX-License-Identifier: GPL-2.0-only
/*
 * Finding the pages for an access to a space.
 */
#include "untyped/map/fault.h"
#include "untyped/map/vspace.h"

static struct ut_region *region_at(const struct ut_space *space, u64 address)
{
	struct ut_region *region = ut_space_find(space, min_t(u64, address, UT_MAX_PAGES));

	return region && region->address <= address ? region : NULL;
}

/*
 * Locks the object of the region at @address, and returns the region, NULL or an ERR_PTR.
 * Waiting for one object must not hold up faults on the others in the VSpace, so nothing
 * keeps the region meanwhile, and it is looked up again.
 */
static struct ut_region *lock_region(struct ut_call *call, struct ut_space *space, u64 address)
{
	struct ut_region *region;
	struct ut_cap *cap;
	bool killed;

	while ((region = region_at(space, address)) && ut_cap_is_live(region->tie.cap)) {
		cap = region->tie.cap;
		ut_cap_use(cap);
		ut_call_unlock(call);
		killed = mutex_lock_killable(&ut_to_mappable(cap->object)->family->commit_lock);

		ut_call_lock(call);
		region = region_at(space, address);
		if (!killed && region && region->tie.cap == cap) {
			ut_call_use(call, cap);
			ut_cap_unuse(cap);
			return region;
		}
		if (!killed) {
			ut_call_unlock(call);
			ut_mappable_unlock(ut_to_mappable(cap->object));
			ut_call_lock(call);
		}
		ut_cap_unuse(cap);
		if (killed)
			return ERR_PTR(-EINTR);
	}
	return NULL;
}

/* The one region of a descriptor's own space goes with the capability that the call uses. */
static struct ut_region *lock_direct(struct ut_call *call, struct ut_space *space, u64 address)
{
	struct ut_region *region = region_at(space, address);

	ut_call_unlock(call);
	if (region && mutex_lock_killable(&ut_region_object(region)->family->commit_lock))
		return ERR_PTR(-EINTR);
	return region;
}

/**
 * ut_fault_begin() - find the region at an address, and lock its object
 * @fault: filled in
 * @call: has entered through a descriptor that has a view of @space
 * @space: the space
 * @address: the page
 * @rights: what the access needs
 *
 * Context: Starts with the tree lock, and returns without it.
 * Return: 0, or with nothing locked an &enum ut_fault_cause or %UT_FAULT_KILLED.
 */
int ut_fault_begin(struct ut_fault *fault, struct ut_call *call, struct ut_space *space,
		   u64 address, u8 rights)
{
	struct ut_region *region;
	struct ut_mappable *m;
	int cause = 0;

	region = space->vspace ? lock_region(call, space, address) :
				 lock_direct(call, space, address);
	ut_call_unlock(call);
	if (IS_ERR_OR_NULL(region))
		return region ? UT_FAULT_KILLED : UT_FAULT_UNMAPPED;

	m = ut_region_object(region);
	if (rights & (~region->rights | ut_mappable_denies(m)))
		cause = UT_FAULT_PROTECTION;
	else if (region->rmap.first + (address - region->address) >= m->pages)
		cause = UT_FAULT_UNMAPPED;
	if (cause) {
		ut_mappable_unlock(m);
		return cause;
	}

	*fault = (struct ut_fault){
		.call = call,
		.region = region,
		.object = m,
		.end = region->address +
		       min(ut_region_pages(region), m->pages - region->rmap.first),
	};
	return 0;
}

static u32 index_of(const struct ut_fault *fault, u32 address)
{
	return fault->region->rmap.first + (address - fault->region->address);
}

/* The run at @address, within the region, of up to @most pages. It is safe to expose. */
void ut_fault_lookup(struct ut_fault *fault, u32 address, u32 most, struct ut_run *run)
{
	struct ut_core *core = fault->call->core;
	struct ut_mappable *m = fault->object;

	m->ops->lookup(core, m, index_of(fault, address), min(most, fault->end - address), run);
	ut_mappable_scrub(core, m, run);
}

/*
 * Gets the one page at @address, committing or copying it if need be, in which
 * case it sets @fixed. Returns 0, an &enum ut_fault_cause or %UT_FAULT_KILLED.
 */
int ut_fault_resolve(struct ut_fault *fault, u32 address, bool write, struct ut_run *run,
		     bool *fixed)
{
	struct ut_region *region = fault->region;
	struct ut_vspace *vspace = region->space->vspace;
	struct ut_fault_means means;
	int cause;

	ut_fault_lookup(fault, address, 1, run);
	*fixed = !run->present || (write && run->shared);
	if (!*fixed)
		return 0;

	/* The capability's payer pays for radix nodes, since the region's own may have ended. */
	means = (struct ut_fault_means){
		.demand = &region->demand,
		.payer = ut_payer(region->tie.cap),
		.cow = vspace ? &vspace->cow : NULL,
	};
	cause = fault->object->ops->fix(fault->call, fault->object, index_of(fault, address), run,
					&means);
	if (!cause)
		ut_fault_lookup(fault, address, 1, run);
	return cause;
}
