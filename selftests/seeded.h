/* SPDX-License-Identifier: GPL-2.0-only */
/* Random numbers that a seed repeats, and the settings of a seeded run. */
#ifndef SELFTESTS_SEEDED_H
#define SELFTESTS_SEEDED_H

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <linux/types.h>

#include "slow.h"

#ifndef ARRAY_SIZE
#define ARRAY_SIZE(array) (sizeof(array) / sizeof(*(array)))
#endif

/* One state for all the files of a suite. */
__thread __u64 random_state __attribute__((weak));

/* The seed goes into the task's name too, so that a kernel report shows it. */
static inline void start_seed(__u64 seed)
{
	char name[32];

	random_state = seed;
	snprintf(name, sizeof(name), "seed-%llu", seed);
	prctl(PR_SET_NAME, name);
}

/* SplitMix64, for which neighbouring seeds give unrelated streams. */
static inline __u64 random_word(void)
{
	__u64 word = random_state += 0x9e3779b97f4a7c15ULL;

	word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9ULL;
	word = (word ^ word >> 27) * 0x94d049bb133111ebULL;
	return word ^ word >> 31;
}

static inline __u64 below(__u64 limit)
{
	return limit ? random_word() % limit : 0;
}

static inline bool one_in(__u64 times)
{
	return !below(times);
}

#define ONE_OF(...) ({						\
	const __u64 choices__[] = { __VA_ARGS__ };		\
								\
	choices__[below(ARRAY_SIZE(choices__))];		\
})

/* A number from the environment, since the harness owns the command line. */
static inline __u64 setting(const char *name, __u64 fallback)
{
	const char *text = getenv(name);
	__u64 value;
	char *end;

	if (!text)
		return fallback;
	value = strtoull(text, &end, 0);
	if (*text < '0' || *text > '9' || *end) {
		printf("Bail out! %s=%s is not a number\n", name, text);
		exit(1);
	}
	return value;
}

#define FIRST_SEED		setting("UT_SEED", 1)
#define RUN_LENGTH(fallback)	setting("UT_COUNT", fallback)

/* A run of a chosen length has no time limit. */
#define SEEDED_TEST(fixture, name) \
	TEST_F_TIMEOUT(fixture, name, RUN_LENGTH(0) ? 0 : TEST_TIMEOUT_DEFAULT)

#endif
