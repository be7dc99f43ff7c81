// SPDX-License-Identifier: GPL-2.0-only
/*
 * Copy on write, and the pool of frames that a VSpace keeps for it.
 */
#include "untyped/mem/frame.h"
#include "untyped/mem/mo.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/radix.h"
#include "untyped/mem/rmap.h"
#include "untyped/mem/vspace.h"

static_assert(sizeof(struct ut_donation) <= UT_DESCRIPTOR_SIZE);

void ut_cow_pool_init(struct ut_cow_pool *cow)
{
	spin_lock_init(&cow->lock);
	INIT_LIST_HEAD(&cow->donations);
}

static void return_unused(struct ut_pool *pool, struct ut_donation *donation)
{
	u32 left = donation->left;

	if (!left)
		return;
	list_del(&donation->node);
	donation->cow->pages -= left;
	donation->left = 0;
	ut_loan_repay(pool, &donation->loan, donation->next, left,
		      ut_donation_owner(pool, donation));
}

/* Puts the unused frames on their untypeds' free lists, and forgets the Notification. */
void ut_cow_pool_empty(struct ut_pool *pool, struct ut_cow_pool *cow)
{
	struct ut_donation *donation, *next;

	list_for_each_entry_safe(donation, next, &cow->donations, node) {
		return_unused(pool, donation);
		cond_resched();
	}
	ut_ref_delete(pool, &cow->notification);
}

static bool donation_drain(struct ut_pool *pool, struct ut_object *obj)
{
	return_unused(pool, container_of(obj, struct ut_donation, loan.obj));
	return ut_loan_drain(pool, obj);
}

static const struct ut_type_ops donation_type = {
	.id = UT_TYPE_LOAN,
	.struct_size = sizeof(struct ut_donation),
	.described = true,
	.describe = ut_loan_describe,
	.drain = donation_drain,
	.destroy = ut_loan_destroy,
};

/* Returns the entry for a frame of @cow that is now @owner's, or 0. */
static u64 take_donated(struct ut_pool *pool, struct ut_cow_pool *cow, struct pmm_owner owner,
			u32 index)
{
	struct ut_donation *donation, *found = NULL;
	struct ut_cap *notification;
	u32 frame = 0;
	bool low;

	spin_lock(&cow->lock);
	donation = list_first_entry_or_null(&cow->donations, struct ut_donation, node);
	/* One that is being revoked is as good as gone, and soon will be. */
	if (donation && ut_loan_is_live(&donation->loan)) {
		found = donation;
		frame = donation->next++;
		cow->pages--;
		if (!--donation->left)
			list_del(&donation->node);
	}
	low = cow->pages <= cow->low;
	spin_unlock(&cow->lock);

	notification = low ? ut_cap_deref(pool, &cow->notification) : NULL;
	if (notification)
		notification->object->type->signal(notification->object, notification->badge);
	if (!found)
		return 0;

	pmm_transfer(&pool->pmm, frame, 1, ut_donation_owner(pool, found), owner, index, 0);
	return ut_entry(frame, ut_id(pool, found));
}

/* Returns the entry for a frame to copy page @index of @mo into, or 0. */
static u64 take_frame(struct ut_pool *pool, struct ut_region *region, struct ut_mo *mo, u32 index)
{
	struct ut_vspace *vspace = region->space->vspace;
	struct pmm_owner owner = ut_mo_owner(pool, mo);
	u64 available, entry = 0;
	struct ut_loan *loan;
	u32 count = 1;

	if (vspace)
		entry = take_donated(pool, &vspace->cow, owner, index);
	if (entry)
		return entry;

	loan = ut_loan_deref(pool, &mo->copies);
	if (!loan || !ut_loan_begin(loan, 1, &available))
		return 0;
	entry = ut_entry(ut_loan_take(pool, loan, &count, owner, index), ut_id(pool, loan));
	ut_loan_end(loan, 0);
	return entry;
}

/*
 * Gives the object of @region its own copy of the shared page @index, under its
 * commit_lock. Returns 0, or an &enum ut_fault_cause with nothing changed.
 */
int ut_cow_break(struct ut_pool *pool, struct ut_region *region, u32 index)
{
	struct ut_mo *mo = ut_to_mo(region->cap->object);
	struct pmm *pmm = &pool->pmm;
	struct ut_nodes nodes = {};
	struct ut_path path;
	u32 old, new;
	u64 entry;

	ut_radix_walk(pool, &mo->root, index, &path);
	nodes.wanted = UT_RADIX_LEVELS - path.private;
	if (nodes.wanted && !ut_nodes_alloc(&nodes, ut_region_payer(region), PMM_PATH_FAULT))
		return UT_FAULT_RESERVE;
	entry = take_frame(pool, region, mo, index);
	if (!entry) {
		ut_nodes_free(pool, &nodes);
		return UT_FAULT_COW;
	}

	ut_radix_own(pool, &path, index, UT_RADIX_LEVELS, &nodes);
	old = ut_entry_frame(*ut_path_leaf(&path));
	new = ut_entry_frame(entry);

	/* Nobody can write to a shared page, so the copy need not wait for the zap. */
	pmm_scrub(pmm, old, 1);
	copy_page(pmm_virt(pmm, new), pmm_virt(pmm, old));
	pmm_meta(pmm, new)->flags &= ~PMM_STALE;

	if (mo->map.shows_shared)
		ut_rmap_zap(&mo->map, index, 1);
	ut_rmap_page_replaced(pool, &mo->map, index, old, new);
	pmm_meta(pmm, old)->shares--;
	*ut_path_leaf(&path) = entry;
	ut_leaf_meta(pool, &path)->flags &= ~PMM_MARKED;
	return 0;
}

static int check_donor(struct ut_call *call, u64 address)
{
	struct ut_cap *cap = ut_find_removable(call, address, UT_TYPE_FRAME,
					       UT_RIGHT_READ | UT_RIGHT_WRITE);
	struct ut_mappable *m;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	m = ut_to_mappable(cap->object);
	if (m->cache != UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "a COW pool takes only cached RAM");
	if (!m->obj.parent)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "a COW pool takes only Frames that came from an untyped");
	if (m->obj.refs != 1 || !hlist_empty(&cap->ties))
		return ut_fail(call, UT_ERR_OBJECT_IN_USE, address,
			       "the Frame is mapped, or has another capability");
	return ut_check_unpinned(call, address, m);
}

/* Makes an empty loan below each of @count Frames, in order, or none. */
static int prepare_donations(struct ut_call *call, const u32 *entries, u32 count,
			     struct list_head *made)
{
	struct ut_donation *donation, *next;
	struct ut_loan *loan;
	u32 i;

	for (i = 0; i < count; i++) {
		struct ut_cap *cap = ut_cap_at(call->pool, entries[i]);

		loan = ut_loan_create(call, call->account, &donation_type, cap,
				      ut_to_untyped(cap->object->parent));
		if (IS_ERR(loan))
			goto undo;
		list_add_tail(&container_of(loan, struct ut_donation, loan)->node, made);
		cond_resched();
	}
	return 0;

undo:
	list_for_each_entry_safe(donation, next, made, node)
		ut_loan_abort(call->pool, &donation->loan);
	return PTR_ERR(loan);
}

static void donate(struct ut_pool *pool, struct ut_cow_pool *cow, struct ut_donation *donation,
		   struct ut_cap *cap)
{
	struct ut_frame *frame = ut_to_frame(cap->object);

	donation->cow = cow;
	donation->next = pmm_phys_to_frame(&pool->pmm, cap->object->phys);
	donation->left = frame->map.pages;
	cow->pages += donation->left;

	pmm_transfer(&pool->pmm, donation->next, donation->left, ut_frame_owner(pool, frame),
		     ut_donation_owner(pool, donation), 0, PMM_STALE);
	ut_loan_record(&donation->loan, donation->next, donation->left);
	frame->donated = true;
	ut_cap_delete(pool, cap);
}

int ut_op_cow_pool(struct ut_call *call, struct ut_cmd_cow_pool *cmd)
{
	bool replenish = cmd->hdr.flags & UT_COW_REPLENISH;
	struct ut_cap *cap, *notification;
	struct ut_pool *pool = call->pool;
	struct ut_donation *donation;
	struct ut_cow_pool *cow;
	u32 i, *entries = NULL;
	LIST_HEAD(made);
	int ret;

	cap = ut_find_cap(call, cmd->vspace, UT_TYPE_VSPACE, UT_RIGHT_WRITE);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	if (replenish && (cmd->notification != UT_NO_CAP || cmd->low))
		return ut_fail_argument(call, "replenishing takes no Notification and no low mark");
	if (cmd->count)
		entries = ut_find_slots(call, cmd->frames, cmd->count, UT_RIGHT_WRITE);
	if (IS_ERR(entries))
		return PTR_ERR(entries);
	for (i = 0; i < cmd->count; i++) {
		ret = check_donor(call, cmd->frames + i);
		if (ret)
			return ret;
	}

	notification = ut_derive_sender(call, cmd->notification, UT_TYPE_NOTIFICATION);
	if (IS_ERR(notification))
		return PTR_ERR(notification);
	ret = prepare_donations(call, entries, cmd->count, &made);
	if (ret) {
		if (notification)
			ut_cap_abort(pool, notification);
		return ret;
	}

	cow = &ut_to_vspace(cap->object)->cow;
	if (!replenish) {
		ut_cow_pool_empty(pool, cow);
		cow->low = cmd->low;
		if (notification)
			cow->notification = ut_cap_ref(pool, notification);
	}
	list_for_each_entry(donation, &made, node) {
		donate(pool, cow, donation, ut_cap_at(pool, *entries++));
		cond_resched();
	}
	list_splice_tail(&made, &cow->donations);
	return 0;
}
