# SPDX-License-Identifier: GPL-2.0-only
"""The module as a driver in a kernel tree, chosen through its Kconfig."""

import tempfile
import unittest
from pathlib import Path

from rig import apt, cache, host, intree, kconfig, project, source
from rig.arch import ARM64


class InTree(unittest.TestCase):
    def test_it_builds_in_and_as_a_module(self) -> None:
        """With next to every option off, so that a missing dependency shows.

        arm64 is the quickest to prepare: it has no objtool.
        """
        apt.need(*apt.KERNEL_BUILD, *ARM64.compiler)
        pristine = source.get().tree
        work = Path(self.enterContext(
            tempfile.TemporaryDirectory(dir=cache.directory())))
        tree, out, wanted = work / "linux", work / "out", work / "wanted"
        intree.copy(pristine, tree)
        intree.graft(tree, pristine)
        make = [*project.MAKE, "-C", str(tree), f"O={out}", "KCFLAGS=-Werror",
                f"ARCH={ARM64.kbuild}", f"CROSS_COMPILE={ARM64.cross}"]

        for choice, product, start in (
                ("y", "built-in.a", r"__initcall_\w+ut_init"),
                ("m", "untyped.o", r" T init_module\n")):
            options = {"CONFIG_MODULES": "y", "CONFIG_UNTYPED": choice}
            wanted.write_text(kconfig.render(options))
            host.run([*make, f"KCONFIG_ALLCONFIG={wanted}", "allnoconfig"])
            kconfig.verify(options, out / ".config")
            build = host.attempt([*make, f"{intree.PLACE}/"])
            self.assertEqual((build.returncode, build.stderr), (0, ""))
            self.assertRegex(host.run([f"{ARM64.cross}nm",
                                       out / intree.PLACE / product]), start)
