# SPDX-License-Identifier: GPL-2.0-only
"""The command line of scripts/check: run stages of tests, and sum them."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

from . import apt, host, kernels, kunit, qemu, selftests, unittests
from .tally import Tally

Stage = Callable[[str, argparse.Namespace], Tally]


def _python_tests(directory: Path, args: argparse.Namespace) -> Tally:
    names = unittests.choose(directory, args.tests.split())
    kernels.get("cma")  # here, where its progress shows
    return unittests.run(directory, names)


STAGES: dict[str, Stage] = {
    "kunit-uml": lambda _, args: kunit.on_uml(args.filter),
    "kunit-qemu": lambda kernel, args: kunit.on_qemu(kernels.get(kernel),
                                                     args.filter),
    "selftest": lambda kernel, args: selftests.run(kernels.get(kernel),
                                                   args.suites.split()),
    "rig": lambda _, args: _python_tests(unittests.QUICK, args),
    "long": lambda _, args: _python_tests(unittests.LONG, args),
}


def _stage(text: str) -> str:
    name, _, kernel = text.partition(":")
    if name not in STAGES:
        raise argparse.ArgumentTypeError(f"no stage '{name}'")
    if kernel and kernel not in kernels.KERNELS:
        raise argparse.ArgumentTypeError(
            f"no kernel '{kernel}'; there are: {' '.join(kernels.KERNELS)}")
    return text


def run_stage(stage: Stage, kernel: str, args: argparse.Namespace) -> Tally:
    """A stage that breaks, or shows nothing to work, has failed."""
    try:
        tally = stage(kernel, args)
    except (host.RigError, OSError) as error:
        host.say(str(error))
        return Tally(failures=[str(error).splitlines()[0]])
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
    if args.stages != ["kunit-uml"]:
        # Any password prompt should come before the long builds.
        apt.need(*qemu.PACKAGES)

    total = Tally()
    summary = []
    for text in args.stages:
        print(f"== {text}", flush=True)
        name, _, kernel = text.partition(":")
        start = time.monotonic()
        tally = run_stage(STAGES[name], kernel or "cma", args)
        summary.append(f"{text:20}{time.monotonic() - start:5.0f} s  {tally}")
        total.add(text, tally)
    print("== summary", *summary,
          *(f"FAILED {failure}" for failure in total.failures), total,
          sep="\n")
    return 1 if total.failures else 0
