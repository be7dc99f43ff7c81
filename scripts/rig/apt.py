# SPDX-License-Identifier: GPL-2.0-only
"""Debian packages: tools are installed, kernels are only unpacked."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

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
    if not shutil.which("dpkg-query") or not _missing(packages):
        return
    with host.locked(cache.directory() / "apt"):
        if missing := _missing(packages):
            _update_and_install(*missing)


def _field(package: str, name: str) -> str:
    record = host.attempt(["apt-cache", "show", "--no-all-versions", package])
    match = re.search(rf"^{name}: (.*)", record.stdout, re.MULTILINE)
    if not match:
        raise host.RigError(f"apt has no package {package}; on Debian 12 it "
                            "is in the bookworm-security suite")
    return match[1]


def dependencies(package: str) -> list[str]:
    return [item.split()[0] for item in _field(package, "Depends").split(",")]


def unpack(packages: list[str], into: Path) -> None:
    """Download packages and extract their files, running none of them."""
    host.say("Downloading " + " ".join(packages) + " ...")
    with tempfile.TemporaryDirectory(dir=into) as debs:
        # apt's own unprivileged user cannot write to the cache.
        host.run(["apt-get", "-q", "-o", "APT::Sandbox::User=root",
                  "download", *packages], cwd=Path(debs))
        for deb in Path(debs).iterdir():
            host.run(["dpkg-deb", "-x", deb, into])


def cached(package: str, fill: Callable[[Path], None]) -> Path:
    """The cache entry made from a package, named for its version.

    Any version that is there will do, so a warm run needs no network.
    """
    if found := cache.newest(f"{package}_"):
        return found
    if not shutil.which("apt-get"):
        raise host.RigError(f"fetching {package} needs Debian's apt; "
                            "name a kernel source tree with KSRC= instead")

    def refill(path: Path) -> None:
        shutil.rmtree(path)
        path.mkdir()
        fill(path)

    # Old lists name versions that the mirror has dropped.
    with host.locked(cache.directory() / "apt"):
        _update_and_install()
    # Kbuild cannot take every character of a Debian version in a path.
    version = re.sub(r"[^\w.-]", "-", _field(package, "Version"))
    return cache.entry(f"{package}_{version}", refill)
