# SPDX-License-Identifier: GPL-2.0-only
"""The tests of test_nvme.py behind arm64's SMMU, and a platform device."""

from pathlib import Path

import test_nvme

# The engine does not see the caches, and reaches only its own memory.
BOARD = """/ {
    /delete-property/ dma-coherent;
    reserved-memory {
        #address-cells = <2>; #size-cells = <2>; ranges;
        own: own@5b000000 {
            compatible = "shared-dma-pool"; reusable;
            reg = <0 0x5b000000 0 0x1000000>;
        };
    };
    engine@b020000 { compatible = "generic-uio"; memory-region = <&own>;
                     reg = <0 0xb020000 0 0x2000>; };
};"""


class BehindSmmu(test_nvme.BehindIntelIommu):
    kernel = "arm64"
    iommu = "-machine iommu=smmuv3"
    clients = ("next-holder", "platform-driver")
    scripts = test_nvme.SCRIPTS | {"platform": """platform-driver engine
        utctl run --mem 4M --user nobody --device engine --unsafe-dma -- \
            platform-driver engine"""}

    @classmethod
    def more_options(cls, work: Path) -> list[str | Path]:
        (work / "board.dts").write_text(BOARD)
        return ["--dts", work / "board.dts"]

    def test_a_platform_devices_buffers_are_in_its_own_memory(self) -> None:
        self.assertRegex(self.output["platform"], r"^(8192 0x5b\w{6}\n){2}$")
