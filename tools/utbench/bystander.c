// SPDX-License-Identifier: MIT
/*
 * What one tenant's heavy work costs another that has a deadline: bystander.
 *
 * Four processes share one CPU. The bystander is a real-time delegate, which wakes
 * at short intervals and does a round of small calls. The tenant runs one load. The
 * rival keeps the CPU from the tenant. The side's own process directs them.
 */
#include <err.h>
#include <errno.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "utbench.h"

#define ROUND_LIMIT	100000
#define LATE_LIMIT	1000000

/* The bystander's sleep between rounds. */
#define INTERVAL	200000
/* The longest that the rival runs, or that a tenant is kept asleep, at a stretch. */
#define STRETCH		(20 * MILLISECOND)
/* Loads start this many times smaller, and grow by GROWTH. */
#define MOST_SHRINK	64
#define GROWTH		8
#define TENANT_FILES	2048

enum { SLOT_NOTIFICATION = SLOT_ENDPOINT, SLOT_COPY = SLOT_PIECE };
enum relation { STRANGER, SIBLING, NR_RELATIONS };
enum handicap { NICED, THROTTLED, STOPPED, NR_HANDICAPS };
enum phase { GRANT, PREPARE, RUN, TEARDOWN };

static const char *const relations[] = { "stranger", "sibling" };
static const char *const handicaps[] = { "niced", "throttled", "stopped" };
static const char *const phases[] = { "grant", "prepare", "run", "teardown" };
static const char *const calls[] = { "decommit", "commit", "fault", "copy", "revoke", "signal" };

/* The worst of a trial, and when each began. */
struct worst {
	uint64_t round, late;
	enum phase round_phase, late_phase;
	unsigned int slowest_call;
};

/* Shared by all four. Only the bystander writes to worst, and clears it when asked. */
static struct board {
	struct worst worst;
	atomic_uint phase, rounds;
	atomic_bool clear, in_round, rivalry;
	sem_t rival_turn, tenant_turn;
} *board;

static int claims[NR_RELATIONS];
static pid_t bystander;

/* Leaves the time before each of calls[], and after the last, in @times. */
static void make_calls(int cs, uint32_t *word, uint64_t *times)
{
	*times++ = now();
	decommit(cs, SLOT_MO, 0, 1);
	*times++ = now();
	commit(cs, SLOT_MO, 0, 1, UT_SLOT_UNTYPED);
	*times++ = now();
	if (__atomic_exchange_n(word, 1, __ATOMIC_RELAXED))
		fail("the bystander's new page is not zero");
	*times++ = now();
	MUST(ut_copy, cs, SLOT_NOTIFICATION, SLOT_COPY, UT_SAME_RIGHTS);
	*times++ = now();
	MUST(ut_revoke, cs, SLOT_NOTIFICATION);
	*times++ = now();
	MUST(ut_signal, cs, SLOT_NOTIFICATION);
	MUST(ut_wait, cs, SLOT_NOTIFICATION, UT_NO_WAIT, NULL);
	*times = now();
}

static void record(uint64_t late, const uint64_t *times, enum phase phase)
{
	uint64_t round = times[COUNT_OF(calls)] - times[0], longest = 0;
	struct worst *worst = &board->worst;

	if (late > worst->late) {
		worst->late = late;
		worst->late_phase = phase;
	}
	if (round <= worst->round)
		return;
	worst->round = round;
	worst->round_phase = phase;
	for (unsigned int i = 0; i < COUNT_OF(calls); i++) {
		if (times[i + 1] - times[i] > longest) {
			longest = times[i + 1] - times[i];
			worst->slowest_call = i;
		}
	}
}

static NO_RETURN void stand_by(int cs)
{
	const struct sched_param urgent = { .sched_priority = 10 };
	uint64_t times[COUNT_OF(calls) + 1];
	uint32_t *word;

	make_mo(cs, UT_SLOT_UNTYPED, SLOT_MO, 2 * page_size);
	commit(cs, SLOT_MO, 0, 2, UT_SLOT_UNTYPED);
	word = map_cap(cs, SLOT_MO, page_size, SMALL_PAGES);
	MUST(ut_retype, cs, UT_SLOT_UNTYPED, UT_TYPE_NOTIFICATION, SLOT_NOTIFICATION, 0);
	if (sched_setscheduler(0, SCHED_FIFO, &urgent))
		unavailable("cannot be a real-time process: %s", strerror(errno));
	become_nobody();

	for (;; board->rounds++) {
		uint64_t due = now() + INTERVAL, late;
		struct timespec time = { due / SECOND, due % SECOND };
		enum phase phase;

		while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL))
			;
		late = now() - due;
		phase = board->phase;
		board->in_round = true;
		if (board->rivalry)
			sem_post(&board->rival_turn);
		make_calls(cs, word, times);
		board->in_round = false;
		record(late, times, phase);
		if (board->clear)
			board->worst = (struct worst){};
		board->clear = false;
	}
}

/*
 * A tenant at nice 19 would take seventy times as long beside a process that always
 * runs. The rival runs only when that matters: while the bystander sleeps in a call.
 */
static NO_RETURN void be_rival(void)
{
	for (;;) {
		uint64_t end;

		sem_wait(&board->rival_turn);
		for (end = now() + STRETCH; board->in_round && now() < end;)
			;
	}
}

static pid_t fork_or_fail(void)
{
	pid_t pid = fork_dependent();

	if (pid < 0)
		fail_errno("fork");
	return pid;
}

static bool has_ended(pid_t pid, int *status)
{
	return waitpid(pid, status, WNOHANG) == pid;
}

/* Waits for a whole round that starts after now, but for no longer than @patience. */
static void await_round(uint64_t patience)
{
	unsigned int first = board->rounds;

	for (uint64_t start = now(); board->rounds - first < 2 && now() - start < patience;) {
		nap(INTERVAL);
		if (has_ended(bystander, NULL))
			fail("the bystander died");
	}
}

static NO_RETURN void be_tenant(const struct load *load, const struct tenant *tenant,
				enum handicap handicap)
{
	if (handicap == NICED && setpriority(PRIO_PROCESS, 0, 19))
		fail_errno("go to nice 19");
	if (handicap == THROTTLED)
		set_cgroup("cgroup.procs", "0");
	allow_files(TENANT_FILES);
	become_nobody();

	board->phase = PREPARE;
	if (load->prepare)
		load->prepare(tenant);
	board->phase = RUN;
	while (handicap == THROTTLED && sem_wait(&board->tenant_turn))
		;
	load->run(tenant);
	board->phase = TEARDOWN;
	_exit(0);
}

static uint64_t cpu_time(pid_t pid)
{
	struct timespec time = {};
	clockid_t clock;

	if (!clock_getcpuclockid(pid, &clock))
		clock_gettime(clock, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

/*
 * Linux puts the tenant to sleep for seconds, wherever it next takes memory. A tenant
 * that has slept for a stretch has shown what that costs the bystander, and is killed.
 */
static int throttle(pid_t tenant)
{
	uint64_t before = 0, after;
	int status;

	while (board->phase != RUN) {
		if (has_ended(tenant, &status))
			return status;
		nap(MILLISECOND);
	}
	throttle_cgroup();
	sem_post(&board->tenant_turn);
	for (; !has_ended(tenant, &status); before = after) {
		nap(STRETCH);
		after = cpu_time(tenant);
		if (after == before)
			kill(tenant, SIGKILL);
	}
	set_cgroup("memory.high", "max");
	return WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL ? 0 : status;
}

static int stop_often(pid_t tenant)
{
	for (int status;; kill(tenant, SIGCONT)) {
		nap(MILLISECOND);
		kill(tenant, SIGSTOP);
		if (waitpid(tenant, &status, WUNTRACED) != tenant)
			fail_errno("wait for the tenant");
		if (!WIFSTOPPED(status))
			return status;
		await_round(STRETCH);
	}
}

/* Returns the tenant's status, once it has ended. */
static int hinder(pid_t tenant, enum handicap handicap)
{
	int status;

	if (handicap == THROTTLED)
		return throttle(tenant);
	if (handicap == STOPPED)
		return stop_often(tenant);
	return waitpid(tenant, &status, 0) == tenant ? status : -1;
}

/* The module polls for pins, so the pages of a tenant that has gone come back a little later. */
static void await_pins(int cs)
{
	struct ut_cap_info info;

	do {
		nap(MILLISECOND);
		MUST(ut_info, cs, UT_SLOT_UNTYPED, &info);
	} while (info.pinned);
}

static struct worst trial(const struct load *load, unsigned int shrink, enum relation relation,
			  enum handicap handicap)
{
	struct tenant tenant = { .opener = claims[relation], .shrink = shrink };
	struct ut_delegation grant;
	pid_t pid;

	board->phase = GRANT;
	board->rivalry = handicap == NICED;
	board->clear = true;
	sem_init(&board->tenant_turn, true, 0);
	await_round(UINT64_MAX);

	MUST(ut_delegate, tenant.opener, LOAD_GRANT_SIZE, 0, UT_RIGHTS_ALL, 0, &grant);
	tenant.cs = grant.fd;
	pid = fork_or_fail();
	if (!pid)
		be_tenant(load, &tenant, handicap);
	if (hinder(pid, handicap))
		fail("the tenant failed in the load '%s'", load->name);
	board->phase = TEARDOWN;
	MUST(ut_undelegate, &grant);
	await_pins(tenant.opener);
	await_zeroing();
	await_round(UINT64_MAX);
	return board->worst;
}

/* A load that is quadratic could hold the machine for hours, so one that misses stops growing. */
static unsigned int choose_shrink(const struct load *load)
{
	unsigned int shrink = MOST_SHRINK;

	if (only_load && !quick)
		return 1;
	for (; shrink > 1 && !quick; shrink /= GROWTH) {
		if (trial(load, shrink, STRANGER, NICED).round > 10 * ROUND_LIMIT) {
			warnx("bystander: '%s' misses at 1/%u of its size, and gets no larger",
			      load->name, shrink);
			break;
		}
	}
	return shrink;
}

static void describe(const struct load *load, enum relation relation, enum handicap handicap,
		     const struct worst *worst)
{
	fprintf(stderr, "%-11s %-8s %-9s round %9llu in %-8s of %-8s late %9llu in %s%s\n",
		load->name, relations[relation], handicaps[handicap],
		(unsigned long long)worst->round, calls[worst->slowest_call],
		phases[worst->round_phase], (unsigned long long)worst->late,
		phases[worst->late_phase],
		worst->round > ROUND_LIMIT || worst->late > LATE_LIMIT ? " missed" : "");
}

static void try_load(const struct load *load, struct worst *all)
{
	unsigned int shrink = choose_shrink(load);

	for (int i = 0; i < NR_RELATIONS * NR_HANDICAPS; i++) {
		enum relation relation = i / NR_HANDICAPS;
		enum handicap handicap = i % NR_HANDICAPS;
		struct worst worst;

		/* A quick run gives each load one of the six, in turn. */
		if (quick && !only_load && i != (load - loads) % (NR_RELATIONS * NR_HANDICAPS))
			continue;
		worst = trial(load, shrink, relation, handicap);
		if (verbose)
			describe(load, relation, handicap, &worst);
		all->round = worst.round > all->round ? worst.round : all->round;
		all->late = worst.late > all->late ? worst.late : all->late;
	}
}

static double bystander_round(void)
{
	struct worst all = {};

	for (const struct load *load = loads; load->name; load++)
		if (!only_load || !strcmp(only_load, load->name))
			try_load(load, &all);
	set_second_figure(all.late);
	return all.round;
}

/* Linux has them only once it trusts its clock, some seconds after it boots. */
static void await_fine_timers(void)
{
	struct timespec step;

	for (int tries = 100; !clock_getres(CLOCK_MONOTONIC, &step) && step.tv_nsec > 1; tries--) {
		if (!tries)
			unavailable("this kernel has no high-resolution timers");
		nap(SECOND / 10);
	}
}

static void set_the_stage(void)
{
	struct ut_delegation grant;
	cpu_set_t cpu;

	await_fine_timers();
	CPU_ZERO(&cpu);
	CPU_SET(sched_getcpu(), &cpu);
	if (sched_setaffinity(0, sizeof(cpu), &cpu))
		fail_errno("stay on one CPU");
	board = mmap(NULL, sizeof(*board), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (board == MAP_FAILED || sem_init(&board->rival_turn, true, 0))
		fail_errno("make shared memory");
	if (!fork_or_fail())
		be_rival();

	claims[STRANGER] = claim(LOAD_GRANT_SIZE, 0);
	claims[SIBLING] = claim(2 * LOAD_GRANT_SIZE, 0);
	grant = delegate(claims[SIBLING], OBJECTS_SIZE);
	bystander = fork_or_fail();
	if (!bystander)
		stand_by(grant.fd);
	await_round(UINT64_MAX);
}

static double round_limit(void)
{
	return ROUND_LIMIT;
}

static double late_limit(void)
{
	return LATE_LIMIT;
}

static const struct side ours = {
	.prepare = make_cgroup,
	.set_up = set_the_stage,
	.round = bystander_round,
};

const struct bench_case bystander_case = {
	.name = "bystander",
	.work = "A real-time process's worst round and lateness, beside a busy tenant",
	.rows = {
		ROW("round-limit", "ns", &ours, SIDE(round_limit), 1.0),
		ROW("late-limit", "ns", &ours, SIDE(late_limit), 1.0, .second = true),
	},
	.once = true,
};
