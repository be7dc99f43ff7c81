# SPDX-License-Identifier: GPL-2.0-only
"""The command line of scripts/mutate.

All the mutants go into one copy of the source, each behind a test of a module
parameter. So they cost one build for each kernel. Selftests share a guest
until a mutant crashes it.
"""

import argparse
import contextlib
import dataclasses
import functools
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from . import device_mutants, guest, host, kernels, machines, mutants, project
from .initramfs import GUEST
from .mutants import Mutant

MUTANTS = mutants.MUTANTS + device_mutants.MUTANTS

WORK = host.BUILD / "mutants"
SOURCE = WORK / "source"
SILENCE_SECONDS = 300

CAUGHT = "caught"
SURVIVED = "SURVIVED"
UNSOUND = "its test fails without it"

DECLARATION = "extern unsigned int ut_mutant;\n"
# In a file that is in both modules.
SWITCH_FILE = "untyped/types.c"
SWITCH = f"""#include <linux/moduleparam.h>
{DECLARATION}unsigned int ut_mutant;
module_param_named(mutant, ut_mutant, uint, 0444);
"""
LIBRARY = "tools/"
LIBRARY_SWITCH = """#include <stdlib.h>
#define ut_mutant atoi(getenv("UT_MUTANT") ?: "0")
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
        planted[file] = (LIBRARY_SWITCH if file.startswith(LIBRARY)
                         else DECLARATION) + planted[file]
    return planted


def _bare(kernel: str) -> str:
    """Name a kernel anew, for a guest that has no use for the real module."""
    real = kernels.get(kernel)
    kernels.KERNELS[f"mutants-{kernel}"] = lambda name: dataclasses.replace(
        real, name=name, make_args=(*real.make_args, "CONFIG_UNTYPED="))
    return f"mutants-{kernel}"


def _write_source() -> None:
    """Leave alone what has not changed, so that it is not compiled again."""
    files = project.files_under(host.ROOT, *project.MODULE_SOURCES,
                                "tools/Makefile", "tools/lib")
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


def _gather(machine: machines.Machine, chosen: Sequence[Mutant],
            into: Path) -> None:
    """Build what the guest needs, other than what its machine brings."""
    kernel = kernels.get(machine.job.kernel)
    suites = {mutant.test.split()[0] for mutant in chosen}
    if "kunit" in suites:
        shutil.copy(kernel.kdir / "lib/kunit/kunit.ko", into)
        with project.modules(kernel, "mutants-kunit", project.WITH_KUNIT,
                             "CONFIG_UNTYPED=", root=SOURCE) as built:
            shutil.copy(built / "untyped_kunit.ko", into)
    if not (selftests := sorted(suites - {"kunit"})):
        return
    # Planting may cause a warning, which is an error for Debian's kernels.
    with project.modules(kernel, "mutants", "KCFLAGS=", root=SOURCE) as built:
        shutil.copy(built / "untyped.ko", into)
    if any(mutant.file.startswith(LIBRARY) for mutant in chosen):
        host.run([*project.MAKE, "-C", SOURCE / LIBRARY, f"O={WORK}/tools",
                  "programs="])
        shutil.copy(WORK / "tools/lib/libuntyped.so.0", into)
    if machine is machines.DEFAULT:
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
        return UNSOUND
    # With no result, it crashed or hung the guest.
    return SURVIVED if results.get("broken") == "passed" else CAUGHT


@dataclasses.dataclass
class Trials:
    """Runs tests on one machine, with the planted builds among its files."""

    machine: machines.Machine
    files: Sequence[Path]
    verbose: bool

    def boot(self, script: str) -> str:
        """What the script printed, which is less if a mutant crashed it."""
        job, output = self.machine.job, bytearray()
        size = f"size={guest.DEFAULT_POOL}" if job.load else ""
        script = (f"export PARAMS={size} LD_LIBRARY_PATH=/files\n"
                  f"{self.machine.scripts.get('prepare', '')}\n{script}")
        with contextlib.suppress(guest.GuestError):
            guest.run(dataclasses.replace(
                job, command=["sh", "-c", script], kernel=_bare(job.kernel),
                load=False, files=[*job.files, *self.files],
                timeout=SILENCE_SECONDS, timeout_since_output=True,
                console_copy=WORK / "console.log"), output.extend)
        return output.decode(errors="replace")

    def of_suites(self, numbers: Sequence[int]) -> Iterator[tuple[int, str]]:
        left = list(numbers)
        while left:
            text = self.boot(shlex.join(["run-mutants", *(
                f"{number} {MUTANTS[number - 1].test}" for number in left)]))
            if self.verbose:
                host.say(text)
            verdicts = ({number: verdict for number in left
                         if (verdict := judge(text, number))}
                        or {left[0]: "its test does not finish without it"})
            yield from verdicts.items()
            left = [number for number in left if number not in verdicts]

    def passes(self, method: str, number: int) -> bool:
        failure = self.machine.run_test(method, lambda script: self.boot(
            f"export UT_MUTANT={number}\n"
            f"insmod /files/untyped.ko $PARAMS mutant={number} || exit\n"
            f"({script}\n) 2>&1"))
        if failure and self.verbose:
            host.say(failure)
        return not failure

    def of_methods(self, numbers: Sequence[int]) -> Iterator[tuple[int, str]]:
        is_sound = functools.cache(lambda method: self.passes(method, 0))
        for number in numbers:
            method = MUTANTS[number - 1].test
            if not is_sound(method):
                yield number, UNSOUND
            else:
                yield number, (SURVIVED if self.passes(method, number)
                               else CAUGHT)


def _try(numbers: Sequence[int], verbose: bool,
         machine: machines.Machine) -> list[str]:
    methods = [number for number in numbers
               if MUTANTS[number - 1].test.startswith("test_")]
    suites = [number for number in numbers if number not in methods]
    verdicts = []
    with tempfile.TemporaryDirectory(prefix="untyped-mutants-") as name:
        _gather(machine, [MUTANTS[number - 1] for number in numbers],
                Path(name))
        trials = Trials(machine, [*Path(name).iterdir(), *GUEST.glob("run-*")],
                        verbose)
        for results in trials.of_suites(suites), trials.of_methods(methods):
            for number, verdict in results:
                print(f"{number:3} {MUTANTS[number - 1].name:56} {verdict}",
                      flush=True)
                verdicts.append(verdict)
    return verdicts


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="scripts/mutate", description="Break the module's checks one at "
        "a time, and see that a test fails for each.")
    parser.add_argument("numbers", nargs="*", type=int, metavar="NUMBER",
                        help="only these mutants")
    parser.add_argument("--list", action="store_true",
                        help="name each mutant and its test, and run nothing")
    parser.add_argument("--verbose", action="store_true",
                        help="show how each test failed")
    args = parser.parse_args()
    every = range(1, len(MUTANTS) + 1)
    if not set(args.numbers) <= set(every):
        parser.error(f"the mutants are numbered 1 to {len(MUTANTS)}")
    chosen = {number: MUTANTS[number - 1]
              for number in sorted(args.numbers or every)}
    if args.list:
        for number, mutant in chosen.items():
            print(f"{number:3} {mutant.name:56}",
                  *f"{mutant.machine} {mutant.test}".split())
        return 0

    _write_source()
    verdicts = []
    for name in dict.fromkeys(mutant.machine for mutant in chosen.values()):
        numbers = [number for number, mutant in chosen.items()
                   if mutant.machine == name]
        verdicts += machines.visit(
            name, functools.partial(_try, numbers, args.verbose))

    print(f"{verdicts.count(CAUGHT)} of {len(verdicts)} caught")
    return 0 if set(verdicts) == {CAUGHT} else 1
