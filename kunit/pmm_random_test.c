// SPDX-License-Identifier: GPL-2.0-only
/*
 * Random calls, good and bad, against a model that is an array of FrameMeta and
 * no more; and random calls from several threads at once.
 */
#include <linux/workqueue.h>

#include "kunit/pmm_fixture.h"

#define FRAMES		3001
#define SPLIT		(FRAMES - FRAMES / 8)
#define PHYS_SKEW	3
#define STEPS		4000
#define WORKERS		3

struct model {
	struct kunit *test;
	struct pmm *pmm;
	struct rnd_state random;
	u32 refusals;
	struct pmm_meta frames[FRAMES] __aligned(8);
};

static u32 below(struct rnd_state *random, u32 limit)
{
	return prandom_u32_state(random) % limit;
}

/* Mostly small, and now and then more than a chunk. */
static u32 any_count(struct model *model)
{
	return 1 + below(&model->random, 1 << below(&model->random, 12));
}

static struct pmm_owner any_owner(struct model *model)
{
	const struct pmm_owner owners[] = {
		PMM_TEST_KERNEL, PMM_TEST_RADIX, PMM_TEST_UNTYPED, PMM_TEST_DATA,
		PMM_OWNER(PMM_MO_DATA, 0, U32_MAX),
	};

	return owners[below(&model->random, ARRAY_SIZE(owners))];
}

static void model_give(struct pmm_meta *meta, struct pmm_owner owner, u32 page_idx, u8 flags)
{
	meta->tag = owner.tag;
	meta->subkind = owner.subkind;
	meta->owner = owner.id;
	meta->page_idx = page_idx;
	meta->shares = 1;
	meta->flags |= flags;
}

static void step_alloc(struct model *model)
{
	enum pmm_zone_id zone = below(&model->random, PMM_NR_ZONES);
	u32 count = any_count(model), align = 1 << below(&model->random, 6);
	u32 end = below(&model->random, 2 * FRAMES), want = PMM_NO_FRAME;
	u32 frame, got, run = 0, longest = 0;
	struct pmm_owner owner = any_owner(model);
	bool single = zone == PMM_ZONE_KERNEL && below(&model->random, 2);

	if (single) {
		count = 1;
		align = 1;
		end = PMM_NO_FRAME;
	}
	for (frame = zone ? SPLIT : 0; frame < min_t(u32, end, zone ? FRAMES : SPLIT); frame++) {
		run = model->frames[frame].tag == PMM_FREE ? run + 1 : 0;
		longest = max(longest, run);
		if (want == PMM_NO_FRAME && run >= count &&
		    IS_ALIGNED(frame + 1 - count + PHYS_SKEW, align))
			want = frame + 1 - count;
	}

	if (zone == PMM_ZONE_UNTYPED)
		KUNIT_ASSERT_EQ(model->test, pmm_runs_longest(model->pmm, &model->pmm->runs, end),
				longest);
	got = single ? pmm_alloc(model->pmm, owner) :
		       pmm_alloc_contiguous(model->pmm, zone, count, align, end, owner);
	KUNIT_ASSERT_EQ(model->test, got, want);
	for (frame = 0; got != PMM_NO_FRAME && frame < count; frame++)
		model_give(&model->frames[got + frame], owner, owner.tag == PMM_MO_DATA ? frame : 0,
			   0);
}

enum change { FREE, TRANSFER, RETAIN, RELEASE, NR_CHANGES };

static bool model_allows(const struct pmm_meta *meta, enum change change, struct pmm_owner from)
{
	if (meta->tag == PMM_FREE || meta->tag == PMM_EMERGENCY_RESERVE ||
	    pmm_is_owner(meta, PMM_TABLES))
		return false;
	if (change == FREE)
		return pmm_is_owner(meta, from) && !meta->map_count;
	if (change == TRANSFER)
		return pmm_is_owner(meta, from);
	return change != RELEASE || meta->map_count;
}

static void step_change(struct model *model, enum change change)
{
	u32 frame = below(&model->random, FRAMES), wish = any_count(model), count = 0, i;
	u32 page_idx = below(&model->random, 100000), flags = below(&model->random, 16);
	struct pmm_meta *meta = &model->frames[frame];
	struct pmm_owner from = PMM_OWNER(meta->tag, meta->subkind, meta->owner);
	struct pmm_owner to = any_owner(model);
	struct pmm *pmm = model->pmm;
	bool bad;
	int err = 0;

	while (count < wish && frame + count < FRAMES && model_allows(&meta[count], change, from))
		count++;
	bad = !count || (count < wish && !below(&model->random, 4));
	count += bad;

	if (change == FREE)
		err = pmm_free(pmm, frame, count, from);
	else if (change == TRANSFER)
		err = pmm_transfer(pmm, frame, count, from, to, page_idx, flags);
	else if (change == RETAIN)
		pmm_retain_mapping(pmm, frame, count, 1);
	else
		KUNIT_ASSERT_FALSE(model->test, pmm_release_mapping(pmm, frame, count, 1));

	model->refusals += bad;
	KUNIT_ASSERT_EQ(model->test, err < 0, bad && change < RETAIN);
	for (i = 0; !bad && i < count; i++) {
		if (change == FREE)
			meta[i] = (struct pmm_meta){ .flags = PMM_STALE };
		else if (change < RETAIN)
			model_give(&meta[i], to, page_idx + (to.tag == PMM_MO_DATA ? i : 0), flags);
		else
			meta[i].map_count += change == RETAIN ? 1 : -1;
	}
}

/* Left to chance, mappings would pile up until nothing could be freed. */
static void step_unmap_all(struct model *model)
{
	u32 frame;

	for (frame = 0; frame < FRAMES; frame++) {
		pmm_release_mapping(model->pmm, frame, 1, model->frames[frame].map_count);
		model->frames[frame].map_count = 0;
	}
}

/* The model has no index of free runs, which is left to the audit. */
static u32 first_difference(struct model *model)
{
	u32 frame;

	for (frame = 0; frame < FRAMES; frame++) {
		const union pmm_words *got = pmm_words(model->pmm, frame);
		const union pmm_words *want = (union pmm_words *)&model->frames[frame];

		if (got->head != want->head ||
		    (got->meta.tag != PMM_FREE && got->tail != want->tail))
			break;
	}
	return frame;
}

static void pmm_random_calls_match_the_model(struct kunit *test)
{
	struct model *model = kunit_kzalloc(test, sizeof(*model), GFP_KERNEL);
	struct pmm *pmm;
	u32 step;

	KUNIT_ASSERT_NOT_NULL(test, model);
	pmm = pmm_test_early(test, FRAMES, PMM_TEST_PHYS + PHYS_SKEW * PAGE_SIZE, false);
	KUNIT_ASSERT_EQ(test, pmm_init_meta(pmm), 0);
	model->test = test;
	model->pmm = pmm;
	pmm_test_seed(test, &model->random);
	memcpy(model->frames, pmm->meta, sizeof(model->frames));

	for (step = 1; step <= STEPS; step++) {
		u32 choice = below(&model->random, 3);

		if (choice)
			step_change(model, choice == 1 ? FREE : below(&model->random, NR_CHANGES));
		else
			step_alloc(model);

		KUNIT_ASSERT_EQ_MSG(test, pmm->refusals, model->refusals, "step %u", step);
		KUNIT_ASSERT_EQ_MSG(test, first_difference(model), FRAMES, "step %u", step);
		if (step % 50 == 0) {
			pmm_test_audit(test, pmm);
			step_unmap_all(model);
		}
	}
}

struct worker {
	struct work_struct work;
	struct pmm *pmm;
	u32 id;
	u32 runs;
	u32 faults;
};

static void worker_churn(struct work_struct *work)
{
	struct worker *worker = container_of(work, struct worker, work);
	struct pmm_owner first = PMM_OWNER(PMM_UNTYPED_RESERVED, PMM_UNTYPED_IDLE, worker->id);
	struct pmm_owner second = PMM_OWNER(PMM_MO_DATA, 0, worker->id);
	struct pmm *pmm = worker->pmm;
	struct rnd_state random;
	u32 step;

	prandom_seed_state(&random, worker->id);
	for (step = 0; step < STEPS / 4; step++) {
		u32 count = 1 + below(&random, 4), frame, *word;

		frame = count == 1 ? pmm_alloc(pmm, first) :
			pmm_alloc_contiguous(pmm, PMM_ZONE_KERNEL, count, 1, PMM_NO_FRAME, first);
		if (frame == PMM_NO_FRAME)
			continue;
		word = pmm_virt(pmm, frame + count - 1);
		WRITE_ONCE(*word, worker->id);
		cond_resched();
		worker->faults += !!pmm_transfer(pmm, frame, count, first, second, 0, 0);
		worker->faults += READ_ONCE(*word) != worker->id;
		worker->faults += !!pmm_free(pmm, frame, count, second);
		worker->runs++;
	}
}

static void pmm_random_threads_never_share_a_frame(struct kunit *test)
{
	struct worker *workers = kunit_kcalloc(test, WORKERS, sizeof(*workers), GFP_KERNEL);
	struct pmm *pmm = pmm_test_create(test, 1024, true);
	u32 free = pmm_free_count(pmm, PMM_ZONE_KERNEL), i;

	KUNIT_ASSERT_NOT_NULL(test, workers);
	for (i = 0; i < WORKERS; i++) {
		workers[i].pmm = pmm;
		workers[i].id = i;
		INIT_WORK(&workers[i].work, worker_churn);
		queue_work(system_unbound_wq, &workers[i].work);
	}
	for (i = 0; i < WORKERS; i++) {
		flush_work(&workers[i].work);
		KUNIT_EXPECT_EQ(test, workers[i].runs, STEPS / 4);
		KUNIT_EXPECT_EQ(test, workers[i].faults, 0);
	}
	KUNIT_EXPECT_EQ(test, pmm->poison_hits, 0);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_KERNEL), free);
	pmm_test_audit(test, pmm);
}

static struct kunit_case pmm_random_cases[] = {
	KUNIT_CASE(pmm_random_calls_match_the_model),
	KUNIT_CASE(pmm_random_threads_never_share_a_frame),
	{}
};

static struct kunit_suite pmm_random_suite = {
	.name = "pmm_random",
	.test_cases = pmm_random_cases,
};

kunit_test_suite(pmm_random_suite);
