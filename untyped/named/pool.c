// SPDX-License-Identifier: GPL-2.0-only
/*
 * Further pools, which have names like the other kinds, but no node and no CSpace.
 */
#include "untyped/linux/pools.h"
#include "untyped/named/named.h"

/* Context: With the lock of the list of names. No name of another kind is the same. */
int ut_named_pool_create(struct ut_call *call, struct ut_cmd_pool_create *cmd)
{
	struct pmm_wish wish = {
		.size = cmd->size,
		.backing = cmd->backing,
		.limit = cmd->limit,
		.node = cmd->node,
	};

	if (!cmd->size || cmd->size & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "size %llu is not one or more whole pages of %lu",
					cmd->size, PAGE_SIZE);
	if (cmd->backing > UT_BACKING_CONTIG)
		return ut_fail_argument(call, "%u is not a backing that can be asked for",
					cmd->backing);
	return ut_pools_create(call, cmd->name, &wish, &cmd->id);
}
