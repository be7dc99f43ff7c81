// SPDX-License-Identifier: GPL-2.0-only
/*
 * Lending pages to MemoryObjects, and getting them back.
 */
#include "untyped/mem/freelist.h"
#include "untyped/mem/loan.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/pin.h"

#define RECALL_STEP	8

static_assert(sizeof(struct ut_loan) <= UT_DESCRIPTOR_SIZE);

void ut_loan_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	info->committed = atomic_read(&ut_to_loan(obj)->pages);
	info->size = ut_bytes(info->committed);
}

/*
 * Finds the pages through FrameMeta. Whatever it meets of other dead loans goes
 * too, so one revoke scans a range once however many loans are mixed in it.
 */
bool ut_loan_drain(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_loan *loan = ut_to_loan(obj);
	u32 end = min(loan->low + UT_HUGE_PAGES, loan->high), runs = 0;

	/* A run costs a walk of each tree that might share it, so a step takes few of them. */
	while (atomic_read(&loan->pages) && loan->low < end && runs < RECALL_STEP) {
		runs += pmm_meta(&pool->pmm, loan->low)->tag == PMM_MO_DATA;
		loan->low += ut_pages_recall(pool, loan->low);
	}
	return !atomic_read(&loan->pages) || WARN_ON_ONCE(loan->low >= loan->high);
}

void ut_loan_destroy(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_loan *loan = ut_to_loan(obj);

	hlist_del_init(&loan->tie.node);
	if (loan->ut)
		ut_object_put(pool, &loan->ut->obj);
}

static const struct ut_type_ops loan_type = {
	.id = UT_TYPE_LOAN,
	.struct_size = sizeof(struct ut_loan),
	.described = true,
	.describe = ut_loan_describe,
	.drain = ut_loan_drain,
	.destroy = ut_loan_destroy,
};

/* An empty loan from @ut below @parent, with no users, or an ERR_PTR. */
struct ut_loan *ut_loan_create(struct ut_call *call, struct ut_account *account,
			       const struct ut_type_ops *type, struct ut_cap *parent,
			       struct ut_untyped *ut)
{
	struct ut_loan *loan = ut_object_alloc(call, account, type, NULL);
	struct ut_cap *cap;

	if (IS_ERR(loan))
		return loan;
	cap = ut_cap_adopt(call, account, parent, &loan->obj, 0);
	if (IS_ERR(cap))
		return ERR_CAST(cap);

	loan->self.cap = cap;
	loan->ut = ut;
	if (ut) {
		ut_object_get(&ut->obj);
		loan->withheld = ~parent->rights & (UT_RIGHT_PHYS | UT_RIGHT_PIN);
	}
	return loan;
}

/* Undoes the making of a loan, in the same hold of the lock. */
void ut_loan_abort(struct ut_pool *pool, struct ut_loan *loan)
{
	ut_cap_abort(pool, loan->self.cap);
}

static void retire_if_spent(struct ut_pool *pool, struct ut_loan *loan, u32 pages)
{
	if (!pages && !loan->users && ut_loan_is_live(loan))
		ut_cap_retire(pool, &loan->self);
}

static void drop_user(struct ut_pool *pool, struct ut_loan *loan)
{
	lockdep_assert_held_write(&pool->lock);

	loan->users--;
	retire_if_spent(pool, loan, atomic_read(&loan->pages));
}

static void source_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	drop_user(pool, container_of(tie, struct ut_loan, tie));
}

/* The live loan of @source, or NULL. */
struct ut_loan *ut_loan_find(const struct ut_cap *source)
{
	struct ut_loan *loan;

	hlist_for_each_entry(loan, &source->ties, tie.node)
		if (loan->tie.cut == source_cut && ut_loan_is_live(loan))
			return loan;
	return NULL;
}

/*
 * Finds or makes the loan of @source, which is an untyped's capability, or for
 * fallback pages a grant's. Needs the exclusive lock. Returns an ERR_PTR on failure.
 */
struct ut_loan *ut_loan_open(struct ut_call *call, struct ut_cap *source)
{
	struct ut_loan *loan = ut_loan_find(source);
	bool untyped = ut_cap_type(source) == UT_TYPE_UNTYPED;

	if (loan)
		return loan;

	loan = ut_loan_create(call, ut_slab_account(source), &loan_type, source,
			      untyped ? ut_to_untyped(source->object) : NULL);
	if (IS_ERR(loan))
		return loan;
	if (!untyped) {
		loan->low = call->pool->pmm.zones[PMM_ZONE_KERNEL].start;
		loan->high = call->pool->pmm.zones[PMM_ZONE_KERNEL].end;
	}
	loan->users = 1;
	ut_tie_add(source, &loan->tie, source_cut);
	return loan;
}

/* Whether @source has a loan that would go quietly with it. */
bool ut_loan_is_idle(const struct ut_cap *source)
{
	struct ut_loan *loan = ut_loan_find(source);

	return loan && loan->users == 1 && !atomic_read(&loan->pages);
}

struct ut_ref ut_loan_hold(struct ut_pool *pool, struct ut_loan *loan)
{
	loan->users++;
	return ut_cap_ref(pool, loan->self.cap);
}

struct ut_loan *ut_loan_deref(struct ut_pool *pool, const struct ut_ref *ref)
{
	struct ut_cap *cap = ut_cap_deref(pool, ref);

	return cap ? ut_to_loan(cap->object) : NULL;
}

void ut_loan_release(struct ut_pool *pool, struct ut_ref *ref)
{
	struct ut_loan *loan = ut_loan_deref(pool, ref);

	if (loan)
		drop_user(pool, loan);
	*ref = (struct ut_ref){};
}

/* An untyped capability that pages may be committed through, or an ERR_PTR. */
struct ut_cap *ut_find_page_source(struct ut_call *call, u64 address)
{
	struct ut_cap *cap = ut_find_cap(call, address, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);

	if (!IS_ERR(cap) && ut_to_untyped(cap->object)->device)
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_OPERATION, address,
				       "device memory cannot back a MemoryObject"));
	return cap;
}

/* On failure, says how many pages there are, and needs no ut_loan_end(). */
bool ut_loan_begin(struct ut_loan *loan, u64 pages, u64 *available)
{
	struct ut_account *account = ut_slab_account(loan);
	struct ut_untyped *ut = loan->ut;

	if (!ut) {
		if (pages <= U32_MAX && ut_account_charge(account, pages))
			return true;
		*available = ut_account_room(account);
		return false;
	}

	mutex_lock(&ut->alloc_lock);
	*available = ut_pages_available(ut);
	if (pages <= *available)
		return true;
	mutex_unlock(&ut->alloc_lock);
	return false;
}

void ut_loan_end(struct ut_loan *loan, u32 untaken)
{
	if (loan->ut)
		mutex_unlock(&loan->ut->alloc_lock);
	else if (untaken)
		ut_account_uncharge(ut_slab_account(loan), untaken);
}

/* Counts frames of its untyped as lent. */
void ut_loan_record(struct ut_loan *loan, u32 frame, u32 count)
{
	bool first = atomic_fetch_add(count, &loan->pages) == 0;

	loan->low = first ? frame : min(loan->low, frame);
	loan->high = first ? frame + count : max(loan->high, frame + count);
	loan->ut->committed += count;
}

/* As ut_pages_take(). */
u32 ut_loan_take(struct ut_pool *pool, struct ut_loan *loan, u32 *count, struct pmm_owner to,
		 u32 page_idx)
{
	u32 frame;

	if (loan->ut) {
		frame = ut_pages_take(pool, loan->ut, count, to, page_idx);
		ut_loan_record(loan, frame, *count);
		return frame;
	}

	/* The budget is backed by free frames, and has been charged. */
	frame = pmm_alloc(&pool->pmm, to);
	pmm_meta(&pool->pmm, frame)->page_idx = page_idx;
	atomic_inc(&loan->pages);
	*count = 1;
	return frame;
}

/* Returns frames that are no longer mapped to their source. See ut_cap_retire(). */
void ut_loan_repay(struct ut_pool *pool, struct ut_loan *loan, u32 frame, u32 count,
		   struct pmm_owner from)
{
	struct ut_untyped *ut = loan->ut;

	if (ut) {
		mutex_lock(&ut->alloc_lock);
		ut_pages_give(pool, ut, frame, count, from);
		ut->committed -= count;
		mutex_unlock(&ut->alloc_lock);
	} else if (!pmm_free(&pool->pmm, frame, count, from)) {
		ut_account_uncharge(ut_slab_account(loan), count);
	}
	retire_if_spent(pool, loan, atomic_sub_return(count, &loan->pages));
}

/* As ut_loan_repay(), for frames that are pinned. Fallback pages stay charged. */
void ut_loan_detain(struct ut_pool *pool, struct ut_loan *loan, u32 frame, u32 count,
		    struct pmm_owner from)
{
	struct ut_untyped *ut = loan->ut;

	if (ut) {
		mutex_lock(&ut->alloc_lock);
		ut_pins_detain(pool, frame, count, from, ut);
		ut->committed -= count;
		ut->pinned += count;
		mutex_unlock(&ut->alloc_lock);
	} else {
		ut_pins_detain(pool, frame, count, from, ut_slab_account(loan));
	}
	retire_if_spent(pool, loan, atomic_sub_return(count, &loan->pages));
}
