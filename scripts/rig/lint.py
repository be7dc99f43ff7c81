# SPDX-License-Identifier: GPL-2.0-only
"""The command line of scripts/lint. A check passes by saying nothing."""

import argparse
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import apt, cache, host, kernels, project, source
from .arch import AMD64
from .portability import warnings_of

USER_C = ("tools", "selftests")
RIG_TESTS = "scripts/tests"
SCRIPTS = (".ci", "scripts", "Documentation", *USER_C)
# From the bottom up.
LAYERS = ("uapi/", "pmm/", "untyped/compat.h", "untyped/cap/",
          "untyped/source/", "untyped/mem/", "untyped/map/", "untyped/ipc/",
          "untyped/audit/", "untyped/device/", "untyped/types.",
          "untyped/linux/", "untyped/named/", "untyped/module.")

# checkpatch's advice to use what only the kernel has.
KERNEL_ONLY = ("PREFER_DEFINED_ATTRIBUTE_MACRO,SSCANF_TO_KSTRTO,STRCPY,"
               "STRNCPY,VOLATILE")


def _c_files(*names: str) -> list[Path]:
    return [file for file in project.files_under(host.ROOT, *names)
            if file.suffix in (".c", ".h")]


def _scripts(suffix: str, interpreter: bytes) -> list[Path]:
    return [file for file in project.files_under(host.ROOT, *SCRIPTS)
            if file.suffix == suffix
            or re.match(rb"#!.*\b" + interpreter + rb"\b",
                        (host.ROOT / file).read_bytes())]


def _complaints(*command: str | Path) -> str:
    result = host.attempt(command, host.ROOT)
    output = result.stdout + result.stderr
    if result.returncode and not output:
        return f"{command[0]} exited with status {result.returncode}\n"
    return output


def _checkpatch_rules(file: Path) -> list[str]:
    in_userspace = file.parts[0] in USER_C or file.is_relative_to(RIG_TESTS)
    if in_userspace and not file.is_relative_to(project.TEST_MODULES):
        return [f"--ignore={KERNEL_ONLY}"]
    if file.parts[0] == "uapi":
        # Userspace has no BIT(); checkpatch knows that of include/uapi/ only.
        return ["--strict", "--ignore=BIT_MACRO"]
    if file.name == "compat.h":
        # Dropping the arguments that a kernel does not take is its job.
        return ["--strict", "--ignore=MACRO_ARG_UNUSED"]
    if file.name == "trace.h":
        # TRACE_EVENT() has a layout of its own throughout the kernel.
        return ["--strict", "--ignore=OPEN_ENDED_LINE,PARENTHESIS_ALIGNMENT"]
    return ["--strict"]


def _is_fair(complaint: str) -> bool:
    """A loop or a wait has to repeat its cursor or condition, and a row of
    the table of calls its type."""
    reuse = re.match(r"(.+?):(\d+): CHECK:MACRO_ARG_REUSE", complaint)
    if not reuse:
        return True
    lines = (host.ROOT / reuse[1]).read_text().splitlines()
    return not re.search("for_each|wait_for|UT_OP_", lines[int(reuse[2]) - 1])


def _checkpatch_one(file: Path) -> str:
    """checkpatch is slow, so what it has passed is not shown to it again."""
    src = source.get()
    command: host.Command = [
        src.tree / "scripts/checkpatch.pl", "--no-tree", "--terse", "--quiet",
        "--no-summary", "--show-types", "--file", *_checkpatch_rules(file),
        file]
    passed = cache.directory() / "checkpatch" / cache.digest(
        repr((command, src.state, (host.ROOT / file).read_bytes())))
    if passed.exists():
        return ""
    complaints = "".join(
        filter(_is_fair, _complaints(*command).splitlines(keepends=True)))
    if not complaints:
        passed.parent.mkdir(parents=True, exist_ok=True)
        passed.touch()
    return complaints


def checkpatch() -> str:
    apt.need("perl")
    source.get()  # once, and not by each thread
    files = [Path("Kconfig"),
             *_c_files(*project.MODULE_SOURCES, RIG_TESTS, *USER_C)]
    with ThreadPoolExecutor(host.JOBS) as pool:
        return "".join(pool.map(_checkpatch_one, files))


def kernel_doc() -> str:
    apt.need("perl")
    return _complaints(source.get().tree / "scripts/kernel-doc", "-none",
                       *_c_files(*project.MODULE_SOURCES, "tools"))


def _layer(path: str) -> int:
    return next(height for height, start in enumerate(LAYERS)
                if path.startswith(start))


def _upward_includes(files: list[Path]) -> list[str]:
    return [f"{file}: includes {header}, which is in a layer above it\n"
            for file in files
            for header in re.findall(r'^#include "(.+)"',
                                     (host.ROOT / file).read_text(), re.M)
            if _layer(header) > _layer(str(file))]


def _symbols(compiled: Path, which: str) -> list[str]:
    return host.run(["nm", "--extern-only", "--just-symbols", which,
                     compiled]).split()


def _upward_calls(files: list[Path]) -> list[str]:
    """A declaration can be anywhere, so this goes by what the linker sees."""
    with project.modules(kernels.get("cma")) as built:
        objects = {file: built / file.with_suffix(".o") for file in files
                   if file.suffix == ".c"
                   and (built / file.with_suffix(".o")).exists()}
        homes = {symbol: file for file, compiled in objects.items()
                 for symbol in _symbols(compiled, "--defined-only")}
        return [f"{file}: uses {symbol} of {homes[symbol]}, which is in a "
                "layer above it\n"
                for file, compiled in objects.items()
                for symbol in _symbols(compiled, "--undefined-only")
                if _layer(str(homes.get(symbol, file))) > _layer(str(file))]


def layers() -> str:
    files = _c_files("uapi", "pmm", "untyped")
    return "".join(_upward_includes(files) + _upward_calls(files))


def kernel_warnings() -> str:
    kernel = kernels.get("cma")
    # -Werror leaves no object behind to hide its warning from the next run.
    strict = "-k", "W=1", "KCFLAGS=-Werror"
    return (warnings_of(project.modules(kernel, "lint", *strict,
                                        project.WITH_KUNIT))
            + warnings_of(project.test_modules(kernel, "lint-test", *strict)))


def sparse() -> str:
    apt.need("sparse")
    return warnings_of(project.modules(kernels.get("cma"), "module", "C=2"))


def user_warnings() -> str:
    source.get()  # its progress is no warning
    project.need_compiler(AMD64)
    project.need_32_bit_libraries()
    return warnings_of(project.selftests(host.BUILD / "lint", "-k",
                                         "WERROR=1"))


def shellcheck() -> str:
    apt.need("shellcheck")
    return _complaints("shellcheck", "--format=gcc", "--external-sources",
                       "--source-path=SCRIPTDIR",
                       *_scripts(".sh", rb"(ba|da)?sh"))


def flake8() -> str:
    apt.need("flake8")
    return _complaints("flake8", *_scripts(".py", b"python3"))


def mypy() -> str:
    apt.need("mypy")
    return _complaints("mypy", "--strict", "--scripts-are-modules",
                       "--no-error-summary", f"--cache-dir={host.BUILD}/mypy",
                       *(file for file in _scripts(".py", b"python3")
                         if not file.is_relative_to(RIG_TESTS)
                         and not file.is_relative_to("selftests")))


CHECKS: dict[str, Callable[[], str]] = {
    check.__name__.replace("_", "-"): check
    for check in (checkpatch, kernel_doc, layers, shellcheck, flake8, mypy,
                  user_warnings, kernel_warnings, sparse)}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/lint",
                                     description="Run the static checks.")
    parser.add_argument("checks", nargs="*", metavar="CHECK",
                        help=", ".join(CHECKS) + " (default: all)")
    names = parser.parse_args().checks or list(CHECKS)
    if unknown := set(names) - set(CHECKS):
        parser.error(f"no check {' or '.join(sorted(unknown))}")

    failed = []
    for name in names:
        print(f"== {name}", flush=True)
        try:
            complaints = CHECKS[name]()
        except host.RigError as error:
            complaints = str(error)
        if complaints:
            print(complaints.rstrip(), flush=True)
            failed.append(name)
    print(f"lint failed: {' '.join(failed)}" if failed else "lint is clean")
    return 1 if failed else 0
