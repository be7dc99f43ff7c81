# SPDX-License-Identifier: GPL-2.0-only
"""Making Debian's packages usable where they are unpacked."""

import re
import shutil
import tempfile
from pathlib import Path

from . import apt, archive, host, source
from .arch import Arch
from .release import Release

# What the guest's init needs, where a kernel has it as modules.
GUEST_DRIVERS = ("virtio_pci", "virtio_console", "virtio_blk")
# What Kbuild runs, other than the compiler that the headers depend on.
BUILD_TOOLS = ("make", "binutils", "dash", "bash", "coreutils", "findutils",
               "diffutils", "grep", "sed", "mawk")


def load_order(modules: Path, *names: str) -> list[Path]:
    """Unpack those modules and what they depend on, in the order to load."""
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

    for name in names:
        keep(name)
    return order


def _keep_drivers(root: Path) -> None:
    """Of Debian's modules, keep the guest's."""
    [modules] = root.glob("**/lib/modules/*/kernel")
    order = load_order(modules, *GUEST_DRIVERS)
    (root / "drivers").mkdir()
    for number, file in enumerate(order):
        file.rename(root / f"drivers/{number:02}-{file.name}")
    shutil.rmtree(modules)


def headers_in(root: Path) -> Path:
    [config] = root.glob("usr/src/*/.config")
    return config.parent


def image_in(root: Path) -> Path:
    for pattern in ("boot/vmlinuz-*", "usr/lib/modules/*/vmlinuz*"):
        for image in sorted(root.glob(pattern)):
            return image
    raise host.RigError(f"Debian's packages left no kernel image in {root}")


def _relocate(root: Path) -> None:
    """The headers expect to be installed under /usr."""
    makefile = headers_in(root) / "Makefile"
    makefile.write_text(re.sub(r"(?<=[ =])/usr/src/", f"{root}/usr/src/",
                               makefile.read_text()))


def unpack_image(release: Release, root: Path) -> None:
    apt.need("xz-utils")
    release.suite.unpack(release.image, root)
    _keep_drivers(root)


def unpack_headers(release: Release, root: Path) -> None:
    """Debian 12's headers, with the Kbuild programs that run on the host."""
    packages = [release.headers, *release.suite.dependencies(release.headers)]
    for suite, kind in ((release.suite, "linux-headers-"),
                        (archive.STABLE["amd64"], "linux-kbuild-")):
        suite.unpack([name for name in packages if name.startswith(kind)],
                     root)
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


def unpack_toolchain(release: Release, root: Path) -> None:
    """Headers and all that builds against them, to stand in for /usr."""
    suite = release.suite
    suite.unpack(suite.closure(release.headers, *BUILD_TOOLS), root)
    (root / "usr/bin/awk").symlink_to("mawk")
    _relocate(root)


def busybox(target: Arch) -> Path:
    if not target.cross:
        return Path("/bin/busybox")
    suite = archive.STABLE[target.debian]
    root = suite.cached(f"busybox-{target.debian}", "busybox-static",
                        lambda into: suite.unpack(["busybox-static"], into))
    return root / "bin/busybox"


def arm_emulator(program: str) -> list[str]:
    """The command for QEMU 10, with the libraries that it was built for.

    Debian 12's own lets unaligned accesses to Device memory through.
    """
    suite, package = archive.STABLE_BACKPORTS, "qemu-system-arm"
    root = suite.cached(
        package, package,
        lambda into: suite.unpack(suite.closure(package), into))
    libraries = [f"{root}/{lib}/x86_64-linux-gnu"
                 for lib in ("lib", "usr/lib")]
    return [f"{libraries[0]}/ld-linux-x86-64.so.2",
            "--library-path", ":".join(libraries),
            f"{root}/usr/bin/{program}", "-L", f"{root}/usr/share/qemu"]
