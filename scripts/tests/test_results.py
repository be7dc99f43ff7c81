# SPDX-License-Identifier: GPL-2.0-only
"""Judging TAP, KUnit results and kernel logs."""

import unittest

from rig import check, console, kunit, tap
from rig.tally import Tally

GOOD = "TAP version 13\n1..3\nok 1 a\n# not ok\nok 2 b # SKIP why\nok 3 c\n"


class Tap(unittest.TestCase):
    def assert_fails(self, output: str, status: int | None, why: str) -> None:
        [failure] = tap.count(output, status).failures
        self.assertIn(why, failure)

    def test_passes_and_skips_are_counted(self) -> None:
        self.assertEqual(str(tap.count(GOOD, 0)),
                         "2 passed, 0 failed, 1 skipped")

    def test_the_plan_may_come_last(self) -> None:
        self.assertEqual(tap.count("ok 1\n1..1\n", 0), Tally(passed=1))

    def test_a_whole_suite_may_skip(self) -> None:
        self.assertEqual(tap.count("1..0 # SKIP no IOMMU\n", tap.KSFT_SKIP),
                         Tally(skipped=1))

    def test_a_failed_test_fails_whatever_the_status(self) -> None:
        for status in 0, 1:
            self.assert_fails("1..2\nok 1 a\nnot ok 2 bad\n", status, "bad")

    def test_a_truncated_run_fails(self) -> None:
        self.assert_fails("1..2\nok 1 a\n", 0, "planned 2 tests and ran 1")
        self.assert_fails("ok 1 a\n", 0, "0 plans")
        self.assert_fails(GOOD, None, "did not finish")

    def test_an_empty_run_fails(self) -> None:
        self.assert_fails("", 0, "0 plans")
        self.assert_fails("1..0\n", 0, "ran no test")

    def test_bailing_out_fails(self) -> None:
        self.assert_fails(GOOD + "Bail out! no pool\n", 0, "no pool")

    def test_a_bad_exit_status_fails(self) -> None:
        self.assert_fails(GOOD, 139, "status 139")

    def test_each_suite_must_start_and_end(self) -> None:
        output = (f"# suite a\n{GOOD}\n# suite a exited 0\n"
                  "# suite ab\n1..2\nok 1 x\n")
        self.assertEqual(
            tap.count_suites(output, ["a", "ab", "c"]),
            Tally(3, 1, ["ab: did not finish", "c: never started"]))


class Stages(unittest.TestCase):
    def test_a_stage_that_only_skips_fails(self) -> None:
        tally = check.sum_stage([Tally(skipped=2), Tally()])
        self.assertEqual(tally.failures, ["no test ran"])

    def test_a_crashed_kunit_test_fails(self) -> None:
        cases = [{"name": status.lower(), "status": status}
                 for status in ("PASS", "SKIP", "FAIL", "ERROR")]
        suite = {"name": "pmm", "sub_groups": [], "test_cases": cases}
        self.assertEqual(
            kunit.count({"sub_groups": [suite], "test_cases": []}),
            Tally(1, 1, ["pmm: fail", "pmm: error"]))


class Console(unittest.TestCase):
    def test_reports_are_found(self) -> None:
        for line in ("WARNING: CPU: 0 PID: 1 at a.c:1 f+0x1/0x2",
                     "WARNING: possible circular locking dependency detected",
                     "BUG: KASAN: slab-use-after-free in f+0x1/0x2",
                     "BUG: sleeping function called from invalid context",
                     "UBSAN: shift-out-of-bounds in a.c:1:2",
                     "Oops: 0002 [#1] SMP",
                     "watchdog: BUG: soft lockup - CPU#0 stuck for 22s!",
                     "INFO: task a:1 blocked for more than 120 seconds.",
                     "kmemleak: 1 new suspected memory leaks"):
            for prefix in "", "[    1.500000] ", "half a line[ 12.000001] ":
                log = f"booted\n{prefix}{line}\r\ntrace\n"
                self.assertIn(line, console.first_report(log) or "")

    def test_a_data_race_counts_only_with_a_frame_of_the_module(self) -> None:
        start = "[ 1.0] BUG: KCSAN: data-race in a / b\n[ 1.1]  one+0x1\n"
        frame = "[ 1.2]  ut_revoke+0x10/0x80 [untyped]\n"
        end = "[ 1.3] Reported by Kernel Concurrency Sanitizer on:\n"
        self.assertIsNone(console.first_report(start + end + frame))
        for log in (start + frame + end, start + end + start + frame + end,
                    start + "WARNING: CPU: 0\n" + end, start):
            self.assertIsNotNone(console.first_report(log), log)

    def test_harmless_lines_are_not_reports(self) -> None:
        self.assertIsNone(console.first_report(
            "[    0.100000] RETBleed: WARNING: Spectre v2 mitigation\n"
            "[    0.200000] kasan: KernelAddressSanitizer initialized\n"
            "[    0.300000] untyped: loading out-of-tree module taints\n"))
