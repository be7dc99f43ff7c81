// SPDX-License-Identifier: GPL-2.0-only
/*
 * The PCI driver, which takes a function only through its driver_override or new_id.
 */
#include <linux/iommu.h>
#include <linux/module.h>
#include <linux/pci.h>

#include "untyped/compat.h"
#include "untyped/device/pci.h"
#include "untyped/device/port.h"
#include "untyped/device/range.h"
#include "untyped/device/reset.h"
#include "untyped/device/virtio.h"

static_assert(UT_NR_BARS == PCI_STD_NUM_BARS);

/**
 * struct ut_pci_function - a bound function
 * @hw: what all buses have
 * @command_lock: held to rewrite its command register, or the interrupt handler
 *	could write back a bus-master bit that a revoke has just cleared
 * @unmasked: its INTx is to be unmasked; under @command_lock
 * @resetting: its command register is Linux's for now; under @command_lock
 * @frozen: it is paused for a fatal error; under Linux's device lock
 * @nr_msi: its MSI vectors
 * @nr_msix: its MSI-X vectors
 * @no_snoop: it was allowed to bypass the CPU's caches before it was bound
 * @msi_needs_intx: it has the quirk that masking INTx masks MSI too
 */
struct ut_pci_function {
	struct ut_hardware hw;
	spinlock_t command_lock; /* see above */
	bool unmasked;
	bool resetting;
	bool frozen;
	u16 nr_msi;
	u16 nr_msix;
	bool no_snoop;
	bool msi_needs_intx;
};

static struct ut_pci_function *to_function(struct ut_hardware *hw)
{
	return container_of(hw, struct ut_pci_function, hw);
}

static struct resource *pci_range(struct ut_hardware *hw, u32 index)
{
	struct resource *bar = &to_pci_dev(hw->dev)->resource[index];

	return bar->parent && resource_size(bar) ? bar : NULL;
}

static u32 pci_count_irqs(struct ut_hardware *hw, enum ut_part_kind kind)
{
	struct pci_dev *pdev = to_pci_dev(hw->dev);
	unsigned int irq = READ_ONCE(pdev->irq);

	if (kind == UT_PART_LINE)
		return pdev->pin && irq && irq != IRQ_NOTCONNECTED;
	return kind == UT_PART_MSI ? to_function(hw)->nr_msi : to_function(hw)->nr_msix;
}

static int pci_irq(struct ut_hardware *hw, enum ut_part_kind kind, u32 index)
{
	return pci_irq_vector(to_pci_dev(hw->dev), index);
}

static bool pci_mask_if_raised(struct ut_hardware *hw)
{
	struct ut_pci_function *function = to_function(hw);
	unsigned long flags;
	bool raised;

	spin_lock_irqsave(&function->command_lock, flags);
	raised = function->unmasked && !function->resetting &&
		 pci_check_and_mask_intx(to_pci_dev(hw->dev));
	if (raised)
		function->unmasked = false;
	spin_unlock_irqrestore(&function->command_lock, flags);
	return raised;
}

static void pci_set_line(struct ut_hardware *hw, bool unmasked)
{
	struct ut_pci_function *function = to_function(hw);
	unsigned long flags;

	spin_lock_irqsave(&function->command_lock, flags);
	function->unmasked = unmasked;
	if (!function->resetting)
		pci_intx(to_pci_dev(hw->dev), unmasked);
	spin_unlock_irqrestore(&function->command_lock, flags);
}

static int pci_enable_vectors(struct ut_hardware *hw, enum ut_part_kind kind, u32 count)
{
	int ret = pci_alloc_irq_vectors(to_pci_dev(hw->dev), count, count,
					kind == UT_PART_MSI ? PCI_IRQ_MSI : PCI_IRQ_MSIX);

	if (ret > 0 && to_function(hw)->msi_needs_intx)
		pci_set_line(hw, true);
	return min(ret, 0);
}

static void pci_disable_vectors(struct ut_hardware *hw)
{
	if (to_function(hw)->msi_needs_intx)
		pci_set_line(hw, false);
	pci_free_irq_vectors(to_pci_dev(hw->dev));
}

/* pci_set_master() would write a bit-field that switching MSI writes too, under another lock. */
static void pci_master(struct ut_hardware *hw, bool on)
{
	struct pci_dev *pdev = to_pci_dev(hw->dev);
	u16 command;

	spin_lock_irq(&to_function(hw)->command_lock);
	if (!pci_read_config_word(pdev, PCI_COMMAND, &command) && !PCI_POSSIBLE_ERROR(command))
		pci_write_config_word(pdev, PCI_COMMAND, on ? command | PCI_COMMAND_MASTER :
							      command & ~PCI_COMMAND_MASTER);
	spin_unlock_irq(&to_function(hw)->command_lock);
	/* An IOMMU sees to the writes that are on their way, as it unmaps. */
	if (on || ut_is_translated(hw))
		return;

	if (pci_device_is_present(pdev))
		pci_wait_for_pending_transaction(pdev);
	/* The answer to a read cannot overtake the writes that the device has posted. */
	pci_read_config_word(pdev, PCI_COMMAND, &command);
}

static bool pci_can_reset(struct ut_hardware *hw)
{
	return READ_ONCE(to_pci_dev(hw->dev)->reset_methods[0]);
}

static int pci_reset(struct ut_hardware *hw)
{
	return to_function(hw)->frozen ? -EBUSY : pci_reset_function_locked(to_pci_dev(hw->dev));
}

/* A bridge may send a write to an address in its window to a neighbour, past the IOMMU. */
static int pci_reserve(struct ut_hardware *hw, struct list_head *regions)
{
#ifdef CONFIG_IOMMU_API
	struct pci_host_bridge *host = pci_find_host_bridge(to_pci_dev(hw->dev)->bus);
	struct iommu_resv_region *region;
	struct resource_entry *window;

	resource_list_for_each_entry(window, &host->windows) {
		if (resource_type(window->res) != IORESOURCE_MEM)
			continue;
		region = iommu_alloc_resv_region(window->res->start - window->offset,
						 min_t(u64, resource_size(window->res), SIZE_MAX),
						 0, IOMMU_RESV_RESERVED, GFP_KERNEL);
		if (!region)
			return -ENOMEM;
		list_add_tail(&region->list, regions);
	}
#endif
	return 0;
}

static struct pci_driver ut_pci_driver;

static const struct ut_bus_ops pci_bus_ops = {
	.id = UT_BUS_PCI,
	.name = "PCI device",
	.range_name = "BAR",
	.driver = &ut_pci_driver.driver,
	.range = pci_range,
	.count_irqs = pci_count_irqs,
	.irq = pci_irq,
	.enable_vectors = pci_enable_vectors,
	.disable_vectors = pci_disable_vectors,
	.mask_if_raised = pci_mask_if_raised,
	.set_line = pci_set_line,
	.set_master = pci_master,
	.can_reset = pci_can_reset,
	.reset = pci_reset,
	.reserve = pci_reserve,
};

const struct ut_bus_ops *ut_pci_bus(void)
{
	return &pci_bus_ops;
}

/* A BAR that cannot be had is left out, and IoPorts are refused for it. */
static void take_ports(struct ut_hardware *hw, struct pci_dev *pdev)
{
	int bar;

	for (bar = 0; bar < UT_NR_BARS; bar++) {
		if (!pci_range(hw, bar) || !(pci_resource_flags(pdev, bar) & IORESOURCE_IO) ||
		    pci_request_region(pdev, bar, UT_DRIVER_NAME))
			continue;
		hw->ports[bar] = ut_map_ports(pdev, bar);
		if (!hw->ports[bar])
			pci_release_region(pdev, bar);
	}
}

static void release_ports(struct ut_hardware *hw, struct pci_dev *pdev)
{
	int bar;

	for (bar = 0; bar < UT_NR_BARS; bar++) {
		if (!hw->ports[bar])
			continue;
		ut_unmap_ports(pdev, hw->ports[bar]);
		pci_release_region(pdev, bar);
	}
}

static void take_control(struct ut_pci_function *function, struct pci_dev *pdev)
{
	u16 control;

	spin_lock_init(&function->command_lock);
	pci_clear_master(pdev);
	pci_master(&function->hw, false);
	pci_set_line(&function->hw, false);

	/*
	 * Linux would unmask INTx whenever MSI is turned off, with nobody to handle it,
	 * and could write back a bus-master bit that a revoke had just cleared. This
	 * flag makes it leave the command register alone.
	 */
	function->msi_needs_intx = pdev->dev_flags & PCI_DEV_FLAGS_MSI_INTX_DISABLE_BUG;
	pdev->dev_flags |= PCI_DEV_FLAGS_MSI_INTX_DISABLE_BUG;

	/* A read that bypassed the caches could see what a page held before it was zeroed. */
	pcie_capability_read_word(pdev, PCI_EXP_DEVCTL, &control);
	function->no_snoop = control & PCI_EXP_DEVCTL_NOSNOOP_EN;
	pcie_capability_clear_word(pdev, PCI_EXP_DEVCTL, PCI_EXP_DEVCTL_NOSNOOP_EN);
}

/* INTx stays masked, since the last holder may have left it raised. Enabling unmasks it. */
static void return_control(struct ut_pci_function *function, struct pci_dev *pdev)
{
	if (!function->msi_needs_intx)
		pdev->dev_flags &= ~PCI_DEV_FLAGS_MSI_INTX_DISABLE_BUG;
	if (function->no_snoop)
		pcie_capability_set_word(pdev, PCI_EXP_DEVCTL, PCI_EXP_DEVCTL_NOSNOOP_EN);
}

static int ut_pci_probe(struct pci_dev *pdev, const struct pci_device_id *id)
{
	struct ut_pci_function *function;
	struct ut_hardware *hw;
	int ret;

	if (pdev->hdr_type != PCI_HEADER_TYPE_NORMAL)
		return dev_err_probe(&pdev->dev, -EINVAL, "a bridge cannot be bound\n");
	/* The holder of a physical function can reach and disturb its virtual functions. */
	if (pci_num_vf(pdev))
		return dev_err_probe(&pdev->dev, -EBUSY,
				     "it has virtual functions; write 0 to sriov_numvfs under its own driver first\n");

	function = devm_kzalloc(&pdev->dev, sizeof(*function), GFP_KERNEL);
	if (!function)
		return -ENOMEM;
	hw = &function->hw;
	ret = ut_hardware_init(hw, &pdev->dev, &pci_bus_ops) ?: pci_enable_device(pdev);
	if (ret)
		return ret;

	hw->nr_ranges = UT_NR_BARS;
	hw->vendor_id = pdev->vendor;
	hw->device_id = pdev->device;
	hw->shares_line = !pdev->broken_intx_masking;
	function->nr_msi = max(pci_msi_vec_count(pdev), 0);
	function->nr_msix = max(pci_msix_vec_count(pdev), 0);
	if (device_iommu_mapped(&pdev->dev) && ut_virtio_bypasses_iommu(pdev)) {
		hw->bypasses = true;
		hw->direct = true;
		hw->coherent = true;
	}
	take_ports(hw, pdev);
	take_control(function, pdev);
	/* For the reset of its link that follows a fatal error. */
	pci_save_state(pdev);
	ut_hardware_ready(hw);
	return 0;
}

static void set_resetting(struct ut_pci_function *function, struct pci_dev *pdev, bool resetting)
{
	spin_lock_irq(&function->command_lock);
	function->resetting = resetting;
	pci_intx(pdev, function->unmasked && !resetting);
	spin_unlock_irq(&function->command_lock);
}

/* Linux calls these two around any reset of the function, such as one through sysfs. */
static void ut_pci_reset_prepare(struct pci_dev *pdev)
{
	struct ut_hardware *hw = pci_get_drvdata(pdev);

	ut_hardware_pause(hw);
	set_resetting(to_function(hw), pdev, true);
}

static void ut_pci_reset_done(struct pci_dev *pdev)
{
	struct ut_hardware *hw = pci_get_drvdata(pdev);

	/* Restoring the saved state has used it up. */
	if (pci_device_is_present(pdev))
		pci_save_state(pdev);
	set_resetting(to_function(hw), pdev, to_function(hw)->frozen);
	ut_hardware_resume(hw);
}

/* Linux resets the link of a frozen function before it calls the driver again. */
static void set_frozen(struct pci_dev *pdev, bool frozen)
{
	struct ut_pci_function *function = to_function(pci_get_drvdata(pdev));

	if (function->frozen == frozen)
		return;
	function->frozen = frozen;
	if (frozen)
		ut_pci_reset_prepare(pdev);
	else
		ut_pci_reset_done(pdev);
}

/* Without this, Linux would give up on every device below the same port. */
static pci_ers_result_t ut_pci_error_detected(struct pci_dev *pdev, pci_channel_state_t state)
{
	/* A function that Linux gives up on stays as it is, paused or not, until it is unbound. */
	if (state == pci_channel_io_frozen)
		set_frozen(pdev, true);
	ut_device_report_failure(pci_get_drvdata(pdev));
	if (state == pci_channel_io_perm_failure)
		return PCI_ERS_RESULT_DISCONNECT;
	return state == pci_channel_io_frozen ? PCI_ERS_RESULT_NEED_RESET :
						PCI_ERS_RESULT_CAN_RECOVER;
}

/* The holder cannot write configuration space, so the module puts it back. */
static pci_ers_result_t ut_pci_slot_reset(struct pci_dev *pdev)
{
	set_frozen(pdev, true);
	pci_restore_state(pdev);
	set_frozen(pdev, false);
	return PCI_ERS_RESULT_RECOVERED;
}

static const struct pci_error_handlers ut_pci_error_handlers = {
	.error_detected = ut_pci_error_detected,
	.slot_reset = ut_pci_slot_reset,
	.reset_prepare = ut_pci_reset_prepare,
	.reset_done = ut_pci_reset_done,
};

static void ut_pci_remove(struct pci_dev *pdev)
{
	struct ut_hardware *hw = pci_get_drvdata(pdev);

	/* A function whose link is down stays paused until nobody is left to touch it. */
	ut_hardware_remove(hw);
	set_frozen(pdev, false);
	release_ports(hw, pdev);
	return_control(to_function(hw), pdev);
	pci_load_saved_state(pdev, NULL);
	pci_disable_device(pdev);
}

static const struct pci_device_id ut_pci_ids[] = {
	{ PCI_DEVICE_DRIVER_OVERRIDE(PCI_ANY_ID, PCI_ANY_ID, 1) },
	{}
};

static struct pci_driver ut_pci_driver = {
	.name = UT_DRIVER_NAME,
	.id_table = ut_pci_ids,
	.probe = ut_pci_probe,
	.remove = ut_pci_remove,
	.err_handler = &ut_pci_error_handlers,
	.driver_managed_dma = true,
};

static bool is_memory(const struct resource *bar)
{
	return bar->parent && resource_type(bar) == IORESOURCE_MEM;
}

/* A physical range may lie in the BAR of a function that has no driver to be told. */
static int pci_event(struct notifier_block *block, unsigned long event, void *dev)
{
	struct resource *bars = to_pci_dev((struct device *)dev)->resource;
	int i;

	if (event != BUS_NOTIFY_DEL_DEVICE)
		return NOTIFY_DONE;
	for (i = 0; i < PCI_NUM_RESOURCES; i++)
		if (is_memory(&bars[i]))
			ut_hardware_vanishes(&bars[i]);
	return NOTIFY_OK;
}

static struct notifier_block pci_notifier = { .notifier_call = pci_event };

int ut_pci_register(void)
{
	int ret = bus_register_notifier(&pci_bus_type, &pci_notifier);

	if (ret)
		return ret;
	ret = pci_register_driver(&ut_pci_driver);
	if (ret)
		bus_unregister_notifier(&pci_bus_type, &pci_notifier);
	return ret;
}

void ut_pci_unregister(void)
{
	pci_unregister_driver(&ut_pci_driver);
	bus_unregister_notifier(&pci_bus_type, &pci_notifier);
}

static int check_function(struct ut_call *call, struct pci_dev *pdev, const struct resource *range)
{
	int bar, ret;

	for (bar = 0; bar <= PCI_ROM_RESOURCE; bar++)
		if (is_memory(&pdev->resource[bar]) && ut_overlap(&pdev->resource[bar], range))
			break;
	if (bar > PCI_ROM_RESOURCE)
		return 0;

	ret = ut_call_mutex(call, &pdev->dev.mutex);
	if (ret)
		return ret;
	if (pdev->dev.driver)
		ret = ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			      "the range is in BAR %d of %s, which the driver %s has", bar,
			      pci_name(pdev), pdev->dev.driver->name);
	device_unlock(&pdev->dev);
	return ret;
}

/* Not every driver requests the BARs that it uses. For a call that has left. */
int ut_pci_check_unbound(struct ut_call *call, const struct resource *range)
{
	struct pci_dev *pdev = NULL;
	int ret;

	for_each_pci_dev(pdev) {
		ret = check_function(call, pdev, range);
		if (ret) {
			pci_dev_put(pdev);
			return ret;
		}
	}
	return 0;
}

int ut_pci_read_config(struct ut_call *call, struct ut_hardware *hw, struct ut_cmd_io *cmd)
{
	struct pci_dev *pdev = to_pci_dev(hw->dev);
	u16 word = 0;
	u8 byte = 0;
	int ret;

	ret = ut_check_io(call, cmd, 0, pdev->cfg_size);
	if (ret)
		return ret;

	cmd->value = 0;
	if (cmd->width == 1)
		ret = pci_read_config_byte(pdev, cmd->offset, &byte);
	else if (cmd->width == 2)
		ret = pci_read_config_word(pdev, cmd->offset, &word);
	else
		ret = pci_read_config_dword(pdev, cmd->offset, &cmd->value);
	if (ret)
		return ut_fail(call, UT_ERR_NOT_FOUND, cmd->cap, "%s does not answer",
			       pci_name(pdev));
	cmd->value |= byte | word;
	return 0;
}
