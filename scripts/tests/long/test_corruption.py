# SPDX-License-Identifier: GPL-2.0-only
"""The long runs of Documentation/model-checking.rst."""

import os
import re
import shutil
import sys
import tempfile
import unittest
from pathlib import Path

from rig import host, project
from test_vm import vm

SUITES = ("model_test", "malformed_test", "malformed_test32", "stress_test",
          "fail_nth_test", "race_test", "kill_test")
SEED = int(os.environ.get("UT_SEED", "1"))
# More than any one run uses, so that no two runs share a seed.
SEEDS_PER_RUN = 100_000
HOUR = 3600
RACE_SECONDS = int(os.environ.get("UT_SECONDS", "600"))

# CMA gives the lowest range that is free, so the pool moves if any is kept.
RELOAD = """
for round in $(seq 200); do
    insmod /untyped.ko size=64M backing=cma poison=$((round % 20 == 0)) || exit
    UT_SEED=$((UT_SEED + 1))
    UT_COUNT=50 /files/model_test >/tmp/log 2>&1 || { cat /tmp/log; exit 1; }
    rmmod untyped || exit
    last=$(dmesg | grep -o 'at 0x[0-9a-f]*, backing' | tail -n 1)
    first=${first:-$last}
done
echo "# $round rounds; the first pool was ${first%,*}, the last ${last%,*}"
[ "${first:?}" = "$last" ]
"""


class LongRuns(unittest.TestCase):
    side_by_side = True
    programs: Path

    @classmethod
    def setUpClass(cls) -> None:
        copy = cls.enterClassContext(tempfile.TemporaryDirectory())
        cls.programs = Path(copy)
        with project.selftests(host.BUILD,
                               f"SUITES={' '.join(SUITES)}") as built:
            for suite in SUITES:
                shutil.copy(built / "bin" / suite, copy)

    def run_guest(self, kernel: str, suite: str, script: str, *options: str,
                  run: int = 0) -> int:
        """Returns the figure that starts the suite's summary."""
        if kernel == "debug":
            options += ("--kmemleak",)
        result = vm("--kernel", kernel, "--param", "size=64M", "--timeout",
                    str(HOUR), "--file", self.programs / suite, *options, "--",
                    "sh", "-c",
                    f"export UT_SEED={SEED + run * SEEDS_PER_RUN}; {script}")
        output = (result.stdout + result.stderr).decode(errors="replace")
        self.assertEqual(result.returncode, 0, output)
        self.assertNotIn("# SKIP", output)

        summaries = re.findall(r"^# (\d+)( .*)", output, re.MULTILINE)
        self.assertTrue(summaries, output)
        for summary in summaries:
            print(f"{suite} on {kernel}:", "".join(summary), file=sys.stderr)
        return int(summaries[0][0])

    def run_seeded(self, kernel: str, suite: str, count: int,
                   run: int) -> None:
        done = self.run_guest(kernel, suite,
                              f"UT_COUNT={count} /files/{suite}",
                              "--cpus", "1", run=run)
        self.assertGreaterEqual(done, count)

    def test_model(self) -> None:
        self.run_seeded("cma", "model_test", 900_000, run=0)

    def test_model_on_debug(self) -> None:
        self.run_seeded("debug", "model_test", 100_000, run=1)

    def test_malformed_calls(self) -> None:
        self.run_seeded("cma", "malformed_test", 600_000, run=0)

    def test_malformed_calls_from_32_bits(self) -> None:
        self.run_seeded("cma", "malformed_test32", 300_000, run=1)

    def test_malformed_calls_on_debug(self) -> None:
        self.run_seeded("debug", "malformed_test", 100_000, run=2)

    def test_every_failure_of_loading(self) -> None:
        self.run_guest("debug", "fail_nth_test",
                       "UT_COUNT=100000 /files/fail_nth_test")

    def run_races(self, kernel: str) -> None:
        self.run_guest(kernel, "stress_test",
                       f"UT_SECONDS={RACE_SECONDS} UT_COUNT=1 "
                       "/files/stress_test", "--cpus", "3")

    def test_races(self) -> None:
        self.run_races("debug")

    def test_races_on_kcsan(self) -> None:
        self.run_races("kcsan")

    def test_chosen_races_on_kcsan(self) -> None:
        self.run_guest("kcsan", "race_test", "UT_COUNT=200 /files/race_test")
        self.run_guest("kcsan", "kill_test", "/files/kill_test")

    def test_loading_and_unloading(self) -> None:
        self.assertEqual(self.run_guest("debug", "model_test", RELOAD,
                                        "--no-load", "--cpus", "1"), 200)
