// SPDX-License-Identifier: GPL-2.0-only
/* Delegates as other users: what one gets, and that it cannot harm another. */
#include "library.h"

#define SHARE		(4 * MIB)
#define SHARE_BUDGET	(512 * KIB)
#define PARKED_PAGES	16
#define PARKED_STRIDE	HUGE_PAGES

/* The host's object, then the slots that each delegate uses for itself. */
enum { LODGING = 100, PART, MO, COPY, VSPACE, RING_A, RING_B, SPARE, CROWD, FIRST_FILLER };

TEST_F(claim, a_delegate_has_its_share_and_no_more)
{
	struct ut_delegation share;
	struct ut_buffer buffer;

	LIB(ut_delegate(self->fd, SHARE, 0, UT_DELEGATE_RIGHTS, 0, &share));
	IN_CHILD() {
		int cs = enter(_metadata, &share);

		EXPECT_EQ(NOBODY, getuid());
		EXPECT_FAILS(NOT_PERMITTED, ut_open_device());
		EXPECT_FAILS(NOT_PERMITTED, ut_set_user("root"));
		EXPECT_FAILS(NOT_FOUND, ut_set_user("4294967296"));
		EXPECT_FAILS(INSUFFICIENT_RIGHTS, ut_copy(cs, UNTYPED, SPARE, UT_RIGHT_PIN));
		LIB(ut_buffer_alloc(&buffer, SHARE, 0));
		EXPECT_EQ(0, buffer.phys);
		EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_buffer_alloc(&buffer, PAGE, 0));
	}
}

TEST_F(claim, ending_a_delegation_spares_its_neighbours)
{
	struct ut_delegation delegation, rest;
	struct ut_buffer theirs, ours;

	LIB(ut_delegate(self->fd, SHARE, 0, ALL_BUT(UT_RIGHT_PHYS), 0, &delegation));
	LIB(ut_buffer_alloc_from(self->fd, &ours, MIB, 0));
	LIB(ut_buffer_alloc_from(delegation.fd, &theirs, SHARE, 0));
	EXPECT_EQ(0, theirs.phys);
	EXPECT_EQ(0, try_write(theirs.data));
	LIB(ut_delegate(self->fd, UT_ALL_MEMORY, 0, UT_SAME_RIGHTS, 0, &rest));
	EXPECT_EQ(11 * MIB, rest.size);

	LIB(ut_undelegate(&delegation));
	LIB(ut_undelegate(&delegation));
	EXPECT_EQ(SIGBUS, try_read(theirs.data));
	EXPECT_EQ(0, try_write(ours.data));

	/* A revoke has ended the second, and its memory now belongs to a buffer. */
	LIB(ut_revoke(self->fd, UNTYPED));
	LIB(ut_buffer_alloc_from(self->fd, &ours, CLAIM_SIZE, 0));
	LIB(ut_undelegate(&rest));
	EXPECT_EQ(0, try_write(ours.data));
}

TEST_F(claim, a_refused_delegation_takes_nothing)
{
	struct ut_delegation share;

	EXPECT_FAILS(INVALID_ARGUMENT, ut_delegate(self->fd, 0, 0, UT_SAME_RIGHTS, 0, &share));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_delegate(self->fd, 1, 0, UT_SAME_RIGHTS, 0, &share));
	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_delegate(self->fd, GIB, 0, UT_SAME_RIGHTS, 0, &share));
	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_delegate(self->fd, MIB, GIB, UT_SAME_RIGHTS, 0, &share));
	EXPECT_EQ(-1, share.fd);

	/* Nor does an object that has died keep its space. */
	LIB(ut_retype_sized(self->fd, UNTYPED, UT_TYPE_FRAME, 100, MIB));
	LIB(ut_delete(self->fd, 100));
	LIB(ut_delegate(self->fd, UT_ALL_MEMORY, 0, UT_SAME_RIGHTS, 0, &share));
	EXPECT_EQ(CLAIM_SIZE, share.size);
}

TEST_F(claim, delegations_come_and_go_for_ever)
{
	struct ut_delegation shares[3] = {};

	LIB(ut_retype(self->fd, UNTYPED, UT_TYPE_NOTIFICATION, 100, 0));
	for (int round = 0; round < 1000; round++) {
		struct ut_delegation *share = &shares[round % ARRAY_SIZE(shares)];

		LIB(ut_undelegate(share));
		LIB(ut_delegate(self->fd, (1 + round % 64) * PAGE, 0, UT_SAME_RIGHTS, 0, share));
		LIB(ut_retype(share->fd, UNTYPED, UT_TYPE_FRAME, 100, PAGE_BITS));
	}
}

/* The stranger is stopped at some point of a buffer's life, and holds a record lock too. */
TEST_F(claim, a_stopped_stranger_delays_nobody)
{
	struct ut_delegation share;
	struct ut_buffer buffer;
	int turns[2], status;
	pid_t stranger;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_SEQPACKET, 0, turns));
	stranger = fork_child();
	if (!stranger) {
		int cs = OPEN_CLAIM(SHARE, 0);

		ASSERT_EQ(0, fcntl(cs, F_SETLK, &(struct flock){ .l_type = F_WRLCK }));
		pass_turn(turns[1]);
		for (;;) {
			LIB(ut_buffer_alloc_from(cs, &buffer, PAGE, 0));
			ut_buffer_free(&buffer);
		}
	}
	close(turns[1]);
	ASSERT_TRUE(await_turn(turns[0]));
	for (int round = 0; round < 20; round++) {
		ASSERT_EQ(0, kill(stranger, SIGSTOP));
		ASSERT_EQ(stranger, waitpid(stranger, &status, WUNTRACED));
		ASSERT_TRUE(WIFSTOPPED(status));
		LIB(ut_delegate(self->fd, MIB, 0, UT_DELEGATE_RIGHTS, 0, &share));
		LIB(ut_buffer_alloc_from(share.fd, &buffer, PAGE, 0));
		ut_buffer_free(&buffer);
		LIB(ut_undelegate(&share));
		ASSERT_EQ(0, kill(stranger, SIGCONT));
		usleep(5000);
	}
	kill_child(stranger);
}

TEST_F(claim, only_the_default_cspace_survives_exec)
{
	int first, second;

	LIB(ut_set_default(self->fd));
	first = atoi(getenv(UT_FD_VARIABLE));
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_set_default(999));
	EXPECT_EQ(0, fcntl(first, F_GETFD));
	LIB(ut_set_default(self->fd));
	second = atoi(getenv(UT_FD_VARIABLE));
	EXPECT_EQ(FD_CLOEXEC, fcntl(first, F_GETFD));
	EXPECT_EQ(0, fcntl(second, F_GETFD));
	LIB(ut_set_default(-1));
	EXPECT_EQ(FD_CLOEXEC, fcntl(second, F_GETFD));
	EXPECT_EQ(NULL, getenv(UT_FD_VARIABLE));
}

/* Two CNodes that only each other hold, with a Frame and a loop inside. */
static void build_cycles(struct __test_metadata *_metadata, int cs)
{
	LIB(ut_retype(cs, UNTYPED, UT_TYPE_CNODE, RING_A, 4));
	LIB(ut_retype(cs, UNTYPED, UT_TYPE_CNODE, RING_B, 4));
	LIB(ut_retype(cs, UNTYPED, UT_TYPE_FRAME, UT_SLOT(RING_A, 2), PAGE_BITS));
	LIB(ut_copy(cs, UT_SELF, UT_SLOT(RING_A, 3), UT_SAME_RIGHTS));
	LIB(ut_copy(cs, RING_A, UT_SLOT(RING_A, 0), UT_SAME_RIGHTS));
	LIB(ut_move(cs, RING_B, UT_SLOT(RING_A, 1)));
	LIB(ut_move(cs, RING_A, UT_SLOT(UT_SLOT(RING_A, 1), 1)));
}

/* Through a copy of the untyped that is then deleted, to cover the tracks. */
static void park_pages(struct __test_metadata *_metadata, int cs, int lodging)
{
	LIB(ut_import(cs, lodging, LODGING, UT_SAME_RIGHTS));
	LIB(ut_copy(cs, UNTYPED, SPARE, UT_SAME_RIGHTS));
	for (int i = 1; i <= PARKED_PAGES; i++)
		LIB(ut_commit(cs, LODGING, i * PARKED_STRIDE, 1, SPARE, NULL));
	LIB(ut_delete(cs, SPARE));
}

static void hog(struct __test_metadata *_metadata, int cs, int lodging)
{
	__u64 slot = UT_SLOT(CROWD, 0), page = 0, limit, used;
	struct ut_mapping sparse;

	build_cycles(_metadata, cs);
	park_pages(_metadata, cs, lodging);
	LIB(ut_retype(cs, UNTYPED, UT_TYPE_CNODE, CROWD, BITS(14)));
	LIB(ut_retype_sized(cs, UNTYPED, UT_TYPE_MO, MO, GIB));
	LIB(ut_mmap_range(cs, MO, UNTYPED, 0, GIB, READ_WRITE, &sparse));
	LIB(ut_commit(cs, MO, 0, 1, UNTYPED, NULL));
	LIB(ut_commit(cs, MO, HUGE_PAGES, 1, UNTYPED, NULL));

	/* Slots: copies of the host's capability, which are not below the hog's untyped. */
	while (!ut_copy(cs, LODGING, slot, UT_SAME_RIGHTS))
		slot++;
	ASSERT_EQ(UT_ERR_OUT_OF_SLOTS, ut_last_error()->code);

	/* The budget, and then as much of the emergency reserve as faults can take. */
	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_commit(cs, MO, 2 * HUGE_PAGES, 1, UNTYPED, NULL));
	EXPECT_EQ(UT_RESOURCE_BUDGET, ut_last_error()->resource);
	for (__u64 at = 2 * HUGE; at < GIB && !try_write(sparse.data + at); at += HUGE)
		;
	LIB(ut_budget(cs, &limit, &used));
	EXPECT_GT(used, limit);

	/* Memory, in the two radix leaves that it has. */
	while (!ut_commit(cs, MO, page, 1, UNTYPED, NULL))
		page++;
	ASSERT_EQ(UT_RESOURCE_UNTYPED, ut_last_error()->resource);
	EXPECT_EQ(0, INFO(cs, UNTYPED).free_list);
	EXPECT_GT(PAGE, SHARE - INFO(cs, UNTYPED).watermark);
}

/* A call of each kind that takes memory, slots or budget; then it gives all back. */
static void work(struct __test_metadata *_metadata, int cs)
{
	struct ut_mapping window, copy;
	int nested;

	LIB(ut_retype_sized(cs, UNTYPED, UT_TYPE_UNTYPED, PART, 3 * MIB));
	for (unsigned int type = UT_TYPE_UNTYPED; type <= UT_TYPE_IO_PORT; type++)
		LIB(ut_retype(cs, PART, type, FIRST_FILLER + type, PAGE_BITS));
	for (__u64 slot = 200; slot < 1024; slot++)
		LIB(ut_copy(cs, PART, slot, READ_ONLY));
	LIB(ut_commit(cs, LODGING, 0, 8, PART, NULL));

	LIB(ut_retype_sized(cs, PART, UT_TYPE_MO, MO, GIB));
	LIB(ut_retype(cs, PART, UT_TYPE_VSPACE, VSPACE, 0));
	LIB(ut_vspace_map(cs, VSPACE, 0, GIB, READ_WRITE, MO, 0, PART));
	LIB(ut_mmap_range(cs, VSPACE, UT_NO_CAP, 0, GIB, READ_WRITE, &window));
	stamp(window.data, 64, 1000);
	poke(window.data + GIB / 2, 1);
	LIB(ut_snapshot(cs, MO, COPY, PART));
	stamp(window.data, 64, 2000);
	LIB(ut_mmap(cs, COPY, READ_ONLY, &copy));
	EXPECT_TRUE(is_stamped(copy.data, 64, 1000));
	EXPECT_TRUE(is_stamped(window.data, 64, 2000));

	nested = LIB(ut_grant(cs, PART, 0, UT_SAME_RIGHTS, 0));
	LIB(ut_retype(nested, UNTYPED, UT_TYPE_FRAME, 100, 20));
	LIB(ut_revoke(cs, PART));
	LIB(ut_untype(cs, UNTYPED, PART));
}

TEST_F(claim, a_hog_harms_nobody_and_one_revoke_returns_every_byte)
{
	struct ut_delegation host, greedy;
	struct ut_cmd_pool before, after;
	__u64 budget, host_budget;
	struct ut_buffer all;
	int lodging, turns[2];
	pid_t child;

	LIB(ut_delegate(self->fd, SHARE, SHARE_BUDGET, UT_DELEGATE_RIGHTS, 0, &host));
	LIB(ut_retype_sized(host.fd, UNTYPED, UT_TYPE_MO, LODGING, GIB));
	lodging = LIB(ut_export(host.fd, LODGING, READ_WRITE, 0));
	before = POOL();
	budget = BUDGET(self->fd).used;
	host_budget = BUDGET(host.fd).used;

	LIB(ut_delegate(self->fd, SHARE, SHARE_BUDGET, UT_DELEGATE_RIGHTS, 0, &greedy));
	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_SEQPACKET, 0, turns));
	child = fork_child();
	if (!child) {
		ut_close(host.fd);
		hog(_metadata, enter(_metadata, &greedy), lodging);
		pass_turn(turns[1]);
		await_turn(turns[1]);
		EXPECT_FAILS(REVOKED, ut_delete(greedy.fd, MO));
		_exit(0);
	}
	close(turns[1]);
	ASSERT_TRUE(await_turn(turns[0]));
	EXPECT_EQ(PARKED_PAGES, INFO(host.fd, LODGING).committed);
	EXPECT_EQ(host_budget, BUDGET(host.fd).used);

	IN_CHILD()
		work(_metadata, enter(_metadata, &host));

	/* The hog is still running, with its descriptors and mappings. */
	LIB(ut_undelegate(&greedy));
	EXPECT_EQ(0, INFO(host.fd, LODGING).committed);
	EXPECT_EQ(1, INFO(host.fd, LODGING).children);
	EXPECT_EQ(budget, BUDGET(self->fd).used);
	after = POOL();
	EXPECT_TRUE(same_pool(&before, &after, true));
	LIB(ut_buffer_alloc_from(self->fd, &all, SHARE, 0));
	EXPECT_EQ(self->phys + CLAIM_SIZE - 2 * SHARE, all.phys);
	EXPECT_TRUE(is_zero(all.data, all.size));

	ASSERT_TRUE(pass_turn(turns[0]));
	EXPECT_EQ(0, wait_child(child));
}

TEST_HARNESS_MAIN
