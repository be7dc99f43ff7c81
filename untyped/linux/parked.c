// SPDX-License-Identifier: GPL-2.0-only
/*
 * Calls and faults that have been taken, whose threads have gone off to deal with a signal.
 */
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "untyped/compat.h"
#include "untyped/ipc/message.h"
#include "untyped/linux/module.h"
#include "untyped/linux/parked.h"

/* Handlers can nest, and one that jumps out leaves its call behind. The oldest makes way. */
#define MAX_PER_THREAD	16

/* Each call that is parked checks this many others, so those of dead threads cannot pile up. */
#define SWEEP_STEPS	2

static struct ut_parked *to_parked(const struct rb_node *node)
{
	return rb_entry(node, struct ut_parked, node);
}

static int compare_thread(const void *task, const struct rb_node *node)
{
	const void *other = to_parked(node)->party.sleeper.task;

	return (task > other) - (task < other);
}

static bool thread_is_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_thread(to_parked(a)->party.sleeper.task, b) < 0;
}

static struct ut_parked *take(struct ut_parking *parking, struct rb_node *node)
{
	if (parking->sweep == node)
		parking->sweep = rb_next(node);
	rb_erase(node, &parking->calls);
	return to_parked(node);
}

bool __ut_has_parked(struct ut_parking *parking)
{
	return ut_holds_locked(&ut_core, rb_find(current, &parking->calls, compare_thread));
}

bool __ut_awaits_answer(struct ut_parking *parking)
{
	struct rb_node *node;
	bool awaits = false;

	ut_lock(&ut_core);
	rb_for_each(node, current, &parking->calls, compare_thread)
		awaits |= !ut_sleeper_is_done(&to_parked(node)->party.sleeper);
	ut_unlock(&ut_core);
	return awaits;
}

/* Takes out what this thread has parked for @address, or returns NULL. */
struct ut_parked *ut_unpark(struct ut_call *call, struct ut_parking *parking, u64 address)
{
	struct rb_node *node;

	ut_call_lock(call);
	rb_for_each(node, current, &parking->calls, compare_thread)
		if (to_parked(node)->address == address)
			return take(parking, node);
	return NULL;
}

/* For one whose wait has ended. Leaves @call. */
void ut_parked_free(struct ut_call *call, struct ut_parked *parked)
{
	ut_letter_discard(call, &parked->party.letter);
	ut_call_leave(call);
	put_task_struct(parked->party.sleeper.task);
	kfree(parked);
}

/* Ends the wait of @parked and frees it, so a reply finds no caller. @call uses no capability. */
void ut_parked_cancel(struct ut_call *call, struct ut_parked *parked)
{
	ut_sleeper_cancel(call, &parked->party.sleeper);
	ut_parked_free(call, parked);
}

/* What has to go before this thread can park a call for @address, or NULL. */
static struct ut_parked *take_displaced(struct ut_call *call, struct ut_parking *parking,
					u64 address)
{
	struct ut_parked *same = ut_unpark(call, parking, address);
	struct rb_node *node, *oldest = NULL;
	u32 count = 0;

	if (same)
		return same;
	rb_for_each(node, current, &parking->calls, compare_thread)
		if (!count++)
			oldest = node;
	return count == MAX_PER_THREAD ? take(parking, oldest) : NULL;
}

static void sweep(struct ut_call *call, struct ut_parking *parking)
{
	struct rb_node *node;

	ut_call_lock(call);
	node = parking->sweep ?: rb_first(&parking->calls);
	if (!node)
		return;
	parking->sweep = rb_next(node);
	if (ut_sleeper_has_exited(&to_parked(node)->party.sleeper))
		ut_parked_cancel(call, take(parking, node));
}

static void put_in(struct ut_call *call, struct ut_parking *parking, struct ut_parked *parked)
{
	struct ut_parked *displaced;
	int i;

	ut_sleeper_tie(call, &parked->party.sleeper);
	displaced = take_displaced(call, parking, parked->address);
	rb_add(&parked->node, &parking->calls, thread_is_less);
	if (displaced)
		ut_parked_cancel(call, displaced);
	for (i = 0; i < SWEEP_STEPS; i++)
		sweep(call, parking);
}

/**
 * ut_park() - keep the place of a taken call while its thread deals with a signal
 * @call: as ut_sleep() left it, when it returned %UT_MUST_SLEEP
 * @parking: of the descriptor that the call or fault came through
 * @party: the caller
 * @address: see &struct ut_parked
 * @cmd: the ioctl's argument, or NULL for a fault
 *
 * If Linux has no memory for that, the signal has to wait for the reply.
 *
 * Return: %UT_MUST_SLEEP, after which @party is unused, or else how its wait ended.
 */
int ut_park(struct ut_call *call, struct ut_parking *parking, struct ut_party *party, u64 address,
	    const struct ut_cmd_ipc *cmd)
{
	struct ut_parked *parked;

	ut_call_unlock(call);
	parked = kzalloc(sizeof(*parked), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!parked) {
		party->sleeper.deaf = true;
		return ut_sleep(call, &party->sleeper, cmd ? ut_reply_deadline(cmd) : UT_FOREVER);
	}

	parked->address = address;
	if (cmd)
		parked->cmd = *cmd;
	get_task_struct(current);
	ut_caller_move(&parked->party, party);
	put_in(call, parking, parked);
	return UT_MUST_SLEEP;
}

/* Goes on waiting. Returns how the wait ended, or UT_MUST_SLEEP if @parked is parked again. */
int ut_parked_await(struct ut_call *call, struct ut_parking *parking, struct ut_parked *parked)
{
	int code;

	ut_call_leave(call);
	code = ut_sleeper_await(call, &parked->party.sleeper, ut_reply_deadline(&parked->cmd));
	if (code == UT_MUST_SLEEP)
		put_in(call, parking, parked);
	return code;
}

/* For a descriptor that nothing else uses any more. */
void ut_parking_empty(struct ut_parking *parking)
{
	struct ut_call call __uninitialized;

	while (parking->calls.rb_node) {
		ut_call_init(&call, &ut_core, NULL);
		ut_parked_cancel(&call, take(parking, parking->calls.rb_node));
		cond_resched();
	}
}
