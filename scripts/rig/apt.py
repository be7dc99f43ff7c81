# SPDX-License-Identifier: GPL-2.0-only
"""Installing the Debian packages that the host lacks."""

import shutil
import subprocess

from . import cache, host

COMPILER = ("make", "gcc", "libc6-dev")
USERSPACE = COMPILER + ("libbsd-dev",)
KERNEL_BUILD = COMPILER + ("flex", "bison", "bc", "libelf-dev", "lz4")


def _update_and_install(*packages: str) -> None:
    command: host.Command = [host.ROOT / "scripts/apt-install", *packages]
    if subprocess.call(command):
        raise host.failure(command, "")


def _missing(packages: tuple[str, ...]) -> list[str]:
    listing = host.attempt(["dpkg-query", "-W", "-f",
                            "${Package} ${db:Status-Status}\n", *packages])
    lines = listing.stdout.splitlines()
    return [name for name in packages if f"{name} installed" not in lines]


def need(*packages: str) -> None:
    """Install those that are missing. Off Debian, trust the user."""
    if not (packages and shutil.which("dpkg-query") and _missing(packages)):
        return
    with host.locked(cache.directory() / "apt"):
        if missing := _missing(packages):
            _update_and_install(*missing)


def refresh() -> None:
    with host.locked(cache.directory() / "apt"):
        _update_and_install()
