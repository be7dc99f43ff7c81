/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The module's pools: the memory that each has from Linux, and its name.
 */
#ifndef UT_LINUX_POOLS_H
#define UT_LINUX_POOLS_H

#include "pmm/memory.h"
#include "uapi/untyped-names.h"
#include "untyped/linux/ops.h"

struct device_node;

/* Context: These may sleep, and need no lock. */
int ut_pools_init(struct pmm_wish *wish, bool sized, bool poison, u32 max_slots);
void ut_pools_exit(void);
int ut_pools_create(struct ut_call *call, struct ut_cmd_pool_create *cmd);
int ut_pools_destroy(struct ut_call *call, const char *name);
bool ut_pools_have(const char *name);
int ut_pools_get_region(struct device_node *node, struct ut_board_region *region);
void ut_pools_put_region(const struct ut_board_region *region);

/* Context: These need the tree lock. */
void ut_pools_read_first(struct ut_pool_entry *entry);
int ut_pools_list(struct ut_request *req);

#endif
