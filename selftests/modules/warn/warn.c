// SPDX-License-Identifier: GPL-2.0-only
/* A real kernel warning, for the rig to notice. */

#include <linux/module.h>

static int __init warn_init(void)
{
	WARN(1, "the rig must catch this\n");
	return 0;
}
module_init(warn_init);

MODULE_DESCRIPTION("Warns when it is loaded");
MODULE_LICENSE("GPL");
