/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * COW pools: frames that a VSpace's holder has donated for its copies.
 */
#ifndef UT_MEM_COW_POOL_H
#define UT_MEM_COW_POOL_H

#include "untyped/mem/family.h"

/**
 * struct ut_cow_pool - donated frames. Under the tree lock.
 * @donations: those with frames left
 * @pages: how many frames
 * @low: see &struct ut_cmd_cow_pool
 * @notification: its own capability to the Notification, which is described there too
 */
struct ut_cow_pool {
	struct list_head donations;
	u64 pages;
	u64 low;
	struct ut_ref notification;
};

/**
 * struct ut_donation - the pages of one Frame, lent to a COW pool. Under the tree lock.
 * @loan: which takes the Frame's place in the derivation tree
 * @frame: the Frame's capability, only during the call that donates it
 * @cow: the COW pool, while the donation has frames left. NULL once it is withdrawn.
 * @node: in the donations of @cow
 * @next: the first unused frame
 * @left: how many are unused
 */
struct ut_donation {
	struct ut_loan loan;
	struct ut_cap *frame;
	struct ut_cow_pool *cow;
	struct list_head node;
	u32 next;
	u32 left;
};

extern const struct ut_type_ops ut_donation_type;

static inline struct pmm_owner ut_donation_owner(const struct ut_core *core,
						 const struct ut_donation *donation)
{
	return PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_COW_POOL, ut_id(core, donation));
}

/* Context: These need the tree lock, and drop it. */
void ut_cow_pool_empty(struct ut_call *call, struct ut_cow_pool *cow);
int ut_cow_pool_fill(struct ut_call *call, struct ut_cow_pool *cow,
		     const struct ut_cmd_cow_pool *cmd);

u64 ut_cow_pool_take(struct ut_core *core, struct ut_cow_pool *cow, struct ut_family *family,
		     u32 index);

#endif
