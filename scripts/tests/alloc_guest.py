# SPDX-License-Identifier: GPL-2.0-only
"""Programs that use the allocators, and what they do on any kernel."""

import re
import tempfile
import textwrap
from collections.abc import Sequence
from pathlib import Path

from rig import host, kernels, project
from rig.arch import Arch
from test_vm import vm

SOURCES = Path(__file__).parent / "alloc"
MANUAL = host.ROOT / "Documentation/allocators.rst"

# Each is a shell command, in which "on SIZE" runs a program on the heap.
CASES = {
    "example": "utctl run --mem 16M --user nobody -- /files/example",
    **{name: f"on 8M /files/preloaded {name}"
       for name in ("calls", "fork-with-threads", "fork-without-room",
                    "double-free", "foreign-free")},
}
PRELUDE = """
heap=libuntyped-malloc.so
on() {
    size=$1
    shift
    utctl run --mem $size --user nobody -- env LD_PRELOAD=$heap "$@"
}
"""


def manual_block(language: str) -> str:
    """The first code block in that language of the manual's example."""
    text = MANUAL.read_text().partition("A worked example\n")[2]
    match = re.search(rf"code-block:: {language}\n\n((?:(?: .*)?\n)+)", text)
    assert match
    return textwrap.dedent(match[1]).strip() + "\n"


def build_programs(work: Path, target: Arch) -> None:
    """Make "example", from the manual, and "preloaded"."""
    gcc = f"{target.cross}gcc"
    (work / "example.c").write_text(manual_block("c"))
    with project.tools(target=target) as tools:
        host.run([gcc, "-Wall", "-Wextra", "-Werror", work / "example.c",
                  f"-I{tools}/include", f"-L{tools}/lib", "-luntyped",
                  "-o", work / "example"])
    host.run([gcc, "-fno-builtin", "-pthread", "-o", work / "preloaded",
              SOURCES / "preloaded.c"])


class Programs:
    """A mixin for a TestCase. One boot runs CASES and the class's own."""

    results: dict[str, tuple[int, str, str]]

    @classmethod
    def boot(cls, kernel: str, cases: dict[str, str],
             files: Sequence[Path]) -> None:
        with tempfile.TemporaryDirectory() as directory:
            work = Path(directory)
            build_programs(work, kernels.get(kernel).arch)
            (work / "script").write_text(PRELUDE + "".join(
                f"({command}) >/tmp/out 2>/tmp/err; echo \"@@ {name} $?\"; "
                "cat /tmp/out; echo @@; cat /tmp/err\n"
                for name, command in (cases | CASES).items()))
            result = vm("--kernel", kernel, "--timeout", "600",
                        *(f"--file={file}"
                          for file in (*files, *work.iterdir())),
                        "--", "sh", "-c", "sh /files/script && utctl check")
        if result.returncode:
            raise host.RigError(result.stderr.decode())
        cls.results = {
            name: (int(status), out, err)
            for name, status, out, err in re.findall(
                r"@@ (\S+) (\d+)\n([^@]*)@@\n([^@]*)", result.stdout.decode())}

    def check(self, name: str, status: int, out: str, err: str = "^$") -> None:
        self.assertEqual(self.results[name][:2], (status, out),
                         self.results[name][2])
        self.assertRegex(self.results[name][2], err)

    def test_each_call_behaves_as_the_c_librarys(self) -> None:
        self.check("calls", 0, "ok\n")

    def test_forks(self) -> None:
        self.check("fork-with-threads", 0, "ok\n")
        self.check("fork-without-room", 0, "ok\n", "cannot copy the heap")

    def test_a_bad_free_is_reported_and_aborts(self) -> None:
        self.check("double-free", 134, "", "free: .* was freed already")
        self.check("foreign-free", 134, "", "free: .* not from this heap")

    def test_the_manuals_example_prints_what_the_manual_says(self) -> None:
        self.check("example", 0, manual_block("text"))
