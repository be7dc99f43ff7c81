# SPDX-License-Identifier: GPL-2.0-only
"""Running the kselftest suites in a guest."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from . import guest, host, kernels, project, tap
from .initramfs import GUEST
from .tally import Tally

# A guest that prints nothing for this long is hung, however long the run.
SILENCE_SECONDS = 180


def _run(kernel: kernels.Kernel, programs: Path,
         chosen: Sequence[str]) -> Tally:
    files = sorted(programs.iterdir())
    known = [file.name for file in files if os.access(file, os.X_OK)]
    suites = chosen or known
    output = bytearray()

    def watch(data: bytes) -> None:
        output.extend(data)
        guest.to_stdout(data)

    trouble = []
    try:
        if status := guest.run(guest.Job(
                ["run-suites", *suites], kernel=kernel.name,
                files=[GUEST / "run-suites", *files],
                kmemleak=kernel.has("DEBUG_KMEMLEAK"),
                timeout=SILENCE_SECONDS, timeout_since_output=True,
                console_copy=host.BUILD / kernel.name / "selftests.log"),
                watch):
            trouble.append(f"run-suites exited with status {status}")
    except guest.GuestError as error:
        host.say(str(error))
        trouble.append(error.summary)
    tally = tap.count_suites(output.decode(errors="replace"), suites)
    tally.failures += trouble
    return tally


def run(kernel: kernels.Kernel, chosen: Sequence[str]) -> Tally:
    # A copy, so that the build directories are not locked for the whole run.
    with tempfile.TemporaryDirectory(prefix="untyped-selftests-") as copy:
        with project.selftests(host.BUILD,
                               f"SUITES={' '.join(chosen)}") as built:
            shutil.copytree(built / "bin", copy, dirs_exist_ok=True)
        with project.test_modules(kernel) as modules:
            for module in modules:
                shutil.copyfile(module, Path(copy, module.name))
        return _run(kernel, Path(copy), chosen)
