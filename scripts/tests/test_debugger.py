# SPDX-License-Identifier: GPL-2.0-only
"""gdb and AddressSanitizer stop every thread, one that awaits a reply too."""

import re
import tempfile
import unittest
import zipfile
from pathlib import Path

from rig import apt, host, project
from test_vm import vm

SOURCE = Path(__file__).parent / "clients/breakpoint.c"
GDB = Path("/usr/bin/gdb")
LIST_MODULES = ("python import sys, encodings.ascii, encodings.utf_8; "
                "[print(name, getattr(module, '__file__', '')) "
                "for name, module in list(sys.modules.items())]")

# Each "next" lets the client run, and stops it again.
SCRIPT = """
export PYTHONPATH=/files/python.zip
for mode in call fault; do
    echo "@@ gdb-$mode"
    /files/gdb -batch -nx -ex 'break serve' -ex run -ex 'info threads' \
        -ex next -ex next -ex continue --args /files/plain $mode 2>&1
    echo "@@ asan-$mode"
    /files/sanitized $mode leave 2>&1
    echo "status $?"
done
utctl check >&2
"""


def pack_python(path: Path) -> None:
    """Zip the modules without which a gdb that has Python does not start."""
    found = host.attempt([GDB, "-batch", "-nx", "-ex", LIST_MODULES])
    with zipfile.ZipFile(path, "w") as archive:
        for name, file in re.findall(r"(?m)^(\S+) (/.*\.py)$", found.stdout):
            if file.endswith("/__init__.py"):
                name += ".__init__"
            archive.write(file, name.replace(".", "/") + ".py")


class WaitingClient(unittest.TestCase):
    output: dict[str, str]

    @classmethod
    def setUpClass(cls) -> None:
        apt.need("gdb")
        with tempfile.TemporaryDirectory() as directory:
            work = Path(directory)
            pack_python(work / "python.zip")
            with project.tools() as tools:
                for name, flags in (("plain", []),
                                    ("sanitized", ["-fsanitize=address"])):
                    host.run(["gcc", "-g", "-Wall", "-Werror", "-pthread",
                              *flags, SOURCE, f"-I{tools}/include",
                              f"-L{tools}/lib", "-luntyped",
                              "-o", work / name])
            result = vm("--mem", "1G", "--timeout", "600",
                        *(f"--file={file}" for file in (GDB, *work.iterdir())),
                        "--", "sh", "-c", SCRIPT)
        if result.returncode:
            raise host.RigError((result.stdout + result.stderr).decode())
        parts = re.split(r"^@@ (\S+)\n", result.stdout.decode(), flags=re.M)
        cls.output = dict(zip(parts[1::2], parts[2::2]))

    def check_gdb(self, mode: str, outcome: str) -> None:
        output = self.output[f"gdb-{mode}"]
        self.assertIn("hit Breakpoint 1, serve", output)
        self.assertRegex(output, r"(?m)^  2 +(Thread|LWP) ")
        self.assertIn(f"{outcome}\nthe server heard from it once\n", output)
        self.assertIn("exited normally", output)

    def test_gdb_stops_in_a_server(self) -> None:
        self.check_gdb("call", "the client got 42")

    def test_gdb_stops_in_a_pager(self) -> None:
        self.check_gdb("fault", "the client read 0")

    def test_the_leak_check_at_exit_finishes(self) -> None:
        for mode in "call", "fault":
            with self.subTest(mode):
                self.assertEqual(self.output[f"asan-{mode}"],
                                 "the server leaves\nstatus 0\n")
