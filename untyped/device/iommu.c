// SPDX-License-Identifier: GPL-2.0-only
/*
 * Giving a device an IOMMU domain of its own, in which it reaches only what is mapped.
 */
#include <linux/iommu.h>
#include <linux/rbtree_augmented.h>
#include <linux/slab.h>

#include "untyped/compat.h"
#include "untyped/device/iommu.h"

/* So that a descriptor that was left zero, or nearly so, faults. */
#define FIRST_ADDRESS	SZ_1M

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

static int attach_domain(struct ut_hardware *hw)
{
	struct iommu_domain *domain = iommu_paging_domain_alloc(hw->dev);
	struct ut_isolation *isolation = &hw->isolation;
	int ret;

	if (IS_ERR(domain))
		return PTR_ERR(domain);
	ret = iommu_get_group_resv_regions(isolation->group, &isolation->reserved) ?:
	      allow_messages(isolation, domain) ?: iommu_attach_group(domain, isolation->group);
	/* Some drivers know their page sizes only once the domain is attached. */
	if (!ret && !(domain->pgsize_bitmap & (2 * PAGE_SIZE - 1))) {
		iommu_detach_group(domain, isolation->group);
		ret = -EOPNOTSUPP;
	}
	if (ret) {
		forget_reserved(isolation);
		iommu_domain_free(domain);
		return ret;
	}
	isolation->domain = domain;
	return 0;
}

/*
 * A device that cannot be isolated is still of use for its registers, so that is no
 * failure: the obstacle is kept, to be told to whoever asks for DMA.
 */
int ut_iommu_isolate(struct ut_call *call, struct ut_hardware *hw)
{
	struct ut_isolation *isolation = &hw->isolation;
	int ret;

	if (isolation->domain)
		return 0;
	isolation->obstacle = NULL;
	isolation->group = iommu_group_get(hw->dev);
	if (!isolation->group)
		return 0;

	ret = iommu_group_claim_dma_owner(isolation->group, hw);
	if (!ret) {
		ret = attach_domain(hw);
		if (!ret)
			return 0;
		iommu_group_release_dma_owner(isolation->group);
	}
	iommu_group_put(isolation->group);

	if (ret == -ENOMEM)
		return ut_fail_linux(call, "an IOMMU domain");
	isolation->obstacle = ret == -EPERM ?
		"a driver has another device of its iommu_group; unbind that" :
		"its IOMMU cannot give it a domain with this size of page";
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
}

/**
 * fit() - find bus addresses that the IOMMU can translate
 * @hw: the device
 * @address: in: the lowest that will do. Out: the start of the first range that fits.
 * @size: the size of the range. A large one is aligned for the IOMMU's huge pages.
 * @last: the highest address that will do
 *
 * Return: whether there is such a range. It may be mapped already.
 */
static bool fit(struct ut_hardware *hw, u64 *address, u64 size, u64 last)
{
	struct iommu_domain_geometry *geometry = &hw->isolation.domain->geometry;
	u64 align = size >= ut_bytes(UT_HUGE_PAGES) ? ut_bytes(UT_HUGE_PAGES) : PAGE_SIZE;
	u64 at = max_t(u64, *address, FIRST_ADDRESS);
	struct iommu_resv_region *region;

	/* The top bit is left alone, so that no sum here can wrap. */
	last = min3(last, (u64)ULONG_MAX, (u64)S64_MAX);
	if (geometry->force_aperture) {
		at = max_t(u64, at, geometry->aperture_start);
		last = min_t(u64, last, geometry->aperture_end);
	}
again:
	if (at > last || ALIGN(at, align) + size - 1 > last)
		return false;
	at = ALIGN(at, align);
	list_for_each_entry(region, &hw->isolation.reserved, list) {
		u64 region_last = (u64)region->start + region->length - 1;

		if (region->start < at + size && at <= region_last) {
			at = min(region_last, last) + 1;
			goto again;
		}
	}
	*address = at;
	return true;
}

static struct ut_iova *to_iova(const struct rb_node *node)
{
	return rb_entry_safe(node, struct ut_iova, node);
}

static u64 gap_of(const struct ut_iova *iova)
{
	return iova->gap;
}

static u64 end_of(const struct ut_iova *iova)
{
	return iova ? iova->address + iova->size : 0;
}

RB_DECLARE_CALLBACKS_MAX(static, gaps, struct ut_iova, node, u64, widest, gap_of)

static void set_gap(struct ut_iova *iova, u64 gap)
{
	iova->gap = gap;
	gaps.propagate(&iova->node, NULL);
}

/* Sets the address of @iova to the lowest that fits in a gap of the subtree at @node. */
static bool fit_in_gap(struct ut_hardware *hw, struct rb_node *node, struct ut_iova *iova, u64 last)
{
	struct ut_iova *next;

	/* The recursion is no deeper than the tree. */
	for (; (next = to_iova(node)) && next->widest >= iova->size; node = node->rb_right) {
		if (fit_in_gap(hw, node->rb_left, iova, last))
			return true;
		iova->address = next->address - next->gap;
		if (next->gap >= iova->size &&
		    fit(hw, &iova->address, iova->size, min(last, next->address - 1)))
			return true;
		if (next->address > last)
			break;
	}
	return false;
}

/* Gives @iova, whose size is set, the lowest free addresses. False if they end above @last. */
bool ut_iova_alloc(struct ut_hardware *hw, struct ut_iova *iova, u64 last)
{
	struct rb_root *root = &hw->isolation.mapped;
	struct rb_node **link = &root->rb_node, *parent = NULL;
	struct ut_iova *next;

	if (!fit_in_gap(hw, root->rb_node, iova, last)) {
		iova->address = end_of(to_iova(rb_last(root)));
		if (!fit(hw, &iova->address, iova->size, last))
			return false;
	}

	while (*link) {
		parent = *link;
		link = iova->address < to_iova(parent)->address ? &parent->rb_left :
								  &parent->rb_right;
	}
	iova->gap = 0;
	iova->widest = 0;
	rb_link_node(&iova->node, parent, link);
	rb_insert_augmented(&iova->node, root, &gaps);

	set_gap(iova, iova->address - end_of(to_iova(rb_prev(&iova->node))));
	next = to_iova(rb_next(&iova->node));
	if (next)
		set_gap(next, next->address - end_of(iova));
	return true;
}

void ut_iova_free(struct ut_hardware *hw, struct ut_iova *iova)
{
	struct ut_iova *next = to_iova(rb_next(&iova->node));

	rb_erase_augmented(&iova->node, &hw->isolation.mapped, &gaps);
	if (next)
		set_gap(next, next->gap + iova->gap + iova->size);
}

int ut_iommu_map(struct ut_hardware *hw, u64 address, phys_addr_t phys, size_t size, bool write)
{
	int prot = IOMMU_READ | (write ? IOMMU_WRITE : 0) | (hw->coherent ? IOMMU_CACHE : 0);

	return iommu_map(hw->isolation.domain, address, phys, size, prot, GFP_KERNEL_ACCOUNT);
}

/* Returns once the IOMMU has flushed its translations. */
void ut_iommu_unmap(struct ut_hardware *hw, u64 address, size_t size)
{
	WARN_ON_ONCE(iommu_unmap(hw->isolation.domain, address, size) != size);
}
