# SPDX-License-Identifier: GPL-2.0-only
"""Several pools, on the machines that need them."""

import tempfile
from pathlib import Path

import sections
from rig import drivers, host, kernels

MIB = 1 << 20

BOARD = """/ {
    /delete-property/ dma-coherent;
    reserved-memory {
        #address-cells = <2>; #size-cells = <2>; ranges;
        main: main@50000000 {
            compatible = "shared-dma-pool"; reusable;
            reg = <0 0x50000000 0 0x4000000>;
        };
        second: second@58000000 {
            compatible = "shared-dma-pool"; reusable;
            reg = <0 0x58000000 0 0x1000000>;
        };
        fabric: fabric@5a000000 { no-map; reg = <0 0x5a000000 0 0x803000>; };
        own: own@5b000000 {
            compatible = "shared-dma-pool"; reusable;
            reg = <0 0x5b000000 0 0x1000000>;
        };
        bare: bare {
            compatible = "shared-dma-pool"; no-map; size = <0 0x100000>;
            alloc-ranges = <0 0x5d000000 0 0x1000000>;
        };
        remote: remote@5ed00000 { no-map; reg = <0 0x5ed00000 0 0x100000>; };
        theirs: theirs@5c000000 {
            compatible = "shared-dma-pool"; no-map;
            reg = <0 0x5c000000 0 0x100000>;
        };
    };
    codec@b050000 { compatible = "acme,codec"; reg = <0 0xb050000 0 0x1000>;
                    memory-region = <&theirs>, <&remote>; };
    fpga { compatible = "untyped,pool"; memory-region = <&fabric>;
           size = <1>; };
    pool { compatible = "untyped,pool"; memory-region = <&main>;
           untyped,data-only; };
    video { compatible = "untyped,pool"; memory-region = <&second>; };
    engine@b020000 { compatible = "generic-uio"; memory-region = <&own>;
                     reg = <0 0xb020000 0 0x1000>; };
    simple@b030000 { compatible = "untyped,device"; memory-region = <&bare>;
                     reg = <0 0xb030000 0 0x1000>; };
    wrong@b040000 { compatible = "untyped,device"; memory-region = <&remote>;
                    reg = <0 0xb040000 0 0x1000>; };
    shm@5ed80000 { compatible = "generic-uio";
                   reg = <0 0x5ed80000 0 0x1000>; };
    frames { compatible = "untyped,buffer"; size = <0x100000>;
             memory-region = <&fabric>; };
};"""

MAP = "utctl retype 16 frame 100; utctl dma-map 8 100 101"
DMA = f"sh -ec '{MAP}; utctl dma-unmap 101'"

ON_A_BOARD = {
    "load": "dmesg -c >/dev/null; insmod /untyped.ko; dmesg",
    "pools": """for name in default video fpga; do
        for field in backing phys untyped_size; do
            utctl pool --pool $name $field; done; done""",
    "aliases": """for name in pool main second@58000000 fabric; do
        utctl pool --pool $name name; done""",
    "whole": """utctl run --mem 64M -- utctl info 16 phys
        utctl run --pool video --mem 16M -- utctl info 16 phys""",
    "buffer": """cat /sys/class/u-dma-buf/frames/phys_addr
        echo hello | dd of=/dev/frames bs=1 seek=4094 2>/dev/null
        dd if=/dev/frames bs=1 skip=4094 count=6 2>/dev/null
        echo 1 >/sys/class/u-dma-buf/frames/sync_for_device
        utctl destroy fpga
        echo frames >/sys/bus/platform/drivers/untyped-buffer/unbind""",
    "zeroed": """for round in 1 2; do
        utctl run --pool fpga --mem all --user nobody -- sh -ec '
            utctl retype 16 frame 100 --size 0x803000; utctl info 100 cache
            utctl peek 100 0x802ffc; utctl poke 100 0x802ffc 7
            utctl peek 100 0x802ffc; utctl check 2>/dev/null || true'
        done""",
    "only frames": """utctl run --at 0x5a100000 --mem 1M -- sh -c '
            utctl retype 16 mo 100 --size 4K
            utctl retype 16 frame 100 --cache cached
            utctl retype 16 untyped 100 --bits 8
            utctl retype 16 frame 100; utctl info 100 phys; utctl check
            utctl export 100 --pinnable -- true
            utctl export 100 --dmabuf -- true'
        utctl create heap h --mem 1M --pool fpga""",
    "own": f"""utctl run --device b020000.engine -- {DMA}
        utctl list own@5b000000
        utctl run --device b020000.engine --pool default -- {DMA}""",
    "grant": f"""utctl create grant g --mem 1M --device b020000.engine \\
            --unsafe-dma --rights all
        UNTYPED_GRANT=g utctl run --device b020000.engine -- {DMA}
        utctl destroy g; utctl list own@5b000000""",
    "bare": """cat /sys/bus/platform/devices/b030000.simple/untyped_pool
        utctl pool --pool bare phys
        utctl run --device b030000.simple -- sh -c '
            utctl retype 16 frame 100; utctl dma-map 8 100 101
            utctl dma-sync 101 cpu 0 4096; utctl dma-unmap 101'""",
    "held back": f"""utctl run --device b030000.simple -- \\
            sh -c '{MAP}' >/dev/null
        utctl pool --pool bare untyped_free; utctl check
        utctl release b030000.simple
        until [ $(utctl list bare used) = 0 ]; do sleep 0.2; done""",
    "as it is": """utctl run --range 0x5ed00000:1M -- sh -c '
            utctl retype 17 frame 100 --size 1M; utctl info 100 cache
            utctl poke 100 0x80000 0x1234'
        utctl run --device 5ed80000.shm -- sh -c '
            utctl retype 17 frame 100; utctl peek 100 0'""",
    "not lent": """utctl run --range 0x5a000000:4K -- true
        utctl run --range 0x58000000:4K -- true
        utctl run --range 0x5c000000:4K -- true""",
    "taken over": """dmesg -c >/dev/null
        utctl run --device b050000.codec -- echo bound; dmesg""",
    "unbound": """utctl bind b020000.engine
        utctl run --pool own -- sh -c '
            utctl unbind b020000.engine; utctl info 16 size'
        utctl list own@5b000000""",
    "destroy": """utctl destroy fpga; utctl destroy video; utctl check
        utctl run --range 0x5a000000:4K -- echo lent
        rmmod untyped; insmod /untyped.ko; utctl list video size""",
}


class Arm64Board(sections.Guest):
    kernel = "arm64"

    @classmethod
    def setUpClass(cls) -> None:
        with tempfile.NamedTemporaryFile("w", suffix=".dts") as source:
            source.write(BOARD)
            source.flush()
            cls.boot(ON_A_BOARD, "--kernel", cls.kernel, "--no-load", "--mem",
                     "1G", "--append", "cma=16M", "--dts", source.name)

    def test_each_node_is_a_pool(self) -> None:
        self.assert_words("pools", f"cma 0x50000000 {64 * MIB} "
                                   f"cma 0x58000000 {16 * MIB} "
                                   f"no-map 0x5a000000 {0x803000}")
        self.assert_words("aliases", "default default video fpga")
        self.assert_words("whole", "0x50000000 0x58000000")

    def test_no_property_is_ignored_in_silence(self) -> None:
        self.assertIn("/fpga: size: is ignored", self.output["load"])
        self.assertRegex(self.output["load"],
                         "remote@5ed00000: compatible: .* the device's reg")

    def test_a_buffer_comes_from_its_memory_region(self) -> None:
        self.assertRegex(self.output["buffer"],
                         "^0x0*5a000000\nhello\nutctl: Busy: .* unbind .*\n$")

    def test_a_no_map_pool_is_zeroed_for_each_holder(self) -> None:
        self.assert_words("zeroed",
                          "write-combined 0x00000000 0x00000007 " * 2)

    def test_a_no_map_pool_makes_only_frames(self) -> None:
        lines = self.output["only frames"].splitlines()
        self.assertEqual(lines.pop(3), "0x5a100000")
        self.assertEqual(len(lines), 6, lines)
        for line in lines:
            self.assertRegex(line, "^utctl: Invalid.*no-map memory")

    def test_a_device_gets_its_own_memory_region(self) -> None:
        self.assertRegex(self.output["own"],
                         "(?s)^0x5b000000\nutctl: NotFound.*"
                         "InvalidOperation.*the pool 'own@5b000000'")
        self.assertRegex(self.output["grant"], "^0x5b0.*\nutctl: NotFound")
        name, pool, address = self.output["bare"].split()
        self.assertEqual((name, address), ("bare", pool))

    def test_an_unfinished_transfer_holds_a_no_map_page(self) -> None:
        self.assert_words("held back", f"{MIB - 4096}")

    def test_no_map_memory_is_lent_as_it_is(self) -> None:
        self.assert_words("as it is", "write-combined 0x00001234")
        self.assertRegex(self.output["not lent"],
                         "^utctl: Busy: .*\nutctl: InvalidArgument: .*RAM.*\n"
                         "utctl: Busy: a driver of Linux")

    def test_a_node_for_another_driver_is_bound_in_any_case(self) -> None:
        self.assertRegex(self.output["taken over"],
                         "(?s)^bound\n.*must be one phandle.*not confined")

    def test_unbinding_a_device_ends_the_claims_in_its_area(self) -> None:
        self.assertRegex(self.output["unbound"],
                         "(?s)^utctl: Revoked.*utctl: NotFound")

    def test_the_boards_pools_can_be_destroyed(self) -> None:
        self.assert_words("destroy", f"lent {16 * MIB}")


class ArmBoard(Arm64Board):
    kernel = "arm"


class Server(sections.Guest):
    """Debian's kernel, with two NUMA nodes and RAM on both sides of 4 GiB."""

    @classmethod
    def setUpClass(cls) -> None:
        capture = """
            insmod /files/*-vivid.ko n_devs=1 node_types=1
            chmod 666 /dev/video0
            utctl run --pool low --user nobody --rights all -- sh -ec '
                utctl retype 16 frame 100 --size 16M
                utctl export 100 --pinnable -- userptr'
            rmmod vivid"""
        scripts = {
            "high": "utctl run --below 4G -- true",
            "below": "rmmod untyped; insmod /untyped.ko below=4G; "
                     "utctl run --below 4G -- echo ok",
            "nodes": """for node in 0 1; do for size in 8K 32M; do
                utctl create pool p --size $size --node $node
                utctl pool --pool p node; utctl destroy p; done; done""",
            "holes": """for hole in 0x20000000:64M 0x28000000:128M; do
                devmem ${hole%:*} 32 0x1234abcd
                utctl run --range $hole -- sh -c '
                    utctl retype 17 frame 100; utctl peek 100 0'; done""",
            "load": "utctl create pool low --size 32M --below 4G; "
                    "for file in /files/driver-*.ko; do case $file in "
                    "*-vivid.ko) ;; *) insmod $file;; esac; done",
            "capture": capture,
            "returned": "until utctl destroy low 2>/dev/null; do sleep 0.2; "
                        "done; utctl check",
        }
        nodes = " ".join(f"-object memory-backend-ram,id=m{node},size=3G "
                         f"-numa node,memdev=m{node},cpus={node}"
                         for node in (0, 1))
        modules = drivers.modules(kernels.get("distro"), "vgem", "vivid")
        with tempfile.TemporaryDirectory() as work:
            program = Path(work, "userptr")
            host.run(["cc", "-O2", "-Wall", "-Werror", "-o", program,
                      host.ROOT / "scripts/tests/clients/userptr.c"])
            cls.boot(scripts, "--kernel", "distro", "--mem", "6G", "--qemu",
                     f"-smp 2,sockets=2 {nodes}",
                     "--param", "size=64M", "--append",
                     "memmap=64M$0x20000000 memmap=128M$0x28000000",
                     *(f"--file={file}" for file in (program, *modules)))

    def test_the_advice_for_a_low_claim_works(self) -> None:
        self.assertIn("below=0x100000000", self.output["high"])
        self.assert_words("below", "ok")

    def test_a_pool_is_on_its_node(self) -> None:
        self.assert_words("nodes", "0 0 1 1")

    def test_holes_are_lent_as_they_are(self) -> None:
        self.assert_words("holes", "0x1234abcd 0x1234abcd")

    def test_vivid_captures_by_user_pointer(self) -> None:
        self.assert_words("load", "")
        self.assert_words("capture", "user 65534 has 12 pictures")
        self.assert_words("returned", "")


class Churn(sections.Guest):
    def test_200_pools_under_load_leak_nothing(self) -> None:
        with sections.suite("pools_test") as suite:
            self.boot({"suite": "UT_COUNT=200 pools_test"}, "--kernel",
                      "debug", "--kmemleak", "--file", suite)
        self.assert_suite_passed("suite")
        self.assertIn("# 200 pools", self.output["suite"])
