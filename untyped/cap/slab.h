/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Small chunks of the frames that a grant pays for. No two grants share a frame.
 */
#ifndef UT_CAP_SLAB_H
#define UT_CAP_SLAB_H

#include "untyped/cap/core.h"

struct ut_grant;

enum ut_slab_id {
	UT_SLAB_SLOT,
	UT_SLAB_REGION,
	UT_SLAB_RECORD,
	UT_NR_SLABS
};

/* A free chunk starts with zero, which is how a free slot has no generation. */
struct ut_slab_chunk {
	u64 zero;
	struct ut_slab_chunk *next;
};

/**
 * struct ut_slab - a grant's chunks of one size. Under the tree lock.
 * @pages: all its pages
 * @partial: those that have a chunk to give
 * @nr_pages: the length of @pages
 */
struct ut_slab {
	struct list_head pages;
	struct list_head partial;
	u32 nr_pages;
};

/**
 * struct ut_slab_page - the first chunk of every slab page
 * @node: in the pages of its slab
 * @partial: in the partial pages of its slab, or else empty
 * @payer: the grant that pays for it; constant
 * @free: the freed chunks
 * @fresh: the offset of the first chunk that was never handed out
 * @used: chunks in use
 * @slab: an &enum ut_slab_id
 */
struct ut_slab_page {
	struct list_head node;
	struct list_head partial;
	struct ut_grant *payer;
	struct ut_slab_chunk *free;
	u32 fresh;
	u16 used;
	u8 slab;
};

/* Context: Both need the tree lock. */
void *ut_slab_alloc(struct ut_grant *payer, enum ut_slab_id id);
void ut_slab_free(void *chunk);

static inline struct ut_slab_page *ut_slab_page(const void *chunk)
{
	return (struct ut_slab_page *)((unsigned long)chunk & PAGE_MASK);
}

/* The grant that pays for a chunk. Its struct lasts at least as long as the chunk. */
static inline struct ut_grant *ut_payer(const void *chunk)
{
	return ut_slab_page(chunk)->payer;
}

#endif
