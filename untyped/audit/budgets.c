// SPDX-License-Identifier: GPL-2.0-only
/*
 * Grants and their slabs against the frames of the PMM's zone, and the sum of the budgets.
 */
#include <linux/bitmap.h>

#include "untyped/audit/internal.h"

/* What slab.c should be doing, stated afresh. */
static const struct {
	u16 size;
	u8 tag;
	u8 subkind;
} classes[] = {
	[UT_SLAB_SLOT] = { UT_SLOT_SIZE, PMM_KERNEL_PRIVATE, PMM_KERNEL_SLOTS },
	[UT_SLAB_REGION] = { UT_REGION_SIZE, PMM_MO_META, PMM_META_RMAP },
	[UT_SLAB_RECORD] = { UT_RECORD_SIZE, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL },
};

static_assert(ARRAY_SIZE(classes) == UT_NR_SLABS);

/* Visits the frames of metadata in the PMM's zones. Strangers' frames may be changing. */
static int each_frame(struct ut_auditor *audit,
		      int (*visit)(struct ut_auditor *audit, u32 frame, struct pmm_owner owner))
{
	struct pmm *pmm;
	u32 frame;
	int ret;

	pmm_for_each(pmm, &audit->core->pmm) {
		for (frame = pmm->split; frame < pmm->end; frame++) {
			/* The visit reads the owner again, under the frame lock. */
			u8 tag = data_race(pmm_meta(pmm, frame)->tag);
			bool metadata = tag == PMM_KERNEL_PRIVATE || tag == PMM_MO_META;

			if (ut_audit_spend(audit, metadata ? UT_AUDIT_STEP : 1))
				return -EAGAIN;
			ret = metadata ? visit(audit, frame, pmm_owner(pmm, frame)) : 0;
			if (ret)
				return ret;
		}
	}
	return 0;
}

/* The grant that lives in @frame, NULL if something else does, or an ERR_PTR. */
static struct ut_grant *grant_in(struct ut_auditor *audit, u32 frame, struct pmm_owner owner)
{
	struct ut_grant *grant = pmm_virt(&audit->core->pmm, frame);

	if (owner.tag != PMM_KERNEL_PRIVATE || owner.subkind != PMM_KERNEL_GENERAL || owner.id)
		return NULL;
	if (grant->core != audit->core || grant->home != pmm_of(&audit->core->pmm, frame) ||
	    !PAGE_ALIGNED(grant->claim) || !ut_audit_in_pool(audit, grant->claim))
		return ERR_PTR(ut_audit_fail(audit, "frame %u should hold a grant, but does not",
					     frame));
	return grant;
}

static int watch_claim(struct ut_auditor *audit, u32 frame, struct pmm_owner owner)
{
	struct ut_grant *claim = grant_in(audit, frame, owner);
	const struct ut_audit_scope *scope = audit->scope;

	if (IS_ERR_OR_NULL(claim))
		return PTR_ERR_OR_ZERO(claim);
	if (claim->granter || claim->shared != scope->shared || claim->obj.serial <= scope->after ||
	    claim->obj.serial > scope->last)
		return 0;
	claim->audit_round = audit->core->audit.round;
	return claim->calls ? -EAGAIN : 0;
}

/* Marks the claims of the scope. Those that have ended are in no tree, so it goes by frames. */
int ut_audit_watch_claims(struct ut_auditor *audit)
{
	return each_frame(audit, watch_claim);
}

static int find_grant(struct ut_auditor *audit, u32 frame, struct pmm_owner owner)
{
	struct ut_grant *grant = grant_in(audit, frame, owner);

	if (IS_ERR_OR_NULL(grant))
		return PTR_ERR_OR_ZERO(grant);
	if (!audit->scope->whole && grant->claim->audit_round != audit->core->audit.round)
		return 0;
	/* A work item has yet to run. */
	if (grant->dead || !list_empty(&grant->budget.unsettled))
		return -EAGAIN;
	if (grant->calls)
		return ut_audit_fail(audit, "grant %llu counts a call, and the core has none",
				     grant->obj.serial);
	return PTR_ERR_OR_ZERO(ut_item_add(audit, grant, UT_ITEM_BUDGET)) ?:
	       ut_audit_own(audit, frame, 1, UT_GRANT_FRAME);
}

/* Fallback pages name their family, so they are counted through their loans. */
static int count_charge(struct ut_auditor *audit, u32 frame, struct pmm_owner owner)
{
	struct ut_item *payer;

	if (!owner.id)
		return 0;
	payer = ut_item_find(audit, ut_from_id(audit->core, owner.id), UT_ITEM_BUDGET);
	if (payer && ((struct ut_grant *)payer->address)->home != pmm_of(&audit->core->pmm, frame))
		return ut_audit_fail(audit, "frame %u is charged to another pool", frame);
	if (payer)
		payer->pages++;
	else if (audit->scope->whole)
		return ut_audit_fail(audit, "frame %u is charged to %#x, which is no grant",
				     frame, owner.id);
	return 0;
}

/* Marks the chunks of @page that are in use. */
static int check_chunks(struct ut_auditor *audit, struct ut_slab_page *page)
{
	u32 offset, used = 0, size = classes[page->slab].size;
	u32 frame = ut_audit_frame(audit, page);
	struct ut_slab_chunk *chunk;

	if (page->fresh > PAGE_SIZE || page->fresh % size)
		return ut_audit_fail(audit, "slab frame %u has its fresh mark at %u",
				     frame, page->fresh);
	for (offset = size; offset < page->fresh; offset += size, used++)
		__set_bit(ut_audit_piece(audit, (void *)page + offset), audit->used);

	for (chunk = page->free; chunk; chunk = chunk->next, used--) {
		if (ut_slab_page(chunk) != page || !ut_audit_is_chunk(audit, chunk, page->slab) ||
		    chunk->zero)
			return ut_audit_fail(audit, "slab frame %u has a bad free chunk", frame);
		__clear_bit(ut_audit_piece(audit, chunk), audit->used);
	}

	if (!used || used != page->used)
		return ut_audit_fail(audit, "slab frame %u has %u chunks in use, and counts %u",
				     frame, used, page->used);
	if (list_empty(&page->partial) != (used == PAGE_SIZE / size - 1))
		return ut_audit_fail(audit, "slab frame %u is on the wrong list", frame);
	return ut_audit_spend(audit, 2 * PAGE_SIZE / size) ? -EAGAIN : 0;
}

static int check_slab(struct ut_auditor *audit, struct ut_grant *grant, enum ut_slab_id id)
{
	struct pmm_owner owner = PMM_OWNER(classes[id].tag, classes[id].subkind,
					   ut_id(audit->core, grant));
	struct ut_slab *slab = &grant->slabs[id];
	u64 serial = grant->obj.serial;
	struct ut_slab_page *page;
	long partial = 0;
	int ret;

	if (ut_audit_list(audit, &slab->pages) != slab->nr_pages)
		return ut_audit_fail(audit, "a slab list of grant %llu is broken", serial);

	list_for_each_entry(page, &slab->pages, node) {
		if (ut_audit_piece(audit, page) >= audit->nr_pieces || !PAGE_ALIGNED(page) ||
		    page->payer != grant || page->slab != id)
			return ut_audit_fail(audit,
					     "grant %llu lists a slab page that is not its own",
					     serial);
		partial += !list_empty(&page->partial);
		ret = ut_audit_own(audit, ut_audit_frame(audit, page), 1, owner) ?:
		      check_chunks(audit, page);
		if (ret)
			return ret;
	}
	if (ut_audit_list(audit, &slab->partial) != partial)
		return ut_audit_fail(audit, "a slab list of grant %llu is broken", serial);
	return 0;
}

static int check_slabs(struct ut_auditor *audit, struct ut_item *item)
{
	int id, ret = 0;

	for (id = 0; id < UT_NR_SLABS && !ret; id++)
		ret = check_slab(audit, item->address, id);
	return ret;
}

/* Finds every grant of the scope, and every chunk that it has in use. */
int ut_audit_slabs(struct ut_auditor *audit)
{
	return each_frame(audit, find_grant) ?: each_frame(audit, count_charge) ?:
	       ut_audit_each(audit, UT_ITEM_BUDGET, check_slabs);
}

static int check_reached(struct ut_auditor *audit, void *chunk)
{
	if (ut_audit_was_reached(audit, chunk) ||
	    (audit->foreign && ut_slab_page(chunk)->slab == UT_SLAB_RECORD))
		return 0;
	return ut_audit_fail(audit, "nothing has the chunk at %#lx in slab frame %u",
			     offset_in_page(chunk), ut_audit_frame(audit, chunk));
}

/* Once every chunk's user has been found. */
int ut_audit_chunks(struct ut_auditor *audit)
{
	return ut_audit_each_chunk(audit, UT_SLAB_REGION, check_reached) ?:
	       ut_audit_each_chunk(audit, UT_SLAB_RECORD, check_reached);
}

static u32 overdraft_of(const struct ut_grant *grant)
{
	return grant->budget.used - min(grant->budget.used, grant->budget.limit);
}

static u64 *budgets_in(struct ut_auditor *audit, const struct pmm *pmm)
{
	return &audit->budgets[pmm->first >> PMM_SECTION_SHIFT];
}

/* Counts the budget in its granter or in the pool, and its overdraft in its claim. */
static int charge_ancestors(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_grant *grant = item->address;
	struct ut_item *granter = ut_item_find(audit, grant->granter, UT_ITEM_BUDGET);
	struct ut_item *claim = ut_item_find(audit, grant->claim, UT_ITEM_BUDGET);

	if (grant->granter && (!granter || grant->granter->home != grant->home))
		return ut_audit_fail(audit, "the granter of grant %llu is no grant of its pool",
				     grant->obj.serial);
	if (!claim || grant->claim != (granter ? grant->granter->claim : grant))
		return ut_audit_fail(audit, "grant %llu does not know its claim",
				     grant->obj.serial);

	if (granter)
		granter->pages += grant->budget.limit;
	else
		*budgets_in(audit, grant->home) += grant->budget.limit;
	claim->users += overdraft_of(grant);
	*budgets_in(audit, grant->home) += overdraft_of(grant);
	return 0;
}

static int check_budget(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_grant *grant = item->address;
	struct ut_budget *budget = &grant->budget;
	u64 serial = grant->obj.serial;

	/* A grant pays for its own frame. */
	if (budget->used != item->pages + 1)
		return ut_audit_fail(audit, "grant %llu uses %u frames, but counts %u",
				     serial, item->pages + 1, budget->used);
	if (item->users != budget->overdraft || item->users > PMM_RESERVE_FRAMES)
		return ut_audit_fail(audit, "grant %llu is overdrawn by %u frames, and counts %u",
				     serial, item->users, budget->overdraft);
	if ((budget->closed || budget->elastic) && budget->limit > budget->used)
		return ut_audit_fail(audit, "grant %llu keeps unused budget", serial);
	if (budget->elastic && ut_bytes(item->refs) != grant->size)
		return ut_audit_fail(audit,
				     "grant %llu has %u pages in buffers, but counts %llu bytes",
				     serial, item->refs, grant->size);
	if (budget->released && (!budget->closed || budget->used == 1))
		return ut_audit_fail(audit, "grant %llu has outlived its object and its charges",
				     serial);
	return 0;
}

static int check_sums(struct ut_auditor *audit)
{
	struct pmm *pmm;

	if (!audit->scope->whole)
		return 0;
	pmm_for_each(pmm, &audit->core->pmm) {
		u64 sum = *budgets_in(audit, pmm) + pmm->spare + pmm->nr_reserve;

		if (sum != ut_budget_total(pmm))
			return ut_audit_fail(audit,
					     "the budgets add up to %llu frames, but pool %u has %u",
					     sum, pmm->id, ut_budget_total(pmm));
	}
	return 0;
}

int ut_audit_budgets(struct ut_auditor *audit)
{
	return ut_audit_each(audit, UT_ITEM_BUDGET, charge_ancestors) ?:
	       ut_audit_each(audit, UT_ITEM_BUDGET, check_budget) ?:
	       check_sums(audit);
}
