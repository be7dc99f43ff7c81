/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Descriptors: openers of the device, and files that hold one capability.
 */
#ifndef UT_LINUX_FILE_H
#define UT_LINUX_FILE_H

#include <linux/fs.h>

#include "untyped/cap/grant.h"
#include "untyped/linux/parked.h"
#include "untyped/map/view.h"

/**
 * struct ut_file - the private data of a descriptor
 * @handle: its capability. An opener has none until a call needs its CSpace.
 * @view: how it is mapped, if its type can be
 * @watcher: how it is polled, if its type can be
 * @parking: the calls and faults through it that signals have interrupted
 * @within: for an opener of a named grant, that grant's CSpace, which it draws on
 * @start_lock: lets one call at a time give an opener its CSpace
 * @started: the opener has a CSpace, and no call will take that away again
 * @opener: it can claim
 * @from_pool: it is a buffer that came straight from a pool
 */
struct ut_file {
	struct ut_handle handle;
	struct ut_view view;
	struct ut_watcher watcher;
	struct ut_parking parking;
	struct file *within;
	struct mutex start_lock; /* see above */
	bool started;
	bool opener;
	bool from_pool;
};

/**
 * struct ut_request - one ioctl
 * @call: its context in the lower tiers
 * @filp: the descriptor that was called
 * @file: its private data
 * @cmd: the argument, in kernel memory
 * @address: where the caller has it, unless @in_kernel
 * @in_kernel: the caller is the module itself, which wants no descriptor numbers
 * @source: for such a caller, the file that stands in for a descriptor in @cmd, or NULL
 * @mode: with @source, the access mode of the dma-buf that the call makes
 * @new_file: a descriptor that it made, which is installed once the reply is out
 * @new_fd: the number reserved for that
 */
struct ut_request {
	struct ut_call call;
	struct file *filp;
	struct ut_file *file;
	void *cmd;
	unsigned long address;
	bool in_kernel;
	struct file *source;
	int mode;
	struct file *new_file;
	int new_fd;
};

extern const struct file_operations ut_file_ops;

/* Starts a call on the capability of @file, as ut_call_enter() does. */
static inline int ut_file_enter(struct ut_call *call, struct ut_core *core, struct ut_file *file)
{
	ut_call_init(call, core, &file->handle.ref);
	return ut_call_enter(call);
}

long ut_file_ioctl(struct file *filp, unsigned int number, unsigned long arg);
int ut_file_map(struct ut_file *file, struct vm_area_struct *vma);
void ut_file_close(struct ut_file *file);

/* Context: These allocate, so they drop the tree lock if the handler has it. */
struct ut_file *ut_file_create(struct ut_request *req, enum ut_type type);
int ut_file_reserve_fd(struct ut_request *req, struct file *filp);

#endif
