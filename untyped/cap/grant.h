/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A grant is a CSpace with a budget: a hidden capability under which all that it
 * starts with is derived. A claim is a grant that has no parent.
 */
#ifndef UT_CAP_GRANT_H
#define UT_CAP_GRANT_H

#include <linux/sched.h>
#include <linux/uidgid.h>

#include "untyped/cap/cnode.h"

/**
 * struct ut_grant - a claim or a grant. Under the exclusive capability lock.
 * @account: its budget, in whose frame it lives
 * @obj: the header; its parent is the granter
 * @cap: its only capability; NULL once that has been reaped
 * @tie: ends the grant when @cap dies
 * @node: in the granter's @grants or the pool's claims, until it ends
 * @grants: those made from this one's budget
 * @pins: its live descriptors and grants. It ends with the last.
 * @fallback: may commit pages from its budget
 * @memory: a claim's untyped, on which it holds a reference, or NULL
 * @size: the memory that a claim has taken from the pool
 * @maker: the number of the CNode through which a grant was made
 * @pid: who made it
 * @uid: likewise
 * @comm: likewise
 */
struct ut_grant {
	struct ut_account account;
	struct ut_object obj;
	struct ut_cap *cap;
	struct ut_tie tie;
	struct list_head node;
	struct list_head grants;
	u32 pins;
	bool fallback;
	struct ut_object *memory;
	u64 size;
	u64 maker;
	struct pid *pid;
	kuid_t uid;
	char comm[TASK_COMM_LEN];
};

static inline struct ut_grant *ut_account_grant(struct ut_account *account)
{
	return container_of(account, struct ut_grant, account);
}

/**
 * struct ut_handle - how a descriptor holds its capability. Under the capability lock.
 * @ref: the capability
 * @tie: lets go of @pinned when it dies
 * @pinned: the grant that pays for it, and the one that its object came from
 */
struct ut_handle {
	struct ut_ref ref;
	struct ut_tie tie;
	struct ut_grant *pinned[2];
};

void ut_handle_open(struct ut_pool *pool, struct ut_handle *handle, struct ut_cap *cap);
void ut_handle_close(struct ut_pool *pool, struct ut_handle *handle);

int ut_claim_start(struct ut_call *call, struct ut_handle *handle);
struct ut_grant *ut_buffer_claim_get(struct ut_call *call);
void ut_buffer_claim_put(struct ut_pool *pool, struct ut_grant *claim);
struct ut_grant *ut_grant_create(struct ut_call *call, struct ut_account *account,
				 struct ut_cap *source, struct ut_object *memory, u8 rights,
				 struct ut_handle *handle);
int ut_op_end_grant(struct ut_call *call, struct ut_cmd_end_claim *cmd);
int ut_op_budget(struct ut_call *call, struct ut_cmd_budget *cmd);
int ut_check_budget(struct ut_call *call, u64 bytes);
void ut_grant_end(struct ut_pool *pool, struct ut_grant *grant);

#endif
