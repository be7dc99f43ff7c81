# SPDX-License-Identifier: MIT
"""Devices, and waiting for their interrupts."""

import contextlib
import math
import os
import select
import time
from collections.abc import Generator, Iterator
from typing import Any, Literal

from ._native import Driver, Error

Kind = Literal["line", "msi", "msix"]

# As in enum ut_part_kind.
KINDS: dict[Kind, int] = {"line": 3, "msi": 4, "msix": 5}
# In seconds. poll() takes no more than 24 days.
LONGEST_POLL = 86400


class Interrupt:
    """One interrupt of a Device. Call wait(), or under asyncio, await it.

    One that came since the last wait counts, and several count as one. A wired
    line is unmasked as each wait starts, so make the device lower it between
    waits. If the device is taken away, the Error is Revoked.
    """

    def __init__(self, device: Driver, index: int, kind: Kind) -> None:
        self._device = device
        self.index = index
        self.kind = kind

    def __repr__(self) -> str:
        return (f"<untyped.Interrupt {self.kind} {self.index}"
                f" of {self._device.name}>")

    def fileno(self) -> int:
        """Return the eventfd, which the Device owns.

        In an event loop of your own, call wait(0) when it is readable, serve
        the device, and repeat that until the Error is WouldBlock.
        """
        return self._device._interrupt_fd(self.index)

    def _has_come(self) -> bool:
        try:
            self._device._take(self.index, False)
        except Error as error:
            if error.name != "WouldBlock":
                raise
            return False
        return True

    @contextlib.contextmanager
    def _descriptors(self) -> Iterator[list[int]]:
        """Copies, so that closing the Device wakes a wait on them."""
        copies: list[int] = []
        try:
            for fd in self.fileno(), self._device.fileno():
                copies.append(os.dup(fd))
            yield copies
        finally:
            for fd in copies:
                os.close(fd)

    def wait(self, timeout: float | None = None) -> None:
        """Wait. Other threads and signal handlers run meanwhile.

        After timeout seconds the Error is TimedOut, or WouldBlock for 0.
        """
        if timeout is not None and not timeout >= 0:
            raise ValueError(f"{timeout!r} is not a timeout in seconds")
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while not self._has_come():
            left = deadline - time.monotonic()
            if left <= 0:
                return self._device._take(self.index, timeout != 0)
            with self._descriptors() as fds:
                poller = select.poll()
                for fd in fds:
                    poller.register(fd, select.POLLIN)
                poller.poll(min(left, LONGEST_POLL) * 1000)

    async def _wait_in_loop(self) -> None:
        # It takes longer to import than all the rest of the package.
        import asyncio

        loop = asyncio.get_running_loop()
        while not self._has_come():
            ready = asyncio.Event()
            with self._descriptors() as fds, contextlib.ExitStack() as stack:
                for fd in fds:
                    loop.add_reader(fd, ready.set)
                    stack.callback(loop.remove_reader, fd)
                await ready.wait()

    def __await__(self) -> Generator[Any, None, None]:
        return self._wait_in_loop().__await__()


class Device(Driver):
    """Device(name=None, *, reset=True, address_bits=64)

    A PCI or platform device, to be driven by this program.

    name is a PCI address, a PCI ID such as '1234:11e8', a platform device or
    the name of its device-tree node. Under 'utctl run' the device is one that
    the run was given, by default the first. With UNTYPED_GRANT set it is one
    of that grant's. Root can name any device that has no driver.

    The device is reset if it can be, unless reset is False; a named grant
    decides that for itself. address_bits is the width of its bus addresses.
    """

    def interrupts(self, count: int,
                   kind: Kind | None = None) -> list[Interrupt]:
        """Turn on the device's first count interrupts. Call this once.

        By default they are MSI-X, or else MSI, or else wired lines.
        """
        if kind is not None and kind not in KINDS:
            raise ValueError(f"{kind!r} is not 'line', 'msi' or 'msix'")
        got = self._interrupts(KINDS[kind] if kind else 0, count)
        return [Interrupt(self, index, name) for name in KINDS
                if KINDS[name] == got for index in range(count)]

    def interrupt(self, kind: Kind | None = None) -> Interrupt:
        """The same as interrupts(1, kind)[0]."""
        return self.interrupts(1, kind)[0]
