// SPDX-License-Identifier: MIT
/*
 * Calls on names.
 */
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <untyped-names.h>

#include "../private.h"

int ut_name_create(int cs, const struct ut_name *name)
{
	struct ut_cmd_name_create cmd = { .name = *name, .cspace = cs };

	/*
	 * If devtmpfs made the directory, it would remove it with its last heap, and so
	 * undo what any mount namespace has mounted there.
	 */
	if (name->kind == UT_NAME_HEAP && !mkdir(UT_HEAP_DIRECTORY, 0755))
		chmod(UT_HEAP_DIRECTORY, 0755);
	return UT_CALL(cs, UT_IOC_NAME_CREATE, &cmd);
}

/* A name that is too long is left unterminated, for the module to refuse. */
static int call_on_name(int cs, unsigned int request, const char *name)
{
	struct ut_cmd_name cmd = {};

	memcpy(cmd.name, name, strnlen(name, sizeof(cmd.name)));
	return UT_CALL(cs, request, &cmd) ?: cmd.fd;
}

int ut_name_destroy(int cs, const char *name)
{
	return call_on_name(cs, UT_IOC_NAME_DESTROY, name);
}

int ut_name_open(int cs, const char *name)
{
	return call_on_name(cs, UT_IOC_NAME_OPEN, name);
}

int ut_names(int cs, __u64 first, struct ut_name *names, unsigned int count, __u64 *total)
{
	struct ut_cmd_list cmd = { .list = UT_LISTING(names, first, count) };

	return UT_CALL(cs, UT_IOC_NAMES, &cmd) ?: ut__listed(&cmd.list, total);
}

int ut_pool_create(int cs, const char *name, __u64 size, unsigned int backing, __u64 limit,
		   int node)
{
	struct ut_cmd_pool_create cmd = {
		.size = size,
		.limit = limit,
		.backing = backing,
		.node = node,
	};

	memcpy(cmd.name, name, strnlen(name, sizeof(cmd.name)));
	return UT_CALL(cs, UT_IOC_POOL_CREATE, &cmd);
}

int ut_private_heap(int cs, unsigned int cache, dev_t *device)
{
	struct ut_cmd_private_heap cmd = { .cspace = cs, .cache = cache };
	int err = UT_CALL(cs, UT_IOC_PRIVATE_HEAP, &cmd);

	if (err)
		return err;
	*device = makedev(cmd.major, cmd.minor);
	return cmd.fd;
}
