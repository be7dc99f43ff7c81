// SPDX-License-Identifier: GPL-2.0-only
/*
 * A node that gives what /dev/untyped gives, within one CSpace's memory and devices.
 */
#include <linux/module.h>

#include "untyped/named/named.h"

/* On success the file has become an opener, and has no more to do with the name. */
static int grant_open(struct inode *inode, struct file *filp)
{
	struct ut_named *named = filp->private_data;
	struct file *cspace = ut_node_cspace(named);
	int ret;

	if (!cspace)
		return -ENODEV;
	ret = ut_file_open_within(filp, cspace);
	fput(cspace);
	if (!ret)
		put_device(&named->dev);
	return ret;
}

static const struct file_operations grant_fops = {
	.owner = THIS_MODULE,
	.open = grant_open,
};

const struct ut_kind ut_grant_kind = {
	.prefix = KBUILD_MODNAME "-",
	.size = sizeof(struct ut_named),
	.rights = UT_RIGHT_RETYPE,
	.fops = &grant_fops,
};
