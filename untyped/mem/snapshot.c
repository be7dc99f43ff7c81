// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking a snapshot. The clone gets a radix tree of its own at once, from the caller's
 * budget, so that no later write needs more than a page to copy into.
 */
#include "untyped/mem/cow.h"
#include "untyped/mem/hold.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/radix.h"
#include "untyped/mem/retype.h"
#include "untyped/mem/rmap.h"

/**
 * struct snapshot - a snapshot that is being taken
 * @pool: the pool
 * @from: the object
 * @clone: the new object
 * @payer: the loan that pays for the clone's copies
 * @foreign: the loan that paid for the copies in @from, unless that is @payer. The clone
 *	must outlive this loan, so it shares none of them.
 * @nodes: for the clone's tree
 * @copies: how many pages of @from are such copies
 */
struct snapshot {
	struct ut_pool *pool;
	struct ut_mo *from;
	struct ut_mo *clone;
	struct ut_loan *payer;
	struct ut_loan *foreign;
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
		ut_radix_walk(s->pool, &s->from->root, index, &path);
		if (ut_path_leaf(&path)) {
			visit(s, &path, index);
			cond_resched();
		}
	}
}

static bool is_foreign_copy(const struct snapshot *s, u64 entry)
{
	return entry & UT_ENTRY_COPY && ut_entry_loan(s->pool, entry) == s->foreign;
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

	ut_radix_walk(s->pool, &s->clone->root, index, &path);
	frame = ut_loan_take(s->pool, s->payer, &count, ut_mo_owner(s->pool, s->from), index);
	copy = ut_cow_copy(s->pool, ut_entry(frame, ut_id(s->pool, s->payer)),
			   *ut_path_leaf(&path));
	ut_cow_replace(s->pool, s->clone, &path, index, copy);
}

static void share_frames(struct ut_pool *pool, u32 frame, u32 count)
{
	struct pmm_meta *meta = pmm_meta(&pool->pmm, frame), *end = meta + count;

	for (; meta != end; meta++)
		meta->shares++;
}

static void clone_leaf(struct snapshot *s, struct ut_path *from, u32 index)
{
	u64 *entries = ut_path_leaf(from);
	struct ut_path path;
	u32 i, n;

	for (i = 0; i < UT_RADIX_FANOUT; i += n) {
		n = ut_leaf_run(s->pool, from, entries + i, UT_RADIX_FANOUT - i);
		if (entries[i])
			share_frames(s->pool, ut_entry_frame(entries[i]), n);
	}

	ut_radix_walk(s->pool, &s->clone->root, index, &path);
	ut_radix_grow(s->pool, &path, index, &s->nodes);
	copy_page(ut_path_leaf(&path), entries);
	ut_radix_settle(s->pool, &path, ut_entry_value(*from->entries[UT_RADIX_LEVELS - 1]));
	ut_leaf_meta(s->pool, &path)->flags |= ut_leaf_meta(s->pool, from)->flags & PMM_MARKED;

	for (i = 0; s->copies && i < UT_RADIX_FANOUT; i++)
		if (is_foreign_copy(s, entries[i]))
			copy_page_now(s, index + i);
}

/* A write makes one copy for each run of members with one payer, so those are kept together. */
static void join_store(struct snapshot *s)
{
	struct ut_store *store = s->from->map.store;
	struct ut_mo *mo;

	ut_mo_leave_store(s->clone);
	ut_mappable_join(&s->clone->map, store);
	mo = s->clone;
	list_for_each_entry_continue_reverse(mo, &store->members, map.member) {
		if (ut_loan_deref(s->pool, &mo->payer) == s->payer) {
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

	s->foreign = ut_loan_deref(s->pool, &s->from->payer);
	if (s->foreign == s->payer)
		s->foreign = NULL;
	visit_leaves(s, count_leaf);
	if (!ut_nodes_alloc(&s->nodes, call->account, PMM_PATH_CALL))
		return ut_fail_budget(call, UT_ERR_NOT_ENOUGH_MEMORY, call->account,
				      s->nodes.wanted, "the snapshot's radix nodes");
	if (s->copies && !ut_loan_begin(s->payer, s->copies, &shortage.available)) {
		ut_nodes_free(s->pool, &s->nodes);
		shortage.needed = s->copies;
		return ut_fail_shortage(call, &shortage, cmd->untyped);
	}

	visit_leaves(s, clone_leaf);
	if (s->copies)
		ut_loan_end(s->payer, 0);
	s->clone->map.pages = s->from->map.pages;
	s->clone->incomplete = s->from->incomplete;
	join_store(s);
	return 0;
}

/* Stops every write that needs no fault, since a late one would reach the clone, or fails. */
static int stop_writers(struct ut_call *call, u64 address, struct ut_mappable *m)
{
	int ret;

	if (m->store->nr_members == UT_MAX_SHARERS)
		return ut_fail(call, UT_ERR_BUSY, address,
			       "an object and its snapshots number at most %d", UT_MAX_SHARERS);
	ret = ut_check_unheld(call, address, m, 0, UT_MAX_PAGES);
	if (ret)
		return ret;

	/* Pins are counted afterwards, because KVM can take one through any entry. */
	ut_mappable_lock(m);
	ut_rmap_zap(m, 0, m->pages);
	m->shows_shared = false;
	ut_mappable_unlock(m);
	return ut_check_unpinned(call, address, m);
}

/* Makes the clone, with @rights at most. Leaves nothing behind if it fails. */
static int make_clone(struct ut_call *call, const struct ut_cmd_snapshot *cmd, struct snapshot *s,
		      u8 rights)
{
	struct ut_cmd_retype retype = {
		.hdr.flags = UT_RETYPE_REUSABLE,
		.untyped = cmd->untyped,
		.dest = cmd->dest,
		.shape.type = UT_TYPE_MO,
		.count = 1,
	};
	struct ut_cap *cap;
	int ret;

	ret = ut_retype(call, &retype, &cap);
	if (ret)
		return ret;
	cap->rights &= rights;
	s->clone = ut_to_mo(cap->object);
	s->clone->expendable = cmd->hdr.flags & UT_SNAPSHOT_EXPENDABLE;
	s->clone->payer = ut_loan_hold(s->pool, s->payer);

	ut_mappable_lock(&s->from->map);
	ret = clone_pages(call, cmd, s);
	ut_mappable_unlock(&s->from->map);
	if (ret)
		ut_cap_abort(s->pool, cap);
	return ret;
}

int ut_op_snapshot(struct ut_call *call, struct ut_cmd_snapshot *cmd)
{
	struct snapshot s = { .pool = call->pool };
	struct ut_cap *cap, *source;
	bool had_loan;
	int ret;

	cap = ut_find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_READ | UT_RIGHT_WRITE);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	source = ut_find_page_source(call, cmd->untyped);
	if (IS_ERR(source))
		return PTR_ERR(source);
	s.from = ut_to_mo(cap->object);
	ret = stop_writers(call, cmd->mo, &s.from->map);
	if (ret)
		return ret;

	had_loan = ut_loan_find(source);
	s.payer = ut_loan_open(call, source);
	if (IS_ERR(s.payer))
		return PTR_ERR(s.payer);
	ret = make_clone(call, cmd, &s, cap->rights);
	if (ret && !had_loan)
		ut_loan_abort(call->pool, s.payer);
	return ret;
}
