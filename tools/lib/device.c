// SPDX-License-Identifier: MIT
/*
 * Device untypeds, and giving a PCI device to the module through sysfs.
 */
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "private.h"

#define DRIVER		"untyped"
#define DEVICES_DIR	"/sys/bus/pci/devices"
#define DRIVER_DIR	"/sys/bus/pci/drivers/" DRIVER

/* The names are empty where there is no driver. */
struct binding {
	char address[24];
	char driver[NAME_MAX + 1];
	char override[64];
	char override_path[80];
};

int ut_device_range(int cs, __u64 phys, __u64 size, __u64 dest)
{
	struct ut_cmd_device_range cmd = { .dest = dest, .phys = phys, .size = size };

	return UT_CALL(cs, UT_IOC_DEVICE_RANGE, &cmd);
}

int ut_device_bar(int cs, const struct ut_pci_address *pci, unsigned int bar, __u64 dest,
		  __u64 *size)
{
	struct ut_cmd_device_bar cmd = { .dest = dest, .pci = *pci, .bar = bar };
	int err = UT_CALL(cs, UT_IOC_DEVICE_BAR, &cmd);

	if (!err)
		ut__put(size, cmd.size);
	return err;
}

/* Reads a hexadecimal number that is followed by @end, and steps over both. */
static bool take_field(const char **text, char end, __u32 max, __u32 *value)
{
	size_t digits = strspn(*text, "0123456789abcdefABCDEF");

	if (!digits || digits > 8 || (*text)[digits] != end)
		return false;
	*value = strtoul(*text, NULL, 16);
	*text += digits + 1;
	return *value <= max;
}

int ut_pci_parse(const char *text, struct ut_pci_address *pci)
{
	bool has_domain = strchr(text, ':') != strrchr(text, ':');
	__u32 domain = 0, bus, device, function;
	const char *next = text;

	if ((has_domain && !take_field(&next, ':', UINT32_MAX, &domain)) ||
	    !take_field(&next, ':', 0xff, &bus) || !take_field(&next, '.', 0x1f, &device) ||
	    !take_field(&next, '\0', 7, &function))
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"'%.32s' is not a PCI address such as 0000:00:04.0", text);
	*pci = (struct ut_pci_address){ domain, bus, device, function, 0 };
	return 0;
}

char *ut_pci_format(const struct ut_pci_address *pci, char *text, size_t size)
{
	snprintf(text, size, "%04x:%02x:%02x.%x", pci->domain, pci->bus, pci->device,
		 pci->function);
	return text;
}

/* An attribute that cannot be read is empty. */
static char *read_attribute(const char *address, const char *name, char *text, size_t size)
{
	char path[PATH_MAX];
	ssize_t length = 0;
	int fd;

	snprintf(path, sizeof(path), DEVICES_DIR "/%s/%s", address, name);
	fd = open(path, O_RDONLY | O_CLOEXEC);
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

static bool has_id(const char *address, const char *name, unsigned int id)
{
	char text[16];

	return *read_attribute(address, name, text, sizeof(text)) && strtoul(text, NULL, 16) == id;
}

int ut_pci_find(unsigned int vendor, unsigned int device, struct ut_pci_address *pci)
{
	struct dirent **entries = NULL;
	int count = scandir(DEVICES_DIR, &entries, NULL, alphasort);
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

/* Fails unless the device exists and is free or ours. */
static int read_binding(const struct ut_pci_address *pci, struct binding *binding)
{
	char path[80], link[PATH_MAX] = "";
	const char *address = ut_pci_format(pci, binding->address, sizeof(binding->address));

	snprintf(binding->override_path, sizeof(binding->override_path),
		 DEVICES_DIR "/%s/driver_override", address);
	if (access(binding->override_path, F_OK))
		return ut__fail(UT_ERR_NOT_FOUND,
				"there is no PCI device %s: 'lspci -D' lists them", address);
	read_attribute(address, "driver_override", binding->override, sizeof(binding->override));
	if (!strcmp(binding->override, "(null)"))
		*binding->override = '\0';

	snprintf(path, sizeof(path), DEVICES_DIR "/%s/driver", address);
	*binding->driver = '\0';
	if (readlink(path, link, sizeof(link) - 1) > 0)
		snprintf(binding->driver, sizeof(binding->driver), "%.*s", NAME_MAX,
			 basename(link));
	if (*binding->driver && strcmp(binding->driver, DRIVER))
		return ut__fail(UT_ERR_BUSY,
				"the driver %s has %s: to free it, write its address to %s/unbind",
				binding->driver, address, path);
	return 0;
}

static int sysfs_failure(int number, const char *action, const struct binding *binding)
{
	if (number == EACCES || number == EPERM)
		return ut__fail(UT_ERR_NOT_PERMITTED, "only root can %s %s", action,
				binding->address);
	return ut__fail(number == EBUSY ? UT_ERR_BUSY : UT_ERR_INVALID_OPERATION,
			"cannot %s %s: %s", action, binding->address, strerror(number));
}

int ut_pci_bind(const struct ut_pci_address *pci)
{
	struct binding binding;
	int err = read_binding(pci, &binding), number;

	if (err || *binding.driver)
		return err;
	if (*binding.override && strcmp(binding.override, DRIVER))
		return ut__fail(UT_ERR_BUSY,
				"%s is set aside for the driver %s: clear its driver_override",
				binding.address, binding.override);
	if (access(DRIVER_DIR, F_OK))
		return ut__fail(UT_ERR_NOT_FOUND,
				"there is no PCI driver '%s': load the module with 'modprobe %s'",
				DRIVER, DRIVER);

	number = write_attribute(binding.override_path, DRIVER) ?:
		 write_attribute(DRIVER_DIR "/bind", binding.address);
	if (!number)
		return 1;
	/* Another caller may have bound it first, and then the override is theirs. */
	if (number == EBUSY && !read_binding(pci, &binding) && *binding.driver)
		return 0;
	if (!*binding.override)
		write_attribute(binding.override_path, "\n");
	return sysfs_failure(number, "bind", &binding);
}

int ut_pci_unbind(const struct ut_pci_address *pci)
{
	struct binding binding;
	int err = read_binding(pci, &binding), number = 0;

	if (err)
		return err;
	if (*binding.driver)
		number = write_attribute(DRIVER_DIR "/unbind", binding.address);
	if (!number && !strcmp(binding.override, DRIVER))
		number = write_attribute(binding.override_path, "\n");
	return number ? sysfs_failure(number, "unbind", &binding) : 0;
}
