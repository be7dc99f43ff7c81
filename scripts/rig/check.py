# SPDX-License-Identifier: GPL-2.0-only
"""The command line of scripts/check: run stages of tests, and sum them.

A stage builds what it needs, on all cores and with its progress in view, and
returns parts. The parts of all stages then share the cores.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from functools import partial

from . import (apt, arch, host, kernels, kunit, parallel, portability,
               project, selftests, unittests)
from .parallel import Part
from .tally import Tally

Stage = Callable[[str, argparse.Namespace], Sequence[Part]]

STAGES: dict[str, Stage] = {
    "build": lambda kernel, _: portability.parts(kernel),
    "kunit-uml": lambda _, args: kunit.uml_parts(args.filter),
    "kunit-qemu": lambda kernel, args: kunit.qemu_parts(kernels.get(kernel),
                                                        args.filter),
    "selftest": lambda kernel, args: selftests.parts(kernels.get(kernel),
                                                     args.suites.split()),
    "rig": lambda _, args: unittests.parts(unittests.QUICK,
                                           args.tests.split()),
    "long": lambda _, args: unittests.parts(unittests.LONG,
                                            args.tests.split()),
}


def _stage(text: str) -> str:
    name, _, kernel = text.partition(":")
    if name not in STAGES:
        raise argparse.ArgumentTypeError(f"no stage '{name}'")
    if kernel and kernel not in kernels.KERNELS:
        raise argparse.ArgumentTypeError(
            f"no kernel '{kernel}'; there are: {' '.join(kernels.KERNELS)}")
    return text


def _prepare(text: str, args: argparse.Namespace) -> Sequence[Part]:
    name, _, kernel = text.partition(":")
    try:
        return STAGES[name](kernel or "cma", args)
    except (host.RigError, OSError) as error:
        return [partial(parallel.broken, error)]


def _titled(title: str, part: Part) -> Tally:
    print(f"== {title}", flush=True)
    return part()


def sum_stage(parts: Sequence[Tally]) -> Tally:
    """A stage that shows nothing to work has failed."""
    tally = sum(parts, Tally())
    if not tally.passed and not tally.failures:
        tally.failures.append("no test ran")
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="scripts/check", description="Run tests and sum their results.")
    parser.add_argument("stages", nargs="+", type=_stage,
                        metavar="STAGE[:KERNEL]", help=", ".join(STAGES))
    parser.add_argument("--suites", default="", metavar="NAMES",
                        help="only these selftest suites")
    parser.add_argument("--filter", default="", metavar="GLOB",
                        help="only these KUnit tests")
    parser.add_argument("--tests", default="", metavar="NAMES",
                        help="only these Python test files, classes or tests")
    args = parser.parse_args()
    start = time.monotonic()
    if args.stages != ["kunit-uml"]:
        # Any password prompt should come before the long builds.
        apt.need(*arch.AMD64.emulator, *apt.KERNEL_BUILD, *apt.USERSPACE)
        project.need_32_bit_libraries()

    stages = {text: _prepare(text, args) for text in args.stages}
    results = iter(parallel.run([
        partial(_titled, f"{text}, part {number} of {len(parts)}"
                if len(parts) > 1 else text, part)
        for text, parts in stages.items()
        for number, part in enumerate(parts, 1)]))

    print("== summary")
    total = Tally()
    for text, parts in stages.items():
        tally = sum_stage([next(results) for _ in parts])
        print(f"{text:20}{tally.seconds:5.0f} s  {tally}")
        total.add(text, tally)
    print(f"{'elapsed':20}{time.monotonic() - start:5.0f} s",
          *(f"FAILED {failure}" for failure in total.failures), total,
          sep="\n")
    return 1 if total.failures else 0
