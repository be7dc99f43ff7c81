# SPDX-License-Identifier: GPL-2.0-only
"""Running the tests that are written in Python."""

import sys
import unittest
from collections.abc import Sequence
from pathlib import Path

from . import host
from .tally import Tally

QUICK = host.ROOT / "scripts/tests"
LONG = QUICK / "long"


def choose(directory: Path, chosen: Sequence[str]) -> list[str]:
    """Names for run(), from test_vm, test_vm.py or test_vm.Class.method."""
    known = sorted(file.stem for file in directory.glob("test_*.py"))
    names = [Path(name).name.removesuffix(".py") for name in chosen]
    if unknown := {name.partition(".")[0] for name in names} - set(known):
        raise host.RigError(f"no test file {' or '.join(sorted(unknown))}; "
                            f"there are: {' '.join(known)}")
    return names or known


def run(directory: Path, names: Sequence[str]) -> Tally:
    sys.path[:0] = str(directory), str(QUICK)
    result = unittest.TextTestRunner(sys.stdout, verbosity=2).run(
        unittest.defaultTestLoader.loadTestsFromNames(names))
    failed = [test for test, _ in result.failures + result.errors]
    failures = [test.id() for test in failed + result.unexpectedSuccesses]
    skipped = len(result.skipped)
    return Tally(max(result.testsRun - len(failures) - skipped, 0), skipped,
                 failures)
