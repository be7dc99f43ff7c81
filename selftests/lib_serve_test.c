// SPDX-License-Identifier: GPL-2.0-only
/* ut_serve(): filling a page, answering its fault and receiving the next, in one call. */
#include "ipc.h"
#include "library.h"
#include "window.h"

enum { EP = 20, BADGED, MO, READER, SPARE };

#define BADGE	0x5e77
#define PAGES	64

static char contents[PAGE];

static void set_up(struct __test_metadata *_metadata, struct _test_data_window *self)
{
	MAKE(ENDPOINT, 0, EP);
	LIB(ut_mint(self->fd, EP, BADGED, UT_RIGHT_WRITE, BADGE));
	LIB(ut_vspace_set_pager(self->fd, VSPACE, BADGED));
	MAKE_PAGES(MO, PAGES, MO);
	MAP(0, MO, 0, PAGES, READ_WRITE);
}

static __u64 page_of(const struct ut_message *message)
{
	struct ut_fault_message fault;

	memcpy(&fault, message->data, sizeof(fault));
	return fault.address / PAGE;
}

TEST_F(window, one_call_a_fault)
{
	__u64 token = 0, page = 0, badge;
	struct ut_message next;
	pid_t pid;

	set_up(_metadata, self);
	SPAWN(pid) {
		ASSERT_TRUE(is_stamped(AT(0), PAGES - 1, 100));
		ASSERT_TRUE(is_zero(AT(PAGES - 1), PAGE));
	}
	for (int served = 0; served < PAGES; served++) {
		stamp(contents, 1, 100 + page);
		LIB(ut_serve(self->fd, EP, &token, MO, page, UNTYPED, contents, &next, UT_FOREVER,
			     &badge));
		page = page_of(&next);
		ASSERT_EQ(served, page);
		ASSERT_EQ(BADGE, badge);
	}
	LIB(ut_serve(self->fd, EP, &token, MO, page, UNTYPED, NULL, NULL, 0, NULL));
	EXPECT_EQ(0, token);
	JOIN(pid);
	EXPECT_EQ(PAGES, CAP(MO).committed);
}

TEST_F(window, a_page_that_cannot_be_filled_leaves_the_fault_waiting)
{
	struct ut_message next;
	__u64 token, waiting;
	pid_t pid;

	set_up(_metadata, self);
	COPY(MO, READER, READ_ONLY);
	MAKE(UNTYPED, 4, SPARE);
	SPAWN(pid)
		ASSERT_TRUE(is_stamped(AT(3), 1, 7));
	LIB(ut_receive(self->fd, EP, &next, UT_NO_CAP, UT_FOREVER, NULL, &waiting));
	token = waiting;
	stamp(contents, 1, 7);

	EXPECT_FAILS(BAD_ADDRESS,
		     ut_serve(self->fd, EP, &token, MO, 3, UNTYPED, (void *)8, NULL, 0, NULL));
	EXPECT_FAILS(INSUFFICIENT_RIGHTS,
		     ut_serve(self->fd, EP, &token, READER, 3, UNTYPED, contents, NULL, 0, NULL));
	EXPECT_FAILS(INSUFFICIENT_RIGHTS,
		     ut_serve(self->fd, BADGED, &token, MO, 3, UNTYPED, contents, NULL, 0, NULL));
	EXPECT_FAILS(INVALID_ARGUMENT,
		     ut_serve(self->fd, EP, &token, MO, PAGES, UNTYPED, contents, NULL, 0, NULL));
	EXPECT_FAILS(NOT_ENOUGH_MEMORY,
		     ut_serve(self->fd, EP, &token, MO, 3, SPARE, contents, NULL, 0, NULL));
	EXPECT_EQ(waiting, token);
	EXPECT_EQ(0, CAP(MO).committed);

	/* Only the receiving fails here, and the token says so. */
	EXPECT_FAILS(WOULD_BLOCK,
		     ut_serve(self->fd, EP, &token, MO, 3, UNTYPED, contents, &next, UT_NO_WAIT, NULL));
	EXPECT_EQ(0, token);
	JOIN(pid);

	/* A fault that no longer waits is no error, and a page that is present stays as it is. */
	LIB(ut_serve(self->fd, EP, &waiting, MO, 3, UNTYPED, NULL, NULL, 0, NULL));
	EXPECT_TRUE(is_stamped(AT(3), 1, 7));
}

TEST_HARNESS_MAIN
