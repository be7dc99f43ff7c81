// SPDX-License-Identifier: GPL-2.0-only
/*
 * Asking a virtio device whether it goes through the IOMMU.
 */
#include <uapi/linux/virtio_config.h>
#include <uapi/linux/virtio_pci.h>

#include "untyped/device/virtio.h"

/* PCI device IDs. Those below the first modern one have the legacy interface. */
#define FIRST_ID	0x1000
#define FIRST_MODERN_ID	0x1040
#define LAST_ID		0x107f

/* The first two registers of the common configuration, or NULL. */
static void __iomem *map_features(struct pci_dev *pdev)
{
	u8 at = pci_find_capability(pdev, PCI_CAP_ID_VNDR), type, bar;
	int most = PCI_CFG_SPACE_SIZE / sizeof(u32);
	u32 offset;

	for (; at && most--; at = pci_find_next_capability(pdev, at, PCI_CAP_ID_VNDR)) {
		pci_read_config_byte(pdev, at + VIRTIO_PCI_CAP_CFG_TYPE, &type);
		pci_read_config_byte(pdev, at + VIRTIO_PCI_CAP_BAR, &bar);
		pci_read_config_dword(pdev, at + VIRTIO_PCI_CAP_OFFSET, &offset);
		if (type == VIRTIO_PCI_CAP_COMMON_CFG && bar < PCI_STD_NUM_BARS &&
		    (u64)offset + VIRTIO_PCI_COMMON_GFSELECT <= pci_resource_len(pdev, bar))
			return pci_iomap_range(pdev, bar, offset, VIRTIO_PCI_COMMON_GFSELECT);
	}
	return NULL;
}

/* A virtio device that cannot be asked is taken to bypass it. */
bool ut_virtio_bypasses_iommu(struct pci_dev *pdev)
{
	void __iomem *common;
	u32 features;

	if (pdev->vendor != PCI_VENDOR_ID_REDHAT_QUMRANET || pdev->device < FIRST_ID ||
	    pdev->device > LAST_ID)
		return false;
	common = pdev->device >= FIRST_MODERN_ID ? map_features(pdev) : NULL;
	if (!common)
		return true;

	iowrite32(VIRTIO_F_ACCESS_PLATFORM / 32, common + VIRTIO_PCI_COMMON_DFSELECT);
	features = ioread32(common + VIRTIO_PCI_COMMON_DF);
	pci_iounmap(pdev, common);
	return !(features & BIT(VIRTIO_F_ACCESS_PLATFORM % 32));
}
