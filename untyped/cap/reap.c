// SPDX-License-Identifier: GPL-2.0-only
/*
 * The exclusive capability lock, and the destruction that releasing it finishes.
 *
 * Dead capabilities wait in one queue, in the order of their killers' tickets.
 * A killer works on the head of the queue until all that is left came after its
 * own. So it also waits for whatever was killed earlier, which may have been
 * below the capability that it revoked, and never for later work. All progress
 * is kept in the objects, so any thread can take the next step.
 */
#include <linux/sched.h>

#include "untyped/cap/cap.h"

static void delete_retired(struct ut_pool *pool)
{
	struct ut_retiree *retiree, *next;

	if (llist_empty(&pool->retired))
		return;
	llist_for_each_entry_safe(retiree, next, llist_del_all(&pool->retired), node)
		if (ut_cap_is_live(retiree->cap))
			ut_cap_delete(pool, retiree->cap);
}

void ut_lock(struct ut_pool *pool)
{
	down_write(&pool->lock);
	if (!++pool->ticket)
		pool->ticket++;
	pool->must_reap = false;
	delete_retired(pool);
}

static void reap_step(struct ut_pool *pool, struct ut_cap *cap)
{
	struct ut_object *obj = cap->object;
	const struct ut_type_ops *type = obj->type;

	if (!hlist_empty(&cap->ties)) {
		ut_tie_cut(pool, hlist_entry(cap->ties.first, struct ut_tie, node));
		return;
	}
	if (type->forget)
		type->forget(pool, obj, cap);
	if (obj->refs == 1 && type->drain && !type->drain(pool, obj))
		return;

	list_del(&cap->dead);
	ut_cap_free(pool, cap);
}

static void reap(struct ut_pool *pool)
{
	u32 mine = pool->ticket, steps = 0;
	struct ut_cap *cap;

	while ((cap = list_first_entry_or_null(&pool->dead, struct ut_cap, dead)) &&
	       (s32)(cap->ticket - mine) <= 0) {
		pool->reaping = cap->ticket;
		reap_step(pool, cap);
		delete_retired(pool);
		pool->reaping = 0;

		cond_resched();
		if (++steps % UT_REAP_BATCH == 0 && rwsem_is_contended(&pool->lock)) {
			up_write(&pool->lock);
			cond_resched();
			ut_lock(pool);
			/* Taking the lock may have killed more, and nobody else will reap that. */
			if (pool->must_reap)
				mine = pool->ticket;
		}
	}
}

/* May drop and retake the lock, so the caller's pointers are stale once it starts. */
void ut_unlock(struct ut_pool *pool)
{
	delete_retired(pool);
	if (pool->must_reap)
		reap(pool);
	up_write(&pool->lock);
}
