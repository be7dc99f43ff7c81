# SPDX-License-Identifier: GPL-2.0-only
"""Building the project's own code, all of it under build/."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from . import apt, host, source
from .kernels import Kernel

MODULE_SOURCES = ("Kbuild", "Kconfig", "uapi", "pmm", "untyped", "kunit")
TEST_MODULES = "selftests/modules"
WITH_KUNIT = "CONFIG_UNTYPED_KUNIT_TEST=m"
MAKE = ("make", "-s", f"-j{host.JOBS}")


def files_under(root: Path, *names: str) -> list[Path]:
    """The named files and those in the named directories, relative to root."""
    found = (path for name in names
             for path in (root / name, *(root / name).rglob("*")))
    return sorted(path.relative_to(root) for path in found if path.is_file())


@contextlib.contextmanager
def modules(kernel: Kernel, variant: str = "module", *args: str,
            root: Path = host.ROOT, names: Sequence[str] = MODULE_SOURCES,
            directory: str = ".") -> Iterator[Path]:
    """Build a Kbuild file. The result is safe to read inside the block."""
    out = host.for_kbuild(host.BUILD / kernel.name / variant)
    with host.locked(out):
        host.run([host.ROOT / "scripts/link-sources", out, kernel.kdir, root,
                  *names])
        host.run([*MAKE, "-C", kernel.kdir, f"M={out / directory}",
                  *kernel.make_args, *args, "modules"])
        yield out / directory


@contextlib.contextmanager
def test_modules(kernel: Kernel, variant: str = "test-modules",
                 *args: str) -> Iterator[list[Path]]:
    """Build the modules that only tests load."""
    with modules(kernel, variant, *args, directory=TEST_MODULES,
                 names=(TEST_MODULES, "pmm/compat.h", "uapi")) as built:
        yield sorted(built.glob("*/*.ko"))


@contextlib.contextmanager
def _userspace(directory: str, out: Path, *args: str) -> Iterator[Path]:
    apt.need(*apt.USERSPACE)
    with host.locked(out):
        host.run([*MAKE, "-C", host.ROOT / directory, f"O={out}", *args])
        yield out


def tools(base: Path = host.BUILD,
          *args: str) -> contextlib.AbstractContextManager[Path]:
    return _userspace("tools", base / "tools", *args)


@contextlib.contextmanager
def selftests(base: Path = host.BUILD, *args: str) -> Iterator[Path]:
    apt.need(*apt.USERSPACE)
    # Not gcc-multilib, which conflicts with the cross compilers.
    gcc = host.run(["gcc", "-dumpversion"]).strip()
    apt.need("libc6-dev-i386", f"lib32gcc-{gcc}-dev")
    harness = source.get().tree / "tools/testing/selftests"
    with tools(base, *args) as library, _userspace(
            "selftests", base / "selftests", f"TOOLS={library}",
            f"KSELFTEST={harness}", *args) as out:
        yield out
