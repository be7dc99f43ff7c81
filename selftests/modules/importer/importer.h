/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The test importer's device. An open file imports one dma-buf, whose descriptor is
 * the ioctl's argument. Reading the file then reads the buffer as a driver sees it.
 */
#ifndef SELFTESTS_IMPORTER_H
#define SELFTESTS_IMPORTER_H

#include <linux/ioctl.h>

#define IMPORTER_PATH		"/dev/importer"
#define IMPORTER_LIMIT		"/sys/module/importer/parameters/limit"

#define IMPORTER_MAP		_IO('i', 0)
#define IMPORTER_MAP_TO_DEVICE	_IO('i', 1)
#define IMPORTER_VMAP		_IO('i', 2)
/* As IMPORTER_MAP, for a device that takes less than a page at a time. */
#define IMPORTER_MAP_SMALL	_IO('i', 3)
/* As IMPORTER_MAP, for one that takes a segment of any length. */
#define IMPORTER_MAP_WHOLE	_IO('i', 4)

#endif
