/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Global slots and the derivation tree.
 *
 * The slot array is all the frames, seen as an array of struct ut_cap. Only the
 * frames tagged as slots hold any, so the array grows and shrinks by frames.
 *
 * The tree is kept as a list of brackets: each capability has an opening and a
 * closing node, and its descendants are whatever lies between them. Deleting a
 * capability unlinks two nodes, which hands its children to its parent at no
 * cost, and nothing that walks the tree needs a stack.
 *
 * Context: Every function here needs the tree lock, unless it says otherwise.
 */
#ifndef UT_CAP_CAP_H
#define UT_CAP_CAP_H

#include "untyped/cap/object.h"
#include "untyped/cap/slab.h"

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
 * enum ut_cap_state - how far a capability is on its way out
 * @UT_CAP_EXPORTED: a descriptor holds it
 * @UT_CAP_DEAD: it has been killed
 * @UT_CAP_DOOMED: dead, and its descendants have to be gone before it is
 * @UT_CAP_QUEUED: dead, and on the list of a call or of a grant's work item
 * @UT_CAP_REAPING: dead, and a call is reaping it now
 * @UT_CAP_GONE: reaped, so @object is no longer valid
 * @UT_CAP_BARE: gone, and so are all its descendants
 * @UT_CAP_KEPT: a revoke's first walk has killed it, and keeps its slot for a second walk
 */
enum ut_cap_state {
	UT_CAP_EXPORTED = BIT(0),
	UT_CAP_DEAD = BIT(1),
	UT_CAP_DOOMED = BIT(2),
	UT_CAP_QUEUED = BIT(3),
	UT_CAP_REAPING = BIT(4),
	UT_CAP_GONE = BIT(5),
	UT_CAP_BARE = BIT(6),
	UT_CAP_KEPT = BIT(7),
};

/**
 * struct ut_cap - one global slot
 * @generation: never reused; 0 in a free slot
 * @badge: see &struct ut_cmd_copy
 * @object: what it names, on which it holds a reference
 * @entry: the CNode entry that names this slot, or NULL. A dead capability stays in its
 *	entry until it is gone, so that a second delete can wait for the first.
 * @next: with %UT_CAP_QUEUED, in place of @entry: the next slot of that list, or 0
 * @ties: what has to end when it does
 * @nodes: its place in the tree, which it keeps until the slot is freed
 * @rights: &enum ut_rights
 * @state: &enum ut_cap_state
 * @users: calls that work through it with no lock held. Reaping waits for them.
 * @refs: 1 until it is gone, plus the walks and lists that need the slot to stay.
 *	Nothing waits for these.
 *
 * A user may read @generation, @badge, @object and @rights with no lock, and may ask
 * ut_cap_is_live(). The rest is under the tree lock.
 */
struct ut_cap {
	u64 generation;
	u64 badge;
	struct ut_object *object;
	union {
		u32 *entry;
		u32 next;
	};
	struct hlist_head ties;
	struct ut_node nodes[2];
	u8 rights;
	u8 state;
	u64 users : 24;
	u64 refs : 24;
} __aligned(UT_SLOT_SIZE);

/* In a CNode entry: a call will put a capability here, or has and is not finished. */
#define UT_ENTRY_RESERVED	BIT(31)

/* A name for a capability that is safe to keep. All zeroes name none. */
struct ut_ref {
	u64 generation;
	u32 slot;
} __packed __aligned(4);

/**
 * struct ut_tie - something that belongs to a capability, such as a region
 * @node: in the ties of @cap, until somebody starts to cut the tie
 * @cap: the capability, until @cut has returned. NULL before and after.
 * @cut: ends the thing. Runs once, with no lock held, while the object of @cap is still
 *	there, and may sleep. It must not wait for another tie or capability, but may
 *	kill one. Returns false if it has freed the tie.
 */
struct ut_tie {
	struct hlist_node node;
	struct ut_cap *cap;
	bool (*cut)(struct ut_call *call, struct ut_tie *tie);
};

/**
 * struct ut_walk - a place among the descendants of a capability, parents first
 * @top: that capability, which the walker uses
 * @node: the last node that was visited
 * @kept: a capability on which the walk has a reference, or NULL
 * @steps: nodes visited
 * @depth: of the last capability that was returned; 1 for a child of @top
 */
struct ut_walk {
	struct ut_cap *top;
	u32 node;
	struct ut_cap *kept;
	u32 steps;
	u32 depth;
};

static inline struct ut_cap *ut_cap_at(const struct ut_core *core, u32 slot)
{
	return pmm_at(&core->pmm, slot, const_ilog2(UT_SLOT_SIZE));
}

/* Never 0, since frame 0 is in an untyped zone. */
static inline u32 ut_cap_slot(const struct ut_core *core, const struct ut_cap *cap)
{
	return pmm_offset(&core->pmm, cap) / UT_SLOT_SIZE;
}

static inline u32 ut_node_id(const struct ut_core *core, const struct ut_cap *cap,
			     enum ut_side side)
{
	return ut_cap_slot(core, cap) * 2 + side;
}

static inline struct ut_cap *ut_node_cap(const struct ut_core *core, u32 id)
{
	return ut_cap_at(core, id / 2);
}

static inline struct ut_node *ut_node_at(const struct ut_core *core, u32 id)
{
	return &ut_node_cap(core, id)->nodes[id % 2];
}

/* Without the tree lock, true may be out of date at once. False is final. */
static inline bool ut_cap_is_live(const struct ut_cap *cap)
{
	return !(READ_ONCE(cap->state) & UT_CAP_DEAD);
}

static inline void ut_cap_mark(struct ut_cap *cap, u8 state)
{
	WRITE_ONCE(cap->state, cap->state | state);
}

static inline enum ut_type ut_cap_type(const struct ut_cap *cap)
{
	return cap->object->type->id;
}

static inline struct ut_ref ut_cap_ref(const struct ut_core *core, const struct ut_cap *cap)
{
	return (struct ut_ref){ .generation = cap->generation, .slot = ut_cap_slot(core, cap) };
}

/* The capability, live or dead, or NULL if its slot has been freed. */
static inline struct ut_cap *ut_ref_find(const struct ut_core *core, const struct ut_ref *ref)
{
	u32 frame = ref->slot / (PAGE_SIZE / UT_SLOT_SIZE);
	const struct pmm *pmm = pmm_of(&core->pmm, frame);
	struct ut_cap *cap = ut_cap_at(core, ref->slot);

	lockdep_assert_held(&core->lock);

	/* The slot's pool may have gone. */
	if (!ref->generation || frame >= pmm->end)
		return NULL;
	/* A frame gains and loses this sub-kind only under the tree lock. */
	if (data_race(pmm->meta[frame].subkind != PMM_KERNEL_SLOTS) ||
	    offset_in_page(cap) >= ut_slab_page(cap)->fresh)
		return NULL;
	return cap->generation == ref->generation ? cap : NULL;
}

/* Returns NULL unless the capability is live. It may go once the lock is dropped. */
static inline struct ut_cap *ut_cap_deref(const struct ut_core *core, const struct ut_ref *ref)
{
	struct ut_cap *cap = ut_ref_find(core, ref);

	return cap && ut_cap_is_live(cap) ? cap : NULL;
}

/* The capability in @entry, live or dead, or NULL. A reserved entry shows nothing. */
static inline struct ut_cap *ut_entry_find(const struct ut_core *core, const u32 *entry)
{
	return *entry && !(*entry & UT_ENTRY_RESERVED) ? ut_cap_at(core, *entry) : NULL;
}

/* The live capability in @entry, or NULL. */
static inline struct ut_cap *ut_entry_cap(const struct ut_core *core, const u32 *entry)
{
	struct ut_cap *cap = ut_entry_find(core, entry);

	return cap && ut_cap_is_live(cap) ? cap : NULL;
}

/*
 * Puts a capability that is in no entry into the empty or reserved @entry. One that has been
 * killed since it was made may be on a list by now, and is left out.
 */
static inline void ut_cap_install(struct ut_core *core, struct ut_cap *cap, u32 *entry)
{
	if (!ut_cap_is_live(cap))
		return;
	*entry |= ut_cap_slot(core, cap);
	cap->entry = entry;
}

/* Takes a capability that is not queued out of its entry, if it is in one. */
static inline void ut_cap_uninstall(struct ut_cap *cap)
{
	if (cap->entry)
		*cap->entry &= UT_ENTRY_RESERVED;
	cap->entry = NULL;
}

/* Keeps @cap from being reaped. It is live, or has a user or a tie already. */
static inline void ut_cap_use(struct ut_cap *cap)
{
	cap->users++;
}

/* Undoes ut_cap_use(). Only one reaper ever waits for this, so it is woken under the lock. */
static inline void ut_cap_unuse(struct ut_cap *cap)
{
	if (!--cap->users && cap->state & UT_CAP_REAPING)
		wake_up_var(&cap->ties);
}

/* The caller uses @cap, or has found it live in this hold of the lock. */
static inline void ut_tie_add(struct ut_cap *cap, struct ut_tie *tie,
			      bool (*cut)(struct ut_call *call, struct ut_tie *tie))
{
	tie->cap = cap;
	tie->cut = cut;
	hlist_add_head(&tie->node, &cap->ties);
}

/* cap.c */
struct ut_cap *ut_cap_adopt(struct ut_call *call, struct ut_grant *payer, struct ut_cap *parent,
			    struct ut_object *obj, u8 rights);
struct ut_cap *ut_cap_create(struct ut_call *call, struct ut_grant *payer, struct ut_cap *parent,
			     struct ut_object *obj, u8 rights);
struct ut_cap *ut_cap_derive(struct ut_call *call, struct ut_cap *source, u8 rights);
void ut_cap_put(struct ut_core *core, struct ut_cap *cap);

void ut_walk_start(struct ut_core *core, struct ut_walk *walk, struct ut_cap *top);
void ut_walk_keep(struct ut_core *core, struct ut_walk *walk);
void ut_walk_step(struct ut_core *core, struct ut_walk *walk, u32 node);
struct ut_cap *ut_walk_next(struct ut_core *core, struct ut_walk *walk);
void ut_walk_end(struct ut_core *core, struct ut_walk *walk);

/* reap.c */
void ut_cap_delete(struct ut_call *call, struct ut_cap *cap);
void ut_cap_doom(struct ut_call *call, struct ut_cap *cap);
void ut_ref_delete(struct ut_call *call, struct ut_ref *ref);
void ut_cap_delete_now(struct ut_call *call, struct ut_cap *cap);
void ut_cap_delete_soon(struct ut_call *call, struct ut_cap *cap);
void ut_tie_cut(struct ut_call *call, struct ut_tie *tie);

/* What a call does to the one capability that it names: see ut_call_aim(). */
enum ut_aim {
	UT_AIM_DELETE,
	UT_AIM_REVOKE,
	UT_AIM_DOOM,
};

void ut_call_aim(struct ut_call *call, struct ut_cap *cap, enum ut_aim aim);
void ut_call_reap(struct ut_call *call);
void ut_grant_reap(struct work_struct *work);

#endif
