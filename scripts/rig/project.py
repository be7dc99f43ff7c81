# SPDX-License-Identifier: GPL-2.0-only
"""Building the project's own code, all of it under build/."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from . import apt, host, source
from .kernels import Kernel

MODULE_DIRECTORIES = ("uapi", "pmm", "untyped", "kunit")
WITH_KUNIT = "CONFIG_UNTYPED_KUNIT_TEST=m"
MAKE = ("make", "-s", f"-j{host.JOBS}")


def files_under(root: Path, *names: str) -> list[Path]:
    """The named files, and those in the named directories, from root."""
    found = (path for name in names
             for path in (root / name, *(root / name).rglob("*")))
    return sorted(path.relative_to(root) for path in found if path.is_file())


def module_sources(root: Path = host.ROOT) -> list[Path]:
    return files_under(root, "Kbuild", "Kconfig", *MODULE_DIRECTORIES)


def link_sources(out: Path, kdir: Path, root: Path = host.ROOT) -> None:
    """Mirror the module's sources in out, as symbolic links.

    Before 6.13, Kbuild writes a module's objects beside its sources.
    """
    # Kbuild goes by dates, and would miss a change to an older kernel.
    record = out / ".built-for"
    built_for = f"{root}\n{kdir.resolve()}\n"
    if out.exists() and not (record.exists()
                             and record.read_text() == built_for):
        shutil.rmtree(out)
    out.mkdir(parents=True, exist_ok=True)
    record.write_text(built_for)
    for path in list(out.rglob("*")):
        if path.is_symlink() and not path.exists():
            path.unlink()
    for name in module_sources(root):
        if not (out / name).is_symlink():
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            (out / name).symlink_to(root / name)


def kbuild(kernel: Kernel, out: Path, *args: str) -> host.Command:
    return [*MAKE, "-C", kernel.kdir, f"M={out}", *kernel.make_args, *args,
            "modules"]


@contextlib.contextmanager
def modules(kernel: Kernel, variant: str = "module", *args: str,
            root: Path = host.ROOT) -> Iterator[Path]:
    """Build root's Kbuild. The result is safe to read inside the block."""
    out = host.BUILD / kernel.name / variant
    with host.locked(out):
        link_sources(out, kernel.kdir, root)
        if (root / "Kbuild").exists():
            host.run(kbuild(kernel, out, *args))
        yield out


@contextlib.contextmanager
def _userspace(directory: str, out: Path, *args: str) -> Iterator[Path]:
    apt.need(*apt.COMPILER)
    with host.locked(out):
        if (host.ROOT / directory / "Makefile").exists():
            host.run([*MAKE, "-C", host.ROOT / directory, f"O={out}", *args])
        yield out


def tools(base: Path = host.BUILD,
          *args: str) -> contextlib.AbstractContextManager[Path]:
    return _userspace("tools", base / "tools", *args)


@contextlib.contextmanager
def selftests(base: Path = host.BUILD, *args: str) -> Iterator[Path]:
    harness = source.get().tree / "tools/testing/selftests"
    with tools(base, *args) as library, _userspace(
            "selftests", base / "selftests", f"TOOLS={library}",
            f"KSELFTEST={harness}", *args) as out:
        yield out
