// SPDX-License-Identifier: MIT
/*
 * The one instance of <sys/tree.h>'s macros.
 */
#include "tree.h"

static int compare(const struct ut__node *a, const struct ut__node *b)
{
	if (a->key != b->key)
		return a->key < b->key ? -1 : 1;
	return (a->subkey > b->subkey) - (a->subkey < b->subkey);
}

RB_GENERATE_INTERNAL(ut__tree, ut__node, link, compare, __attribute__((unused)) static)

void ut__tree_insert(struct ut__tree *tree, struct ut__node *node, __u64 key, __u64 subkey)
{
	node->key = key;
	node->subkey = subkey;
	RB_INSERT(ut__tree, tree, node);
}

void ut__tree_remove(struct ut__tree *tree, struct ut__node *node)
{
	RB_REMOVE(ut__tree, tree, node);
}

struct ut__node *ut__tree_next(struct ut__node *node)
{
	return RB_NEXT(ut__tree, NULL, node);
}

struct ut__node *ut__tree_prev(struct ut__node *node)
{
	return RB_PREV(ut__tree, NULL, node);
}

/* The first node whose key is at least @key. */
struct ut__node *ut__tree_from(struct ut__tree *tree, __u64 key)
{
	return RB_NFIND(ut__tree, tree, &(struct ut__node){ .key = key });
}

/* The last node whose key is at most @key. */
struct ut__node *ut__tree_up_to(struct ut__tree *tree, __u64 key)
{
	struct ut__node *after = key + 1 ? ut__tree_from(tree, key + 1) : NULL;

	return after ? ut__tree_prev(after) : RB_MAX(ut__tree, tree);
}

/* The first node whose key is @key. */
struct ut__node *ut__tree_find(struct ut__tree *tree, __u64 key)
{
	struct ut__node *node = ut__tree_from(tree, key);

	return node && node->key == key ? node : NULL;
}
