# SPDX-License-Identifier: GPL-2.0-only
"""Running the kselftest suites in a guest."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from . import guest, host, kernels, project, tap
from .initramfs import GUEST
from .parallel import Part
from .tally import Tally

# A guest that prints nothing for this long is hung, however long the run.
SILENCE_SECONDS = 180
# The other kernels are several times slower to emulate.
SLOW_SILENCE_SECONDS = 600
MAX_GUESTS = 4
# Fewer are not worth another boot.
SUITES_A_GUEST = 3
POOL_PAGES = 1 << 16


def _boot(kernel: kernels.Kernel, files: Sequence[Path],
          suites: Sequence[str], log: Path) -> Tally:
    output = bytearray()

    def watch(data: bytes) -> None:
        output.extend(data)
        guest.to_stdout(data)

    trouble = []
    try:
        if status := guest.run(guest.Job(
                ["run-suites", *suites], kernel=kernel.name,
                files=[GUEST / "run-suites", *files],
                params={"size": f"{POOL_PAGES << kernel.page_bits >> 20}M"},
                kmemleak=kernel.has("DEBUG_KMEMLEAK"),
                timeout=SILENCE_SECONDS if kernel.name == "cma"
                else SLOW_SILENCE_SECONDS,
                timeout_since_output=True, console_copy=log), watch):
            trouble.append(f"run-suites exited with status {status}")
    except guest.GuestError as error:
        host.say(str(error))
        trouble.append(error.summary)
    tally = tap.count_suites(output.decode(errors="replace"), suites)
    tally.failures += trouble
    return tally


def _run(kernel: kernels.Kernel, suites: Sequence[str], log: Path) -> Tally:
    # A copy, so that the build directories are not locked for the whole run.
    with tempfile.TemporaryDirectory(prefix="untyped-selftests-") as name:
        copy = Path(name)
        with _build(kernel, suites) as built:
            shutil.copytree(built / "bin", copy, dirs_exist_ok=True)
        with project.test_modules(kernel) as modules:
            for module in modules:
                shutil.copy(module, copy)
        return _boot(kernel, sorted(copy.iterdir()), suites, log)


def _build(kernel: kernels.Kernel,
           suites: Sequence[str]) -> contextlib.AbstractContextManager[Path]:
    return project.selftests(host.BUILD, f"SUITES={' '.join(suites)}",
                             target=kernel.arch, page_bits=kernel.page_bits)


def parts(kernel: kernels.Kernel, chosen: Sequence[str]) -> list[Part]:
    """A guest on each core, unless the suites are few."""
    with project.modules(kernel), _build(kernel, chosen) as built:
        suites = chosen or sorted(file.name for file in built.glob("bin/*")
                                  if os.access(file, os.X_OK))
    count = max(1, min(host.JOBS, MAX_GUESTS, len(suites) // SUITES_A_GUEST))
    logs = host.BUILD / kernel.name
    return [partial(_run, kernel, suites[number::count],
                    logs / f"selftests-{number + 1}.log")
            for number in range(count)]
