# SPDX-License-Identifier: GPL-2.0-only
"""A pool of 8 GiB, in which offsets no longer fit 32 bits."""

import re
import unittest
from pathlib import Path

from rig import guest

POOL = 8 * guest.GIB
CLAIM = POOL // 8 * 7
OBJECT = CLAIM - 2 * guest.MIB  # the object itself takes the first huge page
PAGES = OBJECT // 4096
# If an offset were cut to 32 bits, the third would land on the fourth.
OFFSETS = (0, 4 * guest.GIB - 3, 4 * guest.GIB + 4096, 4096, OBJECT - 16)

INSIDE = f"""set -e
utctl retype 16 mo 100 --size {OBJECT}
utctl commit 100 0 {PAGES} --from 16
utctl info 100 committed
for at in {' '.join(map(str, OFFSETS))}; do
    utctl read 100 $at 16 | tr -d '\\0'
    printf '%015d\\n' $at | utctl write 100 $at
done
for at in {' '.join(map(str, OFFSETS))}; do utctl read 100 $at 16; done
utctl check
utctl revoke 16
utctl reset 16
utctl retype 16 frame 100 --size {CLAIM}
for at in {' '.join(map(str, OFFSETS))}; do
    utctl read 100 $at 16 | tr -d '\\0'
done
"""
SCRIPT = """set -e
utctl pool size
utctl run --mem all -- sh -c "$1"
utctl pool untyped_free
utctl check
"""


def host_memory() -> int:
    text = Path("/proc/meminfo").read_text()
    return int(re.findall(r"MemAvailable: *(\d+)", text)[0]) << 10


class BigPool(unittest.TestCase):
    @unittest.skipIf(host_memory() < POOL + guest.GIB,
                     "the host has less than 9 GiB available")
    def test_all_of_it_is_used_zeroed_and_returned(self) -> None:
        output = bytearray()
        status = guest.run(guest.Job(
            ["sh", "-c", SCRIPT, "sh", INSIDE], params={"size": "8G"},
            timeout=900), output.extend)
        self.assertEqual(status, 0, output)
        self.assertEqual(output.decode().splitlines(), [
            str(POOL), str(PAGES), *(f"{at:015}" for at in OFFSETS),
            str(CLAIM)])
