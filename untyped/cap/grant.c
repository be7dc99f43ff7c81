// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of claims and grants, and the descriptors that keep them alive.
 */
#include <linux/cred.h>
#include <linux/pid.h>

#include "untyped/cap/grant.h"

static_assert(offsetof(struct ut_grant, account) == 0);
static_assert(sizeof(struct ut_grant) <= PAGE_SIZE);

static struct ut_grant *to_grant(struct ut_object *obj)
{
	return container_of(obj, struct ut_grant, obj);
}

static void grant_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	info->size = ut_bytes(to_grant(obj)->account.limit);
}

static void grant_destroy(struct ut_pool *pool, struct ut_object *obj)
{
	ut_account_release(&to_grant(obj)->account);
}

static const struct ut_type_ops grant_type = {
	.id = UT_TYPE_GRANT,
	.struct_size = sizeof(struct ut_object),
	.describe = grant_describe,
	.destroy = grant_destroy,
};

/* Destroys all that was derived from @grant or charged to it. */
void ut_grant_end(struct ut_pool *pool, struct ut_grant *grant)
{
	/* It may be dead but not yet reaped, and then the caller waits for it too. */
	pool->must_reap = true;
	if (grant->cap && ut_cap_is_live(grant->cap)) {
		ut_cap_revoke(pool, grant->cap);
		ut_cap_delete(pool, grant->cap);
	}
}

static void pin(struct ut_grant *grant)
{
	grant->pins++;
	ut_object_get(&grant->obj);
}

static void unpin(struct ut_pool *pool, struct ut_grant *grant)
{
	if (!--grant->pins)
		ut_grant_end(pool, grant);
	ut_object_put(pool, &grant->obj);
}

static void delete_caps_in(struct ut_pool *pool, struct list_head *pages)
{
	struct ut_slab_page *page;
	u32 offset;

	list_for_each_entry(page, pages, node) {
		for (offset = UT_SLOT_SIZE; offset < page->fresh; offset += UT_SLOT_SIZE) {
			struct ut_cap *cap = (void *)page + offset;

			if (ut_cap_is_live(cap))
				ut_cap_delete(pool, cap);
		}
		cond_resched();
	}
}

/*
 * The grant's descendants died with its capability. What is left is what it paid
 * for elsewhere in the tree: copies of others' capabilities, and grants of them.
 */
static void grant_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	struct ut_grant *grant = container_of(tie, struct ut_grant, tie), *child, *next;
	struct ut_slab *slots = &grant->account.slabs[UT_SLAB_SLOT];

	list_for_each_entry_safe(child, next, &grant->grants, node) {
		list_del_init(&child->node);
		ut_grant_end(pool, child);
	}
	delete_caps_in(pool, &slots->partial);
	delete_caps_in(pool, &slots->full);
	ut_account_close(&grant->account);

	grant->cap = NULL;
	list_del_init(&grant->node);
	put_pid(grant->pid);
	ut_object_put(pool, grant->memory);
	grant->memory = NULL;
	if (grant->obj.parent)
		unpin(pool, to_grant(grant->obj.parent));
	else
		pool->nr_claims--;
}

static void handle_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	struct ut_handle *handle = container_of(tie, struct ut_handle, tie);

	unpin(pool, handle->pinned[0]);
	unpin(pool, handle->pinned[1]);
}

/* Gives @cap, which is in no CNode, to a descriptor. */
void ut_handle_open(struct ut_pool *pool, struct ut_handle *handle, struct ut_cap *cap)
{
	cap->exported = true;
	handle->ref = ut_cap_ref(pool, cap);
	handle->pinned[0] = ut_account_grant(ut_slab_account(cap));
	handle->pinned[1] = cap->object->origin;
	pin(handle->pinned[0]);
	pin(handle->pinned[1]);
	ut_tie_add(cap, &handle->tie, handle_cut);
}

/* Leaves @handle as if it had never been opened. */
void ut_handle_close(struct ut_pool *pool, struct ut_handle *handle)
{
	ut_ref_delete(pool, &handle->ref);
	if (!hlist_unhashed(&handle->tie.node))
		ut_tie_cut(pool, &handle->tie);
}

/* Starts a grant below @source in the new @account, or releases that. Returns its capability. */
static struct ut_cap *grant_start(struct ut_call *call, struct ut_account *account,
				  struct ut_cap *source)
{
	struct ut_grant *grant = ut_account_grant(account);

	ut_object_init(call->pool, &grant->obj, &grant_type,
		       source ? &ut_account_grant(account->parent)->obj : NULL);
	grant->obj.origin = grant;
	return ut_cap_adopt(call, account, source, &grant->obj, 0);
}

static void grant_publish(struct ut_pool *pool, struct ut_grant *grant, struct ut_cap *top)
{
	struct ut_grant *granter = grant->obj.parent ? to_grant(grant->obj.parent) : NULL;

	if (granter)
		pin(granter);
	else
		pool->nr_claims++;
	grant->cap = top;
	grant->pid = get_task_pid(current, PIDTYPE_TGID);
	grant->uid = current_euid();
	get_task_comm(grant->comm, current);
	INIT_LIST_HEAD(&grant->grants);
	list_add_tail(&grant->node, granter ? &granter->grants : &pool->claims);
	ut_tie_add(top, &grant->tie, grant_cut);
}

/*
 * Fills the new @account with a grant below @source that has the untyped @memory, and opens
 * @handle on its root CNode. A claim has neither. On failure, the account is released.
 */
struct ut_grant *ut_grant_create(struct ut_call *call, struct ut_account *account,
				 struct ut_cap *source, struct ut_object *memory, u8 rights,
				 struct ut_handle *handle)
{
	struct ut_grant *grant = ut_account_grant(account);
	struct ut_pool *pool = call->pool;
	struct ut_cap *top, *root, *cap;
	struct ut_cnode *cnode;
	int ret;

	top = grant_start(call, account, source);
	if (IS_ERR(top))
		return ERR_CAST(top);

	cnode = ut_root_cnode_create(call, account);
	ret = PTR_ERR_OR_ZERO(cnode);
	if (ret)
		goto err_top;
	cnode->obj.origin = grant;
	root = ut_cap_adopt(call, account, top, &cnode->obj, UT_RIGHTS_ALL);
	ret = PTR_ERR_OR_ZERO(root);
	if (ret)
		goto err_top;

	if (source) {
		cap = ut_cap_create(call, account, top, memory, rights);
		ret = PTR_ERR_OR_ZERO(cap);
		if (ret)
			goto err_root;
		ut_cap_install(pool, cap, &cnode->entries[UT_SLOT_UNTYPED]);
	}

	grant_publish(pool, grant, top);
	ut_handle_open(pool, handle, root);
	return grant;

err_root:
	ut_cap_abort(pool, root);
err_top:
	ut_cap_abort(pool, top);
	return ERR_PTR(ret);
}

static int fail_spare(struct ut_call *call, u32 frames, const char *what)
{
	int ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, UT_NO_CAP,
			  "other claims' budgets leave no room for another %s", what);

	ut_fail_detail(call, UT_RESOURCE_PMM, ut_bytes(frames),
		       ut_bytes(atomic_read(&call->pool->spare)));
	return ret;
}

/*
 * Finds or makes the claim for the buffers that this process takes from the pool, and has
 * it pay for the rest of @call. It has no CSpace, and lasts until ut_buffer_claim_put().
 */
struct ut_grant *ut_buffer_claim_get(struct ut_call *call)
{
	struct ut_pool *pool = call->pool;
	struct ut_account *account;
	struct ut_grant *claim;
	struct ut_cap *top;

	list_for_each_entry(claim, &pool->claims, node)
		if (claim->account.elastic && claim->pid == task_tgid(current) &&
		    ut_cap_is_live(claim->cap))
			goto found;

	account = ut_account_create(pool, NULL, 1);
	if (!account)
		return ERR_PTR(fail_spare(call, 1, "buffer"));
	account->elastic = true;
	top = grant_start(call, account, NULL);
	if (IS_ERR(top))
		return ERR_CAST(top);
	claim = ut_account_grant(account);
	grant_publish(pool, claim, top);
found:
	pin(claim);
	call->account = &claim->account;
	return claim;
}

void ut_buffer_claim_put(struct ut_pool *pool, struct ut_grant *claim)
{
	unpin(pool, claim);
}

/* Gives an opener its CSpace: a claim with the smallest budget and no memory yet. */
int ut_claim_start(struct ut_call *call, struct ut_handle *handle)
{
	struct ut_account *account = ut_account_create(call->pool, NULL, UT_MIN_BUDGET);
	struct ut_grant *claim;

	if (!account)
		return fail_spare(call, UT_MIN_BUDGET, "CSpace");

	claim = ut_grant_create(call, account, NULL, NULL, 0, handle);
	if (IS_ERR(claim))
		return PTR_ERR(claim);
	claim->fallback = true;
	return 0;
}

/* A budget that userspace asked for; 0 stands for the default. */
int ut_check_budget(struct ut_call *call, u64 bytes)
{
	if (!PAGE_ALIGNED(bytes) || (bytes && bytes < ut_bytes(UT_MIN_BUDGET)))
		return ut_fail_argument(call, "a budget is whole pages, and at least %llu bytes",
					ut_bytes(UT_MIN_BUDGET));
	return 0;
}

int ut_op_end_grant(struct ut_call *call, struct ut_cmd_end_claim *cmd)
{
	int ret = ut_check_rights(call, UT_SELF, call->self, UT_RIGHT_WRITE);
	struct ut_grant *grant;

	if (ret)
		return ret;
	list_for_each_entry(grant, &ut_account_grant(call->account)->grants, node) {
		if (grant->obj.serial == cmd->id && grant->maker == call->self->object->serial) {
			ut_grant_end(call->pool, grant);
			return 0;
		}
	}
	return ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "this CSpace has no grant %llu", cmd->id);
}

int ut_op_budget(struct ut_call *call, struct ut_cmd_budget *cmd)
{
	struct ut_account *account = call->account;

	spin_lock(&account->lock);
	cmd->limit = ut_bytes(account->limit);
	cmd->used = ut_bytes(account->used);
	spin_unlock(&account->lock);
	return 0;
}
