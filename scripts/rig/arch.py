# SPDX-License-Identifier: GPL-2.0-only
"""The architectures that we build for. The host is x86-64."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Arch:
    debian: str
    kbuild: str
    cross: str = ""  # the prefix of its compiler and binutils
    emulator: tuple[str, ...] = ()  # what to install to boot it

    @property
    def compiler(self) -> tuple[str, ...]:
        """The packages that a cross build needs besides the host's."""
        if not self.cross:
            return ()
        return f"gcc-{self.cross[:-1]}", f"libc6-dev-{self.debian}-cross"


AMD64 = Arch("amd64", "x86_64", "", ("qemu-system-x86", "busybox-static"))
ARM64 = Arch("arm64", "arm64", "aarch64-linux-gnu-",
             ("busybox-static", "device-tree-compiler"))
ARMHF = Arch("armhf", "arm", "arm-linux-gnueabihf-", ARM64.emulator)
