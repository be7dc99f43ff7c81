// SPDX-License-Identifier: GPL-2.0-only
/*
 * Small chunks of a grant's frames. A page goes back to the PMM with its last
 * chunk, so undoing an allocation leaves no trace in the budget.
 */
#include "untyped/cap/budget.h"

/* The size of a slab's chunks, and the owner tag of its pages. */
static const struct slab_class {
	u16 size;
	u8 tag;
	u8 subkind;
} classes[UT_NR_SLABS] = {
	[UT_SLAB_SLOT] = { UT_SLOT_SIZE, PMM_KERNEL_PRIVATE, PMM_KERNEL_SLOTS },
	[UT_SLAB_REGION] = { UT_REGION_SIZE, PMM_MO_META, PMM_META_RMAP },
	[UT_SLAB_RECORD] = { UT_RECORD_SIZE, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL },
};

static_assert(sizeof(struct ut_slab_page) <= UT_SLOT_SIZE);

static struct ut_slab_page *add_page(struct ut_grant *payer, enum ut_slab_id id)
{
	const struct slab_class *class = &classes[id];
	struct ut_slab *slab = &payer->slabs[id];
	struct ut_slab_page *page;

	page = ut_page_alloc(payer, class->tag, class->subkind, PMM_PATH_CALL);
	if (!page)
		return NULL;

	*page = (struct ut_slab_page){ .payer = payer, .fresh = class->size, .slab = id };
	list_add_tail(&page->node, &slab->pages);
	list_add(&page->partial, &slab->partial);
	slab->nr_pages++;
	return page;
}

/* Returns a chunk that is not zeroed, or NULL if the budget is used up. */
void *ut_slab_alloc(struct ut_grant *payer, enum ut_slab_id id)
{
	struct ut_slab_chunk *chunk;
	struct ut_slab_page *page;

	lockdep_assert_held(&payer->core->lock);

	page = list_first_entry_or_null(&payer->slabs[id].partial, struct ut_slab_page, partial) ?:
	       add_page(payer, id);
	if (!page)
		return NULL;

	chunk = page->free;
	if (chunk) {
		page->free = chunk->next;
	} else {
		chunk = (void *)page + page->fresh;
		page->fresh += classes[id].size;
	}
	page->used++;
	if (!page->free && page->fresh == PAGE_SIZE)
		list_del_init(&page->partial);
	return chunk;
}

void ut_slab_free(void *memory)
{
	struct ut_slab_page *page = ut_slab_page(memory);
	struct ut_slab *slab = &page->payer->slabs[page->slab];
	struct ut_core *core = page->payer->core;
	struct ut_slab_chunk *chunk = memory;

	lockdep_assert_held(&core->lock);

	if (list_empty(&page->partial))
		list_add(&page->partial, &slab->partial);
	chunk->zero = 0;
	chunk->next = page->free;
	page->free = chunk;
	if (--page->used)
		return;

	list_del(&page->node);
	list_del(&page->partial);
	slab->nr_pages--;
	ut_page_free(core, page, classes[page->slab].tag, classes[page->slab].subkind);
}
