/* SPDX-License-Identifier: GPL-2.0-only */
/* Assertions about libuntyped's calls. */
#ifndef SELFTESTS_LIBRARY_H
#define SELFTESTS_LIBRARY_H

#include <stdlib.h>
#include <untyped.h>

#include "fixture.h"

#define EXPECT_FAILS(name, call) do {					\
	EXPECT_EQ(-errno_of(UT_ERR_##name), call);			\
	EXPECT_EQ(UT_ERR_##name, ut_last_error()->code);		\
} while (0)

/* The library's message, not that of the suites' own calls. */
#define LIB(call) ({							\
	int result__ = call;						\
									\
	ASSERT_GE(result__, 0)						\
		ut_perror("# " #call);					\
	result__;							\
})

/* As "utctl run" does. */
static inline void inherit(int fd)
{
	char number[16];

	snprintf(number, sizeof(number), "%d", fd);
	setenv(UT_FD_VARIABLE, number, 1);
}

/* Leaves a child as "utctl run --user nobody" would, with only its share. */
static inline int enter(struct __test_metadata *_metadata, const struct ut_delegation *share)
{
	ut_close(share->cs);
	close(monitor_fd);
	watched_fd = -1;
	LIB(ut_set_default(share->fd));
	LIB(ut_set_user("nobody"));
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	return LIB(ut_open());
}

#endif
