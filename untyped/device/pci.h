/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * PCI functions.
 */
#ifndef UT_DEVICE_PCI_H
#define UT_DEVICE_PCI_H

#include "untyped/device/hardware.h"

#ifdef CONFIG_PCI

int ut_pci_register(void);
void ut_pci_unregister(void);
const struct ut_bus_ops *ut_pci_bus(void);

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
