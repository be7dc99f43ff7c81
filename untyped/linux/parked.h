/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Calls and faults that have been taken, whose threads have gone off to deal with a signal.
 *
 * A thread stops, freezes or runs a handler only on its way back to userspace, and makes the
 * same ioctl or access again afterwards. Its message must not be sent twice, so its place at
 * the Endpoint moves from its stack to its descriptor, where the thread finds it again.
 */
#ifndef UT_LINUX_PARKED_H
#define UT_LINUX_PARKED_H

#include "untyped/ipc/endpoint.h"

/**
 * struct ut_parking - what is parked at one descriptor. Under the tree lock; starts as zeroes.
 * @calls: by thread, and then oldest first
 * @sweep: the next to check for a thread that has exited, or NULL for the first
 */
struct ut_parking {
	struct rb_root calls;
	struct rb_node *sweep;
};

/**
 * struct ut_parked - one such call. It belongs to whoever takes it out of its parking.
 * @node: in the calls of that parking
 * @address: of the ioctl's argument, or of the fault's page in its space
 * @cmd: the ioctl's argument
 * @party: is tied, and holds a reference on its thread
 */
struct ut_parked {
	struct rb_node node;
	u64 address;
	struct ut_cmd_ipc cmd;
	struct ut_party party;
};

bool __ut_has_parked(struct ut_parking *parking);
bool __ut_awaits_answer(struct ut_parking *parking);

/* Whether this thread has anything parked. Context: Without the tree lock. */
static inline bool ut_has_parked(struct ut_parking *parking)
{
	/* The root is not NULL while this thread has a call in the tree. */
	return unlikely(data_race(parking->calls.rb_node)) && __ut_has_parked(parking);
}

/* Whether this thread has parked something that has had no answer yet. Context: As above. */
static inline bool ut_awaits_answer(struct ut_parking *parking)
{
	/* The root is not NULL while this thread has a call in the tree. */
	return unlikely(data_race(parking->calls.rb_node)) && __ut_awaits_answer(parking);
}

/* Context: With the tree lock or without, and they may return either way. */
int ut_park(struct ut_call *call, struct ut_parking *parking, struct ut_party *party, u64 address,
	    const struct ut_cmd_ipc *cmd);
struct ut_parked *ut_unpark(struct ut_call *call, struct ut_parking *parking, u64 address);
int ut_parked_await(struct ut_call *call, struct ut_parking *parking, struct ut_parked *parked);
void ut_parked_free(struct ut_call *call, struct ut_parked *parked);
void ut_parked_cancel(struct ut_call *call, struct ut_parked *parked);

void ut_parking_empty(struct ut_parking *parking);

/* Only a call waits despite UT_NO_WAIT, when its message was taken at once. */
static inline u64 ut_reply_deadline(const struct ut_cmd_ipc *cmd)
{
	return cmd->deadline == UT_NO_WAIT ? UT_FOREVER : cmd->deadline;
}

#endif
