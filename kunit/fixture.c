// SPDX-License-Identifier: GPL-2.0-only
/*
 * Setting a test's core up, checking it, and taking it down.
 */
#include <linux/module.h>
#include <linux/vmalloc.h>

#include "kunit/fixture.h"
#include "untyped/types.h"

static unsigned int ut_seed = 1;
module_param(ut_seed, uint, 0444);
MODULE_PARM_DESC(ut_seed, "Seed of the random tests of capabilities and memory");

static unsigned int ut_scale = 1;
module_param(ut_scale, uint, 0444);
MODULE_PARM_DESC(ut_scale, "How many times longer those tests run");

static void *region;

int ut_test_suite_init(struct kunit_suite *suite)
{
	region = vmalloc(ut_bytes(UT_TEST_POOL));
	if (!region)
		return -ENOMEM;
	memset64(region, PMM_TEST_DIRT * 0x0101010101010101ULL, ut_bytes(UT_TEST_POOL) / 8);
	return 0;
}

void ut_test_suite_exit(struct kunit_suite *suite)
{
	vfree(region);
}

unsigned int ut_test_seed(struct ut_test *t, unsigned int steps)
{
	kunit_info(t->test, "ut_seed=%u\n", ut_seed);
	prandom_seed_state(&t->random, ut_seed);
	return steps * ut_scale;
}

static bool is_sound(struct ut_test *t)
{
	int ret = ut_audit(&t->core, &t->report);

	if (ret || t->report.busy)
		KUNIT_FAIL(t->test, "the audit gives %d with %llu claims busy: %s", ret,
			   t->report.busy, t->report.why);
	return !ret && !t->report.busy;
}

void ut_test_audit(struct ut_test *t)
{
	KUNIT_ASSERT_TRUE(t->test, is_sound(t));
}

static u64 mix(u64 hash, u64 value)
{
	hash = (hash ^ value) * 0x9e3779b97f4a7c15ULL;
	return hash ^ hash >> 29;
}

/*
 * PMM_STALE may be gained, an index of free runs may change shape, and which frame of
 * the kernel zone is used for what is the PMM's business.
 */
static u64 frames_state(const struct pmm *pmm)
{
	u64 hash = 0, sum = 0;
	u32 frame;

	for (frame = 0; frame < pmm->end; frame++) {
		const union pmm_words *words = pmm_words(pmm, frame);
		u64 one = mix(0, words->head | PMM_HEAD(.flags = PMM_STALE));

		if (words->meta.tag != PMM_FREE && (words->meta.tag != PMM_UNTYPED_RESERVED ||
						    words->meta.subkind != PMM_UNTYPED_FREE_LIST))
			one = mix(one, words->tail);
		if (frame < pmm->zones[PMM_ZONE_KERNEL].start)
			hash = mix(hash, one);
		else
			sum += one;
	}
	return mix(hash, sum);
}

static u64 cap_state(u64 hash, struct ut_cap *cap, u32 depth)
{
	struct ut_budget *budget = &ut_payer(cap)->budget;
	struct ut_object *obj = cap->object;
	struct ut_region *region = NULL;
	union {
		struct ut_cap_info info;
		u64 words[sizeof(struct ut_cap_info) / sizeof(u64)];
	} report;
	int i;

	ut_cap_describe(cap, true, &report.info);
	for (i = 0; i < ARRAY_SIZE(report.words); i++)
		hash = mix(hash, report.words[i]);
	hash = mix(mix(mix(hash, depth), (unsigned long)cap->entry), obj->refs);
	hash = mix(mix(hash, budget->limit), budget->used);

	if (ut_cap_type(cap) == UT_TYPE_LOAN)
		hash = mix(hash, ut_to_loan(obj)->clients);
	if (ut_cap_type(cap) == UT_TYPE_VSPACE) {
		hash = mix(hash, ut_to_vspace(obj)->cow.low);
		region = ut_space_find(&ut_to_vspace(obj)->space, 0);
	}
	for (; region; region = ut_space_find(region->space, ut_region_end(region)))
		hash = mix(mix(mix(mix(hash, region->address), region->rmap.first),
			       region->rmap.last), region->rights);
	return hash;
}

u64 ut_test_state(struct ut_test *t)
{
	struct ut_core *core = &t->core;
	u64 hash = frames_state(&core->pmm), serial = 0;
	struct ut_grant *claim;
	struct ut_walk walk;
	struct ut_cap *cap;

	ut_lock(core);
	hash = mix(mix(hash, core->pmm.spare), core->nr_slots);
	while ((claim = ut_grant_after(&core->claims, serial))) {
		serial = claim->obj.serial;
		hash = cap_state(hash, claim->cap, 0);
		ut_walk_start(core, &walk, claim->cap);
		while ((cap = ut_walk_next(core, &walk)))
			hash = cap_state(hash, cap, walk.depth);
		ut_walk_end(core, &walk);
	}
	ut_unlock(core);
	return hash;
}

void ut_test_must(struct ut_test *t, enum ut_error_code code, const char *file, int line)
{
	KUNIT_ASSERT_EQ_MSG(t->test, code, UT_OK, "%s:%d: %s", file, line, t->call.error.message);
}

void ut_test_refused(struct ut_test *t, enum ut_error_code code, enum ut_error_code expected,
		     u64 state, const char *file, int line)
{
	KUNIT_EXPECT_EQ_MSG(t->test, code, expected, "%s:%d: %s", file, line,
			    code ? t->call.error.message : "it succeeded");
	KUNIT_EXPECT_EQ_MSG(t->test, ut_test_state(t), state, "%s:%d: it left a trace", file, line);
}

static void start(struct ut_test *t)
{
	struct pmm_layout layout = {};

	memset(&t->core, 0, sizeof(t->core));
	KUNIT_ASSERT_EQ(t->test, pmm_layout_whole(&layout, region, PMM_TEST_PHYS, UT_TEST_POOL), 0);
	KUNIT_ASSERT_EQ(t->test, ut_core_init(&t->core, &layout, 0, &ut_upcalls), 0);
	t->test->priv = t;
	t->spare = t->core.pmm.spare;
	INIT_LIST_HEAD(&t->files);

	t->cspace = ut_test_open(t);
	KUNIT_ASSERT_NOT_NULL(t->test, t->cspace);
	UT_MUST(t, pool_claim, .size = ut_bytes(UT_TEST_CLAIM),
		.budget = ut_bytes(UT_TEST_BUDGET));
}

static void finish(struct ut_test *t)
{
	struct pmm *pmm = &t->core.pmm;
	struct kunit *test = t->test;
	struct ut_test_file *file;

	/* Destroying what is damaged could crash. */
	test->priv = NULL;
	if (!is_sound(t))
		return;

	list_for_each_entry(file, &t->files, node)
		ut_test_close(t, file);
	KUNIT_EXPECT_EQ(test, t->core.calls, 0);
	KUNIT_EXPECT_EQ(test, t->core.nr_slots, 0);
	KUNIT_EXPECT_EQ(test, t->core.nr_claims, 0);
	KUNIT_EXPECT_EQ(test, t->core.pmm.spare, t->spare);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_KERNEL), t->spare);
	KUNIT_EXPECT_EQ(test, pmm_free_count(pmm, PMM_ZONE_UNTYPED),
			pmm->zones[PMM_ZONE_UNTYPED].end);
	KUNIT_EXPECT_EQ(test, pmm->nr_reserve, PMM_RESERVE_FRAMES);
	KUNIT_EXPECT_EQ(test, pmm->refusals, 0);
}

void ut_test_restart(struct ut_test *t)
{
	finish(t);
	start(t);
}

int ut_test_init(struct kunit *test)
{
	struct ut_test *t = kunit_kzalloc(test, sizeof(*t), GFP_KERNEL);

	if (!t)
		return -ENOMEM;
	t->test = test;
	start(t);
	return 0;
}

void ut_test_exit(struct kunit *test)
{
	if (test->priv)
		finish(test->priv);
}
