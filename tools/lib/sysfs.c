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
#include <untyped-names.h>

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

/* The devices that a search found. Only the first few names are kept. */
struct matches {
	unsigned int count;
	char first[UT_DEVICE_NAME_SIZE];
	char list[80];
};

static void search(const char *devices, bool (*is_match)(const char *name, const void *key),
		   const void *key, struct matches *matches)
{
	struct dirent **entries = NULL;
	int count = scandir(devices, &entries, NULL, alphasort);

	*matches = (struct matches){};
	for (int i = 0; i < count; i++) {
		const char *name = entries[i]->d_name;
		size_t used = strlen(matches->list);

		if (strlen(name) < UT_DEVICE_NAME_SIZE && is_match(name, key)) {
			if (!matches->count++)
				strcpy(matches->first, name);
			if (used + strlen(name) + sizeof("  ...") <= sizeof(matches->list))
				strcat(strcat(matches->list, " "), name);
			else if (!strstr(matches->list, " ..."))
				strcat(matches->list, " ...");
		}
		free(entries[i]);
	}
	free(entries);
}

/* @key is a vendor's ID, and then a device's. */
static bool has_ids(const char *address, const void *key)
{
	const unsigned int *ids = key;

	return has_id(address, "vendor", ids[0]) && has_id(address, "device", ids[1]);
}

static int find_ids(unsigned int vendor, unsigned int device, struct matches *matches)
{
	search(PCI_DIR, has_ids, (unsigned int[]){ vendor, device }, matches);
	if (!matches->count)
		return ut__fail(UT_ERR_NOT_FOUND, "no PCI device has the ID %04x:%04x", vendor,
				device);
	return 0;
}

int ut_pci_find(unsigned int vendor, unsigned int device, struct ut_pci_address *pci)
{
	struct matches matches;

	return find_ids(vendor, device, &matches) ?: ut_pci_parse(matches.first, pci);
}

static bool is_id_pair(const char *text)
{
	static const char digits[] = "0123456789abcdefABCDEF";

	return strspn(text, digits) == 4 && text[4] == ':' && strspn(text + 5, digits) == 4 &&
	       !text[9];
}

static bool leads_to(const char *devices, const char *name, const char *link, const char *real)
{
	char path[PATH_SIZE], found[PATH_MAX];

	return realpath(device_path(devices, name, link, path), found) && !strcmp(found, real);
}

static bool is_pci_at(const char *name, const void *path)
{
	return *name != '.' && leads_to(PCI_DIR, name, "", path);
}

static bool is_platform_at(const char *name, const void *path)
{
	return *name != '.' && (leads_to(PLATFORM_DIR, name, "", path) ||
				leads_to(PLATFORM_DIR, name, "of_node", path));
}

/* @key is a device-tree node's name, with or without its unit address. */
static bool has_node(const char *name, const void *key)
{
	char path[PATH_SIZE], link[PATH_MAX] = "", *node;

	if (readlink(device_path(PLATFORM_DIR, name, "of_node", path), link, sizeof(link) - 1) < 0)
		return false;
	node = basename(link);
	if (!strchr(key, '@'))
		*strchrnul(node, '@') = '\0';
	return !strcmp(node, key);
}

static bool has_name(const char *name, const void *key)
{
	return *name != '.' && !strcmp(name, key);
}

static int find_path(const char *text, __u32 *bus, struct matches *matches)
{
	char path[PATH_MAX];

	if (realpath(text, path)) {
		search(PCI_DIR, is_pci_at, path, matches);
		if (matches->count)
			return 0;
		*bus = UT_BUS_PLATFORM;
		search(PLATFORM_DIR, is_platform_at, path, matches);
		if (matches->count)
			return 0;
	}
	return ut__fail(UT_ERR_NOT_FOUND, "'%.64s' is not the path of a PCI or platform device",
			text);
}

static int find_devices(const char *text, __u32 *bus, struct matches *matches)
{
	char address[UT_DEVICE_NAME_SIZE];
	struct ut_pci_address pci;

	*bus = UT_BUS_PCI;
	if (is_id_pair(text))
		return find_ids(strtoul(text, NULL, 16), strtoul(text + 5, NULL, 16), matches);
	if (*text == '/')
		return find_path(text, bus, matches);
	if (!ut_pci_parse(text, &pci)) {
		search(PCI_DIR, has_name, ut_pci_format(&pci, address, sizeof(address)), matches);
		if (!matches->count)
			return ut__fail(UT_ERR_NOT_FOUND,
					"there is no PCI device %s: 'lspci -D' lists them", address);
		return 0;
	}

	*bus = UT_BUS_PLATFORM;
	search(PLATFORM_DIR, has_name, text, matches);
	if (!matches->count)
		search(PLATFORM_DIR, has_node, text, matches);
	if (!matches->count)
		return ut__fail(UT_ERR_NOT_FOUND,
				"'%.32s' is neither a PCI address or ID, nor a device-tree node, nor in %s",
				text, PLATFORM_DIR);
	return 0;
}

int ut__device_name(const char *text, __u32 *bus, char name[UT_DEVICE_NAME_SIZE])
{
	struct matches matches;
	int err = find_devices(text, bus, &matches);

	if (err)
		return err;
	if (matches.count > 1)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "'%.16s' fits %u devices; name one of%s",
				text, matches.count, matches.list);
	strcpy(name, matches.first);
	return 0;
}

int ut_find_device(const char *text, char name[UT_DEVICE_NAME_SIZE])
{
	__u32 bus;

	return ut__device_name(text, &bus, name);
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
