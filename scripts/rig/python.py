# SPDX-License-Identifier: GPL-2.0-only
"""Debian's Python for a guest, with numpy and the project's package."""

import re
import shutil
import tempfile
from pathlib import Path

from . import apt, host, project
from .initramfs import Initramfs

PYTHON = Path("/usr/bin/python3")
SITE = host.BUILD / "python"
SOURCES = ("tools", "uapi")
UNUSED = {"test", "tests", "distutils", "ensurepip", "f2py", "idlelib",
          "include", "lib2to3", "pydoc_data"}


def need() -> None:
    apt.need(*apt.COMPILER, "python3-dev", "python3-numpy", "python3-pip",
             "python3-setuptools", "python3-wheel")


def copy_sources(into: Path) -> None:
    """pip builds in the tree that it is given."""
    for name in SOURCES:
        shutil.copytree(host.ROOT / name, into / name)


def pip_install(what: str | Path, site: Path) -> None:
    host.run(["env", "CFLAGS=-O1 -Wall -Wextra -Wshadow -Werror", PYTHON, "-m",
              "pip", "--isolated", "install", "--no-build-isolation",
              "--no-index", "--no-cache-dir", f"--target={site}", what],
             site.parent)


def _build() -> None:
    stamp = SITE / ".state"
    with host.locked(SITE):
        state = project.state([], [
            host.ROOT / file
            for file in project.files_under(host.ROOT, *SOURCES)])
        if not stamp.exists() or stamp.read_text() != state:
            shutil.rmtree(SITE, ignore_errors=True)
            with tempfile.TemporaryDirectory() as name:
                copy_sources(Path(name))
                pip_install(Path(name, "tools/python"), SITE)
            stamp.write_text(state)


def add(root: Initramfs, packages: Path) -> None:
    """Python's library, numpy, what those link to, and our package."""
    need()
    if packages == SITE:
        _build()
    if not (packages / "untyped").is_dir():
        raise host.RigError(f"{packages} has no package 'untyped'")
    trees = host.run([PYTHON, "-Ic", "import numpy, os; print("
                      "os.path.dirname(os.__file__), *numpy.__path__)"])
    files = [file for tree in map(Path, trees.split())
             for file in tree.rglob("*")
             if file.is_file() and file.suffix not in (".a", ".pyi")
             and UNUSED.isdisjoint(file.relative_to(tree).parts)]
    linked = host.run(["ldd", PYTHON,
                       *(file for file in files if file.suffix == ".so")])
    for file in PYTHON, *files:
        root.add(file, str(file))
    for library in set(map(Path, re.findall(r"=> (/\S+)", linked))):
        root.add(library, f"/usr/lib/{library.name}")
    for file in project.files_under(packages, "untyped"):
        root.add(packages / file, f"/usr/lib/python3/dist-packages/{file}")
