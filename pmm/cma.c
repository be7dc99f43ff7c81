// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking a pool from a CMA area.
 */
#include <linux/dma-mapping.h>
#include <linux/highmem.h>
#include <linux/of_reserved_mem.h>
#include <linux/platform_device.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>

#include "pmm/backing.h"
#include "pmm/board.h"

/* The DMA API clears what it allocates without rescheduling, so ask for this much at a time. */
#define PMM_CMA_STEP		SZ_128M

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
 * meet an obstacle, and the pool then starts again above it. Pieces that are no
 * use are held until the end, so that each allocation makes progress.
 */
static bool pmm_cma_gather(struct pmm_memory *memory, const struct pmm_wish *wish)
{
	/* The DMA API takes no single page from CMA. */
	unsigned long align = pmm_memory_align(max_t(size_t, memory->size, 2 * PAGE_SIZE));
	phys_addr_t start = 0, end = 0;

	/* All of a board's area has to be within reach. */
	while (wish->board && !IS_ALIGNED(wish->board->phys | wish->board->size, align))
		align /= 2;

	while (end < start + memory->size) {
		size_t size = min_t(u64, ALIGN(start + memory->size, align) - end, PMM_CMA_STEP);
		struct pmm_cma_piece *piece = pmm_cma_grow(memory->cma, size);
		phys_addr_t at;

		if (!piece || fatal_signal_pending(current))
			return false;
		at = PFN_PHYS(page_to_pfn(piece->page));
		if (at > end)
			start = ALIGN(at, align);
		if (at >= end)
			end = at + size;
		if (wish->limit && (u64)start + memory->size > wish->limit)
			return false;
		if (wish->node != NUMA_NO_NODE && page_to_nid(piece->page) != wish->node)
			return false;
		cond_resched();
	}
	memory->phys = start;
	pmm_cma_trim(memory->cma, start, start + memory->size);
	return true;
}

void pmm_cma_release(struct pmm_memory *memory)
{
	pmm_cma_trim(memory->cma, 0, 0);
	if (!IS_ERR(memory->cma->pdev))
		of_reserved_mem_device_release(&memory->cma->pdev->dev);
	platform_device_unregister(memory->cma->pdev);
	kfree(memory->cma);
	memory->cma = NULL;
}

/*
 * cma_alloc() is not exported. The DMA API reaches it, given a device with no limits.
 * The area is the board's, or else the one of the NUMA node, or else the default one.
 */
int pmm_cma_reserve(struct pmm_memory *memory, const struct pmm_wish *wish)
{
	struct platform_device_info info = {
		.name = "untyped-region",
		.id = PLATFORM_DEVID_AUTO,
		.dma_mask = DMA_BIT_MASK(64),
	};
	int err;

	if (!IS_ENABLED(CONFIG_DMA_CMA))
		return -ENOMEM;

	memory->cma = kmalloc(sizeof(*memory->cma), GFP_KERNEL);
	if (!memory->cma)
		return -ENOMEM;
	INIT_LIST_HEAD(&memory->cma->pieces);
	memory->cma->pdev = platform_device_register_full(&info);
	err = PTR_ERR_OR_ZERO(memory->cma->pdev);
	if (!err)
		set_dev_node(&memory->cma->pdev->dev, wish->node);
	if (!err && wish->board)
		err = of_reserved_mem_device_init_by_idx(&memory->cma->pdev->dev, wish->board->node,
							 0);
	if (!err && pmm_cma_gather(memory, wish))
		return 0;

	pmm_cma_release(memory);
	return err ?: -ENOMEM;
}
