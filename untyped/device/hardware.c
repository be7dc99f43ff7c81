// SPDX-License-Identifier: GPL-2.0-only
/*
 * The module's drivers, and finding a device that is bound to one of them.
 */
#include <linux/dma-map-ops.h>
#include <linux/dma-mapping.h>
#include <linux/iommu.h>

#include "untyped/device/iommu.h"
#include "untyped/device/ledger.h"
#include "untyped/device/line.h"
#include "untyped/device/pci.h"
#include "untyped/device/platform.h"
#include "untyped/device/range.h"

/* Where a device that goes away may be held. Linux's callbacks bring no context. */
static struct ut_core *drivers_core;

int ut_drivers_register(struct ut_core *core)
{
	int ret;

	drivers_core = core;
	ret = ut_pci_register();
	if (ret)
		return ret;
	ret = ut_platform_register();
	if (ret)
		ut_pci_unregister();
	return ret;
}

void ut_drivers_unregister(void)
{
	ut_platform_unregister();
	ut_pci_unregister();
	ut_ledgers_exit();
}

u64 ut_drivers_features(void)
{
	return (ut_pci_bus() ? UT_FEATURE_PCI : 0) |
	       (ut_platform_bus() ? UT_FEATURE_PLATFORM : 0) |
	       (IS_ENABLED(CONFIG_IOMMU_API) ? UT_FEATURE_IOMMU : 0);
}

/* Returns 0 or an errno. A probe that fails later has nothing of this to undo. */
int ut_hardware_init(struct ut_hardware *hw, struct device *dev, const struct ut_bus_ops *bus)
{
	hw->dev = dev;
	hw->bus = bus;
	hw->core = drivers_core;
	hw->coherent = dev_is_dma_coherent(dev);
	hw->direct = !ut_iommu_translates(dev);
	hw->dma_mask = dma_get_mask(dev);
	INIT_LIST_HEAD(&hw->isolation.reserved);
	rwlock_init(&hw->access_lock);
	xa_init(&hw->isolation.far);
	dev_set_drvdata(dev, hw);
	hw->ledger = ut_ledger_open(dev);
	if (IS_ERR(hw->ledger))
		return PTR_ERR(hw->ledger);
	hw->lock = &hw->ledger->lock;
	return 0;
}

/* The last step of a probe that has succeeded. */
void ut_hardware_ready(struct ut_hardware *hw)
{
	dev_info(hw->dev, "bound\n");
}

/* Revokes the device from its holder. On return, nothing points at @hw. */
void ut_hardware_remove(struct ut_hardware *hw)
{
	struct ut_call call;

	ut_call_init(&call, drivers_core, NULL);
	ut_call_lock(&call);
	ut_call_roam(&call);
	if (hw->holder)
		ut_device_end(&call, hw->holder);
	ut_call_leave(&call);
	/* Another thread may have dropped the Device's last reference, and be letting go. */
	ut_wait_until(drivers_core, &hw->holder, !hw->holder);

	ut_lines_release(hw);
	ut_iommu_release(hw);
	kvfree(hw->spare);
	dma_set_mask(hw->dev, hw->dma_mask);
	dev_info(hw->dev, "unbound\n");
}

/* @range, of a device that the module does not drive, is about to mean nothing. */
void ut_hardware_vanishes(const struct resource *range)
{
	struct ut_call call;
	bool found;

	ut_call_init(&call, drivers_core, NULL);
	do {
		ut_call_lock(&call);
		ut_call_roam(&call);
		found = ut_range_end_one(&call, range);
		ut_call_leave(&call);
	} while (found);
}

static const struct ut_bus_ops *find_bus(struct ut_call *call, u32 id)
{
	const struct ut_bus_ops *bus = id == UT_BUS_PCI ? ut_pci_bus() : ut_platform_bus();

	if (id != UT_BUS_PCI && id != UT_BUS_PLATFORM)
		return ERR_PTR(ut_fail_argument(call, "%u is not a bus", id));
	if (!bus)
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
				       "this kernel was built without %s",
				       id == UT_BUS_PCI ? "PCI" : "the device tree"));
	return bus;
}

/* Returns the device with its lock held, which keeps it bound, or an ERR_PTR. */
struct ut_hardware *ut_hardware_lock(struct ut_call *call, u32 id, const char *name)
{
	const struct ut_bus_ops *bus = find_bus(call, id);
	struct device *dev;
	int ret;

	if (IS_ERR(bus))
		return ERR_CAST(bus);
	dev = bus_find_device_by_name(bus->driver->bus, NULL, name);
	if (!dev)
		return ERR_PTR(ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP,
				       "there is no %s %s; see /sys/bus/%s/devices",
				       bus->name, name, bus->driver->bus->name));

	ret = ut_call_mutex(call, &dev->mutex);
	if (ret) {
		put_device(dev);
		return ERR_PTR(ret);
	}
	if (dev->driver == bus->driver)
		return dev_get_drvdata(dev);

	if (dev->driver)
		ret = ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			      "the driver %s has %s; unbind it from that driver first",
			      dev->driver->name, name);
	else
		ret = ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP,
			      "%s is not bound; write \"%s\" to its driver_override and bind it",
			      name, UT_DRIVER_NAME);
	device_unlock(dev);
	put_device(dev);
	return ERR_PTR(ret);
}

void ut_hardware_unlock(struct ut_hardware *hw)
{
	struct device *dev = hw->dev;

	device_unlock(dev);
	put_device(dev);
}

/* Readies a locked device for a new holder. Fails if it still has one. */
int ut_hardware_prepare(struct ut_call *call, struct ut_hardware *hw)
{
	int ret;

	ut_call_lock(call);
	ret = hw->holder ? ut_device_fail_held(call, hw) : 0;
	ut_call_unlock(call);
	if (ret)
		return ret;

	ut_lines_release(hw);
	/* Only a new domain is rid of the last holder's tables. */
	if (hw->isolation.nr_far)
		ut_iommu_release(hw);
	/* Only the device's driver knows its reach, and gives that with each mapping. */
	dma_set_mask(hw->dev, DMA_BIT_MASK(64));
	WRITE_ONCE(hw->failed, false);
	return ut_iommu_isolate(call, hw);
}
