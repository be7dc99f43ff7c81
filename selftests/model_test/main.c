// SPDX-License-Identifier: GPL-2.0-only
/*
 * Random sequences on the module and on a model of it, which must agree.
 * See Documentation/model-checking.rst.
 */
#include <sys/param.h>

#include "../fixture.h"
#include "../pools.h"
#include "../seeded.h"
#include "steps.h"

#define DEFAULT_LENGTH		5000
#define SEQUENCE_LENGTH		500
#define STEPS_PER_INSPECTION	50

static struct step steps[SEQUENCE_LENGTH];

static struct {
	__u64 outcomes[SUCCEEDED + 1], inspections, audits;
	__u64 successes[2][256];
} tally;

static __u64 *successes_of(__u32 what)
{
	return &tally.successes[_IOC_TYPE(what) == UT_IOC_TYPE][_IOC_NR(what)];
}

static void run_audit(void)
{
	tally.audits++;
	if (!disagreement() && cmd_audit(monitor_fd))
		disagree("the audit failed: %s", last_error.message);
}

static void look_at_everything(void)
{
	if (!disagreement())
		tally.inspections += inspect(monitor_fd, pool_at_start.slots);
}

static void end_sequence(void)
{
	look_at_everything();
	run_audit();
	close_all();
	if (!disagreement() && !pool_returns_to(&pool_at_start))
		disagree("the pool is not as it was, with every descriptor closed");
}

/* Returns the steps that it took to disagree, or 0. */
static int run_new_sequence(__u64 seed, int length)
{
	bool verbose = setting("UT_VERBOSE", 0);
	int count;

	start_seed(seed);
	model_clear();
	for (count = 0; count < length && !disagreement();) {
		struct step *step = &steps[count];
		enum outcome outcome;

		(count++ ? next_step : start_sequence)(step);
		if (verbose)
			print_step(step);
		outcome = run_step(step);
		tally.outcomes[outcome]++;
		*successes_of(step->what) += outcome == SUCCEEDED;

		if (count % STEPS_PER_INSPECTION == 0 && count < length)
			look_at_everything();
	}
	end_sequence();
	return disagreement() ? count : 0;
}

/* Whether the first @count steps disagree without the @gap from @skip on. */
static bool fails_without(int count, int skip, int gap, bool thorough)
{
	model_clear();
	for (int i = 0; i < count && !disagreement(); i++) {
		if (i >= skip && i < skip + gap)
			continue;
		run_step(&steps[i]);
		if (thorough)
			look_at_everything();
	}
	end_sequence();
	return disagreement();
}

static int shrink(int count, bool thorough)
{
	for (int gap = count / 2, before = count; gap; before = count) {
		for (int skip = count - gap; skip >= 0; skip -= gap) {
			if (!fails_without(count, skip, gap, thorough))
				continue;
			count -= gap;
			memmove(steps + skip, steps + skip + gap, (count - skip) * sizeof(*steps));
		}
		if (gap > 1 || count == before)
			gap /= 2;
	}
	return count;
}

static void report(__u64 seed, int count)
{
	bool thorough;

	fprintf(stderr, "# UT_SEED=%llu, within %d steps: %s\n", seed, count, disagreement());
	if (fails_without(0, 0, 0, false)) {
		fprintf(stderr, "# the damage lasts, so the sequence cannot be shrunk\n");
	} else {
		thorough = !fails_without(count, 0, 0, false);
		count = shrink(count, thorough);
		if (fails_without(count, 0, 0, thorough))
			fprintf(stderr, "# shrunk to %d steps: %s\n", count, disagreement());
	}
	for (int i = 0; i < count; i++)
		print_step(&steps[i]);
}

#define FURTHER_SIZE		(6144 * PAGE)

static const char * const further_pools[NR_POOLS - 1] = { "model-a", "model-b" };

FIXTURE(three_pools) {};

FIXTURE_SETUP(three_pools)
{
	watch_pool(_metadata);
	for (int i = 0; i < NR_POOLS - 1; i++)
		ASSERT_OK(cmd_pool_create(monitor_fd, further_pools[i], FURTHER_SIZE, 0));
}

FIXTURE_TEARDOWN(three_pools)
{
	check_pool(_metadata);
	for (int i = 0; i < NR_POOLS - 1 && getpid() == test_pid; i++)
		EXPECT_OK(cmd_pool_destroy(monitor_fd, further_pools[i]));
}

SEEDED_TEST(three_pools, module_agrees_with_the_model)
{
	__u64 seed = FIRST_SEED, wanted = RUN_LENGTH(DEFAULT_LENGTH);
	const __u64 *outcomes = tally.outcomes;
	__u32 what;

	model_start(monitor_fd);
	views_start(&pool_at_start);
	for (__u64 n = 0; n * SEQUENCE_LENGTH < wanted; n++) {
		int length = MIN(SEQUENCE_LENGTH, wanted - n * SEQUENCE_LENGTH);
		int failed_after = run_new_sequence(seed + n, length);

		ASSERT_EQ(0, failed_after)
			report(seed + n, failed_after);
	}

	printf("# %llu operations from seed %llu: %llu succeeded, %llu refused, %llu over budget; %llu more to inspect, %llu audits\n",
	       outcomes[SUCCEEDED] + outcomes[REFUSED] + outcomes[OVER_BUDGET], seed,
	       outcomes[SUCCEEDED], outcomes[REFUSED], outcomes[OVER_BUDGET], tally.inspections,
	       tally.audits);

	/* A generator that only ever got refusals would prove little. */
	for (int i = 0; wanted >= DEFAULT_LENGTH && (what = kind_of_step(i)); i++) {
		EXPECT_NE(0, *successes_of(what))
			TH_LOG("%s never succeeded", step_name(what));
	}
	fflush(stdout);
}

TEST_HARNESS_MAIN
