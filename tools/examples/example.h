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
#include <unistd.h>
#include <untyped.h>

#define MIB		(1024ULL * 1024)
#define READ_WRITE	(UT_RIGHT_READ | UT_RIGHT_WRITE)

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

/* That of "utctl run --device", once it is known to be the right kind of device. */
static inline int cspace_with_device(unsigned int vendor, unsigned int device)
{
	int cs = inherited_cspace("utctl run --device PCI_ADDRESS --");
	struct ut_cmd_device_info found;

	if (ut_device_info(cs, UT_SLOT_DEVICE, NULL, 0, &found) < 0 || found.vendor_id != vendor ||
	    found.device_id != device)
		errx(1, "give 'utctl run --device' the address that 'lspci -D -d %04x:%04x' prints",
		     vendor, device);
	return cs;
}

#endif
