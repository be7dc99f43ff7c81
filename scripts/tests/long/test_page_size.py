# SPDX-License-Identifier: GPL-2.0-only
"""A kernel with 16 KiB pages, for which most selftests have no figures."""

import unittest

from alloc_guest import Programs
from rig import host, project, tap
from rig.arch import ARM64

SUITES = "alloc_objects_test", "alloc_heap_test"
CASES = {
    "page": "grep -m1 KernelPageSize /proc/self/smaps | tr -s ' '",
    "buffer": "ut-buffer >/dev/null",
    "object": """utctl run --mem 16M -- sh -ec '
        utctl retype 16 mo 100 --size 1G
        utctl commit 100 0 2 --from 16
        printf hello | utctl write 100 32763
        utctl read 100 32763 5
        echo " $(utctl info 100 committed)"' | tail -1""",
    "tour": "ut-tour >/dev/null",
    **{suite: f"/files/{suite}" for suite in SUITES},
}


class LargePages(Programs, unittest.TestCase):
    @classmethod
    def setUpClass(cls) -> None:
        with project.selftests(host.BUILD, f"SUITES={' '.join(SUITES)}",
                               target=ARM64) as built:
            files = [built / "bin" / suite for suite in SUITES]
        cls.boot("arm64-16k", CASES, files)

    def test_buffers_objects_and_the_tour(self) -> None:
        self.check("page", 0, "KernelPageSize: 16 kB\n")
        self.check("buffer", 0, "")
        self.check("object", 0, "hello 2\n")
        self.check("tour", 0, "")

    def test_the_allocators_suites(self) -> None:
        for suite in SUITES:
            with self.subTest(suite):
                status, out, err = self.results[suite]
                tally = tap.count(out, status)
                self.assertEqual(tally.failures, [], err)
                self.assertEqual(tally.skipped, 0, out)
