// SPDX-License-Identifier: GPL-2.0-only
/*
 * Each allocation of each operation fails in turn, and must leave no trace.
 *
 * An operation is tried with none of some resource left, then with one more each
 * time until it succeeds. So every allocation is at some point the first to fail.
 */
#include "kunit/fixture.h"
#include "untyped/mem/radix.h"

enum { MO = 100, SHARED, CLONE, VSPACE, SOURCE, ENDPOINT, NOTIFICATION, FRAMES, DEST = 200 };

/* The first few are the slabs. */
enum {
	GLOBAL_SLOTS = UT_NR_SLABS,
	BUDGET,
	PMM_FRAMES,
	NR_RESOURCES
};

/* More than any operation here takes from a slab, and fewer than a page of any holds. */
#define PLENTY		6
#define HOG_OWNER	PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_STACK, 0)

/**
 * struct hog - what is being kept from an operation
 * @t: the test
 * @payer: the caller's
 * @view: a descriptor for VSPACE, for faults
 * @max_slots: the core's real limit
 * @charged: frames of the budget
 * @chunks: slab chunks
 * @nr_chunks: how many
 * @frames: frames of the PMM
 * @nr_frames: how many
 */
struct hog {
	struct ut_test *t;
	struct ut_grant *payer;
	struct ut_test_file *view;
	u32 max_slots;
	u32 charged;
	void *chunks[4 * PAGE_SIZE / UT_SLOT_SIZE];
	u32 nr_chunks;
	u32 frames[UT_TEST_POOL / 8];
	u32 nr_frames;
};

static void prepare(struct hog *hog)
{
	struct ut_test *t = hog->t;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 4 * UT_RADIX_FANOUT);
	ut_test_make(t, UT, SHARED, UT_TYPE_MO, 4 * UT_RADIX_FANOUT);
	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	ut_test_make(t, UT, ENDPOINT, UT_TYPE_ENDPOINT, 0);
	ut_test_make(t, UT, NOTIFICATION, UT_TYPE_NOTIFICATION, 0);
	UT_MUST(t, retype, .untyped = UT, .dest = FRAMES, .count = 2, .shape.type = UT_TYPE_FRAME);
	ut_test_dup(t, UT, SOURCE);
	ut_test_fill(t, SHARED, UT, UT_RADIX_FANOUT - 2, 4);
	UT_MUST(t, snapshot, .mo = SHARED, .dest = CLONE, .untyped = UT);
	UT_MUST(t, map, .vspace = VSPACE, .cap = SHARED, .demand = UT, .rights = UT_TEST_RW,
		.length = ut_bytes(4 * UT_RADIX_FANOUT));
	/* The watermark is left in the middle of a page, so that retype has padding to undo. */
	ut_test_make(t, UT, DEST - 1, UT_TYPE_SCHED_CONTEXT, 0);

	hog->view = ut_test_export(t, VSPACE, UT_NO_CAP);
	hog->payer = ut_test_payer(t);
	hog->max_slots = t->core.max_slots;
}

static void hog_chunks(struct hog *hog, enum ut_slab_id id, u32 left)
{
	struct list_head *partial = &hog->payer->slabs[id].partial;
	int pass;

	/* Fill what is there and one page more, then give some of that page back. */
	for (pass = 0; pass < 2; pass++) {
		do
			hog->chunks[hog->nr_chunks++] = ut_slab_alloc(hog->payer, id);
		while (!list_empty(partial));
	}
	while (left--)
		ut_slab_free(hog->chunks[--hog->nr_chunks]);
}

static void hog_pmm(struct hog *hog, u32 left)
{
	struct pmm *pmm = &hog->t->core.pmm;

	while (pmm_free_count(pmm, PMM_ZONE_KERNEL) > left)
		hog->frames[hog->nr_frames++] = pmm_alloc(pmm, HOG_OWNER);
}

/* A slab is short only if the budget is too, so then the others are given plenty. */
static void squeeze(struct hog *hog, int resource, u32 left)
{
	struct ut_core *core = &hog->t->core;
	int id;

	if (resource == GLOBAL_SLOTS) {
		core->max_slots = core->nr_slots + left;
		return;
	}

	ut_lock(core);
	for (id = 0; id < UT_NR_SLABS; id++)
		hog_chunks(hog, id, resource >= UT_NR_SLABS ? 0 : id == resource ? left : PLENTY);
	if (resource == PMM_FRAMES) {
		hog_pmm(hog, left);
	} else {
		hog->charged = ut_budget_room(hog->payer) - (resource == BUDGET ? left : 0);
		ut_budget_charge(hog->payer, hog->charged);
	}
	ut_unlock(core);
}

static void relax(struct hog *hog)
{
	struct ut_core *core = &hog->t->core;

	ut_lock(core);
	core->max_slots = hog->max_slots;
	while (hog->nr_frames)
		pmm_free(&core->pmm, hog->frames[--hog->nr_frames], 1, HOG_OWNER);
	while (hog->nr_chunks)
		ut_slab_free(hog->chunks[--hog->nr_chunks]);
	ut_budget_uncharge(hog->payer, hog->charged);
	hog->charged = 0;
	ut_unlock(core);
}

static int retype(struct hog *hog, enum ut_type type)
{
	return UT_CALL(hog->t, retype, .untyped = UT, .dest = DEST, .count = 3,
		       .shape = { .type = type, .size_bits = PAGE_SHIFT });
}

/* The objects are far enough apart to leave padding. */
static int retype_reusable(struct hog *hog, enum ut_type type, u64 size)
{
	return UT_CALL(hog->t, retype, .hdr.flags = UT_RETYPE_REUSABLE, .untyped = UT, .dest = DEST,
		       .count = 3, .shape = { .type = type, .size = size, .align = 4 * size });
}

static int error_of(struct hog *hog, struct ut_test_file *file)
{
	return file ? UT_OK : hog->t->call.error.code;
}

#define ATTEMPT(name, call)			\
static int try_##name(struct hog *hog)		\
{						\
	return call;				\
}

ATTEMPT(open, error_of(hog, ut_test_open(hog->t)))
ATTEMPT(grant, error_of(hog, ut_test_grant(hog->t, UT, UT_MIN_BUDGET, 0)))
ATTEMPT(grant_part, error_of(hog, ut_test_grant_part(hog->t, UT, ut_bytes(8))))
ATTEMPT(buffer, error_of(hog, ut_test_buffer(hog->t, UT, 3)))
ATTEMPT(pool_buffer, error_of(hog, ut_test_buffer(hog->t, UT_NO_CAP, 3)))
ATTEMPT(export, error_of(hog, ut_test_export(hog->t, MO, SOURCE)))
ATTEMPT(copy, UT_CALL(hog->t, copy, .source = MO, .dest = DEST))
ATTEMPT(untypeds, retype(hog, UT_TYPE_UNTYPED))
ATTEMPT(frames, retype(hog, UT_TYPE_FRAME))
ATTEMPT(mos, retype(hog, UT_TYPE_MO))
ATTEMPT(cnodes, retype(hog, UT_TYPE_CNODE))
ATTEMPT(vspaces, retype(hog, UT_TYPE_VSPACE))
ATTEMPT(endpoints, retype(hog, UT_TYPE_ENDPOINT))
ATTEMPT(reusable_untypeds, retype_reusable(hog, UT_TYPE_UNTYPED, PAGE_SIZE))
ATTEMPT(reusable_frames, retype_reusable(hog, UT_TYPE_FRAME, PAGE_SIZE))
ATTEMPT(reusable_mos, retype_reusable(hog, UT_TYPE_MO, 0))
ATTEMPT(commit, UT_CALL(hog->t, commit, .mo = MO, .untyped = SOURCE,
			.first = UT_RADIX_FANOUT - 1, .count = 2))
ATTEMPT(fallback, UT_CALL(hog->t, commit, .mo = MO, .untyped = UT_NO_CAP, .count = 3))
ATTEMPT(snapshot, UT_CALL(hog->t, snapshot, .mo = SHARED, .dest = DEST, .untyped = SOURCE))
ATTEMPT(map, UT_CALL(hog->t, map, .vspace = VSPACE, .cap = MO, .demand = SOURCE,
		     .address = SZ_1T, .length = PAGE_SIZE, .rights = UT_TEST_RW))
ATTEMPT(unmap, UT_CALL(hog->t, unmap, .vspace = VSPACE, .address = PAGE_SIZE, .length = PAGE_SIZE))
ATTEMPT(protect, UT_CALL(hog->t, protect, .vspace = VSPACE, .address = PAGE_SIZE,
			 .length = PAGE_SIZE))
ATTEMPT(cow_pool, UT_CALL(hog->t, cow_pool, .vspace = VSPACE, .frames = FRAMES, .count = 2,
			  .notification = NOTIFICATION, .low = 1))
ATTEMPT(pager, UT_CALL(hog->t, pager, .vspace = VSPACE, .endpoint = ENDPOINT))

#define SKIP	U8_MAX

/**
 * struct scenario - an operation
 * @name: for the log
 * @attempt: makes the call, and returns its error
 * @takes: how much it needs of each resource, or SKIP. Where a scenario needs
 *	frames it skips the slabs, which can only be short along with the budget.
 */
struct scenario {
	const char *name;
	int (*attempt)(struct hog *hog);
	u8 takes[NR_RESOURCES];
};

#define SCENARIO(op, ...)	{ #op, try_##op, { __VA_ARGS__ } }

static const struct scenario scenarios[] = {
	/* Slots, regions, records; global slots, budget, PMM. */
	SCENARIO(open, SKIP, SKIP, SKIP, 2, SKIP, 4),
	SCENARIO(grant, SKIP, SKIP, SKIP, 3, UT_MIN_BUDGET, 4),
	SCENARIO(grant_part, SKIP, SKIP, SKIP, 3, UT_MIN_BUDGET + 1, 5),
	SCENARIO(buffer, 1, 1, 1, 1, 3, 3),
	SCENARIO(pool_buffer, SKIP, SKIP, SKIP, 2, SKIP, 4),
	SCENARIO(export, 2, 1, 1, 2, 3, 3),
	SCENARIO(copy, 1, SKIP, SKIP, 1, 1, 1),
	SCENARIO(untypeds, 3, SKIP, 3, 3, 2, 2),
	SCENARIO(frames, 3, SKIP, 3, 3, 2, 2),
	SCENARIO(mos, 3, SKIP, 3, 3, 2, 2),
	SCENARIO(cnodes, 3, SKIP, SKIP, 3, 1, 1),
	SCENARIO(vspaces, 3, SKIP, SKIP, 3, 1, 1),
	SCENARIO(endpoints, 3, SKIP, SKIP, 3, 1, 1),
	SCENARIO(reusable_untypeds, 3, SKIP, 3, 3, 2, 2),
	SCENARIO(reusable_frames, 3, SKIP, 3, 3, 2, 2),
	SCENARIO(reusable_mos, 3, SKIP, 3, 3, 2, 2),
	SCENARIO(commit, SKIP, SKIP, SKIP, 1, 7, 7),
	/* The budget promises the frames of fallback pages, so the PMM cannot lack them. */
	SCENARIO(fallback, SKIP, SKIP, SKIP, 1, 9, SKIP),
	SCENARIO(snapshot, SKIP, SKIP, SKIP, 2, 7, 7),
	SCENARIO(map, 1, 1, 1, 1, 3, 3),
	SCENARIO(unmap, SKIP, 2, SKIP, SKIP, 1, 1),
	SCENARIO(protect, SKIP, 2, SKIP, SKIP, 1, 1),
	SCENARIO(cow_pool, 3, SKIP, 2, 3, 2, 2),
	SCENARIO(pager, 1, SKIP, SKIP, 1, 1, 1),
};

static void describe(const struct scenario *scenario, char *text)
{
	strscpy(text, scenario->name, KUNIT_PARAM_DESC_SIZE);
}

KUNIT_ARRAY_PARAM(scenario, scenarios, describe);

static bool is_shortage(enum ut_error_code code)
{
	return code == UT_ERR_OUT_OF_SLOTS || code == UT_ERR_NOT_ENOUGH_MEMORY;
}

static void exhaust(struct hog *hog, const struct scenario *scenario, int resource)
{
	struct ut_test *t = hog->t;
	u32 left;

	for (left = 0; left <= scenario->takes[resource]; left++) {
		bool unchanged;
		u64 state;
		int code;

		squeeze(hog, resource, left);
		state = ut_test_state(t);
		code = scenario->attempt(hog);
		unchanged = ut_test_state(t) == state;
		relax(hog);

		if (left == scenario->takes[resource])
			KUNIT_ASSERT_EQ_MSG(t->test, code, UT_OK, "resource %d", resource);
		else
			KUNIT_ASSERT_TRUE_MSG(t->test, unchanged && is_shortage(code),
					      "error %d with %u of resource %d",
					      code, left, resource);
	}
}

static struct hog *new_hog(struct kunit *test)
{
	struct hog *hog = kunit_kzalloc(test, sizeof(*hog), GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(test, hog);
	hog->t = test->priv;
	prepare(hog);
	return hog;
}

static void failure_of_any_allocation_leaves_no_trace(struct kunit *test)
{
	const struct scenario *scenario = test->param_value;
	int resource;

	for (resource = 0; resource < NR_RESOURCES; resource++) {
		if (scenario->takes[resource] == SKIP)
			continue;
		exhaust(new_hog(test), scenario, resource);
		if (resource != NR_RESOURCES - 1)
			ut_test_restart(test->priv);
	}
}

static int try_claim(struct hog *hog)
{
	return UT_CALL(hog->t, pool_claim, .size = PAGE_SIZE);
}

static void failure_of_a_claim_leaves_no_trace(struct kunit *test)
{
	static const struct scenario claim = SCENARIO(claim, 1, SKIP, 1, 1, 2, 2);
	struct ut_test *t = test->priv;
	int resource;

	for (resource = 0; resource < NR_RESOURCES; resource++) {
		struct hog *hog = new_hog(test);

		t->cspace = ut_test_open(t);
		KUNIT_ASSERT_NOT_NULL(test, t->cspace);
		hog->payer = ut_test_payer(t);
		if (claim.takes[resource] != SKIP)
			exhaust(hog, &claim, resource);
		ut_test_restart(t);
	}
}

/* The claim of the pool's buffers has no budget of its own, so it is the spare that runs out. */
static void failure_of_a_buffer_from_the_pool_leaves_no_trace(struct kunit *test)
{
	struct ut_test *t = test->priv;
	int left, spare = t->core.pmm.spare;

	for (left = 0; left <= 4; left++) {
		u64 state;

		t->core.pmm.spare = left;
		state = ut_test_state(t);
		KUNIT_EXPECT_EQ(test, !!ut_test_buffer(t, UT_NO_CAP, 3), left == 4);
		KUNIT_EXPECT_EQ(test, ut_test_state(t) == state, left < 4);
		t->core.pmm.spare += spare - left;
	}
}

static void free_node(struct ut_test *t, void *node)
{
	ut_lock(&t->core);
	ut_page_free(&t->core, node, PMM_MO_META, PMM_META_RADIX);
	ut_unlock(&t->core);
}

/* A fault has the reserve to draw on, so it is the overdraft that is used up. */
static void exhaust_reserve(struct kunit *test, u32 page, u32 takes)
{
	struct hog *hog = new_hog(test);
	struct ut_test *t = hog->t;
	void *nodes[PMM_RESERVE_FRAMES];
	u32 held;

	squeeze(hog, BUDGET, 0);
	for (held = 0; held < PMM_RESERVE_FRAMES; held++)
		nodes[held] = UT_LOCKED(t, ut_page_alloc(hog->payer, PMM_MO_META, PMM_META_RADIX,
							 PMM_PATH_FAULT));

	while (held > PMM_RESERVE_FRAMES - takes) {
		u64 state = ut_test_state(t);

		KUNIT_EXPECT_EQ(test, ut_test_fault(t, hog->view, page, true, NULL),
				UT_FAULT_RESERVE);
		KUNIT_EXPECT_EQ(test, ut_test_state(t), state);
		free_node(t, nodes[--held]);
	}
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, hog->view, page, true, NULL), 0);

	while (held)
		free_node(t, nodes[--held]);
	relax(hog);
}

/* The snapshot call took whatever parting from the snapshot needs. */
static void failure_cannot_come_from_parting_with_a_snapshot(struct kunit *test)
{
	struct hog *hog = new_hog(test);
	struct ut_test *t = hog->t;
	u32 nodes = ut_test_nodes(t);

	squeeze(hog, BUDGET, 0);
	KUNIT_EXPECT_EQ(test, ut_test_fault(t, hog->view, UT_RADIX_FANOUT, true, NULL), 0);
	KUNIT_EXPECT_EQ(test, ut_test_nodes(t), nodes);
	KUNIT_EXPECT_EQ(test, UT_CALL(t, decommit, .mo = SHARED, .first = UT_RADIX_FANOUT - 1,
				      .count = 2), UT_OK);
	KUNIT_EXPECT_EQ(test, UT_CALL(t, resize, .mo = CLONE, .pages = UT_RADIX_FANOUT - 1), UT_OK);
	relax(hog);
}

static void failure_of_a_commit_on_demand_leaves_no_trace(struct kunit *test)
{
	exhaust_reserve(test, 3 * UT_RADIX_FANOUT, 1);
}

static struct kunit_case failure_cases[] = {
	KUNIT_CASE_PARAM(failure_of_any_allocation_leaves_no_trace, scenario_gen_params),
	KUNIT_CASE(failure_of_a_claim_leaves_no_trace),
	KUNIT_CASE(failure_of_a_buffer_from_the_pool_leaves_no_trace),
	KUNIT_CASE(failure_cannot_come_from_parting_with_a_snapshot),
	KUNIT_CASE(failure_of_a_commit_on_demand_leaves_no_trace),
	{}
};

UT_TEST_SUITE(failure, failure_cases);
