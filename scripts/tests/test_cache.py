# SPDX-License-Identifier: GPL-2.0-only
"""The shared cache, and the check on a kernel's configuration."""

import os
import tempfile
import unittest
from pathlib import Path
from unittest import mock

from rig import cache, host, kconfig


class Cache(unittest.TestCase):
    def setUp(self) -> None:
        self.home = self.enterContext(tempfile.TemporaryDirectory())
        self.enterContext(mock.patch.dict(os.environ,
                                          XDG_CACHE_HOME=self.home))

    def test_an_entry_is_filled_once_for_each_state(self) -> None:
        fill = mock.Mock()
        for state, calls in ("a", 1), ("a", 1), ("b", 2):
            path = cache.entry("thing_1", fill, state)
            self.assertEqual(fill.call_count, calls)
        self.assertEqual(cache.newest("thing_"), path)

    def test_an_interrupted_entry_does_not_count(self) -> None:
        fill = mock.Mock(side_effect=[KeyboardInterrupt, None])
        with self.assertRaises(KeyboardInterrupt):
            cache.entry("thing_1", fill)
        self.assertIsNone(cache.newest("thing_"))
        cache.entry("thing_1", fill)
        self.assertEqual(fill.call_count, 2)

    def test_an_option_that_kconfig_dropped_is_an_error(self) -> None:
        config = Path(self.home, ".config")
        config.write_text("CONFIG_A=y\n# CONFIG_B is not set\n")
        kconfig.verify({"CONFIG_A": "y", "CONFIG_B": "n"}, config)
        with self.assertRaisesRegex(host.RigError, "CONFIG_B=y"):
            kconfig.verify({"CONFIG_A": "y", "CONFIG_B": "y"}, config)
