// SPDX-License-Identifier: GPL-2.0-only
/*
 * Loading and unloading.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/miscdevice.h>
#include <linux/module.h>

#include "uapi/values.h"
#include "untyped/compat.h"
#include "untyped/device/hardware.h"
#include "untyped/linux/file.h"
#include "untyped/linux/host.h"
#include "untyped/linux/inode.h"
#include "untyped/linux/module.h"
#include "untyped/linux/pools.h"
#include "untyped/named/init.h"

static char *size;
module_param(size, charp, 0444);
MODULE_PARM_DESC(size, "Size of the first pool, such as 256M or 1.5G (default: its memory-region, or 64M)");

static char *backing = "auto";
module_param(backing, charp, 0444);
MODULE_PARM_DESC(backing, "Where the first pool comes from: auto, cma or contig (default: auto)");

static char *below;
module_param(below, charp, 0444);
MODULE_PARM_DESC(below, "The first pool ends at or below this address, such as 4G (default: anywhere)");

static bool poison;
module_param(poison, bool, 0444);
MODULE_PARM_DESC(poison, "Fill free frames with junk, and report writes to them (default: 0)");

static unsigned int max_slots;
module_param(max_slots, uint, 0444);
MODULE_PARM_DESC(max_slots, "Most capabilities at one time (default: 0, as many as fit)");

static struct miscdevice ut_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = KBUILD_MODNAME,
	.fops = &ut_file_ops,
	.mode = 0600,
};

static int __init start_pools(void)
{
	struct pmm_wish wish = { .size = SZ_64M, .node = NUMA_NO_NODE, .loading = true };

	if (size && (ut_read_size(size, &wish.size) || wish.size > S64_MAX)) {
		pr_err("size=%s is not a size such as 64M, 1.5G or 0x4000000\n", size);
		return -EINVAL;
	}
	if (below && (ut_read_size(below, &wish.limit) || !wish.limit)) {
		pr_err("below=%s is not an address such as 4G or 0x40000000\n", below);
		return -EINVAL;
	}
	wish.size = ALIGN(wish.size, PAGE_SIZE);
	for (; wish.backing <= PMM_BACKING_CONTIG; wish.backing++)
		if (!strcmp(backing, pmm_backing_name(wish.backing)))
			return ut_pools_init(&wish, size, poison, max_slots);

	pr_err("backing=%s is not one of auto, cma and contig\n", backing);
	return -EINVAL;
}

static int __init ut_init(void)
{
	int ret;

	/* A page that is zeroed at one address could still show its old data at another. */
	if (cpu_dcache_is_aliasing()) {
		pr_err("this CPU's data cache aliases; ARMv7 and later are supported\n");
		return -EOPNOTSUPP;
	}

	ret = start_pools();
	if (ret)
		return ret;
	ret = ut_host_init();
	if (ret)
		goto err_pools;
	ret = ut_inodes_init();
	if (ret)
		goto err_host;
	ret = ut_drivers_register(&ut_core);
	if (ret)
		goto err_inodes;
	ret = ut_names_init();
	if (ret)
		goto err_drivers;
	ret = misc_register(&ut_device);
	if (ret)
		goto err_names;

	ut_debugfs_init();
	ut_board_buffers_init();
	return 0;

err_names:
	ut_names_exit();
err_drivers:
	ut_drivers_unregister();
err_inodes:
	ut_inodes_exit();
err_host:
	ut_host_exit();
err_pools:
	ut_pools_exit();
	return ret;
}
module_init(ut_init);

static void __exit ut_exit(void)
{
	ut_board_buffers_exit();
	ut_debugfs_exit();
	misc_deregister(&ut_device);
	ut_names_exit();
	ut_drivers_unregister();
	ut_inodes_exit();
	ut_host_exit();

	/* Every descriptor holds the module, and every claim ends with its descriptors. */
	WARN_ON(ut_core.nr_slots);
	ut_pools_exit();
}
module_exit(ut_exit);

MODULE_DESCRIPTION("seL4-style untyped memory and capabilities");
MODULE_LICENSE("GPL");
