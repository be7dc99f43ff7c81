// SPDX-License-Identifier: GPL-2.0-only
/*
 * Giving a device an IOMMU domain of its own, in which it reaches only what is mapped.
 */
#include <linux/iommu.h>
#include <linux/slab.h>

#include "untyped/compat.h"
#include "untyped/device/iommu.h"

bool ut_iommu_translates(struct device *dev)
{
	struct iommu_domain *domain = iommu_get_domain_for_dev(dev);

	return domain && domain->type != IOMMU_DOMAIN_IDENTITY;
}

static void forget_reserved(struct ut_isolation *isolation)
{
	struct iommu_resv_region *region, *next;

	list_for_each_entry_safe(region, next, &isolation->reserved, list)
		kfree(region);
	INIT_LIST_HEAD(&isolation->reserved);
}

/* Where MSIs are translated like other writes, Linux maps their doorbell in the domain. */
static int allow_messages(struct ut_isolation *isolation, struct iommu_domain *domain)
{
	struct iommu_resv_region *region;
	int ret;

	list_for_each_entry(region, &isolation->reserved, list) {
		if (region->type != IOMMU_RESV_SW_MSI)
			continue;
		ret = iommu_get_msi_cookie(domain, region->start);
		return ret == -ENODEV ? 0 : ret;
	}
	return 0;
}

static u64 first_reserved(const struct ut_isolation *isolation)
{
	struct iommu_resv_region *region;
	u64 first = U64_MAX;

	list_for_each_entry(region, &isolation->reserved, list)
		if ((u64)region->start + region->length - 1 >= UT_FIRST_BUS_ADDRESS)
			first = min_t(u64, first, region->start);
	return first;
}

static int attach_domain(struct ut_hardware *hw)
{
	struct iommu_domain *domain = iommu_paging_domain_alloc(hw->dev);
	struct ut_isolation *isolation = &hw->isolation;
	int ret;

	if (IS_ERR(domain))
		return PTR_ERR(domain);
	ret = allow_messages(isolation, domain) ?: iommu_attach_group(domain, isolation->group);
	/* Some drivers know their page sizes only once the domain is attached. */
	if (!ret && !(domain->pgsize_bitmap & (2 * PAGE_SIZE - 1))) {
		iommu_detach_group(domain, isolation->group);
		ret = -EOPNOTSUPP;
	}
	if (ret) {
		iommu_domain_free(domain);
		return ret;
	}
	isolation->domain = domain;
	isolation->clear_to = first_reserved(isolation);
	isolation->remapped = ut_has_isolated_msi(hw->dev, isolation->group);
	return 0;
}

/* Fails with -EADDRNOTAVAIL if the firmware uses the device behind Linux's back. */
static int find_reserved(struct ut_hardware *hw)
{
	struct ut_isolation *isolation = &hw->isolation;
	struct iommu_resv_region *region;
	int ret;

	ret = iommu_get_group_resv_regions(isolation->group, &isolation->reserved);
	if (ret)
		return ret;
	list_for_each_entry(region, &isolation->reserved, list)
		if (region->type == IOMMU_RESV_DIRECT)
			return -EADDRNOTAVAIL;
	return hw->bus->reserve ? hw->bus->reserve(hw, &isolation->reserved) : 0;
}

static const char *name_obstacle(int error)
{
	if (error == -EPERM)
		return "a driver has another device of its iommu_group; unbind that";
	if (error == -EADDRNOTAVAIL)
		return "its firmware demands a 1:1 mapping; see its iommu_group/reserved_regions";
	return "its IOMMU cannot give it a domain with this size of page";
}

/*
 * A device that cannot be isolated is still of use for its registers, so that is no
 * failure: the obstacle is kept, to be told to whoever asks for DMA.
 */
int ut_iommu_isolate(struct ut_call *call, struct ut_hardware *hw)
{
	struct ut_isolation *isolation = &hw->isolation;
	int ret;

	if (isolation->domain || hw->bypasses)
		return 0;
	isolation->obstacle = NULL;
	isolation->group = iommu_group_get(hw->dev);
	if (!isolation->group)
		return 0;

	ret = find_reserved(hw) ?: iommu_group_claim_dma_owner(isolation->group, hw);
	if (!ret) {
		ret = attach_domain(hw);
		if (!ret)
			return 0;
		iommu_group_release_dma_owner(isolation->group);
	}
	forget_reserved(isolation);
	iommu_group_put(isolation->group);

	if (ret == -ENOMEM)
		return ut_fail_linux(call, "an IOMMU domain");
	isolation->obstacle = name_obstacle(ret);
	return 0;
}

/* Nothing may be mapped. */
void ut_iommu_release(struct ut_hardware *hw)
{
	struct ut_isolation *isolation = &hw->isolation;

	if (!isolation->domain)
		return;
	iommu_detach_group(isolation->domain, isolation->group);
	iommu_domain_free(isolation->domain);
	iommu_group_release_dma_owner(isolation->group);
	iommu_group_put(isolation->group);
	forget_reserved(isolation);
	xa_destroy(&isolation->far);
	isolation->nr_far = 0;
	isolation->domain = NULL;
}

int ut_iommu_map(struct ut_hardware *hw, u64 address, phys_addr_t phys, size_t size, bool write,
		 bool cached)
{
	int prot = IOMMU_READ | (write ? IOMMU_WRITE : 0) | (cached ? IOMMU_CACHE : 0);

	return iommu_map(hw->isolation.domain, address, phys, size, prot, GFP_KERNEL_ACCOUNT);
}

/* Returns once the IOMMU has flushed its translations. */
void ut_iommu_unmap(struct ut_hardware *hw, u64 address, size_t size)
{
	WARN_ON_ONCE(iommu_unmap(hw->isolation.domain, address, size) != size);
}
