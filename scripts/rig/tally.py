# SPDX-License-Identifier: GPL-2.0-only
"""Counting test results."""

from dataclasses import dataclass, field


@dataclass
class Tally:
    passed: int = 0
    skipped: int = 0
    failures: list[str] = field(default_factory=list)
    seconds: float = field(default=0, compare=False)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.passed + other.passed, self.skipped + other.skipped,
                     self.failures + other.failures,
                     self.seconds + other.seconds)

    def add(self, name: str, part: "Tally") -> None:
        self.passed += part.passed
        self.skipped += part.skipped
        self.failures += [f"{name}: {failure}" for failure in part.failures]

    def __str__(self) -> str:
        return (f"{self.passed} passed, {len(self.failures)} failed, "
                f"{self.skipped} skipped")
