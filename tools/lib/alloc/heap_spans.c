// SPDX-License-Identifier: MIT
/*
 * A heap's layout, its records, and its spans of pages.
 *
 * What is not reserved is not committed, so a new reservation reads as zero.
 */
#include "heap.h"

/* A page can be a span of its own, and a span may be a slab. */
#define RECORDS_PER_PAGE	2

/* Spares are worth their memory up to this, and up to a sixteenth of the untyped. */
#define MAX_SPARE_BYTES		(2U << 20)

/* A growing heap commits an eighth of its size at once, up to this. */
#define MAX_AHEAD_BYTES		(256U << 10)

static size_t smaller(size_t a, size_t b)
{
	return a < b ? a : b;
}

static size_t spare_limit(const struct ut_heap *heap)
{
	return heap->store.limit / 16 < MAX_SPARE_BYTES ? heap->store.limit / 16 : MAX_SPARE_BYTES;
}

static int extend(struct ut_heap *heap, struct ut__area *area, const char *end)
{
	size_t more = end > area->top ? ut__round_up(end - area->top, ut__heap_page(heap)) : 0;
	int err = more ? ut__store_commit(&heap->store, area->top, more) : 0;

	if (!err)
		area->top += more;
	return err;
}

static void *record_alloc(struct ut_record_source *source, size_t size)
{
	struct ut_heap *heap = container_of(source, struct ut_heap, records);
	void **record = heap->free_records;

	if (record) {
		heap->free_records = *record;
		return memset(record, 0, size);
	}
	if (extend(heap, &heap->record_area, heap->next_record + UT_RECORD_SIZE))
		return NULL;
	heap->next_record += UT_RECORD_SIZE;
	return heap->next_record - UT_RECORD_SIZE;
}

static int record_free(struct ut_record_source *source, void *record, size_t size)
{
	struct ut_heap *heap = container_of(source, struct ut_heap, records);

	(void)size;
	*(void **)record = heap->free_records;
	heap->free_records = record;
	return 0;
}

/* Lays a heap out in @store, and moves @store into it if that works. */
int ut__spans_init(struct ut__store *store, struct ut_heap **result)
{
	size_t page = ut__page_size(), pages = store->size / page;
	size_t head = ut__round_up(sizeof(struct ut_heap), UT_RECORD_SIZE);
	char *map = store->base + ut__round_up(head + pages * RECORDS_PER_PAGE * UT_RECORD_SIZE,
					       page);
	char *spans = map + ut__round_up(pages * sizeof(uintptr_t), page);
	struct ut_heap *heap = (struct ut_heap *)store->base;
	int err = ut__store_commit(store, store->base, ut__round_up(head, page));

	if (err)
		return err;
	heap->spans = spans;
	heap->map = (uintptr_t *)map;
	heap->page_shift = ut__log2(page);
	heap->store = *store;
	heap->records = (struct ut_record_source){ .alloc = record_alloc, .free = record_free };
	heap->record_area = (struct ut__area){ store->base, store->base + ut__round_up(head, page) };
	heap->next_record = store->base + head;
	heap->map_area = (struct ut__area){ map, map };
	*result = heap;
	return ut_reservation_tree_create(&heap->records, (uintptr_t)spans,
					  store->base + store->size - spans, &heap->addresses);
}

/* Commits part of a reservation, and its entries in the map. */
static int populate(struct ut_heap *heap, char *start, size_t size)
{
	size_t entries = (start + size - heap->spans) >> heap->page_shift;
	int err = extend(heap, &heap->map_area, (char *)(heap->map + entries));

	if (err)
		return err;
	if (entries << heap->page_shift > heap->mapped)
		store_relaxed(&heap->mapped, entries << heap->page_shift);
	err = ut__store_commit(&heap->store, start, size);
	if (!err)
		ut__poison(heap, start, size);
	return err;
}

/* A span that cannot be decommitted stays reserved, since it would not read as zero. */
static void release(struct ut_heap *heap, struct ut__span span)
{
	int number = errno;

	if (!ut__store_decommit(&heap->store, span.start, span.size))
		heap->addresses->release(heap->addresses, (uintptr_t)span.start);
	errno = number;
}

static struct ut__span remove_spare(struct ut_heap *heap, unsigned int index)
{
	struct ut__span span = heap->spares[index];

	heap->nr_spares--;
	heap->spare_bytes -= span.size;
	memmove(heap->spares + index, heap->spares + index + 1,
		(heap->nr_spares - index) * sizeof(span));
	return span;
}

void ut__spares_flush(struct ut_heap *heap)
{
	while (heap->nr_spares)
		release(heap, remove_spare(heap, heap->nr_spares - 1));
}

static char *take_new(struct ut_heap *heap, size_t size, size_t align)
{
	struct ut_address_source *addresses = heap->addresses;
	__u64 address;

	if (align > ut__heap_page(heap) ?
	    addresses->reserve(addresses, size, align, 0, &address) :
	    ut__reserve_pages(addresses, size, heap->store.huge_size, 0, &address))
		return NULL;
	if (!populate(heap, (char *)(uintptr_t)address, size))
		return (char *)(uintptr_t)address;
	addresses->release(addresses, address);
	return NULL;
}

/* Returns the newest that fits, or the number of spares. */
static unsigned int find_spare(const struct ut_heap *heap, size_t size, size_t align)
{
	for (unsigned int i = heap->nr_spares; i--;)
		if (heap->spares[i].size == size && !((uintptr_t)heap->spares[i].start & (align - 1)))
			return i;
	return heap->nr_spares;
}

/* @size is whole pages. The span's entries in the map are 0. */
char *ut__span_take(struct ut_heap *heap, size_t size, size_t align, bool *zeroed)
{
	unsigned int index = find_spare(heap, size, align);

	*zeroed = index == heap->nr_spares;
	return *zeroed ? take_new(heap, size, align) : remove_spare(heap, index).start;
}

/* Reserves up to @most neighbouring spans, and returns how many. */
static unsigned int reserve_row(struct ut_heap *heap, size_t size, unsigned int most, char **row)
{
	struct ut_address_source *addresses = heap->addresses;
	unsigned int count;
	__u64 address;

	for (count = 0; count < most; count++) {
		if (addresses->reserve(addresses, size, ut__heap_page(heap), 0, &address))
			break;
		if (!count) {
			*row = (char *)(uintptr_t)address;
		} else if (address != (uintptr_t)*row + count * size) {
			addresses->release(addresses, address);
			break;
		}
	}
	return count;
}

/* If there is no spare of @size, tries to make several with one commit and one fault. */
void ut__spares_stock(struct ut_heap *heap, size_t size)
{
	size_t ahead = smaller(smaller(heap->store.committed / 8, MAX_AHEAD_BYTES),
			       spare_limit(heap) - heap->spare_bytes);
	unsigned int count = smaller(ahead / size, HEAP_SPARES - heap->nr_spares);
	char *row = NULL;
	bool committed;

	if (count < 2 || find_spare(heap, size, 1) < heap->nr_spares)
		return;
	count = reserve_row(heap, size, count, &row);
	committed = count && !populate(heap, row, count * size);
	while (count--) {
		if (committed)
			ut__span_give(heap, row + count * size, size);
		else
			heap->addresses->release(heap->addresses, (uintptr_t)row + count * size);
	}
}

/* The caller has cleared its entries in the map. */
void ut__span_give(struct ut_heap *heap, char *start, size_t size)
{
	size_t limit = spare_limit(heap);

	if (size > limit) {
		release(heap, (struct ut__span){ start, size });
		return;
	}
	while (heap->nr_spares == HEAP_SPARES || heap->spare_bytes + size > limit)
		release(heap, remove_spare(heap, 0));
	heap->spares[heap->nr_spares++] = (struct ut__span){ start, size };
	heap->spare_bytes += size;
}

/*
 * Returns whether it could. Going back to @old needs no record: growing either
 * left a free extent to extend, or has just freed that extent's record.
 */
bool ut__span_resize(struct ut_heap *heap, char *start, size_t old, size_t size)
{
	struct ut_address_source *addresses = heap->addresses;

	if (addresses->resize(addresses, (uintptr_t)start, size))
		return false;
	if (size > old ? !populate(heap, start + old, size - old) :
			 !ut__store_decommit(&heap->store, start + size, old - size))
		return true;
	addresses->resize(addresses, (uintptr_t)start, old);
	return false;
}

/* Sets the entry of each page that the range touches. */
void ut__span_mark(struct ut_heap *heap, char *start, size_t size, uintptr_t entry)
{
	uintptr_t *slot = heap->map + ((start - heap->spans) >> heap->page_shift);

	for (size_t done = 0; done < size; done += ut__heap_page(heap))
		store_relaxed(slot++, entry);
}
