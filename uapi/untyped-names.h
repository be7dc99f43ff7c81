/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The ioctls for heaps, buffers and grants that have a name. Installed as
 * <linux/untyped-names.h>.
 */
#ifndef _UAPI_LINUX_UNTYPED_NAMES_H
#define _UAPI_LINUX_UNTYPED_NAMES_H

#ifdef __KERNEL__
#include "uapi/untyped.h"
#else
#include <linux/untyped.h>
#endif

/**
 * DOC: Names
 *
 * A name keeps a CSpace open, and so keeps its claim, until the name is destroyed.
 * The name's device node draws on the untyped in %UT_SLOT_UNTYPED of that CSpace.
 *
 * These calls work on any descriptor, and need CAP_SYS_ADMIN.
 */

/**
 * enum ut_name_kind - what opening a name's node gives
 * @UT_NAME_HEAP: /dev/dma_heap/NAME takes DMA_HEAP_IOCTL_ALLOC
 * @UT_NAME_BUFFER: /dev/NAME is one Frame, with the interface of u-dma-buf
 * @UT_NAME_GRANT: /dev/untyped-NAME gives an opener that is confined to the CSpace's
 *	untyped, its budget and the Devices in its slots 8 to 15
 */
enum ut_name_kind {
	UT_NAME_HEAP = 1,
	UT_NAME_BUFFER = 2,
	UT_NAME_GRANT = 3,
};

#define UT_NAME_SIZE		64
#define UT_HEAP_DIRECTORY	"/dev/dma_heap"
#define UT_GRANT_PREFIX		UT_DEVICE_PATH "-"

/**
 * struct ut_name - a name, as it was created
 * @name: NUL-terminated. It has letters, digits and ``_.,@+-``, starts with a letter,
 *	a digit or ``_``, and is not all digits, since claims go by number.
 * @kind: an &enum ut_name_kind
 * @cache: for a heap or a buffer, an &enum ut_cache; 0 for a grant. With the default,
 *	a buffer's mode follows O_SYNC.
 * @uid: the owner of the node
 * @gid: its group
 * @mode: its permissions: not 0, and within 0666
 * @bound: kept for the creator. utctl sets bit N if it bound the Device in slot 8 + N.
 * @claim: the claim that the CSpace is in, which ends when the name is destroyed
 */
struct ut_name {
	char name[UT_NAME_SIZE];
	__u32 kind;
	__u32 cache;
	__u32 uid;
	__u32 gid;
	__u32 mode;
	__u32 bound;
	__aligned_u64 claim;
};

/**
 * struct ut_cmd_name_create - UT_IOC_NAME_CREATE: give a CSpace a name and a node
 * @hdr: no flags
 * @name: what to make. Busy if a name of any kind is the same, if the node's path
 *	exists, or for a buffer if another driver has the class "u-dma-buf".
 * @cspace: the CSpace's descriptor. For a heap or a buffer, its untyped needs the
 *	read, write, retype and pin rights. A buffer needs phys too, and is a Frame
 *	of all of the untyped, which this call puts in the next slot.
 * @reserved: 0
 */
struct ut_cmd_name_create {
	struct ut_header hdr;
	struct ut_name name;
	__s32 cspace;
	__u32 reserved;
};

#define UT_IOC_NAME_CREATE	UT_IOC(0x80)

/**
 * struct ut_cmd_name - UT_IOC_NAME_DESTROY and UT_IOC_NAME_OPEN
 * @hdr: no flags
 * @name: NUL-terminated. NotFound if there is no such name.
 * @fd: out of UT_IOC_NAME_OPEN: another descriptor for the name's CSpace
 * @reserved: 0
 *
 * UT_IOC_NAME_DESTROY removes the node and ends the claim. Whoever has the node open
 * then gets ENODEV, or from a grant Revoked, and a mapping gives SIGBUS.
 */
struct ut_cmd_name {
	struct ut_header hdr;
	char name[UT_NAME_SIZE];
	__s32 fd;
	__u32 reserved;
};

#define UT_IOC_NAME_DESTROY	UT_IOC(0x81)
#define UT_IOC_NAME_OPEN	UT_IOC(0x82)

/* Takes a struct ut_cmd_list of struct ut_name, oldest first. */
#define UT_IOC_NAMES		UT_IOC(0x83)

/**
 * struct ut_cmd_private_heap - UT_IOC_PRIVATE_HEAP: make a heap that has no name
 * @hdr: no flags
 * @cspace: as in &struct ut_cmd_name_create
 * @cache: an &enum ut_cache
 * @major: out: the device number, for the caller to make nodes with
 * @minor: out: its other half
 * @fd: out: a descriptor. When it is closed, the heap gives no more buffers.
 * @reserved: 0
 */
struct ut_cmd_private_heap {
	struct ut_header hdr;
	__s32 cspace;
	__u32 cache;
	__u32 major;
	__u32 minor;
	__s32 fd;
	__u32 reserved;
};

#define UT_IOC_PRIVATE_HEAP	UT_IOC(0x84)

/**
 * struct ut_cmd_pool_create - UT_IOC_POOL_CREATE: take a further pool from Linux
 * @hdr: no flags
 * @name: as in &struct ut_name. Busy if a name of any kind is the same.
 * @size: whole pages, all of which are for claims
 * @limit: the pool ends at or below this physical address; 0 for no limit
 * @backing: %UT_BACKING_CMA, %UT_BACKING_CONTIG, or 0 to try them in that order
 * @node: the NUMA node, or -1 for any
 * @id: out: the pool's number
 * @reserved: 0
 *
 * The pool's tables and budgets take about a seventh as much again, from ordinary memory.
 * UT_IOC_NAME_DESTROY gives both back, or is Busy while a claim has memory or budget in the pool.
 */
struct ut_cmd_pool_create {
	struct ut_header hdr;
	char name[UT_NAME_SIZE];
	__aligned_u64 size;
	__aligned_u64 limit;
	__u32 backing;
	__s32 node;
	__u32 id;
	__u32 reserved;
};

#define UT_IOC_POOL_CREATE	UT_IOC(0x8f)

/*
 * On a named buffer's node, with no argument and no privilege. Returns a close-on-exec
 * descriptor for the buffer's Frame, which UT_IOC_IMPORT and then UT_IOC_DMA_MAP take.
 * It has the read, phys and pin rights, and write if the node was opened for writing.
 */
#define UT_IOC_BUFFER_FRAME	UT_IOC(0x85)

#endif
