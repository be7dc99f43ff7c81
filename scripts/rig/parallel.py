# SPDX-License-Identifier: GPL-2.0-only
"""Running tests side by side, with their output as if they ran in turn."""

import contextlib
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection

from . import host
from .tally import Tally

POLL_SECONDS = 0.05

Part = Callable[[], Tally]


def broken(error: Exception) -> Tally:
    host.say(str(error))
    return Tally(failures=[str(error).partition("\n")[0]])


class _Worker:
    """A part, in a process of its own that prints to a file."""

    def __init__(self, part: Part) -> None:
        self.log = tempfile.TemporaryFile()
        self.shown = 0
        context = multiprocessing.get_context("fork")
        self.results, sender = context.Pipe(duplex=False)
        self.process = context.Process(target=self._work, args=(part, sender))
        self.process.start()
        sender.close()
        self.tally: Tally | None = None

    def _work(self, part: Part, sender: Connection) -> None:
        for descriptor in 1, 2:
            os.dup2(self.log.fileno(), descriptor)
        start = time.monotonic()
        try:
            tally = part()
        except (host.RigError, OSError) as error:
            tally = broken(error)
        except KeyboardInterrupt:
            return
        tally.seconds = time.monotonic() - start
        sender.send(tally)

    def done(self) -> bool:
        if self.tally is None and self.results.poll():
            try:
                self.tally = self.results.recv()
            except EOFError:
                self.tally = Tally(failures=["the test process died"])
            self.process.join()
        return self.tally is not None

    def show(self) -> None:
        while data := os.pread(self.log.fileno(), 1 << 16, self.shown):
            self.shown += len(data)
            sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()

    def stop(self) -> None:
        self.process.terminate()
        self.process.join()
        self.results.close()
        self.log.close()


def run(parts: Sequence[Part], jobs: int = host.JOBS) -> list[Tally]:
    """The earliest unfinished part prints live; the others wait their turn."""
    workers: list[_Worker] = []
    tallies: list[Tally] = []
    with contextlib.ExitStack() as cleanup:
        while len(tallies) < len(parts):
            busy = sum(not worker.done() for worker in workers)
            for part in parts[len(workers):][:jobs - busy]:
                workers.append(_Worker(part))
                cleanup.callback(workers[-1].stop)
            first = workers[len(tallies)]
            first.show()
            if first.tally is None:
                time.sleep(POLL_SECONDS)
            else:
                tallies.append(first.tally)
    return tallies
