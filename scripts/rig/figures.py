# SPDX-License-Identifier: GPL-2.0-only
"""The table that scripts/bench prints. It is valid reStructuredText."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    ours: float
    theirs: float
    ratio: float
    unit: str
    target: float | None


Figures = dict[tuple[str, str, str], Row]  # by case, variant and peer

HEADINGS = ("Case", "Peer", "Per", "Ours", "Theirs", "Ratio", "Target",
            "Verdict", "Wall ours", "Wall theirs", "Wall ratio")
TEXT_COLUMNS = ("Case", "Peer", "Per", "Verdict")
NOTHING = "n/a"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"


def _figures(row: Row | None) -> list[str]:
    if not row:
        return [NOTHING] * 3
    return [_number(row.ours), _number(row.theirs), f"{row.ratio:#.3g}"]


def _verdict(row: Row | None) -> str:
    if not row or row.target is None:
        return NOTHING
    return "met" if row.ratio <= row.target else "MISSED"


def _table(lines: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(HEADINGS, *lines)]
    rule = ["=" * width for width in widths]
    return [" ".join(
        cell.ljust(width) if heading in TEXT_COLUMNS else cell.rjust(width)
        for cell, width, heading in zip(line, widths, HEADINGS))
        for line in (rule, HEADINGS, rule, *lines, rule)]


def render(cases: Sequence[str], counted: Figures, wall: Figures,
           judged_by_wall: Sequence[str]) -> str:
    rows = wall | counted
    lines, verdicts = [], []
    for key in sorted(rows, key=lambda key: cases.index(key[0])):
        row = rows[key]
        verdicts.append(_verdict(
            (wall if key[0] in judged_by_wall else counted).get(key)))
        case, variant, peer = key
        lines.append([f"{case} {variant}".rstrip(), peer,
                      row.unit.partition("/")[2] or "whole",
                      *_figures(counted.get(key)),
                      f"{row.target:g}" if row.target else NOTHING,
                      verdicts[-1], *_figures(wall.get(key))])
    return "\n".join([
        *_table(lines), "",
        f"{verdicts.count('met')} met, {verdicts.count('MISSED')} missed. "
        "Figures are instructions (bytes, for memory); wall figures are "
        "nanoseconds."])
