/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Grants, and their budgets of PMM frames.
 *
 * Every budget is backed by free frames, so an allocation within one succeeds
 * whatever other grants do.
 */
#ifndef UT_CAP_BUDGET_H
#define UT_CAP_BUDGET_H

#include <linux/uidgid.h>

#include "untyped/cap/cap.h"

/**
 * struct ut_budget - how many frames of the PMM's zone a grant may use
 * @limit: the budget
 * @used: frames in use, plus the limits of the grants that it made. Any excess over
 *	@limit came from the emergency reserve.
 * @overdraft: in a claim, that excess for it and all the grants below it
 * @elastic: a claim whose @limit follows @used, in and out of its home's spare frames
 * @closed: takes no more charges, and @limit goes back to the granter as @used falls
 * @released: the grant is no longer an object, so its frame goes with the last charge
 * @unsettled: in the core's list of that name, or else empty
 */
struct ut_budget {
	u32 limit;
	u32 used;
	u32 overdraft;
	bool elastic;
	bool closed;
	bool released;
	struct list_head unsettled;
};

/**
 * struct ut_grant - a claim or a grant. It has a frame of its own, which it pays for.
 * @obj: the header. Its only capability is @cap, a hidden ancestor of all that the grant
 *	started with.
 * @core: the core
 * @home: the pool that its budget is in, which is its granter's. A claim takes memory from
 *	no other.
 * @granter: where the budget came from; NULL for a claim, whose budget is from @home
 * @claim: the claim at the top of that chain, which may be this one
 * @pid: the process that made it; valid while it is in its granter's @grants
 * @uid: that process's user
 * @comm: that process's name
 * @maker: the serial number of the CNode through which it was made
 * @reap_work: reaps @dead
 * @fallback: it may commit pages from its budget
 * @ending: @cap is dead, so the grant can make no call and pay for no capability
 * @shared: in a claim: a capability has passed between it and another claim
 * @calls: in a claim: the calls in progress on it and the grants below it
 * @audit_round: in a claim: see &struct ut_audit_watch
 * @budget: see there
 * @slabs: its pages of small things
 * @cap: its capability; NULL before it has one, and once that is being reaped
 * @tie: to @cap. Cutting it ends what the grant paid for elsewhere in the tree.
 * @users: its live descriptors and grants. It ends with the last.
 * @node: in its granter's @grants or the core's claims, until @tie is cut
 * @by_pid: in the core's buffer claims, if it is one; or else empty
 * @grants: those made from this one's budget, by serial number
 * @memory: a claim's untyped, on which it holds a reference, or NULL
 * @size: the memory that a claim has taken from @home
 * @dead: a list of capabilities, as in &struct ut_call, that killed callers left
 *
 * From @ending on, the fields are under the tree lock. The rest is constant.
 */
struct ut_grant {
	struct ut_object obj;
	struct ut_core *core;
	struct pmm *home;
	struct ut_grant *granter;
	struct ut_grant *claim;
	struct pid *pid;
	kuid_t uid;
	char comm[TASK_COMM_LEN];
	u64 maker;
	struct work_struct reap_work;
	bool fallback;

	bool ending;
	bool shared;
	u32 calls;
	u64 audit_round;
	struct ut_budget budget;
	struct ut_slab slabs[UT_NR_SLABS];
	struct ut_cap *cap;
	struct ut_tie tie;
	u32 users;
	struct rb_node node;
	struct rb_node by_pid;
	struct rb_root grants;
	struct ut_object *memory;
	u64 size;
	u32 dead;
};

/* The owner of the frame in which a grant lives. */
#define UT_GRANT_FRAME	PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL, 0)

static inline struct ut_grant *ut_to_grant(struct ut_object *obj)
{
	return container_of(obj, struct ut_grant, obj);
}

/* A budget defaults to the memory that it serves, shifted by this. */
static inline unsigned int ut_budget_shift(bool no_map)
{
	return no_map ? UT_NO_MAP_BUDGET_SHIFT : UT_BUDGET_SHIFT;
}

/* What the budgets in a pool, its spare frames and its emergency reserve add up to. */
static inline u32 ut_budget_total(struct pmm *pmm)
{
	return pmm->end - pmm->split -
	       pmm_subkind_count(pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_TABLES);
}

/* Stops a try of the audit that is reading @claim. Needs the tree lock. */
static inline void ut_claim_changes(struct ut_grant *claim)
{
	struct ut_audit_watch *watch = &claim->core->audit;

	if (unlikely(watch->whole || claim->audit_round == watch->round))
		watch->disturbed = true;
}

/* Any context. Without the tree lock, the answer is only good for a message. */
static inline u32 ut_budget_room(const struct ut_grant *grant)
{
	u32 limit = data_race(grant->budget.limit);	/* may be torn from the next two */
	u32 used = data_race(grant->budget.used);	/* so it may exceed the limit */
	bool closed = data_race(grant->budget.closed);	/* only ever gets set */

	return closed || used > limit ? 0 : limit - used;
}

/* Calls on one of two grants may reach the other's objects from now on. Needs the tree lock. */
static inline void ut_claims_share(struct ut_grant *a, struct ut_grant *b)
{
	if (likely(a->claim == b->claim))
		return;
	a->claim->shared = true;
	b->claim->shared = true;
	a->core->audit.disturbed = true;
}

/* Context: These need the tree lock. */
struct ut_grant *ut_budget_create(struct ut_core *core, struct pmm *home, struct ut_grant *granter,
				  u32 limit);
bool ut_budget_resize(struct ut_grant *grant, u32 limit);
void ut_budget_close(struct ut_grant *grant);
void ut_budget_release(struct ut_grant *grant);
bool ut_budget_charge(struct ut_grant *grant, u32 frames);
void ut_budget_uncharge(struct ut_grant *grant, u32 frames);
void *ut_page_alloc(struct ut_grant *payer, u8 tag, u8 subkind, enum pmm_path path);
void ut_page_free(struct ut_core *core, void *page, u8 tag, u8 subkind);

void ut_budgets_settle(struct work_struct *work);

#endif
