/* SPDX-License-Identifier: MIT */
/*
 * The heap is one MemoryObject, mapped once, that holds all of its state:
 *
 *	struct ut_heap, then records | page map | spans
 *
 * The first two areas are committed from their start as far as they are used. A
 * span is a reservation that is committed: a slab, a large block, or a spare.
 *
 * Lock order: stdio's list, the list of heaps, a heap's lock.
 */
#ifndef LIBUNTYPED_ALLOC_HEAP_H
#define LIBUNTYPED_ALLOC_HEAP_H

#include <pthread.h>
#include <sys/queue.h>

#include "internal.h"

#define HEAP_ALIGN	16
#define HEAP_CLASSES	32
#define HEAP_SPARES	64

/* Under AddressSanitizer, at least this much after each block is poisoned. */
#define HEAP_REDZONE	16

/* For a function that touches poisoned memory, if the library itself is instrumented. */
#define __unchecked	__attribute__((no_sanitize_address))

/**
 * struct ut__store - a MemoryObject, mapped
 * @base: where
 * @size: how much
 * @limit: the size of the untyped that its pages come from
 * @huge_size: as in &struct ut_cmd_version
 * @committed: in bytes
 * @cs: the CSpace that has that untyped
 * @fd: a CNode with the only capability to the object
 */
struct ut__store {
	char *base;
	size_t size;
	__u64 limit;
	__u64 huge_size;
	size_t committed;
	int cs;
	int fd;
};

/* A small block that is not allocated, in a slab's list or in a thread's. */
struct ut__free_block {
	struct ut__free_block *next;
	bool *allocated;
};

/**
 * struct ut__slab - a span of equal blocks
 * @link: in its class's list, while @out is below @count
 * @data: the first block
 * @size: of each
 * @reciprocal: just over 2^32 / @size
 * @count: how many
 * @class: which of the heap's
 * @fresh: how many have ever left the slab
 * @out: how many are allocated, or in a thread's cache
 * @free: those that have come back
 * @allocated: for each block. Whoever has the block changes this, without the lock.
 */
struct ut__slab {
	LIST_ENTRY(ut__slab) link;
	char *data;
	unsigned int size;
	unsigned int reciprocal;
	unsigned int count;
	unsigned int class;
	unsigned int fresh;
	unsigned int out;
	struct ut__free_block *free;
	bool allocated[];
};

/* Only @slabs changes once a class is in the heap's table. */
struct ut__class {
	LIST_HEAD(, ut__slab) slabs;
	unsigned int size;
	unsigned int span;
	unsigned int cache_limit;
};

struct ut__span {
	char *start;
	size_t size;
};

/* An area that is committed up to @top. */
struct ut__area {
	char *start;
	char *top;
};

/* Freed blocks that wait before they are reused, oldest first. */
struct ut__quarantine {
	struct ut__free_block *first;
	struct ut__free_block *last;
	size_t bytes;
};

/* A page's entry in the map: 0, a slab's address plus this, or a large block's size. */
#define HEAP_SLAB_TAG	1

/**
 * struct ut_heap - a heap
 * @id: a number that no other heap of this process has had, and never 0
 * @spans: where the spans start
 * @mapped: how much of them the committed part of the map covers; it only grows
 * @map: an entry for each of their pages. A large block has only its first.
 * @page_shift: log2 of the page size
 * @asan: AddressSanitizer is told about the blocks: see heap_asan.c
 * @class_of: by size, in units of %HEAP_ALIGN
 * @key: each thread's cache
 * @lock: protects what follows, and changes to what is above
 * @store: the memory
 * @classes: the kinds of slab
 * @nr_classes: how many
 * @addresses: the spans' reservations
 * @records: for those and for slabs; each takes %UT_RECORD_SIZE
 * @record_area: where they come from
 * @next_record: the first that was never used
 * @free_records: those that were freed, linked through their first word
 * @map_area: the map
 * @spares: spans that are committed and not in use, oldest first
 * @nr_spares: how many
 * @spare_bytes: their size
 * @quarantine: empty without @asan
 * @owner: for ut_allocator_heap(), the allocator; otherwise all zeroes
 * @untyped: what was allocated from it
 * @next: in the list of heaps, under that list's lock
 * @copy: during a fork, the child's copy
 */
struct ut_heap {
	__u64 id;
	char *spans;
	size_t mapped;
	uintptr_t *map;
	unsigned int page_shift;
	bool asan;
	unsigned char class_of[UT_HEAP_SLAB_MAX / HEAP_ALIGN + 1];
	pthread_key_t key;
	pthread_mutex_t lock;
	struct ut__store store;
	struct ut__class classes[HEAP_CLASSES];
	unsigned int nr_classes;
	struct ut_address_source *addresses;
	struct ut_record_source records;
	struct ut__area record_area;
	char *next_record;
	void *free_records;
	struct ut__area map_area;
	struct ut__span spares[HEAP_SPARES];
	unsigned int nr_spares;
	size_t spare_bytes;
	struct ut__quarantine quarantine;
	struct ut_allocator owner;
	__u64 untyped;
	struct ut_heap *next;
	struct ut__store copy;
};

#define load_relaxed(pointer)		__atomic_load_n(pointer, __ATOMIC_RELAXED)
#define store_relaxed(pointer, value)	__atomic_store_n(pointer, value, __ATOMIC_RELAXED)

static inline size_t ut__heap_page(const struct ut_heap *heap)
{
	return (size_t)1 << heap->page_shift;
}

static inline bool ut__heap_holds(const struct ut_heap *heap, const void *address)
{
	return (uintptr_t)address - (uintptr_t)heap->store.base < heap->store.size;
}

/* Safe for any address, without the lock. */
static inline uintptr_t ut__heap_entry(const struct ut_heap *heap, const void *address)
{
	uintptr_t offset = (uintptr_t)address - (uintptr_t)heap->spans;

	if (offset >= load_relaxed(&heap->mapped))
		return 0;
	return load_relaxed(&heap->map[offset >> heap->page_shift]);
}

static inline struct ut__slab *ut__entry_slab(uintptr_t entry)
{
	return (struct ut__slab *)(entry - HEAP_SLAB_TAG);
}

/* heap_store.c */
int ut__store_open(struct ut__store *store, int cs);
int ut__store_open_like(struct ut__store *store, const struct ut__store *model);
void ut__store_unmap(struct ut__store *store);
void ut__store_close(struct ut__store *store);
int ut__store_commit(struct ut__store *store, char *start, size_t size);
int ut__store_decommit(struct ut__store *store, char *start, size_t size);

/* heap_spans.c. All but the first need the lock. */
int ut__spans_init(struct ut__store *store, struct ut_heap **heap);
char *ut__span_take(struct ut_heap *heap, size_t size, size_t align, bool *zeroed);
void ut__span_give(struct ut_heap *heap, char *start, size_t size);
bool ut__span_resize(struct ut_heap *heap, char *start, size_t old, size_t size);
void ut__span_mark(struct ut_heap *heap, char *start, size_t size, uintptr_t entry);
void ut__spares_stock(struct ut_heap *heap, size_t size);
void ut__spares_flush(struct ut_heap *heap);

/* heap_slabs.c. These need the lock. */
int ut__class_add(struct ut_heap *heap, size_t size);
unsigned int ut__slabs_take(struct ut_heap *heap, unsigned int class, unsigned int most,
			    struct ut__free_block **list);
struct ut__free_block *ut__slabs_give(struct ut_heap *heap, struct ut__free_block *list,
				      unsigned int count);

/* heap_blocks.c */
void ut__cache_destroy(void *cache);

/* heap_asan.c. The quarantine's calls need the lock. */
bool ut__asan_active(void);
void ut__poison(const struct ut_heap *heap, const void *start, size_t size);
void ut__unpoison(const struct ut_heap *heap, const void *start, size_t size);
void ut__copy_unchecked(void *to, const void *from, size_t size);
void ut__redzone_set(const struct ut_heap *heap, char *block, size_t room, size_t size);
size_t ut__redzone_start(const char *block, size_t room);
void ut__quarantine_add(struct ut_heap *heap, void *block, size_t room);
bool ut__quarantine_shrink(struct ut_heap *heap, size_t bytes);

/* heap_fork.c */
void ut__heaps_add(struct ut_heap *heap);
void ut__heaps_remove(struct ut_heap *heap);
bool ut__heaps_fork_failed(void);

#endif
