// SPDX-License-Identifier: GPL-2.0-only
/*
 * Finding every object, and counting its references.
 */
#include "untyped/audit/internal.h"
#include "untyped/map/vspace.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/mo.h"

/* How much the audit reads of each type whose references it knows. Otherwise 0. */
static size_t known_size(enum ut_type type)
{
	switch (type) {
	case UT_TYPE_UNTYPED:
		return sizeof(struct ut_untyped);
	case UT_TYPE_FRAME:
		return sizeof(struct ut_frame);
	case UT_TYPE_MO:
		return sizeof(struct ut_mo);
	case UT_TYPE_CNODE:
		return sizeof(struct ut_cnode);
	case UT_TYPE_VSPACE:
		return sizeof(struct ut_vspace);
	case UT_TYPE_LOAN:
		return sizeof(struct ut_loan);
	case UT_TYPE_GRANT:
	case UT_TYPE_ENDPOINT:
	case UT_TYPE_NOTIFICATION:
		return sizeof(struct ut_object);
	default:
		return 0;
	}
}

static bool is_type(struct ut_auditor *audit, const struct ut_type_ops *type)
{
	if (type && type == audit->type)
		return true;
	if (ut_audit_in_pool(audit, type) || !ut_audit_readable(audit, type, sizeof(*type)) ||
	    type->id == UT_TYPE_EMPTY || type->id > U8_MAX || type->struct_size > SZ_64K ||
	    type->struct_size < max(known_size(type->id), sizeof(struct ut_object)))
		return false;

	/* A type with nothing to destroy can have nothing but its own memory. */
	if (!known_size(type->id) && (type->destroy || type->drain))
		audit->foreign = true;
	audit->type = type;
	return true;
}

static bool is_in_place(struct ut_auditor *audit, struct ut_object *obj)
{
	const struct pmm *pmm = &audit->core->pmm;

	if (obj->type->has_record)
		return ut_audit_reach(audit, obj, UT_SLAB_RECORD);
	if (obj->type->id == UT_TYPE_GRANT)
		return ut_item_find(audit, ut_to_grant(obj), UT_ITEM_BUDGET);
	/* A type of a higher tier's may live with Linux. */
	if (!ut_audit_in_pool(audit, obj))
		return obj->type->id >= UT_NR_TYPES && !known_size(obj->type->id);
	return obj->parent &&
	       obj->phys == pmm_phys(pmm, ut_audit_frame(audit, obj)) + offset_in_page(obj) &&
	       ut_audit_in_pool(audit, (void *)obj + obj->type->struct_size - 1);
}

/* The item for what something says is an object. After this, all of it can be read. */
struct ut_item *ut_audit_object(struct ut_auditor *audit, struct ut_object *obj)
{
	struct ut_item *item = ut_item_find(audit, obj, UT_ITEM_OBJECT);

	if (item)
		return item;
	if (!ut_audit_readable(audit, obj, sizeof(*obj)) || !is_type(audit, obj->type))
		return ERR_PTR(ut_audit_fail(audit, "something refers to what is no object"));
	if (!is_in_place(audit, obj))
		return ERR_PTR(ut_audit_fail(audit, "%s is not where its type lives",
					     ut_audit_name(audit, obj)));
	return ut_item_add(audit, obj, UT_ITEM_OBJECT);
}

/* NULL unless @obj is an object of @type that has been found already. */
struct ut_item *ut_item_of(const struct ut_auditor *audit, const struct ut_object *obj,
			   enum ut_type type)
{
	struct ut_item *item = ut_item_find(audit, obj, UT_ITEM_OBJECT);

	return item && obj->type->id == type ? item : NULL;
}

/* Counts a reference that @holder has on the untyped @obj, if that is not NULL. */
static int refer_to_untyped(struct ut_auditor *audit, struct ut_object *holder,
			    struct ut_object *obj)
{
	struct ut_item *item = obj ? ut_audit_object(audit, obj) : NULL;

	if (IS_ERR_OR_NULL(item))
		return PTR_ERR_OR_ZERO(item);
	if (obj->type->id != UT_TYPE_UNTYPED || ut_to_untyped(obj)->device)
		return ut_audit_fail(audit, "the memory of %s is no untyped of RAM",
				     ut_audit_name(audit, holder));
	item->refs++;
	return 0;
}

static int count_tie(struct ut_auditor *audit, struct ut_object *obj, struct ut_tie *tie)
{
	if (hlist_unhashed(&tie->node))
		return 0;
	if (!ut_audit_readable(audit, tie->node.pprev, sizeof(void *)) ||
	    *tie->node.pprev != &tie->node)
		return ut_audit_fail(audit, "the tie of %s is loose", ut_audit_name(audit, obj));
	audit->ties--;
	return 0;
}

static int explore_parent(struct ut_auditor *audit, struct ut_object *obj)
{
	struct ut_item *parent;

	if (!obj->parent)
		return 0;
	parent = ut_audit_object(audit, obj->parent);
	if (IS_ERR(parent))
		return PTR_ERR(parent);
	/* This also rules out a cycle. */
	if (obj->parent->serial >= obj->serial)
		return ut_audit_fail(audit, "%s is older than its parent",
				     ut_audit_name(audit, obj));
	parent->refs++;
	parent->children++;
	return 0;
}

static int explore_untyped(struct ut_auditor *audit, struct ut_untyped *ut)
{
	struct ut_object *child;
	struct ut_item *item;

	if (ut_audit_list(audit, &ut->objects) != ut->obj.children)
		return ut_audit_fail(audit, "the child list of %s is broken, or does not have %u",
				     ut_audit_name(audit, &ut->obj), ut->obj.children);

	list_for_each_entry(child, &ut->objects, sibling) {
		item = ut_audit_object(audit, child);
		if (IS_ERR(item))
			return PTR_ERR(item);
		if (child->parent != &ut->obj)
			return ut_audit_fail(audit, "%s is in the child list of a stranger",
					     ut_audit_name(audit, child));
		if (ut_audit_step(audit))
			return -EAGAIN;
	}
	return 0;
}

static int explore_mappable(struct ut_auditor *audit, struct ut_mappable *m)
{
	struct ut_item *family = ut_item_find(audit, m->family, UT_ITEM_FAMILY);
	bool sound;

	if (m->obj.type->id == UT_TYPE_FRAME)
		sound = m->family == &ut_to_frame(&m->obj)->family;
	else
		sound = family ? ut_audit_is_chunk(audit, m->family, UT_SLAB_RECORD) :
				ut_audit_reach(audit, m->family, UT_SLAB_RECORD);
	if (!sound)
		return ut_audit_fail(audit, "%s has no family", ut_audit_name(audit, &m->obj));

	family = ut_item_add(audit, m->family, UT_ITEM_FAMILY);
	if (IS_ERR(family))
		return PTR_ERR(family);
	family->refs++;
	return 0;
}

static int explore_mo(struct ut_auditor *audit, struct ut_mo *mo)
{
	struct ut_item *loan = ut_audit_ref(audit, &mo->payer, UT_TYPE_LOAN, &mo->map.obj);

	if (IS_ERR(loan))
		return PTR_ERR(loan);
	if (loan)
		loan->users++;
	return explore_mappable(audit, &mo->map);
}

static int explore_vspace(struct ut_auditor *audit, struct ut_vspace *vspace)
{
	if (vspace->space.vspace != vspace)
		return ut_audit_fail(audit, "the space of %s does not lead back to it",
				     ut_audit_name(audit, &vspace->obj));
	if (vspace->edit.start < vspace->edit.end || vspace->edit_tie.cap)
		return ut_audit_fail(audit, "%s has an edit that nobody is finishing",
				     ut_audit_name(audit, &vspace->obj));
	return PTR_ERR_OR_ZERO(ut_audit_ref(audit, &vspace->pager, UT_TYPE_ENDPOINT,
					    &vspace->obj)) ?:
	       PTR_ERR_OR_ZERO(ut_audit_ref(audit, &vspace->cow.notification,
					    UT_TYPE_NOTIFICATION, &vspace->obj)) ?:
	       PTR_ERR_OR_ZERO(ut_item_add(audit, &vspace->space, UT_ITEM_SPACE));
}

static bool is_cap_of(struct ut_auditor *audit, struct ut_cap *cap, struct ut_object *obj)
{
	return ut_audit_is_chunk(audit, cap, UT_SLAB_SLOT) && cap->object == obj;
}

static int explore_loan(struct ut_auditor *audit, struct ut_loan *loan)
{
	if (!is_cap_of(audit, loan->cap, &loan->obj))
		return ut_audit_fail(audit, "%s has lost its capability",
				     ut_audit_name(audit, &loan->obj));
	return count_tie(audit, &loan->obj, &loan->tie) ?:
	       refer_to_untyped(audit, &loan->obj, loan->ut ? &loan->ut->obj : NULL);
}

/* The tree has passed, so each of its nodes can be read. */
static int check_grants(struct ut_auditor *audit, struct ut_grant *granter)
{
	struct rb_node *node;
	u64 serial = 0;

	for (node = rb_first(&granter->grants); node; node = rb_next(node)) {
		struct ut_grant *grant = rb_entry(node, struct ut_grant, node);

		if (!ut_item_of(audit, &grant->obj, UT_TYPE_GRANT) || grant->granter != granter ||
		    !grant->cap || grant->obj.serial <= serial)
			return ut_audit_fail(audit, "%s lists a grant that it does not have",
					     ut_audit_name(audit, &granter->obj));
		serial = grant->obj.serial;
		ut_item_find(audit, &granter->obj, UT_ITEM_OBJECT)->users++;
		if (ut_audit_step(audit))
			return -EAGAIN;
	}
	return 0;
}

/* A grant that has not ended is in its granter's tree, and is a user of its granter. */
static int explore_grant(struct ut_auditor *audit, struct ut_item *item, struct ut_grant *grant)
{
	struct ut_object *obj = &grant->obj;

	if (obj->parent != (grant->granter ? &grant->granter->obj : NULL))
		return ut_audit_fail(audit, "%s does not draw on its granter's budget",
				     ut_audit_name(audit, obj));
	if (grant->budget.released || grant->budget.closed != !grant->cap ||
	    grant->ending != !grant->cap || (grant->cap && !is_cap_of(audit, grant->cap, obj)))
		return ut_audit_fail(audit, "%s has half ended", ut_audit_name(audit, obj));
	if (ut_audit_rbtree(audit, &grant->grants) < 0)
		return ut_audit_fail(audit, "the grants of %s are a broken tree",
				     ut_audit_name(audit, obj));

	item->refs += grant->users;
	return check_grants(audit, grant) ?: count_tie(audit, obj, &grant->tie) ?:
	       refer_to_untyped(audit, obj, grant->memory);
}

/* Follows all that an object refers to, which may find more objects. */
static int explore(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;
	int ret = explore_parent(audit, obj);

	if (ret)
		return ret;

	switch (obj->type->id) {
	case UT_TYPE_UNTYPED:
		return explore_untyped(audit, ut_to_untyped(obj));
	case UT_TYPE_FRAME:
		return explore_mappable(audit, ut_to_mappable(obj));
	case UT_TYPE_MO:
		return explore_mo(audit, ut_to_mo(obj));
	case UT_TYPE_CNODE:
		return ut_audit_cnode(audit, container_of(obj, struct ut_cnode, obj));
	case UT_TYPE_VSPACE:
		return explore_vspace(audit, ut_to_vspace(obj));
	case UT_TYPE_LOAN:
		return explore_loan(audit, ut_to_loan(obj));
	case UT_TYPE_GRANT:
		return explore_grant(audit, item, ut_to_grant(obj));
	default:
		return 0;
	}
}

static int check_users(struct ut_auditor *audit, struct ut_item *item, struct ut_grant *grant)
{
	if (!ut_audit_agrees(audit, grant->users, item->users))
		return ut_audit_fail(audit, "%s has %u users, but counts %u",
				     ut_audit_name(audit, &grant->obj), item->users, grant->users);
	return 0;
}

static int check_refs(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;

	if (!obj->refs || !ut_audit_agrees(audit, obj->refs, item->refs))
		return ut_audit_fail(audit, "%s has %u references, but counts %u",
				     ut_audit_name(audit, obj), item->refs, obj->refs);
	if (!ut_audit_agrees(audit, obj->children, item->children))
		return ut_audit_fail(audit, "%s has %u children, but counts %u",
				     ut_audit_name(audit, obj), item->children, obj->children);
	if (obj->readers != item->readers)
		return ut_audit_fail(audit, "%s has %u readers, but counts %u",
				     ut_audit_name(audit, obj), item->readers, obj->readers);
	if (obj->type->id == UT_TYPE_GRANT)
		return check_users(audit, item, ut_to_grant(obj));
	return 0;
}

/* A grant may have no capability left, and be kept only by its users and children. */
static int find_grant(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_grant *grant = item->address;

	return grant->budget.released ? 0 : PTR_ERR_OR_ZERO(ut_audit_object(audit, &grant->obj));
}

/* Once every capability has been found. */
int ut_audit_objects(struct ut_auditor *audit)
{
	int ret = ut_audit_each(audit, UT_ITEM_BUDGET, find_grant) ?:
		  ut_audit_each(audit, UT_ITEM_OBJECT, explore);

	if (ret)
		return ret;
	if (audit->held)
		return ut_audit_fail(audit, "%u capabilities name a CNode entry that is not theirs",
				     audit->held);
	if (audit->ties)
		audit->foreign = true;
	return ut_audit_each(audit, UT_ITEM_OBJECT, check_refs);
}
