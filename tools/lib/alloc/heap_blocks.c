// SPDX-License-Identifier: MIT
/*
 * Allocating and freeing a heap's blocks.
 *
 * Small blocks pass through a cache that belongs to one thread, so the usual call
 * takes no lock. Every free is checked against the page map and the slab's flags,
 * which are outside the blocks.
 */
#include "heap.h"

#define likely(condition)	__builtin_expect(!!(condition), 1)
#define noinline		__attribute__((noinline))

struct bin {
	struct ut__free_block *head;
	unsigned int room;	/* 0 until the bin is first used */
};

/* It is itself a block of its heap, though not one that is allocated. */
struct cache {
	struct ut__free_block block;
	struct ut_heap *heap;
	struct bin bins[HEAP_CLASSES];
};

/* The cache that this thread used last. The other TLS models may call malloc(). */
static __thread struct {
	__u64 heap_id;
	struct cache *cache;
	bool exiting;
} local __attribute__((tls_model("initial-exec")));

static unsigned int class_for(const struct ut_heap *heap, size_t size)
{
	return __atomic_load_n(&heap->class_of[(size + HEAP_ALIGN - 1) / HEAP_ALIGN],
			       __ATOMIC_ACQUIRE);
}

static void *fail(int number)
{
	errno = number;
	return NULL;
}

static struct cache *use_cache(const struct ut_heap *heap, struct cache *cache)
{
	if (cache) {
		local.heap_id = heap->id;
		local.cache = cache;
	}
	return cache;
}

static struct cache *find_cache(struct ut_heap *heap)
{
	return local.heap_id == heap->id ? local.cache :
					   use_cache(heap, pthread_getspecific(heap->key));
}

/* Needs the lock. */
static void empty_cache(struct cache *cache)
{
	for (struct bin *bin = cache->bins; bin < cache->bins + HEAP_CLASSES; bin++) {
		ut__slabs_give(cache->heap, bin->head, UINT32_MAX);
		*bin = (struct bin){};
	}
}

static void free_cache(struct cache *cache)
{
	struct ut_heap *heap = cache->heap;

	local.heap_id = 0;
	pthread_mutex_lock(&heap->lock);
	empty_cache(cache);
	ut__slabs_give(heap, &cache->block, 1);
	pthread_mutex_unlock(&heap->lock);
}

/* Nothing would free a cache that a later destructor made. */
void ut__cache_destroy(void *cache)
{
	local.exiting = true;
	free_cache(cache);
}

/* A thread that cannot have one goes to the slabs each time. */
static struct cache *make_cache(struct ut_heap *heap)
{
	struct ut__free_block *block;
	struct cache *cache;

	if (local.exiting || heap->asan)
		return NULL;
	pthread_mutex_lock(&heap->lock);
	ut__slabs_take(heap, class_for(heap, sizeof(*cache)), 1, &block);
	pthread_mutex_unlock(&heap->lock);
	if (!block)
		return NULL;

	cache = container_of(block, struct cache, block);
	cache->heap = heap;
	memset(cache->bins, 0, sizeof(cache->bins));
	/* First, because pthread_setspecific() may allocate. */
	use_cache(heap, cache);
	if (!pthread_setspecific(heap->key, cache))
		return cache;
	free_cache(cache);
	return NULL;
}

/*
 * Needs the lock. Gives back what is kept for reuse, and returns whether there was
 * any. That is worth one more try and no more: a failed try can leave a spare itself.
 */
static bool reclaim(struct ut_heap *heap)
{
	struct cache *cache = find_cache(heap);
	size_t before = heap->store.committed;
	bool released = ut__quarantine_shrink(heap, 0);

	if (cache)
		empty_cache(cache);
	ut__spares_flush(heap);
	return released || heap->store.committed < before;
}

void ut_heap_trim(struct ut_heap *heap)
{
	struct cache *cache = find_cache(heap);

	if (cache) {
		pthread_setspecific(heap->key, NULL);
		free_cache(cache);
	}
	pthread_mutex_lock(&heap->lock);
	reclaim(heap);
	pthread_mutex_unlock(&heap->lock);
}

static __unchecked void *hand_out(struct ut__free_block *block)
{
	store_relaxed(block->allocated, true);
	return block;
}

static __unchecked void *pop(struct bin *bin)
{
	struct ut__free_block *block = bin->head;

	bin->head = block->next;
	bin->room++;
	return hand_out(block);
}

static void push(struct bin *bin, struct ut__free_block *block)
{
	block->next = bin->head;
	bin->head = block;
	bin->room--;
}

static void *alloc_small(struct ut_heap *heap, unsigned int class)
{
	struct cache *cache = find_cache(heap) ?: make_cache(heap);
	unsigned int count, limit = cache ? heap->classes[class].cache_limit : 1;
	struct bin none = {}, *bin = cache ? &cache->bins[class] : &none;

	if (bin->head)
		return pop(bin);

	pthread_mutex_lock(&heap->lock);
	count = ut__slabs_take(heap, class, (limit + 1) / 2, &bin->head);
	if (!count && reclaim(heap))
		count = ut__slabs_take(heap, class, 1, &bin->head);
	pthread_mutex_unlock(&heap->lock);
	if (!count)
		return fail(ENOMEM);
	bin->room = limit - count;
	return pop(bin);
}

/* Returns 0 if it would not fit in any case. */
static size_t whole_pages(const struct ut_heap *heap, size_t size)
{
	if (size <= heap->store.size)
		return ut__round_up(size ?: 1, ut__heap_page(heap));
	ut__short_of(UT_RESOURCE_UNTYPED, size, 0, "the block is larger than the whole heap");
	return 0;
}

static void *alloc_large(struct ut_heap *heap, size_t size, size_t align, bool *zeroed)
{
	size_t span = whole_pages(heap, size);
	char *block;

	if (!span)
		return fail(ENOMEM);
	pthread_mutex_lock(&heap->lock);
	block = ut__span_take(heap, span, align, zeroed);
	if (!block && reclaim(heap))
		block = ut__span_take(heap, span, align, zeroed);
	if (block)
		ut__span_mark(heap, block, 1, span);
	pthread_mutex_unlock(&heap->lock);
	return block ?: fail(ENOMEM);
}

/* The flag of the block that starts at @block, if that block is allocated. */
static inline bool *find_flag(struct ut__slab *slab, const void *block)
{
	unsigned int offset = (const char *)block - slab->data;
	unsigned int index = (__u64)offset * slab->reciprocal >> 32;

	if (index * slab->size != offset || index >= slab->count ||
	    !load_relaxed(&slab->allocated[index]))
		return NULL;
	return &slab->allocated[index];
}

/* The size of the large block that starts at @block, or 0. */
static size_t large_size(const struct ut_heap *heap, const void *block)
{
	uintptr_t entry = ut__heap_entry(heap, block);

	if (entry & HEAP_SLAB_TAG || (uintptr_t)block & (ut__heap_page(heap) - 1))
		return 0;
	return entry;
}

/* The size of the allocated block that starts at @block, with its redzone, or 0. */
static size_t block_room(const struct ut_heap *heap, const void *block)
{
	uintptr_t entry = ut__heap_entry(heap, block);

	if (entry & HEAP_SLAB_TAG)
		return find_flag(ut__entry_slab(entry), block) ? ut__entry_slab(entry)->size : 0;
	return large_size(heap, block);
}

/* Serves any request. */
static noinline void *alloc_slowly(struct ut_heap *heap, size_t size, size_t align, bool zero)
{
	size_t room = size;
	bool zeroed = false;
	char *block;

	/* An empty block gets a byte, since a size of 0 means that there is no block. */
	if (heap->asan && size <= heap->store.size)
		room = (size ?: 1) + HEAP_REDZONE;
	if (room > UT_HEAP_SLAB_MAX || align > UT_HEAP_SLAB_MAX || align > ut__heap_page(heap)) {
		block = alloc_large(heap, room, align, &zeroed);
	} else {
		if (align > HEAP_ALIGN)
			room = (size_t)1 << ut__log2_up(room > align ? room : align);
		block = alloc_small(heap, class_for(heap, room));
	}
	if (!block)
		return NULL;
	if (heap->asan)
		ut__redzone_set(heap, block, block_room(heap, block), size ?: 1);
	return zero && !zeroed ? memset(block, 0, size) : block;
}

void *ut_heap_alloc(struct ut_heap *heap, size_t size)
{
	if (likely(size <= UT_HEAP_SLAB_MAX && local.heap_id == heap->id)) {
		struct bin *bin = &local.cache->bins[class_for(heap, size)];

		if (likely(bin->head))
			return pop(bin);
	}
	return alloc_slowly(heap, size, HEAP_ALIGN, false);
}

void *ut_heap_alloc_zeroed(struct ut_heap *heap, size_t size)
{
	void *block;

	if (size > UT_HEAP_SLAB_MAX)
		return alloc_slowly(heap, size, HEAP_ALIGN, true);
	block = ut_heap_alloc(heap, size);
	return block ? memset(block, 0, size) : NULL;
}

void *ut_heap_alloc_aligned(struct ut_heap *heap, size_t size, size_t align)
{
	if (!ut__is_power_of_2(align)) {
		ut__invalid("alignment %zu is not a power of two", align);
		return fail(EINVAL);
	}
	if (align <= HEAP_ALIGN)
		return ut_heap_alloc(heap, size);
	return alloc_slowly(heap, size, align, false);
}

size_t ut_heap_block_size(struct ut_heap *heap, const void *block)
{
	size_t room = block_room(heap, block);

	return room && heap->asan ? ut__redzone_start(block, room) : room;
}

static int fail_not_allocated(const struct ut_heap *heap, const void *block)
{
	if (!ut__heap_holds(heap, block))
		return ut__invalid("%p is not from this heap", block);
	return ut__invalid("%p was freed already, or is not the start of a block", block);
}

/* Only an allocation makes a cache: a thread may still free after its destructors have run. */
static noinline int free_small(struct ut_heap *heap, struct ut__free_block *block,
			       unsigned int class)
{
	unsigned int limit = heap->classes[class].cache_limit;
	struct cache *cache = find_cache(heap);
	struct bin *bin = cache ? &cache->bins[class] : NULL;

	if (bin && !bin->head)
		bin->room = limit;
	if (!bin || !bin->room) {
		pthread_mutex_lock(&heap->lock);
		if (bin) {
			bin->head = ut__slabs_give(heap, bin->head, limit / 2);
			bin->room = limit / 2;
		} else if (heap->asan) {
			ut__quarantine_add(heap, block, heap->classes[class].size);
		} else {
			ut__slabs_give(heap, block, 1);
		}
		pthread_mutex_unlock(&heap->lock);
	}
	if (bin)
		push(bin, block);
	return 0;
}

static noinline int free_other(struct ut_heap *heap, void *block)
{
	size_t size;

	if (!block)
		return 0;
	pthread_mutex_lock(&heap->lock);
	size = large_size(heap, block);
	if (size) {
		ut__span_mark(heap, block, 1, 0);
		if (heap->asan)
			ut__quarantine_add(heap, block, size);
		else
			ut__span_give(heap, block, size);
	}
	pthread_mutex_unlock(&heap->lock);
	return size ? 0 : fail_not_allocated(heap, block);
}

__unchecked int ut_heap_free(struct ut_heap *heap, void *memory)
{
	uintptr_t entry = ut__heap_entry(heap, memory);
	struct ut__slab *slab = ut__entry_slab(entry);
	struct ut__free_block *block = memory;
	bool *allocated;

	if (!likely(entry & HEAP_SLAB_TAG))
		return free_other(heap, memory);
	allocated = find_flag(slab, memory);
	if (!likely(allocated))
		return free_other(heap, memory);

	store_relaxed(allocated, false);
	block->allocated = allocated;
	if (likely(local.heap_id == heap->id)) {
		struct bin *bin = &local.cache->bins[slab->class];

		if (likely(bin->room)) {
			push(bin, block);
			return 0;
		}
	}
	return free_small(heap, block, slab->class);
}

static bool resize_large(struct ut_heap *heap, char *block, size_t old, size_t size)
{
	size_t span = whole_pages(heap, size);
	bool done = span == old;

	if (span && !done) {
		pthread_mutex_lock(&heap->lock);
		done = ut__span_resize(heap, block, old, span);
		if (!done && ut_last_error()->code != UT_ERR_OVERLAP && reclaim(heap))
			done = ut__span_resize(heap, block, old, span);
		if (done)
			ut__span_mark(heap, block, 1, span);
		pthread_mutex_unlock(&heap->lock);
	}
	return done;
}

/* Returns whether @block can serve for @size bytes where it is. */
static bool resize(struct ut_heap *heap, char *block, size_t old, size_t size)
{
	/* Moving every block shows up stale pointers to it. */
	if (heap->asan)
		return false;
	if (size > UT_HEAP_SLAB_MAX)
		return large_size(heap, block) && resize_large(heap, block, old, size);
	return size <= old && heap->classes[class_for(heap, size)].size > old / 2;
}

void *ut_heap_realloc(struct ut_heap *heap, void *block, size_t size)
{
	size_t old;
	void *moved;

	if (!block)
		return ut_heap_alloc(heap, size);
	old = ut_heap_block_size(heap, block);
	if (!old) {
		fail_not_allocated(heap, block);
		return fail(EINVAL);
	}
	if (resize(heap, block, old, size))
		return block;

	moved = ut_heap_alloc(heap, size);
	if (!moved)
		return size <= old ? block : NULL;
	memcpy(moved, block, size < old ? size : old);
	ut_heap_free(heap, block);
	return moved;
}
