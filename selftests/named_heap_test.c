// SPDX-License-Identifier: GPL-2.0-only
/* Names in general, and heaps through the ABI of Linux's own. */
#include <glob.h>
#include <linux/dma-buf.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "named.h"

#define NODE	UT_HEAP_DIRECTORY "/video"
#define SIZE	(8 * MIB)

static __u64 heap_free(struct __test_metadata *_metadata)
{
	int cs = LIB(ut_name_open(monitor_fd, "video"));
	__u64 free = ROOM(cs, UNTYPED).free;

	close(cs);
	return free;
}

#define HEAP_FREE()	heap_free(_metadata)

TEST_F(named, the_node_has_its_owner_and_goes_with_the_name)
{
	struct ut_name name = a_name("video", UT_NAME_HEAP, 0), listed;
	struct stat node;

	name.gid = 44;
	name.mode = 0640;
	LIB(TRY_NAME(name, SIZE));
	ASSERT_EQ(0, stat(NODE, &node));
	EXPECT_EQ(S_IFCHR | 0640, node.st_mode);
	EXPECT_EQ(NOBODY, node.st_uid);
	EXPECT_EQ(44, node.st_gid);
	EXPECT_EQ(pool_at_start.untyped_free - SIZE, POOL().untyped_free);

	ASSERT_EQ(1, ut_names(monitor_fd, 0, &listed, 1, NULL));
	name.claim = listed.claim;
	EXPECT_EQ(0, memcmp(&name, &listed, sizeof(name)));

	LIB(ut_name_destroy(monitor_fd, "video"));
	EXPECT_EQ(-ENOENT, errno_or(stat(NODE, &node)));
	EXPECT_EQ(pool_at_start.untyped_free, POOL().untyped_free);
	EXPECT_FAILS(NOT_FOUND, ut_name_destroy(monitor_fd, "video"));
}

TEST_F(named, bad_names_and_settings_are_refused)
{
	static const char * const bad[] = {
		"", ".", "..", "../x", "a/b", "a!b", "a b", "a\nb", "a\033[2J", "-a", ".a", "12",
		"%s%n", "caf\xc3\xa9",
		"a234567890123456789012345678901234567890123456789012345678901234",
	};
	struct ut_name good = a_name("video", UT_NAME_HEAP, 0), name;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		EXPECT_FAILS(INVALID_ARGUMENT, TRY_NAME(a_name(bad[i], UT_NAME_HEAP, 0), PAGE));
		EXPECT_FAILS(INVALID_ARGUMENT, ut_name_destroy(monitor_fd, bad[i]));
	}
	EXPECT_FAILS(INVALID_ARGUMENT, TRY_NAME(a_name("video", 0, 0), PAGE));
	EXPECT_FAILS(INVALID_ARGUMENT, TRY_NAME(a_name("video", 99, 0), PAGE));
	EXPECT_FAILS(INVALID_ARGUMENT, TRY_NAME(a_name("video", UT_NAME_HEAP, 4), PAGE));
	name = good;
	name.mode = 04666;
	EXPECT_FAILS(INVALID_ARGUMENT, TRY_NAME(name, PAGE));
	name = good;
	name.uid = -1;
	EXPECT_FAILS(INVALID_ARGUMENT, TRY_NAME(name, PAGE));
	EXPECT_ERROR(BAD_DESCRIPTOR, CALL_WITH(monitor_fd, UT_IOC_NAME_CREATE, ut_cmd_name_create,
					       .name = good, .cspace = STDERR_FILENO));
	EXPECT_FAILS(INVALID_OPERATION, ut_name_create(LIB(ut_open_device()), &good));
	EXPECT_FAILS(INSUFFICIENT_RIGHTS,
		     ut_name_create(MUST(cmd_grant(OPEN_CLAIM(SIZE, 0), UNTYPED, 0,
						   UT_DELEGATE_RIGHTS, 0)), &good));
	EXPECT_EQ(0, ut_names(monitor_fd, 0, &name, 1, NULL));
}

TEST_F(named, a_name_or_a_path_that_is_taken_is_refused)
{
	NAME("video", HEAP, 0, PAGE);
	EXPECT_FAILS(BUSY, TRY_NAME(a_name("video", UT_NAME_HEAP, 0), PAGE));
	EXPECT_FAILS(BUSY, TRY_NAME(a_name("video", UT_NAME_BUFFER, 0), PAGE));
	EXPECT_FAILS(BUSY, TRY_NAME(a_name("default", UT_NAME_HEAP, 0), PAGE));
	EXPECT_FAILS(BUSY, TRY_NAME(a_name("null", UT_NAME_BUFFER, 0), PAGE));
	EXPECT_FAILS(BUSY, TRY_NAME(a_name("dma_heap", UT_NAME_BUFFER, 0), PAGE));
	NAME("linux,cma@3_0.a+b-c", HEAP, 0, PAGE);
}

TEST_F(named, only_root_manages_names)
{
	struct ut_name name = a_name("other", UT_NAME_HEAP, 0);
	int opener = OPEN_CLAIM(SIZE, 0);
	dev_t device;

	NAME("video", HEAP, 0, SIZE);
	IN_CHILD() {
		ASSERT_EQ(0, become_nobody());
		EXPECT_FAILS(NOT_PERMITTED, ut_name_create(opener, &name));
		EXPECT_FAILS(NOT_PERMITTED, ut_name_destroy(opener, "video"));
		EXPECT_FAILS(NOT_PERMITTED, ut_name_open(opener, "video"));
		EXPECT_FAILS(NOT_PERMITTED, ut_names(opener, 0, &name, 1, NULL));
		EXPECT_FAILS(NOT_PERMITTED, ut_private_heap(opener, 0, &device));
	}
}

/* What a client can tell about one call. */
struct outcome {
	int result, status_flags, fd_flags, writable;
	off_t size;
};

static struct outcome try_alloc(int heap, unsigned int number, struct dma_heap_allocation_data in)
{
	struct { struct dma_heap_allocation_data data; __u64 newer; } arg = { in, 7 };
	struct outcome seen = {};
	int fd;

	seen.result = errno_or(ioctl(heap, number, &arg));
	fd = arg.data.fd;
	if (seen.result || !fd)
		return seen;
	seen.status_flags = fcntl(fd, F_GETFL);
	seen.fd_flags = fcntl(fd, F_GETFD);
	seen.size = lseek(fd, 0, SEEK_END) + arg.newer;
	seen.writable = !!map_shared(fd, 0, PAGE, PROT_RW);
	close(fd);
	return seen;
}

TEST_F(named, every_answer_is_that_of_a_linux_heap)
{
	static const struct dma_heap_allocation_data requests[] = {
		{ .len = 1 }, { .len = 0 }, { .len = -1 },
		{ .len = PAGE + 1, .fd_flags = O_RDWR | O_CLOEXEC },
		{ .len = PAGE, .fd_flags = O_WRONLY }, { .len = PAGE, .fd_flags = O_NONBLOCK },
		{ .len = PAGE, .fd = 1 }, { .len = PAGE, .heap_flags = 1 },
	};
	static const unsigned int numbers[] = {
		DMA_HEAP_IOCTL_ALLOC, _IOWR('H', 0, __u64[2]), _IOWR('H', 0, __u64[4]),
		_IOWR('H', 1, __u64[3]), _IOR('H', 0, __u64[3]), _IO('H', 0),
	};
	int ours, theirs;
	glob_t heaps;

	if (glob("/sys/class/dma_heap/*", 0, NULL, &heaps) || chdir(UT_HEAP_DIRECTORY))
		SKIP(return, "this kernel has no heap of its own");
	theirs = OPEN(basename(heaps.gl_pathv[0]), O_RDONLY);
	EXPECT_FAILS(BUSY, TRY_NAME(a_name(basename(heaps.gl_pathv[0]), UT_NAME_HEAP, 0), PAGE));
	NAME("video", HEAP, 0, SIZE);
	ours = OPEN(NODE, O_RDONLY);

	for (size_t n = 0; n < ARRAY_SIZE(numbers); n++) {
		for (size_t r = 0; r < ARRAY_SIZE(requests); r++) {
			struct outcome a = try_alloc(theirs, numbers[n], requests[r]);
			struct outcome b = try_alloc(ours, numbers[n], requests[r]);

			EXPECT_EQ(0, memcmp(&a, &b, sizeof(a)))
				TH_LOG("call %zu, request %zu: %d and %d", n, r, a.result, b.result);
		}
	}
	/* Linux's system heap would try, and leave the machine with no memory. */
	EXPECT_EQ(-ENOMEM, try_alloc(ours, DMA_HEAP_IOCTL_ALLOC,
				     (struct dma_heap_allocation_data){ .len = 1ULL << 40 }).result);
	EXPECT_EQ(-EFAULT, errno_or(ioctl(ours, DMA_HEAP_IOCTL_ALLOC, NULL)));
	EXPECT_EQ(-ESPIPE, errno_or(lseek(ours, 0, SEEK_SET)));
}

TEST_F(named, a_buffer_counts_until_its_last_reference_goes)
{
	int heap, fd;
	char *memory;

	NAME("video", HEAP, 0, SIZE);
	heap = OPEN(NODE, O_RDONLY);
	fd = MUST(heap_alloc(heap, SIZE, O_RDWR));
	memory = MAP_FD(fd, SIZE, PROT_RW);
	stamp(memory, SIZE / PAGE, 1);
	close(fd);
	EXPECT_EQ(-ENOMEM, heap_alloc(heap, PAGE, O_RDWR));
	EXPECT_TRUE(is_stamped(memory, SIZE / PAGE, 1));
	munmap(memory, SIZE);
	EXPECT_TRUE(is_zero(MAP_FD(MUST(heap_alloc(heap, SIZE, O_RDWR)), SIZE, PROT_RW), SIZE));
}

TEST_F(named, a_failed_allocation_keeps_nothing)
{
	struct dma_heap_allocation_data *data = shared_memory(PAGE);
	struct rlimit files, none;
	int heap;

	NAME("video", HEAP, 0, SIZE);
	heap = OPEN(NODE, O_RDONLY);
	data->len = PAGE;
	ASSERT_EQ(0, mprotect(data, PAGE, PROT_READ));
	EXPECT_EQ(-EFAULT, errno_or(ioctl(heap, DMA_HEAP_IOCTL_ALLOC, data)));

	ASSERT_EQ(0, getrlimit(RLIMIT_NOFILE, &files));
	none = (struct rlimit){ 0, files.rlim_max };
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &none));
	EXPECT_EQ(-EMFILE, heap_alloc(heap, PAGE, O_RDWR));
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &files));
	EXPECT_EQ(SIZE, HEAP_FREE());
}

/* Such as 1080p, whose frames are half as long again as a huge page. */
TEST_F(named, frames_of_any_size_fill_the_heap)
{
	const size_t frame = HUGE + HUGE / 2 - 8 * PAGE;
	int heap;

	NAME("video", HEAP, 0, 4 * frame);
	heap = OPEN(NODE, O_RDONLY);
	for (int i = 0; i < 4; i++)
		MUST(heap_alloc(heap, frame, O_RDWR));
	EXPECT_EQ(0, HEAP_FREE());
}

TEST_F(named, a_user_keeps_a_queue_of_frames_for_thousands_of_rounds)
{
	NAME("video", HEAP, 0, SIZE);
	IN_CHILD() {
		int queue[6], heap;

		ASSERT_EQ(0, become_nobody());
		heap = OPEN(NODE, O_RDONLY);
		for (size_t i = 0; i < 3000; i++) {
			int *fd = &queue[i % ARRAY_SIZE(queue)];

			if (i >= ARRAY_SIZE(queue))
				close(*fd);
			*fd = MUST(heap_alloc(heap, 1 + i * 7919 % (40 * PAGE), O_RDWR));
		}
	}
	EXPECT_EQ(SIZE, HEAP_FREE());
}

TEST_F(named, an_uncached_heap_gives_uncached_frames)
{
	struct dma_buf_sync sync = { DMA_BUF_SYNC_START | DMA_BUF_SYNC_RW };
	struct ut_cap_info tree[2];
	char *memory;
	int fd;

	NAME("video", HEAP, UT_CACHE_UNCACHED, SIZE);
	fd = MUST(heap_alloc(OPEN(NODE, O_RDONLY), 4 * PAGE, O_RDWR));
	memory = MAP_FD(fd, 4 * PAGE, PROT_RW);
	EXPECT_EQ(0, ioctl(fd, DMA_BUF_IOCTL_SYNC, &sync));
	stamp(memory, 4, 1);
	EXPECT_TRUE(is_stamped(memory, 4, 1));
	ASSERT_EQ(2, ut_tree(LIB(ut_name_open(monitor_fd, "video")), UNTYPED, 0, tree, 2, NULL));
	EXPECT_EQ(UT_CACHE_UNCACHED, tree[1].cache);
}

TEST_F(named, destroying_takes_back_what_is_in_use)
{
	char *memory;
	int heap;

	NAME("video", HEAP, 0, SIZE);
	heap = OPEN(NODE, O_RDONLY);
	memory = MAP_FD(MUST(heap_alloc(heap, MIB, O_RDWR)), MIB, PROT_RW);
	stamp(memory, MIB / PAGE, 1);
	LIB(ut_name_destroy(monitor_fd, "video"));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_TRUE(pool_returns_to(&pool_at_start));

	/* An open node does not lead to the next heap of that name. */
	NAME("video", HEAP, 0, SIZE);
	EXPECT_EQ(-ENODEV, heap_alloc(heap, PAGE, O_RDWR));
}

TEST_F(named, a_private_heap_ends_with_its_descriptor)
{
	int opener = OPEN_CLAIM(SIZE, 0), holder, heap;
	struct ut_name name;
	dev_t device;

	holder = LIB(ut_private_heap(opener, 0, &device));
	EXPECT_EQ(0, ut_names(monitor_fd, 0, &name, 1, NULL));
	ASSERT_EQ(0, mknod("/dev/private-heap", S_IFCHR | 0600, device));
	heap = OPEN("/dev/private-heap", O_RDONLY);
	MUST(heap_alloc(heap, MIB, O_RDWR));
	EXPECT_EQ(SIZE - MIB, ROOM(opener, UNTYPED).free);
	close(holder);
	EXPECT_EQ(-ENODEV, heap_alloc(heap, PAGE, O_RDWR));
	LIB(ut_private_heap(opener, 0, &device));
	EXPECT_EQ(-ENODEV, errno_or(open("/dev/private-heap", O_RDONLY)));
	unlink("/dev/private-heap");
}

static volatile bool stop;

/* Counts what it got. Returns any error that a client should not see. */
static void *use_nodes(void *successes)
{
	long err = 0;

	while (!stop && (!err || err == -ENOENT || err == -ENODEV || err == -ENOMEM)) {
		int heap = errno_or(open(NODE, O_RDONLY)), buffer = open("/dev/still", O_RDWR);
		int fd = heap < 0 ? heap : heap_alloc(heap, 8 * PAGE, O_RDWR);
		char *memory = map_shared(buffer, 0, PAGE, PROT_RW), byte;

		err = fd < 0 ? fd : 0;
		if (memory) {
			try_write(memory);
			munmap(memory, PAGE);
		}
		if (fd >= 0 && read(buffer, &byte, 1) == 1)
			__atomic_add_fetch((int *)successes, 1, __ATOMIC_RELAXED);
		close(fd);
		close(heap);
		close(buffer);
	}
	return stop ? NULL : (void *)err;
}

TEST_F(named, names_come_and_go_under_their_users)
{
	int successes = 0;
	pthread_t users[2];
	void *result;

	for (size_t i = 0; i < ARRAY_SIZE(users); i++)
		ASSERT_EQ(0, pthread_create(&users[i], NULL, use_nodes, &successes));
	for (int round = 0; round < 100; round++) {
		NAME("video", HEAP, 0, MIB);
		NAME("still", BUFFER, 0, PAGE);
		usleep(round % 4 * 2000);
		LIB(ut_name_destroy(monitor_fd, round % 2 ? "video" : "still"));
		LIB(ut_name_destroy(monitor_fd, round % 2 ? "still" : "video"));
	}
	stop = true;
	for (size_t i = 0; i < ARRAY_SIZE(users); i++) {
		pthread_join(users[i], &result);
		EXPECT_EQ(0, (long)result);
	}
	EXPECT_GT(successes, 0);
}

TEST_HARNESS_MAIN
