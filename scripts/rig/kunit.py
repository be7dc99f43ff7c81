# SPDX-License-Identifier: GPL-2.0-only
"""Running the KUnit suites through the kernel's own kunit.py."""

import contextlib
import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from . import apt, cache, console, host, intree, project, qemu, source
from .arch import AMD64
from .initramfs import Initramfs
from .kernels import Kernel
from .parallel import Part
from .tally import Tally

CONFIGS = ("kunit/.kunitconfig", "scripts/configs/uml.config")
UML = "out/linux"
LOG = "test.log"
TIMEOUT_SECONDS = 600


def _kunit_py(tree: Path, *args: str) -> host.Command:
    return [sys.executable, "-B", tree / "tools/testing/kunit/kunit.py", *args]


def count(group: dict[str, Any]) -> Tally:
    """Sum a group from kunit.py's JSON."""
    tally = Tally()
    for case in group["test_cases"]:
        if case["status"] == "PASS":
            tally.passed += 1
        elif case["status"] == "SKIP":
            tally.skipped += 1
        else:
            tally.failures.append(case["name"] or "a result is missing")
    for child in group["sub_groups"]:
        tally.add(child["name"], count(child))
    return tally


def _execute(command: host.Command, out: Path, glob: str,
             last_words: str) -> Tally:
    """Run kunit.py, and look in the log too: it overlooks warnings."""
    results, log_file = out / "results.json", out / LOG
    results.unlink(missing_ok=True)
    status = subprocess.call(
        [*command, f"--json={results}", f"--timeout={TIMEOUT_SECONDS}", glob],
        stdin=subprocess.DEVNULL, env=host.environment(), close_fds=False)
    if not results.exists():
        raise host.RigError("kunit.py gave no results")
    tally = count(json.loads(results.read_text()))
    log = log_file.read_text(errors="replace")
    if report := console.first_report(log):
        host.say(report)
        tally.failures.append("the kernel reported a problem")
    elif last_words not in log:
        host.say(host.tail(log, 40))
        tally.failures.append("the kernel did not finish")
    elif status and tally.passed and not tally.failures:
        tally.failures.append(f"kunit.py exited with status {status}")
    return tally


def _uml_is_stale(path: Path) -> bool:
    ours = path / "linux" / intree.PLACE
    return not (path / UML).exists() or any(
        file.stat().st_mtime_ns > (path / UML).stat().st_mtime_ns
        for file in (ours, *ours.rglob("*")))


def _uml(into: Path) -> None:
    """Build User Mode Linux with the suites in it, and copy it."""
    apt.need(*apt.KERNEL_BUILD)
    src = source.get()

    def build(path: Path, what: str) -> None:
        ours = path / "linux" / intree.PLACE
        host.run_long(what, _kunit_py(
            path / "linux", "build", f"--build_dir={path}/out",
            *(f"--kunitconfig={ours / name}" for name in CONFIGS)),
            path / "build.log")
        (path / UML).touch()  # not every change relinks it

    def fill(path: Path) -> None:
        intree.copy(src.tree, path / "linux")
        intree.graft(path / "linux", src.tree, *CONFIGS)
        build(path, "Building User Mode Linux (once; it takes minutes)")

    # One tree serves every checkout in turn; kunit.py follows the config.
    path = cache.entry(f"uml_{src.key}", fill, src.state)
    with host.locked(path):
        intree.graft(path / "linux", src.tree, *CONFIGS)
        if _uml_is_stale(path):
            build(path, "Updating User Mode Linux")
        into.parent.mkdir(parents=True, exist_ok=True)
        into.unlink(missing_ok=True)  # it may be running
        shutil.copy(path / UML, into)


def _on_uml(binary: Path, glob: str) -> Tally:
    with tempfile.TemporaryDirectory(prefix="untyped-kunit-") as name:
        # kunit.py takes this for a build directory.
        Path(name, "linux").symlink_to(binary)
        return _execute(
            _kunit_py(source.get().tree, "exec", f"--build_dir={name}"),
            Path(name), glob, "reboot: System halted")


def uml_parts(glob: str) -> list[Part]:
    """The suites, built into User Mode Linux."""
    binary = host.BUILD / "uml/linux"
    _uml(binary)
    return [partial(_on_uml, binary, glob)]


def _suites(kernel: Kernel) -> contextlib.AbstractContextManager[Path]:
    return project.modules(kernel, "kunit", project.WITH_KUNIT,
                           "CONFIG_UNTYPED=")


def boot_guest(command: host.Command, out: Path, glob: str) -> Tally:
    """Run kunit.py on QEMU, twice if the emulator fails before init."""
    boot = partial(_execute, command, out, glob, "kunit-init: finished")
    tally = boot()
    log = (out / LOG).read_text(errors="replace")
    if "kunit-init: started" in log or not console.hit_breakpoint(log):
        return tally
    host.say("The kernel hit a breakpoint in booting; booting again")
    return boot()


def _on_qemu(kernel: Kernel, glob: str) -> Tally:
    with tempfile.TemporaryDirectory(prefix="untyped-kunit-") as name:
        work = Path(name)
        root = Initramfs(work, "kunit-init")
        root.add(kernel.kdir / "lib/kunit/kunit.ko", "/kunit.ko")
        with _suites(kernel) as built:
            root.add(built / "untyped_kunit.ko", "/untyped_kunit.ko")
        # kunit.py takes this for a build directory.
        (work / "arch/x86/boot").mkdir(parents=True)
        (work / "arch/x86/boot/bzImage").symlink_to(kernel.image)
        machine = ["-initrd", str(root.pack()), "-smp", "2",
                   *qemu.processor(AMD64, kernel.image)]
        return boot_guest(
            _kunit_py(source.get().tree, "exec", "--arch=x86_64",
                      f"--build_dir={work}",
                      f"--qemu_args={shlex.join(machine)}",
                      f"--kernel_args={qemu.boot_args(AMD64)}"), work, glob)


def qemu_parts(kernel: Kernel, glob: str) -> list[Part]:
    """The suites as a module, on a kernel that is already built."""
    if not kernel.has("KUNIT"):
        raise host.RigError(f"the {kernel.name} kernel has no KUnit")
    apt.need(*kernel.arch.emulator)
    with _suites(kernel):
        return [partial(_on_qemu, kernel, glob)]
