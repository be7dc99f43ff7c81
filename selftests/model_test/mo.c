// SPDX-License-Identifier: GPL-2.0-only
/* The model of MemoryObjects. */
#include <sys/param.h>

#include "model.h"

#define MAX_MAP_COUNT	255

/* @cap may be NULL. Returns whether the range is known to be in the object. */
bool check_pages(struct call *call, const struct cap *cap, __u64 first, __u64 count)
{
	bool valid = count && (!cap || (first < cap->object->length &&
					count <= cap->object->length - first));

	require(call, valid);
	return cap && valid;
}

static struct cap *find_source(struct call *call, __u64 address)
{
	if (address != UT_NO_CAP)
		return find_cap(call, address, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	if (!call->self->payer->fallback)
		refuse(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP);
	return call->self->payer->cap;
}

void model_commit(struct call *call)
{
	struct ut_cmd_commit *cmd = &call->arg.commit;
	struct cap *cap = find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);
	struct cap *source = find_source(call, cmd->untyped);
	__u64 holes, end = cmd->first + cmd->count;
	struct object *mo, *loan;
	bool starts_huge;

	if (!check_pages(call, cap, cmd->first, cmd->count) || call->nr_refusals)
		return;

	mo = cap->object;
	if (mo->lost) {
		refuse(call, UT_ERR_REVOKED, cmd->mo);
		return;
	}
	holes = cmd->count - count_pages(mo, cmd->first, cmd->count);
	if (cmd->untyped != UT_NO_CAP && holes > source->object->free_pages) {
		refuse_figures(call, UT_ERR_NOT_ENOUGH_MEMORY, cmd->untyped, holes * PAGE,
			       source->object->free_pages * PAGE);
		return;
	}
	if (cmd->untyped == UT_NO_CAP && holes * PAGE > source->object->size) {
		disagree("%llu pages are more than the whole budget", holes);
		return;
	}

	loan = open_loan(source);
	starts_huge = cmd->first % HUGE_PAGES == 0 && !count_pages(mo, cmd->first, HUGE_PAGES);
	for (__u64 index = cmd->first; index < end; index++) {
		if (!page_at(mo, index))
			put_page(mo, index, borrow_page(loan));
	}
	if (loan->memory && cmd->count >= HUGE_PAGES)
		learn_long_commit(loan->memory, call->got_watermark, starts_huge);
	cmd->committed = holes;
}

void model_decommit(struct call *call)
{
	struct ut_cmd_decommit *cmd = &call->arg.decommit;
	struct cap *cap = find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);

	if (check_pages(call, cap, cmd->first, cmd->count) &&
	    count_held(cap->object, cmd->first, cmd->count))
		refuse(call, UT_ERR_BUSY, cmd->mo);
	if (!call->nr_refusals)
		cmd->decommitted = drop_pages(cap->object, cmd->first, cmd->count);
}

void model_resize(struct call *call)
{
	const struct ut_cmd_resize *cmd = &call->arg.resize;
	struct cap *cap = find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);

	require(call, cmd->pages && cmd->pages <= MAX_PAGES);
	if (!call->nr_refusals && count_held(cap->object, cmd->pages, MAX_PAGES))
		refuse(call, UT_ERR_BUSY, cmd->mo);
	if (call->nr_refusals)
		return;
	drop_pages(cap->object, cmd->pages, MAX_PAGES);
	cap->object->length = cmd->pages;
}

static __u32 state_of(const struct page *page)
{
	return !page ? 0 : UT_PAGE_PRESENT | (page->holders > 1 ? UT_PAGE_SHARED : 0);
}

/* A page that snapshots share is at the same index in each. */
static __u32 count_mappings(const struct page *page, __u64 index)
{
	__u32 count = 0;

	for_each(region, regions)
		count += index - region->first < region->count &&
			 page_at(region->cap->object, index) == page;
	return MIN(count, MAX_MAP_COUNT);
}

/* The module may end a run of pages early, so any run that is true will do. */
static void accept_run(struct call *call, const struct cap *cap)
{
	const struct ut_cmd_query *got = &call->got.query;
	struct ut_cmd_query *cmd = &call->arg.query;
	bool shown = cap->rights & ~withheld_from(page_at(cap->object, cmd->first)) & UT_RIGHT_PHYS;

	cmd->run = MAX(1, MIN(got->run, cmd->committed));
	cmd->phys = shown ? got->phys : 0;
	for (__u64 i = 0; i < cmd->run; i++) {
		struct page *page = page_at(cap->object, cmd->first + i);

		if (state_of(page) != cmd->state)
			cmd->run = i;
		else if (shown)
			learn_address(page, got->phys + i * PAGE);
	}
}

void model_query(struct call *call)
{
	struct ut_cmd_query *cmd = &call->arg.query;
	struct cap *cap = find_mappable(call, cmd->cap, UT_RIGHT_READ);
	const struct object *object;
	const struct page *page;

	if (!check_pages(call, cap, cmd->first, cmd->count) || call->nr_refusals)
		return;

	object = cap->object;
	page = page_at(object, cmd->first);
	cmd->committed = count_pages(object, cmd->first, cmd->count);
	cmd->state = state_of(page);
	if (page) {
		cmd->map_count = count_mappings(page, cmd->first);
		accept_run(call, cap);
	} else if (cmd->committed) {
		cmd->run = object->pages[page_position(object, cmd->first)].index - cmd->first;
	} else {
		cmd->run = cmd->count;
	}
}
