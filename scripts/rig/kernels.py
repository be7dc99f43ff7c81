# SPDX-License-Identifier: GPL-2.0-only
"""The kernels that a guest can boot. A new one is a row in KERNELS."""

import functools
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import apt, cache, host, kconfig, source

# What the guest's init needs, where a kernel has it as modules.
GUEST_DRIVERS = ("virtio_pci", "virtio_console", "virtio_blk")


@dataclass(frozen=True)
class Kernel:
    name: str
    image: Path
    kdir: Path  # for make -C
    drivers: tuple[Path, ...] = ()  # to load at boot, in this order
    make_args: tuple[str, ...] = ()  # for building a module against it

    def has(self, option: str) -> bool:
        return f"CONFIG_{option}" in kconfig.read(self.kdir / ".config")


def _from_source(name: str, fragments: tuple[str, ...]) -> Kernel:
    apt.need(*apt.KERNEL_BUILD)
    src = source.get()
    options = kconfig.read(*(kconfig.FRAGMENTS / f for f in fragments))
    text = kconfig.render(options)

    def build(out: Path) -> None:
        make = ["make", f"-j{host.JOBS}", "-C", str(src.tree), f"O={out}",
                "ARCH=x86_64"]
        wanted = out / "wanted.config"
        wanted.write_text(text)
        host.run([*make, f"KCONFIG_ALLCONFIG={wanted}", "allnoconfig"])
        host.run([*make, "olddefconfig"])
        kconfig.verify(options, out / ".config")
        host.run_long(f"Building the {name} kernel (once; it takes minutes)",
                      [*make, "bzImage", "modules"], out / "build.log")

    out = cache.entry(f"{name}_{src.key}_{cache.digest(text)}", build,
                      src.state)
    return Kernel(name, out / "arch/x86/boot/bzImage", out)


def _keep_drivers(root: Path) -> None:
    """Of Debian's modules, keep the guest's: unpacked, and in load order."""
    [modules] = root.glob("**/lib/modules/*/kernel")
    files = {file.name.partition(".")[0].replace("-", "_"): file
             for file in modules.rglob("*.ko*")}
    order: list[Path] = []

    def keep(name: str) -> None:
        file = files.pop(name.replace("-", "_"), None)
        if not file:  # built in, or kept already
            return
        if file.suffix == ".xz":
            host.run(["xz", "-d", file])
            file = file.with_suffix("")
        depends = re.search(rb"\0depends=([^\0]*)", file.read_bytes())
        for other in depends[1].decode().split(",") if depends else []:
            keep(other)
        order.append(file)

    for name in GUEST_DRIVERS:
        keep(name)
    (root / "drivers").mkdir()
    for number, file in enumerate(order):
        file.rename(root / f"drivers/{number:02}-{file.name}")
    shutil.rmtree(modules)


def _from_debian(name: str, flavour: str) -> Kernel:
    apt.need(*apt.COMPILER, "libelf1", "xz-utils")

    def fetch(root: Path) -> None:
        [image] = apt.dependencies(f"linux-image-{flavour}")
        [headers] = apt.dependencies(f"linux-headers-{flavour}")
        parts = [package for package in apt.dependencies(headers)
                 if package.startswith(("linux-headers", "linux-kbuild"))]
        apt.unpack([image, headers, *parts], root)
        _keep_drivers(root)
        # The headers expect to be installed under /usr.
        [config] = root.glob("usr/src/*/.config")
        makefile = config.with_name("Makefile")
        makefile.write_text(
            makefile.read_text().replace(" /usr/src/", f" {root}/usr/src/"))

    root = apt.cached(f"linux-image-{flavour}", fetch)
    [image] = root.glob("boot/vmlinuz-*")
    [config] = root.glob("usr/src/*/.config")
    # BTF for a module needs pahole and the kernel's vmlinux.
    return Kernel(name, image, config.parent,
                  tuple(sorted(root.glob("drivers/*.ko"))),
                  ("CONFIG_DEBUG_INFO_BTF_MODULES=",))


KERNELS: dict[str, Callable[[str], Kernel]] = {
    "cma": lambda name: _from_source(name, ("cma.config",)),
    "debug": lambda name: _from_source(name, ("cma.config", "debug.config")),
    "distro": lambda name: _from_debian(name, "6.12-amd64"),
}


@functools.cache
def get(name: str) -> Kernel:
    """A kernel, fetched or built first if the cache lacks it."""
    return KERNELS[name](name)
