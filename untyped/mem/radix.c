// SPDX-License-Identifier: GPL-2.0-only
/*
 * The four-level radix tree of a MemoryObject's pages.
 */
#include <linux/sched.h>

#include "untyped/mem/radix.h"

static_assert(UT_RADIX_FANOUT * sizeof(u64) == PAGE_SIZE);
static_assert(UT_RADIX_END > UT_MAX_PAGES);

static u64 *entry_node(struct ut_core *core, u64 entry)
{
	return pmm_at(&core->pmm, ut_entry_frame(entry), PAGE_SHIFT);
}

/* Where @index is in the node that the entry at @level points to. */
static size_t slot_of(int level, u64 index)
{
	return (index >> ((UT_RADIX_LEVELS - 1 - level) * UT_RADIX_SHIFT)) & (UT_RADIX_FANOUT - 1);
}

void ut_radix_walk(struct ut_core *core, u64 *root, u64 index, struct ut_path *path)
{
	/* Nodes in the first pool, which is where most are, need no look-up. */
	unsigned long base = core->pmm.virt_base[PMM_ZONE_KERNEL];
	u32 end = core->pmm.end;
	u64 *entry = root;
	int level;

	for (level = 0; level < UT_RADIX_LEVELS; level++) {
		u32 frame = ut_entry_frame(*entry);

		path->entries[level] = entry;
		/* No node is frame 0, which is in an untyped zone. */
		if (likely(frame - 1 < end - 1)) {
			entry = (u64 *)(base + ((unsigned long)frame << PAGE_SHIFT));
		} else if (frame) {
			entry = entry_node(core, *entry);
		} else {
			path->depth = level;
			path->end = (index | (ut_radix_span(level) - 1)) + 1;
			return;
		}
		entry += slot_of(level, index);
	}
	path->entries[UT_RADIX_LEVELS] = entry;
	path->depth = UT_RADIX_LEVELS;
	path->end = (index | (UT_RADIX_FANOUT - 1)) + 1;
}

/* The pages from @index, which @path leads to, up to @end, which is within it. */
u32 ut_radix_present(struct ut_core *core, const struct ut_path *path, u64 index, u64 end)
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
 * Counts the nodes that ut_radix_grow() will take for all indexes from @first up to
 * @end, whose paths have @depth nodes now. Ranges come in ascending order.
 */
void ut_nodes_count(struct ut_nodes *nodes, int depth, u64 first, u64 end)
{
	int level;

	for (level = depth; level < UT_RADIX_LEVELS; level++) {
		int shift = (UT_RADIX_LEVELS - level) * UT_RADIX_SHIFT;
		u64 after = ((end - 1) >> shift) + 1;

		nodes->wanted += after - max(first >> shift, nodes->counted[level]);
		nodes->counted[level] = after;
	}
}

static void free_node(struct ut_core *core, void *node)
{
	ut_lock(core);
	ut_page_free(core, node, PMM_MO_META, PMM_META_RADIX);
	ut_unlock(core);
}

static void *pop_node(struct ut_nodes *nodes)
{
	void **node = nodes->stack;

	nodes->stack = *node;
	return node;
}

void ut_nodes_free(struct ut_core *core, struct ut_nodes *nodes)
{
	while (nodes->stack) {
		free_node(core, pop_node(nodes));
		cond_resched();
	}
}

/* Gets all the nodes that were counted, or none. */
bool ut_nodes_alloc(struct ut_nodes *nodes, struct ut_grant *payer, enum pmm_path how)
{
	u64 i;

	for (i = 0; i < nodes->wanted; i++) {
		void **node;

		ut_lock(payer->core);
		node = ut_page_alloc(payer, PMM_MO_META, PMM_META_RADIX, how);
		ut_unlock(payer->core);
		if (!node) {
			ut_nodes_free(payer->core, nodes);
			return false;
		}
		*node = nodes->stack;
		nodes->stack = node;
		cond_resched();
	}
	return true;
}

/* Gives @path, which leads to @index, a leaf. The caller adds a page to it, and settles. */
void ut_radix_grow(struct ut_core *core, struct ut_path *path, u64 index, struct ut_nodes *nodes)
{
	for (; path->depth < UT_RADIX_LEVELS; path->depth++) {
		u64 *node = pop_node(nodes);

		clear_page(node);
		*path->entries[path->depth] = ut_entry(pmm_virt_to_frame(&core->pmm, node), 0);
		path->entries[path->depth + 1] = node + slot_of(path->depth, index);
	}
}

/* Records that the leaf of @path gained @change pages, and frees the nodes that are left empty. */
void ut_radix_settle(struct ut_core *core, struct ut_path *path, int change)
{
	int level;

	ut_leaf_meta(core, path)->flags &= ~PMM_MARKED;
	for (level = UT_RADIX_LEVELS - 1; level >= 0; level--) {
		u64 *entry = path->entries[level];

		*entry += ut_entry(0, change);
		if (unlikely(!ut_entry_value(*entry))) {
			free_node(core, entry_node(core, *entry));
			*entry = 0;
		}
	}
}
