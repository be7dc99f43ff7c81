// SPDX-License-Identifier: GPL-2.0-only
/*
 * Loans against the pages that were found with MemoryObjects and in COW pools, and
 * the pages that have come back but are detained.
 */
#include "untyped/audit/internal.h"
#include "untyped/mem/vspace.h"

static int check_donation(struct ut_auditor *audit, struct ut_donation *donation,
			  struct ut_vspace *vspace)
{
	struct ut_loan *loan = &donation->loan;
	struct ut_item *item = ut_item_of(audit, &loan->obj, UT_TYPE_LOAN);

	if (!item || !ut_loan_is_donation(&loan->obj) || donation->cow != &vspace->cow ||
	    !donation->left)
		return ut_audit_fail(audit, "the COW pool of %s lists what is not in it",
				     ut_audit_name(audit, &vspace->obj));

	item->pages += donation->left;
	return ut_audit_claim(audit, donation->next, donation->left,
			      ut_donation_owner(audit->pool, donation));
}

int ut_audit_cow_pool(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;
	struct ut_donation *donation;
	struct ut_cow_pool *cow;
	u64 pages = 0;
	int ret;

	if (obj->type->id != UT_TYPE_VSPACE)
		return 0;

	cow = &ut_to_vspace(obj)->cow;
	if (ut_audit_list(audit, &cow->donations) < 0)
		return ut_audit_fail(audit, "the COW pool of %s is a broken list",
				     ut_audit_name(audit, obj));
	list_for_each_entry(donation, &cow->donations, node) {
		ret = check_donation(audit, donation, ut_to_vspace(obj));
		if (ret)
			return ret;
		pages += donation->left;
		cond_resched();
	}
	if (pages != cow->pages)
		return ut_audit_fail(audit, "the COW pool of %s has %llu pages, but counts %llu",
				     ut_audit_name(audit, obj), pages, cow->pages);
	return 0;
}

/* Only a live loan's users are kept up to date. */
static int check_users(struct ut_auditor *audit, struct ut_item *item, struct ut_loan *loan)
{
	u32 users = item->users + !hlist_unhashed(&loan->tie.node);

	if (!ut_audit_agrees(audit, loan->users, users))
		return ut_audit_fail(audit, "%s has %u users, but counts %u",
				     ut_audit_name(audit, &loan->obj), users, loan->users);
	if (!loan->users && !item->pages && llist_empty(&audit->pool->retired))
		return ut_audit_fail(audit, "%s is spent, but was not retired",
				     ut_audit_name(audit, &loan->obj));
	return 0;
}

/* Passes the loan's pages on to its source's count. */
int ut_audit_loan(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;
	struct ut_item *source;
	struct ut_loan *loan;

	if (obj->type->id != UT_TYPE_LOAN)
		return 0;

	loan = ut_to_loan(obj);
	if (atomic_read(&loan->pages) != item->pages)
		return ut_audit_fail(audit, "%s has %u pages out, but counts %d",
				     ut_audit_name(audit, obj), item->pages,
				     atomic_read(&loan->pages));

	source = loan->ut ? ut_item_find(audit, &loan->ut->obj, UT_ITEM_OBJECT) :
			    ut_item_find(audit, ut_slab_account(loan), UT_ITEM_ACCOUNT);
	source->pages += item->pages;
	return ut_loan_is_live(loan) ? check_users(audit, item, loan) : 0;
}

/* In the PMM's zone the keeper is an account, and its charges have been counted. */
static bool has_keeper(struct ut_auditor *audit, u32 frame, u32 id)
{
	struct ut_object *keeper = ut_from_id(audit->pool, id);
	struct ut_untyped *ut = ut_to_untyped(keeper);

	if (frame >= audit->zone->start)
		return id;
	return !id || (ut_item_of(audit, keeper, UT_TYPE_UNTYPED) &&
		       frame - ut->first < ut->frames);
}

/* No frame can be claimed twice, so the walk ends. */
int ut_audit_detained(struct ut_auditor *audit)
{
	const struct pmm *pmm = &audit->pool->pmm;
	u32 frame = atomic_read(&audit->pool->detained);
	int ret;

	for (; frame != PMM_NO_FRAME; frame = pmm_meta(pmm, frame)->page_idx) {
		u32 id = frame < pmm->nr_frames ? pmm_meta(pmm, frame)->owner : 0;

		ret = ut_audit_claim(audit, frame, 1,
				     PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_PINNED, id));
		if (ret)
			return ret;
		if (!(pmm_meta(pmm, frame)->flags & PMM_PINNED) || !has_keeper(audit, frame, id))
			return ut_audit_fail(audit,
					     "frame %u is detained without a pin or a keeper",
					     frame);
		cond_resched();
	}
	return 0;
}
