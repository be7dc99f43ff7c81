# SPDX-License-Identifier: GPL-2.0-only
"""The Python package, inside a guest. test_python.py starts each class."""

import asyncio
import errno
import fcntl
import mmap
import os
import pickle
import select
import signal
import struct
import subprocess
import sys
import threading
import time
import unittest

import untyped
from untyped import UNTYPED, Buffer, CSpace, Device, Grant

PAGE = mmap.PAGESIZE
MIB = 1 << 20
DMA_BUF_IOCTL_SYNC = 0x40086200


def descriptors():
    return sorted(os.listdir("/proc/self/fd"))


def output(*command):
    return subprocess.check_output(command, text=True).strip()


class Case(unittest.TestCase):
    def refused(self, name, function, *args, **options):
        with self.assertRaises(untyped.Error) as caught:
            function(*args, **options)
        self.assertEqual(caught.exception.name, name, caught.exception)
        return caught.exception


class InAGrant(Case):
    """Each test must leave all memory free, and no descriptor open."""

    def setUp(self):
        self.assertEqual(os.getuid(), 65534)
        self.open_before = descriptors()
        self.cs = CSpace()
        self.size = self.cs.info(UNTYPED).size

    def tearDown(self):
        self.cs.revoke(UNTYPED)
        self.cs.reset(UNTYPED)
        self.assertEqual(self.cs.room(), (self.size, self.size))
        self.cs.close()
        self.assertEqual(descriptors(), self.open_before)

    def used(self):
        return self.size - self.cs.room()[0]


class Buffers(InAGrant):
    def test_numpy_and_another_mapping_see_the_same_bytes(self):
        import numpy

        with Buffer(numpy.int64(3 * MIB - 1)) as buffer:
            words = numpy.frombuffer(buffer, numpy.uint32)
            self.assertEqual((len(buffer), words.any()), (3 * MIB, False))
            words[:] = numpy.arange(len(words))
            with mmap.mmap(buffer.fileno(), len(buffer)) as other:
                self.assertEqual(other[-4:], words[-1].tobytes())
                other[:4] = b"\7\0\0\0"
            self.assertEqual(words[0], 7)
            del words
        self.assertEqual(self.used(), 0)

    def test_closing_is_refused_while_any_view_lives(self):
        import numpy

        buffer = Buffer(PAGE)
        for make in memoryview, lambda b: numpy.frombuffer(b, "u1")[5:]:
            view = make(buffer)
            error = self.refused("ObjectInUse", buffer.close)
            self.assertIsInstance(error, BufferError)
            with self.assertRaises(untyped.StillViewed), buffer:
                pass
            view[0] = 1
            del view
        buffer.close()
        buffer.close()
        self.assertTrue(buffer.closed)
        for use in (len, memoryview, Buffer.fileno, Buffer.dmabuf,
                    lambda b: b.phys, lambda b: b[0],
                    lambda b: b.read_at(0, 1), lambda b: b.write_at(0, b"x")):
            self.assertRaisesRegex(ValueError, "closed", use, buffer)

    def test_an_array_that_hides_its_view_does_not_crash(self):
        import numpy

        with Buffer(MIB) as buffer:
            array = numpy.ndarray(MIB, "u1", buffer=buffer)
            array[:] = 1
        self.assertEqual(self.used(), 0)
        with Buffer(MIB) as other:
            self.assertFalse(array.any())
            array[:] = 2
            self.assertEqual(other[:], bytes(MIB))

    def test_a_view_keeps_its_buffer_and_hides_no_exception(self):
        with self.assertRaises(KeyError), Buffer(PAGE) as buffer:
            view = memoryview(buffer)
            raise KeyError
        del buffer
        view[-1] = 1
        self.assertEqual(self.used(), PAGE)
        del view
        self.assertEqual(self.used(), 0)

    def test_indexing_stays_inside(self):
        with Buffer(PAGE, cache="write-combined") as buffer:
            buffer[1:4] = b"abc"
            buffer[-1] = 9
            self.assertEqual((buffer[1:4:2], buffer[PAGE - 1]), (b"ac", 9))
            self.assertRaises(IndexError, buffer.__getitem__, PAGE)
            self.assertRaises(TypeError, buffer.__delitem__, 0)
            self.assertRaises(ValueError, buffer.read_at, 1, 2**64 - 1)
            self.assertRaises(ValueError, buffer.write_at, PAGE - 1, b"ab")

    def test_sync_takes_an_owner_and_a_range(self):
        with Buffer(2 * PAGE) as buffer:
            buffer[PAGE] = 7
            buffer.sync("device")
            buffer.sync("cpu", PAGE)
            buffer.sync("cpu", length=1, offset=2 * PAGE - 1)
            self.assertEqual(buffer[PAGE], 7)
            self.assertRaises(ValueError, buffer.sync, "gpu")
            self.assertRaises(ValueError, buffer.sync, "cpu", PAGE, PAGE + 1)
            self.refused("InvalidArgument", buffer.sync, "cpu", 0, 0)
        self.assertRaises(ValueError, buffer.sync, "cpu")

    def test_thousands_come_and_go(self):
        live = [None] * 20
        for turn in range(3000):
            live[turn % 20] = buffer = Buffer((1 + turn % 7) * PAGE)
            self.assertEqual(buffer[-1], 0)
            buffer[-1] = 1
        del live, buffer
        self.assertEqual(self.used(), 0)

    def test_running_out_says_how_much_there_is(self):
        error = self.refused("NotEnoughMemory", Buffer, 2 * self.size)
        for copy in error, pickle.loads(pickle.dumps(error)):
            self.assertEqual(
                (copy.errno, copy.resource, copy.needed, copy.available),
                (errno.ENOMEM, "run", 2 * self.size, self.size))
        self.assertIn("NotEnoughMemory: ", str(error))

    def test_bad_arguments_and_missing_rights(self):
        for size in -1, 2**64:
            self.assertRaises(ValueError, Buffer, size)
        self.assertRaises(TypeError, Buffer, 1.5)
        self.assertRaises(TypeError, Buffer, 1, cspace=3)
        self.assertRaises(TypeError, untyped.Mapping)
        self.assertRaisesRegex(ValueError, "'fast'", Buffer, 1, cache="fast")
        self.refused("InvalidArgument", Buffer, 0)
        self.refused("InvalidArgument", Buffer, 2**64 - 1)
        self.refused("InvalidArgument", Buffer, 1, align=3)
        self.refused("InsufficientRights", Buffer, 1, pinnable=True)
        with Buffer(1) as buffer:
            self.assertEqual(buffer.phys, 0)
            self.refused("InsufficientRights", buffer.dmabuf)


class Model(InAGrant):
    def test_slots_are_numbers_or_paths(self):
        cs = self.cs
        cs.retype(UNTYPED, "cnode", 100, bits=8)
        cs.retype(UNTYPED, "cnode", "100:0", bits=4)
        cs.retype(UNTYPED, "notification", "100:1", count=128)
        cs.move("100:128", "100:0:15")
        self.assertEqual(list(cs.slots(100)), list(range(128)))
        self.assertEqual(cs.slots("100:0")[15].type, "notification")
        cs.delete("100:0:15")
        self.assertEqual(cs.info("100:0:15").type, "empty")
        error = self.refused("SlotOccupied", cs.copy, "100:1", "100:2")
        self.assertEqual((error.errno, error.slot), (errno.EEXIST, "100:2"))
        self.refused("InvalidOperation", cs.slots, UNTYPED)
        for slot in (-1, 1 << 20, "", "1:", ":1", "1:2:3:4", " 1", "1x",
                     "1\0", "1048576", "9" * 30):
            self.assertRaises(ValueError, cs.info, slot)

    def test_rights_only_shrink(self):
        cs = self.cs
        cs.retype(UNTYPED, "frame", 100, size=PAGE)
        cs.copy(100, 101, rights="read")
        self.assertEqual(cs.info(101).rights, "read")
        self.refused("InsufficientRights", cs.copy, 101, 102, rights="all")
        self.refused("InsufficientRights", cs.map, 101, rights="read,write")
        with cs.map(101) as mapping:
            self.assertTrue(memoryview(mapping).readonly)
            self.assertRaises(TypeError, mapping.__setitem__, 0, 1)
            self.refused("InsufficientRights", mapping.write_at, 0, b"x")
        for rights in "", "rea", "reads", "read,", "read write":
            self.assertRaises(ValueError, cs.copy, 100, 102, rights=rights)

    def test_retype_passes_its_shape_on(self):
        cs = self.cs
        cs.retype(UNTYPED, "untyped", 100, bits=16)
        cs.retype(100, "frame", 101, size=PAGE, reusable=True)
        self.assertEqual(cs.room(100)[0], 65536 - PAGE)
        self.assertEqual((cs.info(101).reusable, cs.info(100).reusable),
                         (True, False))
        self.refused("HasChildren", cs.reset, 100)
        cs.delete(101)
        self.assertEqual(cs.room(100), (65536, 65536))
        self.refused("InvalidArgument", cs.retype, 100, "frame", 101,
                     bits=2**32 + 12)
        self.assertRaises(ValueError, cs.retype, 100, "page", 101)

    def test_sync_needs_a_frame_a_range_and_a_right(self):
        cs = self.cs
        cs.retype(UNTYPED, "frame", 100, size=PAGE)
        cs.copy(100, 101, rights="read")
        cs.sync(100, "cpu", 1, PAGE - 1)
        cs.sync(101, "device", 0, PAGE)
        self.refused("InsufficientRights", cs.sync, 101, "cpu", 0, PAGE)
        self.refused("InvalidArgument", cs.sync, 100, "cpu", 1, PAGE)
        self.refused("InvalidOperation", cs.sync, UNTYPED, "cpu", 0, 1)

    def test_a_hole_is_an_error_and_nothing_is_written(self):
        cs = self.cs
        cs.retype(UNTYPED, "mo", 100, size=1 << 30)
        self.assertEqual(cs.commit(100, 0, 2), 2)
        self.assertEqual(cs.decommit(100, 1, 5), 1)
        with cs.map(100) as data:
            error = self.refused("NotMapped", data.write_at, PAGE - 1, b"ab")
            self.assertIn(f"offset {PAGE}:", str(error))
            self.assertEqual(data.read_at(0, PAGE), bytes(PAGE))
        text = os.urandom(PAGE) * 600
        with cs.map(100, offset=MIB, size=4 * MIB, demand=UNTYPED) as data:
            data.write_at(5, text)
            self.assertEqual(data.read_at(5, len(text)), text)
        self.assertEqual(cs.info(100).committed, 602)
        self.refused("InvalidArgument", cs.map, 100, offset=1 << 30)
        self.refused("InvalidArgument", cs.map, 100, size=2 << 30)
        self.refused("SlotEmpty", cs.map, 101)

    def test_a_snapshot_keeps_the_past_and_its_source_pays(self):
        cs = self.cs
        cs.retype(UNTYPED, "mo", 100, size=PAGE)
        cs.retype(UNTYPED, "untyped", 101, size=16 * PAGE)
        cs.commit(100, 0, 1)
        with cs.map(100) as data:
            data[0] = 1
            cs.snapshot(100, 102, source=101)
            data[0] = 2
            with cs.map(102) as past:
                self.assertEqual((data[0], past[0]), (2, 1))
        self.assertEqual(cs.info(101).committed, 1)

    def test_capabilities_pass_through_descriptors(self):
        with Buffer(PAGE) as buffer, self.cs.delegate(MIB) as grant:
            buffer[0] = 5
            self.cs.import_fd(buffer, 100)
            fd = self.cs.export(100, rights="read")
            grant.import_fd(fd, 200)
            os.close(fd)
            with grant.map(200) as mapping:
                self.assertEqual(mapping[0], 5)
                self.cs.revoke(100)
                self.refused("NotMapped", mapping.read_at, 0, 1)

    def test_what_is_not_an_open_cspace_is_refused(self):
        with CSpace(self.cs) as other:
            self.assertEqual(other.info(UNTYPED), self.cs.info(UNTYPED))
            buffer = Buffer(1, cspace=other)
        for use in (other.slots, other.fileno, buffer.dmabuf,
                    lambda: other.delegate(MIB), lambda: other.wait(100),
                    lambda: Buffer(1, cspace=other)):
            self.assertRaisesRegex(ValueError, "closed", use)
        with open("/dev/null") as file:
            self.refused("InvalidOperation", CSpace, file)
        self.refused("BadDescriptor", CSpace, 999)
        self.refused("NotPermitted", self.cs.claim, MIB)


class Waits(InAGrant):
    def setUp(self):
        super().setUp()
        self.cs.retype(UNTYPED, "notification", 100)
        self.cs.copy(100, 101, badge=1 << 63)

    def later(self, action, *args):
        timer = threading.Timer(0.3, action, args)
        timer.start()
        self.addCleanup(timer.join)

    def test_another_thread_runs_during_a_wait(self):
        self.later(self.cs.signal, 101)
        self.assertEqual(self.cs.wait(100, timeout=60), 1 << 63)

    def test_a_signal_handler_can_end_a_wait(self):
        self.later(signal.pthread_kill, threading.get_ident(), signal.SIGINT)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self.assertRaises(KeyboardInterrupt, self.cs.wait, 100)

    def test_signals_neither_end_nor_extend_a_timeout(self):
        ticks = []
        signal.signal(signal.SIGALRM, lambda *_: ticks.append(1))
        signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
        self.addCleanup(signal.setitimer, signal.ITIMER_REAL, 0)
        start = time.monotonic()
        self.refused("TimedOut", self.cs.wait, 100, 0.5)
        self.assertGreaterEqual(time.monotonic() - start, 0.5)
        self.assertTrue(ticks)

    def test_polling(self):
        self.refused("WouldBlock", self.cs.wait, 100, 0)
        fd = self.cs.export(100)
        self.assertEqual(select.select([fd], [], [], 0)[0], [])
        self.cs.signal(101)
        self.assertEqual(select.select([fd], [], [], 0)[0], [fd])
        os.close(fd)
        self.assertEqual(self.cs.wait(100, 1e300), 1 << 63)
        for timeout in -1, float("nan"):
            self.assertRaises(ValueError, self.cs.wait, 100, timeout)


class Grants(InAGrant):
    def test_a_program_runs_under_a_quota_that_comes_back(self):
        result = untyped.run(
            "exec 3>&- 4>&- 5>&- 6>&-; utctl retype 16 frame 100 --size 2M",
            mem=MIB, shell=True, capture_output=True, text=True)
        self.assertEqual(result.returncode, 1)
        self.assertIn("NotEnoughMemory", result.stderr)
        self.assertEqual(self.used(), 0)

    def test_the_program_gets_no_other_cspace(self):
        result = untyped.run(
            ["/bin/sh", "-c", "echo $A $UNTYPED_FD; ls /proc/$$/fd; :"],
            env={"A": "b"}, mem=MIB, capture_output=True, text=True)
        value, fd, *inherited = result.stdout.split()
        self.assertEqual((value, inherited), ("b", ["0", "1", "2", fd]))

    def test_a_failure_to_run_leaks_nothing(self):
        self.assertRaises(FileNotFoundError, untyped.run, ["/nothing"])
        self.assertRaises(subprocess.TimeoutExpired, untyped.run,
                          ["sleep", "99"], timeout=0.2)
        self.refused("NotEnoughMemory", untyped.run, ["true"], mem=1 << 40)
        self.refused("InsufficientRights", Grant, MIB, rights="all")
        self.refused("InvalidArgument", Grant, 0)
        self.refused("InvalidArgument", Grant, 2**64 - 1)
        self.assertEqual(self.used(), 0)

    def test_closing_takes_the_memory_from_a_running_program(self):
        code = ("import untyped; b = untyped.Buffer(1); print(b[0], flush=1)\n"
                "input(); b[0]")
        with Grant(MIB) as grant, untyped.spawn(
                [sys.executable, "-c", code], grant, stdin=subprocess.PIPE,
                stdout=subprocess.PIPE) as child:
            self.assertEqual(child.stdout.readline(), b"0\n")
            grant.close()
            self.assertEqual(self.used(), 0)
            child.communicate(b"\n")
        self.assertEqual(child.returncode, -signal.SIGBUS)

    def test_only_closing_revokes(self):
        with CSpace() as granter:
            grant = granter.delegate(MIB - 1)
        pid = os.fork()
        if not pid:
            del grant
            os._exit(0)
        os.waitpid(pid, 0)
        with CSpace(grant) as other:
            self.assertEqual(other.info(UNTYPED).size, MIB)
            grant.close()
            self.refused("Revoked", other.info, UNTYPED)

    def test_hundreds_come_and_go(self):
        for _ in range(300):
            with Grant(MIB) as grant:
                Buffer(PAGE, cspace=grant)[0] = 1
        self.assertEqual(self.used(), 0)


class WithAllRights(InAGrant):
    def test_a_buffer_is_where_it_was_asked_to_be(self):
        start = self.cs.info(UNTYPED).phys
        with Buffer(PAGE, align=MIB, below=start + 4 * MIB) as buffer:
            self.assertEqual(buffer.phys % MIB, 0)
            self.assertIn(buffer.phys, range(start, start + 4 * MIB))

    def test_a_grant_is_placed_from_outside_and_its_buffers_within_it(self):
        at = self.cs.info(UNTYPED).phys + 5 * PAGE
        with Buffer(PAGE, at=at) as buffer:
            self.assertEqual(buffer.phys, at)
        self.refused("InvalidArgument", Buffer, PAGE, at=at + self.size)
        self.refused("NotPermitted", Buffer, PAGE, pool="default")
        self.refused("InvalidArgument", Grant, MIB, at=at)

    def test_a_dmabuf_shares_the_bytes_and_outlives_the_buffer(self):
        with Buffer(PAGE, pinnable=True) as buffer:
            buffer[:2] = b"hi"
            fd, read_only = buffer.dmabuf(), buffer.dmabuf("read")
        fcntl.ioctl(fd, DMA_BUF_IOCTL_SYNC, struct.pack("Q", 1))
        with mmap.mmap(fd, PAGE) as other:
            self.assertEqual(other[:2], b"hi")
        self.assertRaises(PermissionError, mmap.mmap, read_only, PAGE)
        os.close(fd)
        os.close(read_only)

    def test_a_grant_gets_phys_and_pin_only_by_name(self):
        with Grant(MIB) as grant:
            self.assertEqual(grant.info(UNTYPED).rights,
                             "read,write,execute,grant,retype")


class Devices(InAGrant):
    RAISE, LOWER = 0x60, 0x64

    def edu(self, kind=None):
        """The device, its registers and its interrupt."""
        device = self.enterContext(Device("1234:11e8"))
        registers = device.registers()
        registers.write32(self.LOWER, 0xffffffff)
        return device, registers, device.interrupt(kind)

    def tearDown(self):
        self.doCleanups()
        self.assertEqual(self.used(), 0)
        super().tearDown()

    def test_registers_have_a_width_and_bounds(self):
        with Device("1234:1111") as display:
            pixels = display.registers(0, write_combined=True)
            self.assertEqual(len(pixels), 16 * MIB)
            pixels.write64(8, 2**64 - 1)
            pixels.write32(8, 0x04030201)
            pixels.write16(10, 0x0605)
            pixels.write8(13, 7)
            for value in -1, 256:
                self.assertRaises(ValueError, pixels.write8, 8, value)
            self.assertEqual(pixels.read64(8), 0xffff07ff06050201)
            self.assertEqual([pixels.read8(9), pixels.read16(12),
                              pixels.read32(12)], [2, 0x07ff, 0xffff07ff])
            for offset in 2, -4, len(pixels), 2**64 - 4:
                self.assertRaises(ValueError, pixels.read32, offset)
            self.assertRaises(TypeError, memoryview, pixels)
            self.refused("NotFound", display.registers, 1)
        self.assertRaises(ValueError, pixels.read32, 0)

    def test_opening_says_what_is_wrong(self):
        self.refused("NotFound", Device, "dead:beef")
        self.refused("InvalidArgument", Device, address_bits=65)
        with Device() as device:
            self.assertEqual((device.name, device.isolated, device.coherent),
                             ("0000:00:04.0", True, True))
            self.refused("Busy", Device, "00:04.0")
            self.refused("InvalidOperation", device.reset)
            self.refused("NotFound", device.interrupts, 2)
            self.assertRaises(ValueError, device.interrupt, "nmi")
            self.assertRaises(TypeError, untyped.DmaBuffer, PAGE)
        self.assertTrue(device.closed)
        self.assertRaises(ValueError, device.buffer, PAGE)
        # One that is dropped is closed too.
        Device().quiet()
        Device().close()

    def test_a_buffer_stays_with_the_device_until_either_is_closed(self):
        with Device(address_bits=28) as device:
            device.quiet()
            before = self.used()
            for _ in range(100):
                with device.buffer(MIB, align=MIB) as buffer:
                    self.assertEqual(buffer.address % MIB, 0)
                    self.assertLess(buffer.address, 1 << 28)
            self.assertRaises(ValueError, buffer.sync, "cpu")
            self.assertEqual(self.used(), before)
            device.buffer(PAGE)
            self.assertEqual(self.used(), before + PAGE)

            buffer = device.buffer(PAGE)
            view = memoryview(buffer)
            self.assertRaises(untyped.StillViewed, buffer.close)
            buffer.sync("device", 1)
            self.assertRaises(ValueError, buffer.sync, "cpu", 1, PAGE)
        view[0] = 7
        self.assertRaises(ValueError, buffer.sync, "cpu")
        del view
        buffer.close()

    def test_a_wait_lets_threads_run_and_sees_each_interrupt_once(self):
        for kind in "line", "msi":
            _, registers, interrupt = self.edu(kind)
            self.assertEqual(interrupt.kind, kind)
            for _ in range(5):
                threading.Timer(0.02, registers.write32,
                                (self.RAISE, 1)).start()
                interrupt.wait(60)
                registers.write32(self.LOWER, 1)
                self.refused("WouldBlock", interrupt.wait, 0)
            self.refused("TimedOut", interrupt.wait, 0.02)
            self.assertRaises(ValueError, interrupt.wait, float("nan"))
            self.doCleanups()

    def test_a_signal_handler_or_closing_ends_a_wait(self):
        device, _, interrupt = self.edu()
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        with self.assertRaises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            interrupt.wait()
        closer = threading.Timer(0.05, device.close)
        closer.start()
        self.assertRaises(ValueError, interrupt.wait)
        closer.join()

    def test_awaiting_can_be_cancelled_and_ends_with_a_revoke(self):
        _, registers, interrupt = self.edu("line")

        async def main():
            later = asyncio.get_running_loop().call_later
            for _ in range(3):
                with self.assertRaises(asyncio.TimeoutError):
                    await asyncio.wait_for(interrupt, 0.02)
                later(0.02, registers.write32, self.RAISE, 1)
                await interrupt
                registers.write32(self.LOWER, 1)
            later(0.02, self.cs.revoke, 8)
            await interrupt

        self.refused("Revoked", asyncio.run, main())


class AsRoot(Case):
    def setUp(self):
        self.free = output("utctl", "pool", "untyped_free")

    def tearDown(self):
        """A claim ends in the background."""
        for _ in range(100):
            if output("utctl", "pool", "untyped_free") == self.free:
                return
            time.sleep(0.1)
        self.fail("the pool did not get its memory back")

    def test_buffers_and_claims_come_from_the_pool(self):
        with Buffer(PAGE, cache="uncached") as buffer, CSpace() as cs:
            self.assertNotEqual(buffer.phys, 0)
            cs.claim(MIB)
            self.assertEqual(cs.room(), (MIB, MIB))

    def test_the_map_gives_buffers_no_offset(self):
        with Buffer(MIB):
            self.assertRegex(output("utctl", "map"),
                             rf"\nbuffers  claim \d+: 1M, .*pid {os.getpid()}")

    def further_pool(self):
        """The addresses of a new pool, "fpga", which must end up unused."""
        def destroy():
            for _ in range(100):
                if not subprocess.call(["utctl", "destroy", "fpga"]):
                    return
                time.sleep(0.1)
            self.fail("the pool is still in use")

        output("utctl", "create", "pool", "fpga", "--size", "4M")
        self.addCleanup(destroy)
        start = int(output("utctl", "pool", "phys", "--pool", "fpga"), 16)
        return range(start, start + 4 * MIB)

    def test_a_buffer_can_name_a_pool_or_an_address(self):
        pool = self.further_pool()
        at = pool.start + MIB + PAGE
        with Buffer(4 * MIB, pool="fpga") as buffer:
            self.assertEqual(buffer.phys, pool.start)
            self.refused("NotEnoughMemory", Buffer, PAGE, pool="fpga")
        for name in "fpga", None:
            with Buffer(PAGE, pool=name, at=at) as buffer:
                self.assertEqual(buffer.phys, at)
                self.refused("Busy", Buffer, PAGE, pool=name, at=at)
        self.refused("NotFound", Buffer, PAGE, pool="gpu")
        self.refused("InvalidArgument", Buffer, PAGE, pool="default", at=at)
        self.refused("InvalidArgument", Buffer, PAGE, at=at + 1)
        self.assertIn("no pool has the address 0x1000", str(
            self.refused("InvalidArgument", Buffer, PAGE, at=0x1000)))
        self.assertRaises(TypeError, Buffer, PAGE, pool=1)

    def test_claims_and_grants_can_name_a_pool_or_an_address(self):
        pool = self.further_pool()
        at = pool.start + 2 * MIB
        with CSpace() as placed, CSpace() as named, CSpace() as late:
            placed.claim(MIB, at=at)
            self.assertEqual(placed.info(UNTYPED).phys, at)
            self.refused("NotFound", named.claim, MIB, pool="gpu")
            self.refused("Busy", named.claim, MIB, at=at)
            named.claim(MIB, pool="fpga", below=pool.start + MIB)
            self.assertEqual(named.info(UNTYPED).phys, pool.start)
            late.slots()
            self.refused("InvalidOperation", late.claim, MIB, pool="fpga")
            self.refused("InvalidArgument", Grant, PAGE, pool="fpga",
                         cspace=named)
            with Grant(MIB, pool="fpga", below=at, rights="all") as grant:
                self.assertEqual(grant.info(UNTYPED).phys, at - MIB)
            result = untyped.run(
                ["utctl", "info", "16", "phys"], mem=MIB, at=at + MIB,
                rights="all", user="nobody", stdout=subprocess.PIPE)
            self.assertEqual(int(result.stdout, 16), at + MIB)

    def test_a_named_grant_takes_an_address_but_no_pool(self):
        at = self.further_pool().start + MIB
        output("utctl", "create", "grant", "part", "--pool", "fpga",
               "--mem", "4M", "--rights", "all")
        self.addCleanup(output, "utctl", "destroy", "part")
        os.environ["UNTYPED_GRANT"] = "part"
        self.addCleanup(os.environ.pop, "UNTYPED_GRANT")
        with Buffer(PAGE, at=at) as buffer, CSpace() as cs:
            self.refused("NotPermitted", cs.claim, MIB, pool="fpga")
            cs.claim(MIB, at=at + MIB)
            self.assertEqual((buffer.phys, cs.info(UNTYPED).phys),
                             (at, at + MIB))

    def test_a_program_runs_as_a_user_in_a_grant_of_any_size(self):
        os.setgroups([0, 6])
        for size in PAGE, MIB, 128 * MIB:
            result = untyped.run(
                "echo $(id -u) $(id -G) $USER $(utctl info 16 size)",
                mem=size, user="nobody", shell=True, stdout=subprocess.PIPE)
            self.assertEqual(result.stdout, b"65534 65534 nobody %d\n" % size)

    def test_an_unknown_user_never_keeps_roots_groups(self):
        os.setgroups([0, 6])
        for user in "stranger", 4321:
            self.assertRaises(ValueError, untyped.run, ["id"], user=user)
        result = untyped.run(["id", "-G"], user=4321, group=7,
                             stdout=subprocess.PIPE)
        self.assertEqual(result.stdout, b"7\n")

    def test_a_device_is_bound_for_as_long_as_it_is_open(self):
        link = "/sys/bus/pci/devices/0000:00:04.0/driver"
        with Device("1234:11e8") as edu, edu.buffer(PAGE) as buffer:
            self.assertEqual(edu.registers().read32(0), 0x010000ed)
            self.assertNotEqual(buffer.address, buffer.phys)
            self.assertTrue(os.path.exists(link))
        self.assertFalse(os.path.exists(link))

    def test_a_bad_environment_is_explained(self):
        os.environb[b"UNTYPED_FD"] = b"\xff"
        self.addCleanup(os.environb.pop, b"UNTYPED_FD", None)
        for make in CSpace, lambda: Buffer(1), lambda: Grant(MIB):
            self.assertIn("UNTYPED_FD", str(self.refused("BadDescriptor",
                                                         make)))
        del os.environb[b"UNTYPED_FD"]


if __name__ == "__main__":
    unittest.main()
