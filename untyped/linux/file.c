// SPDX-License-Identifier: GPL-2.0-only
/*
 * Descriptors: openers of the device, and files that hold one capability.
 */
#include <linux/file.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/seq_file.h>
#include <linux/slab.h>

#include "untyped/cap/cspace.h"
#include "untyped/compat.h"
#include "untyped/linux/inode.h"
#include "untyped/linux/io.h"
#include "untyped/linux/kernel.h"
#include "untyped/linux/module.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/pin.h"

static void make_opener(struct ut_file *file)
{
	mutex_init(&file->start_lock);
	file->opener = true;
}

static int ut_file_open(struct inode *inode, struct file *filp)
{
	struct ut_file *file = kzalloc(sizeof(*file), GFP_KERNEL_ACCOUNT);

	if (!file)
		return -ENOMEM;
	make_opener(file);
	filp->private_data = file;
	return nonseekable_open(inode, filp);
}

/**
 * ut_file_open_within() - open a named grant
 * @filp: the file that is being opened, which becomes an opener with no privilege
 * @cspace: the grant's CSpace. The opener draws on its budget and its %UT_SLOT_UNTYPED.
 *
 * Return: 0 or -ENOMEM, which leaves @filp as it was.
 */
int ut_file_open_within(struct file *filp, struct file *cspace)
{
	const struct file_operations *ops = &ut_file_ops;
	int ret = ut_file_open(file_inode(filp), filp);

	if (ret)
		return ret;
	((struct ut_file *)filp->private_data)->within = get_file(cspace);
	replace_fops(filp, fops_get(ops));
	return 0;
}

/* Lets go of the capability, after which nothing refers to @file. Cannot be killed. */
void ut_file_close(struct ut_file *file)
{
	struct ut_call call __uninitialized;

	/* Only a call on the descriptor sets this, and none is left. */
	if (!file->handle.ref.generation)
		return;

	ut_call_init(&call, &ut_core, NULL);
	ut_call_lock(&call);
	ut_handle_close(&call, &file->handle);
	ut_call_leave(&call);
}

static int ut_file_release(struct inode *inode, struct file *filp)
{
	struct ut_file *file = filp->private_data;

	ut_parking_empty(&file->parking);
	ut_file_close(file);
	if (file->within)
		fput(file->within);
	if (!ut_inode_is_ours(inode))
		kfree(file);
	return 0;
}

static int ut_file_mmap(struct file *filp, struct vm_area_struct *vma)
{
	return ut_file_map(filp->private_data, vma);
}

static __poll_t ut_file_poll(struct file *filp, poll_table *table)
{
	struct ut_file *file = filp->private_data;
	__poll_t events = EPOLLERR | EPOLLHUP;
	struct ut_call call;

	/* Like a regular file, anything else never makes a caller wait. */
	if (!file->watcher.on)
		return DEFAULT_POLLMASK;

	poll_wait(filp, &file->watcher.queue, table);
	if (!ut_file_enter(&call, &ut_core, file)) {
		ut_call_unlock(&call);
		events = ut_watcher_poll(&file->watcher, call.self);
	}
	ut_call_leave(&call);
	return events;
}

static void ut_file_show_fdinfo(struct seq_file *m, struct file *filp)
{
	struct ut_file *file = filp->private_data;
	struct ut_cap_info info;
	struct ut_budget budget;
	struct ut_cap *cap;
	bool revoked;

	ut_lock(&ut_core);
	revoked = file->handle.ref.generation;
	cap = ut_cap_deref(&ut_core, &file->handle.ref);
	if (cap) {
		ut_cap_describe(cap, false, &info);
		budget = ut_payer(cap)->budget;
	}
	ut_unlock(&ut_core);

	if (!cap) {
		seq_printf(m, "ut-type:\t%s\n", revoked ? "revoked" : "empty");
		return;
	}
	seq_printf(m, "ut-type:\t%s\n", ut_type_name(info.type));
	seq_printf(m, "ut-id:\t%llu\nut-object:\t%llu\n", info.id, info.object);
	seq_printf(m, "ut-rights:\t%#x\nut-size:\t%llu\n", info.rights, info.size);
	if (info.type == UT_TYPE_CNODE)
		seq_printf(m, "ut-budget:\t%llu\nut-budget-used:\t%llu\n", ut_bytes(budget.limit),
			   ut_bytes(budget.used));
}

const struct file_operations ut_file_ops = {
	.owner = THIS_MODULE,
	.open = ut_file_open,
	.release = ut_file_release,
	.llseek = ut_file_llseek,
	.read_iter = ut_file_read_write,
	.write_iter = ut_file_read_write,
	.fsync = ut_file_fsync,
	.unlocked_ioctl = ut_file_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.poll = ut_file_poll,
	.mmap = ut_file_mmap,
	.get_unmapped_area = thp_get_unmapped_area,
	.show_fdinfo = ut_file_show_fdinfo,
	UT_FOP_FAR_OFFSETS
};

/*
 * Makes @filp, which may be an ERR_PTR, the result of @req, and takes over the
 * caller's reference. The dispatcher installs or discards it.
 */
int ut_file_reserve_fd(struct ut_request *req, struct file *filp)
{
	const struct ut_header *hdr = req->cmd;
	int fd = PTR_ERR_OR_ZERO(filp);

	ut_call_unlock(&req->call);
	if (!fd && !req->in_kernel) {
		fd = get_unused_fd_flags(hdr->flags & UT_FD_INHERIT ? 0 : O_CLOEXEC);
		if (fd < 0)
			fput(filp);
	}
	if (fd == -ENOMEM)
		return ut_fail_linux(&req->call, "a descriptor");
	if (fd < 0)
		return ut_fail(&req->call, UT_ERR_TOO_MANY_FILES, UT_NO_CAP,
			       "the limit on open files has been reached");

	req->new_file = filp;
	req->new_fd = fd;
	return 0;
}

/* Gives @req a descriptor with no capability yet. */
struct ut_file *ut_file_create(struct ut_request *req, enum ut_type type)
{
	char name[32] = "untyped:";
	struct file *filp;
	int ret;

	ut_call_unlock(&req->call);
	strscpy(name + strlen("untyped:"), ut_type_name(type), sizeof(name) - strlen("untyped:"));
	filp = ut_inode_file(name);
	ret = ut_file_reserve_fd(req, filp);
	return ret ? ERR_PTR(ret) : filp->private_data;
}

/* An opener that came through no device node, or an ERR_PTR. */
struct file *ut_file_opener(void)
{
	struct file *filp = ut_inode_file("untyped:opener");

	if (!IS_ERR(filp))
		make_opener(filp->private_data);
	return filp;
}

/**
 * ut_file_set_cache() - change the cache mode of a buffer, and keep its contents
 * @frame: the only descriptor of a RAM Frame. The caller keeps mmap() of it away.
 * @cache: the new mode; not the default
 *
 * Return: 0; -EBUSY if the mode differs and the Frame is mapped or held; or another errno.
 */
int ut_file_set_cache(struct file *frame, enum ut_cache cache)
{
	struct ut_file *file = frame->private_data;
	struct ut_mappable *m;
	struct ut_call call;
	int ret;

	ret = ut_file_enter(&call, &ut_core, file);
	if (ret)
		goto leave;
	m = ut_to_mappable(call.self->object);
	ret = ut_mappable_enter(&call, m);
	if (ret)
		goto leave;

	if (m->cache == cache)
		ret = 0;
	else if (m->nr_regions > 1 || atomic_read(&file->view.vmas) || ut_has_holds(m))
		ret = -EBUSY;
	else
		ret = ut_check_unpinned(&call, UT_SELF, m) ?:
		      ut_frame_set_cache(&ut_core, ut_to_frame(&m->obj), cache);
	ut_mappable_unlock(m);
leave:
	ut_call_leave(&call);
	return ret;
}
