# SPDX-License-Identifier: GPL-2.0-only
"""A PCI function that has virtual functions, on Debian's kernel."""

import sections
from rig import drivers, kernels

HARDWARE = ("-device pcie-root-port,id=link0,chassis=1,addr=0b.0 "
            "-device nvme-subsys,id=disks "
            "-device nvme,bus=link0,serial=1,subsys=disks,sriov_max_vfs=1,"
            "sriov_vq_flexible=2,sriov_vi_flexible=1")

# Linux's pci-pf-stub leaves the virtual functions as they are when it goes.
SCRIPT = """
    cd /sys/bus/pci/devices/0000:01:00.0
    enable() {
        echo pci-pf-stub >driver_override
        echo 0000:01:00.0 >/sys/bus/pci/drivers/pci-pf-stub/bind
        echo $1 >sriov_numvfs
        echo 0000:01:00.0 >driver/unbind
        echo >driver_override
        cat sriov_numvfs
    }
    enable 1
    utctl run --device 01:00.0 -- echo ran
    dmesg | grep -o 'it has virtual functions.*'
    enable 0
    utctl run --device 01:00.0 -- sh -c '
        echo 1 2>/dev/null >sriov_numvfs; echo ran with $(cat sriov_numvfs)'"""


class VirtualFunctions(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        stub, = drivers.modules(kernels.get("distro"), "pci-pf-stub")
        cls.boot({"prepare": f"insmod /files/{stub.name}", "lend": SCRIPT},
                 "--kernel", "distro", "--file", stub, "--qemu", HARDWARE)

    def test_it_is_lent_only_while_it_has_none(self) -> None:
        self.assertRegex(self.output["lend"],
                         "^1\nutctl: .*\n.*write 0 to sriov_numvfs.*\n"
                         "0\nran with 0\n$")
