/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Private IOMMU domains. The DMA API's cannot revoke: it may put off the flush.
 */
#ifndef UT_DEVICE_IOMMU_H
#define UT_DEVICE_IOMMU_H

#include "untyped/device/hardware.h"

/* Context: Linux's device lock, and no lock or capability of the module's. */
bool ut_iommu_translates(struct device *dev);
int ut_iommu_isolate(struct ut_call *call, struct ut_hardware *hw);
void ut_iommu_release(struct ut_hardware *hw);

/* Context: The device's lock, for a device that has a domain. */
int ut_iommu_map(struct ut_hardware *hw, u64 address, phys_addr_t phys, size_t size, bool write,
		 bool cached);
void ut_iommu_unmap(struct ut_hardware *hw, u64 address, size_t size);

#endif
