# SPDX-License-Identifier: GPL-2.0-only
"""Sphinx's settings. "make docs" sets srctree to a kernel's source tree."""

import os
import sys
from pathlib import Path

kernel = Path(os.environ["srctree"])
sys.path.append(str(kernel / "Documentation/sphinx"))

project = "untyped"
extensions = ["kerneldoc"]
kerneldoc_bin = str(kernel / "scripts/kernel-doc")
kerneldoc_srctree = str(Path(__file__).resolve().parents[1])

primary_domain = "c"
highlight_language = "none"
smartquotes = False  # they would turn --option into a dash

html_title = "untyped"
html_show_copyright = False
html_theme_options = {"page_width": "1140px"}
