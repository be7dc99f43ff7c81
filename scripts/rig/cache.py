# SPDX-License-Identifier: GPL-2.0-only
"""The cache that all checkouts share.

An entry is a directory. It counts only once its stamp is written, which is
the last step of filling it.
"""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from . import host

STAMP = ".complete"


def directory() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return host.for_kbuild(Path(base).resolve() / "untyped")


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def entry(name: str, fill: Callable[[Path], None], state: str = "") -> Path:
    """Return an entry, filled first unless it was completed for this state.

    fill() may find what an interrupted or outdated attempt left behind.
    """
    path = directory() / name
    stamp = path / STAMP

    def complete() -> bool:
        return stamp.exists() and stamp.read_text() == state

    if not complete():
        with host.locked(path):
            if not complete():
                path.mkdir(exist_ok=True)
                stamp.unlink(missing_ok=True)
                fill(path)
                stamp.write_text(state)
    return path


def newest(prefix: str) -> Path | None:
    """The last completed entry whose name starts with prefix."""
    stamps = list(directory().glob(f"{prefix}*/{STAMP}"))
    return max(stamps, key=os.path.getmtime).parent if stamps else None
