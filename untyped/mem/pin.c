// SPDX-License-Identifier: GPL-2.0-only
/*
 * Finding the pages of an object that are pinned.
 */
#include "untyped/compat.h"
#include "untyped/mem/pin.h"

/* How many of @most frames that @family is giving up are alike in being pinned or not. */
u32 ut_pins_run(struct ut_core *core, const struct ut_family *family, u32 frame, u32 most,
		bool *pinned)
{
	u32 n = 1;

	*pinned = family->may_be_pinned && ut_extra_refs(core, frame);
	if (!family->may_be_pinned)
		return most;

	most = min(most, UT_BATCH_PAGES);
	while (n < most && !!ut_extra_refs(core, frame + n) == *pinned)
		n++;
	return n;
}

static u32 count_run(struct ut_core *core, const struct ut_family *family, const struct ut_run *run)
{
	u32 i, frame = ut_run_frame(core, run), pinned = 0;

	for (i = 0; i < run->pages; i++) {
		int refs = ut_extra_refs(core, frame + i);

		/* Without a pinnable view, any page table that holds a page is a stranger's. */
		if (refs && family->pinnable)
			refs -= folio_mapcount(pfn_folio(run->pfn + i));
		pinned += refs > 0;
		ut_pace(i % UT_BATCH_PAGES == UT_BATCH_PAGES - 1);
	}
	return pinned;
}

/* The pages of @m that something other than our page tables refers to. */
static u32 count_pinned(struct ut_core *core, struct ut_mappable *m)
{
	u32 index, pinned = 0;
	struct ut_run run;

	lockdep_assert_held(&m->family->commit_lock);

	ut_for_each_run(core, m, 0, m->family->may_be_pinned ? m->pages : 0, index, run)
		if (run.present)
			pinned += count_run(core, m->family, &run);
	return pinned;
}

/* The survey of a Frame or MemoryObject. A caller that is killed never sees the report. */
void ut_pins_survey(struct ut_call *call, struct ut_object *obj, struct ut_cap_info *info)
{
	struct ut_mappable *m = ut_to_mappable(obj);

	/* The flag only ever gets set, and before any page can be pinned. */
	if (!data_race(m->family->may_be_pinned) || mutex_lock_killable(&m->family->commit_lock))
		return;
	info->pinned = count_pinned(call->core, m);
	ut_mappable_unlock(m);
}

/* Fails unless @cap, which is at @address, lets Linux be given the pages of its object. */
int ut_check_pinnable(struct ut_call *call, u64 address, struct ut_cap *cap, u8 rights)
{
	int ret = ut_check_mappable(call, address, cap, rights | UT_RIGHT_PIN);

	if (!ret && !ut_has_pages(ut_to_mappable(cap->object)))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "%s memory has no pages for Linux to hold",
			       ut_to_mappable(cap->object)->device ? "device" : "no-map");
	return ret;
}

/* A Frame or MemoryObject whose pages Linux may be given, or an ERR_PTR. */
struct ut_cap *ut_find_pinnable(struct ut_call *call, u64 address, u8 rights)
{
	struct ut_cap *cap = ut_find_cap(call, address, UT_TYPE_ANY, 0);
	int ret = PTR_ERR_OR_ZERO(cap) ?: ut_check_pinnable(call, address, cap, rights);

	return ret ? ERR_PTR(ret) : cap;
}

/* Fails with Busy if @m, which is at @address, could be written without a fault. */
int ut_check_unpinned(struct ut_call *call, u64 address, struct ut_mappable *m)
{
	u32 pinned;

	if (m->family->pinnable)
		return ut_fail(call, UT_ERR_BUSY, address, "the object has a pinnable descriptor");
	pinned = count_pinned(call->core, m);
	if (pinned)
		return ut_fail(call, UT_ERR_BUSY, address,
			       "pages still pinned: %u; 'utctl held-back' shows if a device has them",
			       pinned);
	return 0;
}
