// SPDX-License-Identifier: GPL-2.0-only
/* Random steps that are not ioctls. See generate.c. */
#include <limits.h>
#include <sys/mman.h>
#include <sys/param.h>

#include "choose.h"

/* Descriptor 0 stays, so that the sequence can go on. */
bool gen_close(struct step *step)
{
	step->via = 1 + below(NR_DESCRIPTORS - 1);
	return descriptors[step->via] && (!descriptors[step->via]->cap->live || one_in(3));
}

static int choose_prot(void)
{
	return one_in(3) ? ONE_OF(PROT_READ, PROT_READ, PROT_READ | PROT_EXEC, PROT_NONE) :
			   PROT_READ | PROT_WRITE;
}

/* A page of a descriptor at which something is likely to be. */
static __u64 choose_address(const struct object *object)
{
	const struct region *region = choose_region(object);
	__u64 index;

	if (!region)
		return choose_page(object);
	index = choose_page(region->cap->object) - region->first;
	return region->address + (index < region->count ? index : below(MIN(region->count + 1, 8)));
}

bool gen_mmap(struct step *step)
{
	const struct cap *cap;
	__u64 middle;

	step->via = below(NR_DESCRIPTORS);
	step->other = below(NR_VIEWS);
	if (!descriptors[step->via] || views[step->other].of)
		return false;

	cap = descriptors[step->via]->cap;
	step->mapping.prot = choose_prot();
	step->mapping.count = 3 * HUGE_PAGES;
	middle = choose_address(cap->object) % (MAX_PAGES + 1) / HUGE_PAGES;
	step->mapping.first = (middle ? middle - 1 : 0) * HUGE_PAGES + one_in(8);
	if (cap->dmabuf && !one_in(8)) {
		step->mapping.first = 0;
		step->mapping.count = cap->dmabuf;
	}
	/* Linux counts a mapping's pages in a long, so 32 bits do not reach the very last. */
	if (step->mapping.first + step->mapping.count > ULONG_MAX)
		return false;
	return (cap->live && (cap->object->length || cap->object->type == UT_TYPE_VSPACE)) ||
	       one_in(20);
}

bool gen_munmap(struct step *step)
{
	step->other = below(NR_VIEWS);
	return views[step->other].of && (!views[step->other].of->cap->live || one_in(4));
}

bool gen_mprotect(struct step *step)
{
	step->other = below(NR_VIEWS);
	step->mapping.prot = choose_prot();
	return views[step->other].of;
}

/* A page of @view that a write would have to part with, or else @otherwise. */
static __u64 choose_shared(const struct view *view, __u64 otherwise)
{
	const struct cap *cap = view->of->cap;
	int seen = 0;

	for_each(region, regions) {
		const struct object *mo = region->cap->object;

		if (region->cap != cap && region->vspace != cap->object)
			continue;
		for (size_t i = 0; i < MIN(mo->nr_pages, 32); i++) {
			__u64 offset = mo->pages[i].index - region->first;
			__u64 page = region->address + offset - view->first;

			if (mo->pages[i].page->holders > 1 && offset < region->count &&
			    page < view->count && one_in(++seen))
				otherwise = page;
		}
	}
	return otherwise;
}

bool gen_access(struct step *step)
{
	const struct view *view;

	step->other = below(NR_VIEWS);
	view = &views[step->other];
	if (!view->of)
		return false;

	step->access.page = choose_address(view->of->cap->object) - view->first;
	if (one_in(2))
		step->access.page = choose_shared(view, step->access.page);
	if (view->of->cap->dmabuf)
		step->access.page = below(view->count);
	step->access.as_debugger = DEBUGGER_SEES && one_in(10);
	step->access.part = below(PAGE_PARTS);
	step->access.word = random_word();
	return step->access.page < view->count &&
	       (region_seen_by(view->of->cap, view->first + step->access.page) || one_in(4));
}
