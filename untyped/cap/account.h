/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Budgets of PMM frames, and the slabs that cut those frames up.
 *
 * Every budget is backed by free frames, and no two accounts share a frame, so
 * an allocation within the budget succeeds whatever the other accounts do.
 */
#ifndef UT_CAP_ACCOUNT_H
#define UT_CAP_ACCOUNT_H

#include "untyped/cap/pool.h"

enum ut_slab_id {
	UT_SLAB_SLOT,
	UT_SLAB_REGION,
	UT_SLAB_DESCRIPTOR,
	UT_NR_SLABS
};

/* The size of a slab's chunks, and the owner tag of its pages. */
struct ut_slab_class {
	u16 size;
	u8 tag;
	u8 subkind;
};

extern const struct ut_slab_class ut_slab_classes[UT_NR_SLABS];

/* A free chunk starts with zero, which is how a free slot has no generation. */
struct ut_slab_chunk {
	u64 zero;
	struct ut_slab_chunk *next;
};

struct ut_slab {
	struct list_head partial;
	struct list_head full;
};

/**
 * struct ut_account - a budget. It starts a frame of its own, which it pays for.
 * @pool: the pool
 * @parent: where the budget came from; NULL for the pool's spare frames
 * @root: the claim's account, from which all of it came in the end
 * @overdraft: in a claim's account, the excess over @limit of it and all below it
 * @slabs: its pages of small things, under the exclusive capability lock
 * @lock: protects all that follows
 * @limit: the budget, in frames
 * @used: frames in use, plus the children's limits. Any excess over @limit came
 *	from the emergency reserve.
 * @closed: takes no more charges, and @limit goes back to @parent as @used falls
 * @elastic: has no fixed budget: @limit follows @used, in and out of @parent
 * @released: its owner is gone, so it frees itself with the last charge
 */
struct ut_account {
	struct ut_pool *pool;
	struct ut_account *parent;
	struct ut_account *root;
	atomic_t overdraft;
	struct ut_slab slabs[UT_NR_SLABS];

	spinlock_t lock; /* see above */
	u32 limit;
	u32 used;
	bool closed;
	bool elastic;
	bool released;
};

struct ut_account *ut_account_create(struct ut_pool *pool, struct ut_account *parent, u32 limit);
bool ut_account_resize(struct ut_account *account, u32 limit);
void ut_account_close(struct ut_account *account);
void ut_account_release(struct ut_account *account);

u32 ut_account_room(struct ut_account *account);
bool ut_account_charge(struct ut_account *account, u32 frames);
void ut_account_uncharge(struct ut_account *account, u32 frames);

void *ut_page_alloc(struct ut_account *account, u8 tag, u8 subkind, enum pmm_path path);
void ut_page_free(struct ut_pool *pool, void *page, u8 tag, u8 subkind);

/**
 * struct ut_slab_page - the first chunk of every slab page
 * @node: in its slab's partial or full list
 * @account: who pays for it
 * @free: the freed chunks
 * @fresh: the offset of the first chunk that was never handed out
 * @used: chunks in use
 * @slab: an &enum ut_slab_id
 */
struct ut_slab_page {
	struct list_head node;
	struct ut_account *account;
	struct ut_slab_chunk *free;
	u32 fresh;
	u16 used;
	u8 slab;
};

void *ut_slab_alloc(struct ut_account *account, enum ut_slab_id id);
void ut_slab_free(void *chunk);

static inline struct ut_slab_page *ut_slab_page(const void *chunk)
{
	return (struct ut_slab_page *)((unsigned long)chunk & PAGE_MASK);
}

static inline struct ut_account *ut_slab_account(const void *chunk)
{
	return ut_slab_page(chunk)->account;
}

#endif
