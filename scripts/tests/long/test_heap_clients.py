# SPDX-License-Identifier: GPL-2.0-only
"""A named heap under the kernel's own selftest and Debian's own drivers."""

import tempfile
from pathlib import Path

import sections
from rig import apt, drivers, host, kernels, source

SELFTESTS = "tools/testing/selftests"

# vivid's allocator 0 maps a buffer for the CPU, and 1 maps it for DMA.
CAPTURE = """
    insmod /files/*-vivid.ko n_devs=1 node_types=1 allocators={allocator}
    chmod 666 /dev/video0
    free() {{ utctl pool untyped_free; }}
    before=$(free)
    utctl create heap video --mem 32M --user nobody --below 4G
    rm -f /tmp/in; mkfifo /tmp/in; : >/tmp/log
    su nobody -c 'capture /dev/dma_heap/video' </tmp/in >>/tmp/log 2>&1 &
    exec 5>/tmp/in
    lines() {{ until [ $(wc -l </tmp/log) -ge $1 ]; do sleep 0.2; done; }}
    lines 1
    [ $(utctl list video used) -gt 0 ] && echo used
    utctl destroy video
    grep -q pictures /tmp/log && lines 2
    sleep 1
    [ $(free) -lt $before ] && echo held
    exec 5>&-
    wait
    cat /tmp/log
    for try in $(seq 50); do [ $(free) = $before ] || sleep 0.2; done
    [ $(free) = $before ] && utctl check && echo returned
    rmmod vivid"""


class Clients(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        apt.need("libdrm-dev", *apt.USERSPACE)
        tree = source.get().tree
        modules = drivers.modules(kernels.get("distro"), "vgem", "vivid")
        scripts = {
            "load": "for file in /files/driver-*.ko; do case $file in "
                    "*-vivid.ko) ;; *) insmod $file;; esac; done",
            "named": "utctl create heap video --mem 64M; dmabuf-heap; "
                     "utctl destroy video",
            "run": "chmod 666 /dev/dri/card*; "
                   "utctl run --mem 64M --user nobody --heap -- dmabuf-heap",
            "cpu": CAPTURE.format(allocator=0),
            "dma": CAPTURE.format(allocator=1),
        }
        with tempfile.TemporaryDirectory() as work:
            selftest = Path(work, "dmabuf-heap")
            capture = Path(work, "capture")
            Path(work, "drm").symlink_to("/usr/include/libdrm")
            host.run(["cc", "-O2", f"-I{work}", "-o", selftest,
                      tree / SELFTESTS / "dmabuf-heaps/dmabuf-heap.c"])
            host.run(["cc", "-O2", "-Wall", "-Werror", "-o", capture,
                      host.ROOT / "scripts/tests/clients/capture.c"])
            cls.boot(scripts, "--kernel", "distro", *(
                f"--file={file}" for file in (selftest, capture, *modules)))

    def test_the_kernels_selftest_passes_with_vgem_importing(self) -> None:
        self.assert_words("load", "")
        for name, heap in ("named", "video"), ("run", "linux,cma"):
            self.assert_suite_passed(name)
            self.assertIn(f"Testing heap: {heap}\n", self.output[name])
            self.assertRegex(self.output[name], r"\nok \d+ Import buffer")

    def test_destroying_a_heap_under_a_stream_returns_every_byte(self) -> None:
        for name in "cpu", "dma":
            self.assert_words(name, "used held user 65534 has 12 pictures "
                                    "revoked returned")
