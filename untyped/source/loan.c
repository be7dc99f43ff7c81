// SPDX-License-Identifier: GPL-2.0-only
/*
 * Lending pages to MemoryObjects, and getting them back.
 */
#include "untyped/source/freelist.h"
#include "untyped/source/loan.h"
#include "untyped/source/pinned.h"

static_assert(sizeof(struct ut_loan) <= UT_RECORD_SIZE);

void ut_loan_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	info->committed = atomic_read(&ut_to_loan(obj)->pages);
	info->size = ut_bytes(info->committed);
}

/*
 * Searching takes back the pages of every dead loan that it meets. So once a call has searched
 * as much as a whole untyped, it searches that once, and its other loans need no search.
 */
static void widen_search(struct ut_call *call, struct ut_loan *loan)
{
	loan->low = loan->ut->first;
	loan->high = loan->ut->first + loan->ut->frames;
	loan->widened = true;
	call->searched = 0;
}

/* Finds the pages through FrameMeta, and takes one run of them back. */
bool ut_loan_drain(struct ut_call *call, struct ut_object *obj)
{
	struct ut_loan *loan = ut_to_loan(obj);
	struct ut_core *core = call->core;
	u32 start, end;

	if (!atomic_read(&loan->pages) && !loan->widened)
		return true;

	/* Any page that the search has not met is being given back by another thread. */
	if (loan->low >= loan->high) {
		ut_wait_until(core, loan, !atomic_read(&loan->pages));
		return true;
	}
	if (loan->ut && !loan->widened && call->searched > loan->ut->frames)
		widen_search(call, loan);

	start = loan->low;
	end = min(start + UT_BATCH_PAGES, loan->high);
	/* Any frame may change owner meanwhile, but none can join a dead loan. */
	while (loan->low < end && data_race(pmm_meta(&core->pmm, loan->low)->tag) != PMM_MO_DATA)
		loan->low++;
	if (loan->low < end)
		loan->low += core->upcalls->recall(call, loan, loan->low);
	if (loan->ut && !loan->widened)
		call->searched += loan->low - start;
	return false;
}

void ut_loan_destroy(struct ut_call *call, struct ut_object *obj)
{
	struct ut_loan *loan = ut_to_loan(obj);

	/* Taking the lock also waits for whoever gave back the last page. */
	ut_lock(call->core);
	ut_tie_cut(call, &loan->tie);
	if (loan->ut)
		ut_object_put(call, &loan->ut->obj);
	ut_unlock(call->core);
}

static const struct ut_type_ops loan_type = {
	.id = UT_TYPE_LOAN,
	.struct_size = sizeof(struct ut_loan),
	.has_record = true,
	.describe = ut_loan_describe,
	.drain = ut_loan_drain,
	.destroy = ut_loan_destroy,
};

/*
 * An empty loan from @ut below @parent, with no clients, or an ERR_PTR. The caller starts
 * to use its capability before it drops the tree lock.
 */
struct ut_loan *ut_loan_create(struct ut_call *call, struct ut_grant *payer,
			       const struct ut_type_ops *type, struct ut_cap *parent,
			       struct ut_untyped *ut)
{
	struct ut_loan *loan = ut_object_alloc(call, payer, type, NULL);
	struct ut_cap *cap;

	if (IS_ERR(loan))
		return loan;
	cap = ut_cap_adopt(call, payer, parent, &loan->obj, 0);
	if (IS_ERR(cap)) {
		ut_object_abort(&loan->obj);
		return ERR_CAST(cap);
	}

	loan->cap = cap;
	loan->ut = ut;
	loan->source = ut ? ut->obj.serial : payer->obj.serial;
	if (ut) {
		ut_object_get(&ut->obj);
		loan->withheld = ~parent->rights & (UT_RIGHT_PHYS | UT_RIGHT_PIN);
	}
	return loan;
}

static void delete_if_spent(struct ut_call *call, struct ut_loan *loan)
{
	if (!loan->clients && !atomic_read(&loan->pages) && ut_loan_is_live(loan))
		ut_cap_delete(call, loan->cap);
}

static bool source_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_loan *loan = container_of(tie, struct ut_loan, tie);

	ut_lock(call->core);
	loan->clients--;
	delete_if_spent(call, loan);
	ut_unlock(call->core);
	return true;
}

/* The live loan of @source, or NULL. Only its newest can be live, and ties are newest first. */
static struct ut_loan *find_loan(const struct ut_cap *source)
{
	struct ut_loan *loan;

	hlist_for_each_entry(loan, &source->ties, tie.node)
		if (loan->tie.cut == source_cut)
			return ut_loan_is_live(loan) ? loan : NULL;
	return NULL;
}

/**
 * ut_loan_open() - find or make the loan of a capability
 * @call: uses the loan's capability from now on
 * @source: an untyped's capability, or for fallback pages a grant's; the call uses it
 * @made: set if the loan is new, in which case a call that fails does ut_loan_abort()
 *
 * Context: Needs the tree lock.
 * Return: the loan, or an ERR_PTR.
 */
struct ut_loan *ut_loan_open(struct ut_call *call, struct ut_cap *source, bool *made)
{
	bool untyped = ut_cap_type(source) == UT_TYPE_UNTYPED;
	struct ut_loan *loan = find_loan(source);

	*made = !loan;
	if (!loan) {
		loan = ut_loan_create(call, ut_payer(source), &loan_type, source,
				      untyped ? ut_to_untyped(source->object) : NULL);
		if (IS_ERR(loan))
			return loan;
		if (!untyped) {
			loan->low = ut_payer(loan)->home->split;
			loan->high = ut_payer(loan)->home->end;
		}
		loan->clients = 1;
		ut_tie_add(source, &loan->tie, source_cut);
	}
	ut_call_use(call, loan->cap);
	return loan;
}

/*
 * Undoes the making of a loan, unless another call is using it: the loan leaves its source,
 * and so goes with its last client and its last page.
 */
void ut_loan_abort(struct ut_call *call, struct ut_loan *loan)
{
	if (loan->cap->users > 1 || hlist_unhashed(&loan->tie.node))
		return;
	hlist_del_init(&loan->tie.node);
	loan->tie.cap = NULL;
	loan->clients--;
	delete_if_spent(call, loan);
}

/* Whether @source has a loan that would go quietly with it. */
bool ut_loan_is_idle(const struct ut_cap *source)
{
	struct ut_loan *loan = find_loan(source);

	return loan && loan->clients == 1 && !atomic_read(&loan->pages);
}

struct ut_ref ut_loan_add_client(struct ut_core *core, struct ut_loan *loan)
{
	loan->clients++;
	return ut_cap_ref(core, loan->cap);
}

void ut_loan_drop_client(struct ut_call *call, const struct ut_ref *ref)
{
	struct ut_cap *cap = ut_cap_deref(call->core, ref);

	if (!cap)
		return;
	ut_to_loan(cap->object)->clients--;
	delete_if_spent(call, ut_to_loan(cap->object));
}

/* The loan that a client's @ref names, ready to take pages from, or NULL if it is revoked. */
struct ut_loan *ut_loan_use(struct ut_core *core, const struct ut_ref *ref)
{
	struct ut_cap *cap;

	if (!ref->generation)
		return NULL;
	ut_lock(core);
	cap = ut_cap_deref(core, ref);
	if (cap)
		ut_cap_use(cap);
	ut_unlock(core);
	return cap ? ut_to_loan(cap->object) : NULL;
}

void ut_loan_unuse(struct ut_core *core, struct ut_loan *loan)
{
	ut_lock(core);
	ut_cap_unuse(loan->cap);
	ut_unlock(core);
}

/* An untyped capability that pages may be committed through, or an ERR_PTR. */
struct ut_cap *ut_find_page_source(struct ut_call *call, u64 address)
{
	struct ut_cap *cap = ut_find_cap(call, address, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);

	if (!IS_ERR(cap) && ut_untyped_is_pageless(ut_to_untyped(cap->object)))
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_OPERATION, address,
				       "%s memory cannot back a MemoryObject",
				       ut_to_untyped(cap->object)->device ? "device" : "no-map"));
	return cap;
}

/**
 * ut_loan_begin() - set pages aside
 * @loan: whose capability the caller uses
 * @pages: how many
 * @killable: whether the caller can give up if it is killed
 * @available: set to how many pages there are
 *
 * Return: 0; or -ENOMEM or -EINTR, which need no ut_loan_end().
 */
int ut_loan_begin(struct ut_loan *loan, u64 pages, bool killable, u64 *available)
{
	struct ut_grant *payer = ut_payer(loan);
	struct ut_untyped *ut = loan->ut;
	bool charged;

	if (!ut) {
		ut_lock(payer->core);
		*available = ut_budget_room(payer);
		charged = pages <= U32_MAX && ut_budget_charge(payer, pages);
		ut_unlock(payer->core);
		return charged ? 0 : -ENOMEM;
	}

	if (!killable)
		mutex_lock(&ut->alloc_lock);
	else if (mutex_lock_killable(&ut->alloc_lock))
		return -EINTR;
	*available = ut_pages_available(ut);
	if (pages <= *available)
		return 0;
	mutex_unlock(&ut->alloc_lock);
	return -ENOMEM;
}

static void uncharge(struct ut_grant *payer, u32 pages)
{
	struct ut_core *core = payer->core;

	ut_lock(core);
	ut_budget_uncharge(payer, pages);
	ut_unlock(core);
}

void ut_loan_end(struct ut_loan *loan, u32 untaken)
{
	if (loan->ut)
		mutex_unlock(&loan->ut->alloc_lock);
	else if (untaken)
		uncharge(ut_payer(loan), untaken);
}

/* Counts frames of its untyped as lent. */
void ut_loan_record(struct ut_loan *loan, u32 frame, u32 count)
{
	bool first = atomic_fetch_add(count, &loan->pages) == 0;

	loan->low = first ? frame : min(loan->low, frame);
	loan->high = first ? frame + count : max(loan->high, frame + count);
	atomic_add(count, &loan->ut->committed);
}

/* As ut_pages_take(). */
u32 ut_loan_take(struct ut_core *core, struct ut_loan *loan, u32 *count, struct pmm_owner to,
		 u32 page_idx)
{
	u32 frame;

	if (loan->ut) {
		frame = ut_pages_take(core, loan->ut, count, to, page_idx);
		ut_loan_record(loan, frame, *count);
		return frame;
	}

	/* The budget is backed by free frames, and has been charged. */
	frame = pmm_alloc(ut_payer(loan)->home, to);
	pmm_meta(&core->pmm, frame)->page_idx = page_idx;
	atomic_inc(&loan->pages);
	*count = 1;
	return frame;
}

/* Once the count has fallen, the loan may be freed, unless this thread has the tree lock. */
static void count_repaid(struct ut_call *call, struct ut_loan *loan, u32 count)
{
	int pages = atomic_read(&loan->pages);
	bool awaited;

	while (pages != count)
		if (atomic_try_cmpxchg(&loan->pages, &pages, pages - count))
			return;

	ut_lock(call->core);
	awaited = !ut_loan_is_live(loan);
	atomic_sub_return(count, &loan->pages);
	delete_if_spent(call, loan);
	ut_unlock(call->core);
	if (awaited)
		wake_up_var(loan);
}

/**
 * ut_loan_repay() - return frames that nothing maps to their source
 * @call: reaps the loan, if this was all that kept it
 * @loan: the loan
 * @frame: the first
 * @count: how many; with @pinned, at most %UT_BATCH_PAGES
 * @from: their owner
 * @pinned: Linux still has references on them. Fallback pages stay charged meanwhile.
 *
 * Context: Without the tree lock. Takes no sleeping lock.
 */
void ut_loan_repay(struct ut_call *call, struct ut_loan *loan, u32 frame, u32 count,
		   struct pmm_owner from, bool pinned)
{
	struct ut_core *core = call->core;
	struct ut_untyped *ut = loan->ut;

	if (pinned)
		ut_pins_keep(core, frame, count, from, ut ?: (void *)ut_payer(loan));
	else if (ut)
		ut_pages_give(core, ut, frame, count, from);
	else if (!pmm_free(&core->pmm, frame, count, from))
		uncharge(ut_payer(loan), count);

	/* A reset that finds nothing committed must find the pages back. */
	if (ut)
		atomic_sub_return_release(count, &ut->committed);
	count_repaid(call, loan, count);
}
