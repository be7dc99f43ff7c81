/* SPDX-License-Identifier: MIT */
/*
 * What vfio.c gives the device cases.
 */
#ifndef UTBENCH_DEVICES_H
#define UTBENCH_DEVICES_H

#include <untyped-driver.h>

#include "utbench.h"

struct vfio {
	int container, group, device;
	struct edu *edu;
};

/* Set by borrow_edu(), which is the @prepare of every side that uses the device. */
extern char edu_name[];
const char *borrow_edu(void);

struct vfio vfio_open(void);
void vfio_close(const struct vfio *vfio);
void vfio_bind_msi(const struct vfio *vfio, int eventfd);
void vfio_map(const struct vfio *vfio, void *data, __u64 address, size_t size);
void vfio_unmap(const struct vfio *vfio, __u64 address, size_t size);

#endif
