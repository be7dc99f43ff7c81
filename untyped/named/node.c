// SPDX-License-Identifier: GPL-2.0-only
/*
 * Device numbers, and the way from an open node to the CSpace behind it.
 */
#include <linux/module.h>
#include <linux/namei.h>
#include <linux/slab.h>
#include <linux/xarray.h>

#include "untyped/named/named.h"

#define NR_MINORS	(MINORMASK + 1)

static int major;

/*
 * Minors go round all 2^20 values, so that a node that was left behind in some mount
 * namespace does not lead to the next name. An entry is NULL until its node works.
 */
static DEFINE_XARRAY_ALLOC(minors);
static u32 next_minor;

static char *node_path(ut_devnode_const struct device *dev, umode_t *mode, kuid_t *uid,
		       kgid_t *gid)
{
	const struct ut_named *named = to_named(dev);

	if (mode)
		*mode = named->info.mode;
	if (uid)
		*uid = KUIDT_INIT(named->info.uid);
	if (gid)
		*gid = KGIDT_INIT(named->info.gid);
	/* Given NULL, devtmpfs would make or remove /dev/NAME, whatever the kind. */
	return kasprintf(GFP_KERNEL | __GFP_NOFAIL, "%s%s", named->kind->prefix, named->info.name);
}

static void free_named(struct device *dev)
{
	kfree(to_named(dev));
}

static const struct device_type node_type = {
	.devnode = node_path,
	.release = free_named,
};

static int check_untyped(struct ut_call *call, struct file *cspace, u32 rights, u64 *size,
			 bool *no_map)
{
	struct ut_cmd_info cmd = { .cap = UT_SLOT_UNTYPED };
	int ret = ut_file_call(cspace, UT_IOC_INFO, &cmd, &call->error, NULL);

	if (ret)
		return ret;
	if (cmd.info.type != UT_TYPE_UNTYPED || cmd.info.flags & UT_INFO_DEVICE)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_SLOT_UNTYPED,
			       "the slot does not hold an untyped of RAM");
	if (rights & ~cmd.info.rights) {
		ret = ut_fail(call, UT_ERR_INSUFFICIENT_RIGHTS, UT_SLOT_UNTYPED,
			      "the untyped lacks a right that its node needs");
		ut_fail_detail(call, UT_RESOURCE_NONE, rights, cmd.info.rights);
	}
	*size = cmd.info.size;
	*no_map = cmd.info.flags & UT_INFO_NO_MAP;
	return ret;
}

/* Makes a node that cannot be opened yet, and takes a reference to @cspace for it. */
struct ut_named *ut_node_create(struct ut_call *call, const struct ut_kind *kind,
				const struct ut_name *info, struct file *cspace)
{
	struct ut_named *named;
	bool no_map = false;
	u64 size = 0;
	u32 minor;
	int ret;

	if (info->cache > UT_CACHE_WRITE_COMBINED || (info->cache && info->kind == UT_NAME_GRANT))
		return ERR_PTR(ut_fail_argument(call, "%u is not a cache mode for this kind",
						info->cache));
	ret = check_untyped(call, cspace, kind->rights, &size, &no_map);
	if (!ret && no_map && info->kind == UT_NAME_HEAP)
		ret = ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			      "no-map memory has no pages to make dma-bufs of: use a reusable area");
	if (ret)
		return ERR_PTR(ret);
	named = kzalloc(kind->size, GFP_KERNEL_ACCOUNT);
	if (!named || xa_alloc_cyclic(&minors, &minor, NULL, XA_LIMIT(0, NR_MINORS - 1),
				      &next_minor, GFP_KERNEL_ACCOUNT) < 0) {
		kfree(named);
		return ERR_PTR(ut_fail_linux(call, "a device node"));
	}

	device_initialize(&named->dev);
	named->dev.type = &node_type;
	named->dev.devt = MKDEV(major, minor);
	named->kind = kind;
	named->info = *info;
	named->size = size;
	named->no_map = no_map;
	INIT_LIST_HEAD(&named->link);
	spin_lock_init(&named->lock);
	named->cspace = get_file(cspace);
	return named;
}

/* Lets the node be opened. The entry is reserved, so storing it cannot fail. */
void ut_node_enable(struct ut_named *named)
{
	xa_store(&minors, MINOR(named->dev.devt), named, GFP_KERNEL);
}

/* Ends the node's service, and gives the caller its reference to the CSpace. Once only. */
struct file *ut_node_disable(struct ut_named *named)
{
	struct file *cspace;

	xa_erase(&minors, MINOR(named->dev.devt));
	spin_lock(&named->lock);
	cspace = named->cspace;
	named->cspace = NULL;
	spin_unlock(&named->lock);
	return cspace;
}

/* Undoes ut_node_create(), and revokes nothing. */
void ut_node_discard(struct ut_named *named)
{
	fput(ut_node_disable(named));
	put_device(&named->dev);
}

/* Returns a reference to the CSpace, or NULL once the name is destroyed. */
struct file *ut_node_cspace(struct ut_named *named)
{
	struct file *cspace;

	spin_lock(&named->lock);
	cspace = named->cspace ? get_file(named->cspace) : NULL;
	spin_unlock(&named->lock);
	return cspace;
}

/* The programs that use heaps and buffers know the errors of ordinary drivers. */
int ut_node_errno(int ret)
{
	if (ret == -ENOSPC)
		return -ENOMEM;
	return ret == -EKEYREVOKED || ret == -ENOENT ? -ENODEV : ret;
}

bool ut_path_exists(const char *name)
{
	struct path path;

	if (kern_path(name, 0, &path))
		return false;
	path_put(&path);
	return true;
}

static int node_open(struct inode *inode, struct file *filp)
{
	struct ut_named *named;
	int ret;

	xa_lock(&minors);
	named = xa_load(&minors, iminor(inode));
	if (named)
		get_device(&named->dev);
	xa_unlock(&minors);
	if (!named)
		return -ENODEV;

	/* Both tables have one owner, whose reference passes from one to the other. */
	filp->f_op = named->kind->fops;
	filp->private_data = named;
	ret = filp->f_op->open(inode, filp);
	if (ret)
		put_device(&named->dev);
	return ret;
}

int ut_node_release(struct inode *inode, struct file *filp)
{
	struct ut_named *named = filp->private_data;

	put_device(&named->dev);
	return 0;
}

static const struct file_operations node_fops = {
	.owner = THIS_MODULE,
	.open = node_open,
};

int ut_nodes_init(void)
{
	major = __register_chrdev(0, 0, NR_MINORS, KBUILD_MODNAME, &node_fops);
	return min(major, 0);
}

void ut_nodes_exit(void)
{
	__unregister_chrdev(major, 0, NR_MINORS, KBUILD_MODNAME);
}
