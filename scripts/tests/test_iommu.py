# SPDX-License-Identifier: GPL-2.0-only
"""Devices, on machines that differ from the selftests' guest."""

import contextlib
import json
import re

import sections

NVME = "nvme,addr=0c.0,serial=1,msix_qsize=200"

DEVICES = (
    "intel-iommu",
    # It has the same interrupt line as the edu in slot 4.
    "edu,addr=08.0",
    # Its BAR has 16 bytes.
    "i6300esb,addr=09.0",
    # An IOMMU cannot tell the devices behind this kind of bridge apart.
    "pcie-pci-bridge,id=bridge0,addr=0a.0",
    "edu,bus=bridge0,addr=01.0",
    "virtio-rng-pci,bus=bridge0,addr=02.0",
    # This one has a function-level reset.
    "pcie-root-port,id=link0,chassis=1,addr=0b.0",
    "virtio-rng-pci,bus=link0",
    NVME,
    # Of the virtio devices, only this one goes through the IOMMU.
    "virtio-rng-pci,addr=0d.0,disable-legacy=on,iommu_platform=on",
)

MAP_A_FRAME = "utctl retype 16 frame 100; utctl dma-map 8 100 101"

SUITES = ("device_dma_test", "device_address_test", "device_reset_test",
          "device_race_test")

SCRIPTS = {
    "isolated": """utctl run --user nobody --device 00:04.0 -- \
        utctl device-info 8 dma""",
    "log": "dmesg | grep -o 'untyped 0000:00:04.0: .*'",
    **{name: name for name in SUITES},
    "held back": f"""
        run() {{ utctl run --user nobody --device 00:04.0 -- sh -c "$1"; }}
        run '{MAP_A_FRAME}'; run '{MAP_A_FRAME}'
        run 'utctl device-info 8 held_back'
        utctl held-back --json
        utctl release 00:04.0; utctl held-back --json
        run '{MAP_A_FRAME} --address 3M; utctl delete 101
            utctl dma-map 8 100 101 --address 3M
            utctl device-quiet 8; utctl dma-map 8 100 101 --address 3M'""",
    "virtio": f"""
        for name in 0000:00:0d.0 0000:02:00.0 0000:00:05.0; do
            echo $name >/sys/bus/pci/drivers/virtio-pci/unbind
            utctl run --user nobody --device $name -- utctl device-info 8 dma
        done
        utctl run --user nobody --device 02:00.0 -- sh -c '{MAP_A_FRAME}'
        utctl run --user nobody --unsafe-dma --device 02:00.0 -- sh -c '
            {MAP_A_FRAME}; utctl info 100 phys'""",
    "faults": "dmesg | grep 'DMA Write.*00:04.0'",
    "group": f"""
        try() {{
            utctl run --device 01:01.0 -- sh -c '{MAP_A_FRAME}'
        }}
        try
        echo 0000:01:02.0 >/sys/bus/pci/drivers/virtio-pci/unbind
        try""",
    "shared line": """
        cd /sys/bus/pci/devices
        utctl run --device 00:04.0 --device 00:08.0 -- sh -ec '
            cmp 0000:00:04.0/irq 0000:00:08.0/irq
            utctl retype 17 frame 100; utctl retype 18 frame 101
            utctl poke 100 0x64 0xffffffff
            utctl retype 16 irq-handler 110 --count 2
            utctl retype 16 notification 120
            utctl copy 120 121 --badge 1; utctl copy 120 122 --badge 2
            utctl irq-bind 110 8 121; utctl irq-bind 111 9 122
            utctl poke 100 0x60 1; utctl wait 120
            utctl poke 101 0x60 1; utctl wait 120
            utctl irq-ack 110; utctl wait 120'""",
    "small bar": """utctl run --device 00:09.0 -- sh -c '
        utctl info 17 size; grep -c "untyped (rest of page)" /proc/iomem'
        grep -c untyped /proc/iomem""",
    "reset": """
        echo 0000:02:00.0 2>/dev/null >/sys/bus/pci/drivers/virtio-pci/unbind
        utctl bind 02:00.0
        status() {
            utctl run $1 --device 02:00.0 -- sh -c "utctl retype 18 frame 100
                $2 utctl peek 100 0x14 --width 8"
        }
        status '' 'utctl poke 100 0x14 1 --width 8;'; status; status --reset
        status '' 'utctl poke 100 0x14 1 --width 8; utctl device-reset 8;'
        utctl run --no-reset --device 02:00.0 -- utctl device-reset 8
        utctl unbind 02:00.0""",
}


class WithAnIommu(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        with contextlib.ExitStack() as stack:
            files = [f"--file={stack.enter_context(sections.suite(name))}"
                     for name in SUITES]
            cls.boot(SCRIPTS, "--append", "intel_iommu=on", *files,
                     "--qemu", " ".join(f"-device {d}" for d in DEVICES))

    def test_a_delegate_needs_no_option(self) -> None:
        self.assert_words("isolated", "isolated")

    def test_dma_works_and_a_revoked_buffer_is_unchanged(self) -> None:
        self.assert_suite_passed("device_dma_test")
        self.assertIn("fault addr", self.output["faults"])

    def test_bindings_end_safely_in_races(self) -> None:
        self.assert_suite_passed("device_race_test")

    def test_bus_addresses_are_chosen_and_held_back(self) -> None:
        self.assert_suite_passed("device_address_test")

    def test_a_holder_and_a_named_grant_can_reset(self) -> None:
        self.assert_suite_passed("device_reset_test")

    def test_utctl_shows_and_releases_what_is_held_back(self) -> None:
        found = re.fullmatch(r"0x100000\n0x101000\n1\n(\[.+?\])\s*\[\s*\]\n"
                             r"0x300000\nutctl: Busy: .*quiet.*\n0x300000\n",
                             self.output["held back"], re.DOTALL)
        assert found, self.output["held back"]
        self.assertEqual(json.loads(found[1]), [
            {"name": "0000:00:04.0", "addresses": 8192, "memory": 0}])

    def test_a_virtio_device_that_bypasses_it_is_not_isolated(self) -> None:
        self.assertRegex(self.output["virtio"],
                         r"^isolated\nrefused\nrefused\n"
                         r"utctl: NotPermitted: .*bypasses the IOMMU(.|\n)*"
                         r"\n(0x\w+)\n\2\n$")

    def test_the_log_says_who_had_the_device(self) -> None:
        self.assertRegex(self.output["log"],
                         r"^.*: bound\n"
                         r".*: opened by claim (\d+) \(pid \d+, uid 0\)\n"
                         r".*: (revoked from|let go by) claim \1\n"
                         r".*: unbound\n$")

    def test_a_group_that_a_driver_is_in_gets_no_dma(self) -> None:
        self.assertRegex(self.output["group"],
                         "^utctl: NotPermitted: .*iommu_group; unbind(.|\n)*"
                         "\n0x100000\n$")

    def test_a_masked_device_does_not_hold_up_its_neighbour(self) -> None:
        self.assert_words("shared line", "1 2 1")

    def test_a_small_bar_keeps_its_page_to_itself(self) -> None:
        self.assert_words("small bar", "4096 1 0")

    def test_a_reset_clears_what_the_last_holder_left(self) -> None:
        self.assertRegex(self.output["reset"],
                         "^(0x00000001\n){2}(0x00000000\n){2}"
                         "utctl: NotPermitted: .*--no-reset")


class WithoutInterruptRemapping(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        run = ("utctl run --device 00:04.0 {} -- sh -c "
               f"'utctl device-info 8 dma; {MAP_A_FRAME}'; "
               "utctl release 00:04.0 2>/dev/null")
        cls.boot({"nobody": run.format("--user nobody"),
                  "allowed": run.format("--user nobody --unsafe-dma")},
                 "--append", "intel_iommu=on",
                 "--qemu", "-device intel-iommu,intremap=off")

    def test_a_delegate_needs_the_option(self) -> None:
        self.assertRegex(self.output["nobody"], "^translated\nutctl: "
                         "NotPermitted: .*interrupt remapping")

    def test_the_option_is_enough(self) -> None:
        self.assert_words("allowed", "translated 0x100000")


class WithHolesBesideRam(sections.Guest):
    """Linux has struct pages for these holes, since each shares a section."""

    @classmethod
    def setUpClass(cls) -> None:
        cls.boot({
            "hidden": """
                run() { utctl run --range 0x10000000:32M -- sh -c "
                    utctl retype 17 frame 100; $1"; }
                run 'utctl poke 100 0 0x1234abcd'; run 'utctl peek 100 0'""",
            "past the end": "utctl run --range 0x1e000000:4K -- "
                            "utctl info 17 size",
            "ram": """for r in 0xffff000:8K 0x11fff000:8K 0x100000:4K; do
                utctl run --range $r -- true; done""",
            "firmware": "utctl run --range 0xf0000:4K -- true",
        }, "--mem", "448M", "--param", "size=32M",
            "--append", "memmap=32M$0x10000000")

    def test_memory_that_is_hidden_from_linux_is_lent_as_it_is(self) -> None:
        self.assert_words("hidden", "0x1234abcd")

    def test_addresses_past_the_end_of_ram_are_lent(self) -> None:
        self.assert_words("past the end", "4096")

    def test_what_linux_uses_is_refused(self) -> None:
        self.assertEqual(self.output["ram"].count("has RAM in it"), 3)
        self.assertRegex(self.output["firmware"], "^utctl: Busy: ")


class WithForcedBouncing(sections.Guest):
    def test_dma_is_refused(self) -> None:
        self.boot({"map": f"utctl run --device 00:04.0 -- sh -c "
                          f"'{MAP_A_FRAME}'"}, "--append", "swiotlb=force")
        self.assertRegex(self.output["map"],
                         "^utctl: InvalidOperation: .*bounce buffer")
