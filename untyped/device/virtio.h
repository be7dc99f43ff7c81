/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Virtio devices, which a hypervisor may let past the guest's IOMMU.
 */
#ifndef UT_DEVICE_VIRTIO_H
#define UT_DEVICE_VIRTIO_H

#include <linux/pci.h>

/* Context: A probe, with the function enabled. */
bool ut_virtio_bypasses_iommu(struct pci_dev *pdev);

#endif
