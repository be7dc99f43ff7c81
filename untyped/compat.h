/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The differences between kernel versions and configurations that the tiers above the
 * PMM have to know about. Most UT_HAVE_ macros come from probes.mk.
 */
#ifndef UT_COMPAT_H
#define UT_COMPAT_H

#ifndef UT_HAVE_VMA_ITERATOR
#error "untyped needs Linux 6.1 or later, or a kernel with its memory management backported"
#endif

#include <linux/cacheinfo.h>
#include <linux/errno.h>
#include <linux/fs.h>
#include <linux/iommu.h>
#include <linux/irqdomain.h>
#include <linux/mm.h>

#ifndef UT_HAVE_DMA_BUF_UNLOCKED
#define dma_buf_map_attachment_unlocked		dma_buf_map_attachment
#define dma_buf_unmap_attachment_unlocked	dma_buf_unmap_attachment
#define dma_buf_vmap_unlocked			dma_buf_vmap
#define dma_buf_vunmap_unlocked			dma_buf_vunmap
#endif

#ifndef UT_HAVE_VM_FLAGS_MOD
static inline void ut_vm_flags_mod(struct vm_area_struct *vma, vm_flags_t set, vm_flags_t clear)
{
	vma->vm_flags = (vma->vm_flags | set) & ~clear;
}
#else
#define ut_vm_flags_mod	vm_flags_mod
#endif

#ifndef CONFIG_IOMMU_API
#define ut_has_isolated_msi(dev, group)	false
#elif !defined(UT_HAVE_ISOLATED_MSI)
#define ut_has_isolated_msi(dev, group) \
	(irq_domain_check_msi_remap() || device_iommu_capable(dev, IOMMU_CAP_INTR_REMAP))
#else
#define ut_has_isolated_msi(dev, group)	iommu_group_has_isolated_msi(group)
#endif

/* One board with no ports leaves a whole multi-platform kernel without ioport_map(). */
#if defined(CONFIG_ARM) && !defined(CONFIG_HAS_IOPORT_MAP)
#define ut_map_ports(pdev, bar)		__io(pci_resource_start(pdev, bar))
#define ut_unmap_ports(pdev, ports)	do {} while (0)
#else
#define ut_map_ports(pdev, bar)		pci_iomap(pdev, bar, 0)
#define ut_unmap_ports			pci_iounmap
#endif

#ifdef UT_HAVE_EVENTFD_COUNT
#define ut_eventfd_signal(ctx)	eventfd_signal(ctx, 1)
#else
#define ut_eventfd_signal	eventfd_signal
#endif

#ifndef UT_HAVE_GETATTR_IDMAP
#define mnt_idmap	user_namespace
#endif

#ifndef UT_HAVE_IOMMU_MAP_GFP
#define iommu_map(domain, iova, phys, size, prot, gfp)	iommu_map(domain, iova, phys, size, prot)
#endif

#ifndef UT_HAVE_RELEASE_FAULT_LOCK
#define release_fault_lock(vmf)	mmap_read_unlock((vmf)->vma->vm_mm)
#endif

#ifndef UT_HAVE_FILLATTR_MASK
#define generic_fillattr(idmap, mask, inode, stat)	generic_fillattr(idmap, inode, stat)
#endif

#ifndef cpu_dcache_is_aliasing
#ifdef CONFIG_ARM
#include <asm/cachetype.h>
#define cpu_dcache_is_aliasing()	(cache_is_vivt() || cache_is_vipt_aliasing())
#else
#define cpu_dcache_is_aliasing()	false
#endif
#endif

/* Modules could not call it. The pool's folios are all single pages. */
#ifndef UT_HAVE_FOLIO_LARGE_MAPCOUNT
#define folio_mapcount(folio)	page_mapcount(folio_page(folio, 0))
#endif

#ifndef UT_HAVE_PAGING_DOMAIN_ALLOC
#define iommu_paging_domain_alloc(dev)	(iommu_domain_alloc((dev)->bus) ?: ERR_PTR(-ENOMEM))
#endif

/* The member of struct platform_driver that takes a function with no result. */
#ifdef UT_HAVE_REMOVE_NEW
#define ut_platform_remove_fn		remove_new
#else
#define ut_platform_remove_fn		remove
#endif

#ifdef UT_HAVE_ZAP_SPECIAL
#define zap_vma_ptes	zap_special_vma_range
#endif

#ifdef UT_HAVE_BARE_NAMESPACES
#define UT_IMPORT_NS(name)	MODULE_IMPORT_NS(name)
#else
#define UT_IMPORT_NS(name)	MODULE_IMPORT_NS(#name)
#endif

#ifndef UT_HAVE_CONST_OWNERSHIP
#define ut_ownership_const
#else
#define ut_ownership_const	const
#endif

#ifndef UT_HAVE_CONST_DEVNODE
#define ut_devnode_const
#else
#define ut_devnode_const	const
#endif

/* Where a long has 32 bits, Linux maps only the first 4 GiB of a file that does not say this. */
#if BITS_PER_LONG == 64
#define UT_FOP_FAR_OFFSETS
#define UT_FMODE_FAR_OFFSETS	0
#elif defined(FOP_UNSIGNED_OFFSET)
#define UT_FOP_FAR_OFFSETS	.fop_flags = FOP_UNSIGNED_OFFSET,
#define UT_FMODE_FAR_OFFSETS	0
#else
#define UT_FOP_FAR_OFFSETS
#define UT_FMODE_FAR_OFFSETS	FMODE_UNSIGNED_OFFSET
#endif

#ifndef S_ANON_INODE
#define S_ANON_INODE	0
#endif

#ifndef __uninitialized
#define __uninitialized
#endif

/* KVM takes references on the pages of a PFN mapping, and keeps some past a zap. */
#define UT_PFN_MAPPINGS_PIN	IS_ENABLED(CONFIG_KVM)

/* Only with this does the rest of the kernel know a huge PFN mapping when it meets one. */
#ifdef CONFIG_ARCH_SUPPORTS_PMD_PFNMAP
#define UT_HAVE_HUGE_MAPPINGS	1
#ifdef UT_HAVE_PFN_T
#include <linux/pfn_t.h>
#define ut_insert_pmd(vmf, pfn, write)	vmf_insert_pfn_pmd(vmf, pfn_to_pfn_t(pfn), write)
#else
#define ut_insert_pmd			vmf_insert_pfn_pmd
#endif
#else
#define UT_HAVE_HUGE_MAPPINGS	0
#endif

#endif
