/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Global slots and the derivation tree.
 *
 * The slot array is the pool itself, seen as an array of struct ut_cap. Only the
 * frames tagged as slots hold any, so the array grows and shrinks by frames.
 *
 * The tree is kept as a list of brackets: each capability has an opening and a
 * closing node, and its descendants are whatever lies between them. Deleting a
 * capability unlinks two nodes, which hands its children to its parent at no
 * cost, and nothing that walks the tree needs a stack.
 */
#ifndef UT_CAP_CAP_H
#define UT_CAP_CAP_H

#include "untyped/cap/object.h"

enum ut_side {
	UT_OPEN,
	UT_CLOSE,
};

/* A node is named by twice its capability's slot, plus its side. */
struct ut_node {
	u32 prev;
	u32 next;
};

/**
 * struct ut_cap - one global slot. Under the exclusive capability lock.
 * @generation: never reused; 0 once the capability is dead
 * @badge: see &struct ut_cmd_copy
 * @object: what it names, on which it holds a reference
 * @holder: the CNode entry that names this slot, or NULL
 * @ties: what goes when it does
 * @nodes: its place in the tree, while it lives
 * @dead: its place in the pool's dead list afterwards
 * @ticket: see &struct ut_pool
 * @rights: &enum ut_rights
 * @exported: a descriptor holds it
 */
struct ut_cap {
	u64 generation;
	u64 badge;
	struct ut_object *object;
	u32 *holder;
	struct hlist_head ties;
	union {
		struct ut_node nodes[2];
		struct list_head dead;
	};
	u32 ticket;
	u8 rights;
	bool exported;
} __aligned(UT_SLOT_SIZE);

/* A name for a capability that is safe to keep with no lock. All zeroes name none. */
struct ut_ref {
	u64 generation;
	u32 slot;
} __packed __aligned(4);

/**
 * struct ut_tie - something that belongs to a capability, such as a region
 * @node: in the capability's ties
 * @cut: destroys it; @node is unlinked by then
 */
struct ut_tie {
	struct hlist_node node;
	void (*cut)(struct ut_pool *pool, struct ut_tie *tie);
};

/* Lets a holder of the shared lock have a capability deleted. See ut_cap_retire(). */
struct ut_retiree {
	struct llist_node node;
	struct ut_cap *cap;
};

static inline struct ut_cap *ut_cap_at(const struct ut_pool *pool, u32 slot)
{
	return (struct ut_cap *)pool->pmm.virt + slot;
}

/* Never 0, since the PMM's zone is at the end of the pool. */
static inline u32 ut_cap_slot(const struct ut_pool *pool, const struct ut_cap *cap)
{
	return cap - ut_cap_at(pool, 0);
}

static inline bool ut_cap_is_live(const struct ut_cap *cap)
{
	return cap->generation;
}

static inline enum ut_type ut_cap_type(const struct ut_cap *cap)
{
	return cap->object->type->id;
}

static inline struct ut_ref ut_cap_ref(const struct ut_pool *pool, const struct ut_cap *cap)
{
	return (struct ut_ref){ .generation = cap->generation, .slot = ut_cap_slot(pool, cap) };
}

/* Returns NULL unless the capability is still live. */
static inline struct ut_cap *ut_cap_deref(const struct ut_pool *pool, const struct ut_ref *ref)
{
	const struct pmm_meta *meta = pmm_meta(&pool->pmm, ref->slot / (PAGE_SIZE / UT_SLOT_SIZE));
	struct ut_cap *cap = ut_cap_at(pool, ref->slot);

	lockdep_assert_held(&pool->lock);

	if (!ref->generation)
		return NULL;
	/* No other owner has this sub-kind, so a frame that is changing hands cannot match. */
	if (data_race(meta->tag != PMM_KERNEL_PRIVATE || meta->subkind != PMM_KERNEL_SLOTS))
		return NULL;
	return cap->generation == ref->generation ? cap : NULL;
}

/* Puts a capability that is in no CNode entry into the empty @entry. */
static inline void ut_cap_install(struct ut_pool *pool, struct ut_cap *cap, u32 *entry)
{
	*entry = ut_cap_slot(pool, cap);
	cap->holder = entry;
}

static inline void ut_tie_add(struct ut_cap *cap, struct ut_tie *tie,
			      void (*cut)(struct ut_pool *pool, struct ut_tie *tie))
{
	tie->cut = cut;
	hlist_add_head(&tie->node, &cap->ties);
}

static inline void ut_tie_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	hlist_del_init(&tie->node);
	tie->cut(pool, tie);
}

struct ut_cap *ut_cap_create(struct ut_call *call, struct ut_account *account,
			     struct ut_cap *parent, struct ut_object *obj, u8 rights);
struct ut_cap *ut_cap_derive(struct ut_call *call, struct ut_account *account,
			     struct ut_cap *source, u8 rights);
struct ut_cap *ut_cap_adopt(struct ut_call *call, struct ut_account *account,
			    struct ut_cap *parent, struct ut_object *obj, u8 rights);
void ut_cap_abort(struct ut_pool *pool, struct ut_cap *cap);
void ut_cap_free(struct ut_pool *pool, struct ut_cap *cap);

void ut_cap_delete(struct ut_pool *pool, struct ut_cap *cap);
void ut_cap_revoke(struct ut_pool *pool, struct ut_cap *cap);
void ut_ref_delete(struct ut_pool *pool, struct ut_ref *ref);

struct ut_cap *ut_cap_next(const struct ut_pool *pool, const struct ut_cap *top,
			   const struct ut_cap *cap, u32 *depth);

/* Visits the descendants of @top, parents first. @depth is 1 for a child. */
#define ut_for_each_descendant(pool, top, cap, depth)				\
	for (depth = 0, cap = top; (cap = ut_cap_next(pool, top, cap, &depth));)

/*
 * Has @retiree's live capability deleted before the exclusive lock is next given
 * to anyone. A caller with the shared lock follows this with ut_call_collect().
 */
static inline void ut_cap_retire(struct ut_pool *pool, struct ut_retiree *retiree)
{
	llist_add(&retiree->node, &pool->retired);
}

#endif
