// SPDX-License-Identifier: GPL-2.0-only
/*
 * An untyped's free list: runs of pages, which merge with their neighbours.
 *
 * The links are in pages that a device may still be writing to, so FrameMeta is
 * the truth and the links only an index. No link is followed until FrameMeta
 * confirms it. If one fails, the index is rebuilt and no page is lost.
 */
#include <linux/sched.h>

#include "untyped/mem/freelist.h"

static bool is_free(struct ut_pool *pool, struct ut_untyped *ut, u32 frame)
{
	struct pmm_owner owner = ut_untyped_owner(pool, ut, PMM_UNTYPED_FREE_LIST);

	if (frame - ut->first >= ut->frames)
		return false;
	/* A frame that is changing hands elsewhere never names this untyped. */
	return data_race(pmm_is_owner(pmm_meta(&pool->pmm, frame), owner));
}

static bool is_run(struct ut_pool *pool, struct ut_untyped *ut, u32 frame)
{
	return is_free(pool, ut, frame) && !is_free(pool, ut, frame - 1);
}

/* @frame is the first or the last of its run. */
static u32 run_length(struct ut_pool *pool, u32 frame)
{
	return pmm_meta(&pool->pmm, frame)->page_idx;
}

static struct ut_free_link *link_of(struct ut_pool *pool, u32 run)
{
	return pmm_virt(&pool->pmm, run);
}

/* The first frame from @frame on whose physical address suits a huge page. */
static u32 align_huge(struct ut_pool *pool, u32 frame)
{
	return frame + (-(u32)(pmm_phys(&pool->pmm, frame) >> PAGE_SHIFT) % UT_HUGE_PAGES);
}

static enum ut_run_class class_of(struct ut_pool *pool, u32 run, u32 length)
{
	return align_huge(pool, run) + UT_HUGE_PAGES <= run + length ? UT_RUNS_HUGE : UT_RUNS_SMALL;
}

static bool is_run_of(struct ut_pool *pool, struct ut_untyped *ut, u32 run,
		      enum ut_run_class class)
{
	return is_run(pool, ut, run) && class_of(pool, run, run_length(pool, run)) == class;
}

static void link_run(struct ut_pool *pool, struct ut_untyped *ut, u32 run, u32 length)
{
	enum ut_run_class class = class_of(pool, run, length);
	u32 next = ut->runs[class];

	pmm_meta(&pool->pmm, run)->page_idx = length;
	pmm_meta(&pool->pmm, run + length - 1)->page_idx = length;
	pmm_meta(&pool->pmm, run)->flags |= PMM_STALE;
	*link_of(pool, run) = (struct ut_free_link){ .prev = PMM_NO_FRAME, .next = next };
	ut->runs[class] = run;

	if (is_free(pool, ut, next))
		link_of(pool, next)->prev = run;
	else if (next != PMM_NO_FRAME)
		ut->damaged = true;
}

static void unlink_run(struct ut_pool *pool, struct ut_untyped *ut, u32 run)
{
	enum ut_run_class class = class_of(pool, run, run_length(pool, run));
	u32 prev = READ_ONCE(link_of(pool, run)->prev);
	u32 next = READ_ONCE(link_of(pool, run)->next);
	bool sound;

	if (ut->runs[class] == run)
		sound = prev == PMM_NO_FRAME;
	else
		sound = is_run_of(pool, ut, prev, class) && link_of(pool, prev)->next == run;
	if (sound && next != PMM_NO_FRAME)
		sound = next != run && is_run_of(pool, ut, next, class) &&
			link_of(pool, next)->prev == run;
	if (!sound) {
		ut->damaged = true;
		return;
	}

	if (prev == PMM_NO_FRAME)
		ut->runs[class] = next;
	else
		link_of(pool, prev)->next = next;
	if (next != PMM_NO_FRAME)
		link_of(pool, next)->prev = prev;
}

static void forget_runs(struct ut_untyped *ut)
{
	ut->runs[UT_RUNS_SMALL] = PMM_NO_FRAME;
	ut->runs[UT_RUNS_HUGE] = PMM_NO_FRAME;
	ut->damaged = false;
}

void ut_freelist_clear(struct ut_untyped *ut)
{
	forget_runs(ut);
	ut->free_pages = 0;
}

static noinline void rebuild(struct ut_pool *pool, struct ut_untyped *ut)
{
	u32 frame, end = ut->first + ut_untyped_touched(ut);

	forget_runs(ut);
	for (frame = ut->first; frame < end; frame++) {
		if (is_run(pool, ut, frame))
			link_run(pool, ut, frame, run_length(pool, frame));
		cond_resched();
	}
	atomic_inc(&pool->repairs);
}

/* Puts @count frames below the watermark, which @from owns, on the free list. */
void ut_pages_give(struct ut_pool *pool, struct ut_untyped *ut, u32 frame, u32 count,
		   struct pmm_owner from)
{
	u32 start = frame, end = frame + count;

	lockdep_assert_held(&ut->alloc_lock);

	if (is_free(pool, ut, start - 1)) {
		start -= run_length(pool, start - 1);
		unlink_run(pool, ut, start);
	}
	if (is_free(pool, ut, end)) {
		unlink_run(pool, ut, end);
		end += run_length(pool, end);
	}

	/* Padding from above the watermark was never anybody's, so it may still be clean. */
	if (pmm_transfer(&pool->pmm, frame, count, from,
			 ut_untyped_owner(pool, ut, PMM_UNTYPED_FREE_LIST), 0,
			 from.tag == PMM_UNTYPED_RESERVED ? 0 : PMM_STALE)) {
		ut->damaged = true;
	} else {
		link_run(pool, ut, start, end - start);
		ut->free_pages += count;
	}

	if (ut->damaged)
		rebuild(pool, ut);
}

/* Hands over @count frames from @frame on, out of @run, and keeps the rest. */
static void carve(struct ut_pool *pool, struct ut_untyped *ut, u32 run, u32 frame, u32 count,
		  struct pmm_owner to, u32 page_idx)
{
	u32 end = run + run_length(pool, run);

	unlink_run(pool, ut, run);
	pmm_transfer(&pool->pmm, frame, count, ut_untyped_owner(pool, ut, PMM_UNTYPED_FREE_LIST),
		     to, page_idx, 0);
	if (frame > run)
		link_run(pool, ut, run, frame - run);
	if (frame + count < end)
		link_run(pool, ut, frame + count, end - frame - count);
	ut->free_pages -= count;

	if (ut->damaged)
		rebuild(pool, ut);
}

/* Moves the watermark past @count frames from @frame on. What it skips becomes free. */
static void advance(struct ut_pool *pool, struct ut_untyped *ut, u32 frame, u32 count,
		    struct pmm_owner to, u32 page_idx)
{
	struct pmm_owner idle = ut_untyped_owner(pool, ut, PMM_UNTYPED_IDLE);
	u32 mark = ut->first + ut_untyped_touched(ut);

	ut->watermark = ut_bytes(frame + count - ut->first);
	pmm_transfer(&pool->pmm, frame, count, idle, to, page_idx, 0);
	if (frame > mark)
		ut_pages_give(pool, ut, mark, frame - mark, idle);
}

static bool index_is_sound(struct ut_pool *pool, struct ut_untyped *ut)
{
	u32 small = ut->runs[UT_RUNS_SMALL], huge = ut->runs[UT_RUNS_HUGE];

	if (small == PMM_NO_FRAME && huge == PMM_NO_FRAME)
		return !ut->free_pages;
	return (small == PMM_NO_FRAME || is_run_of(pool, ut, small, UT_RUNS_SMALL)) &&
	       (huge == PMM_NO_FRAME || is_run_of(pool, ut, huge, UT_RUNS_HUGE));
}

/**
 * ut_pages_take() - take one run of pages, not zeroed
 * @pool: the pool
 * @ut: an untyped with at least @count pages available
 * @count: in: the pages wanted; a whole huge page gets an aligned run if there
 *	is one. Out: the length of the run, which is at least 1.
 * @to: the new owner
 * @page_idx: for FrameMeta
 *
 * Return: the first frame.
 */
u32 ut_pages_take(struct ut_pool *pool, struct ut_untyped *ut, u32 *count, struct pmm_owner to,
		  u32 page_idx)
{
	u32 mark = ut->first + ut_untyped_touched(ut);
	u32 run, frame;

	lockdep_assert_held(&ut->alloc_lock);

	if (!index_is_sound(pool, ut))
		rebuild(pool, ut);

	run = ut->runs[UT_RUNS_HUGE];
	if (*count == UT_HUGE_PAGES) {
		frame = align_huge(pool, run != PMM_NO_FRAME ? run : mark);
		if (run != PMM_NO_FRAME) {
			carve(pool, ut, run, frame, *count, to, page_idx);
			return frame;
		}
		if (frame + *count <= ut->first + ut->frames) {
			advance(pool, ut, frame, *count, to, page_idx);
			return frame;
		}
	}

	if (ut->runs[UT_RUNS_SMALL] != PMM_NO_FRAME)
		run = ut->runs[UT_RUNS_SMALL];
	if (run == PMM_NO_FRAME) {
		advance(pool, ut, mark, *count, to, page_idx);
		return mark;
	}
	*count = min(*count, run_length(pool, run));
	carve(pool, ut, run, run, *count, to, page_idx);
	return run;
}
