/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The memory that a board's device tree sets aside for pools.
 */
#ifndef PMM_BOARD_H
#define PMM_BOARD_H

#include <linux/types.h>

struct device_node;

/**
 * struct pmm_board - an area of the device tree's reserved memory
 * @node: the node that has it as its memory-region
 * @region: the child of /reserved-memory
 * @phys: its address
 * @size: its size
 * @declared: @node is a pool's own, and not a device's or a buffer's
 * @no_map: Linux has not mapped it. Otherwise it is a CMA area.
 * @data_only: even as the first pool, all of it is for untypeds
 */
struct pmm_board {
	struct device_node *node;
	struct device_node *region;
	u64 phys;
	u64 size;
	bool declared;
	bool no_map;
	bool data_only;
};

struct device_node *pmm_board_next(struct device_node *previous);
int pmm_board_read(struct pmm_board *board, struct device_node *node);
void pmm_board_put(struct pmm_board *board);
bool pmm_board_is_no_map(struct device_node *node);
int pmm_board_classify(u64 phys, u64 size);

#endif
