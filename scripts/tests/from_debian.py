# SPDX-License-Identifier: GPL-2.0-only
"""Debian's own drivers and programs, for a guest that runs Debian's kernel."""

import re
import shutil
from pathlib import Path

from rig import apt, archive, cache, host, kernels

SUITE = archive.STABLE["amd64"]
ROOT_PACKAGES = "systemd,udev,kmod,libbsd0,python3-numpy"


def release(kernel: kernels.Kernel) -> str:
    return kernel.image.name.removeprefix("vmlinuz-")


def drivers(kernel: kernels.Kernel, *names: str) -> list[Path]:
    """Those modules and what they depend on, in the order to load them."""
    def fill(out: Path) -> None:
        image = out / "image"
        image.mkdir(exist_ok=True)
        packages = SUITE.names(f"linux-image-{release(kernel)}")
        SUITE.unpack([min(packages, key=len)], image)
        files = {file.name.partition(".")[0].replace("-", "_"): file
                 for file in image.rglob("*.ko.xz")}
        order: list[Path] = []

        def keep(name: str) -> None:
            if not (file := files.pop(name.replace("-", "_"), None)):
                return
            host.run(["xz", "-d", file])
            file = file.with_suffix("")
            depends = re.search(rb"\0depends=([^\0]*)", file.read_bytes())
            for other in depends[1].decode().split(",") if depends else []:
                keep(other)
            order.append(file)

        for name in names:
            keep(name)
        for number, file in enumerate(order):
            file.rename(out / f"driver-{number:02}-{file.name}")
        shutil.rmtree(image)

    apt.need("xz-utils")
    key = cache.digest(repr((release(kernel), names)))
    return sorted(cache.entry(f"drivers_{key}", fill).glob("driver-*.ko"))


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
