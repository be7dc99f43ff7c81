// SPDX-License-Identifier: GPL-2.0-only
/*
 * What is in each untyped: its objects, its watermark, its free list and its frames.
 */
#include "untyped/audit/internal.h"
#include "untyped/mem/frame.h"

/**
 * struct survey - a walk along one untyped
 * @ut: the untyped
 * @lent: frames found with MemoryObjects and COW pools
 * @pinned: frames found pinned
 * @free: frames found free
 */
struct survey {
	struct ut_untyped *ut;
	u32 lent;
	u32 pinned;
	u32 free;
};

static bool has_kind(struct ut_auditor *audit, struct ut_untyped *ut, u32 frame,
		     enum pmm_untyped_kind kind)
{
	return frame - ut->first < ut->frames &&
	       pmm_is_owner(pmm_meta(&audit->core->pmm, frame),
			    ut_untyped_owner(audit->core, ut, kind));
}

/* The module has written to it, so it must be cleared before anyone can read it. */
static int check_stale(struct ut_auditor *audit, u32 frame)
{
	if (!(pmm_meta(&audit->core->pmm, frame)->flags & PMM_STALE))
		return ut_audit_fail(audit,
				     "frame %u holds the module's data, but passes for clean",
				     frame);
	return 0;
}

/* Returns the length of the free run that starts at @run, or an errno. */
static long check_run(struct ut_auditor *audit, struct survey *survey, u32 run)
{
	struct ut_untyped *ut = survey->ut;
	u32 stop = run;

	while (has_kind(audit, ut, stop, PMM_UNTYPED_FREE_LIST)) {
		stop += ut_audit_alike(audit, stop, ut->first + ut->frames);
		if (ut_audit_spend(audit, UT_AUDIT_SPAN))
			return -EAGAIN;
	}
	if (!pmm_run_is_indexed(&audit->core->pmm, &ut->free, run, stop - run))
		return ut_audit_fail(audit, "the index of %s is wrong about the free run at %u",
				     ut_audit_name(audit, &ut->obj), run);
	survey->free += stop - run;
	return stop - run;
}

/* Records frames from @frame on, which are in no child of their own. Returns how many. */
static long check_stretch(struct ut_auditor *audit, struct survey *survey, u32 frame)
{
	const struct pmm_meta *meta = pmm_meta(&audit->core->pmm, frame);
	enum pmm_untyped_kind kind = PMM_UNTYPED_IDLE;
	struct ut_untyped *ut = survey->ut;
	long count = 1;

	if (meta->tag == PMM_MO_DATA ||
	    (meta->tag == PMM_KERNEL_PRIVATE && meta->subkind == PMM_KERNEL_COW_POOL)) {
		survey->lent++;
		return 1;
	}
	if (pmm_is_owner(meta, ut_pin_owner(audit->core, ut))) {
		survey->pinned++;
		return 1;
	}

	if (has_kind(audit, ut, frame, PMM_UNTYPED_FREE_LIST)) {
		kind = PMM_UNTYPED_FREE_LIST;
		count = check_run(audit, survey, frame);
		if (count < 0)
			return count;
	} else if (frame >= ut_untyped_mark(ut)) {
		return ut_audit_fail(audit, "frame %u is above the watermark of %s, and is lost",
				     frame, ut_audit_name(audit, &ut->obj));
	} else if (has_kind(audit, ut, frame, PMM_UNTYPED_OBJECTS)) {
		kind = PMM_UNTYPED_OBJECTS;
	}
	return ut_audit_own(audit, frame, count, ut_untyped_owner(audit->core, ut, kind)) ?:
	       count;
}

/* Goes over the frames of the untyped, skipping the spans that its children left. */
static int check_frames(struct ut_auditor *audit, struct survey *survey)
{
	u32 frame = survey->ut->first, end = frame + survey->ut->frames, spans = 0;
	long count;

	for (; frame < end; frame += count) {
		count = audit->spans[frame];
		spans += !!count;
		audit->spans[frame] = 0;
		if (!count)
			count = check_stretch(audit, survey, frame);
		if (count < 0)
			return count;
		if (ut_audit_spend(audit, 4))
			return -EAGAIN;
	}
	return spans;
}

/* The frames that a kernel object, or an untyped smaller than a page, has a part of. */
static int check_object_pages(struct ut_auditor *audit, struct ut_untyped *ut,
			      struct ut_object *obj)
{
	const struct pmm *pmm = &audit->core->pmm;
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

/* Returns 1 if @obj has whole frames, which it leaves in the spans, or else 0 or an errno. */
static int check_child(struct ut_auditor *audit, struct ut_untyped *ut, struct ut_object *obj)
{
	struct ut_frame *frame = obj->type->id == UT_TYPE_FRAME ? ut_to_frame(obj) : NULL;
	u32 first = pmm_phys_to_frame(&audit->core->pmm, obj->phys);
	u32 count = PAGE_ALIGN(obj->size) >> PAGE_SHIFT;
	bool device = false;
	int ret;

	if (frame)
		device = frame->map.device;
	else if (obj->type->id == UT_TYPE_UNTYPED)
		device = ut_to_untyped(obj)->device;
	if (device != ut->device)
		return ut_audit_fail(audit, "%s and its untyped differ on being device memory",
				     ut_audit_name(audit, obj));

	if (!ut->frames)
		return 0;
	if (!obj->type->has_record || obj->size < PAGE_SIZE) {
		ret = check_object_pages(audit, ut, obj);
		if (ret || !obj->reusable)
			return ret;
		ret = ut_audit_own(audit, first, count,
				   ut_untyped_owner(audit->core, ut, PMM_UNTYPED_OBJECTS));
		if (ret)
			return ret;
	}
	/* A Frame or an untyped records its own frames. */
	audit->spans[first] = count;
	return 1;
}

/* Returns how many spans the children have, or an errno. */
static int check_children(struct ut_auditor *audit, struct ut_untyped *ut)
{
	struct ut_object *obj;
	int ret, spans = 0;
	u64 end = 0;

	list_for_each_entry(obj, &ut->objects, sibling) {
		u64 bound = obj->reusable ? ut->obj.size : ut->watermark;
		u64 offset = obj->phys - ut->obj.phys;

		if (offset > bound || !obj->size || obj->size > bound - offset)
			return ut_audit_fail(audit, "%s is not below its untyped's %s",
					     ut_audit_name(audit, obj),
					     obj->reusable ? "end" : "watermark");
		if (obj->reusable ? !PAGE_ALIGNED(offset) : offset < end)
			return ut_audit_fail(audit, "%s overlaps the object before it",
					     ut_audit_name(audit, obj));
		if (!obj->reusable)
			end = offset + obj->size;

		ret = check_child(audit, ut, obj);
		if (ret < 0)
			return ret;
		spans += ret;
		if (ut_audit_step(audit))
			return -EAGAIN;
	}
	return spans;
}

static int check_frame(struct ut_auditor *audit, struct ut_frame *frame)
{
	const struct pmm *pmm = &audit->core->pmm;
	struct ut_item *payer = ut_item_find(audit, ut_payer(frame), UT_ITEM_BUDGET);
	struct ut_object *obj = &frame->map.obj;

	if (!PAGE_ALIGNED(obj->phys) || ut_bytes(frame->map.pages) != obj->size ||
	    frame->map.donated)
		return ut_audit_fail(audit, "%s is not the pages that it counts",
				     ut_audit_name(audit, obj));
	if (!frame->map.device &&
	    frame->map.no_map != pmm_of(pmm, pmm_phys_to_frame(pmm, obj->phys))->no_map)
		return ut_audit_fail(audit, "%s and its pool differ on being no-map memory",
				     ut_audit_name(audit, obj));
	if (!obj->parent)
		payer->refs += frame->map.pages;
	if (frame->map.device)
		return 0;
	return ut_audit_own(audit, pmm_phys_to_frame(pmm, obj->phys), frame->map.pages,
			    ut_frame_owner(audit->core, frame));
}

static int check_extent(struct ut_auditor *audit, struct ut_untyped *ut)
{
	const struct pmm *pmm = &audit->core->pmm;
	struct ut_object *obj = &ut->obj;
	bool sound = ut->frames == (ut->device ? 0 : obj->size >> PAGE_SHIFT);

	if (ut->frames)
		sound &= obj->phys == pmm_phys(pmm, ut->first) && PAGE_ALIGNED(obj->size) &&
			 (u64)ut->first + ut->frames <= pmm_of(pmm, ut->first)->split &&
			 ut->no_map == pmm_of(pmm, ut->first)->no_map;
	sound &= ut->free.first == ut->first && ut->free.frames == ut->frames &&
		 ut->free.owner.id == ut_id(audit->core, ut);
	if (!sound)
		return ut_audit_fail(audit, "%s has frames that are not its memory",
				     ut_audit_name(audit, obj));
	if (ut->watermark > obj->size)
		return ut_audit_fail(audit, "the watermark of %s is past its end",
				     ut_audit_name(audit, obj));
	return 0;
}

/* Once the loans have counted their pages. */
static int check_untyped(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;
	struct survey survey;
	struct ut_untyped *ut;
	int spans, found;
	u32 committed;

	if (obj->type->id == UT_TYPE_FRAME)
		return check_frame(audit, ut_to_frame(obj));
	if (obj->type->id != UT_TYPE_UNTYPED)
		return 0;
	ut = ut_to_untyped(obj);
	survey = (struct survey){ .ut = ut };

	spans = check_extent(audit, ut) ?: check_children(audit, ut);
	if (spans < 0)
		return spans;
	found = check_frames(audit, &survey);
	if (found < 0)
		return found;

	if (!pmm_roots_are_runs(&audit->core->pmm, &ut->free))
		return ut_audit_fail(audit, "the index of %s starts at what is no free run",
				     ut_audit_name(audit, obj));
	if (found != spans)
		return ut_audit_fail(audit, "a child of %s overlaps something else in it",
				     ut_audit_name(audit, obj));
	committed = atomic_read(&ut->committed);
	if (committed != survey.lent || committed != item->pages)
		return ut_audit_fail(audit, "%s has lent %u pages, its loans %u, and it counts %u",
				     ut_audit_name(audit, obj), survey.lent, item->pages,
				     committed);
	if (ut->pinned != survey.pinned)
		return ut_audit_fail(audit, "%s has %u pinned pages, but counts %u",
				     ut_audit_name(audit, obj), survey.pinned, ut->pinned);
	if (ut->free.free != survey.free)
		return ut_audit_fail(audit, "%s has %u free pages, but counts %u",
				     ut_audit_name(audit, obj), survey.free, ut->free.free);
	return 0;
}

/* Once the loans have counted their pages in their untypeds. */
int ut_audit_untypeds(struct ut_auditor *audit)
{
	return ut_audit_each(audit, UT_ITEM_OBJECT, check_untyped);
}
