// SPDX-License-Identifier: GPL-2.0-only
/* Allocating and freeing for a long time, as programs do: mostly as nobody, in a grant. */
#include <sys/resource.h>

#include "library.h"
#include "seeded.h"

#define GRANT_PAGES	(CLAIM_SIZE / PAGE)
#define MOST_LIVE	1500

static size_t scaled(size_t count)
{
	return is_slow_guest() ? count / 25 : count;
}

static void allow_many_files(struct __test_metadata *_metadata)
{
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 8192, 8192 }));
}

/* All of the claim, granted with the default budget, and with addresses to check. */
FIXTURE(grant) {
	struct ut_delegation share;
	__u64 phys;
};

FIXTURE_SETUP(grant)
{
	int cs = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);

	if (cs < 0)
		return;
	allow_many_files(_metadata);
	self->phys = INFO(cs, UNTYPED).phys;
	LIB(ut_delegate(cs, CLAIM_SIZE, 0, UT_RIGHTS_ALL, 0, &self->share));
}

FIXTURE_TEARDOWN(grant)
{
	check_pool(_metadata);
}

/* The model of the free space: which pages of the grant are in use. */
static bool taken[GRANT_PAGES];

static void measure_model(__u64 *free, __u64 *longest)
{
	__u64 run = 0;

	*free = 0;
	*longest = 0;
	for (size_t page = 0; page < GRANT_PAGES; page++) {
		run = taken[page] ? 0 : run + PAGE;
		*free += taken[page] ? 0 : PAGE;
		if (run > *longest)
			*longest = run;
	}
}

/* Returns false if the buffer is outside the grant, or one of its pages was so already. */
static bool mark(const struct ut_buffer *buffer, __u64 base, bool now_taken)
{
	__u64 first = (buffer->phys - base) / PAGE, pages = buffer->size / PAGE;

	if (first >= GRANT_PAGES || pages > GRANT_PAGES - first ||
	    memchr(taken + first, now_taken, pages))
		return false;
	memset(taken + first, now_taken, pages);
	return true;
}

static size_t mixed_size(void)
{
	return 1 + below(one_in(500) ? 8 * MIB : one_in(50) ? MIB : 8 * PAGE);
}

static char *last_word(const struct ut_buffer *buffer)
{
	return buffer->data + buffer->size - sizeof(__u64);
}

/* Returns whether the buffer fitted. It must have, if the model has a run for it. */
static bool take(struct __test_metadata *_metadata, struct ut_buffer *buffer, __u64 base,
		 size_t size)
{
	__u64 free, longest;

	if (!ut_buffer_alloc(buffer, size, 0)) {
		ASSERT_TRUE(mark(buffer, base, true));
		ASSERT_EQ(0, peek(last_word(buffer)));
		poke(last_word(buffer), buffer->phys);
		return true;
	}
	measure_model(&free, &longest);
	ASSERT_TRUE(size > longest && ut_last_error()->resource == UT_RESOURCE_RUN)
		ut_perror("# refused");
	ASSERT_EQ(longest, ut_last_error()->available);
	return false;
}

static void give_back(struct __test_metadata *_metadata, struct ut_buffer *buffer, __u64 base)
{
	ASSERT_EQ(buffer->phys, peek(last_word(buffer)));
	ASSERT_TRUE(mark(buffer, base, false));
	ut_buffer_free(buffer);
}

static void compare_room(struct __test_metadata *_metadata, int cs)
{
	struct ut_cmd_room room = ROOM(cs, UNTYPED);
	__u64 free, longest;

	measure_model(&free, &longest);
	ASSERT_EQ(free, room.free);
	ASSERT_EQ(longest, room.longest);
}

/* How many stay alive changes now and then, from a few to more than there is room for. */
static void churn(struct __test_metadata *_metadata, int cs, __u64 base, __u64 rounds)
{
	static struct ut_buffer live[MOST_LIVE];
	__u64 served = 0, refused = 0;
	size_t count = 0, most = 0;
	bool full = false;

	for (__u64 turn = 0; served < rounds; turn++) {
		if (turn % (rounds / 40 + 1) == 0)
			most = ONE_OF(10, 100, 400, MOST_LIVE);
		if (turn % 100 == 0)
			compare_room(_metadata, cs);
		if (turn % (rounds / 10 + 1) == 0)
			fprintf(stderr, "# %llu served, %llu refused\n", served, refused);
		while (count >= most || (count && full)) {
			size_t victim = below(count);

			give_back(_metadata, &live[victim], base);
			live[victim] = live[--count];
			full = false;
		}
		full = !take(_metadata, &live[count], base, mixed_size());
		count += !full;
		served += !full;
		refused += full;
	}
	while (count)
		give_back(_metadata, &live[--count], base);
	fprintf(stderr, "# %llu served, %llu refused\n", served, refused);
	/* A long run that never filled the grant has checked no refusal. */
	EXPECT_TRUE(refused || rounds < 100000);
}

SEEDED_TEST(grant, nothing_is_refused_while_a_run_is_long_enough)
{
	__u64 rounds = RUN_LENGTH(shorter_if_slow(10000));

	IN_CHILD() {
		int cs = enter(_metadata, &self->share);
		struct ut_buffer kept, all;

		start_seed(FIRST_SEED);
		LIB(ut_retype(cs, UNTYPED, UT_TYPE_NOTIFICATION, 100, 0));
		taken[0] = true;
		ASSERT_TRUE(take(_metadata, &kept, self->phys, PAGE));
		churn(_metadata, cs, self->phys, rounds);

		compare_room(_metadata, cs);
		LIB(ut_buffer_alloc(&all, CLAIM_SIZE - 2 * PAGE, 0));
		EXPECT_TRUE(is_zero(all.data, all.size));
		EXPECT_EQ(kept.phys, peek(last_word(&kept)));
		LIB(ut_signal(cs, 100));
	}
}

TEST_F(grant, one_small_buffer_strands_nothing)
{
	IN_CHILD() {
		struct ut_buffer kept, parts[15];

		enter(_metadata, &self->share);
		LIB(ut_buffer_alloc(&kept, PAGE, 0));
		for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
			LIB(ut_buffer_alloc(&parts[i], MIB, 0));
		for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
			ut_buffer_free(&parts[i * 7 % ARRAY_SIZE(parts)]);
		LIB(ut_buffer_alloc(&parts[0], CLAIM_SIZE - PAGE, 0));
	}
}

static void run_queue(struct __test_metadata *_metadata, size_t size, int turns)
{
	struct ut_buffer queue[100] = {};

	for (int turn = 0; turn < turns; turn++) {
		struct ut_buffer *oldest = &queue[turn % ARRAY_SIZE(queue)];

		if (oldest->data)
			ASSERT_EQ(turn - ARRAY_SIZE(queue) + 1, peek(oldest->data));
		ut_buffer_free(oldest);
		LIB(ut_buffer_alloc(oldest, size, 0));
		ASSERT_EQ(0, peek(oldest->data));
		poke(oldest->data, turn + 1);
	}
}

TEST_F(grant, a_queue_runs_for_ever)
{
	int turns = scaled(4000);

	IN_CHILD() {
		enter(_metadata, &self->share);
		run_queue(_metadata, 64 * KIB, turns);
	}
}

TEST_F(pool, a_queue_runs_for_ever_as_root)
{
	run_queue(_metadata, 64 * KIB, scaled(4000));
}

TEST_F(grant, growing_buffers_do_not_run_out)
{
	struct ut_buffer kept, buffer;

	LIB(ut_buffer_alloc_from(self->share.fd, &kept, PAGE, 0));
	for (size_t size = PAGE; size < CLAIM_SIZE; size += size / 4) {
		LIB(ut_buffer_alloc_from(self->share.fd, &buffer, size, 0));
		ut_buffer_free(&buffer);
	}
}

/* More snapshots than the grant has pages, so each must give its own page back. */
TEST_F(grant, checkpoints_run_for_ever)
{
	enum { MO = 100, CHECKPOINT };
	size_t rounds = scaled(GRANT_PAGES + 500);

	IN_CHILD() {
		int cs = enter(_metadata, &self->share);
		struct ut_mapping state;

		LIB(ut_retype_sized(cs, UNTYPED, UT_TYPE_MO, MO, MIB));
		LIB(ut_commit(cs, MO, 0, MIB / PAGE, UNTYPED, NULL));
		LIB(ut_mmap(cs, MO, READ_WRITE, &state));
		for (size_t round = 0; round < rounds; round++) {
			LIB(ut_snapshot(cs, MO, CHECKPOINT, UNTYPED));
			poke(state.data + round * 37 * PAGE % MIB, round);
			LIB(ut_delete(cs, CHECKPOINT));
		}
		EXPECT_EQ(CLAIM_SIZE - MIB - PAGE, ROOM(cs, UNTYPED).free);
	}
}

/* Returns -1 if debugfs does not say. */
static long count_dirty(void)
{
	FILE *file = fopen("/sys/kernel/debug/untyped/pool", "re");
	long frames = -1;
	char line[128];

	while (file && fgets(line, sizeof(line), file))
		if (sscanf(line, "dirty_frames %ld", &frames) == 1)
			break;
	if (file)
		fclose(file);
	return frames;
}

static bool becomes_clean(void)
{
	for (int tries = 0; tries < 6000 && count_dirty(); tries++)
		usleep(10000);
	return !count_dirty();
}

TEST_F(grant, freed_buffers_are_zeroed_in_the_background)
{
	struct ut_buffer kept, buffer;

	if (count_dirty() < 0)
		SKIP(return, "debugfs is not mounted");
	LIB(ut_buffer_alloc_from(self->share.fd, &kept, PAGE, 0));
	for (int round = 0; round < 3; round++) {
		LIB(ut_buffer_alloc_from(self->share.fd, &buffer, CLAIM_SIZE - PAGE, 0));
		ASSERT_TRUE(is_zero(buffer.data, buffer.size));
		memset(buffer.data, 0xff, buffer.size);
		ut_buffer_free(&buffer);
		ASSERT_TRUE(becomes_clean());
	}
}

/* The background zeroing must neither lag behind a new holder nor run over its data. */
TEST_F(grant, a_buffer_that_is_reused_at_once_is_zero_and_stays_as_written)
{
	struct ut_buffer buffer;

	start_seed(FIRST_SEED);
	for (int round = 0; round < 200; round++) {
		size_t pages = 1 + below(256);

		LIB(ut_buffer_alloc_from(self->share.fd, &buffer, pages * PAGE, 0));
		ASSERT_TRUE(is_zero(buffer.data, buffer.size));
		stamp(buffer.data, pages, 1);
		usleep(below(4) * 1000);
		ASSERT_TRUE(is_stamped(buffer.data, pages, 1));
		ut_buffer_free(&buffer);
	}
}

TEST_F(pool, no_buffer_is_aligned_to_more_than_a_huge_page)
{
	__u64 fit = ROOM(monitor_fd, UT_NO_CAP).longest / (5 * HUGE), count = 0;

	while (cmd_buffer(monitor_fd, UT_NO_CAP, 4 * HUGE + MIB) >= 0)
		count++;
	EXPECT_EQ(UT_RESOURCE_POOL, last_error.resource);
	EXPECT_GE(count, fit);
}

TEST_F(pool, root_gets_thousands_of_buffers)
{
	static struct ut_buffer buffers[5000];
	size_t count = scaled(ARRAY_SIZE(buffers));

	allow_many_files(_metadata);
	for (size_t i = 0; i < count; i++) {
		LIB(ut_buffer_alloc(&buffers[i], PAGE, 0));
		poke(buffers[i].data, i);
	}
	EXPECT_EQ(count * PAGE, pool_at_start.untyped_free - POOL().untyped_free);
	LIB(ut_audit(monitor_fd));
	for (size_t i = 0; i < count; i++) {
		ASSERT_EQ(i, peek(buffers[i].data));
		ut_buffer_free(&buffers[i]);
	}
}

/* A thousand need a pool of 1 GiB, which scripts/tests/long/test_capacity.py has. */
TEST_F(pool, a_cspace_has_as_many_delegates_as_its_budget_allows)
{
	static struct ut_delegation shares[1000];
	__u64 budget = pool_at_start.pmm_spare / 8 * 7 / PAGE * PAGE;
	size_t count = budget / (limits.min_budget + PAGE) - 1;
	struct ut_buffer buffer;
	int cs;

	if (count > scaled(ARRAY_SIZE(shares)))
		count = scaled(ARRAY_SIZE(shares));
	allow_many_files(_metadata);
	cs = OPEN_CLAIM(count * 4 * PAGE, budget);
	for (size_t i = 0; i < count; i++) {
		LIB(ut_delegate(cs, 4 * PAGE, 0, UT_DELEGATE_RIGHTS, 0, &shares[i]));
		LIB(ut_buffer_alloc_from(shares[i].fd, &buffer, 4 * PAGE, 0));
	}
	LIB(ut_audit(monitor_fd));
	for (size_t i = 0; i < count; i++)
		LIB(ut_undelegate(&shares[i]));
	EXPECT_EQ(count * 4 * PAGE, ROOM(cs, UNTYPED).longest);
	fprintf(stderr, "# %zu delegates\n", count);
}

TEST_HARNESS_MAIN
