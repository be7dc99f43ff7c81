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

#endif
