# SPDX-License-Identifier: GPL-2.0-only
"""What devices meet only on Debian's arm64 kernel: an SMMU, and lockdown."""

import sections
from rig import kernels

SCRIPTS = {
    "isolated": "utctl run --device 00:04.0 -- utctl device-info 8 dma",
    # Its MSIs arrive only if their doorbell is mapped in the private domain.
    "suite": "device_dma_test",
    "lockdown": """
        mount -t securityfs securityfs /sys/kernel/security
        echo integrity >/sys/kernel/security/lockdown
        utctl run --device 00:04.0 -- echo ran
        utctl run --range 0xb000000:64K -- echo ran""",
}


class Arm64(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        with sections.suite("device_dma_test",
                            target=kernels.get("arm64").arch) as suite:
            cls.boot(SCRIPTS, "--kernel", "arm64", "--file", suite,
                     "--qemu", "-machine iommu=smmuv3")

    def test_an_smmu_isolates_the_device(self) -> None:
        self.assert_words("isolated", "isolated")
        self.assert_suite_passed("suite")

    def test_lockdown_keeps_hardware_from_root(self) -> None:
        self.assertRegex(self.output["lockdown"],
                         "^(utctl: NotPermitted: .*locked down.*\n){2}$")
