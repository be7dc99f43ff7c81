// SPDX-License-Identifier: GPL-2.0-only
/*
 * Endpoints: a ring of messages, and the threads that wait to pass one. Messages
 * arrive in the order in which they were sent, from the ring or from a sleeper.
 */
#include "untyped/ipc/endpoint.h"

/**
 * struct endpoint - an Endpoint
 * @base: the header
 * @senders: who waits for a receiver
 * @receivers: who waits for a message; empty unless there is none
 * @by_token: who waits for a reply, by the token of the call
 * @by_taker: the same, by the capability that received it
 * @last_token: tokens are not reused, so a late reply finds no other call
 * @head: how many messages have left the ring
 * @tail: how many have entered it
 * @orphaned: its watchers have been told that no receiver is left
 * @ring: a letter each, less what would be padding
 * @enclosed: their capabilities
 * @lengths: their lengths
 */
struct endpoint {
	struct ut_waitable base;
	struct list_head senders;
	struct list_head receivers;
	struct rb_root by_token;
	struct rb_root by_taker;
	u64 last_token;
	u32 head;
	u32 tail;
	bool orphaned;

	struct {
		u64 label;
		u64 badge;
		u8 data[UT_MESSAGE_MAX];
	} ring[UT_ENDPOINT_RING];
	struct ut_ref enclosed[UT_ENDPOINT_RING];
	u8 lengths[UT_ENDPOINT_RING];
};

static_assert(sizeof(struct endpoint) <= UT_ENDPOINT_SIZE);

static struct endpoint *to_endpoint(struct ut_object *obj)
{
	return container_of(obj, struct endpoint, base.obj);
}

static struct ut_party *first_party(struct list_head *list)
{
	struct ut_sleeper *sleeper = ut_sleeper_first(list);

	return sleeper ? container_of(sleeper, struct ut_party, sleeper) : NULL;
}

static bool ring_is_full(const struct endpoint *ep)
{
	return ep->tail - ep->head == UT_ENDPOINT_RING;
}

static __poll_t endpoint_ready(struct ut_waitable *base)
{
	struct endpoint *ep = to_endpoint(&base->obj);
	__poll_t events = READ_ONCE(base->obj.readers) ? 0 : EPOLLERR;

	if (ep->head != ep->tail || !list_empty(&ep->senders))
		events |= EPOLLIN | EPOLLRDNORM;
	if (!ring_is_full(ep))
		events |= EPOLLOUT | EPOLLWRNORM;
	return events;
}

static int endpoint_init(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	struct endpoint *ep = to_endpoint(obj);

	ut_waitable_init(&ep->base, endpoint_ready);
	INIT_LIST_HEAD(&ep->senders);
	INIT_LIST_HEAD(&ep->receivers);
	return 0;
}

static int compare_token(const void *token, const struct rb_node *node)
{
	u64 other = rb_entry(node, struct ut_party, by_token)->letter.token;
	u64 mine = *(const u64 *)token;

	return (mine > other) - (mine < other);
}

static int compare_taker(const void *taker, const struct rb_node *node)
{
	const void *other = rb_entry(node, struct ut_party, by_taker)->taker;

	return (taker > other) - (taker < other);
}

static bool token_is_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_token(&rb_entry(a, struct ut_party, by_token)->letter.token, b) < 0;
}

static bool taker_is_less(struct rb_node *a, const struct rb_node *b)
{
	return compare_taker(rb_entry(a, struct ut_party, by_taker)->taker, b) < 0;
}

static void withdraw_caller(struct ut_sleeper *sleeper)
{
	struct ut_party *caller = container_of(sleeper, struct ut_party, sleeper);
	struct endpoint *ep = to_endpoint(sleeper->cap->object);

	rb_erase(&caller->by_token, &ep->by_token);
	rb_erase(&caller->by_taker, &ep->by_taker);
}

static void add_caller(struct endpoint *ep, struct ut_party *caller, const struct ut_cap *taker)
{
	caller->taker = taker;
	caller->sleeper.committed = true;
	caller->sleeper.withdraw = withdraw_caller;
	rb_add(&caller->by_token, &ep->by_token, token_is_less);
	rb_add(&caller->by_taker, &ep->by_taker, taker_is_less);
}

/* Somebody whom nobody can answer now that @cap is dead, or NULL. */
static struct ut_sleeper *next_stranded(struct endpoint *ep, const struct ut_cap *cap)
{
	struct rb_node *node = rb_find(cap, &ep->by_taker, compare_taker);

	if (node)
		return &rb_entry(node, struct ut_party, by_taker)->sleeper;
	if (READ_ONCE(ep->base.obj.readers))
		return NULL;

	if (!ep->orphaned) {
		ep->orphaned = true;
		ut_waitable_notify(&ep->base, EPOLLERR);
	}
	return list_first_entry_or_null(&ep->senders, struct ut_sleeper, node);
}

static void endpoint_forget(struct ut_call *call, struct ut_object *obj, struct ut_cap *cap)
{
	struct endpoint *ep = to_endpoint(obj);
	struct ut_sleeper *sleeper;

	if (!(cap->rights & UT_RIGHT_READ))
		return;
	do {
		spin_lock_irq(&ep->base.lock);
		sleeper = next_stranded(ep, cap);
		if (sleeper)
			ut_sleeper_finish(sleeper, ut_sleeper_is_revoked(sleeper) ?
						   UT_ERR_REVOKED : UT_ERR_REFUSED);
		spin_unlock_irq(&ep->base.lock);
		ut_pace(sleeper);
	} while (sleeper);
}

static void endpoint_destroy(struct ut_call *call, struct ut_object *obj)
{
	struct endpoint *ep = to_endpoint(obj);

	ut_lock(call->core);
	for (; ep->head != ep->tail; ep->head++)
		ut_ref_delete(call, &ep->enclosed[ep->head % UT_ENDPOINT_RING]);
	ut_unlock(call->core);
}

const struct ut_type_ops ut_endpoint_type = {
	.id = UT_TYPE_ENDPOINT,
	.struct_size = offsetof(struct endpoint, ring),
	.extent = { .size = UT_ENDPOINT_SIZE, .align = UT_ENDPOINT_SIZE },
	.badged = true,
	.init = endpoint_init,
	.forget = endpoint_forget,
	.destroy = endpoint_destroy,
};

static void move_letter(struct ut_letter *to, struct ut_letter *from)
{
	*to = *from;
	from->enclosed = (struct ut_ref){};
}

static void ring_push(struct endpoint *ep, struct ut_letter *letter)
{
	u32 i = ep->tail++ % UT_ENDPOINT_RING;

	ep->ring[i].label = letter->message.label;
	ep->ring[i].badge = letter->badge;
	memcpy(ep->ring[i].data, letter->message.data, UT_MESSAGE_MAX);
	ep->lengths[i] = letter->message.length;
	ep->enclosed[i] = letter->enclosed;
	letter->enclosed = (struct ut_ref){};
}

static void ring_pop(struct endpoint *ep, struct ut_letter *letter)
{
	bool was_full = ring_is_full(ep);
	u32 i = ep->head++ % UT_ENDPOINT_RING;

	letter->message.label = ep->ring[i].label;
	letter->message.length = ep->lengths[i];
	letter->message.flags = 0;
	memcpy(letter->message.data, ep->ring[i].data, UT_MESSAGE_MAX);
	letter->badge = ep->ring[i].badge;
	letter->token = 0;
	letter->enclosed = ep->enclosed[i];
	if (was_full)
		ut_waitable_notify(&ep->base, EPOLLOUT | EPOLLWRNORM);
}

/* Gives the letter of @sender to @receiver. A call, which is in no queue, awaits its reply. */
static void hand_over(struct endpoint *ep, struct ut_party *sender, struct ut_party *receiver)
{
	sender->letter.token = sender->calls ? ++ep->last_token : 0;
	move_letter(&receiver->letter, &sender->letter);
	if (sender->calls)
		add_caller(ep, sender, receiver->sleeper.cap);
}

static int send_locked(struct endpoint *ep, struct ut_party *sender, enum ut_send_mode mode)
{
	struct ut_party *receiver;

	/* The last reader is forgotten after this count drops, and under this lock. */
	if (!READ_ONCE(ep->base.obj.readers))
		return UT_ERR_REFUSED;

	receiver = first_party(&ep->receivers);
	if (receiver) {
		hand_over(ep, sender, receiver);
		ut_sleeper_finish(&receiver->sleeper, UT_OK);
		return sender->calls ? UT_MUST_SLEEP : UT_OK;
	}
	if (mode == UT_SEND_TRY || (mode == UT_SEND_RING && ring_is_full(ep)))
		return UT_ERR_WOULD_BLOCK;

	sender->position = ep->tail;
	if (mode == UT_SEND_RING)
		ring_push(ep, &sender->letter);
	else
		list_add_tail(&sender->sleeper.node, &ep->senders);
	ut_waitable_notify(&ep->base, EPOLLIN | EPOLLRDNORM);
	return mode == UT_SEND_RING ? UT_OK : UT_MUST_SLEEP;
}

/* The caller sets the letter and calls of @sender. A call cannot use the ring. */
int ut_endpoint_send(struct ut_party *sender, enum ut_send_mode mode)
{
	struct ut_cap *cap = sender->sleeper.cap;
	struct endpoint *ep = to_endpoint(cap->object);
	int ret;

	sender->letter.badge = cap->badge;
	spin_lock_irq(&ep->base.lock);
	ret = send_locked(ep, sender, mode);
	spin_unlock_irq(&ep->base.lock);
	return ret;
}

/* On success, now or after the sleep, @receiver has a letter. */
int ut_endpoint_receive(struct ut_party *receiver, bool wait)
{
	struct endpoint *ep = to_endpoint(receiver->sleeper.cap->object);
	struct ut_party *sender;
	int ret = UT_OK;

	spin_lock_irq(&ep->base.lock);
	sender = first_party(&ep->senders);
	if (sender && sender->position == ep->head) {
		hand_over(ep, sender, receiver);
		if (sender->calls)
			list_del(&sender->sleeper.node);
		else
			ut_sleeper_finish(&sender->sleeper, UT_OK);
	} else if (ep->head != ep->tail) {
		ring_pop(ep, &receiver->letter);
	} else if (wait) {
		list_add_tail(&receiver->sleeper.node, &ep->receivers);
		ret = UT_MUST_SLEEP;
	} else {
		ret = UT_ERR_WOULD_BLOCK;
	}
	spin_unlock_irq(&ep->base.lock);
	return ret;
}

/* Answers the call that @token names, or refuses it if @reply is NULL. Never sleeps. */
int ut_endpoint_reply(struct ut_cap *cap, u64 token, struct ut_letter *reply)
{
	struct endpoint *ep = to_endpoint(cap->object);
	int ret = UT_ERR_NOT_FOUND;
	struct ut_party *caller;

	spin_lock_irq(&ep->base.lock);
	caller = rb_entry_safe(rb_find(&token, &ep->by_token, compare_token), struct ut_party,
			       by_token);
	if (caller && ut_sleeper_has_exited(&caller->sleeper)) {
		ut_sleeper_finish(&caller->sleeper, UT_ERR_INTERRUPTED);
	} else if (caller) {
		/* A faulting thread has nowhere to put a reply. */
		if (reply && !caller->sleeper.view)
			move_letter(&caller->letter, reply);
		ut_sleeper_finish(&caller->sleeper, reply ? UT_OK : UT_ERR_REFUSED);
		ret = UT_OK;
	}
	spin_unlock_irq(&ep->base.lock);
	return ret;
}

/* Moves a taken call for which ut_sleeper_await() gave UT_MUST_SLEEP. Without the tree lock. */
void ut_caller_move(struct ut_party *to, struct ut_party *from)
{
	struct endpoint *ep = to_endpoint(from->sleeper.cap->object);

	spin_lock_irq(&ep->base.lock);
	*to = *from;
	if (!from->sleeper.done) {
		rb_replace_node(&from->by_token, &to->by_token, &ep->by_token);
		rb_replace_node(&from->by_taker, &to->by_taker, &ep->by_taker);
	}
	spin_unlock_irq(&ep->base.lock);
}
