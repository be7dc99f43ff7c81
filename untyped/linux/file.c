// SPDX-License-Identifier: GPL-2.0-only
/*
 * Descriptors: openers of the device, and files that hold one capability.
 */
#include <linux/file.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/pseudo_fs.h>
#include <linux/seq_file.h>
#include <linux/slab.h>

#include "untyped/cap/cspace.h"
#include "untyped/linux/file.h"
#include "untyped/linux/module.h"
#include "untyped/mem/claim.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/vspace.h"

#define UT_FS_MAGIC	0x756e7479

/* Each descriptor has an inode of its own here, so that unmapping it touches no other. */
static struct vfsmount *ut_mount;

/* An O_PATH descriptor holds an inode but no file of ours, so the inode holds the module. */
static void ut_evict_inode(struct inode *inode)
{
	clear_inode(inode);
	module_put(inode->i_private);
}

static const struct super_operations ut_super_ops = {
	.statfs = simple_statfs,
	.evict_inode = ut_evict_inode,
};

static int ut_fs_init_context(struct fs_context *fc)
{
	struct pseudo_fs_context *context = init_pseudo(fc, UT_FS_MAGIC);

	if (!context)
		return -ENOMEM;
	context->ops = &ut_super_ops;
	return 0;
}

/* With no owner, since the mount would otherwise hold the module for ever. */
static struct file_system_type ut_fs_type = {
	.name = KBUILD_MODNAME,
	.init_fs_context = ut_fs_init_context,
	.kill_sb = kill_anon_super,
};

int ut_files_init(void)
{
	ut_mount = kern_mount(&ut_fs_type);
	if (IS_ERR(ut_mount))
		return PTR_ERR(ut_mount);
	/* Newer kernels make every pseudo file system noexec. Here, rights decide. */
	ut_mount->mnt_sb->s_iflags &= ~SB_I_NOEXEC;
	return 0;
}

/*
 * Closing a file lets go of the module before it lets go of the mount, and the
 * mount's last user calls into ut_fs_type. So wait to be that user.
 */
void ut_files_exit(void)
{
	/* may_umount() allows for a reference of its caller's, besides the mount's own. */
	mntget(ut_mount);
	while (!may_umount(ut_mount))
		schedule_timeout_uninterruptible(1);
	mntput(ut_mount);
	kern_unmount(ut_mount);
}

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

static struct file *alloc_descriptor(struct ut_file *file, const char *name)
{
	struct inode *inode = alloc_anon_inode(ut_mount->mnt_sb);
	struct file *filp;

	if (IS_ERR(inode))
		return ERR_CAST(inode);
	__module_get(THIS_MODULE);
	inode->i_private = THIS_MODULE;

	/* Always writable, or Linux would not let a mapping be shared. Rights decide. */
	filp = alloc_file_pseudo(inode, ut_mount, name, O_RDWR, &ut_file_ops);
	if (IS_ERR(filp)) {
		iput(inode);
		return filp;
	}
	__module_get(THIS_MODULE);
	filp->private_data = file;
	file->window.mapping = filp->f_mapping;
	return filp;
}

/*
 * Makes @filp, which may be an ERR_PTR, the result of @req, and takes over the
 * caller's reference. The dispatcher installs or discards it.
 */
int ut_file_reserve_fd(struct ut_request *req, struct file *filp)
{
	const struct ut_header *hdr = req->cmd;
	int fd = PTR_ERR_OR_ZERO(filp);

	if (!fd) {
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
static struct ut_file *new_descriptor(struct ut_request *req, enum ut_type type)
{
	struct ut_file *file = alloc_private();
	struct file *filp;
	char name[32];
	int ret;

	snprintf(name, sizeof(name), "untyped:%s", ut_type_name(type));
	filp = file ? alloc_descriptor(file, name) : ERR_PTR(-ENOMEM);
	if (IS_ERR(filp))
		kfree(file);
	ret = ut_file_reserve_fd(req, filp);
	return ret ? ERR_PTR(ret) : file;
}

static struct ut_cap *find_exported(struct ut_call *call, const struct ut_cmd_export *cmd)
{
	struct ut_mappable *m;
	struct ut_cap *cap;

	if (!(cmd->hdr.flags & UT_EXPORT_PINNABLE))
		return ut_find_cap(call, cmd->cap, UT_TYPE_ANY, 0);

	cap = ut_find_pinnable(call, cmd->cap, 0);
	if (IS_ERR(cap))
		return cap;
	m = ut_to_mappable(cap->object);
	if (m->cache != UT_CACHE_CACHED)
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->cap,
				       "only cached memory can be mapped pinnable"));
	if (m->store->nr_members > 1)
		return ERR_PTR(ut_fail(call, UT_ERR_BUSY, cmd->cap,
				       "the object may share pages with a snapshot"));
	return cap;
}

int ut_file_export(struct ut_request *req)
{
	struct ut_cmd_export *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_cap *source, *demand, *cap;
	struct ut_file *file;
	int rights, ret;

	source = find_exported(call, cmd);
	if (IS_ERR(source))
		return PTR_ERR(source);
	rights = ut_narrow_rights(call, cmd->cap, source, cmd->rights);
	if (rights < 0)
		return rights;
	demand = ut_find_demand(call, cmd->cap, source, cmd->demand);
	if (IS_ERR(demand))
		return PTR_ERR(demand);

	file = new_descriptor(req, ut_cap_type(source));
	if (IS_ERR(file))
		return PTR_ERR(file);
	cap = ut_cap_derive(call, call->account, source, rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = ut_window_open(call, &file->window, cap, demand);
	if (ret) {
		ut_cap_abort(call->pool, cap);
		return ret;
	}

	if (cmd->hdr.flags & UT_EXPORT_PINNABLE)
		ut_window_make_pinnable(&file->window, ut_to_mappable(cap->object));
	ut_watcher_open(&file->watcher, cap);
	ut_handle_open(call->pool, &file->handle, cap);
	cmd->fd = req->new_fd;
	return 0;
}

static int import_from(struct ut_call *call, struct ut_cmd_import *cmd, struct ut_file *file)
{
	struct ut_cap *source = ut_cap_deref(call->pool, &file->handle.ref);

	if (source)
		return ut_copy_to_slot(call, source, UT_NO_CAP, cmd->rights, cmd->dest, 0);
	if (file->handle.ref.generation)
		return ut_fail(call, UT_ERR_REVOKED, UT_NO_CAP, "descriptor %d was revoked",
			       cmd->fd);
	return ut_fail(call, UT_ERR_SLOT_EMPTY, UT_NO_CAP,
		       "descriptor %d is an opener that has no CSpace yet", cmd->fd);
}

int ut_file_import(struct ut_request *req)
{
	struct ut_cmd_import *cmd = req->cmd;
	struct file *filp = fget(cmd->fd);
	int ret;

	if (filp && filp->f_op == &ut_file_ops)
		ret = import_from(&req->call, cmd, filp->private_data);
	else
		ret = ut_fail(&req->call, UT_ERR_BAD_DESCRIPTOR, UT_NO_CAP,
			      "descriptor %d %s", cmd->fd,
			      filp ? "does not hold a capability" : "is not open");
	/* If this is the last reference, the release waits until the ioctl is over. */
	if (filp)
		fput(filp);
	return ret;
}

int ut_file_grant(struct ut_request *req)
{
	struct ut_file *file = new_descriptor(req, UT_TYPE_CNODE);
	struct ut_cmd_grant *cmd = req->cmd;

	if (IS_ERR(file))
		return PTR_ERR(file);
	cmd->fd = req->new_fd;
	return ut_op_grant(&req->call, cmd, &file->handle);
}

int ut_file_claim(struct ut_request *req)
{
	struct ut_cmd_claim *cmd = req->cmd;
	int ret = ut_op_claim(&req->call, cmd);

	if (!ret)
		req->file->ends_claim = cmd->hdr.flags & UT_CLAIM_DIE_WITH_OPENER;
	return ret;
}
