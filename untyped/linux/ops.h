/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the dispatcher knows about each ioctl.
 */
#ifndef UT_LINUX_OPS_H
#define UT_LINUX_OPS_H

#include "untyped/linux/file.h"

/* The largest argument. */
#define UT_MAX_CMD_SIZE	192

/*
 * What a call needs of the descriptor and of the process. If it needs nothing, its handler
 * starts with no lock. Any other starts with the tree lock, and has entered unless the
 * descriptor is an opener that needs no capability.
 */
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
 * @run: the handler. It sees only kernel memory, and may return with the tree lock or without.
 * @flags: the header flags that it knows
 * @size: the size of its argument
 * @min_size: the size that its argument had when it was first released
 * @reserved: the offset of a 32-bit field that must be zero, or 0
 * @list: the offset of its &struct ut_listing, or 0
 * @entry_size: the size of that listing's entries
 * @min_entry_size: the size that they had when it was first released
 * @replies: the argument is copied back
 * @reports: it is copied back on failure too
 * @needs: &enum ut_needs
 */
struct ut_op {
	int (*run)(struct ut_request *req);
	u32 flags;
	u16 size;
	u16 min_size;
	u16 reserved;
	u16 list;
	u16 entry_size;
	u16 min_entry_size;
	bool replies;
	bool reports;
	u8 needs;
};

/* The argument is a struct @type, whose last field was @last when the call was first released. */
#define UT_OP_ARGUMENT(type, last)						\
	.size = sizeof(struct type) +						\
		BUILD_BUG_ON_ZERO(sizeof(struct type) > UT_MAX_CMD_SIZE),	\
	.min_size = offsetofend(struct type, last)

/* It has a listing of struct @entry, whose last field was @last at that release. */
#define UT_OP_LISTS(type, entry, last)						\
	.replies = true,							\
	.list = offsetof(struct type, list),					\
	.entry_size = sizeof(struct entry),					\
	.min_entry_size = offsetofend(struct entry, last)

const struct ut_op *ut_find_op(unsigned int number);

int ut_run_batch(struct ut_request *req);
int ut_run_call(struct ut_request *req);

int ut_status_version(struct ut_request *req);
int ut_status_pool(struct ut_request *req);
int ut_status_pool_map(struct ut_request *req);
int ut_status_audit(struct ut_request *req);

int ut_file_export(struct ut_request *req);
int ut_file_dmabuf(struct ut_request *req);
int ut_file_buffer(struct ut_request *req);
int ut_file_room(struct ut_request *req);
int ut_file_import(struct ut_request *req);
int ut_file_grant(struct ut_request *req);
int ut_file_claim(struct ut_request *req);
int ut_populate(struct ut_request *req);
int ut_sync_frame(struct ut_request *req);
int ut_take_range(struct ut_request *req);
int ut_take_bar(struct ut_request *req);
int ut_take_device(struct ut_request *req);

/**
 * struct ut_export - a capability on its way into a descriptor
 * @cap: the capability, which is new
 * @demand: what ut_find_demand() gave
 * @address: where its parent is, for errors
 * @pinnable: its mappings are to be pinnable
 */
struct ut_export {
	struct ut_cap *cap;
	struct ut_cap *demand;
	u64 address;
	bool pinnable;
};

int ut_file_give(struct ut_call *call, struct ut_file *file, const struct ut_export *export);
struct ut_cap *ut_find_in_file(struct ut_request *req, int fd);

int ut_run_in_cspace(struct ut_request *req, int (*op)(struct ut_request *req));
int ut_enter_for(struct ut_request *req, u64 address);
int ut_enter_outside(struct ut_request *req);
int ut_check_cspace(struct ut_call *call);

void ut_status_read(struct ut_cmd_pool *status);
bool ut_is_privileged(const struct ut_file *file);

#endif
