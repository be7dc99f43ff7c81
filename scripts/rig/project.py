# SPDX-License-Identifier: GPL-2.0-only
"""Building the project's own code, all of it under build/."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from . import apt, cache, host, source
from .arch import AMD64, Arch
from .kernels import Headers

MODULE_SOURCES = ("Kbuild", "Kconfig", "uapi", "pmm", "untyped", "kunit")
TEST_MODULES = "selftests/modules"
WITH_KUNIT = "CONFIG_UNTYPED_KUNIT_TEST=m"
MAKE = ("make", "-s", f"-j{host.JOBS}")


def files_under(root: Path, *names: str) -> list[Path]:
    """The named files and those in the named directories, relative to root."""
    found = (path for name in names
             for path in (root / name, *(root / name).rglob("*")))
    return sorted(path.relative_to(root) for path in found if path.is_file())


def state(command: host.Command, files: Sequence[Path]) -> str:
    stats = [(file, file.stat()) for file in files]
    return cache.digest(repr([command, *(
        (file, stat.st_mtime_ns, stat.st_size) for file, stat in stats)]))


@contextlib.contextmanager
def modules(kernel: Headers, variant: str = "module", *args: str,
            root: Path = host.ROOT, names: Sequence[str] = MODULE_SOURCES,
            directory: str = ".") -> Iterator[Path]:
    """Build a Kbuild file. The result is safe to read inside the block."""
    out = host.for_kbuild(host.BUILD / kernel.name / variant)
    command: host.Command = [
        *kernel.wrapper, *MAKE, "-C", kernel.kdir, f"M={out / directory}",
        *kernel.make_args, *args, "modules"]
    # Kbuild takes seconds to find that it has nothing to do.
    stamp = out / ".clean-build"
    with host.locked(out):
        now = state(command, [
            kernel.kdir / "Module.symvers",
            *(root / file for file in files_under(root, *names))])
        if not stamp.exists() or stamp.read_text() != now:
            stamp.unlink(missing_ok=True)
            # So that modpost repeats any warning.
            (out / directory / "Module.symvers").unlink(missing_ok=True)
            host.run([host.ROOT / "scripts/link-sources", out, kernel.kdir,
                      root, *names])
            result = host.attempt(command)
            if result.returncode:
                raise host.failure(command, result.stdout + result.stderr)
            sys.stderr.write(result.stderr)
            if not result.stderr:
                stamp.write_text(now)
        yield out / directory


@contextlib.contextmanager
def test_modules(kernel: Headers, variant: str = "test-modules",
                 *args: str) -> Iterator[list[Path]]:
    """Build the modules that only tests load."""
    with modules(kernel, variant, *args, directory=TEST_MODULES,
                 names=(TEST_MODULES, "untyped/compat.h", "untyped/probes.mk",
                        "uapi")) as built:
        yield sorted(built.glob("*/*.ko"))


def need_compiler(target: Arch) -> None:
    apt.need(*apt.USERSPACE, *target.compiler)


def need_32_bit_libraries() -> None:
    """Not gcc-multilib, which conflicts with the cross compilers."""
    version = host.run(["gcc", "-dumpversion"]).strip()
    apt.need("libc6-dev-i386", f"lib32gcc-{version}-dev")


@contextlib.contextmanager
def _userspace(directory: str, base: Path, target: Arch,
               *args: str, suffix: str = "") -> Iterator[Path]:
    need_compiler(target)
    out = base / f"{directory}{suffix}"
    if target.cross:
        out = base / target.debian / out.name
        args += f"CC={target.cross}gcc", f"AR={target.cross}ar", "WERROR=1"
    with host.locked(out):
        host.run([*MAKE, "-C", host.ROOT / directory, f"O={out}", *args])
        yield out


def tools(base: Path = host.BUILD, *args: str,
          target: Arch = AMD64) -> contextlib.AbstractContextManager[Path]:
    return _userspace("tools", base, target, *args)


@contextlib.contextmanager
def selftests(base: Path = host.BUILD, *args: str,
              target: Arch = AMD64, page_bits: int = 12) -> Iterator[Path]:
    need_compiler(target)
    if target is AMD64:
        need_32_bit_libraries()
    harness = source.get().tree / "tools/testing/selftests"
    pages = [] if page_bits == 12 else [f"PAGE_BITS={page_bits}"]
    with tools(base, *args, target=target) as library, _userspace(
            "selftests", base, target, f"TOOLS={library}",
            f"KSELFTEST={harness}", *pages, *args,
            suffix=f"-{page_bits}" if pages else "") as out:
        yield out
