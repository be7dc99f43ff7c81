# SPDX-License-Identifier: GPL-2.0-only
"""The guests that the Python tests describe, for other commands to boot.

A machine is a subclass of Guest, in tests/sections.py, that boots in its
setUpClass(). Its script "prepare", if it has one, comes before any other.
"""

import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from . import guest, unittests, vm

T = TypeVar("T")


class _OnDemand(dict[str, str]):
    """The outputs of scripts, each of which runs when it is first wanted."""

    def __init__(self, run: Callable[[str], str]) -> None:
        self.run = run

    def __missing__(self, name: str) -> str:
        return self.setdefault(name, self.run(name))


@dataclass(frozen=True)
class Machine:
    job: guest.Job
    scripts: dict[str, str] = field(default_factory=dict)
    tests: Any = None

    def run_test(self, method: str, run: Callable[[str], str]) -> str:
        """How a test failed, or "". Only the scripts that it reads are run."""
        case = self.tests(method)
        case.output = _OnDemand(lambda name: run(self.scripts[name]))
        result = case.run()
        return "".join(text for _, text in result.failures + result.errors)


DEFAULT = Machine(guest.Job([]))


def visit(name: str, work: Callable[[Machine], T]) -> T:
    """Call work() where the class would boot, while its files are there."""
    if not name:
        return work(DEFAULT)
    sys.path[:0] = str(unittests.LONG), str(unittests.QUICK)
    module, _, attribute = name.partition(".")
    tests = getattr(importlib.import_module(module), attribute)
    results = []

    def boot(scripts: dict[str, str], *options: str | Path) -> None:
        job = vm.parse([*map(str, options), "--", "true"])
        results.append(work(Machine(job, scripts, tests)))

    stand_in: Any = type(attribute, (tests,), {"boot": staticmethod(boot)})
    stand_in.setUpClass()
    return results[0]
