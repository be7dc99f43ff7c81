/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The memory that a board's device tree sets aside for the pool.
 */
#ifndef PMM_BOARD_H
#define PMM_BOARD_H

#include <linux/types.h>

struct device_node;

/**
 * struct pmm_board - what the device tree asks for
 * @node: the "untyped,pool" node, with a reference, or NULL if there is none
 * @size: the size of its memory-region
 */
struct pmm_board {
	struct device_node *node;
	u64 size;
};

int pmm_board_find(struct pmm_board *board);

#endif
