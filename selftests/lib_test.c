// SPDX-License-Identifier: GPL-2.0-only
/* libuntyped: what it adds to the ABI. The utctl suites go through its other calls. */
#include <pthread.h>

#include "library.h"

void *__libc_malloc(size_t size);

static unsigned long mallocs;

void *malloc(size_t size)
{
	__atomic_add_fetch(&mallocs, 1, __ATOMIC_RELAXED);
	return __libc_malloc(size);
}

/* As "utctl run" does. */
static void inherit(int fd)
{
	char number[16];

	snprintf(number, sizeof(number), "%d", fd);
	setenv(UT_FD_VARIABLE, number, 1);
}

static int count_slots(int fd)
{
	__u64 total = 0;

	return ut_slots(fd, UT_SELF, 0, NULL, 0, &total) ?: (int)total;
}

TEST(names)
{
	char text[UT_TEXT_MAX];

	for (unsigned int code = 0; code <= UT_ERR_CORRUPT; code++)
		EXPECT_NE(NULL, ut_error_name(code));
	EXPECT_STREQ("NotEnoughMemory", ut_error_name(UT_ERR_NOT_ENOUGH_MEMORY));
	EXPECT_EQ(NULL, ut_error_name(1000));
	EXPECT_STREQ("sched-context", ut_type_name(UT_TYPE_SCHED_CONTEXT));
	EXPECT_EQ(NULL, ut_type_name(UT_TYPE_LOAN - 1));
	EXPECT_EQ(NULL, ut_right_name(READ_WRITE));
	EXPECT_STREQ("none", ut_rights_format(0, text, sizeof(text)));
	EXPECT_STREQ("read,pin", ut_rights_format(READ_ONLY | UT_RIGHT_PIN, text, sizeof(text)));
	EXPECT_STREQ("read,wr", ut_rights_format(UT_RIGHTS_ALL, text, 8));
	EXPECT_STREQ("0", ut_slot_format(0, text, sizeof(text)));
	EXPECT_STREQ("0:0:7", ut_slot_format(UT_SLOT(UT_SLOT(0, 0), 7), text, sizeof(text)));
	EXPECT_STREQ("self", ut_slot_format(UT_SELF, text, sizeof(text)));
}

TEST(errors_read_as_one_line)
{
	struct ut_error error = {
		UT_ERR_NOT_ENOUGH_MEMORY, UT_RESOURCE_UNTYPED, UT_SLOT(5, 12), 8192, 16, "too big",
	};
	char text[UT_TEXT_MAX];

	EXPECT_STREQ("NotEnoughMemory: too big (slot 5:12: 8192 bytes needed, 16 free)",
		     ut_error_format(&error, text, sizeof(text)));
	EXPECT_STREQ("NotE", ut_error_format(&error, text, 5));
	error = (struct ut_error){ UT_ERR_BUSY, .slot = UT_NO_CAP, .message = "taken" };
	EXPECT_STREQ("Busy: taken", ut_error_format(&error, text, sizeof(text)));

	/* The longest that there can be. */
	error = (struct ut_error){
		UT_ERR_INSUFFICIENT_RIGHTS, 0, UT_NO_CAP - 1, UT_RIGHTS_ALL, UT_RIGHTS_ALL, "",
	};
	memset(error.message, 'x', sizeof(error.message));
	EXPECT_STREQ("pin)", strrchr(ut_error_format(&error, text, sizeof(text)), ',') + 1);
}

TEST(pci_addresses)
{
	static const char * const bad[] = {
		"", "04.0", "00:04", "00:20.0", "00:04.8", "100:04.0", "00:04.0 ", "-1:04.0",
		"0:0:0:0.0", "0x0:04.0", "100000000:00:04.0",
	};
	struct ut_pci_address pci;
	char text[UT_TEXT_MAX];

	LIB(ut_pci_parse("10000:aB:1f.7", &pci));
	EXPECT_STREQ("10000:ab:1f.7", ut_pci_format(&pci, text, sizeof(text)));
	LIB(ut_pci_parse("3:4.0", &pci));
	EXPECT_STREQ("0000:03:04.0", ut_pci_format(&pci, text, sizeof(text)));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		EXPECT_FAILS(INVALID_ARGUMENT, ut_pci_parse(bad[i], &pci));
	EXPECT_FAILS(NOT_FOUND, ut_pci_find(0x1234, 0xffff, &pci));
}

static void *fail_otherwise(void *fd)
{
	ut_reset(*(int *)fd, 999);
	return (void *)(long)ut_last_error()->code;
}

TEST_F(claim, each_thread_has_its_last_error)
{
	pthread_t thread;
	void *code;

	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_retype(self->fd, UNTYPED, UT_TYPE_FRAME, 100, 25));
	ASSERT_EQ(0, pthread_create(&thread, NULL, fail_otherwise, &self->fd));
	ASSERT_EQ(0, pthread_join(thread, &code));
	EXPECT_EQ(UT_ERR_SLOT_EMPTY, (long)code);
	EXPECT_EQ(UT_ERR_NOT_ENOUGH_MEMORY, ut_last_error()->code);
	EXPECT_EQ(CLAIM_SIZE, ut_last_error()->available);

	EXPECT_FAILS(BAD_DESCRIPTOR, ut_audit(-1));
	EXPECT_FAILS(INVALID_OPERATION, ut_audit(STDOUT_FILENO));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_retype_sized(self->fd, UNTYPED, UT_TYPE_FRAME, 100, 0));
}

TEST_F(claim, open_prefers_the_inherited_cspace)
{
	int cs = LIB(ut_open());

	EXPECT_EQ(0, count_slots(cs));
	inherit(self->fd);
	cs = LIB(ut_open());
	EXPECT_EQ(FD_CLOEXEC, fcntl(cs, F_GETFD));
	EXPECT_EQ(self->phys, INFO(cs, UNTYPED).phys);
	ut_close(cs);
	EXPECT_EQ(1, count_slots(self->fd));
	inherit(cs);
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_open());
}

TEST_F(claim, a_batch_says_where_it_stopped)
{
	struct ut_cmd_copy copy = {
		.hdr.size = sizeof(copy), .source = UNTYPED, .dest = 100, .rights = READ_ONLY,
	};
	const struct ut_batch_entry twice[] = {
		{ UT_IOC_COPY, 0, (uintptr_t)&copy }, { UT_IOC_COPY, 0, (uintptr_t)&copy },
	};
	unsigned int done;

	EXPECT_FAILS(SLOT_OCCUPIED, ut_batch(self->fd, twice, 2, &done));
	EXPECT_EQ(1, done);
	EXPECT_EQ(100, ut_last_error()->slot);
}

TEST_F(claim, mapping_in_one_call)
{
	struct ut_mapping whole, part;

	LIB(ut_retype_sized(self->fd, UNTYPED, UT_TYPE_MO, 100, MIB));
	LIB(ut_mmap(self->fd, 100, READ_ONLY, &whole));
	EXPECT_EQ(MIB, whole.size);
	LIB(ut_mmap_range(self->fd, 100, UNTYPED, 8 * PAGE, PAGE, READ_WRITE, &part));
	poke(part.data, 77);
	EXPECT_EQ(77, peek(whole.data + 8 * PAGE));
	EXPECT_EQ(SIGSEGV, try_write(whole.data + 8 * PAGE));
	ut_munmap(&part);
	ut_munmap(&part);
	ut_munmap(&whole);
	EXPECT_EQ(0, INFO(self->fd, 100).regions);

	EXPECT_FAILS(SLOT_EMPTY, ut_mmap(self->fd, 101, READ_ONLY, &whole));
	EXPECT_FAILS(INVALID_OPERATION, ut_mmap(self->fd, UNTYPED, READ_ONLY, &whole));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_mmap(self->fd, 100, UT_RIGHT_WRITE, &whole));
	EXPECT_FAILS(INVALID_ARGUMENT,
		     ut_mmap_range(self->fd, 100, UT_NO_CAP, 1, PAGE, READ_ONLY, &part));
	EXPECT_EQ(NULL, whole.data);
}

TEST_F(pool, a_buffer_is_a_claim_of_its_own)
{
	struct ut_buffer buffer;

	LIB(ut_buffer_alloc(&buffer, 3 * MIB - 1, 0));
	EXPECT_EQ(3 * MIB, buffer.size);
	EXPECT_EQ(0, buffer.phys % HUGE);
	EXPECT_EQ(buffer.phys, QUERY(buffer.fd, UT_SELF, 0, 1).phys);
	EXPECT_TRUE(is_zero(buffer.data, buffer.size));
	EXPECT_EQ(pool_at_start.untyped_free - 3 * MIB, POOL().untyped_free);
	ut_buffer_free(&buffer);
	ut_buffer_free(&buffer);
	EXPECT_EQ(pool_at_start.untyped_free, POOL().untyped_free);

	LIB(ut_buffer_alloc(&buffer, 1, UT_BUFFER_WRITE_COMBINED));
	EXPECT_EQ(UT_CACHE_WRITE_COMBINED, INFO(buffer.fd, UT_SELF).cache);
	EXPECT_FAILS(INVALID_ARGUMENT, ut_buffer_alloc(&buffer, 0, 0));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_buffer_alloc(&buffer, SIZE_MAX, 0));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_buffer_alloc(&buffer, 1, 3));
	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_buffer_alloc(&buffer, GIB, 0));
	ut_buffer_free(&buffer);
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

TEST_F(claim, buffers_are_aligned_when_that_fits)
{
	struct ut_buffer small, aligned, rest;

	inherit(self->fd);
	LIB(ut_buffer_alloc(&small, PAGE, 0));
	LIB(ut_buffer_alloc(&aligned, 3 * MIB, 0));
	EXPECT_EQ(self->phys + HUGE, aligned.phys);
	LIB(ut_buffer_alloc(&rest, 11 * MIB, 0));
	EXPECT_EQ(self->phys + 5 * MIB, rest.phys);
	ut_buffer_free(&aligned);
	ut_buffer_free(&small);
	ut_buffer_free(&rest);
	EXPECT_EQ(0, INFO(self->fd, UNTYPED).watermark);
	EXPECT_EQ(1, count_slots(self->fd));

	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_buffer_alloc(&rest, CLAIM_SIZE + 1, 0));
	EXPECT_EQ(CLAIM_SIZE, ut_last_error()->available);
}

/* In each of these, something that stays keeps the untyped from being reset. */

TEST_F(claim, freed_buffers_are_reused_and_zeroed)
{
	struct ut_buffer buffer;

	LIB(ut_retype(self->fd, UNTYPED, UT_TYPE_FRAME, 100, PAGE_BITS));
	for (int round = 0; round < 30; round++) {
		LIB(ut_buffer_alloc_from(self->fd, &buffer, 3 * MIB, 0));
		ASSERT_EQ(self->phys + HUGE, buffer.phys);
		ASSERT_EQ(0, peek(buffer.data));
		poke(buffer.data, SCRIBBLE);
		ut_buffer_free(&buffer);
	}
	EXPECT_EQ(UT_TYPE_FRAME, INFO(self->fd, 100).type);
}

TEST_F(claim, growing_buffers_do_not_run_out)
{
	struct ut_buffer kept, buffer;

	LIB(ut_buffer_alloc_from(self->fd, &kept, PAGE, 0));
	for (size_t size = PAGE; size <= 4 * MIB; size += 16 * PAGE) {
		LIB(ut_buffer_alloc_from(self->fd, &buffer, size, 0));
		ut_buffer_free(&buffer);
	}
}

TEST_F(claim, a_freed_buffer_splits_and_merges)
{
	struct ut_buffer kept, big, parts[7];

	LIB(ut_buffer_alloc_from(self->fd, &kept, HUGE, 0));
	LIB(ut_buffer_alloc_from(self->fd, &big, 14 * MIB, 0));
	ut_buffer_free(&big);
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		LIB(ut_buffer_alloc_from(self->fd, &parts[i], HUGE, 0));
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		ut_buffer_free(&parts[i * 3 % ARRAY_SIZE(parts)]);
	LIB(ut_buffer_alloc_from(self->fd, &big, 14 * MIB, 0));
}

TEST_F(claim, more_buffers_than_slots)
{
	struct ut_buffer kept[100], buffer;

	for (size_t i = 0; i < ARRAY_SIZE(kept); i++) {
		LIB(ut_buffer_alloc_from(self->fd, &kept[i], PAGE, 0));
		poke(kept[i].data, i);
	}
	for (int round = 0; round < 30; round++) {
		LIB(ut_buffer_alloc_from(self->fd, &buffer, MIB, 0));
		ut_buffer_free(&buffer);
	}
	EXPECT_EQ(UT_TYPE_EMPTY, INFO(self->fd, 100).type);
	for (size_t i = 0; i < ARRAY_SIZE(kept); i++) {
		EXPECT_EQ(i, peek(kept[i].data));
		ut_buffer_free(&kept[i]);
	}
	EXPECT_EQ(0, INFO(self->fd, UNTYPED).watermark);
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
	for (int round = 0; round < 40; round++) {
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
	EXPECT_EQ(0, INFO(cs, UNTYPED).watermark);
}

TEST_F(claim, delegation)
{
	struct ut_delegation delegation, rest;
	struct ut_buffer theirs, ours;

	LIB(ut_delegate(self->fd, 4 * MIB, 0, ALL_BUT(UT_RIGHT_PHYS), 0, &delegation));
	LIB(ut_buffer_alloc_from(self->fd, &ours, MIB, 0));
	EXPECT_EQ(self->phys + 4 * MIB, ours.phys);
	LIB(ut_buffer_alloc_from(delegation.fd, &theirs, 4 * MIB, 0));
	EXPECT_EQ(0, theirs.phys);
	EXPECT_EQ(0, try_write(theirs.data));
	LIB(ut_delegate(self->fd, UT_ALL_MEMORY, 0, UT_SAME_RIGHTS, 0, &rest));
	EXPECT_EQ(11 * MIB, rest.size);

	LIB(ut_undelegate(&delegation));
	LIB(ut_undelegate(&delegation));
	EXPECT_EQ(SIGBUS, try_read(theirs.data));
	EXPECT_EQ(0, try_write(ours.data));

	/* Its slot now belongs to a buffer, which ending it must spare. */
	LIB(ut_revoke(self->fd, UNTYPED));
	for (int i = 0; i < 3; i++)
		LIB(ut_buffer_alloc_from(self->fd, &ours, PAGE, 0));
	LIB(ut_undelegate(&rest));
	EXPECT_EQ(0, try_write(ours.data));
}

TEST(undoing_what_was_never_done_closes_nothing)
{
	ASSERT_EQ(STDIN_FILENO, dup2(open("/dev/null", O_RDWR), STDIN_FILENO));
	ut_buffer_free(&(struct ut_buffer){});
	ut_munmap(&(struct ut_mapping){});
	EXPECT_EQ(0, ut_undelegate(&(struct ut_delegation){}));
	EXPECT_EQ(0, ut_take_back(&(struct ut_gift){}));
	EXPECT_EQ(0, fcntl(STDIN_FILENO, F_GETFD));
}

TEST_F(claim, the_simple_calls_do_not_use_malloc)
{
	unsigned long before = mallocs;
	struct ut_buffer buffer;
	char text[UT_TEXT_MAX];

	inherit(self->fd);
	ASSERT_GT(mallocs, before);
	before = mallocs;
	LIB(ut_buffer_alloc(&buffer, MIB, 0));
	ut_buffer_free(&buffer);
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_audit(-1));
	EXPECT_FAILS(SLOT_EMPTY, ut_reset(LIB(ut_open()), 100));
	ut_error_format(ut_last_error(), text, sizeof(text));
	unsetenv(UT_FD_VARIABLE);
	LIB(ut_buffer_alloc(&buffer, MIB, 0));
	ut_buffer_free(&buffer);
	EXPECT_EQ(before, mallocs);
}

TEST_HARNESS_MAIN
