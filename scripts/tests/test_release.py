# SPDX-License-Identifier: GPL-2.0-only
"""Which of Debian's kernels is taken."""

import os
import tempfile
import unittest
from pathlib import Path
from unittest import mock

from rig import cache, debian, host
from rig.release import Release


def release(series: str, flavour: str, packages: str) -> Release:
    suite = mock.Mock()
    suite.names.return_value = [f"linux-{name}" for name in packages.split()]
    return Release(suite, series, flavour)


class Choice(unittest.TestCase):
    def test_a_signed_image_whose_headers_are_gone_is_passed_over(self):
        found = release("6.12", "amd64", """
            image-6.12-amd64 headers-6.12-amd64 image-6.12.121+deb12-amd64
            headers-6.12.122+deb12-amd64
            image-6.12.122+deb12-amd64-unsigned""")
        self.assertEqual(found.headers, "linux-headers-6.12.122+deb12-amd64")
        self.assertEqual(found.image,
                         ["linux-image-6.12.122+deb12-amd64-unsigned"])

    def test_the_newest_of_the_series_and_flavour_wins(self):
        found = release("6.1", "amd64", " ".join(
            f"headers-{name} image-{name}" for name in (
                "6.1.0-9-amd64", "6.1.0-10-amd64", "6.1.0-11-rt-amd64",
                "6.12.1+deb12-amd64")) + " headers-6.1.0-12-amd64")
        self.assertEqual(found.image, ["linux-image-6.1.0-10-amd64"])

    def test_an_image_in_two_packages(self):
        found = release("7", "amd64", """
            headers-7.3.4+deb13-amd64 image-7.3.4+deb13-amd64
            binary-unsigned-7.3.4+deb13-amd64 modules-7.3.4+deb13-amd64""")
        self.assertEqual(found.image,
                         ["linux-binary-unsigned-7.3.4+deb13-amd64",
                          "linux-modules-7.3.4+deb13-amd64"])

    def test_no_pair_is_an_error(self):
        found = release("6.1", "amd64",
                        "headers-6.1.0-2-amd64 image-6.1.0-1-amd64")
        with self.assertRaisesRegex(host.RigError, "no amd64 kernel 6.1 "):
            found.headers

    def test_a_cached_release_needs_no_archive(self):
        home = self.enterContext(tempfile.TemporaryDirectory())
        self.enterContext(mock.patch.dict(os.environ, XDG_CACHE_HOME=home))
        entry = cache.entry("distro_1", mock.Mock())
        found = release("6.1", "amd64", "")
        self.assertEqual(found.cached("distro", mock.Mock()), entry)
        self.assertEqual(found.suite.mock_calls, [])


class Image(unittest.TestCase):
    def test_each_place_that_debian_puts_it(self):
        for name in ("boot/vmlinuz-6.1.0-9-amd64",
                     "usr/lib/modules/7.3.4+deb13-amd64/vmlinuz",
                     "usr/lib/modules/7.3.4+deb13-amd64/vmlinuz.unsigned"):
            with self.subTest(name), tempfile.TemporaryDirectory() as root:
                image = Path(root, name)
                image.parent.mkdir(parents=True)
                image.touch()
                self.assertEqual(debian.image_in(Path(root)), image)

    def test_none_is_an_error(self):
        root = self.enterContext(tempfile.TemporaryDirectory())
        with self.assertRaisesRegex(host.RigError, "no kernel image"):
            debian.image_in(Path(root))
