/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * For a tier that builds on descriptors: making their calls from inside the module, and
 * adding calls of its own.
 */
#ifndef UT_LINUX_KERNEL_H
#define UT_LINUX_KERNEL_H

#include "untyped/linux/ops.h"

int ut_file_call(struct file *filp, unsigned int number, void *cmd, struct ut_error *error,
		 struct file **made);
struct file *ut_file_dmabuf_of(struct file *cspace, struct file *frame, u64 size, u32 rights,
			       int mode, struct ut_error *error);
struct file *ut_file_opener(void);
int ut_file_open_within(struct file *filp, struct file *cspace);
int ut_file_set_cache(struct file *frame, enum ut_cache cache);
void ut_ops_extend(const struct ut_op *ops, unsigned int first, unsigned int count);

#endif
