// SPDX-License-Identifier: GPL-2.0-only
/*
 * The thread that clears free frames while the machine has nothing better to do.
 */
#include <linux/freezer.h>
#include <linux/kthread.h>
#include <uapi/linux/sched/types.h>

#include "untyped/linux/host.h"

static int zero_free_frames(void *data)
{
	struct pmm *pmm = data;

	sched_setattr_nocheck(current, &(struct sched_attr){ .sched_policy = SCHED_IDLE });
	set_freezable();
	while (!kthread_should_stop()) {
		wait_event_freezable(pmm->dirtied, pmm_dirty_count(pmm) || kthread_should_stop());
		pmm_clean(pmm);
		try_to_freeze();
		cond_resched();
	}
	return 0;
}

/* Returns the thread for one pool, or an ERR_PTR. */
struct task_struct *ut_zeroer_start(struct pmm *pmm)
{
	return kthread_run(zero_free_frames, pmm, KBUILD_MODNAME "-zero");
}

void ut_zeroer_stop(struct task_struct *zeroer)
{
	/* On a busy machine the thread would wait long for a turn in which to stop. */
	sched_set_normal(zeroer, 0);
	kthread_stop(zeroer);
}
