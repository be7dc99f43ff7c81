// SPDX-License-Identifier: GPL-2.0-only
/*
 * The order of the audit's passes, and its scratch memory.
 */
#include <linux/log2.h>

#include "untyped/audit/audit.h"
#include "untyped/audit/internal.h"

/* Every item takes a slot, a chunk or a frame of the PMM's zone, and none takes more than two. */
static u32 max_items(struct ut_pool *pool)
{
	const struct pmm_zone *zone = &pool->pmm.zones[PMM_ZONE_KERNEL];
	u64 slots = pmm_subkind_count(&pool->pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_SLOTS);
	u64 general = pmm_subkind_count(&pool->pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL);
	u64 rmap = pmm_subkind_count(&pool->pmm, PMM_MO_META, PMM_META_RMAP);
	u64 items = 2 * slots * UT_SLOTS_PER_PAGE + general * (PAGE_SIZE / UT_DESCRIPTOR_SIZE) +
		    rmap * (PAGE_SIZE / UT_REGION_SIZE);

	/* The counts have not been audited yet. */
	return min_t(u64, items, 2ULL * (zone->end - zone->start) * UT_SLOTS_PER_PAGE) + 1;
}

static void *carve(void *scratch, size_t *offset, size_t count, size_t size)
{
	void *array = scratch ? scratch + *offset : NULL;

	*offset += ALIGN(count * size, sizeof(u64));
	return array;
}

/* Returns the size of the scratch memory, which may be NULL if that is all that is wanted. */
static size_t lay_out(struct ut_auditor *audit, struct ut_pool *pool, void *scratch)
{
	size_t size = 0, frames = pool->pmm.nr_frames, words;

	audit->pool = pool;
	audit->zone = &pool->pmm.zones[PMM_ZONE_KERNEL];
	audit->max_items = max_items(pool);
	audit->index_bits = order_base_2(audit->max_items) + 1;
	words = BITS_TO_LONGS(ut_audit_nr_pieces(audit));

	audit->items = carve(scratch, &size, audit->max_items, sizeof(*audit->items));
	audit->index = carve(scratch, &size, BIT(audit->index_bits), sizeof(*audit->index));
	audit->work = carve(scratch, &size, audit->max_items, sizeof(*audit->work));
	audit->claimed = carve(scratch, &size, BITS_TO_LONGS(frames), sizeof(long));
	audit->mappable = carve(scratch, &size, BITS_TO_LONGS(frames), sizeof(long));
	audit->shares = carve(scratch, &size, frames, sizeof(*audit->shares));
	audit->spans = carve(scratch, &size, frames, sizeof(*audit->spans));
	audit->maps = carve(scratch, &size, frames, sizeof(*audit->maps));
	audit->used = carve(scratch, &size, words, sizeof(long));
	audit->reached = carve(scratch, &size, words, sizeof(long));
	return size;
}

/**
 * ut_audit_scratch_size() - the memory that an audit needs
 * @pool: the pool
 *
 * Return: about 13 bytes for each frame, and 100 for each capability.
 */
size_t ut_audit_scratch_size(struct ut_pool *pool)
{
	struct ut_auditor audit;

	return lay_out(&audit, pool, NULL);
}

/**
 * ut_audit() - check every invariant of a pool
 * @pool: the pool, in which dead capabilities may be waiting
 * @scratch: ut_audit_scratch_size() bytes, zeroed
 * @why: takes a sentence about the first fault found
 * @size: the size of @why
 *
 * The work is linear in the frames, capabilities and regions. A page that several
 * mapped snapshots share is visited once for each.
 *
 * Return: 0 or -EUCLEAN.
 */
int ut_audit(struct ut_pool *pool, void *scratch, char *why, size_t size)
{
	struct ut_auditor auditor = { .why = why, .size = size }, *audit = &auditor;

	lockdep_assert_held_write(&pool->lock);

	lay_out(audit, pool, scratch);
	return pmm_audit(&pool->pmm, why, size) ?:
	       ut_audit_slabs(audit) ?:
	       ut_audit_caps(audit) ?:
	       ut_audit_objects(audit) ?:
	       ut_audit_each(audit, UT_ITEM_STORE, ut_audit_store) ?:
	       ut_audit_each(audit, UT_ITEM_OBJECT, ut_audit_radix) ?:
	       ut_audit_each(audit, UT_ITEM_OBJECT, ut_audit_cow_pool) ?:
	       ut_audit_each(audit, UT_ITEM_OBJECT, ut_audit_loan) ?:
	       ut_audit_detained(audit) ?:
	       ut_audit_each(audit, UT_ITEM_OBJECT, ut_audit_untyped) ?:
	       ut_audit_each(audit, UT_ITEM_SPACE, ut_audit_space) ?:
	       ut_audit_each(audit, UT_ITEM_OBJECT, ut_audit_rmap) ?:
	       ut_audit_frames(audit) ?:
	       ut_audit_chunks(audit) ?:
	       ut_audit_budgets(audit);
}
