/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The two ways to take RAM from Linux. Each takes memory whose size is set,
 * and sets its address.
 */
#ifndef PMM_BACKING_H
#define PMM_BACKING_H

#include <linux/mm.h>
#include <linux/sizes.h>

#include "pmm/memory.h"

#define PMM_GFP		(GFP_KERNEL | __GFP_NOWARN)

/*
 * A huge page, or less for less memory. A PMD is 512 MiB with 64 KiB pages, which is too
 * much to spend on alignment.
 */
static inline unsigned long pmm_memory_align(size_t size)
{
	unsigned long huge = PMD_SIZE > SZ_2M && PMD_SIZE <= SZ_32M ? PMD_SIZE : SZ_2M;

	return size < SZ_2M ? roundup_pow_of_two(size) : huge;
}

int pmm_cma_reserve(struct pmm_memory *memory, const struct pmm_wish *wish);
void pmm_cma_release(struct pmm_memory *memory);
int pmm_contig_reserve(struct pmm_memory *memory, const struct pmm_wish *wish);
void pmm_contig_release(struct pmm_memory *memory);

#endif
