// SPDX-License-Identifier: MIT
/*
 * Opening and closing a device, and resetting it.
 */
#include <untyped-names.h>

#include "internal.h"

int ut__driver_describe(struct ut_driver *driver)
{
	int count, err;

	driver->fd = ut_export(driver->first.cs, DEVICE, UT_SAME_RIGHTS, 0);
	err = driver->fd < 0 ? driver->fd :
			       ut_device_info(driver->fd, UT_SELF, NULL, 0, &driver->info);
	if (err)
		return err;
	count = driver->info.list.total;
	driver->parts = calloc(count + 1, sizeof(*driver->parts));
	driver->bars = calloc(count + 1, sizeof(*driver->bars));
	if (!driver->parts || !driver->bars)
		return ut__fail_malloc();
	count = ut_device_info(driver->fd, UT_SELF, driver->parts, count, NULL);
	if (count < 0)
		return count;
	driver->part_count = count;
	return 0;
}

/* For root, and in a named grant, which decides for itself about unsafe DMA. */
static int open_by_name(struct ut_driver *driver, const char *name)
{
	bool is_root = !ut__grant_name();
	int err;

	if (!name)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"name the device, or start this with 'utctl run --device'");
	driver->first.cs = ut__shelf_open(driver);
	if (driver->first.cs < 0)
		return driver->first.cs;
	err = ut_find_device(name, driver->info.name);
	if (!err && is_root)
		err = ut_device_bind(driver->info.name);
	if (err < 0)
		return err;
	driver->bound = err;
	if (is_root)
		ut__device_pool(driver->info.name, driver->pool, sizeof(driver->pool));

	err = ut_device_open(driver->first.cs, driver->info.name, is_root ? UT_OPEN_UNSAFE_DMA : 0,
			     DEVICE);
	/* Somebody opened it between the two calls, and unbinding would revoke theirs. */
	if (err == -EBUSY)
		driver->bound = false;
	return err ?: ut__driver_describe(driver);
}

static int start(struct ut_driver *driver, const char *name, unsigned int flags)
{
	bool inherits = ut__inherits();
	int err = inherits ? ut__driver_from_run(driver, name) : open_by_name(driver, name);

	if (err || flags & UT_DRIVER_NO_RESET || !(driver->info.state & UT_DEVICE_CAN_RESET))
		return err;
	/* The module has just reset a device that a named grant lends. */
	return !inherits && ut__grant_name() ? 0 : ut_driver_reset(driver);
}

int ut_driver_open(struct ut_driver **result, const char *name, unsigned int flags)
{
	struct ut_driver *driver;
	int err;

	*result = NULL;
	if (flags & ~UT_DRIVER_NO_RESET)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "unknown driver flags %#x",
				flags & ~UT_DRIVER_NO_RESET);
	driver = malloc(sizeof(*driver));
	if (!driver)
		return ut__fail_malloc();
	*driver = (struct ut_driver){
		.fd = -1,
		.source = -1,
		.owner = getpid(),
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.first.cs = -1,
	};
	err = start(driver, name, flags);
	if (err)
		ut_driver_close(driver);
	else
		*result = driver;
	return err;
}

static void close_driver(struct ut_driver *driver)
{
	bool is_owner = driver->owner == getpid();

	ut__bars_close(driver, is_owner);
	/* Closing would not do, if a child or an event loop has copies of the descriptors. */
	if (is_owner && driver->first.cs >= 0) {
		ut_revoke(driver->first.cs, DEVICE);
		ut_delete(driver->first.cs, DEVICE);
	}
	ut__interrupts_close(driver);
	ut__attachments_close(driver);
	if (driver->fd >= 0)
		close(driver->fd);
	ut__shelves_close(driver);
	if (is_owner && driver->bound)
		ut_device_unbind(driver->info.name);
	free(driver->bars);
	free(driver->parts);
	free(driver);
}

void ut_driver_close(struct ut_driver *driver)
{
	if (driver)
		UT_KEEPING_ERROR(close_driver(driver));
}

int ut_driver_fd(const struct ut_driver *driver)
{
	return driver->fd;
}

int ut_driver_reset(struct ut_driver *driver)
{
	return ut_device_reset(driver->fd, UT_SELF);
}

int ut_driver_quiet(struct ut_driver *driver)
{
	return ut_device_quiet(driver->fd, UT_SELF);
}
