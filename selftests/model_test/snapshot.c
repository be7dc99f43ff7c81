// SPDX-License-Identifier: GPL-2.0-only
/* The model of snapshots: who keeps a shared page, who pays for a copy, and who is lost. */
#include "model.h"

/* NULL for an original, and once the loan has been revoked. */
static struct object *payer_of(const struct object *mo)
{
	return mo->payer && mo->payer->cap->live ? mo->payer : NULL;
}

/* Makes the fresh page @to, which may be NULL, a copy of @from. */
static struct page *copy_into(struct page *to, const struct page *from)
{
	if (to) {
		memcpy(to->parts, from->parts, sizeof(to->parts));
		to->copy = true;
	}
	return to;
}

static struct page *copy_for(const struct object *mo, const struct page *from)
{
	return copy_into(payer_of(mo) ? borrow_page(mo->payer) : NULL, from);
}

static void replace_page(struct object *mo, __u64 index, struct page *page)
{
	drop_pages(mo, index, 1);
	put_page(mo, index, page);
}

/* The pages that @mo's payer lent it as copies, which a snapshot with another payer avoids. */
static bool is_foreign_copy(const struct object *mo, const struct page *page,
			    const struct object *payer)
{
	return page->copy && page->loan == mo->payer && page->loan != payer;
}

static void check_foreign_copies(struct call *call, const struct object *mo, struct cap *source)
{
	__u64 copies = 0, free = source->object->free_pages;

	for (size_t i = 0; i < mo->nr_pages; i++)
		copies += is_foreign_copy(mo, mo->pages[i].page, find_loan(source));
	/* The clone itself takes a page. */
	if (free && copies > free - 1)
		refuse_figures(call, UT_ERR_NOT_ENOUGH_MEMORY, call->arg.snapshot.untyped,
			       copies * PAGE, (free - 1) * PAGE);
}

static void fill_clone(struct object *clone, const struct object *mo, struct object *payer)
{
	static __u64 turns;

	clone->turn = ++turns;
	for_each(other, objects) {
		if (other->family == mo->family && other->payer == payer)
			clone->turn = other->turn;
	}
	clone->payer = payer;
	clone->family = mo->family;
	clone->length = mo->length;
	clone->incomplete = mo->incomplete;
	for (size_t i = 0; i < mo->nr_pages; i++) {
		struct page *page = mo->pages[i].page;

		put_page(clone, mo->pages[i].index,
			 is_foreign_copy(mo, page, payer) ? copy_for(clone, page) : page);
	}
}

void model_snapshot(struct call *call)
{
	const struct ut_cmd_snapshot *cmd = &call->arg.snapshot;
	struct cap *cap = find_cap(call, cmd->mo, UT_TYPE_MO, READ_WRITE), *clone = NULL;
	struct cap *source = find_cap(call, cmd->untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	struct ut_cmd_retype one = {
		.hdr.flags = UT_RETYPE_REUSABLE, .untyped = cmd->untyped, .dest = cmd->dest,
		.shape.type = UT_TYPE_MO, .count = 1,
	};
	struct object *loan;
	bool had_loan;

	if (cap && (count_held(cap->object, 0, MAX_PAGES) || has_pinnable_descriptor(cap->object)))
		refuse(call, UT_ERR_BUSY, cmd->mo);
	if (call->nr_refusals) {
		find_empty(call, cmd->dest, 1);
		return;
	}
	if (cap->object->lost)
		refuse(call, UT_ERR_REVOKED, cmd->mo);
	check_foreign_copies(call, cap->object, source);

	/* The loan comes before the clone in the tree. */
	had_loan = find_loan(source);
	loan = open_loan(source);
	clone = retype(call, &one, source, find_newcomer(source->object, UT_USE_OBJECTS));
	if (!clone) {
		if (!had_loan)
			delete_cap(loan->cap);
		settle();
		return;
	}

	clone->rights &= cap->rights;
	clone->object->expendable = cmd->hdr.flags & UT_SNAPSHOT_EXPENDABLE;
	fill_clone(clone->object, cap->object, loan);
}

/* A page that its holders are to give up, all but @keeper. */
struct parting {
	struct page *page;
	__u64 index;
	struct object *keeper;		/* may be NULL */
	struct object *vspace;		/* whose COW pool has yet to be asked, or NULL */
};

static bool is_sharer(const struct parting *parting, const struct object *mo)
{
	return mo != parting->keeper && page_at(mo, parting->index) == parting->page;
}

static struct page *copy_to_pool(struct parting *parting)
{
	struct object *vspace = parting->vspace;

	parting->vspace = NULL;
	return vspace ? copy_into(take_from_cow_pool(vspace), parting->page) : NULL;
}

/* A sharer that is owed a copy, with the highest turn below @turn. */
static struct object *next_sharer(const struct parting *parting, __u64 turn)
{
	struct object *next = NULL;

	for_each(mo, objects) {
		if (is_sharer(parting, mo) && !mo->lost && mo->turn < turn &&
		    (!next || mo->turn > next->turn))
			next = mo;
	}
	return next;
}

/* One copy from the COW pool, or one for each payer. False if that stops the write. */
static bool copy_for_sharers(struct parting *parting)
{
	struct object *first = next_sharer(parting, UINT64_MAX);
	struct page *donated = first ? copy_to_pool(parting) : NULL;
	bool enough = true;

	for (; first; first = next_sharer(parting, first->turn)) {
		struct page *copy = donated ?: copy_for(first, parting->page);

		for_each(mo, objects) {
			if (!is_sharer(parting, mo) || mo->lost || mo->turn != first->turn)
				continue;
			if (copy)
				replace_page(mo, parting->index, copy);
			else if (payer_of(mo) && !mo->expendable)
				enough = false;
		}
	}
	return enough;
}

static struct object *oldest_holder(const struct page *page, __u64 index)
{
	for_each(mo, objects) {
		if (page_at(mo, index) == page)
			return mo;
	}
	return NULL;
}

/* For a write to @mo through @vspace, which may be NULL. Returns its page, or NULL for SIGBUS. */
struct page *part_with_sharers(struct object *mo, __u64 index, struct object *vspace)
{
	struct parting parting = { page_at(mo, index), index, mo, vspace };
	struct page *copy;

	if (oldest_holder(parting.page, index) == mo && copy_for_sharers(&parting)) {
		for_each(other, objects) {
			if (is_sharer(&parting, other)) {
				drop_pages(other, index, 1);
				other->lost = true;
			}
		}
		return parting.page;
	}

	copy = copy_to_pool(&parting) ?: copy_for(mo, parting.page);
	if (copy)
		replace_page(mo, index, copy);
	return copy;
}

static void recall_page(struct page *page, __u64 index)
{
	struct parting parting = { .page = page, .index = index };

	/* Nobody chose to depend on a COW pool's donor. */
	if (page->loan->vspace)
		copy_for_sharers(&parting);
	for_each(mo, objects) {
		if (!is_sharer(&parting, mo))
			continue;
		if (page->copy && !mo->payer)
			disagree("an original depends on a snapshot's payer");
		drop_pages(mo, index, 1);
		mo->lost |= page->copy || mo->expendable;
		mo->incomplete |= !!mo->payer;
	}
}

/* Takes back all that @loan, which has died, had lent. */
void recall_pages(struct object *loan)
{
	for_each(mo, objects) {
		for (size_t i = mo->nr_pages; i--;) {
			if (mo->pages[i].page->loan == loan)
				recall_page(mo->pages[i].page, mo->pages[i].index);
		}
	}
}
