// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of grants, and the descriptors that keep them alive.
 */
#include <linux/cred.h>
#include <linux/pid.h>

#include "untyped/cap/grant.h"

static_assert(sizeof(struct ut_grant) <= PAGE_SIZE);

static void grant_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	info->size = ut_bytes(ut_to_grant(obj)->budget.limit);
}

static const struct ut_type_ops grant_type = {
	.id = UT_TYPE_GRANT,
	.struct_size = sizeof(struct ut_object),
	.describe = grant_describe,
};

static struct ut_grant *to_grant(const struct rb_node *node)
{
	return rb_entry_safe(node, struct ut_grant, node);
}

/* The first of @grants whose serial number is above @serial, or NULL. */
struct ut_grant *ut_grant_after(const struct rb_root *grants, u64 serial)
{
	const struct rb_node *node = grants->rb_node, *found = NULL;

	while (node) {
		if (to_grant(node)->obj.serial > serial) {
			found = node;
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return to_grant(found);
}

static bool is_older(struct rb_node *a, const struct rb_node *b)
{
	return to_grant(a)->obj.serial < to_grant(b)->obj.serial;
}

static struct rb_root *siblings(struct ut_grant *grant)
{
	return grant->granter ? &grant->granter->grants : &grant->core->claims;
}

static void unlist_buffer_claim(struct ut_grant *claim)
{
	if (!RB_EMPTY_NODE(&claim->by_pid))
		rb_erase(&claim->by_pid, &claim->core->buffer_claims);
	RB_CLEAR_NODE(&claim->by_pid);
}

/* Has all that was derived from @grant or charged to it destroyed. */
static void end_grant(struct ut_call *call, struct ut_grant *grant)
{
	if (grant->cap)
		ut_cap_doom(call, grant->cap);
}

static void grant_get(struct ut_grant *grant)
{
	grant->users++;
	ut_object_get(&grant->obj);
}

/* Stops being a user of @grant, which ends if it has no other. May drop the lock. */
void ut_grant_put(struct ut_call *call, struct ut_grant *grant)
{
	if (!--grant->users && !grant->ending)
		end_grant(call, grant);
	ut_object_put(call, &grant->obj);
}

/*
 * Visits every capability that @grant pays for and that is not gone. Pages come and go while
 * the lock is dropped, so each moves to the back of the list, and stays while it is visited.
 */
static void visit_paid_caps(struct ut_call *call, struct ut_grant *grant,
			    void (*visit)(struct ut_call *call, struct ut_cap *cap))
{
	struct ut_slab *slab = &grant->slabs[UT_SLAB_SLOT];
	struct ut_cap *cap, *kept = NULL;
	struct ut_slab_page *page;
	u32 left, offset;

	for (left = slab->nr_pages; left; left--) {
		/* The grant's own capability keeps one page in the list. */
		page = list_first_entry(&slab->pages, struct ut_slab_page, node);
		list_move_tail(&page->node, &slab->pages);
		for (offset = UT_SLOT_SIZE; offset < page->fresh; offset += UT_SLOT_SIZE) {
			cap = (void *)page + offset;
			if (!cap->generation || cap->state & UT_CAP_GONE || cap == grant->cap)
				continue;
			cap->refs++;
			if (kept)
				ut_cap_put(call->core, kept);
			kept = cap;
			visit(call, cap);
		}
		if (kept)
			ut_cap_put(call->core, kept);
		kept = NULL;
		ut_relax(call->core);
	}
}

/*
 * The grant's descendants are gone by now. What is left is what it paid for elsewhere
 * in the tree: copies of others' capabilities, and grants of them.
 */
static bool grant_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_grant *grant = container_of(tie, struct ut_grant, tie), *child;
	struct ut_core *core = call->core;
	struct ut_object *memory;
	u64 serial = 0;

	ut_lock(core);
	while ((child = ut_grant_after(&grant->grants, serial))) {
		serial = child->obj.serial;
		end_grant(call, child);
		ut_relax(core);
	}
	visit_paid_caps(call, grant, ut_cap_delete);
	visit_paid_caps(call, grant, ut_cap_delete_soon);
	ut_budget_close(grant);

	memory = grant->memory;
	grant->memory = NULL;
	ut_object_put(call, memory);

	grant->cap = NULL;
	rb_erase(&grant->node, siblings(grant));
	unlist_buffer_claim(grant);
	if (grant->granter)
		ut_grant_put(call, grant->granter);
	else
		core->nr_claims--;
	ut_unlock(core);

	put_pid(grant->pid);
	return true;
}

static bool handle_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_handle *handle = container_of(tie, struct ut_handle, tie);

	ut_lock(call->core);
	ut_grant_put(call, handle->payer);
	ut_grant_put(call, handle->origin);
	ut_unlock(call->core);
	return true;
}

/* Gives @cap, which the caller uses and which is in no CNode, to a descriptor. */
void ut_handle_open(struct ut_core *core, struct ut_handle *handle, struct ut_cap *cap)
{
	ut_cap_mark(cap, UT_CAP_EXPORTED);
	handle->ref = ut_cap_ref(core, cap);
	handle->payer = ut_payer(cap);
	handle->origin = cap->object->origin;
	grant_get(handle->payer);
	grant_get(handle->origin);
	ut_tie_add(cap, &handle->tie, handle_cut);
}

/**
 * ut_handle_close() - let go of a descriptor's capability
 * @call: a call that uses no capability
 * @handle: the handle, which is left as if it had never been opened
 *
 * Context: Needs the tree lock, which it drops. On return the capability's ties are cut.
 * A grant that ends with the descriptor is gone once the call has left.
 */
void ut_handle_close(struct ut_call *call, struct ut_handle *handle)
{
	struct ut_cap *cap = ut_ref_find(call->core, &handle->ends);

	if (cap) {
		ut_call_join(call, ut_payer(cap));
		ut_call_aim(call, cap, UT_AIM_DOOM);
	}
	cap = ut_ref_find(call->core, &handle->ref);
	if (cap) {
		ut_call_join(call, ut_payer(cap));
		ut_cap_delete_now(call, cap);
	}
	handle->ref = (struct ut_ref){};
	handle->ends = (struct ut_ref){};
}

/*
 * Makes a grant below @source, of which the caller is the only user, or an ERR_PTR. It ends
 * at ut_grant_put() unless it has another user by then.
 */
static struct ut_grant *grant_start(struct ut_call *call, struct ut_grant *grant,
				    struct ut_cap *source)
{
	struct ut_grant *granter = grant->granter;
	struct ut_core *core = call->core;
	struct ut_cap *cap;

	ut_object_init(core, &grant->obj, &grant_type, granter ? &granter->obj : NULL);
	grant->obj.origin = grant;
	ut_call_own(call, &grant->obj);
	if (!granter)
		ut_call_join(call, grant);
	else if (granter->ending)
		return ERR_PTR(ut_fail_ended(call));
	cap = ut_cap_create(call, grant, source, &grant->obj, 0);
	if (IS_ERR(cap))
		return ERR_CAST(cap);

	if (granter)
		grant_get(granter);
	else
		core->nr_claims++;
	grant->cap = cap;
	grant->pid = get_pid(task_tgid(current));
	grant->uid = current_euid();
	strscpy(grant->comm, current->comm, sizeof(grant->comm));
	RB_CLEAR_NODE(&grant->by_pid);
	INIT_WORK(&grant->reap_work, ut_grant_reap);
	rb_add(&grant->node, siblings(grant), is_older);
	ut_tie_add(cap, &grant->tie, grant_cut);
	grant_get(grant);
	return grant;
}

/* From the budget of @granter, or if that is NULL from the pool that has the number @id. */
static struct ut_grant *new_budget(struct ut_call *call, struct ut_grant *granter, u32 id,
				   u64 frames, const char *what)
{
	struct ut_core *core = call->core;
	struct pmm *home = granter ? granter->home : pmm_by_id(&core->pmm, id);
	struct ut_grant *grant;
	int ret;

	if (!home)
		return ERR_PTR(ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "there is no pool %u",
				       id));
	grant = frames > U32_MAX ? NULL : ut_budget_create(core, home, granter, frames);
	if (grant)
		return grant;
	if (granter)
		return ERR_PTR(ut_fail_budget(call, UT_ERR_NOT_ENOUGH_MEMORY, granter, frames,
					      "the grant's budget"));

	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, UT_NO_CAP,
		      "other claims' budgets leave no room for another %s", what);
	ut_fail_detail(call, UT_RESOURCE_PMM, ut_bytes(frames), ut_bytes(home->spare));
	return ERR_PTR(ret);
}

static int give_cspace(struct ut_call *call, struct ut_grant *grant,
		       const struct ut_grant_plan *plan, struct ut_handle *handle)
{
	struct ut_cnode *cnode = ut_root_cnode_create(call, grant);
	struct ut_cap *root, *cap;

	if (IS_ERR(cnode))
		return PTR_ERR(cnode);
	root = ut_cap_create(call, grant, grant->cap, &cnode->obj, UT_RIGHTS_ALL);
	if (IS_ERR(root))
		return PTR_ERR(root);

	if (plan->memory) {
		cap = ut_cap_create(call, grant, grant->cap, plan->memory, plan->rights);
		if (IS_ERR(cap))
			return PTR_ERR(cap);
		ut_cap_install(call->core, cap, &cnode->entries[UT_SLOT_UNTYPED]);
	}
	ut_handle_open(call->core, handle, root);
	return 0;
}

/**
 * ut_grant_create() - make a grant or a claim, with a CSpace
 * @call: the granter's call. For a claim, the claim pays for the rest of it.
 * @plan: what it starts with
 * @handle: opened on the new root CNode
 *
 * Context: Needs the tree lock, which it drops.
 * Return: the grant, which stays until the call leaves, or an ERR_PTR.
 */
struct ut_grant *ut_grant_create(struct ut_call *call, const struct ut_grant_plan *plan,
				 struct ut_handle *handle)
{
	struct ut_grant *grant;
	int ret;

	grant = new_budget(call, plan->source ? call->grant : NULL, plan->home, plan->budget,
			   "CSpace");
	if (!IS_ERR(grant))
		grant = grant_start(call, grant, plan->source);
	if (IS_ERR(grant))
		return grant;

	grant->fallback = plan->fallback;
	grant->maker = call->self ? call->self->object->serial : 0;
	ret = give_cspace(call, grant, plan, handle);
	ut_grant_put(call, grant);
	return ret ? ERR_PTR(ret) : grant;
}

/* What a claim of buffers is found by. */
struct buyer {
	const struct pid *pid;
	u32 home;
};

static int compare_buyer(const void *key, const struct rb_node *node)
{
	const struct ut_grant *claim = rb_entry(node, struct ut_grant, by_pid);
	const struct buyer *buyer = key;

	if (buyer->pid != claim->pid)
		return buyer->pid > claim->pid ? 1 : -1;
	return (buyer->home > claim->home->id) - (buyer->home < claim->home->id);
}

static bool has_lower_buyer(struct rb_node *a, const struct rb_node *b)
{
	const struct ut_grant *claim = rb_entry(a, struct ut_grant, by_pid);

	return compare_buyer(&(struct buyer){ claim->pid, claim->home->id }, b) < 0;
}

/**
 * ut_buffer_claim_get() - find or make the claim for this process's buffers from a pool
 * @call: uses the claim's capability, and is paid for by the claim from now on
 * @home: the pool's number
 *
 * Such a claim has no CSpace, and its budget is what it uses.
 *
 * Context: Needs the tree lock.
 * Return: the claim, for ut_grant_put(), or an ERR_PTR.
 */
struct ut_grant *ut_buffer_claim_get(struct ut_call *call, u32 home)
{
	const struct buyer buyer = { task_tgid(current), home };
	struct ut_core *core = call->core;
	struct ut_grant *claim;

	claim = rb_entry_safe(rb_find(&buyer, &core->buffer_claims, compare_buyer), struct ut_grant,
			      by_pid);
	if (claim && !claim->ending) {
		ut_call_join(call, claim);
		ut_call_use(call, claim->cap);
		grant_get(claim);
		return claim;
	}
	if (claim)
		unlist_buffer_claim(claim);

	claim = new_budget(call, NULL, home, 1, "buffer");
	if (IS_ERR(claim))
		return claim;
	claim->budget.elastic = true;
	claim = grant_start(call, claim, NULL);
	if (!IS_ERR(claim))
		rb_add(&claim->by_pid, &core->buffer_claims, has_lower_buyer);
	return claim;
}

/* A budget that userspace asked for; 0 stands for the default. */
int ut_check_budget(struct ut_call *call, u64 bytes)
{
	if (!PAGE_ALIGNED(bytes) || (bytes && bytes < ut_bytes(UT_MIN_BUDGET)))
		return ut_fail_argument(call, "a budget is whole pages, and at least %llu bytes",
					ut_bytes(UT_MIN_BUDGET));
	return 0;
}

int ut_op_budget(struct ut_call *call, struct ut_cmd_budget *cmd)
{
	cmd->limit = ut_bytes(call->grant->budget.limit);
	cmd->used = ut_bytes(call->grant->budget.used);
	return 0;
}

int ut_op_claims(struct ut_call *call, struct ut_cmd_list *cmd)
{
	struct ut_claim_entry *entry;
	struct ut_grant *claim;
	u64 serial = 0;

	while ((claim = ut_grant_after(&call->core->claims, serial))) {
		serial = claim->obj.serial;
		entry = ut_sink_next(call->sink);
		if (entry) {
			entry->id = serial;
			entry->phys = claim->memory ? claim->memory->phys : 0;
			entry->size = claim->size;
			entry->budget = ut_bytes(claim->budget.limit);
			entry->budget_used = ut_bytes(claim->budget.used);
			entry->pid = pid_vnr(claim->pid);
			entry->uid = from_kuid_munged(current_user_ns(), claim->uid);
			strscpy(entry->comm, claim->comm, sizeof(entry->comm));
		}
		ut_relax(call->core);
	}
	return 0;
}

int ut_op_end_claim(struct ut_call *call, struct ut_cmd_end_claim *cmd)
{
	struct ut_grant *claim = ut_grant_after(&call->core->claims, cmd->id - 1);

	if (!claim || claim->obj.serial != cmd->id)
		return ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "there is no claim %llu",
			       cmd->id);
	ut_call_join(call, claim);
	ut_call_aim(call, claim->cap, UT_AIM_DOOM);
	return 0;
}

int ut_op_end_grant(struct ut_call *call, struct ut_cmd_end_claim *cmd)
{
	struct ut_grant *grant = ut_grant_after(&call->grant->grants, cmd->id - 1);
	int ret = ut_check_rights(call, UT_SELF, call->self, UT_RIGHT_WRITE);

	if (ret)
		return ret;
	if (!grant || grant->obj.serial != cmd->id || grant->maker != call->self->object->serial)
		return ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "this CSpace has no grant %llu",
			       cmd->id);
	ut_call_aim(call, grant->cap, UT_AIM_DOOM);
	return 0;
}
