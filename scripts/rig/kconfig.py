# SPDX-License-Identifier: GPL-2.0-only
"""Kernel configuration fragments."""

import re
from pathlib import Path

from . import host

FRAGMENTS = host.ROOT / "scripts/configs"

Options = dict[str, str]


def read(*files: Path) -> Options:
    """The options that the files set. Later files win."""
    options: Options = {}
    for file in files:
        options.update(re.findall(r"^(CONFIG_\w+)=(.*)$", file.read_text(),
                                  re.MULTILINE))
    return options


def render(options: Options) -> str:
    return "".join(f"{name}={options[name]}\n" for name in sorted(options))


def verify(wanted: Options, config: Path) -> None:
    """Kconfig drops an option with unmet dependencies without a word."""
    actual = read(config)
    lost = {name: value for name, value in wanted.items()
            if actual.get(name, "n") != value}
    if lost:
        raise host.RigError(f"these options did not reach {config}:\n"
                            + render(lost).rstrip())
