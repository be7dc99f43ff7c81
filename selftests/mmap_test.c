// SPDX-License-Identifier: GPL-2.0-only
/* Mappings of Frames and MemoryObjects, under all that Linux can do to a mapping. */
#define CLAIM_SIZE	(8 * HUGE)

#include <sys/resource.h>
#include <sys/uio.h>

#include "objects.h"

enum { OBJECT = 20, A };

#define PAGES	8
#define SIZE	(PAGES * PAGE)

FIXTURE(object) {
	int fd;
	int descriptor;
	char *memory;	/* SIZE bytes, stamped from 0 */
};

FIXTURE_VARIANT(object) {
	__u32 type;
};

FIXTURE_VARIANT_ADD(object, frame) { UT_TYPE_FRAME };
FIXTURE_VARIANT_ADD(object, mo) { UT_TYPE_MO };

/* Aligned to @align, with memory behind every page. */
static void make_object(struct __test_metadata *_metadata, int fd, __u32 type, __u64 size,
			__u64 align, __u64 slot)
{
	ASSERT_OK(CALL_WITH(fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED, .dest = slot,
			    .shape = { type, 0, size, type == UT_TYPE_FRAME ? align : 0 },
			    .count = 1));
	if (type == UT_TYPE_MO)
		ASSERT_OK(cmd_commit(fd, slot, 0, size / PAGE, UNTYPED));
}

FIXTURE_SETUP(object)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd < 0)
		return;
	make_object(_metadata, self->fd, variant->type, SIZE, PAGE, OBJECT);
	self->descriptor = EXPORT(OBJECT, UT_SAME_RIGHTS);
	self->memory = MAP_FD(self->descriptor, SIZE, PROT_RW);
	stamp(self->memory, PAGES, 0);
}

FIXTURE_TEARDOWN(object)
{
	check_pool(_metadata);
}

static int mmap_errno(int fd, int prot, int flags)
{
	return mmap(NULL, PAGE, prot, flags, fd, 0) == MAP_FAILED ? errno : 0;
}

TEST_F(object, offsets_and_the_end)
{
	char *tail = map_shared(self->descriptor, 5 * PAGE, SIZE, PROT_RW);
	__u64 offset = sizeof(long) > 4 ? PAGE << 32 : (UINT32_MAX - 1) * PAGE;
	char *far = map_shared(self->descriptor, offset, PAGE, PROT_RW);

	ASSERT_NE(NULL, tail);
	EXPECT_TRUE(is_stamped(tail, 3, 5));
	EXPECT_EQ(SIGBUS, try_write(tail + 3 * PAGE + 8));
	EXPECT_EQ((void *)tail + 3 * PAGE + 8, fault_address);

	/* A page number that is 0 in 32 bits, or else the last that mmap() can name. */
	ASSERT_NE(NULL, far);
	EXPECT_EQ(SIGBUS, try_read(far));
}

TEST_F(object, private_mappings_are_refused)
{
	EXPECT_EQ(EINVAL, mmap_errno(self->descriptor, PROT_RW, MAP_PRIVATE));
	EXPECT_EQ(EINVAL, mmap_errno(self->descriptor, PROT_READ, MAP_PRIVATE));
	EXPECT_EQ(EINVAL, mmap_errno(EXPORT(OBJECT, READ_ONLY), PROT_RW, MAP_PRIVATE));
}

TEST_F(object, mapping_stays_within_the_rights)
{
	int fd = EXPORT(OBJECT, READ_ONLY);
	char *memory = MAP_FD(fd, SIZE, PROT_READ);

	EXPECT_EQ(EACCES, mmap_errno(fd, PROT_RW, MAP_SHARED));
	EXPECT_EQ(EACCES, mmap_errno(fd, PROT_READ | PROT_EXEC, MAP_SHARED));
	EXPECT_EQ(EACCES, mmap_errno(EXPORT(OBJECT, UT_RIGHT_WRITE), PROT_WRITE, MAP_SHARED));
	EXPECT_EQ(EACCES, mmap_errno(EXPORT(OBJECT, 0), PROT_NONE, MAP_SHARED));

	EXPECT_EQ(-1, mprotect(memory, PAGE, PROT_RW));
	EXPECT_EQ(EACCES, errno);
	EXPECT_EQ(-1, mprotect(memory, PAGE, PROT_READ | PROT_EXEC));
	EXPECT_EQ(EACCES, errno);
	EXPECT_EQ(SIGSEGV, try_write(memory));
	EXPECT_TRUE(is_stamped(memory, PAGES, 0));
}

TEST_F(object, executes_with_the_execute_right)
{
	int fd = EXPORT(OBJECT, UT_RIGHT_READ | UT_RIGHT_EXECUTE);

	if (!write_function(self->memory))
		SKIP(return, "no machine code for this CPU");
	EXPECT_EQ(0, try_execute(MAP_FD(fd, PAGE, PROT_READ | PROT_EXEC)));
	EXPECT_EQ(SIGSEGV, try_execute(self->memory));
	ASSERT_EQ(0, mprotect(self->memory, PAGE, PROT_READ | PROT_EXEC));
	EXPECT_EQ(0, try_execute(self->memory));
}

/* A fault is what flushes the instruction cache, and all that an emulator shows of it. */
TEST_F(object, a_debuggers_write_to_code_is_followed_by_a_fault)
{
	char *code = MAP_FD(EXPORT(OBJECT, UT_SAME_RIGHTS), PAGE, PROT_RW | PROT_EXEC);
	int mem = open("/proc/self/mem", O_RDWR);
	struct rusage before, after;
	char function[8];

	if (!DEBUGGER_SEES)
		SKIP(return, NO_DEBUGGER);
	if (!write_function(function))
		SKIP(return, "no machine code for this CPU");
	for (int round = 0; round < 3; round++) {
		ASSERT_EQ(4, pwrite(mem, function, 4, (uintptr_t)code + 4 * round));
		getrusage(RUSAGE_THREAD, &before);
		EXPECT_EQ(0, try_execute(code + 4 * round));
		getrusage(RUSAGE_THREAD, &after);
		EXPECT_GT(after.ru_minflt, before.ru_minflt);
	}
}

TEST_F(object, mprotect_works_within_the_rights)
{
	char *page = self->memory + PAGE, *late = MAP_FD(self->descriptor, PAGE, PROT_READ);

	ASSERT_EQ(0, mprotect(page, PAGE, PROT_READ));
	EXPECT_EQ(SIGSEGV, try_write(page));
	ASSERT_EQ(0, mprotect(page, PAGE, PROT_NONE));
	EXPECT_EQ(SIGSEGV, try_read(page));
	ASSERT_EQ(0, mprotect(page, PAGE, PROT_RW));
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 0));
	EXPECT_EQ(0, try_write(page));

	EXPECT_EQ(0, try_read(late));
	ASSERT_EQ(0, mprotect(late, PAGE, PROT_RW));
	EXPECT_EQ(0, try_write(late));
	EXPECT_EQ(SCRIBBLE, peek(self->memory));

	/* An entry that is hidden during the revoke does not come back. */
	ASSERT_EQ(0, mprotect(page, PAGE, PROT_NONE));
	ASSERT_OK(cmd_revoke(self->fd, OBJECT));
	ASSERT_EQ(0, mprotect(page, PAGE, PROT_RW));
	EXPECT_EQ(SIGBUS, try_read(page));
}

TEST_F(object, fork_shares_the_memory_and_revoke_reaches_both)
{
	IN_CHILD() {
		EXPECT_TRUE(is_stamped(self->memory, PAGES, 0));
		stamp(self->memory, PAGES, 100);
	}
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 100));
	IN_CHILD() {
		EXPECT_EQ(0, try_read(self->memory));
		ASSERT_OK(cmd_revoke(self->fd, OBJECT));
		EXPECT_EQ(SIGBUS, try_read(self->memory));
	}
	EXPECT_EQ(SIGBUS, try_read(self->memory));
	IN_CHILD() {
		EXPECT_EQ(SIGBUS, try_read(self->memory));
	}
}

TEST_F(object, partial_munmap)
{
	close(self->descriptor);
	ASSERT_EQ(0, munmap(self->memory + 2 * PAGE, 3 * PAGE));
	ASSERT_EQ(0, munmap(self->memory, PAGE));
	EXPECT_TRUE(is_stamped(self->memory + PAGE, 1, 1));
	EXPECT_TRUE(is_stamped(self->memory + 5 * PAGE, 3, 5));
	EXPECT_EQ(1, PAGE_OF(OBJECT, 0).map_count);

	ASSERT_OK(cmd_revoke(self->fd, OBJECT));
	EXPECT_EQ(SIGBUS, try_read(self->memory + PAGE));
	EXPECT_EQ(SIGBUS, try_read(self->memory + 7 * PAGE));
	EXPECT_EQ(0, PAGE_OF(OBJECT, 0).map_count);
}

TEST_F(object, mremap)
{
	char *moved = shared_memory(3 * PAGE), *grown;

	ASSERT_EQ(moved, mremap(self->memory + 2 * PAGE, 3 * PAGE, 3 * PAGE,
				MREMAP_MAYMOVE | MREMAP_FIXED, moved));
	EXPECT_TRUE(is_stamped(moved, 3, 2));
	ASSERT_EQ(moved, mremap(moved, 3 * PAGE, 2 * PAGE, 0));

	/* Linux may refuse to grow it. If it does not, the new part must be right. */
	grown = mremap(self->memory, 2 * PAGE, 2 * SIZE, MREMAP_MAYMOVE);
	if (grown != MAP_FAILED) {
		EXPECT_TRUE(is_stamped(grown, PAGES, 0));
		EXPECT_EQ(SIGBUS, try_read(grown + SIZE));
	}

	ASSERT_OK(cmd_revoke(self->fd, OBJECT));
	EXPECT_EQ(SIGBUS, try_read(moved + PAGE));
	EXPECT_EQ(SIGBUS, try_read(self->memory + 5 * PAGE));
}

TEST_F(object, no_advice_loses_data_or_escapes_revoke)
{
	char *populated = mmap(NULL, SIZE, PROT_RW, MAP_SHARED | MAP_POPULATE, self->descriptor, 0);

	/* Which advice Linux takes for such a mapping is its own affair. */
	for (int advice = 0; advice <= 25; advice++) {
		madvise(self->memory + PAGE, SIZE - 2 * PAGE, advice);
		ASSERT_TRUE(is_stamped(self->memory, PAGES, 0))
			TH_LOG("advice %d", advice);
	}
	EXPECT_EQ(0, mlock(self->memory, SIZE));
	EXPECT_TRUE(is_stamped(populated, PAGES, 0));

	ASSERT_OK(cmd_revoke(self->fd, OBJECT));
	EXPECT_EQ(SIGBUS, try_read(self->memory + PAGE));
	EXPECT_EQ(SIGBUS, try_read(populated));
}

TEST_F(object, debugger_reads_and_writes_within_the_rights)
{
	char *fresh = MAP_FD(self->descriptor, SIZE + PAGE, PROT_RW);
	char *copy = shared_memory(SIZE + PAGE);
	char *view = MAP_FD(EXPORT(OBJECT, READ_ONLY), SIZE, PROT_READ);
	int mem = open("/proc/self/mem", O_RDWR);
	__u64 words[2] = { 70, 71 };

	if (!DEBUGGER_SEES)
		SKIP(return, NO_DEBUGGER);
	ASSERT_EQ(SIZE, pread(mem, copy, SIZE + PAGE, (uintptr_t)fresh));
	EXPECT_TRUE(is_stamped(copy, PAGES, 0));
	EXPECT_EQ(16, pwrite(mem, words, 16, (uintptr_t)fresh + PAGE - 8));
	EXPECT_EQ(70, peek(self->memory + PAGE - 8));
	EXPECT_EQ(71, peek(self->memory + PAGE));

	EXPECT_EQ(8, pread(mem, words, 8, (uintptr_t)view + 2 * PAGE));
	EXPECT_EQ(2, words[0]);
	EXPECT_EQ(-1, pwrite(mem, words, 8, (uintptr_t)view));
	EXPECT_EQ(0, peek(view));

	ASSERT_OK(cmd_revoke(self->fd, OBJECT));
	EXPECT_EQ(-1, pread(mem, words, 8, (uintptr_t)fresh));
	EXPECT_EQ(EIO, errno);
}

TEST_F(object, system_calls_copy_but_cannot_pin)
{
	char *fresh = MAP_FD(self->descriptor, SIZE, PROT_RW), byte;
	struct iovec local = { &byte, 1 }, remote = { self->memory, 1 };
	int ends[2];

	ASSERT_EQ(0, pipe(ends));
	EXPECT_EQ(PAGE, write(ends[1], fresh + 6 * PAGE, PAGE));
	EXPECT_EQ(PAGE, read(ends[0], fresh, PAGE));
	EXPECT_TRUE(is_stamped(self->memory, 1, 6));

	EXPECT_EQ(-1, vmsplice(ends[1], &remote, 1, 0));
	EXPECT_EQ(-1, process_vm_readv(getpid(), &local, 1, &remote, 1, 0));
	ASSERT_OK(cmd_revoke(self->fd, OBJECT));
	EXPECT_EQ(-1, write(ends[1], fresh, 1));
	EXPECT_EQ(EFAULT, errno);
}

TEST_F(object, revoke_spares_mappings_of_other_capabilities)
{
	char *memory;

	COPY(OBJECT, A, READ_WRITE);
	memory = MAP_CAP(self->fd, A, SIZE);
	EXPECT_TRUE(is_stamped(memory, PAGES, 0));
	ASSERT_OK(cmd_revoke(self->fd, A));
	for (int i = 0; i < PAGES; i++)
		EXPECT_EQ(SIGBUS, try_write(memory + i * PAGE));
	EXPECT_TRUE(is_stamped(self->memory, PAGES, 0));
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, A, SIZE), PAGES, 0));
}

TEST_F(object, thousand_rounds_of_map_touch_and_unmap)
{
	for (__u64 round = 0; round < 1000; round++) {
		char *memory = MAP_FD(self->descriptor, 2 * PAGE, PROT_RW);

		ASSERT_TRUE(is_stamped(memory, 2, round));
		stamp(memory, 2, round + 1);
		ASSERT_EQ(0, munmap(memory, 2 * PAGE));
	}
}

static long page_table_bytes(void)
{
	FILE *status = fopen("/proc/self/status", "re");
	char line[128];
	long kib = -1;

	while (fgets(line, sizeof(line), status) && sscanf(line, "VmPTE: %ld", &kib) != 1)
		;
	fclose(status);
	return kib * 1024;
}

TEST_F(object, aligned_runs_need_no_page_tables)
{
	const int runs = 6;
	char *memory;
	long before;

	if (!(limits.features & UT_FEATURE_HUGE_MAPPINGS))
		SKIP(return, "this kernel has no huge PFN mappings");
	make_object(_metadata, self->fd, variant->type, runs * HUGE, HUGE, A);
	memory = MAP_CAP(self->fd, A, runs * HUGE);
	EXPECT_EQ(0, (uintptr_t)memory % HUGE);

	/* The mapping may need tables at the upper levels, but not one for each run. */
	before = page_table_bytes();
	for (int i = 0; i < runs; i++) {
		if (i % 2)
			EXPECT_EQ(0, try_read(memory + i * HUGE + MIB));
		EXPECT_EQ(0, try_write(memory + i * HUGE + MIB));
	}
	EXPECT_GT(before + runs / 2 * PAGE, page_table_bytes());
}

TEST_F(object, huge_mappings_can_be_split_moved_forked_and_revoked)
{
	char *memory, *spare = shared_memory(3 * HUGE), *odd;

	make_object(_metadata, self->fd, variant->type, 4 * HUGE, HUGE, A);
	memory = MAP_CAP(self->fd, A, 4 * HUGE);
	stamp(memory, 4 * HUGE_PAGES, 0);

	odd = spare + ((uintptr_t)spare % HUGE ? 0 : PAGE);
	ASSERT_EQ(0, munmap(memory + PAGE, PAGE));
	ASSERT_EQ(0, mprotect(memory + HUGE + PAGE, PAGE, PROT_READ));
	ASSERT_EQ(odd, mremap(memory + 2 * HUGE, HUGE, HUGE, MREMAP_MAYMOVE | MREMAP_FIXED, odd));
	IN_CHILD() {
		EXPECT_TRUE(is_stamped(memory + 3 * HUGE, HUGE_PAGES, 3 * HUGE_PAGES));
	}
	EXPECT_EQ(SIGSEGV, try_write(memory + HUGE + PAGE));
	EXPECT_TRUE(is_stamped(memory + 2 * PAGE, 2 * HUGE_PAGES - 2, 2));
	EXPECT_TRUE(is_stamped(odd, HUGE_PAGES, 2 * HUGE_PAGES));

	ASSERT_OK(cmd_revoke(self->fd, A));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_EQ(SIGBUS, try_read(odd + MIB));
	EXPECT_EQ(SIGBUS, try_read(memory + 4 * HUGE - PAGE));
}

TEST_F(object, huge_mapping_never_shows_what_lies_past_the_end)
{
	char *memory;

	make_object(_metadata, self->fd, variant->type, HUGE + PAGE, HUGE, A);
	memory = MAP_CAP(self->fd, A, 2 * HUGE);
	EXPECT_EQ(0, try_write(memory + HUGE));
	EXPECT_EQ(SIGBUS, try_read(memory + HUGE + PAGE));
}

TEST_F(claim, decommit_punches_a_hole_in_a_huge_mapping)
{
	char *memory;
	__u64 word;

	MAKE_COMMITTED(HUGE_PAGES, OBJECT);
	memory = MAP_CAP(self->fd, OBJECT, HUGE);
	stamp(memory, HUGE_PAGES, 0);
	ASSERT_OK(cmd_decommit(self->fd, OBJECT, 100, 1));
	EXPECT_TRUE(is_stamped(memory, 100, 0));
	EXPECT_TRUE(is_stamped(memory + 101 * PAGE, HUGE_PAGES - 101, 101));
	EXPECT_EQ(SIGBUS, try_read(memory + 100 * PAGE));
	EXPECT_EQ(-1, pread(open("/proc/self/mem", O_RDONLY), &word, 8,
			    (uintptr_t)memory + 100 * PAGE));

	ASSERT_OK(cmd_commit(self->fd, OBJECT, 100, 1, UNTYPED));
	EXPECT_TRUE(is_zero(memory + 100 * PAGE, PAGE));
}

TEST_F(claim, other_types_cannot_be_mapped)
{
	EXPECT_EQ(ENODEV, mmap_errno(self->fd, PROT_READ, MAP_SHARED));
	for (__u32 type = UT_TYPE_UNTYPED; type <= UT_TYPE_IO_PORT; type++) {
		bool mappable = type == UT_TYPE_FRAME || type == UT_TYPE_MO ||
				type == UT_TYPE_VSPACE;

		ASSERT_OK(cmd_retype(self->fd, UNTYPED, type, PAGE_BITS, A + type));
		EXPECT_EQ(mappable ? 0 : ENODEV,
			  mmap_errno(EXPORT(A + type, UT_SAME_RIGHTS), PROT_READ, MAP_SHARED));
	}
}

TEST_HARNESS_MAIN
