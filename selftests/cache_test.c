// SPDX-License-Identifier: GPL-2.0-only
/* Uncached and write-combined Frames of RAM, and syncing cached ones. */
#include <untyped.h>

#include "objects.h"

enum { FRAME = 20, OTHER };

#define SIZE	(2 * MIB)

static int make_frame(int fd, __u32 cache)
{
	return CALL_WITH(fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED, .dest = FRAME,
			 .shape = { .type = UT_TYPE_FRAME, .size = SIZE, .align = SIZE,
				    .cache = cache },
			 .count = 1);
}

/* x86 refuses a range whose last type was not given up, so this checks the restoring too. */
TEST_F(claim, one_range_takes_each_mode_in_turn_and_starts_zero)
{
	static const __u32 modes[] = {
		UT_CACHE_CACHED, UT_CACHE_UNCACHED, UT_CACHE_WRITE_COMBINED, UT_CACHE_UNCACHED,
		UT_CACHE_CACHED,
	};

	for (size_t i = 0; i < ARRAY_SIZE(modes); i++) {
		char *memory;

		ASSERT_OK(make_frame(self->fd, modes[i]));
		EXPECT_EQ(modes[i], CAP(FRAME).cache);
		EXPECT_EQ(self->phys, CAP(FRAME).phys);
		memory = MAP_CAP(self->fd, FRAME, SIZE);
		EXPECT_TRUE(is_zero(memory, SIZE));
		stamp(memory, SIZE / PAGE, 1);
		EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, FRAME, SIZE), SIZE / PAGE, 1));
		ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
		ASSERT_OK(cmd_reset(self->fd, UNTYPED));
	}
}

TEST_F(claim, what_would_give_a_second_mode_is_refused)
{
	ASSERT_OK(make_frame(self->fd, UT_CACHE_WRITE_COMBINED));
	EXPECT_REFUSED(INVALID_OPERATION,
		       CALL_WITH(self->fd, UT_IOC_EXPORT, ut_cmd_export, .cap = FRAME,
				 .hdr.flags = UT_EXPORT_PINNABLE, .demand = UT_NO_CAP));
	MAKE(VSPACE, 0, FRAME + 1);
	EXPECT_REFUSED(INVALID_OPERATION, cmd_cow_pool(self->fd, FRAME + 1, FRAME, 1, 0));
}

TEST_F(claim, uncached_code_runs_or_is_refused_and_never_spins)
{
	char *memory, *code;
	int fd;

	ASSERT_OK(make_frame(self->fd, UT_CACHE_WRITE_COMBINED));
	fd = EXPORT(FRAME, UT_SAME_RIGHTS);
	memory = MAP_FD(fd, PAGE, PROT_RW);
	if (!write_function(memory))
		SKIP(return, "no machine code for this CPU");
	EXPECT_EQ(UNCACHED_CAN_EXECUTE, !!map_shared(fd, 0, PAGE, PROT_READ | PROT_EXEC));
	EXPECT_EQ(UNCACHED_CAN_EXECUTE, !mprotect(memory, PAGE, PROT_READ | PROT_EXEC));
	EXPECT_EQ(UNCACHED_CAN_EXECUTE ? 0 : SIGSEGV, try_execute(memory));

	MAKE(VSPACE, 0, FRAME + 1);
	ASSERT_OK(CALL_WITH(self->fd, UT_IOC_MAP, ut_cmd_map, .vspace = FRAME + 1, .cap = FRAME,
			    .length = PAGE, .rights = UT_RIGHT_READ | UT_RIGHT_EXECUTE,
			    .demand = UT_NO_CAP));
	code = MAP_FD(EXPORT(FRAME + 1, UT_SAME_RIGHTS), PAGE, PROT_READ | PROT_EXEC);
	EXPECT_EQ(UNCACHED_CAN_EXECUTE ? 0 : SIGBUS, try_execute(code));
}

/* With a register's memory type, each of these is SIGBUS on ARM. */
TEST_F(claim, uncached_ram_takes_any_access)
{
	static const char text[] = "neither aligned, nor a whole number of words";
	size_t volatile length = sizeof(text);
	char *views[2];

	ASSERT_OK(make_frame(self->fd, UT_CACHE_UNCACHED));
	MAKE(VSPACE, 0, OTHER);
	ASSERT_OK(CALL_WITH(self->fd, UT_IOC_MAP, ut_cmd_map, .vspace = OTHER, .cap = FRAME,
			    .length = 2 * PAGE, .rights = READ_WRITE, .demand = UT_NO_CAP));
	views[0] = MAP_CAP(self->fd, FRAME, 2 * PAGE);
	views[1] = MAP_CAP(self->fd, OTHER, 2 * PAGE);

	for (int i = 0; i < 4; i++) {
		char *memory = views[i % 2];

		memcpy(memory + PAGE - 3, text, length);
		EXPECT_STREQ(text, views[!(i % 2)] + PAGE - 3);
		memset(memory + 1, 0, 2 * PAGE - 1);
		EXPECT_TRUE(is_zero(memory, 2 * PAGE));
		/* This rewrites the entries. */
		ASSERT_EQ(0, mprotect(views[0], 2 * PAGE, PROT_READ));
		ASSERT_EQ(0, mprotect(views[0], 2 * PAGE, PROT_RW));
	}
}

TEST_F(claim, sync_checks_its_range_and_rights)
{
	const __u64 size = 2 * PAGE;

	MAKE_PAGES(FRAME, 2, FRAME);
	EXPECT_OK(ut_sync(self->fd, FRAME, size - 1, 1, UT_SYNC_FOR_CPU));
	EXPECT_OK(ut_sync(EXPORT(FRAME, READ_ONLY), UT_SELF, 0, size, UT_SYNC_FOR_DEVICE));

#define SYNC(cap, owner, at, bytes) \
	CALL_WITH(self->fd, UT_IOC_SYNC, ut_cmd_sync, .hdr.flags = (owner), .frame = (cap), \
		  .offset = (at), .length = (bytes))
	EXPECT_REFUSED(INVALID_ARGUMENT, SYNC(FRAME, 0, 0, 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, SYNC(FRAME, UT_SYNC_FOR_CPU | UT_SYNC_FOR_DEVICE, 0, 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, SYNC(FRAME, UT_SYNC_FOR_CPU, 0, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, SYNC(FRAME, UT_SYNC_FOR_CPU, size, 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, SYNC(FRAME, UT_SYNC_FOR_CPU, 1, size));
	EXPECT_REFUSED(INVALID_ARGUMENT, SYNC(FRAME, UT_SYNC_FOR_CPU, 1, ~0ULL));
	EXPECT_REFUSED_AT(SLOT_EMPTY, OTHER, SYNC(OTHER, UT_SYNC_FOR_CPU, 0, 1));
	EXPECT_REFUSED_AT(INVALID_OPERATION, UNTYPED, SYNC(UNTYPED, UT_SYNC_FOR_CPU, 0, 1));
	COPY(FRAME, OTHER, READ_ONLY);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, OTHER, SYNC(OTHER, UT_SYNC_FOR_CPU, 0, 1));
#undef SYNC
}

TEST_F(claim, a_buffer_keeps_its_bytes_through_syncs_until_it_is_revoked)
{
	const size_t size = 5 * MIB;
	struct ut_buffer buffer;

	ASSERT_EQ(0, ut_buffer_alloc_from(self->fd, &buffer, size, 0));
	for (int round = 0; round < 20; round++) {
		stamp(buffer.data, size / PAGE, round);
		ASSERT_EQ(0, ut_buffer_sync(&buffer, 0, size, UT_SYNC_FOR_DEVICE));
		ASSERT_EQ(0, ut_buffer_sync(&buffer, round, size - 2 * round, UT_SYNC_FOR_CPU));
		ASSERT_TRUE(is_stamped(buffer.data, size / PAGE, round));
	}
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_EQ(-EKEYREVOKED, ut_buffer_sync(&buffer, 0, size, UT_SYNC_FOR_CPU));
	ut_buffer_free(&buffer);
	EXPECT_EQ(-EBADF, ut_buffer_sync(&buffer, 0, size, UT_SYNC_FOR_CPU));
}

/* An emulator has no caches, so these tests watch the kernel's routines that keep them. */
#define TRACING		"/sys/kernel/tracing/"
#ifdef __arm__
#define ARGUMENTS	" at=%r0 size=%r1\n"
#else
#define ARGUMENTS	" at=$arg1 size=$arg2\n"
#endif

static bool tell_tracer(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY | O_APPEND);
	bool told = write(fd, text, strlen(text)) > 0;

	close(fd);
	return told;
}

static void forget_flushes(void)
{
	close(open(TRACING "trace", O_WRONLY | O_TRUNC));
}

/* How many of the @size bytes at @phys went through @probe, or -1 if another did. */
static long long flushed(const char *probe, __u64 phys, __u64 size)
{
	FILE *trace = fopen(TRACING "trace", "re");
	unsigned long long at, bytes;
	long long total = 0;
	char line[256];

	while (total >= 0 && fgets(line, sizeof(line), trace)) {
		if (line[0] != '#' && strstr(line, probe) &&
		    sscanf(strstr(line, "at="), "at=%llx size=%llx", &at, &bytes) == 2)
			total = at >= phys && at + bytes <= phys + size ? total + bytes : -1;
	}
	fclose(trace);
	return total;
}

FIXTURE(watched) {
	int fd;
	__u64 phys;
};

FIXTURE_SETUP(watched)
{
	char filter[32];

	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd < 0)
		return;
	self->phys = CAP(UNTYPED).phys;
	if (!tell_tracer(TRACING "kprobe_events", "p:ut/written arch_sync_dma_for_device" ARGUMENTS
			 "p:ut/dropped arch_sync_dma_for_cpu" ARGUMENTS))
		SKIP(return, "this kernel has no cache upkeep for DMA, or no kprobes");
	snprintf(filter, sizeof(filter), "common_pid == %d", getpid());
	ASSERT_TRUE(tell_tracer(TRACING "events/ut/filter", filter));
	ASSERT_TRUE(tell_tracer(TRACING "events/ut/enable", "1"));
	forget_flushes();
}

FIXTURE_TEARDOWN(watched)
{
	EXPECT_TRUE(tell_tracer(TRACING "events/ut/enable", "0"));
	EXPECT_TRUE(tell_tracer(TRACING "kprobe_events", "-:ut/written\n-:ut/dropped\n"));
	check_pool(_metadata);
}

TEST_F(watched, a_new_frames_zeroes_are_written_to_memory)
{
	ASSERT_OK(make_frame(self->fd, UT_CACHE_CACHED));
	EXPECT_EQ(SIZE, flushed("written:", self->phys, SIZE));
}

TEST_F(watched, sync_keeps_exactly_its_range)
{
	const __u64 offset = 100, length = 3 * MIB + 7;

	MAKE_PAGES(FRAME, 4 * MIB / PAGE, FRAME);
	forget_flushes();
	ASSERT_EQ(0, ut_sync(self->fd, FRAME, offset, length, UT_SYNC_FOR_DEVICE));
	EXPECT_EQ(length, flushed("written:", self->phys + offset, length));
	EXPECT_EQ(0, flushed("dropped:", 0, 0));

	forget_flushes();
	ASSERT_EQ(0, ut_sync(self->fd, FRAME, offset, length, UT_SYNC_FOR_CPU));
	EXPECT_EQ(length, flushed("dropped:", self->phys + offset, length));
	EXPECT_EQ(0, flushed("written:", 0, 0));
}

TEST_F(watched, lines_are_dropped_on_the_way_to_uncached_and_back)
{
	ASSERT_OK(make_frame(self->fd, UT_CACHE_UNCACHED));
	EXPECT_EQ(SIZE, flushed("dropped:", self->phys, SIZE));
	forget_flushes();
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_EQ(SIZE, flushed("dropped:", self->phys, SIZE));
}

TEST_HARNESS_MAIN
