# SPDX-License-Identifier: GPL-2.0-only
"""Reading the selftests' TAP."""

import re
from collections.abc import Sequence

from .tally import Tally

KSFT_SKIP = 4


def count(output: str, status: int | None) -> Tally:
    """Judge one suite. Its exit status is None if it never ended."""
    tally = Tally()
    results = re.findall(r"^(not )?ok\b *(.*)", output, re.M)
    for failed, description in results:
        if failed:
            tally.failures.append(f"not ok {description}")
        elif re.search(r"# *skip", description, re.I):
            tally.skipped += 1
        else:
            tally.passed += 1

    plans = re.findall(r"^1\.\.(\d+)( *# *skip)?", output, re.M | re.I)
    if status is None:
        tally.failures.append("did not finish")
    elif bail := re.search(r"^Bail out!.*", output, re.M):
        tally.failures.append(bail[0])
    elif len(plans) != 1:
        tally.failures.append(f"printed {len(plans)} plans, not one")
    elif int(plans[0][0]) != len(results):
        tally.failures.append(
            f"planned {plans[0][0]} tests and ran {len(results)}")
    elif not results and plans[0][1] and status in (0, KSFT_SKIP):
        tally.skipped += 1
    elif not results:
        tally.failures.append("ran no test")
    elif status and not tally.failures:
        tally.failures.append(f"exited with status {status}")
    return tally


def count_suites(output: str, suites: Sequence[str]) -> Tally:
    """Judge what guest/run-suites printed when asked for these suites."""
    total = Tally()
    for suite in suites:
        _, began, rest = f"\n{output}".partition(f"\n# suite {suite}\n")
        end = re.search(rf"^# suite {re.escape(suite)} exited (\d+)$", rest,
                        re.M)
        if end:
            total.add(suite, count(rest[:end.start()], int(end[1])))
        elif began:
            total.add(suite, count(rest, None))
        else:
            total.failures.append(f"{suite}: never started")
    return total
