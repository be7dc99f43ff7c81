/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Scatter lists: the pages of a DMA mapping, and how they are shown to a device.
 */
#ifndef UT_DEVICE_SCATTER_H
#define UT_DEVICE_SCATTER_H

#include "untyped/device/hardware.h"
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
 * struct ut_scatter - a scatter list
 * @segments: Linux's memory, charged to the caller's cgroup
 * @count: how many
 * @writable: the device may write to them
 * @address: the bus address of the first. In a private domain the rest follow it.
 */
struct ut_scatter {
	struct ut_segment *segments;
	u32 count;
	bool writable;
	u64 address;
};

int ut_scatter_gather(struct ut_call *call, struct ut_scatter *list, struct ut_mappable *m,
		      u32 first, u32 count);
void ut_scatter_free(struct ut_scatter *list);

int ut_scatter_map(struct ut_call *call, struct ut_hardware *hw, struct ut_scatter *list, u64 last);
void ut_scatter_unmap(struct ut_hardware *hw, struct ut_scatter *list);
void ut_scatter_sync(struct ut_hardware *hw, const struct ut_scatter *list, size_t offset,
		     size_t length, bool for_device);

#endif
