// SPDX-License-Identifier: GPL-2.0-only
/*
 * COW pools: frames that a VSpace's holder has donated for its copies.
 */
#include "untyped/mem/cow_pool.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/radix.h"

static_assert(sizeof(struct ut_donation) <= UT_RECORD_SIZE);

/* Takes a donation that has frames left out of its COW pool, unless that has been done. */
static void withdraw(struct ut_donation *donation)
{
	if (!donation->cow)
		return;
	list_del(&donation->node);
	donation->cow->pages -= donation->left;
	donation->cow = NULL;
}

/* Needs the tree lock, and drops it. The pages keep the donation in being until they are back. */
static void return_unused(struct ut_call *call, struct ut_donation *donation)
{
	u32 next = donation->next, left = donation->left;

	if (!left)
		return;
	withdraw(donation);
	donation->left = 0;

	ut_unlock(call->core);
	ut_loan_repay(call, &donation->loan, next, left, ut_donation_owner(call->core, donation),
		      false);
	cond_resched();
	ut_lock(call->core);
}

/* Gives the unused frames back to their untypeds, and forgets the Notification. */
void ut_cow_pool_empty(struct ut_call *call, struct ut_cow_pool *cow)
{
	while (!list_empty(&cow->donations))
		return_unused(call, list_first_entry(&cow->donations, struct ut_donation, node));
	ut_ref_delete(call, &cow->notification);
}

static bool donation_drain(struct ut_call *call, struct ut_object *obj)
{
	ut_lock(call->core);
	return_unused(call, container_of(obj, struct ut_donation, loan.obj));
	ut_unlock(call->core);
	return ut_loan_drain(call, obj);
}

const struct ut_type_ops ut_donation_type = {
	.id = UT_TYPE_LOAN,
	.struct_size = sizeof(struct ut_donation),
	.has_record = true,
	.describe = ut_loan_describe,
	.drain = donation_drain,
	.destroy = ut_loan_destroy,
};

static void signal_low(struct ut_core *core, struct ut_cow_pool *cow)
{
	struct ut_cap *cap = ut_cap_deref(core, &cow->notification);

	if (!cap)
		return;
	ut_cap_use(cap);
	ut_unlock(core);
	cap->object->type->signal(cap->object, cap->badge);
	ut_lock(core);
	ut_cap_unuse(cap);
}

/* The donation to take from, or NULL. Those that are being revoked are as good as gone. */
static struct ut_donation *first_live(struct ut_core *core, struct ut_cow_pool *cow)
{
	struct ut_donation *donation;
	u32 step = 0;

	while ((donation = list_first_entry_or_null(&cow->donations, struct ut_donation, node)) &&
	       !ut_loan_is_live(&donation->loan)) {
		withdraw(donation);
		ut_relax_step(core, step++);
	}
	return donation;
}

/**
 * ut_cow_pool_take() - take a frame to copy a page into
 * @core: the core
 * @cow: the COW pool, whose Notification is signalled if it is low afterwards
 * @family: the frame's new owner
 * @index: the page
 *
 * Context: Needs the commit_lock of @family, and takes the tree lock.
 * Return: the radix entry for the frame, or 0.
 */
u64 ut_cow_pool_take(struct ut_core *core, struct ut_cow_pool *cow, struct ut_family *family,
		     u32 index)
{
	struct ut_donation *donation;
	u64 entry = 0;

	ut_lock(core);
	donation = first_live(core, cow);
	if (donation) {
		ut_family_note(family, &donation->loan);
		pmm_transfer(&core->pmm, donation->next, 1, ut_donation_owner(core, donation),
			     ut_family_owner(core, family), index, 0);
		entry = ut_entry(donation->next++, ut_id(core, donation));
		cow->pages--;
		if (!--donation->left)
			list_del(&donation->node);
	}
	if (cow->pages <= cow->low)
		signal_low(core, cow);
	ut_unlock(core);
	return entry;
}

static int check_donor(struct ut_call *call, u64 address, struct ut_cap *cap)
{
	struct ut_mappable *m;
	int ret;

	if (!cap)
		return ut_fail_empty(call, address);
	ret = ut_check_cap(call, address, cap, UT_TYPE_FRAME, UT_RIGHT_READ | UT_RIGHT_WRITE);
	if (ret)
		return ret;

	m = ut_to_mappable(cap->object);
	if (m->cache != UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "a COW pool takes only cached RAM");
	if (!m->obj.parent)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "a COW pool takes only Frames that came from an untyped");
	if (m->obj.refs != 1 || cap->users || !hlist_empty(&cap->ties))
		return ut_fail(call, UT_ERR_OBJECT_IN_USE, address,
			       "the Frame is mapped, or has another capability");
	return 0;
}

static int check_unpinned(struct ut_call *call, u64 address, struct ut_mappable *m)
{
	int ret;

	ut_unlock(call->core);
	ut_mappable_lock(m);
	ret = ut_check_unpinned(call, address, m);
	ut_mappable_unlock(m);
	cond_resched();
	ut_lock(call->core);
	return ret;
}

/*
 * Reserves the slot of the next Frame, so that no other call can reach the Frame, and makes
 * an empty loan below it. The caller uses both capabilities until finish_donation().
 */
static int prepare_donation(struct ut_call *call, u64 address, struct list_head *made)
{
	u32 *entry = &call->reserved[call->nr_reserved];
	struct ut_cap *cap = ut_entry_cap(call->core, entry);
	struct ut_donation *donation;
	struct ut_loan *loan;
	int ret;

	ret = check_donor(call, address, cap);
	if (ret)
		return ret;
	loan = ut_loan_create(call, call->grant, &ut_donation_type, cap,
			      ut_parent_untyped(cap->object));
	if (IS_ERR(loan))
		return PTR_ERR(loan);

	*entry |= UT_ENTRY_RESERVED;
	call->nr_reserved++;
	ut_cap_use(cap);
	ut_cap_use(loan->cap);
	donation = container_of(loan, struct ut_donation, loan);
	donation->frame = cap;
	list_add_tail(&donation->node, made);
	return check_unpinned(call, address, ut_to_mappable(cap->object));
}

static void donate(struct ut_core *core, struct ut_cow_pool *cow, struct ut_donation *donation)
{
	struct ut_frame *frame = ut_to_frame(donation->frame->object);
	u32 first = pmm_phys_to_frame(&core->pmm, frame->map.obj.phys), count = frame->map.pages;

	ut_unlock(core);
	pmm_transfer(&core->pmm, first, count, ut_frame_owner(core, frame),
		     ut_donation_owner(core, donation), 0, PMM_STALE);
	ut_loan_record(&donation->loan, first, count);
	frame->map.donated = true;
	ut_lock(core);

	donation->cow = cow;
	donation->next = first;
	donation->left = count;
	cow->pages += count;
	list_add_tail(&donation->node, &cow->donations);
}

/* Gives the Frame to @cow. If that is NULL, leaves the Frame as it was. */
static void finish_donation(struct ut_call *call, struct ut_cow_pool *cow,
			    struct ut_donation *donation)
{
	list_del(&donation->node);
	if (cow)
		donate(call->core, cow, donation);
	ut_cap_delete(call, cow ? donation->frame : donation->loan.cap);
	ut_cap_unuse(donation->frame);
	ut_cap_unuse(donation->loan.cap);
	ut_relax(call->core);
}

/* UT_IOC_COW_POOL, for a caller that keeps other such calls away from @cow. */
int ut_cow_pool_fill(struct ut_call *call, struct ut_cow_pool *cow,
		     const struct ut_cmd_cow_pool *cmd)
{
	struct ut_cap *notification;
	LIST_HEAD(made);
	int ret = 0;
	u32 i;

	/* First, since the slot of a Frame that is being donated would pass for empty. */
	notification = ut_find_sender(call, cmd->notification, UT_TYPE_NOTIFICATION);
	if (IS_ERR(notification))
		return PTR_ERR(notification);
	if (cmd->count) {
		call->reserved = ut_find_slots(call, cmd->frames, cmd->count, UT_RIGHT_WRITE);
		ret = PTR_ERR_OR_ZERO(call->reserved);
	}
	for (i = 0; !ret && i < cmd->count; i++)
		ret = prepare_donation(call, cmd->frames + i, &made);
	if (!ret && notification) {
		notification = ut_cap_derive(call, notification, UT_RIGHT_WRITE);
		ret = PTR_ERR_OR_ZERO(notification);
	}

	if (!ret && !(cmd->hdr.flags & UT_COW_REPLENISH)) {
		ut_cow_pool_empty(call, cow);
		cow->low = cmd->low;
		if (notification)
			cow->notification = ut_cap_ref(call->core, notification);
	}
	while (!list_empty(&made))
		finish_donation(call, ret ? NULL : cow,
				list_first_entry(&made, struct ut_donation, node));
	return ret;
}
