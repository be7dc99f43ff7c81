// SPDX-License-Identifier: MIT
/*
 * The stopwatch, and waiting for the module to zero what has been freed.
 *
 * The stopwatch reads elapsed time, not this process's CPU time, so it includes
 * what the kernel does in other threads while this one waits.
 */
#include <err.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "utbench.h"

#define SHORTEST_NAP	10000
#define PATIENCE	60

static uint64_t started, elapsed;
static int pool_file;

uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

void clock_start(void)
{
	started = now();
}

void clock_stop(void)
{
	elapsed += now() - started;
}

/* Divides the nanoseconds on the stopwatch among @items, and clears it. */
double clock_per(size_t items)
{
	double each = (double)elapsed / items;

	elapsed = 0;
	return each;
}

/* The file stays open, for the sides that give up root. */
void watch_zeroing(void)
{
	pool_file = open(DEBUGFS "/pool", O_RDONLY);
	if (pool_file < 0)
		err(1, "without %s, zeroing could go uncounted: mount debugfs, and be root",
		    DEBUGFS "/pool");
}

static long long dirty_frames(void)
{
	char text[4096];
	ssize_t length = pread(pool_file, text, sizeof(text) - 1, 0);
	long long frames;

	if (length < 0)
		fail_errno("read " DEBUGFS "/pool");
	text[length] = '\0';
	frames = find_field(text, "dirty_frames");
	if (frames < 0)
		fail(DEBUGFS "/pool does not say how much is left to zero");
	return frames;
}

void nap(uint64_t length)
{
	struct timespec time = { length / SECOND, length % SECOND };

	/* A nap that runs over is idle time on the stopwatch. */
	prctl(PR_SET_TIMERSLACK, 1);
	nanosleep(&time, NULL);
}

/*
 * Zeroing runs at idle priority, so this has to sleep. Each look and any sleep
 * past the end count against the module. To keep both small, a nap lasts a little
 * less than what is left should take, at the pace seen so far.
 */
void await_zeroing(void)
{
	static double pace;
	long long before, left = dirty_frames();
	uint64_t length, extra = SHORTEST_NAP;

	while (left) {
		before = left;
		length = before * pace * 31 / 32 + extra;
		nap(length);
		left = dirty_frames();

		if (left >= before) {
			extra *= 2;
			if (extra > PATIENCE * SECOND)
				fail("the pool keeps %lld frames unzeroed: is the machine busy?",
				     left);
			continue;
		}
		extra = SHORTEST_NAP;
		if (left)
			pace = (double)length / (before - left);
		else if (before * pace > 32 * SHORTEST_NAP)
			pace *= 0.9;
	}
}

/* With clock_stop_idle(), puts all the zeroing that the work causes on the stopwatch. */
void clock_start_idle(void)
{
	await_zeroing();
	clock_start();
}

void clock_stop_idle(void)
{
	await_zeroing();
	clock_stop();
}
