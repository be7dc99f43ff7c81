/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The audit: recompute every invariant of a pool, and describe the first that is broken.
 */
#ifndef UT_AUDIT_AUDIT_H
#define UT_AUDIT_AUDIT_H

#include "untyped/cap/pool.h"

/* Both in one hold of the exclusive lock. */
size_t ut_audit_scratch_size(struct ut_pool *pool);
int ut_audit(struct ut_pool *pool, void *scratch, char *why, size_t size);

#endif
