// SPDX-License-Identifier: MIT
/*
 * Calls on pools, and on claims, grants and budgets.
 */
#include <stddef.h>
#include <string.h>

#include "private.h"

int ut_version(int cs, struct ut_cmd_version *version)
{
	*version = (struct ut_cmd_version){};
	return UT_CALL(cs, UT_IOC_VERSION, version);
}

int ut_pool(int cs, struct ut_cmd_pool *pool)
{
	*pool = (struct ut_cmd_pool){};
	return UT_CALL(cs, UT_IOC_POOL, pool);
}

enum match { NO_MATCH, MAYBE, CERTAIN };

/* Returns how many pools match @key, and gives the last of them. A certain match stands alone. */
static int search(int cs, enum match (*compare)(const struct ut_pool_entry *, const void *),
		  const void *key, struct ut_pool_entry *pool)
{
	struct ut_pool_entry batch[8];
	int count, found = 0;

	/* Successive listings overlap, so that none is missed if a pool goes in between. */
	for (__u64 first = 0, next_id = 0;; first += COUNT_OF(batch) / 2) {
		count = ut_pools(cs, first, batch, COUNT_OF(batch), NULL);
		for (int i = 0; i < count; i++) {
			enum match match;

			if (batch[i].id < next_id)
				continue;
			next_id = batch[i].id + 1ULL;
			match = compare(&batch[i], key);
			if (match == NO_MATCH)
				continue;
			*pool = batch[i];
			if (match == CERTAIN)
				return 1;
			found++;
		}
		if (count < (int)COUNT_OF(batch))
			return count < 0 ? count : found;
	}
}

static bool is_node(const char *node, const char *name)
{
	size_t length = strlen(name);

	return length && !strncmp(node, name, length) && (!node[length] || node[length] == '@');
}

static enum match compare_name(const struct ut_pool_entry *pool, const void *name)
{
	if (!strcmp(pool->name, name))
		return CERTAIN;
	return is_node(pool->of_node, name) || is_node(pool->region, name) ? MAYBE : NO_MATCH;
}

int ut_find_pool(int cs, const char *name, struct ut_pool_entry *pool)
{
	int found = search(cs, compare_name, name, pool);

	if (!found)
		return ut__fail(UT_ERR_NOT_FOUND,
				"there is no pool '%.48s': 'utctl list' shows them", name);
	if (found > 1)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"%d pools have a node called '%.48s': add the unit address",
				found, name);
	return found < 0 ? found : 0;
}

static enum match compare_address(const struct ut_pool_entry *pool, const void *phys)
{
	return pool->phys && *(const __u64 *)phys - pool->phys < pool->size ? CERTAIN : NO_MATCH;
}

int ut_find_pool_at(int cs, __u64 phys, struct ut_pool_entry *pool)
{
	int found = search(cs, compare_address, &phys, pool);

	if (!found)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "no pool has the address %#llx", phys);
	return found < 0 ? found : 0;
}

int ut_audit(int cs)
{
	struct ut_header hdr = { .size = sizeof(hdr) };

	return ut_ioctl(cs, UT_IOC_AUDIT, &hdr);
}

int ut_audit_busy(int cs, __u64 *busy)
{
	struct ut_cmd_audit cmd = {};

	return UT_CALL(cs, UT_IOC_AUDIT, &cmd) ?: ut__put(busy, cmd.busy);
}

int ut_claim_from(int cs, __u32 pool, __u64 at, __u64 size, __u64 budget, __u64 limit,
		  unsigned int flags, struct ut_cmd_claim *claim)
{
	struct ut_cmd_claim cmd = {
		.hdr.flags = flags,
		.size = size,
		.budget = budget,
		.limit = limit,
		.at = at,
		.pool = pool,
	};
	int err = UT_CALL(cs, UT_IOC_CLAIM, &cmd);

	if (!err && claim)
		/* Older callers have a shorter struct, and the rest is only for input. */
		memcpy(claim, &cmd, offsetof(struct ut_cmd_claim, at));
	return err;
}

int ut_claim(int cs, __u64 size, __u64 budget, __u64 limit, unsigned int flags,
	     struct ut_cmd_claim *claim)
{
	return ut_claim_from(cs, 0, 0, size, budget, limit, flags, claim);
}

int ut_end_claim(int cs, __u64 id)
{
	struct ut_cmd_end_claim cmd = { .id = id };

	return UT_CALL(cs, UT_IOC_END_CLAIM, &cmd);
}

int ut_grant(int cs, __u64 untyped, __u64 budget, unsigned int rights, unsigned int flags)
{
	struct ut_cmd_grant cmd = {
		.hdr.flags = flags,
		.untyped = untyped,
		.budget = budget,
		.rights = rights,
	};

	return UT_CALL(cs, UT_IOC_GRANT, &cmd) ?: cmd.fd;
}

int ut_end_grant(int cs, __u64 id)
{
	struct ut_cmd_end_claim cmd = { .id = id };

	return UT_CALL(cs, UT_IOC_END_GRANT, &cmd);
}

int ut_budget(int cs, __u64 *limit, __u64 *used)
{
	struct ut_cmd_budget cmd = {};
	int err = UT_CALL(cs, UT_IOC_BUDGET, &cmd);

	if (err)
		return err;
	ut__put(limit, cmd.limit);
	ut__put(used, cmd.used);
	return 0;
}
