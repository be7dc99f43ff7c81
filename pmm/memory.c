// SPDX-License-Identifier: GPL-2.0-only
/*
 * Choosing where a pool comes from, and saying what to do if it cannot be had.
 */
#include <linux/cc_platform.h>
#include <linux/highmem.h>
#include <linux/io.h>
#include <linux/ioport.h>
#include <linux/of.h>
#include <linux/sched/signal.h>

#include "pmm/backing.h"
#include "pmm/board.h"
#include "pmm/pmm.h"

/* Room in the CMA area for aligning the pool, and for the area's other users. */
#define PMM_CMA_SPARE		SZ_32M

/* Records why @wish cannot be granted. Return: @err. */
int pmm_wish_fail(struct pmm_wish *wish, int err, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(wish->why, sizeof(wish->why), format, args);
	va_end(args);
	return err;
}

/* What the user writes before a backing, and calls the size. */
#define BACKING_OPTION(wish)	((wish)->loading ? "backing=" : "--backing ")
#define SIZE_OPTION(wish)	((wish)->loading ? "size=" : "--size")

/* There the DMA API, which is the way to CMA, shares what it allocates with the host. */
static bool pmm_is_encrypted_guest(void)
{
	return cc_platform_has(IS_ENABLED(CONFIG_X86) ? CC_ATTR_GUEST_MEM_ENCRYPT :
							 CC_ATTR_MEM_ENCRYPT);
}

static int pmm_memory_check(struct pmm_wish *wish, enum pmm_backing backing)
{
	u64 ram = (u64)(totalram_pages() - totalhigh_pages()) << PAGE_SHIFT;

	if (backing == PMM_BACKING_CMA && !IS_ENABLED(CONFIG_DMA_CMA))
		return pmm_wish_fail(wish, -EOPNOTSUPP,
				     "this kernel has no CMA: use %scontig, or a kernel with CONFIG_DMA_CMA",
				     BACKING_OPTION(wish));
	if (backing == PMM_BACKING_CMA && pmm_is_encrypted_guest())
		return pmm_wish_fail(wish, -EOPNOTSUPP,
				     "in an encrypted guest, memory from CMA is shared with the host: use %scontig",
				     BACKING_OPTION(wish));
	if (backing != PMM_BACKING_CMA && !IS_ENABLED(CONFIG_CONTIG_ALLOC))
		return pmm_wish_fail(wish, -EOPNOTSUPP,
				     "this kernel cannot allocate large ranges: use one with CONFIG_DMA_CMA");
	if (wish->node != NUMA_NO_NODE &&
	    ((unsigned int)wish->node >= MAX_NUMNODES || !node_state(wish->node, N_MEMORY)))
		return pmm_wish_fail(wish, -EINVAL,
				     "NUMA node %d has no memory: the nodes that have are %*pbl",
				     wish->node, nodemask_pr_args(&node_states[N_MEMORY]));
	if (wish->size >= ram)
		return pmm_wish_fail(wish, -ENOMEM,
				     "cannot reserve %llu MiB of this machine's %llu MiB: use a smaller %s",
				     wish->size >> 20, ram >> 20, SIZE_OPTION(wish));
	return 0;
}

static u64 pmm_ram_start(void)
{
	unsigned long pfn = ULONG_MAX;
	int node;

	for_each_node_state(node, N_MEMORY)
		pfn = min(pfn, node_start_pfn(node));
	return PFN_PHYS(pfn);
}

static int pmm_memory_fail(struct pmm_wish *wish)
{
	u64 area = ALIGN(wish->size + PMM_CMA_SPARE, SZ_4M) >> 20, below = wish->limit;
	u64 mib = ALIGN(wish->size, SZ_1M) >> 20, start = pmm_ram_start();

	if (wish->limit && start + wish->size > wish->limit)
		return pmm_wish_fail(wish, -ENOMEM,
				     "%llu KiB cannot end below %#llx, since RAM starts at %#llx: raise %s",
				     wish->size >> 10, wish->limit, start,
				     wish->loading ? "below=" : "--below");
	if (wish->node != NUMA_NO_NODE)
		return pmm_wish_fail(wish, -ENOMEM,
				     "node %d has no %llu MiB of contiguous memory%s%s: use a smaller %s",
				     wish->node, mib, wish->limit ? " below the limit" : "",
				     wish->backing == PMM_BACKING_CMA ? " in CMA" : "",
				     SIZE_OPTION(wish));
	if (!IS_ENABLED(CONFIG_DMA_CMA) || pmm_is_encrypted_guest())
		return pmm_wish_fail(wish, -ENOMEM,
				     "no %llu MiB of contiguous memory%s: use a smaller %s, %s earlier, or boot a kernel that has CONFIG_DMA_CMA with cma=%lluM or more",
				     mib, wish->limit ? " below the limit" : "", SIZE_OPTION(wish),
				     wish->loading ? "load" : "ask", area);

	/* The default area may be in high memory, which the module has no mapping of. */
	if (totalhigh_pages())
		below = min_not_zero(below, (u64)__pa(high_memory - 1) + 1);
	if (below && wish->backing != PMM_BACKING_CONTIG)
		return pmm_wish_fail(wish, -ENOMEM,
				     "cannot reserve %llu MiB below %#llx: boot with cma=%lluM@0-%#llx or more",
				     mib, below, area, below);
	if (wish->backing == PMM_BACKING_CONTIG)
		return pmm_wish_fail(wish, -ENOMEM,
				     "no %llu MiB of contiguous memory outside CMA%s: use %scma, and boot with cma=%lluM or more",
				     mib, wish->limit ? " below the limit" : "",
				     BACKING_OPTION(wish), area);
	return pmm_wish_fail(wish, -ENOMEM,
			     "cannot reserve %llu MiB: boot with cma=%lluM or more%s",
			     mib, area, wish->loading ? "" : ", besides what other pools have");
}

static bool pmm_memory_try(struct pmm_memory *memory, const struct pmm_wish *wish,
			   enum pmm_backing backing)
{
	*memory = (struct pmm_memory){ .size = wish->size, .backing = backing };
	if (backing == PMM_BACKING_CONTIG && pmm_contig_reserve(memory, wish))
		return false;
	if (backing == PMM_BACKING_CMA &&
	    (pmm_is_encrypted_guest() || pmm_cma_reserve(memory, wish)))
		return false;
	memory->virt = page_address(pfn_to_page(PHYS_PFN(memory->phys)));
	return true;
}

static int pmm_reserve_anywhere(struct pmm_memory *memory, struct pmm_wish *wish)
{
	int err = pmm_memory_check(wish, wish->backing);

	if (err)
		return err;
	if (wish->backing != PMM_BACKING_CONTIG && pmm_memory_try(memory, wish, PMM_BACKING_CMA))
		return 0;
	if (wish->backing != PMM_BACKING_CMA && pmm_memory_try(memory, wish, PMM_BACKING_CONTIG))
		return 0;
	return pmm_memory_fail(wish);
}

static int pmm_reserve_board_cma(struct pmm_memory *memory, struct pmm_wish *wish)
{
	int err = pmm_memory_check(wish, PMM_BACKING_CMA);

	if (err)
		return err;
	*memory = (struct pmm_memory){ .size = wish->size, .backing = PMM_BACKING_CMA };
	err = pmm_cma_reserve(memory, wish);
	if (err == -ENOMEM)
		return pmm_wish_fail(wish, err,
				     "%pOF: memory-region: must have %llu KiB free, below any high memory; load earlier%s",
				     wish->board->node, wish->size >> 10,
				     wish->loading ? ", or use a smaller size=" : "");
	if (err)
		return pmm_wish_fail(wish, -EINVAL,
				     "%pOF: memory-region: must be a CMA area: align its address and size to a pageblock, and give no cma= if it is linux,cma-default",
				     wish->board->node);
	memory->virt = page_address(pfn_to_page(PHYS_PFN(memory->phys)));
	return 0;
}

static void pmm_no_map_release(struct pmm_memory *memory)
{
	if (memory->virt)
		memunmap(memory->virt);
	if (memory->listed)
		release_mem_region(memory->phys, memory->size);
}

/* No user's mapping of it is cached either, so the zeroes need no flush. */
static int pmm_reserve_no_map(struct pmm_memory *memory, struct pmm_wish *wish)
{
	*memory = (struct pmm_memory){
		.phys = wish->board->phys,
		.size = wish->size,
		.backing = PMM_BACKING_NO_MAP,
	};
	memory->listed = request_mem_region(memory->phys, memory->size, "untyped pool");
	/* An area that Linux placed, for want of a reg, is marked as busy from the start. */
	if (!memory->listed && of_find_property(wish->board->region, "reg", NULL))
		return pmm_wish_fail(wish, -EBUSY,
				     "%pOF: memory-region: a driver or an untyped has part of it; see /proc/iomem",
				     wish->board->node);
	memory->virt = memremap(memory->phys, memory->size, MEMREMAP_WC);
	if (memory->virt)
		return 0;
	pmm_no_map_release(memory);
	return pmm_wish_fail(wish, -ENOMEM,
			     "%pOF: memory-region: cannot map its %llu MiB: boot with vmalloc= that much larger",
			     wish->board->node, wish->size >> 20);
}

static int pmm_reserve_board(struct pmm_memory *memory, struct pmm_wish *wish)
{
	const struct pmm_board *board = wish->board;

	if (wish->size > board->size)
		return pmm_wish_fail(wish, -EINVAL,
				     "%pOF: memory-region: has %llu KiB, so size= must be no more than that",
				     board->node, board->size >> 10);
	if (wish->limit && board->phys + wish->size > wish->limit)
		return pmm_wish_fail(wish, -EINVAL,
				     "%pOF: memory-region: ends at %#llx, so below= must be no less than that",
				     board->node, board->phys + wish->size);
	return board->no_map ? pmm_reserve_no_map(memory, wish) :
			       pmm_reserve_board_cma(memory, wish);
}

/**
 * pmm_memory_reserve() - take physically contiguous memory from Linux
 * @memory: filled in on success
 * @wish: what to take. Its size is one or more whole pages.
 *
 * Unless it is a board's area, the memory is aligned to its size rounded up to a power of
 * two, or to 2 MiB if that is less. It may hold old data.
 *
 * Return: 0; -EINVAL for a bad wish; -EOPNOTSUPP if the kernel lacks the backing; -EBUSY if
 * a no-map area is taken; -EINTR if the caller was killed; or -ENOMEM.
 */
int pmm_memory_reserve(struct pmm_memory *memory, struct pmm_wish *wish)
{
	int err;

	if (wish->size > min_t(u64, PMM_MAX_SIZE, SIZE_MAX / 2))
		return pmm_wish_fail(wish, -EINVAL,
				     "%s is out of range: %llu MiB is more than %llu MiB",
				     SIZE_OPTION(wish), wish->size >> 20,
				     min_t(u64, PMM_MAX_SIZE, SIZE_MAX / 2) >> 20);
	err = wish->board ? pmm_reserve_board(memory, wish) : pmm_reserve_anywhere(memory, wish);
	if (err && fatal_signal_pending(current))
		return pmm_wish_fail(wish, -EINTR, "the caller was killed");
	return err;
}

/**
 * pmm_memory_reserve_near() - take ordinary memory for the kernel zone of a pool
 * @memory: filled in on success
 * @size: whole pages
 * @node: the NUMA node to try first, or NUMA_NO_NODE
 *
 * CMA is the last resort.
 *
 * Return: 0 or -ENOMEM.
 */
int pmm_memory_reserve_near(struct pmm_memory *memory, u64 size, int node)
{
	struct pmm_wish wish = { .size = size, .node = node };

	if (node != NUMA_NO_NODE && pmm_memory_try(memory, &wish, PMM_BACKING_CONTIG))
		return 0;
	wish.node = NUMA_NO_NODE;
	if (pmm_memory_try(memory, &wish, PMM_BACKING_CONTIG) ||
	    pmm_memory_try(memory, &wish, PMM_BACKING_CMA))
		return 0;
	return -ENOMEM;
}

/**
 * pmm_memory_release() - return a reservation to Linux
 * @memory: the reservation; nobody may have a reference to its pages
 */
void pmm_memory_release(struct pmm_memory *memory)
{
	if (memory->backing == PMM_BACKING_CMA)
		pmm_cma_release(memory);
	else if (memory->backing == PMM_BACKING_CONTIG)
		pmm_contig_release(memory);
	else
		pmm_no_map_release(memory);
}

/**
 * pmm_backing_name() - name a backing
 * @backing: the backing
 *
 * Return: its name, as the backing= parameter has it, or NULL if it is invalid.
 */
const char *pmm_backing_name(enum pmm_backing backing)
{
	static const char * const names[] = {
		[PMM_BACKING_AUTO] = "auto",
		[PMM_BACKING_CMA] = "cma",
		[PMM_BACKING_CONTIG] = "contig",
		[PMM_BACKING_NO_MAP] = "no-map",
	};

	return backing < ARRAY_SIZE(names) ? names[backing] : NULL;
}
