// SPDX-License-Identifier: GPL-2.0-only
/*
 * Showing pages to a device: through its private domain if it has one, and else
 * through the DMA API, which also keeps the caches of any device that needs that.
 */
#include <linux/bsearch.h>
#include <linux/dma-direct.h>
#include <linux/dma-mapping.h>
#include <linux/slab.h>

#include "untyped/device/scatter.h"

/* Bytes that are synced in one hold of a spinlock. */
#define SYNC_STEP	((size_t)SZ_64K)

/* Counts the segments of a range, and describes them too unless @segments is NULL. */
static u32 walk(struct ut_core *core, struct ut_mappable *m, u32 first, u32 count,
		struct ut_segment *segments)
{
	unsigned long next = 0;
	struct ut_run run;
	u32 index, n = 0;

	ut_for_each_run(core, m, first, first + count, index, run) {
		if (!n || run.pfn != next) {
			if (segments)
				segments[n] = (struct ut_segment){
					.phys = PFN_PHYS(run.pfn),
					.offset = ut_bytes(index - first),
				};
			n++;
		}
		if (segments)
			segments[n - 1].size += ut_bytes(run.pages);
		next = run.pfn + run.pages;
	}
	return n;
}

/* Lists a range that has passed ut_hold_prepare(). Returns an ERR_PTR on failure. */
struct ut_scatter *ut_scatter_gather(struct ut_call *call, struct ut_hardware *hw,
				     struct ut_mappable *m, u32 first, u32 count)
{
	bool contiguous = m->obj.type->id == UT_TYPE_FRAME;
	u32 segments = contiguous ? 1 : walk(call->core, m, first, count, NULL);
	struct ut_scatter *list = NULL;

	if (segments == 1)
		swap(list, hw->spare);
	if (!list)
		list = kvmalloc(struct_size(list, segments, segments),
				GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!list)
		return ERR_PTR(ut_fail_linux(call, "a scatter list"));
	list->iova.size = ut_bytes(count);
	list->uncached = ut_defeats_coherence(m->cache);
	list->no_map = m->no_map;
	list->count = walk(call->core, m, first, count, list->segments);
	return list;
}

/* A driver that maps a buffer for each request then allocates nothing. */
void ut_scatter_free(struct ut_hardware *hw, struct ut_scatter *list)
{
	if (list->count == 1 && !hw->spare)
		hw->spare = list;
	else
		kvfree(list);
}

/* No-map memory has no pages to give it, and is in no cache. */
static bool uses_dma_api(const struct ut_hardware *hw, const struct ut_scatter *list)
{
	return !list->no_map && !hw->bypasses && (!hw->isolation.domain || !hw->coherent);
}

/* DMA_FROM_DEVICE may drop the cache lines that hold a page's zeroes, and never write them. */
static enum dma_data_direction direction(const struct ut_scatter *list)
{
	return list->writable ? DMA_BIDIRECTIONAL : DMA_TO_DEVICE;
}

/* The CPU may have synced and written since, and a last sync would drop what it wrote. */
static void put_handle(struct ut_hardware *hw, const struct ut_scatter *list,
		       const struct ut_segment *segment)
{
	if (uses_dma_api(hw, list))
		dma_unmap_page_attrs(hw->dev, segment->handle, segment->size, direction(list),
				     DMA_ATTR_SKIP_CPU_SYNC);
}

static int get_handle(struct ut_call *call, struct ut_hardware *hw, const struct ut_scatter *list,
		      struct ut_segment *segment, u64 last)
{
	dma_addr_t own = phys_to_dma(hw->dev, segment->phys);
	bool mapped;

	if (!uses_dma_api(hw, list) && hw->isolation.domain)
		return 0;
	if (hw->direct && (own == DMA_MAPPING_ERROR || own + segment->size - 1 > last))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "the device reaches only up to %#llx; claim memory below that limit",
			       last);
	if (list->no_map && !hw->direct && !hw->bypasses)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "no-map memory cannot be mapped through an IOMMU that Linux manages");
	if (!uses_dma_api(hw, list)) {
		segment->handle = hw->bypasses ? segment->phys : own;
		return 0;
	}

	/* Two devices may share a buffer, so the cache is cleaned apart from the mapping. */
	segment->handle = dma_map_page_attrs(hw->dev, pfn_to_page(PHYS_PFN(segment->phys)), 0,
					     segment->size, direction(list),
					     DMA_ATTR_NO_WARN | DMA_ATTR_SKIP_CPU_SYNC);
	mapped = !dma_mapping_error(hw->dev, segment->handle);
	if (!hw->direct)
		return mapped ? 0 : ut_fail_linux(call, "the IOMMU's tables");
	if (mapped && segment->handle == own)
		return 0;

	if (mapped)
		put_handle(hw, list, segment);
	return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
		       "Linux would put a bounce buffer in its place (swiotlb=force, or encryption)");
}

/* Undoes the mapping of the first @count segments. */
static void unmap(struct ut_hardware *hw, struct ut_scatter *list, u32 count)
{
	const struct ut_segment *segments = list->segments;

	if (count && hw->isolation.domain)
		ut_iommu_unmap(hw, list->iova.address,
			       segments[count - 1].offset + segments[count - 1].size);
	while (count--) {
		put_handle(hw, list, &segments[count]);
		ut_pace(count);
	}
}

static int check_region(struct ut_call *call, const struct ut_board_region *region,
			const struct ut_segment *segment)
{
	u64 offset = segment->phys - region->phys;

	if (!region->name || (offset < region->size && segment->size <= region->size - offset))
		return 0;
	return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
		       "the memory is outside the device's memory-region: take it from the pool '%s'",
		       region->name);
}

static int map_segment(struct ut_call *call, struct ut_hardware *hw, const struct ut_scatter *list,
		       struct ut_segment *segment, u64 last)
{
	bool isolated = hw->isolation.domain;
	u64 bus_limit = hw->dev->bus_dma_limit ?: U64_MAX;
	int ret;

	ret = check_region(call, &hw->region, segment) ?:
	      get_handle(call, hw, list, segment, isolated ? bus_limit : last);
	if (ret)
		return ret;
	if (!hw->coherent && !list->no_map)
		dma_sync_single_for_device(hw->dev, segment->handle, segment->size,
					   direction(list));
	if (!isolated)
		return 0;

	ret = ut_iommu_map(hw, list->iova.address + segment->offset, segment->phys, segment->size,
			   list->writable, hw->coherent && !list->uncached);
	if (!ret)
		return 0;
	put_handle(hw, list, segment);
	if (ret == -ENOMEM)
		return ut_fail_linux(call, "the IOMMU's tables");
	return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
		       "the IOMMU cannot map this memory (%pe)", ERR_PTR(ret));
}

/**
 * ut_scatter_map() - let a device reach the pages, with the CPU's writes in them
 * @call: for the error
 * @hw: the device
 * @list: the pages. Their bus address is given if the device is translated, and else is set.
 * @last: the highest bus address that the device reaches
 *
 * Return: 0, or an errno with nothing mapped.
 */
int ut_scatter_map(struct ut_call *call, struct ut_hardware *hw, struct ut_scatter *list, u64 last)
{
	int ret;
	u32 i;

	if (list->uncached && hw->coherent && !hw->isolation.domain)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "the device uses the CPU's caches, so give it a cached Frame");

	for (i = 0; i < list->count; i++) {
		ret = i ? ut_call_check(call) : 0;
		ret = ret ?: map_segment(call, hw, list, &list->segments[i], last);
		if (ret) {
			unmap(hw, list, i);
			return ret;
		}
		ut_pace(i + 1 < list->count);
	}
	if (!hw->isolation.domain)
		list->iova.address = list->segments[0].handle;
	return 0;
}

void ut_scatter_unmap(struct ut_hardware *hw, struct ut_scatter *list)
{
	unmap(hw, list, list->count);
}

static int compare_offset(const void *key, const void *element)
{
	const struct ut_segment *segment = element;
	size_t offset = *(const size_t *)key;

	return offset < segment->offset ? -1 : offset - segment->offset >= segment->size;
}

/* Syncs the start of some bytes of @list, for a device that is not coherent. Returns how many. */
size_t ut_scatter_sync(struct ut_hardware *hw, const struct ut_scatter *list, size_t offset,
		       size_t length, bool for_device)
{
	const struct ut_segment *segment;
	size_t skip, part;

	if (list->no_map)
		return length;
	segment = bsearch(&offset, list->segments, list->count, sizeof(*segment), compare_offset);
	skip = offset - segment->offset;
	part = min3(length, segment->size - skip, SYNC_STEP - offset % SYNC_STEP);
	if (for_device)
		dma_sync_single_range_for_device(hw->dev, segment->handle, skip, part,
						 direction(list));
	else
		dma_sync_single_range_for_cpu(hw->dev, segment->handle, skip, part,
					      direction(list));
	return part;
}
