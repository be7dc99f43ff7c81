/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The life of grants, and the descriptors that keep them alive.
 *
 * Context: Every function here needs the tree lock.
 */
#ifndef UT_CAP_GRANT_H
#define UT_CAP_GRANT_H

#include "untyped/cap/cnode.h"

/**
 * struct ut_handle - how a descriptor holds its capability. Under the tree lock.
 * @ref: the capability. It stays set after a revoke.
 * @ends: the capability of a grant that ends when the descriptor is closed, if any
 * @tie: stops the descriptor being a user of @payer and @origin when the capability dies
 * @payer: the grant that pays for the capability
 * @origin: the grant that its object came from
 */
struct ut_handle {
	struct ut_ref ref;
	struct ut_ref ends;
	struct ut_tie tie;
	struct ut_grant *payer;
	struct ut_grant *origin;
};

/**
 * struct ut_grant_plan - what a new grant with a CSpace starts with
 * @source: the capability that the grant goes below, and that the call uses; NULL for a claim
 * @home: for a claim: the number of its pool
 * @memory: an untyped to put in %UT_SLOT_UNTYPED, or NULL
 * @rights: the rights to it
 * @budget: in frames, from the grant that pays for the call, or from the pool for a claim
 * @fallback: see &struct ut_grant
 */
struct ut_grant_plan {
	struct ut_cap *source;
	u32 home;
	struct ut_object *memory;
	u8 rights;
	u64 budget;
	bool fallback;
};

void ut_handle_open(struct ut_core *core, struct ut_handle *handle, struct ut_cap *cap);
void ut_handle_close(struct ut_call *call, struct ut_handle *handle);

/* Has the grant that pays for the open @handle, whose capability the caller uses, end with it. */
static inline void ut_handle_end_payer(struct ut_core *core, struct ut_handle *handle)
{
	handle->ends = ut_cap_ref(core, handle->payer->cap);
}

struct ut_grant *ut_grant_create(struct ut_call *call, const struct ut_grant_plan *plan,
				 struct ut_handle *handle);
struct ut_grant *ut_grant_after(const struct rb_root *grants, u64 serial);
struct ut_grant *ut_buffer_claim_get(struct ut_call *call, u32 home);
void ut_grant_put(struct ut_call *call, struct ut_grant *grant);
int ut_check_budget(struct ut_call *call, u64 bytes);

/* Handlers. The caller checks who may make each call. */
int ut_op_budget(struct ut_call *call, struct ut_cmd_budget *cmd);
int ut_op_claims(struct ut_call *call, struct ut_cmd_list *cmd);
int ut_op_end_claim(struct ut_call *call, struct ut_cmd_end_claim *cmd);
int ut_op_end_grant(struct ut_call *call, struct ut_cmd_end_claim *cmd);

#endif
