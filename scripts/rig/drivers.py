# SPDX-License-Identifier: GPL-2.0-only
"""Debian's own drivers, for a guest that runs Debian's x86-64 kernel."""

import shutil
from pathlib import Path

from . import apt, archive, cache, debian, kernels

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
        for number, file in enumerate(debian.load_order(image, *names)):
            file.rename(out / f"driver-{number:02}-{file.name}")
        shutil.rmtree(image)

    apt.need("xz-utils")
    key = cache.digest(repr((release(kernel), names)))
    return sorted(cache.entry(f"drivers_{key}", fill).glob("driver-*.ko"))
