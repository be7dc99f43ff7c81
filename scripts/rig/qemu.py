# SPDX-License-Identifier: GPL-2.0-only
"""The virtual hardware, and the QEMU process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import debian, host, kvm
from .arch import AMD64, ARM64, ARMHF, Arch


@dataclass(frozen=True)
class Board:
    program: str
    machine: str
    emulated_cpu: str
    boot_args: str


BOARDS = {
    # The emulator runs "rep movsb" a byte at a time, and counts it so.
    AMD64: Board("qemu-system-x86_64", "q35,sata=off,smbus=off",
                 "max,-erms,-fsrm,-la57",
                 "console=ttyS0 no_timer_check intel_iommu=off"),
    # Newer cores have pointer authentication, which is slow to emulate.
    ARM64: Board("qemu-system-aarch64", "virt,gic-version=3", "cortex-a76",
                 "console=ttyAMA0"),
    # Without LPAE, the kernel reaches no PCI window above 4 GiB.
    ARMHF: Board("qemu-system-arm", "virt,highmem=off", "cortex-a15",
                 "console=ttyAMA0"),
}
# Where the 32-bit kernel's high memory starts. No pool can lie above it.
ARM_HIGH_MEMORY = 0x7000_0000
SCRATCH_BYTES = 256 << 20
# So that a test can act while a write is in flight.
SCRATCH_BYTES_PER_SECOND = 4 << 20
POLL_SECONDS = 0.02

# Numbered from 1 in this order, which guest/init relies on.
PORTS = ("out", "err", "status")

Sink = Callable[[bytes], None]


@dataclass(frozen=True)
class Machine:
    arch: Arch
    image: Path
    initramfs: Path
    append: str
    cpus: int
    memory: int
    icount: bool
    terminal: bool  # /dev/hvc0 is our terminal
    extra: Sequence[str]
    dts: Path | None  # source to add to the board's device tree


def boot_args(target: Arch) -> str:
    # At random addresses, the emulator translates libc anew for each program.
    return (f"{BOARDS[target].boot_args} panic=-1 oops=panic "
            "mitigations=off sysrq_always_enabled norandmaps")


def processor(target: Arch, image: Path, icount: bool = False) -> list[str]:
    if target is AMD64 and not icount and kvm.works(image):
        return ["-accel", "kvm", "-cpu", "max"]
    args = ["-accel", "tcg", "-cpu", BOARDS[target].emulated_cpu]
    return args + ["-icount", "shift=0,sleep=off"] if icount else args


def _command(machine: Machine, work: Path) -> list[str]:
    base = str(work).replace(",", ",,")
    board = BOARDS[machine.arch]
    program = ([board.program] if machine.arch is AMD64
               else debian.arm_emulator(board.program))
    args = [
        # QEMU must not outlive us, however we die.
        "setpriv", "--pdeathsig", "TERM",
        *program, "-machine", board.machine,
        "-nodefaults", "-no-user-config", "-no-reboot", "-display", "none",
        *processor(machine.arch, machine.image, machine.icount),
        "-smp", str(machine.cpus), "-m", f"{machine.memory >> 20}M",
        "-kernel", str(machine.image), "-initrd", str(machine.initramfs),
        "-append", machine.append,
        "-chardev", f"pipe,id=console,path={base}/console,mux=on",
        "-serial", "chardev:console",
        "-device", "virtio-serial-pci,addr=02.0,max_ports=4",
        "-device", "bochs-display,addr=03.0,romfile=",
        "-device", "edu,addr=04.0,dma_mask=0xffffffffffffffff",
        "-drive", f"if=none,id=scratch,format=raw,file={base}/scratch,"
                  f"throttling.bps-write={SCRATCH_BYTES_PER_SECOND}",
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


def _device_tree(command: list[str], dts: Path, work: Path) -> Path:
    """The tree that QEMU makes for this machine, with dts added to it."""
    blob, source = work / "board.dtb", work / "board.dts"
    dump = host.attempt([*command, "-machine", f"dumpdtb={blob.name}"], work)
    if not blob.exists():
        raise host.failure(command, dump.stderr)
    source.write_text(host.run(["dtc", "-q", "-O", "dts", blob])
                      + f'/include/ "{dts.resolve()}"\n')
    host.run(["dtc", "-q", "-O", "dtb", "-o", blob, source])
    return blob


class Process:
    """A running QEMU, whose files are in the directory work."""

    def __init__(self, machine: Machine, work: Path) -> None:
        self.work = work
        for name in (*PORTS, "console.out", "scratch"):
            (work / name).touch()
        os.truncate(work / "scratch", SCRATCH_BYTES)
        os.mkfifo(work / "console.in")
        command = _command(machine, work)
        if machine.dts:
            command += ["-dtb", str(_device_tree(command, machine.dts, work))]
        with (work / "qemu.log").open("wb") as log:
            self.child = subprocess.Popen(
                command, env=host.environment(), stderr=log,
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
