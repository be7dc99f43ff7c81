# SPDX-License-Identifier: GPL-2.0-only
"""Making the project a driver in a copy of the kernel source."""

import shutil
from pathlib import Path

from . import host, project

PLACE = "drivers/misc/untyped"
HOOKS = {
    "drivers/misc/Kconfig": f'source "{PLACE}/Kconfig"\n',
    "drivers/misc/Makefile": "obj-y += untyped/\n",
}


def copy(pristine: Path, tree: Path) -> None:
    for how in "-al", "-a":  # hard links cannot cross file systems
        shutil.rmtree(tree, ignore_errors=True)
        result = host.attempt(["cp", how, pristine, tree])
        if not result.returncode:
            return
    raise host.failure(result.args, result.stderr)


def _replace(file: Path, contents: bytes) -> None:
    """Write only a change, and never through a hard link."""
    if not file.exists() or file.read_bytes() != contents:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.unlink(missing_ok=True)
        file.write_bytes(contents)


def graft(tree: Path, pristine: Path, *more: str) -> None:
    """Bring the module's sources, and more of our files, up to date there."""
    for name, hook in HOOKS.items():
        _replace(tree / name, (pristine / name).read_bytes() + hook.encode())
    ours = project.files_under(host.ROOT, *project.MODULE_SOURCES, *more)
    for stale in set(project.files_under(tree / PLACE, ".")) - set(ours):
        (tree / PLACE / stale).unlink()
    for file in ours:
        _replace(tree / PLACE / file, (host.ROOT / file).read_bytes())
