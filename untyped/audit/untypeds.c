// SPDX-License-Identifier: GPL-2.0-only
/*
 * What is in each untyped: its objects, its watermark, its free list and its frames.
 */
#include "untyped/audit/internal.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/freelist.h"
#include "untyped/mem/pin.h"

/**
 * struct survey - a walk along one untyped
 * @ut: the untyped
 * @frame: how far its frames have been claimed
 * @lent: frames found with MemoryObjects and COW pools
 * @pinned: frames found detained
 * @free: frames found on the free list
 * @runs: the runs that those make, by class
 */
struct survey {
	struct ut_untyped *ut;
	u32 frame;
	u32 lent;
	u32 pinned;
	u32 free;
	u32 runs[UT_NR_RUN_CLASSES];
};

static bool has_kind(struct ut_auditor *audit, struct ut_untyped *ut, u32 frame,
		     enum pmm_untyped_kind kind)
{
	return frame - ut->first < ut->frames &&
	       pmm_is_owner(pmm_meta(&audit->pool->pmm, frame),
			    ut_untyped_owner(audit->pool, ut, kind));
}

static enum ut_run_class class_of(struct ut_auditor *audit, u32 run)
{
	u64 pfn = ut_frame_pfn(audit->pool, run);

	return round_up(pfn, UT_HUGE_PAGES) + UT_HUGE_PAGES <=
	       pfn + pmm_meta(&audit->pool->pmm, run)->page_idx ? UT_RUNS_HUGE : UT_RUNS_SMALL;
}

/* The module has written to it, so it must be cleared before anyone can read it. */
static int check_stale(struct ut_auditor *audit, u32 frame)
{
	if (!(pmm_meta(&audit->pool->pmm, frame)->flags & PMM_STALE))
		return ut_audit_fail(audit,
				     "frame %u holds the module's data, but passes for clean",
				     frame);
	return 0;
}

/* Returns the length of the free run that starts at the survey's frame, or an errno. */
static long check_run(struct ut_auditor *audit, struct survey *survey, u32 end)
{
	const struct pmm *pmm = &audit->pool->pmm;
	u32 run = survey->frame, stop = run, length;

	while (stop < end && has_kind(audit, survey->ut, stop, PMM_UNTYPED_FREE_LIST))
		stop += ut_audit_alike(audit, stop, end);
	length = stop - run;
	if (pmm_meta(pmm, run)->page_idx != length || pmm_meta(pmm, stop - 1)->page_idx != length)
		return ut_audit_fail(audit,
				     "the free run at frame %u does not record its length, %u",
				     run, length);

	survey->free += length;
	survey->runs[class_of(audit, run)]++;
	return check_stale(audit, run) ?: (long)length;
}

/* Claims the frames up to @end, which are below the watermark and in no child of their own. */
static int check_gap(struct ut_auditor *audit, struct survey *survey, u32 end)
{
	struct ut_untyped *ut = survey->ut;
	long count;
	int ret;

	for (; survey->frame < end; survey->frame += count) {
		const struct pmm_meta *meta = pmm_meta(&audit->pool->pmm, survey->frame);
		enum pmm_untyped_kind kind = PMM_UNTYPED_IDLE;

		cond_resched();
		count = ut_audit_alike(audit, survey->frame, end);
		if (meta->tag == PMM_MO_DATA ||
		    (meta->tag == PMM_KERNEL_PRIVATE && meta->subkind == PMM_KERNEL_COW_POOL)) {
			survey->lent += count;
			continue;
		}
		if (pmm_is_owner(meta, ut_pin_owner(audit->pool, ut))) {
			survey->pinned += count;
			continue;
		}

		if (has_kind(audit, ut, survey->frame, PMM_UNTYPED_OBJECTS)) {
			kind = PMM_UNTYPED_OBJECTS;
		} else if (has_kind(audit, ut, survey->frame, PMM_UNTYPED_FREE_LIST)) {
			kind = PMM_UNTYPED_FREE_LIST;
			count = check_run(audit, survey, end);
			if (count < 0)
				return count;
		}
		ret = ut_audit_claim(audit, survey->frame, count,
				     ut_untyped_owner(audit->pool, ut, kind));
		if (ret)
			return ret;
	}
	return 0;
}

/* The frames that a kernel object, or an untyped smaller than a page, has a part of. */
static int check_object_pages(struct ut_auditor *audit, struct ut_untyped *ut,
			      struct ut_object *obj)
{
	const struct pmm *pmm = &audit->pool->pmm;
	u32 frame, last = pmm_phys_to_frame(pmm, obj->phys + obj->size - 1);
	int ret = 0;

	for (frame = pmm_phys_to_frame(pmm, obj->phys); frame <= last && !ret; frame++) {
		if (!has_kind(audit, ut, frame, PMM_UNTYPED_OBJECTS))
			return ut_audit_fail(audit, "%s is in frame %u, which is not for objects",
					     ut_audit_name(audit, obj), frame);
		ret = check_stale(audit, frame);
	}
	return ret;
}

static int check_child(struct ut_auditor *audit, struct survey *survey, struct ut_object *obj)
{
	u32 first = pmm_phys_to_frame(&audit->pool->pmm, obj->phys);
	u32 count = obj->size >> PAGE_SHIFT;
	struct ut_frame *frame = obj->type->id == UT_TYPE_FRAME ? ut_to_frame(obj) : NULL;
	struct ut_untyped *ut = survey->ut;
	bool device = false;
	int ret;

	if (frame)
		device = frame->map.device;
	else if (obj->type->id == UT_TYPE_UNTYPED)
		device = ut_to_untyped(obj)->device;
	if (device != ut->device)
		return ut_audit_fail(audit, "%s and its untyped differ on being device memory",
				     ut_audit_name(audit, obj));
	if (frame && (!PAGE_ALIGNED(obj->phys) || ut_bytes(frame->map.pages) != obj->size))
		return ut_audit_fail(audit, "%s is not the pages that it counts",
				     ut_audit_name(audit, obj));

	/* A Frame that was donated is dead, and its pages are lent. */
	if (!ut->frames || (frame && frame->donated))
		return 0;
	if (!obj->type->described || !count)
		return check_object_pages(audit, ut, obj);

	/* An untyped claims its own frames. */
	ret = check_gap(audit, survey, first);
	survey->frame = first + count;
	if (!ret && frame)
		ret = ut_audit_claim(audit, first, count, ut_frame_owner(audit->pool, frame));
	return ret;
}

static int check_children(struct ut_auditor *audit, struct survey *survey)
{
	struct ut_untyped *ut = survey->ut;
	struct ut_object *obj;
	u64 end = 0;
	int ret;

	list_for_each_entry(obj, &ut->objects, sibling) {
		u64 offset = obj->phys - ut->obj.phys;

		if (offset > ut->watermark || !obj->size || obj->size > ut->watermark - offset)
			return ut_audit_fail(audit, "%s is not below its untyped's watermark",
					     ut_audit_name(audit, obj));
		if (offset < end)
			return ut_audit_fail(audit, "%s overlaps the object before it",
					     ut_audit_name(audit, obj));
		end = offset + obj->size;

		ret = check_child(audit, survey, obj);
		if (ret)
			return ret;
		cond_resched();
	}
	return 0;
}

/* Whether the links lead through exactly the runs that FrameMeta has. */
static bool links_are_sound(struct ut_auditor *audit, const struct survey *survey,
			    enum ut_run_class class)
{
	u32 prev = PMM_NO_FRAME, run = survey->ut->runs[class], left;

	for (left = survey->runs[class]; left; left--) {
		const struct ut_free_link *link;

		if (!has_kind(audit, survey->ut, run, PMM_UNTYPED_FREE_LIST) ||
		    has_kind(audit, survey->ut, run - 1, PMM_UNTYPED_FREE_LIST) ||
		    class_of(audit, run) != class)
			return false;
		link = pmm_virt(&audit->pool->pmm, run);
		if (READ_ONCE(link->prev) != prev)
			return false;
		prev = run;
		run = READ_ONCE(link->next);
		cond_resched();
	}
	return run == PMM_NO_FRAME;
}

static int check_extent(struct ut_auditor *audit, struct ut_untyped *ut)
{
	const struct pmm *pmm = &audit->pool->pmm;
	struct ut_object *obj = &ut->obj;
	bool sound = ut->frames == (ut->device ? 0 : obj->size >> PAGE_SHIFT);

	if (ut->frames)
		sound &= obj->phys == pmm_phys(pmm, ut->first) && PAGE_ALIGNED(obj->size) &&
			 (u64)ut->first + ut->frames <= audit->zone->start;
	if (!sound)
		return ut_audit_fail(audit, "%s has frames that are not its memory",
				     ut_audit_name(audit, obj));
	if (ut->watermark > obj->size)
		return ut_audit_fail(audit, "the watermark of %s is past its end",
				     ut_audit_name(audit, obj));
	return 0;
}

/* Once the loans have counted their pages. */
int ut_audit_untyped(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;
	struct survey survey;
	struct ut_untyped *ut;
	u32 mark;
	int ret;

	if (obj->type->id != UT_TYPE_UNTYPED)
		return 0;
	ut = ut_to_untyped(obj);
	survey = (struct survey){ .ut = ut, .frame = ut->first };
	mark = ut->first + ut_untyped_touched(ut);

	ret = check_extent(audit, ut) ?: check_children(audit, &survey) ?:
	      check_gap(audit, &survey, mark);
	if (!ret && ut->frames)
		ret = ut_audit_claim(audit, mark, ut->first + ut->frames - mark,
				     ut_untyped_owner(audit->pool, ut, PMM_UNTYPED_IDLE));
	if (ret)
		return ret;

	if (ut->committed != survey.lent || ut->committed != item->pages)
		return ut_audit_fail(audit, "%s has lent %u pages, its loans %u, and it counts %u",
				     ut_audit_name(audit, obj), survey.lent, item->pages,
				     ut->committed);
	if (ut->pinned != survey.pinned)
		return ut_audit_fail(audit, "%s has %u pinned pages, but counts %u",
				     ut_audit_name(audit, obj), survey.pinned, ut->pinned);
	if (ut->free_pages != survey.free)
		return ut_audit_fail(audit, "%s has %u free pages, but counts %u",
				     ut_audit_name(audit, obj), survey.free, ut->free_pages);
	if (ut->damaged || !links_are_sound(audit, &survey, UT_RUNS_SMALL) ||
	    !links_are_sound(audit, &survey, UT_RUNS_HUGE))
		return ut_audit_fail(audit, "a link of the free list of %s is damaged",
				     ut_audit_name(audit, obj));
	return 0;
}
