// SPDX-License-Identifier: GPL-2.0-only
/* VSpaces: regions, and the page tables of the windows that follow them. */
#define CLAIM_SIZE	(8 * HUGE)

#include <sys/resource.h>

#include "window.h"
#include "writer.h"

enum { FRAME = 20, MO, SUB, A, B };

#define REGION(fd, cap, page) \
	REPLY(fd, UT_IOC_REGION, ut_cmd_region, .vspace = (cap), .address = (page) * PAGE)

struct span {
	__u64 page, pages, first;
	__u32 rights;
};

/* The VSpace holds these regions and no others. */
static void expect_regions(struct __test_metadata *_metadata, int fd, const struct span *spans,
			   size_t count)
{
	__u64 next = 0;

	for (size_t i = 0; i < count; i++) {
		struct ut_cmd_region region = REGION(fd, VSPACE, next);

		EXPECT_EQ(spans[i].page * PAGE, region.address);
		EXPECT_EQ(spans[i].pages * PAGE, region.length);
		EXPECT_EQ(spans[i].first * PAGE, region.offset);
		EXPECT_EQ(spans[i].rights, region.rights);
		next = spans[i].page + spans[i].pages;
	}
	EXPECT_REFUSED(NOT_MAPPED, CALL_WITH(fd, UT_IOC_REGION, ut_cmd_region, .vspace = VSPACE,
					     .address = next * PAGE));
	EXPECT_EQ(count, INFO(fd, VSPACE).regions);
}

#define SPANS(...)		((const struct span[]){ __VA_ARGS__ })
#define EXPECT_REGIONS(...) \
	expect_regions(_metadata, self->fd, SPANS(__VA_ARGS__), ARRAY_SIZE(SPANS(__VA_ARGS__)))

TEST_F(window, shows_frames_and_ranges_of_memory_objects)
{
	struct ut_cmd_region region;

	MAKE_PAGES(FRAME, 4, FRAME);
	MAKE_COMMITTED(8, MO);
	stamp(MAP_CAP(self->fd, FRAME, 4 * PAGE), 4, 100);
	stamp(MAP_CAP(self->fd, MO, 8 * PAGE), 8, 200);
	EXPECT_EQ(SIGBUS, try_read(AT(10)));

	MAP(10, FRAME, 1, 2, READ_WRITE);
	MAP(12, MO, 3, 4, READ_ONLY);
	EXPECT_TRUE(is_stamped(AT(10), 2, 101));
	EXPECT_TRUE(is_stamped(AT(12), 4, 203));
	EXPECT_EQ(SIGBUS, try_read(AT(9)));
	EXPECT_EQ(SIGBUS, try_read(AT(16)));
	EXPECT_EQ(0, try_write(AT(11)));
	EXPECT_EQ(SIGBUS, try_write(AT(12)));
	EXPECT_REGIONS({ 10, 2, 1, READ_WRITE }, { 12, 4, 3, READ_ONLY });

	region = REGION(self->descriptor, UT_SELF, 15);
	EXPECT_EQ(12 * PAGE, region.address);
	EXPECT_EQ(UT_TYPE_MO, region.type);
	EXPECT_EQ(CAP(MO).object, region.object);
	EXPECT_EQ(1, PAGE_OF(MO, 2).map_count);
	EXPECT_EQ(2, PAGE_OF(MO, 3).map_count);
}

TEST_F(window, regions_never_overlap)
{
	static const __u64 clashes[][2] = { { 10, 4 }, { 9, 2 }, { 13, 2 }, { 11, 1 }, { 8, 8 } };

	MAKE_PAGES(FRAME, 8, FRAME);
	MAP(10, FRAME, 0, 4, READ_WRITE);
	for (size_t i = 0; i < ARRAY_SIZE(clashes); i++)
		EXPECT_REFUSED(OVERLAP, TRY_MAP(clashes[i][0], FRAME, 0, clashes[i][1], READ_ONLY));
	EXPECT_OK(TRY_MAP(9, FRAME, 0, 1, READ_ONLY));
	EXPECT_OK(TRY_MAP(14, FRAME, 0, 1, READ_ONLY));
}

TEST_F(window, bad_ranges)
{
	const __u64 end = limits.max_pages * PAGE;
	const __u64 ranges[][2] = {
		{ 0, 0 }, { 1, PAGE }, { 0, PAGE + 1 }, { end, PAGE }, { end - PAGE, 2 * PAGE },
		{ -PAGE, 2 * PAGE }, { PAGE, -PAGE },
	};
	const int fd = self->fd;

	MAKE_PAGES(FRAME, 2, FRAME);
	for (size_t i = 0; i < ARRAY_SIZE(ranges); i++) {
		__u64 start = ranges[i][0], length = ranges[i][1];

		EXPECT_REFUSED(INVALID_ARGUMENT,
			       cmd_map(fd, VSPACE, start, FRAME, 0, length, READ_ONLY));
		EXPECT_REFUSED(INVALID_ARGUMENT,
			       cmd_map(fd, VSPACE, 0, FRAME, start, length, READ_ONLY));
		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_unmap(fd, VSPACE, start, length));
		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_protect(fd, VSPACE, start, length, READ_ONLY));
	}
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY_MAP(0, FRAME, 1, 2, READ_ONLY));
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       CALL_WITH(fd, UT_IOC_MAP, ut_cmd_map, .vspace = VSPACE, .cap = FRAME,
				 .demand = UT_NO_CAP, .length = PAGE, .rights = READ_ONLY,
				 .reserved = 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, CALL_WITH(fd, UT_IOC_UNMAP, ut_cmd_range, .vspace = VSPACE,
						   .length = PAGE, .reserved = 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, CALL_WITH(fd, UT_IOC_UNMAP, ut_cmd_range, .vspace = VSPACE,
						   .length = PAGE, .rights = READ_ONLY));

	MAP(limits.max_pages - 1, FRAME, 0, 1, READ_WRITE);
	EXPECT_EQ(0, try_write(map_shared(self->descriptor, end - PAGE, PAGE, PROT_RW)));
}

TEST_F(window, wrong_capabilities_and_rights)
{
	static const __u32 senseless[] = { UT_RIGHT_WRITE, UT_RIGHT_READ | UT_RIGHT_PHYS };
	const int fd = self->fd;

	MAKE(FRAME, 0, FRAME);
	EXPECT_REFUSED_AT(SLOT_EMPTY, A, TRY_MAP(0, A, 0, 1, READ_ONLY));
	EXPECT_REFUSED_AT(INVALID_OPERATION, UNTYPED, TRY_MAP(0, UNTYPED, 0, 1, READ_ONLY));
	EXPECT_REFUSED_AT(INVALID_OPERATION, VSPACE, TRY_MAP(0, VSPACE, 0, 1, READ_ONLY));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAME,
			  cmd_map(fd, FRAME, 0, FRAME, 0, PAGE, READ_ONLY));
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY_MAP(0, FRAME, 0, 1, 0));

	COPY(FRAME, A, READ_ONLY);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, TRY_MAP(0, A, 0, 1, READ_WRITE));
	MAP(0, FRAME, 0, 1, READ_ONLY);
	for (size_t i = 0; i < ARRAY_SIZE(senseless); i++) {
		EXPECT_REFUSED(INVALID_ARGUMENT, TRY_MAP(1, FRAME, 0, 1, senseless[i]));
		EXPECT_REFUSED(INVALID_ARGUMENT, TRY_PROTECT(0, 1, senseless[i]));
	}

	COPY(VSPACE, B, READ_ONLY);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, cmd_map(fd, B, PAGE, A, 0, PAGE, READ_ONLY));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, cmd_protect(fd, B, 0, PAGE, 0));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, cmd_unmap(fd, B, 0, PAGE));
	EXPECT_EQ(NULL, map_shared(EXPORT(B, READ_ONLY), 0, PAGE, PROT_RW));
	EXPECT_EQ(EACCES, errno);
	COPY(VSPACE, SUB, UT_RIGHT_WRITE);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, SUB,
			  CALL_WITH(fd, UT_IOC_REGION, ut_cmd_region, .vspace = SUB));
}

TEST_F(window, unmap_splits_trims_and_skips_gaps)
{
	MAKE_COMMITTED(10, MO);
	MAP(10, MO, 0, 10, READ_WRITE);
	stamp(AT(10), 10, 0);

	UNMAP(13, 2);
	EXPECT_REGIONS({ 10, 3, 0, READ_WRITE }, { 15, 5, 5, READ_WRITE });
	EXPECT_EQ(SIGBUS, try_read(AT(14)));
	UNMAP(12, 4);
	UNMAP(0, 11);
	UNMAP(19, 100);
	UNMAP(500, 1);
	EXPECT_REGIONS({ 11, 1, 1, READ_WRITE }, { 16, 3, 6, READ_WRITE });
	for (int i = 0; i < 10; i++) {
		bool mapped = i == 1 || (i >= 6 && i < 9);

		EXPECT_EQ(mapped, PAGE_OF(MO, i).map_count);
		EXPECT_EQ(mapped ? 0 : SIGBUS, try_read(AT(10 + i)));
	}
	EXPECT_TRUE(is_stamped(AT(16), 3, 6));

	UNMAP(0, limits.max_pages);
	EXPECT_EQ(0, CAP(VSPACE).regions | CAP(MO).regions);
	EXPECT_EQ(10, CAP(MO).committed);
}

TEST_F(window, protect_splits_and_takes_effect_at_once)
{
	MAKE_PAGES(FRAME, 8, FRAME);
	MAP(0, FRAME, 0, 8, READ_WRITE);
	stamp(AT(0), 8, 0);

	PROTECT(2, 4, READ_ONLY);
	PROTECT(5, 2, 0);
	EXPECT_EQ(SIGBUS, try_write(AT(2)));
	EXPECT_TRUE(is_stamped(AT(0), 5, 0));
	EXPECT_EQ(SIGBUS, try_write(AT(4)));
	EXPECT_EQ(SIGBUS, try_read(AT(5)));
	EXPECT_EQ(SIGBUS, try_read(AT(6)));
	EXPECT_EQ(0, try_write(AT(1)));
	EXPECT_EQ(0, try_write(AT(7)));
	EXPECT_EQ(3 * PAGE, REGION(self->fd, VSPACE, 3).length);
	EXPECT_EQ(1, PAGE_OF(FRAME, 5).map_count);

	PROTECT(0, 8, READ_WRITE);
	EXPECT_TRUE(is_stamped(AT(2), 5, 2));
	EXPECT_EQ(0, try_write(AT(4)));
}

TEST_F(window, protect_is_all_or_nothing_and_bounded_by_each_capability)
{
	MAKE_PAGES(FRAME, 2, FRAME);
	COPY(FRAME, A, READ_ONLY);
	MAP(0, FRAME, 0, 2, READ_ONLY);
	MAP(2, A, 0, 2, READ_ONLY);
	MAP(5, FRAME, 0, 2, READ_ONLY);

	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, TRY_PROTECT(1, 2, READ_WRITE));
	EXPECT_REFUSED(NOT_MAPPED, TRY_PROTECT(3, 3, 0));
	EXPECT_REFUSED(NOT_MAPPED, TRY_PROTECT(6, 2, 0));
	EXPECT_REGIONS({ 0, 2, 0, READ_ONLY }, { 2, 2, 0, READ_ONLY }, { 5, 2, 0, READ_ONLY });
	PROTECT(0, 2, READ_WRITE);
	EXPECT_EQ(0, try_write(AT(1)));
}

TEST_F(window, nothing_in_linux_gets_round_a_regions_rights)
{
	int mem = open("/proc/self/mem", O_RDWR), zero = open("/dev/zero", O_RDONLY);
	__u64 word = 1;

	MAKE_PAGES(FRAME, 2, FRAME);
	MAP(0, FRAME, 0, 2, READ_WRITE);
	stamp(AT(0), 2, 5);
	PROTECT(0, 1, READ_ONLY);
	PROTECT(1, 1, 0);
	EXPECT_EQ(5, peek(AT(0)));

	EXPECT_EQ(-1, mprotect(AT(0), PAGE, PROT_READ));
	EXPECT_EQ(-1, mprotect(AT(0), WINDOW_SIZE, PROT_RW | PROT_EXEC));
	EXPECT_EQ(-1, pwrite(mem, &word, 8, (uintptr_t)AT(0)));
	EXPECT_EQ(-1, pread(mem, &word, 8, (uintptr_t)AT(1)));
	EXPECT_EQ(DEBUGGER_SEES ? 8 : -1, pread(mem, &word, 8, (uintptr_t)AT(0)));
	EXPECT_EQ(DEBUGGER_SEES ? 5 : 1, word);
	EXPECT_EQ(-1, read(zero, AT(0), 8));
	IN_CHILD() {
		EXPECT_EQ(SIGBUS, try_write(AT(0)));
	}
	EXPECT_TRUE(is_stamped(AT(0), 1, 5));
}

TEST_F(window, only_executable_regions_execute)
{
	char *code = MAP_FD(self->descriptor, 2 * PAGE, PROT_RW | PROT_EXEC);

	MAKE(FRAME, 0, FRAME);
	MAP(0, FRAME, 0, 1, READ_WRITE);
	MAP(1, FRAME, 0, 1, UT_RIGHT_READ | UT_RIGHT_EXECUTE);
	if (!write_function(AT(0)))
		SKIP(return, "no machine code for this CPU");
	EXPECT_EQ(0, try_execute(code + PAGE));
	EXPECT_NE(0, try_execute(code));
	PROTECT(1, 1, READ_ONLY);
	EXPECT_NE(0, try_execute(code + PAGE));
}

TEST_F(window, huge_regions_keep_their_bounds_and_rights)
{
	MAKE_PAGES(FRAME, 2 * HUGE_PAGES, FRAME);
	MAP(0, FRAME, 0, HUGE_PAGES, READ_WRITE);
	MAP(HUGE_PAGES, FRAME, 0, HUGE_PAGES, READ_ONLY);
	MAP(2 * HUGE_PAGES, FRAME, 0, HUGE_PAGES - 1, READ_WRITE);
	MAP(3 * HUGE_PAGES, FRAME, 1, HUGE_PAGES, READ_WRITE);
	stamp(AT(0), HUGE_PAGES, 0);

	EXPECT_TRUE(is_stamped(AT(HUGE_PAGES), HUGE_PAGES, 0));
	EXPECT_EQ(SIGBUS, try_write(AT(HUGE_PAGES + 7)));
	EXPECT_TRUE(is_stamped(AT(2 * HUGE_PAGES), HUGE_PAGES - 1, 0));
	EXPECT_EQ(SIGBUS, try_read(AT(3 * HUGE_PAGES - 1)));
	EXPECT_TRUE(is_stamped(AT(3 * HUGE_PAGES), HUGE_PAGES - 1, 1));

	PROTECT(7, 1, READ_ONLY);
	UNMAP(9, 1);
	EXPECT_EQ(0, try_write(AT(8)));
	EXPECT_EQ(SIGBUS, try_write(AT(7)));
	EXPECT_EQ(SIGBUS, try_read(AT(9)));
}

TEST_F(window, two_frames_in_turn_at_one_address)
{
	ASSERT_OK(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_FRAME, 0, A, 2));
	for (int round = 0; round < 4; round++) {
		MAP(3, A + round % 2, 0, 1, READ_WRITE);
		EXPECT_EQ(round < 2 ? 0 : round - 1, peek(AT(3)));
		poke(AT(3), round + 1);
		UNMAP(3, 1);
	}
}

TEST_F(window, region_goes_with_the_capability_that_made_it)
{
	MAKE_PAGES(FRAME, 3, FRAME);
	COPY(FRAME, A, READ_WRITE);
	MAP(0, FRAME, 0, 3, READ_WRITE);
	MAP(10, A, 0, 3, READ_WRITE);
	PROTECT(11, 1, READ_ONLY);
	ASSERT_OK(cmd_move(self->fd, A, B));
	EXPECT_EQ(0, try_write(AT(12)));

	ASSERT_OK(cmd_delete(self->fd, B));
	EXPECT_EQ(SIGBUS, try_write(AT(12)));
	EXPECT_EQ((void *)AT(12), fault_address);
	EXPECT_REGIONS({ 0, 3, 0, READ_WRITE });

	/* Revoke keeps the named capability, and so its own region. */
	COPY(FRAME, A, READ_WRITE);
	MAP(10, A, 0, 3, READ_WRITE);
	EXPECT_EQ(0, try_read(AT(10)));
	ASSERT_OK(cmd_revoke(self->fd, FRAME));
	EXPECT_EQ(SIGBUS, try_read(AT(10)));
	EXPECT_EQ(SCRIBBLE, peek(AT(2)));
}

TEST_F(window, vspace_can_die_with_a_frame_mapped)
{
	MAKE(FRAME, 0, FRAME);
	MAP(0, FRAME, 0, 1, READ_WRITE);
	stamp(AT(0), 1, 9);
	ASSERT_OK(cmd_revoke(self->fd, VSPACE));
	EXPECT_EQ(SIGBUS, try_read(AT(0)));
	EXPECT_EQ(9, peek(MAP_CAP(self->fd, VSPACE, PAGE)));

	ASSERT_OK(cmd_revoke(self->fd, VSPACE));
	ASSERT_OK(cmd_delete(self->fd, VSPACE));
	EXPECT_EQ(0, CAP(FRAME).regions | PAGE_OF(FRAME, 0).map_count);
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, FRAME, PAGE), 1, 9));
}

TEST_F(window, revoking_one_window_spares_another)
{
	char *other;

	MAKE(FRAME, 0, FRAME);
	MAP(0, FRAME, 0, 1, READ_WRITE);
	COPY(VSPACE, A, READ_WRITE);
	other = MAP_CAP(self->fd, A, PAGE);
	poke(other, 3);
	EXPECT_EQ(3, peek(AT(0)));
	ASSERT_OK(cmd_revoke(self->fd, A));
	EXPECT_EQ(SIGBUS, try_read(other));
	EXPECT_EQ(3, peek(AT(0)));
}

TEST_F(window, follows_commit_decommit_and_resize)
{
	MAKE_PAGES(MO, 8, MO);
	MAP(0, MO, 4, 4, READ_WRITE);
	MAP(10, MO, 0, 8, READ_ONLY);
	EXPECT_EQ(SIGBUS, try_read(AT(0)));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, 8, UNTYPED));
	stamp(AT(0), 4, 4);
	EXPECT_TRUE(is_stamped(AT(14), 4, 4));
	EXPECT_EQ(1, PAGE_OF(MO, 3).map_count);
	EXPECT_EQ(2, PAGE_OF(MO, 4).map_count);

	ASSERT_OK(cmd_decommit(self->fd, MO, 5, 1));
	ASSERT_OK(cmd_resize(self->fd, MO, 7));
	for (int page = 4; page < 8; page++) {
		EXPECT_EQ(page % 2 ? SIGBUS : 0, try_read(AT(page - 4)));
		EXPECT_EQ(page % 2 ? SIGBUS : 0, try_read(AT(10 + page)));
	}
}

TEST_F(window, demand_region_commits_from_its_own_source)
{
	const int fd = self->fd;

	MAKE(UNTYPED, BITS(14), SUB);
	MAKE_PAGES(MO, 16, MO);
	MAKE(FRAME, 0, FRAME);
	COPY(MO, A, READ_ONLY);
	EXPECT_REFUSED(INVALID_OPERATION,
		       cmd_map_demand(fd, VSPACE, 0, FRAME, 0, PAGE, READ_ONLY, SUB));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS,
		       cmd_map_demand(fd, VSPACE, 0, A, 0, PAGE, READ_ONLY, SUB));

	ASSERT_OK(cmd_map_demand(fd, VSPACE, 0, MO, 8 * PAGE, 8 * PAGE, READ_WRITE, SUB));
	MAP(20, MO, 8, 8, READ_WRITE);
	EXPECT_EQ(SIGBUS, try_read(AT(21)));
	stamp(AT(1), 1, 1);
	EXPECT_TRUE(is_stamped(AT(21), 1, 1));
	EXPECT_EQ(2, PAGE_OF(MO, 9).map_count);

	/* Both halves of a split keep the source, until it is empty or revoked. */
	UNMAP(3, 1);
	stamp(AT(4), 2, 4);
	stamp(AT(0), 1, 0);
	EXPECT_EQ(4, CAP(SUB).committed);
	EXPECT_EQ(SIGBUS, try_read(AT(7)));
	ASSERT_OK(cmd_revoke(fd, SUB));
	EXPECT_EQ(SIGBUS, try_read(AT(4)));
	EXPECT_EQ(0, CAP(MO).committed);
}

TEST_F(window, server_manages_a_client_without_its_help)
{
	int pair[2];
	pid_t pid;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, pair));
	pid = fork_child();
	if (!pid) {
		char *base;

		close(self->fd);
		ASSERT_OK(become_nobody());
		base = MAP_FD(MUST(receive_fd(pair[1])), MIB, PROT_RW);
		EXPECT_EQ(SIGBUS, try_read(base));
		ASSERT_TRUE(pass_turn(pair[1]) && await_turn(pair[1]));
		stamp(base, 2, 40);
		ASSERT_TRUE(pass_turn(pair[1]) && await_turn(pair[1]));
		EXPECT_TRUE(is_stamped(base, 1, 40));
		EXPECT_EQ(SIGBUS, try_write(base));
		EXPECT_EQ(SIGBUS, try_read(base + PAGE));
		_exit(0);
	}
	close(pair[1]);

	MAKE_COMMITTED(2, MO);
	ASSERT_OK(send_fd(pair[0], EXPORT(VSPACE, READ_WRITE)));
	ASSERT_TRUE(await_turn(pair[0]));
	MAP(0, MO, 0, 2, READ_WRITE);
	ASSERT_TRUE(pass_turn(pair[0]) && await_turn(pair[0]));
	EXPECT_TRUE(is_stamped(AT(0), 2, 40));
	PROTECT(0, 1, READ_ONLY);
	UNMAP(1, 1);
	ASSERT_TRUE(pass_turn(pair[0]));
	EXPECT_EQ(0, wait_child(pid));
}

TEST_F(window, unmap_protect_and_delete_stop_a_writer)
{
	MAKE(FRAME, 0, FRAME);
	for (int round = 0; round < 12; round++) {
		struct writer *writer;

		COPY(FRAME, A, READ_WRITE);
		MAP(round, A, 0, 1, READ_WRITE);
		writer = start_writer(_metadata, AT(round), round % 2);
		if (round % 3 == 0)
			UNMAP(round, 1);
		else if (round % 3 == 1)
			PROTECT(round, 1, READ_ONLY);
		else
			ASSERT_OK(cmd_delete(self->fd, A));
		expect_writer_stopped(_metadata, writer);
		ASSERT_OK(cmd_delete(self->fd, A));
	}
}

TEST_F(window, map_count_is_exact_again_after_300_mappings)
{
	MAKE(FRAME, 0, FRAME);
	MAKE_COMMITTED(1, MO);
	for (__u64 cap = FRAME; cap <= MO; cap++) {
		for (int count = 1; count <= 300; count++) {
			MAP(2 * count, cap, 0, 1, READ_WRITE);
			ASSERT_EQ(count < 255 ? count : 255, PAGE_OF(cap, 0).map_count);
		}
		poke(AT(600), 77);
		EXPECT_EQ(300, CAP(cap).regions);
		EXPECT_OK(cmd_audit(self->fd));
		for (int count = 300; count--;) {
			ASSERT_EQ(77, peek(AT(2 * count + 2)));
			EXPECT_ERROR(OBJECT_IN_USE, cmd_untype(self->fd, UNTYPED, cap));
			UNMAP(2 * count + 2, 1);
			ASSERT_EQ(count < 255 ? count : 255, PAGE_OF(cap, 0).map_count);
		}
		EXPECT_OK(cmd_untype(self->fd, UNTYPED, cap));
	}
}

TEST_F(pool, split_that_cannot_be_paid_for_changes_nothing)
{
	int fd = OPEN_CLAIM(MIB, limits.min_budget);
	__u64 address = 16 * PAGE;

	watched_fd = fd;
	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_VSPACE, 0, VSPACE));
	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, BITS(15), FRAME));
	ASSERT_OK(cmd_map(fd, VSPACE, 0, FRAME, 0, 8 * PAGE, READ_WRITE));
	while (!cmd_map(fd, VSPACE, address, FRAME, 0, PAGE, READ_WRITE))
		address += PAGE;
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_map(fd, VSPACE, address, FRAME, 0, PAGE, READ_ONLY));
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_unmap(fd, VSPACE, 2 * PAGE, PAGE));

	/* Room for one of the two splits. */
	ASSERT_OK(cmd_unmap(fd, VSPACE, address - PAGE, PAGE));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_protect(fd, VSPACE, 2 * PAGE, PAGE, READ_ONLY));
	EXPECT_OK(cmd_unmap(fd, VSPACE, 0, address));
}

static int count_vmas(void)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	int count = 0, byte;

	while ((byte = fgetc(maps)) != EOF)
		count += byte == '\n';
	fclose(maps);
	return count;
}

TEST_F(pool, hundred_thousand_regions_take_one_vma)
{
	const __u64 regions = 100000, pages = 1000;
	int fd = OPEN_CLAIM(8 * MIB, pool_at_start.pmm_spare), vmas;
	char *base;

	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_VSPACE, 0, VSPACE));
	ASSERT_OK(cmd_retype_size(fd, UNTYPED, UT_TYPE_MO, pages * PAGE, MO));
	ASSERT_OK(cmd_commit(fd, MO, 0, pages, UNTYPED));
	stamp(MAP_CAP(fd, MO, pages * PAGE), pages, 0);
	vmas = count_vmas();
	base = MAP_CAP(fd, VSPACE, regions * PAGE);

	/* No two neighbours are neighbours in the object, so none can merge. */
	for (__u64 i = 0; i < regions; i++)
		ASSERT_OK(cmd_map(fd, VSPACE, i * PAGE, MO, i * 7 % pages * PAGE, PAGE, READ_ONLY));
	EXPECT_EQ(regions, INFO(fd, VSPACE).regions);
	/* The direct mapping is one more. */
	EXPECT_EQ(regions / pages + 1, QUERY(fd, MO, 1, 1).map_count);
	for (__u64 i = 0; i < regions; i += 271)
		ASSERT_TRUE(is_stamped(base + i * PAGE, 1, i * 7 % pages));
	EXPECT_EQ(vmas + 1, count_vmas());

	ASSERT_OK(cmd_decommit(fd, MO, 271 * 7 % pages, 1));
	EXPECT_EQ(SIGBUS, try_read(base + 271 * PAGE));
	ASSERT_OK(cmd_unmap(fd, VSPACE, 0, regions / 2 * PAGE));
	EXPECT_EQ(regions / pages / 2 + 1, QUERY(fd, MO, 1, 1).map_count);
}

/* 64 million zaps, if each region were looked for in each VMA. Fewer fit in 32 bits. */
TEST_F(window, many_regions_in_many_vmas_unmap_and_map_again)
{
	const __u64 count = sizeof(long) > 4 ? 8000 : 400;
	char *view = NULL;

	MAKE(FRAME, 0, FRAME);
	for (__u64 i = 0; i < count; i++) {
		MAP(i, FRAME, 0, 1, READ_WRITE);
		view = MAP_FD(self->descriptor, count * PAGE, PROT_RW);
	}
	for (int round = 0; round < 2; round++) {
		poke(view + (count - 1) * PAGE, 3);
		EXPECT_EQ(3, peek(AT(count - 1)));
		UNMAP(0, count);
		EXPECT_EQ(SIGBUS, try_read(view + (count - 1) * PAGE));
		EXPECT_EQ(SIGBUS, try_read(AT(count - 1)));
		MAP(count - 1, FRAME, 0, 1, READ_WRITE);
	}
}

TEST_F(window, descriptors_have_a_limit)
{
	int fd = -1;

	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 2048, 2048 }));
	for (int i = 1; i < 1024; i++)
		fd = EXPORT(VSPACE, READ_ONLY);
	EXPECT_REFUSED(BUSY, cmd_export(self->fd, VSPACE, READ_ONLY));
	close(fd);
	EXPECT_OK(cmd_export(self->fd, VSPACE, READ_ONLY));
}

TEST_HARNESS_MAIN
