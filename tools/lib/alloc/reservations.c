// SPDX-License-Identifier: MIT
/*
 * The reservation tree. Its extents tile the whole range, and no two free ones
 * are neighbours.
 */
#include "tree.h"

struct extent {
	struct ut__node by_start;
	struct ut__node by_size;	/* only while it is free */
	__u64 size;
	bool free;
};

static_assert(sizeof(struct extent) <= UT_RECORD_SIZE, "an extent is one record");

struct reservations {
	struct ut_address_source source;
	struct ut_record_source *records;
	struct ut__tree all;
	struct ut__tree free;
};

static struct reservations *to_tree(struct ut_address_source *source)
{
	return container_of(source, struct reservations, source);
}

static struct extent *to_extent(struct ut__node *by_start)
{
	return ut__entry(by_start, struct extent, by_start);
}

static __u64 start_of(const struct extent *extent)
{
	return extent->by_start.key;
}

static struct extent *if_free(struct ut__node *by_start)
{
	return by_start && to_extent(by_start)->free ? to_extent(by_start) : NULL;
}

static void link_extent(struct reservations *tree, struct extent *extent, __u64 start, __u64 size,
			bool free)
{
	extent->size = size;
	extent->free = free;
	ut__tree_insert(&tree->all, &extent->by_start, start, 0);
	if (free)
		ut__tree_insert(&tree->free, &extent->by_size, size, start);
}

static void unlink_extent(struct reservations *tree, struct extent *extent)
{
	ut__tree_remove(&tree->all, &extent->by_start);
	if (extent->free)
		ut__tree_remove(&tree->free, &extent->by_size);
}

static void free_record(struct reservations *tree, struct extent *extent)
{
	tree->records->free(tree->records, extent, sizeof(*extent));
}

/* Returns its size. */
static __u64 drop_extent(struct reservations *tree, struct extent *extent)
{
	__u64 size = extent->size;

	unlink_extent(tree, extent);
	free_record(tree, extent);
	return size;
}

/* Reserves @size bytes, @before bytes into a free extent. */
static int carve(struct reservations *tree, struct extent *extent, __u64 before, __u64 size)
{
	__u64 start = start_of(extent), after = extent->size - before - size;
	struct extent *head = NULL, *tail = NULL;

	if (before) {
		head = ut__new(tree->records, sizeof(*head));
		if (!head)
			return -ENOMEM;
	}
	if (after) {
		tail = ut__new(tree->records, sizeof(*tail));
		if (!tail) {
			if (head)
				free_record(tree, head);
			return -ENOMEM;
		}
	}

	unlink_extent(tree, extent);
	link_extent(tree, extent, start + before, size, false);
	if (head)
		link_extent(tree, head, start, before, true);
	if (tail)
		link_extent(tree, tail, start + before + size, after, true);
	return 0;
}

static int tree_reserve(struct ut_address_source *source, __u64 size, __u64 align, __u64 phase,
			__u64 *address)
{
	struct reservations *tree = to_tree(source);
	struct ut__node *node;

	if (!size || !ut__is_power_of_2(align))
		return ut__invalid("cannot reserve %llu bytes, aligned to %llu", size, align);

	for (node = ut__tree_from(&tree->free, size); node; node = ut__tree_next(node)) {
		struct extent *extent = container_of(node, struct extent, by_size);
		__u64 before = (phase - start_of(extent)) & (align - 1);

		if (before <= extent->size - size) {
			*address = start_of(extent) + before;
			return carve(tree, extent, before, size);
		}
	}
	node = ut__tree_up_to(&tree->free, UINT64_MAX);
	return ut__short_of(UT_RESOURCE_NONE, size, node ? node->key : 0,
			    "no free range of addresses is large enough");
}

static struct extent *find_reserved(struct reservations *tree, __u64 address)
{
	struct extent *extent = to_extent(ut__tree_find(&tree->all, address));

	if (extent && !extent->free)
		return extent;
	ut__invalid("no reservation starts at %#llx", address);
	return NULL;
}

static int tree_resize(struct ut_address_source *source, __u64 address, __u64 size)
{
	struct reservations *tree = to_tree(source);
	struct extent *next, *extent = find_reserved(tree, address);
	__u64 room;

	if (!extent)
		return -EINVAL;
	if (!size)
		return ut__invalid("a reservation cannot shrink to nothing");
	next = if_free(ut__tree_next(&extent->by_start));
	room = extent->size + (next ? next->size : 0);
	if (size > room)
		return ut__fail(UT_ERR_OVERLAP, "the reservation at %#llx has room for %llu bytes",
				address, room);

	if (next) {
		unlink_extent(tree, next);
	} else if (size < room) {
		next = ut__new(tree->records, sizeof(*next));
		if (!next)
			return -ENOMEM;
	}
	extent->size = size;
	if (size < room)
		link_extent(tree, next, address + size, room - size, true);
	else if (next)
		free_record(tree, next);
	return 0;
}

static int tree_release(struct ut_address_source *source, __u64 address)
{
	struct reservations *tree = to_tree(source);
	struct extent *prev, *next, *extent = find_reserved(tree, address);
	__u64 before, after;

	if (!extent)
		return -EINVAL;
	prev = if_free(ut__tree_prev(&extent->by_start));
	next = if_free(ut__tree_next(&extent->by_start));
	before = prev ? drop_extent(tree, prev) : 0;
	after = next ? drop_extent(tree, next) : 0;
	unlink_extent(tree, extent);
	link_extent(tree, extent, address - before, before + extent->size + after, true);
	return 0;
}

static int tree_find(struct ut_address_source *source, __u64 address, __u64 *start, __u64 *size)
{
	struct reservations *tree = to_tree(source);
	struct extent *extent = to_extent(ut__tree_up_to(&tree->all, address) ?:
					  ut__tree_from(&tree->all, 0));

	while (extent && (extent->free || start_of(extent) + extent->size <= address))
		extent = to_extent(ut__tree_next(&extent->by_start));
	if (!extent)
		return ut__fail(UT_ERR_NOT_MAPPED, "nothing is reserved at or after %#llx", address);
	*start = start_of(extent);
	*size = extent->size;
	return 0;
}

static void tree_destroy(struct ut_address_source *source)
{
	struct reservations *tree = to_tree(source);
	struct extent *extent;

	while ((extent = to_extent(ut__tree_from(&tree->all, 0))))
		drop_extent(tree, extent);
	tree->records->free(tree->records, tree, sizeof(*tree));
}

int ut_reservation_tree_create(struct ut_record_source *records, __u64 start, __u64 size,
			       struct ut_address_source **addresses)
{
	struct reservations *tree;
	struct extent *whole;

	if (!size || size > UINT64_MAX - start)
		return ut__invalid("%llu bytes at %#llx are not a range of addresses", size, start);
	tree = ut__new(records, sizeof(*tree));
	if (!tree)
		return -ENOMEM;
	*tree = (struct reservations){
		.source = { tree_reserve, tree_resize, tree_release, tree_find, tree_destroy },
		.records = records,
	};
	whole = ut__new(records, sizeof(*whole));
	if (!whole) {
		tree_destroy(&tree->source);
		return -ENOMEM;
	}
	link_extent(tree, whole, start, size, true);
	*addresses = &tree->source;
	return 0;
}

/* Lines a range up with huge pages if it can hold one and there is room, or else with pages. */
int ut__reserve_pages(struct ut_address_source *addresses, __u64 size, __u64 huge, __u64 phase,
		      __u64 *address)
{
	if (huge && size >= huge && !addresses->reserve(addresses, size, huge, phase, address))
		return 0;
	return addresses->reserve(addresses, size, ut__page_size(), 0, address);
}
