# SPDX-License-Identifier: GPL-2.0-only
"""A guest's root file system."""

import re
import shutil
import subprocess
from pathlib import Path

from . import debian, host
from .arch import AMD64, Arch

GUEST = host.ROOT / "scripts/guest"


class Initramfs:
    """Starts with busybox, an init from scripts/guest, root and nobody."""

    def __init__(self, work: Path, init: str, target: Arch = AMD64) -> None:
        self.target = target
        self.root = work / "root"
        self.archive = work / "initramfs.cpio"
        for name in "dev files proc root sys tmp".split():
            (self.root / name).mkdir(parents=True)
        self.add(debian.busybox(target), "/bin/busybox")
        self.add(GUEST / init, "/init")
        self.write("/etc/passwd", "root:x:0:0::/root:/bin/sh\n"
                   "nobody:x:65534:65534::/tmp:/bin/sh\n")
        self.write("/etc/group", "root:x:0:\nnogroup:x:65534:\n")

    def _place(self, name: str) -> Path:
        path = self.root / name.lstrip("/")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def write(self, name: str, text: str) -> None:
        self._place(name).write_text(text, errors="surrogateescape")

    def add(self, file: Path, name: str) -> None:
        shutil.copy(file, self._place(name))

    def add_with_libraries(self, file: Path, name: str) -> None:
        self.add(file, name)
        with file.open("rb") as contents:
            if contents.read(4) != b"\x7fELF" or file.suffix == ".ko":
                return
        if self.target.cross:
            self._add_cross_libraries(file)
        else:
            self._add_host_libraries(file)

    def _add_cross_libraries(self, file: Path) -> None:
        listing = host.run([f"{self.target.cross}readelf", "-d", file])
        for name in re.findall(r"\(NEEDED\).*\[(.*)\]", listing):
            if not any((self.root / directory / name).exists()
                       for directory in ("lib", "usr/lib")):
                self.add_with_libraries(self.library(name), f"/lib/{name}")

    def library(self, name: str) -> Path:
        """Where the target's compiler has a shared library."""
        path = Path(host.run([f"{self.target.cross}gcc",
                              f"-print-file-name={name}"]).strip())
        if not path.is_absolute():
            raise host.RigError(f"there is no {name} for {self.target.debian}")
        return path

    def _add_host_libraries(self, file: Path) -> None:
        # The project's own libraries are in the guest, not on the host.
        ours = self.root / "usr/lib"
        listing = host.attempt(["env", f"LD_LIBRARY_PATH={ours}", "ldd",
                                file.resolve()]).stdout
        if lost := re.search(r"(\S+) => not found", listing):
            raise host.RigError(f"{file} needs {lost[1]}, which is not here")
        for path in re.findall(r"(/.*) \(0x", listing):
            # The guest has no ld.so.cache to find other directories by.
            usual = path.startswith(("/lib", "/usr/lib"))
            place = path if usual else f"/usr/lib/{Path(path).name}"
            if not self._place(place).exists():
                self.add(Path(path), place)

    def add_directory(self, directory: Path, name: str, pattern: str) -> None:
        for file in sorted(directory.glob(pattern)):
            if file.is_file():
                self.add_with_libraries(file, f"{name}/{file.name}")

    def pack(self) -> Path:
        paths = [self.root, *sorted(self.root.rglob("*"))]
        for path in paths:  # nobody must get in, whatever the host's umask
            path.chmod(0o755 if path.stat().st_mode & 0o100 else 0o644)
        names = "".join(f"{path.relative_to(self.root)}\n" for path in paths)
        with self.archive.open("wb") as archive:
            subprocess.run([debian.busybox(AMD64), "cpio", "-o", "-H", "newc",
                            "-R", "0:0"],
                           input=names.encode(errors="surrogateescape"),
                           stdout=archive, cwd=self.root, check=True)
        return self.archive
