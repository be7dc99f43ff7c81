// SPDX-License-Identifier: GPL-2.0-only
/*
 * Giving memory to a claim or a grant.
 */
#include "untyped/source/carve.h"
#include "untyped/source/claim.h"
#include "untyped/source/freelist.h"

static int set_budget(struct ut_call *call, u64 bytes, u32 pages)
{
	struct ut_grant *grant = call->grant, *granter = grant->granter;
	u32 most = grant->budget.limit + (granter ? ut_budget_room(granter) : grant->home->spare);
	u64 frames = bytes >> PAGE_SHIFT;
	int ret;

	if (!frames)
		frames = min(grant->budget.limit + (pages >> ut_budget_shift(grant->home->no_map)),
			     most);
	if (frames <= most && ut_budget_resize(grant, frames))
		return 0;

	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, UT_NO_CAP,
		      "the %s has too little left for that budget", granter ? "grant" : "PMM");
	ut_fail_detail(call, granter ? UT_RESOURCE_BUDGET : UT_RESOURCE_PMM,
		       ut_bytes(max_t(u64, frames, grant->budget.used)), ut_bytes(most));
	return ret;
}

static int check_claim(struct ut_call *call, const struct ut_cmd_claim *cmd, bool from_pool)
{
	if (cmd->pool && !from_pool)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "a named grant has its own memory, and its openers can name no pool");
	if (call->grant->memory)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "this opener has claimed already; open the device again");
	if (from_pool && cmd->pool != call->grant->home->id)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "this opener's CSpace is in the first pool; claim from another before any other call");
	if (cmd->hdr.flags & UT_CLAIM_ALL) {
		if (cmd->size)
			return ut_fail_argument(call, "UT_CLAIM_ALL takes no size");
	} else if (!cmd->size || cmd->size & (PAGE_SIZE - 1)) {
		return ut_fail_argument(call, "size %llu is not one or more whole pages of %lu",
					cmd->size, PAGE_SIZE);
	}
	return ut_check_budget(call, cmd->budget);
}

static u64 longest_run(struct ut_call *call, const struct ut_carving *carving)
{
	struct ut_untyped *ut = carving->source ? ut_to_untyped(carving->source->object) : NULL;
	struct pmm_runs *runs = ut_free_runs(call, ut);
	u32 first, high = ut_frame_limit(call->core, runs, carving->limit);
	struct pmm *pmm = &call->core->pmm;

	if (!carving->at)
		return ut_bytes(pmm_runs_longest(pmm, runs, high));
	first = pmm_phys_to_frame(pmm, carving->at);
	return ut_bytes(min(pmm_runs_from(pmm, runs, first), high - min(high, first)));
}

/* Carves the untyped of @carving, or with @longest as large a one as there is room for. */
static struct ut_object *carve_untyped(struct ut_call *call, struct ut_carving *carving,
				       bool longest)
{
	struct ut_object *memory;
	u64 tried = U64_MAX;

	carving->shape.type = UT_TYPE_UNTYPED;
	if (!longest)
		return ut_carve(call, carving);

	/* Another call may take part of the run first. Each try is then smaller than the last. */
	for (;;) {
		u64 size = longest_run(call, carving);

		carving->shape.size = max_t(u64, size, PAGE_SIZE);
		call->error.code = UT_OK;
		memory = ut_carve(call, carving);
		if (!IS_ERR(memory) || PTR_ERR(memory) != -ENOMEM || !size || size >= tried)
			return memory;
		tried = size;
	}
}

/* @source is NULL for the pool, or else the untyped of the grant that the opener is within. */
int ut_op_claim(struct ut_call *call, struct ut_cmd_claim *cmd, struct ut_cap *source)
{
	u8 rights = source ? source->rights : UT_RIGHTS_ALL;
	struct ut_carving carving = {
		.source = source,
		.address = UT_NO_CAP,
		.shape.size = cmd->size,
		.limit = cmd->limit,
		.at = cmd->at,
		.natural = !source,
		.packed = cmd->hdr.flags & UT_CLAIM_PACKED,
	};
	struct ut_grant *claim = call->grant;
	struct ut_object *memory;
	struct ut_cap *cap;
	u32 *dest;
	int ret;

	ret = check_claim(call, cmd, !source);
	if (ret)
		return ret;
	dest = ut_reserve_slots(call, UT_SLOT_UNTYPED, 1);
	if (IS_ERR(dest))
		return PTR_ERR(dest);
	ut_call_use(call, claim->cap);

	memory = carve_untyped(call, &carving, cmd->hdr.flags & UT_CLAIM_ALL);
	if (IS_ERR(memory))
		return PTR_ERR(memory);
	memory->origin = claim;
	cap = ut_cap_create(call, claim, claim->cap, memory, rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = set_budget(call, cmd->budget, memory->size >> PAGE_SHIFT);
	if (ret) {
		ut_cap_delete(call, cap);
		return ret;
	}

	ut_cap_install(call->core, cap, dest);
	claim->memory = memory;
	claim->size = memory->size;
	ut_object_get(memory);

	cmd->size = memory->size;
	cmd->budget = ut_bytes(claim->budget.limit);
	cmd->phys = rights & UT_RIGHT_PHYS ? memory->phys : 0;
	cmd->align = memory->phys & -memory->phys;
	if (!cmd->phys)
		cmd->align = min_t(u64, cmd->align, ut_bytes(UT_HUGE_PAGES));
	cmd->id = claim->obj.serial;
	return 0;
}

static u64 default_budget(struct ut_call *call, u64 memory)
{
	u64 frames = memory >> (PAGE_SHIFT + ut_budget_shift(call->grant->home->no_map));

	return max_t(u64, min_t(u64, frames, ut_budget_room(call->grant)), UT_MIN_BUDGET);
}

int ut_op_grant(struct ut_call *call, struct ut_cmd_grant *cmd, struct ut_handle *handle)
{
	struct ut_carving carving = { .address = cmd->untyped, .shape.size = cmd->size };
	struct ut_grant_plan plan = { .fallback = cmd->hdr.flags & UT_GRANT_FALLBACK };
	struct ut_grant *grant;
	int rights, ret;

	plan.source = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED,
				  cmd->size ? UT_RIGHT_RETYPE : 0);
	if (IS_ERR(plan.source))
		return PTR_ERR(plan.source);
	rights = ut_narrow_rights(call, cmd->untyped, plan.source, cmd->rights);
	if (rights < 0)
		return rights;
	ret = ut_check_budget(call, cmd->budget);
	if (ret)
		return ret;
	if (plan.fallback && !call->grant->fallback)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "the caller has no fallback pages to pass on");

	carving.source = plan.source;
	plan.memory = cmd->size ? carve_untyped(call, &carving, cmd->size == UT_LONGEST_RUN) :
				  plan.source->object;
	if (IS_ERR(plan.memory))
		return PTR_ERR(plan.memory);
	plan.rights = rights;
	plan.budget = cmd->budget >> PAGE_SHIFT ?: default_budget(call, plan.memory->size);
	grant = ut_grant_create(call, &plan, handle);
	if (IS_ERR(grant))
		return PTR_ERR(grant);

	cmd->budget = ut_bytes(plan.budget);
	cmd->size = cmd->size ? plan.memory->size : 0;
	cmd->id = grant->obj.serial;
	return 0;
}
