/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The physically contiguous memory that the PMM manages, taken from Linux.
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
	PMM_BACKING_NO_MAP,
};

/**
 * struct pmm_wish - what to reserve
 * @size: in bytes
 * @backing: where from; %PMM_BACKING_AUTO tries CMA first. Unused with @board.
 * @limit: the memory ends at or below this physical address; 0 for no limit
 * @node: its NUMA node, or NUMA_NO_NODE
 * @board: take it from the start of this area of the device tree; or NULL
 * @loading: @why is to speak of the module's parameters, and not of utctl's options
 * @why: out, on failure: a sentence that names the fix
 */
struct pmm_wish {
	u64 size;
	enum pmm_backing backing;
	u64 limit;
	int node;
	const struct pmm_board *board;
	bool loading;
	char why[200];
};

/**
 * struct pmm_memory - a reservation
 * @virt: where the module sees it: the direct map, except for no-map memory
 * @phys: its physical address
 * @size: its size
 * @backing: where it came from; never %PMM_BACKING_AUTO
 * @cma: private: what holds memory from CMA
 * @listed: private: no-map memory is marked as busy in the address map
 */
struct pmm_memory {
	void *virt;
	phys_addr_t phys;
	size_t size;
	enum pmm_backing backing;
	struct pmm_cma *cma;
	bool listed;
};

int pmm_memory_reserve(struct pmm_memory *memory, struct pmm_wish *wish);
int pmm_memory_reserve_near(struct pmm_memory *memory, u64 size, int node);
void pmm_memory_release(struct pmm_memory *memory);
__printf(3, 4) int pmm_wish_fail(struct pmm_wish *wish, int err, const char *format, ...);
const char *pmm_backing_name(enum pmm_backing backing);

#endif
