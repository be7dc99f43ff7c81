/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Heaps, buffers and grants that have a name and a device node.
 *
 * This tier knows no capability. A name keeps a CSpace's descriptor open, and serves
 * its node by making the calls on that descriptor that a process could make.
 */
#ifndef UT_NAMED_NAMED_H
#define UT_NAMED_NAMED_H

#include <linux/device.h>
#include <linux/file.h>

#include "uapi/untyped-names.h"
#include "untyped/compat.h"
#include "untyped/linux/kernel.h"

struct ut_named;

/**
 * struct ut_kind - what differs between heaps, buffers and grants
 * @prefix: what the node's path has between "/dev/" and the name
 * @size: the size of the structure that starts with the &struct ut_named
 * @rights: the rights that the untyped needs
 * @prepare: optional. Runs before the node exists, and may set the device's class.
 * @retire: optional. Undoes @prepare, once the node has gone.
 * @fops: what an open node does. Its open() finds the &struct ut_named in
 *	private_data, with a reference that it takes over if it succeeds.
 *
 * @prepare and @retire run with the lock of the list of names.
 */
struct ut_kind {
	const char *prefix;
	size_t size;
	u32 rights;
	int (*prepare)(struct ut_call *call, struct ut_named *named);
	void (*retire)(struct ut_named *named);
	const struct file_operations *fops;
};

extern const struct ut_kind ut_heap_kind, ut_buffer_kind, ut_grant_kind;

/**
 * struct ut_named - a name, or a private heap
 * @dev: its node. Open files hold references to this, also after the name has gone.
 * @kind: its kind
 * @info: what it was created with. The IDs are those of the first user namespace.
 * @size: the size of its untyped
 * @no_map: that untyped is no-map memory
 * @link: in the list of names, under that list's lock; empty once it is destroyed
 * @lock: protects @cspace
 * @cspace: the descriptor that it draws on, or NULL once it is destroyed
 */
struct ut_named {
	struct device dev;
	const struct ut_kind *kind;
	struct ut_name info;
	u64 size;
	bool no_map;
	struct list_head link;
	spinlock_t lock; /* see above */
	struct file *cspace;
};

#define to_named(device)	container_of(device, struct ut_named, dev)

/* node.c */
int ut_nodes_init(void);
void ut_nodes_exit(void);
struct ut_named *ut_node_create(struct ut_call *call, const struct ut_kind *kind,
				const struct ut_name *info, struct file *cspace);
struct file *ut_node_cspace(struct ut_named *named);
void ut_node_enable(struct ut_named *named);
struct file *ut_node_disable(struct ut_named *named);
void ut_node_discard(struct ut_named *named);
int ut_node_release(struct inode *inode, struct file *filp);
int ut_node_errno(int ret);
bool ut_path_exists(const char *path);

/* names.c */
int ut_name_publish(struct ut_call *call, struct ut_named *named);
void ut_name_destroy(struct ut_named *named);

#endif
