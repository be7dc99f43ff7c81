// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reading the device tree's pools and reserved memory. Each mistake is one log line,
 * which names the node, the property and the rule.
 */
#define pr_fmt(fmt) "untyped: " fmt

#include <linux/mm.h>
#include <linux/module.h>
#include <linux/of.h>
#include <linux/of_reserved_mem.h>

#include "pmm/board.h"

#define PMM_DATA_ONLY	"untyped,data-only"

static const struct of_device_id pmm_board_ids[] = {
	{ .compatible = "untyped,pool" },
	{}
};
MODULE_DEVICE_TABLE(of, pmm_board_ids);

static int pmm_board_fail(const struct device_node *node, const char *rule)
{
	pr_err("%pOF: %s\n", node, rule);
	return -EINVAL;
}

/* Whether @user has @region as a memory-region, and is a node for a driver of Linux's. */
static bool pmm_board_driver_names(struct device_node *user, struct device_node *region)
{
	static const char * const ours[] = {
		"untyped,pool", "untyped,device", "untyped,buffer", "generic-uio", NULL
	};
	struct device_node *named;
	bool found = false;
	int i;

	if (!of_device_is_available(user) || of_device_compatible_match(user, ours))
		return false;
	for (i = 0; !found && (named = of_parse_phandle(user, "memory-region", i)); i++) {
		found = named == region;
		of_node_put(named);
	}
	return found;
}

/*
 * Whether the DMA API may allocate from a no-map area, for any device but @asker. This goes
 * by the tree, since a driver may be bound later, and then looks at no reservation of ours.
 */
static bool pmm_board_is_linuxs(struct device_node *region, const struct device_node *asker)
{
	struct device_node *user;

	if (!of_device_is_compatible(region, "shared-dma-pool"))
		return false;
	for_each_node_with_property(user, "memory-region")
		if (user != asker && pmm_board_driver_names(user, region))
			break;
	of_node_put(user);
	return user || of_property_read_bool(region, "linux,dma-default");
}

static int pmm_board_check_region(struct pmm_board *board)
{
	struct device_node *region = board->region;
	struct reserved_mem *reserved = of_reserved_mem_lookup(region);
	bool shared = of_device_is_compatible(region, "shared-dma-pool");
	bool reusable = of_property_read_bool(region, "reusable");

	board->no_map = of_property_read_bool(region, "no-map");
	if (!of_device_is_available(region))
		return pmm_board_fail(region, "status: the pool's memory must be \"okay\"");
	if (board->no_map && reusable)
		return pmm_board_fail(region, "no-map: must not be set together with reusable");
	/* Such an area may be another core's, and a pool would clear it. */
	if (board->no_map && !shared && !board->declared)
		return pmm_board_fail(region,
				      "compatible: must be \"shared-dma-pool\" to be cleared and used for DMA; to share it as it is, put it in the device's reg");
	if (!board->no_map && !shared)
		return pmm_board_fail(region,
				      "compatible: must be \"shared-dma-pool\", unless it is no-map");
	if (!board->no_map && !reusable)
		return pmm_board_fail(region,
				      "reusable: must be set, to make it a CMA area; or else set no-map");
	if (!reserved || !reserved->size)
		return pmm_board_fail(region,
				      "reg or size: must name free RAM, in a child of /reserved-memory");
	if (!PAGE_ALIGNED(reserved->base | reserved->size)) {
		pr_err("%pOF: reg or size: must be whole pages of %lu bytes\n", region, PAGE_SIZE);
		return -EINVAL;
	}
	if (board->no_map && pmm_board_is_linuxs(region, board->node))
		return pmm_board_fail(region,
				      "no-map: is the memory-region of a node for Linux's drivers, or linux,dma-default; use an area of its own");
	board->phys = reserved->base;
	board->size = reserved->size;
	return 0;
}

static void pmm_board_warn_unknown(struct device_node *node)
{
	static const char * const known[] = {
		"compatible", "name", "phandle", "linux,phandle", "status", "memory-region",
		"memory-region-names", PMM_DATA_ONLY,
	};
	struct property *property;

	for (property = node->properties; property; property = property->next)
		if (match_string(known, ARRAY_SIZE(known), property->name) < 0)
			pr_warn("%pOF: %s: is ignored; a pool takes only memory-region and %s\n",
				node, property->name, PMM_DATA_ONLY);
}

/* The next enabled "untyped,pool" node, with a reference, or NULL. Puts @previous. */
struct device_node *pmm_board_next(struct device_node *previous)
{
	do
		previous = of_find_matching_node(previous, pmm_board_ids);
	while (previous && !of_device_is_available(previous));
	return previous;
}

bool pmm_board_is_no_map(struct device_node *node)
{
	struct device_node *region = of_parse_phandle(node, "memory-region", 0);
	bool no_map = of_property_read_bool(region, "no-map");

	of_node_put(region);
	return no_map;
}

/**
 * pmm_board_read() - check a node's memory-region
 * @board: on success, filled in for pmm_board_put()
 * @node: the node
 *
 * Return: 0, or -EINVAL for a mistake.
 */
int pmm_board_read(struct pmm_board *board, struct device_node *node)
{
	int err;

	*board = (struct pmm_board){};
	if (of_property_count_u32_elems(node, "memory-region") == 1)
		board->region = of_parse_phandle(node, "memory-region", 0);
	if (!board->region)
		return pmm_board_fail(node,
				      "memory-region: must be one phandle, to a child of /reserved-memory");

	board->node = of_node_get(node);
	board->declared = of_device_is_compatible(node, pmm_board_ids[0].compatible);
	board->data_only = of_property_read_bool(node, PMM_DATA_ONLY);
	if (board->declared)
		pmm_board_warn_unknown(node);
	err = pmm_board_check_region(board);
	if (err)
		pmm_board_put(board);
	return err;
}

void pmm_board_put(struct pmm_board *board)
{
	of_node_put(board->node);
	of_node_put(board->region);
	*board = (struct pmm_board){};
}

/**
 * pmm_board_classify() - see what a range that is not Linux's RAM is to the device tree
 * @phys: where it starts
 * @size: its size
 *
 * Return: -EBUSY if it touches a no-map area that Linux allocates from; or else 1 if it
 * is all in no-map areas; or else 0.
 */
int pmm_board_classify(u64 phys, u64 size)
{
	struct device_node *parent = of_find_node_by_path("/reserved-memory"), *region;
	bool busy = false;
	u64 covered = 0;

	for_each_available_child_of_node(parent, region) {
		const struct reserved_mem *reserved = of_reserved_mem_lookup(region);
		u64 start, end;

		if (!reserved || !of_property_read_bool(region, "no-map"))
			continue;
		start = max_t(u64, phys, reserved->base);
		end = min_t(u64, phys + size, (u64)reserved->base + reserved->size);
		if (start >= end)
			continue;
		covered += end - start;
		busy |= pmm_board_is_linuxs(region, NULL);
	}
	of_node_put(parent);
	return busy ? -EBUSY : covered >= size;
}
