// SPDX-License-Identifier: GPL-2.0-only
/*
 * Global slots, the derivation tree and CNode entries.
 */
#include "untyped/audit/internal.h"
#include "untyped/map/region.h"

/* A descriptor ties itself to its capability, and a view or a watcher. */
#define DESCRIPTOR_TIES	2

/* The capability in @slot, or NULL. */
static struct ut_cap *cap_in(const struct ut_auditor *audit, u32 slot)
{
	struct ut_cap *cap = ut_cap_at(audit->core, slot);

	return ut_audit_is_chunk(audit, cap, UT_SLAB_SLOT) ? cap : NULL;
}

/* The object that @ref, which @holder keeps, leads to. NULL if it is stale. */
struct ut_item *ut_audit_ref(struct ut_auditor *audit, const struct ut_ref *ref,
			     enum ut_type type, const struct ut_object *holder)
{
	struct ut_cap *cap = cap_in(audit, ref->slot);

	/* A stale reference may be to a further pool that has gone. */
	if ((ref->slot / UT_SLOTS_PER_PAGE < audit->core->pmm.end ||
	     (audit->core->pmm.last_id && ref->slot / UT_SLOTS_PER_PAGE < PMM_MAX_FRAMES)) &&
	    (!ref->generation || !cap || cap->generation != ref->generation))
		return NULL;
	return (cap ? ut_item_of(audit, cap->object, type) : NULL) ?:
	       ERR_PTR(ut_audit_fail(audit, "%s has a reference that is to no %s",
				     ut_audit_name(audit, holder), ut_type_name(type)));
}

/* Regions are known by their slab. Those of loans and grants are taken off the count later. */
static int check_ties(struct ut_auditor *audit, void *chunk)
{
	struct ut_cap *cap = chunk;
	u32 outside = 0, slot = ut_cap_slot(audit->core, cap);
	bool exported = cap->state & UT_CAP_EXPORTED;
	struct ut_tie *tie;
	int ret;

	if (ut_audit_hlist(audit, &cap->ties, sizeof(*tie)) < 0)
		return ut_audit_fail(audit, "the ties of slot %u are broken", slot);

	hlist_for_each_entry(tie, &cap->ties, node) {
		void *region = container_of(tie, struct ut_region, tie);

		if (tie->cap != cap)
			return ut_audit_fail(audit, "slot %u has a tie that is not its own", slot);
		if (ut_audit_is_chunk(audit, region, UT_SLAB_REGION)) {
			ret = ut_audit_region(audit, region, cap);
			if (ret)
				return ret;
		} else if (ut_audit_in_pool(audit, tie)) {
			audit->ties++;
		} else {
			outside++;
		}
		if (ut_audit_step(audit))
			return -EAGAIN;
	}

	if (exported && (!outside || cap->entry))
		return ut_audit_fail(audit, "slot %u is exported, but no descriptor holds it",
				     slot);
	if (outside > (exported ? DESCRIPTOR_TIES : 0))
		audit->foreign = true;
	return 0;
}

/* A descriptor is a user of the grant that pays for it, and of its object's origin. */
static int count_descriptor(struct ut_auditor *audit, struct ut_cap *cap, struct ut_item *origin)
{
	struct ut_item *payer = ut_audit_object(audit, &ut_payer(cap)->obj);

	if (IS_ERR(payer))
		return PTR_ERR(payer);
	payer->users++;
	if (origin)
		origin->users++;
	return 0;
}

/* With no call in progress and no work item pending, every capability is live and at rest. */
static int check_state(struct ut_auditor *audit, struct ut_cap *cap, struct ut_cap *parent)
{
	u32 slot = ut_cap_slot(audit->core, cap);
	struct ut_grant *payer = ut_payer(cap);

	if (!cap->generation || cap->generation > audit->core->generation)
		return ut_audit_fail(audit, "slot %u is in the tree with generation %llu",
				     slot, cap->generation);
	if (cap->state & ~UT_CAP_EXPORTED)
		return ut_audit_fail(audit, "slot %u has state %#x, but nothing is reaping it",
				     slot, cap->state);
	if (cap->users || cap->refs != 1)
		return ut_audit_fail(audit, "slot %u has %u users and %u references, and no call",
				     slot, (u32)cap->users, (u32)cap->refs);
	if (payer->budget.closed || payer->ending)
		return ut_audit_fail(audit, "slot %u is live, but its payer has ended", slot);
	if (parent && ut_payer(parent)->claim != payer->claim &&
	    !(ut_payer(parent)->claim->shared && payer->claim->shared))
		return ut_audit_fail(audit, "slot %u has passed between claims that are not shared",
				     slot);
	return 0;
}

static int check_derivation(struct ut_auditor *audit, struct ut_cap *cap, struct ut_cap *parent)
{
	bool copy = parent && parent->object == cap->object;
	u32 slot = ut_cap_slot(audit->core, cap);

	if (cap->rights & ~UT_RIGHTS_ALL)
		return ut_audit_fail(audit, "slot %u has unknown rights", slot);
	if ((copy || (parent && ut_cap_type(parent) == UT_TYPE_UNTYPED)) &&
	    cap->rights & ~parent->rights)
		return ut_audit_fail(audit, "slot %u has rights that its parent lacks", slot);
	if ((cap->badge && !cap->object->type->badged) ||
	    (copy && parent->badge && cap->badge != parent->badge))
		return ut_audit_fail(audit, "slot %u has a badge that it cannot have got", slot);
	return 0;
}

static int check_cap(struct ut_auditor *audit, struct ut_cap *cap, struct ut_cap *parent)
{
	u32 slot = ut_cap_slot(audit->core, cap);
	struct ut_item *item, *origin = NULL;
	int ret;

	ret = check_state(audit, cap, parent);
	if (ret)
		return ret;

	item = ut_audit_object(audit, cap->object);
	if (IS_ERR(item))
		return PTR_ERR(item);
	item->refs++;
	item->readers += !!(cap->rights & UT_RIGHT_READ);
	item->open = ut_cap_type(cap) == UT_TYPE_GRANT;
	audit->held += !!cap->entry;
	audit->slots++;

	/* Otherwise the end of that grant would not reach it. */
	if (cap->object->origin) {
		origin = ut_item_find(audit, &cap->object->origin->obj, UT_ITEM_OBJECT);
		if (!origin || !origin->open)
			return ut_audit_fail(audit, "slot %u is not below its object's origin",
					     slot);
	}

	ret = check_derivation(audit, cap, parent);
	if (!ret && cap->state & UT_CAP_EXPORTED)
		ret = count_descriptor(audit, cap, origin);
	return ret;
}

/* Walks the brackets from the opening of @root to its closing, with a stack of open slots. */
static int check_tree(struct ut_auditor *audit, struct ut_cap *root)
{
	u32 start = 2 * ut_cap_slot(audit->core, root), id = start, depth = 0;
	struct ut_cap *cap = root;
	int ret;

	do {
		struct ut_cap *parent = depth ? cap_in(audit, audit->stack[depth - 1]) : NULL;
		u32 next = cap->nodes[id % 2].next;

		if (id % 2 == UT_OPEN) {
			if (!ut_audit_reach(audit, cap, UT_SLAB_SLOT))
				return ut_audit_fail(audit, "slot %u is in the tree twice", id / 2);
			ret = check_cap(audit, cap, parent);
			if (ret)
				return ret;
			audit->stack[depth++] = id / 2;
		} else {
			if (cap != parent)
				return ut_audit_fail(audit,
						     "slot %u closes before slot %u inside it",
						     id / 2, audit->stack[depth - 1]);
			ut_item_find(audit, cap->object, UT_ITEM_OBJECT)->open = false;
			depth--;
		}

		cap = cap_in(audit, next / 2);
		if (!cap || cap->nodes[next % 2].prev != id || (!depth && next != start))
			return ut_audit_fail(audit, "the tree's link after slot %u is broken",
					     id / 2);
		id = next;
		if (ut_audit_step(audit))
			return -EAGAIN;
	} while (depth);
	return 0;
}

static int check_claim(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_grant *claim = item->address;

	if (claim->granter || !claim->cap)
		return 0;
	if (!ut_audit_is_chunk(audit, claim->cap, UT_SLAB_SLOT))
		return ut_audit_fail(audit, "claim %llu has no capability", claim->obj.serial);
	audit->claims++;
	return check_tree(audit, claim->cap);
}

static int check_in_tree(struct ut_auditor *audit, void *cap)
{
	if (ut_audit_was_reached(audit, cap))
		return 0;
	return ut_audit_fail(audit, "slot %u is in no tree", ut_cap_slot(audit->core, cap));
}

static int check_totals(struct ut_auditor *audit)
{
	struct ut_core *core = audit->core;

	if (audit->slots != core->nr_slots || audit->slots > core->max_slots)
		return ut_audit_fail(audit, "%u slots are in use, but the core counts %u of %u",
				     audit->slots, core->nr_slots, core->max_slots);
	if (ut_audit_rbtree(audit, &core->claims) != audit->claims ||
	    core->nr_claims != audit->claims)
		return ut_audit_fail(audit, "the tree of claims is broken, or does not have %u",
				     audit->claims);
	return 0;
}

/* Finds every capability, with its object. Only then can a region's reference be followed. */
int ut_audit_caps(struct ut_auditor *audit)
{
	int ret = ut_audit_each(audit, UT_ITEM_BUDGET, check_claim) ?:
		  ut_audit_each_chunk(audit, UT_SLAB_SLOT, check_in_tree) ?:
		  ut_audit_each_chunk(audit, UT_SLAB_SLOT, check_ties);

	return ret || !audit->scope->whole ? ret : check_totals(audit);
}

/* A root CNode's entries are a page of its own. Any other's follow its header. */
static int check_storage(struct ut_auditor *audit, struct ut_cnode *cnode)
{
	struct ut_object *obj = &cnode->obj;
	u64 bytes = (u64)cnode->size * sizeof(u32);
	u32 frame = ut_audit_frame(audit, cnode->entries);

	if (obj->type->has_record) {
		if (ut_audit_in_pool(audit, cnode->entries) && PAGE_ALIGNED(cnode->entries) &&
		    bytes <= PAGE_SIZE)
			return ut_audit_own(audit, frame, 1,
					    PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL,
						      ut_id(audit->core, ut_payer(obj))));
	} else if (cnode->entries == (void *)obj + UT_CNODE_HEADER_SIZE &&
		   obj->size == UT_CNODE_HEADER_SIZE + bytes &&
		   ut_audit_in_pool(audit, (void *)obj + obj->size - 1)) {
		return 0;
	}
	return ut_audit_fail(audit, "the entries of %s are not in its memory",
			     ut_audit_name(audit, obj));
}

int ut_audit_cnode(struct ut_auditor *audit, struct ut_cnode *cnode)
{
	int ret = check_storage(audit, cnode);
	u32 i;

	if (ret)
		return ret;

	for (i = 0; i < cnode->size; i++) {
		struct ut_cap *cap;

		if (ut_audit_spend(audit, 2))
			return -EAGAIN;
		if (!cnode->entries[i])
			continue;
		cap = cap_in(audit, cnode->entries[i]);
		if (!cap || cap->entry != &cnode->entries[i] || i < cnode->drained)
			return ut_audit_fail(audit, "entry %u of %s does not hold slot %u", i,
					     ut_audit_name(audit, &cnode->obj), cnode->entries[i]);
		audit->held--;
	}
	return 0;
}
