// SPDX-License-Identifier: MIT
/*
 * Copy on write: snapshot and cow.
 */
#include <string.h>
#include <unistd.h>

#include "utbench.h"

#define COW_SIZE	(4 * MIB)

/* A full MemoryObject in SLOT_MO, with every page mapped writable and written. */
struct original {
	int cs;
	void *data;
	size_t size;
	uint64_t stamp;
};

static void *source, *dest;

/* Returns the first stamp. */
static uint64_t fill(void *data, size_t size)
{
	uint64_t stamp = write_pages(data, size);

	check_fresh_pages(data, size, stamp);
	return stamp;
}

static struct original make_original(size_t size, size_t copied, enum paging paging)
{
	struct original mo = { .cs = claim(size + copied + 2 * huge_size, 0), .size = size };

	make_mo(mo.cs, UT_SLOT_UNTYPED, SLOT_MO, size);
	commit(mo.cs, SLOT_MO, 0, size / page_size, UT_SLOT_UNTYPED);
	mo.data = map_cap(mo.cs, SLOT_MO, size, paging);
	mo.stamp = fill(mo.data, size);
	return mo;
}

static void take_snapshot(const struct original *mo)
{
	MUST(ut_snapshot, mo->cs, SLOT_MO, SLOT_OTHER_MO, UT_SLOT_UNTYPED);
}

/* The original's first @written bytes have @stamp, and the snapshot is as it was. */
static void check_and_close(const struct original *mo, size_t written, uint64_t stamp)
{
	void *snapshot = map_cap(mo->cs, SLOT_OTHER_MO, mo->size, HUGE_PAGES);

	check_soiled_pages(mo->data, written, stamp);
	check_soiled_pages(snapshot, mo->size, mo->stamp);
	unmap(snapshot, mo->size);
	unmap(mo->data, mo->size);
	ut_close(mo->cs);
}

static double snapshot_round(void)
{
	long long tables = page_table_bytes();
	struct original mo = make_original(BULK_SIZE, page_size, HUGE_PAGES);

	if (mapped_small(tables, BULK_SIZE))
		unavailable("it got no huge mappings: they take Linux 6.12, with THP on");
	clock_start_idle();
	take_snapshot(&mo);
	clock_stop();
	check_and_close(&mo, page_size, write_pages(mo.data, page_size));
	return clock_per(1);
}

static void map_both(void)
{
	source = map_anonymous(BULK_SIZE, HUGE_PAGES);
	dest = map_anonymous(BULK_SIZE, HUGE_PAGES);
	fill(source, BULK_SIZE);
	write_pages(dest, BULK_SIZE);
}

static double memcpy_round(void)
{
	uint64_t stamp = write_pages(source, BULK_SIZE);

	clock_start();
	memcpy(dest, source, BULK_SIZE);
	clock_stop();
	check_soiled_pages(dest, BULK_SIZE, stamp);
	return clock_per(1);
}

static double cow_round(void)
{
	struct original mo = make_original(COW_SIZE, COW_SIZE, SMALL_PAGES);
	uint64_t stamp;

	take_snapshot(&mo);
	clock_start_idle();
	stamp = write_pages(mo.data, COW_SIZE);
	clock_stop();
	check_and_close(&mo, COW_SIZE, stamp);
	return clock_per(COW_SIZE / page_size);
}

static void pass_turn(int fd)
{
	if (write(fd, "", 1) != 1)
		fail_errno("write to a pipe");
}

static void await_turn(int fd)
{
	char byte;

	if (read(fd, &byte, 1) != 1)
		fail_errno("read from a pipe");
}

/* A child that keeps the memory as it was at the fork, and checks it when told to. */
struct keeper {
	pid_t pid;
	int up[2], down[2];
};

/* With @timed, the fork is on the stopwatch. Returns once the child is asleep. */
static struct keeper fork_keeper(const void *data, size_t size, uint64_t stamp, bool timed)
{
	struct keeper keeper;

	if (pipe(keeper.up) || pipe(keeper.down))
		fail_errno("make a pipe");
	if (timed)
		clock_start();
	keeper.pid = fork_helper();
	if (!keeper.pid) {
		pass_turn(keeper.up[1]);
		await_turn(keeper.down[0]);
		check_soiled_pages(data, size, stamp);
		_exit(0);
	}
	if (timed)
		clock_stop();
	await_turn(keeper.up[0]);
	return keeper;
}

static void end_keeper(const struct keeper *keeper)
{
	pass_turn(keeper->down[1]);
	await_helper(keeper->pid);
	for (int i = 0; i < 2; i++) {
		close(keeper->up[i]);
		close(keeper->down[i]);
	}
}

static double fork_snapshot_round(void)
{
	void *data = map_anonymous(BULK_SIZE, HUGE_PAGES);
	uint64_t stamp = fill(data, BULK_SIZE);
	struct keeper keeper;

	if (anonymous_huge_bytes() < (long long)BULK_SIZE)
		unavailable("Linux gave huge pages for only part of the 64 MiB");
	keeper = fork_keeper(data, BULK_SIZE, stamp, true);
	write_pages(data, page_size);
	end_keeper(&keeper);
	unmap(data, BULK_SIZE);
	return clock_per(1);
}

static double fork_round(void)
{
	void *data = map_anonymous(COW_SIZE, SMALL_PAGES);
	struct keeper keeper = fork_keeper(data, COW_SIZE, fill(data, COW_SIZE), false);
	uint64_t stamp;

	clock_start();
	stamp = write_pages(data, COW_SIZE);
	clock_stop();
	end_keeper(&keeper);
	check_soiled_pages(data, COW_SIZE, stamp);
	unmap(data, COW_SIZE);
	return clock_per(COW_SIZE / page_size);
}

static const struct side snapshot = { .prepare = allow_thp, .round = snapshot_round };
static const struct side copy = { .prepare = allow_thp, .set_up = map_both, .round = memcpy_round };
static const struct side forked = { .prepare = allow_thp, .round = fork_snapshot_round };

const struct bench_case snapshot_case = {
	.name = "snapshot",
	.work = "Snapshot a full 64 MiB that is mapped with huge pages",
	.rows = {
		ROW("memcpy", "ns", &snapshot, &copy, 0.05),
		ROW("fork", "ns", &snapshot, &forked, 0),
	},
};

const struct bench_case cow_case = {
	.name = "cow",
	.work = "Write to a shared page for the first time",
	.rows = {
		ROW("fork", "ns/page", SIDE(cow_round), SIDE(fork_round), 1.25),
	},
};
