/* SPDX-License-Identifier: GPL-2.0-only */
/* The calls on further pools. */
#ifndef SELFTESTS_POOLS_H
#define SELFTESTS_POOLS_H

#include <linux/untyped-names.h>

#include "calls.h"

/* Returns the pool's number. */
static inline int cmd_pool_create(int fd, const char *name, __u64 size, __u32 backing)
{
	struct ut_cmd_pool_create cmd = { .size = size, .backing = backing, .node = -1 };

	strcpy(cmd.name, name);
	return CALL(fd, UT_IOC_POOL_CREATE, &cmd) ?: (int)cmd.id;
}

static inline int cmd_pool_destroy(int fd, const char *name)
{
	struct ut_cmd_name cmd = {};

	strcpy(cmd.name, name);
	return CALL(fd, UT_IOC_NAME_DESTROY, &cmd);
}

/* Returns false if there is no such pool. */
static inline bool read_pool(int fd, __u32 id, struct ut_pool_entry *pool)
{
	struct ut_pool_entry pools[8];
	struct ut_cmd_list cmd = { .list = { (uintptr_t)pools, 0, sizeof(*pools), 8 } };

	if (CALL(fd, UT_IOC_POOLS, &cmd))
		return false;
	for (__u32 i = 0; i < cmd.list.count; i++) {
		*pool = pools[i];
		if (pool->id == id)
			return true;
	}
	return false;
}

#endif
