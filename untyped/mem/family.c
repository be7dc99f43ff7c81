// SPDX-License-Identifier: GPL-2.0-only
/*
 * The family of a MemoryObject, which is a record of its own and outlives any one member.
 */
#include "untyped/mem/family.h"

static_assert(sizeof(struct ut_mo_family) <= UT_RECORD_SIZE);

/* A family with one reference and no members, or an ERR_PTR. */
struct ut_family *ut_family_create(struct ut_call *call)
{
	struct ut_mo_family *mo_family = ut_slab_alloc(call->grant, UT_SLAB_RECORD);

	if (!mo_family)
		return ERR_PTR(ut_fail_budget(call, UT_ERR_OUT_OF_SLOTS, call->grant, 1,
					      "an object's record"));
	ut_family_init(&mo_family->family);
	mo_family->refs = 1;
	mo_family->nr_sources = 0;
	return &mo_family->family;
}

void ut_family_put(struct ut_family *family)
{
	if (--ut_to_mo_family(family)->refs)
		return;
	mutex_destroy(&family->commit_lock);
	ut_slab_free(family);
}

/* False only if @family has no page of @loan. Needs no lock once nobody uses the loan. */
bool ut_family_may_have(struct ut_family *family, const struct ut_loan *loan)
{
	struct ut_mo_family *mo_family = ut_to_mo_family(family);
	u32 i, count = READ_ONCE(mo_family->nr_sources);

	if (count > UT_FAMILY_SOURCES)
		return true;
	for (i = 0; i < count; i++)
		if (READ_ONCE(mo_family->sources[i]) == loan->source)
			return true;
	return false;
}

/*
 * @family is about to take pages of @loan. Revoking a loan searches a range of frames that
 * strangers may have too, and this record keeps it off their locks. Needs the commit_lock.
 */
void ut_family_note(struct ut_family *family, const struct ut_loan *loan)
{
	struct ut_mo_family *mo_family = ut_to_mo_family(family);
	u32 count = mo_family->nr_sources;

	if (ut_family_may_have(family, loan))
		return;
	if (count < UT_FAMILY_SOURCES)
		WRITE_ONCE(mo_family->sources[count], loan->source);
	WRITE_ONCE(mo_family->nr_sources, count + 1);
}
