/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What a device may still reach. Hardware remembers a transfer when its holder has gone,
 * and when it has been unbound or removed, so a ledger goes by the device's name and lasts
 * for as long as it holds anything back.
 */
#ifndef UT_DEVICE_LEDGER_H
#define UT_DEVICE_LEDGER_H

#include <linux/xarray.h>

#include "untyped/device/scatter.h"

/**
 * struct ut_ledger - one device's
 * @node: in the list of all, whose lock also protects @bound
 * @bound: a &struct ut_hardware refers to it
 * @name: the device's
 * @lock: protects the rest, and is the device's lock while it is bound
 * @addresses: the device's bus addresses, if it is translated
 * @pages: the pages that are held back, by number. Each has a reference, as if it were pinned.
 * @nr_pages: how many
 */
struct ut_ledger {
	struct list_head node;
	bool bound;
	char name[UT_DEVICE_NAME_SIZE];

	struct mutex lock; /* see above */
	struct ut_addresses addresses;
	struct xarray pages;
	unsigned long nr_pages;
};

/* Whether @hw could go on writing to memory that is no longer mapped for it. */
static inline bool ut_is_unstoppable(const struct ut_hardware *hw)
{
	return !ut_is_translated(hw) && !hw->bus->set_master;
}

struct ut_ledger *ut_ledger_open(struct device *dev);
void ut_ledgers_exit(void);

/* Context: The ledger's lock. */
int ut_ledger_add(struct ut_call *call, struct ut_hardware *hw, struct ut_scatter *list,
		  const struct ut_placement *place);
void ut_ledger_remove(struct ut_hardware *hw, struct ut_scatter *list, bool finished);
bool ut_ledger_holds_back(struct ut_ledger *ledger);
void ut_ledger_release(struct ut_ledger *ledger);

/* Handlers. */
int ut_op_held_back(struct ut_call *call, struct ut_cmd_list *cmd);
int ut_op_release(struct ut_call *call, struct ut_cmd_release *cmd);

#endif
