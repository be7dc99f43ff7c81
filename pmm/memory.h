/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The physically contiguous pool that the PMM manages, taken from Linux.
 */
#ifndef PMM_MEMORY_H
#define PMM_MEMORY_H

#include <linux/types.h>

struct pmm_board;
struct pmm_cma;

enum pmm_backing {
	PMM_BACKING_AUTO,
	PMM_BACKING_CMA,
	PMM_BACKING_CONTIG,
};

/**
 * struct pmm_memory - a reservation
 * @virt: the pool in the direct map
 * @phys: its physical address
 * @size: its size
 * @backing: where it came from; never %PMM_BACKING_AUTO
 * @cma: private: what holds a pool from CMA
 */
struct pmm_memory {
	void *virt;
	phys_addr_t phys;
	size_t size;
	enum pmm_backing backing;
	struct pmm_cma *cma;
};

int pmm_memory_reserve(struct pmm_memory *memory, u64 size, enum pmm_backing backing);
int pmm_memory_reserve_board(struct pmm_memory *memory, u64 size, const struct pmm_board *board);
void pmm_memory_release(struct pmm_memory *memory);
const char *pmm_backing_name(enum pmm_backing backing);

#endif
