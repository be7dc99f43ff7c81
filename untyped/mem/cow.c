// SPDX-License-Identifier: GPL-2.0-only
/*
 * Copy on write, and the pool of frames that a VSpace keeps for it.
 *
 * A frame can be revoked by whoever lent it, so who gets a copy matters. Of the objects
 * that share a frame, the oldest keeps it: an original never depends on a snapshot's
 * payer. A copy is shared only among snapshots with one payer, so no snapshot depends on
 * another's. A COW pool's frame is the exception, and ut_cow_rescue() makes up for that.
 */
#include "untyped/mem/frame.h"
#include "untyped/mem/pages.h"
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

/* Returns the entry for a frame of @loan that is now @owner's, or 0. @loan may be NULL. */
static u64 take_lent(struct ut_pool *pool, struct ut_loan *loan, struct pmm_owner owner, u32 index)
{
	u64 available;
	u32 count = 1;
	u32 frame;

	if (!loan || !ut_loan_begin(loan, 1, &available))
		return 0;
	frame = ut_loan_take(pool, loan, &count, owner, index);
	ut_loan_end(loan, 0);
	return ut_entry(frame, ut_id(pool, loan));
}

static struct pmm_meta *page_meta(struct ut_pool *pool, u64 entry)
{
	return pmm_meta(&pool->pmm, ut_entry_frame(entry));
}

/**
 * ut_cow_copy() - copy a page into a frame that no tree has yet
 * @pool: the pool
 * @to: the entry for the new frame, or 0
 * @from: the entry of the page, which nobody can write to
 *
 * Context: Under the commit_lock of the store that owns both frames.
 * Return: the entry for ut_cow_replace(), or 0 if @to is.
 */
u64 ut_cow_copy(struct ut_pool *pool, u64 to, u64 from)
{
	struct pmm *pmm = &pool->pmm;

	if (!to)
		return 0;
	pmm_scrub(pmm, ut_entry_frame(from), 1);
	copy_page(pmm_virt(pmm, ut_entry_frame(to)), pmm_virt(pmm, ut_entry_frame(from)));
	page_meta(pool, to)->flags &= ~PMM_STALE;
	page_meta(pool, to)->shares = 0;
	return to | UT_ENTRY_COPY;
}

/* Gives @mo @copy in place of page @index, which @path leads to. Under the commit_lock. */
void ut_cow_replace(struct ut_pool *pool, struct ut_mo *mo, struct ut_path *path, u32 index,
		    u64 copy)
{
	u64 *leaf = ut_path_leaf(path);

	if (mo->map.nr_regions) {
		ut_rmap_zap(&mo->map, index, 1);
		ut_rmap_page_replaced(pool, &mo->map, index, ut_entry_frame(*leaf),
				      ut_entry_frame(copy));
	}
	page_meta(pool, *leaf)->shares--;
	page_meta(pool, copy)->shares++;
	*leaf = copy;
	ut_leaf_meta(pool, path)->flags &= ~PMM_MARKED;
}

/**
 * struct shared_page - a page that some of a store's members are to give up
 * @pool: the pool
 * @store: who owns its frame
 * @index: its index in every member
 * @entry: its entry in those that have it
 * @keeper: the member that keeps the frame, or NULL
 * @cow: the COW pool that pays first, or NULL
 */
struct shared_page {
	struct ut_pool *pool;
	struct ut_store *store;
	u32 index;
	u64 entry;
	struct ut_mo *keeper;
	struct ut_cow_pool *cow;
};

static bool has_page(const struct shared_page *page, struct ut_mo *mo, struct ut_path *path)
{
	ut_radix_walk(page->pool, &mo->root, page->index, path);
	return ut_path_leaf(path) && *ut_path_leaf(path) == page->entry;
}

static bool has_sharers(const struct shared_page *page)
{
	return page_meta(page->pool, page->entry)->shares > !!page->keeper;
}

/* Asks the COW pool only once, since each request may signal its Notification. */
static u64 copy_to_pool(struct shared_page *page, struct ut_mo *mo)
{
	struct ut_cow_pool *cow = page->cow;
	struct ut_pool *pool = page->pool;

	if (!cow)
		return 0;
	page->cow = NULL;
	return ut_cow_copy(pool, take_donated(pool, cow, ut_mo_owner(pool, mo), page->index),
			   page->entry);
}

static u64 copy_to_loan(const struct shared_page *page, struct ut_mo *mo, struct ut_loan *loan)
{
	struct ut_pool *pool = page->pool;

	return ut_cow_copy(pool, take_lent(pool, loan, ut_mo_owner(pool, mo), page->index),
			   page->entry);
}

/*
 * Gives the sharers of @page copies: one for all from the COW pool, or else one for each
 * payer. Members with one payer are neighbours, and the newest are the likeliest sharers.
 * Returns false if a sharer got none and may not be lost.
 */
static bool copy_for_sharers(struct shared_page *page)
{
	struct ut_loan *payer, *last_payer = NULL;
	u64 donated = 0, copy = 0;
	struct ut_path path;
	bool enough = true;
	struct ut_mo *mo;

	list_for_each_entry_reverse(mo, &page->store->members, map.member) {
		if (mo == page->keeper || mo->lost || !has_page(page, mo, &path))
			continue;

		payer = ut_loan_deref(page->pool, &mo->payer);
		donated = donated ?: copy_to_pool(page, mo);
		if (donated)
			copy = donated;
		else if (payer != last_payer)
			copy = copy_to_loan(page, mo, payer);
		last_payer = payer;

		if (copy)
			ut_cow_replace(page->pool, mo, &path, page->index, copy);
		else if (payer && !mo->expendable)
			enough = false;
		if (!has_sharers(page))
			break;
		cond_resched();
	}
	return enough;
}

static void lose_sharers(const struct shared_page *page)
{
	struct ut_path path;
	struct ut_mo *mo;

	list_for_each_entry_reverse(mo, &page->store->members, map.member) {
		if (!has_sharers(page))
			break;
		if (mo == page->keeper || !has_page(page, mo, &path))
			continue;
		ut_pages_drop(page->pool, mo, page->index, 1);
		mo->lost = true;
		cond_resched();
	}
}

static bool is_oldest_holder(const struct shared_page *page, const struct ut_mo *writer)
{
	struct ut_path path;
	struct ut_mo *mo;

	if (!ut_mo_is_snapshot(writer))
		return true;
	list_for_each_entry(mo, &page->store->members, map.member)
		if (mo->map.obj.serial < writer->map.obj.serial && has_page(page, mo, &path))
			return false;
	return true;
}

/**
 * ut_cow_break() - make a shared page the writer's alone
 * @pool: the pool
 * @region: the region that the write came through
 * @index: the page of its object
 *
 * Context: Under the object's commit_lock. Takes no memory but the copies.
 * Return: 0, or %UT_FAULT_COW. Then no object has lost or changed a byte, though some
 * sharers may have been given their copies.
 */
int ut_cow_break(struct ut_pool *pool, struct ut_region *region, u32 index)
{
	struct ut_mo *mo = ut_to_mo(region->cap->object);
	struct ut_vspace *vspace = region->space->vspace;
	struct shared_page page = {
		.pool = pool,
		.store = mo->map.store,
		.index = index,
		.keeper = mo,
		.cow = vspace ? &vspace->cow : NULL,
	};
	struct ut_path path;
	u64 copy;

	ut_radix_walk(pool, &mo->root, index, &path);
	page.entry = *ut_path_leaf(&path);

	if (is_oldest_holder(&page, mo) && copy_for_sharers(&page)) {
		lose_sharers(&page);
		/* The caller counts on the read-only entry being gone. */
		if (mo->map.shows_shared)
			ut_rmap_zap(&mo->map, index, 1);
		return 0;
	}

	/* An original has no payer, and has asked the COW pool above. */
	copy = copy_to_pool(&page, mo) ?:
	       copy_to_loan(&page, mo, ut_loan_deref(pool, &mo->payer));
	if (!copy)
		return UT_FAULT_COW;
	ut_cow_replace(pool, mo, &path, index, copy);
	return 0;
}

/**
 * ut_cow_rescue() - move snapshots off a COW pool's frames that are being revoked
 * @pool: the pool
 * @store: who owns the frames
 * @index: where the run of frames starts
 * @entry: the entry of the first. Nothing is done unless its loan is a donation.
 * @count: how many
 *
 * The snapshots never chose the donor, so each gets a copy from its own payer. One whose
 * payer has no page keeps the frame, for the caller to take.
 *
 * Context: Under the commit_lock of @store.
 */
void ut_cow_rescue(struct ut_pool *pool, struct ut_store *store, u32 index, u64 entry, u32 count)
{
	struct shared_page page = { .pool = pool, .store = store, .index = index, .entry = entry };
	struct ut_mappable *m;

	if (ut_entry_loan(pool, entry)->obj.type != &donation_type)
		return;

	/* A frame with one holder may be mapped for writing. */
	list_for_each_entry(m, &store->members, member)
		ut_rmap_zap(m, index, count);
	for (; count--; page.index++, page.entry++)
		copy_for_sharers(&page);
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
