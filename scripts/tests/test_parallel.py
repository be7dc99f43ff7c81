# SPDX-License-Identifier: GPL-2.0-only
"""Running parts side by side."""

import contextlib
import io
import multiprocessing
import os
import unittest
from collections.abc import Sequence

from rig import host, parallel
from rig.tally import Tally


def run(parts: Sequence[parallel.Part]) -> tuple[list[Tally], bytes]:
    printed = io.BytesIO()
    with contextlib.redirect_stdout(io.TextIOWrapper(printed)):
        return parallel.run(parts, jobs=2), printed.getvalue()


class Parallel(unittest.TestCase):
    def test_parts_overlap_and_their_output_does_not(self) -> None:
        second_has_printed = multiprocessing.Event()

        def first() -> Tally:
            overlapped = second_has_printed.wait(60)
            os.write(1, b"first\n")
            return Tally(passed=overlapped)

        def second() -> Tally:
            os.write(2, b"second\n")
            second_has_printed.set()
            return Tally(skipped=1)

        self.assertEqual(run([first, second]),
                         ([Tally(passed=1), Tally(skipped=1)],
                          b"first\nsecond\n"))

    def test_a_part_that_breaks_or_dies_fails_alone(self) -> None:
        def breaks() -> Tally:
            raise host.RigError("no kernel\nand the details")

        tallies, printed = run([breaks, lambda: os._exit(0),
                                lambda: Tally(passed=1)])
        self.assertEqual(tallies, [Tally(failures=["no kernel"]),
                                   Tally(failures=["the test process died"]),
                                   Tally(passed=1)])
        self.assertIn(b"and the details", printed)
