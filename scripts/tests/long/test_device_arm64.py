# SPDX-License-Identifier: GPL-2.0-only
"""What devices meet only on Debian's arm64 kernel: an SMMU, and lockdown."""

import tempfile

import sections
from rig import kernels

# The firmware uses the device in slot 8, at these addresses.
BOARD = """/ {
    reserved-memory {
        #address-cells = <2>; #size-cells = <2>; ranges;
        splash: splash@5f000000 {
            reg = <0 0x5f000000 0 0x10000>;
            iommu-addresses = <&shown 0x2000000 0 0x5f000000 0 0x10000>;
        };
    };
    engine@b000000 {
        compatible = "untyped,device"; reg = <0 0xb000000 0 0x1000>;
    };
    pcie@10000000 {
        shown: edu@8,0 { reg = <0x4000 0 0 0 0>; memory-region = <&splash>; };
    };
};"""

SCRIPTS = {
    "isolated": "utctl run --device 00:04.0 -- utctl device-info 8 dma",
    # Its MSIs arrive only if their doorbell is mapped in the private domain.
    "suite": "device_dma_test",
    "firmware": """utctl run --device 00:08.0 -- sh -c '
        utctl retype 16 frame 100; utctl dma-map 8 100 101'""",
    "grant": """
        engine='--mem 1M --device b000000.engine --unsafe-dma'
        run() { UNTYPED_GRANT=fpga utctl run "$@"; }
        utctl create grant fpga $engine
        run $engine -- sh -c '
            utctl retype 16 frame 100; utctl dma-map 8 100 101' >/dev/null
        run --mem 1M -- echo ran
        utctl release b000000.engine
        for try in $(seq 50); do
            run --mem 1M -- echo ran 2>/dev/null && break; sleep 0.2
        done
        utctl destroy fpga""",
    "lockdown": """
        mount -t securityfs securityfs /sys/kernel/security
        echo integrity >/sys/kernel/security/lockdown
        utctl run --device 00:04.0 -- echo ran
        utctl run --device 00:08.0 -- echo ran
        utctl run --range 0xb100000:64K -- echo ran""",
}


class Arm64(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        arch = kernels.get("arm64").arch
        with sections.suite("device_dma_test", target=arch) as suite, \
                tempfile.NamedTemporaryFile("w", suffix=".dts") as board:
            board.write(BOARD)
            board.flush()
            cls.boot(SCRIPTS, "--kernel", "arm64", "--file", suite,
                     "--dts", board.name, "--qemu",
                     "-machine iommu=smmuv3 -device edu,addr=08.0")

    def test_an_smmu_isolates_the_device(self) -> None:
        self.assert_words("isolated", "isolated")
        self.assert_suite_passed("suite")

    def test_firmware_that_demands_its_own_mapping_is_named(self) -> None:
        self.assertRegex(self.output["firmware"],
                         "^utctl: NotPermitted: .*demands a 1:1 mapping")

    def test_a_grant_lacks_the_pages_that_its_driver_lost(self) -> None:
        self.assertRegex(self.output["grant"], "^utctl: NotEnoughMemory: "
                         ".*utctl held-back.*\n.*\nran\n$")

    def test_lockdown_leaves_root_only_an_isolated_device(self) -> None:
        self.assertRegex(self.output["lockdown"],
                         "^ran\n(utctl: NotPermitted: .*locked down.*\n){2}$")
