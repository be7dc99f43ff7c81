// SPDX-License-Identifier: GPL-2.0-only
/*
 * Pages and loans. The model knows which frames an untyped has lent, but not which page
 * has which. When the module first shows a page's address, it must be one of those
 * frames, and one that no other page has.
 */
#include "model.h"

/* Where the first page at or after @index is in the object's array. */
size_t page_position(const struct object *object, __u64 index)
{
	size_t low = 0, high = object->nr_pages;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (object->pages[middle].index < index)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

__u64 count_pages(const struct object *object, __u64 first, __u64 count)
{
	return page_position(object, first + count) - page_position(object, first);
}

struct page *page_at(const struct object *object, __u64 index)
{
	size_t at = page_position(object, index);

	return at < object->nr_pages && object->pages[at].index == index ?
	       object->pages[at].page : NULL;
}

/* Fills a hole. */
void put_page(struct object *object, __u64 index, struct page *page)
{
	size_t at = page_position(object, index), size = sizeof(*object->pages);

	if (object->nr_pages == object->room) {
		struct placed_page *old = object->pages;

		object->room = 2 * object->room + 8;
		object->pages = model_alloc(object->room * size);
		if (old)
			memcpy(object->pages, old, object->nr_pages * size);
	}
	memmove(object->pages + at + 1, object->pages + at, (object->nr_pages++ - at) * size);
	object->pages[at] = (struct placed_page){ index, page };
	page->holders++;
}

void repay(struct object *loan, __u64 pages)
{
	loan->lent -= pages;
	if (loan->memory && pages) {
		loan->memory->free_pages += pages;
		loan->memory->was_repaid = true;
	}
}

static void let_go(struct page *page)
{
	if (--page->holders)
		return;
	if (page->phys)
		frame_at(page->phys)->page = NULL;
	if (page->loan)
		repay(page->loan, 1);
}

/* Returns how many were not holes. */
__u64 drop_pages(struct object *object, __u64 first, __u64 count)
{
	size_t start = page_position(object, first), end = page_position(object, first + count);

	if (start == end)
		return 0;
	for (size_t i = start; i < end; i++)
		let_go(object->pages[i].page);
	memmove(object->pages + start, object->pages + end,
		(object->nr_pages - end) * sizeof(*object->pages));
	object->nr_pages -= end - start;
	return end - start;
}

static void place(struct page *page, __u64 phys)
{
	if (frame_at(phys)->page) {
		disagree("two pages are at %#llx", phys);
		return;
	}
	frame_at(phys)->page = page;
	page->phys = phys;
}

/* A page of zeroes. @phys may be 0. */
struct page *new_page(struct object *loan, __u64 phys)
{
	struct page *page = model_alloc(sizeof(*page));

	page->loan = loan;
	if (phys)
		place(page, phys);
	return page;
}

static bool could_be_lent(const struct object *loan, __u64 phys)
{
	if (phys % PAGE || !frame_at(phys))
		return false;
	if (loan->memory)
		return frame_at(phys)->lent_by == loan->memory;

	/* A fallback page is the PMM's, so it is in nobody's untyped. */
	for_each(object, objects) {
		if (object->type == UT_TYPE_UNTYPED && phys - object->phys < object->size)
			return false;
	}
	return true;
}

void learn_address(struct page *page, __u64 phys)
{
	if (page->phys && page->phys != phys)
		disagree("the page at %#llx is said to be at %#llx", page->phys, phys);
	else if (!page->phys && !could_be_lent(page->loan, phys))
		disagree("a page is at %#llx, which its source did not have free", phys);
	else if (!page->phys)
		place(page, phys);
}

struct object *find_loan(const struct cap *through)
{
	for_each(object, objects) {
		if (object->through == through)
			return object;
	}
	return NULL;
}

struct object *new_loan(struct cap *parent, struct object *untyped, struct object *payer)
{
	struct object *loan = new_object(UT_TYPE_LOAN, NULL);

	loan->memory = untyped;
	loan->withheld = untyped ? ~parent->rights & (UT_RIGHT_PHYS | UT_RIGHT_PIN) : 0;
	loan->cap = new_cap(parent, loan, 0, payer);
	return loan;
}

/* @through names an untyped, or for fallback pages a grant. */
struct object *open_loan(struct cap *through)
{
	struct object *loan = find_loan(through), *source = through->object;

	if (!loan) {
		loan = new_loan(through, source->type == UT_TYPE_UNTYPED ? source : NULL,
				through->payer);
		loan->through = through;
	}
	return loan;
}

/* Returns NULL if the source has none. */
struct page *borrow_page(struct object *loan)
{
	struct object *untyped = loan->memory;

	if (untyped && !untyped->free_pages)
		return NULL;
	if (untyped) {
		untyped->free_pages--;
		untyped->has_lent = true;
	}
	loan->lent++;
	return new_page(loan, 0);
}
