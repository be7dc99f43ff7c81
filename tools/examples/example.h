/* SPDX-License-Identifier: MIT */
/*
 * What the examples share: each stops at its first surprise, with status 1.
 */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include <err.h>
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <untyped-driver.h>

#define MIB		(1024ULL * 1024)
#define READ_WRITE	(UT_RIGHT_READ | UT_RIGHT_WRITE)
/* How long a driver waits for its device, in nanoseconds. */
#define PATIENCE	(60 * 1000000000ULL)

/* Passes on the result of a library call, unless it is a failure. */
static inline int must(int result)
{
	if (result < 0) {
		ut_perror(program_invocation_short_name);
		exit(1);
	}
	return result;
}

#define expect(condition)	((condition) ? (void)0 : errx(1, "expected %s", #condition))

static inline bool has_flag(char **argv, const char *flag)
{
	while (*++argv)
		if (!strcmp(*argv, flag))
			return true;
	return false;
}

static inline struct ut_cap_info info(int cs, __u64 cap)
{
	struct ut_cap_info result;

	must(ut_info(cs, cap, &result));
	return result;
}

/* The CSpace that "utctl run" made. @how is the command that gives one. */
static inline int inherited_cspace(const char *how)
{
	if (!*(getenv(UT_FD_VARIABLE) ?: ""))
		errx(1, "there is no CSpace: start this with '%s'", how);
	return must(ut_open());
}

#endif
