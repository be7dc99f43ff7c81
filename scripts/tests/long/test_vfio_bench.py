# SPDX-License-Identifier: GPL-2.0-only
"""utbench's device cases run beside VFIO, and leave the device free."""

import json

import sections
from rig import drivers, kernels

STATE = "cd /sys/bus/pci/devices/*04.0; cat driver_override; ls -d driver"
SCRIPTS = {
    "alone": "utbench interrupt",
    "load": "for module in /files/*.ko; do insmod $module; done",
    "rows": "utbench --json --rounds 1 interrupt dma-map",
    "after": STATE,
    "signal": f"""
        utbench --rounds 999 dma-map &
        until [ -e /sys/bus/pci/drivers/vfio-pci/*04.0 ]; do kill -0 $!; done
        kill $!; wait $! 2>/dev/null; {STATE}""",
}


class BesideVfio(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        modules = drivers.modules(kernels.get("distro"), "vfio-pci",
                                  "vfio_iommu_type1")
        cls.boot(SCRIPTS, "--kernel", "distro", "--append", "intel_iommu=on",
                 "--qemu", "-device intel-iommu,intremap=on",
                 *(f"--file={module}" for module in modules))

    def test_every_row_is_measured(self) -> None:
        rows = map(json.loads, self.output["rows"].splitlines())
        self.assertEqual([(row["case"], row.get("variant")) for row in rows], [
            ("interrupt", None), ("interrupt", "timeout"), ("dma-map", "4k"),
            ("dma-map", "4k-crowded"), ("dma-map", "64m")])

    def test_a_missing_peer_is_explained(self) -> None:
        self.assertIn("modprobe vfio-pci", self.output["alone"])

    def test_the_device_is_put_back(self) -> None:
        for name in "after", "signal":
            self.assertRegex(self.output[name],
                             r"^\(null\)\nls: driver: No such file")
