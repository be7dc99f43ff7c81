# SPDX-License-Identifier: GPL-2.0-only
"""Checking that everything builds for a kernel without a warning."""

import contextlib
import io
from collections.abc import Callable
from functools import partial

from . import host, kernels, project
from .parallel import Part
from .tally import Tally

Build = contextlib.AbstractContextManager[object]


def warnings_of(build: Build) -> str:
    with contextlib.redirect_stderr(io.StringIO()) as warnings, build:
        return warnings.getvalue()


def _check(builds: dict[str, Callable[[], Build]]) -> Tally:
    tally = Tally()
    for name, build in builds.items():
        try:
            warnings = warnings_of(build())
        except host.RigError as error:
            warnings = f"{error}\n"
        print(f"{warnings}{'not ok' if warnings else 'ok'} {name}", flush=True)
        tally.add(name, Tally(failures=["does not build cleanly"])
                  if warnings else Tally(passed=1))
    return tally


def parts(name: str) -> list[Part]:
    kernel = kernels.get(name)
    project.need_compiler(kernel.arch)  # here, where it is no warning
    return [partial(_check, {
        "module": partial(project.modules, kernel),
        "test modules": partial(project.test_modules, kernel),
        "tools": partial(project.tools, target=kernel.arch)})]
