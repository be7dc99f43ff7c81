# SPDX-License-Identifier: GPL-2.0-only
"""The allocators: on the host under sanitizers, and under real programs."""

import hashlib
import random
import subprocess
import tempfile
import unittest
from pathlib import Path

from alloc_guest import SOURCES, Programs
from rig import apt, host, project, source, tap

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

WAITS = ("future", "async", "latch", "semaphore", "atomic", "after-fork",
         "requeue", "shared-elsewhere")
# What AddressSanitizer says of each.
MISTAKES = {
    "overflow": "WRITE of size 1", "overflow-full": "WRITE of size 1",
    "overflow-large": "WRITE of size 1", "underflow": "WRITE of size 1",
    "overflow-in-child": "WRITE of size 1",
    "use-after-free": "READ of size 1",
    "use-after-free-large": "READ of size 1",
    "use-after-realloc": "READ of size 1",
}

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
    **{name: f"on 16M /files/waits {name}" for name in WAITS},
    **{name: f"utctl run --mem 8M --user nobody -- /files/sanitized {name}"
       for name in ("correct", *MISTAKES)},
}


class OnTheHost(unittest.TestCase):
    built = host.BUILD / "alloc"

    @classmethod
    def setUpClass(cls) -> None:
        apt.need(*apt.USERSPACE)
        harness = source.get().tree / "tools/testing/selftests"
        with host.locked(cls.built):
            host.run([*project.MAKE, "-C", SOURCES, f"O={cls.built}",
                      f"KSELFTEST={harness}"])

    def run_suite(self, name: str, *args: str, page_size: int = 4096,
                  redzones: bool = False) -> None:
        result = host.attempt([
            "env", f"MODEL_PAGE_SIZE={page_size}",
            f"ASAN_OPTIONS=allow_user_poisoning={redzones:d}",
            self.built / name, *args])
        tally = tap.count(result.stdout, result.returncode)
        self.assertEqual(tally.failures, [], result.stderr)
        self.assertGreater(tally.passed, 0)

    def test_slots_records_pages_and_reservations(self) -> None:
        self.run_suite("pure_test")

    def test_objects(self) -> None:
        self.run_suite("objects_test")

    def test_heap(self) -> None:
        self.run_suite("heap_test")

    def test_heap_with_redzones_and_a_quarantine(self) -> None:
        # The other tests count on the usual sizes of blocks.
        for test in ("no_span_is_left_after_threads_have_freed_all",
                     "bad_frees_are_reported_and_change_nothing",
                     "a_failed_commit_or_decommit_harms_no_block"):
            with self.subTest(test):
                self.run_suite("heap_test", "-t", test, redzones=True)

    def test_with_larger_pages(self) -> None:
        for page_size in 16 << 10, 64 << 10:
            for name in "objects_test", "heap_test":
                with self.subTest(name, page_size=page_size):
                    self.run_suite(name, page_size=page_size)


class InAGuest(Programs, unittest.TestCase):
    lines: str

    @classmethod
    def prepare(cls, work: Path) -> None:
        numbers = random.Random(1)
        cls.lines = "".join(f"{numbers.getrandbits(numbers.randint(1, 300))}\n"
                            for _ in range(6000))
        for name, text in (("lines", cls.lines), ("queries", QUERIES),
                           ("too-much", TOO_MUCH)):
            (work / name).write_text(text)
        host.run(["g++", "-std=c++20", "-Wall", "-Werror", "-pthread",
                  "-o", work / "waits", SOURCES / "waits.cc"])
        # The library is the usual build, with no sanitizer.
        with project.tools() as tools:
            host.run(["gcc", "-g", "-Wall", "-Werror", "-fsanitize=address",
                      SOURCES / "sanitized.c", f"-I{tools}/include",
                      f"-L{tools}/lib", "-luntyped", "-o", work / "sanitized"])

    @classmethod
    def setUpClass(cls) -> None:
        apt.need("coreutils", "dash", "g++", "sqlite3")
        with tempfile.TemporaryDirectory() as directory:
            cls.prepare(Path(directory))
            files = [SORT, DASH, SQLITE, *Path(directory).iterdir()]
            cls.boot("cma", CASES, files)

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

    def test_a_shell_runs_pipelines(self) -> None:
        self.check("shell", 0, "".join(f"{i}\n" for i in range(1, 5)))

    def test_cxx_threads_wait_on_words_in_the_heap(self) -> None:
        for name in WAITS:
            with self.subTest(name):
                self.check(name, 0, "ok\n")

    def test_asan_accepts_a_correct_program(self) -> None:
        self.check("correct", 0, "ok\n")

    def test_asan_stops_each_mistake_at_its_address(self) -> None:
        for name, access in MISTAKES.items():
            with self.subTest(name):
                address = self.results[name][1].strip()
                self.check(name, 1, f"{address}\n",
                           f"use-after-poison .*\n.*{access} at 0x0*"
                           f"{address.removeprefix('0x')} ")
