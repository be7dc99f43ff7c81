# SPDX-License-Identifier: MIT
"""Builds libuntyped from the rest of the checkout, and links it in."""

import os
import re
from pathlib import Path

from setuptools import Extension, setup  # type: ignore
from setuptools.command.build_ext import build_ext  # type: ignore

HERE = Path(__file__).resolve().parent
TOOLS = HERE.parent
BUILD = "../../build/python"


class BuildWithLibrary(build_ext):  # type: ignore
    def build_extension(self, extension: Extension) -> None:
        out = Path(self.build_temp, "tools").resolve()
        library = out / "lib/libuntyped.a"
        self.spawn(["make", "-s", f"-j{os.cpu_count() or 1}", "-C", str(TOOLS),
                    f"O={out}", str(library)])
        extension.include_dirs.append(str(out / "include"))
        extension.extra_objects.append(str(library))
        self.force = True
        super().build_extension(extension)


def version() -> str:
    makefile = TOOLS / "Makefile"
    if not makefile.exists():
        raise SystemExit("untyped: build this package inside a whole checkout,"
                         " since it needs libuntyped's source")
    return str(re.findall(r"\nVERSION = (.+)", makefile.read_text())[0])


release = version()
(HERE / BUILD).mkdir(parents=True, exist_ok=True)
setup(
    version=release,
    ext_modules=[Extension(
        "untyped._native", sorted(file.name for file in HERE.glob("*.c")),
        extra_compile_args=["-fvisibility=hidden"],
        extra_link_args=["-Wl,--exclude-libs,ALL"])],
    cmdclass={"build_ext": BuildWithLibrary},
    options={"build": {"build_base": BUILD}, "egg_info": {"egg_base": BUILD}})
