# SPDX-License-Identifier: GPL-2.0-only
"""The ABI and the library may be added to, and not otherwise changed."""

import tempfile
import unittest
from pathlib import Path

from rig import abi, host, project

HEADER = (host.ROOT / "uapi/untyped.h").read_text()
MOVE = "struct ut_cmd_move {\n\tstruct ut_header hdr;\n"


def facts(text: str, *flags: str) -> set[str]:
    with tempfile.TemporaryDirectory() as name:
        Path(name, "abi.h").write_text(text)
        return abi.declared(Path(name), "abi.h", flags)


class Compatibility(unittest.TestCase):
    def test_all_that_was_recorded_still_holds(self) -> None:
        recorded = abi.recorded()
        self.assertIn("symbol ut_open@LIBUNTYPED_0.1", recorded)
        self.assertEqual(sorted(recorded - abi.current()), [])

    def test_32_bit_callers_see_the_same_abi(self) -> None:
        project.need_32_bit_libraries()
        self.assertEqual(facts(HEADER, *abi.M32), facts(HEADER))

    def test_each_kind_of_change_is_noticed(self) -> None:
        before = facts(HEADER)
        for old, new, lost in (
                ("UT_IOC(0x21)", "UT_IOC(0x2f)", "UT_IOC_MOVE = 0xba21"),
                ("BUSY = 13", "BUSY = 99", "UT_ERR_BUSY = 0xd"),
                ("BUSY: EBUSY", "BUSY: EIO", "UT_ERR_BUSY gives EBUSY"),
                ("message[128]", "message[136]", "struct ut_error: 160 bytes"),
                ("__u32 code;", "__s32 code;",
                 "struct ut_error.code: __u32, 4 bytes at 0"),
                (MOVE, MOVE + "\t__u64 first;\n",
                 "struct ut_cmd_move.source: __aligned_u64, 8 bytes at 16")):
            with self.subTest(new):
                self.assertIn(lost, before - facts(HEADER.replace(old, new)))

    def test_a_string_made_from_another_is_recorded_as_text(self) -> None:
        self.assertIn("UT_MORE = /dev/untyped-", facts(
            f'{HEADER}#define UT_MORE UT_DEVICE_PATH "-"\n'))

    def test_an_argument_may_grow_at_its_end(self) -> None:
        end = HEADER.index("};", HEADER.index(MOVE))
        grown = f"{HEADER[:end]}\t__u64 more;\n{HEADER[end:]}"
        self.assertLess(facts(HEADER), facts(grown))
