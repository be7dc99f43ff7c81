// SPDX-License-Identifier: GPL-2.0-only
/* Who pays for a snapshot, and that nobody else depends on that payer. */
#include "seeded.h"
#include "window.h"

enum { MO = 20, SNAP, SNAP2, SMALL, A, FIRST = 100 };

#define PAGES	16
#define SIZE	(PAGES * PAGE)
#define HALF	(PAGES / 2)

#define IS_LOST(fd, cap)	(!!(INFO(fd, cap).flags & UT_INFO_LOST))

static int cmd_snapshot_with(int fd, __u64 mo, __u64 dest, __u64 untyped, __u32 flags)
{
	return CALL_WITH(fd, UT_IOC_SNAPSHOT, ut_cmd_snapshot, .hdr.flags = flags, .mo = mo,
			 .dest = dest, .untyped = untyped);
}

/* A mapping that turns a page that has gone missing into zeroes, if anything lets it. */
static char *map_on_demand(struct __test_metadata *_metadata, int fd, __u64 cap)
{
	int descriptor = MUST(cmd_export_demand(fd, cap, READ_WRITE, UNTYPED));
	char *memory = MAP_FD(descriptor, SIZE, PROT_RW);

	close(descriptor);
	return memory;
}

static void hand_over(struct __test_metadata *_metadata, int from, __u64 cap, int to, __u64 dest)
{
	int descriptor = MUST(cmd_export(from, cap, UT_SAME_RIGHTS));

	MUST(cmd_import(to, descriptor, dest, UT_SAME_RIGHTS));
	close(descriptor);
}

/* A job has a claim of its own, with a snapshot of the object at @cap of @fd in its SNAP. */
static int start_job(struct __test_metadata *_metadata, int fd, __u64 cap)
{
	int job = OPEN_CLAIM(MIB, 0);

	hand_over(_metadata, fd, cap, job, MO);
	MUST(cmd_snapshot(job, MO, SNAP, UNTYPED));
	return job;
}

static void end_job(struct __test_metadata *_metadata, int job)
{
	MUST(cmd_revoke(job, UNTYPED));
	MUST(cmd_reset(job, UNTYPED));
	close(job);
}

/* The owner has MO, stamped from 0. */
FIXTURE(owner) {
	int fd;
	char *memory;
};

FIXTURE_SETUP(owner)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, MIB);
	if (self->fd < 0)
		return;
	MAKE_COMMITTED(PAGES, MO);
	self->memory = map_on_demand(_metadata, self->fd, MO);
	stamp(self->memory, PAGES, 0);
}

FIXTURE_TEARDOWN(owner)
{
	check_pool(_metadata);
}

TEST_F(owner, keeps_its_writes_and_its_budget_when_a_job_leaves)
{
	__u64 used = BUDGET(self->fd).used, phys = PAGE_OF(MO, 0).phys;
	int job = start_job(_metadata, self->fd, MO);

	stamp(self->memory, HALF, 100);
	EXPECT_EQ(HALF, INFO(job, UNTYPED).committed);
	EXPECT_EQ(used, BUDGET(self->fd).used);
	end_job(_metadata, job);

	EXPECT_TRUE(is_stamped(self->memory, HALF, 100));
	EXPECT_TRUE(is_stamped(self->memory + HALF * PAGE, HALF, HALF));
	EXPECT_EQ(phys, PAGE_OF(MO, 0).phys);
	EXPECT_EQ(PAGES, QUERY(self->fd, MO, 0, PAGES).run);
}

TEST_F(owner, each_payer_gets_one_copy_and_outlives_the_others)
{
	int jobs[3];

	for (int i = 0; i < 3; i++)
		jobs[i] = start_job(_metadata, self->fd, MO);
	for (int i = 0; i < 3; i++)
		MUST(cmd_snapshot(jobs[i], MO, SNAP2, UNTYPED));
	stamp(self->memory, HALF, 100);
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(HALF, INFO(jobs[i], UNTYPED).committed);

	end_job(_metadata, jobs[0]);
	end_job(_metadata, jobs[2]);
	EXPECT_TRUE(is_stamped(MAP_CAP(jobs[1], SNAP, SIZE), PAGES, 0));
	EXPECT_TRUE(is_stamped(MAP_CAP(jobs[1], SNAP2, SIZE), PAGES, 0));
	EXPECT_FALSE(IS_LOST(jobs[1], SNAP));
}

TEST_F(owner, snapshot_of_a_snapshot_outlives_the_first_payer)
{
	int second, first = start_job(_metadata, self->fd, MO);

	stamp(self->memory, HALF, 100);
	second = start_job(_metadata, first, SNAP);
	EXPECT_EQ(HALF, INFO(second, UNTYPED).committed);
	end_job(_metadata, first);
	stamp(self->memory, PAGES, 200);
	EXPECT_TRUE(is_stamped(MAP_CAP(second, SNAP, SIZE), PAGES, 0));
}

TEST_F(owner, snapshot_of_a_snapshot_fails_whole_if_it_cannot_pay)
{
	MUST(cmd_snapshot(self->fd, MO, SNAP, UNTYPED));
	stamp(self->memory, HALF, 100);
	MAKE_PAGES(UNTYPED, HALF, SMALL);
	EXPECT_REFUSED_AT(NOT_ENOUGH_MEMORY, SMALL, cmd_snapshot(self->fd, SNAP, SNAP2, SMALL));
	EXPECT_FIGURES(HALF * PAGE, (HALF - 1) * PAGE);

	MUST(cmd_decommit(self->fd, SNAP, 0, 1));
	MUST(cmd_snapshot(self->fd, SNAP, SNAP2, SMALL));
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, SNAP2, SIZE) + PAGE, PAGES - 1, 1));
}

TEST_F(owner, full_payer_does_not_stop_writes_to_another_snapshot)
{
	MUST(cmd_snapshot(self->fd, MO, SNAP, UNTYPED));
	MAKE_PAGES(UNTYPED, 1, SMALL);
	MUST(cmd_snapshot(self->fd, MO, SNAP2, SMALL));
	MUST(cmd_decommit(self->fd, MO, 0, HALF));

	stamp(MAP_CAP(self->fd, SNAP, SIZE), PAGES, 100);
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, SNAP2, SIZE), PAGES, 0));
}

TEST_F(owner, is_not_stopped_by_the_budget_that_snapshots_use_up)
{
	__u64 slot = FIRST;

	while (!cmd_snapshot(self->fd, MO, slot, UNTYPED)) {
		ASSERT_EQ(0, try_write(self->memory + slot % PAGES * PAGE + 8));
		ASSERT_GT(1024, ++slot);
	}
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_snapshot(self->fd, MO, slot, UNTYPED));
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);

	for (int i = 0; i < PAGES; i++)
		ASSERT_EQ(0, try_write(self->memory + i * PAGE));
	EXPECT_OK(cmd_decommit(self->fd, MO, 1, 2));
	EXPECT_GE(BUDGET(self->fd).limit, BUDGET(self->fd).used);
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, slot - 1, SIZE), PAGES, 0));
}

TEST_F(owner, takes_more_snapshots_in_turn_than_its_untyped_has_pages)
{
	MAKE_PAGES(UNTYPED, 2, SMALL);
	for (int round = 0; round < 300; round++) {
		MUST(cmd_snapshot(self->fd, MO, SNAP, SMALL));
		ASSERT_EQ(0, try_write(self->memory + round % PAGES * PAGE));
		MUST(cmd_delete(self->fd, SNAP));
	}
}

TEST_F(owner, goes_on_when_an_expendable_snapshot_runs_out)
{
	char *clone;

	MAKE_PAGES(UNTYPED, 3, SMALL);
	MUST(cmd_snapshot_with(self->fd, MO, SNAP, SMALL, UT_SNAPSHOT_EXPENDABLE));
	MUST(cmd_snapshot(self->fd, MO, SNAP2, UNTYPED));
	clone = map_on_demand(_metadata, self->fd, SNAP);
	stamp(self->memory, 2, 100);
	EXPECT_FALSE(IS_LOST(self->fd, SNAP));
	EXPECT_TRUE(is_stamped(clone, PAGES, 0));

	stamp(self->memory, HALF, 100);
	EXPECT_TRUE(IS_LOST(self->fd, SNAP));
	EXPECT_TRUE(is_stamped(clone, 2, 0));
	for (int i = 2; i < HALF; i++)
		EXPECT_EQ(SIGBUS, try_read(clone + i * PAGE));
	EXPECT_TRUE(is_stamped(clone + HALF * PAGE, HALF, HALF));
	EXPECT_REFUSED_AT(REVOKED, SNAP, cmd_commit(self->fd, SNAP, 2, 1, UNTYPED));
	EXPECT_REFUSED_AT(REVOKED, SNAP, cmd_snapshot(self->fd, SNAP, A, UNTYPED));

	EXPECT_TRUE(is_stamped(self->memory, HALF, 100));
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, SNAP2, SIZE), PAGES, 0));
}

TEST_F(owner, write_that_fails_loses_no_expendable_snapshot)
{
	MAKE_PAGES(UNTYPED, 2, SMALL);
	MUST(cmd_snapshot(self->fd, MO, SNAP, SMALL));
	MUST(cmd_snapshot_with(self->fd, MO, SNAP2, SMALL, UT_SNAPSHOT_EXPENDABLE));
	EXPECT_EQ(SIGBUS, try_write(self->memory));
	EXPECT_FALSE(IS_LOST(self->fd, SNAP2));

	MUST(cmd_delete(self->fd, SNAP));
	EXPECT_EQ(0, try_write(self->memory));
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, SNAP2, SIZE), PAGES, 0));
}

/* The job's copy of the owner's untyped goes with the job, and so does the loan below it. */
TEST_F(owner, goes_on_when_a_snapshot_outlives_its_payer)
{
	int job = OPEN_CLAIM(MIB, 0);
	__u64 claim = POOL().claims;
	char *clone;

	hand_over(_metadata, self->fd, UNTYPED, job, A);
	hand_over(_metadata, self->fd, MO, job, MO);
	MUST(cmd_snapshot(job, MO, SNAP, A));
	hand_over(_metadata, job, SNAP, self->fd, SNAP);
	clone = map_on_demand(_metadata, self->fd, SNAP);
	stamp(self->memory, 1, 100);
	EXPECT_TRUE(is_stamped(clone, PAGES, 0));

	close(job);
	while (POOL().claims == claim)
		usleep(1000);
	EXPECT_TRUE(IS_LOST(self->fd, SNAP));
	stamp(self->memory, 2, 100);
	EXPECT_EQ(SIGBUS, try_read(clone));
	EXPECT_EQ(SIGBUS, try_read(clone + PAGE));
	EXPECT_TRUE(is_stamped(clone + 2 * PAGE, PAGES - 2, 2));
}

/*
 * The seeded run. Its model is only what each object should read as, so it holds
 * whichever frames the module chooses to share. The originals' source is never revoked.
 */

#define OBJECTS		10
#define PAYERS		4
#define SMALL_PAYER	0		/* the only one that can run out */
#define NO_PAYER	-1
#define FIRST_PAGE	(HUGE_PAGES - HALF)	/* so that the pages are in two radix leaves */

enum { DONOR = 30, FRAME, PAYER_SLOTS = 40 };

struct object {
	bool live, expendable, lost;
	int payer;
	__u64 values[PAGES];	/* 0 for a hole */
};

struct run {
	struct __test_metadata *metadata;
	int fd;
	char *base;
	struct object objects[OBJECTS];
	__u64 snapshots, revokes, losses, refused_writes;
};

#define for_each_object(i)	for (int i = 0; i < OBJECTS; i++)

static char *page_of(const struct run *run, int object, int page)
{
	return run->base + (object * PAGES + page) * PAGE;
}

static void compare(struct run *run, int i)
{
	struct __test_metadata *_metadata = run->metadata;
	struct object *object = &run->objects[i];
	struct ut_cap_info info = INFO(run->fd, FIRST + i);
	__u64 pages = 0;

	ASSERT_EQ(object->live, info.type == UT_TYPE_MO);
	if (!object->live)
		return;
	run->losses += !object->lost && info.flags & UT_INFO_LOST;
	object->lost = info.flags & UT_INFO_LOST;
	ASSERT_TRUE(!object->lost || object->payer == SMALL_PAYER);

	for (int page = 0; page < PAGES; page++) {
		if (object->values[page] && object->lost && try_read(page_of(run, i, page)))
			object->values[page] = 0;
		if (!object->values[page])
			continue;
		ASSERT_EQ(0, try_read(page_of(run, i, page)));
		ASSERT_TRUE(is_stamped(page_of(run, i, page), 1, object->values[page]));
		pages++;
	}
	ASSERT_EQ(pages, info.committed);
}

static void compare_all(struct run *run)
{
	for_each_object(i)
		compare(run, i);
}

static void show(struct run *run, int i)
{
	struct __test_metadata *_metadata = run->metadata;

	MUST(cmd_map(run->fd, VSPACE, i * SIZE, FIRST + i, FIRST_PAGE * PAGE, SIZE, READ_WRITE));
}

static void make_original(struct run *run, int i)
{
	struct __test_metadata *_metadata = run->metadata;

	MUST(CALL_WITH(run->fd, UT_IOC_RETYPE, ut_cmd_retype, .hdr.flags = UT_RETYPE_REUSABLE,
		       .untyped = UNTYPED, .dest = FIRST + i, .count = 1,
		       .shape = { .type = UT_TYPE_MO, .size = 2 * HUGE }));
	run->objects[i] = (struct object){ .live = true, .payer = NO_PAYER };
	show(run, i);
}

static void take_snapshot(struct run *run, int i, int from)
{
	struct __test_metadata *_metadata = run->metadata;
	int ret, payer = below(PAYERS);
	bool expendable = one_in(payer == SMALL_PAYER ? 1 + below(2) : 4);

	compare(run, from);
	ret = cmd_snapshot_with(run->fd, FIRST + from, FIRST + i, PAYER_SLOTS + payer,
				expendable ? UT_SNAPSHOT_EXPENDABLE : 0);
	if (ret == -ENOMEM && payer == SMALL_PAYER)
		return;
	ASSERT_EQ(run->objects[from].lost ? -EKEYREVOKED : 0, ret);
	if (ret)
		return;

	run->objects[i] = run->objects[from];
	run->objects[i].payer = payer;
	run->objects[i].expendable = expendable;
	run->snapshots++;
	show(run, i);
}

static bool may_stop_a_write(const struct run *run, int writer)
{
	for_each_object(i) {
		const struct object *object = &run->objects[i];

		if (object->live && object->payer == SMALL_PAYER &&
		    (i == writer || !object->expendable))
			return true;
	}
	return false;
}

static void write_page(struct run *run, int i, int page)
{
	struct __test_metadata *_metadata = run->metadata;
	struct object *object = &run->objects[i];

	if (object->payer == SMALL_PAYER)
		compare(run, i);
	if (!object->values[page] && object->lost)
		return;
	if (!object->values[page])
		MUST(cmd_commit(run->fd, FIRST + i, FIRST_PAGE + page, 1, UNTYPED));

	if (try_write(page_of(run, i, page))) {
		ASSERT_TRUE(may_stop_a_write(run, i));
		run->refused_writes++;
		return;
	}
	object->values[page] = random_word() | 1;
	stamp(page_of(run, i, page), 1, object->values[page]);
}

/* The reset shows that every page came back. */
static void revoke_untyped(struct run *run, __u64 slot)
{
	struct __test_metadata *_metadata = run->metadata;

	MUST(cmd_revoke(run->fd, slot));
	MUST(cmd_reset(run->fd, slot));
	for_each_object(i) {
		if (run->objects[i].payer != NO_PAYER && PAYER_SLOTS + run->objects[i].payer == slot)
			run->objects[i].live = false;
	}
	run->revokes++;
	compare_all(run);
}

static void take_step(struct run *run)
{
	struct __test_metadata *_metadata = run->metadata;
	int i = below(OBJECTS), from = below(OBJECTS), page = below(PAGES), what = below(100);
	struct object *object = &run->objects[i];

	if (!object->live) {
		if (run->objects[from].live && !one_in(5))
			take_snapshot(run, i, from);
		else
			make_original(run, i);
	} else if (what < 80) {
		write_page(run, i, page);
	} else if (what < 85) {
		compare(run, i);
	} else if (what < 90) {
		MUST(cmd_decommit(run->fd, FIRST + i, FIRST_PAGE + page, 1));
		object->values[page] = 0;
	} else if (what < 94) {
		compare(run, i);
		MUST(cmd_delete(run->fd, FIRST + i));
		object->live = false;
	} else if (what < 97) {
		revoke_untyped(run, PAYER_SLOTS + below(PAYERS));
	} else if (what < 99 && !cmd_retype(run->fd, DONOR, UT_TYPE_FRAME, PAGE_BITS + 1, FRAME)) {
		MUST(cmd_cow_pool(run->fd, VSPACE, FRAME, 1, UT_COW_REPLENISH));
	} else {
		revoke_untyped(run, DONOR);
	}
}

SEEDED_TEST(window, revoking_payers_loses_no_byte_of_anyone_else)
{
	struct run run = { .metadata = _metadata, .fd = self->fd, .base = self->base };
	__u64 steps = RUN_LENGTH(shorter_if_slow(100000));

	start_seed(FIRST_SEED);
	MAKE_PAGES(UNTYPED, 16, DONOR);
	for (int i = 0; i < PAYERS; i++)
		MAKE_PAGES(UNTYPED, i == SMALL_PAYER ? 4 : OBJECTS * (PAGES + 1), PAYER_SLOTS + i);
	for (__u64 step = 1; step <= steps; step++) {
		take_step(&run);
		if (step % 5000 == 0)
			ASSERT_OK(cmd_audit(self->fd));
	}
	compare_all(&run);

	TH_LOG("%llu operations: %llu snapshots, %llu revokes; the small payer lost %llu snapshots and stopped %llu writes",
	       steps, run.snapshots, run.revokes, run.losses, run.refused_writes);
	if (steps >= 10000)
		EXPECT_TRUE(run.snapshots && run.revokes && run.losses && run.refused_writes);
}

TEST_HARNESS_MAIN
