// SPDX-License-Identifier: MIT
/*
 * Calls that return an array.
 */
#include "private.h"

int ut_pool_map_of(int cs, __u32 pool, __u64 first, struct ut_pool_run *runs, unsigned int count,
		   __u64 *total)
{
	struct ut_cmd_pool_map cmd = { .list = UT_LISTING(runs, first, count), .pool = pool };

	return UT_CALL(cs, UT_IOC_POOL_MAP, &cmd) ?: ut__listed(&cmd.list, total);
}

int ut_pool_map(int cs, __u64 first, struct ut_pool_run *runs, unsigned int count, __u64 *total)
{
	return ut_pool_map_of(cs, 0, first, runs, count, total);
}

int ut_pools(int cs, __u64 first, struct ut_pool_entry *pools, unsigned int count, __u64 *total)
{
	struct ut_cmd_list cmd = { .list = UT_LISTING(pools, first, count) };

	return UT_CALL(cs, UT_IOC_POOLS, &cmd) ?: ut__listed(&cmd.list, total);
}

int ut_claims(int cs, __u64 first, struct ut_claim_entry *claims, unsigned int count,
	      __u64 *total)
{
	struct ut_cmd_list cmd = { .list = UT_LISTING(claims, first, count) };

	return UT_CALL(cs, UT_IOC_CLAIMS, &cmd) ?: ut__listed(&cmd.list, total);
}

int ut_slots(int cs, __u64 cnode, __u64 first, struct ut_cap_info *caps, unsigned int count,
	     __u64 *total)
{
	struct ut_cmd_cap_list cmd = { .cap = cnode, .list = UT_LISTING(caps, first, count) };

	return UT_CALL(cs, UT_IOC_SLOTS, &cmd) ?: ut__listed(&cmd.list, total);
}

int ut_tree(int cs, __u64 cap, __u64 first, struct ut_cap_info *caps, unsigned int count,
	    __u64 *total)
{
	struct ut_cmd_cap_list cmd = { .cap = cap, .list = UT_LISTING(caps, first, count) };

	return UT_CALL(cs, UT_IOC_TREE, &cmd) ?: ut__listed(&cmd.list, total);
}

int ut_dma_segments(int cs, __u64 dma, __u64 first, struct ut_dma_segment *segments,
		    unsigned int count, __u64 *total)
{
	struct ut_cmd_cap_list cmd = { .cap = dma, .list = UT_LISTING(segments, first, count) };

	return UT_CALL(cs, UT_IOC_DMA_SEGMENTS, &cmd) ?: ut__listed(&cmd.list, total);
}

int ut_held_back(int cs, __u64 first, struct ut_held_back *devices, unsigned int count,
		 __u64 *total)
{
	struct ut_cmd_list cmd = { .list = UT_LISTING(devices, first, count) };

	return UT_CALL(cs, UT_IOC_HELD_BACK, &cmd) ?: ut__listed(&cmd.list, total);
}
