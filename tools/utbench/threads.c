// SPDX-License-Identifier: MIT
/*
 * Whether two threads on two untypeds of one CSpace get in each other's way: threads.
 */
#include <errno.h>
#include <pthread.h>
#include <sched.h>

#include "utbench.h"

#define THREADS		2
#define PAGES		64
#define REPEATS		512

static struct job {
	__u64 untyped;
	__u64 mo;
	cpu_set_t cpu;
} jobs[THREADS] = {
	{ .untyped = SLOT_PIECE, .mo = SLOT_MO },
	{ .untyped = SLOT_OTHER_PIECE, .mo = SLOT_OTHER_MO },
};

static pthread_barrier_t barrier;
static int cs;

static void choose_cpus(void)
{
	cpu_set_t allowed;
	int cpu = 0;

	if (sched_getaffinity(0, sizeof(allowed), &allowed))
		fail_errno("find the CPUs");
	if (CPU_COUNT(&allowed) < THREADS)
		unavailable("it needs two CPUs");
	for (int i = 0; i < THREADS; i++, cpu++) {
		while (!CPU_ISSET(cpu, &allowed))
			cpu++;
		CPU_SET(cpu, &jobs[i].cpu);
	}
}

static void run_on(const cpu_set_t *cpu)
{
	if (sched_setaffinity(0, sizeof(*cpu), cpu))
		fail_errno("move to a CPU");
}

static void make_jobs(void)
{
	size_t size = 2 * PAGES * page_size;

	choose_cpus();
	run_on(&jobs[0].cpu);
	cs = claim(THREADS * size, 0);
	for (struct job *job = jobs; job < jobs + THREADS; job++) {
		MUST(ut_retype_sized, cs, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, job->untyped, size);
		make_mo(cs, job->untyped, job->mo, PAGES * page_size);
	}
	pthread_barrier_init(&barrier, NULL, THREADS);
}

static void work(const struct job *job)
{
	for (int i = 0; i < REPEATS; i++) {
		commit(cs, job->mo, 0, PAGES, job->untyped);
		decommit(cs, job->mo, 0, PAGES);
	}
}

static void try_jobs(void)
{
	size_t size = PAGES * page_size;

	for (const struct job *job = jobs; job < jobs + THREADS; job++) {
		commit(cs, job->mo, 0, PAGES, job->untyped);
		try_fresh_pages(map_cap(cs, job->mo, size, SMALL_PAGES), size);
		decommit(cs, job->mo, 0, PAGES);
	}
}

static void *second_thread(void *job)
{
	run_on(&jobs[1].cpu);
	pthread_barrier_wait(&barrier);
	pthread_barrier_wait(&barrier);
	work(job);
	return NULL;
}

static double finish(void)
{
	clock_stop_idle();
	try_jobs();
	return clock_per(THREADS * REPEATS * PAGES);
}

static double two_threads_round(void)
{
	pthread_t thread;

	try_jobs();
	errno = pthread_create(&thread, NULL, second_thread, &jobs[1]);
	if (errno)
		fail_errno("start a thread");
	/* The other thread is on its CPU after the first wait, and starts after the second. */
	pthread_barrier_wait(&barrier);
	clock_start_idle();
	pthread_barrier_wait(&barrier);
	work(&jobs[0]);
	pthread_join(thread, NULL);
	return finish();
}

static double one_thread_round(void)
{
	try_jobs();
	clock_start_idle();
	work(&jobs[0]);
	work(&jobs[1]);
	return finish();
}

static const struct side two_threads = { .set_up = make_jobs, .round = two_threads_round };
static const struct side one_thread = { .set_up = make_jobs, .round = one_thread_round };

const struct bench_case threads_case = {
	"threads", "Commit and decommit 64 pages at a time, two threads on two untypeds", {
		{ "one-thread", "ns/page", &two_threads, &one_thread, 0.65 },
	},
};
