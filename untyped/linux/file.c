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
#include "untyped/linux/inode.h"
#include "untyped/linux/kernel.h"
#include "untyped/linux/module.h"

static struct ut_file *alloc_private(void)
{
	struct ut_file *file = kzalloc(sizeof(*file), GFP_KERNEL_ACCOUNT);

	if (file)
		init_waitqueue_head(&file->watcher.queue);
	return file;
}

static int ut_file_open(struct inode *inode, struct file *filp)
{
	struct ut_file *file = alloc_private();

	if (!file)
		return -ENOMEM;
	file->opener = true;
	filp->private_data = file;
	return nonseekable_open(inode, filp);
}

/* Lets go of the capability, after which nothing refers to @file. */
void ut_file_close(struct ut_file *file)
{
	if (!file->handle.ref.generation)
		return;

	ut_lock(&ut_pool);
	if (file->ends_claim && ut_cap_deref(&ut_pool, &file->handle.ref))
		ut_grant_end(&ut_pool, file->handle.pinned[0]);
	ut_handle_close(&ut_pool, &file->handle);
	/* This waits until the capability's ties, which are in @file, are cut. */
	ut_unlock(&ut_pool);
}

static int ut_file_release(struct inode *inode, struct file *filp)
{
	ut_file_close(filp->private_data);
	kfree(filp->private_data);
	return 0;
}

static int ut_file_mmap(struct file *filp, struct vm_area_struct *vma)
{
	return ut_file_map(filp->private_data, vma);
}

static __poll_t ut_file_poll(struct file *filp, poll_table *table)
{
	struct ut_file *file = filp->private_data;
	struct ut_cap *cap;
	__poll_t events;

	/* Like a regular file, anything else never makes a caller wait. */
	if (!file->watcher.on)
		return DEFAULT_POLLMASK;

	poll_wait(filp, &file->watcher.queue, table);
	ut_lock_shared(&ut_pool);
	cap = ut_cap_deref(&ut_pool, &file->handle.ref);
	events = cap ? ut_watcher_poll(&file->watcher, cap) : EPOLLERR | EPOLLHUP;
	ut_unlock_shared(&ut_pool);
	return events;
}

static void ut_file_show_fdinfo(struct seq_file *m, struct file *filp)
{
	struct ut_file *file = filp->private_data;
	struct ut_account *account;
	struct ut_cap_info info;
	struct ut_cap *cap;

	ut_lock_shared(&ut_pool);
	cap = ut_cap_deref(&ut_pool, &file->handle.ref);
	if (!cap) {
		seq_printf(m, "ut-type:\t%s\n", file->handle.ref.generation ? "revoked" : "empty");
		goto unlock;
	}

	ut_cap_describe(cap, false, &info);
	seq_printf(m, "ut-type:\t%s\n", ut_type_name(info.type));
	seq_printf(m, "ut-id:\t%llu\nut-object:\t%llu\n", info.id, info.object);
	seq_printf(m, "ut-rights:\t%#x\nut-size:\t%llu\n", info.rights, info.size);
	if (info.type == UT_TYPE_CNODE) {
		account = ut_slab_account(cap);
		seq_printf(m, "ut-budget:\t%llu\nut-budget-used:\t%llu\n",
			   ut_bytes(account->limit), ut_bytes(READ_ONCE(account->used)));
	}
unlock:
	ut_unlock_shared(&ut_pool);
}

const struct file_operations ut_file_ops = {
	.owner = THIS_MODULE,
	.open = ut_file_open,
	.release = ut_file_release,
	.unlocked_ioctl = ut_file_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.poll = ut_file_poll,
	.mmap = ut_file_mmap,
	.get_unmapped_area = thp_get_unmapped_area,
	.show_fdinfo = ut_file_show_fdinfo,
};

/*
 * Makes @filp, which may be an ERR_PTR, the result of @req, and takes over the
 * caller's reference. The dispatcher installs or discards it.
 */
int ut_file_reserve_fd(struct ut_request *req, struct file *filp)
{
	const struct ut_header *hdr = req->cmd;
	int fd = PTR_ERR_OR_ZERO(filp);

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

static struct file *new_file(const char *name)
{
	struct ut_file *file = alloc_private();
	struct file *filp = file ? ut_inode_file(name, &ut_file_ops) : ERR_PTR(-ENOMEM);

	if (IS_ERR(filp)) {
		kfree(file);
	} else {
		filp->private_data = file;
		file->window.mapping = filp->f_mapping;
	}
	return filp;
}

/* Gives @req a descriptor with no capability yet. */
struct ut_file *ut_file_create(struct ut_request *req, enum ut_type type)
{
	char name[32] = "untyped:";
	struct file *filp;
	int ret;

	strlcat(name, ut_type_name(type), sizeof(name));
	filp = new_file(name);
	ret = ut_file_reserve_fd(req, filp);
	return ret ? ERR_PTR(ret) : filp->private_data;
}

/* An opener that came through no device node, or an ERR_PTR. */
struct file *ut_file_opener(void)
{
	struct file *filp = new_file("untyped:opener");

	if (!IS_ERR(filp))
		((struct ut_file *)filp->private_data)->opener = true;
	return filp;
}
