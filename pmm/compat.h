/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The differences between kernels in how contiguous memory is taken from Linux.
 */
#ifndef PMM_COMPAT_H
#define PMM_COMPAT_H

#include <linux/errno.h>
#include <linux/gfp.h>
#include <linux/mm.h>

static inline int pmm_alloc_contig_range(unsigned long pfn, unsigned long count, gfp_t gfp)
{
#if !defined(CONFIG_CONTIG_ALLOC)
	return -EOPNOTSUPP;
#elif defined(ACR_FLAGS_NONE)
	/* MIGRATE_MOVABLE would compile here too, and mean a request from CMA. */
	return alloc_contig_range(pfn, pfn + count, ACR_FLAGS_NONE, gfp);
#else
	return alloc_contig_range(pfn, pfn + count, MIGRATE_MOVABLE, gfp);
#endif
}

static inline void pmm_free_contig_range(unsigned long pfn, unsigned long count)
{
#ifdef CONFIG_CONTIG_ALLOC
	free_contig_range(pfn, count);
#endif
}

#endif
