// SPDX-License-Identifier: GPL-2.0-only
/*
 * What Frames and MemoryObjects have in common.
 */
#include <linux/sched.h>

#include "untyped/mem/pin.h"

void ut_store_init(struct ut_store *store)
{
	*store = (struct ut_store){ .members = LIST_HEAD_INIT(store->members) };
	mutex_init(&store->commit_lock);
}

void ut_mappable_join(struct ut_mappable *m, struct ut_store *store)
{
	m->store = store;
	list_add_tail(&m->member, &store->members);
	store->nr_members++;
}

void ut_mappable_describe(struct ut_mappable *m, struct ut_cap_info *info)
{
	info->regions = m->nr_regions;
	if (m->nr_regions)
		info->flags |= UT_INFO_MAPPED;
	if (m->device)
		info->flags |= UT_INFO_DEVICE;
	if (ut_has_holds(m))
		info->flags |= UT_INFO_HELD;
	/* Every store is part of a chunk from the PMM. */
	info->pinned = ut_pins_count(ut_slab_account(m->store)->pool, m);
}

struct ut_cap *ut_find_mappable(struct ut_call *call, u64 address, u8 rights)
{
	struct ut_cap *cap = ut_find_cap(call, address, UT_TYPE_ANY, 0);
	int ret;

	if (IS_ERR(cap))
		return cap;
	if (ut_cap_is_mappable(cap))
		ret = ut_check_rights(call, address, cap, rights);
	else
		ret = ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			      "the capability's type is %s, and this needs frame or mo",
			      ut_type_name(ut_cap_type(cap)));
	return ret ? ERR_PTR(ret) : cap;
}

int ut_check_pages(struct ut_call *call, const struct ut_mappable *m, u64 first, u64 count)
{
	if (!count)
		return ut_fail_argument(call, "the range is empty");
	if (first > m->pages || count > m->pages - first)
		return ut_fail_argument(call, "%llu pages from page %llu run off an object of %u",
					count, first, m->pages);
	return 0;
}

/*
 * Retype and commit publish their pages first and zero them afterwards, so as not
 * to hold the capability lock all the while. Whoever else reads or exposes pages
 * calls this on them first, under the commit_lock, in case they got there sooner.
 */
void ut_mappable_scrub(struct ut_pool *pool, struct ut_mappable *m, const struct ut_run *run)
{
	lockdep_assert_held(&m->store->commit_lock);

	if (run->present && !m->device)
		pmm_scrub(&pool->pmm, ut_run_frame(pool, run), run->pages);
}

static void report_run(struct ut_pool *pool, const struct ut_cap *cap, const struct ut_run *run,
		       struct ut_cmd_query *cmd)
{
	cmd->run = run->pages;
	if (!run->present)
		return;

	cmd->state = UT_PAGE_PRESENT | (run->shared ? UT_PAGE_SHARED : 0);
	if (cap->rights & ~run->withheld & UT_RIGHT_PHYS)
		cmd->phys = ut_bytes(run->pfn);
	if (!ut_to_mappable(cap->object)->device)
		cmd->map_count = pmm_meta(&pool->pmm, ut_run_frame(pool, run))->map_count;
}

int ut_op_query(struct ut_call *call, struct ut_cmd_query *cmd)
{
	struct ut_cap *cap = ut_find_mappable(call, cmd->cap, UT_RIGHT_READ);
	struct ut_mappable *m;
	struct ut_run run;
	u32 index, end;
	int ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	m = ut_to_mappable(cap->object);
	ut_mappable_lock(m);
	ret = ut_check_pages(call, m, cmd->first, cmd->count);
	if (ret)
		goto unlock;

	cmd->committed = 0;
	cmd->phys = 0;
	cmd->state = 0;
	cmd->map_count = 0;
	end = cmd->first + cmd->count;
	ut_for_each_run(call->pool, m, cmd->first, end, index, run) {
		if (index == cmd->first)
			report_run(call->pool, cap, &run, cmd);
		else if (!run.present && !cmd->committed)
			cmd->run += run.pages;
		if (run.present)
			cmd->committed += run.pages;
	}
unlock:
	ut_mappable_unlock(m);
	return ret;
}
