/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A named buffer: one Frame behind the interface that u-dma-buf documents.
 */
#ifndef UT_NAMED_BUFFER_H
#define UT_NAMED_BUFFER_H

#include <linux/dma-direction.h>
#include <linux/mutex.h>

#include "untyped/named/named.h"

#define UT_SLOT_BUFFER		(UT_SLOT_UNTYPED + 1)

/* The release of u-dma-buf whose interface this is, and its number for the ioctls. */
#define UT_UDMABUF_VERSION	"5.0.0"
#define UT_UDMABUF_IOCTLS	2
/* Its "quirk-mmap" mode in which pages are mapped as they are touched. */
#define UT_UDMABUF_MMAP_MODE	2

/* The values of sync_mode. The low bits say how to map for O_SYNC, or always. */
enum ut_sync_mode {
	UT_SYNC_CACHED = 0,
	UT_SYNC_UNCACHED = 1,
	UT_SYNC_WRITE_COMBINED = 2,
	UT_SYNC_COHERENT = 3,
	UT_SYNC_ALWAYS = 4,
	UT_SYNC_MODE_MAX = 7,
};

/**
 * struct ut_sync_range - what a sync acts on
 * @offset: the first byte
 * @size: how many
 * @direction: an &enum dma_data_direction, whose values are u-dma-buf's too
 */
struct ut_sync_range {
	u64 offset;
	u64 size;
	u64 direction;
};

/**
 * struct ut_named_buffer - a named buffer
 * @named: the name
 * @phys: the Frame's address
 * @bus_offset: what a device's address for the Frame is above @phys
 * @coherent: devices see the CPU's caches, so a sync has nothing to do
 * @lock: protects the rest. It is taken inside mmap_lock, so is never held while
 *	touching user memory.
 * @frame: the descriptor that every mapping of the node is made through, or NULL
 *	once the name is destroyed
 * @mode: an &enum ut_sync_mode
 * @range: what a sync acts on, unless it brings a range of its own
 * @owner: 1 if the last sync was for the device
 */
struct ut_named_buffer {
	struct ut_named named;
	u64 phys;
	u64 bus_offset;
	bool coherent;
	struct mutex lock; /* see above */
	struct file *frame;
	u64 mode;
	struct ut_sync_range range;
	u64 owner;
};

#define to_named_buffer(name)	container_of(name, struct ut_named_buffer, named)

static inline u64 ut_buffer_address(const struct ut_named_buffer *buffer)
{
	return buffer->phys + buffer->bus_offset;
}

/* buffer.c */
struct file *ut_buffer_export(struct ut_named_buffer *buffer, unsigned int flags, u64 offset,
			      u64 size);
struct file *ut_buffer_frame(struct ut_named_buffer *buffer);

/* buffer_sync.c */
int ut_buffer_sync(struct ut_named_buffer *buffer, const struct ut_sync_range *range,
		   bool for_device);
int ut_buffer_sync_packed(struct ut_named_buffer *buffer, u64 value, bool for_device);
extern const struct attribute_group *ut_buffer_groups[];

/* buffer_ioctl.c */
long ut_buffer_ioctl(struct file *filp, unsigned int number, unsigned long arg);

#endif
