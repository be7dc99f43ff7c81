/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the dispatcher knows about each ioctl.
 */
#ifndef UT_LINUX_OPS_H
#define UT_LINUX_OPS_H

#include "untyped/linux/file.h"

/* The largest argument. */
#define UT_MAX_CMD_SIZE	192

/* What a call needs of the descriptor and of the process. */
enum ut_needs {
	/* A capability, so an opener gets its CSpace. The handler has call->self. */
	UT_NEEDS_CAP = BIT(0),
	/* An opener, or a live CNode descriptor. */
	UT_NEEDS_CSPACE = BIT(1),
	UT_NEEDS_OPENER = BIT(2),
	UT_NEEDS_OPENER_OR_ADMIN = BIT(3),
	UT_NEEDS_ADMIN = BIT(4),
};

/**
 * struct ut_op - one ioctl
 * @run: the handler. It sees only kernel memory, and may change the lock's mode.
 * @flags: the header flags that it knows
 * @size: the size of its argument
 * @reserved: the offset of a 32-bit field that must be zero, or 0
 * @list: the offset of its &struct ut_listing, or 0
 * @entry_size: the size of that listing's entries
 * @replies: the argument is copied back
 * @needs: &enum ut_needs
 * @mode: the &enum ut_lock_mode in which @run starts
 */
struct ut_op {
	int (*run)(struct ut_request *req);
	u32 flags;
	u16 size;
	u16 reserved;
	u16 list;
	u16 entry_size;
	bool replies;
	u8 needs;
	u8 mode;
};

const struct ut_op *ut_find_op(unsigned int number);

int ut_run_batch(struct ut_request *req);

int ut_status_version(struct ut_request *req);
int ut_status_pool(struct ut_request *req);
int ut_status_pool_map(struct ut_request *req);
int ut_status_audit(struct ut_request *req);

int ut_file_export(struct ut_request *req);
int ut_file_dmabuf(struct ut_request *req);
int ut_file_import(struct ut_request *req);
int ut_file_grant(struct ut_request *req);
int ut_file_claim(struct ut_request *req);
int ut_take_range(struct ut_request *req);
int ut_take_bar(struct ut_request *req);
int ut_take_device(struct ut_request *req);

void ut_status_read(struct ut_cmd_pool *status);
bool ut_is_privileged(const struct ut_file *file);

#endif
