# SPDX-License-Identifier: GPL-2.0-only
"""Installing as a user would, and then using only what was installed."""

import shutil
import tempfile
import unittest
from pathlib import Path

from rig import apt, archive, host, kernels, packages
from test_vm import vm

PROGRAM = host.ROOT / "tools/examples/ut-buffer.c"
COMPILE = "cc -o mine mine.c $(pkg-config --cflags --libs untyped)"

# The guest comes with the checkout's own builds, which must play no part.
IN_GUEST = """set -e
rm /untyped.ko /usr/lib/libuntyped* /usr/bin/ut*
insmod /files/untyped.ko
LD_LIBRARY_PATH=/files mine
utctl pool size
utctl check"""


class Install(unittest.TestCase):
    def setUp(self) -> None:
        self.work = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def assert_works(self, kernel: str, files: list[Path]) -> None:
        self.assertIn("[libuntyped.so.0]",
                      host.run(["readelf", "-d", self.work / "mine"]))
        options = [f"--file={file}" for file in files]
        result = vm("--kernel", kernel, "--no-load", *options, "--",
                    "sh", "-c", IN_GUEST)
        self.assertEqual(result.returncode, 0, result.stderr)
        self.assertRegex(result.stdout.decode(),
                         rf"^{3 << 20} bytes at 0x\w+, "
                         rf"physical address 0x\w+\n{64 << 20}\n")

    def test_from_a_clone(self) -> None:
        apt.need("git", "pkgconf", *apt.USERSPACE)
        kernel = kernels.get("distro")
        clone, root = self.work / "clone", self.work / "root"
        host.run(["git", "clone", "-q", host.ROOT.as_uri(), clone])
        host.run(["make", "-s", f"-j{host.JOBS}", "install", *kernel.make_args,
                  f"KDIR={kernel.kdir}", f"DESTDIR={root}"], clone)
        shutil.rmtree(clone)

        prefix = root / "usr/local"
        shutil.copy(PROGRAM, self.work / "mine.c")
        host.run(["env", f"PKG_CONFIG_SYSROOT_DIR={root}",
                  f"PKG_CONFIG_LIBDIR={prefix}/lib/pkgconfig",
                  "sh", "-c", COMPILE], self.work)
        [module] = root.glob("lib/modules/*/*/untyped.ko*")
        if module.suffix == ".xz":
            host.run(["xz", "-d", module])
            module = module.with_suffix("")
        self.assert_works("distro", [module, self.work / "mine",
                                     prefix / "lib/libuntyped.so.0",
                                     prefix / "bin/utctl"])

    def test_from_the_packages_in_a_bare_debian(self) -> None:
        apt.need("mmdebstrap", "uidmap")
        kernel = kernels.get("distro-6.1")
        release = kernel.image.name.removeprefix("vmlinuz-")
        debs = [deb for deb in packages.build(self.work / "deb")
                if "-dbgsym_" not in deb.name]
        self.assertEqual(len(debs), 5)
        installed = (f"/lib/modules/{release}/updates/dkms/untyped.ko",
                     "/usr/lib/x86_64-linux-gnu/libuntyped.so.0",
                     "/usr/bin/utctl", "/tmp/mine")
        files = [self.work / Path(path).name for path in installed]
        hooks = [
            *(f"upload {deb} /tmp/{deb.name}" for deb in debs),
            f"upload {PROGRAM} /tmp/mine.c",
            'chroot "$1" sh -c "apt-get -qy install /tmp/*.deb" || '
            '{ tail -n 20 "$1"/var/lib/dkms/*/*/build/make.log; false; }',
            f"chroot \"$1\" sh -c 'cd /tmp && {COMPILE}'",
            "chroot \"$1\" python3 -c 'import untyped'",
            *(f"download {path} {file}"
              for path, file in zip(installed, files)),
            'chroot "$1" dpkg --purge untyped-dkms',
            f'test ! -e "$1{installed[0]}"']
        host.run_long("Installing the packages in a new Debian root", [
            "mmdebstrap", "--variant=apt", "--format=null",
            "--dpkgopt=force-unsafe-io",
            f"--include=gcc,pkgconf,linux-headers-{release}",
            *(f"--customize-hook={hook}" for hook in hooks), "bookworm", "-",
            *(f"deb {archive.mirror(suite)} {suite} main"
              for suite in archive.STABLE["amd64"].suites)],
            self.work / "bootstrap.log")
        for file in files:
            file.chmod(0o755)
        self.assert_works("distro-6.1", files)
