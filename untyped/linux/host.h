/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What Linux does for the core: cache modes, watching pins, zeroing and work items.
 */
#ifndef UT_LINUX_HOST_H
#define UT_LINUX_HOST_H

#include <linux/mm.h>

#include "untyped/cap/core.h"

int ut_host_init(void);
void ut_host_exit(void);

int ut_set_cache(u64 phys, u64 size, enum ut_cache cache);
void ut_write_back(u64 phys, u64 size);
void ut_watch_pins(void);
struct task_struct *ut_zeroer_start(struct pmm *pmm);
void ut_zeroer_stop(struct task_struct *zeroer);

/*
 * Off x86, pgprot_noncached() is a type for registers, in which an unaligned access faults
 * and so does memset(). RAM gets the type that ARM calls Normal non-cacheable.
 */
static inline pgprot_t ut_cache_prot(enum ut_cache cache, bool registers, pgprot_t prot)
{
	if (cache == UT_CACHE_UNCACHED && (registers || IS_ENABLED(CONFIG_X86)))
		return pgprot_noncached(prot);
	return cache == UT_CACHE_CACHED ? prot : pgprot_writecombine(prot);
}

#endif
