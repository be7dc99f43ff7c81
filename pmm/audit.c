// SPDX-License-Identifier: GPL-2.0-only
/*
 * The audit: recompute all that the PMM keeps, and compare.
 */
#include <linux/kernel.h>

#include "pmm/internal.h"

#define PMM_ALL_FLAGS	(PMM_DIRTY | PMM_REFERENCED | PMM_PINNED | PMM_STALE | PMM_MARKED)

/* The frames, or words of the bitmap, that are checked between two pauses. */
#define PMM_AUDIT_BATCH	64

struct pmm_auditor {
	struct pmm *pmm;
	char *why;
	size_t size;
	bool (*pause)(void *data);
	void *data;
	u32 counts[PMM_NR_TAGS][PMM_NR_SUBKINDS];
};

static __printf(2, 3) int pmm_fail(struct pmm_auditor *audit, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(audit->why, audit->size, format, args);
	va_end(args);
	return -EUCLEAN;
}

/* Returns true if the audit has to stop. */
static bool pmm_pause(struct pmm_auditor *audit)
{
	if (audit->pause)
		return audit->pause(audit->data);
	cond_resched();
	return false;
}

static bool pmm_holds_table(const struct pmm *pmm, u32 frame)
{
	u32 array = pmm_virt_to_frame(pmm, &pmm->meta[pmm->first]);

	return frame - pmm->split < pmm_bitmap_frames(pmm_nr_frames(pmm)) ||
	       frame - array < pmm_meta_frames(pmm_nr_frames(pmm));
}

static int pmm_audit_frame(struct pmm_auditor *audit, u32 frame)
{
	const struct pmm_meta *meta = pmm_meta(audit->pmm, frame);
	const char *name = pmm_owner_name(meta->tag, meta->subkind);
	bool free = test_bit(frame, audit->pmm->bitmap);
	bool table = pmm_holds_table(audit->pmm, frame);
	/* pmm_clean() may be taking PMM_STALE away. */
	u8 flags = data_race(meta->flags);

	if (!name)
		return pmm_fail(audit, "frame %u has invalid tag %u and sub-kind %u",
				frame, meta->tag, meta->subkind);
	if (free ? meta->tag != PMM_FREE : meta->tag == PMM_FREE)
		return pmm_fail(audit, "frame %u is %s, but %s in the bitmap",
				frame, name, free ? "free" : "used");
	if (table != pmm_is_owner(meta, PMM_TABLES))
		return pmm_fail(audit, "frame %u is %s, but holds %s table",
				frame, name, table ? "a" : "no");
	if (flags & ~(free ? PMM_STALE : PMM_ALL_FLAGS))
		return pmm_fail(audit, "frame %u is %s, but has flags %#x",
				frame, name, flags);
	if (meta->map_count && !pmm_is_client(meta->tag, meta->subkind))
		return pmm_fail(audit, "frame %u is %s, but has a mapping count of %u",
				frame, name, meta->map_count);
	/* In the untyped zone, the last two hold the index of runs. */
	if (free && (meta->owner ||
		     (frame >= audit->pmm->split &&
		      (meta->page_idx || meta->shares))))
		return pmm_fail(audit, "frame %u is free, but has traces of an owner", frame);

	audit->counts[meta->tag][meta->subkind]++;
	return 0;
}

static int pmm_audit_zone(struct pmm_auditor *audit, enum pmm_zone_id id, u32 start, u32 end)
{
	const struct pmm_zone *zone = &audit->pmm->zones[id];
	const char *name = id == PMM_ZONE_KERNEL ? "kernel" : "untyped";
	u32 frame, free = 0;
	int err;

	if (zone->start != start || zone->end != end)
		return pmm_fail(audit, "the %s zone has the wrong bounds", name);
	if (zone->hint < start || zone->hint > end)
		return pmm_fail(audit, "the %s zone's hint, %u, is outside it", name, zone->hint);

	for (frame = start; frame < end; frame++) {
		if (frame % PMM_AUDIT_BATCH == 0 && pmm_pause(audit))
			return -EAGAIN;
		err = pmm_audit_frame(audit, frame);
		if (err)
			return err;
		if (pmm_meta(audit->pmm, frame)->tag != PMM_FREE)
			continue;
		if (frame < zone->hint)
			return pmm_fail(audit, "frame %u is free, but below the %s zone's hint, %u",
					frame, name, zone->hint);
		free++;
	}

	if (free != zone->free)
		return pmm_fail(audit, "the %s zone has %u free frames, but counts %u",
				name, free, zone->free);
	return 0;
}

static int pmm_audit_bitmap(struct pmm_auditor *audit)
{
	const struct pmm *pmm = audit->pmm;
	u32 words = BITS_TO_LONGS(pmm->end), word;

	if (pmm->bitmap[words - 1] & ~BITMAP_LAST_WORD_MASK(pmm->end))
		return pmm_fail(audit, "the bitmap has a free frame past the end");

	for (word = BIT_WORD(pmm->first); word < words; word++) {
		if (word % PMM_AUDIT_BATCH == 0 && pmm_pause(audit))
			return -EAGAIN;
		if (!pmm->bitmap[word] != !test_bit(word, pmm->summary))
			return pmm_fail(audit, "the summary is wrong about bitmap word %u", word);
	}
	return 0;
}

/**
 * pmm_roots_are_runs() - check where the index of a set starts, for an audit
 * @pmm: the allocator
 * @runs: the set, which is not changing and may be damaged
 *
 * pmm_run_is_indexed() checks every other link, but never reads the root of a class
 * that has no runs.
 *
 * Context: Does not sleep.
 * Return: whether each root is empty, or the start of a run of its class.
 */
bool pmm_roots_are_runs(const struct pmm *pmm, const struct pmm_runs *runs)
{
	int class;

	pmm = pmm_of(pmm, runs->first);
	for (class = 0; class < PMM_NR_RUN_CLASSES; class++) {
		u32 root = runs->roots[class];
		u64 pfn = pmm->pfn_base[PMM_ZONE_UNTYPED] + root;
		bool huge;

		if (root == PMM_NO_FRAME)
			continue;
		if (!pmm_is_free_in(pmm, runs, root) || pmm_is_free_in(pmm, runs, root - 1))
			return false;
		huge = round_up(pfn, PMM_HUGE_FRAMES) + PMM_HUGE_FRAMES <=
		       pfn + pmm_run_length(pmm, runs, root, 1);
		if (class != (huge ? PMM_RUNS_HUGE : PMM_RUNS_SMALL))
			return false;
	}
	return true;
}

static int pmm_audit_runs(struct pmm_auditor *audit)
{
	const struct pmm *pmm = audit->pmm;
	u32 run, end;

	if (pmm->runs.first != pmm->first || pmm->runs.frames != pmm->split - pmm->first)
		return pmm_fail(audit, "the index does not cover the untyped zone");

	for (run = pmm->first; run < pmm->split; run = end + 1) {
		for (end = run; end < pmm->split; end++) {
			if (end % PMM_AUDIT_BATCH == 0 && pmm_pause(audit))
				return -EAGAIN;
			if (!test_bit(end, pmm->bitmap))
				break;
		}
		if (end == run)
			continue;
		if (!pmm_run_is_indexed(pmm, &pmm->runs, run, end - run))
			return pmm_fail(audit, "the index is wrong about the free run at %u", run);
		if (pmm_pause(audit))
			return -EAGAIN;
	}
	if (!pmm_roots_are_runs(pmm, &pmm->runs))
		return pmm_fail(audit, "the index starts at what is no free run");
	if (pmm->runs.free != pmm->zones[PMM_ZONE_UNTYPED].free)
		return pmm_fail(audit, "the index counts %u free frames", pmm->runs.free);
	return 0;
}

static int pmm_audit_counts(struct pmm_auditor *audit)
{
	u32 tag, subkind;

	for (tag = 0; tag < PMM_NR_TAGS; tag++) {
		for (subkind = 0; subkind < PMM_NR_SUBKINDS; subkind++) {
			u32 found = audit->counts[tag][subkind];
			u32 kept = audit->pmm->counts[tag][subkind];

			if (found != kept)
				return pmm_fail(audit, "%u frames are %s, but the count is %u",
						found, pmm_owner_name(tag, subkind) ?: "invalid",
						kept);
		}
	}
	return 0;
}

static int pmm_audit_reserve(struct pmm_auditor *audit)
{
	u32 tagged = audit->counts[PMM_EMERGENCY_RESERVE][0], i, j;
	const struct pmm *pmm = audit->pmm;

	if (pmm->nr_reserve != tagged || tagged > PMM_RESERVE_FRAMES)
		return pmm_fail(audit, "the reserve lists %u frames, but %u have its tag",
				pmm->nr_reserve, tagged);

	for (i = 0; i < tagged; i++) {
		u32 frame = pmm->reserve[i];

		if (frame < pmm->split || frame >= pmm->end ||
		    !pmm_is_owner(&pmm->meta[frame], PMM_RESERVE))
			return pmm_fail(audit, "the reserve lists frame %u, which it does not own",
					frame);
		for (j = 0; j < i; j++)
			if (pmm->reserve[j] == frame)
				return pmm_fail(audit, "the reserve lists frame %u twice", frame);
	}
	return 0;
}

static int pmm_audit_poison(struct pmm_auditor *audit)
{
	struct pmm *pmm = audit->pmm;
	u32 frame;
	int err = 0;

	for (frame = pmm->first; pmm->poison && frame < pmm->end; frame++) {
		u8 tag = pmm_meta(pmm, frame)->tag;

		if (pmm_pause(audit))
			return err ?: -EAGAIN;
		if (tag != PMM_FREE && tag != PMM_EMERGENCY_RESERVE)
			continue;
		if (!pmm_check_poison(pmm, frame) && !err)
			err = pmm_fail(audit, "frame %u was written while it was free", frame);
	}
	return err;
}

/**
 * pmm_audit() - check every invariant of one pool
 * @pmm: the allocator, in which no frame changes owner, except during a pause
 * @why: takes a sentence about the first fault found
 * @size: the size of @why
 * @pause: called after every few thousand instructions. Returns true if a frame may have
 *	changed owner, which stops the audit. With NULL, the audit only reschedules.
 * @data: for @pause
 *
 * A write after free is logged, counted and repaired, as it is by an allocation,
 * so only one audit fails for it. Nothing else is changed.
 *
 * Return: 0; -EUCLEAN; or -EAGAIN if it was stopped.
 */
int pmm_audit(struct pmm *pmm, char *why, size_t size, bool (*pause)(void *data), void *data)
{
	struct pmm_auditor audit = { pmm, why, size, pause, data };

	if (!pmm->meta)
		return pmm_fail(&audit, "the FrameMeta array is not set up");

	return pmm_audit_zone(&audit, PMM_ZONE_UNTYPED, pmm->first, pmm->split) ?:
	       pmm_audit_zone(&audit, PMM_ZONE_KERNEL, pmm->split, pmm->end) ?:
	       pmm_audit_bitmap(&audit) ?:
	       pmm_audit_runs(&audit) ?:
	       pmm_audit_counts(&audit) ?:
	       pmm_audit_reserve(&audit) ?:
	       pmm_audit_poison(&audit);
}
