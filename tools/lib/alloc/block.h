/* SPDX-License-Identifier: MIT */
/*
 * Untypeds that are cut into smaller ones, and merged again: what the buddy and
 * the device list have in common.
 */
#ifndef LIBUNTYPED_ALLOC_BLOCK_H
#define LIBUNTYPED_ALLOC_BLOCK_H

#include "tree.h"

/**
 * struct ut__block - an untyped
 * @node: in the forest's free tree, or in its used tree by the capability given out
 * @parent: what it was cut from; NULL for an untyped that was added
 * @child: the last block that was cut from it, or NULL
 * @next: the block cut from @parent before this one, or the next root
 * @cap: its capability
 * @base: its address
 * @size: its size
 * @zone: the buddy's; children inherit it
 * @free: it is in the free tree
 * @fixed: its children never merge
 * @own: the forest's @own when it was given out
 */
struct ut__block {
	struct ut__node node;
	struct ut__block *parent;
	struct ut__block *child;
	struct ut__block *next;
	__u64 cap;
	__u64 base;
	__u64 size;
	unsigned char zone;
	bool free;
	bool fixed;
	bool own;
};

static_assert(sizeof(struct ut__block) <= UT_RECORD_SIZE, "a block is one record");

/**
 * struct ut__forest - the blocks of one object source
 * @source: the interface
 * @from: records and slots
 * @free: the free blocks, ordered by @file
 * @used: the blocks that are given out
 * @roots: the untypeds that were added
 * @file: puts a block in @free, or takes it out
 * @size: the size of the record that starts with this struct
 * @own: see ut__buddy_set_own()
 */
struct ut__forest {
	struct ut_object_source source;
	struct ut_allocator from;
	struct ut__tree free;
	struct ut__tree used;
	struct ut__block *roots;
	void (*file)(struct ut__forest *forest, struct ut__block *block, bool in);
	size_t size;
	bool own;
};

static inline struct ut__forest *ut__to_forest(struct ut_object_source *source)
{
	return container_of(source, struct ut__forest, source);
}

int ut__root_add(struct ut__forest *forest, __u64 untyped, bool device, struct ut_cap_info *info);
void ut__root_remove(struct ut__forest *forest);
void ut__block_set_free(struct ut__forest *forest, struct ut__block *block, bool free);
int ut__block_cut(struct ut__forest *forest, struct ut__block *parent, __u64 size);
void ut__block_undo(struct ut__forest *forest, struct ut__block *block);
int ut__block_give(struct ut__forest *forest, struct ut__block *block,
		   const struct ut_shape *shape, __u64 size, __u64 *cap);
void ut__block_plan(struct ut_dry_run *run, unsigned int cuts, const struct ut_shape *shape,
		    bool fills_block);
int ut__forest_free(struct ut_object_source *source, __u64 cap);
void ut__forest_destroy(struct ut_object_source *source);

#endif
