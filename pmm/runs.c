// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking frames from a set of free runs, and giving them back. The untyped zone is one
 * such set, and each untyped has another.
 *
 * Any number of callers may take and give at once. Whether a neighbour is free is read
 * from its FrameMeta, so the frames at both ends of what is taken change owner in the
 * same hold of the frame lock as the index does.
 */
#include "pmm/internal.h"

/* Runs that an aligned request passes over before it looks for one that cannot fail. */
#define PMM_MISFITS	4

/**
 * pmm_runs_init() - start a set with no free frame
 * @runs: the set
 * @first: the first frame of its range
 * @frames: the length of its range, which may be 0
 * @owner: what its free frames are tagged as; no other frame of the range may be
 */
void pmm_runs_init(struct pmm_runs *runs, u32 first, u32 frames, struct pmm_owner owner)
{
	*runs = (struct pmm_runs){
		.owner = owner,
		.first = first,
		.frames = frames,
		.roots = { PMM_NO_FRAME, PMM_NO_FRAME },
	};
}

/**
 * pmm_runs_fill() - make the whole range of a new set free
 * @pmm: the allocator
 * @runs: the set, whose range is not empty and is all tagged with its owner already
 *
 * Context: Does not sleep.
 */
void pmm_runs_fill(struct pmm *pmm, struct pmm_runs *runs)
{
	pmm = pmm_of(pmm, runs->first);
	spin_lock(&pmm->lock);
	pmm_index_add(pmm, runs, runs->first, runs->frames);
	WRITE_ONCE(runs->free, runs->frames);
	spin_unlock(&pmm->lock);
}

/* Frees checked frames of @from, and joins them to the runs on either side. */
void pmm_runs_merge(struct pmm *pmm, struct pmm_runs *runs, u32 frame, u32 count,
		    struct pmm_owner from, u8 set_flags)
{
	u32 before = 0, after = 0;

	lockdep_assert_held(&pmm->lock);

	if (pmm_is_free_in(pmm, runs, frame - 1)) {
		before = pmm_run_length(pmm, runs, frame - 1, -1);
		pmm_index_remove(pmm, runs, frame - before, before);
	}
	if (pmm_is_free_in(pmm, runs, frame + count)) {
		after = pmm_run_length(pmm, runs, frame + count, 1);
		pmm_index_remove(pmm, runs, frame + count, after);
	}
	pmm_change_owner(pmm, frame, count, from, runs->owner, 0, set_flags);
	pmm_index_add(pmm, runs, frame - before, before + count + after);
	WRITE_ONCE(runs->free, runs->free + count);
}

/**
 * pmm_runs_give() - make frames free in a set
 * @pmm: the allocator
 * @runs: the set, in whose range the frames are
 * @frame: the first
 * @count: how many
 * @from: the owner of every one
 * @set_flags: &enum pmm_flags to add
 *
 * Return: as pmm_free().
 */
int pmm_runs_give(struct pmm *pmm, struct pmm_runs *runs, u32 frame, u32 count,
		  struct pmm_owner from, u8 set_flags)
{
	if (frame < runs->first || (u64)frame + count > runs->first + runs->frames)
		return pmm_refuse(pmm, -ERANGE, frame, "out of range");
	return pmm_move(pmm_of(pmm, frame), frame, count, from, runs->owner, 0, set_flags, runs);
}

/* The nearest run of either class, as for pmm_index_nearest(). */
static u32 nearest(const struct pmm *pmm, const struct pmm_runs *runs, u32 bound, u32 least,
		   bool up)
{
	u32 small = pmm_index_nearest(pmm, runs, PMM_RUNS_SMALL, bound, least, up);
	u32 huge = pmm_index_nearest(pmm, runs, PMM_RUNS_HUGE, bound, least, up);

	if (up || small == PMM_NO_FRAME || huge == PMM_NO_FRAME)
		return min(small, huge);
	return max(small, huge);
}

/* Where @request goes in @run, or PMM_NO_FRAME. */
static u32 place_in(const struct pmm *pmm, const struct pmm_runs *runs,
		    const struct pmm_request *request, u32 run)
{
	u64 base = pmm->pfn_base[PMM_ZONE_UNTYPED], align = request->align;
	u64 end = base + min(run + pmm_run_length(pmm, runs, run, 1), request->high);
	u64 start = base + max(run, request->low), pfn;

	if (start + request->count > end)
		return PMM_NO_FRAME;
	if (request->fit == PMM_FIT_HIGH)
		pfn = ALIGN_DOWN(end - request->count, align);
	else
		pfn = ALIGN(start, align);
	return pfn >= start && pfn + request->count <= end ? pfn - base : PMM_NO_FRAME;
}

/* Returns the first frame, and sets @run. Drops the frame lock between candidates. */
static u32 find_fit(struct pmm *pmm, const struct pmm_runs *runs, const struct pmm_request *request,
		    u32 *run)
{
	u64 roomy = (u64)request->count + request->align - 1;
	bool up = request->fit == PMM_FIT_LOW;
	u32 bound = up ? request->low : request->high - 1;
	u32 misfits, frame;

	for (misfits = 0; bound - runs->first < runs->frames; misfits++) {
		if (misfits == PMM_MISFITS && !up && roomy <= runs->free) {
			*run = nearest(pmm, runs, bound, roomy, false);
			frame = *run == PMM_NO_FRAME ? *run : place_in(pmm, runs, request, *run);
			if (frame != PMM_NO_FRAME)
				return frame;
		}

		*run = nearest(pmm, runs, bound, request->count, up);
		if (*run == PMM_NO_FRAME)
			break;
		frame = place_in(pmm, runs, request, *run);
		if (frame != PMM_NO_FRAME)
			return frame;
		if (up ? *run >= request->high : *run <= request->low)
			break;

		bound = up ? *run + 1 : *run - 1;
		spin_unlock(&pmm->lock);
		cond_resched();
		spin_lock(&pmm->lock);
	}
	return PMM_NO_FRAME;
}

static u32 find_scrap(struct pmm *pmm, const struct pmm_runs *runs, struct pmm_request *request)
{
	u32 run = pmm_index_nearest(pmm, runs, PMM_RUNS_SMALL, runs->first, 1, true);

	/* The last huge run may be huge only by what it has beyond the limit. */
	if (run >= request->high)
		run = pmm_index_nearest(pmm, runs, PMM_RUNS_HUGE, request->high - 1, 1, false);
	if (run != PMM_NO_FRAME)
		request->count = min3(request->count, request->high - run,
				      pmm_run_length(pmm, runs, run, 1));
	return run;
}

/* Takes frames out of @run. Drops the frame lock between chunks. */
static void carve(struct pmm *pmm, struct pmm_runs *runs, u32 run, u32 frame, u32 count,
		  struct pmm_owner to, u32 page_idx)
	__must_hold(&pmm->lock)
{
	u32 end = run + pmm_run_length(pmm, runs, run, 1), stride = to.tag == PMM_MO_DATA;
	u32 done = min(count, PMM_CHUNK), last = count - 1, n;

	pmm_index_remove(pmm, runs, run, end - run);
	pmm_change_owner(pmm, frame, done, runs->owner, to, page_idx, 0);
	if (done < count)
		pmm_change_owner(pmm, frame + last, 1, runs->owner, to,
				 page_idx + last * stride, 0);
	if (frame > run)
		pmm_index_add(pmm, runs, run, frame - run);
	if (frame + count < end)
		pmm_index_add(pmm, runs, frame + count, end - frame - count);
	WRITE_ONCE(runs->free, runs->free - count);

	for (; done < last; done += n) {
		spin_unlock(&pmm->lock);
		n = pmm_next_chunk(done, last);
		spin_lock(&pmm->lock);
		pmm_change_owner(pmm, frame + done, n, runs->owner, to,
				 page_idx + done * stride, 0);
	}
}

/**
 * pmm_runs_take() - take neighbouring frames from a set
 * @pmm: the allocator
 * @runs: the set
 * @request: what to take. Its bounds are narrowed to the set's range.
 * @to: the frames' new owner
 * @page_idx: as for pmm_transfer()
 *
 * The frames are not cleared: see pmm_scrub(). A search takes logarithmic time, unless
 * many runs are long enough for an aligned request and none of them has room to spare.
 *
 * Context: May sleep.
 * Return: the first frame, or %PMM_NO_FRAME if no run fits.
 */
u32 pmm_runs_take(struct pmm *pmm, struct pmm_runs *runs, struct pmm_request *request,
		  struct pmm_owner to, u32 page_idx)
{
	u32 run, frame;

	request->low = max(request->low, runs->first);
	request->high = min(request->high, runs->first + runs->frames);
	if (request->low >= request->high)
		return PMM_NO_FRAME;

	pmm = pmm_of(pmm, runs->first);
	spin_lock(&pmm->lock);
	if (request->fit == PMM_FIT_SCRAPS) {
		run = find_scrap(pmm, runs, request);
		frame = run;
	} else {
		frame = find_fit(pmm, runs, request, &run);
	}
	if (frame != PMM_NO_FRAME)
		carve(pmm, runs, run, frame, request->count, to, page_idx);
	spin_unlock(&pmm->lock);

	if (pmm->poison && frame != PMM_NO_FRAME && runs->owner.tag == PMM_FREE)
		pmm_unpoison(pmm, frame, request->count, to.tag);
	return frame;
}

/**
 * pmm_runs_longest() - measure the largest request that would fit
 * @pmm: the allocator
 * @runs: the set
 * @high: ignore this frame and those above it; %PMM_NO_FRAME for no limit
 *
 * Context: Does not sleep.
 * Return: the length of the longest run.
 */
u32 pmm_runs_longest(struct pmm *pmm, const struct pmm_runs *runs, u32 high)
{
	u32 longest;

	high = min(high, runs->first + runs->frames);
	if (high <= runs->first)
		return 0;

	pmm = pmm_of(pmm, runs->first);
	spin_lock(&pmm->lock);
	longest = max(pmm_index_longest(pmm, runs, PMM_RUNS_SMALL, high),
		      pmm_index_longest(pmm, runs, PMM_RUNS_HUGE, high));
	spin_unlock(&pmm->lock);
	return longest;
}

/**
 * pmm_runs_from() - count the free frames that start at a frame
 * @pmm: the allocator
 * @runs: the set
 * @frame: any frame
 *
 * Context: Does not sleep.
 * Return: how many frames in a row are free from @frame on.
 */
u32 pmm_runs_from(struct pmm *pmm, const struct pmm_runs *runs, u32 frame)
{
	u32 run, end = frame;

	if (frame - runs->first >= runs->frames)
		return 0;

	pmm = pmm_of(pmm, frame);
	spin_lock(&pmm->lock);
	run = nearest(pmm, runs, frame, 1, false);
	if (run != PMM_NO_FRAME)
		end = max(frame, run + pmm_run_length(pmm, runs, run, 1));
	spin_unlock(&pmm->lock);
	return end - frame;
}
