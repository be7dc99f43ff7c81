# SPDX-License-Identifier: GPL-2.0-only
"""The selftests that count buffers and delegates, at full size."""

import unittest

from rig import guest, host, project


class Capacity(unittest.TestCase):
    def run_test(self, name: str, size: str, setting: str = "") -> str:
        output = bytearray()
        with project.selftests(host.BUILD, "SUITES=recycle_test") as built:
            suite = built / "bin/recycle_test"
        status = guest.run(guest.Job(
            ["sh", "-c", f"{setting} /files/recycle_test -t {name} 2>&1"],
            files=[suite], params={"size": size}, timeout=600), output.extend)
        self.assertEqual(status, 0, output)
        self.assertIn(b"pass:1 ", output)
        return output.decode()

    def test_100000_allocations_agree_with_a_model(self) -> None:
        self.assertIn("# 100000 served", self.run_test(
            "nothing_is_refused_while_a_run_is_long_enough", "256M",
            "UT_COUNT=100000"))

    def test_the_default_pool_gives_root_5000_buffers(self) -> None:
        self.run_test("root_gets_thousands_of_buffers", "64M")

    def test_a_pool_of_1_gib_gives_one_cspace_1000_delegates(self) -> None:
        self.assertIn("# 1000 delegates", self.run_test(
            "a_cspace_has_as_many_delegates_as_its_budget_allows", "1G"))
