/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A loan is the record of the pages that were committed through one capability.
 *
 * It is an object whose only capability is a hidden child of that one. So
 * deleting the capability passes the loan to its parent, and revoking it or any
 * ancestor destroys the loan, which takes the pages back wherever they are.
 */
#ifndef UT_SOURCE_LOAN_H
#define UT_SOURCE_LOAN_H

#include "untyped/source/untyped.h"

/**
 * struct ut_loan - pages out on loan
 * @obj: the header
 * @ut: their source, on which it holds a reference. NULL for fallback pages, which
 *	come from the PMM and are charged to the grant that pays for the loan.
 * @cap: its own capability
 * @tie: to the capability that pages are committed through, while that lives
 * @source: tells @ut, or the grant, from others; see ut_family_note()
 * @withheld: which of the phys and pin rights that capability lacked. No object
 *	that has the pages gives those over them.
 * @widened: the dead loan's search covers all of @ut, for other dead loans' sake too
 * @clients: @tie, and the regions and snapshots that may commit through the loan later.
 *	Under the tree lock.
 * @pages: how many are out. It reaches 0 only under the tree lock. With no pages and no
 *	clients, the loan deletes itself.
 * @low: no frame of the loan is below this. Under the alloc_lock of @ut, until @cap is
 *	dead and has no users.
 * @high: no frame of it is at or above this, which is protected in the same way
 *
 * Whoever takes pages uses @cap meanwhile. Whoever has pages keeps the loan in being.
 */
struct ut_loan {
	struct ut_object obj;
	struct ut_untyped *ut;
	struct ut_cap *cap;
	struct ut_tie tie;
	u32 source;
	u8 withheld;
	bool widened;
	u32 clients;
	atomic_t pages;
	u32 low;
	u32 high;
};

static inline struct ut_loan *ut_to_loan(struct ut_object *obj)
{
	return container_of(obj, struct ut_loan, obj);
}

static inline bool ut_loan_is_live(const struct ut_loan *loan)
{
	return ut_cap_is_live(loan->cap);
}

/* Context: These need the tree lock. */
struct ut_cap *ut_find_page_source(struct ut_call *call, u64 address);
struct ut_loan *ut_loan_open(struct ut_call *call, struct ut_cap *source, bool *made);
void ut_loan_abort(struct ut_call *call, struct ut_loan *loan);
bool ut_loan_is_idle(const struct ut_cap *source);
struct ut_ref ut_loan_add_client(struct ut_core *core, struct ut_loan *loan);
void ut_loan_drop_client(struct ut_call *call, const struct ut_ref *ref);

/* Context: These take the tree lock. A client's @ref goes stale if the loan is revoked. */
struct ut_loan *ut_loan_use(struct ut_core *core, const struct ut_ref *ref);
void ut_loan_unuse(struct ut_core *core, struct ut_loan *loan);

/*
 * Lending is all or nothing: ut_loan_begin() sets pages aside, and the caller
 * takes them all, or none, before ut_loan_end().
 *
 * Context: Without the tree lock.
 */
int ut_loan_begin(struct ut_loan *loan, u64 pages, bool killable, u64 *available);
u32 ut_loan_take(struct ut_core *core, struct ut_loan *loan, u32 *count, struct pmm_owner to,
		 u32 page_idx);
void ut_loan_end(struct ut_loan *loan, u32 untaken);
void ut_loan_repay(struct ut_call *call, struct ut_loan *loan, u32 frame, u32 count,
		   struct pmm_owner from, bool pinned);

/* For a type that builds on a loan. */
struct ut_loan *ut_loan_create(struct ut_call *call, struct ut_grant *payer,
			       const struct ut_type_ops *type, struct ut_cap *parent,
			       struct ut_untyped *ut);
void ut_loan_record(struct ut_loan *loan, u32 frame, u32 count);
void ut_loan_describe(struct ut_object *obj, struct ut_cap_info *info);
bool ut_loan_drain(struct ut_call *call, struct ut_object *obj);
void ut_loan_destroy(struct ut_call *call, struct ut_object *obj);

#endif
