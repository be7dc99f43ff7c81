// SPDX-License-Identifier: GPL-2.0-only
/*
 * Small chunks of an account's frames. A page goes back to the PMM with its last
 * chunk, so undoing an allocation leaves no trace in the budget.
 */
#include "untyped/cap/account.h"

const struct ut_slab_class ut_slab_classes[UT_NR_SLABS] = {
	[UT_SLAB_SLOT] = { UT_SLOT_SIZE, PMM_KERNEL_PRIVATE, PMM_KERNEL_SLOTS },
	[UT_SLAB_REGION] = { UT_REGION_SIZE, PMM_MO_META, PMM_META_RMAP },
	[UT_SLAB_DESCRIPTOR] = { UT_DESCRIPTOR_SIZE, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL },
};

static_assert(sizeof(struct ut_slab_page) <= UT_SLOT_SIZE);

static bool is_full(const struct ut_slab_page *page)
{
	return !page->free && page->fresh == PAGE_SIZE;
}

static noinline struct ut_slab_page *add_page(struct ut_account *account, enum ut_slab_id id)
{
	const struct ut_slab_class *class = &ut_slab_classes[id];
	struct ut_slab_page *page;

	page = ut_page_alloc(account, class->tag, class->subkind, PMM_PATH_CALL);
	if (!page)
		return NULL;

	/* A stale reference may point at any slot here, and must not find a match. */
	if (id == UT_SLAB_SLOT)
		clear_page(page);
	*page = (struct ut_slab_page){
		.account = account,
		.fresh = class->size,
		.slab = id,
	};
	list_add(&page->node, &account->slabs[id].partial);
	return page;
}

/* Returns a chunk that is not zeroed, or NULL if the budget is used up. */
void *ut_slab_alloc(struct ut_account *account, enum ut_slab_id id)
{
	struct ut_slab *slab = &account->slabs[id];
	struct ut_slab_chunk *chunk;
	struct ut_slab_page *page;

	lockdep_assert_held_write(&account->pool->lock);

	page = list_first_entry_or_null(&slab->partial, struct ut_slab_page, node);
	if (!page)
		page = add_page(account, id);
	if (!page)
		return NULL;

	chunk = page->free;
	if (chunk) {
		page->free = chunk->next;
	} else {
		chunk = (void *)page + page->fresh;
		page->fresh += ut_slab_classes[id].size;
	}
	page->used++;
	if (is_full(page))
		list_move(&page->node, &slab->full);
	return chunk;
}

void ut_slab_free(void *memory)
{
	struct ut_slab_page *page = ut_slab_page(memory);
	struct ut_account *account = page->account;
	struct ut_slab_chunk *chunk = memory;

	lockdep_assert_held_write(&account->pool->lock);

	if (is_full(page))
		list_move(&page->node, &account->slabs[page->slab].partial);
	chunk->zero = 0;
	chunk->next = page->free;
	page->free = chunk;

	if (!--page->used) {
		const struct ut_slab_class *class = &ut_slab_classes[page->slab];

		list_del(&page->node);
		ut_page_free(account->pool, page, class->tag, class->subkind);
	}
}
