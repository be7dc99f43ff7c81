// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reading the pool's node of the device tree. Each mistake is one log line, which
 * names the node, the property and the rule.
 */
#define pr_fmt(fmt) "untyped: " fmt

#include <linux/module.h>
#include <linux/of.h>
#include <linux/of_reserved_mem.h>

#include "pmm/board.h"

static const struct of_device_id pmm_board_ids[] __maybe_unused = {
	{ .compatible = "untyped,pool" },
	{}
};
MODULE_DEVICE_TABLE(of, pmm_board_ids);

static int pmm_board_fail(const struct device_node *node, const char *rule)
{
	pr_err("%pOF: %s\n", node, rule);
	return -EINVAL;
}

static int pmm_board_check_memory(struct device_node *memory, u64 *size)
{
	struct reserved_mem *reserved = of_reserved_mem_lookup(memory);

	if (!of_device_is_available(memory))
		return pmm_board_fail(memory, "status: the pool's memory must be \"okay\"");
	if (!of_device_is_compatible(memory, "shared-dma-pool"))
		return pmm_board_fail(memory, "compatible: must be \"shared-dma-pool\"");
	if (of_property_read_bool(memory, "no-map"))
		return pmm_board_fail(memory,
				      "no-map: must not be set, since the pool needs Linux's own mapping");
	if (!of_property_read_bool(memory, "reusable"))
		return pmm_board_fail(memory, "reusable: must be set, to make it a CMA area");
	if (!reserved || !reserved->size)
		return pmm_board_fail(memory,
				      "reg or size: must name free RAM, in a child of /reserved-memory");
	*size = reserved->size;
	return 0;
}

static int pmm_board_check(struct pmm_board *board)
{
	struct device_node *memory = NULL;
	int err;

	if (of_property_count_u32_elems(board->node, "memory-region") == 1)
		memory = of_parse_phandle(board->node, "memory-region", 0);
	if (!memory)
		return pmm_board_fail(board->node,
				      "memory-region: must be one phandle, to a child of /reserved-memory");
	err = pmm_board_check_memory(memory, &board->size);
	of_node_put(memory);
	return err;
}

/**
 * pmm_board_find() - see whether the device tree has memory for the pool
 * @board: filled in; the caller puts its node, even on failure
 *
 * Return: 0, also if there is no such node; or -EINVAL for a mistake in it.
 */
int pmm_board_find(struct pmm_board *board)
{
	struct device_node *node;
	int err;

	*board = (struct pmm_board){};
	for_each_matching_node(node, pmm_board_ids) {
		if (!of_device_is_available(node))
			continue;
		if (board->node) {
			err = pmm_board_fail(node,
					     "compatible: only one enabled node may be \"untyped,pool\"");
			of_node_put(node);
			return err;
		}
		board->node = of_node_get(node);
	}
	return board->node ? pmm_board_check(board) : 0;
}
