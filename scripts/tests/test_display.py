# SPDX-License-Identifier: GPL-2.0-only
"""What ut-display draws as nobody is what QEMU's screen shows."""

import json
import select
import shlex
import socket
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any

from rig import host

WIDTH, HEIGHT = 640, 480
DRAW = "utctl run --user nobody --device 0000:00:03.0 -- ut-display"


def colour_at(x: int, y: int) -> tuple[int, int, int]:
    if (x - 320) ** 2 + (y - 240) ** 2 <= 100 ** 2:
        return 255, 160, 0
    if y >= 240:
        return x * 2 // 5, y - 240, 128
    red, green, blue = (255 * int(bit) for bit in f"{x // 80:03b}")
    return red, green, blue


class Monitor:
    """QEMU's machine protocol."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.lines = connection.makefile()

    def wait_for(self, key: str, value: object = None) -> None:
        for line in self.lines:
            message = json.loads(line)
            if "error" in message:
                raise AssertionError(line)
            if key in message and value in (None, message[key]):
                return
        raise AssertionError(f"QEMU ended before it sent {value or key}")

    def send(self, command: str, **arguments: Any) -> None:
        self.connection.sendall(json.dumps(
            {"execute": command, "arguments": arguments}).encode())

    def call(self, command: str, **arguments: Any) -> None:
        self.send(command, **arguments)
        self.wait_for("return")


def photograph(listener: socket.socket, picture: Path) -> None:
    """Let the guest run until it powers off, and dump what it left."""
    connection = listener.accept()[0]
    monitor = Monitor(connection)
    with connection, monitor.lines:
        monitor.call("qmp_capabilities")
        monitor.call("cont")
        monitor.wait_for("event", "SHUTDOWN")
        monitor.call("screendump", filename=str(picture))
        monitor.call("quit")


class Display(unittest.TestCase):
    def test_a_screendump_shows_the_picture(self) -> None:
        with tempfile.TemporaryDirectory() as name, \
                socket.socket(socket.AF_UNIX) as listener:
            path, picture = Path(name, "monitor"), Path(name, "screen.ppm")
            listener.bind(str(path))
            listener.listen()
            extra = shlex.join(["-S", "-no-shutdown", "-qmp", f"unix:{path}"])
            with subprocess.Popen(
                    [host.ROOT / "scripts/vm", f"--qemu={extra}", "--",
                     *DRAW.split()], stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE) as vm:
                # The guest has printed nothing yet, so that means it failed.
                if listener in select.select([listener, vm.stdout], [], [])[0]:
                    photograph(listener, picture)
                output = vm.communicate()[0]
            self.assertEqual(vm.returncode, 0)
            self.assertEqual(output, b"Drew 640 x 480 pixels.\n")
            *header, pixels = picture.read_bytes().split(b"\n", 3)

        self.assertEqual(header, [b"P6", b"640 480", b"255"])
        for y in range(HEIGHT):
            row = bytes(part for x in range(WIDTH) for part in colour_at(x, y))
            self.assertEqual(pixels[y * len(row):][:len(row)], row, f"row {y}")
