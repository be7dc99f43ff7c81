// SPDX-License-Identifier: GPL-2.0-only
/*
 * Loans against the pages that were found with MemoryObjects and in COW pools.
 */
#include "untyped/audit/internal.h"
#include "untyped/map/vspace.h"

static int check_donation(struct ut_auditor *audit, struct ut_donation *donation,
			  struct ut_vspace *vspace)
{
	struct ut_loan *loan = &donation->loan;
	struct ut_item *item = ut_item_of(audit, &loan->obj, UT_TYPE_LOAN);

	if (!item || loan->obj.type != &ut_donation_type || donation->cow != &vspace->cow ||
	    !donation->left)
		return ut_audit_fail(audit, "the COW pool of %s lists what is not in it",
				     ut_audit_name(audit, &vspace->obj));

	item->pages += donation->left;
	return ut_audit_own(audit, donation->next, donation->left,
			    ut_donation_owner(audit->core, donation));
}

static int check_cow_pool(struct ut_auditor *audit, struct ut_item *item)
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
		if (ut_audit_step(audit))
			return -EAGAIN;
	}
	if (pages != cow->pages)
		return ut_audit_fail(audit, "the COW pool of %s has %llu pages, but counts %llu",
				     ut_audit_name(audit, obj), pages, cow->pages);
	return 0;
}

static int check_clients(struct ut_auditor *audit, struct ut_item *item, struct ut_loan *loan)
{
	u32 clients = item->users + !hlist_unhashed(&loan->tie.node);

	if (!ut_audit_agrees(audit, loan->clients, clients))
		return ut_audit_fail(audit, "%s has %u clients, but counts %u",
				     ut_audit_name(audit, &loan->obj), clients, loan->clients);
	if (!loan->clients && !item->pages)
		return ut_audit_fail(audit, "%s is spent, but was not deleted",
				     ut_audit_name(audit, &loan->obj));
	return 0;
}

/* Passes the loan's pages on to its source's count. */
static int check_loan(struct ut_auditor *audit, struct ut_item *item)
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
			    ut_item_find(audit, ut_payer(loan), UT_ITEM_BUDGET);
	source->pages += item->pages;
	return check_clients(audit, item, loan);
}

/* Once the radix trees have counted their pages in their loans. */
int ut_audit_loans(struct ut_auditor *audit)
{
	return ut_audit_each(audit, UT_ITEM_OBJECT, check_cow_pool) ?:
	       ut_audit_each(audit, UT_ITEM_OBJECT, check_loan);
}
