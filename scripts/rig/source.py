# SPDX-License-Identifier: GPL-2.0-only
"""The kernel source: Debian's, or the tree that KSRC names."""

import functools
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from . import apt, archive, cache, host

PACKAGE = "linux-source-6.12"


@dataclass(frozen=True)
class Source:
    tree: Path
    key: str  # names the cache entries that are built from it
    state: str = ""  # changes when the tree is edited


def _fetch(into: Path) -> None:
    apt.need("xz-utils")
    archive.STABLE["amd64"].unpack([PACKAGE], into)
    host.run_long("Unpacking the kernel source",
                  ["tar", "--no-same-owner", "-I", "xz -T0", "-xf",
                   f"usr/src/{PACKAGE}.tar.xz"], into / "unpack.log", into)
    shutil.rmtree(into / "usr")


def _last_edit(tree: Path) -> int:
    latest = 0
    for parent, directories, files in os.walk(tree):
        directories[:] = [name for name in directories if name != ".git"]
        for name in files:
            latest = max(latest, os.lstat(f"{parent}/{name}").st_mtime_ns)
    return latest


@functools.cache
def get() -> Source:
    if named := os.environ.get("KSRC"):
        tree = host.for_kbuild(Path(named).expanduser().resolve())
        if not (tree / "init/Kconfig").exists():
            raise host.RigError(f"KSRC={named} is not a kernel source tree")
        return Source(tree, f"ksrc-{cache.digest(str(tree))}",
                      str(_last_edit(tree)))
    path = archive.STABLE["amd64"].cached(PACKAGE, PACKAGE, _fetch)
    return Source(path / PACKAGE, path.name.partition("_")[2])
