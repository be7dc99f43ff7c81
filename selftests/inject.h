/* SPDX-License-Identifier: GPL-2.0-only */
/* Making the Nth of Linux's allocations and user copies fail, with /proc/PID/fail-nth. */
#ifndef SELFTESTS_INJECT_H
#define SELFTESTS_INJECT_H

#include <err.h>

#include "device.h"

#define DEBUGFS		"/sys/kernel/debug/"

static int fail_nth = -1;

/* By default, injection is noisy, and spares allocations that may sleep. */
static inline bool start_injecting(void)
{
	fail_nth = open("/proc/thread-self/fail-nth", O_RDWR | O_CLOEXEC);
	return fail_nth >= 0 &&
	       !write_text(DEBUGFS "failslab/verbose", "0") &&
	       !write_text(DEBUGFS "failslab/ignore-gfp-wait", "N") &&
	       !write_text(DEBUGFS "fail_page_alloc/verbose", "0") &&
	       !write_text(DEBUGFS "fail_page_alloc/ignore-gfp-wait", "N") &&
	       !write_text(DEBUGFS "fail_page_alloc/ignore-gfp-highmem", "N") &&
	       !write_text(DEBUGFS "fail_page_alloc/min-order", "0") &&
	       !write_text(DEBUGFS "fail_usercopy/verbose", "0");
}

#define NO_INJECTION	"this kernel has no fault injection; use KERNEL=debug"

static inline void arm(unsigned int nth)
{
	char text[16];
	int length = snprintf(text, sizeof(text), "%u", nth);

	if (pwrite(fail_nth, text, length, 0) != length)
		err(1, "fail-nth");
}

/* Returns how many more chances to fail there would have had to be: 0 if one did. */
static inline unsigned int disarm(void)
{
	char text[16] = "";

	/* Reading is a user copy too, and may be the one that fails. */
	if (pread(fail_nth, text, sizeof(text) - 1, 0) < 0)
		return 1;
	if (atoi(text)) {
		/* So is writing. */
		while (pwrite(fail_nth, "0", 1, 0) != 1)
			;
	}
	return atoi(text);
}

#endif
