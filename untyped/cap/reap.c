// SPDX-License-Identifier: GPL-2.0-only
/*
 * Killing capabilities, and reaping them. Documentation/internals.rst has the argument.
 *
 * All progress is kept in the capabilities and their objects, so any thread can take the
 * next step. Everything here needs the tree lock. What reaps also drops it, and sleeps.
 */
#include <linux/module.h>

#include "untyped/cap/call.h"

static void kill(struct ut_cap *cap, u8 state)
{
	if (ut_cap_is_live(cap)) {
		struct ut_object *obj = cap->object;

		WRITE_ONCE(obj->readers, obj->readers - (cap->rights & UT_RIGHT_READ));
		if (obj->type->id == UT_TYPE_GRANT)
			ut_to_grant(obj)->ending = true;
	}
	ut_cap_mark(cap, UT_CAP_DEAD | state);
}

/* Whether @cap is to go after its descendants, and some of those may be left. */
static bool needs_revoke(const struct ut_cap *cap)
{
	return (cap->state & (UT_CAP_DOOMED | UT_CAP_BARE)) == UT_CAP_DOOMED;
}

/* Kills @cap. It is gone by the time that @call has left, unless another call has it listed. */
void ut_cap_delete(struct ut_call *call, struct ut_cap *cap)
{
	lockdep_assert_held(&call->core->lock);

	kill(cap, 0);
	/* One that is gone and doomed keeps its slot, to show that its descendants are not. */
	if (cap->state & UT_CAP_QUEUED || (cap->state & UT_CAP_GONE && !needs_revoke(cap)))
		return;
	ut_cap_uninstall(cap);
	ut_cap_mark(cap, UT_CAP_QUEUED);
	cap->refs++;
	cap->next = call->dead;
	if (!call->dead)
		call->last_dead = cap;
	call->dead = ut_cap_slot(call->core, cap);
}

/* ut_cap_delete() for @cap and all its descendants. */
void ut_cap_doom(struct ut_call *call, struct ut_cap *cap)
{
	kill(cap, UT_CAP_DOOMED);
	ut_cap_delete(call, cap);
}

/* ut_cap_delete() for what @ref names, if that is still there. Clears @ref. */
void ut_ref_delete(struct ut_call *call, struct ut_ref *ref)
{
	struct ut_cap *cap = ut_ref_find(call->core, ref);

	if (cap)
		ut_cap_delete(call, cap);
	*ref = (struct ut_ref){};
}

static void run_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_core *core = call->core;
	bool remains;

	hlist_del_init(&tie->node);
	ut_unlock(core);
	remains = tie->cut(call, tie);
	ut_lock(core);
	if (remains) {
		tie->cap = NULL;
		wake_up_var(tie);
	}
}

/**
 * ut_tie_cut() - cut a tie whose capability may live on
 * @call: the caller, which holds no lock that the tie's function takes
 * @tie: zeroed, tied or cut. If another thread is cutting it, this waits, so a tie that
 *	frees itself must still be in its capability's list.
 *
 * Context: Needs the tree lock, which it drops. Afterwards nothing refers to @tie.
 */
void ut_tie_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_core *core = call->core;
	struct ut_cap *cap = tie->cap;

	if (!cap)
		return;
	if (hlist_unhashed(&tie->node)) {
		ut_unlock(core);
		ut_wait_until(core, tie, !tie->cap || !hlist_unhashed(&tie->node));
		ut_lock(core);
		return;
	}
	ut_cap_use(cap);
	run_cut(call, tie);
	ut_cap_unuse(cap);
	ut_relax(core);
}

static bool is_killed(const struct ut_call *call)
{
	return call->killable && fatal_signal_pending(current);
}

/* Waits for @condition, or until the caller is killed. */
#define wait_for(call, key, condition) do {					\
	ut_unlock((call)->core);						\
	if ((call)->killable)							\
		ut_wait_killable((call)->core, key, condition);			\
	else									\
		ut_wait_until((call)->core, key, condition);			\
	ut_lock((call)->core);							\
} while (0)

/* Does all the slow work for a capability that the caller is reaping, unless it is killed. */
static bool strip(struct ut_call *call, struct ut_cap *cap)
{
	struct ut_object *obj = cap->object;
	const struct ut_type_ops *type = obj->type;
	bool drained = !type->drain;
	u32 step = 0;

	while (cap->users || !hlist_empty(&cap->ties)) {
		if (is_killed(call))
			return false;
		if (cap->users)
			wait_for(call, &cap->ties, !cap->users);
		else
			run_cut(call, hlist_entry(cap->ties.first, struct ut_tie, node));
		ut_relax_step(call->core, step++);
	}

	if (type->forget) {
		ut_unlock(call->core);
		type->forget(call, obj, cap);
		ut_lock(call->core);
	}
	while (!drained && obj->refs == 1) {
		if (is_killed(call))
			return false;
		ut_unlock(call->core);
		drained = type->drain(call, obj);
		ut_pace(!drained);
		ut_lock(call->core);
	}
	ut_object_put(call, obj);
	return true;
}

/* Reaps the dead @cap, on which the caller has a reference. Returns false if it was killed. */
static bool reap_one(struct ut_call *call, struct ut_cap *cap)
{
	bool done;

	while (cap->state & UT_CAP_REAPING) {
		if (is_killed(call))
			return false;
		wait_for(call, cap, !(cap->state & UT_CAP_REAPING));
	}
	if (cap->state & UT_CAP_GONE)
		return true;

	ut_cap_mark(cap, UT_CAP_REAPING);
	done = strip(call, cap);
	WRITE_ONCE(cap->state, cap->state & ~UT_CAP_REAPING);
	if (done) {
		if (!(cap->state & UT_CAP_QUEUED))
			ut_cap_uninstall(cap);
		ut_cap_mark(cap, UT_CAP_GONE);
		cap->refs--;
	}

	/* Whoever waits for the capability has a reference too. */
	if (cap->refs > 1) {
		ut_unlock(call->core);
		wake_up_var(cap);
		ut_lock(call->core);
	}
	return done;
}

/* Were the slots free for reuse, a holder could go on deriving ahead of the walk for ever. */
static void doom_and_keep(struct ut_cap *cap)
{
	bool live = ut_cap_is_live(cap);

	cap->refs += live;
	kill(cap, UT_CAP_DOOMED | (live ? UT_CAP_KEPT : 0));
}

/* The caller has a reference of its own. */
static void stop_keeping(struct ut_cap *cap)
{
	cap->refs -= !!(cap->state & UT_CAP_KEPT);
	WRITE_ONCE(cap->state, cap->state & ~UT_CAP_KEPT);
}

static void doom_descendants(struct ut_core *core, struct ut_cap *top)
{
	u32 end = ut_node_id(core, top, UT_OPEN), id;
	struct ut_walk walk = { .node = end + 1 };

	while ((id = ut_node_at(core, walk.node)->prev) != end) {
		if (id % 2 == UT_CLOSE)
			doom_and_keep(ut_node_cap(core, id));
		ut_walk_step(core, &walk, id);
	}
	ut_walk_end(core, &walk);
}

/* What is not doomed was derived from @top after the revoke began, and is all at the end. */
static struct ut_cap *next_doomed(struct ut_core *core, struct ut_walk *walk)
{
	u32 id = ut_node_at(core, walk->node)->next;
	struct ut_cap *cap = ut_node_cap(core, id);

	if (cap == walk->top || !(cap->state & UT_CAP_DOOMED))
		return NULL;
	ut_walk_step(core, walk, id);
	return cap;
}

/* Returns false if the caller was killed. The work that is left is then on its list. */
static bool revoke(struct ut_call *call, struct ut_cap *top)
{
	struct ut_core *core = call->core;
	struct ut_walk walk;
	struct ut_cap *cap;
	bool done = true;

	doom_descendants(core, top);

	ut_walk_start(core, &walk, top);
	while (done && (cap = next_doomed(core, &walk))) {
		if (walk.node % 2 == UT_OPEN)
			continue;
		ut_walk_keep(core, &walk);
		stop_keeping(cap);
		done = !is_killed(call) && reap_one(call, cap);
		if (done)
			ut_cap_mark(cap, UT_CAP_BARE);
	}
	ut_walk_end(core, &walk);
	if (done)
		return true;

	/* Each child is doomed, and so stands for all that is below it. */
	ut_walk_start(core, &walk, top);
	while ((cap = next_doomed(core, &walk))) {
		ut_walk_keep(core, &walk);
		stop_keeping(cap);
		ut_cap_delete(call, cap);
		walk.node = ut_node_id(core, cap, UT_CLOSE);
	}
	ut_walk_end(core, &walk);
	return false;
}

static bool reap(struct ut_call *call, struct ut_cap *cap)
{
	if (needs_revoke(cap) && !revoke(call, cap))
		return false;
	return reap_one(call, cap);
}

/**
 * ut_cap_delete_now() - kill a capability, and return once it is gone
 * @call: the caller, which does not use @cap. No user of @cap may be waiting for a
 *	lock that the caller holds, or for a capability that the caller uses or is reaping.
 * @cap: the capability, live or dead. If it is doomed, its descendants go first.
 *
 * Context: Needs the tree lock, which it drops. Cannot be killed.
 */
void ut_cap_delete_now(struct ut_call *call, struct ut_cap *cap)
{
	bool killable = call->killable;

	kill(cap, 0);
	cap->refs++;
	call->killable = false;
	reap(call, cap);
	call->killable = killable;
	ut_cap_put(call->core, cap);
}

/*
 * Kills @cap and reaps it alone, unless the caller is killed first, in which case this is
 * ut_cap_delete(). For the end of a grant, which can wait for any capability but a grant's.
 */
void ut_cap_delete_soon(struct ut_call *call, struct ut_cap *cap)
{
	kill(cap, 0);
	cap->refs++;
	if (!reap_one(call, cap))
		ut_cap_delete(call, cap);
	ut_cap_put(call->core, cap);
}

/**
 * ut_call_aim() - have a call delete, revoke or doom a capability as it leaves
 * @call: the call, which does this at most once before it leaves
 * @cap: the capability, live or dead
 * @aim: what to do. Doom is revoke and then delete.
 *
 * Unlike ut_cap_delete(), this waits for @cap whoever else is dealing with it.
 *
 * Context: Needs the tree lock.
 */
void ut_call_aim(struct ut_call *call, struct ut_cap *cap, enum ut_aim aim)
{
	if (aim != UT_AIM_REVOKE)
		kill(cap, aim == UT_AIM_DOOM ? UT_CAP_DOOMED : 0);
	cap->refs++;
	call->target = cap;
	call->revokes = aim == UT_AIM_REVOKE;
}

static void reap_target(struct ut_call *call)
{
	struct ut_cap *cap = call->target;

	call->target = NULL;
	if (call->revokes)
		revoke(call, cap);
	else if (!reap(call, cap))
		ut_cap_delete(call, cap);
	ut_cap_put(call->core, cap);
}

/*
 * Gives the list of a killed caller to a work item. The payer of a listed capability cannot
 * be freed, and its item is queued only while the payer has a list that has not been taken.
 */
static void abandon(struct ut_call *call)
{
	struct ut_grant *payer = ut_payer(ut_cap_at(call->core, call->dead));

	if (!payer->dead) {
		/* The work may leave pages pinned, and then the module must not be unloading. */
		__module_get(THIS_MODULE);
		queue_work(call->core->workqueue, &payer->reap_work);
	}
	call->last_dead->next = payer->dead;
	payer->dead = call->dead;
	call->dead = 0;
}

/* Reaps what @call has killed. It uses no capability by now. */
void ut_call_reap(struct ut_call *call)
{
	struct ut_core *core = call->core;
	u32 step = 0;

	if (call->target)
		reap_target(call);

	while (call->dead && !is_killed(call)) {
		struct ut_cap *cap = ut_cap_at(core, call->dead);

		call->dead = cap->next;
		cap->entry = NULL;
		WRITE_ONCE(cap->state, cap->state & ~UT_CAP_QUEUED);
		if (!reap(call, cap))
			ut_cap_delete(call, cap);
		ut_cap_put(core, cap);
		ut_relax_step(core, step++);
	}
	if (call->dead)
		abandon(call);
}

/* The work item of a grant: finishes what killed callers left. */
void ut_grant_reap(struct work_struct *work)
{
	struct ut_grant *grant = container_of(work, struct ut_grant, reap_work);
	struct ut_call call;

	ut_call_init(&call, grant->core, NULL);
	ut_call_lock(&call);
	ut_call_roam(&call);
	call.dead = grant->dead;
	grant->dead = 0;
	ut_call_leave(&call);
	module_put(THIS_MODULE);
}
