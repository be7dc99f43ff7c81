# SPDX-License-Identifier: GPL-2.0-only
"""The allocators: on the host under sanitizers, and under real programs."""

import hashlib
import random
import re
import subprocess
import tempfile
import textwrap
import unittest
from pathlib import Path

from rig import apt, host, project, source, tap
from test_vm import vm

SOURCES = Path(__file__).parent / "alloc"
MANUAL = host.ROOT / "Documentation/allocators.rst"
SORT = Path("/usr/bin/sort")
DASH = Path("/bin/dash")
SQLITE = Path("/usr/bin/sqlite3")

QUERIES = """
create table t(id integer primary key, name text, score real);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 2000)
insert into t
select i, printf('%.*c%d', i % 300, 'x', i * 7919 % 1000), i / 8.0 from n;
create index by_name on t(name);
delete from t where id % 3 = 0;
select count(*), sum(score), length(group_concat(name)) from t;
select id, length(name) from t order by name desc, id limit 5;
pragma integrity_check;
"""
TOO_MUCH = """
create table t(data);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 9000)
insert into t select zeroblob(1000) from n;
"""

# Each is a shell command, in which "on SIZE" runs a program on the heap.
CASES = {
    "sort": "on 16M /files/sort /files/lines | md5sum",
    "sort-small": "on 2M /files/sort -S 300K /files/lines | md5sum",
    "sort-full": "head -c 4000000 /dev/zero | on 1M /files/sort",
    "sort-no-heap": "on 8K /files/sort /files/lines",
    "sqlite": "on 16M /files/sqlite3 </files/queries",
    "sqlite-full": "on 1M /files/sqlite3 </files/too-much",
    "shell": "on 32M /files/dash -c "
             "'for i in $(seq 4); do echo $i | /files/sort; done'",
    "no-grant": "LD_PRELOAD=$heap /files/sort /files/lines",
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


class OnTheHost(unittest.TestCase):
    built = host.BUILD / "alloc"

    @classmethod
    def setUpClass(cls) -> None:
        apt.need(*apt.USERSPACE)
        harness = source.get().tree / "tools/testing/selftests"
        with host.locked(cls.built):
            host.run([*project.MAKE, "-C", SOURCES, f"O={cls.built}",
                      f"KSELFTEST={harness}"])

    def run_suite(self, name: str) -> None:
        result = host.attempt([self.built / name])
        tally = tap.count(result.stdout, result.returncode)
        self.assertEqual(tally.failures, [], result.stderr)
        self.assertGreater(tally.passed, 0)

    def test_slots_records_pages_and_reservations(self) -> None:
        self.run_suite("pure_test")

    def test_objects(self) -> None:
        self.run_suite("objects_test")

    def test_heap(self) -> None:
        self.run_suite("heap_test")


def manual_block(language: str) -> str:
    """The first code block in that language of the manual's example."""
    text = MANUAL.read_text().partition("A worked example\n")[2]
    match = re.search(rf"code-block:: {language}\n\n((?:(?: .*)?\n)+)", text)
    assert match
    return textwrap.dedent(match[1]).strip() + "\n"


class InAGuest(unittest.TestCase):
    """One boot runs every case."""

    lines: str
    results: dict[str, tuple[int, str, str]]

    @classmethod
    def prepare(cls, work: Path) -> None:
        numbers = random.Random(1)
        cls.lines = "".join(f"{numbers.getrandbits(numbers.randint(1, 300))}\n"
                            for _ in range(6000))
        script = PRELUDE + "".join(
            f"({command}) >/tmp/out 2>/tmp/err; echo \"@@ {name} $?\"; "
            "cat /tmp/out; echo @@; cat /tmp/err\n"
            for name, command in CASES.items())
        for name, text in (("lines", cls.lines), ("queries", QUERIES),
                           ("too-much", TOO_MUCH), ("script", script),
                           ("example.c", manual_block("c"))):
            (work / name).write_text(text)
        with project.tools() as tools:
            host.run(["gcc", "-Wall", "-Wextra", "-Werror", work / "example.c",
                      f"-I{tools}/include", f"-L{tools}/lib", "-luntyped",
                      "-o", work / "example"])
        host.run(["gcc", "-fno-builtin", "-pthread", "-o", work / "preloaded",
                  SOURCES / "preloaded.c"])

    @classmethod
    def setUpClass(cls) -> None:
        apt.need("coreutils", "dash", "sqlite3")
        with tempfile.TemporaryDirectory() as directory:
            cls.prepare(Path(directory))
            files = [SORT, DASH, SQLITE, *Path(directory).iterdir()]
            result = vm(*(f"--file={file}" for file in files), "--",
                        "sh", "-c", "sh /files/script && utctl check")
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

    def test_sort_gives_its_usual_output(self) -> None:
        text = "".join(sorted(self.lines.splitlines(keepends=True)))
        digest = hashlib.md5(text.encode()).hexdigest()
        self.check("sort", 0, f"{digest}  -\n")
        self.check("sort-small", 0, f"{digest}  -\n")

    def test_sqlite_gives_its_usual_output(self) -> None:
        usual = subprocess.check_output([SQLITE, "-init", "/dev/null"],
                                        input=QUERIES, text=True)
        self.assertTrue(usual.endswith("ok\n"))
        self.check("sqlite", 0, usual)

    def test_both_report_running_out(self) -> None:
        self.check("sort-full", 2, "", "sort: memory exhausted")
        self.check("sqlite-full", 1, "", "out of memory")

    def test_the_lack_of_any_heap_is_explained(self) -> None:
        self.check("sort-no-heap", 2, "", "no heap: NotEnoughMemory")
        self.check("no-grant", 2, "", "no heap: .*'utctl run'")

    def test_each_call_behaves_as_the_c_librarys(self) -> None:
        self.check("calls", 0, "ok\n")

    def test_forks(self) -> None:
        self.check("shell", 0, "".join(f"{i}\n" for i in range(1, 5)))
        self.check("fork-with-threads", 0, "ok\n")
        self.check("fork-without-room", 0, "ok\n", "cannot copy the heap")

    def test_a_bad_free_is_reported_and_aborts(self) -> None:
        self.check("double-free", 134, "", "free: .* was freed already")
        self.check("foreign-free", 134, "", "free: .* not from this heap")

    def test_the_manuals_example_prints_what_the_manual_says(self) -> None:
        self.check("example", 0, manual_block("text"))
