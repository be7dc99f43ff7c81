// SPDX-License-Identifier: GPL-2.0-only
/*
 * Global slots, the derivation tree, the dead list and CNode entries.
 */
#include "untyped/audit/internal.h"
#include "untyped/mem/region.h"

/* A descriptor ties itself to its capability, and a window or a watcher. */
#define DESCRIPTOR_TIES	2

/* The capability in @slot, live or dead, or NULL. */
static struct ut_cap *cap_in(const struct ut_auditor *audit, u32 slot)
{
	struct ut_cap *cap = ut_cap_at(audit->pool, slot);

	return ut_audit_is_chunk(audit, cap, UT_SLAB_SLOT) ? cap : NULL;
}

/* The object that @ref, which @holder keeps, leads to. NULL if it is stale. */
struct ut_item *ut_audit_ref(struct ut_auditor *audit, const struct ut_ref *ref,
			     enum ut_type type, const struct ut_object *holder)
{
	struct ut_cap *cap = cap_in(audit, ref->slot);

	if (ref->slot / UT_SLOTS_PER_PAGE < audit->pool->pmm.nr_frames &&
	    (!ref->generation || !cap || cap->generation != ref->generation))
		return NULL;
	return (cap ? ut_item_of(audit, cap->object, type) : NULL) ?:
	       ERR_PTR(ut_audit_fail(audit, "%s has a reference that is to no %s",
				     ut_audit_name(audit, holder), ut_type_name(type)));
}

/* Regions are known by their slab. Those of loans and grants are taken off the count later. */
static int check_ties(struct ut_auditor *audit, struct ut_cap *cap)
{
	u32 outside = 0, slot = ut_cap_slot(audit->pool, cap);
	struct hlist_node **link;
	int ret;

	for (link = &cap->ties.first; *link; link = &(*link)->next) {
		void *region = container_of(*link, struct ut_region, tie.node);

		if (!ut_audit_readable(audit, *link, sizeof(struct ut_tie)) ||
		    (*link)->pprev != link)
			return ut_audit_fail(audit, "the ties of slot %u are broken", slot);

		if (ut_audit_is_chunk(audit, region, UT_SLAB_REGION)) {
			ret = ut_audit_region(audit, region, cap);
			if (ret)
				return ret;
		} else if (ut_audit_in_pool(audit, *link)) {
			audit->ties++;
		} else {
			outside++;
		}
		cond_resched();
	}

	if (cap->exported && ut_cap_is_live(cap) && (!outside || cap->holder))
		return ut_audit_fail(audit, "slot %u is exported, but no descriptor holds it",
				     slot);
	if (outside > (cap->exported ? DESCRIPTOR_TIES : 0))
		audit->foreign = true;
	return 0;
}

/* A descriptor pins the grant that pays for it, and the one that its object came from. */
static int count_pins(struct ut_auditor *audit, struct ut_cap *cap, struct ut_item *origin)
{
	struct ut_grant *grant = ut_account_grant(ut_slab_account(cap));
	struct ut_item *payer = ut_audit_object(audit, &grant->obj);

	if (IS_ERR(payer))
		return PTR_ERR(payer);
	payer->users++;
	if (origin)
		origin->users++;
	return 0;
}

static int check_derivation(struct ut_auditor *audit, struct ut_cap *cap, struct ut_cap *parent)
{
	bool copy = parent && parent->object == cap->object;
	u32 slot = ut_cap_slot(audit->pool, cap);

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

static int check_live(struct ut_auditor *audit, struct ut_cap *cap, struct ut_cap *parent)
{
	struct ut_item *item = ut_audit_object(audit, cap->object), *origin = NULL;
	u32 slot = ut_cap_slot(audit->pool, cap);
	int ret;

	if (IS_ERR(item))
		return PTR_ERR(item);
	item->refs++;
	item->readers += !!(cap->rights & UT_RIGHT_READ);
	item->open = ut_cap_type(cap) == UT_TYPE_GRANT;
	audit->held += !!cap->holder;

	if (!ut_cap_is_live(cap) || cap->generation > audit->pool->generation)
		return ut_audit_fail(audit, "slot %u is in the tree with generation %llu",
				     slot, cap->generation);
	if (ut_slab_account(cap)->closed)
		return ut_audit_fail(audit, "slot %u is live, but its account is closed", slot);

	/* Otherwise the end of that grant would not reach it. */
	if (cap->object->origin) {
		origin = ut_item_find(audit, &cap->object->origin->obj, UT_ITEM_OBJECT);
		if (!origin || !origin->open)
			return ut_audit_fail(audit, "slot %u is not below its object's origin",
					     slot);
	}

	ret = check_derivation(audit, cap, parent);
	if (!ret && cap->exported)
		ret = count_pins(audit, cap, origin);
	return ret;
}

/* Walks the brackets from the opening of @root to its closing, with a stack of open slots. */
static int check_tree(struct ut_auditor *audit, struct ut_cap *root)
{
	u32 start = 2 * ut_cap_slot(audit->pool, root), id = start, depth = 0;
	struct ut_cap *cap = root;
	int ret;

	do {
		struct ut_cap *parent = depth ? cap_in(audit, audit->work[depth - 1]) : NULL;
		u32 next = cap->nodes[id % 2].next;

		if (id % 2 == UT_OPEN) {
			if (!ut_audit_reach(audit, cap, UT_SLAB_SLOT))
				return ut_audit_fail(audit, "slot %u is in the tree twice", id / 2);
			ret = check_live(audit, cap, parent);
			if (ret)
				return ret;
			audit->work[depth++] = id / 2;
		} else {
			if (cap != parent)
				return ut_audit_fail(audit,
						     "slot %u closes before slot %u inside it",
						     id / 2, audit->work[depth - 1]);
			ut_item_find(audit, cap->object, UT_ITEM_OBJECT)->open = false;
			depth--;
		}

		cap = cap_in(audit, next / 2);
		if (!cap || cap->nodes[next % 2].prev != id || (!depth && next != start))
			return ut_audit_fail(audit, "the tree's link after slot %u is broken",
					     id / 2);
		id = next;
		cond_resched();
	} while (depth);
	return 0;
}

static int check_claims(struct ut_auditor *audit)
{
	struct ut_pool *pool = audit->pool;
	long claims = ut_audit_list(audit, &pool->claims);
	struct ut_grant *claim;
	int ret;

	if (claims != pool->nr_claims)
		return ut_audit_fail(audit, "the list of claims is broken, or does not have %u",
				     pool->nr_claims);

	list_for_each_entry(claim, &pool->claims, node) {
		if (!ut_item_find(audit, &claim->account, UT_ITEM_ACCOUNT) || claim->obj.parent ||
		    !ut_audit_is_chunk(audit, claim->cap, UT_SLAB_SLOT))
			return ut_audit_fail(audit, "the list of claims has something else in it");
		ret = ut_cap_is_live(claim->cap) ? check_tree(audit, claim->cap) : 0;
		if (ret)
			return ret;
	}
	return 0;
}

static int check_dead(struct ut_auditor *audit)
{
	struct ut_pool *pool = audit->pool;
	struct ut_cap *cap, *prev = NULL;
	struct ut_item *item;

	if (ut_audit_list(audit, &pool->dead) < 0)
		return ut_audit_fail(audit, "the dead list is broken");

	list_for_each_entry(cap, &pool->dead, dead) {
		if (!ut_audit_reach(audit, cap, UT_SLAB_SLOT) || ut_cap_is_live(cap) || cap->holder)
			return ut_audit_fail(audit, "the dead list has something that is not dead");
		if (prev && (s32)(cap->ticket - prev->ticket) < 0)
			return ut_audit_fail(audit, "the dead list is out of order at slot %u",
					     ut_cap_slot(pool, cap));

		item = ut_audit_object(audit, cap->object);
		if (IS_ERR(item))
			return PTR_ERR(item);
		item->refs++;
		audit->closing |= cap->exported;
		prev = cap;
		cond_resched();
	}
	return 0;
}

/* Every slot that is in use has been reached by now, so its ties can name any other. */
static int check_slots(struct ut_auditor *audit)
{
	struct ut_pool *pool = audit->pool;
	struct ut_cap *cap, *first = pmm_virt(&pool->pmm, audit->zone->start);
	unsigned long piece;
	u32 slots = 0;
	int ret;

	for_each_andnot_bit(piece, audit->used, audit->reached, ut_audit_nr_pieces(audit)) {
		if (ut_slab_page(first + piece)->slab == UT_SLAB_SLOT)
			return ut_audit_fail(audit, "slot %u is in no tree, and is not dead",
					     ut_cap_slot(pool, first + piece));
		cond_resched();
	}

	for_each_set_bit(piece, audit->used, ut_audit_nr_pieces(audit)) {
		cap = first + piece;
		cond_resched();
		if (ut_slab_page(cap)->slab != UT_SLAB_SLOT)
			continue;
		ret = check_ties(audit, cap);
		if (ret)
			return ret;
		slots++;
	}
	if (slots != pool->nr_slots || slots > pool->max_slots)
		return ut_audit_fail(audit, "%u slots are in use, but the pool counts %u of %u",
				     slots, pool->nr_slots, pool->max_slots);
	return 0;
}

/* Finds every capability, with its object and its regions. */
int ut_audit_caps(struct ut_auditor *audit)
{
	return check_claims(audit) ?: check_dead(audit) ?: check_slots(audit);
}

/* A root CNode's entries are a page of its own. Any other's follow its header. */
static int check_storage(struct ut_auditor *audit, struct ut_cnode *cnode)
{
	struct ut_object *obj = &cnode->obj;
	u64 bytes = (u64)cnode->size * sizeof(u32);
	u32 frame = ut_audit_frame(audit, cnode->entries);

	if (obj->type->described) {
		if (ut_audit_in_pool(audit, cnode->entries) && PAGE_ALIGNED(cnode->entries) &&
		    bytes <= PAGE_SIZE)
			return ut_audit_claim(audit, frame, 1,
					      PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL,
							ut_id(audit->pool, ut_slab_account(obj))));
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

		if (!cnode->entries[i])
			continue;
		cap = cap_in(audit, cnode->entries[i]);
		if (!cap || cap->holder != &cnode->entries[i] || i < cnode->drained)
			return ut_audit_fail(audit, "entry %u of %s does not hold slot %u", i,
					     ut_audit_name(audit, &cnode->obj), cnode->entries[i]);
		audit->held--;
	}
	return 0;
}
