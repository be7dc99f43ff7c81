// SPDX-License-Identifier: MIT
/*
 * Whether two threads get in each other's way: threads.
 */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include "utbench.h"

#define THREADS		2
#define PAGES		64
#define REPEATS		512
#define TURNS		4096

static struct job {
	int cs;
	__u64 untyped;
	__u64 mo;
	cpu_set_t cpu;
} jobs[THREADS] = {
	{ .untyped = SLOT_PIECE, .mo = SLOT_MO },
	{ .untyped = SLOT_OTHER_PIECE, .mo = SLOT_OTHER_MO },
};

/* What each job is, how to check its memory, and how many items it counts as. */
static struct {
	void (*work)(const struct job *job);
	void (*check)(const struct job *job);
	size_t items;
} kind;

static pthread_barrier_t barrier;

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

static void prepare_threads(void)
{
	choose_cpus();
	run_on(&jobs[0].cpu);
	pthread_barrier_init(&barrier, NULL, THREADS);
}

static void cycle_pages(const struct job *job)
{
	for (int i = 0; i < REPEATS; i++) {
		commit(job->cs, job->mo, 0, PAGES, job->untyped);
		decommit(job->cs, job->mo, 0, PAGES);
	}
}

static void try_pages(const struct job *job)
{
	size_t size = PAGES * page_size;

	commit(job->cs, job->mo, 0, PAGES, job->untyped);
	try_fresh_pages(map_cap(job->cs, job->mo, size, SMALL_PAGES), size);
	decommit(job->cs, job->mo, 0, PAGES);
}

static void make_untypeds(void)
{
	size_t size = 2 * PAGES * page_size;
	int cs;

	prepare_threads();
	cs = claim(THREADS * size, 0);
	for (struct job *job = jobs; job < jobs + THREADS; job++) {
		job->cs = cs;
		MUST(ut_retype_sized, cs, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, job->untyped, size);
		make_mo(cs, job->untyped, job->mo, PAGES * page_size);
	}
	kind = (typeof(kind)){ cycle_pages, try_pages, REPEATS * PAGES };
}

/* Not mapped: the threads would then wait for each other on Linux's mmap_lock. */
static int make_buffer(int cs)
{
	struct ut_cmd_buffer buffer = {
		.hdr.size = sizeof(buffer),
		.untyped = UT_SLOT_UNTYPED,
		.size = page_size,
	};

	MUST(ut_ioctl, cs, UT_IOC_BUFFER, &buffer.hdr);
	return buffer.fd;
}

static void cycle_objects(const struct job *job)
{
	for (int i = 0; i < TURNS; i++) {
		struct ut_cmd_retype frame = {
			.hdr = { .size = sizeof(frame), .flags = UT_RETYPE_REUSABLE },
			.untyped = UT_SLOT_UNTYPED,
			.dest = SLOT_FRAME,
			.shape = { .type = UT_TYPE_FRAME, .size = page_size },
			.count = 1,
		};

		MUST(ut_ioctl, job->cs, UT_IOC_RETYPE, &frame.hdr);
		MUST(ut_delete, job->cs, SLOT_FRAME);
		close(make_buffer(job->cs));
	}
}

static void try_buffer(const struct job *job)
{
	int fd = make_buffer(job->cs);

	try_fresh_pages(map_shared(fd, page_size), page_size);
	close(fd);
}

static void make_grants(void)
{
	int cs;

	prepare_threads();
	cs = claim(THREADS * OBJECTS_SIZE, 0);
	for (struct job *job = jobs; job < jobs + THREADS; job++)
		job->cs = delegate(cs, OBJECTS_SIZE).fd;
	kind = (typeof(kind)){ cycle_objects, try_buffer, TURNS };
}

static void try_jobs(void)
{
	for (const struct job *job = jobs; job < jobs + THREADS; job++)
		kind.check(job);
}

static void *second_thread(void *job)
{
	run_on(&jobs[1].cpu);
	pthread_barrier_wait(&barrier);
	pthread_barrier_wait(&barrier);
	kind.work(job);
	return NULL;
}

static double finish(void)
{
	clock_stop_idle();
	try_jobs();
	return clock_per(THREADS * kind.items);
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
	kind.work(&jobs[0]);
	pthread_join(thread, NULL);
	return finish();
}

static double one_thread_round(void)
{
	try_jobs();
	clock_start_idle();
	kind.work(&jobs[0]);
	kind.work(&jobs[1]);
	return finish();
}

static const struct side two_untypeds = { .set_up = make_untypeds, .round = two_threads_round };
static const struct side each_untyped = { .set_up = make_untypeds, .round = one_thread_round };
static const struct side two_grants = { .set_up = make_grants, .round = two_threads_round };
static const struct side each_grant = { .set_up = make_grants, .round = one_thread_round };

const struct bench_case threads_case = {
	.name = "threads",
	.work = "Two threads: commit from two untypeds; make objects in two grants",
	.rows = {
		ROW("one-thread", "ns/page", &two_untypeds, &each_untyped, 0.65),
		ROW("one-thread", "ns/turn", &two_grants, &each_grant, 0.65, .variant = "grants"),
	},
};
