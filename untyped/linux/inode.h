/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The private file system that descriptors live in.
 */
#ifndef UT_LINUX_INODE_H
#define UT_LINUX_INODE_H

#include <linux/fs.h>

int ut_inodes_init(void);
void ut_inodes_exit(void);
struct file *ut_inode_file(const char *name);
void ut_inode_unlink(struct inode *inode);
bool ut_inode_is_ours(const struct inode *inode);

#endif
