// SPDX-License-Identifier: GPL-2.0-only
/*
 * Connecting the core to what Linux does for it.
 */
#include "untyped/linux/host.h"
#include "untyped/linux/module.h"
#include "untyped/linux/pools.h"

struct ut_core ut_core;

static const struct ut_host_ops host_ops = {
	.set_cache = ut_set_cache,
	.write_back = ut_write_back,
	.watch_pins = ut_watch_pins,
	.get_region = ut_pools_get_region,
	.put_region = ut_pools_put_region,
};

int ut_host_init(void)
{
	ut_core.host = &host_ops;
	ut_core.workqueue = alloc_workqueue(KBUILD_MODNAME, WQ_UNBOUND, 0);
	if (!ut_core.workqueue)
		return -ENOMEM;
	ut_core.upkeep = alloc_workqueue(KBUILD_MODNAME "-upkeep", WQ_UNBOUND, 0);
	if (ut_core.upkeep)
		return 0;
	destroy_workqueue(ut_core.workqueue);
	return -ENOMEM;
}

/* Work items let go of the module before they return, so this waits for them. */
void ut_host_exit(void)
{
	destroy_workqueue(ut_core.workqueue);
	destroy_workqueue(ut_core.upkeep);
}
