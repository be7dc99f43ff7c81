/* SPDX-License-Identifier: MIT */
/*
 * Red-black trees, ordered by a key and then a subkey. No two nodes share both.
 */
#ifndef LIBUNTYPED_ALLOC_TREE_H
#define LIBUNTYPED_ALLOC_TREE_H

#include <bsd/sys/tree.h>

#include "internal.h"

struct ut__node {
	RB_ENTRY(ut__node) link;
	__u64 key;
	__u64 subkey;
};

/* All zeroes is an empty tree. */
RB_HEAD(ut__tree, ut__node);

void ut__tree_insert(struct ut__tree *tree, struct ut__node *node, __u64 key, __u64 subkey);
void ut__tree_remove(struct ut__tree *tree, struct ut__node *node);

/* These return NULL if there is no such node. */
struct ut__node *ut__tree_next(struct ut__node *node);
struct ut__node *ut__tree_prev(struct ut__node *node);
struct ut__node *ut__tree_from(struct ut__tree *tree, __u64 key);
struct ut__node *ut__tree_up_to(struct ut__tree *tree, __u64 key);
struct ut__node *ut__tree_find(struct ut__tree *tree, __u64 key);

/* The struct that holds a node, or NULL. */
#define ut__entry(node, type, member) ({			\
	struct ut__node *node__ = (node);			\
								\
	node__ ? container_of(node__, type, member) : NULL;	\
})

#endif
