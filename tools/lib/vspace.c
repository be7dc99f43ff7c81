// SPDX-License-Identifier: MIT
/*
 * Calls on VSpaces.
 */
#include "private.h"

int ut_vspace_map(int cs, __u64 vspace, __u64 address, __u64 length, unsigned int rights,
		  __u64 cap, __u64 offset, __u64 demand)
{
	struct ut_cmd_map cmd = {
		.vspace = vspace,
		.cap = cap,
		.demand = demand,
		.address = address,
		.offset = offset,
		.length = length,
		.rights = rights,
	};

	return UT_CALL(cs, UT_IOC_MAP, &cmd);
}

int ut_vspace_unmap(int cs, __u64 vspace, __u64 address, __u64 length)
{
	struct ut_cmd_range cmd = { .vspace = vspace, .address = address, .length = length };

	return UT_CALL(cs, UT_IOC_UNMAP, &cmd);
}

int ut_vspace_protect(int cs, __u64 vspace, __u64 address, __u64 length, unsigned int rights)
{
	struct ut_cmd_range cmd = {
		.vspace = vspace,
		.address = address,
		.length = length,
		.rights = rights,
	};

	return UT_CALL(cs, UT_IOC_PROTECT, &cmd);
}

int ut_vspace_region(int cs, __u64 vspace, __u64 address, struct ut_cmd_region *region)
{
	*region = (struct ut_cmd_region){ .vspace = vspace, .address = address };
	return UT_CALL(cs, UT_IOC_REGION, region);
}

int ut_vspace_set_pager(int cs, __u64 vspace, __u64 endpoint)
{
	struct ut_cmd_pager cmd = { .vspace = vspace, .endpoint = endpoint };

	return UT_CALL(cs, UT_IOC_PAGER, &cmd);
}

int ut_cow_pool_set(int cs, __u64 vspace, __u64 frames, __u64 count, __u64 notification,
		    __u64 low)
{
	struct ut_cmd_cow_pool cmd = {
		.vspace = vspace,
		.frames = frames,
		.count = count,
		.notification = notification,
		.low = low,
	};

	return UT_CALL(cs, UT_IOC_COW_POOL, &cmd);
}

int ut_cow_pool_replenish(int cs, __u64 vspace, __u64 frames, __u64 count)
{
	struct ut_cmd_cow_pool cmd = {
		.hdr.flags = UT_COW_REPLENISH,
		.vspace = vspace,
		.frames = frames,
		.count = count,
		.notification = UT_NO_CAP,
	};

	return UT_CALL(cs, UT_IOC_COW_POOL, &cmd);
}
