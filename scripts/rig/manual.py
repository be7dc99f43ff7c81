# SPDX-License-Identifier: GPL-2.0-only
"""The manual, as HTML. A warning is a failure."""

from . import apt, host, source


def main() -> int:
    apt.need("python3-sphinx", "perl")
    out = host.BUILD / "docs"
    # From scratch: Sphinx does not repeat the warnings of an unchanged page.
    host.run(["env", f"srctree={source.get().tree}",
              "PYTHONDONTWRITEBYTECODE=1", "sphinx-build", "-q", "-E", "-W",
              "--keep-going", host.ROOT / "Documentation", out])
    print(out / "index.html")
    return 0
