/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Copy on write, and the pool of frames that a VSpace keeps for it.
 */
#ifndef UT_MEM_COW_H
#define UT_MEM_COW_H

#include "untyped/mem/loan.h"
#include "untyped/mem/region.h"

struct ut_mo;
struct ut_path;

/**
 * struct ut_cow_pool - donated frames
 * @lock: protects @donations and @pages; so does the exclusive capability lock
 * @donations: those with frames left
 * @pages: how many frames
 * @low: see &struct ut_cmd_cow_pool; under the capability lock
 * @notification: likewise
 */
struct ut_cow_pool {
	spinlock_t lock; /* see above */
	struct list_head donations;
	u64 pages;
	u64 low;
	struct ut_ref notification;
};

/**
 * struct ut_donation - the pages of one Frame, lent to a COW pool
 * @loan: which takes the Frame's place in the derivation tree
 * @cow: the pool, while it has frames left
 * @node: in the donations of @cow
 * @next: the first unused frame
 * @left: how many are unused
 */
struct ut_donation {
	struct ut_loan loan;
	struct ut_cow_pool *cow;
	struct list_head node;
	u32 next;
	u32 left;
};

static inline struct pmm_owner ut_donation_owner(const struct ut_pool *pool,
						 const struct ut_donation *donation)
{
	return PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_COW_POOL, ut_id(pool, donation));
}

void ut_cow_pool_init(struct ut_cow_pool *cow);
void ut_cow_pool_empty(struct ut_pool *pool, struct ut_cow_pool *cow);
int ut_cow_break(struct ut_pool *pool, struct ut_region *region, u32 index);
void ut_cow_rescue(struct ut_pool *pool, struct ut_store *store, u32 index, u64 entry, u32 count);
u64 ut_cow_copy(struct ut_pool *pool, u64 to, u64 from);
void ut_cow_replace(struct ut_pool *pool, struct ut_mo *mo, struct ut_path *path, u32 index,
		    u64 copy);

/* With the exclusive lock. */
int ut_op_cow_pool(struct ut_call *call, struct ut_cmd_cow_pool *cmd);

#endif
