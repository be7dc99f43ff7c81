# SPDX-License-Identifier: GPL-2.0-only
"""scripts/vm, on real guests."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path
from unittest import mock

from rig import guest, host, kernels, kunit, project


def vm(*args: str | Path) -> "subprocess.CompletedProcess[bytes]":
    return subprocess.run([host.ROOT / "scripts/vm", *args],
                          stdin=subprocess.DEVNULL, capture_output=True)


class Guests(unittest.TestCase):
    def test_status_arguments_and_both_streams_pass_through(self) -> None:
        data = os.urandom(1 << 18) + b"\r\n\x01b\x03\x04"
        words = ["two  words", "", "it's \"$HOME\" `*`\n", "--"]
        # The sleep would hold the output open if nothing ended it.
        script = "sleep 999 & cat /files/a; printf '<%s>' \"$@\" >&2; exit 7"
        with tempfile.TemporaryDirectory() as directory:
            file = Path(directory, "a")
            file.write_bytes(data)
            result = vm("--no-load", "--file", file, "--",
                        "sh", "-c", script, "sh", *words)
        self.assertEqual(result.returncode, 7, result.stderr)
        self.assertEqual(result.stdout, data)
        self.assertIn("".join(f"<{word}>" for word in words).encode(),
                      result.stderr)

    def test_a_hung_guest_fails(self) -> None:
        result = vm("--no-load", "--timeout", "3", "--", "sleep", "999")
        self.assertEqual(result.returncode, guest.STATUS_HUNG, result.stderr)
        self.assertIn(b"the guest hung", result.stderr)

    def test_a_guest_that_stops_early_fails(self) -> None:
        result = vm("--no-load", "--", "poweroff", "-f")
        self.assertEqual(result.returncode, guest.STATUS_BROKEN)
        self.assertIn(b"stopped before", result.stderr)

    def load_warning(self, prelude: str) -> bytes:
        with project.test_modules(kernels.get("cma")) as modules:
            [warn] = (file for file in modules if file.name == "warn.ko")
            result = vm("--no-load", "--file", warn, "--", "sh",
                        "-c", f"{prelude} && insmod /files/warn.ko && echo ok")
        self.assertEqual(result.stdout, b"ok\n", result.stderr)
        self.assertEqual(result.returncode, guest.STATUS_BROKEN)
        return result.stderr

    def test_a_kernel_warning_fails_and_is_shown(self) -> None:
        self.assertIn(b"the rig must catch this", self.load_warning("true"))

    def test_a_warning_fails_with_the_console_silenced(self) -> None:
        self.assertIn(b"the kernel reported",
                      self.load_warning("dmesg -n 1"))


class BootingAgain(unittest.TestCase):
    BREAKPOINT = "[    3.466057] Oops: int3: 0000 [#1] PREEMPT SMP NOPTI\n"
    GOOD = ("", "started yes\nexit 7\ntainted 0\n")

    def run_job(self, *boots):
        """Each boot is a console log and what init reported."""
        processes = []
        for log, status in boots:
            process = mock.Mock(read={"console.out": log,
                                      "status": status}.get)
            process.child.returncode = 0
            processes.append(process)
        with mock.patch("rig.qemu.Process", side_effect=processes), \
                mock.patch("rig.guest._root"), mock.patch("sys.stderr"):
            return guest.run(guest.Job(["true"]))

    def test_a_breakpoint_in_booting_gets_one_more_try(self):
        crash = (self.BREAKPOINT, "")
        self.assertEqual(self.run_job(crash, self.GOOD), 7)
        with self.assertRaisesRegex(guest.GuestError, "breakpoint"):
            self.run_job(crash, crash, self.GOOD)

    def test_no_other_oops_does(self):
        for crash in ((self.BREAKPOINT, "started yes\n"),
                      ("[    3.466057] Oops: 0000 [#1] SMP\n", "")):
            with self.assertRaisesRegex(guest.GuestError, "kernel reported"):
                self.run_job(crash, self.GOOD)

    def run_kunit(self, *logs):
        """The failures, when kunit.py leaves each of the logs in turn."""
        boots = iter(logs)

        def kunit_py(*args, **options):
            Path(out, "test.log").write_text(next(boots))
            Path(out, "results.json").write_text(
                '{"test_cases": [], "sub_groups": []}')
            return 0

        with tempfile.TemporaryDirectory() as out, mock.patch("sys.stderr"), \
                mock.patch("subprocess.call", kunit_py):
            return kunit.boot_guest([], Path(out), "*").failures

    def test_kunit_gets_the_same_try(self):
        started, good = "kunit-init: started\n", "kunit-init: finished\n"
        self.assertFalse(self.run_kunit(self.BREAKPOINT, good))
        self.assertTrue(self.run_kunit(self.BREAKPOINT, self.BREAKPOINT, good))
        self.assertTrue(self.run_kunit(started + self.BREAKPOINT, good))
        self.assertTrue(self.run_kunit("Oops: 0000 [#1] SMP\n", good))


class Options(unittest.TestCase):
    def test_bad_values_are_refused_by_name(self) -> None:
        for option, value in (("--kernel", "hurd"), ("--cpus", "0"),
                              ("--mem", "1Gx"), ("--param", "size"),
                              ("--file", "/no/such"), ("--timeout", "-1"),
                              ("--qemu", "'open")):
            result = vm(option, value, "--", "true")
            self.assertEqual(result.returncode, 2, option)
            self.assertIn(value.encode(), result.stderr)

    def test_the_cma_area_holds_the_pool_and_fits_the_guest(self) -> None:
        for size in 4, 256, 1023, 8192:
            memory, cma = guest.plan_memory(
                guest.Job([], params={"size": f"{size}M"}))
            self.assertGreaterEqual(cma, (size + 2) * guest.MIB)
            self.assertGreater(memory, cma)

    def test_the_users_memory_sizes_win(self) -> None:
        memory, cma = guest.plan_memory(guest.Job([], memory=256 * guest.MIB))
        self.assertEqual(memory, 256 * guest.MIB)
        self.assertLess(cma, memory)
        memory, cma = guest.plan_memory(guest.Job([], append="quiet cma=3G"))
        self.assertEqual(cma, 3 * guest.GIB)
        self.assertGreater(memory, cma)
