# SPDX-License-Identifier: GPL-2.0-only
"""The tests of test_python.py, on the files of the Debian package."""

from pathlib import Path

import test_python
from rig import host, packages


class FromTheDeb(test_python.Python):
    @staticmethod
    def install(work: Path) -> Path:
        [deb] = (deb for deb in packages.build(work / "deb")
                 if deb.name.startswith("python3-untyped_"))
        host.run(["dpkg-deb", "-x", deb, work / "root"])
        return work / "root/usr/lib/python3/dist-packages"
