/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What Linux does for the pool: cache modes, watching pins, zeroing and work items.
 */
#ifndef UT_LINUX_HOST_H
#define UT_LINUX_HOST_H

#include <linux/miscdevice.h>

#include "untyped/cap/pool.h"

int ut_host_init(struct miscdevice *device);
void ut_host_exit(void);
struct device *ut_host_device(void);

int ut_set_cache(u64 phys, u64 size, enum ut_cache cache);
void ut_watch_pins(void);
int ut_zeroer_start(struct pmm *pmm);
void ut_zeroer_stop(void);

static inline pgprot_t ut_cache_prot(enum ut_cache cache, pgprot_t prot)
{
	if (cache == UT_CACHE_UNCACHED)
		return pgprot_noncached(prot);
	return cache == UT_CACHE_WRITE_COMBINED ? pgprot_writecombine(prot) : prot;
}

#endif
