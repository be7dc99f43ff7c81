// SPDX-License-Identifier: GPL-2.0-only
/* Reusable objects, and the calls that make them: retype, UT_IOC_BUFFER and UT_IOC_GRANT. */
#include <sys/resource.h>

#include "objects.h"

enum { A = 20, B, C, D, MO, SUB, COPY };

/* The fields follow as initializers. */
#define TRY_REUSABLE(flags_, ...)						\
	CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype,			\
		  .hdr.flags = UT_RETYPE_REUSABLE | (flags_), __VA_ARGS__)
#define TRY_BUFFER(fd, ...)	CALL_WITH(fd, UT_IOC_BUFFER, ut_cmd_buffer, __VA_ARGS__)
#define TRY_GRANT(...)		CALL_WITH(self->fd, UT_IOC_GRANT, ut_cmd_grant, __VA_ARGS__)

#define ONE_FRAME(bytes) \
	.dest = A, .count = 1, .shape.type = UT_TYPE_FRAME, .shape.size = (bytes)

#define REUSABLE(type, size, slot) \
	MUST(cmd_reusable(self->fd, UNTYPED, UT_TYPE_##type, size, slot))
#define BUFFER(fd, ...)		REPLY(fd, UT_IOC_BUFFER, ut_cmd_buffer, __VA_ARGS__)
#define GRANT(fd, bytes)	REPLY(fd, UT_IOC_GRANT, ut_cmd_grant, .untyped = UNTYPED, \
				      .rights = UT_SAME_RIGHTS, .size = (bytes))
#define DELETE(slot)		MUST(cmd_delete(self->fd, slot))

#define EXPECT_ROOM(free_, longest_) do {				\
	struct ut_cmd_room room__ = ROOM(self->fd, UNTYPED);		\
									\
	EXPECT_EQ(free_, room__.free);					\
	EXPECT_EQ(longest_, room__.longest);				\
} while (0)

/* Retype */

TEST_F(claim, objects_go_from_the_top_down_and_neighbours_merge)
{
	EXPECT_ROOM(CLAIM_SIZE, CLAIM_SIZE);
	for (int i = 0; i < 4; i++) {
		REUSABLE(FRAME, 4 * MIB, A + i);
		EXPECT_EQ(self->phys + (3 - i) * 4 * MIB, CAP(A + i).phys);
		EXPECT_TRUE(CAP(A + i).flags & UT_INFO_REUSABLE);
	}
	EXPECT_EQ(0, CAP(UNTYPED).watermark);
	EXPECT_EQ(4, CAP(UNTYPED).children);
	EXPECT_ROOM(0, 0);
	DELETE(A);
	DELETE(C);
	EXPECT_ROOM(8 * MIB, 4 * MIB);
	ASSERT_OK(cmd_untype(self->fd, UNTYPED, B));
	EXPECT_ROOM(12 * MIB, 12 * MIB);
	ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	EXPECT_ROOM(CLAIM_SIZE, CLAIM_SIZE);
	EXPECT_EQ(0, CAP(UNTYPED).free_list);
}

TEST_F(claim, every_type_takes_whole_pages_and_leaves_them_zero)
{
	for (__u32 type = UT_TYPE_UNTYPED; type <= UT_TYPE_IO_PORT; type++) {
		__u64 size = (MEASURE(.type = type, .size_bits = PAGE_BITS).size + PAGE - 1) & -PAGE;
		struct ut_cmd_retype made;

		made = REPLY(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .hdr.flags = UT_RETYPE_REUSABLE,
			     .untyped = UNTYPED, .dest = A, .count = 2,
			     .shape = { .type = type, .size_bits = PAGE_BITS });
		EXPECT_EQ(size, made.stride);
		EXPECT_EQ(CLAIM_SIZE - 2 * size, ROOM(self->fd, UNTYPED).free);
		EXPECT_OK(cmd_audit(monitor_fd));
		DELETE(A);
		EXPECT_EQ(CLAIM_SIZE - size, ROOM(self->fd, UNTYPED).free);
		DELETE(B);
		EXPECT_ROOM(CLAIM_SIZE, CLAIM_SIZE);

		REUSABLE(FRAME, MIB, A);
		EXPECT_TRUE(is_zero(MAP_CAP(self->fd, A, MIB), MIB));
		ASSERT_OK(cmd_revoke(self->fd, UNTYPED));
	}
}

TEST_F(claim, an_object_keeps_its_pages_until_its_last_reference_goes)
{
	char *memory;

	REUSABLE(UNTYPED, 4 * MIB, SUB);
	ASSERT_OK(cmd_reusable(self->fd, SUB, UT_TYPE_FRAME, MIB, A));
	memory = MAP_CAP(self->fd, A, MIB);
	DELETE(A);
	DELETE(SUB);
	EXPECT_ROOM(12 * MIB, 12 * MIB);
	EXPECT_REFUSED(HAS_CHILDREN, cmd_reset(self->fd, UNTYPED));
	munmap(memory, MIB);
	EXPECT_ROOM(CLAIM_SIZE, CLAIM_SIZE);
}

TEST_F(claim, plain_retype_finds_its_room_again)
{
	MAKE(NOTIFICATION, 0, C);
	EXPECT_FALSE(CAP(C).flags & UT_INFO_REUSABLE);
	REUSABLE(FRAME, CLAIM_SIZE - PAGE, A);
	memset(MAP_CAP(self->fd, A, CLAIM_SIZE - PAGE), 0xff, CLAIM_SIZE - PAGE);
	MAKE(NOTIFICATION, 0, D);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_retype(self->fd, UNTYPED, UT_TYPE_FRAME, 0, B));

	ASSERT_OK(cmd_revoke(self->fd, A));
	DELETE(A);
	MAKE_PAGES(FRAME, CLAIM_SIZE / PAGE - 1, B);
	EXPECT_EQ(self->phys + PAGE, CAP(B).phys);
	EXPECT_TRUE(is_zero(MAP_CAP(self->fd, B, CLAIM_SIZE - PAGE), CLAIM_SIZE - PAGE));
}

TEST_F(claim, plain_retype_stops_at_a_reusable_object)
{
	ASSERT_OK(TRY_REUSABLE(UT_RETYPE_AT, .untyped = UNTYPED, ONE_FRAME(PAGE), .offset = MIB));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       cmd_retype_size(self->fd, UNTYPED, UT_TYPE_FRAME, 2 * MIB, B));
	EXPECT_FIGURES(2 * MIB, MIB);
	EXPECT_GT(0, CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .hdr.flags = UT_RETYPE_AT,
			       .untyped = UNTYPED, .dest = B, .count = 1,
			       .shape.type = UT_TYPE_FRAME, .offset = MIB));
	MAKE_PAGES(FRAME, MIB / PAGE, B);
	EXPECT_EQ(self->phys, CAP(B).phys);
}

TEST_F(claim, commit_and_reusable_objects_share_the_free_pages)
{
	const __u64 pages = CLAIM_SIZE / PAGE - 2;
	char *memory;

	MAKE_PAGES(MO, pages + 1, MO);
	ASSERT_OK(TRY_REUSABLE(UT_RETYPE_AT, .untyped = UNTYPED, ONE_FRAME(PAGE), .offset = MIB));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_commit(self->fd, MO, 0, pages + 1, UNTYPED));
	ASSERT_OK(cmd_commit(self->fd, MO, 0, pages, UNTYPED));
	EXPECT_ROOM(0, 0);
	memory = MAP_CAP(self->fd, MO, pages * PAGE);
	stamp(memory, pages, 1);

	ASSERT_OK(cmd_decommit(self->fd, MO, 0, pages));
	DELETE(A);
	REUSABLE(FRAME, CLAIM_SIZE - PAGE, A);
	EXPECT_TRUE(is_zero(MAP_CAP(self->fd, A, CLAIM_SIZE - PAGE), CLAIM_SIZE - PAGE));
}

TEST_F(claim, reusable_retype_refusals)
{
	const __u32 at = UT_RETYPE_AT;

	COPY(UNTYPED, COPY, ALL_BUT(UT_RIGHT_PHYS));
	REUSABLE(FRAME, MIB, D);
	MAKE_PAGES(FRAME, 1, C);

	EXPECT_REFUSED(INVALID_ARGUMENT,
		       TRY_REUSABLE(0, .untyped = UNTYPED, .dest = A, .count = 1,
				    .shape = { .type = UT_TYPE_UNTYPED, .size_bits = 8 }));
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED,
				 ONE_FRAME(PAGE), .limit = self->phys + MIB));
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       TRY_REUSABLE(at, .untyped = UNTYPED, ONE_FRAME(PAGE), .offset = MIB + 8));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS,
		       TRY_REUSABLE(0, .untyped = COPY, ONE_FRAME(PAGE), .limit = ~0ULL));
	EXPECT_REFUSED(SLOT_OCCUPIED, cmd_reusable(self->fd, UNTYPED, UT_TYPE_FRAME, PAGE, D));

	/* In use by a plain object, in use by a reusable one, off the end, and past the limit. */
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, TRY_REUSABLE(at, .untyped = UNTYPED, ONE_FRAME(PAGE)));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       TRY_REUSABLE(at, .untyped = UNTYPED, ONE_FRAME(2 * PAGE),
				    .offset = 15 * MIB - PAGE));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       TRY_REUSABLE(at, .untyped = UNTYPED, ONE_FRAME(2 * PAGE), .offset = -PAGE));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       TRY_REUSABLE(at, .untyped = UNTYPED, ONE_FRAME(PAGE), .offset = MIB,
				    .limit = self->phys + MIB));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       TRY_REUSABLE(0, .untyped = UNTYPED, ONE_FRAME(PAGE),
				    .limit = self->phys + 2 * PAGE - 1));

	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       TRY_REUSABLE(0, .untyped = UNTYPED, .dest = 100, .count = 15,
				    .shape = { .type = UT_TYPE_FRAME, .size = MIB }));
	EXPECT_EQ(UT_RESOURCE_RUN, last_error.resource);
	EXPECT_FIGURES(15 * MIB, 15 * MIB - PAGE);
}

TEST_F(claim, device_memory_is_never_reusable)
{
	struct ut_cmd_device_range range = { .dest = SUB, .phys = VACANT_ADDRESS, .size = MIB };

	if (CALL(self->fd, UT_IOC_DEVICE_RANGE, &range))
		SKIP(return, "this machine has something at VACANT_ADDRESS");
	EXPECT_REFUSED(INVALID_OPERATION, cmd_reusable(self->fd, SUB, UT_TYPE_FRAME, PAGE, A));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_buffer(self->fd, SUB, PAGE));
	EXPECT_REFUSED(INVALID_OPERATION,
		       TRY_GRANT(.untyped = SUB, .rights = UT_SAME_RIGHTS, .size = PAGE));
}

/* Buffers */

TEST_F(claim, a_buffer_needs_no_slot_and_dies_with_a_revoke)
{
	struct ut_cmd_buffer buffer;
	char *memory;

	COPY(UNTYPED, COPY, ALL_BUT(UT_RIGHT_PHYS));
	buffer = BUFFER(self->fd, .untyped = COPY, .size = MIB);
	EXPECT_EQ(0, buffer.phys);
	EXPECT_EQ(ALL_BUT(UT_RIGHT_PHYS), INFO(buffer.fd, UT_SELF).rights);
	EXPECT_TRUE(INFO(buffer.fd, UT_SELF).flags & UT_INFO_REUSABLE);
	EXPECT_EQ(2, cmd_list(self->fd, UT_IOC_SLOTS, UT_SELF, NULL, 0));
	memory = MAP_FD(buffer.fd, MIB, PROT_RW);
	EXPECT_EQ(0, try_write(memory));

	ASSERT_OK(cmd_revoke(self->fd, COPY));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_ROOM(CLAIM_SIZE, CLAIM_SIZE);
}

TEST_F(claim, buffer_refusals)
{
	const __u64 sources[] = { UNTYPED, UT_NO_CAP };
	int cspace = EXPORT(UT_SELF, UT_SAME_RIGHTS), fd = self->fd;

	for (size_t i = 0; i < ARRAY_SIZE(sources); i++) {
		__u64 from = sources[i];

		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_buffer(fd, from, 0));
		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_buffer(fd, from, PAGE + 1));
		EXPECT_REFUSED(INVALID_ARGUMENT,
			       TRY_BUFFER(fd, .untyped = from, .size = PAGE, .align = 3 * PAGE));
		EXPECT_REFUSED(INVALID_ARGUMENT,
			       TRY_BUFFER(fd, .untyped = from, .size = PAGE, .align = 64));
		EXPECT_REFUSED(INVALID_ARGUMENT,
			       TRY_BUFFER(fd, .untyped = from, .size = PAGE, .cache = 4));
		EXPECT_REFUSED(INVALID_OPERATION,
			       TRY_BUFFER(fd, .hdr.flags = UT_EXPORT_PINNABLE, .untyped = from,
					  .size = PAGE, .cache = UT_CACHE_UNCACHED));
		for (int bits = 40; bits < 64; bits++) {
			EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_buffer(fd, from, (1ULL << bits) + PAGE));
			EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
				       TRY_BUFFER(fd, .untyped = from, .size = PAGE, .align = 1ULL << bits));
		}
		EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_buffer(fd, from, -PAGE));
	}

	MAKE(FRAME, 0, A);
	COPY(UNTYPED, B, ALL_BUT(UT_RIGHT_RETYPE));
	COPY(UNTYPED, C, ALL_BUT(UT_RIGHT_PIN | UT_RIGHT_PHYS));
	EXPECT_REFUSED(NOT_PERMITTED, cmd_buffer(cspace, UT_NO_CAP, PAGE));
	EXPECT_REFUSED_AT(SLOT_EMPTY, D, cmd_buffer(fd, D, PAGE));
	EXPECT_REFUSED_AT(INVALID_OPERATION, A, cmd_buffer(fd, A, PAGE));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, B, cmd_buffer(fd, B, PAGE));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS,
		       TRY_BUFFER(fd, .hdr.flags = UT_EXPORT_PINNABLE, .untyped = C, .size = PAGE));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, TRY_BUFFER(fd, .untyped = C, .size = PAGE, .limit = ~0ULL));
}

TEST_F(claim, with_no_descriptor_to_spare_nothing_is_taken)
{
	struct rlimit files;

	ASSERT_EQ(0, getrlimit(RLIMIT_NOFILE, &files));
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 0, files.rlim_max }));
	EXPECT_REFUSED(TOO_MANY_FILES, cmd_buffer(self->fd, UNTYPED, PAGE));
	EXPECT_REFUSED(TOO_MANY_FILES, cmd_buffer(self->fd, UT_NO_CAP, PAGE));
	EXPECT_REFUSED(TOO_MANY_FILES,
		       TRY_GRANT(.untyped = UNTYPED, .rights = UT_SAME_RIGHTS, .size = PAGE));
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &files));
	EXPECT_ROOM(CLAIM_SIZE, CLAIM_SIZE);
}

TEST_F(claim, a_used_up_budget_refuses_a_buffer_until_one_is_freed)
{
	int cs = MUST(cmd_grant(self->fd, UNTYPED, limits.min_budget, UT_SAME_RIGHTS, 0));
	int last = -1, fd, count = 0;

	for (; (fd = cmd_buffer(cs, UNTYPED, PAGE)) >= 0; count++)
		last = fd;
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_EQ(CLAIM_SIZE - count * PAGE, ROOM(cs, UNTYPED).free);
	close(last);
	EXPECT_OK(cmd_buffer(cs, UNTYPED, PAGE));
}

static struct ut_claim_entry only_claim(struct __test_metadata *_metadata)
{
	struct ut_claim_entry entry;
	struct ut_cmd_list cmd = { .list = { (uintptr_t)&entry, 0, sizeof(entry), 1 } };

	ASSERT_OK(CALL(monitor_fd, UT_IOC_CLAIMS, &cmd));
	ASSERT_EQ(1, cmd.list.total);
	return entry;
}

TEST_F(pool, the_buffers_of_a_process_are_one_claim_that_root_can_end)
{
	struct ut_claim_entry claim;
	char *memory[3];

	for (size_t i = 0; i < ARRAY_SIZE(memory); i++) {
		int opener = MUST(open_device()), fd = MUST(cmd_buffer(opener, UT_NO_CAP, MIB));

		close(opener);
		memory[i] = MAP_FD(fd, MIB, PROT_RW);
		close(fd);
		EXPECT_EQ(0, try_write(memory[i]));
	}
	claim = only_claim(_metadata);
	EXPECT_EQ(3 * MIB, claim.size);
	EXPECT_EQ(0, claim.phys);
	EXPECT_EQ(getpid(), claim.pid);
	EXPECT_EQ(pool_at_start.untyped_free - 3 * MIB, ROOM(monitor_fd, UT_NO_CAP).free);

	ASSERT_OK(CALL_WITH(monitor_fd, UT_IOC_END_CLAIM, ut_cmd_end_claim, .id = claim.id));
	for (size_t i = 0; i < ARRAY_SIZE(memory); i++)
		EXPECT_EQ(SIGBUS, try_read(memory[i]));
	EXPECT_EQ(pool_at_start.untyped_free, POOL().untyped_free);
	EXPECT_TRUE(is_zero(MAP_FD(MUST(cmd_buffer(monitor_fd, UT_NO_CAP, MIB)), MIB, PROT_RW), MIB));
}

TEST_F(pool, a_buffer_outlives_the_process_that_made_it)
{
	int sockets[2];

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_SEQPACKET, 0, sockets));
	IN_CHILD() {
		int fd = MUST(cmd_buffer(monitor_fd, UT_NO_CAP, PAGE));

		MUST(cmd_buffer(monitor_fd, UT_NO_CAP, MIB));
		poke(MAP_FD(fd, PAGE, PROT_RW), SCRIBBLE);
		ASSERT_OK(send_fd(sockets[0], fd));
	}
	EXPECT_EQ(SCRIBBLE, peek(MAP_FD(MUST(receive_fd(sockets[1])), PAGE, PROT_READ)));
	EXPECT_EQ(PAGE, only_claim(_metadata).size);
}

TEST_F(claim, room_refusals)
{
	int untyped = EXPORT(UNTYPED, READ_ONLY), cspace = EXPORT(UT_SELF, UT_SAME_RIGHTS);

	MAKE(FRAME, 0, A);
	EXPECT_EQ(CLAIM_SIZE - PAGE, ROOM(untyped, UT_SELF).longest);
	EXPECT_REFUSED_AT(SLOT_EMPTY, B, CALL_WITH(self->fd, UT_IOC_ROOM, ut_cmd_room, .untyped = B));
	EXPECT_REFUSED_AT(INVALID_OPERATION, A,
			  CALL_WITH(self->fd, UT_IOC_ROOM, ut_cmd_room, .untyped = A));
	EXPECT_REFUSED(NOT_PERMITTED, CALL_WITH(cspace, UT_IOC_ROOM, ut_cmd_room, .untyped = UT_NO_CAP));
}

/* Grants */

TEST_F(claim, a_grant_of_a_part_returns_it_however_it_ends)
{
	for (int way = 0; way < 3; way++) {
		struct ut_cmd_grant grant = GRANT(self->fd, 4 * MIB);
		int fd = MUST(cmd_buffer(grant.fd, UNTYPED, 4 * MIB));
		char *memory = MAP_FD(fd, 4 * MIB, PROT_RW);

		EXPECT_EQ(4 * MIB, INFO(grant.fd, UNTYPED).size);
		EXPECT_EQ(0, INFO(grant.fd, UNTYPED).phys % (2 * MIB));
		EXPECT_ROOM(12 * MIB, 12 * MIB);
		ASSERT_TRUE(is_zero(memory, 4 * MIB));
		stamp(memory, 4 * MIB / PAGE, 1);
		close(fd);
		close(grant.fd);

		if (way == 0) {
			munmap(memory, 4 * MIB);
		} else {
			ASSERT_OK(way == 1 ? cmd_end_grant(self->fd, grant.id) :
					     cmd_revoke(self->fd, UNTYPED));
			EXPECT_EQ(SIGBUS, try_read(memory));
		}
		EXPECT_ROOM(CLAIM_SIZE, CLAIM_SIZE);
		EXPECT_REFUSED(NOT_FOUND, cmd_end_grant(self->fd, grant.id));
	}
}

TEST_F(claim, a_grant_can_die_with_its_descriptor)
{
	struct ut_cmd_grant grant = REPLY(self->fd, UT_IOC_GRANT, ut_cmd_grant,
					  .hdr.flags = UT_GRANT_DIE_WITH_FD, .untyped = UNTYPED,
					  .rights = UT_SAME_RIGHTS, .size = MIB);
	char *memory = MAP_FD(MUST(cmd_buffer(grant.fd, UNTYPED, PAGE)), PAGE, PROT_RW);

	close(dup(grant.fd));
	EXPECT_EQ(0, try_write(memory));
	close(grant.fd);
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_ROOM(CLAIM_SIZE, CLAIM_SIZE);
}

TEST_F(claim, ending_a_grant_of_a_copy_spares_what_the_granter_made)
{
	struct ut_cmd_grant grant = GRANT(self->fd, 0);
	int ours = MUST(cmd_buffer(self->fd, UNTYPED, MIB));
	int theirs = MUST(cmd_buffer(grant.fd, UNTYPED, MIB));
	struct ut_cap_info info;

	ASSERT_OK(cmd_end_grant(self->fd, grant.id));
	EXPECT_REFUSED(REVOKED, cmd_info(theirs, UT_SELF, &info));
	EXPECT_OK(cmd_info(ours, UT_SELF, &info));
	EXPECT_ROOM(15 * MIB, 15 * MIB);
}

TEST_F(claim, only_the_granter_ends_a_grant)
{
	struct ut_cmd_grant first = GRANT(self->fd, 4 * MIB), second = GRANT(self->fd, 4 * MIB);
	struct ut_cmd_grant nested = GRANT(first.fd, MIB);
	int stranger = OPEN_CLAIM(MIB, 0), reader = EXPORT(UT_SELF, READ_ONLY), cnode;

	EXPECT_REFUSED(NOT_FOUND, cmd_end_grant(stranger, first.id));
	EXPECT_REFUSED(NOT_FOUND, cmd_end_grant(second.fd, first.id));
	EXPECT_REFUSED(NOT_FOUND, cmd_end_grant(second.fd, nested.id));
	EXPECT_REFUSED(NOT_FOUND, cmd_end_grant(nested.fd, first.id));
	EXPECT_REFUSED(NOT_FOUND, cmd_end_grant(self->fd, 0));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_end_grant(reader, first.id));

	/* Handing over one CNode does not hand over the grants of the whole claim. */
	MAKE(CNODE, 4, A);
	cnode = EXPORT(A, UT_SAME_RIGHTS);
	EXPECT_REFUSED(NOT_FOUND, cmd_end_grant(cnode, first.id));

	ASSERT_OK(cmd_end_grant(EXPORT(UT_SELF, UT_SAME_RIGHTS), first.id));
	EXPECT_REFUSED(REVOKED, cmd_buffer(nested.fd, UNTYPED, PAGE));
	EXPECT_OK(cmd_buffer(second.fd, UNTYPED, PAGE));
}

TEST_F(claim, grant_refusals)
{
	const __u32 same = UT_SAME_RIGHTS;

	COPY(UNTYPED, COPY, ALL_BUT(UT_RIGHT_RETYPE));
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY_GRANT(.untyped = UNTYPED, .rights = same, .size = 100));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, TRY_GRANT(.untyped = COPY, .rights = same, .size = PAGE));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       TRY_GRANT(.untyped = UNTYPED, .rights = same, .size = MIB, .budget = GIB));
	EXPECT_EQ(UT_RESOURCE_BUDGET, last_error.resource);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, TRY_GRANT(.untyped = UNTYPED, .rights = same, .size = GIB));
	EXPECT_FIGURES(GIB, CLAIM_SIZE);

	ASSERT_OK(TRY_REUSABLE(UT_RETYPE_AT, .untyped = UNTYPED, ONE_FRAME(MIB), .offset = 10 * MIB));
	EXPECT_EQ(10 * MIB, GRANT(self->fd, UT_LONGEST_RUN).size);
	EXPECT_EQ(5 * MIB, GRANT(self->fd, UT_LONGEST_RUN).size);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY,
		       TRY_GRANT(.untyped = UNTYPED, .rights = same, .size = UT_LONGEST_RUN));
}

TEST_HARNESS_MAIN
