// SPDX-License-Identifier: GPL-2.0-only
/* Holds the device class that u-dma-buf has, as that driver does while it is loaded. */

#include <linux/device.h>
#include <linux/module.h>

static struct class rival_class = { .name = "u-dma-buf" };

module_driver(rival_class, class_register, class_unregister);

MODULE_DESCRIPTION("Takes the class u-dma-buf");
MODULE_LICENSE("GPL");
