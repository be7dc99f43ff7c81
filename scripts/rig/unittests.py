# SPDX-License-Identifier: GPL-2.0-only
"""Running the tests that are written in Python."""

import sys
import unittest
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from . import host, kernels, project
from .parallel import Part
from .tally import Tally

QUICK = host.ROOT / "scripts/tests"
LONG = QUICK / "long"


def _choose(directory: Path, chosen: Sequence[str]) -> list[str]:
    """Dotted names, from test_vm, test_vm.py or test_vm.Class.method."""
    known = sorted(file.stem for file in directory.glob("test_*.py"))
    names = [Path(name).name.removesuffix(".py") for name in chosen]
    if unknown := {name.partition(".")[0] for name in names} - set(known):
        raise host.RigError(f"no test file {' or '.join(sorted(unknown))}; "
                            f"there are: {' '.join(known)}")
    return names or known


def _cases(suite: unittest.TestSuite) -> list[unittest.TestCase]:
    return [case for item in suite for case in (
        _cases(item) if isinstance(item, unittest.TestSuite) else [item])]


def _divide(name: str) -> list[unittest.TestSuite]:
    """A file's tests run together, unless their class has side_by_side set."""
    suite = unittest.defaultTestLoader.loadTestsFromName(name)
    cases = _cases(suite)
    if cases and all(getattr(case, "side_by_side", False) for case in cases):
        return [unittest.TestSuite([case]) for case in cases]
    return [suite]


def _run(suite: unittest.TestSuite) -> Tally:
    result = unittest.TextTestRunner(sys.stdout, verbosity=2).run(suite)
    failed = [test for test, _ in result.failures + result.errors]
    failures = [test.id() for test in failed + result.unexpectedSuccesses]
    skipped = len(result.skipped)
    return Tally(max(result.testsRun - len(failures) - skipped, 0), skipped,
                 failures)


def parts(directory: Path, chosen: Sequence[str]) -> list[Part]:
    names = _choose(directory, chosen)
    kernel = kernels.get("cma")  # here, where its progress shows
    if not chosen:
        with project.modules(kernel), project.tools():
            pass
    sys.path[:0] = str(directory), str(QUICK)
    return [partial(_run, suite) for name in names for suite in _divide(name)]
