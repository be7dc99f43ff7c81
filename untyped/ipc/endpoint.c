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
 * @callers: who waits for a reply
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
	struct list_head callers;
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
	__poll_t events = base->obj.readers ? 0 : EPOLLERR;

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
	INIT_LIST_HEAD(&ep->callers);
	return 0;
}

static void evict_senders(struct endpoint *ep, struct list_head *list, const struct ut_cap *cap)
{
	struct ut_party *party, *next;

	list_for_each_entry_safe(party, next, list, sleeper.node) {
		if (party->sleeper.cap == cap || party->window == cap)
			ut_sleeper_finish(&party->sleeper, UT_ERR_REVOKED);
		else if (party->taker == cap)
			ut_sleeper_finish(&party->sleeper, UT_ERR_REFUSED);
		/* One whose own capability is dead too is told that, when its turn comes. */
		else if (!ep->base.obj.readers && ut_cap_is_live(party->sleeper.cap))
			ut_sleeper_finish(&party->sleeper, UT_ERR_REFUSED);
	}
}

/* @cap may also be a window of a VSpace whose pager this is. */
static void endpoint_forget(struct ut_pool *pool, struct ut_object *obj, struct ut_cap *cap)
{
	struct endpoint *ep = to_endpoint(obj);

	spin_lock_irq(&ep->base.lock);
	ut_sleepers_evict(&ep->receivers, cap);
	evict_senders(ep, &ep->senders, cap);
	evict_senders(ep, &ep->callers, cap);
	if (!obj->readers && !ep->orphaned) {
		ep->orphaned = true;
		ut_waitable_notify(&ep->base, EPOLLERR);
	}
	spin_unlock_irq(&ep->base.lock);
}

static void endpoint_destroy(struct ut_pool *pool, struct ut_object *obj)
{
	struct endpoint *ep = to_endpoint(obj);

	for (; ep->head != ep->tail; ep->head++)
		ut_ref_delete(pool, &ep->enclosed[ep->head % UT_ENDPOINT_RING]);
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

/* Gives the letter of @sender to the holder of @taker. A call goes on to await its reply. */
static void hand_over(struct endpoint *ep, struct ut_party *sender, struct ut_letter *to,
		      const struct ut_cap *taker)
{
	sender->letter.token = sender->calls ? ++ep->last_token : 0;
	move_letter(to, &sender->letter);
	if (sender->calls) {
		sender->taker = taker;
		sender->sleeper.committed = true;
		list_move_tail(&sender->sleeper.node, &ep->callers);
	}
}

static int send_locked(struct endpoint *ep, struct ut_cap *cap, struct ut_party *sender,
		       enum ut_send_mode mode)
{
	struct ut_party *receiver = first_party(&ep->receivers);

	if (receiver) {
		if (sender->calls)
			ut_sleeper_add(&sender->sleeper, cap, &ep->senders);
		hand_over(ep, sender, &receiver->letter, receiver->sleeper.cap);
		ut_sleeper_finish(&receiver->sleeper, UT_OK);
		return sender->calls ? UT_MUST_SLEEP : UT_OK;
	}
	if (mode == UT_SEND_TRY || (mode == UT_SEND_RING && ring_is_full(ep)))
		return UT_ERR_WOULD_BLOCK;

	if (mode == UT_SEND_RING)
		ring_push(ep, &sender->letter);
	else
		ut_sleeper_add(&sender->sleeper, cap, &ep->senders);
	ut_waitable_notify(&ep->base, EPOLLIN | EPOLLRDNORM);
	return mode == UT_SEND_RING ? UT_OK : UT_MUST_SLEEP;
}

/* The caller sets the letter, calls and window of @sender. A call cannot use the ring. */
int ut_endpoint_send(struct ut_cap *cap, struct ut_party *sender, enum ut_send_mode mode)
{
	struct endpoint *ep = to_endpoint(cap->object);
	int ret;

	if (!ep->base.obj.readers)
		return UT_ERR_REFUSED;

	sender->letter.badge = cap->badge;
	sender->taker = NULL;
	spin_lock_irq(&ep->base.lock);
	sender->position = ep->tail;
	ret = send_locked(ep, cap, sender, mode);
	spin_unlock_irq(&ep->base.lock);
	return ret;
}

/* On success, now or after the sleep, @receiver has a letter. */
int ut_endpoint_receive(struct ut_cap *cap, struct ut_party *receiver, bool wait)
{
	struct endpoint *ep = to_endpoint(cap->object);
	struct ut_party *sender;
	int ret = UT_OK;

	spin_lock_irq(&ep->base.lock);
	sender = first_party(&ep->senders);
	if (sender && sender->position == ep->head) {
		hand_over(ep, sender, &receiver->letter, cap);
		if (!sender->calls)
			ut_sleeper_finish(&sender->sleeper, UT_OK);
	} else if (ep->head != ep->tail) {
		ring_pop(ep, &receiver->letter);
	} else if (wait) {
		ut_sleeper_add(&receiver->sleeper, cap, &ep->receivers);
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
	list_for_each_entry(caller, &ep->callers, sleeper.node) {
		if (caller->letter.token != token)
			continue;
		/* A faulting thread has nowhere to put a reply. */
		if (reply && !caller->window)
			move_letter(&caller->letter, reply);
		ut_sleeper_finish(&caller->sleeper, reply ? UT_OK : UT_ERR_REFUSED);
		ret = UT_OK;
		break;
	}
	spin_unlock_irq(&ep->base.lock);
	return ret;
}
