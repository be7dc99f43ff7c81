/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The family of a MemoryObject, which is a record of its own and outlives any one member.
 */
#ifndef UT_MEM_FAMILY_H
#define UT_MEM_FAMILY_H

#include "untyped/mem/mappable.h"
#include "untyped/source/loan.h"

/**
 * struct ut_mo_family - a MemoryObject and its snapshots
 * @family: what a Frame has too
 * @refs: its members, and the recalls that are about to lock it. Under the tree lock.
 * @nr_sources: the length of @sources, or more once they have overflowed
 * @sources: the @source of every loan that it has had pages from. These two change under
 *	the commit_lock, and are read without it.
 */
struct ut_mo_family {
	struct ut_family family;
	u32 refs;
	u32 nr_sources;
	u32 sources[UT_FAMILY_SOURCES];
};

static inline struct ut_mo_family *ut_to_mo_family(struct ut_family *family)
{
	return container_of(family, struct ut_mo_family, family);
}

static inline struct pmm_owner ut_family_owner(const struct ut_core *core,
					       const struct ut_family *family)
{
	return PMM_OWNER(PMM_MO_DATA, 0, ut_id(core, family));
}

/* Context: These need the tree lock. */
struct ut_family *ut_family_create(struct ut_call *call);
void ut_family_put(struct ut_family *family);

bool ut_family_may_have(struct ut_family *family, const struct ut_loan *loan);
void ut_family_note(struct ut_family *family, const struct ut_loan *loan);

#endif
