// SPDX-License-Identifier: GPL-2.0-only
/*
 * The four-level radix tree of a MemoryObject's pages.
 */
#include <linux/sched.h>

#include "untyped/mem/radix.h"

static_assert(UT_RADIX_FANOUT * sizeof(u64) == PAGE_SIZE);
static_assert(UT_RADIX_END > UT_MAX_PAGES);

static struct pmm_meta *entry_meta(struct ut_pool *pool, u64 entry)
{
	return pmm_meta(&pool->pmm, ut_entry_frame(entry));
}

static u64 *entry_node(struct ut_pool *pool, u64 entry)
{
	return pmm_virt(&pool->pmm, ut_entry_frame(entry));
}

/* Where @index is in the node that the entry at @level points to. */
static size_t slot_of(int level, u64 index)
{
	return (index >> ((UT_RADIX_LEVELS - 1 - level) * UT_RADIX_SHIFT)) & (UT_RADIX_FANOUT - 1);
}

void ut_radix_walk(struct ut_pool *pool, u64 *root, u64 index, struct ut_path *path)
{
	const struct pmm_meta *metas = pool->pmm.meta;
	int level, private = UT_RADIX_LEVELS;
	void *frames = pool->pmm.virt;
	u64 *entry = root;

#pragma GCC unroll 4
	for (level = 0; level < UT_RADIX_LEVELS; level++) {
		size_t frame = ut_entry_frame(*entry);

		path->entries[level] = entry;
		/* No node is frame 0, since the PMM's zone is at the end of the pool. */
		if (unlikely(!frame)) {
			path->depth = level;
			path->private = min(private, level);
			path->end = (index | (ut_radix_span(level) - 1)) + 1;
			return;
		}
		if (unlikely(metas[frame].shares != 1))
			private = min(private, level);
		entry = (u64 *)(frames + (frame << PAGE_SHIFT)) + slot_of(level, index);
	}
	path->entries[UT_RADIX_LEVELS] = entry;
	path->depth = UT_RADIX_LEVELS;
	path->private = private;
	path->end = (index | (UT_RADIX_FANOUT - 1)) + 1;
}

/* The pages from @index, which @path leads to, up to @end, which is within it. */
u32 ut_radix_present(struct ut_pool *pool, const struct ut_path *path, u64 index, u64 end)
{
	const u64 *leaf = ut_path_leaf(path);
	u32 i, present = 0;

	if (!leaf)
		return 0;
	if (end - index == UT_RADIX_FANOUT)
		return ut_entry_value(*path->entries[UT_RADIX_LEVELS - 1]);
	for (i = 0; i < end - index; i++)
		present += !!leaf[i];
	return present;
}

/*
 * Counts the nodes that ut_radix_own() will take to reach @depth for all indexes
 * from @first, which @path leads to, up to @end. Ranges come in ascending order.
 */
void ut_nodes_count(struct ut_nodes *nodes, const struct ut_path *path, int depth, u64 first,
		    u64 end)
{
	int level;

	for (level = path->private; level < depth; level++) {
		int shift = (UT_RADIX_LEVELS - level) * UT_RADIX_SHIFT;
		u64 after = ((end - 1) >> shift) + 1;

		nodes->wanted += after - max(first >> shift, nodes->counted[level]);
		nodes->counted[level] = after;
	}
}

static void free_node(struct ut_pool *pool, void *node)
{
	ut_page_free(pool, node, PMM_MO_META, PMM_META_RADIX);
}

static void *pop_node(struct ut_nodes *nodes)
{
	void **node = nodes->stack;

	nodes->stack = *node;
	return node;
}

void ut_nodes_free(struct ut_pool *pool, struct ut_nodes *nodes)
{
	while (nodes->stack)
		free_node(pool, pop_node(nodes));
}

/* Gets all the nodes that were counted, or none. */
bool ut_nodes_alloc(struct ut_nodes *nodes, struct ut_account *account, enum pmm_path how)
{
	u64 i;

	for (i = 0; i < nodes->wanted; i++) {
		void **node = ut_page_alloc(account, PMM_MO_META, PMM_META_RADIX, how);

		if (!node) {
			ut_nodes_free(account->pool, nodes);
			return false;
		}
		*node = nodes->stack;
		nodes->stack = node;
		cond_resched();
	}
	return true;
}

/* Points @entry at a node of its own: a copy of the shared one, or an empty one. */
static void replace_node(struct ut_pool *pool, u64 *entry, u64 *node)
{
	u32 i, pages = ut_entry_value(*entry);

	if (*entry) {
		copy_page(node, entry_node(pool, *entry));
		entry_meta(pool, *entry)->shares--;
		for (i = 0; i < UT_RADIX_FANOUT; i++)
			if (node[i])
				entry_meta(pool, node[i])->shares++;
	} else {
		clear_page(node);
	}
	*entry = ut_entry(pmm_virt_to_frame(&pool->pmm, node), pages);
	entry_meta(pool, *entry)->page_idx = pages;
}

/*
 * Makes the first @depth nodes of @path exist, for this tree alone. A caller
 * that makes new nodes adds a page below them, and settles.
 */
void ut_radix_own(struct ut_pool *pool, struct ut_path *path, u64 index, int depth,
		  struct ut_nodes *nodes)
{
	int level;

	if (path->private >= depth)
		return;

	/* Each copy makes its children shared, so every node from here down is replaced. */
	for (level = path->private; level < depth; level++) {
		replace_node(pool, path->entries[level], pop_node(nodes));
		path->entries[level + 1] = entry_node(pool, *path->entries[level]) +
					   slot_of(level, index);
	}
	path->private = depth;
	path->depth = max(path->depth, depth);
}

/*
 * Records that the last node of @path gained @change pages, and brings the counts
 * above it up to date, freeing nodes that are left empty. It compares and does
 * not add, so each tree that shares a changed node can settle in turn, with 0.
 */
void ut_radix_settle(struct ut_pool *pool, struct ut_path *path, int change)
{
	int level;

	for (level = path->depth - 1; level >= 0; level--) {
		u64 *entry = path->entries[level];
		struct pmm_meta *meta = entry_meta(pool, *entry);
		u32 pages = meta->page_idx + change;

		if (change)
			meta->flags &= ~PMM_MARKED;
		meta->page_idx = pages;
		change = pages - ut_entry_value(*entry);
		if (pages) {
			*entry = ut_entry(ut_entry_frame(*entry), pages);
			continue;
		}
		if (!--meta->shares)
			free_node(pool, entry_node(pool, *entry));
		*entry = 0;
	}
}

/* ut_radix_settle() for a path that is all this tree's own, and has a leaf. */
void ut_radix_settle_own(struct ut_pool *pool, struct ut_path *path, int change)
{
	struct pmm_meta *metas = pool->pmm.meta, *leaf = ut_leaf_meta(pool, path);
	int level;

	if (leaf->page_idx + change == 0) {
		ut_radix_settle(pool, path, change);
		return;
	}

	leaf->flags &= ~PMM_MARKED;
#pragma GCC unroll 4
	for (level = 0; level < UT_RADIX_LEVELS; level++) {
		u64 entry = *path->entries[level] + ut_entry(0, change);

		*path->entries[level] = entry;
		metas[ut_entry_frame(entry)].page_idx = ut_entry_value(entry);
	}
}

/* Makes the empty tree at @root a clone of the one whose root is @source. */
void ut_radix_share(struct ut_pool *pool, u64 *root, u64 source)
{
	*root = source;
	if (source)
		entry_meta(pool, source)->shares++;
}

/* Lets go of the first shared node on @path, and returns the pages below it. */
u32 ut_radix_drop_shared(struct ut_pool *pool, struct ut_path *path)
{
	u64 *entry = path->entries[path->private];
	u32 pages = ut_entry_value(*entry);

	entry_meta(pool, *entry)->shares--;
	*entry = 0;
	path->depth = path->private;
	ut_radix_settle(pool, path, -pages);
	return pages;
}
