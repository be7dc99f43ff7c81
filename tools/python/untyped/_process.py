# SPDX-License-Identifier: MIT
"""Starting a program with a CSpace, as utctl run does."""

import contextlib
import fcntl
import os
import pwd
import subprocess
from collections.abc import Iterator, Sequence
from typing import Any

from ._native import CSpace, Grant

Command = str | Sequence[str | os.PathLike[str]]

# Clear of the standard streams, and of what shell scripts redirect.
LOWEST_FD = 64


def _become(user: str | int, options: dict[str, Any]) -> None:
    """subprocess changes only the user, and would leave root's groups."""
    try:
        entry = (pwd.getpwnam(user) if isinstance(user, str)
                 else pwd.getpwuid(user))
    except KeyError:
        if isinstance(user, str) or options.get("group") is None:
            raise ValueError(f"there is no user {user!r}: give numbers as "
                             "user= and group=") from None
        groups = []
    else:
        options["env"].update(HOME=entry.pw_dir, USER=entry.pw_name,
                              LOGNAME=entry.pw_name)
        groups = os.getgrouplist(entry.pw_name, entry.pw_gid)
        if options.get("group") is None and os.geteuid() == 0:
            options["group"] = entry.pw_gid
    if options.get("extra_groups") is None and os.geteuid() == 0:
        options["extra_groups"] = groups


@contextlib.contextmanager
def _passing(cspace: CSpace, options: dict[str, Any]) -> Iterator[None]:
    """Change subprocess's options, so that the child inherits cspace."""
    fd = fcntl.fcntl(cspace, fcntl.F_DUPFD_CLOEXEC, LOWEST_FD)
    try:
        given = options.get("env")
        options["env"] = {**(os.environ if given is None else given),
                          "UNTYPED_FD": str(fd)}
        options["pass_fds"] = (*options.get("pass_fds", ()), fd)
        if options.get("user") is not None:
            _become(options["user"], options)
        yield
    finally:
        os.close(fd)


def spawn(args: Command, cspace: CSpace,
          **options: Any) -> subprocess.Popen[Any]:
    """Start a program whose default CSpace is cspace, usually a Grant.

    The options are those of subprocess.Popen. With user=, the program also
    gets that user's groups, HOME, USER and LOGNAME.
    """
    with _passing(cspace, options):
        return subprocess.Popen(args, **options)


def run(args: Command, *, mem: int = 16 << 20, budget: int = 0,
        rights: str | None = None, pool: str | None = None, at: int = 0,
        below: int = 0, cspace: CSpace | None = None,
        **options: Any) -> subprocess.CompletedProcess[Any]:
    """Run a program in a new Grant of mem bytes, and revoke the Grant after.

    budget, rights, pool, at, below and cspace are as for Grant. The options
    are those of subprocess.run, with user= as for spawn().
    """
    with Grant(mem, budget=budget, rights=rights, pool=pool, at=at,
               below=below, cspace=cspace) as grant:
        with _passing(grant, options):
            return subprocess.run(args, **options)
