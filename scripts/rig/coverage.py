# SPDX-License-Identifier: GPL-2.0-only
"""The command line of scripts/coverage: run the tests under gcov."""

import argparse
import dataclasses
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from . import gcov, guest, host, kernels, parallel, project, tap
from .initramfs import GUEST
from .tally import Tally

KERNEL = "coverage"
BUILD = host.BUILD / KERNEL
RESULTS = BUILD / "results"
MARKER = "# counters\n"
TARGET = 95.0
SILENCE_SECONDS = 600

# These checkers take most of the debug kernel's time, and change no path.
QUICK = "kmemleak=off lockdep.prove_locking=0"
# A device behind an IOMMU takes other paths, so its suites run on both.
IOMMU_SUITES = "device_dma_test"


def _instrumented(name: str) -> kernels.Kernel:
    """The debug kernel, with build directories of its own."""
    return dataclasses.replace(kernels.get("debug"), name=name, make_args=(
        "GCOV_PROFILE=y", "KASAN_SANITIZE=n", "UBSAN_SANITIZE=n"))


def _boot(name: str, job: guest.Job, judge: Callable[[str], Tally]) -> Tally:
    """Run one guest, and leave its lines in RESULTS."""
    print(f"== {name}", flush=True)
    output = bytearray()
    trouble = []
    try:
        guest.run(dataclasses.replace(
            job, command=["run-covered", *job.command], kernel=KERNEL,
            files=[*job.files, *GUEST.glob("run-*")], load=False,
            append=f"{QUICK} {job.append}", timeout=SILENCE_SECONDS,
            timeout_since_output=True, console_copy=BUILD / f"{name}.log"),
            output.extend)
    except guest.GuestError as error:
        host.say(str(error))
        trouble.append(error.summary)

    text, marker, counters = output.decode(errors="replace").rpartition(MARKER)
    (BUILD / f"{name}.tap").write_text(text or counters)
    if marker:
        (RESULTS / f"{name}.json").write_text(
            json.dumps(gcov.read(counters, BUILD)))
    return judge(text or counters) + Tally(failures=trouble)


def _kunit(kernel: kernels.Kernel) -> parallel.Part:
    with project.modules(kernel, "kunit", project.WITH_KUNIT,
                         "CONFIG_UNTYPED=") as built:
        files = [kernel.kdir / "lib/kunit/kunit.ko",
                 built / "untyped_kunit.ko"]
    return partial(_boot, "kunit", guest.Job(["run-kunit", "*"], files=files),
                   lambda text: tap.count(text, 0))


def _selftests(kernel: kernels.Kernel, chosen: Sequence[str], guests: int,
               copy: Path) -> list[parallel.Part]:
    with project.selftests(host.BUILD, f"SUITES={' '.join(chosen)}") as built:
        shutil.copytree(built / "bin", copy, dirs_exist_ok=True)
    with project.test_modules(kernel) as modules:
        for module in modules:
            shutil.copy(module, copy)
    files = sorted(copy.iterdir())
    suites = chosen or [file.name for file in files
                        if os.access(file, os.X_OK)]

    def part(name: str, names: Sequence[str], append: str = "",
             qemu_args: Sequence[str] = ()) -> parallel.Part:
        job = guest.Job(["run-suites", *names], files=files, append=append,
                        qemu_args=qemu_args)
        return partial(_boot, name, job,
                       lambda text: tap.count_suites(text, names))

    parts = [part(f"selftests-{number + 1}", suites[number::guests])
             for number in range(min(guests, len(suites)))]
    if behind := [name for name in suites if name in IOMMU_SUITES.split()]:
        parts.append(part("iommu", behind, "intel_iommu=on",
                          ["-device", "intel-iommu"]))
    return parts


def _load(file: Path) -> gcov.Lines:
    return {name: {int(number): ran for number, ran in lines.items()}
            for name, lines in json.loads(file.read_text()).items()}


def _row(name: str, ran: int, lines: int) -> str:
    return f"{name:32}{ran:6} /{lines:6}{100 * ran / max(lines, 1):7.1f}%"


def report(total: gcov.Lines) -> str:
    """A row for each file that has missed lines, each directory, and all."""
    rows = [f"{_row(name, *gcov.count(total, name))}  {gcov.missed(lines)}"
            for name, lines in sorted(total.items())
            if not all(lines.values())]
    own = {name: f"{Path(name).parent}/" for name in total}
    for directory in sorted(set(own.values())):
        rows.append(_row(directory, *gcov.count(
            {name: total[name] for name in total if own[name] == directory})))
    return "\n".join([*rows, _row("total", *gcov.count(total))])


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="scripts/coverage",
        description="Measure the line coverage of pmm/ and untyped/.")
    parser.add_argument("tests", nargs="*", metavar="SUITE",
                        help="only these selftest suites, or 'kunit'")
    parser.add_argument("--least", type=float, metavar="PERCENT",
                        help=f"fail below this (default: {TARGET:g} "
                             "for all the tests)")
    parser.add_argument("--guests", type=int, default=host.JOBS, metavar="N",
                        choices=range(1, host.JOBS + 1),
                        help="how many to run at once (default: one a core)")
    args = parser.parse_args()
    suites = [name for name in args.tests if name != "kunit"]
    least = args.least
    if least is None:
        least = 0 if args.tests else TARGET

    kernels.KERNELS[KERNEL] = _instrumented
    kernel = kernels.get(KERNEL)
    shutil.rmtree(RESULTS, ignore_errors=True)
    RESULTS.mkdir(parents=True)
    with tempfile.TemporaryDirectory(prefix="untyped-coverage-") as copy:
        parts = []
        if not args.tests or "kunit" in args.tests:
            parts.append(_kunit(kernel))
        if not args.tests or suites:
            parts += _selftests(kernel, suites, args.guests, Path(copy))
        with project.modules(kernel):
            pass
        tally = sum(parallel.run(parts, args.guests), Tally())

    total = gcov.merge(map(_load, RESULTS.iterdir()))
    ran, lines = gcov.count(total)
    if not lines or 100 * ran < least * lines:
        tally.failures.append(f"less than {least:g}% of the lines ran")
    print(report(total), *(f"FAILED {failure}" for failure in tally.failures),
          tally, sep="\n")
    return 1 if tally.failures else 0
