// SPDX-License-Identifier: GPL-2.0-only
/* Pinnable mappings: direct I/O, and pages that Linux holds past their revocation. */
#include <linux/aio_abi.h>
#include <linux/io_uring.h>
#include <sys/uio.h>

#include "objects.h"

enum { MO = 20, SUB, A, B, VSPACE };

#define DISK	"/dev/vda"
#define PAGES	8
#define SIZE	(PAGES * PAGE)

static int export_pinnable(int fd, __u64 cap, __u32 rights)
{
	struct ut_cmd_export cmd = {
		.hdr.flags = UT_EXPORT_PINNABLE, .cap = cap, .demand = UT_NO_CAP, .rights = rights,
	};

	return CALL(fd, UT_IOC_EXPORT, &cmd) ?: cmd.fd;
}

#define MAP_PINNABLE(cap, size) \
	MAP_FD(MUST(export_pinnable(self->fd, cap, UT_SAME_RIGHTS)), size, PROT_RW)

/* A pipe keeps a reference on a page that is spliced into it. Returns its reading end. */
static int pin_page(struct __test_metadata *_metadata, void *page)
{
	int ends[2];

	ASSERT_EQ(0, pipe(ends));
	ASSERT_EQ(PAGE, vmsplice(ends[1], &(struct iovec){ page, PAGE }, 1, 0));
	close(ends[1]);
	return ends[0];
}

/* Reads the pinned page, checks its stamp, and lets go. */
static bool unpin_stamped(int end, __u64 seed)
{
	char page[PAGE];

	return read(end, page, PAGE) == PAGE && is_stamped(page, 1, seed) && !close(end);
}

static bool is_let_go(struct __test_metadata *_metadata, int fd, __u64 untyped)
{
	for (int tries = 2000; tries && INFO(fd, untyped).pinned; tries--)
		usleep(5000);
	return !INFO(fd, untyped).pinned;
}

/* The rig's scratch disk is empty. Anywhere else, /dev/vda may be precious. */
static int open_disk(struct __test_metadata *_metadata)
{
	int disk;

	if (access("/rig/job", F_OK))
		SKIP(return -1, "writes only to the test VM's scratch disk");
	disk = open(DISK, O_RDWR | O_DIRECT);
	ASSERT_LE(0, disk);
	return disk;
}

static char *plain_memory(size_t size)
{
	return mmap(NULL, size, PROT_RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

TEST_F(claim, direct_io_works_from_a_pinnable_mapping_only)
{
	char *memory, *check = plain_memory(SIZE);
	int disk;

	disk = open_disk(_metadata);
	if (disk < 0)
		return;
	MAKE_COMMITTED(PAGES, MO);
	MAKE_PAGES(FRAME, PAGES, A);
	EXPECT_EQ(-1, pwrite(disk, MAP_CAP(self->fd, MO, SIZE), SIZE, 0));
	EXPECT_EQ(EFAULT, errno);

	memory = MAP_PINNABLE(MO, SIZE);
	stamp(memory, PAGES, 1000);
	ASSERT_EQ(SIZE, pwrite(disk, memory, SIZE, 0));
	ASSERT_EQ(SIZE, pread(disk, check, SIZE, 0));
	EXPECT_TRUE(is_stamped(check, PAGES, 1000));

	ASSERT_EQ(SIZE, pread(disk, MAP_PINNABLE(A, SIZE), SIZE, 0));
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, A, SIZE), PAGES, 1000));
	EXPECT_EQ(0, CAP(A).pinned);
}

TEST_F(claim, revoke_in_the_middle_of_direct_io_frees_no_page_early)
{
	const size_t size = 4 * MIB, pages = size / PAGE;
	char *memory, *check = plain_memory(size);
	aio_context_t context = 0;
	struct io_event event;
	int disk, caught = 0;

	disk = open_disk(_metadata);
	if (disk < 0)
		return;
	ASSERT_EQ(0, syscall(SYS_io_setup, 1, &context));
	/* The disk is sometimes quicker than the revoke. Every round must be right. */
	for (__u64 round = 0; round < 40 && !caught; round++) {
		struct iocb request = {
			.aio_lio_opcode = IOCB_CMD_PWRITE, .aio_fildes = disk, .aio_nbytes = size,
			.aio_rw_flags = RWF_DSYNC,
		};

		MAKE_COMMITTED(pages, MO);
		memory = MAP_PINNABLE(MO, size);
		stamp(memory, pages, round << 32);
		request.aio_buf = (uintptr_t)memory;
		ASSERT_EQ(1, syscall(SYS_io_submit, context, 1, &(struct iocb *){ &request }));
		ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
		caught = CAP(UNTYPED).pinned;

		/* Whatever is free now gets zeroed, which would show on the disk. */
		MAKE_COMMITTED(pages, MO);
		ASSERT_EQ(1, syscall(SYS_io_getevents, context, 1, 1, &event, NULL));
		ASSERT_EQ(size, event.res);
		ASSERT_EQ(size, pread(disk, check, size, 0));
		ASSERT_TRUE(is_stamped(check, pages, round << 32));
		ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
		ASSERT_TRUE(is_let_go(_metadata, self->fd, UNTYPED));
		ASSERT_OK(cmd_reset(self->fd, UNTYPED));
	}
	if (!caught)
		SKIP(return, "the disk finished before each of 40 revokes");
}

/* Does one read or write through a new ring, and returns its result. */
static int ring_io(__u8 opcode, int file, void *memory, __u32 size)
{
	struct io_uring_params params = {};
	int ring = syscall(SYS_io_uring_setup, 1, &params);
	struct io_uring_sqe *entry = (void *)map_shared(ring, IORING_OFF_SQES, PAGE, PROT_RW);
	char *queues = map_shared(ring, IORING_OFF_SQ_RING, PAGE, PROT_RW);

	if (!entry || !queues)
		return -errno;
	*entry = (struct io_uring_sqe){
		.opcode = opcode, .fd = file, .addr = (uintptr_t)memory, .len = size,
	};
	__atomic_store_n((__u32 *)(queues + params.sq_off.tail), 1, __ATOMIC_RELEASE);
	if (syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) != 1)
		return -errno;
	return ((struct io_uring_cqe *)(queues + params.cq_off.cqes))->res;
}

TEST_F(claim, io_uring_reads_and_writes_but_cannot_pin_for_good)
{
	struct iovec buffer = { .iov_len = SIZE };
	char *memory;
	int disk, ring;

	disk = open_disk(_metadata);
	if (disk < 0)
		return;
	MAKE_PAGES(FRAME, 2 * PAGES, A);
	memory = MAP_PINNABLE(A, 2 * SIZE);
	stamp(memory, PAGES, 2000);
	ASSERT_EQ(SIZE, ring_io(IORING_OP_WRITE, disk, memory, SIZE));
	ASSERT_EQ(SIZE, ring_io(IORING_OP_READ, disk, memory + SIZE, SIZE));
	EXPECT_TRUE(is_stamped(memory + SIZE, PAGES, 2000));

	/* Outside CMA it can, as pools_test shows. */
	if (POOL().backing != UT_BACKING_CMA)
		return;
	buffer.iov_base = memory;
	ring = syscall(SYS_io_uring_setup, 1, &(struct io_uring_params){});
	EXPECT_EQ(-1, syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &buffer, 1));
	EXPECT_TRUE(errno == EFAULT || errno == EOPNOTSUPP);
}

TEST_F(claim, decommitted_page_waits_for_its_pin)
{
	__u64 phys;
	char *memory;
	int pin;

	MAKE_COMMITTED(PAGES, MO);
	memory = MAP_PINNABLE(MO, SIZE);
	stamp(memory, PAGES, 0);
	phys = PAGE_OF(MO, 3).phys;
	pin = pin_page(_metadata, memory + 3 * PAGE);
	EXPECT_EQ(1, CAP(MO).pinned);

	ASSERT_OK(cmd_decommit(self->fd, MO, 0, PAGES));
	EXPECT_EQ(SIGBUS, try_read(memory + 3 * PAGE));
	EXPECT_EQ(1, CAP(UNTYPED).pinned);
	EXPECT_EQ(PAGES - 1, CAP(UNTYPED).free_list);
	EXPECT_EQ(UT_USE_PINNED, USE_OF(phys));
	EXPECT_OK(cmd_audit(self->fd));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, PAGES, UNTYPED));
	stamp(memory, PAGES, 100);

	EXPECT_TRUE(unpin_stamped(pin, 3));
	ASSERT_TRUE(is_let_go(_metadata, self->fd, UNTYPED));
	ASSERT_OK(cmd_decommit(self->fd, MO, 0, 1));
	ASSERT_OK(cmd_resize(self->fd, MO, PAGES + 1));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, PAGES + 1, UNTYPED));
	EXPECT_EQ(0, CAP(UNTYPED).free_list);
	EXPECT_TRUE(is_zero(memory, PAGE));
	EXPECT_TRUE(is_zero(MAP_CAP(self->fd, MO, SIZE + PAGE) + SIZE, PAGE));
}

TEST_F(claim, pinned_frame_passes_up_and_blocks_reset)
{
	char *memory;
	int pin;

	MAKE(UNTYPED, BITS(16), SUB);
	ASSERT_OK(cmd_retype_size(self->fd, SUB, UT_TYPE_FRAME, SIZE, A));
	memory = MAP_PINNABLE(A, SIZE);
	stamp(memory, PAGES, 0);
	pin = pin_page(_metadata, memory + 5 * PAGE);

	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_EQ(SIGBUS, try_write(memory + 5 * PAGE));
	EXPECT_REFUSED(BUSY, cmd_reset(self->fd, UNTYPED));
	EXPECT_FIGURES(1, 0);
	EXPECT_OK(cmd_audit(self->fd));
	EXPECT_TRUE(unpin_stamped(pin, 5));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

static int module_users(void)
{
	FILE *file = fopen("/sys/module/untyped/refcnt", "re");
	int users = -1;

	if (file && fscanf(file, "%d", &users) != 1)
		users = -1;
	if (file)
		fclose(file);
	return users;
}

TEST_F(pool, pins_outlast_their_claim_and_hold_the_module)
{
	int fd = OPEN_CLAIM(MIB, 0), descriptor, pins[2];
	char *memory;

	ASSERT_OK(cmd_retype_size(fd, UNTYPED, UT_TYPE_MO, 2 * PAGE, MO));
	ASSERT_OK(cmd_commit(fd, MO, 0, 1, UNTYPED));
	ASSERT_OK(cmd_commit(fd, MO, 1, 1, UT_NO_CAP));
	descriptor = MUST(export_pinnable(fd, MO, UT_SAME_RIGHTS));
	memory = MAP_FD(descriptor, 2 * PAGE, PROT_RW);
	stamp(memory, 2, 0);
	for (int i = 0; i < 2; i++)
		pins[i] = pin_page(_metadata, memory + i * PAGE);
	munmap(memory, 2 * PAGE);
	close(descriptor);
	close(fd);

	EXPECT_EQ(0, POOL().claims);
	EXPECT_EQ(pool_at_start.untyped_free - PAGE, POOL().untyped_free);
	EXPECT_GT(pool_at_start.pmm_free, POOL().pmm_free);
	/* The monitor, and the pins. */
	EXPECT_EQ(2, module_users());
	EXPECT_OK(cmd_audit(monitor_fd));
	for (int i = 0; i < 2; i++)
		EXPECT_TRUE(unpin_stamped(pins[i], i));
}

TEST_F(claim, snapshots_and_donations_are_busy_while_pinned)
{
	MAKE(VSPACE, 0, VSPACE);
	MAKE_COMMITTED(1, MO);
	MAKE(FRAME, 0, A);
	for (int frame = 0; frame < 2; frame++) {
		int fd = MUST(export_pinnable(self->fd, frame ? A : MO, READ_ONLY)), pin;
		char *memory = MAP_FD(fd, PAGE, PROT_READ);

#define TRY() (frame ? cmd_cow_pool(self->fd, VSPACE, A, 1, 0) : \
		       cmd_snapshot(self->fd, MO, B, UNTYPED))
		EXPECT_TRUE(refused(frame ? UT_ERR_OBJECT_IN_USE : UT_ERR_BUSY, TRY()));
		pin = pin_page(_metadata, memory);
		munmap(memory, PAGE);
		close(fd);
		EXPECT_REFUSED(BUSY, TRY());
		close(pin);
		EXPECT_OK(TRY());
	}
	EXPECT_REFUSED(BUSY, export_pinnable(self->fd, MO, READ_ONLY));
}

TEST_F(claim, pinnable_takes_the_pin_right_and_keeps_to_the_others)
{
	int fd, zero = open("/dev/zero", O_RDONLY), mem = open("/proc/self/mem", O_RDWR);
	char *memory;

	MAKE(FRAME, 0, A);
	COPY(A, B, ALL_BUT(UT_RIGHT_PIN));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, export_pinnable(self->fd, B, READ_ONLY));
	EXPECT_REFUSED(INVALID_OPERATION, export_pinnable(self->fd, UNTYPED, READ_ONLY));

	stamp(MAP_CAP(self->fd, A, PAGE), 1, 7);
	fd = MUST(export_pinnable(self->fd, A, READ_ONLY));
	EXPECT_EQ(NULL, map_shared(fd, 0, PAGE, PROT_RW));
	memory = MAP_FD(fd, PAGE, PROT_READ);
	EXPECT_EQ(-1, mprotect(memory, PAGE, PROT_RW));
	EXPECT_EQ(-1, read(zero, memory, PAGE));
	EXPECT_EQ(-1, pwrite(mem, "x", 1, (uintptr_t)memory));
	IN_CHILD()
		ASSERT_TRUE(is_stamped(memory, 1, 7));
}

TEST_F(claim, pages_keep_their_lenders_lack_of_pin_and_phys)
{
	char *memory;

	MAKE_PAGES(MO, 2, MO);
	COPY(UNTYPED, A, ALL_BUT(UT_RIGHT_PIN | UT_RIGHT_PHYS));
	ASSERT_OK(cmd_commit(self->fd, MO, 1, 1, A));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 1, UNTYPED));
	EXPECT_NE(0, PAGE_OF(MO, 0).phys);
	EXPECT_EQ(0, PAGE_OF(MO, 1).phys);

	memory = MAP_PINNABLE(MO, 2 * PAGE);
	EXPECT_EQ(0, try_read(memory));
	EXPECT_EQ(SIGBUS, try_read(memory + PAGE));
	EXPECT_EQ(0, try_read(MAP_CAP(self->fd, MO, 2 * PAGE) + PAGE));
	if (limits.features & UT_FEATURE_DMABUF)
		EXPECT_REFUSED(INSUFFICIENT_RIGHTS,
			       CALL_WITH(self->fd, UT_IOC_DMABUF, ut_cmd_dmabuf, .cap = MO,
					 .length = 2 * PAGE, .rights = READ_ONLY));
}

TEST_F(claim, path_to_a_closed_descriptor_holds_the_module)
{
	int users = module_users(), fd, path;
	char name[32];

	fd = EXPORT(UNTYPED, READ_ONLY);
	snprintf(name, sizeof(name), "/proc/self/fd/%d", fd);
	path = open(name, O_PATH);
	ASSERT_LE(0, path);
	close(fd);
	EXPECT_EQ(users + 1, module_users());
	close(path);
	EXPECT_EQ(users, module_users());
}

TEST_HARNESS_MAIN
