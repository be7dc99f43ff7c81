// SPDX-License-Identifier: GPL-2.0-only
/*
 * The dispatcher, which copies arguments and replies. It never touches user memory
 * while the call holds a lock or uses a capability, since that memory may be one of
 * our mappings.
 */
#include <linux/capability.h>
#include <linux/file.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "untyped/compat.h"
#include "untyped/linux/kernel.h"
#include "untyped/linux/module.h"

/* The ABI's pointers are 64 bits wide whatever the kernel's are. */
static void __user *user_pointer(u64 value)
{
	return value == (unsigned long)value ? u64_to_user_ptr(value) : NULL;
}

static int bad_address(struct ut_call *call, const char *what)
{
	return ut_fail(call, UT_ERR_BAD_ADDRESS, UT_NO_CAP, "cannot %s", what);
}

/* For an argument that is not simply readable and of the size known here. */
static noinline int copy_odd_argument(struct ut_request *req, const struct ut_op *op,
				      void __user *arg)
{
	struct ut_header *hdr = req->cmd;
	struct ut_call *call = &req->call;
	int ret;

	if (copy_from_user(hdr, arg, sizeof(*hdr))) {
		hdr->error = 0;
		return bad_address(call, "read the argument");
	}
	if (hdr->size < sizeof(*hdr))
		hdr->error = 0;
	if (hdr->size < op->min_size || hdr->size > PAGE_SIZE)
		return ut_fail_argument(call, "the argument's size is %u, and this call's is %u",
					hdr->size, op->size);

	ret = copy_struct_from_user(hdr + 1, op->size - sizeof(*hdr), arg + sizeof(*hdr),
				    hdr->size - sizeof(*hdr));
	if (ret == -E2BIG)
		return ut_fail_argument(call, "the argument uses more than the %u bytes known here",
					op->size);
	return ret ? bad_address(call, "read the argument") : 0;
}

/* How much of the reply the caller has room for, after the header. */
static size_t reply_size(const struct ut_request *req, const struct ut_op *op)
{
	const struct ut_header *hdr = req->cmd;

	return op->replies ? min_t(u32, hdr->size, op->size) - sizeof(*hdr) : 0;
}

static int copy_argument(struct ut_request *req, const struct ut_op *op, void __user *arg)
{
	struct ut_header *hdr = req->cmd;
	struct ut_call *call = &req->call;
	int ret;

	if (copy_from_user(hdr, arg, op->size) || hdr->size != op->size) {
		ret = copy_odd_argument(req, op, arg);
		if (ret)
			return ret;
	}
	if (hdr->flags & ~op->flags)
		return ut_fail_argument(call, "unknown flags %#x", hdr->flags & ~op->flags);
	if (op->reserved && *(u32 *)(req->cmd + op->reserved))
		return ut_fail_argument(call, "the reserved field is not zero");
	return 0;
}

/* A reply is in at most two pages, so writing its ends back as they came shows that it fits. */
static int probe_reply(struct ut_request *req, const struct ut_op *op, u8 __user *arg)
{
	size_t first = sizeof(struct ut_header), last = first + reply_size(req, op) - 1;
	const u8 *cmd = req->cmd;

	if (last >= first && (put_user(cmd[first], arg + first) || put_user(cmd[last], arg + last)))
		return bad_address(&req->call, "write the reply");
	return 0;
}

static int copy_reply(struct ut_request *req, const struct ut_op *op, void __user *arg)
{
	size_t skip = sizeof(struct ut_header), size = reply_size(req, op);

	if (size && copy_to_user(arg + skip, req->cmd + skip, size))
		return bad_address(&req->call, "write the reply");
	return 0;
}

/* Linux restarts an ioctl with the same registers, so only its argument can say that it did. */
static noinline int mark_restart(struct ut_request *req, struct ut_header __user *arg, int ret)
{
	const struct ut_header *hdr = req->cmd;
	u32 flags = hdr->flags & ~UT_RESTARTED;

	if (put_user(ret == -ERESTARTNOINTR ? flags | UT_RESTARTED : flags, &arg->flags))
		return bad_address(&req->call, "write the argument's flags");
	return ret;
}

/* Returns whether the detail was delivered. If not, the errno still says what went wrong. */
static bool copy_error(const struct ut_call *call, u64 to)
{
	return !copy_to_user(user_pointer(to), &call->error, sizeof(call->error));
}

bool ut_is_privileged(const struct ut_file *file)
{
	return (file->opener && !file->within) || ns_capable_noaudit(&init_user_ns, CAP_SYS_ADMIN);
}

static int check_privilege(struct ut_request *req, u8 needs)
{
	const char *lacking = NULL;

	if (needs & UT_NEEDS_OPENER && !req->file->opener)
		lacking = "a descriptor from opening " UT_DEVICE_PATH;
	else if (needs & UT_NEEDS_OPENER_OR_ADMIN && !ut_is_privileged(req->file))
		lacking = "CAP_SYS_ADMIN, or a descriptor from opening " UT_DEVICE_PATH;
	else if (needs & UT_NEEDS_ADMIN && !req->in_kernel && !capable(CAP_SYS_ADMIN))
		lacking = "CAP_SYS_ADMIN";

	if (lacking)
		return ut_fail(&req->call, UT_ERR_NOT_PERMITTED, UT_NO_CAP, "this call needs %s",
			       lacking);
	return 0;
}

/* Fails unless the call has entered through a CNode descriptor. */
int ut_check_cspace(struct ut_call *call)
{
	if (likely(ut_cap_type(call->self) == UT_TYPE_CNODE))
		return 0;
	return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_SELF,
		       "this call needs a CSpace, and the descriptor's type is %s",
		       ut_type_name(ut_cap_type(call->self)));
}

/* Checks what a call needs, and takes the tree lock for its handler. */
static int admit(struct ut_request *req, u8 needs)
{
	struct ut_call *call = &req->call;
	int ret = 0;

	if (!req->file->opener || needs & UT_NEEDS_CAP) {
		ret = ut_call_enter(call);
		if (!ret && needs & UT_NEEDS_CSPACE)
			ret = ut_check_cspace(call);
	}
	if (!ret && needs & ~(UT_NEEDS_CAP | UT_NEEDS_CSPACE)) {
		/* Security modules may sleep. */
		ut_call_unlock(call);
		ret = check_privilege(req, needs);
	}
	ut_call_lock(call);
	return ret;
}

static int run(struct ut_request *req, const struct ut_op *op)
{
	int ret = 0;

	/* Pairs with ut_run_in_cspace(). An opener passes every check of such a call. */
	if (op->needs & UT_NEEDS_CAP && req->file->opener && !smp_load_acquire(&req->file->started))
		return ut_run_in_cspace(req, op->run);

	if (op->needs)
		ret = admit(req, op->needs);
	if (!ret)
		ret = op->run(req);
	ut_call_leave(&req->call);
	return ret;
}

static int copy_entries(const struct ut_listing *list, const struct ut_sink *sink)
{
	void __user *to = user_pointer(list->entries);
	u32 i, size = min(sink->entry_size, list->entry_size);

	for (i = 0; i < sink->count; i++, to += list->entry_size) {
		if (copy_to_user(to, sink->entries + i * sink->entry_size, size) ||
		    clear_user(to + size, list->entry_size - size))
			return -EFAULT;
		cond_resched();
	}
	return 0;
}

static noinline int run_listing(struct ut_request *req, const struct ut_op *op)
{
	struct ut_listing *list = req->cmd + op->list;
	struct ut_sink sink = {
		.entry_size = op->entry_size,
		.room = min_t(u32, list->count, UT_MAX_ENTRIES),
		.first = list->first,
	};
	int ret;

	if (list->entry_size < op->min_entry_size || list->entry_size > PAGE_SIZE)
		return ut_fail_argument(&req->call, "an entry takes %u bytes to a page, not %u",
					op->min_entry_size, list->entry_size);
	sink.entries = kvcalloc(sink.room, sink.entry_size, GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!sink.entries)
		return ut_fail_linux(&req->call, "the listing");

	req->call.sink = &sink;
	ret = run(req, op);
	if (!ret && copy_entries(list, &sink))
		ret = bad_address(&req->call, "write the entries");
	list->count = sink.count;
	list->total = sink.total;
	kvfree(sink.entries);
	return ret;
}

static void finish_descriptor(struct ut_request *req, bool install)
{
	if (install) {
		fd_install(req->new_fd, req->new_file);
	} else {
		put_unused_fd(req->new_fd);
		fput(req->new_file);
	}
}

/* On failure, the detail is left in the call of @req, and given to the caller if it asked. */
static int dispatch(struct ut_request *req, const struct ut_op *op, void __user *arg)
{
	/* No more of this is read, or copied out, than was copied in. */
	union {
		struct ut_header hdr;
		u8 bytes[UT_MAX_CMD_SIZE];
	} cmd __uninitialized;
	int ret;

	ut_call_init(&req->call, &ut_core, &req->file->handle.ref);
	req->cmd = &cmd;
	req->address = (unsigned long)arg;
	req->call.killable = true;
	req->in_kernel = false;
	req->source = NULL;
	req->new_file = NULL;

	ret = copy_argument(req, op, arg) ?: probe_reply(req, op, arg);
	if (!ret) {
		ret = op->list ? run_listing(req, op) : run(req, op);
		if (!ret || op->reports)
			ret = copy_reply(req, op, arg) ?: ret;
		if (unlikely(ret == -ERESTARTNOINTR || cmd.hdr.flags & UT_RESTARTED))
			ret = mark_restart(req, arg, ret);
	}
	if (req->new_file)
		finish_descriptor(req, !ret);

	/* Until an error is recorded, all but its code is old stack. */
	if (ret && req->call.error.code && cmd.hdr.error)
		copy_error(&req->call, cmd.hdr.error);
	return ret;
}

static int run_batch_entry(struct ut_request *req, struct ut_request *inner,
			   const struct ut_batch_entry __user *from)
{
	struct ut_batch_entry entry;
	const struct ut_op *op;
	int ret;

	if (fatal_signal_pending(current))
		return ut_fail_killed(&req->call);
	if (copy_from_user(&entry, from, sizeof(entry)))
		return bad_address(&req->call, "read the batch");
	if (entry.reserved)
		return ut_fail_argument(&req->call, "an entry's reserved field is not zero");
	op = ut_find_op(entry.request);
	if (!op || entry.request == UT_IOC_BATCH)
		return ut_fail_argument(&req->call, "%#x is not a call that a batch can make",
					entry.request);

	ret = dispatch(inner, op, user_pointer(entry.arg));
	if (ret)
		req->call.error = inner->call.error;
	return ret;
}

int ut_run_batch(struct ut_request *req)
{
	struct ut_cmd_batch *cmd = req->cmd;
	const struct ut_batch_entry __user *entries = user_pointer(cmd->entries);
	struct ut_request inner __uninitialized;
	int ret;

	inner.filp = req->filp;
	inner.file = req->file;
	if (!(cmd->hdr.flags & UT_RESTARTED))
		cmd->done = 0;
	else if (!ut_has_parked(&req->file->parking))
		return ut_fail_argument(&req->call, "this thread has no call to restart");
	if (cmd->count > UT_MAX_ENTRIES)
		return ut_fail_argument(&req->call, "a batch takes at most %d calls",
					UT_MAX_ENTRIES);

	for (; cmd->done < cmd->count; cmd->done++) {
		ret = run_batch_entry(req, &inner, entries + cmd->done);
		/* Without UT_RESTARTED, a restart would repeat the calls that are done. */
		if (ret)
			return ret == -ERESTARTSYS ? -EINTR : ret;
		ut_pace(cmd->done % 8 == 7);
	}
	return 0;
}

static int call_in_kernel(struct ut_request *req, unsigned int number, struct ut_error *error,
			  struct file **made)
{
	int ret;

	req->in_kernel = true;
	ut_call_init(&req->call, &ut_core, &req->file->handle.ref);
	req->call.killable = true;
	ret = run(req, ut_find_op(number));
	if (ret && error)
		*error = req->call.error;
	if (ret && req->new_file)
		fput(req->new_file);
	if (!ret && made)
		*made = req->new_file;
	return ret;
}

/**
 * ut_file_call() - make an ioctl whose argument is in kernel memory
 * @filp: a descriptor of this module
 * @number: any call but a listing or a batch
 * @cmd: its whole argument, with known flags. The size in its header is not read.
 * @error: takes the detail of a failure; may be NULL
 * @made: takes the file, for a call that makes a descriptor. No number is installed.
 *
 * The call can be killed, and needs no CAP_SYS_ADMIN of the current process.
 *
 * Return: 0 or an errno.
 */
int ut_file_call(struct file *filp, unsigned int number, void *cmd, struct ut_error *error,
		 struct file **made)
{
	struct ut_request req = { .filp = filp, .file = filp->private_data, .cmd = cmd };

	return call_in_kernel(&req, number, error, made);
}

/*
 * UT_IOC_DMABUF on the first @size bytes of the descriptor @frame. Returns the dma-buf's
 * file, which is open for @mode whatever @rights allow a device, or an ERR_PTR.
 */
struct file *ut_file_dmabuf_of(struct file *cspace, struct file *frame, u64 size, u32 rights,
			       int mode, struct ut_error *error)
{
	struct ut_cmd_dmabuf cmd = {
		.hdr.flags = UT_DMABUF_OF_FD,
		.length = size,
		.rights = rights,
	};
	struct ut_request req = {
		.filp = cspace,
		.file = cspace->private_data,
		.cmd = &cmd,
		.source = frame,
		.mode = mode,
	};
	struct file *made;
	int ret = call_in_kernel(&req, UT_IOC_DMABUF, error, &made);

	return ret ? ERR_PTR(ret) : made;
}

long ut_file_ioctl(struct file *filp, unsigned int number, unsigned long arg)
{
	const struct ut_op *op = ut_find_op(number);
	struct ut_request req __uninitialized;

	if (!op)
		return -ENOTTY;
	req.filp = filp;
	req.file = filp->private_data;
	return dispatch(&req, op, (void __user *)arg);
}
