// SPDX-License-Identifier: GPL-2.0-only
/*
 * Making capabilities, and taking them out of the tree.
 *
 * Delete and revoke only kill: they empty the slots, invalidate every reference
 * and queue the capabilities on the pool's dead list, all in one hold of the
 * lock, so nothing can be derived from them again. The slow part, unmapping and
 * destroying, is done in batches by ut_unlock().
 */
#include <linux/sched.h>

#include "untyped/cap/call.h"
#include "untyped/cap/cap.h"

static_assert(sizeof(struct ut_cap) == UT_SLOT_SIZE);
static_assert(UT_RIGHTS_ALL <= U8_MAX);
static_assert(UT_RIGHT_READ == 1);

static u32 node_id(const struct ut_pool *pool, const struct ut_cap *cap, enum ut_side side)
{
	return ut_cap_slot(pool, cap) * 2 + side;
}

static struct ut_cap *node_cap(const struct ut_pool *pool, u32 id)
{
	return ut_cap_at(pool, id / 2);
}

static struct ut_node *node_at(const struct ut_pool *pool, u32 id)
{
	return &node_cap(pool, id)->nodes[id % 2];
}

static void join(const struct ut_pool *pool, u32 left, u32 right)
{
	node_at(pool, left)->next = right;
	node_at(pool, right)->prev = left;
}

/* Makes @cap the youngest child of @parent, or else a tree of its own. */
static __always_inline void link_cap(struct ut_pool *pool, struct ut_cap *cap,
				     struct ut_cap *parent)
{
	u32 open = node_id(pool, cap, UT_OPEN), close = open + 1;
	u32 before = parent ? parent->nodes[UT_CLOSE].prev : close;
	struct ut_node *previous = node_at(pool, before);

	cap->nodes[UT_OPEN] = (struct ut_node){ .prev = before, .next = close };
	cap->nodes[UT_CLOSE].prev = open;
	if (parent) {
		cap->nodes[UT_CLOSE].next = previous->next;
		parent->nodes[UT_CLOSE].prev = close;
	}
	previous->next = open;
}

static void unlink_cap(struct ut_pool *pool, struct ut_cap *cap)
{
	join(pool, cap->nodes[UT_OPEN].prev, cap->nodes[UT_OPEN].next);
	join(pool, cap->nodes[UT_CLOSE].prev, cap->nodes[UT_CLOSE].next);
}

static __cold struct ut_cap *fail_slot(struct ut_call *call, struct ut_account *account,
				       struct ut_object *obj)
{
	struct ut_pool *pool = call->pool;
	int ret;

	if (pool->nr_slots < pool->max_slots) {
		ret = ut_fail_budget(call, UT_ERR_OUT_OF_SLOTS, account, 1, "slots");
	} else {
		ret = ut_fail(call, UT_ERR_OUT_OF_SLOTS, UT_NO_CAP,
			      "all %u global slots are in use", pool->max_slots);
		ut_fail_detail(call, UT_RESOURCE_SLOTS, 1, 0);
	}
	ut_object_put(pool, obj);
	return ERR_PTR(ret);
}

/* As ut_cap_create(), but takes over the caller's reference on @obj, even on failure. */
struct ut_cap *ut_cap_adopt(struct ut_call *call, struct ut_account *account,
			    struct ut_cap *parent, struct ut_object *obj, u8 rights)
{
	struct ut_pool *pool = call->pool;
	struct ut_cap *cap;

	cap = pool->nr_slots < pool->max_slots ? ut_slab_alloc(account, UT_SLAB_SLOT) : NULL;
	if (unlikely(!cap))
		return fail_slot(call, account, obj);

	cap->generation = ++pool->generation;
	cap->badge = 0;
	cap->object = obj;
	cap->holder = NULL;
	INIT_HLIST_HEAD(&cap->ties);
	cap->rights = rights;
	cap->exported = false;
	link_cap(pool, cap, parent);
	obj->readers += rights & UT_RIGHT_READ;
	pool->nr_slots++;
	return cap;
}

/**
 * ut_cap_create() - make a capability that is in no CNode yet
 * @call: for the error, which is OutOfSlots
 * @account: who pays for the slot
 * @parent: its parent, or NULL for the root of a claim
 * @obj: what it names; it takes a reference of its own
 * @rights: its rights
 *
 * Return: the capability, or an ERR_PTR.
 */
struct ut_cap *ut_cap_create(struct ut_call *call, struct ut_account *account,
			     struct ut_cap *parent, struct ut_object *obj, u8 rights)
{
	ut_object_get(obj);
	return ut_cap_adopt(call, account, parent, obj, rights);
}

/* A child of @source that names the same object, with the same badge. */
struct ut_cap *ut_cap_derive(struct ut_call *call, struct ut_account *account,
			     struct ut_cap *source, u8 rights)
{
	struct ut_cap *cap = ut_cap_create(call, account, source, source->object, rights);

	if (!IS_ERR(cap))
		cap->badge = source->badge;
	return cap;
}

static void invalidate(struct ut_cap *cap)
{
	cap->generation = 0;
	cap->object->readers -= cap->rights & UT_RIGHT_READ;
	if (cap->holder)
		*cap->holder = 0;
	cap->holder = NULL;
}

/* The last step for a capability that is out of the tree and has no ties. */
void ut_cap_free(struct ut_pool *pool, struct ut_cap *cap)
{
	ut_object_put(pool, cap->object);
	ut_slab_free(cap);
	pool->nr_slots--;
}

/* Destroys at once a capability with no ties that was made in this hold of the lock. */
void ut_cap_abort(struct ut_pool *pool, struct ut_cap *cap)
{
	unlink_cap(pool, cap);
	invalidate(cap);
	ut_cap_free(pool, cap);
}

static void kill_cap(struct ut_pool *pool, struct ut_cap *cap, struct list_head *batch)
{
	invalidate(cap);
	cap->ticket = pool->reaping ?: pool->ticket;
	list_add_tail(&cap->dead, batch);
}

/* What dies because of a dead capability goes first, as part of the same work. */
static void queue_dead(struct ut_pool *pool, struct list_head *batch)
{
	if (pool->reaping)
		list_splice(batch, &pool->dead);
	else
		list_splice_tail(batch, &pool->dead);
	pool->must_reap = true;
}

void ut_cap_delete(struct ut_pool *pool, struct ut_cap *cap)
{
	LIST_HEAD(batch);

	lockdep_assert_held_write(&pool->lock);

	unlink_cap(pool, cap);
	kill_cap(pool, cap, &batch);
	queue_dead(pool, &batch);
}

void ut_cap_revoke(struct ut_pool *pool, struct ut_cap *cap)
{
	u32 id = cap->nodes[UT_OPEN].next, end = node_id(pool, cap, UT_CLOSE);
	LIST_HEAD(batch);

	lockdep_assert_held_write(&pool->lock);

	while (id != end) {
		u32 next = node_at(pool, id)->next;

		/* The dead list takes the place of both nodes, so wait for the second. */
		if (id % 2 == UT_CLOSE) {
			kill_cap(pool, node_cap(pool, id), &batch);
			cond_resched();
		}
		id = next;
	}
	join(pool, node_id(pool, cap, UT_OPEN), end);
	queue_dead(pool, &batch);
}

/*
 * Deletes the capability if it is still live. Either way, it has been destroyed
 * by the time that ut_unlock() returns.
 */
void ut_ref_delete(struct ut_pool *pool, struct ut_ref *ref)
{
	struct ut_cap *cap = ut_cap_deref(pool, ref);

	if (cap)
		ut_cap_delete(pool, cap);
	pool->must_reap |= !!ref->generation;
	*ref = (struct ut_ref){};
}

/* The step of ut_for_each_descendant(). May sleep. */
struct ut_cap *ut_cap_next(const struct ut_pool *pool, const struct ut_cap *top,
			   const struct ut_cap *cap, u32 *depth)
{
	u32 id = cap->nodes[UT_OPEN].next, end = node_id(pool, top, UT_CLOSE);

	cond_resched();
	for (; id % 2 == UT_CLOSE; id = node_at(pool, id)->next) {
		if (id == end)
			return NULL;
		--*depth;
	}
	++*depth;
	return node_cap(pool, id);
}
