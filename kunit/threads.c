// SPDX-License-Identifier: GPL-2.0-only
/*
 * A second thread for a test.
 */
#include "kunit/threads.h"

static void run(struct work_struct *work)
{
	struct ut_test_thread *thread = container_of(work, struct ut_test_thread, work);
	struct ut_core *core = &thread->t->core;
	struct ut_call call;

	ut_call_init(&call, core, &thread->cspace->handle.ref);
	thread->ret = ut_call_enter(&call) ?: thread->op(&call, &thread->cmd);
	ut_call_leave(&call);

	ut_lock(core);
	thread->done = true;
	ut_unlock(core);
}

struct ut_test_thread *ut_test_thread(struct ut_test *t,
				      int (*op)(struct ut_call *call, struct ut_cmd_cap *cmd),
				      u64 cap)
{
	struct ut_test_thread *thread = kunit_kzalloc(t->test, sizeof(*thread), GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(t->test, thread);
	*thread = (struct ut_test_thread){ .t = t, .cspace = t->cspace, .op = op, .cmd.cap = cap };
	INIT_WORK(&thread->work, run);
	return thread;
}
