// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking a pool by emptying a range of ordinary memory, which needs no CMA.
 */
#include <linux/memory_hotplug.h>
#include <linux/sched/signal.h>

#include "pmm/backing.h"
#include "pmm/compat.h"

/* Pages emptied at a time, so that a failure shows where the obstacle is. */
#define PMM_CONTIG_STEP		(SZ_32M / PAGE_SIZE)

static void pmm_contig_free(unsigned long pfn, unsigned long count)
{
	unsigned long done;

	for (done = 0; done < count; done += PMM_CONTIG_STEP) {
		pmm_free_contig_range(pfn + done, min(count - done, PMM_CONTIG_STEP));
		cond_resched();
	}
}

/* Return: how many pages from @pfn come before one that plainly cannot be had. */
static unsigned long pmm_contig_survey(struct zone *zone, unsigned long pfn, unsigned long count)
{
	unsigned long i;

	for (i = 0; i < count; i++) {
		struct page *page = pfn_to_online_page(pfn + i);

		if (!page || PageReserved(page) || page_zone(page) != zone || PageSlab(page))
			break;
		if (i % PMM_CONTIG_STEP == 0)
			cond_resched();
	}
	return i;
}

/* Return: @count, having taken all the pages; or how far it got, having taken none. */
static unsigned long pmm_contig_take(unsigned long pfn, unsigned long count)
{
	unsigned long done, n;

	for (done = 0; done < count; done += n) {
		n = min(count - done, PMM_CONTIG_STEP);
		if (pmm_alloc_contig_range(pfn + done, n, PMM_GFP)) {
			pmm_contig_free(pfn, done);
			break;
		}
		cond_resched();
	}
	return done;
}

/*
 * Search a zone from the top. Each try ends below the obstacle that stopped the
 * last, so the work is linear in the size of the zone.
 */
static bool pmm_contig_search(struct pmm_memory *memory, struct zone *zone, u64 limit,
			      unsigned long align)
{
	unsigned long end = min_t(u64, zone_end_pfn(zone), (limit ?: U64_MAX) >> PAGE_SHIFT);
	unsigned long count = memory->size >> PAGE_SHIFT;

	while (end >= count && !fatal_signal_pending(current)) {
		unsigned long pfn = ALIGN_DOWN(end - count, align), good;

		if (pfn < zone->zone_start_pfn)
			break;
		good = pmm_contig_survey(zone, pfn, count);
		if (good == count)
			good = pmm_contig_take(pfn, count);
		if (good == count) {
			memory->phys = PFN_PHYS(pfn);
			return true;
		}
		end = pfn + good;
		cond_resched();
	}
	return false;
}

/* A little memory is had much sooner from the page allocator, if that has a block ready. */
static bool pmm_contig_block(struct pmm_memory *memory, const struct pmm_wish *wish)
{
	unsigned long count = memory->size >> PAGE_SHIFT, pfn, i;
	unsigned int order = get_order(memory->size);
	gfp_t gfp = PMM_GFP | __GFP_NORETRY;
	struct page *page;
	bool fits;

	if (memory->size > SZ_2M)
		return false;
	page = alloc_pages_node(wish->node, wish->node == NUMA_NO_NODE ? gfp : gfp | __GFP_THISNODE,
				order);
	if (!page)
		return false;

	pfn = page_to_pfn(page);
	fits = !wish->limit || (u64)(pfn + count) << PAGE_SHIFT <= wish->limit;
	split_page(page, order);
	for (i = fits ? count : 0; i < BIT(order); i++)
		__free_page(pfn_to_page(pfn + i));
	memory->phys = PFN_PHYS(pfn);
	return fits;
}

int pmm_contig_reserve(struct pmm_memory *memory, const struct pmm_wish *wish)
{
	unsigned long count = memory->size >> PAGE_SHIFT;
	unsigned long least = pmm_memory_align(max_t(size_t, memory->size, SZ_2M)) >> PAGE_SHIFT;
	unsigned long best = rounddown_pow_of_two(min_t(size_t, memory->size, SZ_1G)) >> PAGE_SHIFT;
	int type, nid;

	/* What is moved out needs somewhere to go, and Linux needs to carry on. */
	if (!IS_ENABLED(CONFIG_CONTIG_ALLOC) ||
	    count + totalram_pages() / 16 > (unsigned long)si_mem_available())
		return -ENOMEM;
	if (pmm_contig_block(memory, wish))
		return 0;

	/* Low zones are scarce. Higher ones are not mapped, or must stay movable. */
	for (type = ZONE_NORMAL; type >= 0; type--) {
		for_each_online_node(nid) {
			struct zone *zone = &NODE_DATA(nid)->node_zones[type];

			if (zone_managed_pages(zone) < count ||
			    (wish->node != NUMA_NO_NODE && nid != wish->node))
				continue;
			if ((best > least && pmm_contig_search(memory, zone, wish->limit, best)) ||
			    pmm_contig_search(memory, zone, wish->limit, least))
				return 0;
		}
	}
	return -ENOMEM;
}

void pmm_contig_release(struct pmm_memory *memory)
{
	pmm_contig_free(PHYS_PFN(memory->phys), memory->size >> PAGE_SHIFT);
}
