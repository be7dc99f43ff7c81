// SPDX-License-Identifier: GPL-2.0-only
/* Named grants, from the side of a user who has nothing but the node. */
#include "inject.h"
#include "named.h"

#define SIZE	(8 * MIB)

/* Returns the grant's own CSpace. */
static int make_grant(struct __test_metadata *_metadata, unsigned int rights)
{
	struct ut_name name = a_name("share", UT_NAME_GRANT, 0);
	int opener = LIB(ut_open_device()), cs;
	struct ut_cmd_claim claim;

	LIB(ut_claim(opener, SIZE, 3 * MIB, 0, 0, &claim));
	cs = LIB(ut_grant(opener, UNTYPED, 2 * MIB, rights, 0));
	name.claim = claim.id;
	LIB(ut_name_create(cs, &name));
	close(opener);
	setenv(UT_GRANT_VARIABLE, "share", 1);
	return cs;
}

#define GRANT(rights)	make_grant(_metadata, rights)

TEST_F(named, openers_share_the_quota_and_the_rights)
{
	int cs = GRANT(UT_DELEGATE_RIGHTS);
	__u64 unclaimed = POOL().untyped_free;

	IN_CHILD() {
		struct ut_cmd_claim claim;
		struct ut_buffer buffer;
		int first, second;

		ASSERT_EQ(0, become_nobody());
		first = LIB(ut_open());
		second = LIB(ut_open());
		EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_claim(first, SIZE + PAGE, 0, 0, 0, NULL));
		LIB(ut_claim(first, 5 * MIB, 0, 0, 0, &claim));
		EXPECT_EQ(0, claim.phys);
		EXPECT_EQ(UT_DELEGATE_RIGHTS, INFO(first, UNTYPED).rights);

		LIB(ut_buffer_alloc(&buffer, MIB, 0));
		stamp(buffer.data, MIB / PAGE, 1);
		EXPECT_EQ(0, buffer.phys);
		EXPECT_EQ(2 * MIB, ROOM(second, UT_NO_CAP).free);
		LIB(ut_claim(second, 0, 0, 0, UT_CLAIM_ALL, &claim));
		EXPECT_LE(claim.size, 2 * MIB);
		EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_buffer_alloc(&buffer, 2 * MIB, 0));
		EXPECT_EQ(unclaimed, POOL().untyped_free);
	}
	EXPECT_EQ(SIZE, ROOM(cs, UNTYPED).longest);
}

TEST_F(named, an_opener_has_none_of_the_privileges_of_the_pools)
{
	GRANT(UT_DELEGATE_RIGHTS);
	IN_CHILD() {
		struct ut_pool_run run;
		struct ut_cmd_pool pool;
		int fd;

		ASSERT_EQ(0, become_nobody());
		fd = LIB(ut_open());
		LIB(ut_pool(fd, &pool));
		EXPECT_EQ(0, pool.phys);
		EXPECT_FAILS(NOT_PERMITTED, ut_audit(fd));
		EXPECT_FAILS(NOT_PERMITTED, ut_pool_map(fd, 0, &run, 1, NULL));
		EXPECT_FAILS(NOT_PERMITTED, ut_device_range(fd, 0xfed00000, PAGE, 100));
		EXPECT_FAILS(NOT_FOUND, ut_device_open(fd, "0000:00:04.0", 0, 100));

		/* Pages from the budget would be beyond the quota. */
		LIB(ut_claim(fd, MIB, 0, 0, 0, NULL));
		LIB(ut_retype(fd, UNTYPED, UT_TYPE_MO, 100, PAGE_BITS));
		EXPECT_FAILS(NOT_PERMITTED, ut_commit(fd, 100, 0, 1, UT_NO_CAP, NULL));
	}
	IN_CHILD() {
		ASSERT_EQ(0, setresuid(NOBODY - 1, NOBODY - 1, NOBODY - 1));
		EXPECT_FAILS(NOT_PERMITTED, ut_open());
	}
}

TEST_F(named, what_a_crashed_client_made_comes_back)
{
	int cs = GRANT(UT_DELEGATE_RIGHTS), sockets[2];
	__u64 budget = BUDGET(cs).used;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
	for (int round = 0; round < 40; round++) {
		pid_t client = fork_child();
		char *memory;
		int frame;

		if (!client) {
			int fd;

			ASSERT_EQ(0, become_nobody());
			fd = LIB(ut_open());
			LIB(ut_claim(fd, SIZE, 0, 0, 0, NULL));
			LIB(ut_retype(fd, UNTYPED, UT_TYPE_CNODE, 100, 4));
			LIB(ut_copy(fd, 100, UT_SLOT(100, 0), UT_SAME_RIGHTS));
			LIB(ut_retype(fd, UNTYPED, UT_TYPE_FRAME, 101, PAGE_BITS));
			ASSERT_EQ(0, send_fd(sockets[1], LIB(ut_export(fd, 101, UT_SAME_RIGHTS, 0))));
			pause();
		}
		frame = MUST(receive_fd(sockets[0]));
		memory = MAP_FD(frame, PAGE, PROT_RW);
		ASSERT_TRUE(is_zero(memory, PAGE));
		stamp(memory, 1, 1);
		ASSERT_EQ(128 + SIGKILL, kill_child(client));
		ASSERT_EQ(SIGBUS, try_read(memory));
		munmap(memory, PAGE);
		close(frame);
	}
	EXPECT_EQ(SIZE, ROOM(cs, UNTYPED).longest);
	EXPECT_LE(BUDGET(cs).used, budget + 4 * PAGE);
}

TEST_F(named, a_buffer_and_its_dma_buf_count_until_both_have_gone)
{
	int cs = GRANT(UT_DELEGATE_RIGHTS | UT_RIGHT_PIN);

	IN_CHILD() {
		ASSERT_EQ(0, become_nobody());
		for (int round = 0; round < 100; round++) {
			struct ut_buffer buffer;
			char *memory;
			int dmabuf;

			LIB(ut_buffer_alloc(&buffer, 5 * MIB, 0));
			stamp(buffer.data, 1, round);
			dmabuf = LIB(ut_buffer_dmabuf(&buffer, UT_RIGHT_READ, 0));
			ut_buffer_free(&buffer);
			memory = MAP_FD(dmabuf, PAGE, PROT_READ);
			ASSERT_TRUE(is_stamped(memory, 1, round));
			ASSERT_EQ(3 * MIB, ROOM(cs, UNTYPED).free);
			munmap(memory, PAGE);
			close(dmabuf);
		}
	}
	EXPECT_EQ(SIZE, ROOM(cs, UNTYPED).longest);
}

TEST_F(named, too_many_openers_cost_nobody_outside_the_grant)
{
	int cs = GRANT(UT_DELEGATE_RIGHTS);
	__u64 pmm_free = POOL().pmm_free;

	IN_CHILD() {
		int count = 0, err;

		ASSERT_EQ(0, become_nobody());
		do {
			err = ut_claim(LIB(ut_open()), PAGE, 0, 0, 0, NULL);
		} while (!err && ++count < 100);
		EXPECT_FAILS(NOT_ENOUGH_MEMORY, err);
		EXPECT_EQ(UT_RESOURCE_BUDGET, ut_last_error()->resource);
		EXPECT_GE(POOL().pmm_free + BUDGET(cs).limit, pmm_free);
	}
	LIB(ut_claim(LIB(ut_open()), SIZE, 0, 0, 0, NULL));
}

TEST_F(named, each_failure_in_opening_and_claiming_keeps_nothing)
{
	int cs = GRANT(UT_DELEGATE_RIGHTS);
	unsigned int nth = 0, refused = 0, left;
	__u64 budget = BUDGET(cs).used;

	if (!start_injecting())
		SKIP(return, NO_INJECTION);
	do {
		int fd, err;

		arm(++nth);
		fd = ut_open();
		err = fd < 0 ? fd : ut_claim(fd, SIZE, 0, 0, 0, NULL);
		left = disarm();
		ASSERT_TRUE(!err || !left);
		refused += !!err;
		close(fd);
		ASSERT_EQ(SIZE, ROOM(cs, UNTYPED).longest);
	} while (!left);
	EXPECT_NE(0, refused);
	EXPECT_LE(BUDGET(cs).used, budget + 4 * PAGE);
}

TEST_F(named, destroying_revokes_every_opener)
{
	struct ut_buffer buffer;
	int claimer, idle;

	close(GRANT(UT_RIGHTS_ALL));
	claimer = LIB(ut_open());
	idle = LIB(ut_open());
	LIB(ut_claim(claimer, MIB, 0, 0, 0, NULL));
	LIB(ut_buffer_alloc(&buffer, MIB, 0));
	stamp(buffer.data, 1, 1);

	LIB(ut_name_destroy(monitor_fd, "share"));
	EXPECT_EQ(SIGBUS, try_read(buffer.data));
	EXPECT_FAILS(REVOKED, ut_retype(claimer, UNTYPED, UT_TYPE_FRAME, 100, PAGE_BITS));
	EXPECT_FAILS(REVOKED, ut_claim(idle, MIB, 0, 0, 0, NULL));
	EXPECT_FAILS(NOT_FOUND, ut_open());
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
}

TEST_F(named, the_variable_cannot_lead_to_another_file)
{
	setenv(UT_GRANT_VARIABLE, "x/../untyped", 1);
	EXPECT_FAILS(INVALID_ARGUMENT, ut_open());
	setenv(UT_GRANT_VARIABLE, "", 1);
	LIB(ut_open());
}

TEST_HARNESS_MAIN
