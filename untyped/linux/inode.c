// SPDX-License-Identifier: GPL-2.0-only
/*
 * The private file system that descriptors live in.
 */
#include <linux/file.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/pseudo_fs.h>
#include <linux/slab.h>

#include "untyped/compat.h"
#include "untyped/linux/file.h"
#include "untyped/linux/inode.h"
#include "untyped/linux/io.h"

#define UT_FS_MAGIC	0x756e7479

/* Each descriptor has an inode of its own here, so that unmapping it touches no other. */
static struct vfsmount *ut_mount;

/* An inode is only ever open once, so it has the descriptor's private data too. */
struct ut_inode {
	struct inode inode;
	struct ut_file file;
};

static struct kmem_cache *ut_inode_cache;

static struct ut_inode *to_ut_inode(struct inode *inode)
{
	return container_of(inode, struct ut_inode, inode);
}

static void ut_inode_construct(void *memory)
{
	inode_init_once(&((struct ut_inode *)memory)->inode);
}

static struct inode *ut_alloc_inode(struct super_block *sb)
{
	struct ut_inode *ui = alloc_inode_sb(sb, ut_inode_cache, GFP_KERNEL);

	return ui ? &ui->inode : NULL;
}

static void ut_free_inode(struct inode *inode)
{
	kmem_cache_free(ut_inode_cache, to_ut_inode(inode));
}

/* An O_PATH descriptor holds an inode but no file of ours, so the inode holds the module. */
static void ut_evict_inode(struct inode *inode)
{
	clear_inode(inode);
	module_put(inode->i_private);
}

/*
 * Programs believe the size only of a regular file, so memory is reported as one. To Linux
 * the inode stays a device, which nobody can truncate, execute or swap to.
 */
static int ut_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat,
		      u32 mask, unsigned int flags)
{
	struct inode *inode = d_inode(path->dentry);
	struct ut_file *file = &to_ut_inode(inode)->file;

	generic_fillattr(idmap, mask, inode, stat);
	if (ut_file_is_memory(file)) {
		stat->mode = S_IFREG | (stat->mode & S_IALLUGO);
		stat->size = max_t(loff_t, ut_file_size(file), 0);
		/* With fewer blocks, an archiver may take the whole file for a hole. */
		stat->blocks = stat->size >> 9;
	}
	return 0;
}

static int ut_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attr)
{
	return -EPERM;
}

static const struct inode_operations ut_inode_ops = {
	.getattr = ut_getattr,
	.setattr = ut_setattr,
};

static const struct super_operations ut_super_ops = {
	.statfs = simple_statfs,
	.alloc_inode = ut_alloc_inode,
	.free_inode = ut_free_inode,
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

/* Inodes are freed after a grace period, by a function of this module. */
static void destroy_cache(void)
{
	rcu_barrier();
	kmem_cache_destroy(ut_inode_cache);
}

int ut_inodes_init(void)
{
	ut_inode_cache = kmem_cache_create(KBUILD_MODNAME "_inode", sizeof(struct ut_inode), 0,
					   SLAB_ACCOUNT, ut_inode_construct);
	if (!ut_inode_cache)
		return -ENOMEM;
	ut_mount = kern_mount(&ut_fs_type);
	if (IS_ERR(ut_mount)) {
		destroy_cache();
		return PTR_ERR(ut_mount);
	}
	/* Newer kernels make every pseudo file system noexec. Here, rights decide. */
	ut_mount->mnt_sb->s_iflags &= ~SB_I_NOEXEC;
	return 0;
}

/*
 * Closing a file lets go of the module before it lets go of the mount, and the
 * mount's last user calls into ut_fs_type. So wait to be that user.
 */
void ut_inodes_exit(void)
{
	/* may_umount() allows for a reference of its caller's, besides the mount's own. */
	mntget(ut_mount);
	while (!may_umount(ut_mount))
		schedule_timeout_uninterruptible(1);
	mntput(ut_mount);
	kern_unmount(ut_mount);
	destroy_cache();
}

bool ut_inode_is_ours(const struct inode *inode)
{
	return inode->i_sb == ut_mount->mnt_sb;
}

/*
 * By default, a core file has a shared mapping only if its inode has no links. Dropping the
 * link changes a counter that all CPUs share, so it is left until a mapping can be dumped.
 */
void ut_inode_unlink(struct inode *inode)
{
	spin_lock(&inode->i_lock);
	clear_nlink(inode);
	spin_unlock(&inode->i_lock);
}

/* A descriptor with a new inode and no capability, or an ERR_PTR. */
struct file *ut_inode_file(const char *name)
{
	struct inode *inode = alloc_anon_inode(ut_mount->mnt_sb);
	struct ut_file *file;
	struct file *filp;

	if (IS_ERR(inode))
		return ERR_CAST(inode);
	__module_get(THIS_MODULE);
	inode->i_private = THIS_MODULE;
	/*
	 * Linux warns of an anonymous inode that can be mapped executable, and of any other
	 * that has no type. A device cannot be executed or truncated either.
	 */
	inode->i_flags &= ~S_ANON_INODE;
	inode->i_mode = S_IFCHR | 0600;
	inode->i_op = &ut_inode_ops;

	/* Always writable, or Linux would not let a mapping be shared. Rights decide. */
	filp = alloc_file_pseudo(inode, ut_mount, name, O_RDWR, &ut_file_ops);
	if (IS_ERR(filp)) {
		iput(inode);
		return filp;
	}
	__module_get(ut_file_ops.owner);
	filp->f_mode |= FMODE_PREAD | FMODE_PWRITE | FMODE_ATOMIC_POS | UT_FMODE_FAR_OFFSETS;

	file = &to_ut_inode(inode)->file;
	memset(file, 0, sizeof(*file));
	init_waitqueue_head(&file->watcher.queue);
	file->view.mapping = filp->f_mapping;
	filp->private_data = file;
	return filp;
}
