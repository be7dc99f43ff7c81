# SPDX-License-Identifier: GPL-2.0-only
"""Counting test results."""

from dataclasses import dataclass, field


@dataclass
class Tally:
    passed: int = 0
    skipped: int = 0
    failures: list[str] = field(default_factory=list)

    def add(self, name: str, part: "Tally") -> None:
        self.passed += part.passed
        self.skipped += part.skipped
        self.failures += [f"{name}: {failure}" for failure in part.failures]

    def __str__(self) -> str:
        return (f"{self.passed} passed, {len(self.failures)} failed, "
                f"{self.skipped} skipped")
