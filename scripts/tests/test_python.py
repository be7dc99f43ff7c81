# SPDX-License-Identifier: GPL-2.0-only
"""The Python package, installed from a git URL and run by Debian's Python."""

import re
import shutil
import tarfile
import tempfile
import textwrap
import unittest
from pathlib import Path

from rig import apt, host
from test_vm import vm

PYTHON = Path("/usr/bin/python3")
SUITE = Path(__file__).parent / "python/suite.py"
MANUAL = host.ROOT / "Documentation/python.rst"
UNUSED = {"test", "tests", "distutils", "ensurepip", "f2py", "idlelib",
          "include", "lib2to3", "pydoc_data"}

AS_NOBODY = "utctl run --mem 32M --user nobody"
WITH_EDU = f"{AS_NOBODY} --device 1234:11e8"
# Classes of the suite, and how each is started.
CLASSES = {
    "Buffers Model Waits Grants": f"{AS_NOBODY} --",
    "WithAllRights": f"{AS_NOBODY} --rights all --",
    "Devices": f"{WITH_EDU} --device 1234:1111 --",
    "AsRoot": "",
}


def manual_blocks(language: str) -> list[str]:
    return [textwrap.dedent(block).strip() + "\n" for block in re.findall(
        rf"code-block:: {language}\n\n((?:(?: .*)?\n)+)", MANUAL.read_text())]


def install(work: Path) -> Path:
    """Commit the sources as they are now, and install from that URL."""
    repository, site = work / "repository", work / "site"
    for name in "tools", "uapi":
        shutil.copytree(host.ROOT / name, repository / name)
    git = "git", "-C", repository
    host.run([*git, "init", "-q"])
    host.run([*git, "add", "."])
    host.run([*git, "-c", "user.name=test", "-c", "user.email=test@localhost",
              "-c", "commit.gpgsign=false", "commit", "-qm", "Test"])
    host.run(["env", "CFLAGS=-O1 -Wall -Wextra -Wshadow -Werror", PYTHON, "-m",
              "pip", "--isolated", "install", "--no-build-isolation",
              "--no-index", "--no-cache-dir", f"--target={site}",
              f"git+{repository.as_uri()}#subdirectory=tools/python"], work)
    shutil.rmtree(repository)
    return site


def pack(site: Path, archive: Path) -> None:
    """Python's library, numpy, the package, and what those link to."""
    trees = host.run([PYTHON, "-Ic", "import numpy, os; print("
                      "os.path.dirname(os.__file__), *numpy.__path__)"])
    files = [file for tree in map(Path, trees.split())
             for file in tree.rglob("*")
             if file.is_file() and file.suffix not in (".a", ".pyi")
             and UNUSED.isdisjoint(file.relative_to(tree).parts)]
    linked = host.run(["ldd", PYTHON,
                       *(file for file in files if file.suffix == ".so")])
    with tarfile.open(archive, "w", dereference=True,
                      format=tarfile.GNU_FORMAT) as tar:
        for file in PYTHON, *files:
            tar.add(file)
        for library in set(map(Path, re.findall(r"=> (/\S+)", linked))):
            tar.add(library, f"usr/lib/{library.name}")
        tar.add(site / "untyped", "usr/lib/python3/dist-packages/untyped")


def command_for(example: Path) -> str:
    start = WITH_EDU if "Device(" in example.read_text() else AS_NOBODY
    return f"{start} -- python3 /files/{example.name}"


class Python(unittest.TestCase):
    install = staticmethod(install)

    @classmethod
    def setUpClass(cls) -> None:
        apt.need(*apt.COMPILER, "git", "mypy", "python3-dev", "python3-numpy",
                 "python3-pip", "python3-setuptools", "python3-wheel")
        directory = tempfile.TemporaryDirectory()
        cls.addClassCleanup(directory.cleanup)
        cls.work = Path(directory.name)
        cls.site = cls.install(cls.work)
        cls.examples = []
        for number, text in enumerate(manual_blocks("python")):
            cls.examples.append(cls.work / f"example{number}.py")
            cls.examples[-1].write_text(text)

    def on_host(self, *args: str | Path) -> None:
        result = host.attempt(["env", f"PYTHONPATH={self.site}", PYTHON,
                               *args], self.work)
        self.assertEqual(result.returncode, 0, result.stdout + result.stderr)

    def test_the_suite_and_the_manuals_examples_in_a_guest(self) -> None:
        archive = self.work / "python.tar"
        pack(self.site, archive)
        script = ["tar -xf /files/python.tar -C /",
                  *(f"{start} python3 /files/suite.py {names}"
                    for names, start in CLASSES.items()),
                  *map(command_for, self.examples),
                  "utctl check >/dev/null"]
        result = vm("--timeout", "900", "--append", "intel_iommu=on",
                    "--qemu", "-device intel-iommu,intremap=on",
                    *(f"--file={file}"
                      for file in (archive, SUITE, *self.examples)),
                    "--", "sh", "-ec", "\n".join(script))
        self.assertEqual(result.returncode, 0, result.stderr.decode())
        ran = re.findall(rb"^Ran (\d+) test", result.stderr, re.MULTILINE)
        self.assertEqual(sum(map(int, ran)),
                         SUITE.read_text().count("def test_"))
        self.assertTrue(self.examples)
        self.assertEqual(result.stdout.decode(),
                         "".join(manual_blocks("text")))

    def test_mypy_accepts_the_manuals_examples(self) -> None:
        self.on_host("-m", "mypy", "--strict",
                     f"--cache-dir={host.BUILD}/mypy-python", *self.examples)

    def test_the_stubs_and_docstrings_match_the_extension(self) -> None:
        self.on_host(SUITE.with_name("signatures.py"))
