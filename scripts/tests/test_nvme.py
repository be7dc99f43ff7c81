# SPDX-License-Identifier: GPL-2.0-only
"""The driver layer and the NVMe example, as nobody behind an IOMMU."""

import contextlib
import tempfile
from pathlib import Path

import sections
from rig import kernels

# Writes take so long that a revoked driver's are still completing when the
# next holder has mapped its memory. The load has no reads, because QEMU looks
# up a read's buffer when it takes the command, and hardware only as it writes.
DRIVE = ("-drive if=none,id=disk,format=raw,file={},throttling.iops-write=4 "
         "-device nvme,addr=08.0,drive=disk,serial=1")
RUN = "utctl run --user nobody --device 1b36:0010 --"
PASSED = (r"^As user {}, the controller is a QEMU NVMe Ctrl.\n"
          r"Its disk has 2048 blocks of 512 bytes.\n"
          r"4096 bytes were written and read back, with MSI-X.\n$")
AS_NOBODY = "UNTYPED_GRANT=disk su nobody -c"


def handover(start: str, revoke: str, following: str) -> str:
    return f"""
        : >/tmp/load; {start} >/tmp/load 2>&1 &
        until grep -q 'in flight' /tmp/load; do kill -0 $!; usleep 50000; done
        {revoke}; wait $! 2>/dev/null
        {following}"""


def after_revoke(how: str) -> str:
    return handover(f"{RUN} ut-nvme --load", "kill -KILL $!",
                    f"{RUN} /files/next-holder {how}")


SCRIPTS = {
    "nobody": f"{RUN} ut-nvme",
    "root": "ut-nvme",
    "no-reset": after_revoke("no-reset"),
    "reset": after_revoke("reset"),
    "lie": after_revoke("lie"),
    "grant": f"""
        utctl create grant disk --mem 4M --user nobody --device 1b36:0010
        {AS_NOBODY} ut-nvme""",
    "destroyed": handover(f"{AS_NOBODY} 'exec ut-nvme --load'",
                          "utctl destroy disk",
                          f"{RUN} /files/next-holder no-reset; {RUN} ut-nvme"),
    "suite": "driver_test",
}


class BehindIntelIommu(sections.Guest):
    kernel = "cma"
    iommu = "-device intel-iommu,intremap=on"
    scripts = SCRIPTS
    clients: tuple[str, ...] = ("next-holder",)

    @classmethod
    def more_options(cls, work: Path) -> list[str | Path]:
        return []

    @classmethod
    def setUpClass(cls) -> None:
        target = kernels.get(cls.kernel).arch
        with tempfile.TemporaryDirectory() as name, \
                sections.suite("driver_test", target=target) as suite, \
                contextlib.ExitStack() as stack:
            clients = [stack.enter_context(sections.client(client, target))
                       for client in cls.clients]
            work, disk = Path(name), Path(name, "disk")
            disk.write_bytes(bytes(1 << 20))
            cls.boot(cls.scripts, "--kernel", cls.kernel, "--file", suite,
                     *(f"--file={client}" for client in clients),
                     "--append", "intel_iommu=on", *cls.more_options(work),
                     "--qemu", f"{cls.iommu} {DRIVE.format(disk)}")
            cls.disk = disk.read_bytes()

    def test_it_passes_under_run_as_root_and_from_a_grant(self) -> None:
        for name, user in ("nobody", 65534), ("root", 0), ("grant", 65534):
            self.assertRegex(self.output[name], PASSED.format(user))

    def test_just_the_first_page_of_the_disk_was_written(self) -> None:
        self.assertTrue(any(self.disk[4000:4096]))
        self.assertFalse(any(self.disk[4096:]))

    def test_opening_resets_what_a_revoked_driver_left(self) -> None:
        self.assert_words("reset", "disabled, untouched")

    def test_with_no_reset_its_transfers_miss_the_next_holder(self) -> None:
        self.assert_words("no-reset", "enabled, untouched")

    def test_so_do_those_of_a_grant_that_was_destroyed(self) -> None:
        first, rest = self.output["destroyed"].split("\n", 1)
        self.assertRegex(first, "abled, untouched$")
        self.assertRegex(rest, PASSED.format(65534))

    def test_they_would_land_if_nothing_were_held_back(self) -> None:
        self.assert_words("lie", "enabled, written to")

    def test_the_driver_layer(self) -> None:
        self.assert_suite_passed("suite")
