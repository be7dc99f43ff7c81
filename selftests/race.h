/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Races that are known to have taken place.
 *
 * A rival makes an ATTEMPT() over and over, and the test makes a CONTEST() once a
 * round. An attempt counts only if a contest overlapped it. racing() goes on until
 * such attempts have both succeeded and failed, and fails the test if they never do.
 *
 * The two sides never wait for each other's step. On a busy host they may not run
 * at the same time, but one that is kept off its CPU is then likely to be in a call.
 */
#ifndef SELFTESTS_RACE_H
#define SELFTESTS_RACE_H

#include <time.h>

#include "objects.h"
#include "seeded.h"

#define SECOND		1000000000ULL
#define RACE_PATIENCE	(300 * SECOND)
#define RACE_ROUNDS	20
#define RACE_OUTCOMES	3

static struct race {
	/* Counts the start and the end of each contest, so it is odd during one. */
	_Atomic __u64 contests;
	_Atomic __u64 attempts, won, lost;
	_Atomic bool over;
	__u64 rounds, start;
} *race;

static inline __u64 now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

/* For what the module may finish after the call that began it has returned. */
#define EVENTUALLY(condition) ({					\
	bool holds__;							\
									\
	for (int naps__ = 6000; !(holds__ = (condition)) && naps__; naps__--) \
		usleep(10000);						\
	holds__;							\
})

/* Whether the audit passed, and left no claim out. */
static inline bool audits_all(struct __test_metadata *_metadata)
{
	return !REPLY(monitor_fd, UT_IOC_AUDIT, ut_cmd_audit, .busy = 0).busy;
}

static inline void start_race(struct __test_metadata *_metadata)
{
	race = shared_memory(sizeof(*race));
	ASSERT_NE(NULL, race);
	race->start = now();
	random_state = FIRST_SEED;
	run_on_cpu(0);
}

#define CONTEST(call) ({						\
	int contest__;							\
									\
	race->contests++;						\
	contest__ = (call);						\
	race->contests++;						\
	contest__;							\
})

/* @mark is race->contests from before the attempt. */
static inline void score(__u64 mark, bool won)
{
	if (mark % 2 || mark != race->contests)
		++*(won ? &race->won : &race->lost);
	race->attempts++;
}

/* @call fails with a negative number. */
#define ATTEMPT(call) ({						\
	__u64 mark__ = race->contests;					\
	int attempt__ = (call);						\
									\
	score(mark__, attempt__ >= 0);					\
	attempt__;							\
})

/* Whether a contest has ended since race->contests was @mark. */
static inline bool contest_ended_since(__u64 mark)
{
	return race->contests > (mark | 1);
}

static inline bool fork_rival(struct __test_metadata *_metadata, int cpu)
{
	__u64 seed = random_word();
	pid_t pid = fork_child();

	ASSERT_LE(0, pid);
	if (!pid) {
		random_state = seed;
		run_on_cpu(cpu);
	}
	return !pid;
}

static inline void exit_if_over(void)
{
	if (race->over)
		_exit(0);
}

/* Repeats the block that follows in a new process, until the race is over. */
#define RIVAL(cpu)	for (bool rival__ = fork_rival(_metadata, cpu); rival__; exit_if_over())

static inline void await_rivals(struct __test_metadata *_metadata)
{
	for (int i = 0; i < MAX_CHILDREN; i++)
		if (children[i] > 0)
			ASSERT_EQ(0, wait_child(children[i]));
}

/* Returns at no particular point of an attempt, once @count more have been made. */
static inline void await_attempts(struct __test_metadata *_metadata, __u64 count)
{
	for (__u64 wanted = race->attempts + count; race->attempts < wanted; usleep(below(300))) {
		ASSERT_FALSE(_metadata->aborted);
		ASSERT_GT(RACE_PATIENCE, now() - race->start);
	}
}

/* Whether another round is needed. If not, the rivals have ended. */
static inline bool racing(struct __test_metadata *_metadata)
{
	bool raced = race->won >= RACE_OUTCOMES && race->lost >= RACE_OUTCOMES;

	ASSERT_FALSE(_metadata->aborted);
	if ((!raced || race->rounds < RUN_LENGTH(RACE_ROUNDS)) &&
	    now() - race->start < RACE_PATIENCE * 9 / 10) {
		race->rounds++;
		return true;
	}
	race->over = true;
	await_rivals(_metadata);
	printf("# %llu rounds; of the attempts in a contest, %llu succeeded and %llu failed\n",
	       race->rounds, race->won, race->lost);
	fflush(stdout);
	EXPECT_TRUE(raced);
	EXPECT_TRUE(EVENTUALLY(audits_all(_metadata)));
	return false;
}

/* Whether a call succeeded, or failed with one of the errnos that follow. */
#define OK_OR(ret, ...)	ok_or(ret, (const int[]){ __VA_ARGS__, 0 })

/* Stands for both ways in which a call fails if a capability that it names is taken away. */
#define GONE		ENOENT

static inline bool ok_or(int ret, const int *errnos)
{
	for (; *errnos; errnos++)
		if (ret == -*errnos || (*errnos == GONE && ret == -EKEYREVOKED))
			return true;
	return succeeded(ret);
}

static inline int take_buffer(int fd, __u64 untyped, __u64 size)
{
	struct ut_cmd_buffer cmd = { .untyped = untyped, .size = size };

	return CALL(fd, UT_IOC_BUFFER, &cmd) ?: cmd.fd;
}

#endif
