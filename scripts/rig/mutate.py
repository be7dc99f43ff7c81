# SPDX-License-Identifier: GPL-2.0-only
"""The command line of scripts/mutate.

All the mutants go into one copy of the source, each behind a test of a module
parameter. So they cost one build, and as many boots as they crash kernels.
"""

import argparse
import contextlib
import dataclasses
import re
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from . import guest, host, kernels, project
from .initramfs import GUEST
from .mutants import MUTANTS, Mutant

KERNEL = "mutants"
SOURCE = host.BUILD / KERNEL / "source"
SILENCE_SECONDS = 300

CAUGHT = "caught"

DECLARATION = "extern unsigned int ut_mutant;\n"
# In a file that is in both modules.
SWITCH_FILE = "untyped/types.c"
SWITCH = f"""#include <linux/moduleparam.h>
{DECLARATION}unsigned int ut_mutant;
module_param_named(mutant, ut_mutant, uint, 0444);
"""


def plant(texts: dict[str, str], mutants: Sequence[Mutant]) -> dict[str, str]:
    """The files' texts, with the mutants numbered from 1 in them."""
    edits = []
    for number, mutant in enumerate(mutants, 1):
        before, target, after = re.split("[«»]", mutant.place)
        words = (r"\s+".join(map(re.escape, re.split(r"\s+", part)))
                 for part in (before, target, after))
        found = list(re.finditer("{}({}){}".format(*words),
                                 texts[mutant.file]))
        if len(found) != 1:
            raise host.RigError(f"{mutant.file} has {len(found)} places for "
                                f"the mutant '{mutant.name}', not one")
        edits.append((mutant.file, *found[0].span(1), mutant.change.format(
            old=found[0][1], on=f"(ut_mutant == {number})")))

    planted = dict(texts)
    for file, start, end, new in sorted(edits, reverse=True):
        planted[file] = planted[file][:start] + new + planted[file][end:]
    for file in {mutant.file for mutant in mutants}:
        planted[file] = DECLARATION + planted[file]
    return planted


def _bare(name: str) -> kernels.Kernel:
    """The default kernel, for a guest that has no use for the real module."""
    return dataclasses.replace(kernels.get("cma"), name=name,
                               make_args=("CONFIG_UNTYPED=",))


def _write_source() -> None:
    """Leave alone what has not changed, so that it is not compiled again."""
    files = project.files_under(host.ROOT, *project.MODULE_SOURCES)
    texts = plant({str(file): (host.ROOT / file).read_text()
                   for file in files}, MUTANTS)
    texts[SWITCH_FILE] += SWITCH
    for stale in set(project.files_under(SOURCE, ".")) - set(files):
        (SOURCE / stale).unlink()
    for name, text in texts.items():
        file = SOURCE / name
        if not file.exists() or file.read_text() != text:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)


def _gather(suites: set[str], into: Path) -> None:
    """Build what the guest needs."""
    kernel = kernels.get("cma")
    _write_source()
    if "kunit" in suites:
        shutil.copy(kernel.kdir / "lib/kunit/kunit.ko", into)
        with project.modules(kernel, "mutants-kunit", project.WITH_KUNIT,
                             "CONFIG_UNTYPED=", root=SOURCE) as built:
            shutil.copy(built / "untyped_kunit.ko", into)
    if selftests := sorted(suites - {"kunit"}):
        with project.modules(kernel, "mutants", root=SOURCE) as built:
            shutil.copy(built / "untyped.ko", into)
        with project.selftests(host.BUILD,
                               f"SUITES={' '.join(selftests)}") as built:
            for suite in selftests:
                shutil.copy(built / "bin" / suite, into)
        with project.test_modules(kernel) as modules:
            for module in modules:
                shutil.copy(module, into)


def judge(output: str, number: int) -> str | None:
    """What became of a mutant, or None if its turn did not come."""
    results = dict(re.findall(rf"^{number} (\w+) (\w+)$", output, re.M))
    if not results:
        return None
    if results["whole"] != "passed":
        return "its test fails without it"
    # With no result, it crashed or hung the guest.
    return "SURVIVED" if results.get("broken") == "passed" else CAUGHT


def _boot(numbers: Sequence[int], files: Sequence[Path]) -> dict[int, str]:
    trials = [f"{number} {MUTANTS[number - 1].test}" for number in numbers]
    output = bytearray()
    # A mutant may well crash the guest.
    with contextlib.suppress(guest.GuestError):
        guest.run(guest.Job(
            ["run-mutants", *trials], kernel=KERNEL, load=False, files=files,
            timeout=SILENCE_SECONDS, timeout_since_output=True,
            console_copy=SOURCE.with_name("console.log")), output.extend)
    text = output.decode(errors="replace")
    return ({number: verdict for number in numbers
             if (verdict := judge(text, number))}
            or {numbers[0]: "its test does not finish without it"})


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="scripts/mutate", description="Break the module's checks one at "
        "a time, and see that a test fails for each.")
    parser.add_argument("numbers", nargs="*", type=int, metavar="NUMBER",
                        help="only these mutants")
    every = range(1, len(MUTANTS) + 1)
    left = sorted(set(parser.parse_args().numbers or every))
    if not set(left) <= set(every):
        parser.error(f"the mutants are numbered 1 to {len(MUTANTS)}")

    kernels.KERNELS[KERNEL] = _bare
    verdicts = []
    with tempfile.TemporaryDirectory(prefix="untyped-mutants-") as name:
        _gather({MUTANTS[number - 1].test.split()[0] for number in left},
                Path(name))
        files = [*Path(name).iterdir(), *GUEST.glob("run-*")]
        while left:
            for number, verdict in _boot(left, files).items():
                print(f"{number:3} {MUTANTS[number - 1].name:56} {verdict}",
                      flush=True)
                verdicts.append(verdict)
                left.remove(number)

    print(f"{verdicts.count(CAUGHT)} of {len(verdicts)} caught")
    return 0 if set(verdicts) == {CAUGHT} else 1
