// SPDX-License-Identifier: GPL-2.0-only
/* A descriptor as a file: its size, reading and writing it, debuggers and core files. */
#include <link.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include "device.h"
#include "objects.h"

enum { OBJECT = 40, OTHER, PAYER };

#define PAGES	8
#define SIZE	(PAGES * PAGE)

#define EXPECT_ERRNO(number, call)	EXPECT_EQ(number, (call) == -1 ? errno : 0)

static char bytes[2 * SIZE];

static off_t size_of(int fd)
{
	struct stat status;

	return fstat(fd, &status) || !S_ISREG(status.st_mode) ? -1 : status.st_size;
}

FIXTURE(file) {
	int fd;
	int descriptor;
	char *memory;	/* SIZE bytes, stamped from 0 */
};

FIXTURE_VARIANT(file) {
	__u32 type, cache;
};

FIXTURE_VARIANT_ADD(file, frame) { UT_TYPE_FRAME, UT_CACHE_DEFAULT };
FIXTURE_VARIANT_ADD(file, uncached) { UT_TYPE_FRAME, UT_CACHE_UNCACHED };
FIXTURE_VARIANT_ADD(file, write_combined) { UT_TYPE_FRAME, UT_CACHE_WRITE_COMBINED };
FIXTURE_VARIANT_ADD(file, mo) { UT_TYPE_MO, UT_CACHE_DEFAULT };

FIXTURE_SETUP(file)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd < 0)
		return;
	ASSERT_OK(CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED,
			    .shape = { .type = variant->type, .size = SIZE, .cache = variant->cache },
			    .dest = OBJECT, .count = 1));
	if (variant->type == UT_TYPE_MO)
		ASSERT_OK(cmd_commit(self->fd, OBJECT, 0, PAGES, UNTYPED));
	self->descriptor = EXPORT(OBJECT, READ_WRITE);
	self->memory = MAP_FD(self->descriptor, SIZE, PROT_RW);
	stamp(self->memory, PAGES, 0);
}

FIXTURE_TEARDOWN(file)
{
	check_pool(_metadata);
}

TEST_F(file, has_a_size_and_a_position)
{
	int fd = self->descriptor;

	EXPECT_EQ(SIZE, size_of(fd));
	EXPECT_EQ(SIZE - PAGE, lseek(fd, -PAGE, SEEK_END));
	EXPECT_EQ(PAGE, read(fd, bytes, SIZE));
	EXPECT_TRUE(is_stamped(bytes, 1, PAGES - 1));
	EXPECT_EQ(0, read(fd, bytes, 1));
	EXPECT_ERRNO(ENOSPC, write(fd, bytes, 1));
	EXPECT_EQ(PAGE, lseek(fd, PAGE - SIZE, SEEK_CUR));
	EXPECT_EQ(PAGE, write(fd, bytes, PAGE));
	EXPECT_TRUE(is_stamped(self->memory + PAGE, 1, PAGES - 1));
	EXPECT_ERRNO(EINVAL, lseek(fd, -1, SEEK_SET));
	EXPECT_EQ(2 * PAGE, lseek(fd, 0, SEEK_CUR));
	EXPECT_EQ(0, fsync(fd));
	EXPECT_EQ(0, msync(self->memory, SIZE, MS_SYNC));

	/* A page number that is 0 in 32 bits. */
	EXPECT_EQ(0, pread(fd, bytes, 1, PAGE << 32));
	EXPECT_ERRNO(ENOSPC, pwrite(fd, bytes, 1, PAGE << 32));
	EXPECT_EQ(3, pwrite(fd, bytes, 8, SIZE - 3));
	ASSERT_EQ(0, fcntl(fd, F_SETFL, O_APPEND));
	EXPECT_ERRNO(ENOSPC, write(fd, bytes, 1));
}

TEST_F(file, nobody_moves_odd_ranges_for_a_thousand_rounds)
{
	static char model[SIZE];

	IN_CHILD() {
		ASSERT_OK(become_nobody());
		stamp(model, PAGES, 0);
		for (int round = 0; round < 1000; round++) {
			size_t at = rand() % SIZE, length = 1 + rand() % (SIZE - at);
			struct iovec parts[] = {
				{ bytes, length / 3 }, { bytes + length / 3, length - length / 3 },
			};

			ASSERT_EQ(length, preadv(self->descriptor, parts, 2, at));
			ASSERT_EQ(0, memcmp(bytes, model + at, length));
			at = rand() % (SIZE - length + 1);
			bytes[0] = round;
			bytes[length - 1] = ~round;
			memcpy(model + at, bytes, length);
			ASSERT_EQ(length, pwritev(self->descriptor, parts, 2, at));
		}
		for (size_t at = 0; at < SIZE; at += sizeof(__u64))
			ASSERT_EQ(peek(model + at), peek(self->memory + at));
	}
}

TEST_F(file, keeps_to_the_rights_and_ends_with_a_revoke)
{
	int reader = EXPORT(OBJECT, READ_ONLY), writer = EXPORT(OBJECT, UT_RIGHT_WRITE);

	EXPECT_ERRNO(EACCES, write(reader, "x", 1));
	EXPECT_ERRNO(EACCES, read(writer, bytes, 1));
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 0));
	EXPECT_EQ(1, write(writer, "x", 1));
	EXPECT_EQ(1, read(reader, bytes, 1));
	EXPECT_EQ('x', bytes[0]);

	ASSERT_OK(cmd_revoke(self->fd, OBJECT));
	EXPECT_ERRNO(EKEYREVOKED, read(reader, bytes, 1));
	EXPECT_ERRNO(EKEYREVOKED, write(writer, bytes, 1));
	EXPECT_ERRNO(EKEYREVOKED, lseek(reader, 0, SEEK_END));
	EXPECT_ERRNO(EKEYREVOKED, fsync(writer));
	EXPECT_EQ(0, size_of(reader));
}

TEST_F(file, buffer_may_be_the_same_object_or_end_early)
{
	char *fresh = MAP_FD(self->descriptor, SIZE + PAGE, PROT_RW);

	EXPECT_EQ(PAGE, pwrite(self->descriptor, fresh + PAGE, PAGE, 0));
	EXPECT_TRUE(is_stamped(self->memory, 1, 1));
	fresh = MAP_FD(self->descriptor, SIZE + PAGE, PROT_RW);
	EXPECT_EQ(PAGE, pread(self->descriptor, fresh + SIZE - PAGE, SIZE, 2 * PAGE));
	EXPECT_TRUE(is_stamped(self->memory + SIZE - PAGE, 1, 2));
	EXPECT_ERRNO(EFAULT, read(self->descriptor, fresh + SIZE, 1));
	EXPECT_ERRNO(EFAULT, write(self->descriptor, fresh + SIZE, 1));
	EXPECT_EQ(0, lseek(self->descriptor, 0, SEEK_CUR));
}

TEST_F(file, debugger_sees_what_the_process_does)
{
	int mem = open("/proc/self/mem", O_RDWR);

	if (!DEBUGGER_SEES)
		SKIP(return, NO_DEBUGGER);
	EXPECT_EQ(SIZE, pread(mem, bytes, SIZE, (uintptr_t)self->memory));
	EXPECT_TRUE(is_stamped(bytes, PAGES, 0));
	stamp(bytes, PAGES, 50);
	EXPECT_EQ(3, pwrite(mem, bytes, 3, (uintptr_t)self->memory));
	EXPECT_EQ(SIZE - 3, pwrite(mem, bytes + 3, SIZE - 3, (uintptr_t)self->memory + 3));
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 50));
}

TEST_F(claim, size_follows_a_resize)
{
	int fd;

	MAKE_COMMITTED(PAGES, OBJECT);
	fd = EXPORT(OBJECT, READ_ONLY);
	ASSERT_OK(cmd_resize(self->fd, OBJECT, 8 * GIB / PAGE));
	EXPECT_EQ(8 * GIB, size_of(fd));
	EXPECT_EQ(8 * GIB, lseek(fd, 0, SEEK_END));
	ASSERT_OK(cmd_resize(self->fd, OBJECT, 2));
	EXPECT_EQ(2 * PAGE, size_of(fd));
	EXPECT_EQ(2 * PAGE, pread(fd, bytes, SIZE, 0));
}

TEST_F(claim, hole_stops_a_transfer_unless_there_is_a_demand_source)
{
	int plain, demand;

	MAKE_PAGES(UNTYPED, 2, PAYER);
	MAKE_PAGES(MO, PAGES, OBJECT);
	ASSERT_OK(cmd_commit(self->fd, OBJECT, 0, 1, UNTYPED));
	plain = EXPORT(OBJECT, READ_WRITE);
	demand = MUST(cmd_export_demand(self->fd, OBJECT, READ_WRITE, PAYER));

	stamp(bytes, PAGES, 9);
	EXPECT_EQ(PAGE, write(plain, bytes, SIZE));
	EXPECT_ERRNO(ENXIO, write(plain, bytes, SIZE));
	EXPECT_ERRNO(ENXIO, read(plain, bytes, SIZE));

	EXPECT_EQ(PAGE, pwrite(demand, bytes + PAGE, PAGE, PAGE));
	memset(bytes, 1, SIZE);
	EXPECT_EQ(3 * PAGE, read(demand, bytes, SIZE));
	EXPECT_TRUE(is_stamped(bytes, 2, 9));
	EXPECT_TRUE(is_zero(bytes + 2 * PAGE, PAGE));
	EXPECT_ERRNO(ENXIO, read(demand, bytes, SIZE));
}

TEST_F(claim, write_never_reaches_the_other_side_of_a_snapshot)
{
	char *original, *snapshot;
	int fd;

	MAKE_COMMITTED(PAGES, OBJECT);
	original = MAP_CAP(self->fd, OBJECT, SIZE);
	stamp(original, PAGES, 0);
	/* One page for the object, and three for copies. */
	MAKE_PAGES(UNTYPED, 4, PAYER);
	ASSERT_OK(cmd_snapshot(self->fd, OBJECT, OTHER, PAYER));
	snapshot = MAP_CAP(self->fd, OTHER, SIZE);
	EXPECT_TRUE(is_stamped(snapshot, PAGES, 0));

	stamp(bytes, PAGES, 100);
	EXPECT_EQ(PAGE, pwrite(EXPORT(OTHER, READ_WRITE), bytes, PAGE, SIZE - PAGE));
	fd = EXPORT(OBJECT, READ_WRITE);
	EXPECT_EQ(2 * PAGE, write(fd, bytes, SIZE));
	EXPECT_ERRNO(ENOMEM, write(fd, bytes, SIZE));

	EXPECT_TRUE(is_stamped(original, 2, 100));
	EXPECT_TRUE(is_stamped(original + 2 * PAGE, PAGES - 2, 2));
	EXPECT_TRUE(is_stamped(snapshot, PAGES - 1, 0));
	EXPECT_TRUE(is_stamped(snapshot + SIZE - PAGE, 1, 100));
}

TEST_F(claim, writer_races_with_revoke_and_kill)
{
	for (int round = 0; round < 40; round++) {
		char *memory;
		pid_t pid;
		int fd;

		ASSERT_OK(cmd_reusable(self->fd, UNTYPED, UT_TYPE_FRAME, SIZE, OBJECT));
		fd = EXPORT(OBJECT, READ_WRITE);
		memory = MAP_FD(fd, SIZE, PROT_READ);
		pid = fork_child();
		if (!pid) {
			memset(bytes, 1, SIZE);
			while (pwrite(fd, bytes, SIZE, 0) > 0)
				;
			_exit(errno);
		}
		while (!peek(memory))
			sched_yield();
		if (round % 2)
			ASSERT_EQ(128 + SIGKILL, kill_child(pid));
		ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
		if (round % 2 == 0)
			ASSERT_EQ(EKEYREVOKED, wait_child(pid));
	}
}

TEST_F(claim, other_types_are_not_files)
{
	EXPECT_ERRNO(EINVAL, read(self->fd, bytes, 1));
	EXPECT_ERRNO(ESPIPE, lseek(self->fd, 0, SEEK_END));
	for (__u32 type = UT_TYPE_UNTYPED; type <= UT_TYPE_IO_PORT; type++) {
		int fd;

		if (type == UT_TYPE_FRAME || type == UT_TYPE_MO)
			continue;
		ASSERT_OK(cmd_retype(self->fd, UNTYPED, type, PAGE_BITS, OBJECT + type));
		fd = EXPORT(OBJECT + type, UT_SAME_RIGHTS);
		EXPECT_EQ(-1, size_of(fd));
		EXPECT_ERRNO(EINVAL, read(fd, bytes, 1));
		EXPECT_ERRNO(EINVAL, write(fd, bytes, 1));
		EXPECT_ERRNO(ESPIPE, lseek(fd, 0, SEEK_END));
	}
}

TEST_F(edu, registers_are_neither_read_nor_written)
{
	int fd;

	ASSERT_OK(CALL_WITH(self->fd, UT_IOC_DEVICE_MEMORY, ut_cmd_device_memory,
			    .device = DEVICE, .dest = BAR));
	ASSERT_OK(cmd_retype(self->fd, BAR, UT_TYPE_FRAME, 0, OBJECT));
	fd = EXPORT(OBJECT, READ_WRITE);
	EXPECT_EQ(PAGE, size_of(fd));
	EXPECT_ERRNO(EOPNOTSUPP, read(fd, bytes, 4));
	EXPECT_ERRNO(EOPNOTSUPP, write(fd, bytes, 4));
}

/* Reads what a core file has of the mapping at @address into bytes. Returns how much, or -1. */
static ssize_t read_dumped(int core, const void *address)
{
	ElfW(Ehdr) header = {};
	ElfW(Phdr) segment;

	if (pread(core, &header, sizeof(header), 0) < 0)
		return -1;
	for (int i = 0; i < header.e_phnum; i++) {
		if (pread(core, &segment, sizeof(segment), header.e_phoff + i * sizeof(segment)) > 0 &&
		    segment.p_type == PT_LOAD && segment.p_vaddr == (uintptr_t)address)
			return pread(core, bytes, segment.p_filesz, segment.p_offset);
	}
	return -1;
}

#define MAP_PINNABLE(slot, source)							\
	MAP_FD(REPLY(self->fd, UT_IOC_EXPORT, ut_cmd_export, .cap = (slot),		\
		     .hdr.flags = UT_EXPORT_PINNABLE, .demand = (source),		\
		     .rights = UT_SAME_RIGHTS).fd, SIZE, PROT_RW)

TEST_F(claim, core_file_has_a_pinnable_frame_and_no_other_mapping)
{
	char directory[] = "/tmp/core-XXXXXX", *plain, *pinnable, *secret, *sparse;
	const struct rlimit unlimited = { RLIM_INFINITY, RLIM_INFINITY };
	pid_t pid;
	int core;

	if (access("/proc/self/coredump_filter", F_OK))
		SKIP(return, "this kernel dumps no core");
	MAKE_PAGES(FRAME, PAGES, OBJECT);
	MAKE_PAGES(MO, PAGES, OTHER);
	plain = MAP_CAP(self->fd, OBJECT, SIZE);
	pinnable = MAP_PINNABLE(OBJECT, UT_NO_CAP);
	secret = MAP_PINNABLE(OBJECT, UT_NO_CAP);
	sparse = MAP_PINNABLE(OTHER, UNTYPED);
	ASSERT_EQ(0, madvise(secret, SIZE, MADV_DONTDUMP));
	stamp(plain, PAGES, 7);

	ASSERT_NE(NULL, mkdtemp(directory));
	ASSERT_EQ(0, chown(directory, NOBODY, NOBODY) || chdir(directory));
	pid = fork_child();
	if (!pid) {
		if (!setrlimit(RLIMIT_CORE, &unlimited) && !become_nobody() &&
		    !prctl(PR_SET_DUMPABLE, 1))
			raise(SIGSYS);
		_exit(1);
	}
	EXPECT_EQ(128 + SIGSYS, wait_child(pid));
	core = open("core", O_RDONLY);
	unlink("core");
	rmdir(directory);
	ASSERT_LE(0, core);

	EXPECT_EQ(SIZE, read_dumped(core, pinnable));
	EXPECT_TRUE(is_stamped(bytes, PAGES, 7));
	EXPECT_EQ(0, read_dumped(core, plain));
	EXPECT_EQ(0, read_dumped(core, secret));
	EXPECT_EQ(0, read_dumped(core, sparse));
	EXPECT_EQ(0, QUERY(self->fd, OTHER, 0, PAGES).committed);
}

TEST_HARNESS_MAIN
