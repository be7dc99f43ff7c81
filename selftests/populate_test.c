// SPDX-License-Identifier: GPL-2.0-only
/* Taking a mapping's faults early. The tests count the faults that are left. */
#define CLAIM_SIZE	(8 * HUGE)

#include <sys/resource.h>
#include <untyped.h>

#include "window.h"

enum { OBJECT = 20, SNAPSHOT, PAYER };

/* Two huge pages, and a tail of more than one batch. */
#define PAGES	(2 * HUGE_PAGES + 100)
#define SIZE	(PAGES * PAGE)

static int cmd_populate(int fd, const void *address, __u64 length, __u32 flags)
{
	return CALL_WITH(fd, UT_IOC_POPULATE, ut_cmd_populate, .hdr.flags = flags,
			 .address = (uintptr_t)address, .length = length);
}

static __attribute__((noinline)) long count_faults(char *memory, size_t size, bool write)
{
	struct rusage before, after;

	getrusage(RUSAGE_THREAD, &before);
	for (size_t at = 0; at < size; at += PAGE) {
		__u64 word = peek(memory + at);

		if (write)
			poke(memory + at, word);
	}
	getrusage(RUSAGE_THREAD, &after);
	return after.ru_minflt - before.ru_minflt + after.ru_majflt - before.ru_majflt;
}

/* The faults of touching each page, without those of the code and stack that count them. */
static long faults(char *memory, size_t size, bool write)
{
	__u64 word = 0;

	count_faults((char *)&word, 1, true);
	return count_faults(memory, size, write);
}

FIXTURE(mapped) {
	int fd;
	int descriptor;
};

FIXTURE_VARIANT(mapped) {
	__u32 type, cache, flags;
};

FIXTURE_VARIANT_ADD(mapped, frame) { UT_TYPE_FRAME, 0, 0 };
FIXTURE_VARIANT_ADD(mapped, uncached) { UT_TYPE_FRAME, UT_CACHE_UNCACHED, 0 };
FIXTURE_VARIANT_ADD(mapped, pinnable) { UT_TYPE_FRAME, 0, UT_EXPORT_PINNABLE };
FIXTURE_VARIANT_ADD(mapped, demand) { UT_TYPE_MO, 0, 0 };
FIXTURE_VARIANT_ADD(mapped, pinnable_demand) { UT_TYPE_MO, 0, UT_EXPORT_PINNABLE };

FIXTURE_SETUP(mapped)
{
	bool frame = variant->type == UT_TYPE_FRAME;

	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd < 0)
		return;
	ASSERT_OK(CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED,
			    .shape = { .type = variant->type, .size = SIZE,
				       .align = frame ? HUGE : 0, .cache = variant->cache },
			    .dest = OBJECT, .count = 1));
	self->descriptor = REPLY(self->fd, UT_IOC_EXPORT, ut_cmd_export, .cap = OBJECT,
				 .hdr.flags = variant->flags, .rights = UT_SAME_RIGHTS,
				 .demand = frame ? UT_NO_CAP : UNTYPED).fd;
}

FIXTURE_TEARDOWN(mapped)
{
	check_pool(_metadata);
}

TEST_F(mapped, nobody_is_left_with_no_faults)
{
	IN_CHILD() {
		char *memory = MAP_FD(self->descriptor, SIZE, PROT_RW);

		ASSERT_OK(become_nobody());
		ASSERT_EQ(0, ut_populate(self->descriptor, memory, SIZE, 0));
		EXPECT_EQ(0, faults(memory, SIZE, true));
		EXPECT_LT(0, faults(MAP_FD(self->descriptor, SIZE, PROT_RW), SIZE, true));
	}
}

TEST_F(mapped, read_only_entries_become_writable_and_keep_their_bytes)
{
	char *memory = MAP_FD(self->descriptor, SIZE, PROT_READ);

	stamp(MAP_FD(self->descriptor, SIZE, PROT_RW), PAGES, 0);
	ASSERT_OK(cmd_populate(self->fd, memory, SIZE, 0));
	EXPECT_EQ(0, faults(memory, SIZE, false));
	ASSERT_EQ(0, mprotect(memory, SIZE, PROT_RW));
	ASSERT_OK(cmd_populate(self->fd, memory + PAGE - 1, SIZE - 2 * PAGE + 2, 0));
	EXPECT_EQ(0, faults(memory, SIZE, true));
	EXPECT_TRUE(is_stamped(memory, PAGES, 0));
}

TEST_F(mapped, stops_at_the_end_and_after_a_revoke)
{
	char *memory = MAP_FD(self->descriptor, SIZE + PAGE, PROT_RW);

	EXPECT_ERROR(NOT_MAPPED, cmd_populate(self->fd, memory, SIZE + 1, 0));
	EXPECT_EQ(0, faults(memory, SIZE, true));
	ASSERT_OK(cmd_revoke(self->fd, OBJECT));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_REFUSED(REVOKED, cmd_populate(self->descriptor, memory, SIZE, 0));
}

TEST_F(claim, huge_pages_stay_huge)
{
	struct rusage before, after;
	char *memory;

	if (!(limits.features & UT_FEATURE_HUGE_MAPPINGS))
		SKIP(return, "this kernel has no huge PFN mappings");
	MAKE_COMMITTED(4 * HUGE_PAGES, OBJECT);
	memory = MAP_CAP(self->fd, OBJECT, 4 * HUGE);
	getrusage(RUSAGE_THREAD, &before);
	ASSERT_OK(cmd_populate(self->fd, memory, 4 * HUGE, 0));
	getrusage(RUSAGE_THREAD, &after);
	/* Linux counts the call's own faults, of which a small page takes at least one. */
	EXPECT_GT(HUGE_PAGES, after.ru_minflt - before.ru_minflt);
	EXPECT_EQ(0, faults(memory, 4 * HUGE, true));
}

TEST_F(claim, shared_pages_are_copied_only_for_writing)
{
	char *memory[2];

	MAKE_COMMITTED(PAGES, OBJECT);
	memory[0] = MAP_CAP(self->fd, OBJECT, SIZE);
	stamp(memory[0], PAGES, 0);
	/* The first round writes to the snapshot, and the second to the original. */
	for (int side = 1; side >= 0; side--) {
		ASSERT_OK(cmd_snapshot(self->fd, OBJECT, SNAPSHOT, UNTYPED));
		memory[1] = MAP_CAP(self->fd, SNAPSHOT, SIZE);

		ASSERT_OK(cmd_populate(self->fd, memory[side], SIZE, UT_POPULATE_READ));
		EXPECT_EQ(0, faults(memory[side], SIZE, false));
		EXPECT_TRUE(PAGE_OF(OBJECT, PAGES - 1).state & UT_PAGE_SHARED);

		ASSERT_OK(cmd_populate(self->fd, memory[side], SIZE, 0));
		EXPECT_EQ(0, faults(memory[side], SIZE, true));
		stamp(memory[side], PAGES, 5000);
		EXPECT_TRUE(is_stamped(memory[!side], PAGES, 0));
		ASSERT_OK(cmd_revoke(self->fd, SNAPSHOT));
		ASSERT_OK(cmd_delete(self->fd, SNAPSHOT));
	}
}

TEST_F(claim, a_page_that_cannot_be_had_is_named)
{
	char *memory, address[32];

	MAKE_COMMITTED(4, OBJECT);
	ASSERT_OK(cmd_decommit(self->fd, OBJECT, 2, 1));
	memory = MAP_CAP(self->fd, OBJECT, 4 * PAGE);
	EXPECT_REFUSED(NOT_MAPPED, cmd_populate(self->fd, memory, 4 * PAGE, 0));
	sprintf(address, "%p is a hole", memory + 2 * PAGE);
	EXPECT_NE(NULL, strstr(last_error.message, address));

	/* The payer's one page goes to the object. */
	MAKE_PAGES(UNTYPED, 1, PAYER);
	ASSERT_OK(cmd_snapshot(self->fd, OBJECT, SNAPSHOT, PAYER));
	ASSERT_OK(cmd_populate(self->fd, memory, PAGE, UT_POPULATE_READ));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_populate(self->fd, memory, PAGE, 0));
}

TEST_F(claim, bad_ranges)
{
	char *memory;

	MAKE_PAGES(FRAME, 2, OBJECT);
	memory = MAP_CAP(self->fd, OBJECT, 2 * PAGE);
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_populate(self->fd, memory, 0, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_populate(self->fd, memory, -PAGE, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_populate(self->fd, (void *)-PAGE, PAGE, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_populate(self->fd, memory, PAGE, 2));
	EXPECT_REFUSED(BAD_ADDRESS, cmd_populate(self->fd, shared_memory(PAGE), PAGE, 0));
	ASSERT_EQ(0, munmap(memory + PAGE, PAGE));
	EXPECT_REFUSED(BAD_ADDRESS, cmd_populate(self->fd, memory, 2 * PAGE, 0));
	ASSERT_EQ(0, mprotect(memory, PAGE, PROT_NONE));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_populate(self->fd, memory, PAGE, 0));
}

TEST_F(window, each_region_is_populated_within_its_rights)
{
	MAKE_COMMITTED(200, OBJECT);
	MAP(0, OBJECT, 0, 100, READ_ONLY);
	MAP(100, OBJECT, 100, 100, READ_WRITE);
	ASSERT_OK(cmd_populate(self->fd, AT(0), 200 * PAGE, 0));
	EXPECT_EQ(0, faults(AT(0), 100 * PAGE, false));
	EXPECT_EQ(0, faults(AT(100), 100 * PAGE, true));
	EXPECT_EQ(SIGBUS, try_write(AT(0)));
	EXPECT_REFUSED(NOT_MAPPED, cmd_populate(self->fd, AT(199), 2 * PAGE, 0));
	PROTECT(0, 1, 0);
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_populate(self->fd, AT(0), PAGE, 0));
}

TEST_HARNESS_MAIN
