// SPDX-License-Identifier: GPL-2.0-only
/*
 * Which free pages of an untyped a commit takes, and where pages go when they come back.
 *
 * Every free page is in one &struct pmm_runs, on whichever side of the watermark it lies.
 * So a run can cross the watermark, and a reusable object can use all of such a run.
 */
#include "untyped/source/freelist.h"

/* The first frame of @runs that does not end at or below the address @limit; 0 is no limit. */
u32 ut_frame_limit(const struct ut_core *core, const struct pmm_runs *runs, u64 limit)
{
	u64 phys;

	if (!limit)
		return PMM_NO_FRAME;
	phys = pmm_phys(&core->pmm, runs->first);
	return runs->first + min_t(u64, (limit - min(limit, phys)) >> PAGE_SHIFT, runs->frames);
}

/* Takes exactly the @count frames from @frame on. Returns @frame, or PMM_NO_FRAME. */
u32 ut_pages_take_at(struct ut_core *core, struct ut_untyped *ut, u32 frame, u32 count,
		     struct pmm_owner to, u32 page_idx)
{
	struct pmm_request request = { PMM_FIT_HIGH, count, 1, frame, frame + count };

	return pmm_runs_take(&core->pmm, &ut->free, &request, to, page_idx);
}

/* Takes pages below the watermark, or else pages that follow it, and moves it past those. */
static u32 take_in_order(struct ut_core *core, struct ut_untyped *ut, struct pmm_request *request,
			 struct pmm_owner to, u32 page_idx)
{
	u32 mark = ut_untyped_mark(ut), frame, ahead, padding;

	request->high = mark;
	frame = pmm_runs_take(&core->pmm, &ut->free, request, to, page_idx);
	if (frame != PMM_NO_FRAME)
		return frame;

	ahead = ut_pages_ahead(core, ut);
	padding = -(u32)(pmm_phys(&core->pmm, mark) >> PAGE_SHIFT) & (request->align - 1);
	if (request->fit == PMM_FIT_SCRAPS && ahead)
		request->count = min(request->count, ahead);
	if (padding + request->count > ahead)
		return PMM_NO_FRAME;
	WRITE_ONCE(ut->watermark, ut_bytes(mark + padding + request->count - ut->first));
	return ut_pages_take_at(core, ut, mark + padding, request->count, to, page_idx);
}

static u32 take(struct ut_core *core, struct ut_untyped *ut, struct pmm_request *request,
		struct pmm_owner to, u32 page_idx)
{
	u32 frame = take_in_order(core, ut, request, to, page_idx);

	if (frame != PMM_NO_FRAME)
		return frame;
	/* The gaps between reusable objects go last, or they could not merge again. */
	request->high = PMM_NO_FRAME;
	return pmm_runs_take(&core->pmm, &ut->free, request, to, page_idx);
}

/**
 * ut_pages_take() - take one run of pages for a commit, not zeroed
 * @core: the core
 * @ut: an untyped with at least @count pages available
 * @count: in: the pages wanted; a huge page or more gets an aligned huge page if there
 *	is one. Out: the length of the run, which is at least 1.
 * @to: the new owner
 * @page_idx: for FrameMeta
 *
 * Context: Needs the alloc_lock of @ut.
 * Return: the first frame.
 */
u32 ut_pages_take(struct ut_core *core, struct ut_untyped *ut, u32 *count, struct pmm_owner to,
		  u32 page_idx)
{
	struct pmm_request request = { PMM_FIT_HIGH, UT_HUGE_PAGES, UT_HUGE_PAGES };
	u32 frame = PMM_NO_FRAME;

	lockdep_assert_held(&ut->alloc_lock);

	if (*count >= UT_HUGE_PAGES)
		frame = take(core, ut, &request, to, page_idx);
	if (frame == PMM_NO_FRAME) {
		request = (struct pmm_request){ PMM_FIT_SCRAPS, *count, 1 };
		frame = take(core, ut, &request, to, page_idx);
	}
	*count = request.count;
	return frame;
}

/* Frees pages of @ut that @from has used. Takes no lock of the untyped's. */
void ut_pages_give(struct ut_core *core, struct ut_untyped *ut, u32 frame, u32 count,
		   struct pmm_owner from)
{
	pmm_runs_give(&core->pmm, &ut->free, frame, count, from, PMM_STALE);
}

/*
 * Passes frames of the dying Frame or untyped @obj to where it came from. They are free
 * there if that is the pool or @obj is reusable, and otherwise idle until a reset.
 */
void ut_pages_vacate(struct ut_core *core, const struct ut_object *obj, u32 frame, u32 count,
		     struct pmm_owner from, u8 set_flags)
{
	struct ut_untyped *ut = ut_parent_untyped(obj);

	if (!ut) {
		pmm_free(&core->pmm, frame, count, from);
	} else if (obj->reusable) {
		pmm_runs_give(&core->pmm, &ut->free, frame, count, from, set_flags);
		pmm_clean_later(&core->pmm, frame, count);
	} else {
		pmm_transfer(&core->pmm, frame, count, from,
			     ut_untyped_owner(core, ut, PMM_UNTYPED_IDLE), 0, set_flags);
	}
}
