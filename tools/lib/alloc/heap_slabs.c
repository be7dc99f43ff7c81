// SPDX-License-Identifier: MIT
/*
 * A heap's slabs, which threads take blocks from and give them back to in batches.
 *
 * Blocks start at the start of the span, so those of a power of two are aligned to
 * it. The slab's header is a record if it fits in one, and else follows the blocks.
 */
#include "heap.h"

#define MIN_SPAN	(16U << 10)

/* A thread keeps up to this many blocks of a class, and this many bytes of them. */
#define CACHE_BLOCKS	64
#define CACHE_BYTES	(16U << 10)

static bool header_is_record(const struct ut__class *class)
{
	return sizeof(struct ut__slab) + class->span / class->size <= UT_RECORD_SIZE;
}

int ut__class_add(struct ut_heap *heap, size_t size)
{
	unsigned int page = ut__heap_page(heap), span = ut__round_up(MIN_SPAN, page);
	unsigned int index = heap->nr_classes, units, old;

	if (!size || size > UT_HEAP_SLAB_MAX)
		return ut__invalid("a slab's blocks have 1 to %d bytes, not %zu", UT_HEAP_SLAB_MAX,
				   size);
	size = ut__round_up(size, HEAP_ALIGN);
	units = size / HEAP_ALIGN;
	old = heap->class_of[units];
	if (heap->classes[old].size == size)
		return 0;
	if (index == HEAP_CLASSES)
		return ut__invalid("a heap has at most %d sizes of slab", HEAP_CLASSES);

	while (span % size > span / 8)
		span += page;
	heap->classes[index] = (struct ut__class){
		.size = size,
		.span = span,
		.cache_limit = CACHE_BYTES / size < CACHE_BLOCKS ? CACHE_BYTES / size : CACHE_BLOCKS,
	};
	heap->nr_classes++;
	do {
		__atomic_store_n(&heap->class_of[units], index, __ATOMIC_RELEASE);
	} while (units-- && heap->class_of[units] == old);
	return 0;
}

static struct ut__slab *make_slab(struct ut_heap *heap, unsigned int index)
{
	struct ut__class *class = &heap->classes[index];
	unsigned int count = class->span / class->size;
	struct ut__slab *slab;
	bool zeroed;
	char *data;

	ut__spares_stock(heap, class->span);
	data = ut__span_take(heap, class->span, 1, &zeroed);
	if (!data)
		return NULL;
	if (header_is_record(class)) {
		slab = heap->records.alloc(&heap->records, UT_RECORD_SIZE);
	} else {
		count = (class->span - sizeof(*slab)) / (class->size + 1);
		slab = (void *)(data + count * class->size);
		ut__unpoison(heap, slab, sizeof(*slab) + count);
		memset(slab, 0, sizeof(*slab) + count);
	}
	if (!slab) {
		ut__span_give(heap, data, class->span);
		return NULL;
	}
	slab->data = data;
	slab->size = class->size;
	slab->reciprocal = (1ULL << 32) / class->size + 1;
	slab->count = count;
	slab->class = index;
	LIST_INSERT_HEAD(&class->slabs, slab, link);
	ut__span_mark(heap, data, class->span, (uintptr_t)slab + HEAP_SLAB_TAG);
	return slab;
}

static void free_slab(struct ut_heap *heap, struct ut__slab *slab)
{
	struct ut__class *class = &heap->classes[slab->class];
	char *data = slab->data;

	LIST_REMOVE(slab, link);
	ut__span_mark(heap, data, class->span, 0);
	if (header_is_record(class))
		heap->records.free(&heap->records, slab, UT_RECORD_SIZE);
	ut__poison(heap, data, class->span);
	ut__span_give(heap, data, class->span);
}

static __unchecked struct ut__free_block *take_block(struct ut__slab *slab)
{
	struct ut__free_block *block = slab->free;

	if (block) {
		slab->free = block->next;
	} else {
		block = (void *)(slab->data + slab->fresh * slab->size);
		block->allocated = &slab->allocated[slab->fresh++];
	}
	if (++slab->out == slab->count)
		LIST_REMOVE(slab, link);
	return block;
}

/* Makes @list of up to @most blocks, and returns how many. It makes a slab only for the first. */
__unchecked unsigned int ut__slabs_take(struct ut_heap *heap, unsigned int index, unsigned int most,
					struct ut__free_block **list)
{
	struct ut__class *class = &heap->classes[index];
	struct ut__slab *slab = LIST_FIRST(&class->slabs) ?: make_slab(heap, index);
	unsigned int count;

	for (count = 0; slab && count < most; count++) {
		*list = take_block(slab);
		list = &(*list)->next;
		slab = LIST_FIRST(&class->slabs);
	}
	*list = NULL;
	return count;
}

/* Takes back up to @count blocks from the start of @list, and returns the rest. */
__unchecked struct ut__free_block *ut__slabs_give(struct ut_heap *heap, struct ut__free_block *list,
						  unsigned int count)
{
	for (; list && count; count--) {
		struct ut__free_block *block = list;
		struct ut__slab *slab = ut__entry_slab(ut__heap_entry(heap, block));

		list = block->next;
		block->next = slab->free;
		slab->free = block;
		if (slab->out-- == slab->count)
			LIST_INSERT_HEAD(&heap->classes[slab->class].slabs, slab, link);
		if (!slab->out)
			free_slab(heap, slab);
	}
	return list;
}
