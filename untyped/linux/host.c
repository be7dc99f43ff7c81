// SPDX-License-Identifier: GPL-2.0-only
/*
 * What Linux does for the pool: cache modes, watching pins, and zeroing.
 */
#include <linux/dma-mapping.h>
#include <linux/freezer.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/set_memory.h>
#include <linux/workqueue.h>
#include <uapi/linux/sched/types.h>

#include "untyped/linux/host.h"
#include "untyped/linux/module.h"
#include "untyped/mem/pin.h"

/* I/O ends soon, and an importer may never let go, so the polls get further apart. */
#define FIRST_POLL	1
#define SLOWEST_POLL	(HZ / 2)

static struct miscdevice *misc;
static struct task_struct *zeroer;
/* Jiffies until the next poll. While it is not 0, the polling holds the module. */
static atomic_t poll_delay;

#ifdef CONFIG_X86
/* This changes the direct map and the type that PAT tracks, and flushes the cache. */
static int set_cache(u64 phys, u64 size, enum ut_cache cache)
{
	unsigned long addr = (unsigned long)phys_to_virt(phys);
	int pages = size >> PAGE_SHIFT;

	if (cache == UT_CACHE_UNCACHED)
		return set_memory_uc(addr, pages);
	return cache == UT_CACHE_CACHED ? set_memory_wb(addr, pages) : set_memory_wc(addr, pages);
}
#else
/*
 * The direct map stays cached, and the module does not use it while the Frame lives.
 * Mapping for a device that is not coherent is a module's one way to flush the cache.
 */
static int set_cache(u64 phys, u64 size, enum ut_cache cache)
{
	struct device *dev = misc->this_device;
	u64 end = phys + size;
	dma_addr_t bus;
	size_t part;

	if (dma_coerce_mask_and_coherent(dev, DMA_BIT_MASK(64)))
		return -EIO;
	for (; phys < end; phys += part) {
		part = min_t(u64, end - phys, SZ_2M);
		bus = dma_map_page(dev, pfn_to_page(PHYS_PFN(phys)), 0, part, DMA_BIDIRECTIONAL);
		if (dma_mapping_error(dev, bus))
			return -ENOMEM;
		dma_unmap_page(dev, bus, part, DMA_BIDIRECTIONAL);
		cond_resched();
	}
	return 0;
}
#endif

static void poll_pins(struct work_struct *work)
{
	int delay = 0;

	ut_lock(&ut_pool);
	if (ut_pins_poll(&ut_pool))
		delay = min(2 * atomic_read(&poll_delay), SLOWEST_POLL);
	atomic_set(&poll_delay, delay);
	ut_unlock(&ut_pool);

	if (delay)
		queue_delayed_work(system_long_wq, to_delayed_work(work), delay);
	else
		module_put(THIS_MODULE);
}

static DECLARE_DELAYED_WORK(pin_work, poll_pins);

static void watch_pins(void)
{
	if (atomic_cmpxchg(&poll_delay, 0, FIRST_POLL))
		return;
	__module_get(THIS_MODULE);
	queue_delayed_work(system_long_wq, &pin_work, FIRST_POLL);
}

static const struct ut_host_ops host_ops = {
	.set_cache = set_cache,
	.watch_pins = watch_pins,
};

static int zero_free_frames(void *unused)
{
	struct pmm *pmm = &ut_pool.pmm;

	sched_setattr_nocheck(current, &(struct sched_attr){ .sched_policy = SCHED_IDLE });
	set_freezable();
	while (!kthread_should_stop()) {
		wait_event_freezable(pmm->dirtied, pmm_dirty_count(pmm) || kthread_should_stop());
		pmm_clean(pmm);
		try_to_freeze();
		cond_resched();
	}
	return 0;
}

/* @device is registered before anything can use it. */
int ut_host_init(struct miscdevice *device)
{
	misc = device;
	ut_pool.host = &host_ops;
	zeroer = kthread_run(zero_free_frames, NULL, KBUILD_MODNAME "-zero");
	return PTR_ERR_OR_ZERO(zeroer);
}

void ut_host_exit(void)
{
	/* On a busy machine it would take long to get a turn in which to stop. */
	sched_set_normal(zeroer, 0);
	kthread_stop(zeroer);
	/* The last poll lets go of the module before it returns. */
	cancel_delayed_work_sync(&pin_work);
}
