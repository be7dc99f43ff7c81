// SPDX-License-Identifier: GPL-2.0-only
/*
 * Giving the pool's untyped zone to openers, and taking it back.
 */
#include <linux/cred.h>
#include <linux/log2.h>
#include <linux/pid.h>

#include "untyped/mem/claim.h"
#include "untyped/mem/untyped.h"

static u32 frame_limit(const struct pmm *pmm, u64 limit)
{
	if (!limit)
		return PMM_NO_FRAME;
	if (limit <= pmm->phys)
		return 0;
	return min_t(u64, (limit - pmm->phys) >> PAGE_SHIFT, pmm->nr_frames);
}

/* Takes the best alignment that there is room for, starting with the natural one. */
static u32 place(struct pmm *pmm, u32 count, u32 end, struct pmm_owner owner)
{
	u32 align, frame = PMM_NO_FRAME;

	for (align = roundup_pow_of_two(count); align && frame == PMM_NO_FRAME; align /= 2)
		frame = pmm_alloc_contiguous(pmm, PMM_ZONE_UNTYPED, count, align, end, owner);
	return frame;
}

static int take_frames(struct ut_call *call, const struct ut_cmd_claim *cmd, struct ut_untyped *ut)
{
	struct pmm *pmm = &call->pool->pmm;
	u32 end = frame_limit(pmm, cmd->limit);
	u32 longest = pmm_longest_run(pmm, PMM_ZONE_UNTYPED, end);
	u64 pages = cmd->size ? cmd->size >> PAGE_SHIFT : max(longest, 1U);
	u32 frame = PMM_NO_FRAME;
	int ret;

	if (pages <= longest)
		frame = place(pmm, pages, end, ut_untyped_owner(call->pool, ut, PMM_UNTYPED_IDLE));
	if (frame != PMM_NO_FRAME) {
		ut_untyped_place(call->pool, ut, pmm_phys(pmm, frame), ut_bytes(pages));
		return 0;
	}

	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, UT_NO_CAP,
		      "the pool has no free run that long%s", cmd->limit ? " below the limit" : "");
	ut_fail_detail(call, UT_RESOURCE_POOL, ut_bytes(pages), ut_bytes(longest));
	return ret;
}

static int set_budget(struct ut_call *call, u64 bytes, u32 pages)
{
	struct ut_account *account = call->account;
	u32 most = account->limit + atomic_read(&call->pool->spare);
	u64 frames = bytes >> PAGE_SHIFT;
	int ret;

	if (!frames)
		frames = min(account->limit + (pages >> UT_BUDGET_SHIFT), most);
	if (frames <= most && ut_account_resize(account, frames))
		return 0;

	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, UT_NO_CAP,
		      "the PMM has too little left for that budget");
	ut_fail_detail(call, UT_RESOURCE_PMM, ut_bytes(max_t(u64, frames, account->used)),
		       ut_bytes(most));
	return ret;
}

static int check_claim(struct ut_call *call, const struct ut_cmd_claim *cmd)
{
	if (ut_account_grant(call->account)->memory)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "this opener has claimed already; open the device again");
	if (cmd->hdr.flags & UT_CLAIM_ALL) {
		if (cmd->size)
			return ut_fail_argument(call, "UT_CLAIM_ALL takes no size");
	} else if (!cmd->size || cmd->size & (PAGE_SIZE - 1)) {
		return ut_fail_argument(call, "size %llu is not one or more whole pages of %lu",
					cmd->size, PAGE_SIZE);
	}
	return ut_check_budget(call, cmd->budget);
}

int ut_op_claim(struct ut_call *call, struct ut_cmd_claim *cmd)
{
	struct ut_grant *claim = ut_account_grant(call->account);
	struct ut_pool *pool = call->pool;
	struct ut_untyped *ut;
	struct ut_cap *cap;
	u32 *dest;
	int ret;

	ret = check_claim(call, cmd);
	if (ret)
		return ret;
	dest = ut_find_empty_slots(call, UT_SLOT_UNTYPED, 1);
	if (IS_ERR(dest))
		return PTR_ERR(dest);

	ut = ut_untyped_create_root(call, NULL, 0, 0, false);
	if (IS_ERR(ut))
		return PTR_ERR(ut);
	ut->obj.origin = claim;
	cap = ut_cap_adopt(call, call->account, claim->cap, &ut->obj, UT_RIGHTS_ALL);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = take_frames(call, cmd, ut) ?: set_budget(call, cmd->budget, ut->frames);
	if (ret) {
		ut_cap_abort(pool, cap);
		return ret;
	}

	ut_cap_install(pool, cap, dest);
	claim->memory = &ut->obj;
	ut_object_get(claim->memory);

	cmd->size = ut->obj.size;
	cmd->budget = ut_bytes(call->account->limit);
	cmd->phys = ut->obj.phys;
	cmd->align = ut->obj.phys & -ut->obj.phys;
	cmd->id = claim->obj.serial;
	return 0;
}

int ut_op_claims(struct ut_call *call, struct ut_cmd_list *cmd)
{
	struct ut_claim_entry *entry;
	struct ut_grant *claim;

	list_for_each_entry(claim, &call->pool->claims, node) {
		entry = ut_sink_next(call->sink);
		if (!entry)
			continue;

		entry->id = claim->obj.serial;
		if (claim->memory) {
			entry->phys = claim->memory->phys;
			entry->size = claim->memory->size;
		}
		entry->budget = ut_bytes(claim->account.limit);
		entry->budget_used = ut_bytes(claim->account.used);
		entry->pid = pid_vnr(claim->pid);
		entry->uid = from_kuid_munged(current_user_ns(), claim->uid);
		strscpy(entry->comm, claim->comm, sizeof(entry->comm));
		cond_resched();
	}
	return 0;
}

int ut_op_end_claim(struct ut_call *call, struct ut_cmd_end_claim *cmd)
{
	struct ut_grant *claim;

	list_for_each_entry(claim, &call->pool->claims, node) {
		if (claim->obj.serial == cmd->id) {
			ut_grant_end(call->pool, claim);
			return 0;
		}
	}
	return ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "there is no claim %llu", cmd->id);
}
