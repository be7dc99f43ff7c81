/* SPDX-License-Identifier: MIT */
/*
 * Reading a device's attributes in sysfs.
 */
#ifndef LIBUNTYPED_SYSFS_H
#define LIBUNTYPED_SYSFS_H

#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#include "private.h"

#define PCI_DIR		"/sys/bus/pci/devices"
#define PLATFORM_DIR	"/sys/bus/platform/devices"
#define PATH_SIZE	160

static inline char *device_path(const char *devices, const char *name, const char *attribute,
				char *path)
{
	snprintf(path, PATH_SIZE, "%s/%.*s/%s", devices, UT_DEVICE_NAME_SIZE, name, attribute);
	return path;
}

/* An attribute that cannot be read is empty. */
static inline char *read_attribute(const char *path, char *text, size_t size)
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

#endif
