// SPDX-License-Identifier: GPL-2.0-only
#include <linux/jhash.h>
#include <linux/module.h>
#include <linux/vmalloc.h>

#include "kunit/pmm_fixture.h"

static unsigned int pmm_seed = 1;
module_param(pmm_seed, uint, 0444);
MODULE_PARM_DESC(pmm_seed, "Seed of the PMM's random tests");

void pmm_test_seed(struct kunit *test, struct rnd_state *random)
{
	kunit_info(test, "pmm_seed=%u\n", pmm_seed);
	prandom_seed_state(random, pmm_seed);
}

static int pmm_test_vmalloc(struct kunit_resource *resource, void *size)
{
	resource->data = vmalloc(*(size_t *)size);
	return resource->data ? 0 : -ENOMEM;
}

static void pmm_test_vfree(struct kunit_resource *resource)
{
	vfree(resource->data);
}

int pmm_test_init(struct pmm *pmm, void *virt, phys_addr_t phys, u32 nr_frames, bool poison)
{
	struct pmm_layout layout = { .poison = poison };

	return pmm_layout_whole(&layout, virt, phys, nr_frames) ?: pmm_init_bitmap(pmm, &layout);
}

void *pmm_test_memory(struct kunit *test, u32 nr_frames)
{
	size_t size = (size_t)nr_frames << PAGE_SHIFT;
	u64 *virt = kunit_alloc_resource(test, pmm_test_vmalloc, pmm_test_vfree, GFP_KERNEL, &size);

	KUNIT_ASSERT_NOT_NULL(test, virt);
	memset64(virt, PMM_TEST_DIRT * 0x0101010101010101ULL, size / sizeof(*virt));
	return virt;
}

struct pmm *pmm_test_early(struct kunit *test, u32 nr_frames, phys_addr_t phys, bool poison)
{
	struct pmm *pmm = kunit_kmalloc(test, sizeof(*pmm), GFP_KERNEL);
	void *virt = pmm_test_memory(test, nr_frames);

	KUNIT_ASSERT_NOT_NULL(test, pmm);
	KUNIT_ASSERT_EQ(test, pmm_test_init(pmm, virt, phys, nr_frames, poison), 0);
	pmm->quiet = true;
	return pmm;
}

struct pmm *pmm_test_create(struct kunit *test, u32 nr_frames, bool poison)
{
	struct pmm *pmm = pmm_test_early(test, nr_frames, PMM_TEST_PHYS, poison);

	KUNIT_ASSERT_EQ(test, pmm_init_meta(pmm), 0);
	return pmm;
}

u32 pmm_test_run(struct kunit *test, struct pmm *pmm, u32 count, struct pmm_owner owner)
{
	u32 frame = pmm_alloc_contiguous(pmm, PMM_ZONE_UNTYPED, count, 1, PMM_NO_FRAME, owner);

	KUNIT_ASSERT_NE(test, frame, PMM_NO_FRAME);
	return frame;
}

bool pmm_test_filled(struct pmm *pmm, u32 frame, u32 count, u8 byte)
{
	return !memchr_inv(pmm_virt(pmm, frame), byte, (size_t)count << PAGE_SHIFT);
}

void pmm_test_audit(struct kunit *test, struct pmm *pmm)
{
	char why[128] = "";

	KUNIT_ASSERT_EQ_MSG(test, pmm_audit(pmm, why, sizeof(why), NULL, NULL), 0, "%s", why);
}

u32 pmm_test_state(struct pmm *pmm)
{
	u32 hash = jhash(pmm->bitmap, pmm_bitmap_frames(pmm->end) * PAGE_SIZE, pmm->nr_reserve);

	hash = jhash(pmm->meta, pmm->nr_tracked * sizeof(*pmm->meta), hash);
	hash = jhash(pmm->zones, sizeof(pmm->zones), hash);
	hash = jhash(pmm->counts, sizeof(pmm->counts), hash);
	return jhash(pmm->reserve, sizeof(pmm->reserve), hash);
}

MODULE_DESCRIPTION("KUnit tests for untyped memory");
MODULE_LICENSE("GPL");
