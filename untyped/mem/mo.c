// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of a MemoryObject, and its operations.
 */
#include "untyped/cap/grant.h"
#include "untyped/mem/cow.h"
#include "untyped/mem/hold.h"
#include "untyped/mem/loan.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/radix.h"

static_assert(sizeof(struct ut_mo) <= UT_MO_SIZE);
static_assert(sizeof(struct ut_store) <= UT_DESCRIPTOR_SIZE);

static int mo_fix(struct ut_pool *pool, struct ut_region *region, u32 index,
		  const struct ut_run *run)
{
	struct ut_mo *mo = ut_to_mo(region->cap->object);
	struct ut_shortage shortage;
	struct ut_loan *loan;

	if (run->present)
		return ut_cow_break(pool, region, index);

	loan = ut_loan_deref(pool, &region->demand);
	if (!loan || mo->lost)
		return UT_FAULT_HOLE;
	if (ut_pages_fill_one(mo, index, loan, ut_region_payer(region), PMM_PATH_FAULT,
			      &shortage) >= 0)
		return 0;
	return shortage.nodes ? UT_FAULT_RESERVE : UT_FAULT_HOLE;
}

static const struct ut_page_ops mo_page_ops = {
	.lookup = ut_pages_lookup,
	.fix = mo_fix,
};

static int check_length(struct ut_call *call, u64 pages)
{
	if (!pages || pages > UT_MAX_PAGES)
		return ut_fail_argument(call, "a MemoryObject has 1 to %u pages, not %llu",
					UT_MAX_PAGES, pages);
	return 0;
}

static u64 shape_pages(const struct ut_shape *shape)
{
	return (shape->size ?: BIT_ULL(max_t(u32, shape->size_bits, PAGE_SHIFT))) >> PAGE_SHIFT;
}

static int mo_measure(struct ut_call *call, const struct ut_shape *shape, struct ut_extent *extent)
{
	struct ut_extent length;

	return ut_measure_pages(call, shape, PAGE_SHIFT, &length) ?:
	       check_length(call, shape_pages(shape));
}

static int mo_init(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	struct ut_store *store = ut_slab_alloc(call->account, UT_SLAB_DESCRIPTOR);
	struct ut_mappable *m = ut_to_mappable(obj);

	if (!store)
		return ut_fail_budget(call, UT_ERR_OUT_OF_SLOTS, call->account, 1, "a descriptor");

	ut_store_init(store);
	ut_mappable_join(m, store);
	m->ops = &mo_page_ops;
	m->pages = shape_pages(shape);
	m->cache = UT_CACHE_CACHED;
	return 0;
}

/* Takes @mo, which has no pages, out of its store. The last member frees the store. */
void ut_mo_leave_store(struct ut_mo *mo)
{
	struct ut_mappable *m = &mo->map;

	list_del(&m->member);
	if (!--m->store->nr_members) {
		mutex_destroy(&m->store->commit_lock);
		ut_slab_free(m->store);
	}
}

static void mo_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	struct ut_mo *mo = ut_to_mo(obj);

	ut_mappable_describe(&mo->map, info);
	ut_mappable_lock(&mo->map);
	info->size = ut_bytes(mo->map.pages);
	info->committed = ut_entry_value(mo->root);
	if (mo->lost || mo->incomplete)
		info->flags |= UT_INFO_LOST;
	ut_mappable_unlock(&mo->map);
}

static bool mo_drain(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_mo *mo = ut_to_mo(obj);

	if (mo->root) {
		ut_mappable_lock(&mo->map);
		ut_pages_drop_step(pool, mo, &mo->drained, UT_RADIX_END);
		ut_mappable_unlock(&mo->map);
	}
	return !mo->root;
}

static void mo_destroy(struct ut_pool *pool, struct ut_object *obj)
{
	ut_loan_release(pool, &ut_to_mo(obj)->payer);
	ut_mo_leave_store(ut_to_mo(obj));
}

const struct ut_type_ops ut_mo_type = {
	.id = UT_TYPE_MO,
	.struct_size = sizeof(struct ut_mo),
	.extent = { .size = UT_MO_SIZE, .align = PAGE_SIZE },
	.shape_fields = UT_SHAPE_SIZE,
	.measure = mo_measure,
	.init = mo_init,
	.describe = mo_describe,
	.drain = mo_drain,
	.destroy = mo_destroy,
};

static struct ut_cap *find_source(struct ut_call *call, u64 address)
{
	struct ut_grant *grant = ut_account_grant(call->account);

	if (address != UT_NO_CAP)
		return ut_find_page_source(call, address);
	if (!grant->fallback)
		return ERR_PTR(ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
				       "this grant has no fallback pages; name an untyped"));
	if (!ut_cap_is_live(grant->cap))
		return ERR_PTR(ut_fail(call, UT_ERR_REVOKED, UT_SELF, "this grant has ended"));
	return grant->cap;
}

/* Context: Under the commit_lock of @mo, which is at @address. */
int ut_check_not_lost(struct ut_call *call, u64 address, const struct ut_mo *mo)
{
	if (!mo->lost)
		return 0;
	return ut_fail(call, UT_ERR_REVOKED, address,
		       "the snapshot is lost, since nothing could pay for one of its pages");
}

/* Reports @shortage. The pages were to come from @untyped, which may be %UT_NO_CAP. */
int ut_fail_shortage(struct ut_call *call, const struct ut_shortage *shortage, u64 untyped)
{
	int ret;

	if (shortage->nodes)
		return ut_fail_budget(call, UT_ERR_NOT_ENOUGH_MEMORY, call->account,
				      shortage->needed, "the object's radix nodes");

	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, untyped, "the %s has too few pages left",
		      untyped == UT_NO_CAP ? "budget" : "untyped");
	ut_fail_detail(call, untyped == UT_NO_CAP ? UT_RESOURCE_BUDGET : UT_RESOURCE_UNTYPED,
		       ut_bytes(shortage->needed), ut_bytes(shortage->available));
	return ret;
}

/* Zeroes pages from @index on, and stops after a huge page's worth. Returns where. */
static u32 scrub_step(struct ut_pool *pool, struct ut_mappable *m, u32 first, u32 end)
{
	struct ut_run run;
	u32 index, done = 0;

	ut_for_each_run(pool, m, first, end, index, run) {
		if (done >= UT_HUGE_PAGES)
			break;
		ut_mappable_scrub(pool, m, &run);
		done += run.present ? run.pages : 1;
	}
	return index;
}

/* Finishes zeroing a commit, letting others have the capability lock as it goes. */
static noinline void scrub_rest(struct ut_call *call, struct ut_cap *cap, u32 index, u32 end)
{
	struct ut_ref ref = ut_cap_ref(call->pool, cap);

	while (index < end) {
		ut_call_relock(call, UT_SHARED);
		cap = ut_cap_deref(call->pool, &ref);
		if (!cap)
			return;
		ut_mappable_lock(ut_to_mappable(cap->object));
		index = scrub_step(call->pool, ut_to_mappable(cap->object), index, end);
		ut_mappable_unlock(ut_to_mappable(cap->object));
	}
}

static int commit(struct ut_call *call, struct ut_cmd_commit *cmd, struct ut_cap *cap,
		  struct ut_loan *loan)
{
	struct ut_mo *mo = ut_to_mo(cap->object);
	u32 end = cmd->first + cmd->count, scrubbed = end;
	struct ut_shortage shortage;
	s64 filled;
	int ret;

	ut_mappable_lock(&mo->map);
	ret = ut_check_pages(call, &mo->map, cmd->first, cmd->count) ?:
	      ut_check_not_lost(call, cmd->mo, mo);
	if (ret) {
		ut_mappable_unlock(&mo->map);
		return ret;
	}
	if (cmd->count == 1) {
		filled = ut_pages_fill_one(mo, cmd->first, loan, call->account, PMM_PATH_CALL,
					   &shortage);
	} else {
		filled = ut_pages_fill(mo, cmd->first, cmd->count, loan, call->account,
				       PMM_PATH_CALL, &shortage);
		if (filled > 0)
			scrubbed = scrub_step(call->pool, &mo->map, cmd->first, end);
	}
	ut_mappable_unlock(&mo->map);
	if (filled < 0)
		return ut_fail_shortage(call, &shortage, cmd->untyped);

	cmd->committed = filled;
	if (scrubbed < end)
		scrub_rest(call, cap, scrubbed, end);
	return 0;
}

int ut_op_commit(struct ut_call *call, struct ut_cmd_commit *cmd)
{
	struct ut_cap *cap, *source;
	struct ut_loan *loan;
	int ret;

again:
	cap = ut_find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	source = find_source(call, cmd->untyped);
	if (IS_ERR(source))
		return PTR_ERR(source);

	loan = ut_loan_find(source);
	if (loan)
		return commit(call, cmd, cap, loan);

	/* Only the first commit through a capability adds to the tree. */
	if (call->mode != UT_EXCLUSIVE) {
		ret = ut_call_enter(call, UT_EXCLUSIVE);
		if (ret)
			return ret;
		goto again;
	}
	loan = ut_loan_open(call, source);
	if (IS_ERR(loan))
		return PTR_ERR(loan);
	ret = commit(call, cmd, cap, loan);
	if (ret)
		ut_loan_abort(call->pool, loan);
	return ret;
}

/* Returns the pages that were dropped, or an errno. Needs ut_call_collect(). */
static s64 drop(struct ut_call *call, u64 address, struct ut_mo *mo, u32 first, u32 count)
{
	int ret;

	ret = ut_has_holds(&mo->map) ? ut_check_unheld(call, address, &mo->map, first, count) : 0;
	if (ret)
		return ret;
	return ut_pages_drop(call->pool, mo, first, count);
}

int ut_op_decommit(struct ut_call *call, struct ut_cmd_decommit *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);
	struct ut_mo *mo;
	s64 dropped;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	mo = ut_to_mo(cap->object);
	ut_mappable_lock(&mo->map);
	dropped = ut_check_pages(call, &mo->map, cmd->first, cmd->count) ?:
		  drop(call, cmd->mo, mo, cmd->first, cmd->count);
	ut_mappable_unlock(&mo->map);
	if (dropped < 0)
		return dropped;

	cmd->decommitted = dropped;
	ut_call_collect(call);
	return 0;
}

int ut_op_resize(struct ut_call *call, struct ut_cmd_resize *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);
	struct ut_mo *mo;
	s64 ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = check_length(call, cmd->pages);
	if (ret)
		return ret;

	mo = ut_to_mo(cap->object);
	ut_mappable_lock(&mo->map);
	if (cmd->pages < mo->map.pages)
		ret = drop(call, cmd->mo, mo, cmd->pages, mo->map.pages - cmd->pages);
	if (ret >= 0)
		mo->map.pages = cmd->pages;
	ut_mappable_unlock(&mo->map);
	if (ret < 0)
		return ret;

	ut_call_collect(call);
	return 0;
}
