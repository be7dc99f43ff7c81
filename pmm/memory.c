// SPDX-License-Identifier: GPL-2.0-only
/*
 * Choosing where the pool comes from, and saying what to do if it cannot be had.
 */
#define pr_fmt(fmt) "untyped: " fmt

#include <linux/highmem.h>
#include <linux/sched/signal.h>

#include "pmm/backing.h"
#include "pmm/board.h"
#include "pmm/pmm.h"

/* Room in the CMA area for aligning the pool, and for the area's other users. */
#define PMM_CMA_SPARE		SZ_32M

static int pmm_memory_check(u64 size, enum pmm_backing backing)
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

static int pmm_memory_fail(u64 size, enum pmm_backing backing)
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
 * pmm_memory_reserve() - take a physically contiguous pool from Linux
 * @memory: filled in on success
 * @size: in bytes; whole pages, from %PMM_MIN_FRAMES of them to %PMM_MAX_SIZE
 * @backing: where from; %PMM_BACKING_AUTO tries CMA first
 *
 * The pool is aligned to 2 MiB at least, and may hold old data. A failure logs
 * one line that names the fix.
 *
 * Return: 0; -EINVAL for a bad size; -EOPNOTSUPP if the kernel lacks the backing;
 * -EINTR if the caller was killed; or -ENOMEM.
 */
int pmm_memory_reserve(struct pmm_memory *memory, u64 size, enum pmm_backing backing)
{
	int err = pmm_memory_check(size, backing);

	if (err)
		return err;

	*memory = (struct pmm_memory){ .size = size };
	if (backing != PMM_BACKING_CONTIG && !pmm_cma_reserve(memory, NULL))
		memory->backing = PMM_BACKING_CMA;
	else if (backing != PMM_BACKING_CMA && !pmm_contig_reserve(memory))
		memory->backing = PMM_BACKING_CONTIG;
	else
		return pmm_memory_fail(size, backing);

	memory->virt = page_address(pfn_to_page(PHYS_PFN(memory->phys)));
	return 0;
}

/**
 * pmm_memory_reserve_board() - take the pool from the board's own CMA area
 * @memory: filled in on success
 * @size: as for pmm_memory_reserve()
 * @board: from pmm_board_find(), with a node
 *
 * Return: as for pmm_memory_reserve().
 */
int pmm_memory_reserve_board(struct pmm_memory *memory, u64 size, const struct pmm_board *board)
{
	int err;

	if (size > board->size) {
		pr_err("%pOF: memory-region: has %llu KiB, so size= must be no more than that\n",
		       board->node, board->size >> 10);
		return -EINVAL;
	}
	err = pmm_memory_check(size, PMM_BACKING_CMA);
	if (err)
		return err;

	*memory = (struct pmm_memory){ .size = size, .backing = PMM_BACKING_CMA };
	err = pmm_cma_reserve(memory, board->node);
	if (!err) {
		memory->virt = page_address(pfn_to_page(PHYS_PFN(memory->phys)));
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
 * pmm_memory_release() - return all of a pool to Linux
 * @memory: from pmm_memory_reserve(); nobody may have a reference to its pages
 */
void pmm_memory_release(struct pmm_memory *memory)
{
	if (memory->backing == PMM_BACKING_CMA)
		pmm_cma_release(memory);
	else
		pmm_contig_release(memory);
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
