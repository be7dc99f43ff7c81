/* SPDX-License-Identifier: GPL-2.0-only */
/* Shorter runs for the guests that need them. */
#ifndef SELFTESTS_SLOW_H
#define SELFTESTS_SLOW_H

#include <stdbool.h>
#include <unistd.h>

#include <linux/types.h>

/* Emulated ARM is too slow for long runs, and so is the debug kernel, which alone has kmemleak. */
static inline bool is_slow_guest(void)
{
#if defined(__arm__) || defined(__aarch64__)
	return true;
#else
	return !access("/sys/kernel/debug/kmemleak", F_OK);
#endif
}

static inline __u64 shorter_if_slow(__u64 count)
{
	return is_slow_guest() ? count / 10 : count;
}

#endif
