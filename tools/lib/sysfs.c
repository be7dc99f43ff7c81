// SPDX-License-Identifier: MIT
/*
 * Finding a device by name, and giving it to the module, through sysfs.
 */
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "private.h"

#define DRIVER		"untyped"
#define PCI_DIR		"/sys/bus/pci/devices"
#define PLATFORM_DIR	"/sys/bus/platform/devices"
#define PATH_SIZE	160

/* The names of drivers are empty where there is none. */
struct binding {
	char name[UT_DEVICE_NAME_SIZE];
	char driver[NAME_MAX + 1];
	char override[64];
	const char *devices;
	const char *bus;
};

static char *device_path(const char *devices, const char *name, const char *attribute, char *path)
{
	snprintf(path, PATH_SIZE, "%s/%.*s/%s", devices, UT_DEVICE_NAME_SIZE, name, attribute);
	return path;
}

/* An attribute that cannot be read is empty. */
static char *read_attribute(const char *path, char *text, size_t size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t length = 0;

	if (fd >= 0) {
		length = read(fd, text, size - 1);
		close(fd);
	}
	text[length > 0 ? length : 0] = '\0';
	*strchrnul(text, '\n') = '\0';
	return text;
}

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

static bool has_id(const char *address, const char *attribute, unsigned int id)
{
	char path[PATH_SIZE], text[16];

	read_attribute(device_path(PCI_DIR, address, attribute, path), text, sizeof(text));
	return *text && strtoul(text, NULL, 16) == id;
}

int ut_pci_find(unsigned int vendor, unsigned int device, struct ut_pci_address *pci)
{
	struct dirent **entries = NULL;
	int count = scandir(PCI_DIR, &entries, NULL, alphasort);
	bool found = false;

	for (int i = 0; i < count; i++) {
		const char *address = entries[i]->d_name;

		if (!found && has_id(address, "vendor", vendor) &&
		    has_id(address, "device", device))
			found = !ut_pci_parse(address, pci);
		free(entries[i]);
	}
	free(entries);
	if (!found)
		return ut__fail(UT_ERR_NOT_FOUND, "no PCI device has the ID %04x:%04x", vendor,
				device);
	return 0;
}

int ut__device_name(const char *text, __u32 *bus, char name[UT_DEVICE_NAME_SIZE])
{
	struct ut_pci_address pci;
	char path[PATH_SIZE];

	if (!ut_pci_parse(text, &pci)) {
		*bus = UT_BUS_PCI;
		ut_pci_format(&pci, name, UT_DEVICE_NAME_SIZE);
		if (access(device_path(PCI_DIR, name, "driver_override", path), F_OK))
			return ut__fail(UT_ERR_NOT_FOUND,
					"there is no PCI device %s: 'lspci -D' lists them", name);
		return 0;
	}
	if (strchr(text, '/') || strlen(text) >= UT_DEVICE_NAME_SIZE ||
	    access(device_path(PLATFORM_DIR, text, "driver_override", path), F_OK))
		return ut__fail(UT_ERR_NOT_FOUND,
				"'%.40s' is neither a PCI address such as 0000:00:04.0 nor in %s",
				text, PLATFORM_DIR);
	*bus = UT_BUS_PLATFORM;
	strcpy(name, text);
	return 0;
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
