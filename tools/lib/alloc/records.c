// SPDX-License-Identifier: MIT
/*
 * The record pool: chunks of memory, each a header, a bitmap and cells.
 *
 * The first chunk is the caller's buffer. The oldest chunk with room is used
 * first, so that the newer ones drain.
 */
#include <limits.h>
#include <stdalign.h>

#include "tree.h"

struct chunk {
	struct ut__node by_address;
	struct ut__node by_age;		/* in roomy or empty, unless it is full */
	struct ut__chunk memory;	/* all zeroes for the first chunk */
	struct ut__bits cells;
	char *first_cell;
	__u64 age;
	__u64 words[];
};

struct pool {
	struct ut_record_source source;
	struct ut__tree all;
	struct ut__tree roomy;
	struct ut__tree empty;		/* never the first chunk */
	size_t free_cells;
	__u64 next_age;
};

static struct pool *to_pool(struct ut_record_source *source)
{
	return container_of(source, struct pool, source);
}

static size_t cells_for(size_t size)
{
	return size ? (size - 1) / UT_RECORD_SIZE + 1 : 1;
}

static size_t header_size(size_t size)
{
	return ut__round_up(sizeof(struct chunk) + ut__bits_size(size / UT_RECORD_SIZE),
			    UT_RECORD_SIZE);
}

/* The bytes that a chunk of @size can give out. */
size_t ut__chunk_capacity(size_t size)
{
	return (size - header_size(size)) & -(size_t)UT_RECORD_SIZE;
}

static struct ut__tree *age_tree(struct pool *pool, const struct chunk *chunk)
{
	if (!chunk->cells.free)
		return NULL;
	return chunk->age && chunk->cells.free == chunk->cells.count ? &pool->empty : &pool->roomy;
}

static void refile(struct pool *pool, struct chunk *chunk, struct ut__tree *was)
{
	struct ut__tree *now = age_tree(pool, chunk);

	if (was && was != now)
		ut__tree_remove(was, &chunk->by_age);
	if (now && was != now)
		ut__tree_insert(now, &chunk->by_age, chunk->age, 0);
}

static void *take(struct pool *pool, struct ut__tree *tree, size_t cells)
{
	for (struct ut__node *node = ut__tree_from(tree, 0); node; node = ut__tree_next(node)) {
		struct chunk *chunk = container_of(node, struct chunk, by_age);
		int first = ut__bits_take(&chunk->cells, cells);

		if (first < 0)
			continue;
		pool->free_cells -= cells;
		refile(pool, chunk, tree);
		return memset(chunk->first_cell + (size_t)first * UT_RECORD_SIZE, 0,
			      cells * UT_RECORD_SIZE);
	}
	return NULL;
}

static size_t pool_available(struct ut_record_source *source)
{
	return to_pool(source)->free_cells * UT_RECORD_SIZE;
}

static void *pool_alloc(struct ut_record_source *source, size_t size)
{
	struct pool *pool = to_pool(source);
	void *record = take(pool, &pool->roomy, cells_for(size)) ?:
		       take(pool, &pool->empty, cells_for(size));

	if (!record)
		ut__short_of(UT_RESOURCE_NONE, size, pool_available(source),
			     "the record pool has no room");
	return record;
}

static int pool_free(struct ut_record_source *source, void *record, size_t size)
{
	struct pool *pool = to_pool(source);
	struct chunk *chunk = ut__entry(ut__tree_up_to(&pool->all, (uintptr_t)record),
					struct chunk, by_address);

	if (chunk) {
		uintptr_t offset = (uintptr_t)record - (uintptr_t)chunk->first_cell;
		struct ut__tree *was = age_tree(pool, chunk);

		if (!(offset % UT_RECORD_SIZE) &&
		    ut__bits_give(&chunk->cells, offset / UT_RECORD_SIZE, cells_for(size))) {
			pool->free_cells += cells_for(size);
			refile(pool, chunk, was);
			return 0;
		}
	}
	return ut__invalid("record %p was freed already, or is not from this pool", record);
}

static struct chunk *add_chunk(struct pool *pool, void *memory, size_t size)
{
	struct chunk *chunk = memory;

	*chunk = (struct chunk){
		.first_cell = (char *)memory + header_size(size),
		.age = pool->next_age++,
	};
	ut__bits_init(&chunk->cells, chunk->words, ut__chunk_capacity(size) / UT_RECORD_SIZE);
	pool->free_cells += chunk->cells.free;
	ut__tree_insert(&pool->all, &chunk->by_address, (uintptr_t)chunk->first_cell, 0);
	refile(pool, chunk, NULL);
	return chunk;
}

static bool remove_chunk(struct pool *pool, struct chunk *chunk, struct ut__chunk *memory)
{
	if (age_tree(pool, chunk))
		ut__tree_remove(age_tree(pool, chunk), &chunk->by_age);
	ut__tree_remove(&pool->all, &chunk->by_address);
	pool->free_cells -= chunk->cells.free;
	*memory = chunk->memory;
	return true;
}

void ut__records_grow(struct ut_record_source *records, const struct ut__chunk *chunk)
{
	add_chunk(to_pool(records), chunk->mapping.data, chunk->mapping.size)->memory = *chunk;
}

/* Gives up the newest empty chunk, if @keep bytes would still be available. */
bool ut__records_shrink(struct ut_record_source *records, size_t keep, struct ut__chunk *memory)
{
	struct pool *pool = to_pool(records);
	struct chunk *chunk = ut__entry(ut__tree_up_to(&pool->empty, UINT64_MAX), struct chunk,
					by_age);

	return chunk && (pool->free_cells - chunk->cells.count) * UT_RECORD_SIZE >= keep &&
	       remove_chunk(pool, chunk, memory);
}

/* Gives up any chunk but the first, whatever is in it. */
bool ut__records_abandon(struct ut_record_source *records, struct ut__chunk *memory)
{
	struct pool *pool = to_pool(records);

	for (struct ut__node *node = ut__tree_from(&pool->all, 0); node;
	     node = ut__tree_next(node)) {
		struct chunk *chunk = container_of(node, struct chunk, by_address);

		if (chunk->age)
			return remove_chunk(pool, chunk, memory);
	}
	return false;
}

int ut_record_pool_create(void *memory, size_t size, struct ut_record_source **records)
{
	size_t padding = -(uintptr_t)memory % alignof(max_align_t);
	size_t taken = padding + ut__round_up(sizeof(struct pool), alignof(max_align_t));
	size_t least = taken + header_size(UT_RECORD_SIZE) + UT_RECORD_SIZE;
	struct pool *pool;

	if (!memory || size < least || size > INT_MAX)
		return ut__invalid("a record pool needs memory of %zu to %d bytes, not %zu at %p",
				   least, INT_MAX, size, memory);
	pool = (void *)((char *)memory + padding);
	*pool = (struct pool){ .source = { pool_alloc, pool_free, pool_available } };
	add_chunk(pool, (char *)memory + taken, size - taken);
	*records = &pool->source;
	return 0;
}
