# SPDX-License-Identifier: GPL-2.0-only
"""Turning a guest's gcov counters into lines that ran and lines that did not.
"""

import base64
import io
import itertools
import json
import os
import tarfile
import tempfile
from collections.abc import Iterable
from pathlib import Path

from . import host

MEASURED = ("pmm", "untyped")

# For each source file, whether each line that has code was run.
Lines = dict[str, dict[int, bool]]


def merge(runs: Iterable[Lines]) -> Lines:
    total: Lines = {}
    for run in runs:
        for name, lines in run.items():
            known = total.setdefault(name, {})
            for number, ran in lines.items():
                known[number] = ran or known.get(number, False)
    return total


def parse(report: str, build: Path) -> Lines:
    """Read gcov's JSON about modules built in directories of `build`."""
    found = []
    for unit in map(json.loads, report.splitlines()):
        for file in unit["files"]:
            path = Path(os.path.normpath(
                Path(unit["current_working_directory"], file["file"])))
            if not path.is_relative_to(build):
                continue
            parts = path.relative_to(build).parts[1:]
            if parts[0] in MEASURED:
                # A line comes once for each function that it is inlined in.
                found += [{"/".join(parts): {
                    line["line_number"]: line["count"] > 0}}
                    for line in file["lines"]]
    return merge(found)


def read(encoded: str, build: Path) -> Lines:
    """Read what guest/run-covered printed after its marker."""
    archive = io.BytesIO(base64.b64decode(encoded))
    with (tempfile.TemporaryDirectory(prefix="untyped-gcov-") as name,
          tarfile.open(fileobj=archive) as tar):
        counters = []
        for number, member in enumerate(tar):
            contents = tar.extractfile(member)
            if contents is None:
                continue
            counters.append(Path(name, f"{number}.gcda"))
            counters[-1].write_bytes(contents.read())
            counters[-1].with_suffix(".gcno").symlink_to(
                Path("/", member.name).with_suffix(".gcno"))
        if not counters:
            raise host.RigError("the guest had no gcov counters")
        return parse(host.run(["gcov", "--json-format", "--stdout",
                               *counters]), build)


def missed(lines: dict[int, bool]) -> str:
    """The lines that did not run, as in "4 9-12"."""
    spans = []
    for ran, group in itertools.groupby(sorted(lines), lines.__getitem__):
        first, *rest = group
        if not ran:
            spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return " ".join(spans)


def count(total: Lines, prefix: str = "") -> tuple[int, int]:
    """Lines that ran, and all lines, in the files that start with prefix."""
    ran = [line for name, lines in total.items() if name.startswith(prefix)
           for line in lines.values()]
    return sum(ran), len(ran)
