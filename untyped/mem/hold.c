// SPDX-License-Identifier: GPL-2.0-only
/*
 * Holds: ranges of a Frame or MemoryObject whose addresses a device knows.
 */
#include <linux/interval_tree_generic.h>
#include <linux/sched.h>

#include "untyped/mem/hold.h"

static u32 first_of(const struct ut_hold *hold)
{
	return hold->first;
}

static u32 last_of(const struct ut_hold *hold)
{
	return hold->first + hold->count - 1;
}

INTERVAL_TREE_DEFINE(struct ut_hold, node, u32, subtree_last, first_of, last_of, static inline,
		     holds)

static int check_run(struct ut_call *call, u64 address, const struct ut_run *run, u32 index,
		     u8 rights)
{
	int ret;

	if (!run->present)
		return ut_fail(call, UT_ERR_NOT_MAPPED, address,
			       "page %u is a hole; commit it first", index);
	if (run->shared)
		return ut_fail(call, UT_ERR_BUSY, address,
			       "page %u is shared with a snapshot; write to it first", index);
	if (!(run->withheld & rights))
		return 0;

	ret = ut_fail(call, UT_ERR_INSUFFICIENT_RIGHTS, address,
		      "page %u came from an untyped without the %s right", index,
		      run->withheld & rights & UT_RIGHT_PIN ? "pin" : "phys");
	ut_fail_detail(call, UT_RESOURCE_NONE, rights, UT_RIGHTS_ALL & ~run->withheld);
	return ret;
}

/**
 * ut_hold_prepare() - check that a range can be held, and finish zeroing it
 * @call: with the commit_lock, which it keeps until ut_hold_add()
 * @address: where @cap is, for the error
 * @cap: a Frame or MemoryObject
 * @rights: what the capabilities that lent the pages must have had
 * @first: the first page
 * @count: how many
 *
 * Return: 0, or an errno. There is nothing to undo.
 */
int ut_hold_prepare(struct ut_call *call, u64 address, struct ut_cap *cap, u8 rights, u64 first,
		    u64 count)
{
	struct ut_mappable *m = ut_to_mappable(cap->object);
	int ret = ut_check_pages(call, m, first, count);
	struct ut_run run;
	u32 index;

	/* A Frame's pages are all present, its own and clean. */
	if (ret || m->obj.type->id == UT_TYPE_FRAME)
		return ret;

	ut_for_each_run(call->core, m, first, (u32)(first + count), index, run) {
		ret = check_run(call, address, &run, index, rights) ?: ut_call_check(call);
		if (ret)
			break;
		ut_mappable_scrub(call->core, m, &run);
	}
	return ret;
}

static void release(struct ut_call *call, struct ut_hold *hold)
{
	holds_remove(hold, &hold->object->holds);
	RB_CLEAR_NODE(&hold->node);
	hold->release(call, hold);
}

static bool hold_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_hold *hold = container_of(tie, struct ut_hold, tie);

	ut_mappable_lock(hold->object);
	if (!RB_EMPTY_NODE(&hold->node))
		release(call, hold);
	ut_mappable_unlock(hold->object);
	return true;
}

/* Holds a range that has passed ut_hold_prepare(). The caller uses @cap. Takes the tree lock. */
void ut_hold_add(struct ut_core *core, struct ut_hold *hold, struct ut_cap *cap, u32 first,
		 u32 count, void (*on_release)(struct ut_call *call, struct ut_hold *hold))
{
	hold->object = ut_to_mappable(cap->object);
	hold->first = first;
	hold->count = count;
	hold->release = on_release;
	holds_insert(hold, &hold->object->holds);

	ut_lock(core);
	ut_tie_add(cap, &hold->tie, hold_cut);
	ut_unlock(core);
}

/* The hold of @m that follows @after, or the first, that has a page of the range. */
struct ut_hold *ut_hold_next(struct ut_mappable *m, struct ut_hold *after, u32 first, u32 count)
{
	u32 last = first + count - 1;

	return after ? holds_iter_next(after, first, last) :
		       holds_iter_first(&m->holds, first, last);
}

/* Fails with Busy if part of a range of @m, which is at @address, is held. */
int ut_check_unheld(struct ut_call *call, u64 address, struct ut_mappable *m, u32 first, u32 count)
{
	struct ut_hold *hold = ut_hold_next(m, NULL, first, count);

	if (!hold)
		return 0;
	return ut_fail(call, UT_ERR_BUSY, address,
		       "pages %u to %u are mapped for DMA, or exported as a dma-buf",
		       first_of(hold), last_of(hold));
}

/* Releases every hold that has a page of the range. */
void ut_holds_release(struct ut_call *call, struct ut_mappable *m, u32 first, u32 count)
{
	struct ut_hold *hold;

	while ((hold = ut_hold_next(m, NULL, first, count))) {
		release(call, hold);
		cond_resched();
	}
}
