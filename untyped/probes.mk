# SPDX-License-Identifier: GPL-2.0-only
#
# What the kernel's headers declare, as flags for untyped/compat.h. Stable and enterprise
# kernels backport features, so a version number does not say.

# $(call ut-probe,NAME,HEADER,PATTERN) defines UT_HAVE_NAME if the header matches. A pattern
# may span lines, and has "." in place of a bracket or a comma.
ut-probe = $(shell grep -qszE '$(3)' $(srctree)/include/linux/$(2) && echo -DUT_HAVE_$(1))

ut-probes := \
	$(call ut-probe,VMA_ITERATOR,mm_types.h,struct vma_iterator) \
	$(call ut-probe,DMA_BUF_UNLOCKED,dma-buf.h,int dma_buf_vmap_unlocked) \
	$(call ut-probe,CONST_OWNERSHIP,device/class.h,get_ownership..const) \
	$(call ut-probe,CONST_DEVNODE,device.h,devnode..const) \
	$(call ut-probe,VM_FLAGS_MOD,mm.h,void vm_flags_mod) \
	$(call ut-probe,GETATTR_IDMAP,fs.h,getattr. *.struct mnt_idmap) \
	$(call ut-probe,IOMMU_MAP_GFP,iommu.h,int iommu_map.struct [^;{]*gfp_t) \
	$(call ut-probe,ISOLATED_MSI,iommu.h,iommu_group_has_isolated_msi) \
	$(call ut-probe,EVENTFD_COUNT,eventfd.h,eventfd_signal.struct eventfd_ctx .ctx. __u64) \
	$(call ut-probe,RELEASE_FAULT_LOCK,mm.h,void release_fault_lock) \
	$(call ut-probe,FILLATTR_MASK,fs.h,void generic_fillattr[^;]*u32) \
	$(call ut-probe,FOLIO_LARGE_MAPCOUNT,mm.h,int folio_large_mapcount) \
	$(call ut-probe,PAGING_DOMAIN_ALLOC,iommu.h,iommu_paging_domain_alloc.struct) \
	$(call ut-probe,REMOVE_NEW,platform_device.h,void ..remove_new) \
	$(call ut-probe,BARE_NAMESPACES,module.h,import_ns. __stringify) \
	$(call ut-probe,PFN_T,huge_mm.h,vmf_insert_pfn_pmd[^;{]*pfn_t) \
	$(call ut-probe,ZAP_SPECIAL,mm.h,void zap_special_vma_range)

# A kernel that is too old stops at compat.h's #error, with no other errors after it.
ifeq ($(filter -DUT_HAVE_VMA_ITERATOR,$(ut-probes)),)
ut-probes += -Wfatal-errors -include untyped/compat.h
endif
