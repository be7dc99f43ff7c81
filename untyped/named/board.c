// SPDX-License-Identifier: GPL-2.0-only
/*
 * Named buffers that the device tree declares, with the properties that u-dma-buf has.
 */
#include <linux/dma-direct.h>
#include <linux/module.h>
#include <linux/of.h>
#include <linux/of_address.h>
#include <linux/platform_device.h>

#include "untyped/linux/pools.h"
#include "untyped/named/buffer.h"
#include "untyped/named/init.h"

/**
 * struct declaration - what a node of the device tree asks for
 * @info: the name
 * @size: whole pages
 * @limit: the buffer ends at or below this physical address; 0 for no limit
 * @pool: the number of the pool that is its memory-region, or else 0
 * @mode: its sync_mode
 * @range: its other sync settings
 */
struct declaration {
	struct ut_name info;
	u64 size;
	u64 limit;
	u32 pool;
	u64 mode;
	struct ut_sync_range range;
};

/* Reads a number of one or two cells. *@value is left alone if there is no such property. */
static int read_number(struct device *dev, const char *name, u64 least, u64 most, u64 *value)
{
	int length, ret = -EINVAL;
	u32 cell = 0;

	if (!of_find_property(dev->of_node, name, &length))
		return 0;
	if (length == sizeof(u64)) {
		ret = of_property_read_u64(dev->of_node, name, value);
	} else if (length == sizeof(u32)) {
		ret = of_property_read_u32(dev->of_node, name, &cell);
		*value = cell;
	}
	if (!ret && *value >= least && *value <= most)
		return 0;
	return dev_err_probe(dev, -EINVAL, "%s: must be one number, from %llu to %llu\n", name,
			     least, most);
}

static int read_name(struct device *dev, char *name)
{
	const char *text = kbasename(dev->of_node->full_name);
	u64 minor = U64_MAX;
	int ret = read_number(dev, "minor-number", 0, U8_MAX, &minor);

	if (ret)
		return ret;
	if (of_property_read_string(dev->of_node, "device-name", &text) && minor != U64_MAX)
		snprintf(name, UT_NAME_SIZE, "udmabuf%llu", minor);
	else if (strscpy(name, text, UT_NAME_SIZE) < 0)
		return dev_err_probe(dev, -EINVAL, "device-name: must have at most %d characters\n",
				     UT_NAME_SIZE - 1);
	return 0;
}

static int read_declaration(struct device *dev, struct declaration *wanted)
{
	struct device_node *node = dev->of_node;
	u64 bits = 32;
	int ret;

	*wanted = (struct declaration){
		.info = { .kind = UT_NAME_BUFFER, .mode = 0600 },
		.mode = UT_SYNC_UNCACHED,
	};
	if (of_find_property(node, "iommus", NULL))
		return dev_err_probe(dev, -EINVAL, "iommus: a named buffer has no bus mapping\n");
	ret = read_number(dev, "size", 1, S64_MAX, &wanted->size);
	if (ret)
		return ret;
	if (!wanted->size)
		return dev_err_probe(dev, -EINVAL, "size: is needed\n");
	wanted->size = ALIGN(wanted->size, PAGE_SIZE);
	wanted->range.size = wanted->size;

	ret = read_name(dev, wanted->info.name) ?: read_number(dev, "dma-mask", 12, 64, &bits) ?:
	      read_number(dev, "sync-mode", 0, UT_SYNC_COHERENT, &wanted->mode) ?:
	      read_number(dev, "sync-offset", 0, wanted->size, &wanted->range.offset) ?:
	      read_number(dev, "sync-size", 0, wanted->size, &wanted->range.size) ?:
	      read_number(dev, "sync-direction", 0, DMA_FROM_DEVICE, &wanted->range.direction);
	if (of_property_read_bool(node, "sync-always"))
		wanted->mode |= UT_SYNC_ALWAYS;
	/* Through dma-ranges, the limit is checked once the address is known. */
	wanted->limit = bits < 64 && !dev->dma_range_map ? BIT_ULL(bits) : 0;
	if (!ret && dma_set_mask(dev, DMA_BIT_MASK(bits)))
		ret = dev_err_probe(dev, -EINVAL, "dma-mask: %llu bits do not reach RAM\n", bits);
	return ret;
}

static struct ut_named *claim_node(struct ut_call *call, struct declaration *wanted, u64 *phys)
{
	struct ut_cmd_claim claim = {
		.size = wanted->size,
		.limit = wanted->limit,
		.pool = wanted->pool,
	};
	struct file *opener = ut_file_opener();
	struct ut_cmd_version version = {};
	struct ut_named *named;
	int ret;

	if (IS_ERR(opener))
		return ERR_PTR(ut_fail_linux(call, "a descriptor"));
	ret = ut_file_call(opener, UT_IOC_VERSION, &version, &call->error, NULL);
	claim.budget = version.min_budget;
	ret = ret ?: ut_file_call(opener, UT_IOC_CLAIM, &claim, &call->error, NULL);
	wanted->info.claim = claim.id;
	*phys = claim.phys;
	named = ret ? ERR_PTR(ret) : ut_node_create(call, &ut_buffer_kind, &wanted->info, opener);
	fput(opener);
	return named;
}

static int declare(struct ut_call *call, struct device *dev, struct declaration *wanted)
{
	u64 last = min_not_zero(dma_get_mask(dev), dev->bus_dma_limit);
	struct ut_named_buffer *buffer;
	struct ut_named *named;
	dma_addr_t bus;
	u64 phys = 0;
	int ret;

	named = claim_node(call, wanted, &phys);
	if (IS_ERR(named))
		return PTR_ERR(named);
	bus = phys_to_dma(dev, phys);
	named->dev.parent = dev;
	buffer = to_named_buffer(named);
	buffer->bus_offset = bus - phys;
	buffer->coherent = of_dma_is_coherent(dev->of_node);
	buffer->mode = wanted->mode;
	buffer->range = wanted->range;

	if (bus <= last && wanted->size - 1 <= last - bus)
		ret = ut_name_publish(call, named);
	else
		ret = ut_fail_argument(call, "dma-mask and dma-ranges do not reach %#llx", phys);
	if (ret)
		ut_node_discard(named);
	else
		dev_set_drvdata(dev, named);
	return ret;
}

static void put_region(void *region)
{
	ut_pools_put_region(region);
}

/* The pool stays for as long as the node is bound. */
static int find_pool(struct device *dev, u32 *pool)
{
	struct ut_board_region *region;
	int ret;

	if (!of_find_property(dev->of_node, "memory-region", NULL))
		return 0;
	region = devm_kzalloc(dev, sizeof(*region), GFP_KERNEL);
	if (!region)
		return -ENOMEM;
	ret = ut_pools_get_region(dev->of_node, region);
	*pool = region->id;
	return ret ?: devm_add_action_or_reset(dev, put_region, region);
}

static int board_buffer_probe(struct platform_device *pdev)
{
	struct device *dev = &pdev->dev;
	struct declaration wanted;
	struct ut_call call = {};
	int ret;

	if (!dev->of_node)
		return dev_err_probe(dev, -EINVAL, "only a device-tree node can be bound\n");
	ret = read_declaration(dev, &wanted) ?: find_pool(dev, &wanted.pool);
	if (ret)
		return ret;
	/* A name holds the module, which it is too late for once unloading has begun. */
	if (!try_module_get(THIS_MODULE))
		return -ENODEV;
	ret = declare(&call, dev, &wanted);
	module_put(THIS_MODULE);
	return ret ? dev_err_probe(dev, -EINVAL, "%s\n", call.error.message) : 0;
}

static void board_buffer_remove(struct platform_device *pdev)
{
	struct ut_named *named = platform_get_drvdata(pdev);

	ut_name_destroy(named);
	put_device(&named->dev);
}

/* Nodes that say only "ikwzm,u-dma-buf" are left to that driver. */
static const struct of_device_id board_buffer_ids[] = {
	{ .compatible = "untyped,buffer" },
	{}
};
MODULE_DEVICE_TABLE(of, board_buffer_ids);

static struct platform_driver board_buffer_driver = {
	.driver = {
		.name = KBUILD_MODNAME "-buffer",
		.of_match_table = board_buffer_ids,
	},
	.probe = board_buffer_probe,
	.ut_platform_remove_fn = board_buffer_remove,
};

static bool registered;

/* Runs when /dev/untyped may be open already, so a failure cannot fail the load. */
void ut_board_buffers_init(void)
{
	if (!IS_ENABLED(CONFIG_OF_ADDRESS))
		return;
	registered = !platform_driver_register(&board_buffer_driver);
	if (!registered)
		pr_err(KBUILD_MODNAME ": cannot register the driver for the device tree's buffers\n");
}

void ut_board_buffers_exit(void)
{
	if (registered)
		platform_driver_unregister(&board_buffer_driver);
}
