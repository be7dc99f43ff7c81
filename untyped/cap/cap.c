// SPDX-License-Identifier: GPL-2.0-only
/*
 * Making capabilities, freeing their slots, and walking the tree.
 */
#include "untyped/cap/call.h"

static_assert(sizeof(struct ut_cap) == UT_SLOT_SIZE);
static_assert(PMM_MAX_SIZE / UT_SLOT_SIZE <= UT_ENTRY_RESERVED);
static_assert(UT_RIGHTS_ALL <= U8_MAX);
static_assert(UT_RIGHT_READ == 1);

static void join(const struct ut_core *core, u32 left, u32 right)
{
	ut_node_at(core, left)->next = right;
	ut_node_at(core, right)->prev = left;
}

/* Makes @cap the youngest child of @parent, or else a tree of its own. */
static void link_cap(struct ut_core *core, struct ut_cap *cap, struct ut_cap *parent)
{
	u32 open = ut_node_id(core, cap, UT_OPEN), close = open + 1;
	u32 before = parent ? parent->nodes[UT_CLOSE].prev : close;
	struct ut_node *previous = ut_node_at(core, before);

	cap->nodes[UT_OPEN] = (struct ut_node){ .prev = before, .next = close };
	cap->nodes[UT_CLOSE].prev = open;
	if (parent) {
		cap->nodes[UT_CLOSE].next = previous->next;
		parent->nodes[UT_CLOSE].prev = close;
	}
	previous->next = open;
}

static __cold int fail_slot(struct ut_call *call, struct ut_grant *payer, struct ut_cap *parent)
{
	struct ut_core *core = call->core;
	int ret;

	if (payer->ending)
		return ut_fail_ended(call);
	if (parent && !ut_cap_is_live(parent))
		return ut_fail_overtaken(call);
	if (core->nr_slots < core->max_slots)
		return ut_fail_budget(call, UT_ERR_OUT_OF_SLOTS, payer, 1, "slots");

	ret = ut_fail(call, UT_ERR_OUT_OF_SLOTS, UT_NO_CAP, "all %u global slots are in use",
		      core->max_slots);
	ut_fail_detail(call, UT_RESOURCE_SLOTS, 1, 0);
	return ret;
}

/*
 * ut_cap_create() for a caller that makes many. On success the capability takes over the
 * caller's reference on @obj. The call does not use it, so it may go once the lock is dropped.
 */
struct ut_cap *ut_cap_adopt(struct ut_call *call, struct ut_grant *payer, struct ut_cap *parent,
			    struct ut_object *obj, u8 rights)
{
	struct ut_core *core = call->core;
	struct ut_cap *cap = NULL;

	if (!payer->ending && (!parent || ut_cap_is_live(parent)) &&
	    core->nr_slots < core->max_slots)
		cap = ut_slab_alloc(payer, UT_SLAB_SLOT);
	if (unlikely(!cap))
		return ERR_PTR(fail_slot(call, payer, parent));

	cap->generation = ++core->generation;
	cap->badge = 0;
	cap->object = obj;
	cap->entry = NULL;
	INIT_HLIST_HEAD(&cap->ties);
	cap->rights = rights;
	cap->state = 0;
	cap->users = 0;
	cap->refs = 1;
	link_cap(core, cap, parent);
	WRITE_ONCE(obj->readers, obj->readers + (rights & UT_RIGHT_READ));
	core->nr_slots++;

	if (parent)
		ut_claims_share(payer, ut_payer(parent));
	return cap;
}

/**
 * ut_cap_create() - make a capability that is in no CNode yet
 * @call: uses the capability from now on. To undo, it calls ut_cap_delete().
 * @payer: who pays for the slot
 * @parent: its parent, or NULL for the root of a claim
 * @obj: what it names; it takes a reference of its own
 * @rights: its rights
 *
 * Context: Needs the tree lock.
 * Return: the capability, or an ERR_PTR: OutOfSlots, or another if @parent or @payer has died.
 */
struct ut_cap *ut_cap_create(struct ut_call *call, struct ut_grant *payer, struct ut_cap *parent,
			     struct ut_object *obj, u8 rights)
{
	struct ut_cap *cap = ut_cap_adopt(call, payer, parent, obj, rights);

	if (IS_ERR(cap))
		return cap;
	ut_object_get(obj);
	return ut_call_use(call, cap);
}

/* A child of @source that the caller pays for, with the same object and badge. */
struct ut_cap *ut_cap_derive(struct ut_call *call, struct ut_cap *source, u8 rights)
{
	struct ut_cap *cap = ut_cap_create(call, call->grant, source, source->object, rights);

	if (!IS_ERR(cap))
		cap->badge = source->badge;
	return cap;
}

/* Drops a reference on the slot. With the last, its children pass to its parent. */
void ut_cap_put(struct ut_core *core, struct ut_cap *cap)
{
	if (--cap->refs)
		return;
	join(core, cap->nodes[UT_OPEN].prev, cap->nodes[UT_OPEN].next);
	join(core, cap->nodes[UT_CLOSE].prev, cap->nodes[UT_CLOSE].next);
	ut_slab_free(cap);
	core->nr_slots--;
}

void ut_walk_start(struct ut_core *core, struct ut_walk *walk, struct ut_cap *top)
{
	*walk = (struct ut_walk){ .top = top, .node = ut_node_id(core, top, UT_OPEN) };
}

void ut_walk_end(struct ut_core *core, struct ut_walk *walk)
{
	if (walk->kept)
		ut_cap_put(core, walk->kept);
	walk->kept = NULL;
}

/* Keeps the walk's node in the tree, so that the walker can drop the lock. */
void ut_walk_keep(struct ut_core *core, struct ut_walk *walk)
{
	struct ut_cap *cap = ut_node_cap(core, walk->node);

	cap->refs++;
	ut_walk_end(core, walk);
	walk->kept = cap;
}

/* Moves to @node, in either direction. Now and then it drops the lock once it is there. */
void ut_walk_step(struct ut_core *core, struct ut_walk *walk, u32 node)
{
	walk->node = node;
	if (++walk->steps % UT_LOCK_BATCH == 0) {
		ut_walk_keep(core, walk);
		ut_relax(core);
	}
}

/**
 * ut_walk_next() - find the next live descendant
 * @core: the core
 * @walk: the walk, which ends with ut_walk_end()
 *
 * What is made or deleted during the walk may be missed, and may skew the depths.
 *
 * Context: Needs the tree lock, and may drop it.
 * Return: the capability, or NULL after the last.
 */
struct ut_cap *ut_walk_next(struct ut_core *core, struct ut_walk *walk)
{
	u32 end = ut_node_id(core, walk->top, UT_CLOSE), id;

	while ((id = ut_node_at(core, walk->node)->next) != end) {
		struct ut_cap *cap = ut_node_cap(core, id);

		ut_walk_step(core, walk, id);
		if (!ut_cap_is_live(cap))
			continue;
		if (id % 2 == UT_OPEN) {
			walk->depth++;
			return cap;
		}
		walk->depth -= !!walk->depth;
	}
	return NULL;
}
