# SPDX-License-Identifier: GPL-2.0-only
"""The mutants of what keeps a device safe, and the machine that shows each."""

from .mutants import LINUX, NEVER, SKIP, SOURCE, Mutant, instead

DEVICE = "untyped/device/"
DRIVER_LAYER = "tools/lib/driver/open.c"

IOMMU = "test_iommu.WithAnIommu"
NO_REMAPPING = "test_iommu.WithoutInterruptRemapping"
NVME = "test_nvme.BehindIntelIommu"
BOARD = "test_devicetree.GoodBoard"
SMMU = "test_device_arm64.Arm64"
AER = "test_device_errors.Aer"
SRIOV = "test_device_sriov.VirtualFunctions"

LATE_TRANSFER = ("device_address_test the_last_holders_transfer_"
                 "does_not_land_in_the_next_ones_buffer")
OLDEST = ("device_address_test "
          "the_oldest_is_used_again_and_only_when_nothing_else_fits")
RELEASE = ("device_address_test "
           "what_is_held_back_is_released_by_the_holder_or_by_root")
PAGES = ("device_platform_test "
         "pages_that_nothing_can_keep_a_device_from_are_held_back")
ERROR = "device_error_test an_error_wakes_the_driver_and_linux_recovers"
VIRTIO = "test_a_virtio_device_that_bypasses_it_is_not_isolated"
LOCKDOWN = "test_lockdown_leaves_root_only_an_isolated_device"
NO_RESET = "test_with_no_reset_its_transfers_miss_the_next_holder"

RESETS = (
    Mutant("a named grant does not reset between holders", DEVICE + "device.c",
           "asked || («!lent» &&", NEVER,
           "device_reset_test a_named_grant_resets_it_for_each_holder", IOMMU),
    Mutant("a named grant cannot opt out of resets", DEVICE + "device.c",
           "!lent && «!device->no_reset»", instead("true"),
           "device_reset_test a_named_grant_can_opt_out", IOMMU),
    Mutant("a holder resets what was lent with --no-reset", DEVICE + "reset.c",
           "if («device->no_reset»)", NEVER, "device_reset_test "
           "a_reset_takes_the_write_right_and_can_be_forbidden", IOMMU),
    Mutant("opening resets a device unasked", LINUX + "device.c",
           "!ret && «cmd->hdr.flags & UT_OPEN_RESET»",
           instead("ut_can_reset(hw)"),
           "test_a_reset_clears_what_the_last_holder_left", IOMMU),
    Mutant("the driver layer does not reset", DRIVER_LAYER,
           "? 0 : «ut_driver_reset(driver)»", instead("0"),
           "test_opening_resets_what_a_revoked_driver_left", NVME),
    Mutant("a driver cannot opt out of the reset", DRIVER_LAYER,
           "err || «flags & UT_DRIVER_NO_RESET»", NEVER, NO_RESET, NVME),
)

HOLDING_BACK = (
    Mutant("a revoked driver's transfers pass for finished", DEVICE + "dma.c",
           "«READ_ONCE(dma->finished)»", instead("true"), NO_RESET, NVME),
    Mutant("lost bus addresses are free at once", DEVICE + "ledger.c",
           "ut_is_translated(hw) && «finished»)", instead("true"),
           LATE_TRANSFER, IOMMU),
    Mutant("unbinding forgets what is held back", DEVICE + "ledger.c",
           "ledger->bound || «ut_ledger_holds_back(ledger)»", NEVER,
           LATE_TRANSFER, IOMMU),
    Mutant("held-back addresses are used before free ones",
           DEVICE + "address.c", "found = «find_free(s, &addresses->runs)»;",
           "(({on} && find_held(s, addresses)) || {old})", OLDEST, IOMMU),
    Mutant("the youngest held-back address is used first",
           DEVICE + "address.c",
           "«list_add_tail(&held->age, &addresses->held);»",
           "if ({on}) list_add(&held->age, &addresses->held); else {old}",
           OLDEST, IOMMU),
    Mutant("with no IOMMU, losing a mapping halts nothing", DEVICE + "dma.c",
           "«ut_master_halt(hw);»", SKIP, "device_dma_test "
           "a_transfer_under_way_does_not_reach_a_revoked_buffer"),
    Mutant("a platform device's lost pages are free at once",
           DEVICE + "ledger.c", "«ut_is_unstoppable(hw)» && !finished", NEVER,
           PAGES, BOARD),
    Mutant("held-back pages are charged to nobody", SOURCE + "pinned.c",
           "heir = «ut_parent_untyped(&ut->obj)»", instead("NULL"),
           "device_platform_test "
           "held_back_pages_pass_to_the_untyped_that_gave_them", BOARD),
)

RELEASING = (
    Mutant("a reset releases nothing", DEVICE + "reset.c",
           "mutex_lock(hw->lock); «set_quiet(hw);»", SKIP, "device_reset_test "
           "nobody_resets_the_device_and_keeps_all_that_it_has_set_up", IOMMU),
    Mutant("declaring a device quiet releases nothing", DEVICE + "reset.c",
           "if (!ret) «set_quiet(hw);»", SKIP, RELEASE, IOMMU),
    Mutant("root releases nothing", DEVICE + "ledger.c",
           "holds_back(ledger); «ut_ledger_release(ledger);»", SKIP, RELEASE,
           IOMMU),
    Mutant("declaring a device quiet needs no pin right", DEVICE + "reset.c",
           "UT_RIGHT_WRITE | «UT_RIGHT_PIN»", instead("0"), RELEASE, IOMMU),
    Mutant("choosing a held-back address names no fix", DEVICE + "address.c",
           "if («is_held(run)»)", NEVER, RELEASE, IOMMU),
    Mutant("held-back addresses are not listed", DEVICE + "ledger.c",
           "«ut_addresses_held_back(&ledger->addresses)»", instead("0"),
           "test_utctl_shows_and_releases_what_is_held_back", IOMMU),
    Mutant("released pages stay pinned", DEVICE + "ledger.c",
           "«put_page(entry);»", SKIP, PAGES, BOARD),
)

ISOLATION = (
    Mutant("a delegate needs no --unsafe-dma", DEVICE + "master.c",
           "|| «device->unsafe»", instead("true"), "device_dma_test "
           "with_no_iommu_mastering_takes_the_explicit_option"),
    Mutant("isolation needs no interrupt remapping", DEVICE + "iommu.c",
           "«ut_has_isolated_msi(hw->dev, isolation->group)»", instead("true"),
           "test_a_delegate_needs_the_option", NO_REMAPPING),
    Mutant("a virtio device needs no ACCESS_PLATFORM", DEVICE + "virtio.c",
           "«!(features & BIT(VIRTIO_F_ACCESS_PLATFORM % 32))»", NEVER,
           VIRTIO, IOMMU),
    Mutant("a transitional virtio device is isolated", DEVICE + "virtio.c",
           "if (!common) return «true»;", NEVER, VIRTIO, IOMMU),
    Mutant("bus addresses lie in a bridge's window", DEVICE + "iommu.c",
           "return «hw->bus->reserve» ?", NEVER, "device_address_test "
           "no_mapping_goes_where_a_bridge_would_send_it_to_a_device", IOMMU),
    Mutant("the firmware's 1:1 mapping goes unnoticed", DEVICE + "iommu.c",
           "«region->type == IOMMU_RESV_DIRECT»", NEVER,
           "test_firmware_that_demands_its_own_mapping_is_named", SMMU),
    Mutant("lockdown refuses an isolated device", LINUX + "device.c",
           "!ret && «!ut_is_isolated(hw)»", instead("true"), LOCKDOWN, SMMU),
    Mutant("lockdown allows a device that is not isolated", LINUX + "device.c",
           "ret = «check_lockdown(call, LOCKDOWN_PCI_ACCESS)»;", instead("0"),
           LOCKDOWN, SMMU),
)

BINDING = (
    Mutant("new_id binds nothing", DEVICE + "pci.c", "«if (pdev->hdr_type»",
           "if ({on} && !id->override_only) {{ return -ENODEV; }} {old}",
           "device_memory_test only_driver_override_or_new_id_binds"),
    Mutant("a function is bound with its virtual functions", DEVICE + "pci.c",
           "«pci_num_vf(pdev)»", NEVER,
           "test_it_is_lent_only_while_it_has_none", SRIOV),
    Mutant("a platform device is not kept powered", DEVICE + "platform.c",
           "«pm_runtime_resume_and_get(dev)»", instead("0"),
           "device_platform_test a_bound_node_is_kept_powered", BOARD),
    Mutant("a platform device's clocks are not started", DEVICE + "platform.c",
           "«devm_clk_bulk_get_all(dev, &device->clocks)»", instead("0"),
           "device_platform_test a_bound_node_has_its_clocks", BOARD),
    Mutant("a driver does not hear of an error", DEVICE + "pci.c",
           "«ut_device_report_failure(pci_get_drvdata(pdev));»", SKIP, ERROR,
           AER),
    Mutant("configuration is lost in a fatal error", DEVICE + "pci.c",
           "«pci_restore_state(pdev);»", SKIP, "device_error_test "
           "configuration_is_put_back_after_a_fatal_error", AER),
    Mutant("unbinding lets a driver at a link that is down", DEVICE + "pci.c",
           "«ut_hardware_remove(hw);»",
           "if ({on}) {{ set_frozen(pdev, false); }} {old}",
           "device_error_test "
           "no_access_reaches_a_device_whose_link_stays_down", AER),
    Mutant("a grant gives out its driver's lost pages", DEVICE + "dma.c",
           "may_be_pinned = «true»", NEVER,
           "test_a_grant_lacks_the_pages_that_its_driver_lost", SMMU),
)

MUTANTS = RESETS + HOLDING_BACK + RELEASING + ISOLATION + BINDING
