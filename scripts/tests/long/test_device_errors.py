# SPDX-License-Identifier: GPL-2.0-only
"""Devices when things go wrong: in PCI Express, and in Linux's allocations."""

import sections
import test_iommu
from rig import drivers, kernels


class Aer(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        # The link of QEMU's pcie-root-port stays down after a reset.
        injector, = drivers.modules(kernels.get("distro"), "aer_inject")
        with sections.suite("device_error_test") as suite:
            cls.boot({"prepare": f"insmod /files/{injector.name}",
                      "suite": suite.name},
                     "--kernel", "distro", "--file", injector,
                     "--file", suite, "--qemu",
                     "-device ioh3420,id=link0,chassis=1,addr=0b.0 "
                     "-device virtio-rng-pci,bus=link0,aer=on "
                     "-device pcie-root-port,id=link1,chassis=2,addr=0c.0 "
                     "-device virtio-rng-pci,bus=link1,aer=on")

    def test_the_driver_hears_of_an_error_and_the_port_recovers(self) -> None:
        self.assert_suite_passed("suite")


class DebugKernel(sections.Guest):
    def test_what_takes_an_iommu_passes_the_checkers(self) -> None:
        for name in test_iommu.SUITES[1:]:
            with sections.suite(name) as suite:
                self.boot({name: name}, "--kernel", "debug", "--kmemleak",
                          "--append", "intel_iommu=on", "--file", suite,
                          "--qemu",
                          f"-device intel-iommu -device {test_iommu.NVME}")
            self.assert_suite_passed(name)
