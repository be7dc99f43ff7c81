// SPDX-License-Identifier: GPL-2.0-only
/*
 * One owner for each frame, and FrameMeta against what the owners say.
 */
#include <linux/bitmap.h>

#include "untyped/audit/internal.h"

/* The most frames that are looked at between two chances to reschedule. */
#define STEP	4096U

static const char *name_of(const struct pmm_meta *meta)
{
	return pmm_owner_name(meta->tag, meta->subkind);
}

/* How many frames from @frame on, short of @end, have its owner and mapping count. */
u32 ut_audit_alike(const struct ut_auditor *audit, u32 frame, u32 end)
{
	const struct pmm_meta *first = pmm_meta(&audit->pool->pmm, frame), *meta = first;
	const struct pmm_meta *stop = first + min(end - frame, STEP);

	while (meta != stop && meta->tag == first->tag && meta->subkind == first->subkind &&
	       meta->owner == first->owner && meta->map_count == first->map_count)
		meta++;
	if (meta - first == STEP)
		cond_resched();
	return meta - first;
}

static bool can_be_mapped(struct pmm_owner owner)
{
	return owner.tag == PMM_MO_DATA ||
	       (owner.tag == PMM_UNTYPED_RESERVED && owner.subkind == PMM_UNTYPED_FRAME);
}

/* @owner says that it has @count frames from @frame on. */
int ut_audit_claim(struct ut_auditor *audit, u32 frame, u32 count, struct pmm_owner owner)
{
	const char *name = pmm_owner_name(owner.tag, owner.subkind);
	const struct pmm *pmm = &audit->pool->pmm;
	u32 at, end = frame + count;

	if ((u64)frame + count > pmm->nr_frames)
		return ut_audit_fail(audit, "%s of %#x has %u frames from %u, outside the pool",
				     name, owner.id, count, frame);

	for (at = frame; at < end; at += ut_audit_alike(audit, at, end)) {
		const struct pmm_meta *meta = pmm_meta(pmm, at);

		if (!pmm_is_owner(meta, owner))
			return ut_audit_fail(audit,
					     "frame %u should be %s of %#x, but is %s of %#x",
					     at, name, owner.id, name_of(meta), meta->owner);
		if (meta->map_count && !can_be_mapped(owner))
			return ut_audit_fail(audit, "frame %u is %s, but counts mappings",
					     at, name);
	}

	at = find_next_bit(audit->claimed, end, frame);
	if (at < end)
		return ut_audit_fail(audit, "frame %u, which is %s, is in use twice", at, name);
	bitmap_set(audit->claimed, frame, count);
	if (can_be_mapped(owner))
		bitmap_set(audit->mappable, frame, count);
	return 0;
}

static int check_unclaimed(struct ut_auditor *audit, u32 frame)
{
	const struct pmm_meta *meta = pmm_meta(&audit->pool->pmm, frame);

	/* pmm_audit() has seen to the PMM's own. */
	if (meta->tag == PMM_EMERGENCY_RESERVE ||
	    (meta->tag == PMM_KERNEL_PRIVATE && meta->subkind == PMM_KERNEL_TABLES))
		return 0;
	if (audit->foreign && meta->tag == PMM_KERNEL_PRIVATE &&
	    meta->subkind == PMM_KERNEL_GENERAL &&
	    ut_item_find(audit, ut_from_id(audit->pool, meta->owner), UT_ITEM_ACCOUNT))
		return 0;
	return ut_audit_fail(audit, "frame %u is %s of %#x, but nothing has it",
			     frame, name_of(meta), meta->owner);
}

static int check_counts(struct ut_auditor *audit, u32 frame)
{
	const struct pmm_meta *meta = pmm_meta(&audit->pool->pmm, frame);

	if (audit->shares[frame] && meta->shares != audit->shares[frame])
		return ut_audit_fail(audit, "frame %u, which is %s, has %u shares, but counts %u",
				     frame, name_of(meta), audit->shares[frame], meta->shares);
	if (meta->map_count != audit->maps[frame])
		return ut_audit_fail(audit, "frame %u is mapped by %u regions, but counts %u",
				     frame, audit->maps[frame], meta->map_count);
	return 0;
}

/* Once every owner has made its claims. Free and idle frames go by a word at a time. */
int ut_audit_frames(struct ut_auditor *audit)
{
	const struct pmm *pmm = &audit->pool->pmm;
	u32 first, bit;
	int ret;

	for (first = 0; first < pmm->nr_frames; first += BITS_PER_LONG) {
		u32 bits = min_t(u32, pmm->nr_frames - first, BITS_PER_LONG);
		u32 word = BIT_WORD(first);
		unsigned long unclaimed = ~(pmm->bitmap[word] | audit->claimed[word]);
		unsigned long counted = audit->mappable[word];

		for_each_set_bit(bit, &unclaimed, bits) {
			ret = check_unclaimed(audit, first + bit);
			if (ret)
				return ret;
		}
		for_each_set_bit(bit, &counted, bits) {
			ret = check_counts(audit, first + bit);
			if (ret)
				return ret;
		}
		if (first % STEP == 0)
			cond_resched();
	}
	return 0;
}
