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
	return PTR_ERR_OR_ZERO(ut_find_empty_slot(call, cmd->receive_slot));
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

/* The sender does not use the new capability, or the receiver would have to wait for it. */
static int enclose(struct ut_call *call, struct ut_letter *letter, struct ut_cap *source)
{
	struct ut_cap *cap;

	cap = ut_cap_adopt(call, call->grant, source, source->object, source->rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ut_object_get(cap->object);
	cap->badge = source->badge;
	letter->enclosed = ut_cap_ref(call->core, cap);
	return 0;
}

/*
 * Makes @letter from @cmd, and returns the Endpoint's capability, or an ERR_PTR.
 * On success the caller follows this with ut_letter_discard().
 */
static struct ut_cap *compose(struct ut_call *call, const struct ut_cmd_ipc *cmd, u8 rights,
			      bool receives, struct ut_letter *letter)
{
	bool encloses = cmd->send_cap != UT_NO_CAP;
	struct ut_cap *endpoint, *cap;
	int ret;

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
	return IS_ERR(cap) ? cap : ERR_PTR(enclose(call, letter, cap)) ?: endpoint;
}

/* Deletes the capability that @letter still has, if any. */
void ut_letter_discard(struct ut_call *call, struct ut_letter *letter)
{
	if (!letter->enclosed.generation)
		return;
	ut_call_lock(call);
	if (!call->claim)
		ut_call_roam(call);
	ut_ref_delete(call, &letter->enclosed);
}

/* The message has been taken by now, so a capability that finds no room is left behind. */
static void deliver(struct ut_call *call, struct ut_cmd_ipc *cmd, struct ut_letter *letter)
{
	struct ut_cap *cap;

	cmd->message = letter->message;
	if (letter->enclosed.generation && cmd->receive_slot != UT_NO_CAP &&
	    !ut_call_enter(call)) {
		cap = ut_cap_deref(call->core, &letter->enclosed);
		if (cap && !ut_copy_to_slot(call, cap, UT_NO_CAP, UT_SAME_RIGHTS,
					    cmd->receive_slot, 0))
			cmd->message.flags |= UT_MESSAGE_CAP;
	}
	ut_letter_discard(call, letter);
}

static int fail_exchange(struct ut_call *call, const struct ut_cmd_ipc *cmd, struct ut_party *party,
			 enum ut_error_code code)
{
	ut_letter_discard(call, &party->letter);
	return ut_fail_wait(call, code, cmd->endpoint);
}

/* Takes what ut_endpoint_send() or ut_endpoint_receive() returned, and gives 0 or an errno. */
static int conclude(struct ut_call *call, const struct ut_cmd_ipc *cmd, struct ut_party *party,
		    int code)
{
	if (code == UT_MUST_SLEEP)
		code = ut_sleep(call, &party->sleeper, cmd->deadline);
	return code ? fail_exchange(call, cmd, party, code) : 0;
}

/* Gets @sender ready for ut_endpoint_send(). */
static int prepare(struct ut_call *call, struct ut_cmd_ipc *cmd, struct ut_party *sender,
		   bool calls)
{
	struct ut_cap *endpoint = compose(call, cmd, UT_RIGHT_WRITE, calls, &sender->letter);

	if (IS_ERR(endpoint))
		return PTR_ERR(endpoint);
	ut_call_unlock(call);
	sender->calls = calls;
	ut_sleeper_init(&sender->sleeper, endpoint, NULL);
	return 0;
}

static enum ut_send_mode send_mode(const struct ut_cmd_ipc *cmd)
{
	if (cmd->hdr.flags & UT_SEND_QUEUE)
		return UT_SEND_RING;
	return cmd->deadline == UT_NO_WAIT ? UT_SEND_TRY : UT_SEND_WAIT;
}

int ut_op_send(struct ut_call *call, struct ut_cmd_ipc *cmd)
{
	struct ut_party sender;

	if (cmd->hdr.flags & UT_SEND_QUEUE && cmd->deadline)
		return ut_fail_argument(call, "a queued message takes no deadline");
	return prepare(call, cmd, &sender, false) ?:
	       conclude(call, cmd, &sender, ut_endpoint_send(&sender, send_mode(cmd)));
}

/* Starts with the tree lock. On success, the sleeper of @caller is ready for ut_sleep(). */
int ut_caller_start(struct ut_call *call, struct ut_cmd_ipc *cmd, struct ut_party *caller)
{
	int ret = prepare(call, cmd, caller, true);

	if (ret)
		return ret;
	ret = ut_endpoint_send(caller, send_mode(cmd));
	return ret == UT_MUST_SLEEP ? 0 : fail_exchange(call, cmd, caller, ret);
}

/* Delivers the reply, or else fails with @code, which is how the wait ended. */
int ut_caller_finish(struct ut_call *call, struct ut_cmd_ipc *cmd, struct ut_party *caller,
		     enum ut_error_code code)
{
	if (code)
		return fail_exchange(call, cmd, caller, code);
	deliver(call, cmd, &caller->letter);
	return 0;
}

/* UT_IOC_RECEIVE on @endpoint, which the call uses. With the tree lock or without. */
int ut_receive(struct ut_call *call, struct ut_cap *endpoint, struct ut_cmd_ipc *cmd)
{
	struct ut_party receiver __uninitialized;
	int ret;

	receiver.letter.enclosed = (struct ut_ref){};
	ut_sleeper_init(&receiver.sleeper, endpoint, NULL);
	ut_call_unlock(call);
	ret = conclude(call, cmd, &receiver,
		       ut_endpoint_receive(&receiver, cmd->deadline != UT_NO_WAIT));
	if (ret)
		return ret;

	cmd->badge = receiver.letter.badge;
	cmd->token = receiver.letter.token;
	deliver(call, cmd, &receiver.letter);
	return 0;
}

int ut_op_receive(struct ut_call *call, struct ut_cmd_ipc *cmd)
{
	struct ut_cap *endpoint = ut_find_cap(call, cmd->endpoint, UT_TYPE_ENDPOINT, UT_RIGHT_READ);

	if (IS_ERR(endpoint))
		return PTR_ERR(endpoint);
	return check_receive_slot(call, cmd) ?: ut_receive(call, endpoint, cmd);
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

	ut_call_unlock(call);
	code = ut_endpoint_reply(endpoint, cmd->token,
				 cmd->hdr.flags & UT_REPLY_REFUSE ? NULL : &reply);
	ut_letter_discard(call, &reply);
	if (code)
		return ut_fail(call, code, cmd->endpoint,
			       "no call with token %llu waits for a reply", cmd->token);
	return 0;
}
