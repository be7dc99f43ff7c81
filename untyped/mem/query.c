// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reporting what backs a range of a Frame or MemoryObject.
 */
#include "untyped/mem/query.h"
#include "untyped/mem/rmap.h"

static void report_run(struct ut_core *core, const struct ut_cap *cap, const struct ut_run *run,
		       struct ut_cmd_query *cmd)
{
	struct ut_mappable *m = ut_to_mappable(cap->object);

	cmd->run = run->pages;
	if (!run->present)
		return;

	cmd->state = UT_PAGE_PRESENT | (run->shared ? UT_PAGE_SHARED : 0);
	if (cap->rights & ~run->withheld & UT_RIGHT_PHYS)
		cmd->phys = ut_bytes(run->pfn);
	if (!m->device)
		cmd->map_count = ut_rmap_count(core, m, cmd->first, ut_run_frame(core, run));
}

static void report(struct ut_core *core, const struct ut_cap *cap, struct ut_cmd_query *cmd)
{
	struct ut_mappable *m = ut_to_mappable(cap->object);
	u32 index, end = cmd->first + cmd->count;
	struct ut_run run;

	cmd->committed = 0;
	cmd->phys = 0;
	cmd->state = 0;
	cmd->map_count = 0;
	ut_for_each_run(core, m, cmd->first, end, index, run) {
		if (index == cmd->first)
			report_run(core, cap, &run, cmd);
		else if (!run.present && !cmd->committed)
			cmd->run += run.pages;
		if (run.present)
			cmd->committed += run.pages;
	}
}

int ut_op_query(struct ut_call *call, struct ut_cmd_query *cmd)
{
	struct ut_cap *cap = ut_find_mappable(call, cmd->cap, UT_RIGHT_READ);
	struct ut_mappable *m;
	int ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	m = ut_to_mappable(cap->object);
	ret = ut_mappable_enter(call, m);
	if (ret)
		return ret;

	ret = ut_check_pages(call, m, cmd->first, cmd->count);
	if (!ret)
		report(call->core, cap, cmd);
	ut_mappable_unlock(m);
	return ret;
}
