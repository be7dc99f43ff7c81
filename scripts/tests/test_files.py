# SPDX-License-Identifier: GPL-2.0-only
"""dd, Python, numpy and gdb on a descriptor, as nobody."""

import tempfile
import unittest
from pathlib import Path

from rig import apt
from test_vm import vm

CLIENT = """
import mmap, numpy
memory = mmap.mmap(3, 0)
print(len(memory), memory[4096:4101].decode())
pixels = numpy.memmap(open(3, "r+b", closefd=False), numpy.uint8, "r+")
pixels[-6:] = list(b"numpy\\n")
pixels.flush()
print(pixels.shape)
"""

# gdb stops Python with a mapping of the descriptor, and finds its address.
DEBUGGED = """
import ctypes, mmap, os, signal
memory = mmap.mmap(3, 0)
address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
with open("/tmp/commands", "w") as commands:
    print(f'printf "gdb read %s\\\\n", (char *){address + 4096}',
          file=commands)
os.kill(os.getpid(), signal.SIGTRAP)
"""

SCRIPT = """
utctl retype 16 mo 100 --size 64K
utctl retype 16 frame 101 --size 64K
utctl retype 16 frame 102 --size 64K --cache uncached
utctl commit 100 0 16 --from 16 >/dev/null
for slot in 100 101 102; do
    printf hello | utctl export $slot -- \\
        sh -c '/files/dd status=none bs=4096 seek=1 conv=notrunc,fsync >&3'
    utctl export $slot -- sh -c '/files/dd status=none <&3' | wc -c
done
utctl export 100 -- python3 /files/client.py
utctl export 100 -- sh -c '/files/dd status=none bs=1 skip=65530 <&3'
utctl export 102 -- /files/gdb -batch -nx -ex run -x /tmp/commands \\
    --args python3 -S /files/debugged.py | grep '^gdb read'
"""


class Descriptors(unittest.TestCase):
    def test_everyday_tools_take_a_descriptor_for_a_file(self) -> None:
        apt.need("gdb")
        with tempfile.TemporaryDirectory() as directory:
            work = Path(directory)
            texts = {"client.py": CLIENT, "debugged.py": DEBUGGED,
                     "script": SCRIPT}
            for name, text in texts.items():
                (work / name).write_text(text)
            result = vm("--mem", "2G", "--timeout", "900", "--python",
                        "--file=/bin/dd", "--file=/usr/bin/gdb",
                        *(f"--file={work / name}" for name in texts),
                        "--", "sh", "-ec",
                        "utctl run --user nobody -- sh -e /files/script\n"
                        "utctl check >&2")
        self.assertEqual(result.returncode, 0, result.stderr.decode())
        self.assertEqual(result.stdout.decode().splitlines(), [
            "65536", "65536", "65536", "65536 hello", "(65536,)", "numpy",
            "gdb read hello"])
