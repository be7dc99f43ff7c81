# SPDX-License-Identifier: GPL-2.0-only
"""Choosing one of the kernel releases that a Debian archive holds.

The metapackages cannot say which. They come with the signed image, which may
be days behind, when the headers that it matches have been dropped.
"""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import cache, host
from .archive import Archive

# The ways that Debian packages an image with its modules, the best first.
IMAGES = (("binary-{}", "modules-{}"), ("binary-unsigned-{}", "modules-{}"),
          ("image-{}",), ("image-{}-unsigned",))


@dataclass(frozen=True)
class Release:
    """The newest release of a series that has both headers and an image."""

    suite: Archive
    series: str  # the start of the version, such as "6.1" or "7"
    flavour: str

    @functools.cached_property
    def _packages(self) -> list[str]:
        names = set(self.suite.names("linux-"))
        headers = re.compile(rf"linux-headers-({re.escape(self.series)}\."
                             rf"[\d.-]+(\+deb[\d.]+)?-{self.flavour})")
        releases = [match[1] for match in map(headers.fullmatch, names)
                    if match]
        releases.sort(key=lambda name: [*map(int, re.findall(r"\d+", name))])
        for release in reversed(releases):
            for image in IMAGES:
                packages = [f"linux-{form.format(release)}"
                            for form in ("headers-{}", *image)]
                if names.issuperset(packages):
                    return packages
        raise host.RigError(f"{self.suite.name} has no {self.flavour} kernel "
                            f"{self.series} with both headers and an image")

    @property
    def headers(self) -> str:
        return self._packages[0]

    @property
    def image(self) -> list[str]:
        return self._packages[1:]

    def cached(self, name: str, fill: Callable[[Path], None]) -> Path:
        """As Archive.cached(), and only a miss asks the archive."""
        return (cache.newest(f"{name}_")
                or self.suite.cached(name, self.headers, fill))
