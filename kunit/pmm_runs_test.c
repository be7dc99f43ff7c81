// SPDX-License-Identifier: GPL-2.0-only
/*
 * Sets of free runs and their index, against a plain bitmap.
 *
 * The set under test covers a part of the untyped zone, as an untyped's does. Neither its
 * bounds nor the region's address are aligned to anything.
 */
#include <linux/workqueue.h>

#include "kunit/pmm_fixture.h"

#define REGION		(8 * PMM_CHUNK)
#define PHYS_SKEW	3
#define FIRST		37
#define MOST_FRAMES	(REGION / 8 * 7 - FIRST - 1)
#define HUGE		PMM_HUGE_FRAMES
#define FREE		PMM_OWNER(PMM_UNTYPED_RESERVED, PMM_UNTYPED_FREE_LIST, 9)
#define USED		PMM_TEST_UNTYPED
#define WORKERS		3
/* The runs that an aligned request must try before it may settle for a lower one. */
#define MISFITS		4

/**
 * struct model - a set, and what it should hold
 * @test: the test
 * @pmm: the allocator
 * @runs: the set
 * @end: the frame after the set's range
 * @random: seeded by pmm_test_seed()
 * @free: a set bit is a frame that should be free in @runs
 */
struct model {
	struct kunit *test;
	struct pmm *pmm;
	struct pmm_runs runs;
	u32 end;
	struct rnd_state random;
	DECLARE_BITMAP(free, REGION);
};

#define for_each_run(model, run, stop) \
	for_each_set_bitrange(run, stop, (model)->free, (model)->end)

static int pmm_runs_setup(struct kunit *test)
{
	struct model *model = kunit_kzalloc(test, sizeof(*model), GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(test, model);
	model->test = test;
	model->pmm = pmm_test_early(test, REGION, PMM_TEST_PHYS + PHYS_SKEW * PAGE_SIZE, false);
	KUNIT_ASSERT_EQ(test, pmm_init_meta(model->pmm), 0);
	pmm_test_run(test, model->pmm, REGION / 8 * 7, USED);
	test->priv = model;
	return 0;
}

/* Starts a set of @frames, of which none is free. */
static struct model *start(struct kunit *test, u32 frames)
{
	struct model *model = test->priv;

	pmm_runs_init(&model->runs, FIRST, frames, FREE);
	model->end = FIRST + frames;
	return model;
}

static u32 below(struct model *model, u32 limit)
{
	return prandom_u32_state(&model->random) % limit;
}

static void give(struct model *model, u32 frame, u32 count)
{
	KUNIT_ASSERT_EQ(model->test,
			pmm_runs_give(model->pmm, &model->runs, frame, count, USED, 0), 0);
	bitmap_set(model->free, frame, count);
}

static u32 take(struct model *model, struct pmm_request *request)
{
	u32 frame = pmm_runs_take(model->pmm, &model->runs, request, USED, 0);

	if (frame != PMM_NO_FRAME) {
		KUNIT_ASSERT_GE(model->test, find_next_zero_bit(model->free, REGION, frame),
				(unsigned long)frame + request->count);
		bitmap_clear(model->free, frame, request->count);
	}
	return frame;
}

static u32 take_any(struct model *model, enum pmm_fit fit, u32 count, u32 align)
{
	struct pmm_request request = { fit, count, align, 0, PMM_NO_FRAME };

	return take(model, &request);
}

/* Checks the owner of every frame, and the index's record of every run. */
static void check(struct model *model)
{
	struct kunit *test = model->test;
	unsigned int run, stop;
	u32 frame;

	for (frame = FIRST - 1; frame <= model->end; frame++)
		if (!pmm_is_owner(pmm_meta(model->pmm, frame),
				  test_bit(frame, model->free) ? FREE : USED))
			break;
	KUNIT_ASSERT_EQ_MSG(test, frame, model->end + 1, "this frame has the wrong owner");
	KUNIT_ASSERT_EQ(test, model->runs.free, bitmap_weight(model->free, REGION));
	KUNIT_ASSERT_TRUE(test, pmm_roots_are_runs(model->pmm, &model->runs));
	for_each_run(model, run, stop)
		KUNIT_ASSERT_TRUE_MSG(test,
				      pmm_run_is_indexed(model->pmm, &model->runs, run, stop - run),
				      "the run at %u", run);
}

static u32 align_up(u32 frame, u32 align)
{
	return ALIGN(frame + PHYS_SKEW, align) - PHYS_SKEW;
}

static u32 model_low(struct model *model, const struct pmm_request *request)
{
	unsigned int run, stop;

	for_each_run(model, run, stop)
		if (align_up(run, request->align) + request->count <= min(stop, request->high))
			return align_up(run, request->align);
	return PMM_NO_FRAME;
}

/* Also counts the runs above the answer that are long enough and yet do not fit. */
static u32 model_high(struct model *model, const struct pmm_request *request, u32 *misfits)
{
	u32 best = PMM_NO_FRAME, frame;
	unsigned int run, stop;

	*misfits = 0;
	for_each_run(model, run, stop) {
		*misfits += run < request->high && stop - run >= request->count;
		for (frame = align_up(max(run, request->low), request->align);
		     frame + request->count <= min(stop, request->high); frame += request->align) {
			best = frame;
			*misfits = 0;
		}
	}
	return best;
}

/* The lowest run that holds no huge page, or else the highest run. Lowers @count to fit. */
static u32 model_scrap(struct model *model, u32 high, u32 *count)
{
	u32 best = PMM_NO_FRAME, length = *count;
	unsigned int run, stop;

	for_each_run(model, run, stop) {
		if (run >= high)
			break;
		best = run;
		length = min(stop, high) - run;
		if (align_up(run, HUGE) + HUGE > stop)
			break;
	}
	*count = min(*count, length);
	return best;
}

/* Mostly small, and now and then more than a chunk. */
static u32 any_count(struct model *model)
{
	return 1 + below(model, min(1U << below(model, 12), model->runs.frames));
}

static u32 any_limit(struct model *model)
{
	return below(model, 2) ? PMM_NO_FRAME : below(model, model->end + 8);
}

/* Returns whether the request found frames. */
static bool step_take(struct model *model, enum pmm_fit fit)
{
	struct pmm_request request = { fit, any_count(model), 1, 0, any_limit(model) }, asked;
	u32 want, got, misfits = 0;

	if (fit != PMM_FIT_SCRAPS && below(model, 2))
		request.align <<= below(model, 11);
	if (fit == PMM_FIT_HIGH && !below(model, 4))
		request.low = below(model, model->end);
	asked = request;

	if (fit == PMM_FIT_LOW)
		want = model_low(model, &asked);
	else if (fit == PMM_FIT_HIGH)
		want = model_high(model, &asked, &misfits);
	else
		want = model_scrap(model, asked.high, &asked.count);

	got = take(model, &request);
	KUNIT_ASSERT_EQ(model->test, request.count, asked.count);
	if (want != PMM_NO_FRAME && misfits >= MISFITS)
		KUNIT_ASSERT_TRUE(model->test,
				  got >= asked.low && got <= want &&
				  got == align_up(got, asked.align));
	else
		KUNIT_ASSERT_EQ_MSG(model->test, got, want, "fit %d: %u aligned to %u in [%u, %u)",
				    fit, asked.count, asked.align, asked.low, asked.high);
	return got != PMM_NO_FRAME;
}

static void step_give(struct model *model)
{
	u32 frame = FIRST + below(model, model->runs.frames), stop;

	frame = find_next_zero_bit(model->free, model->end, frame);
	stop = find_next_bit(model->free, model->end, frame);
	if (frame < stop)
		give(model, frame, min(any_count(model), stop - frame));
}

static void step_measure(struct model *model)
{
	u32 high = any_limit(model), frame = below(model, model->end + 8), longest = 0;
	unsigned int run, stop;

	for_each_run(model, run, stop)
		if (run < high)
			longest = max(longest, min(stop, high) - run);
	KUNIT_ASSERT_EQ_MSG(model->test, pmm_runs_longest(model->pmm, &model->runs, high), longest,
			    "below %u", high);
	KUNIT_ASSERT_EQ(model->test, frame + pmm_runs_from(model->pmm, &model->runs, frame),
			find_next_zero_bit(model->free, REGION, frame));
}

/* The sizes lie on both sides of a power of two, which sets the depth of the index. */
static const u32 sizes[] = { 1, 2, 3, 63, 64, 65, 2 * HUGE - 1, 2 * HUGE, 3 * PMM_CHUNK + 5 };

static void describe_size(const u32 *frames, char *text)
{
	snprintf(text, KUNIT_PARAM_DESC_SIZE, "%u frames", *frames);
}

KUNIT_ARRAY_PARAM(size, sizes, describe_size);

static void pmm_runs_random_requests_match_a_bitmap(struct kunit *test)
{
	struct model *model = start(test, min_t(u32, *(u32 *)test->param_value, MOST_FRAMES));
	u32 step, steps = min(400 + 4 * model->runs.frames, 8000U), served[3] = {};

	pmm_test_seed(test, &model->random);
	for (step = 0; step < steps; step++) {
		enum pmm_fit fit = below(model, ARRAY_SIZE(served));

		/* The set drifts between nearly full and nearly empty. */
		if (below(model, 8) < (step / 200 % 2 ? 2 : 6))
			step_give(model);
		else
			served[fit] += step_take(model, fit);
		step_measure(model);
		if (step % 16 == 0)
			check(model);
	}
	check(model);
	KUNIT_EXPECT_GT(test, min3(served[0], served[1], served[2]), 0);
}

static void pmm_runs_merge_with_both_neighbours(struct kunit *test)
{
	struct model *model = start(test, 16);

	give(model, FIRST, 1);
	give(model, FIRST + 2, 2);
	give(model, FIRST + 7, 9);
	give(model, FIRST + 1, 1);
	KUNIT_EXPECT_EQ(test, pmm_runs_from(model->pmm, &model->runs, FIRST), 4);
	KUNIT_EXPECT_EQ(test, take_any(model, PMM_FIT_LOW, 10, 1), PMM_NO_FRAME);
	give(model, FIRST + 4, 3);
	check(model);
	KUNIT_EXPECT_EQ(test, take_any(model, PMM_FIT_HIGH, 16, 1), FIRST);
	check(model);
}

static void pmm_runs_keep_nothing_in_the_free_pages(struct kunit *test)
{
	struct model *model = start(test, 64);
	u32 i;

	for (i = 0; i < 64; i += 4)
		give(model, FIRST + i, 3);
	KUNIT_EXPECT_NE(test, take_any(model, PMM_FIT_HIGH, 1, 2), PMM_NO_FRAME);
	KUNIT_EXPECT_TRUE(test, pmm_test_filled(model->pmm, FIRST, 64, PMM_TEST_DIRT));
}

static void pmm_runs_refuse_frames_that_cannot_be_freed(struct kunit *test)
{
	struct model *model = start(test, 16);
	struct pmm_runs *runs = &model->runs;
	struct pmm *pmm = model->pmm;

	give(model, FIRST + 4, 1);
	pmm_retain_mapping(pmm, FIRST + 9, 1, 1);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_runs_give(pmm, runs, FIRST - 1, 2, USED, 0) == -ERANGE);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_runs_give(pmm, runs, FIRST + 15, 2, USED, 0) == -ERANGE);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_runs_give(pmm, runs, FIRST, U32_MAX, USED, 0) == -ERANGE);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_runs_give(pmm, runs, FIRST, 5, USED, 0) == -EPERM);
	PMM_EXPECT_REFUSAL(test, pmm, pmm_runs_give(pmm, runs, FIRST + 8, 2, USED, 0) == -EBUSY);
	check(model);
}

static void pmm_runs_aligned_request_stops_trying_runs_that_may_not_fit(struct kunit *test)
{
	u32 i, base = align_up(FIRST, 8);
	struct model *model = start(test, 256);

	/* From the bottom: a run that must fit, one that just does, and twenty that do not. */
	give(model, base, 11);
	give(model, base + 16, 4);
	for (i = 0; i < 20; i++)
		give(model, base + 25 + 8 * i, 4);

	KUNIT_EXPECT_EQ(test, take_any(model, PMM_FIT_HIGH, 4, 8), base);
	KUNIT_EXPECT_EQ(test, take_any(model, PMM_FIT_HIGH, 4, 8), base + 16);
	KUNIT_EXPECT_EQ(test, take_any(model, PMM_FIT_HIGH, 4, 8), PMM_NO_FRAME);
	check(model);
}

/* The number of runs on the way from the root to @run, which is a small one. */
static u32 depth_of(struct model *model, u32 run)
{
	u32 node = model->runs.roots[PMM_RUNS_SMALL], depth = 1;
	u32 bit = rounddown_pow_of_two(model->runs.frames);

	for (; node != run; bit >>= 1, depth++) {
		const struct pmm_meta *meta = pmm_meta(model->pmm, node);

		node = (run - FIRST) & bit ? meta->shares : meta->page_idx;
	}
	return depth;
}

static void expect_shallow(struct model *model, u32 least_runs)
{
	u32 deepest = 0, count = 0;
	unsigned int run, stop;

	check(model);
	for_each_run(model, run, stop) {
		deepest = max(deepest, depth_of(model, run));
		count++;
	}
	KUNIT_EXPECT_GE(model->test, count, least_runs);
	KUNIT_EXPECT_LE(model->test, deepest, ilog2(MOST_FRAMES) + 2);
}

/* Runs that come in order, of address or of length, turn a plain search tree into a list. */
static void pmm_runs_index_stays_shallow(struct kunit *test)
{
	struct model *model = start(test, MOST_FRAMES);
	u32 frame, length;

	for (frame = FIRST; frame < model->end; frame += 2)
		give(model, frame, 1);
	expect_shallow(model, 3500);

	while (model->runs.free)
		take_any(model, PMM_FIT_SCRAPS, 1, 1);
	for (frame = model->end - 1; frame > FIRST; frame -= 2)
		give(model, frame, 1);
	expect_shallow(model, 3500);

	while (model->runs.free)
		take_any(model, PMM_FIT_SCRAPS, 1, 1);
	for (frame = FIRST, length = 1; frame + length <= model->end; frame += ++length)
		give(model, frame, length);
	expect_shallow(model, 100);
}

/**
 * struct worker - a thread that shares the set with others
 * @work: runs it
 * @model: has the set. The bitmap is not used.
 * @id: the worker's number, from 1
 * @long_takes: requests for more than a chunk that were served
 * @faults: frames that were not the worker's alone, and calls that were refused
 * @stop: tells the cleaner to return
 */
struct worker {
	struct work_struct work;
	struct model *model;
	u32 id;
	u32 long_takes;
	u32 faults;
	bool stop;
};

static void use_frames(struct worker *worker, u32 frame, u32 count, struct pmm_owner owner)
{
	u32 i, places[] = { frame, frame + count / 2, frame + count - 1 };
	struct pmm *pmm = worker->model->pmm;

	for (i = 0; i < ARRAY_SIZE(places); i++) {
		pmm_scrub(pmm, places[i], 1);
		worker->faults += !!READ_ONCE(((u32 *)pmm_virt(pmm, places[i]))[i]);
		WRITE_ONCE(((u32 *)pmm_virt(pmm, places[i]))[i], worker->id);
	}
	cond_resched();
	for (i = 0; i < ARRAY_SIZE(places); i++)
		worker->faults += READ_ONCE(((u32 *)pmm_virt(pmm, places[i]))[i]) != worker->id;
	for (i = 0; i < count; i++)
		worker->faults += !pmm_is_owner(pmm_meta(pmm, frame + i), owner) ||
				  pmm_meta(pmm, frame + i)->page_idx != i;
}

static void take_and_give(struct work_struct *work)
{
	struct worker *worker = container_of(work, struct worker, work);
	struct pmm_owner owner = PMM_OWNER(PMM_MO_DATA, 0, worker->id);
	struct pmm_runs *runs = &worker->model->runs;
	struct pmm *pmm = worker->model->pmm;
	u32 step, frame;

	for (step = 0; step < 600; step++) {
		struct pmm_request request = {
			.fit = (step + worker->id) % 3,
			.count = step % 2 ? PMM_CHUNK + step : 1 + step % 7,
			.align = 1 << step % 5,
			.high = PMM_NO_FRAME,
		};

		frame = pmm_runs_take(pmm, runs, &request, owner, 0);
		if (frame == PMM_NO_FRAME)
			continue;
		use_frames(worker, frame, request.count, owner);
		if (pmm_runs_give(pmm, runs, frame, request.count, owner, PMM_STALE))
			worker->faults++;
		pmm_clean_later(pmm, frame, request.count);
		worker->long_takes += request.count > PMM_CHUNK;
	}
}

static void keep_cleaning(struct work_struct *work)
{
	struct worker *cleaner = container_of(work, struct worker, work);

	while (!READ_ONCE(cleaner->stop)) {
		pmm_clean(cleaner->model->pmm);
		cond_resched();
	}
}

static void pmm_runs_threads_and_the_cleaner_never_share_a_frame(struct kunit *test)
{
	struct worker *workers = kunit_kcalloc(test, WORKERS + 1, sizeof(*workers), GFP_KERNEL);
	struct model *model = start(test, MOST_FRAMES);
	u32 i;

	KUNIT_ASSERT_NOT_NULL(test, workers);
	give(model, FIRST, MOST_FRAMES);
	for (i = 0; i <= WORKERS; i++) {
		workers[i] = (struct worker){ .model = model, .id = i };
		INIT_WORK(&workers[i].work, i ? take_and_give : keep_cleaning);
		queue_work(system_unbound_wq, &workers[i].work);
	}
	for (i = 1; i <= WORKERS; i++) {
		flush_work(&workers[i].work);
		KUNIT_EXPECT_GT(test, workers[i].long_takes, 0);
		KUNIT_EXPECT_EQ(test, workers[i].faults, 0);
	}
	WRITE_ONCE(workers[0].stop, true);
	flush_work(&workers[0].work);

	check(model);
	pmm_test_audit(test, model->pmm);
}

static struct kunit_case pmm_runs_cases[] = {
	KUNIT_CASE_PARAM(pmm_runs_random_requests_match_a_bitmap, size_gen_params),
	KUNIT_CASE(pmm_runs_merge_with_both_neighbours),
	KUNIT_CASE(pmm_runs_keep_nothing_in_the_free_pages),
	KUNIT_CASE(pmm_runs_refuse_frames_that_cannot_be_freed),
	KUNIT_CASE(pmm_runs_aligned_request_stops_trying_runs_that_may_not_fit),
	KUNIT_CASE(pmm_runs_index_stays_shallow),
	KUNIT_CASE(pmm_runs_threads_and_the_cleaner_never_share_a_frame),
	{}
};

static struct kunit_suite pmm_runs_suite = {
	.name = "pmm_runs",
	.init = pmm_runs_setup,
	.test_cases = pmm_runs_cases,
};

kunit_test_suite(pmm_runs_suite);
