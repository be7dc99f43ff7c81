// SPDX-License-Identifier: MIT
/*
 * Mapping a capability into this process.
 */
#include <sys/mman.h>

#include "private.h"

#define MAPPING_RIGHTS	(UT_RIGHT_READ | UT_RIGHT_WRITE | UT_RIGHT_EXECUTE | UT_RIGHT_PIN)

static int inspect(int cs, __u64 cap, struct ut_cap_info *info)
{
	int err = ut_info(cs, cap, info);

	if (err)
		return err;
	if (info->type == UT_TYPE_EMPTY)
		return ut__fail_slot(UT_ERR_SLOT_EMPTY, cap, "the slot is empty");
	if (info->type != UT_TYPE_FRAME && info->type != UT_TYPE_MO &&
	    info->type != UT_TYPE_VSPACE)
		return ut__fail_slot(UT_ERR_INVALID_OPERATION, cap,
				     "only a Frame, MemoryObject or VSpace can be mapped");
	return 0;
}

static int establish(int cs, __u64 cap, __u64 demand, __u64 offset, __u64 size,
		     unsigned int rights, struct ut_mapping *mapping)
{
	int prot = PROT_READ, fd = cs, err = 0;
	void *data;

	if (!(rights & UT_RIGHT_READ) || rights & ~MAPPING_RIGHTS)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"a mapping's rights are read, and any of write, execute and pin");
	if (!size || size > SIZE_MAX || offset % ut__page_size())
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "cannot map %llu bytes at offset %llu",
				size, offset);
	if (rights & UT_RIGHT_WRITE)
		prot |= PROT_WRITE;
	if (rights & UT_RIGHT_EXECUTE)
		prot |= PROT_EXEC;

	if (cap != UT_SELF || demand != UT_NO_CAP || rights & UT_RIGHT_PIN) {
		fd = ut_export_demand(cs, cap, demand, rights,
				      rights & UT_RIGHT_PIN ? UT_EXPORT_PINNABLE : 0);
		if (fd < 0)
			return fd;
	}
	data = mmap(NULL, size, prot, MAP_SHARED, fd, offset);
	if (data == MAP_FAILED)
		err = ut__fail_errno(errno, "map the capability");
	else
		*mapping = (struct ut_mapping){ data, size };
	if (fd != cs)
		close(fd);
	return err;
}

int ut_mmap_range(int cs, __u64 cap, __u64 demand, __u64 offset, __u64 size,
		  unsigned int rights, struct ut_mapping *mapping)
{
	struct ut_cap_info info;

	*mapping = (struct ut_mapping){};
	return inspect(cs, cap, &info) ?: establish(cs, cap, demand, offset, size, rights, mapping);
}

int ut_mmap(int cs, __u64 cap, unsigned int rights, struct ut_mapping *mapping)
{
	struct ut_cap_info info;
	int err;

	*mapping = (struct ut_mapping){};
	err = inspect(cs, cap, &info);
	if (err)
		return err;
	if (info.type == UT_TYPE_VSPACE)
		return ut__fail_slot(UT_ERR_INVALID_OPERATION, cap,
				     "a VSpace has no length: map a range of it");
	return establish(cs, cap, UT_NO_CAP, 0, info.size, rights, mapping);
}

int ut_populate(int fd, const void *data, size_t size, unsigned int flags)
{
	struct ut_cmd_populate cmd = {
		.hdr.flags = flags,
		.address = (uintptr_t)data,
		.length = size,
	};

	return UT_CALL(fd, UT_IOC_POPULATE, &cmd);
}

int ut_sync(int cs, __u64 frame, __u64 offset, __u64 length, unsigned int owner)
{
	struct ut_cmd_sync cmd = {
		.hdr.flags = owner,
		.frame = frame,
		.offset = offset,
		.length = length,
	};

	return UT_CALL(cs, UT_IOC_SYNC, &cmd);
}

void ut_munmap(struct ut_mapping *mapping)
{
	if (mapping->data)
		munmap(mapping->data, mapping->size);
	*mapping = (struct ut_mapping){};
}
