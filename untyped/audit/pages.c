// SPDX-License-Identifier: GPL-2.0-only
/*
 * Families, and the radix trees of their MemoryObjects.
 */
#include "untyped/audit/internal.h"
#include "untyped/mem/cow_pool.h"
#include "untyped/mem/mo.h"
#include "untyped/mem/radix.h"

/**
 * struct cursor - the walk's place in one node
 * @entry: the entry that points to it
 * @base: the first index that it covers
 * @next: the next of its entries to look at
 * @pages: found below it so far
 */
struct cursor {
	u64 entry;
	u64 base;
	u32 next;
	u64 pages;
};

/**
 * struct walk - a walk of one tree
 * @mo: whose it is
 * @owner: of its pages
 * @path: the nodes that it is in
 * @depth: how many
 * @last: the highest index so far that has a page
 */
struct walk {
	struct ut_mo *mo;
	struct pmm_owner owner;
	struct cursor path[UT_RADIX_LEVELS];
	int depth;
	u32 last;
};

/* A stranger's recall may have a reference on a family that is not its own. */
static bool has_right_refs(struct ut_auditor *audit, struct ut_family *family)
{
	struct ut_mappable *m = list_first_entry(&family->members, struct ut_mappable, member);
	u32 refs = m->obj.type->id == UT_TYPE_MO ? ut_to_mo_family(family)->refs : 1;

	return audit->scope->whole ? refs == family->nr_members : refs >= family->nr_members;
}

static int check_family(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_family *family = item->address;
	u32 id = ut_id(audit->core, family);
	struct ut_mappable *m;

	if (ut_audit_list(audit, &family->members) != item->refs ||
	    family->nr_members != item->refs)
		return ut_audit_fail(audit, "the members of family %#x are broken, or are not %u",
				     id, item->refs);

	list_for_each_entry(m, &family->members, member) {
		if (!ut_item_find(audit, &m->obj, UT_ITEM_OBJECT) || m->family != family)
			return ut_audit_fail(audit, "family %#x lists a stranger", id);
		if (ut_audit_step(audit))
			return -EAGAIN;
	}
	if (!has_right_refs(audit, family))
		return ut_audit_fail(audit, "family %#x has references besides its members", id);
	return 0;
}

/* Whether @count frames from @frame on can be out on @loan, and be found when it is revoked. */
static bool is_within(struct ut_auditor *audit, const struct ut_loan *loan, u32 frame, u32 count)
{
	u64 start = ut_payer(loan)->home->split, end = ut_payer(loan)->home->end;

	if (loan->ut) {
		start = loan->ut->first;
		end = start + loan->ut->frames;
	}
	return frame >= max_t(u64, start, loan->low) &&
	       (u64)frame + count <= min_t(u64, end, loan->high) &&
	       pmm_is_tracked(&audit->core->pmm, frame, count);
}

static bool may_pay(const struct ut_loan *loan, const struct ut_mo *mo)
{
	return loan->obj.type == &ut_donation_type || loan->cap->generation == mo->payer.generation;
}

/* A run of @count pages at @index, the first of which has @entry. */
static int check_pages(struct ut_auditor *audit, struct walk *walk, u64 entry, u32 index, u32 count)
{
	struct ut_object *loan = &ut_entry_loan(audit->core, entry)->obj;
	struct ut_item *item = ut_item_of(audit, loan, UT_TYPE_LOAN);
	u32 i, n, frame = ut_entry_frame(entry);
	struct ut_object *obj = &walk->mo->map.obj;
	int ret;

	if (!item || !is_within(audit, ut_to_loan(loan), frame, count))
		return ut_audit_fail(audit, "page %u of %s is not from the loan that it names",
				     index, ut_audit_name(audit, obj));

	if (!ut_family_may_have(walk->mo->map.family, ut_to_loan(loan)))
		return ut_audit_fail(audit, "page %u of %s is from a source that it has not noted",
				     index, ut_audit_name(audit, obj));
	if (entry & UT_ENTRY_COPY && !ut_mo_is_snapshot(walk->mo))
		return ut_audit_fail(audit, "page %u of %s is a copy, in an original",
				     index, ut_audit_name(audit, obj));
	if (entry & UT_ENTRY_COPY && !may_pay(ut_to_loan(loan), walk->mo))
		return ut_audit_fail(audit, "page %u of %s is a copy that a stranger paid for",
				     index, ut_audit_name(audit, obj));

	/* The first leaf to have a page is counted as its owner. */
	for (i = 0; i < count; i += n) {
		n = find_next_bit(audit->owned, frame + count, frame + i) - (frame + i);
		ret = n ? ut_audit_own(audit, frame + i, n, walk->owner) : 0;
		if (ret)
			return ret;
		item->pages += n;
		n = max(n, 1U);
		if (ut_audit_spend(audit, 4))
			return -EAGAIN;
	}

	for (i = 0; i < count; i++) {
		const struct pmm_meta *meta = pmm_meta(&audit->core->pmm, frame + i);

		if (!pmm_is_owner(meta, walk->owner) || meta->page_idx != index + i)
			return ut_audit_fail(audit, "page %u of %s is frame %u, which disagrees",
					     index + i, ut_audit_name(audit, obj), frame + i);
		audit->shares[frame + i]++;
		if (ut_audit_spend(audit, 2))
			return -EAGAIN;
	}
	walk->last = index + count - 1;
	return 0;
}

static int check_leaf(struct ut_auditor *audit, struct walk *walk, struct cursor *at)
{
	const u64 *leaf = pmm_virt(&audit->core->pmm, ut_entry_frame(at->entry));
	u32 count;
	int ret;

	if (pmm_meta(&audit->core->pmm, ut_entry_frame(at->entry))->flags & PMM_MARKED &&
	    ut_entry_run(leaf, UT_RADIX_FANOUT) != UT_RADIX_FANOUT)
		return ut_audit_fail(audit, "radix node %u is marked as one run, and is not",
				     ut_entry_frame(at->entry));

	for (; at->next < UT_RADIX_FANOUT; at->next += count) {
		count = ut_entry_run(leaf + at->next, UT_RADIX_FANOUT - at->next);
		if (ut_audit_spend(audit, UT_AUDIT_STEP + count))
			return -EAGAIN;
		if (!leaf[at->next])
			continue;
		ret = check_pages(audit, walk, leaf[at->next], at->base + at->next, count);
		if (ret)
			return ret;
		at->pages += count;
	}
	return 0;
}

/* Records the node that @entry points to, and goes down into it. */
static int enter(struct ut_auditor *audit, struct walk *walk, u64 entry, u64 base)
{
	u32 frame = ut_entry_frame(entry);

	if (!pmm_in_kernel_zone(&audit->core->pmm, frame) || base >= UT_MAX_PAGES)
		return ut_audit_fail(audit, "%s has a radix node where none can be",
				     ut_audit_name(audit, &walk->mo->map.obj));
	if (!ut_entry_value(entry))
		return ut_audit_fail(audit, "radix node %u counts no pages", frame);

	walk->path[walk->depth++] = (struct cursor){ .entry = entry, .base = base };
	return ut_audit_own(audit, frame, 1,
			    PMM_OWNER(PMM_MO_META, PMM_META_RADIX,
				      pmm_meta(&audit->core->pmm, frame)->owner));
}

static int leave(struct ut_auditor *audit, struct walk *walk)
{
	const struct cursor *at = &walk->path[--walk->depth];

	if (at->pages != ut_entry_value(at->entry))
		return ut_audit_fail(audit, "radix node %u has %llu pages below it, but counts %u",
				     ut_entry_frame(at->entry), at->pages,
				     ut_entry_value(at->entry));
	return 0;
}

static int step(struct ut_auditor *audit, struct walk *walk)
{
	struct cursor *at = &walk->path[walk->depth - 1];
	const u64 *node = pmm_virt(&audit->core->pmm, ut_entry_frame(at->entry));
	u32 i = at->next;

	if (walk->depth == UT_RADIX_LEVELS)
		return check_leaf(audit, walk, at) ?: leave(audit, walk);

	while (i < UT_RADIX_FANOUT && !node[i])
		i++;
	if (ut_audit_spend(audit, i - at->next))
		return -EAGAIN;
	if (i == UT_RADIX_FANOUT)
		return leave(audit, walk);

	at->next = i + 1;
	at->pages += ut_entry_value(node[i]);
	return enter(audit, walk, node[i], at->base + i * ut_radix_span(walk->depth));
}

static int check_tree(struct ut_auditor *audit, struct ut_item *item)
{
	struct ut_object *obj = item->address;
	struct walk walk = {};
	int ret;

	if (obj->type->id != UT_TYPE_MO || !ut_to_mo(obj)->root)
		return 0;

	walk.mo = ut_to_mo(obj);
	walk.owner = ut_mo_owner(audit->core, walk.mo);
	ret = enter(audit, &walk, walk.mo->root, 0);
	while (!ret && walk.depth)
		ret = step(audit, &walk);

	if (!ret && walk.last >= walk.mo->map.pages)
		return ut_audit_fail(audit, "%s has page %u, past its end",
				     ut_audit_name(audit, obj), walk.last);
	return ret;
}

int ut_audit_pages(struct ut_auditor *audit)
{
	return ut_audit_each(audit, UT_ITEM_FAMILY, check_family) ?:
	       ut_audit_each(audit, UT_ITEM_OBJECT, check_tree);
}
