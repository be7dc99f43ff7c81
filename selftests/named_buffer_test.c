// SPDX-License-Identifier: GPL-2.0-only
/*
 * Named buffers, as a program written for u-dma-buf uses them. The ioctl numbers are
 * given as figures, so that they do not come from the definitions under test.
 */
#include <limits.h>

#include "named.h"

#define NODE		"/dev/udmabuf0"
#define ATTRIBUTES	"/sys/class/u-dma-buf/udmabuf0/"
#define SIZE		(4 * MIB)

#define GET_DRV_INFO	0x80185501
#define GET_SIZE	0x80085502
#define GET_DMA_ADDR	0x80085503
#define GET_SYNC_OWNER	0x80045504
#define SYNC_FOR_CPU	0x40085505
#define SYNC_FOR_DEVICE	0x40085506
#define GET_DEV_INFO	0x80185507
#define GET_SYNC	0x80185508
#define SET_SYNC	0x40185509
#define EXPORT		0xc028550a

struct args {
	__u64 flags, size, offset, address;
	int fd, padding;
};

static long long attribute(const char *name)
{
	char path[128], text[32] = "";
	int fd;

	snprintf(path, sizeof(path), ATTRIBUTES "%s", name);
	fd = open(path, O_RDONLY);
	if (read(fd, text, sizeof(text) - 1) < 0)
		return -errno;
	close(fd);
	return strtoll(text, NULL, 0);
}

static int set_attribute(const char *name, const char *text)
{
	char path[128];
	int fd, err;

	snprintf(path, sizeof(path), ATTRIBUTES "%s", name);
	fd = open(path, O_WRONLY);
	err = fd < 0 || write(fd, text, strlen(text)) < 0 ? -errno : 0;
	close(fd);
	return err;
}

static struct ut_cap_info frame_info(struct __test_metadata *_metadata, int node)
{
	int frame = MUST(errno_or(ioctl(node, UT_IOC_BUFFER_FRAME)));
	struct ut_cap_info info = INFO(frame, UT_SELF);

	close(frame);
	return info;
}

#define FRAME(node)	frame_info(_metadata, node)

TEST_F(named, contents_and_address_outlive_their_users)
{
	long long phys;

	NAME("udmabuf0", BUFFER, 0, SIZE);
	phys = attribute("phys_addr");
	EXPECT_EQ(SIZE, attribute("size"));
	IN_CHILD() {
		char *memory;

		ASSERT_EQ(0, become_nobody());
		memory = MAP_FD(OPEN(NODE, O_RDWR), SIZE, PROT_RW);
		EXPECT_TRUE(is_zero(memory, SIZE));
		stamp(memory, SIZE / PAGE, 5);
	}
	EXPECT_TRUE(is_stamped(MAP_FD(OPEN(NODE, O_RDONLY), SIZE, PROT_READ), SIZE / PAGE, 5));
	EXPECT_EQ(phys, FRAME(OPEN(NODE, O_RDONLY)).phys);
}

TEST_F(named, reading_writing_and_seeking_agree_with_a_mapping)
{
	const size_t size = 40 * MIB;
	char *copy = shared_memory(size), *memory, text[8];
	int fd;

	NAME("udmabuf0", BUFFER, 0, size);
	fd = OPEN(NODE, O_RDWR | O_TRUNC);
	memory = MAP_FD(fd, size, PROT_RW);
	stamp(copy, size / PAGE, 9);
	EXPECT_EQ(size, write(fd, copy, size));
	EXPECT_TRUE(is_stamped(memory, size / PAGE, 9));
	EXPECT_EQ(-ENOSPC, errno_or(write(fd, "x", 1)));
	EXPECT_EQ(0, read(fd, text, 1));

	EXPECT_EQ(size - 3, lseek(fd, -3, SEEK_END));
	EXPECT_EQ(3, write(fd, "abcdef", 6));
	EXPECT_EQ(0, memcmp(memory + size - 3, "abc", 3));
	EXPECT_EQ(-EINVAL, errno_or(lseek(fd, 1, SEEK_END)));
	EXPECT_EQ(size - 5, pread(fd, copy, size, 5));
	EXPECT_EQ(0, memcmp(copy, memory + 5, size - 5));

	/* From the buffer into itself, and into no memory at all. */
	EXPECT_EQ(3, pread(fd, memory + 7 * MIB, 3, size - 3));
	EXPECT_EQ(0, memcmp(memory + 7 * MIB, "abc", 3));
	EXPECT_EQ(-EFAULT, errno_or(syscall(SYS_pread64, fd, NULL, 1, 0)));
}

TEST_F(named, a_mapping_stays_within_the_buffer_and_the_open_mode)
{
	int fd, reader;

	NAME("udmabuf0", BUFFER, 0, SIZE);
	fd = OPEN(NODE, O_RDWR);
	reader = OPEN(NODE, O_RDONLY);
	EXPECT_EQ(NULL, map_shared(fd, 0, SIZE + PAGE, PROT_READ));
	EXPECT_EQ(NULL, map_shared(fd, SIZE, PAGE, PROT_READ));
	EXPECT_EQ(MAP_FAILED, mmap(NULL, PAGE, PROT_RW, MAP_PRIVATE, fd, 0));
	ASSERT_EQ(4, pwrite(fd, "last", 4, SIZE - PAGE));
	EXPECT_STREQ("last", map_shared(fd, SIZE - PAGE, PAGE, PROT_READ));

	EXPECT_EQ(NULL, map_shared(reader, 0, PAGE, PROT_RW));
	EXPECT_EQ(-EACCES, errno_or(mprotect(MAP_FD(reader, PAGE, PROT_READ), PAGE, PROT_RW)));
	EXPECT_EQ(0, FRAME(reader).rights & UT_RIGHT_WRITE);
	EXPECT_EQ(-EACCES, errno_or(ioctl(reader, EXPORT, &(struct args){ .flags = O_RDWR })));
	EXPECT_EQ(-EACCES, errno_or(ioctl(OPEN(NODE, O_WRONLY), UT_IOC_BUFFER_FRAME)));
}

TEST_F(named, a_buffer_that_is_made_uncached_is_so_for_everyone)
{
	NAME("udmabuf0", BUFFER, UT_CACHE_WRITE_COMBINED, SIZE);
	EXPECT_EQ(6, attribute("sync_mode"));
	stamp(MAP_FD(OPEN(NODE, O_RDWR), SIZE, PROT_RW), 3, 1);
	EXPECT_TRUE(is_stamped(MAP_FD(OPEN(NODE, O_RDWR | O_SYNC), SIZE, PROT_RW), 3, 1));
	EXPECT_EQ(UT_CACHE_WRITE_COMBINED, FRAME(OPEN(NODE, O_RDWR)).cache);
}

TEST_F(named, o_sync_changes_the_cache_mode_and_keeps_the_contents)
{
	static const struct { const char *mode; int flags; __u32 cache; } steps[] = {
		{ "1", O_SYNC, UT_CACHE_UNCACHED }, { "1", 0, UT_CACHE_CACHED },
		{ "2", O_SYNC, UT_CACHE_WRITE_COMBINED }, { "5", 0, UT_CACHE_UNCACHED },
		{ "0", O_SYNC, UT_CACHE_CACHED }, { "6", 0, UT_CACHE_WRITE_COMBINED },
	};
	long long phys;

	NAME("udmabuf0", BUFFER, 0, SIZE);
	phys = attribute("phys_addr");
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		int fd = OPEN(NODE, O_RDWR | steps[i].flags);
		char *memory;

		ASSERT_EQ(0, set_attribute("sync_mode", steps[i].mode));
		memory = MAP_FD(fd, SIZE, PROT_RW);
		EXPECT_EQ(steps[i].cache, FRAME(fd).cache);
		EXPECT_EQ(phys, FRAME(fd).phys);
		EXPECT_TRUE(i ? is_stamped(memory, SIZE / PAGE, i - 1) : !peek(memory));
		stamp(memory, SIZE / PAGE, i);
		munmap(memory, SIZE);
	}
}

TEST_F(named, a_mapping_in_another_cache_mode_is_refused)
{
	NAME("udmabuf0", BUFFER, 0, SIZE);
	MAP_FD(OPEN(NODE, O_RDWR), PAGE, PROT_RW);
	EXPECT_EQ(NULL, map_shared(OPEN(NODE, O_RDWR | O_SYNC), 0, PAGE, PROT_RW));
	EXPECT_EQ(EBUSY, errno);
	EXPECT_EQ(1, write(OPEN(NODE, O_RDWR | O_SYNC), "x", 1));
}

TEST_F(named, a_reader_does_not_keep_the_cache_mode_from_changing)
{
	const size_t size = 16 * PAGE;
	char *copy = shared_memory(size), *memory;
	volatile int *reads = shared_memory(PAGE);
	int plain, synced;
	pid_t reader;

	NAME("udmabuf0", BUFFER, 0, size);
	plain = OPEN(NODE, O_RDWR);
	synced = OPEN(NODE, O_RDWR | O_SYNC);
	stamp(copy, size / PAGE, 4);
	ASSERT_EQ(size, write(synced, copy, size));
	reader = fork_child();
	while (!reader) {
		memset(copy, 0, size);
		if (pread(synced, copy, size, 0) != (ssize_t)size ||
		    !is_stamped(copy, size / PAGE, 4)) {
			*reads = INT_MAX;
			_exit(1);
		}
		++*reads;
	}
	for (int round = 0; round < 50 || *reads < 50; round++) {
		memory = MAP_FD(round % 2 ? plain : synced, size, PROT_READ);
		ASSERT_TRUE(is_stamped(memory, size / PAGE, 4));
		munmap(memory, size);
	}
	EXPECT_EQ(128 + SIGKILL, kill_child(reader));
}

/* A sync in one number, which starts 64 KiB from the end. @rest is its size and direction. */
static const char *at_the_end(__u32 rest)
{
	static char text[24];

	sprintf(text, "0x%08llX%08X", SIZE - 0x10000, rest);
	return text;
}

TEST_F(named, the_owner_syncs_through_sysfs)
{
	NAME("udmabuf0", BUFFER, 0, SIZE);
	IN_CHILD() {
		ASSERT_EQ(0, become_nobody());
		EXPECT_EQ(1, attribute("sync_mode"));
		EXPECT_EQ(SIZE, attribute("sync_size"));
		EXPECT_EQ(0, set_attribute("sync_offset", "0x1000\n"));
		EXPECT_EQ(-EINVAL, set_attribute("sync_for_device", "1"));
		EXPECT_EQ(0, set_attribute("sync_size", "100"));
		EXPECT_EQ(0, set_attribute("sync_direction", "2"));
		EXPECT_EQ(0, set_attribute("sync_for_device", "1"));
		EXPECT_EQ(1, attribute("sync_owner"));
		EXPECT_EQ(0, set_attribute("sync_for_cpu", "0"));
		EXPECT_EQ(1, attribute("sync_owner"));

		/* The last 64 KiB, from the device; then 16 bytes more than there are. */
		EXPECT_EQ(0, set_attribute("sync_for_cpu", at_the_end(0x10009)));
		EXPECT_EQ(0, attribute("sync_owner"));
		EXPECT_EQ(-EINVAL, set_attribute("sync_for_device", at_the_end(0x10019)));
		EXPECT_EQ(0x1000, attribute("sync_offset"));
		EXPECT_EQ(100, attribute("sync_size"));

		EXPECT_EQ(-EINVAL, set_attribute("sync_direction", "3"));
		EXPECT_EQ(-EINVAL, set_attribute("sync_mode", "8"));
		EXPECT_EQ(-EINVAL, set_attribute("sync_size", "-1"));
		EXPECT_EQ(-EACCES, set_attribute("size", "1"));
	}
}

TEST_F(named, the_ioctls_agree_with_sysfs)
{
	struct args args = {};
	__u64 value;
	__u32 owner;
	int fd;

	NAME("udmabuf0", BUFFER, 0, SIZE);
	fd = OPEN(NODE, O_RDWR);
	ASSERT_EQ(0, ioctl(fd, GET_DRV_INFO, &args));
	EXPECT_EQ(attribute("ioctl_version"), args.flags & 0xff);
	ASSERT_EQ(0, ioctl(fd, GET_SIZE, &value));
	EXPECT_EQ(SIZE, value);
	ASSERT_EQ(0, ioctl(fd, GET_DMA_ADDR, &value));
	EXPECT_EQ(attribute("phys_addr"), value);
	ASSERT_EQ(0, ioctl(fd, GET_DEV_INFO, &args));
	EXPECT_EQ(SIZE, args.size);
	EXPECT_EQ(value, args.offset);
	EXPECT_EQ(attribute("dma_coherent"), args.flags >> 9 & 1);

	/* Mode 2, to the device, and sync for it now. */
	args = (struct args){ .flags = 2 << 8 | 1 << 2 | 3, .size = 300, .offset = 17 };
	ASSERT_EQ(0, ioctl(fd, SET_SYNC, &args));
	EXPECT_EQ(2, attribute("sync_mode"));
	EXPECT_EQ(1, attribute("sync_direction"));
	args = (struct args){};
	ASSERT_EQ(0, ioctl(fd, GET_SYNC, &args));
	EXPECT_EQ(1 << 16 | 2 << 8 | 1 << 2, args.flags);
	EXPECT_EQ(300, args.size);
	EXPECT_EQ(17, args.offset);

	for (__u32 device = 0; device < 2; device++) {
		ASSERT_EQ(0, ioctl(fd, device ? SYNC_FOR_DEVICE : SYNC_FOR_CPU, &(__u64){ 1 }));
		ASSERT_EQ(0, ioctl(fd, GET_SYNC_OWNER, &owner));
		EXPECT_EQ(device, owner);
	}
	args = (struct args){ .size = 2, .offset = -1 };
	EXPECT_EQ(-EINVAL, errno_or(ioctl(fd, SET_SYNC, &args)));
	EXPECT_EQ(-EFAULT, errno_or(ioctl(fd, GET_SIZE, NULL)));
	EXPECT_EQ(-ENOTTY, errno_or(ioctl(fd, _IO('U', 99))));
}

TEST_F(named, a_range_is_exported_as_a_dma_buf)
{
	struct args args = { .flags = O_RDWR | O_CLOEXEC, .size = 2 * PAGE, .offset = MIB };
	int fd;

	NAME("udmabuf0", BUFFER, 0, SIZE);
	fd = OPEN(NODE, O_RDWR);
	ASSERT_EQ(0, ioctl(fd, EXPORT, &args));
	EXPECT_EQ(attribute("phys_addr") + MIB, args.address);
	EXPECT_EQ(FD_CLOEXEC, fcntl(args.fd, F_GETFD));
	EXPECT_EQ(2 * PAGE, lseek(args.fd, 0, SEEK_END));
	stamp(MAP_FD(args.fd, 2 * PAGE, PROT_RW), 2, 3);
	EXPECT_TRUE(is_stamped(MAP_FD(fd, SIZE, PROT_READ) + MIB, 2, 3));

	args.offset = SIZE - PAGE;
	EXPECT_EQ(-EINVAL, errno_or(ioctl(fd, EXPORT, &args)));
	args.offset = 1;
	EXPECT_EQ(-EINVAL, errno_or(ioctl(fd, EXPORT, &args)));
}

TEST_F(named, destroying_takes_it_from_its_users)
{
	struct args args = { .flags = O_RDWR, .size = PAGE };
	char *memory, *exported;
	int fd;

	NAME("udmabuf0", BUFFER, 0, SIZE);
	fd = OPEN(NODE, O_RDWR);
	memory = MAP_FD(fd, SIZE, PROT_RW);
	stamp(memory, SIZE / PAGE, 1);
	ASSERT_EQ(0, ioctl(fd, EXPORT, &args));
	exported = MAP_FD(args.fd, PAGE, PROT_READ);

	LIB(ut_name_destroy(monitor_fd, "udmabuf0"));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_EQ(SIGBUS, try_read(exported));
	EXPECT_EQ(-ENODEV, errno_or(read(fd, &args, 1)));
	EXPECT_EQ(NULL, map_shared(fd, 0, PAGE, PROT_READ));
	EXPECT_EQ(-ENODEV, errno_or(ioctl(fd, SYNC_FOR_CPU, &(__u64){ 1 })));
	EXPECT_NE(0, access("/sys/class/u-dma-buf", F_OK));
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
}

TEST_F(named, ending_its_claim_leaves_a_name_that_serves_nothing)
{
	struct ut_name name;
	int fd;

	NAME("udmabuf0", BUFFER, 0, SIZE);
	fd = OPEN(NODE, O_RDWR);
	ASSERT_EQ(1, ut_names(monitor_fd, 0, &name, 1, NULL));
	LIB(ut_end_claim(monitor_fd, name.claim));
	EXPECT_EQ(-ENODEV, errno_or(write(fd, "x", 1)));
	EXPECT_EQ(NULL, map_shared(fd, 0, PAGE, PROT_READ));
	EXPECT_EQ(ENODEV, errno);
}

TEST_HARNESS_MAIN
