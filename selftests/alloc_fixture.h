/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * fixture.h, for suites that also hold with 16 KiB pages. With larger ones their
 * claims would not fit in the pool, and the fixture skips them.
 */
#ifndef SELFTESTS_ALLOC_FIXTURE_H
#define SELFTESTS_ALLOC_FIXTURE_H

#include "alloc_support.h"
#include "calls.h"

#undef PAGE
#undef PAGE_BITS
#undef HUGE
#define PAGE	(PAGES(1) < 16 * KIB ? PAGES(1) : 16 * KIB)
#define HUGE	limits.huge_size

#include "fixture.h"

#endif
