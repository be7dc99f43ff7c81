# SPDX-License-Identifier: GPL-2.0-only
"""One guest for many tests, each of which judges one script's output."""

import contextlib
import shutil
import tempfile
import unittest
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rig import host, project, tap
from rig.arch import AMD64, Arch
from test_vm import vm

MARK = "==== "


@contextlib.contextmanager
def suite(name: str, **how: Any) -> Iterator[Path]:
    """A copy of a selftest, so that its build is not locked meanwhile."""
    with tempfile.TemporaryDirectory() as directory:
        with project.selftests(host.BUILD, f"SUITES={name}", **how) as built:
            copy = shutil.copy(built / "bin" / name, directory)
        yield Path(copy)


@contextlib.contextmanager
def client(name: str, target: Arch = AMD64) -> Iterator[Path]:
    """A program of clients/, which uses the guest's shared library."""
    with tempfile.TemporaryDirectory() as directory:
        program = Path(directory, name)
        with project.tools(target=target) as built:
            host.run([f"{target.cross}gcc", "-O1", "-Wall", "-Werror",
                      "-D_GNU_SOURCE", f"-I{built}/include", "-o", program,
                      Path(__file__).parent / f"clients/{name}.c",
                      f"-L{built}/lib", "-luntyped"])
        yield program


class Guest(unittest.TestCase):
    output: dict[str, str]

    @classmethod
    def boot(cls, scripts: dict[str, str], *options: str | Path) -> None:
        whole = "".join(f"echo '{MARK}{name}'\n({script}\n) 2>&1\n"
                        for name, script in scripts.items())
        result = vm(*options, "--timeout", "900", "--", "sh", "-c",
                    whole + "true")
        if result.returncode:
            raise AssertionError((result.stdout + result.stderr).decode())
        parts = result.stdout.decode().split(MARK)[1:]
        cls.output = dict(part.split("\n", 1) for part in parts)

    def assert_words(self, name: str, words: str) -> None:
        self.assertEqual(self.output[name].split(), words.split())

    def assert_suite_passed(self, name: str) -> None:
        """Every test of it, with none skipped."""
        tally = tap.count(self.output[name], 0)
        self.assertTrue(tally.passed and not tally.failures
                        and not tally.skipped, self.output[name])
