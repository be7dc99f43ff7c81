# SPDX-License-Identifier: GPL-2.0-only
"""Debian's own drivers, for a guest that runs Debian's x86-64 kernel."""

import re
import shutil
from pathlib import Path

from . import apt, archive, cache, host, kernels

SUITE = archive.STABLE["amd64"]


def release(kernel: kernels.Kernel) -> str:
    return kernel.image.name.removeprefix("vmlinuz-")


def modules(kernel: kernels.Kernel, *names: str) -> list[Path]:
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
