// SPDX-License-Identifier: GPL-2.0-only
/*
 * The platform driver, which takes a node of the device tree that asks for it, or
 * any other through its driver_override.
 */
#include <linux/clk.h>
#include <linux/module.h>
#include <linux/of.h>
#include <linux/of_address.h>
#include <linux/of_irq.h>
#include <linux/platform_device.h>
#include <linux/pm_runtime.h>

#include "untyped/compat.h"
#include "untyped/device/platform.h"
#include "untyped/device/range.h"

/**
 * struct ut_platform_device - a bound platform device
 * @hw: what all buses have
 * @nr_irqs: the entries of its "interrupts"
 * @nr_clocks: the entries of its "clocks"
 * @clocks: those, which run while it is bound
 */
struct ut_platform_device {
	struct ut_hardware hw;
	u32 nr_irqs;
	int nr_clocks;
	struct clk_bulk_data *clocks;
};

static struct ut_platform_device *to_platform(struct ut_hardware *hw)
{
	return container_of(hw, struct ut_platform_device, hw);
}

static struct resource *platform_range(struct ut_hardware *hw, u32 index)
{
	return platform_get_resource(to_platform_device(hw->dev), IORESOURCE_MEM, index);
}

static u32 platform_count_irqs(struct ut_hardware *hw, enum ut_part_kind kind)
{
	return kind == UT_PART_LINE ? to_platform(hw)->nr_irqs : 0;
}

static int platform_irq(struct ut_hardware *hw, enum ut_part_kind kind, u32 index)
{
	return platform_get_irq_optional(to_platform_device(hw->dev), index);
}

static struct platform_driver ut_platform_driver;

static const struct ut_bus_ops platform_bus_ops = {
	.id = UT_BUS_PLATFORM,
	.name = "platform device",
	.range_name = "reg entry",
	.driver = &ut_platform_driver.driver,
	.range = platform_range,
	.count_irqs = platform_count_irqs,
	.irq = platform_irq,
};

const struct ut_bus_ops *ut_platform_bus(void)
{
	return &platform_bus_ops;
}

/* Linux makes the device from the entries that it understands, and drops the rest unsaid. */
static int check_reg(struct ut_hardware *hw)
{
	struct device_node *node = hw->dev->of_node;
	int cells = of_n_addr_cells(node) + of_n_size_cells(node), length = 0;
	struct resource *range;
	u32 i;

	/* On a bus with no sizes, "reg" numbers the node and is no address. */
	if (of_n_size_cells(node))
		of_get_property(node, "reg", &length);
	if (length && length % (cells * sizeof(u32)))
		return dev_err_probe(hw->dev, -EINVAL,
				     "reg: each entry must be %d cells, the parent's #address-cells and #size-cells\n",
				     cells);

	hw->nr_ranges = length ? length / (cells * sizeof(u32)) : 0;
	for (i = 0; i < hw->nr_ranges; i++) {
		range = platform_range(hw, i);
		if (!range)
			return dev_err_probe(hw->dev, -EINVAL,
					     "reg: entry %u must lie within the parent's ranges\n",
					     i);
		if (range->end < range->start || !resource_size(range))
			return dev_err_probe(hw->dev, -EINVAL,
					     "reg: entry %u must have a size, and must not wrap\n",
					     i);
		if (ut_is_ram(range))
			return dev_err_probe(hw->dev, -EINVAL,
					     "reg: entry %u must not be RAM; reserve it as no-map, or make it a memory-region\n",
					     i);
	}
	return 0;
}

/* The bytes in an entry of "interrupts". */
static u32 entry_size(struct device_node *node)
{
	struct device_node *parent = of_irq_find_parent(node);
	u32 cells = 0;

	of_property_read_u32(parent, "#interrupt-cells", &cells);
	of_node_put(parent);
	return max(cells, 1U) * sizeof(u32);
}

static int check_interrupts(struct ut_platform_device *device)
{
	struct device *dev = device->hw.dev;
	const char *property = "interrupts-extended";
	struct of_phandle_args entry;
	int length = 0, irq;
	bool extended;

	extended = of_get_property(dev->of_node, property, &length);
	if (!extended) {
		property = "interrupts";
		of_get_property(dev->of_node, property, &length);
	}

	while (!of_irq_parse_one(dev->of_node, device->nr_irqs, &entry)) {
		of_node_put(entry.np);
		irq = platform_irq(&device->hw, UT_PART_LINE, device->nr_irqs);
		if (irq < 0)
			return dev_err_probe(dev, irq,
					     "%s: entry %u must be one that its controller has\n",
					     property, device->nr_irqs);
		device->nr_irqs++;
	}
	if (length && (!device->nr_irqs || (!extended && length % entry_size(dev->of_node))))
		return dev_err_probe(dev, -EINVAL,
				     "%s: needs an interrupt parent, and entries of its #interrupt-cells\n",
				     property);
	return 0;
}

/* Touching the registers of a block that has no power or no clock can hang the bus. */
static int power_on(struct ut_platform_device *device)
{
	struct device *dev = device->hw.dev;
	int ret;

	device->nr_clocks = devm_clk_bulk_get_all(dev, &device->clocks);
	if (device->nr_clocks < 0)
		return dev_err_probe(dev, device->nr_clocks, "clocks: each must have a provider\n");
	ret = devm_pm_runtime_enable(dev) ?: pm_runtime_resume_and_get(dev);
	if (ret)
		return dev_err_probe(dev, ret, "it cannot be powered\n");
	ret = clk_bulk_prepare_enable(device->nr_clocks, device->clocks);
	if (ret)
		pm_runtime_put_sync(dev);
	return ret;
}

static void put_region(void *data)
{
	struct ut_hardware *hw = data;

	hw->core->host->put_region(&hw->region);
}

static int get_region(struct ut_hardware *hw)
{
	struct device_node *node = hw->dev->of_node;
	int ret;

	if (!of_find_property(node, "memory-region", NULL))
		return 0;
	ret = hw->core->host->get_region(node, &hw->region);
	if (!ret)
		return devm_add_action_or_reset(hw->dev, put_region, hw);
	if (of_device_is_compatible(node, "untyped,device"))
		return ret;

	/* The node was written for another driver, which may have other uses for the property. */
	dev_warn(hw->dev, "memory-region: cannot be a pool, so DMA is not confined to it\n");
	return 0;
}

/* The pool that is the device's memory-region, or an empty line. */
static ssize_t untyped_pool_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct ut_hardware *hw = dev_get_drvdata(dev);

	return sysfs_emit(buf, "%s\n", hw->region.name ?: "");
}
static DEVICE_ATTR_RO(untyped_pool);

static struct attribute *ut_platform_attrs[] = { &dev_attr_untyped_pool.attr, NULL };
ATTRIBUTE_GROUPS(ut_platform);

static int ut_platform_probe(struct platform_device *pdev)
{
	struct ut_platform_device *device;
	struct device *dev = &pdev->dev;
	int ret;

	if (!dev->of_node)
		return dev_err_probe(dev, -EINVAL, "only a device-tree node can be bound\n");
	device = devm_kzalloc(dev, sizeof(*device), GFP_KERNEL);
	if (!device)
		return -ENOMEM;

	ret = ut_hardware_init(&device->hw, dev, &platform_bus_ops);
	if (ret)
		return ret;
	ret = check_reg(&device->hw) ?: check_interrupts(device) ?: get_region(&device->hw);
	if (ret)
		return ret;

	ret = power_on(device);
	if (!ret)
		ut_hardware_ready(&device->hw);
	return ret;
}

static void ut_platform_remove(struct platform_device *pdev)
{
	struct ut_platform_device *device = to_platform(platform_get_drvdata(pdev));

	ut_hardware_remove(&device->hw);
	clk_bulk_disable_unprepare(device->nr_clocks, device->clocks);
	pm_runtime_put_sync(&pdev->dev);
}

static const struct of_device_id ut_platform_ids[] = {
	{ .compatible = "untyped,device" },
	{}
};
MODULE_DEVICE_TABLE(of, ut_platform_ids);

static struct platform_driver ut_platform_driver = {
	.driver = {
		.name = UT_DRIVER_NAME,
		.of_match_table = ut_platform_ids,
		.dev_groups = ut_platform_groups,
	},
	.probe = ut_platform_probe,
	.ut_platform_remove_fn = ut_platform_remove,
	.driver_managed_dma = true,
};

int ut_platform_register(void)
{
	return platform_driver_register(&ut_platform_driver);
}

void ut_platform_unregister(void)
{
	platform_driver_unregister(&ut_platform_driver);
}
