# SPDX-License-Identifier: GPL-2.0-only
"""The Python package, installed from a git URL and run by Debian's Python."""

import re
import shutil
import tempfile
import textwrap
import unittest
from pathlib import Path

from rig import apt, host, python
from test_vm import vm

SUITE = Path(__file__).parent / "python/suite.py"
MANUAL = host.ROOT / "Documentation/python.rst"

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
    python.copy_sources(repository)
    git = "git", "-C", repository
    host.run([*git, "init", "-q"])
    host.run([*git, "add", "."])
    host.run([*git, "-c", "user.name=test", "-c", "user.email=test@localhost",
              "-c", "commit.gpgsign=false", "commit", "-qm", "Test"])
    python.pip_install(
        f"git+{repository.as_uri()}#subdirectory=tools/python", site)
    shutil.rmtree(repository)
    return site


def command_for(example: Path) -> str:
    start = WITH_EDU if "Device(" in example.read_text() else AS_NOBODY
    return f"{start} -- python3 /files/{example.name}"


class Python(unittest.TestCase):
    install = staticmethod(install)

    @classmethod
    def setUpClass(cls) -> None:
        python.need()
        apt.need("git", "mypy")
        directory = tempfile.TemporaryDirectory()
        cls.addClassCleanup(directory.cleanup)
        cls.work = Path(directory.name)
        cls.site = cls.install(cls.work)
        cls.examples = []
        for number, text in enumerate(manual_blocks("python")):
            cls.examples.append(cls.work / f"example{number}.py")
            cls.examples[-1].write_text(text)

    def on_host(self, *args: str | Path) -> None:
        result = host.attempt(["env", f"PYTHONPATH={self.site}", python.PYTHON,
                               *args], self.work)
        self.assertEqual(result.returncode, 0, result.stdout + result.stderr)

    def test_the_suite_and_the_manuals_examples_in_a_guest(self) -> None:
        script = [*(f"{start} python3 /files/suite.py {names}"
                    for names, start in CLASSES.items()),
                  *map(command_for, self.examples),
                  "utctl check >/dev/null"]
        result = vm("--timeout", "900", "--append", "intel_iommu=on",
                    "--qemu", "-device intel-iommu,intremap=on",
                    "--python", self.site,
                    *(f"--file={file}" for file in (SUITE, *self.examples)),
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
