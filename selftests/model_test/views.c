// SPDX-License-Identifier: GPL-2.0-only
/* The steps that map descriptors and touch memory, on the module and on the model. */
#include <sys/mman.h>
#include <unistd.h>

#include "../access.h"
#include "steps.h"

#define PAGE_WORDS	(PAGE / sizeof(__u64))
#define PART_WORDS	(PAGE_WORDS / PAGE_PARTS)
#define RADIX_LEVELS	4

struct view views[NR_VIEWS];

static int own_memory;
static __u64 reserve;

void views_start(const struct ut_cmd_pool *pool)
{
	reserve = pool->reserve;
	catch_faults();
	own_memory = open("/proc/self/mem", O_RDWR | O_CLOEXEC);
}

static __u32 rights_for(int prot)
{
	return UT_RIGHT_READ | (prot & PROT_WRITE ? UT_RIGHT_WRITE : 0) |
	       (prot & PROT_EXEC ? UT_RIGHT_EXECUTE : 0);
}

static enum outcome compare_errno(const char *name, bool failed, int expected)
{
	int got = failed ? -errno : 0;

	if (got != expected)
		disagree("%s gave %d, and the model %d", name, got, expected);
	return failed ? REFUSED : SUCCEEDED;
}

static int predict_mmap(const struct cap *cap, __u64 end, int prot)
{
	__u32 type = cap->object->type;

	if (type != UT_TYPE_FRAME && type != UT_TYPE_MO && type != UT_TYPE_VSPACE)
		return -ENODEV;
	/* A dma-buf has a mode and a size, which Linux checks first. */
	if (cap->dmabuf && prot & PROT_WRITE && !(cap->rights & UT_RIGHT_WRITE))
		return -EACCES;
	if (cap->dmabuf && end > cap->dmabuf)
		return -EINVAL;
	if (!cap->live)
		return -EKEYREVOKED;
	return rights_for(prot) & ~mappable_rights(cap->object, cap->rights) ? -EACCES : 0;
}

static enum outcome map_view(const struct step *step, struct view *view, struct descriptor *of)
{
	char *memory = mmap(NULL, step->mapping.count * PAGE, step->mapping.prot, MAP_SHARED,
			    of->fd, step->mapping.first * PAGE);

	/* No dma-buf can be mapped executable. Newer kernels refuse that before we can. */
	if (memory == MAP_FAILED && errno == EPERM && of->cap->dmabuf &&
	    step->mapping.prot & PROT_EXEC)
		return REFUSED;
	if (memory != MAP_FAILED) {
		*view = (struct view){
			of, memory, step->mapping.first, step->mapping.count, step->mapping.prot,
		};
		of->users++;
	}
	return compare_errno("mmap", memory == MAP_FAILED,
			     predict_mmap(of->cap, step->mapping.first + step->mapping.count,
					  step->mapping.prot));
}

static enum outcome protect_view(struct view *view, int prot)
{
	const struct cap *cap = view->of->cap;
	bool allowed = cap->object->type != UT_TYPE_VSPACE &&
		       !(rights_for(prot) & ~mappable_rights(cap->object, cap->rights));

	if (allowed)
		view->prot = prot;
	return compare_errno("mprotect", mprotect(view->memory, view->count * PAGE, prot),
			     allowed ? 0 : -EACCES);
}

struct transfer {
	void *to;
	const void *from;
	size_t size;
};

static void transfer(void *arg)
{
	const struct transfer *what = arg;

	memcpy(what->to, what->from, what->size);
}

/* Reads the page into @words, or writes a part from them. Returns 0 or a signal. */
static int touch(const struct step *step, char *page, __u64 *words)
{
	size_t size = PART_WORDS * sizeof(*words);
	char *part = page + step->access.part * size;

	if (!step->access.as_debugger)
		return try_call(transfer, step->what == STEP_WRITE ?
					  &(struct transfer){ part, words, size } :
					  &(struct transfer){ words, page, PAGE });
	if (step->what == STEP_WRITE)
		return pwrite(own_memory, words, size, (uintptr_t)part) == size ? 0 : SIGBUS;
	return pread(own_memory, words, PAGE, (uintptr_t)page) == PAGE ? 0 : SIGBUS;
}

/* Whether a fault could find the budgets overdrawn by all of the emergency reserve. */
static bool is_overdrawn(void)
{
	__u64 overdraft = 0;

	for_each(grant, objects) {
		struct ut_cmd_budget budget = {};

		for (int i = 0; i < NR_DESCRIPTORS && !budget.limit; i++) {
			if (descriptors[i] && descriptors[i]->cap->payer == grant)
				CALL(descriptors[i]->fd, UT_IOC_BUDGET, &budget);
		}
		overdraft += budget.used > budget.limit ? budget.used - budget.limit : 0;
	}
	return overdraft / PAGE + RADIX_LEVELS > reserve;
}

/* Each word of a part differs, and a part that was never written is all zeroes. */
static __u64 word_at(__u64 part, size_t i)
{
	return part * (i % PART_WORDS + 1);
}

static enum outcome access_view(const struct step *step, const struct view *view)
{
	bool write = step->what == STEP_WRITE, debugger = step->access.as_debugger;
	__u32 rights = rights_for((write ? PROT_WRITE : 0) | (debugger ? 0 : view->prot & PROT_EXEC));
	bool allowed = write ? view->prot & PROT_WRITE : view->prot || debugger;
	__u64 words[PAGE_WORDS], address = view->first + step->access.page;
	struct region *region = allowed ? region_seen_by(view->of->cap, address) : NULL;
	struct page *page;
	int got, expected;

	for (size_t i = 0; write && i < PART_WORDS; i++)
		words[i] = word_at(step->access.word, i);
	got = touch(step, view->memory + step->access.page * PAGE, words);

	if (got == SIGBUS && region && is_hole(region, address) && is_overdrawn())
		return OVER_BUDGET;

	page = region ? reach_page(region, address, rights) : NULL;
	if (view->of->cap->pinnable && withheld_from(page) & UT_RIGHT_PIN)
		page = NULL;
	expected = page ? 0 : allowed || debugger ? SIGBUS : SIGSEGV;
	if (got != expected)
		disagree("%s gave signal %d, and the model %d", step_name(step->what), got, expected);
	if (got || !page)
		return REFUSED;

	if (write)
		page->parts[step->access.part] = step->access.word;
	for (size_t i = 0; !write && i < PAGE_WORDS; i++) {
		if (words[i] != word_at(page->parts[i / PART_WORDS], i))
			disagree("word %zu of the page is %#llx, and the model has %#llx", i, words[i],
				 word_at(page->parts[i / PART_WORDS], i));
	}
	return SUCCEEDED;
}

enum outcome run_view_step(const struct step *step)
{
	struct view *view = &views[step->other];

	if (step->what == STEP_MMAP)
		return view->of || !descriptors[step->via] ? SKIPPED :
		       map_view(step, view, descriptors[step->via]);
	if (!view->of)
		return SKIPPED;

	switch (step->what) {
	case STEP_MUNMAP:
		munmap(view->memory, view->count * PAGE);
		drop_descriptor(view->of);
		view->of = NULL;
		return SUCCEEDED;
	case STEP_MPROTECT:
		return protect_view(view, step->mapping.prot);
	default:
		return step->access.page < view->count ? access_view(step, view) : SKIPPED;
	}
}
