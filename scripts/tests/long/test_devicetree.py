# SPDX-License-Identifier: GPL-2.0-only
"""The device-tree bindings, on QEMU's arm64 board."""

import json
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
    /delete-node/ pl061@9030000;
    /delete-node/ gpio-keys;
    /* The registers that identify the GPIO block, and those of the console. */
    ids@9030fe0 { compatible = "untyped,device"; reg = <0 0x9030fe0 0 0x20>; };
    uart@9000fe0 { compatible = "generic-uio"; reg = <0 0x9000fe0 0 0x20>; };
    across@b030f80 {
        compatible = "generic-uio"; reg = <0 0xb030f80 0 0x100>;
    };
    pair@b050100 {
        compatible = "generic-uio";
        reg = <0 0xb050100 0 0x100>, <0 0xb050000 0 0x100>;
    };
    lines {
        compatible = "simple-bus"; #address-cells = <1>; #size-cells = <0>;
        line@0 {
            compatible = "generic-uio"; reg = <0>; interrupts = <0 200 4>;
        };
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
            "eighth": "utctl run --mem 64M -- true",
            "suite": "device_platform_test",
            "inside": """utctl run --user nobody --device ids@9030fe0 -- \\
                    first-register ids
                utctl run --device ids -- sh -c '
                    utctl copy 8 100 --rights read
                    utctl device-parts 100 --json'""",
            "across": "utctl run --device across -- utctl info 17 size",
            "shared": "utctl run --device uart -- utctl info 17 type",
            "pair": "utctl run --device pair -- utctl info 17 size",
            "numbered": "utctl run --device lines:line@0 -- "
                        "utctl device-parts 8 --json",
            "override": "utctl run --device b040000.other -- "
                        "utctl info 17 size",
            # The guest must release this page, or the module will not unload.
            "unfinished": """dmesg -c >/dev/null
                utctl run --device other -- sh -c '
                    utctl retype 16 frame 100; utctl dma-map 8 100 101'
                dmesg""",
            "bound": "cd /sys/bus/platform/drivers/untyped; ls -d *.*",
        }
        target = kernels.get("arm64").arch
        with sections.suite("device_platform_test", target=target) as suite, \
                sections.client("first-register", target) as client:
            cls.boot_board(scripts, "--file", suite, "--file", client,
                           more=DEVICES)

    def test_the_pool_is_the_boards_memory(self) -> None:
        self.assert_words("whole", f"0x50000000 {64 << 20} cma")
        self.assert_words("part", f"0x50000000 {8 << 20} cma")

    def test_the_pool_cannot_be_larger(self) -> None:
        self.assertIn("/pool: memory-region: has 65536 KiB",
                      self.output["too large"])

    def test_the_advice_for_a_large_claim_fits_a_board(self) -> None:
        self.assertIn("untyped,data-only", self.output["eighth"])

    def test_the_log_says_that_memory_is_held_back(self) -> None:
        self.assertRegex(self.output["unfinished"],
                         "b040000.other: .*held back until 'utctl release'")

    def test_registers_interrupts_and_cache_sync(self) -> None:
        self.assert_suite_passed("suite")

    def test_any_node_can_be_bound_by_driver_override(self) -> None:
        self.assert_words("override", "4096")

    def test_a_mistake_names_the_property_and_the_rule(self) -> None:
        for name, (_, message) in BAD_DEVICES.items():
            self.assertRegex(self.output["load"], f"{name}: .*{message}")
        self.assert_words("bound", "9010000.pl031 9030fe0.ids")

    def test_registers_can_start_inside_a_page(self) -> None:
        found, parts = self.output["inside"].split("\n", 1)
        self.assertEqual(found, "32 0x61")
        part, = json.loads(parts)
        self.assertEqual((part["address"], part["offset"]), (None, 0xfe0))
        self.assert_words("across", "8192")

    def test_a_page_that_a_driver_uses_is_not_lent(self) -> None:
        self.assertRegex(self.output["shared"],
                         "^utctl: warning: .*not fill its pages.*\nempty\n$")

    def test_the_first_of_two_entries_in_a_page_has_it(self) -> None:
        self.assertRegex(self.output["pair"],
                         "^utctl: warning: slot 18.*\n4096\n$")

    def test_reg_is_no_range_on_a_bus_without_sizes(self) -> None:
        part, = json.loads(self.output["numbered"])
        self.assertEqual((part["kind"], part["size"]), ("line", 1))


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
