// SPDX-License-Identifier: MIT
/*
 * Cutting is retyping, and merging is revoking and resetting the parent. Slots are
 * freed in the reverse of the order in which they were taken.
 */
#include "block.h"

void ut__block_set_free(struct ut__forest *forest, struct ut__block *block, bool free)
{
	block->free = free;
	forest->file(forest, block, free);
}

static void free_record(struct ut__forest *forest, struct ut__block *block)
{
	forest->from.records->free(forest->from.records, block, sizeof(*block));
}

/* Forgets the descendants of @top, whose slots are empty and of which none is given out. */
static void drop_children(struct ut__forest *forest, struct ut__block *top)
{
	struct ut__block *block = top;

	while (top->child) {
		struct ut__block *parent;

		while (block->child)
			block = block->child;
		parent = block->parent;
		parent->child = block->next;
		if (block->free)
			ut__block_set_free(forest, block, false);
		forest->from.slots->free(forest->from.slots, block->cap);
		free_record(forest, block);
		block = parent;
	}
}

/* The new root is first in the list, and in no tree. */
int ut__root_add(struct ut__forest *forest, __u64 untyped, bool device, struct ut_cap_info *info)
{
	struct ut__block *root;
	int err = ut__take_over(forest->from.cs, untyped, device, info);

	if (err)
		return err;
	for (root = forest->roots; root; root = root->next) {
		struct ut_cap_info other;

		if (!ut_info(forest->from.cs, root->cap, &other) && other.object == info->object)
			return ut__fail_slot(UT_ERR_BUSY, untyped,
					     "the allocator has that untyped already");
	}
	root = ut__new(forest->from.records, sizeof(*root));
	if (!root)
		return -ENOMEM;
	*root = (struct ut__block){
		.next = forest->roots,
		.cap = untyped,
		.base = info->phys,
		.size = info->size,
	};
	forest->roots = root;
	return 0;
}

/* Removes the first root, of which nothing is given out. */
void ut__root_remove(struct ut__forest *forest)
{
	struct ut__block *root = forest->roots;

	forest->roots = root->next;
	ut__wipe(forest->from.cs, root->cap);
	drop_children(forest, root);
	if (root->free)
		ut__block_set_free(forest, root, false);
	free_record(forest, root);
}

/* Makes the next @size bytes of @parent its newest child, which is in no tree. */
int ut__block_cut(struct ut__forest *forest, struct ut__block *parent, __u64 size)
{
	struct ut__block *last = parent->child;
	struct ut__block *block = ut__new(forest->from.records, sizeof(*block));
	struct ut_shape shape = { .type = UT_TYPE_UNTYPED };
	int err;

	if (!block)
		return -ENOMEM;
	if (size < ut__page_size())
		shape.size_bits = ut__log2(size);
	else
		shape.size = size;
	err = ut__retype(&forest->from, parent->cap, &shape, &block->cap, NULL);
	if (err) {
		free_record(forest, block);
		return err;
	}
	block->parent = parent;
	block->next = last;
	block->base = last ? last->base + last->size : parent->base;
	block->size = size;
	block->zone = parent->zone;
	parent->child = block;
	return 0;
}

static bool siblings_are_free(const struct ut__block *block)
{
	if (!block->parent || block->parent->fixed)
		return false;
	for (const struct ut__block *other = block->parent->child; other; other = other->next)
		if (other != block && !other->free)
			return false;
	return true;
}

/* Frees a block that is in no tree, with whatever it can merge with. */
static void release(struct ut__forest *forest, struct ut__block *block)
{
	struct ut__block *top = block;

	while (siblings_are_free(top))
		top = top->parent;
	/* Nothing below is in use or pinned, so this fails only if all of it was revoked. */
	if (top->child) {
		ut__wipe(forest->from.cs, top->cap);
		drop_children(forest, top);
	}
	ut__block_set_free(forest, top, true);
}

/* For a block that an allocation took, and may have begun to cut, before it failed. */
void ut__block_undo(struct ut__forest *forest, struct ut__block *block)
{
	UT_KEEPING_ERROR(release(forest, block));
}

/* Gives out a block that is in no tree, as an object of @size bytes. */
int ut__block_give(struct ut__forest *forest, struct ut__block *block,
		   const struct ut_shape *shape, __u64 size, __u64 *cap)
{
	int err = 0;

	if (shape->type == UT_TYPE_UNTYPED && size == block->size)
		*cap = block->cap;
	else
		err = ut__retype(&forest->from, block->cap, shape, cap, NULL);
	if (err) {
		ut__block_undo(forest, block);
		return err;
	}
	block->own = forest->own;
	ut__tree_insert(&forest->used, &block->node, *cap, 0);
	return 0;
}

/* The cost of @cuts calls of ut__block_cut(), and one of ut__block_give(). */
void ut__block_plan(struct ut_dry_run *run, unsigned int cuts, const struct ut_shape *shape,
		    bool fills_block)
{
	run->slots += cuts;
	run->descriptors += cuts;
	run->records += cuts * UT_RECORD_SIZE;
	if (shape->type != UT_TYPE_UNTYPED || !fills_block)
		ut__plan_object(run, shape->type);
}

static void take_back(struct ut__forest *forest, struct ut__block *block)
{
	ut__tree_remove(&forest->used, &block->node);
	if (block->node.key != block->cap)
		ut__discard(&forest->from, block->node.key);
}

int ut__forest_free(struct ut_object_source *source, __u64 cap)
{
	struct ut__forest *forest = ut__to_forest(source);
	struct ut__block *block = ut__entry(ut__tree_find(&forest->used, cap), struct ut__block,
					    node);
	int err;

	if (!block || block->own != forest->own)
		return ut__not_allocated(cap);
	err = ut__wipe(forest->from.cs, block->cap);
	if (err)
		return err;
	take_back(forest, block);
	release(forest, block);
	return 0;
}

void ut__forest_destroy(struct ut_object_source *source)
{
	struct ut__forest *forest = ut__to_forest(source);
	struct ut__node *node;

	while ((node = ut__tree_up_to(&forest->used, UINT64_MAX)))
		take_back(forest, container_of(node, struct ut__block, node));
	while (forest->roots)
		ut__root_remove(forest);
	forest->from.records->free(forest->from.records, forest, forest->size);
}
