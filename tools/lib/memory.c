// SPDX-License-Identifier: MIT
/*
 * Calls on untypeds and MemoryObjects.
 */
#include "private.h"

static int retype(int cs, struct ut_cmd_retype *cmd, __u64 offset, struct ut_placement *placement)
{
	int err;

	if (offset != UT_ANY_OFFSET) {
		cmd->hdr.flags |= UT_RETYPE_AT;
		cmd->offset = offset;
	}
	err = UT_CALL(cs, UT_IOC_RETYPE, cmd);
	if (!err && placement)
		*placement = (struct ut_placement){ cmd->offset, cmd->stride, cmd->phys };
	return err;
}

int ut_retype_shape(int cs, __u64 untyped, const struct ut_shape *shape, __u64 dest,
		    __u64 count, __u64 offset, struct ut_placement *placement)
{
	struct ut_cmd_retype cmd = {
		.untyped = untyped,
		.dest = dest,
		.shape = *shape,
		.count = count,
	};

	return retype(cs, &cmd, offset, placement);
}

int ut_retype_reusable(int cs, __u64 untyped, const struct ut_shape *shape, __u64 dest,
		       __u64 count, __u64 offset, __u64 limit, struct ut_placement *placement)
{
	struct ut_cmd_retype cmd = {
		.hdr.flags = UT_RETYPE_REUSABLE,
		.untyped = untyped,
		.dest = dest,
		.shape = *shape,
		.count = count,
		.limit = limit,
	};

	return retype(cs, &cmd, offset, placement);
}

int ut_retype(int cs, __u64 untyped, unsigned int type, __u64 dest, unsigned int size_bits)
{
	struct ut_shape shape = { .type = type, .size_bits = size_bits };

	return ut_retype_shape(cs, untyped, &shape, dest, 1, UT_ANY_OFFSET, NULL);
}

int ut_retype_sized(int cs, __u64 untyped, unsigned int type, __u64 dest, __u64 size)
{
	struct ut_shape shape = { .type = type, .size = size };

	/* The module would take that to mean size_bits, and make one page. */
	if (!size)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "the size is 0");
	return ut_retype_shape(cs, untyped, &shape, dest, 1, UT_ANY_OFFSET, NULL);
}

int ut_measure(int cs, const struct ut_shape *shape, __u64 *size, __u64 *align)
{
	struct ut_cmd_measure cmd = { .shape = *shape };
	int err = UT_CALL(cs, UT_IOC_MEASURE, &cmd);

	if (err)
		return err;
	ut__put(size, cmd.size);
	ut__put(align, cmd.align);
	return 0;
}

int ut_untype(int cs, __u64 untyped, __u64 cap)
{
	struct ut_cmd_untype cmd = { .untyped = untyped, .cap = cap };

	return UT_CALL(cs, UT_IOC_UNTYPE, &cmd);
}

int ut_reset(int cs, __u64 untyped)
{
	return ut__call_on(cs, UT_IOC_RESET, untyped);
}

/*
 * Plain objects that have died keep their space until a reset. Returns whether
 * UT_SLOT_UNTYPED held nothing and so was reset, and keeps the last error.
 */
bool ut__reset_if_idle(int cs)
{
	struct ut_error error = *ut_last_error();
	int err = ut_reset(cs, UT_SLOT_UNTYPED);

	ut__record(&error);
	return !err;
}

int ut_room(int cs, __u64 untyped, __u64 *free, __u64 *longest)
{
	struct ut_cmd_room cmd = { .untyped = untyped };
	int err = UT_CALL(cs, UT_IOC_ROOM, &cmd);

	if (err)
		return err;
	ut__put(free, cmd.free);
	ut__put(longest, cmd.longest);
	return 0;
}

int ut_commit(int cs, __u64 mo, __u64 first, __u64 count, __u64 untyped, __u64 *committed)
{
	struct ut_cmd_commit cmd = { .mo = mo, .untyped = untyped, .first = first, .count = count };

	return UT_CALL(cs, UT_IOC_COMMIT, &cmd) ?: ut__put(committed, cmd.committed);
}

int ut_decommit(int cs, __u64 mo, __u64 first, __u64 count, __u64 *decommitted)
{
	struct ut_cmd_decommit cmd = { .mo = mo, .first = first, .count = count };

	return UT_CALL(cs, UT_IOC_DECOMMIT, &cmd) ?: ut__put(decommitted, cmd.decommitted);
}

int ut_resize(int cs, __u64 mo, __u64 pages)
{
	struct ut_cmd_resize cmd = { .mo = mo, .pages = pages };

	return UT_CALL(cs, UT_IOC_RESIZE, &cmd);
}

int ut_query(int cs, __u64 cap, __u64 first, __u64 count, struct ut_cmd_query *query)
{
	*query = (struct ut_cmd_query){ .cap = cap, .first = first, .count = count };
	return UT_CALL(cs, UT_IOC_QUERY, query);
}

int ut_snapshot_flags(int cs, __u64 mo, __u64 dest, __u64 untyped, unsigned int flags)
{
	struct ut_cmd_snapshot cmd = {
		.hdr.flags = flags,
		.mo = mo,
		.dest = dest,
		.untyped = untyped,
	};

	return UT_CALL(cs, UT_IOC_SNAPSHOT, &cmd);
}

int ut_snapshot(int cs, __u64 mo, __u64 dest, __u64 untyped)
{
	return ut_snapshot_flags(cs, mo, dest, untyped, 0);
}
