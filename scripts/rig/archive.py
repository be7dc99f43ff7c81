# SPDX-License-Identifier: GPL-2.0-only
"""Debian packages that are only unpacked into the cache, never installed."""

import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from . import apt, cache, host

KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def mirror(suite: str) -> str:
    """Where this machine's apt would get a suite from."""
    label = "Debian-Security" if suite.endswith("-security") else "Debian"
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)",
             "Origin: Debian", f"Label: {label}"]
    if not host.run(query):
        apt.refresh()
    if not (found := host.run(query).split()):
        raise host.RigError(f"apt's sources name no mirror for {suite}")
    return found[0]


class Archive:
    """Suites of Debian, seen through an apt state of our own."""

    def __init__(self, architecture: str, *suites: str) -> None:
        self.name = f"{suites[0]}-{architecture}"
        self.architecture = architecture
        self.suites = suites
        self.fresh = False

    def _apt(self, program: str, *args: str, cwd: Path | None = None) -> str:
        if not shutil.which(program):
            raise host.RigError("downloading a kernel needs Debian's apt; "
                                "name a kernel source tree with KSRC= instead")
        state = cache.directory() / f"apt-{self.name}"
        settings = {
            "APT::Architecture": self.architecture,
            "APT::Architectures": self.architecture,
            "APT::Default-Release": self.suites[0],
            # apt's own unprivileged user cannot write to the cache.
            "APT::Sandbox::User": "root",
            "Acquire::Languages": "none",
            "Acquire::Retries": "3",
            "Dir::Cache": state,
            "Dir::Cache::pkgcache": "pkgcache.bin",
            "Dir::Etc::SourceList": state / "sources.list",
            "Dir::Etc::SourceParts": state / "none",
            "Dir::Etc::Preferences": state / "none/preferences",
            "Dir::Etc::PreferencesParts": state / "none",
            "Dir::State": state,
            "Dir::State::status": "/dev/null",
        }
        # The machine's own configuration may have hooks that need root.
        config = "#clear APT::Update;\n" + "".join(
            f'{key} "{value}";\n' for key, value in settings.items())
        options = ["-q", "-c", str(state / "apt.conf")]
        with host.locked(state):
            # Old lists name versions that the mirror has dropped.
            if not self.fresh:
                for name in "lists/partial", "archives/partial", "none":
                    (state / name).mkdir(parents=True, exist_ok=True)
                (state / "apt.conf").write_text(config)
                (state / "sources.list").write_text("".join(
                    f"deb [signed-by={KEYRING}] {mirror(suite)} {suite} main\n"
                    for suite in self.suites))
                host.run(["apt-get", *options, "--error-on=any", "update"])
                self.fresh = True
            return host.run([program, *options, *args], cwd)

    def names(self, prefix: str) -> list[str]:
        return self._apt("apt-cache", "pkgnames", prefix).split()

    def field(self, package: str, name: str) -> str:
        record = self._apt("apt-cache", "show", "--no-all-versions", package)
        if not (match := re.search(rf"^{name}: (.*)", record, re.MULTILINE)):
            raise host.RigError(f"{package} of {self.name} has no {name}")
        return match[1]

    def dependencies(self, package: str) -> list[str]:
        return [item.split()[0]
                for item in self.field(package, "Depends").split(",")]

    def closure(self, *packages: str) -> list[str]:
        """The packages, and all that they depend on."""
        plan = self._apt("apt-get", "--simulate", "--no-install-recommends",
                         "install", *packages)
        return re.findall(r"^Inst (\S+)", plan, re.MULTILINE)

    def unpack(self, packages: Sequence[str], into: Path) -> None:
        """Download packages and extract their files, running none of them."""
        names = (" ".join(packages) if len(packages) < 5
                 else f"{len(packages)} packages")
        host.say(f"Downloading {names} from {self.name} ...")
        with tempfile.TemporaryDirectory(dir=into) as debs:
            self._apt("apt-get", "download", *packages, cwd=Path(debs))
            for deb in Path(debs).iterdir():
                host.run(["dpkg-deb", "-x", deb, into])

    def cached(self, name: str, package: str,
               fill: Callable[[Path], None]) -> Path:
        """The cache entry made from a package, with its version in its name.

        Any version that is there will do, so a warm run needs no network.
        """
        if found := cache.newest(f"{name}_"):
            return found

        def refill(path: Path) -> None:
            shutil.rmtree(path)
            path.mkdir()
            fill(path)

        # Kbuild cannot take every character of a Debian version in a path.
        version = re.sub(r"[^\w.-]", "-", self.field(package, "Version"))
        return cache.entry(f"{name}_{version}", refill)


# Debian 12's newest kernels, of both 6.1 and 6.12, are in its security suite.
STABLE = {architecture: Archive(architecture, "bookworm-security", "bookworm")
          for architecture in ("amd64", "arm64", "armhf")}
STABLE_BACKPORTS = Archive("amd64", "bookworm-backports", "bookworm")
BACKPORTS = Archive("amd64", "trixie-backports", "trixie")
