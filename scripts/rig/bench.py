# SPDX-License-Identifier: GPL-2.0-only
"""The command line of scripts/bench, and its guests."""

import argparse
import json
from collections.abc import Sequence

from . import drivers, guest, host, kernels, project
from .figures import Figures, Row, render

# What the scale case needs. A smaller pool loads sooner.
LARGE_POOL = "768M"
# Instructions are counted on one CPU.
WALL_ONLY = ("threads",)
# Bytes do not depend on the clock, and the other limits are in instructions.
COUNTED_ONLY = ("memory", "evict", "bystander")
# These need an IOMMU, and VFIO, which only Debian's kernels have.
WITH_VFIO = ("interrupt", "dma-map")
LOAD_DRIVERS = 'for m in /files/*.ko; do insmod "$m" || exit; done; exec "$@"'
# Counts repeat, once the first round has warmed the kernel's caches.
COUNTED_ROUNDS = 3
WALL_ROUNDS = 5
SILENCE_SECONDS = 600


def known_cases() -> list[str]:
    with project.tools() as built:
        listing = host.run([built / "bin/utbench", "--list"])
    return [line.split()[0] for line in listing.splitlines()]


def _add_vfio(job: guest.Job) -> None:
    if not job.kernel.startswith("distro"):
        job.kernel = "distro"
    job.files = drivers.modules(kernels.get(job.kernel), "vfio-pci",
                                "vfio_iommu_type1")
    job.command = ["sh", "-c", LOAD_DRIVERS, "sh", *job.command]
    job.qemu_args = ["-device", "intel-iommu,intremap=on"]
    job.append = "intel_iommu=on"


def _boot(cases: Sequence[str], icount: bool,
          args: argparse.Namespace) -> tuple[Figures, int]:
    """One guest's figures, and utbench's exit status."""
    if not cases:
        return {}, 0
    what = "Counting instructions" if icount else "Timing"
    host.say(f"{what}: {' '.join(cases)}")
    rounds = args.rounds or (COUNTED_ROUNDS if icount else WALL_ROUNDS)
    output = bytearray()
    job = guest.Job(
        ["utbench", "--json", f"--rounds={rounds}", *cases],
        kernel=args.kernel, icount=icount,
        params={"size": LARGE_POOL} if "scale" in cases else {},
        timeout=SILENCE_SECONDS, timeout_since_output=True)
    if cases[0] in WITH_VFIO:
        _add_vfio(job)
    status = guest.run(job, output.extend)
    rows = (json.loads(line) for line in output.splitlines())
    return {(row["case"], row.get("variant", ""), row["peer"]): Row(
        row["ours"], row["theirs"], row["ratio"], row["unit"], row["target"])
        for row in rows}, status


def measure(cases: Sequence[str], icount: bool,
            args: argparse.Namespace) -> tuple[Figures, int]:
    """The figures from as many guests as the cases need."""
    plain, first = _boot([name for name in cases if name not in WITH_VFIO],
                         icount, args)
    devices, second = _boot([name for name in cases if name in WITH_VFIO],
                            icount, args)
    return plain | devices, first or second


def _rounds(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 999:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a number from 1 to 999")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scripts/bench", allow_abbrev=False,
        description="Run utbench in a guest that counts instructions, and in "
        "one that keeps wall time. Print the figures against their targets.",
        epilog="The exit status is 1 if a check failed or nothing was "
        "measured. A missed target is no failure.")
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help="default: all")
    add("--kernel", choices=kernels.KERNELS, default="cma", metavar="NAME",
        help="one of %(choices)s (default: %(default)s, and distro for the "
        "cases that need VFIO)")
    add("--rounds", type=_rounds, metavar="N",
        help=f"default: {COUNTED_ROUNDS} counted and {WALL_ROUNDS} timed")
    add("--only", choices=("icount", "wall"), help="boot just that guest")
    return parser


def main() -> int:
    parser = _parser()
    args = parser.parse_intermixed_args()
    known = known_cases()
    for name in args.cases:
        if name not in known:
            parser.error(f"no case '{name}'; there are: {' '.join(known)}")
    cases = [name for name in known if name in (args.cases or known)]

    counted, first = measure(
        [name for name in cases
         if name not in WALL_ONLY and args.only != "wall"], True, args)
    wall, second = measure(
        [name for name in cases
         if name not in COUNTED_ONLY and args.only != "icount"], False, args)
    if not counted and not wall:
        raise host.RigError("nothing was measured")
    print(render(cases, counted, wall, WALL_ONLY))
    return 1 if first or second else 0
