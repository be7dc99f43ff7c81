# SPDX-License-Identifier: GPL-2.0-only
"""The device-tree bindings, on QEMU's arm64 board."""

import subprocess
import tempfile
import unittest
from pathlib import Path

import sections
from rig import apt, host, kernels

BINDINGS = host.ROOT / "Documentation/devicetree/bindings/misc"

AREA = "reg = <0 0x50000000 0 0x4000000>;"
SHARED = 'compatible = "shared-dma-pool";'
GOOD_MEMORY = f"{SHARED} reusable; {AREA}"
GOOD_POOL = "memory-region = <&memory>;"

LOAD = """dmesg -c >/dev/null; insmod /untyped.ko {} 2>/dev/null
    echo status $?; dmesg"""

# Each is a node with one mistake, and the start of what is said about it.
BAD_DEVICES = {
    "cells": ("reg = <0 0xb000000 0x1000>;",
              "reg: each entry must be 4 cells"),
    "empty": ("reg = <0 0xb010000 0 0>;", "reg: entry 0 must have a size"),
    "ram": ("reg = <0 0xb020000 0 0x1000>, <0 0x41000000 0 0x1000>;",
            "reg: entry 1 must not be RAM"),
    "short": ("interrupts = <7>;", "interrupts: needs an interrupt parent"),
    "tail": ("interrupts = <0 200 4 0>;",
             "interrupts: needs an interrupt parent"),
}

DEVICES = """
    pl031@9010000 { compatible = "untyped,device"; dma-noncoherent; };
    unaligned@b030100 {
        compatible = "untyped,device"; reg = <0 0xb030100 0 0x100>;
    };
    other@b040000 { compatible = "acme,other"; reg = <0 0xb040000 0 0x100>; };
""" + "".join(f'{name} {{ compatible = "untyped,device"; {body} }};\n'
              for name, (body, _) in BAD_DEVICES.items())


class Board(sections.Guest):
    @classmethod
    def boot_board(cls, scripts: dict[str, str], *options: str | Path,
                   memory: str = GOOD_MEMORY, pool: str = GOOD_POOL,
                   more: str = "") -> None:
        with tempfile.NamedTemporaryFile("w", suffix=".dts") as source:
            source.write(f"""/ {{
                reserved-memory {{
                    #address-cells = <2>; #size-cells = <2>; ranges;
                    memory: fpga@50000000 {{ {memory} }};
                }};
                pool {{ compatible = "untyped,pool"; {pool} }};
                {more} }};""")
            source.flush()
            cls.boot(scripts, "--kernel", "arm64", "--no-load", "--mem", "1G",
                     "--dts", source.name, *options)


class GoodBoard(Board):
    @classmethod
    def setUpClass(cls) -> None:
        where = "utctl pool phys; utctl pool size; utctl pool backing"
        scripts = {
            "too large": LOAD.format("size=65M"),
            "part": f"insmod /untyped.ko size=8M; {where}; rmmod untyped",
            "load": LOAD.format(""),
            "whole": where,
            "suite": "device_platform_test",
            "unaligned": "utctl run --device b030100.unaligned -- "
                         "utctl device-memory 8 0 100",
            "override": "utctl run --device b040000.other -- "
                        "utctl info 17 size",
            "bound": "cd /sys/bus/platform/drivers/untyped; ls -d *.*",
        }
        with sections.suite("device_platform_test",
                            target=kernels.get("arm64").arch) as suite:
            cls.boot_board(scripts, "--file", suite, more=DEVICES)

    def test_the_pool_is_the_boards_memory(self) -> None:
        self.assert_words("whole", f"0x50000000 {64 << 20} cma")
        self.assert_words("part", f"0x50000000 {8 << 20} cma")

    def test_the_pool_cannot_be_larger(self) -> None:
        self.assertIn("/pool: memory-region: has 65536 KiB",
                      self.output["too large"])

    def test_registers_interrupts_and_cache_sync(self) -> None:
        self.assert_suite_passed("suite")

    def test_any_node_can_be_bound_by_driver_override(self) -> None:
        self.assert_words("override", "4096")

    def test_a_mistake_names_the_property_and_the_rule(self) -> None:
        for name, (_, message) in BAD_DEVICES.items():
            self.assertRegex(self.output["load"], f"{name}: .*{message}")
        self.assert_words("bound", "9010000.pl031 b030100.unaligned")
        self.assertRegex(self.output["unaligned"],
                         "reg entry 0 .* must start at a multiple of 4096")


class BadPools(Board):
    def refuses(self, message: str, **board: str) -> None:
        self.boot_board({"load": LOAD.format("")}, **board)
        self.assertNotIn("status 0", self.output["load"])
        self.assertIn(f"untyped: {message}", self.output["load"])

    def refuses_memory(self, message: str, memory: str) -> None:
        self.refuses(f"/reserved-memory/fpga@50000000: {message}",
                     memory=memory)

    def test_no_memory_region(self) -> None:
        self.refuses("/pool: memory-region: must be one phandle", pool="")

    def test_not_a_shared_dma_pool(self) -> None:
        self.refuses_memory("compatible: must be", f"reusable; {AREA}")

    def test_both_no_map_and_reusable(self) -> None:
        self.refuses_memory("no-map: must not",
                            f"{SHARED} no-map; reusable; {AREA}")

    def test_not_reusable(self) -> None:
        self.refuses_memory("reusable: must be set", f"{SHARED} {AREA}")

    def test_not_aligned(self) -> None:
        self.refuses("/pool: memory-region: must be a CMA area: align",
                     memory=GOOD_MEMORY.replace("0x50000000", "0x50001000"))


class Schemas(unittest.TestCase):
    def test_they_follow_the_meta_schema(self) -> None:
        apt.need("dt-schema")
        schemas = sorted(BINDINGS.glob("*.yaml"))
        self.assertEqual(len(schemas), 3)
        result = subprocess.run(
            ["dt-doc-validate", "-u", BINDINGS.parent, *schemas], text=True,
            capture_output=True, env=host.environment())
        self.assertEqual((result.returncode, result.stdout + result.stderr),
                         (0, ""))
