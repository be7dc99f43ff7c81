/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What Linux does for the pool: cache modes, watching pins, and zeroing.
 */
#ifndef UT_LINUX_HOST_H
#define UT_LINUX_HOST_H

#include <linux/miscdevice.h>

#include "untyped/cap/pool.h"

int ut_host_init(struct miscdevice *device);
void ut_host_exit(void);

static inline pgprot_t ut_cache_prot(enum ut_cache cache, pgprot_t prot)
{
	if (cache == UT_CACHE_UNCACHED)
		return pgprot_noncached(prot);
	return cache == UT_CACHE_WRITE_COMBINED ? pgprot_writecombine(prot) : prot;
}

#endif
