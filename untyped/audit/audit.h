/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The audit: recompute every invariant of the core, and describe the first that is broken.
 */
#ifndef UT_AUDIT_AUDIT_H
#define UT_AUDIT_AUDIT_H

#include "untyped/cap/core.h"

/**
 * struct ut_audit_report - what an audit has found
 * @busy: the claims that it left out. With 0, the whole core was checked at one moment.
 * @why: a sentence about the first fault
 */
struct ut_audit_report {
	u64 busy;
	char why[sizeof_field(struct ut_error, message)];
};

int ut_audit(struct ut_core *core, struct ut_audit_report *report);

#endif
