// SPDX-License-Identifier: MIT
/*
 * Telling AddressSanitizer about a heap's blocks.
 *
 * Spans are poisoned, except for slabs' headers and the bytes that the program asked
 * for. Each block ends in a redzone, whose last word is the size that was asked for.
 * A freed block waits in a quarantine, so that a stale pointer does not reach the next
 * allocation. Threads get no caches, which keeps all of this off the fast paths.
 *
 * The sanitizer's calls are weak, so one build of the library serves every program.
 */
#include "heap.h"

/* The quarantine holds up to this part of the untyped. */
#define QUARANTINE_SHARE	8

static void __attribute__((weakref("__asan_poison_memory_region"))) poison(const void *, size_t);
static void __attribute__((weakref("__asan_unpoison_memory_region")))
unpoison(const void *, size_t);
static int __attribute__((weakref("__asan_address_is_poisoned"))) is_poisoned(const void *);

/* The page map no longer has the size of a large block that was freed. */
struct large_block {
	struct ut__free_block block;
	size_t size;
};

/* Poisoning does nothing with ASAN_OPTIONS=allow_user_poisoning=0. */
bool ut__asan_active(void)
{
	__aligned_u64 probe = 0;
	bool active;

	if (!poison || !unpoison || !is_poisoned)
		return false;
	poison(&probe, sizeof(probe));
	active = is_poisoned(&probe);
	unpoison(&probe, sizeof(probe));
	return active;
}

void ut__poison(const struct ut_heap *heap, const void *start, size_t size)
{
	if (heap->asan)
		poison(start, size);
}

void ut__unpoison(const struct ut_heap *heap, const void *start, size_t size)
{
	if (heap->asan)
		unpoison(start, size);
}

/* The sanitizer checks memcpy(), and without volatile this loop would become one. */
__unchecked void ut__copy_unchecked(void *to, const void *from, size_t size)
{
	for (size_t i = 0; i < size / sizeof(long); i++)
		((long *)to)[i] = ((const volatile long *)from)[i];
}

/* Opens the first @size of a block's @room bytes to the program. */
__unchecked void ut__redzone_set(const struct ut_heap *heap, char *block, size_t room, size_t size)
{
	((size_t *)(block + room))[-1] = size;
	ut__unpoison(heap, block, size);
}

__unchecked size_t ut__redzone_start(const char *block, size_t room)
{
	return ((const size_t *)(block + room))[-1];
}

/* Lets the oldest blocks be reused, until at most @bytes wait. Returns whether any left. */
__unchecked bool ut__quarantine_shrink(struct ut_heap *heap, size_t bytes)
{
	struct ut__quarantine *quarantine = &heap->quarantine;
	size_t before = quarantine->bytes;

	while (quarantine->bytes > bytes) {
		struct ut__free_block *block = quarantine->first;
		uintptr_t entry = ut__heap_entry(heap, block);

		quarantine->first = block->next;
		if (entry & HEAP_SLAB_TAG) {
			quarantine->bytes -= ut__entry_slab(entry)->size;
			ut__slabs_give(heap, block, 1);
		} else {
			size_t size = ((struct large_block *)block)->size;

			quarantine->bytes -= size;
			ut__span_give(heap, (char *)block, size);
		}
	}
	return quarantine->bytes < before;
}

/* The caller has marked the block as free, in its slab or in the page map. */
__unchecked void ut__quarantine_add(struct ut_heap *heap, void *block, size_t room)
{
	struct ut__quarantine *quarantine = &heap->quarantine;

	ut__poison(heap, block, room);
	if (!(ut__heap_entry(heap, block) & HEAP_SLAB_TAG))
		((struct large_block *)block)->size = room;
	if (quarantine->bytes)
		quarantine->last->next = block;
	else
		quarantine->first = block;
	quarantine->last = block;
	quarantine->bytes += room;
	ut__quarantine_shrink(heap, heap->store.limit / QUARANTINE_SHARE);
}
