# SPDX-License-Identifier: GPL-2.0-only
"""Counting lines, and planting and judging mutants."""

import json
import unittest
from pathlib import Path

from rig import coverage, gcov, host, mutate
from rig.mutants import NEVER, SKIP, Mutant


def unit(*files: tuple[str, list[tuple[int, int]]]) -> str:
    return json.dumps({"current_working_directory": "/kernel", "files": [
        {"file": name, "lines": [{"line_number": number, "count": count}
                                 for number, count in lines]}
        for name, lines in files]}) + "\n"


class Lines(unittest.TestCase):
    def test_a_line_ran_if_it_ran_in_either_module(self) -> None:
        report = (unit(("/b/module/pmm/a.h", [(1, 5), (1, 0), (2, 0), (3, 0)]))
                  + unit(("/b/kunit/./pmm/a.h", [(1, 0), (2, 1), (3, 0)])))
        self.assertEqual(gcov.parse(report, Path("/b")),
                         {"pmm/a.h": {1: True, 2: True, 3: False}})

    def test_tests_and_the_kernels_headers_do_not_count(self) -> None:
        report = unit(("/b/kunit/kunit/a_test.c", [(1, 1)]),
                      ("include/linux/list.h", [(1, 1)]))
        self.assertEqual(gcov.parse(report, Path("/b")), {})

    def test_the_report_names_what_was_missed(self) -> None:
        rows = coverage.report({
            "untyped/a.c": {1: False, 2: True, 4: False, 7: False},
            "untyped/cap/b.c": {1: True}}).splitlines()
        self.assertEqual([" ".join(row.split()) for row in rows], [
            "untyped/a.c 1 / 4 25.0% 1 4-7", "untyped/ 1 / 4 25.0%",
            "untyped/cap/ 1 / 1 100.0%", "total 2 / 5 40.0%"])


class Mutants(unittest.TestCase):
    TEXTS = {"a.c": "if (a &&\n    b) f(a);"}

    def plant(self, *places: tuple[str, str]) -> str:
        return mutate.plant(self.TEXTS, [
            Mutant("m", "a.c", *place, "") for place in places])["a.c"]

    def test_each_has_its_own_number(self) -> None:
        self.assertEqual(
            self.plant(("a && «b»", NEVER), ("«f(a);»", SKIP)),
            f"{mutate.DECLARATION}if (a &&\n    (!(ut_mutant == 1) && (b))) "
            "if (!(ut_mutant == 2)) f(a);")

    def test_a_place_must_occur_once(self) -> None:
        for place, count in ("(«a»", 2), ("«c»", 0):
            with self.assertRaisesRegex(host.RigError, f"has {count} places"):
                self.plant((place, NEVER))

    def test_only_a_test_that_passes_without_it_catches_one(self) -> None:
        output = ("1 whole passed\n1 broken failed\n"
                  "2 whole passed\n2 broken passed\n"
                  "3 whole failed\n3 broken failed\n"
                  "14 whole passed\n")
        self.assertEqual(
            [mutate.judge(output, number) for number in (1, 2, 3, 14, 4)],
            ["caught", "SURVIVED", "its test fails without it", "caught",
             None])
