# SPDX-License-Identifier: GPL-2.0-only
"""Running the KUnit suites through the kernel's own kunit.py."""

import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from . import apt, cache, console, host, kconfig, project, qemu, source
from .initramfs import Initramfs
from .kernels import Kernel
from .tally import Tally

CONFIGS = (host.ROOT / "kunit/.kunitconfig", kconfig.FRAGMENTS / "uml.config")
IN_TREE = "drivers/misc/untyped"
HOOKS = {
    "drivers/misc/Kconfig": f'source "{IN_TREE}/Kconfig"\n',
    "drivers/misc/Makefile": "obj-y += untyped/\n",
}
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
    results, log_file = out / "results.json", out / "test.log"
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


def _replace(file: Path, contents: bytes) -> None:
    """Write only a change, and never through a hard link."""
    if not file.exists() or file.read_bytes() != contents:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.unlink(missing_ok=True)
        file.write_bytes(contents)


def _graft(tree: Path, pristine: Path) -> None:
    """Make the project a driver in a copy of the kernel source."""
    for name, hook in HOOKS.items():
        _replace(tree / name, (pristine / name).read_bytes() + hook.encode())
    ours = project.files_under(host.ROOT, *project.MODULE_SOURCES)
    for stale in set(project.files_under(tree / IN_TREE, ".")) - set(ours):
        (tree / IN_TREE / stale).unlink()
    for file in ours:
        _replace(tree / IN_TREE / file, (host.ROOT / file).read_bytes())


def on_uml(glob: str) -> Tally:
    """Run the suites built into User Mode Linux."""
    apt.need(*apt.KERNEL_BUILD)
    src = source.get()

    def command(path: Path, verb: str) -> host.Command:
        _graft(path / "linux", src.tree)
        return _kunit_py(path / "linux", verb, f"--build_dir={path}/out",
                         *(f"--kunitconfig={config}" for config in CONFIGS))

    def fill(path: Path) -> None:
        tree = path / "linux"
        for how in "-al", "-a":  # hard links cannot cross file systems
            shutil.rmtree(tree, ignore_errors=True)
            copy = host.attempt(["cp", how, src.tree, tree])
            if not copy.returncode:
                break
        else:
            raise host.failure(copy.args, copy.stderr)
        host.run_long("Building User Mode Linux (once; it takes minutes)",
                      command(path, "build"), path / "build.log")

    # One tree serves every checkout in turn; kunit.py follows the config.
    path = cache.entry(f"uml_{src.key}", fill, src.state)
    with host.locked(path):
        return _execute(command(path, "run"), path / "out", glob,
                        "reboot: System halted")


def on_qemu(kernel: Kernel, glob: str) -> Tally:
    """Run the suites as a module, on a kernel that is already built."""
    if not kernel.has("KUNIT"):
        raise host.RigError(f"the {kernel.name} kernel has no KUnit")
    apt.need(*qemu.PACKAGES)
    with tempfile.TemporaryDirectory(prefix="untyped-kunit-") as name:
        work = Path(name)
        root = Initramfs(work, "kunit-init")
        root.add(kernel.kdir / "lib/kunit/kunit.ko", "/kunit.ko")
        with project.modules(kernel, "kunit", project.WITH_KUNIT) as built:
            root.add(built / "untyped_kunit.ko", "/untyped_kunit.ko")
        # kunit.py takes this for a build directory.
        (work / "arch/x86/boot").mkdir(parents=True)
        (work / "arch/x86/boot/bzImage").symlink_to(kernel.image)
        machine = ["-initrd", str(root.pack()), "-smp", "2",
                   *qemu.processor(kernel.image)]
        return _execute(
            _kunit_py(source.get().tree, "exec", "--arch=x86_64",
                      f"--build_dir={work}",
                      f"--qemu_args={shlex.join(machine)}",
                      f"--kernel_args={qemu.BOOT_ARGS}"),
            work, glob, "kunit-init: finished")
