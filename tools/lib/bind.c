// SPDX-License-Identifier: MIT
/*
 * Giving a device to the module and taking it back, through driver_override.
 */
#include <limits.h>

#include "sysfs.h"

#define DRIVER	"untyped"

/* The names of drivers are empty where there is none. */
struct binding {
	char name[UT_DEVICE_NAME_SIZE];
	char driver[NAME_MAX + 1];
	char override[64];
	const char *devices;
	const char *bus;
};

/* Returns an errno. */
static int write_attribute(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC), number;

	if (fd < 0)
		return errno;
	number = write(fd, text, strlen(text)) < 0 ? errno : 0;
	close(fd);
	return number;
}

void ut__device_pool(const char *name, char *pool, size_t size)
{
	char path[PATH_SIZE];

	read_attribute(device_path(PLATFORM_DIR, name, "untyped_pool", path), pool, size);
}

/* Fails unless the device exists and is free or ours. */
static int read_binding(const char *text, struct binding *binding)
{
	char path[PATH_SIZE], link[PATH_MAX] = "";
	__u32 bus = 0;
	int err;

	*binding = (struct binding){};
	err = ut__device_name(text, &bus, binding->name);
	if (err)
		return err;
	binding->devices = bus == UT_BUS_PCI ? PCI_DIR : PLATFORM_DIR;
	binding->bus = bus == UT_BUS_PCI ? "pci" : "platform";

	read_attribute(device_path(binding->devices, binding->name, "driver_override", path),
		       binding->override, sizeof(binding->override));
	if (!strcmp(binding->override, "(null)"))
		*binding->override = '\0';

	device_path(binding->devices, binding->name, "driver", path);
	if (readlink(path, link, sizeof(link) - 1) > 0)
		snprintf(binding->driver, sizeof(binding->driver), "%.*s", NAME_MAX,
			 basename(link));
	if (*binding->driver && strcmp(binding->driver, DRIVER))
		return ut__fail(UT_ERR_BUSY,
				"the driver %s has %s: to free it, write that to /sys/bus/%s/drivers/%s/unbind",
				binding->driver, binding->name, binding->bus, binding->driver);
	return 0;
}

static int set_override(const struct binding *binding, const char *driver)
{
	char path[PATH_SIZE];

	device_path(binding->devices, binding->name, "driver_override", path);
	return write_attribute(path, driver);
}

static int tell_driver(const struct binding *binding, const char *action)
{
	char path[PATH_SIZE];

	snprintf(path, sizeof(path), "/sys/bus/%s/drivers/" DRIVER "/%s", binding->bus, action);
	return write_attribute(path, binding->name);
}

static int sysfs_failure(int number, const char *action, const struct binding *binding)
{
	if (number == EACCES || number == EPERM)
		return ut__fail(UT_ERR_NOT_PERMITTED, "only root can %s %s", action, binding->name);
	if (number == ENOENT)
		return ut__fail(UT_ERR_NOT_FOUND,
				"there is no %s driver '%s': load the module with 'modprobe %s'",
				binding->bus, DRIVER, DRIVER);
	return ut__fail(number == EBUSY ? UT_ERR_BUSY : UT_ERR_INVALID_OPERATION,
			"cannot %s %s: %s; 'dmesg' may say why", action, binding->name,
			strerror(number));
}

int ut_device_bind(const char *name)
{
	struct binding binding, now;
	int err = read_binding(name, &binding), number;

	if (err || *binding.driver)
		return err;
	if (*binding.override && strcmp(binding.override, DRIVER))
		return ut__fail(UT_ERR_BUSY,
				"%s is set aside for the driver %s: clear its driver_override",
				binding.name, binding.override);

	number = set_override(&binding, DRIVER) ?: tell_driver(&binding, "bind");
	if (!number)
		return 1;
	/* Another caller may have bound it first, and then the override is theirs. */
	if (number == EBUSY && !read_binding(name, &now) && *now.driver)
		return 0;
	if (!*binding.override)
		set_override(&binding, "\n");
	return sysfs_failure(number, "bind", &binding);
}

int ut_device_unbind(const char *name)
{
	struct binding binding;
	int err = read_binding(name, &binding), number = 0;

	if (err)
		return err;
	if (*binding.driver)
		number = tell_driver(&binding, "unbind");
	if (!number && !strcmp(binding.override, DRIVER))
		number = set_override(&binding, "\n");
	return number ? sysfs_failure(number, "unbind", &binding) : 0;
}
