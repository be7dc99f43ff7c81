// SPDX-License-Identifier: GPL-2.0-only
/* A VSpace's COW pool: Frames given up front for the copies that writes need. */
#include "window.h"

enum { MO = 20, SNAP, COPIES, DONOR, A, FRAMES = 100 };

#define PAGES	8

#define TRY_DONATE(count, flags)	cmd_cow_pool(self->fd, VSPACE, FRAMES, count, flags)

/* Maps MO at page 0, stamped from 0 and shared with SNAP. DONOR is unused. */
static void share(struct __test_metadata *_metadata, struct _test_data_window *self)
{
	MAKE(UNTYPED, BITS(16), COPIES);
	MAKE(UNTYPED, BITS(16), DONOR);
	MAKE_COMMITTED(PAGES, MO);
	MAP(0, MO, 0, PAGES, READ_WRITE);
	stamp(AT(0), PAGES, 0);
	ASSERT_OK(cmd_snapshot(self->fd, MO, SNAP, COPIES));
}

static void donate(struct __test_metadata *_metadata, int fd, __u32 bits, __u64 count, __u32 flags)
{
	ASSERT_OK(cmd_retype_many(fd, DONOR, UT_TYPE_FRAME, bits, FRAMES, count));
	ASSERT_OK(cmd_cow_pool(fd, VSPACE, FRAMES, count, flags));
}

TEST_F(window, donating_consumes_the_frames)
{
	share(_metadata, self);
	donate(_metadata, self->fd, BITS(13), 2, 0);
	EXPECT_EMPTY(FRAMES);
	EXPECT_EMPTY(FRAMES + 1);
	EXPECT_EQ(4, CAP(VSPACE).committed);
	EXPECT_EQ(4, CAP(DONOR).committed);
	EXPECT_EQ(0, CAP(DONOR).children);
	EXPECT_EQ(UT_USE_COW_POOL, USE_OF(CAP(DONOR).phys + 3 * PAGE));
	EXPECT_REFUSED(BUSY, cmd_reset(self->fd, DONOR));
	EXPECT_FIGURES(4, 0);
}

TEST_F(window, copies_come_from_the_pool_and_then_from_the_untyped)
{
	share(_metadata, self);
	donate(_metadata, self->fd, 0, 2, 0);
	EXPECT_TRUE(is_stamped(AT(0), PAGES, 0));
	EXPECT_EQ(2, CAP(VSPACE).committed);

	for (int i = 0; i < 2; i++) {
		poke(AT(i) + 8, SCRIBBLE);
		EXPECT_EQ(1 - i, CAP(VSPACE).committed);
		EXPECT_GT(2 * PAGE, PAGE_OF(SNAP, i).phys - CAP(DONOR).phys);
		EXPECT_EQ(UT_USE_MO_DATA, USE_OF(PAGE_OF(SNAP, i).phys));
	}
	EXPECT_EQ(0, CAP(COPIES).committed);
	poke(AT(2) + 8, SCRIBBLE);
	EXPECT_EQ(1, CAP(COPIES).committed);
	EXPECT_TRUE(is_stamped(AT(0), PAGES, 0));
	EXPECT_EQ(0, peek(MAP_CAP(self->fd, SNAP, PAGE) + 8));

	ASSERT_OK(cmd_decommit(self->fd, SNAP, 0, 2));
	EXPECT_EQ(2, CAP(DONOR).free_list);
}

TEST_F(window, pool_serves_only_its_own_vspace)
{
	share(_metadata, self);
	donate(_metadata, self->fd, 0, 1, 0);
	EXPECT_EQ(0, try_write(MAP_CAP(self->fd, MO, PAGE)));
	EXPECT_EQ(1, CAP(VSPACE).committed);
	EXPECT_EQ(1, CAP(COPIES).committed);
}

TEST_F(window, replenishing_lets_a_failed_write_succeed)
{
	share(_metadata, self);
	ASSERT_OK(cmd_revoke(self->fd, COPIES));
	ASSERT_OK(cmd_retype_size(self->fd, UNTYPED, UT_TYPE_UNTYPED, PAGE, A));
	ASSERT_OK(cmd_snapshot(self->fd, MO, SNAP, A));
	EXPECT_EQ(SIGBUS, try_write(AT(0)));
	donate(_metadata, self->fd, 0, 1, UT_COW_REPLENISH);
	EXPECT_EQ(0, try_write(AT(0)));
	EXPECT_EQ(SIGBUS, try_write(AT(1)));
}

TEST_F(window, replenish_adds_and_set_replaces)
{
	share(_metadata, self);
	donate(_metadata, self->fd, 0, 2, 0);
	donate(_metadata, self->fd, 0, 3, UT_COW_REPLENISH);
	EXPECT_EQ(5, CAP(VSPACE).committed);
	donate(_metadata, self->fd, 0, 1, 0);
	EXPECT_EQ(1, CAP(VSPACE).committed);
	EXPECT_EQ(5, CAP(DONOR).free_list);

	ASSERT_OK(TRY_DONATE(0, 0));
	EXPECT_EQ(0, CAP(VSPACE).committed);
	EXPECT_OK(cmd_reset(self->fd, DONOR));
}

TEST_F(window, unused_frames_go_back_when_the_vspace_dies)
{
	share(_metadata, self);
	donate(_metadata, self->fd, BITS(14), 1, 0);
	poke(AT(0), SCRIBBLE);
	ASSERT_OK(cmd_revoke(self->fd, VSPACE));
	ASSERT_OK(cmd_delete(self->fd, VSPACE));
	EXPECT_EQ(3, CAP(DONOR).free_list);
	EXPECT_EQ(1, CAP(DONOR).committed);
	EXPECT_EQ(SCRIBBLE, peek(MAP_CAP(self->fd, MO, PAGE)));
}

TEST_F(window, revoking_the_donor_takes_its_frames_and_no_data)
{
	share(_metadata, self);
	donate(_metadata, self->fd, 0, 3, 0);
	poke(AT(0), SCRIBBLE);
	ASSERT_OK(cmd_revoke(self->fd, DONOR));
	EXPECT_EQ(0, CAP(VSPACE).committed);
	EXPECT_EQ(SCRIBBLE, peek(AT(0)));
	EXPECT_EQ(1, CAP(COPIES).committed);
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, SNAP, PAGES * PAGE), PAGES, 0));
	EXPECT_EQ(0, try_write(AT(1)));
	EXPECT_OK(cmd_reset(self->fd, DONOR));
}

TEST_F(window, snapshot_that_cannot_replace_a_revoked_frame_is_lost)
{
	char *clone;

	share(_metadata, self);
	MAKE_PAGES(MO, 15, A);
	ASSERT_OK(cmd_commit(self->fd, A, 0, 15, COPIES));
	donate(_metadata, self->fd, 0, 1, 0);
	poke(AT(0), SCRIBBLE);
	clone = MAP_FD(MUST(cmd_export_demand(self->fd, SNAP, READ_WRITE, UNTYPED)), PAGES * PAGE,
		       PROT_RW);
	EXPECT_TRUE(is_stamped(clone, PAGES, 0));

	ASSERT_OK(cmd_revoke(self->fd, DONOR));
	EXPECT_NE(0, CAP(SNAP).flags & UT_INFO_LOST);
	EXPECT_EQ(SIGBUS, try_read(clone));
	EXPECT_EQ(SCRIBBLE, peek(AT(0)));
	EXPECT_EQ(0, try_write(AT(1)));
}

TEST_F(window, one_unfit_frame_refuses_the_whole_donation)
{
	const __u64 last = FRAMES + 1;

	share(_metadata, self);
	donate(_metadata, self->fd, 0, 1, 0);
	MAKE(FRAME, 0, FRAMES);
	EXPECT_REFUSED_AT(SLOT_EMPTY, last, TRY_DONATE(2, 0));
	EXPECT_REFUSED(INVALID_SLOT, TRY_DONATE(1ULL << 32, 0));
	EXPECT_REFUSED_AT(INVALID_OPERATION, FRAMES,
			  CALL_WITH(self->fd, UT_IOC_COW_POOL, ut_cmd_cow_pool, .vspace = VSPACE,
				    .frames = FRAMES, .count = 1, .notification = FRAMES));
	MAKE(MO, 0, last);
	EXPECT_REFUSED_AT(INVALID_OPERATION, last, TRY_DONATE(2, 0));
	ASSERT_OK(cmd_delete(self->fd, last));

	MAKE(FRAME, 0, A);
	COPY(A, last, UT_SAME_RIGHTS);
	EXPECT_REFUSED_AT(OBJECT_IN_USE, last, TRY_DONATE(2, 0));
	ASSERT_OK(cmd_delete(self->fd, A));
	MAP(100, last, 0, 1, READ_ONLY);
	EXPECT_REFUSED_AT(OBJECT_IN_USE, last, TRY_DONATE(2, 0));
	UNMAP(100, 1);
	COPY(last, A, READ_ONLY);
	EXPECT_REFUSED_AT(OBJECT_IN_USE, last, TRY_DONATE(2, 0));
	ASSERT_OK(cmd_delete(self->fd, last));
	ASSERT_OK(cmd_move(self->fd, A, last));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, last, TRY_DONATE(2, 0));

	COPY(VSPACE, A, READ_ONLY);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, A, cmd_cow_pool(self->fd, A, FRAMES, 1, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       CALL_WITH(self->fd, UT_IOC_COW_POOL, ut_cmd_cow_pool,
				 .hdr.flags = UT_COW_REPLENISH, .vspace = VSPACE, .frames = FRAMES,
				 .count = 1, .notification = UT_NO_CAP, .low = 1));
	EXPECT_OK(TRY_DONATE(1, 0));
}

TEST_HARNESS_MAIN
