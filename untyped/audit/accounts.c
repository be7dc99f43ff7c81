// SPDX-License-Identifier: GPL-2.0-only
/*
 * Accounts and their slabs against the frames of the PMM's zone, and the sum of the budgets.
 */
#include <linux/bitmap.h>

#include "untyped/audit/internal.h"

#define ACCOUNT_FRAME	PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL, 0)

/* What slab.c should be doing, stated afresh. */
static const struct {
	u16 size;
	u8 tag;
	u8 subkind;
} classes[] = {
	[UT_SLAB_SLOT] = { UT_SLOT_SIZE, PMM_KERNEL_PRIVATE, PMM_KERNEL_SLOTS },
	[UT_SLAB_REGION] = { UT_REGION_SIZE, PMM_MO_META, PMM_META_RMAP },
	[UT_SLAB_DESCRIPTOR] = { UT_DESCRIPTOR_SIZE, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL },
};

static_assert(ARRAY_SIZE(classes) == UT_NR_SLABS);

struct free_chunk {
	u64 zero;
	struct free_chunk *next;
};

static int find_accounts(struct ut_auditor *audit)
{
	struct pmm *pmm = &audit->pool->pmm;
	u32 frame = audit->zone->start;
	int ret;

	for_each_clear_bit_from(frame, pmm->bitmap, audit->zone->end) {
		struct ut_account *account = pmm_virt(pmm, frame);

		cond_resched();
		if (!pmm_is_owner(pmm_meta(pmm, frame), ACCOUNT_FRAME))
			continue;
		if (account->pool != audit->pool)
			return ut_audit_fail(audit, "frame %u should hold an account, but does not",
					     frame);
		ret = PTR_ERR_OR_ZERO(ut_item_add(audit, account, UT_ITEM_ACCOUNT)) ?:
		      ut_audit_claim(audit, frame, 1, ACCOUNT_FRAME);
		if (ret)
			return ret;
	}
	return 0;
}

/* Fallback pages name their MemoryObject, so they are counted through their loans. */
static int count_charges(struct ut_auditor *audit)
{
	struct pmm *pmm = &audit->pool->pmm;
	u32 frame = audit->zone->start;

	for_each_clear_bit_from(frame, pmm->bitmap, audit->zone->end) {
		const struct pmm_meta *meta = pmm_meta(pmm, frame);
		struct ut_item *payer;

		cond_resched();
		if ((meta->tag != PMM_KERNEL_PRIVATE && meta->tag != PMM_MO_META) || !meta->owner)
			continue;
		payer = ut_item_find(audit, ut_from_id(audit->pool, meta->owner), UT_ITEM_ACCOUNT);
		if (!payer)
			return ut_audit_fail(audit,
					     "frame %u is charged to %#x, which is no account",
					     frame, meta->owner);
		payer->pages++;
	}
	return 0;
}

/* Marks the chunks of @page that are in use. */
static int check_chunks(struct ut_auditor *audit, struct ut_slab_page *page, bool full)
{
	u32 offset, used = 0, size = classes[page->slab].size;
	u32 frame = ut_audit_frame(audit, page);
	struct free_chunk *chunk;

	if (page->fresh > PAGE_SIZE || page->fresh % size)
		return ut_audit_fail(audit, "slab frame %u has its fresh mark at %u",
				     frame, page->fresh);
	for (offset = size; offset < page->fresh; offset += size, used++)
		__set_bit(ut_audit_piece(audit, (void *)page + offset), audit->used);

	for (chunk = (void *)page->free; chunk; chunk = chunk->next, used--) {
		if (ut_slab_page(chunk) != page || !ut_audit_is_chunk(audit, chunk, page->slab) ||
		    chunk->zero)
			return ut_audit_fail(audit, "slab frame %u has a bad free chunk", frame);
		__clear_bit(ut_audit_piece(audit, chunk), audit->used);
	}

	if (!used || used != page->used)
		return ut_audit_fail(audit, "slab frame %u has %u chunks in use, and counts %u",
				     frame, used, page->used);
	if (full != (used == PAGE_SIZE / size - 1))
		return ut_audit_fail(audit, "slab frame %u is on the wrong list", frame);
	return 0;
}

static int check_slab(struct ut_auditor *audit, struct ut_account *account, enum ut_slab_id id,
		      bool full)
{
	struct list_head *pages = full ? &account->slabs[id].full : &account->slabs[id].partial;
	struct pmm_owner owner = PMM_OWNER(classes[id].tag, classes[id].subkind,
					   ut_id(audit->pool, account));
	struct ut_slab_page *page;
	int ret;

	if (ut_audit_list(audit, pages) < 0)
		return ut_audit_fail(audit, "a slab list of account %#x is broken", owner.id);

	list_for_each_entry(page, pages, node) {
		if (!ut_audit_in_pool(audit, page) || !PAGE_ALIGNED(page) ||
		    page->account != account || page->slab != id)
			return ut_audit_fail(audit,
					     "account %#x lists a slab page that is not its own",
					     owner.id);
		ret = ut_audit_claim(audit, ut_audit_frame(audit, page), 1, owner) ?:
		      check_chunks(audit, page, full);
		if (ret)
			return ret;
		cond_resched();
	}
	return 0;
}

static int check_slabs(struct ut_auditor *audit, struct ut_item *item)
{
	int id, ret = 0;

	for (id = 0; id < UT_NR_SLABS && !ret; id++)
		ret = check_slab(audit, item->address, id, false) ?:
		      check_slab(audit, item->address, id, true);
	return ret;
}

/* Finds every account, and every chunk that is in use. */
int ut_audit_slabs(struct ut_auditor *audit)
{
	return find_accounts(audit) ?: count_charges(audit) ?:
	       ut_audit_each(audit, UT_ITEM_ACCOUNT, check_slabs);
}

/* Once every chunk's user has been found. */
int ut_audit_chunks(struct ut_auditor *audit)
{
	void *zone = pmm_virt(&audit->pool->pmm, audit->zone->start);
	unsigned long piece;

	for_each_andnot_bit(piece, audit->used, audit->reached, ut_audit_nr_pieces(audit)) {
		void *chunk = zone + piece * UT_SLOT_SIZE;

		if (!audit->foreign || ut_slab_page(chunk)->slab != UT_SLAB_DESCRIPTOR)
			return ut_audit_fail(audit,
					     "nothing has the chunk at %#lx in slab frame %u",
					     offset_in_page(chunk), ut_audit_frame(audit, chunk));
		cond_resched();
	}
	return 0;
}

static u32 overdraft_of(const struct ut_account *account)
{
	return account->used - min(account->used, account->limit);
}

/* Counts the account's budget in its parent, and its overdraft in its claim. */
static int charge_ancestors(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_account *account = item->address;
	struct ut_item *parent = ut_item_find(audit, account->parent, UT_ITEM_ACCOUNT);
	struct ut_item *root = ut_item_find(audit, account->root, UT_ITEM_ACCOUNT);
	u32 id = ut_id(audit->pool, account);

	if (account->parent && !parent)
		return ut_audit_fail(audit, "the parent of account %#x is no account", id);
	if (!root || account->root != (parent ? account->parent->root : account))
		return ut_audit_fail(audit, "account %#x does not know its claim", id);

	if (parent)
		parent->pages += account->limit;
	root->users += overdraft_of(account);
	return 0;
}

static int check_budget(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_account *account = item->address;
	u32 id = ut_id(audit->pool, account);

	/* An account pays for its own frame. */
	if (account->used != item->pages + 1)
		return ut_audit_fail(audit, "account %#x uses %u frames, but counts %u",
				     id, item->pages + 1, account->used);
	if (item->users != atomic_read(&account->overdraft) || item->users > PMM_RESERVE_FRAMES)
		return ut_audit_fail(audit, "account %#x is overdrawn by %u frames, and counts %d",
				     id, item->users, atomic_read(&account->overdraft));
	if ((account->closed || account->elastic) && account->limit > account->used)
		return ut_audit_fail(audit, "account %#x keeps unused budget", id);
	if (account->elastic && ut_bytes(item->refs) != ut_account_grant(account)->size)
		return ut_audit_fail(audit,
				     "account %#x has %u pages in buffers, but counts %llu bytes",
				     id, item->refs, ut_account_grant(account)->size);
	if (account->released && (!account->closed || account->used == 1))
		return ut_audit_fail(audit, "account %#x has outlived its owner and its charges",
				     id);
	return 0;
}

static int check_sum(struct ut_auditor *audit)
{
	struct ut_pool *pool = audit->pool;
	u32 i, frames = audit->zone->end - audit->zone->start -
			pmm_subkind_count(&pool->pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_TABLES);
	s64 sum = (s64)atomic_read(&pool->spare) + pool->pmm.nr_reserve;

	/* The accounts were found first. */
	for (i = 0; i < audit->nr_items && audit->items[i].kind == UT_ITEM_ACCOUNT; i++) {
		const struct ut_account *account = audit->items[i].address;

		if (!account->parent)
			sum += account->limit;
		sum += overdraft_of(account);
	}
	if (sum != frames)
		return ut_audit_fail(audit, "the budgets add up to %lld frames, but the PMM has %u",
				     sum, frames);
	return 0;
}

int ut_audit_budgets(struct ut_auditor *audit)
{
	return ut_audit_each(audit, UT_ITEM_ACCOUNT, charge_ancestors) ?:
	       ut_audit_each(audit, UT_ITEM_ACCOUNT, check_budget) ?:
	       check_sum(audit);
}
