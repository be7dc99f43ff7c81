# SPDX-License-Identifier: GPL-2.0-only
"""The Debian packages."""

import shutil
from pathlib import Path

from . import apt, host, project

SOURCES = ("debian", "tools", "Documentation/samples", *project.MODULE_SOURCES)


def build(out: Path) -> list[Path]:
    """Build them from a copy of the source. A lintian error is a failure."""
    apt.need("build-essential", "debhelper", "dh-dkms", "lintian",
             "dh-python", "python3-dev", "python3-setuptools", *apt.USERSPACE)
    shutil.rmtree(out, ignore_errors=True)
    copy = out / "untyped"
    copy.mkdir(parents=True)
    host.run(["cp", "-r", "--parents", *SOURCES, copy], host.ROOT)
    host.run_long("Building the packages",
                  ["dpkg-buildpackage", "--build=binary", "--no-sign"],
                  out / "build.log", copy)
    debs = sorted(out.glob("*.deb"))
    host.say(host.run(["lintian", "--allow-root", "--fail-on=error",
                       *debs]).rstrip() or "lintian has nothing to say")
    return debs


def main() -> int:
    with host.locked(host.BUILD / "deb"):
        print(*build(host.BUILD / "deb"), sep="\n")
    return 0
