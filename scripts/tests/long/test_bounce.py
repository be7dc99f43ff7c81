# SPDX-License-Identifier: GPL-2.0-only
"""Caches and dma-bufs on an arm64 kernel that bounces all DMA."""

import sections
from rig import kernels, project

SCRIPTS = {
    "caches": "cache_test",
    "segments": "dmabuf_test -t "
                "a_frame_that_the_device_reaches_is_one_segment",
}


class Bounced(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        kernel = kernels.get("arm64")
        with project.test_modules(kernel) as modules, \
                sections.suite("cache_test", target=kernel.arch) as caches, \
                sections.suite("dmabuf_test", target=kernel.arch) as dmabufs:
            cls.boot(SCRIPTS, "--kernel", "arm64", "--append", "swiotlb=force",
                     *(f"--file={file}"
                       for file in (caches, dmabufs, *modules)))

    def test_the_pages_are_flushed_and_not_their_bounce_buffers(self) -> None:
        self.assert_suite_passed("caches")

    def test_a_dma_buf_is_cut_to_fit_the_bounce_buffers(self) -> None:
        self.assert_suite_passed("segments")
