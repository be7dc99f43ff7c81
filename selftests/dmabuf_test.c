// SPDX-License-Identifier: GPL-2.0-only
/* Exporting as a dma-buf, with a real importer in the kernel. */
#include <linux/dma-buf.h>

#include "modules/importer/importer.h"
#include "objects.h"

enum { MO = 20, SUB, A, B };

#define IMPORTER_MODULE	"/files/importer.ko"
#define PAGES		40
#define SIZE		(PAGES * PAGE)

static int cmd_dmabuf(int fd, __u64 cap, __u64 offset, __u64 length, __u32 rights)
{
	struct ut_cmd_dmabuf cmd = {
		.cap = cap, .offset = offset, .length = length, .rights = rights,
	};

	return CALL(fd, UT_IOC_DMABUF, &cmd) ?: cmd.fd;
}

#define DMABUF(...)	MUST(cmd_dmabuf(self->fd, __VA_ARGS__))

/* Returns the importer's open file, or a negative errno. */
static int import(int dmabuf, unsigned long how)
{
	int fd = open(IMPORTER_PATH, O_RDONLY);

	return fd < 0 || ioctl(fd, how, dmabuf) ? -errno : fd;
}

static bool importer_sees(int importer, size_t pages, __u64 seed)
{
	static char seen[SIZE + 1];
	size_t done = 0;
	ssize_t got;

	while ((got = pread(importer, seen + done, sizeof(seen) - done, done)) > 0)
		done += got;
	return done == pages * PAGE && is_stamped(seen, pages, seed);
}

/* MO is stamped from 0, and its two halves are in opposite order in SUB. */
FIXTURE(buffer) {
	int fd;
	char *memory;
};

FIXTURE_SETUP(buffer)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd < 0)
		return;
	if (!(limits.features & UT_FEATURE_DMABUF))
		SKIP(return, "this kernel has no dma-buf");
	if (access(IMPORTER_MODULE, R_OK))
		SKIP(return, "there is no " IMPORTER_MODULE);
	ASSERT_EQ(0, syscall(SYS_finit_module, open(IMPORTER_MODULE, O_RDONLY), "", 0));

	MAKE(UNTYPED, BITS(20), SUB);
	MAKE_PAGES(MO, PAGES, MO);
	ASSERT_OK(cmd_commit(self->fd, MO, PAGES / 2, PAGES / 2, SUB));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, PAGES, SUB));
	self->memory = MAP_CAP(self->fd, MO, SIZE);
	stamp(self->memory, PAGES, 0);
}

FIXTURE_TEARDOWN(buffer)
{
	check_pool(_metadata);
	EXPECT_EQ(0, syscall(SYS_delete_module, "importer", 0));
}

TEST_F(buffer, importer_reads_the_right_bytes)
{
	struct dma_buf_sync sync = { DMA_BUF_SYNC_START | DMA_BUF_SYNC_RW };
	int dmabuf = DMABUF(MO, PAGE, SIZE - 2 * PAGE, READ_WRITE);
	int mapped = MUST(import(dmabuf, IMPORTER_MAP));
	char *view = MAP_FD(dmabuf, SIZE - 2 * PAGE, PROT_RW);

	EXPECT_EQ(SIZE - 2 * PAGE, lseek(dmabuf, 0, SEEK_END));
	EXPECT_TRUE(importer_sees(mapped, PAGES - 2, 1));
	EXPECT_TRUE(importer_sees(MUST(import(dmabuf, IMPORTER_MAP)), PAGES - 2, 1));
	EXPECT_TRUE(importer_sees(MUST(import(dmabuf, IMPORTER_VMAP)), PAGES - 2, 1));

	EXPECT_EQ(0, ioctl(dmabuf, DMA_BUF_IOCTL_SYNC, &sync));
	stamp(view, PAGES - 2, 500);
	sync.flags = DMA_BUF_SYNC_END | DMA_BUF_SYNC_RW;
	EXPECT_EQ(0, ioctl(dmabuf, DMA_BUF_IOCTL_SYNC, &sync));
	EXPECT_TRUE(importer_sees(mapped, PAGES - 2, 500));
	EXPECT_TRUE(is_stamped(self->memory + PAGE, PAGES - 2, 500));
}

static bool everything_bounces(void)
{
	char arguments[1024] = "";

	return read(open("/proc/cmdline", O_RDONLY), arguments, sizeof(arguments) - 1) > 0 &&
	       strstr(arguments, "swiotlb=force");
}

/* The importer reads no further than the end of a segment. */
TEST_F(buffer, a_frame_that_the_device_reaches_is_one_segment)
{
	static char seen[MIB];
	size_t segment = everything_bounces() ? 256 << 10 : MIB;
	int importer;

	MAKE_PAGES(FRAME, MIB / PAGE, A);
	stamp(MAP_CAP(self->fd, A, MIB), MIB / PAGE, 7);
	ASSERT_LT(0, dprintf(open(IMPORTER_LIMIT, O_WRONLY), "%llu",
			     everything_bounces() ? 0 : CAP(A).phys + MIB - 1));
	importer = MUST(import(DMABUF(A, 0, MIB, READ_WRITE), IMPORTER_MAP_WHOLE));
	for (size_t done = 0; done < MIB; done += segment)
		ASSERT_EQ(segment, pread(importer, seen + done, MIB - done, done));
	EXPECT_TRUE(is_stamped(seen, MIB / PAGE, 7));
}

TEST_F(buffer, exported_pages_stay_where_they_are)
{
	int dmabuf = DMABUF(MO, 2 * PAGE, 2 * PAGE, READ_ONLY);

	EXPECT_TRUE(CAP(MO).flags & UT_INFO_HELD);
	EXPECT_EQ(2, CAP(MO).pinned);
	EXPECT_REFUSED_AT(BUSY, MO, cmd_decommit(self->fd, MO, 0, 3));
	EXPECT_REFUSED(BUSY, cmd_resize(self->fd, MO, 3));
	EXPECT_REFUSED(BUSY, cmd_snapshot(self->fd, MO, A, UNTYPED));
	EXPECT_OK(cmd_decommit(self->fd, MO, 0, 2));
	EXPECT_OK(cmd_resize(self->fd, MO, 4));

	close(dmabuf);
	EXPECT_FALSE(CAP(MO).flags & UT_INFO_HELD);
	EXPECT_OK(cmd_decommit(self->fd, MO, 2, 2));
	EXPECT_EQ(0, CAP(SUB).pinned);
}

TEST_F(buffer, revoke_with_no_importer_frees_at_once)
{
	int dmabuf = DMABUF(MO, 0, SIZE, READ_WRITE);
	char *view = MAP_FD(dmabuf, SIZE, PROT_RW), page[PAGE];

	EXPECT_TRUE(is_stamped(view, PAGES, 0));
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_EQ(SIGBUS, try_read(view));
	EXPECT_EQ(0, CAP(UNTYPED).pinned);
	EXPECT_EQ(-EKEYREVOKED, import(dmabuf, IMPORTER_MAP));
	EXPECT_EQ(PAGE, pread(MUST(import(dmabuf, IMPORTER_VMAP)), page, PAGE, PAGE));
	EXPECT_TRUE(is_zero(page, PAGE));
	EXPECT_EQ(NULL, map_shared(dmabuf, 0, PAGE, PROT_READ));
}

TEST_F(buffer, attached_pages_are_not_reused_after_their_source_is_revoked)
{
	int dmabuf = DMABUF(MO, 0, SIZE, READ_WRITE), importer = MUST(import(dmabuf, IMPORTER_MAP));
	char *view = MAP_FD(dmabuf, SIZE, PROT_RW);

	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EQ(SIGBUS, try_read(view));
	EXPECT_EQ(PAGES, CAP(SUB).pinned);
	EXPECT_REFUSED(BUSY, cmd_reset(self->fd, SUB));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, PAGES, SUB));
	stamp(self->memory, PAGES, 900);
	EXPECT_TRUE(importer_sees(importer, PAGES, 0));
	EXPECT_EQ(SIGBUS, try_read(view));
	EXPECT_OK(cmd_audit(self->fd));

	close(importer);
	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_OK(cmd_reset(self->fd, SUB));
}

TEST_F(buffer, read_only_buffer_cannot_be_written)
{
	int dmabuf = DMABUF(MO, 0, SIZE, READ_ONLY);
	char *view = MAP_FD(dmabuf, SIZE, PROT_READ);

	EXPECT_TRUE(is_stamped(view, PAGES, 0));
	EXPECT_EQ(NULL, map_shared(dmabuf, 0, PAGE, PROT_RW));
	EXPECT_EQ(-1, mprotect(view, PAGE, PROT_RW));
	EXPECT_EQ(-EACCES, import(dmabuf, IMPORTER_MAP));
	EXPECT_EQ(-EINVAL, import(dmabuf, IMPORTER_VMAP));
	EXPECT_TRUE(importer_sees(MUST(import(dmabuf, IMPORTER_MAP_TO_DEVICE)), PAGES, 0));
}

TEST_F(buffer, device_that_cannot_take_a_whole_page_is_refused)
{
	EXPECT_EQ(-EINVAL, import(DMABUF(MO, 0, SIZE, READ_WRITE), IMPORTER_MAP_SMALL));
}

TEST_F(buffer, bad_requests_are_refused)
{
	COPY(MO, A, ALL_BUT(UT_RIGHT_PIN));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, cmd_dmabuf(self->fd, A, 0, PAGE, READ_ONLY));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_dmabuf(self->fd, SUB, 0, PAGE, READ_ONLY));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_dmabuf(self->fd, MO, 0, PAGE, UT_RIGHT_WRITE));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_dmabuf(self->fd, MO, 0, PAGE, UT_SAME_RIGHTS));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_dmabuf(self->fd, MO, 0, 0, READ_ONLY));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_dmabuf(self->fd, MO, 8, PAGE, READ_ONLY));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_dmabuf(self->fd, MO, PAGE, SIZE, READ_ONLY));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_dmabuf(self->fd, MO, 1ULL << 44, PAGE, READ_ONLY));

	ASSERT_OK(cmd_decommit(self->fd, MO, 1, 1));
	EXPECT_REFUSED(NOT_MAPPED, cmd_dmabuf(self->fd, MO, 0, SIZE, READ_ONLY));
	ASSERT_OK(cmd_snapshot(self->fd, MO, B, UNTYPED));
	EXPECT_REFUSED(BUSY, cmd_dmabuf(self->fd, MO, 0, PAGE, READ_ONLY));
	poke(self->memory, 1);
	EXPECT_OK(cmd_dmabuf(self->fd, MO, 0, PAGE, READ_ONLY));
}

static int cmd_dmabuf_of(int fd, __u64 descriptor, __u32 rights)
{
	struct ut_cmd_dmabuf cmd = {
		.hdr.flags = UT_DMABUF_OF_FD, .cap = descriptor, .length = SIZE, .rights = rights,
	};

	return CALL(fd, UT_IOC_DMABUF, &cmd) ?: cmd.fd;
}

TEST_F(buffer, a_descriptor_is_exported_with_no_slot)
{
	int frame = MUST(cmd_buffer(self->fd, SUB, SIZE));
	int unpinnable = EXPORT(MO, READ_WRITE), reader = EXPORT(MO, READ_ONLY | UT_RIGHT_PIN);
	char *memory = MAP_FD(frame, SIZE, PROT_RW);
	__u64 free = ROOM(self->fd, SUB).free;
	int dmabuf, importer;

	EXPECT_REFUSED(BAD_DESCRIPTOR, cmd_dmabuf_of(self->fd, 999, READ_ONLY));
	EXPECT_REFUSED(BAD_DESCRIPTOR, cmd_dmabuf_of(self->fd, STDOUT_FILENO, READ_ONLY));
	EXPECT_REFUSED(BAD_DESCRIPTOR, cmd_dmabuf_of(self->fd, 1ULL << 32 | frame, READ_ONLY));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_dmabuf_of(self->fd, self->fd, READ_ONLY));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_dmabuf_of(self->fd, unpinnable, READ_ONLY));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_dmabuf_of(self->fd, reader, READ_WRITE));

	/* The dma-buf alone keeps the buffer's pages. */
	stamp(memory, PAGES, 7);
	dmabuf = MUST(cmd_dmabuf_of(self->fd, frame, READ_WRITE));
	munmap(memory, SIZE);
	close(frame);
	EXPECT_EQ(free, ROOM(self->fd, SUB).free);
	EXPECT_TRUE(is_stamped(MAP_FD(dmabuf, SIZE, PROT_READ), PAGES, 7));

	/* After a revoke, an importer's pages go to no other buffer. */
	importer = MUST(import(dmabuf, IMPORTER_MAP));
	ASSERT_OK(cmd_revoke(self->fd, SUB));
	EXPECT_EQ(MIB - SIZE, ROOM(self->fd, SUB).free);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_buffer(self->fd, SUB, MIB));
	EXPECT_TRUE(importer_sees(importer, PAGES, 7));
}

TEST_HARNESS_MAIN
