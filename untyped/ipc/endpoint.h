/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Endpoints: a ring of messages, and the threads that wait to pass one.
 */
#ifndef UT_IPC_ENDPOINT_H
#define UT_IPC_ENDPOINT_H

#include "untyped/ipc/wait.h"

/**
 * struct ut_letter - a message on its way
 * @message: zero past its length
 * @badge: of the sender's capability
 * @token: names the call to reply to, or 0
 * @enclosed: a capability in no slot, which whoever has the letter must delete
 */
struct ut_letter {
	struct ut_message message;
	u64 badge;
	u64 token;
	struct ut_ref enclosed;
};

/**
 * struct ut_party - a thread's side of an exchange
 * @sleeper: its wait
 * @letter: what it has to send, or what it has got
 * @calls: it waits for a reply
 * @taker: the capability that received its call, whose end refuses it
 * @by_token: in the Endpoint's index of taken calls
 * @by_taker: in the other one
 * @position: how many messages had ever entered the ring when it came
 */
struct ut_party {
	struct ut_sleeper sleeper;
	struct ut_letter letter;
	bool calls;
	const struct ut_cap *taker;
	struct rb_node by_token;
	struct rb_node by_taker;
	u32 position;
};

/* What a sender does when no receiver is waiting. */
enum ut_send_mode {
	UT_SEND_WAIT,
	UT_SEND_TRY,
	UT_SEND_RING,
};

extern const struct ut_type_ops ut_endpoint_type;

/*
 * Context: Without the tree lock. The caller uses the Endpoint's capability, which for a
 *	party is that of ut_sleeper_init().
 * Return: UT_OK, an error with nothing done, or UT_MUST_SLEEP, after which the caller
 *	calls ut_sleep().
 */
int ut_endpoint_send(struct ut_party *sender, enum ut_send_mode mode);
int ut_endpoint_receive(struct ut_party *receiver, bool wait);
int ut_endpoint_reply(struct ut_cap *cap, u64 token, struct ut_letter *reply);

void ut_caller_move(struct ut_party *to, struct ut_party *from);

#endif
