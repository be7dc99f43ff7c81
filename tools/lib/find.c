// SPDX-License-Identifier: MIT
/*
 * Finding a device in sysfs by any of the names that people give it.
 */
#include <dirent.h>
#include <limits.h>
#include <stdlib.h>
#include <untyped-names.h>

#include "sysfs.h"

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
