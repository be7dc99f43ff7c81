// SPDX-License-Identifier: GPL-2.0-only
/* Uncached and write-combined Frames of RAM. */
#include "objects.h"

enum { FRAME = 20 };

static int make_frame(int fd, __u32 cache)
{
	return CALL_WITH(fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED, .dest = FRAME,
			 .shape = { .type = UT_TYPE_FRAME, .size = HUGE, .align = HUGE, .cache = cache },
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
		memory = MAP_CAP(self->fd, FRAME, HUGE);
		EXPECT_TRUE(is_zero(memory, HUGE));
		stamp(memory, HUGE_PAGES, 1);
		EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, FRAME, HUGE), HUGE_PAGES, 1));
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

TEST_HARNESS_MAIN
