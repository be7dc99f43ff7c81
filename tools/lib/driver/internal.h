/* SPDX-License-Identifier: MIT */
/*
 * What the files of the driver layer share.
 */
#ifndef LIBUNTYPED_DRIVER_INTERNAL_H
#define LIBUNTYPED_DRIVER_INTERNAL_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <untyped-driver.h>

#include "../private.h"

/* The slot of the Device in every shelf. */
#define DEVICE	0

/**
 * struct ut__shelf - a CSpace that only the driver holds, so that it ends with the process
 * @next: a later shelf, or NULL
 * @cs: its descriptor
 * @taken: a bit for each of its cells
 */
struct ut__shelf {
	struct ut__shelf *next;
	int cs;
	__u64 taken;
};

/**
 * struct ut__cell - two neighbouring slots of a shelf
 * @shelf: the shelf, or NULL for no cell
 * @slot: the first slot
 */
struct ut__cell {
	struct ut__shelf *shelf;
	__u64 slot;
};

/**
 * struct ut__bar - a memory range of the device
 * @cell: its device untyped, and then the Frame of all of that
 * @has_untyped: the first slot is filled
 * @flags: of the mapping
 * @mapping: empty until the range is mapped
 */
struct ut__bar {
	struct ut__cell cell;
	bool has_untyped;
	unsigned int flags;
	struct ut_mapping mapping;
};

struct ut__interrupt {
	struct ut__cell handler;
	int fd;
};

/**
 * struct ut_driver - an open device
 * @fd: a child of the Device in @first, from which later shelves get theirs
 * @source: under "utctl run", a private CNode whose untyped the shelves are retyped from.
 *	Otherwise -1, and each shelf is an opener.
 * @owner: the process that opened the device
 * @bound: opening it bound it to the module
 * @pool: for root, the pool of its memory-region, or empty. A run or a grant is in it already.
 * @info: what it was when it was opened
 * @parts: its ranges and interrupts, of which there are @part_count
 * @part_count: see @parts
 * @lock: protects what follows. It is never held during a wait for an interrupt.
 * @first: the first shelf, whose Device is the ancestor of all else that the driver binds
 * @bars: one for each of @parts, though only those of memory are used
 * @limit: of new bus addresses, or 0 for none
 * @attachments: its DMA mappings
 * @interrupts: an array of @interrupt_count
 * @interrupt_kind: their &enum ut_part_kind
 * @interrupt_count: set once, after the last two, which are then read without the lock
 */
struct ut_driver {
	int fd;
	int source;
	pid_t owner;
	bool bound;
	char pool[UT_POOL_NAME_SIZE];
	struct ut_cmd_device_info info;
	struct ut_device_part *parts;
	unsigned int part_count;

	pthread_mutex_t lock;
	struct ut__shelf first;
	struct ut__bar *bars;
	__u64 limit;
	struct ut__attachment *attachments;
	struct ut__interrupt *interrupts;
	unsigned int interrupt_kind;
	atomic_uint interrupt_count;
};

static inline int ut__fail_malloc(void)
{
	return ut__fail_errno(ENOMEM, "allocate the driver's records");
}

/* shelves.c. Cells need the lock. Releasing one empties it, and keeps the last error. */
int ut__shelf_open(const struct ut_driver *driver);
int ut__cell_take(struct ut_driver *driver, struct ut__cell *cell);
void ut__cell_release(struct ut__cell *cell);
void ut__shelves_close(struct ut_driver *driver);

/* open.c, once the first shelf has the Device. */
int ut__driver_describe(struct ut_driver *driver);

/* given.c */
int ut__driver_from_run(struct ut_driver *driver, const char *name);

/* For ut_driver_close(). A forked child lets go of only its own mappings and descriptors. */
void ut__bars_close(struct ut_driver *driver, bool is_owner);
void ut__interrupts_close(struct ut_driver *driver);
void ut__attachments_close(struct ut_driver *driver);

#endif
