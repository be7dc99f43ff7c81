// SPDX-License-Identifier: GPL-2.0-only
/*
 * The CPU's caches and RAM: changing a cache mode, and syncing for a device that is not ours.
 */
#include <linux/cc_platform.h>
#include <linux/dma-mapping.h>
#include <linux/set_memory.h>

#include "untyped/linux/host.h"
#include "untyped/linux/ops.h"
#include "untyped/mem/mappable.h"

/*
 * The DMA API is a module's one way to flush the cache. This device is never initialised,
 * because that would give it bounce buffers, which would be flushed in place of our pages,
 * and the architecture's default coherence, with which nothing might be flushed at all.
 */
static struct device flusher = {
	.init_name = KBUILD_MODNAME,
	.coherent_dma_mask = DMA_BIT_MASK(64),
	.dma_mask = &flusher.coherent_dma_mask,
};

/* In an encrypted guest no device reaches the pool behind the caches, and none can map it. */
static bool has_cache_upkeep(void)
{
	return IS_ENABLED(CONFIG_ARCH_HAS_SYNC_DMA_FOR_DEVICE) &&
	       !cc_platform_has(CC_ATTR_MEM_ENCRYPT);
}

/**
 * sync_lines() - pass RAM between the CPU and a device that does not see its caches
 * @phys: the first byte, which is in Linux's direct map
 * @size: how many; at most %UT_BATCH_PAGES pages
 * @for_device: write the CPU's lines to memory. Otherwise drop them, written or not.
 *
 * Context: The caller keeps the pages from passing to another holder meanwhile.
 */
static void sync_lines(u64 phys, size_t size, bool for_device)
{
	const enum dma_data_direction direction = DMA_BIDIRECTIONAL;
	size_t lead = offset_in_page(phys), span = PAGE_ALIGN(lead + size);
	dma_addr_t bus;

	if (!has_cache_upkeep())
		return;

	/* The DMA API syncs only what is mapped, and would bounce a mapping that is not aligned. */
	bus = dma_map_page_attrs(&flusher, pfn_to_page(PHYS_PFN(phys)), 0, span, direction,
				 DMA_ATTR_SKIP_CPU_SYNC);
	if (WARN_ON_ONCE(dma_mapping_error(&flusher, bus)))
		return;
	if (for_device)
		dma_sync_single_range_for_device(&flusher, bus, lead, size, direction);
	else
		dma_sync_single_range_for_cpu(&flusher, bus, lead, size, direction);
	dma_unmap_page_attrs(&flusher, bus, span, direction, DMA_ATTR_SKIP_CPU_SYNC);
}

void ut_write_back(u64 phys, u64 size)
{
	sync_lines(phys, size, true);
}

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
 * The direct map stays cached, and the module does not use it while the Frame is not. The
 * CPU may still fetch lines through it, so they are dropped on the way back too.
 *
 * Only ARM always has the instructions for this. RISC-V may lack them, and then says nothing.
 */
int ut_set_cache(u64 phys, u64 size, enum ut_cache cache)
{
	if (!(IS_ENABLED(CONFIG_ARM) || IS_ENABLED(CONFIG_ARM64)) || !has_cache_upkeep())
		return -EOPNOTSUPP;
	sync_lines(phys, size, true);
	sync_lines(phys, size, false);
	return 0;
}
#endif

/* The call uses the Frame's capability, so a revoke waits for the batch in hand. */
static int sync_range(struct ut_call *call, u64 phys, u64 end, bool for_device)
{
	u64 batch = ut_bytes(UT_BATCH_PAGES), next;
	int ret = 0;

	ut_call_unlock(call);
	for (; phys < end && !ret; phys = next) {
		/* A batch that ended within a line would write it over the device's bytes. */
		next = min(end, round_down(phys, batch) + batch);
		sync_lines(phys, next - phys, for_device);
		if (next < end) {
			cond_resched();
			ret = ut_call_check(call);
		}
	}
	return ret;
}

int ut_sync_frame(struct ut_request *req)
{
	const struct ut_cmd_sync *cmd = req->cmd;
	bool for_device = cmd->hdr.flags & UT_SYNC_FOR_DEVICE;
	struct ut_call *call = &req->call;
	struct ut_mappable *m;
	struct ut_cap *cap;
	u64 size;

	if (hweight32(cmd->hdr.flags) != 1)
		return ut_fail_argument(call, "give one of UT_SYNC_FOR_DEVICE and UT_SYNC_FOR_CPU");
	/* Dropping a line undoes what any other holder has written to it. */
	cap = ut_find_cap(call, cmd->frame, UT_TYPE_FRAME,
			  for_device ? UT_RIGHT_READ : UT_RIGHT_WRITE);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	m = ut_to_mappable(cap->object);
	size = m->obj.size;
	if (!cmd->length || cmd->offset >= size || cmd->length > size - cmd->offset)
		return ut_fail_argument(call, "%llu bytes at %llu are not within a Frame of %llu",
					cmd->length, cmd->offset, size);

	/* Orders the caller's use of the Frame against its use of the device's registers. */
	mb();
	if (!has_cache_upkeep() || READ_ONCE(m->cache) != UT_CACHE_CACHED)
		return 0;
	return sync_range(call, m->obj.phys + cmd->offset, m->obj.phys + cmd->offset + cmd->length,
			  for_device);
}
