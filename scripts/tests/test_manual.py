# SPDX-License-Identifier: GPL-2.0-only
"""The manual's examples, in a guest with an IOMMU and an I/O BAR.

A script in tools/examples/shell says how to run it. What it prints, on either
stream, is its "#> " lines, in which "..." stands for anything on that line."""

import re
import unittest

from rig import host
from test_vm import vm

EXAMPLES = host.ROOT / "tools/examples"
SCRIPTS = sorted(EXAMPLES.glob("shell/*.sh"))
HARDWARE = "-device intel-iommu -device pci-testdev,addr=06.0"


class Manual(unittest.TestCase):
    def test_it_shows_every_script_and_only_real_files(self) -> None:
        shown = {(page.parent / name).resolve()
                 for page in host.ROOT.glob("Documentation/*.rst")
                 for name in re.findall(r"literalinclude:: (.*)",
                                        page.read_text())}
        self.assertLessEqual(set(SCRIPTS), shown)
        self.assertEqual([file for file in shown if not file.is_file()], [])

    def test_each_script_prints_what_it_says(self) -> None:
        lines = ["exec 2>&1; cd /tmp; cp /files/*.sh ."]
        for script in SCRIPTS:
            how = re.findall(r"^# Run as root: (.*)", script.read_text(), re.M)
            lines.append(f'{how[0]}; echo "== $?"')
        result = vm("--qemu", HARDWARE, "--append", "intel_iommu=on",
                    *(f"--file={script}" for script in SCRIPTS),
                    "--", "sh", "-c", "\n".join(lines))
        self.assertEqual(result.returncode, 0, result.stderr)

        outputs = re.findall(r"(?s).*?== \d+\n", result.stdout.decode())
        self.assertEqual(len(outputs), len(SCRIPTS))
        self.assertTrue(SCRIPTS)
        for script, output in zip(SCRIPTS, outputs):
            said = re.findall(r"^#> (.*\n)", script.read_text(), re.M)
            pieces = "".join([*said, "== 0\n"]).split("...")
            with self.subTest(script.name):
                self.assertRegex(output,
                                 rf"\A{'.*'.join(map(re.escape, pieces))}\Z")
