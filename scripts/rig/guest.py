# SPDX-License-Identifier: GPL-2.0-only
"""Running one command in a fresh guest, and judging how it went."""

import os
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from . import apt, console, host, kernels, project, python, qemu
from .arch import AMD64
from .initramfs import Initramfs

MIB = 1 << 20
GIB = 1 << 30
DEFAULT_POOL = "256M"
CMA_SPARE = 256 * MIB  # for alignment, reloading and the dma-buf heap
OTHER_MEMORY = 512 * MIB

# As timeout(1) has them.
STATUS_HUNG = 124
STATUS_BROKEN = 125


@dataclass
class Job:
    command: Sequence[str]  # empty for an interactive shell
    kernel: str = "cma"
    cpus: int | None = None
    memory: int | None = None
    append: str = ""
    params: dict[str, str] = field(default_factory=dict)
    load: bool = True
    icount: bool = False
    kmemleak: bool = False
    files: Sequence[Path] = ()
    python: Path | None = None  # add Python, with the package from here
    qemu_args: Sequence[str] = ()
    dts: Path | None = None
    timeout: float = 0
    timeout_since_output: bool = False
    console_copy: Path | None = None


class GuestError(host.RigError):
    """The guest failed, whatever became of the command."""

    def __init__(self, message: str, log: str,
                 status: int = STATUS_BROKEN) -> None:
        super().__init__(f"{message}\n{log}".rstrip())
        self.summary = message
        self.status = status


class StaleCode(GuestError):
    """The emulator's fault, before the command: see hit_breakpoint()."""


def parse_size(text: str, unit: int = 1) -> int | None:
    """Bytes, or None. A bare number counts units."""
    match = re.fullmatch(
        r"(0x[0-9a-f]+|\d+(?:\.\d+)?) ?(?:([kmgt])i?b?)?", text.lower())
    if not match:
        return None
    digits = match[1]
    number = Fraction(int(digits, 16) if digits.startswith("0x") else digits)
    if match[2]:
        unit = 1024 << 10 * "kmgt".index(match[2])
    return int(number * unit)


def plan_memory(job: Job) -> tuple[int, int]:
    """The sizes of the guest's RAM and of its CMA area."""
    # A size that makes no sense is the module's to refuse.
    pool = parse_size(job.params.get("size", DEFAULT_POOL)) or 0
    cma = -(-pool // (4 * MIB)) * 4 * MIB + CMA_SPARE
    if asked := re.findall(r"(?:^| )cma=(\w+)", job.append):
        cma = parse_size(asked[-1]) or 0
    if job.memory:
        return job.memory, min(cma, job.memory * 3 // 4)
    memory = max(cma + cma // 4 + OTHER_MEMORY, GIB)
    # A big q35 has 2 GiB below the PCI hole, and the area must fit above.
    return memory if memory <= 2 * GIB else memory + 2 * GIB, cma


def _job_script(job: Job) -> str:
    settings = {"load": "1" * job.load, "kmemleak": "1" * job.kmemleak}
    if not job.command:
        columns, rows = shutil.get_terminal_size()
        settings |= {"rows": str(rows), "columns": str(columns),
                     "TERM": os.environ.get("TERM", "vt100")}
    lines = [f"{key}={shlex.quote(value)}" for key, value in settings.items()]
    return "\n".join([*lines, shlex.join(["set", "--", *job.command]), ""])


def _root(job: Job, kernel: kernels.Kernel, work: Path) -> Path:
    root = Initramfs(work, "init", kernel.arch)
    with project.modules(kernel) as built:
        root.add_directory(built, "/", "untyped.ko")
    with project.tools(target=kernel.arch) as built:
        root.add_directory(built / "lib", "/usr/lib", "*.so*")
        root.add_directory(built / "bin", "/usr/bin", "*")
    # pthread_exit() and pthread_cancel() load this without ldd knowing.
    root.add(root.library("libgcc_s.so.1"), "/usr/lib/libgcc_s.so.1")
    for driver in kernel.drivers:
        root.add(driver, f"/rig/drivers/{driver.name}")
    if job.python:
        python.add(root, job.python)
    for file in job.files:
        root.add_with_libraries(file, f"/files/{file.name}")
    params = {"size": DEFAULT_POOL} | job.params
    root.write("/rig/load", shlex.join(
        ["insmod", "/untyped.ko", *(f"{k}={v}" for k, v in params.items())]))
    root.write("/rig/job", _job_script(job))
    return root.pack()


def _judge(process: qemu.Process, job: Job, in_time: bool) -> int:
    log = process.read("console.out")
    last = host.tail(log, console.LINES_AFTER)
    report = console.first_report(log)
    status = dict(re.findall(r"^(\w+) (.*)", process.read("status"), re.M))
    if "started" not in status and console.hit_breakpoint(log):
        raise StaleCode("the kernel hit a breakpoint in booting", last)
    if not in_time:
        raise GuestError(f"the guest hung (the limit is {job.timeout:g} s)",
                         report or last, STATUS_HUNG)
    if process.child.returncode:
        raise GuestError("QEMU failed", process.read("qemu.log"))
    if report or int(status.get("tainted", 0)) & console.BAD_TAINTS:
        raise GuestError("the kernel reported a problem", report or last)
    if "error" in status:
        raise GuestError(status["error"], host.tail(log, 10))
    if "tainted" not in status:
        raise GuestError("the guest stopped before its work was done", last)
    return int(status["exit"])


def to_stdout(data: bytes) -> None:
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def to_stderr(data: bytes) -> None:
    sys.stderr.buffer.write(data)
    sys.stderr.buffer.flush()


def _boot(job: Job, kernel: kernels.Kernel, out: qemu.Sink) -> int:
    memory, cma = plan_memory(job)
    area = f"cma={cma // MIB}M" if kernel.has("DMA_CMA") else ""
    if area and kernel.has("HIGHMEM"):
        area += f"@0-{qemu.ARM_HIGH_MEMORY:#x}"
    with tempfile.TemporaryDirectory(prefix="untyped-vm-") as name:
        work = Path(name)
        process = qemu.Process(qemu.Machine(
            arch=kernel.arch, image=kernel.image, dts=job.dts,
            initramfs=_root(job, kernel, work),
            append=f"{qemu.boot_args(kernel.arch)} loglevel=5 {area} "
                   f"{job.append}",
            cpus=job.cpus or (1 if job.icount else 2), memory=memory,
            icount=job.icount, terminal=not job.command, extra=job.qemu_args),
            work)
        try:
            in_time = process.relay(out, to_stderr, job.timeout,
                                    job.timeout_since_output)
            if not in_time:
                process.dump_tasks()
        finally:
            process.stop()
            if job.console_copy:
                shutil.copy(work / "console.out", job.console_copy)
        return _judge(process, job, in_time)


def run(job: Job, out: qemu.Sink = to_stdout) -> int:
    """Build what is stale, boot, and return the command's exit status."""
    # Any password prompt should come before the long build, not after it.
    apt.need(*AMD64.emulator, *apt.KERNEL_BUILD, *apt.USERSPACE)
    kernel = kernels.get(job.kernel)
    apt.need(*kernel.arch.emulator)
    if job.dts and not kernel.has("OF"):
        raise host.RigError(f"the {kernel.name} kernel has no device tree")
    if job.python and kernel.arch is not AMD64:
        raise host.RigError("only an x86-64 guest can have Python")
    if job.kmemleak and not kernel.has("DEBUG_KMEMLEAK"):
        raise host.RigError(f"the {kernel.name} kernel has no kmemleak")
    try:
        return _boot(job, kernel, out)
    except StaleCode as error:
        print(f"vm: {error.summary}; booting again", file=sys.stderr)
        return _boot(job, kernel, out)
