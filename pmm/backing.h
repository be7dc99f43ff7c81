/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The two sources of a pool. Each takes one whose size is set, and sets its address.
 */
#ifndef PMM_BACKING_H
#define PMM_BACKING_H

#include <linux/mm.h>
#include <linux/sizes.h>

#include "pmm/memory.h"

#define PMM_GFP		(GFP_KERNEL | __GFP_NOWARN)

struct device_node;

/* A PMD is 512 MiB with 64 KiB pages, which is too much to spend on alignment. */
static inline unsigned long pmm_memory_align(void)
{
	return PMD_SIZE > SZ_2M && PMD_SIZE <= SZ_32M ? PMD_SIZE : SZ_2M;
}

int pmm_cma_reserve(struct pmm_memory *memory, struct device_node *node);
void pmm_cma_release(struct pmm_memory *memory);
int pmm_contig_reserve(struct pmm_memory *memory);
void pmm_contig_release(struct pmm_memory *memory);

#endif
