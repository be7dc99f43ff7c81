/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A private PMM for a test, over vmalloc memory that goes when the test ends.
 */
#ifndef KUNIT_PMM_FIXTURE_H
#define KUNIT_PMM_FIXTURE_H

#include <kunit/test.h>
#include <linux/prandom.h>

#include "pmm/internal.h"

#define PMM_TEST_PHYS	((phys_addr_t)SZ_1G)
/* What the region holds before the PMM is set up. */
#define PMM_TEST_DIRT	0xa7

#define PMM_TEST_KERNEL		PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL, 7)
#define PMM_TEST_RADIX		PMM_OWNER(PMM_MO_META, PMM_META_RADIX, 8)
#define PMM_TEST_UNTYPED	PMM_OWNER(PMM_UNTYPED_RESERVED, PMM_UNTYPED_IDLE, 9)
#define PMM_TEST_DATA		PMM_OWNER(PMM_MO_DATA, 0, 10)

/* Memory that is full of %PMM_TEST_DIRT, and goes when the test ends. */
void *pmm_test_memory(struct kunit *test, u32 nr_frames);

/* After phase 1, and after both phases. The PMM is quiet. */
int pmm_test_init(struct pmm *pmm, void *virt, phys_addr_t phys, u32 nr_frames, bool poison);
struct pmm *pmm_test_early(struct kunit *test, u32 nr_frames, phys_addr_t phys, bool poison);
struct pmm *pmm_test_create(struct kunit *test, u32 nr_frames, bool poison);

/* The lowest run that fits in the untyped zone, which must have one. */
u32 pmm_test_run(struct kunit *test, struct pmm *pmm, u32 count, struct pmm_owner owner);
bool pmm_test_filled(struct pmm *pmm, u32 frame, u32 count, u8 byte);
void pmm_test_audit(struct kunit *test, struct pmm *pmm);

/* Seeds @random from the parameter pmm_seed, and logs that. */
void pmm_test_seed(struct kunit *test, struct rnd_state *random);

/* A checksum of the bitmap, the FrameMeta array, the zones, the counts and the reserve. */
u32 pmm_test_state(struct pmm *pmm);

/* Expect @condition, whose evaluation is one refusal and changes nothing else. */
#define PMM_EXPECT_REFUSAL(test, pool, condition) do {			\
	struct kunit *__test = (test);					\
	struct pmm *__pmm = (pool);					\
	u32 __state = pmm_test_state(__pmm);				\
	u32 __refusals = __pmm->refusals;				\
									\
	KUNIT_EXPECT_TRUE(__test, condition);				\
	KUNIT_EXPECT_EQ(__test, __pmm->refusals, __refusals + 1);	\
	KUNIT_EXPECT_EQ(__test, pmm_test_state(__pmm), __state);	\
} while (0)

#endif
