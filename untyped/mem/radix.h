/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The four-level radix tree of a MemoryObject's pages.
 *
 * Every object has a tree of its own, so changing or removing a page takes no memory.
 * Objects share only pages, and a page's FrameMeta counts in shares the trees that have
 * it. No node is empty. A leaf may be PMM_MARKED if it is one run, which saves reading it.
 *
 * The caller holds the object's commit_lock.
 */
#ifndef UT_MEM_RADIX_H
#define UT_MEM_RADIX_H

#include "untyped/cap/budget.h"

#define UT_RADIX_LEVELS	4
/* A node is a page of 8-byte entries. */
#define UT_RADIX_SHIFT	(PAGE_SHIFT - 3)
#define UT_RADIX_FANOUT	((u32)BIT(UT_RADIX_SHIFT))
/* One past the last index that a tree has room for. */
#define UT_RADIX_END	BIT_ULL(UT_RADIX_LEVELS * UT_RADIX_SHIFT)

/* In a page's entry: the frame was not committed, but holds a copy. See cow.c. */
#define UT_ENTRY_COPY	BIT_ULL(32)

/* An entry is a frame and a value: the pages below a node, or a page's loan. 0 is a hole. */
static inline u64 ut_entry(u32 frame, u32 value)
{
	return (u64)value << 32 | frame;
}

static inline u32 ut_entry_frame(u64 entry)
{
	return lower_32_bits(entry);
}

static inline u32 ut_entry_value(u64 entry)
{
	return upper_32_bits(entry);
}

/* Loans are aligned, which leaves the lowest bit of their ids for %UT_ENTRY_COPY. */
static inline struct ut_loan *ut_entry_loan(const struct ut_core *core, u64 entry)
{
	return ut_from_id(core, ut_entry_value(entry & ~UT_ENTRY_COPY));
}

/**
 * struct ut_path - the way to one index
 * @entries: entries[0] is the root, and entries[i + 1] is in the node that
 *	entries[i] points to. Valid up to @depth.
 * @depth: the nodes on the way. With all of them, entries[UT_RADIX_LEVELS] is the page's.
 * @end: the index at which the leaf ends, or the hole that the walk stopped at
 */
struct ut_path {
	u64 *entries[UT_RADIX_LEVELS + 1];
	int depth;
	u64 end;
};

/* The page's entry, followed by the rest of its leaf, or NULL if there is no leaf. */
static inline u64 *ut_path_leaf(const struct ut_path *path)
{
	return path->depth == UT_RADIX_LEVELS ? path->entries[UT_RADIX_LEVELS] : NULL;
}

/* The indexes that an entry at @level covers. */
static inline u64 ut_radix_span(int level)
{
	return BIT_ULL((UT_RADIX_LEVELS - level) * UT_RADIX_SHIFT);
}

/* How many of the @most entries from @entry on are holes, or consecutive frames of one loan. */
static inline u32 ut_entry_run(const u64 *entry, u32 most)
{
	u64 step = !!*entry, next = *entry;
	u32 n = 0;

	while (n < most && entry[n] == next) {
		next += step;
		n++;
	}
	return n;
}

static inline struct pmm_meta *ut_leaf_meta(const struct ut_core *core, const struct ut_path *path)
{
	return pmm_meta(&core->pmm, ut_entry_frame(*path->entries[UT_RADIX_LEVELS - 1]));
}

/* ut_entry_run() for @entry, which is in the leaf of @path. */
static inline u32 ut_leaf_run(const struct ut_core *core, const struct ut_path *path,
			      const u64 *entry, u32 most)
{
	if (most == 1 || ut_leaf_meta(core, path)->flags & PMM_MARKED)
		return most;
	return ut_entry_run(entry, most);
}

/**
 * struct ut_nodes - nodes got ready for a change, so that making it cannot fail
 * @wanted: how many the change takes
 * @counted: for each level, one more than the last node that was counted
 * @stack: the nodes, linked through their first word
 */
struct ut_nodes {
	u64 wanted;
	u64 counted[UT_RADIX_LEVELS];
	void *stack;
};

void ut_nodes_count(struct ut_nodes *nodes, int depth, u64 first, u64 end);
bool ut_nodes_alloc(struct ut_nodes *nodes, struct ut_grant *payer, enum pmm_path how);
void ut_nodes_free(struct ut_core *core, struct ut_nodes *nodes);

void ut_radix_walk(struct ut_core *core, u64 *root, u64 index, struct ut_path *path);
u32 ut_radix_present(struct ut_core *core, const struct ut_path *path, u64 index, u64 end);
void ut_radix_grow(struct ut_core *core, struct ut_path *path, u64 index, struct ut_nodes *nodes);
void ut_radix_settle(struct ut_core *core, struct ut_path *path, int change);

#endif
