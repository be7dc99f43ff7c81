/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * PCI functions.
 */
#ifndef UT_DEVICE_PCI_H
#define UT_DEVICE_PCI_H

#include <linux/pci.h>

#include "untyped/device/hardware.h"

#ifdef CONFIG_PCI

int ut_pci_register(void);
void ut_pci_unregister(void);
const struct ut_bus_ops *ut_pci_bus(void);

/* No function comes or goes between these two. Context: As for Linux's device lock. */
#define ut_pci_freeze	pci_lock_rescan_remove
#define ut_pci_thaw	pci_unlock_rescan_remove

int ut_pci_check_unbound(struct ut_call *call, const struct resource *range);
int ut_pci_read_config(struct ut_call *call, struct ut_hardware *hw, struct ut_cmd_io *cmd);

#else

static inline int ut_pci_register(void)
{
	return 0;
}

static inline void ut_pci_unregister(void)
{
}

static inline const struct ut_bus_ops *ut_pci_bus(void)
{
	return NULL;
}

static inline void ut_pci_freeze(void)
{
}

static inline void ut_pci_thaw(void)
{
}

static inline int ut_pci_check_unbound(struct ut_call *call, const struct resource *range)
{
	return 0;
}

static inline int ut_pci_read_config(struct ut_call *call, struct ut_hardware *hw,
				     struct ut_cmd_io *cmd)
{
	return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->cap, "this kernel has no PCI");
}

#endif

#endif
