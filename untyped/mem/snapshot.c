// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking a snapshot. The clone gets a radix tree of its own at once, from the caller's
 * budget, so that no later write needs more than a page to copy into.
 */
#include "untyped/mem/cow.h"
#include "untyped/mem/cow_pool.h"
#include "untyped/mem/hold.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/radix.h"
#include "untyped/mem/rmap.h"
#include "untyped/source/carve.h"

/**
 * struct snapshot - a snapshot that is being taken
 * @core: the core
 * @from: the object
 * @clone: the new object
 * @payer: the loan that pays for the clone's copies
 * @foreign: @from may have copies that another payer paid for. The clone must outlive
 *	that payer, so it shares none of them.
 * @nodes: for the clone's tree
 * @copies: how many pages of @from are such copies
 */
struct snapshot {
	struct ut_core *core;
	struct ut_mo *from;
	struct ut_mo *clone;
	struct ut_loan *payer;
	bool foreign;
	struct ut_nodes nodes;
	u32 copies;
};

/* Calls @visit with the path to the start of each leaf of the object, and its index. */
static void visit_leaves(struct snapshot *s,
			 void (*visit)(struct snapshot *s, struct ut_path *path, u32 index))
{
	struct ut_path path;
	u64 index;

	for (index = 0; index < s->from->map.pages; index = path.end) {
		ut_radix_walk(s->core, &s->from->root, index, &path);
		if (ut_path_leaf(&path)) {
			visit(s, &path, index);
			cond_resched();
		}
	}
}

static bool is_foreign_copy(const struct snapshot *s, u64 entry)
{
	const struct ut_loan *loan = entry & UT_ENTRY_COPY ? ut_entry_loan(s->core, entry) : NULL;

	return loan && loan != s->payer && loan->obj.type != &ut_donation_type;
}

static void count_leaf(struct snapshot *s, struct ut_path *path, u32 index)
{
	u32 i;

	ut_nodes_count(&s->nodes, 0, index, index + 1ULL);
	for (i = 0; s->foreign && i < UT_RADIX_FANOUT; i++)
		s->copies += is_foreign_copy(s, ut_path_leaf(path)[i]);
}

/* Gives the clone a copy of its own of page @index. */
static void copy_page_now(struct snapshot *s, u32 index)
{
	u32 frame, count = 1;
	struct ut_path path;
	u64 copy;

	ut_radix_walk(s->core, &s->clone->root, index, &path);
	frame = ut_loan_take(s->core, s->payer, &count, ut_mo_owner(s->core, s->from), index);
	copy = ut_cow_copy(s->core, ut_entry(frame, ut_id(s->core, s->payer)),
			   *ut_path_leaf(&path));
	ut_cow_replace(s->core, s->clone, &path, index, copy);
	cond_resched();
}

static void share_frames(struct ut_core *core, u32 frame, u32 count)
{
	struct pmm_meta *meta = pmm_meta(&core->pmm, frame), *end = meta + count;

	for (; meta != end; meta++)
		meta->shares++;
}

static void clone_leaf(struct snapshot *s, struct ut_path *from, u32 index)
{
	u64 *entries = ut_path_leaf(from);
	struct ut_path path;
	u32 i, n;

	for (i = 0; i < UT_RADIX_FANOUT; i += n) {
		n = ut_leaf_run(s->core, from, entries + i, UT_RADIX_FANOUT - i);
		if (entries[i])
			share_frames(s->core, ut_entry_frame(entries[i]), n);
	}

	ut_radix_walk(s->core, &s->clone->root, index, &path);
	ut_radix_grow(s->core, &path, index, &s->nodes);
	copy_page(ut_path_leaf(&path), entries);
	ut_radix_settle(s->core, &path, ut_entry_value(*from->entries[UT_RADIX_LEVELS - 1]));
	ut_leaf_meta(s->core, &path)->flags |= ut_leaf_meta(s->core, from)->flags & PMM_MARKED;

	for (i = 0; s->copies && i < UT_RADIX_FANOUT; i++)
		if (is_foreign_copy(s, entries[i]))
			copy_page_now(s, index + i);
}

/* A write makes one copy for each run of members with one payer, so those are kept together. */
static void join_family(struct snapshot *s)
{
	struct ut_family *family = s->from->map.family;
	struct ut_mo *mo;

	list_del(&s->clone->map.member);
	ut_lock(s->core);
	ut_family_put(s->clone->map.family);
	ut_to_mo_family(family)->refs++;
	s->clone->payer = ut_loan_add_client(s->core, s->payer);
	ut_unlock(s->core);

	ut_mappable_join(&s->clone->map, family);
	mo = s->clone;
	list_for_each_entry_continue_reverse(mo, &family->members, map.member) {
		if (mo->payer.generation == s->clone->payer.generation) {
			list_move(&s->clone->map.member, &mo->map.member);
			break;
		}
	}
}

/* Under the object's commit_lock. Changes nothing if it fails. */
static int clone_pages(struct ut_call *call, const struct ut_cmd_snapshot *cmd, struct snapshot *s)
{
	struct ut_shortage shortage = {};
	int ret;

	ret = ut_check_not_lost(call, cmd->mo, s->from);
	if (ret)
		return ret;

	s->foreign = ut_mo_is_snapshot(s->from) &&
		     s->from->payer.generation != s->payer->cap->generation;
	visit_leaves(s, count_leaf);
	if (!ut_nodes_alloc(&s->nodes, call->grant, PMM_PATH_CALL))
		return ut_fail_budget(call, UT_ERR_NOT_ENOUGH_MEMORY, call->grant,
				      s->nodes.wanted, "the snapshot's radix nodes");
	ret = s->copies ? ut_loan_begin(s->payer, s->copies, true, &shortage.available) : 0;
	if (ret) {
		ut_nodes_free(s->core, &s->nodes);
		shortage.needed = s->copies;
		return ret == -EINTR ? ut_call_check(call) :
				       ut_fail_shortage(call, &shortage, cmd->untyped);
	}

	ut_family_note(s->from->map.family, s->payer);
	visit_leaves(s, clone_leaf);
	if (s->copies)
		ut_loan_end(s->payer, 0);
	s->clone->map.pages = s->from->map.pages;
	s->clone->incomplete = s->from->incomplete;
	join_family(s);
	return 0;
}

/* Stops every write that needs no fault, since a late one would reach the clone, or fails. */
static int stop_writers(struct ut_call *call, u64 address, struct ut_mappable *m)
{
	int ret;

	if (m->family->nr_members == UT_MAX_SHARERS)
		return ut_fail(call, UT_ERR_BUSY, address,
			       "an object and its snapshots number at most %d", UT_MAX_SHARERS);
	ret = ut_check_unheld(call, address, m, 0, UT_MAX_PAGES);
	if (ret)
		return ret;

	/* Pins are counted afterwards, because KVM can take one through any entry. */
	ut_rmap_zap(call->core, m, 0, m->pages);
	m->shows_shared = false;
	return ut_check_unpinned(call, address, m);
}

/* The clone has no capability until it has all its pages, so no other call can reach it. */
static int make_clone(struct ut_call *call, const struct ut_cmd_snapshot *cmd, struct snapshot *s,
		      struct ut_cap *source, u8 rights)
{
	struct ut_carving carving = {
		.source = source,
		.address = cmd->untyped,
		.shape = { .type = UT_TYPE_MO, .size = PAGE_SIZE },
	};
	u32 *dest = ut_reserve_slots(call, cmd->dest, 1);
	struct ut_object *clone;
	struct ut_cap *cap;
	int ret;

	if (IS_ERR(dest))
		return PTR_ERR(dest);
	clone = ut_carve(call, &carving);
	if (IS_ERR(clone))
		return PTR_ERR(clone);
	s->clone = ut_to_mo(clone);
	s->clone->expendable = cmd->hdr.flags & UT_SNAPSHOT_EXPENDABLE;

	ut_call_unlock(call);
	ret = clone_pages(call, cmd, s);
	if (ret)
		return ret;

	ut_call_lock(call);
	cap = ut_cap_create(call, call->grant, source, clone, source->rights & rights);
	if (IS_ERR(cap)) {
		/* Writers may get the lock before the clone dies, and must not copy for it. */
		s->clone->lost = true;
		return PTR_ERR(cap);
	}
	ut_cap_install(call->core, cap, dest);
	return 0;
}

/* Needs the commit_lock of the object that @cap names, and may return with the tree lock. */
static int snapshot_locked(struct ut_call *call, const struct ut_cmd_snapshot *cmd,
			   struct ut_cap *cap, struct ut_cap *source)
{
	struct snapshot s = { .core = call->core, .from = ut_to_mo(cap->object) };
	bool new_loan;
	int ret;

	ret = stop_writers(call, cmd->mo, &s.from->map);
	if (ret)
		return ret;

	ut_call_lock(call);
	s.payer = ut_loan_open(call, source, &new_loan);
	if (IS_ERR(s.payer))
		return PTR_ERR(s.payer);
	ret = make_clone(call, cmd, &s, source, cap->rights);
	if (ret && new_loan) {
		ut_call_lock(call);
		ut_loan_abort(call, s.payer);
	}
	return ret;
}

int ut_op_snapshot(struct ut_call *call, struct ut_cmd_snapshot *cmd)
{
	struct ut_cap *cap, *source;
	struct ut_mappable *m;
	int ret;

	cap = ut_find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_READ | UT_RIGHT_WRITE);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	source = ut_find_page_source(call, cmd->untyped);
	if (IS_ERR(source))
		return PTR_ERR(source);
	m = ut_to_mappable(cap->object);
	ret = ut_mappable_enter(call, m);
	if (ret)
		return ret;

	ret = snapshot_locked(call, cmd, cap, source);
	ut_call_unlock(call);
	ut_mappable_unlock(m);
	return ret;
}
