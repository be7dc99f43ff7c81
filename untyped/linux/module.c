// SPDX-License-Identifier: GPL-2.0-only
/*
 * Loading and unloading.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/of.h>

#include "pmm/board.h"
#include "untyped/compat.h"
#include "uapi/values.h"
#include "untyped/device/hardware.h"
#include "untyped/linux/file.h"
#include "untyped/linux/host.h"
#include "untyped/linux/inode.h"
#include "untyped/linux/module.h"
#include "untyped/linux/names.h"
#include "untyped/types.h"

static char *size;
module_param(size, charp, 0444);
MODULE_PARM_DESC(size, "Size of the pool, such as 256M or 1.5G (default: its memory-region, or 64M)");

static char *backing = "auto";
module_param(backing, charp, 0444);
MODULE_PARM_DESC(backing, "Where the pool comes from: auto, cma or contig (default: auto)");

static bool poison;
module_param(poison, bool, 0444);
MODULE_PARM_DESC(poison, "Fill free frames with junk, and report writes to them (default: 0)");

static unsigned int max_slots;
module_param(max_slots, uint, 0444);
MODULE_PARM_DESC(max_slots, "Most capabilities at one time (default: 0, as many as fit)");

struct pmm_memory ut_memory;
struct ut_pool ut_pool;

static struct miscdevice ut_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = KBUILD_MODNAME,
	.fops = &ut_file_ops,
	.mode = 0600,
};

static int __init reserve_from(enum pmm_backing which, u64 bytes)
{
	struct pmm_board board = {};
	int ret = which == PMM_BACKING_CONTIG ? 0 : pmm_board_find(&board);

	if (!ret && board.node)
		ret = pmm_memory_reserve_board(&ut_memory, size ? bytes : board.size, &board);
	else if (!ret)
		ret = pmm_memory_reserve(&ut_memory, bytes, which);
	of_node_put(board.node);
	return ret;
}

static int __init reserve_memory(void)
{
	enum pmm_backing which;
	u64 bytes = SZ_64M;

	if (size && (ut_read_size(size, &bytes) || bytes > S64_MAX)) {
		pr_err("size=%s is not a size such as 64M, 1.5G or 0x4000000\n", size);
		return -EINVAL;
	}
	bytes = ALIGN(bytes, PAGE_SIZE);
	for (which = PMM_BACKING_AUTO; which <= PMM_BACKING_CONTIG; which++)
		if (!strcmp(backing, pmm_backing_name(which)))
			return reserve_from(which, bytes);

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

	ret = reserve_memory();
	if (ret)
		return ret;
	ret = ut_pool_init(&ut_pool, ut_memory.virt, ut_memory.phys, ut_memory.size >> PAGE_SHIFT,
			   poison, max_slots, &ut_upcalls);
	if (ret)
		goto err_memory;
	ret = ut_host_init();
	if (ret)
		goto err_memory;
	ret = ut_inodes_init();
	if (ret)
		goto err_host;
	ret = ut_drivers_register(&ut_pool);
	if (ret)
		goto err_inodes;
	ret = ut_names_init();
	if (ret)
		goto err_drivers;
	ret = misc_register(&ut_device);
	if (ret)
		goto err_names;

	ut_debugfs_init();
	pr_info("%zu KiB at %pa, backing %s\n", ut_memory.size / SZ_1K, &ut_memory.phys,
		pmm_backing_name(ut_memory.backing));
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
err_memory:
	pmm_memory_release(&ut_memory);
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
	WARN_ON(ut_pool.nr_slots);
	pmm_memory_release(&ut_memory);
}
module_exit(ut_exit);

MODULE_DESCRIPTION("seL4-style untyped memory and capabilities");
MODULE_LICENSE("GPL");
