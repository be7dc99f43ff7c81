# SPDX-License-Identifier: GPL-2.0-only
"""The packages' tools and unit, under Debian's systemd in a guest.

The module is the rig's own build; test_install.py builds it with DKMS."""

import re
import tempfile
import textwrap
from pathlib import Path

import from_debian
import sections
from rig import host, kernels, packages
from rig.initramfs import GUEST
from test_vm import vm

SAMPLES = host.ROOT / "Documentation/samples"

CONFIG = """\
heap   video    --mem 5M --user nobody
buffer udmabuf0 --size 1M --user nobody  # what the driver remembers
grant  edu      --mem 16M --user nobody --device 1234:11e8
"""

# Tells systemd that it is ready, and notes each SIGTERM that it gets.
DAEMON = """\
import os, signal, socket
def note(text): print(text, file=open("/tmp/daemon.log", "a"))
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
note(os.environ["LISTEN_PID"] == str(os.getpid()))
note(socket.socket(fileno=3).getsockname())
note(os.path.exists("/proc/self/fd/" + os.environ["UNTYPED_FD"]))
socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(
    b"READY=1", os.environ["NOTIFY_SOCKET"])
signal.sigwait([signal.SIGTERM])
note("term")
if signal.sigtimedwait([signal.SIGTERM], 2):
    note("term")
"""

UNITS = {
    "edu.service": (SAMPLES / "edu.service").read_text(),
    "camera.service": (SAMPLES / "camera.service").read_text(),
    "camera.service.d/log.conf":
        "[Service]\nStandardOutput=append:/tmp/camera.log",
    "edu.service.d/log.conf": "[Service]\nStandardOutput=append:/tmp/edu.log",
    # Each start adds a mark to the line that the buffer holds.
    "edu.service.d/remember.conf": """[Service]
        ExecStartPre=sh -c 'echo "$$(head -c 9 /dev/udmabuf0 | tr -dc x)x" \
            >/tmp/marks; dd if=/tmp/marks of=/dev/udmabuf0 status=none'""",
    "daemon.socket": "[Socket]\nListenStream=/run/daemon.socket",
    "daemon.service": """[Unit]
        Requires=daemon.socket
        [Service]
        Type=notify
        ExecStart=utctl run --mem 2M --user nobody -- python3 /files/daemon.py
        """,
}

SETUP = """#!/bin/sh -e
export PATH=/usr/sbin:/usr/bin
dpkg -i /files/*.deb
modules=/lib/modules/$(uname -r)
install -D -t $modules/updates /files/untyped.ko
touch $modules/modules.order $modules/modules.builtin \
    $modules/modules.builtin.modinfo
depmod
cp /files/ut-edu /files/ut-dma-heap /usr/local/bin
cat /files/untyped.conf >>/etc/untyped.conf
tar -xf /files/units.tar -C /etc/systemd/system
systemctl enable edu.service
systemctl mask getty.target systemd-journal-flush.service
"""

PRELUDE = """#!/bin/sh
service() {
    systemd-run -q -p Type=oneshot -p User=nobody \
        -p StandardOutput=truncate:/run/service.out "$@"
    cat /run/service.out
}
trips() {
    for try in $(seq 200); do
        [ "$(grep -sc 'by DMA' /tmp/edu.log)" = $1 ] && return
        sleep 0.3
    done
}
"""

CHECKS = {
    "boot": "systemctl is-active untyped edu; "
            "stat -c %U:%a /dev/dma_heap/video /dev/udmabuf0 /dev/untyped-edu",
    "restart": """
        trips 1; before=$(utctl list edu used)
        systemctl kill -s KILL edu; trips 2
        grep -c 'As user 65534' /tmp/edu.log; grep -c 'by DMA' /tmp/edu.log
        head -n 1 /dev/udmabuf0
        [ $before = $(utctl list edu used) ] && echo same
        systemctl stop edu; utctl list edu used""",
    "reload": "systemctl reload untyped; systemctl restart untyped; "
              "head -n 1 /dev/udmabuf0",
    "bind": "systemctl start camera; cat /tmp/camera.log; ut-dma-heap system",
    "confined": "service -p PrivateDevices=yes -p BindPaths="
                "/dev/untyped-edu -p DeviceAllow=char-untyped "
                "-E UNTYPED_GRANT=edu "
                "utctl run --mem 1M -- utctl info 16 size",
    "notify": "systemctl start daemon && systemctl -q stop daemon; "
              "cat /tmp/daemon.log; systemctl show -P Result daemon",
    "numpy": """
        service python3 /files/memmap.py | cut -d ' ' -f 1
        service python3 -c 'from numpy import memmap
print(memmap("/dev/udmabuf0").sum() / 2**20)'
        cat /sys/class/u-dma-buf/udmabuf0/sync_owner""",
    "left": "utctl destroy --all; utctl list; utctl check",
    # The manual's steps, on a machine that is as the packages leave it.
    "manual": """
        systemctl -q disable edu; cd /etc/systemd/system
        rm edu.service edu.service.d/remember.conf /tmp/edu.log
        systemctl daemon-reload
        sed -i '/^[^#]/d' /etc/untyped.conf; rmmod untyped
        systemctl restart untyped; [ -e /dev/untyped ] || echo unloaded
        cd /files; SYSTEMD_LOG_LEVEL=warning sh -e service.sh | grep -w ^kind
        trips 1; grep -c 'by DMA' /tmp/edu.log
        systemctl stop edu; utctl destroy edu""",
}


def manuals_script() -> str:
    page = (host.ROOT / "Documentation/u-dma-buf.rst").read_text()
    [block] = re.findall(r"code-block:: python\n((?: .*\n|\n)+)", page)
    return textwrap.dedent(block)


class Systemd(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        kernels.get("distro")
        check = "".join(f"echo '{sections.MARK}{name}'\n({script}\n) 2>&1\n"
                        for name, script in CHECKS.items())
        with tempfile.TemporaryDirectory() as name:
            work = Path(name)
            debs = [deb for deb in packages.build(work / "deb")
                    if deb.name.startswith(("libuntyped0_", "untyped-tools_"))]
            for unit, text in UNITS.items():
                (work / "units" / unit).parent.mkdir(exist_ok=True)
                (work / "units" / unit).write_text(text + "\n")
            host.run(["tar", "-cf", work / "units.tar", "-C", work / "units",
                      "--owner=0", "--group=0", "."])
            texts = {"setup": SETUP, "check": PRELUDE + check,
                     "untyped.conf": CONFIG, "daemon.py": DAEMON,
                     "memmap.py": manuals_script()}
            for file, text in texts.items():
                (work / file).write_text(text)
                (work / file).chmod(0o755)
            files = (*debs, GUEST / "boot-debian", work / "units.tar",
                     SAMPLES / "service.sh", SAMPLES / "edu.service",
                     *(work / file for file in texts))
            result = vm(
                "--kernel", "distro", "--no-load", "--mem", "2G",
                "--timeout", "1500", *(f"--file={file}" for file in files),
                "--append", "intel_iommu=on", "--qemu",
                "-device intel-iommu -device virtio-blk-pci,addr=08.0,drive=t "
                "-drive if=none,id=t,format=raw,readonly=on,"
                f"file={from_debian.root_archive()}", "--", "sh", "-c",
                "cp /untyped.ko /usr/bin/ut-edu /usr/bin/ut-dma-heap /files; "
                "boot-debian /dev/vdb setup check")
        parts = result.stdout.decode().split(sections.MARK)[1:]
        if result.returncode or len(parts) != len(CHECKS):
            raise AssertionError((result.stdout + result.stderr).decode())
        cls.output = dict(part.split("\n", 1) for part in parts)

    def test_the_file_is_applied_before_services_start(self) -> None:
        self.assert_words("boot", "active active" + " nobody:600" * 3)

    def test_a_killed_driver_restarts_and_finds_its_buffer(self) -> None:
        self.assert_words("restart", "2 2 xx same 0")

    def test_restarting_the_unit_loses_nothing(self) -> None:
        self.assert_words("reload", "xx")

    def test_a_service_has_a_heap_in_place_of_the_kernels(self) -> None:
        self.assert_words("bind", """
            5 buffers of 1 MiB from /dev/dma_heap/system, and no more.
            256 buffers of 1 MiB from /dev/dma_heap/system, which has more.""")

    def test_a_service_with_private_devices_has_its_grant(self) -> None:
        self.assert_words("confined", "1048576")

    def test_a_run_notifies_has_its_socket_and_gets_one_sigterm(self) -> None:
        self.assert_words("notify",
                          "True /run/daemon.socket True term success")

    def test_numpy_maps_a_buffer(self) -> None:
        self.assert_words("numpy", "1048576 7.0 1")

    def test_nothing_is_left(self) -> None:
        self.assert_words("left", "")

    def test_the_manuals_steps_start_a_service(self) -> None:
        self.assert_words("manual", "unloaded kind grant 1")
