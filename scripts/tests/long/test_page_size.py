# SPDX-License-Identifier: GPL-2.0-only
"""A kernel with 16 KiB pages, for which the selftests have no figures."""

import unittest

from test_vm import vm

SCRIPT = """set -e
grep -m1 KernelPageSize /proc/self/smaps
ut-buffer
utctl run --mem 16M -- sh -ec '
    utctl retype 16 mo 100 --size 1G
    utctl commit 100 0 2 --from 16
    printf hello | utctl write 100 32763
    utctl read 100 32763 5
    echo " $(utctl info 100 committed)"'
ut-tour >&2
utctl check"""


class LargePages(unittest.TestCase):
    def test_buffers_objects_and_the_tour(self) -> None:
        result = vm("--kernel", "arm64-16k", "--", "sh", "-c", SCRIPT)
        self.assertEqual(result.returncode, 0, result.stderr)
        self.assertRegex(result.stdout.decode(),
                         r"(?s)^KernelPageSize: +16 kB\n.*\nhello 2\n")
