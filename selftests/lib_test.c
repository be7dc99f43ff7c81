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
	for (unsigned int resource = 0; resource <= UT_RESOURCE_RUN; resource++)
		EXPECT_NE(NULL, ut_resource_name(resource));
	EXPECT_STREQ("run", ut_resource_name(UT_RESOURCE_RUN));
	EXPECT_EQ(NULL, ut_resource_name(1000));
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
	error.resource = UT_RESOURCE_RUN;
	EXPECT_STREQ("8192 bytes needed, 16 free in one run)",
		     strstr(ut_error_format(&error, text, sizeof(text)), "8192"));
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

	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_retype(self->fd, UNTYPED, UT_TYPE_FRAME, 100, BITS(25)));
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

TEST_F(claim, reusable_objects_and_room)
{
	const struct ut_shape shape = { .type = UT_TYPE_FRAME, .size = MIB };
	struct ut_placement at;
	__u64 free, longest, busy = 1;

	LIB(ut_retype_reusable(self->fd, UNTYPED, &shape, 100, 2, UT_ANY_OFFSET,
			       self->phys + 8 * MIB, &at));
	EXPECT_EQ(6 * MIB, at.offset);
	EXPECT_EQ(MIB, at.stride);
	EXPECT_EQ(self->phys + 6 * MIB, at.phys);
	LIB(ut_retype_reusable(self->fd, UNTYPED, &shape, 102, 1, 0, 0, NULL));
	EXPECT_EQ(self->phys, INFO(self->fd, 102).phys);
	LIB(ut_room(self->fd, UNTYPED, &free, &longest));
	EXPECT_EQ(13 * MIB, free);
	EXPECT_EQ(8 * MIB, longest);
	EXPECT_FAILS(SLOT_EMPTY, ut_room(self->fd, 103, NULL, NULL));
	LIB(ut_audit_busy(self->fd, &busy));
	EXPECT_EQ(0, busy);
}

TEST_F(claim, a_snapshot_takes_flags)
{
	LIB(ut_retype_sized(self->fd, UNTYPED, UT_TYPE_MO, 100, MIB));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_snapshot_flags(self->fd, 100, 101, UNTYPED, 1U << 31));
	LIB(ut_snapshot_flags(self->fd, 100, 101, UNTYPED, UT_SNAPSHOT_EXPENDABLE));
	EXPECT_EQ(MIB, INFO(self->fd, 101).size);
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
