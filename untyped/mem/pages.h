/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Putting pages into a MemoryObject and taking them out, with its radix tree,
 * FrameMeta, loans and mappings kept in step.
 *
 * Context: Everything here needs the commit_lock.
 */
#ifndef UT_MEM_PAGES_H
#define UT_MEM_PAGES_H

#include "untyped/mem/mo.h"

/**
 * struct ut_shortage - why pages could not be added
 * @nodes: it was the budget for radix nodes, and not the source of the pages
 * @needed: frames
 * @available: frames that the source has
 */
struct ut_shortage {
	bool nodes;
	u64 needed;
	u64 available;
};

/**
 * struct ut_fill - where new pages come from
 * @loan: lends the pages
 * @payer: pays for radix nodes
 * @how: whether those may come from the emergency reserve
 * @data: the contents of a single page, or NULL for zeroes
 * @stale: set if the pages were too many to clear at once. See ut_mappable_scrub().
 * @shortage: on failure, the reason
 */
struct ut_fill {
	struct ut_loan *loan;
	struct ut_grant *payer;
	enum pmm_path how;
	const void *data;
	bool stale;
	struct ut_shortage shortage;
};

void ut_pages_lookup(struct ut_core *core, struct ut_mappable *m, u32 index, u32 most,
		     struct ut_run *run);
s64 ut_pages_fill(struct ut_mo *mo, u32 first, u32 count, struct ut_fill *fill);
u32 ut_pages_drop(struct ut_call *call, struct ut_mo *mo, u32 first, u32 count);
u32 ut_pages_drop_step(struct ut_call *call, struct ut_mo *mo, u64 *index, u64 end);
void ut_pages_repay(struct ut_call *call, struct ut_family *family, struct ut_loan *loan, u32 frame,
		    u32 count);

#endif
