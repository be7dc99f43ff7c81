# SPDX-License-Identifier: GPL-2.0-only
"""utctl run, given devices whose BARs cannot be mapped."""

import sections

FIRST, SECOND, EDU = "0000:00:06.0", "0000:00:07.0", "0000:00:04.0"

SCRIPTS = {
    # The firmware gives each BAR a page. Linux packs them.
    "pack": f"""cd /sys/bus/pci
        echo 1 >devices/{FIRST}/remove
        echo 1 >devices/{SECOND}/remove
        echo 1 >rescan""",
    "run": f"""utctl run --device {FIRST} --device {SECOND} --device {EDU} \
        -- sh -ec 'utctl info 17 type; utctl info 18 type
                   utctl retype 19 frame 100; utctl peek 100 0'
        echo status $?""",
}


class SmallBars(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        cls.boot(SCRIPTS, "--qemu",
                 "-device i6300esb,addr=06.0 -device i6300esb,addr=07.0")

    def test_each_is_explained(self) -> None:
        self.assertRegex(
            self.output["run"],
            rf"\Autctl: warning: slot 17, for {FIRST}, .*shares its last page"
            rf".*\nutctl: warning: slot 18, for {SECOND}, .*must start at")

    def test_later_devices_keep_their_slots(self) -> None:
        self.assertRegex(self.output["run"],
                         r"\nempty\nempty\n0x010000ed\nstatus 0\n\Z")
