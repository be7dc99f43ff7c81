// SPDX-License-Identifier: GPL-2.0-only
/*
 * Copy on write.
 *
 * A frame can be revoked by whoever lent it, so who gets a copy matters. Of the objects
 * that share a frame, the oldest keeps it: an original never depends on a snapshot's
 * payer. A copy is shared only among snapshots with one payer, so no snapshot depends on
 * another's. A COW pool's frame is the exception, and ut_cow_rescue() makes up for that.
 */
#include "untyped/mem/cow.h"
#include "untyped/mem/cow_pool.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/radix.h"
#include "untyped/mem/rmap.h"

static struct pmm_meta *page_meta(struct ut_core *core, u64 entry)
{
	return pmm_meta(&core->pmm, ut_entry_frame(entry));
}

/**
 * ut_cow_copy() - copy a page into a frame that no tree has yet
 * @core: the core
 * @to: the entry for the new frame, or 0
 * @from: the entry of the page, which nobody can write to
 *
 * Context: Under the commit_lock of the family that owns both frames.
 * Return: the entry for ut_cow_replace(), or 0 if @to is.
 */
u64 ut_cow_copy(struct ut_core *core, u64 to, u64 from)
{
	struct pmm *pmm = &core->pmm;

	if (!to)
		return 0;
	pmm_scrub(pmm, ut_entry_frame(from), 1);
	copy_page(pmm_virt(pmm, ut_entry_frame(to)), pmm_virt(pmm, ut_entry_frame(from)));
	page_meta(core, to)->flags &= ~PMM_STALE;
	page_meta(core, to)->shares = 0;
	return to | UT_ENTRY_COPY;
}

/* Gives @mo @copy in place of page @index, which @path leads to. Under the commit_lock. */
void ut_cow_replace(struct ut_core *core, struct ut_mo *mo, struct ut_path *path, u32 index,
		    u64 copy)
{
	u64 *leaf = ut_path_leaf(path);

	if (mo->map.nr_regions) {
		ut_rmap_zap(core, &mo->map, index, 1);
		ut_rmap_recount(core, &mo->map, index, ut_entry_frame(*leaf), 1, UT_RMAP_LOSS);
		ut_rmap_recount(core, &mo->map, index, ut_entry_frame(copy), 1, UT_RMAP_GAIN);
	}
	page_meta(core, *leaf)->shares--;
	page_meta(core, copy)->shares++;
	*leaf = copy;
	ut_leaf_meta(core, path)->flags &= ~PMM_MARKED;
}

/**
 * struct shared_page - a page that some of a family's members are to give up
 * @call: the fault or the recall
 * @core: its core
 * @family: who owns its frame
 * @index: its index in every member
 * @entry: its entry in those that have it
 * @keeper: the member that keeps the frame, or NULL
 * @cow: the COW pool that pays first, or NULL
 * @killed: the caller was killed while it waited for a payer
 */
struct shared_page {
	struct ut_call *call;
	struct ut_core *core;
	struct ut_family *family;
	u32 index;
	u64 entry;
	struct ut_mo *keeper;
	struct ut_cow_pool *cow;
	bool killed;
};

static bool has_page(const struct shared_page *page, struct ut_mo *mo, struct ut_path *path)
{
	ut_radix_walk(page->core, &mo->root, page->index, path);
	return ut_path_leaf(path) && *ut_path_leaf(path) == page->entry;
}

static bool has_sharers(const struct shared_page *page)
{
	return page_meta(page->core, page->entry)->shares > !!page->keeper;
}

/* Asks the COW pool only once, since each request may signal its Notification. */
static u64 copy_to_pool(struct shared_page *page)
{
	struct ut_cow_pool *cow = page->cow;
	struct ut_core *core = page->core;

	if (!cow)
		return 0;
	page->cow = NULL;
	return ut_cow_copy(core, ut_cow_pool_take(core, cow, page->family, page->index),
			   page->entry);
}

/* Returns the entry for a frame of @loan that is now the family's, or 0. */
static u64 take_lent(struct shared_page *page, struct ut_loan *loan)
{
	struct ut_core *core = page->core;
	u32 frame, count = 1;
	u64 available;
	int ret;

	/* A fault can be given up. A rescue cannot, since its frames are going. */
	ret = ut_loan_begin(loan, 1, page->keeper, &available);
	page->killed |= ret == -EINTR;
	if (ret)
		return 0;
	ut_family_note(page->family, loan);
	frame = ut_loan_take(core, loan, &count, ut_family_owner(core, page->family), page->index);
	ut_loan_end(loan, 0);
	return ut_entry(frame, ut_id(core, loan));
}

/* Sets @paid if @mo has a payer that is alive, whether or not that has a page to give. */
static u64 copy_to_payer(struct shared_page *page, struct ut_mo *mo, bool *paid)
{
	struct ut_core *core = page->core;
	struct ut_loan *loan = ut_loan_use(core, &mo->payer);
	u64 entry;

	*paid = loan;
	if (!loan)
		return 0;
	entry = take_lent(page, loan);
	ut_loan_unuse(core, loan);
	return ut_cow_copy(core, entry, page->entry);
}

/*
 * Gives the sharers of @page copies: one for all from the COW pool, or else one for each
 * payer. Members with one payer are neighbours, and the newest are the likeliest sharers.
 * Returns false if a sharer got none and may not be lost.
 */
static bool copy_for_sharers(struct shared_page *page)
{
	u64 donated = 0, copy = 0, last_payer = 0;
	struct ut_path path;
	bool enough = true, paid = false;
	struct ut_mo *mo;

	list_for_each_entry_reverse(mo, &page->family->members, map.member) {
		ut_pace(page->family->nr_members > UT_LOCK_BATCH);
		if (mo == page->keeper || mo->lost || !has_page(page, mo, &path))
			continue;

		donated = donated ?: copy_to_pool(page);
		if (donated)
			copy = donated;
		else if (mo->payer.generation != last_payer)
			copy = copy_to_payer(page, mo, &paid);
		last_payer = mo->payer.generation;

		if (copy)
			ut_cow_replace(page->core, mo, &path, page->index, copy);
		else if (paid && !mo->expendable)
			enough = false;
		if (!has_sharers(page))
			break;
	}
	return enough && !page->killed;
}

static void lose_sharers(const struct shared_page *page)
{
	struct ut_path path;
	struct ut_mo *mo;

	list_for_each_entry_reverse(mo, &page->family->members, map.member) {
		if (!has_sharers(page))
			break;
		if (mo == page->keeper || !has_page(page, mo, &path))
			continue;
		ut_pages_drop(page->call, mo, page->index, 1);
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
	list_for_each_entry(mo, &page->family->members, map.member)
		if (mo->map.obj.serial < writer->map.obj.serial && has_page(page, mo, &path))
			return false;
	return true;
}

/**
 * ut_cow_break() - make a shared page the writer's alone
 * @call: the fault
 * @mo: the object that is written to
 * @index: the page
 * @cow: the COW pool of the VSpace that the write came through, or NULL
 *
 * Context: Under the object's commit_lock. Takes no memory but the copies.
 * Return: 0, %UT_FAULT_COW or %UT_FAULT_KILLED. After those two no object has lost or changed
 * a byte, though some sharers may have been given their copies.
 */
int ut_cow_break(struct ut_call *call, struct ut_mo *mo, u32 index, struct ut_cow_pool *cow)
{
	struct ut_core *core = call->core;
	struct shared_page page = {
		.call = call,
		.core = core,
		.family = mo->map.family,
		.index = index,
		.keeper = mo,
		.cow = cow,
	};
	struct ut_path path;
	bool paid;
	u64 copy;

	ut_radix_walk(core, &mo->root, index, &path);
	page.entry = *ut_path_leaf(&path);

	if (is_oldest_holder(&page, mo) && copy_for_sharers(&page)) {
		lose_sharers(&page);
		/* The caller counts on the read-only entry being gone. */
		if (mo->map.shows_shared)
			ut_rmap_zap(core, &mo->map, index, 1);
		return 0;
	}

	/* An original has no payer, and has asked the COW pool above. */
	copy = copy_to_pool(&page) ?: copy_to_payer(&page, mo, &paid);
	if (!copy)
		return page.killed ? UT_FAULT_KILLED : UT_FAULT_COW;
	ut_cow_replace(core, mo, &path, index, copy);
	return 0;
}

/**
 * ut_cow_rescue() - move snapshots off a COW pool's frames that are being revoked
 * @call: the recall
 * @family: who owns the frames
 * @index: where the run of frames starts
 * @entry: the entry of the first. Nothing is done unless its loan is a donation.
 * @count: how many
 *
 * The snapshots never chose the donor, so each gets a copy from its own payer. One whose
 * payer has no page keeps the frame, for the caller to take.
 *
 * Context: Under the commit_lock of @family.
 */
void ut_cow_rescue(struct ut_call *call, struct ut_family *family, u32 index, u64 entry, u32 count)
{
	struct shared_page page = { call, call->core, family, index, entry };
	struct ut_mappable *m;

	if (ut_entry_loan(call->core, entry)->obj.type != &ut_donation_type)
		return;

	/* A frame with one holder may be mapped for writing. */
	list_for_each_entry(m, &family->members, member) {
		ut_rmap_sweep(call->core, m);
		ut_rmap_zap(call->core, m, index, count);
		cond_resched();
	}
	for (; count--; page.index++, page.entry++) {
		copy_for_sharers(&page);
		cond_resched();
	}
}
