/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A second thread for a test, which makes one call on one capability.
 */
#ifndef KUNIT_THREADS_H
#define KUNIT_THREADS_H

#include <linux/delay.h>
#include <linux/workqueue.h>

#include "kunit/fixture.h"

/**
 * struct ut_test_thread - a call that runs beside the test
 * @work: the thread
 * @t: the test
 * @cspace: what the call is made on
 * @op: the handler
 * @cmd: its argument
 * @ret: its result
 * @done: the call has left; under the tree lock
 */
struct ut_test_thread {
	struct work_struct work;
	struct ut_test *t;
	struct ut_test_file *cspace;
	int (*op)(struct ut_call *call, struct ut_cmd_cap *cmd);
	struct ut_cmd_cap cmd;
	int ret;
	bool done;
};

/* A thread that will call @op on the slot @cap of the test's present CSpace. */
struct ut_test_thread *ut_test_thread(struct ut_test *t,
				      int (*op)(struct ut_call *call, struct ut_cmd_cap *cmd),
				      u64 cap);

static inline struct ut_test_thread *ut_test_start(struct ut_test_thread *thread)
{
	queue_work(system_unbound_wq, &thread->work);
	return thread;
}

/* Waits for the call, which must succeed. A test ends no sooner than its threads. */
static inline void ut_test_join(struct ut_test_thread *thread)
{
	flush_work(&thread->work);
	KUNIT_EXPECT_EQ(thread->t->test, thread->ret, 0);
}

/* Whether @condition comes to hold under the tree lock, within about ten seconds. */
#define UT_EVENTUALLY(t, condition) ({					\
	int __tries = 5000;						\
									\
	while (!UT_LOCKED(t, !!(condition)) && --__tries)		\
		usleep_range(2000, 3000);				\
	__tries > 0;							\
})

#endif
