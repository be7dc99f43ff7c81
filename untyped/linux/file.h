/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Descriptors: openers of the device, and files that hold one capability.
 */
#ifndef UT_LINUX_FILE_H
#define UT_LINUX_FILE_H

#include <linux/fs.h>

#include "untyped/cap/grant.h"
#include "untyped/ipc/wait.h"
#include "untyped/mem/window.h"

/**
 * struct ut_file - the private data of a descriptor
 * @handle: its capability. An opener has none until a call needs its CSpace.
 * @window: how it is mapped, if its type can be
 * @watcher: how it is polled, likewise
 * @opener: it is an open of the device; constant
 * @ends_claim: the opener's claim dies with it; under the capability lock
 */
struct ut_file {
	struct ut_handle handle;
	struct ut_window window;
	struct ut_watcher watcher;
	bool opener;
	bool ends_claim;
};

/**
 * struct ut_request - one ioctl
 * @call: its context in the lower layers
 * @file: the descriptor that was called
 * @cmd: the argument, in kernel memory
 * @in_kernel: the caller is the module itself, which wants no descriptor numbers
 * @source: for such a caller, the file that stands in for a descriptor in @cmd
 * @mode: for such a caller, the access mode of a dma-buf that it makes
 * @new_file: a descriptor that it made, which is installed once the reply is out
 * @new_fd: the number reserved for that
 */
struct ut_request {
	struct ut_call call;
	struct ut_file *file;
	void *cmd;
	bool in_kernel;
	struct file *source;
	int mode;
	struct file *new_file;
	int new_fd;
};

extern const struct file_operations ut_file_ops;

long ut_file_ioctl(struct file *filp, unsigned int number, unsigned long arg);
int ut_file_map(struct ut_file *file, struct vm_area_struct *vma);
struct ut_file *ut_file_create(struct ut_request *req, enum ut_type type);
int ut_file_reserve_fd(struct ut_request *req, struct file *filp);
void ut_file_close(struct ut_file *file);

#endif
