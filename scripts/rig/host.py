# SPDX-License-Identifier: GPL-2.0-only
"""Running programs on the host. Nothing here writes to standard output."""

import contextlib
import fcntl
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"
JOBS = len(os.sched_getaffinity(0))
PROGRESS_SECONDS = 20

Command = Sequence[str | Path]


class RigError(Exception):
    """A failure whose message is all that the user needs."""


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def tail(text: str, lines: int) -> str:
    return "\n".join(text.splitlines()[-lines:])


def for_kbuild(path: Path) -> Path:
    if re.search(r"[\s:]", str(path)):
        raise RigError(f"Kbuild cannot work in '{path}': "
                       "the path has a space or a colon")
    return path


def environment() -> dict[str, str]:
    """Ours, without what a calling make would leak into Kbuild."""
    leaks = {"MAKEFLAGS", "MFLAGS", "MAKELEVEL", "MAKEOVERRIDES", "O", "M"}
    env = {k: v for k, v in os.environ.items() if k not in leaks}
    env["PATH"] = env.get("PATH", os.defpath) + ":/usr/sbin:/sbin"
    env["LC_ALL"] = "C.UTF-8"
    return env


def failure(command: Command, output: str) -> RigError:
    words = shlex.join(str(word) for word in command)
    return RigError(f"this command failed: {words}\n{output.rstrip()}")


def attempt(command: Command,
            cwd: Path | None = None) -> "subprocess.CompletedProcess[str]":
    """Run a command that may fail, and collect what it prints."""
    return subprocess.run(command, cwd=cwd, env=environment(), text=True,
                          errors="replace", stdin=subprocess.DEVNULL,
                          capture_output=True, close_fds=False)


def run(command: Command, cwd: Path | None = None) -> str:
    """Return a command's output. Its warnings go to the user."""
    result = attempt(command, cwd)
    if result.returncode:
        raise failure(command, result.stdout + result.stderr)
    sys.stderr.write(result.stderr)
    return result.stdout


def run_long(what: str, command: Command, log: Path,
             cwd: Path | None = None) -> None:
    """Run a command into a log, and now and then show how far it is."""
    say(f"{what} ...")
    start = time.monotonic()
    with log.open("wb") as out, subprocess.Popen(
            command, cwd=cwd, env=environment(), stdin=subprocess.DEVNULL,
            stdout=out, stderr=out, close_fds=False) as child:
        while child.returncode is None:
            try:
                child.wait(PROGRESS_SECONDS)
            except subprocess.TimeoutExpired:
                last = tail(log.read_text(errors="replace"), 1).strip()
                say(f"  {time.monotonic() - start:4.0f} s  {last[:64]}")
    if child.returncode:
        raise failure(command, tail(log.read_text(errors="replace"), 40))
    say(f"{what}: done in {time.monotonic() - start:.0f} s")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Have a file or directory to ourselves.

    Children inherit the lock, so a build that outlives us still holds it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{path}.lock", "w") as lock:
        os.set_inheritable(lock.fileno(), True)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            # Straight to the user, even while lint collects warnings.
            print(f"Waiting for another process to finish with {path} ...",
                  file=sys.__stderr__, flush=True)
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield
