// SPDX-License-Identifier: GPL-2.0-only
/*
 * Giving memory to a claim or a grant, and taking it back.
 */
#include <linux/cred.h>
#include <linux/pid.h>

#include "untyped/mem/claim.h"
#include "untyped/mem/freelist.h"
#include "untyped/mem/retype.h"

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

/* The size of the longest free run of @ut, or of the pool, and at least a page. */
static u64 longest_run(struct ut_pool *pool, struct ut_untyped *ut, u64 limit)
{
	u32 pages = pmm_runs_longest(&pool->pmm, ut_free_runs(pool, ut), ut_frame_limit(pool, limit));

	return ut_bytes(max(pages, 1U));
}

int ut_op_claim(struct ut_call *call, struct ut_cmd_claim *cmd)
{
	struct ut_grant *claim = ut_account_grant(call->account);
	struct ut_pool *pool = call->pool;
	struct ut_carving carving = {
		.address = UT_NO_CAP,
		.shape = { .type = UT_TYPE_UNTYPED, .size = cmd->size },
		.limit = cmd->limit,
		.natural = true,
	};
	struct ut_object *memory;
	struct ut_cap *cap;
	u32 *dest;
	int ret;

	ret = check_claim(call, cmd);
	if (ret)
		return ret;
	dest = ut_find_empty_slots(call, UT_SLOT_UNTYPED, 1);
	if (IS_ERR(dest))
		return PTR_ERR(dest);

	if (cmd->hdr.flags & UT_CLAIM_ALL)
		carving.shape.size = longest_run(pool, NULL, cmd->limit);
	memory = ut_carve(call, &carving);
	if (IS_ERR(memory))
		return PTR_ERR(memory);
	cap = ut_cap_adopt(call, call->account, claim->cap, memory, UT_RIGHTS_ALL);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = set_budget(call, cmd->budget, memory->size >> PAGE_SHIFT);
	if (ret) {
		ut_cap_abort(pool, cap);
		return ret;
	}

	ut_cap_install(pool, cap, dest);
	claim->memory = memory;
	claim->size = memory->size;
	ut_object_get(memory);

	cmd->size = memory->size;
	cmd->budget = ut_bytes(call->account->limit);
	cmd->phys = memory->phys;
	cmd->align = memory->phys & -memory->phys;
	cmd->id = claim->obj.serial;
	return 0;
}

/* The untyped that a delegate gets, with a reference, or an ERR_PTR. */
static struct ut_object *grant_memory(struct ut_call *call, const struct ut_cmd_grant *cmd,
				      struct ut_cap *source)
{
	struct ut_carving carving = {
		.source = source,
		.address = cmd->untyped,
		.shape = { .type = UT_TYPE_UNTYPED, .size = cmd->size },
	};

	if (!cmd->size) {
		ut_object_get(source->object);
		return source->object;
	}
	if (cmd->size == UT_LONGEST_RUN)
		carving.shape.size = longest_run(call->pool, ut_to_untyped(source->object), 0);
	return ut_carve(call, &carving);
}

static struct ut_account *grant_budget(struct ut_call *call, u64 bytes, u64 memory)
{
	u32 room = ut_account_room(call->account);
	struct ut_account *account = NULL;
	u64 frames = bytes >> PAGE_SHIFT;

	if (!frames) {
		frames = min_t(u64, memory >> (PAGE_SHIFT + UT_BUDGET_SHIFT), room);
		frames = max_t(u64, frames, UT_MIN_BUDGET);
	}
	if (frames <= room)
		account = ut_account_create(call->pool, call->account, frames);
	return account ?: ERR_PTR(ut_fail_budget(call, UT_ERR_NOT_ENOUGH_MEMORY, call->account,
						 frames, "the grant's budget"));
}

int ut_op_grant(struct ut_call *call, struct ut_cmd_grant *cmd, struct ut_handle *handle)
{
	bool fallback = cmd->hdr.flags & UT_GRANT_FALLBACK;
	struct ut_account *account;
	struct ut_object *memory;
	struct ut_grant *grant;
	struct ut_cap *source;
	int rights, ret;

	source = ut_find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, cmd->size ? UT_RIGHT_RETYPE : 0);
	if (IS_ERR(source))
		return PTR_ERR(source);
	rights = ut_narrow_rights(call, cmd->untyped, source, cmd->rights);
	if (rights < 0)
		return rights;
	ret = ut_check_budget(call, cmd->budget);
	if (ret)
		return ret;
	if (fallback && !ut_account_grant(call->account)->fallback)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "the caller has no fallback pages to pass on");

	memory = grant_memory(call, cmd, source);
	if (IS_ERR(memory))
		return PTR_ERR(memory);
	account = grant_budget(call, cmd->budget, memory->size);
	grant = IS_ERR(account) ? ERR_CAST(account) :
				  ut_grant_create(call, account, source, memory, rights, handle);
	if (!IS_ERR(grant)) {
		grant->fallback = fallback;
		grant->maker = call->self->object->serial;
		cmd->budget = ut_bytes(account->limit);
		cmd->size = cmd->size ? memory->size : 0;
		cmd->id = grant->obj.serial;
	}
	ut_object_put(call->pool, memory);
	return PTR_ERR_OR_ZERO(grant);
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
		entry->phys = claim->memory ? claim->memory->phys : 0;
		entry->size = claim->size;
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
