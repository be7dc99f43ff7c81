// SPDX-License-Identifier: MIT
/*
 * The page list. Its links are in the free pages, where a stray write can reach
 * them, so a bitmap has the last word on which pages are free.
 */
#include <limits.h>
#include <pthread.h>

#include "internal.h"

struct run {
	struct run *next;
	unsigned char junk[UT_PAGE_SIZE - sizeof(struct run *)];
};

struct page_list {
	struct ut_page_source source;
	struct ut_record_source *records;
	struct run *pages;
	pthread_mutex_t lock;	/* protects the rest */
	struct run *head;
	struct ut__bits used;
	__u64 words[];
};

static struct page_list *to_list(struct ut_page_source *source)
{
	return container_of(source, struct page_list, source);
}

/* Returns the number of the page that starts at @page, or one past the last. */
static size_t index_of(const struct page_list *list, const void *page)
{
	uintptr_t offset = (uintptr_t)page - (uintptr_t)list->pages;

	if (offset % UT_PAGE_SIZE || offset / UT_PAGE_SIZE > list->used.count)
		return list->used.count;
	return offset / UT_PAGE_SIZE;
}

static void push(struct page_list *list, struct run *run)
{
	memset(run->junk, UT_JUNK_FREED, sizeof(run->junk));
	run->next = list->head;
	list->head = run;
}

static void rebuild(struct page_list *list)
{
	list->head = NULL;
	for (unsigned int i = list->used.count; i--;)
		if (!ut__bits_test(&list->used, i))
			push(list, &list->pages[i]);
}

static bool is_intact(const struct page_list *list, const struct run *run)
{
	size_t next = index_of(list, run->next);

	if (run->junk[0] != UT_JUNK_FREED || memcmp(run->junk, run->junk + 1, sizeof(run->junk) - 1))
		return false;
	if (list->used.free == 1)
		return !run->next;
	return run->next != run && next < list->used.count && !ut__bits_test(&list->used, next);
}

static int pages_alloc(struct ut_page_source *source, void **page)
{
	struct page_list *list = to_list(source);
	struct run *run;
	int err = 0;

	pthread_mutex_lock(&list->lock);
	run = list->head;
	if (!run) {
		err = ut__short_of(UT_RESOURCE_NONE, UT_PAGE_SIZE, 0, "the page list is empty");
	} else if (!is_intact(list, run)) {
		err = ut__fail(UT_ERR_CORRUPT, "page %p was written to after it was freed", run);
		rebuild(list);
	} else {
		list->head = run->next;
		ut__bits_mark(&list->used, index_of(list, run), 1);
	}
	pthread_mutex_unlock(&list->lock);

	if (!err)
		*page = memset(run, UT_JUNK_ALLOCATED, sizeof(*run));
	return err;
}

static int pages_free(struct ut_page_source *source, void *page)
{
	struct page_list *list = to_list(source);
	size_t index = index_of(list, page);
	bool was_used;

	if (index == list->used.count)
		return ut__invalid("%p is not the start of one of this list's pages", page);

	pthread_mutex_lock(&list->lock);
	was_used = ut__bits_give(&list->used, index, 1);
	if (was_used)
		push(list, page);
	pthread_mutex_unlock(&list->lock);
	return was_used ? 0 : ut__invalid("page %p is free already", page);
}

static void pages_destroy(struct ut_page_source *source)
{
	struct page_list *list = to_list(source);

	pthread_mutex_destroy(&list->lock);
	list->records->free(list->records, list, sizeof(*list) + ut__bits_size(list->used.count));
}

int ut_page_list_create(struct ut_record_source *records, void *memory, size_t size,
			struct ut_page_source **pages)
{
	size_t padding = -(uintptr_t)memory % UT_PAGE_SIZE;
	size_t count = size > padding ? (size - padding) / UT_PAGE_SIZE : 0;
	struct page_list *list;

	if (!memory || !count || count > INT_MAX)
		return ut__invalid("%zu bytes at %p do not hold 1 to %d whole pages", size, memory,
				   INT_MAX);
	list = ut__new(records, sizeof(*list) + ut__bits_size(count));
	if (!list)
		return -ENOMEM;
	*list = (struct page_list){
		.source = { pages_alloc, pages_free, pages_destroy },
		.records = records,
		.pages = (void *)((char *)memory + padding),
		.lock = PTHREAD_MUTEX_INITIALIZER,
	};
	ut__bits_init(&list->used, list->words, count);
	rebuild(list);
	*pages = &list->source;
	return 0;
}
