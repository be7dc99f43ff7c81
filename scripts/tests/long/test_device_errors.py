# SPDX-License-Identifier: GPL-2.0-only
"""Devices when things go wrong: in PCI Express, and in Linux's allocations."""

import contextlib

import sections
import test_iommu
from rig import drivers, kernels


class Aer(sections.Guest):
    def test_the_driver_hears_of_an_error_and_the_port_recovers(self) -> None:
        # The link of QEMU's other root port stays down after a reset.
        injector, = drivers.modules(kernels.get("distro"), "aer_inject")
        with sections.suite("device_error_test") as suite:
            self.boot({"suite": f"insmod /files/{injector.name}; {suite.name}"},
                      "--kernel", "distro", "--file", injector,
                      "--file", suite, "--qemu",
                      "-device ioh3420,id=link0,chassis=1,addr=0b.0 "
                      "-device virtio-rng-pci,bus=link0,aer=on")
        self.assert_suite_passed("suite")


class DebugKernel(sections.Guest):
    def test_what_takes_an_iommu_passes_the_checkers(self) -> None:
        names = test_iommu.SUITES[1:]
        with contextlib.ExitStack() as stack:
            files = [f"--file={stack.enter_context(sections.suite(name))}"
                     for name in names]
            self.boot({name: name for name in names}, "--kernel", "debug",
                      "--kmemleak", "--append", "intel_iommu=on", *files,
                      "--qemu", f"-device intel-iommu -device {test_iommu.NVME}")
        for name in names:
            self.assert_suite_passed(name)
