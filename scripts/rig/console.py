# SPDX-License-Identifier: GPL-2.0-only
"""Finding the kernel's complaints in its log."""

import re

# These words also turn up in the middle of harmless lines, such as the CPU
# vulnerability notes at boot, so they count only at the start of a message.
_AT_START = (r"WARNING:|BUG:|Oops|UBSAN:|INFO: (task|trying|possible)"
             r"|-+\[ cut here \]|unreferenced object")
_ANYWHERE = (r"Kernel panic|kernel BUG at|watchdog: BUG:|rcu: INFO:"
             r"|general protection fault|page allocation failure"
             r"|suspected memory leaks|freeing invalid memtype")
_REPORT = re.compile(rf"(^|\[ *\d+\.\d+\] )\s*({_AT_START})|{_ANYWHERE}")

_DATA_RACE = "BUG: KCSAN:"

# Bad page, oops, warning, soft lockup: set even if the console was silenced.
BAD_TAINTS = 1 << 5 | 1 << 7 | 1 << 9 | 1 << 14

LINES_BEFORE = 10
LINES_AFTER = 150


def _is_linuxs_own_race(lines: list[str], at: int) -> bool:
    """Whether a whole KCSAN report starts here, with no frame of ours."""
    if _DATA_RACE not in lines[at]:
        return False
    for line in lines[at:]:
        if "[untyped]" in line:
            return False
        if "Reported by Kernel Concurrency Sanitizer" in line:
            return True
    return False


def first_report(log: str) -> str | None:
    """The part of the log around the first warning, oops or the like."""
    lines = log.splitlines()
    for at, line in enumerate(lines):
        if _REPORT.search(line) and not _is_linuxs_own_race(lines, at):
            return "\n".join(lines[max(at - LINES_BEFORE, 0):at + LINES_AFTER])
    return None


def hit_breakpoint(log: str) -> bool:
    """Before 8.1, QEMU can run a breakpoint that another CPU has removed.

    Linux sets such breakpoints to patch its own code, mostly while it boots.
    """
    return bool(re.search(r"\bint3: 0+ \[#1\]", log))
