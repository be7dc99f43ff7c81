/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Scatter lists: the pages of a DMA mapping, and how they are shown to a device.
 */
#ifndef UT_DEVICE_SCATTER_H
#define UT_DEVICE_SCATTER_H

#include "untyped/device/address.h"
#include "untyped/device/iommu.h"
#include "untyped/mem/mappable.h"

/**
 * struct ut_segment - physically contiguous pages
 * @phys: their address
 * @handle: their address from the DMA API, if that is used
 * @offset: where they start in the list
 * @size: their size
 */
struct ut_segment {
	phys_addr_t phys;
	dma_addr_t handle;
	size_t offset;
	size_t size;
};

/**
 * struct ut_scatter - a scatter list, in Linux's memory and charged to the caller's cgroup
 * @iova: the size of all the segments, and the bus address of the first. Only in a private
 *	domain do the rest follow it, and is it in a tree.
 * @writable: the device may write to them
 * @uncached: the CPU bypasses its caches for them, and a coherent device has to as well
 * @no_map: they are no-map memory
 * @count: the length of @segments
 * @segments: in the order of the object's pages
 */
struct ut_scatter {
	struct ut_iova iova;
	bool writable;
	bool uncached;
	bool no_map;
	u32 count;
	struct ut_segment segments[];
};

/* Context: Both need the device's lock, and the first the commit_lock. */
struct ut_scatter *ut_scatter_gather(struct ut_call *call, struct ut_hardware *hw,
				     struct ut_mappable *m, u32 first, u32 count);
void ut_scatter_free(struct ut_hardware *hw, struct ut_scatter *list);

/* Context: Both need the device's lock, and sleep. */
int ut_scatter_map(struct ut_call *call, struct ut_hardware *hw, struct ut_scatter *list, u64 last);
void ut_scatter_unmap(struct ut_hardware *hw, struct ut_scatter *list);

/* Context: Needs the device's access_lock. */
size_t ut_scatter_sync(struct ut_hardware *hw, const struct ut_scatter *list, size_t offset,
		       size_t length, bool for_device);

#endif
