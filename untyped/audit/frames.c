// SPDX-License-Identifier: GPL-2.0-only
/*
 * One owner for each frame, and FrameMeta against what the owners say.
 */
#include <linux/bitmap.h>

#include "untyped/audit/internal.h"

static const char *name_of(const struct pmm_meta *meta)
{
	return pmm_owner_name(meta->tag, meta->subkind);
}

/* How many frames from @frame on, short of @end, have its owner and mapping count. */
u32 ut_audit_alike(const struct ut_auditor *audit, u32 frame, u32 end)
{
	const struct pmm_meta *first = pmm_meta(&audit->core->pmm, frame), *meta = first;
	const struct pmm_meta *stop = first + min(end - frame, UT_AUDIT_SPAN);

	while (meta != stop && meta->tag == first->tag && meta->subkind == first->subkind &&
	       meta->owner == first->owner && meta->map_count == first->map_count)
		meta++;
	return meta - first;
}

static bool can_be_mapped(struct pmm_owner owner)
{
	return owner.tag == PMM_MO_DATA ||
	       (owner.tag == PMM_UNTYPED_RESERVED && owner.subkind == PMM_UNTYPED_FRAME);
}

/* @owner says that it has @count frames from @frame on. */
int ut_audit_own(struct ut_auditor *audit, u32 frame, u32 count, struct pmm_owner owner)
{
	const char *name = pmm_owner_name(owner.tag, owner.subkind);
	const struct pmm *pmm = &audit->core->pmm;
	u32 at, n, twice, end = frame + count;

	if (!pmm_is_tracked(pmm, frame, count))
		return ut_audit_fail(audit, "%s of %#x has %u frames from %u, outside the pool",
				     name, owner.id, count, frame);

	for (at = frame; at < end; at += n) {
		const struct pmm_meta *meta = pmm_meta(pmm, at);

		if (!pmm_is_owner(meta, owner))
			return ut_audit_fail(audit,
					     "frame %u should be %s of %#x, but is %s of %#x",
					     at, name, owner.id, name_of(meta), meta->owner);
		if (meta->map_count && !can_be_mapped(owner))
			return ut_audit_fail(audit, "frame %u is %s, but counts mappings",
					     at, name);

		n = ut_audit_alike(audit, at, end);
		twice = find_next_bit(audit->owned, at + n, at);
		if (twice < at + n)
			return ut_audit_fail(audit, "frame %u, which is %s, is in use twice",
					     twice, name);
		bitmap_set(audit->owned, at, n);
		if (can_be_mapped(owner))
			bitmap_set(audit->mappable, at, n);
		if (ut_audit_spend(audit, UT_AUDIT_STEP + n))
			return -EAGAIN;
	}
	return 0;
}

static bool is_pinned(const struct pmm *pmm, u32 frame)
{
	return pmm_is_tracked(pmm, frame, 1) && pmm_meta(pmm, frame)->tag == PMM_KERNEL_PRIVATE &&
	       pmm_meta(pmm, frame)->subkind == PMM_KERNEL_PINNED;
}

/* In the PMM's zone the keeper is a grant, whose charges have been counted. */
static bool has_keeper(struct ut_auditor *audit, u32 frame, u32 id)
{
	struct ut_object *keeper = ut_from_id(audit->core, id);
	struct ut_untyped *ut = ut_to_untyped(keeper);

	if (pmm_in_kernel_zone(&audit->core->pmm, frame))
		return id;
	return !id || (ut_item_of(audit, keeper, UT_TYPE_UNTYPED) &&
		       frame - ut->first < ut->frames);
}

/* Polling turns the queue without disturbing the audit, so each link is checked alone. */
static int check_pinned(struct ut_auditor *audit, u32 frame)
{
	const struct ut_pin_queue *pins = &audit->core->pins;
	const struct pmm *pmm = &audit->core->pmm;
	const struct pmm_meta *meta = pmm_meta(pmm, frame);

	if (!(meta->flags & PMM_PINNED) || !has_keeper(audit, frame, meta->owner))
		return ut_audit_fail(audit, "frame %u is set aside without a pin or a keeper",
				     frame);
	if (!is_pinned(pmm, pins->head) || !is_pinned(pmm, pins->tail) ||
	    (frame != pins->tail && !is_pinned(pmm, meta->page_idx)))
		return ut_audit_fail(audit, "the queue of pinned frames is broken at %u", frame);
	audit->pinned++;
	return 0;
}

static int check_unowned(struct ut_auditor *audit, u32 frame)
{
	const struct pmm_meta *meta = pmm_meta(&audit->core->pmm, frame);

	/* pmm_audit() has seen to the PMM's own. */
	if (meta->tag == PMM_EMERGENCY_RESERVE ||
	    (meta->tag == PMM_KERNEL_PRIVATE && meta->subkind == PMM_KERNEL_TABLES))
		return 0;
	if (is_pinned(&audit->core->pmm, frame))
		return check_pinned(audit, frame);
	if (audit->foreign && meta->tag == PMM_KERNEL_PRIVATE &&
	    meta->subkind == PMM_KERNEL_GENERAL &&
	    ut_item_find(audit, ut_from_id(audit->core, meta->owner), UT_ITEM_BUDGET))
		return 0;
	return ut_audit_fail(audit, "frame %u is %s of %#x, but nothing has it",
			     frame, name_of(meta), meta->owner);
}

static int check_counts(struct ut_auditor *audit, u32 frame)
{
	const struct pmm_meta *meta = pmm_meta(&audit->core->pmm, frame);

	if (audit->shares[frame] && meta->shares != audit->shares[frame])
		return ut_audit_fail(audit, "frame %u, which is %s, has %u shares, but counts %u",
				     frame, name_of(meta), audit->shares[frame], meta->shares);
	if (meta->map_count != audit->maps[frame])
		return ut_audit_fail(audit, "frame %u is mapped by %u regions, but counts %u",
				     frame, audit->maps[frame], meta->map_count);
	return 0;
}

/* Free and idle frames go by a word at a time. */
static int check_pool(struct ut_auditor *audit, const struct pmm *pmm)
{
	bool whole = audit->scope->whole;
	u32 first, bit;
	int ret;

	for (first = pmm->first; first < pmm->end; first += BITS_PER_LONG) {
		u32 bits = min_t(u32, pmm->end - first, BITS_PER_LONG);
		u32 word = BIT_WORD(first);
		unsigned long unowned = whole ? ~(pmm->bitmap[word] | audit->owned[word]) : 0;
		unsigned long counted = audit->mappable[word];

		for_each_set_bit(bit, &unowned, bits) {
			ret = check_unowned(audit, first + bit);
			if (ret || ut_audit_step(audit))
				return ret ?: -EAGAIN;
		}
		for_each_set_bit(bit, &counted, bits) {
			ret = check_counts(audit, first + bit);
			if (ret)
				return ret;
		}
		if (ut_audit_spend(audit, counted ? 2 * BITS_PER_LONG : 4))
			return -EAGAIN;
	}
	return 0;
}

/* Once every owner has been found. */
int ut_audit_frames(struct ut_auditor *audit)
{
	const struct pmm *pmm;
	int ret;

	pmm_for_each(pmm, &audit->core->pmm) {
		ret = check_pool(audit, pmm);
		if (ret)
			return ret;
	}
	if (audit->scope->whole && audit->pinned != audit->core->pins.count)
		return ut_audit_fail(audit, "%u frames are pinned, but the queue counts %u",
				     audit->pinned, audit->core->pins.count);
	return 0;
}
