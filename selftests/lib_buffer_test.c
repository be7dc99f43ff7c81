// SPDX-License-Identifier: GPL-2.0-only
/* libuntyped's buffers, one feature at a time. recycle_test.c has the long runs. */
#include <pthread.h>

#include "library.h"

#define REQUEST(...) \
	(&(struct ut_buffer_request){ .struct_size = sizeof(struct ut_buffer_request), __VA_ARGS__ })

#define EXPECT_SAYS(text) do {						\
	const char *said = ut_last_error()->message;			\
									\
	EXPECT_NE(NULL, strstr(said, text))				\
		ut_perror("# it says");					\
} while (0)

TEST_F(pool, a_buffer_from_the_pool)
{
	struct ut_buffer buffer;

	LIB(ut_buffer_alloc(&buffer, HUGE + MIB - 1, 0));
	EXPECT_EQ(HUGE + MIB, buffer.size);
	EXPECT_EQ(0, buffer.phys % HUGE);
	EXPECT_EQ(buffer.phys, QUERY(buffer.fd, UT_SELF, 0, 1).phys);
	EXPECT_TRUE(is_zero(buffer.data, buffer.size));
	EXPECT_EQ(pool_at_start.untyped_free - buffer.size, POOL().untyped_free);
	ut_buffer_free(&buffer);
	ut_buffer_free(&buffer);
	EXPECT_TRUE(pool_returns_to(&pool_at_start));

	EXPECT_FAILS(INVALID_ARGUMENT, ut_buffer_alloc(&buffer, 0, 0));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_buffer_alloc(&buffer, SIZE_MAX, 0));
	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_buffer_alloc(&buffer, GIB, 0));
	EXPECT_EQ(ROOM(monitor_fd, UT_NO_CAP).longest, ut_last_error()->available);
	ut_buffer_free(&buffer);
	EXPECT_EQ(monitor_fd + 1, dup(monitor_fd));
}

TEST_F(claim, flags_combine_unless_they_contradict)
{
	static const struct { unsigned int flag, cache; } kinds[] = {
		{ 0, UT_CACHE_CACHED }, { UT_BUFFER_PINNABLE, UT_CACHE_CACHED },
		{ UT_BUFFER_UNCACHED, UT_CACHE_UNCACHED },
		{ UT_BUFFER_WRITE_COMBINED, UT_CACHE_WRITE_COMBINED },
	};
	const int sources[] = { self->fd, UT_DEFAULT_CSPACE };
	struct ut_buffer buffer;

	for (size_t i = 0; i < 4 * ARRAY_SIZE(kinds); i++) {
		unsigned int inherit = i & 1 ? UT_BUFFER_INHERIT : 0;

		LIB(ut_buffer_alloc_from(sources[i >> 1 & 1], &buffer, 1, kinds[i / 4].flag | inherit));
		EXPECT_EQ(kinds[i / 4].cache, INFO(buffer.fd, UT_SELF).cache);
		EXPECT_EQ(inherit ? 0 : FD_CLOEXEC, fcntl(buffer.fd, F_GETFD));
		EXPECT_EQ(0, peek(buffer.data));
		poke(buffer.data, SCRIBBLE);
		ut_buffer_free(&buffer);
	}
	EXPECT_FAILS(INVALID_ARGUMENT,
		     ut_buffer_alloc(&buffer, 1, UT_BUFFER_UNCACHED | UT_BUFFER_WRITE_COMBINED));
	EXPECT_SAYS("cannot be both");
	EXPECT_FAILS(INVALID_ARGUMENT,
		     ut_buffer_alloc(&buffer, 1, UT_BUFFER_UNCACHED | UT_BUFFER_PINNABLE));
	EXPECT_SAYS("must be cached");
	EXPECT_FAILS(INVALID_ARGUMENT, ut_buffer_alloc(&buffer, 1, 0x100 | UT_BUFFER_INHERIT));
	EXPECT_SAYS("flags 0x100");
}

TEST_F(claim, a_request_has_an_alignment_and_a_limit)
{
	const __u64 limits_of[] = {
		self->phys + 5 * MIB, pool_at_start.phys + pool_at_start.size / 2,
	};
	const int sources[] = { self->fd, UT_DEFAULT_CSPACE };
	struct ut_buffer buffer;

	for (size_t i = 0; i < ARRAY_SIZE(sources); i++) {
		int cs = sources[i];

		for (__u64 align = 64; align <= MIB; align *= 4) {
			LIB(ut_buffer_alloc_with(cs, &buffer, REQUEST(.size = 1, .align = align,
								      .limit = limits_of[i])));
			EXPECT_EQ(0, buffer.phys % align);
			EXPECT_LE(buffer.phys + buffer.size, limits_of[i]);
		}
		EXPECT_FAILS(INVALID_ARGUMENT,
			     ut_buffer_alloc_with(cs, &buffer, REQUEST(.size = 1, .align = 48)));
		EXPECT_FAILS(NOT_ENOUGH_MEMORY,
			     ut_buffer_alloc_with(cs, &buffer, REQUEST(.size = 1, .limit = PAGE)));
		EXPECT_FAILS(NOT_ENOUGH_MEMORY,
			     ut_buffer_alloc_with(cs, &buffer, REQUEST(.size = 1, .align = 1ULL << 63)));
		EXPECT_EQ(NULL, buffer.data);
	}
}

TEST_F(claim, a_request_can_grow)
{
	struct { struct ut_buffer_request known; __u64 later; } request = { { .size = 1 }, 0 };
	struct ut_buffer buffer;

	EXPECT_FAILS(INVALID_ARGUMENT, ut_buffer_alloc_with(self->fd, &buffer, &request.known));
	EXPECT_SAYS("struct_size");
	request.known.struct_size = sizeof(request);
	LIB(ut_buffer_alloc_with(self->fd, &buffer, &request.known));
	request.later = 1;
	EXPECT_FAILS(INVALID_ARGUMENT, ut_buffer_alloc_with(self->fd, &buffer, &request.known));
	request.known.struct_size = 32;
	LIB(ut_buffer_alloc_with(self->fd, &buffer, &request.known));
}

TEST_F(claim, a_bad_cspace_is_named)
{
	struct ut_delegation share;
	struct ut_buffer buffer;

	/* The result of a failed ut_open() is not taken for the default. */
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_buffer_alloc_from(-1, &buffer, PAGE, 0));
	setenv(UT_FD_VARIABLE, "3x", 1);
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_buffer_alloc(&buffer, PAGE, 0));
	EXPECT_SAYS("'3x'");
	setenv(UT_FD_VARIABLE, "18446744073709551620", 1);
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_buffer_alloc(&buffer, PAGE, 0));
	EXPECT_SAYS("not a descriptor");
	inherit(999);
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_buffer_alloc(&buffer, PAGE, 0));
	EXPECT_SAYS("closed");
	inherit(open("/dev/null", O_RDWR));
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_buffer_alloc(&buffer, PAGE, 0));
	EXPECT_SAYS("not a CSpace");

	LIB(ut_delegate(self->fd, MIB, 0, ALL_BUT(UT_RIGHT_WRITE), 0, &share));
	inherit(share.fd);
	EXPECT_FAILS(INSUFFICIENT_RIGHTS, ut_buffer_alloc(&buffer, PAGE, 0));
	EXPECT_EQ(MIB, ROOM(share.fd, UNTYPED).longest);
	LIB(ut_end_grant(self->fd, share.id));
	EXPECT_FAILS(REVOKED, ut_buffer_alloc(&buffer, PAGE, 0));
}

TEST_F(claim, only_a_pinnable_buffer_takes_direct_io)
{
	int disk = open("/dev/vda", O_RDWR | O_DIRECT);
	struct ut_buffer plain, pinnable;

	ASSERT_GE(disk, 0);
	LIB(ut_buffer_alloc_from(self->fd, &plain, PAGE, 0));
	LIB(ut_buffer_alloc_from(self->fd, &pinnable, 2 * PAGE, UT_BUFFER_PINNABLE));
	poke(pinnable.data, SCRIBBLE);
	EXPECT_EQ(-1, pwrite(disk, plain.data, PAGE, 0));
	EXPECT_EQ(PAGE, pwrite(disk, pinnable.data, PAGE, 0));
	EXPECT_EQ(PAGE, pread(disk, pinnable.data + PAGE, PAGE, 0));
	EXPECT_EQ(SCRIBBLE, peek(pinnable.data + PAGE));
}

TEST_F(claim, a_dmabuf_outlives_its_buffer)
{
	struct ut_buffer buffers[2];

	LIB(ut_buffer_alloc(&buffers[0], PAGE, 0));
	LIB(ut_buffer_alloc_from(self->fd, &buffers[1], PAGE, 0));
	for (size_t i = 0; i < ARRAY_SIZE(buffers); i++) {
		int dmabuf = LIB(ut_buffer_dmabuf(&buffers[i], READ_ONLY, 0));

		poke(buffers[i].data, SCRIBBLE);
		ut_buffer_free(&buffers[i]);
		EXPECT_EQ(SCRIBBLE, peek(MAP_FD(dmabuf, PAGE, PROT_READ)));
		EXPECT_FAILS(BAD_DESCRIPTOR, ut_buffer_dmabuf(&buffers[i], READ_ONLY, 0));
	}
}

/* A dma-buf must not cost root a budget of its own. */
TEST_F(pool, hundreds_of_dmabufs_from_the_pool)
{
	struct ut_buffer buffer;

	for (int i = 0; i < 500; i++) {
		LIB(ut_buffer_alloc(&buffer, PAGE, 0));
		LIB(ut_buffer_dmabuf(&buffer, READ_WRITE, 0));
		ut_buffer_free(&buffer);
	}
	EXPECT_GT(MIB, pool_at_start.pmm_spare - POOL().pmm_spare);
}

TEST_F(claim, buffers_are_aligned_when_that_fits)
{
	struct ut_buffer small, aligned, rest;

	inherit(self->fd);
	LIB(ut_buffer_alloc(&small, PAGE, 0));
	LIB(ut_buffer_alloc(&aligned, HUGE + MIB, 0));
	EXPECT_EQ(0, aligned.phys % HUGE);
	ut_buffer_free(&aligned);
	ut_buffer_free(&small);

	LIB(ut_retype(self->fd, UNTYPED, UT_TYPE_NOTIFICATION, 100, 0));
	LIB(ut_buffer_alloc(&rest, CLAIM_SIZE - PAGE, 0));
	EXPECT_EQ(self->phys + PAGE, rest.phys);
}

TEST_F(claim, running_out_says_what_is_free_and_loses_nothing)
{
	struct ut_buffer parts[16], buffer;
	char text[UT_TEXT_MAX], wanted[64];

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		LIB(ut_buffer_alloc_from(self->fd, &parts[i], MIB, 0));
		poke(parts[i].data, i);
	}
	for (size_t i = 0; i < ARRAY_SIZE(parts); i += 2)
		ut_buffer_free(&parts[i]);

	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_buffer_alloc_from(self->fd, &buffer, 2 * MIB, 0));
	EXPECT_EQ(UT_RESOURCE_RUN, ut_last_error()->resource);
	snprintf(wanted, sizeof(wanted), "%llu KiB are free", 8 * MIB >> 10);
	EXPECT_SAYS(wanted);
	snprintf(wanted, sizeof(wanted), "%llu bytes needed, %llu free in one run)", 2 * MIB, MIB);
	EXPECT_STREQ(wanted,
		     strrchr(ut_error_format(ut_last_error(), text, sizeof(text)), ':') + 2);
	for (size_t i = 0; i < ARRAY_SIZE(parts); i += 2) {
		EXPECT_EQ(i + 1, peek(parts[i + 1].data));
		LIB(ut_buffer_alloc_from(self->fd, &parts[i], MIB, 0));
	}
}

TEST_F(claim, dead_objects_do_not_keep_a_buffer_out)
{
	struct ut_buffer buffer;

	LIB(ut_retype_sized(self->fd, UNTYPED, UT_TYPE_FRAME, 100, CLAIM_SIZE));
	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_buffer_alloc_from(self->fd, &buffer, PAGE, 0));
	LIB(ut_delete(self->fd, 100));
	LIB(ut_buffer_alloc_from(self->fd, &buffer, CLAIM_SIZE, 0));
}

TEST_F(claim, a_buffer_lasts_as_long_as_its_last_user)
{
	struct ut_buffer buffer;
	struct ut_mapping other;

	IN_CHILD()
		LIB(ut_buffer_alloc_from(self->fd, &buffer, CLAIM_SIZE, 0));
	LIB(ut_buffer_alloc_from(self->fd, &buffer, CLAIM_SIZE, 0));

	LIB(ut_mmap(buffer.fd, UT_SELF, READ_ONLY, &other));
	poke(buffer.data, SCRIBBLE);
	ut_buffer_free(&buffer);
	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_buffer_alloc_from(self->fd, &buffer, PAGE, 0));
	EXPECT_EQ(SCRIBBLE, peek(other.data));
	ut_munmap(&other);
	LIB(ut_buffer_alloc_from(self->fd, &buffer, CLAIM_SIZE, 0));
}

/* Returns NULL if every buffer was this thread's alone. */
static void *churn(void *fd)
{
	for (int round = 0; round < 400; round++) {
		__u64 seed = (__u64)syscall(SYS_gettid) << 32 | round << 8;
		size_t pages = 1 + round % 7;
		struct ut_buffer buffer;

		if (ut_buffer_alloc_from(*(int *)fd, &buffer, pages * PAGE, 0))
			return fd;
		stamp(buffer.data, pages, seed);
		sched_yield();
		if (!is_stamped(buffer.data, pages, seed))
			return fd;
		ut_buffer_free(&buffer);
	}
	return NULL;
}

TEST_F(claim, threads_and_processes_share_a_cspace)
{
	int cs = LIB(ut_export(self->fd, UT_SELF, UT_SAME_RIGHTS, 0));
	pid_t child = fork_child();
	pthread_t thread;
	void *result;

	ASSERT_EQ(0, pthread_create(&thread, NULL, churn, &cs));
	EXPECT_EQ(NULL, churn(&cs));
	ASSERT_EQ(0, pthread_join(thread, &result));
	EXPECT_EQ(NULL, result);
	if (!child)
		_exit(0);
	EXPECT_EQ(0, wait_child(child));
	EXPECT_EQ(CLAIM_SIZE, ROOM(cs, UNTYPED).longest);
}

/* Each thread keeps freeing the buffer that the other uses to reach the pool. */
TEST_F(pool, threads_share_the_pool)
{
	int cs = UT_DEFAULT_CSPACE;
	pthread_t thread;
	void *result;

	ASSERT_EQ(0, pthread_create(&thread, NULL, churn, &cs));
	EXPECT_EQ(NULL, churn(&cs));
	ASSERT_EQ(0, pthread_join(thread, &result));
	EXPECT_EQ(NULL, result);
	for (int i = 1; i < 8; i++)
		EXPECT_EQ(monitor_fd + i, dup(monitor_fd));
}

static int take_from_pool_through(int fd)
{
	struct ut_cmd_buffer cmd = { .hdr.size = sizeof(cmd), .untyped = UT_NO_CAP, .size = PAGE };
	int err = ut_ioctl(fd, UT_IOC_BUFFER, &cmd.hdr);

	return err ?: close(cmd.fd);
}

TEST_F(pool, a_buffer_leads_to_the_pool_only_for_its_maker)
{
	struct ut_buffer first, second;
	pid_t child;

	LIB(ut_buffer_alloc(&first, PAGE, 0));
	EXPECT_EQ(0, take_from_pool_through(first.fd));
	child = fork_child();
	if (!child) {
		EXPECT_FAILS(INVALID_OPERATION, take_from_pool_through(first.fd));
		ut_buffer_free(&first);
		LIB(ut_buffer_alloc(&first, PAGE, 0));
		ASSERT_EQ(0, become_nobody());
		EXPECT_FAILS(INVALID_OPERATION, take_from_pool_through(first.fd));
		EXPECT_FAILS(NOT_PERMITTED, ut_buffer_alloc(&second, PAGE, 0));
		_exit(0);
	}
	EXPECT_EQ(0, wait_child(child));

	LIB(ut_buffer_alloc(&second, PAGE, 0));
	ut_buffer_free(&first);
	poke(second.data, SCRIBBLE);
	EXPECT_EQ(pool_at_start.untyped_free - PAGE, POOL().untyped_free);
	ut_buffer_free(&second);
}

TEST_HARNESS_MAIN
