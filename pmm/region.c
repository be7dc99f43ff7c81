// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking the region from Linux: from CMA, or by emptying a range of ordinary memory.
 */
#define pr_fmt(fmt) "untyped: " fmt

#include <linux/dma-mapping.h>
#include <linux/highmem.h>
#include <linux/memory_hotplug.h>
#include <linux/mm.h>
#include <linux/of_reserved_mem.h>
#include <linux/platform_device.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "pmm/board.h"
#include "pmm/compat.h"
#include "pmm/pmm.h"
#include "pmm/region.h"

#define PMM_GFP			(GFP_KERNEL | __GFP_NOWARN)
/* Room in the CMA area for aligning the region, and for the area's other users. */
#define PMM_CMA_SPARE		SZ_32M
/* The DMA API clears what it allocates without rescheduling, so ask for this much at a time. */
#define PMM_CMA_STEP		SZ_128M
/* Pages emptied at a time, so that a failure shows where the obstacle is. */
#define PMM_CONTIG_STEP		(SZ_32M / PAGE_SIZE)

struct pmm_cma {
	struct platform_device *pdev;
	struct list_head pieces;
};

struct pmm_cma_piece {
	struct list_head link;
	struct page *page;
	dma_addr_t handle;
	size_t size;
};

/* A PMD is 512 MiB with 64 KiB pages, which is too much to spend on alignment. */
static unsigned long pmm_region_align(void)
{
	return PMD_SIZE > SZ_2M && PMD_SIZE <= SZ_32M ? PMD_SIZE : SZ_2M;
}

/*
 * The pool's own device does no DMA. Any other direction would make the DMA API's
 * checker take a real device's mapping of these pages for an overlap.
 */
#define PMM_DMA_DIRECTION	DMA_TO_DEVICE

/* Allocate one more piece. Return: it, or NULL if CMA has no room. */
static struct pmm_cma_piece *pmm_cma_grow(struct pmm_cma *cma, size_t size)
{
	struct pmm_cma_piece *piece = kmalloc(sizeof(*piece), GFP_KERNEL);

	if (!piece)
		return NULL;
	piece->size = size;
	piece->page = dma_alloc_pages(&cma->pdev->dev, size, &piece->handle, PMM_DMA_DIRECTION,
				      PMM_GFP | __GFP_NORETRY);
	if (!piece->page) {
		kfree(piece);
		return NULL;
	}
	list_add(&piece->link, &cma->pieces);

	/*
	 * The DMA API falls back to the buddy allocator without saying so. That counts
	 * references to the first page of a block only, and CMA to every page.
	 */
	if (!page_ref_count(pfn_to_page(page_to_pfn(piece->page) + 1)) || PageHighMem(piece->page))
		return NULL;
	return piece;
}

/* Free every piece that lies wholly outside [@start, @end). */
static void pmm_cma_trim(struct pmm_cma *cma, phys_addr_t start, phys_addr_t end)
{
	struct pmm_cma_piece *piece, *next;

	list_for_each_entry_safe(piece, next, &cma->pieces, link) {
		phys_addr_t at = PFN_PHYS(page_to_pfn(piece->page));

		if (at < end && at + piece->size > start)
			continue;
		dma_free_pages(&cma->pdev->dev, piece->size, piece->page, piece->handle,
			       PMM_DMA_DIRECTION);
		list_del(&piece->link);
		kfree(piece);
		cond_resched();
	}
}

/*
 * CMA gives the lowest range that fits, so successive pieces adjoin until they
 * meet an obstacle, and the region then starts again above it. Pieces that are no
 * use are held until the end, so that each allocation makes progress.
 */
static bool pmm_cma_gather(struct pmm_region *region)
{
	unsigned long align = pmm_region_align();
	phys_addr_t start = 0, end = 0;

	while (end < start + region->size) {
		size_t size = min_t(u64, ALIGN(start + region->size, align) - end, PMM_CMA_STEP);
		struct pmm_cma_piece *piece = pmm_cma_grow(region->cma, size);
		phys_addr_t at;

		if (!piece || fatal_signal_pending(current))
			return false;
		at = PFN_PHYS(page_to_pfn(piece->page));
		if (at > end)
			start = ALIGN(at, align);
		if (at >= end)
			end = at + size;
		cond_resched();
	}
	region->phys = start;
	pmm_cma_trim(region->cma, start, start + region->size);
	return true;
}

static void pmm_cma_release(struct pmm_region *region)
{
	pmm_cma_trim(region->cma, 0, 0);
	if (!IS_ERR(region->cma->pdev))
		of_reserved_mem_device_release(&region->cma->pdev->dev);
	platform_device_unregister(region->cma->pdev);
	kfree(region->cma);
	region->cma = NULL;
}

/*
 * cma_alloc() is not exported. The DMA API reaches it, given a device with no limits.
 * The area is the memory-region of @node, or the default one if that is NULL.
 */
static int pmm_cma_reserve(struct pmm_region *region, struct device_node *node)
{
	struct platform_device_info info = {
		.name = "untyped-region",
		.id = PLATFORM_DEVID_AUTO,
		.dma_mask = DMA_BIT_MASK(64),
	};
	int err;

	if (!IS_ENABLED(CONFIG_DMA_CMA))
		return -ENOMEM;

	region->cma = kmalloc(sizeof(*region->cma), GFP_KERNEL);
	if (!region->cma)
		return -ENOMEM;
	INIT_LIST_HEAD(&region->cma->pieces);
	region->cma->pdev = platform_device_register_full(&info);
	err = PTR_ERR_OR_ZERO(region->cma->pdev);
	if (!err && node)
		err = of_reserved_mem_device_init_by_idx(&region->cma->pdev->dev, node, 0);
	if (!err && pmm_cma_gather(region))
		return 0;

	pmm_cma_release(region);
	return err ?: -ENOMEM;
}

static void pmm_contig_free(unsigned long pfn, unsigned long count)
{
	unsigned long done;

	for (done = 0; done < count; done += PMM_CONTIG_STEP) {
		pmm_free_contig_range(pfn + done, min(count - done, PMM_CONTIG_STEP));
		cond_resched();
	}
}

/* Return: how many pages from @pfn come before one that plainly cannot be had. */
static unsigned long pmm_contig_survey(struct zone *zone, unsigned long pfn, unsigned long count)
{
	unsigned long i;

	for (i = 0; i < count; i++) {
		struct page *page = pfn_to_online_page(pfn + i);

		if (!page || PageReserved(page) || page_zone(page) != zone || PageSlab(page))
			break;
		if (i % PMM_CONTIG_STEP == 0)
			cond_resched();
	}
	return i;
}

/* Return: @count, having taken all the pages; or how far it got, having taken none. */
static unsigned long pmm_contig_take(unsigned long pfn, unsigned long count)
{
	unsigned long done, n;

	for (done = 0; done < count; done += n) {
		n = min(count - done, PMM_CONTIG_STEP);
		if (pmm_alloc_contig_range(pfn + done, n, PMM_GFP)) {
			pmm_contig_free(pfn, done);
			break;
		}
		cond_resched();
	}
	return done;
}

/*
 * Search a zone from the top. Each try ends below the obstacle that stopped the
 * last, so the work is linear in the size of the zone.
 */
static bool pmm_contig_search(struct pmm_region *region, struct zone *zone, unsigned long align)
{
	unsigned long count = region->size >> PAGE_SHIFT, end = zone_end_pfn(zone);

	while (end >= count && !fatal_signal_pending(current)) {
		unsigned long pfn = ALIGN_DOWN(end - count, align), good;

		if (pfn < zone->zone_start_pfn)
			break;
		good = pmm_contig_survey(zone, pfn, count);
		if (good == count)
			good = pmm_contig_take(pfn, count);
		if (good == count) {
			region->phys = PFN_PHYS(pfn);
			return true;
		}
		end = pfn + good;
		cond_resched();
	}
	return false;
}

static int pmm_contig_reserve(struct pmm_region *region)
{
	unsigned long count = region->size >> PAGE_SHIFT;
	unsigned long least = pmm_region_align() >> PAGE_SHIFT;
	unsigned long best = rounddown_pow_of_two(min_t(size_t, region->size, SZ_1G)) >> PAGE_SHIFT;
	int type, nid;

	/* What is moved out needs somewhere to go, and Linux needs to carry on. */
	if (!IS_ENABLED(CONFIG_CONTIG_ALLOC) ||
	    count + totalram_pages() / 16 > (unsigned long)si_mem_available())
		return -ENOMEM;

	/* Low zones are scarce. Higher ones are not mapped, or must stay movable. */
	for (type = ZONE_NORMAL; type >= 0; type--) {
		for_each_online_node(nid) {
			struct zone *zone = &NODE_DATA(nid)->node_zones[type];

			if (zone_managed_pages(zone) < count)
				continue;
			if ((best > least && pmm_contig_search(region, zone, best)) ||
			    pmm_contig_search(region, zone, least))
				return 0;
		}
	}
	return -ENOMEM;
}

static int pmm_region_check(u64 size, enum pmm_backing backing)
{
	u64 least = (u64)PMM_MIN_FRAMES << PAGE_SHIFT;
	u64 ram = (u64)(totalram_pages() - totalhigh_pages()) << PAGE_SHIFT;

	if (size < least || size > PMM_MAX_SIZE) {
		pr_err("size=%llu is out of range: use a size from %lluM to %lluG\n",
		       size, least >> 20, PMM_MAX_SIZE >> 30);
		return -EINVAL;
	}
	if (!IS_ALIGNED(size, PAGE_SIZE)) {
		pr_err("size=%llu is not a whole number of pages: use size=%lluK\n",
		       size, ALIGN(size, PAGE_SIZE) >> 10);
		return -EINVAL;
	}
	if (backing == PMM_BACKING_CMA && !IS_ENABLED(CONFIG_DMA_CMA)) {
		pr_err("this kernel has no CMA: use backing=contig, or a kernel with CONFIG_DMA_CMA\n");
		return -EOPNOTSUPP;
	}
	if (backing != PMM_BACKING_CMA && !IS_ENABLED(CONFIG_CONTIG_ALLOC)) {
		pr_err("this kernel cannot allocate large ranges: use one with CONFIG_DMA_CMA\n");
		return -EOPNOTSUPP;
	}
	if (size >= ram) {
		pr_err("cannot reserve %llu MiB of this machine's %llu MiB: use a smaller size=\n",
		       size >> 20, ram >> 20);
		return -ENOMEM;
	}
	return 0;
}

static int pmm_region_fail(u64 size, enum pmm_backing backing)
{
	u64 area = ALIGN(size + PMM_CMA_SPARE, SZ_4M) >> 20;
	u64 mib = ALIGN(size, SZ_1M) >> 20;

	if (fatal_signal_pending(current))
		return -EINTR;

	if (!IS_ENABLED(CONFIG_DMA_CMA))
		pr_err("no %llu MiB of contiguous memory: use a smaller size=, load earlier, or boot a kernel that has CONFIG_DMA_CMA with cma=%lluM or more\n",
		       mib, area);
	else if (backing == PMM_BACKING_CONTIG)
		pr_err("no %llu MiB of contiguous memory outside CMA: use backing=cma, and boot with cma=%lluM or more\n",
		       mib, area);
	else
		pr_err("cannot reserve %llu MiB: boot with cma=%lluM or more\n", mib, area);
	return -ENOMEM;
}

/**
 * pmm_region_reserve() - take a physically contiguous region from Linux
 * @region: filled in on success
 * @size: in bytes; whole pages, from %PMM_MIN_FRAMES of them to %PMM_MAX_SIZE
 * @backing: where from; %PMM_BACKING_AUTO tries CMA first
 *
 * The region is aligned to 2 MiB at least, and may hold old data. A failure logs
 * one line that names the fix.
 *
 * Return: 0; -EINVAL for a bad size; -EOPNOTSUPP if the kernel lacks the backing;
 * -EINTR if the caller was killed; or -ENOMEM.
 */
int pmm_region_reserve(struct pmm_region *region, u64 size, enum pmm_backing backing)
{
	int err = pmm_region_check(size, backing);

	if (err)
		return err;

	*region = (struct pmm_region){ .size = size };
	if (backing != PMM_BACKING_CONTIG && !pmm_cma_reserve(region, NULL))
		region->backing = PMM_BACKING_CMA;
	else if (backing != PMM_BACKING_CMA && !pmm_contig_reserve(region))
		region->backing = PMM_BACKING_CONTIG;
	else
		return pmm_region_fail(size, backing);

	region->virt = page_address(pfn_to_page(PHYS_PFN(region->phys)));
	return 0;
}

/**
 * pmm_region_reserve_board() - take the region from the board's own CMA area
 * @region: filled in on success
 * @size: as for pmm_region_reserve()
 * @board: from pmm_board_find(), with a node
 *
 * Return: as for pmm_region_reserve().
 */
int pmm_region_reserve_board(struct pmm_region *region, u64 size, const struct pmm_board *board)
{
	int err;

	if (size > board->size) {
		pr_err("%pOF: memory-region: has %llu KiB, so size= must be no more than that\n",
		       board->node, board->size >> 10);
		return -EINVAL;
	}
	err = pmm_region_check(size, PMM_BACKING_CMA);
	if (err)
		return err;

	*region = (struct pmm_region){ .size = size, .backing = PMM_BACKING_CMA };
	err = pmm_cma_reserve(region, board->node);
	if (!err) {
		region->virt = page_address(pfn_to_page(PHYS_PFN(region->phys)));
		return 0;
	}

	if (fatal_signal_pending(current))
		return -EINTR;
	if (err == -ENOMEM) {
		pr_err("%pOF: memory-region: must have %llu KiB free, below any high memory; load earlier, or use a smaller size=\n",
		       board->node, size >> 10);
		return err;
	}
	pr_err("%pOF: memory-region: must be a CMA area: align its address and size to a pageblock, and give no cma= if it is linux,cma-default\n",
	       board->node);
	return -EINVAL;
}

/**
 * pmm_region_release() - return all of a region to Linux
 * @region: from pmm_region_reserve(); nobody may have a reference to its pages
 */
void pmm_region_release(struct pmm_region *region)
{
	if (region->backing == PMM_BACKING_CMA)
		pmm_cma_release(region);
	else
		pmm_contig_free(PHYS_PFN(region->phys), region->size >> PAGE_SHIFT);
}

/**
 * pmm_backing_name() - name a backing
 * @backing: the backing
 *
 * Return: its value for the backing= parameter, or NULL if it is invalid.
 */
const char *pmm_backing_name(enum pmm_backing backing)
{
	static const char * const names[] = {
		[PMM_BACKING_AUTO] = "auto",
		[PMM_BACKING_CMA] = "cma",
		[PMM_BACKING_CONTIG] = "contig",
	};

	return backing < ARRAY_SIZE(names) ? names[backing] : NULL;
}
