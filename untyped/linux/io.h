/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reading and writing a Frame or MemoryObject with no mapping.
 */
#ifndef UT_LINUX_IO_H
#define UT_LINUX_IO_H

#include "untyped/linux/file.h"

/* Whether @file holds a Frame or a MemoryObject, or did until a revoke. */
static inline bool ut_file_is_memory(const struct ut_file *file)
{
	return file->view.space == &file->view.direct;
}

loff_t ut_file_size(struct ut_file *file);
ssize_t ut_file_copy(struct ut_file *file, u64 offset, void *buf, size_t len, bool write);

ssize_t ut_file_read_write(struct kiocb *iocb, struct iov_iter *iter);
loff_t ut_file_llseek(struct file *filp, loff_t offset, int whence);
int ut_file_fsync(struct file *filp, loff_t start, loff_t end, int datasync);

#endif
