// SPDX-License-Identifier: GPL-2.0-only
/*
 * The operations that pass messages, and capabilities with them.
 *
 * A capability travels as a child of the sender's that is in no slot, so it stays
 * revocable on the way. The receiver pays for a child of that, and deletes it.
 */
#include "untyped/cap/cspace.h"
#include "untyped/ipc/message.h"

static int check_receive_slot(struct ut_call *call, const struct ut_cmd_ipc *cmd)
{
	if (cmd->receive_slot == UT_NO_CAP)
		return 0;
	return PTR_ERR_OR_ZERO(ut_find_empty_slots(call, cmd->receive_slot, 1));
}

static int check_message(struct ut_call *call, const struct ut_message *message)
{
	if (message->length > UT_MESSAGE_MAX)
		return ut_fail_argument(call, "a message has at most %d bytes, not %u",
					UT_MESSAGE_MAX, message->length);
	if (message->flags)
		return ut_fail_argument(call, "a message's flags are not the sender's to set");
	return 0;
}

/*
 * Makes @letter from @cmd, and returns the Endpoint's capability, or an ERR_PTR.
 * On success the caller follows this with discard().
 */
static struct ut_cap *compose(struct ut_call *call, const struct ut_cmd_ipc *cmd, u8 rights,
			      bool receives, struct ut_letter *letter)
{
	bool encloses = cmd->send_cap != UT_NO_CAP;
	struct ut_cap *endpoint, *cap;
	int ret = 0;

	if (encloses && call->mode != UT_EXCLUSIVE)
		ret = ut_call_enter(call, UT_EXCLUSIVE);
	if (ret)
		return ERR_PTR(ret);
	endpoint = ut_find_cap(call, cmd->endpoint, UT_TYPE_ENDPOINT,
			       rights | (encloses ? UT_RIGHT_GRANT : 0));
	if (IS_ERR(endpoint))
		return endpoint;
	ret = check_message(call, &cmd->message) ?: receives ? check_receive_slot(call, cmd) : 0;
	if (ret)
		return ERR_PTR(ret);

	*letter = (struct ut_letter){
		.message.label = cmd->message.label,
		.message.length = cmd->message.length,
	};
	memcpy(letter->message.data, cmd->message.data, cmd->message.length);
	if (!encloses)
		return endpoint;

	cap = ut_find_cap(call, cmd->send_cap, UT_TYPE_ANY, 0);
	if (!IS_ERR(cap))
		cap = ut_cap_derive(call, call->account, cap, cap->rights);
	if (IS_ERR(cap))
		return cap;
	letter->enclosed = ut_cap_ref(call->pool, cap);
	return endpoint;
}

/* Deletes the capability that @letter still has, if any. */
static void discard(struct ut_call *call, struct ut_letter *letter)
{
	if (!letter->enclosed.generation)
		return;
	if (call->mode != UT_EXCLUSIVE)
		ut_call_relock(call, UT_EXCLUSIVE);
	ut_ref_delete(call->pool, &letter->enclosed);
}

/* The message has been taken by now, so a capability that finds no room is left behind. */
static void deliver(struct ut_call *call, struct ut_cmd_ipc *cmd, struct ut_letter *letter)
{
	struct ut_cap *cap;

	cmd->message = letter->message;
	if (letter->enclosed.generation && cmd->receive_slot != UT_NO_CAP &&
	    !ut_call_enter(call, UT_EXCLUSIVE)) {
		cap = ut_cap_deref(call->pool, &letter->enclosed);
		if (cap && !ut_copy_to_slot(call, cap, UT_NO_CAP, UT_SAME_RIGHTS,
					    cmd->receive_slot, 0))
			cmd->message.flags |= UT_MESSAGE_CAP;
	}
	discard(call, letter);
}

/* Takes what ut_endpoint_send() or ut_endpoint_receive() returned, and gives 0 or an errno. */
static int conclude(struct ut_call *call, const struct ut_cmd_ipc *cmd, struct ut_party *party,
		    int code)
{
	if (code == UT_MUST_SLEEP) {
		ut_call_leave(call);
		/* Only a call sleeps despite UT_NO_WAIT, when its message was taken at once. */
		code = ut_sleep(call->pool, &party->sleeper,
				cmd->deadline == UT_NO_WAIT ? UT_FOREVER : cmd->deadline);
	}
	if (!code)
		return 0;
	discard(call, &party->letter);
	return ut_fail_wait(call, code, cmd->endpoint);
}

static int send(struct ut_call *call, struct ut_cmd_ipc *cmd, struct ut_party *sender, bool calls)
{
	enum ut_send_mode mode = cmd->deadline == UT_NO_WAIT ? UT_SEND_TRY : UT_SEND_WAIT;
	struct ut_cap *endpoint;

	if (cmd->hdr.flags & UT_SEND_QUEUE) {
		if (cmd->deadline)
			return ut_fail_argument(call, "a queued message takes no deadline");
		mode = UT_SEND_RING;
	}
	endpoint = compose(call, cmd, UT_RIGHT_WRITE, calls, &sender->letter);
	if (IS_ERR(endpoint))
		return PTR_ERR(endpoint);

	sender->calls = calls;
	sender->window = NULL;
	return conclude(call, cmd, sender, ut_endpoint_send(endpoint, sender, mode));
}

int ut_op_send(struct ut_call *call, struct ut_cmd_ipc *cmd)
{
	struct ut_party sender;

	return send(call, cmd, &sender, false);
}

int ut_op_call(struct ut_call *call, struct ut_cmd_ipc *cmd)
{
	struct ut_party caller;
	int ret;

	ret = send(call, cmd, &caller, true);
	if (!ret)
		deliver(call, cmd, &caller.letter);
	return ret;
}

int ut_op_receive(struct ut_call *call, struct ut_cmd_ipc *cmd)
{
	struct ut_cap *endpoint = ut_find_cap(call, cmd->endpoint, UT_TYPE_ENDPOINT, UT_RIGHT_READ);
	struct ut_party receiver;
	int ret;

	if (IS_ERR(endpoint))
		return PTR_ERR(endpoint);
	ret = check_receive_slot(call, cmd);
	if (ret)
		return ret;

	receiver.letter.enclosed = (struct ut_ref){};
	ret = conclude(call, cmd, &receiver,
		       ut_endpoint_receive(endpoint, &receiver, cmd->deadline != UT_NO_WAIT));
	if (ret)
		return ret;

	cmd->badge = receiver.letter.badge;
	cmd->token = receiver.letter.token;
	deliver(call, cmd, &receiver.letter);
	return 0;
}

int ut_op_reply(struct ut_call *call, struct ut_cmd_ipc *cmd)
{
	struct ut_letter reply;
	struct ut_cap *endpoint;
	int code;

	if (cmd->deadline)
		return ut_fail_argument(call, "a reply takes no deadline");
	endpoint = compose(call, cmd, UT_RIGHT_READ, false, &reply);
	if (IS_ERR(endpoint))
		return PTR_ERR(endpoint);

	code = ut_endpoint_reply(endpoint, cmd->token,
				 cmd->hdr.flags & UT_REPLY_REFUSE ? NULL : &reply);
	discard(call, &reply);
	if (code)
		return ut_fail(call, code, cmd->endpoint,
			       "no call with token %llu waits for a reply", cmd->token);
	return 0;
}
