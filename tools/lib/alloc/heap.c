// SPDX-License-Identifier: MIT
/*
 * Making and destroying heaps.
 */
#include "heap.h"

static int set_up(struct ut_heap *heap)
{
	static uintptr_t last_id;
	int err = 0;

	heap->asan = ut__asan_active();
	/* Largest first: each class takes the smaller sizes over from the one before. */
	for (size_t size = UT_HEAP_SLAB_MAX; !err && size >= HEAP_ALIGN; size /= 2)
		err = ut__class_add(heap, size);
	if (err)
		return err;
	err = pthread_key_create(&heap->key, ut__cache_destroy);
	if (err)
		return ut__short_of(UT_RESOURCE_LINUX, 0, 0, "no thread-specific key is left");
	pthread_mutex_init(&heap->lock, NULL);
	heap->id = __atomic_add_fetch(&last_id, 1, __ATOMIC_RELAXED);
	ut__heaps_add(heap);
	return 0;
}

static int create(int cs, struct ut_heap **result)
{
	struct ut__store store;
	struct ut_heap *heap;
	int err = ut__store_open(&store, cs);

	if (err)
		return err;
	err = ut__spans_init(&store, &heap) ?: set_up(heap);
	if (err)
		UT_KEEPING_ERROR(ut__store_close(&store));
	else
		*result = heap;
	return err;
}

/* The first malloc() of a program comes here, and malloc() is no cancellation point. */
int ut_heap_create(int cs, struct ut_heap **heap)
{
	int err, state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	err = create(cs, heap);
	pthread_setcancelstate(state, NULL);
	return err;
}

/*
 * A forked child has to grow its copy without the parent's allocator. So the heap
 * gets a whole untyped, in a CSpace of its own, with a budget for two radix trees.
 */
static int create_in(int cs, __u64 untyped, __u64 size, struct ut_heap **heap)
{
	struct ut_cmd_version version;
	int grant, err = ut_version(cs, &version);

	if (err)
		return err;
	grant = ut_grant(cs, untyped,
			 2 * version.min_budget + ut__round_up(size / 128, version.page_size),
			 UT_SAME_RIGHTS, 0);
	if (grant < 0)
		return grant;
	err = ut_heap_create(grant, heap);
	ut_close(grant);
	return err;
}

int ut_allocator_heap(const struct ut_allocator *allocator, __u64 size, struct ut_heap **heap)
{
	struct ut_request request = { .shape = { .type = UT_TYPE_UNTYPED, .size = size } };
	__u64 untyped;
	int err = size ? ut_alloc(allocator, &request, &untyped) : ut__invalid("the size is 0");

	if (err)
		return err;
	err = create_in(allocator->cs, untyped, size, heap);
	if (err) {
		UT_KEEPING_ERROR(ut_free(allocator, untyped));
		return err;
	}
	pthread_mutex_lock(&(*heap)->lock);
	(*heap)->owner = *allocator;
	(*heap)->untyped = untyped;
	pthread_mutex_unlock(&(*heap)->lock);
	return 0;
}

void ut_heap_destroy(struct ut_heap *heap)
{
	struct ut_allocator owner;
	struct ut__store store;
	__u64 untyped;

	if (!heap)
		return;
	ut__heaps_remove(heap);
	pthread_key_delete(heap->key);
	/* Whatever is mapped here next must not inherit the poison. */
	ut__unpoison(heap, heap->spans, heap->mapped);
	owner = heap->owner;
	untyped = heap->untyped;
	store = heap->store;
	ut__store_close(&store);
	if (owner.objects)
		ut_free(&owner, untyped);
}

int ut_heap_add_slab(struct ut_heap *heap, size_t size)
{
	int err;

	pthread_mutex_lock(&heap->lock);
	err = ut__class_add(heap, size);
	pthread_mutex_unlock(&heap->lock);
	return err;
}

size_t ut_heap_committed(struct ut_heap *heap)
{
	size_t committed;

	pthread_mutex_lock(&heap->lock);
	committed = heap->store.committed;
	pthread_mutex_unlock(&heap->lock);
	return committed;
}
