# SPDX-License-Identifier: GPL-2.0-only
"""Named buffers on QEMU's arm64 board, whose devices are not coherent."""

import tempfile

import sections
from rig import host, kernels

BINDING = (host.ROOT
           / "Documentation/devicetree/bindings/misc/untyped,buffer.yaml")
OURS = 'compatible = "untyped,buffer", "ikwzm,u-dma-buf";'

# Each is a node with one mistake, and what is said about it.
BAD = {
    "nosize": ("", "size: is needed"),
    "cells": ("size = <0 0 4096>;", "size: must be one number"),
    "huge": ("size = <1 0>;", "the pool has no free run"),
    "escape": ('size = <1>; device-name = "../x";', "a name has letters"),
    "taken": ('size = <1>; device-name = "null";', "/dev/null is taken"),
    "mode": ("size = <1>; sync-mode = <9>;", "sync-mode: must be"),
    "narrow": ("size = <1>; dma-mask = <24>;", "dma-mask: 24 bits do not"),
}

TREE = BINDING.read_text().partition("  - |\n")[2] + f"""
    numbered {{ {OURS} size = <0 5000>; minor-number = <3>; dma-coherent;
        sync-mode = <2>; sync-always; sync-offset = <16>; sync-size = <32>;
        sync-direction = <1>; }};
    theirs {{ compatible = "ikwzm,u-dma-buf"; size = <4096>; }};
    fpga@b000000 {{ reg = <0 0xb000000 0 0x1000>; compatible = "acme,a"; }};
    fpga@b010000 {{ reg = <0 0xb010000 0 0x1000>; compatible = "acme,a"; }};
    lone@b020000 {{ reg = <0 0xb020000 0 0x1000>; compatible = "acme,a"; }};
""" + "".join(f"{name} {{ {OURS} {body} }};\n"
              for name, (body, _) in BAD.items())


class Board(sections.Guest):
    @classmethod
    def setUpClass(cls) -> None:
        files = "cd /sys/class/u-dma-buf"
        scripts = {
            "log": "dmesg",
            "names": f"{files}; ls",
            "settings": f"{files}; for name in udmabuf0 udmabuf3; do cd $name;"
                        "cat size dma_coherent sync_mode sync_offset "
                        "sync_size sync_direction; cd ..; done",
            "sync": f"{files}/udmabuf0; echo kept >/dev/udmabuf0; "
                    "echo 1 >sync_for_device; echo 1 >sync_for_cpu; "
                    "head -n 1 /dev/udmabuf0",
            "devices": "for name in lone fpga@b010000 "
                       "/proc/device-tree/fpga@b000000 "
                       "/sys/devices/platform/b020000.lone; do utctl run "
                       "--device $name -- utctl device-info 8 name; done",
            "several": "utctl run --device fpga -- true",
            "unbind": "echo frames >/sys/bus/platform/drivers/untyped-buffer/"
                      f"unbind; {files}; ls; utctl destroy udmabuf3",
            "coherent": "utctl create buffer b --size 1; "
                        f"{files}; cat b/dma_coherent; utctl destroy b",
            "suite": "named_buffer_test",
        }
        target = kernels.get("arm64").arch
        with tempfile.NamedTemporaryFile("w", suffix=".dts") as source, \
                sections.suite("named_buffer_test", target=target) as suite:
            source.write(f"/ {{ {TREE} }};")
            source.flush()
            cls.boot(scripts, "--kernel", "arm64", "--dts", source.name,
                     "--file", suite)

    def test_the_tree_declares_buffers(self) -> None:
        self.assert_words("names", "udmabuf0 udmabuf3")
        self.assertRegex(self.output["settings"].replace("\n", " "),
                         r"^4194304 [01] 1 0x0 4194304 0 8192 1 6 0x10 32 1 $")
        self.assert_words("sync", "kept")
        self.assert_words("unbind", "udmabuf3")

    def test_a_mistake_is_logged_with_its_node(self) -> None:
        for name, (_, complaint) in BAD.items():
            self.assertRegex(self.output["log"], rf"{name}: .*{complaint}")

    def test_a_device_goes_by_its_node(self) -> None:
        self.assert_words("devices", "b020000.lone b010000.fpga b000000.fpga "
                                     "b020000.lone")
        self.assertIn("'fpga' fits 2 devices; name one of b000000.fpga "
                      "b010000.fpga", self.output["several"])

    def test_the_suite_passes_where_a_sync_has_work_to_do(self) -> None:
        self.assert_words("coherent", "0")
        self.assert_suite_passed("suite")
