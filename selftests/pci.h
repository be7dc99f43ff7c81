/* SPDX-License-Identifier: GPL-2.0-only */
/* The test guest's spare PCI devices, and handing them to the module's driver. */
#ifndef SELFTESTS_PCI_H
#define SELFTESTS_PCI_H

#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define DISPLAY_DEVICE	"0000:00:03.0"
#define EDU_DEVICE	"0000:00:04.0"

static inline bool write_text(const char *directory, const char *name, const char *text)
{
	char path[128];
	bool written;
	int fd;

	snprintf(path, sizeof(path), "%s/%s", directory, name);
	fd = open(path, O_WRONLY | O_CLOEXEC);
	written = fd >= 0 && write(fd, text, strlen(text)) == strlen(text);
	close(fd);
	return written;
}

/* Returns whether the driver took the device, or let go of it. */
static inline bool bind_pci(const char *device, bool bind)
{
	char directory[64];

	snprintf(directory, sizeof(directory), "/sys/bus/pci/devices/%s", device);
	return write_text(directory, "driver_override", bind ? "untyped" : "\n") &&
	       write_text("/sys/bus/pci/drivers/untyped", bind ? "bind" : "unbind", device);
}

#endif
