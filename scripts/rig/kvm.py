# SPDX-License-Identifier: GPL-2.0-only
"""Finding out whether KVM works.

Inside some virtual machines /dev/kvm opens and QEMU starts, but the guest gets
nowhere. Only a boot shows that, so one is tried each time the host has booted.
"""

import os
import subprocess
from pathlib import Path

from . import cache, host

# With no root file system the kernel panics within a second, and QEMU exits.
PROBE_SECONDS = 5


def _boots(image: Path) -> bool:
    try:
        console = subprocess.run(
            ["qemu-system-x86_64", "-accel", "kvm", "-cpu", "max",
             "-machine", "q35", "-m", "512M", "-nodefaults", "-no-reboot",
             "-display", "none", "-serial", "stdio", "-kernel", str(image),
             "-append", "console=ttyS0 quiet panic=-1"],
            stdin=subprocess.DEVNULL, capture_output=True, check=False,
            env=host.environment(), timeout=PROBE_SECONDS).stdout
    except subprocess.TimeoutExpired:
        return False
    return b"Unable to mount root fs" in console


def works(image: Path) -> bool:
    """Whether KVM can run x86-64 kernels, of which image is one."""
    if not os.access("/dev/kvm", os.R_OK | os.W_OK):
        return False

    def probe(path: Path) -> None:
        (path / "works").write_text("yes" if _boots(image) else "no")

    boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    return (cache.entry("kvm", probe, boot) / "works").read_text() == "yes"
