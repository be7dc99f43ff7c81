// SPDX-License-Identifier: GPL-2.0-only
/*
 * Changing the cache mode of RAM.
 */
#include <linux/dma-mapping.h>
#include <linux/set_memory.h>

#include "untyped/linux/host.h"

#ifdef CONFIG_X86
/* This changes the direct map and the type that PAT tracks, and flushes the cache. */
int ut_set_cache(u64 phys, u64 size, enum ut_cache cache)
{
	unsigned long addr = (unsigned long)phys_to_virt(phys);
	int pages = size >> PAGE_SHIFT;

	if (cache == UT_CACHE_UNCACHED)
		return set_memory_uc(addr, pages);
	return cache == UT_CACHE_CACHED ? set_memory_wb(addr, pages) : set_memory_wc(addr, pages);
}
#else
/*
 * The direct map stays cached, and the module does not use it while the Frame lives.
 * Mapping for a device that is not coherent is a module's one way to flush the cache.
 */
int ut_set_cache(u64 phys, u64 size, enum ut_cache cache)
{
	struct device *dev = ut_host_device();
	dma_addr_t bus;

	if (dma_coerce_mask_and_coherent(dev, DMA_BIT_MASK(64)))
		return -EIO;
	bus = dma_map_page(dev, pfn_to_page(PHYS_PFN(phys)), 0, size, DMA_BIDIRECTIONAL);
	if (dma_mapping_error(dev, bus))
		return -ENOMEM;
	dma_unmap_page(dev, bus, size, DMA_BIDIRECTIONAL);
	return 0;
}
#endif
