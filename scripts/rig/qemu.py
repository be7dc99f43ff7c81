# SPDX-License-Identifier: GPL-2.0-only
"""The virtual hardware, and the QEMU process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import host, kvm

PACKAGES = ("qemu-system-x86", "busybox-static")
BOOT_ARGS = ("console=ttyS0 panic=-1 oops=panic mitigations=off "
             "sysrq_always_enabled no_timer_check intel_iommu=off")
SCRATCH_BYTES = 256 << 20
POLL_SECONDS = 0.02

# Numbered from 1 in this order, which guest/init relies on.
PORTS = ("out", "err", "status")

Sink = Callable[[bytes], None]


@dataclass(frozen=True)
class Machine:
    image: Path
    initramfs: Path
    append: str
    cpus: int
    memory: int
    icount: bool
    terminal: bool  # /dev/hvc0 is our terminal
    extra: Sequence[str]


def processor(image: Path, icount: bool = False) -> list[str]:
    if not icount and kvm.works(image):
        return ["-accel", "kvm", "-cpu", "max"]
    # The emulator runs "rep movsb" a byte at a time, and counts it so.
    args = ["-accel", "tcg", "-cpu", "max,-erms,-fsrm,-la57"]
    return args + ["-icount", "shift=0,sleep=off"] if icount else args


def _command(machine: Machine, work: Path) -> list[str]:
    base = str(work).replace(",", ",,")
    args = [
        # QEMU must not outlive us, however we die.
        "setpriv", "--pdeathsig", "TERM",
        "qemu-system-x86_64", "-machine", "q35,sata=off,smbus=off",
        "-nodefaults", "-no-user-config", "-no-reboot", "-display", "none",
        *processor(machine.image, machine.icount),
        "-smp", str(machine.cpus), "-m", f"{machine.memory >> 20}M",
        "-kernel", str(machine.image), "-initrd", str(machine.initramfs),
        "-append", machine.append,
        "-chardev", f"pipe,id=console,path={base}/console,mux=on",
        "-serial", "chardev:console",
        "-device", "virtio-serial-pci,addr=02.0,max_ports=4",
        "-device", "bochs-display,addr=03.0,romfile=",
        "-device", "edu,addr=04.0,dma_mask=0xffffffffffffffff",
        "-drive", f"if=none,id=scratch,format=raw,file={base}/scratch",
        "-device", "virtio-blk-pci,addr=05.0,drive=scratch",
    ]
    # Files, unlike pipes, never push back, so powering off loses no output.
    for number, port in enumerate(PORTS, 1):
        args += ["-chardev", f"file,id={port},path={base}/{port}",
                 "-device", f"virtserialport,chardev={port},nr={number}"]
    if machine.terminal:
        args += ["-chardev", "stdio,id=terminal,signal=off",
                 "-device", "virtconsole,chardev=terminal,nr=0"]
    return [*args, *machine.extra]


class Process:
    """A running QEMU, whose files are in the directory work."""

    def __init__(self, machine: Machine, work: Path) -> None:
        self.work = work
        for name in (*PORTS, "console.out", "scratch"):
            (work / name).touch()
        os.truncate(work / "scratch", SCRATCH_BYTES)
        os.mkfifo(work / "console.in")
        with (work / "qemu.log").open("wb") as log:
            self.child = subprocess.Popen(
                _command(machine, work), env=host.environment(), stderr=log,
                stdin=None if machine.terminal else subprocess.DEVNULL,
                stdout=None if machine.terminal else sys.stderr)

    def read(self, name: str) -> str:
        return (self.work / name).read_text(errors="replace")

    def relay(self, out: Sink, err: Sink, timeout: float,
              since_output: bool) -> bool:
        """Pass the guest's output on. False if time ran out first."""
        start = time.monotonic()
        with (self.work / "out").open("rb") as out_file, \
                (self.work / "err").open("rb") as err_file:
            while True:
                ended = self.child.poll() is not None
                for file, sink in (out_file, out), (err_file, err):
                    if data := file.read():
                        sink(data)
                        if since_output:
                            start = time.monotonic()
                if ended:
                    return True
                if timeout and time.monotonic() - start > timeout:
                    return False
                time.sleep(POLL_SECONDS)

    def dump_tasks(self) -> None:
        """Have the kernel log what its CPUs and blocked tasks are doing."""
        keyboard = os.open(self.work / "console.in", os.O_RDWR)
        for sysrq in b"l", b"w":
            for keys in b"\x01b", sysrq:  # Ctrl-A b is a serial break
                os.write(keyboard, keys)
                time.sleep(0.4)
        os.close(keyboard)

    def stop(self) -> None:
        self.child.terminate()  # lets QEMU restore the terminal
        try:
            self.child.wait(5)
        except subprocess.TimeoutExpired:
            self.child.kill()
            self.child.wait()
