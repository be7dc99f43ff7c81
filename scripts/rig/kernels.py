# SPDX-License-Identifier: GPL-2.0-only
"""The kernels that a guest can boot. A new one is a row in KERNELS."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import apt, archive, cache, debian, host, kconfig, source
from .arch import AMD64, ARM64, ARMHF, Arch
from .release import Release

# Debug information slows the build, and BTF would need pahole.
DEBIAN_ARGS = ("CONFIG_DEBUG_INFO=", "CONFIG_DEBUG_INFO_BTF_MODULES=",
               "KCFLAGS=-Werror")


@dataclass(frozen=True, kw_only=True)
class Headers:
    """What it takes to build a module for a kernel."""

    name: str
    kdir: Path  # for make -C
    arch: Arch = AMD64
    make_args: tuple[str, ...] = ()
    wrapper: tuple[str, ...] = ()  # a command that runs make

    def has(self, option: str) -> bool:
        return f"CONFIG_{option}" in kconfig.read(self.kdir / ".config")

    @property
    def page_bits(self) -> int:
        return 14 if self.has("ARM64_16K_PAGES") else 12


@dataclass(frozen=True, kw_only=True)
class Kernel(Headers):
    image: Path
    drivers: tuple[Path, ...] = ()  # to load at boot, in this order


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
    return Kernel(name=name, kdir=out, image=out / "arch/x86/boot/bzImage")


def _debian_headers(name: str, root: Path, target: Arch) -> Headers:
    apt.need(*apt.COMPILER, *target.compiler, "libelf1")
    return Headers(name=name, kdir=debian.headers_in(root), arch=target,
                   make_args=(*DEBIAN_ARGS, f"CROSS_COMPILE={target.cross}"))


def _with_image(headers: Headers, root: Path) -> Kernel:
    return Kernel(**vars(headers), image=debian.image_in(root),
                  drivers=tuple(sorted(root.glob("drivers/*.ko"))))


def _from_debian(name: str, target: Arch, series: str, flavour: str) -> Kernel:
    release = Release(archive.STABLE[target.debian], series, flavour)

    def fetch(root: Path) -> None:
        debian.unpack_image(release, root)
        debian.unpack_headers(release, root)
        if target is ARMHF:
            debian.rebuild_modpost(target, root)

    # Older checkouts keep headers with no image under the name "arm".
    root = release.cached(flavour if target is ARMHF else name, fetch)
    return _with_image(_debian_headers(name, root, target), root)


def _from_backports(name: str) -> Kernel:
    """Its Kbuild needs its own release's compiler and C library."""
    release = Release(archive.BACKPORTS, "7", "amd64")

    def fetch(root: Path) -> None:
        debian.unpack_image(release, root)
        debian.unpack_toolchain(release, root)

    apt.need("bubblewrap")
    root = release.cached(name, fetch)
    # The checkout may itself be under /usr.
    wrapper = ("bwrap", "--dev-bind", "/", "/", "--bind", f"{root}/usr",
               "/usr", "--bind", str(host.ROOT), str(host.ROOT),
               "--setenv", "PATH", "/usr/bin")
    return _with_image(Headers(name=name, kdir=debian.headers_in(root),
                               make_args=DEBIAN_ARGS, wrapper=wrapper), root)


KERNELS: dict[str, Callable[[str], Kernel]] = {
    "cma": lambda name: _from_source(name, ("cma.config",)),
    "debug": lambda name: _from_source(name, ("cma.config", "debug.config")),
    "kcsan": lambda name: _from_source(name, ("cma.config", "kcsan.config")),
    "distro": lambda name: _from_debian(name, AMD64, "6.12", "amd64"),
    "distro-6.1": lambda name: _from_debian(name, AMD64, "6.1", "amd64"),
    "arm64": lambda name: _from_debian(name, ARM64, "6.12", "arm64"),
    "arm64-16k": lambda name: _from_debian(name, ARM64, "6.12", "arm64-16k"),
    "arm": lambda name: _from_debian(name, ARMHF, "6.12", "armmp"),
    "latest": _from_backports,
}


@functools.cache
def get(name: str) -> Kernel:
    """A kernel, fetched or built first if the cache lacks it."""
    return KERNELS[name](name)
