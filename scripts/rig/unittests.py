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


def _run(directory: Path, name: str) -> Tally:
    sys.path[:0] = str(directory), str(QUICK)
    result = unittest.TextTestRunner(sys.stdout, verbosity=2).run(
        unittest.defaultTestLoader.loadTestsFromName(name))
    failed = [test for test, _ in result.failures + result.errors]
    failures = [test.id() for test in failed + result.unexpectedSuccesses]
    skipped = len(result.skipped)
    return Tally(max(result.testsRun - len(failures) - skipped, 0), skipped,
                 failures)


def parts(directory: Path, chosen: Sequence[str]) -> list[Part]:
    """A part for each file."""
    names = _choose(directory, chosen)
    kernel = kernels.get("cma")  # here, where its progress shows
    if not chosen:
        with project.modules(kernel), project.tools():
            pass
    return [partial(_run, directory, name) for name in names]
