// SPDX-License-Identifier: GPL-2.0-only
/*
 * One try of the audit: its scratch memory, its pauses, and the order of its passes.
 */
#include <linux/log2.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "untyped/audit/internal.h"

/* Lets others have the tree lock. Returns true if the try has to stop. */
bool ut_audit_pause(struct ut_auditor *audit)
{
	audit->effort = 0;
	ut_relax(audit->core);
	audit->stopped |= audit->core->audit.disturbed || fatal_signal_pending(current);
	return audit->stopped;
}

/* Every item takes a slot, a chunk or a frame of the PMM's zone, and none takes more than two. */
static u32 max_items(struct pmm *pmm)
{
	u64 slots = pmm_subkind_count(pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_SLOTS);
	u64 general = pmm_subkind_count(pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL);
	u64 rmap = pmm_subkind_count(pmm, PMM_MO_META, PMM_META_RMAP);
	u64 items = 2 * slots * UT_SLOTS_PER_PAGE + 2 * general * (PAGE_SIZE / UT_RECORD_SIZE) +
		    rmap * (PAGE_SIZE / UT_REGION_SIZE);

	/* The counts have not been audited yet. */
	return min_t(u64, items, 2ULL * (pmm->end - pmm->split) * UT_SLOTS_PER_PAGE);
}

static void *carve(void *scratch, size_t *offset, size_t count, size_t size)
{
	void *array = scratch ? scratch + *offset : NULL;

	*offset += ALIGN(count * size, sizeof(u64));
	return array;
}

/* Returns the size of the scratch memory, which may be NULL if that is all that is wanted. */
static size_t lay_out(struct ut_auditor *audit, void *scratch)
{
	size_t words = BITS_TO_LONGS(audit->nr_pieces);
	size_t size = 0, frames = audit->nr_frames;

	audit->items = carve(scratch, &size, audit->max_items, sizeof(*audit->items));
	audit->index = carve(scratch, &size, BIT(audit->index_bits), sizeof(*audit->index));
	audit->stack = carve(scratch, &size, audit->max_items, sizeof(*audit->stack));
	audit->owned = carve(scratch, &size, BITS_TO_LONGS(frames), sizeof(long));
	audit->mappable = carve(scratch, &size, BITS_TO_LONGS(frames), sizeof(long));
	audit->shares = carve(scratch, &size, frames, sizeof(*audit->shares));
	audit->spans = carve(scratch, &size, frames, sizeof(*audit->spans));
	audit->maps = carve(scratch, &size, frames, sizeof(*audit->maps));
	audit->used = carve(scratch, &size, words, sizeof(long));
	audit->reached = carve(scratch, &size, words, sizeof(long));
	audit->budgets = carve(scratch, &size, (frames >> PMM_SECTION_SHIFT) + 1, sizeof(u64));
	return size;
}

/* Neither the pools nor the claims that take part can grow without disturbing the try. */
static int get_scratch(struct ut_auditor *audit, void **scratch)
{
	struct pmm *pmm;

	audit->max_items = 1;
	pmm_for_each(pmm, &audit->core->pmm) {
		audit->max_items += max_items(pmm);
		audit->nr_frames = max(audit->nr_frames, pmm->end);
		audit->nr_pieces += (unsigned long)(pmm->end - pmm->split) * UT_SLOTS_PER_PAGE;
	}
	audit->index_bits = order_base_2(audit->max_items) + 1;

	ut_unlock(audit->core);
	*scratch = kvzalloc(lay_out(audit, NULL), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	ut_lock(audit->core);
	if (!*scratch)
		return -ENOMEM;
	lay_out(audit, *scratch);
	return ut_audit_pause(audit) ? -EAGAIN : 0;
}

static bool pause_for_pmm(void *audit)
{
	return ut_audit_pause(audit);
}

static int check_pmm(struct ut_auditor *audit)
{
	struct pmm *pmm;
	int ret;

	if (!audit->scope->whole)
		return 0;
	pmm_for_each(pmm, &audit->core->pmm) {
		ret = pmm_audit(pmm, audit->report->why, sizeof(audit->report->why), pause_for_pmm,
				audit);
		if (ret)
			return ret;
	}
	return 0;
}

static int run_passes(struct ut_auditor *audit)
{
	static int (*const passes[])(struct ut_auditor *audit) = {
		check_pmm, ut_audit_slabs, ut_audit_caps, ut_audit_objects, ut_audit_pages,
		ut_audit_loans, ut_audit_untypeds, ut_audit_regions, ut_audit_frames,
		ut_audit_chunks, ut_audit_budgets,
	};
	int i, ret = 0;

	for (i = 0; i < ARRAY_SIZE(passes) && !ret; i++)
		ret = passes[i](audit);
	return ret;
}

/* From here on, a call that enters a claim in the scope disturbs the try. */
static int start_watching(struct ut_auditor *audit)
{
	struct ut_core *core = audit->core;

	if (audit->scope->whole ? core->calls || !list_empty(&core->unsettled) : core->roaming)
		return -EAGAIN;
	core->audit.whole = audit->scope->whole;
	core->audit.disturbed = false;
	return audit->scope->whole ? 0 : ut_audit_watch_claims(audit);
}

/**
 * ut_audit_try() - check some claims, or the whole core, unless they change meanwhile
 * @core: the core
 * @scope: what to check
 * @report: takes the description of a fault
 *
 * Context: Takes the tree lock, a few thousand instructions at a time.
 * Return: 0; -EUCLEAN; -ENOMEM; or -EAGAIN if @scope was in use or the caller was killed.
 */
int ut_audit_try(struct ut_core *core, const struct ut_audit_scope *scope,
		 struct ut_audit_report *report)
{
	struct ut_auditor audit = {
		.core = core,
		.scope = scope,
		.report = report,
	};
	void *scratch = NULL;
	int ret;

	ut_lock(core);
	ret = start_watching(&audit) ?: get_scratch(&audit, &scratch) ?: run_passes(&audit);
	core->audit.whole = false;
	core->audit.round++;
	ut_unlock(core);

	kvfree(scratch);
	return audit.stopped ? -EAGAIN : ret;
}
