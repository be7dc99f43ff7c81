# SPDX-License-Identifier: GPL-2.0-only
"""Making Debian's kernel packages usable where they are unpacked."""

import re
import shutil
import tempfile
from pathlib import Path

from . import apt, archive, host, source
from .arch import Arch

# What the guest's init needs, where a kernel has it as modules.
GUEST_DRIVERS = ("virtio_pci", "virtio_console", "virtio_blk")
# What Kbuild runs, other than the compiler that the headers depend on.
BUILD_TOOLS = ("make", "binutils", "dash", "bash", "coreutils", "findutils",
               "diffutils", "grep", "sed", "mawk")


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


def headers_in(root: Path) -> Path:
    [config] = root.glob("usr/src/*/.config")
    return config.parent


def _relocate(root: Path) -> None:
    """The headers expect to be installed under /usr."""
    makefile = headers_in(root) / "Makefile"
    makefile.write_text(re.sub(r"(?<=[ =])/usr/src/", f"{root}/usr/src/",
                               makefile.read_text()))


def _of_release(suite: archive.Archive, meta: str) -> list[str]:
    """The package that a metapackage stands for, and what that depends on."""
    [package] = (name for name in suite.dependencies(meta)
                 if re.match(r"linux-\w+-\d", name))
    return [package, *suite.dependencies(package)]


def _kinds(packages: list[str], kinds: str) -> list[str]:
    return [name for name in packages
            if re.match(rf"linux-({kinds})-\d", name)]


def unpack_image(suite: archive.Archive, flavour: str, root: Path) -> None:
    apt.need("xz-utils")
    suite.unpack(_kinds(_of_release(suite, f"linux-image-{flavour}"),
                        "image|binary|modules"), root)
    _keep_drivers(root)


def unpack_headers(target: Arch, flavour: str, root: Path) -> None:
    """Debian 12's headers, with the Kbuild programs that run on the host."""
    suite = archive.STABLE[target.debian]
    packages = _of_release(suite, f"linux-headers-{flavour}")
    suite.unpack(_kinds(packages, "headers"), root)
    archive.STABLE["amd64"].unpack(_kinds(packages, "kbuild"), root)
    _relocate(root)


def rebuild_modpost(target: Arch, root: Path) -> None:
    """Debian's for x86-64 takes any device table to have 64-bit pointers."""
    apt.need(*apt.KERNEL_BUILD, *target.compiler)
    with tempfile.TemporaryDirectory(dir=root) as out:
        host.run(["make", "-s", f"-j{host.JOBS}", "-C", source.get().tree,
                  f"O={out}", f"ARCH={target.kbuild}",
                  f"CROSS_COMPILE={target.cross}", "allnoconfig", "prepare0"])
        shutil.copy(f"{out}/scripts/mod/modpost",
                    headers_in(root) / "scripts/mod/modpost")


def unpack_toolchain(suite: archive.Archive, flavour: str,
                     root: Path) -> None:
    """Headers and all that builds against them, to stand in for /usr."""
    headers, *_ = _of_release(suite, f"linux-headers-{flavour}")
    suite.unpack(suite.closure(headers, *BUILD_TOOLS), root)
    (root / "usr/bin/awk").symlink_to("mawk")
    _relocate(root)


def busybox(target: Arch) -> Path:
    if not target.cross:
        return Path("/bin/busybox")
    suite = archive.STABLE[target.debian]
    root = suite.cached(f"busybox-{target.debian}", "busybox-static",
                        lambda into: suite.unpack(["busybox-static"], into))
    return root / "bin/busybox"
