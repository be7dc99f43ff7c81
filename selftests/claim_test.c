// SPDX-License-Identifier: GPL-2.0-only
/* Claims: getting memory from the pool, and every way of giving it back. */
#include <sys/stat.h>

#include "objects.h"

enum { FRAME = 20, MO, A, B };

#define CLAIM(fd, ...)		REPLY(fd, UT_IOC_CLAIM, ut_cmd_claim, __VA_ARGS__)
#define TRY_CLAIM(fd, ...)	CALL_WITH(fd, UT_IOC_CLAIM, ut_cmd_claim, __VA_ARGS__)
#define CLAIMED()		(pool_at_start.untyped_free - POOL().untyped_free)

/* An opener that already has its CSpace, so that a refusal must change nothing. */
static int open_watched(struct __test_metadata *_metadata)
{
	watched_fd = MUST(open_device());
	EXPECT_EQ(UT_TYPE_EMPTY, INFO(watched_fd, UNTYPED).type);
	return watched_fd;
}

static int end_claim(__u64 id)
{
	return CALL_WITH(monitor_fd, UT_IOC_END_CLAIM, ut_cmd_end_claim, .id = id);
}

/* Its id is 0 if the claim is not listed. */
static struct ut_claim_entry find_claim(struct __test_metadata *_metadata, __u64 id)
{
	struct ut_claim_entry entries[16];
	struct ut_listing list = REPLY(monitor_fd, UT_IOC_CLAIMS, ut_cmd_list, .list = {
		(uintptr_t)entries, 0, sizeof(*entries), ARRAY_SIZE(entries) }).list;

	EXPECT_EQ(POOL().claims, list.total);
	for (__u32 i = 0; i < list.count; i++) {
		if (entries[i].id == id)
			return entries[i];
	}
	return (struct ut_claim_entry){};
}

TEST_F(pool, device_node_is_for_root_alone)
{
	struct stat node;

	ASSERT_EQ(0, stat(UT_DEVICE_PATH, &node));
	EXPECT_EQ(S_IFCHR | 0600, node.st_mode);
	EXPECT_EQ(0, node.st_uid);
}

TEST_F(pool, opener_costs_nothing_until_it_needs_a_cspace)
{
	int fd = MUST(open_device());
	struct ut_cmd_pool now = REPLY(fd, UT_IOC_POOL, ut_cmd_pool, .size = 0);

	EXPECT_TRUE(same_pool(&pool_at_start, &now, true));
	EXPECT_EQ(0, cmd_list(fd, UT_IOC_SLOTS, UT_SELF, NULL, 0));
	EXPECT_EQ(limits.min_budget, BUDGET(fd).limit);
	EXPECT_EQ(pool_at_start.claims + 1, POOL().claims);
	EXPECT_EQ(pool_at_start.pmm_spare - limits.min_budget, POOL().pmm_spare);
	EXPECT_EQ(0, CLAIMED());
}

TEST_F(pool, claim_is_exact_and_aligned)
{
	static const __u64 sizes[] = { PAGE, 3 * PAGE, 64 * KIB, MIB, 2 * MIB, 3 * MIB, 32 * MIB };
	__u64 total = 0;

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		int fd = MUST(open_device());
		struct ut_cmd_claim claim = CLAIM(fd, .size = sizes[i]);
		__u64 natural = 1ULL << (63 - __builtin_clzll(sizes[i]));

		EXPECT_EQ(sizes[i], claim.size);
		EXPECT_EQ(claim.phys & -claim.phys, claim.align);
		EXPECT_LE(natural < HUGE ? natural : HUGE, claim.align);
		EXPECT_EQ(claim.phys, INFO(fd, UNTYPED).phys);
		EXPECT_EQ(claim.size, INFO(fd, UNTYPED).size);
		EXPECT_LE(pool_at_start.phys, claim.phys);
		EXPECT_GE(pool_at_start.phys + pool_at_start.size, claim.phys + claim.size);
		total += sizes[i];
		EXPECT_EQ(total, CLAIMED());
	}
}

TEST_F(pool, bad_claims)
{
	int fd = open_watched(_metadata);

	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_claim(fd, 0, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_claim(fd, MIB + 1, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_claim(fd, MIB, MIB + 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_claim(fd, MIB, limits.min_budget - PAGE));
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY_CLAIM(fd, .hdr.flags = UT_CLAIM_ALL, .size = MIB));
	EXPECT_REFUSED(INVALID_ARGUMENT, TRY_CLAIM(fd, .hdr.flags = 1 << 3, .size = MIB));

	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_claim(fd, pool_at_start.size, 0));
	EXPECT_EQ(UT_RESOURCE_POOL, last_error.resource);
	EXPECT_FIGURES(pool_at_start.size, pool_at_start.untyped_free);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_claim(fd, -PAGE, 0));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_claim(fd, MIB, pool_at_start.pmm_spare + PAGE));
	EXPECT_EQ(UT_RESOURCE_PMM, last_error.resource);
	EXPECT_EQ(PAGE, last_error.needed - last_error.available);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_claim(fd, MIB, -PAGE));

	ASSERT_OK(cmd_copy(fd, UT_SELF, UNTYPED, READ_ONLY));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, UNTYPED, cmd_claim(fd, MIB, 0));
	ASSERT_OK(cmd_delete(fd, UNTYPED));
	EXPECT_OK(cmd_claim(fd, MIB, pool_at_start.pmm_spare));
}

TEST_F(claim, opener_claims_only_once)
{
	ASSERT_OK(cmd_move(self->fd, UNTYPED, A));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_claim(self->fd, MIB, 0));
	ASSERT_OK(cmd_delete(self->fd, A));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_claim(self->fd, MIB, 0));
}

TEST_F(pool, default_budget_is_the_smallest_and_an_eighth)
{
	int fd = MUST(open_device());
	struct ut_cmd_claim claim = CLAIM(fd, .size = 8 * MIB);

	EXPECT_EQ(limits.min_budget + MIB, claim.budget);
	EXPECT_EQ(claim.budget, BUDGET(fd).limit);
	EXPECT_EQ(pool_at_start.pmm_spare - claim.budget, POOL().pmm_spare);

	/* Or what is left. */
	OPEN_CLAIM(PAGE, POOL().pmm_spare - MIB);
	EXPECT_EQ(MIB, CLAIM(MUST(open_device()), .size = 64 * MIB).budget);
	fd = MUST(open_device());
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_claim(fd, PAGE, 0));
	EXPECT_EQ(UT_RESOURCE_PMM, last_error.resource);
}

TEST_F(pool, smallest_claim_is_usable)
{
	int fd = OPEN_CLAIM(2 * PAGE, 0);

	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_MO, BITS(40), MO));
	ASSERT_OK(cmd_commit(fd, MO, 0, 1, UNTYPED));
	EXPECT_EQ(0, try_write(MAP_CAP(fd, MO, PAGE)));
}

TEST_F(pool, all_takes_the_longest_free_run)
{
	int fd = open_watched(_metadata), first = OPEN_CLAIM(4 * MIB, 0);
	__u64 longest;

	OPEN_CLAIM(4 * MIB, 0);
	close(first);
	ASSERT_EQ(4 * MIB, CLAIMED());
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_claim(fd, POOL().untyped_free, 0));
	longest = last_error.available;
	EXPECT_LT(POOL().untyped_free / 2, longest);
	EXPECT_EQ(longest, CLAIM(fd, .hdr.flags = UT_CLAIM_ALL, .budget = MIB).size);

	while (POOL().untyped_free)
		CLAIM(MUST(open_device()), .hdr.flags = UT_CLAIM_ALL, .budget = MIB);
	fd = open_watched(_metadata);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, TRY_CLAIM(fd, .hdr.flags = UT_CLAIM_ALL));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_claim(fd, PAGE, 0));
	EXPECT_FIGURES(PAGE, 0);
}

TEST_F(pool, limit_bounds_the_address)
{
	int fd = MUST(open_device());
	struct ut_cmd_claim all = CLAIM(fd, .hdr.flags = UT_CLAIM_ALL);
	__u64 end = all.phys + 4 * MIB;

	EXPECT_EQ(pool_at_start.untyped_free, all.size);
	close(fd);

	fd = open_watched(_metadata);
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, TRY_CLAIM(fd, .size = PAGE, .limit = 1));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, TRY_CLAIM(fd, .size = 4 * MIB, .limit = end - 1));
	EXPECT_FIGURES(4 * MIB, 4 * MIB - PAGE);
	EXPECT_EQ(all.phys, CLAIM(fd, .size = 4 * MIB, .limit = end).phys);
	EXPECT_EQ(MIB, CLAIM(MUST(open_device()), .hdr.flags = UT_CLAIM_ALL,
			     .limit = end + MIB).size);
	EXPECT_OK(TRY_CLAIM(MUST(open_device()), .size = MIB, .limit = ~0ULL));
}

TEST_F(pool, claims_stand_side_by_side)
{
	char *memory[3];
	int fds[3];

	for (int i = 0; i < 3; i++) {
		fds[i] = OPEN_CLAIM(MIB, 0);
		ASSERT_OK(cmd_retype_size(fds[i], UNTYPED, UT_TYPE_FRAME, MIB, FRAME));
		memory[i] = MAP_CAP(fds[i], FRAME, MIB);
		stamp(memory[i], MIB / PAGE, 1000 * i);
	}
	ASSERT_OK(cmd_revoke(fds[1], UNTYPED));
	close(fds[1]);
	EXPECT_EQ(2 * MIB, CLAIMED());
	EXPECT_TRUE(is_stamped(memory[0], MIB / PAGE, 0));
	EXPECT_TRUE(is_stamped(memory[2], MIB / PAGE, 2000));

	/* The next claimant of that range sees nothing of it. */
	fds[1] = OPEN_CLAIM(MIB, 0);
	ASSERT_OK(cmd_retype_size(fds[1], UNTYPED, UT_TYPE_FRAME, MIB, FRAME));
	EXPECT_TRUE(is_zero(MAP_CAP(fds[1], FRAME, MIB), MIB));
	EXPECT_EQ(SIGBUS, try_read(memory[1]));
}

TEST_F(claim, lives_while_a_descriptor_does)
{
	int frame, cspace;

	MAKE(FRAME, 0, FRAME);
	frame = EXPORT(FRAME, READ_ONLY);
	cspace = EXPORT(UT_SELF, UT_SAME_RIGHTS);
	close(self->fd);
	EXPECT_OK(cmd_retype(cspace, UNTYPED, UT_TYPE_FRAME, 0, A));
	close(cspace);
	EXPECT_EQ(CLAIM_SIZE, CLAIMED());
	EXPECT_EQ(UT_TYPE_FRAME, INFO(frame, UT_SELF).type);
	close(frame);
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
}

TEST_F(claim, lives_while_any_part_of_a_mapping_does)
{
	char *memory;

	MAKE_COMMITTED(3, MO);
	memory = MAP_CAP(self->fd, MO, 3 * PAGE);
	close(self->fd);
	stamp(memory, 3, 1);
	munmap(memory + PAGE, PAGE);
	munmap(memory, PAGE);
	EXPECT_EQ(CLAIM_SIZE, CLAIMED());
	EXPECT_TRUE(is_stamped(memory + 2 * PAGE, 1, 3));
	munmap(memory + 2 * PAGE, PAGE);
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
}

TEST_F(claim, revoked_descriptor_does_not_hold_it)
{
	MAKE(FRAME, 0, FRAME);
	MAP_FD(EXPORT(FRAME, READ_ONLY), PAGE, PROT_READ);
	ASSERT_OK(cmd_revoke(self->fd, FRAME));
	close(self->fd);
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
}

TEST_F(claim, imported_capability_does_not_hold_it)
{
	int other = OPEN_CLAIM(MIB, 0), frame;

	MAKE(FRAME, 0, FRAME);
	frame = EXPORT(FRAME, READ_ONLY);
	ASSERT_OK(cmd_import(other, frame, A, READ_ONLY));
	close(frame);
	close(self->fd);
	EXPECT_EQ(MIB, CLAIMED());
	EXPECT_EQ(UT_TYPE_EMPTY, INFO(other, A).type);
}

TEST_F(claim, ends_whatever_cycles_it_holds)
{
	MAKE(CNODE, 4, A);
	MAKE(CNODE, 4, B);
	MAKE_COMMITTED(4, UT_SLOT(B, 1));
	COPY(UT_SELF, UT_SLOT(A, 2), UT_SAME_RIGHTS);
	COPY(UT_SELF, 0, UT_SAME_RIGHTS);
	COPY(A, UT_SLOT(B, 0), UT_SAME_RIGHTS);
	ASSERT_OK(cmd_move(self->fd, UNTYPED, UT_SLOT(B, 2)));
	ASSERT_OK(cmd_move(self->fd, B, UT_SLOT(A, 0)));
	ASSERT_OK(cmd_delete(self->fd, A));
	close(self->fd);
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
}

TEST_F(claim, deleting_its_untyped_loses_nothing)
{
	char *memory;

	MAKE_COMMITTED(2, MO);
	ASSERT_OK(cmd_delete(self->fd, UNTYPED));
	memory = MAP_CAP(self->fd, MO, 2 * PAGE);
	EXPECT_EQ(0, try_write(memory + PAGE));
	EXPECT_EQ(CLAIM_SIZE, CLAIMED());
}

TEST_F(pool, sigkill_returns_it)
{
	_Atomic int *rounds = shared_memory(sizeof(*rounds));

	/* The victim is stopped at a different point of its work each time. */
	for (int wanted = 1; wanted <= 5; wanted++) {
		pid_t pid;

		*rounds = 0;
		pid = fork_child();
		if (!pid) {
			int fd = OPEN_CLAIM(CLAIM_SIZE, 0);

			for (;; ++*rounds) {
				ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_MO, BITS(20), MO));
				ASSERT_OK(cmd_commit(fd, MO, 0, 256, UNTYPED));
				stamp(MAP_CAP(fd, MO, MIB), 256, 1);
				ASSERT_OK(cmd_revoke(fd, UNTYPED));
				ASSERT_OK(cmd_reset(fd, UNTYPED));
			}
		}
		while (*rounds < wanted && !_metadata->aborted)
			usleep(1000);
		EXPECT_EQ(CLAIM_SIZE, CLAIMED());
		ASSERT_EQ(128 + SIGKILL, kill_child(pid));
		ASSERT_TRUE(pool_returns_to(&pool_at_start));
	}
}

TEST_F(pool, can_die_with_its_opener)
{
	int fd = MUST(open_device()), twin = dup(fd), frame, grant;
	char *memory;

	CLAIM(fd, .hdr.flags = UT_CLAIM_DIE_WITH_OPENER, .size = 8 * MIB, .budget = 4 * MIB);
	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
	frame = MUST(cmd_export(fd, FRAME, READ_WRITE));
	grant = MUST(cmd_grant(fd, UNTYPED, 0, UT_SAME_RIGHTS, 0));
	memory = MAP_FD(frame, PAGE, PROT_RW);
	close(fd);
	EXPECT_EQ(0, try_write(memory));

	close(twin);
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_REFUSED(REVOKED, cmd_query(frame, UT_SELF, 0, 1));
	EXPECT_REFUSED(REVOKED, cmd_retype(grant, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
}

TEST_F(pool, root_lists_and_ends_claims)
{
	int fd = MUST(open_device()), other = OPEN_CLAIM(MIB, 0);
	struct ut_cmd_pool before = POOL();
	struct ut_cmd_claim claim = CLAIM(fd, .size = 2 * MIB);
	struct ut_claim_entry entry = find_claim(_metadata, claim.id);
	char name[16], *memory;

	prctl(PR_GET_NAME, name);
	EXPECT_EQ(claim.phys, entry.phys);
	EXPECT_EQ(claim.size, entry.size);
	EXPECT_EQ(claim.budget, entry.budget);
	EXPECT_EQ(BUDGET(fd).used, entry.budget_used);
	EXPECT_EQ(getpid(), entry.pid);
	EXPECT_EQ(getuid(), entry.uid);
	EXPECT_STREQ(name, entry.comm);

	ASSERT_OK(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 0, FRAME));
	memory = MAP_CAP(fd, FRAME, PAGE);
	EXPECT_EQ(0, try_write(memory));
	ASSERT_OK(end_claim(claim.id));
	EXPECT_EQ(SIGBUS, try_read(memory));
	EXPECT_TRUE(pool_returns_to(&before));
	EXPECT_EQ(0, find_claim(_metadata, claim.id).id);
	EXPECT_REFUSED(REVOKED, cmd_delete(fd, FRAME));
	EXPECT_REFUSED(REVOKED, cmd_claim(fd, MIB, 0));
	EXPECT_REFUSED(NOT_FOUND, end_claim(claim.id));
	EXPECT_REFUSED(NOT_FOUND, end_claim(~0ULL));

	EXPECT_EQ(MIB, INFO(other, UNTYPED).size);
	EXPECT_NE(claim.id, CLAIM(MUST(open_device()), .size = 2 * MIB).id);
}

TEST_F(pool, opener_can_end_its_own_claim)
{
	int fd = MUST(open_device());
	__u64 id = CLAIM(fd, .size = MIB).id;

	ASSERT_OK(CALL_WITH(fd, UT_IOC_END_CLAIM, ut_cmd_end_claim, .id = id));
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
}

TEST_HARNESS_MAIN
