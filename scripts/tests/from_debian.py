# SPDX-License-Identifier: GPL-2.0-only
"""Debian's own programs, for a guest that runs Debian's kernel."""

from pathlib import Path

from rig import apt, archive, cache, host

SUITE = archive.STABLE["amd64"]
ROOT_PACKAGES = "systemd,udev,kmod,libbsd0,python3-numpy"


def root_archive() -> Path:
    """A tar file of a small Debian system, with systemd and numpy."""
    def fill(out: Path) -> None:
        apt.need("mmdebstrap", "uidmap")
        host.run_long("Making a Debian root (once)", [
            "mmdebstrap", "--variant=essential", "--dpkgopt=force-unsafe-io",
            *(f"--dpkgopt=path-exclude=/usr/share/{name}/*"
              for name in ("doc", "locale", "info")),
            f"--include={ROOT_PACKAGES}", "bookworm", out / "root.tar",
            *(f"deb {archive.mirror(suite)} {suite} main"
              for suite in SUITE.suites)], out / "bootstrap.log")

    key = cache.digest(ROOT_PACKAGES)
    return cache.entry(f"debian-root_{key}", fill) / "root.tar"
