// SPDX-License-Identifier: GPL-2.0-only
/*
 * Making a named buffer, and mapping, reading and writing its node.
 */
#include <linux/dma-map-ops.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/uio.h>

#include "untyped/linux/io.h"
#include "untyped/named/buffer.h"

#define CLASS_NAME	"u-dma-buf"

/* Makes a dma-buf of whole pages. Returns an ERR_PTR on failure. */
static struct file *make_dmabuf(struct ut_named_buffer *buffer, u64 offset, u64 size, bool write)
{
	struct ut_cmd_dmabuf cmd = {
		.cap = UT_SLOT_BUFFER,
		.offset = offset,
		.length = size,
		.rights = UT_RIGHT_READ | (write ? UT_RIGHT_WRITE : 0),
	};
	struct file *cspace = ut_node_cspace(&buffer->named), *dmabuf;
	struct ut_error error;
	int ret;

	if (!cspace)
		return ERR_PTR(-ENODEV);
	ret = ut_file_call(cspace, UT_IOC_DMABUF, &cmd, &error, &dmabuf);
	fput(cspace);
	return ret ? ERR_PTR(ut_node_errno(ret)) : dmabuf;
}

/* Returns a reference to the Frame's descriptor, or NULL once the name is destroyed. */
struct file *ut_buffer_frame(struct ut_named_buffer *buffer)
{
	struct file *frame;

	mutex_lock(&buffer->lock);
	frame = buffer->frame ? get_file(buffer->frame) : NULL;
	mutex_unlock(&buffer->lock);
	return frame;
}

static struct ut_named_buffer *file_buffer(struct file *filp)
{
	return to_named_buffer(filp->private_data);
}

/* The cache mode that a file's @flags ask for. Context: the buffer's lock. */
static enum ut_cache wanted_cache(struct ut_named_buffer *buffer, unsigned int flags)
{
	if (!(buffer->mode & UT_SYNC_ALWAYS) && !(flags & O_DSYNC))
		return UT_CACHE_CACHED;

	switch (buffer->mode & ~UT_SYNC_ALWAYS) {
	case UT_SYNC_UNCACHED:
		return UT_CACHE_UNCACHED;
	case UT_SYNC_WRITE_COMBINED:
		return UT_CACHE_WRITE_COMBINED;
	case UT_SYNC_COHERENT:
		return buffer->coherent ? UT_CACHE_CACHED : UT_CACHE_WRITE_COMBINED;
	default:
		return UT_CACHE_CACHED;
	}
}

static ssize_t copy_frame(struct ut_named_buffer *buffer, loff_t offset, struct iov_iter *iter)
{
	struct file *frame = ut_buffer_frame(buffer);
	struct kiocb iocb;
	ssize_t ret;

	if (!frame)
		return -ENODEV;
	init_sync_kiocb(&iocb, frame);
	iocb.ki_pos = offset;
	ret = ut_file_read_write(&iocb, iter);
	fput(frame);
	return ret < 0 ? ut_node_errno(ret) : ret;
}

/*
 * For a file that would bypass the cache, the bytes come from memory and go to it, even if the
 * Frame is cached. Lines are written back before they are dropped, so that no write is lost.
 */
static ssize_t buffer_copy(struct kiocb *iocb, struct iov_iter *iter)
{
	struct ut_named_buffer *buffer = file_buffer(iocb->ki_filp);
	struct ut_sync_range range = { .offset = iocb->ki_pos, .direction = DMA_BIDIRECTIONAL };
	bool write = iov_iter_rw(iter) == WRITE, bypass;
	ssize_t ret = 0;

	if (!iov_iter_count(iter))
		return 0;
	if (range.offset >= buffer->named.size)
		return write ? -ENOSPC : 0;
	range.size = min_t(u64, iov_iter_count(iter), buffer->named.size - range.offset);

	mutex_lock(&buffer->lock);
	bypass = wanted_cache(buffer, iocb->ki_filp->f_flags) != UT_CACHE_CACHED;
	mutex_unlock(&buffer->lock);

	if (bypass)
		ret = ut_buffer_sync(buffer, &range, true) ?: ut_buffer_sync(buffer, &range, false);
	ret = ret ?: copy_frame(buffer, range.offset, iter);
	if (ret > 0 && bypass && write)
		ret = ut_buffer_sync(buffer, &range, true) ?: ret;
	if (ret > 0)
		iocb->ki_pos += ret;
	return ret;
}

static loff_t buffer_llseek(struct file *filp, loff_t offset, int whence)
{
	return fixed_size_llseek(filp, offset, whence, file_buffer(filp)->named.size);
}

/* Gives the Frame the cache mode that a file's @flags ask for. Context: the buffer's lock. */
static int set_cache(struct ut_named_buffer *buffer, unsigned int flags)
{
	int ret;

	if (!buffer->frame)
		return -ENODEV;
	if (buffer->named.no_map)
		return 0;
	ret = ut_file_set_cache(buffer->frame, wanted_cache(buffer, flags));
	if (ret == -EBUSY)
		dev_notice_ratelimited(&buffer->named.dev,
				       "refused process %d: in use with another cache mode; all users must agree on O_SYNC\n",
				       task_tgid_nr(current));
	return ut_node_errno(ret);
}

static int buffer_mmap(struct file *filp, struct vm_area_struct *vma)
{
	struct ut_named_buffer *buffer = file_buffer(filp);
	u64 pages = buffer->named.size >> PAGE_SHIFT;
	int ret;

	if (vma->vm_pgoff > pages || vma_pages(vma) > pages - vma->vm_pgoff)
		return -ENXIO;
	mutex_lock(&buffer->lock);
	ret = set_cache(buffer, filp->f_flags);
	if (!ret) {
		/* The mapping becomes one of the Frame's descriptor, where a revoke finds it. */
		vma_set_file(vma, buffer->frame);
		ret = ut_node_errno(buffer->frame->f_op->mmap(buffer->frame, vma));
	}
	mutex_unlock(&buffer->lock);
	return ret;
}

/* Makes a dma-buf of whole pages, with the access and the cache mode of open()'s @flags. */
struct file *ut_buffer_export(struct ut_named_buffer *buffer, unsigned int flags, u64 offset,
			      u64 size)
{
	struct file *dmabuf;
	int ret;

	mutex_lock(&buffer->lock);
	ret = set_cache(buffer, flags);
	dmabuf = ret ? ERR_PTR(ret) : make_dmabuf(buffer, offset, size, flags & O_ACCMODE);
	mutex_unlock(&buffer->lock);
	return dmabuf;
}

static int buffer_open(struct inode *inode, struct file *filp)
{
	return 0;
}

static const struct file_operations buffer_fops = {
	.owner = THIS_MODULE,
	.open = buffer_open,
	.release = ut_node_release,
	.llseek = buffer_llseek,
	.read_iter = buffer_copy,
	.write_iter = buffer_copy,
	.fsync = noop_fsync,
	.mmap = buffer_mmap,
	.get_unmapped_area = thp_get_unmapped_area,
	.unlocked_ioctl = ut_buffer_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};

/* The sysfs files belong to whoever owns the node. */
static void buffer_ownership(ut_ownership_const struct device *dev, kuid_t *uid, kgid_t *gid)
{
	const struct ut_named *named = to_named(dev);

	*uid = KUIDT_INIT(named->info.uid);
	*gid = KGIDT_INIT(named->info.gid);
}

/* The class exists only while a buffer does, so that u-dma-buf can have it otherwise. */
static struct class buffer_class = {
	.name = CLASS_NAME,
	.dev_groups = ut_buffer_groups,
	.get_ownership = buffer_ownership,
};

static unsigned int nr_buffers;

static int get_class(struct ut_call *call)
{
	if (!nr_buffers) {
		/* Registering a class twice would fail too, but with a backtrace in the log. */
		if (ut_path_exists("/sys/class/" CLASS_NAME))
			return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
				       "another driver has /sys/class/%s: 'rmmod %s' frees it",
				       CLASS_NAME, CLASS_NAME);
		if (class_register(&buffer_class))
			return ut_fail_linux(call, "the class " CLASS_NAME);
	}
	nr_buffers++;
	return 0;
}

static void put_class(void)
{
	if (!--nr_buffers)
		class_unregister(&buffer_class);
}

static void delete_frame(struct ut_named *named)
{
	struct ut_cmd_cap cmd = { .cap = UT_SLOT_BUFFER };
	struct ut_error error;

	ut_file_call(named->cspace, UT_IOC_DELETE, &cmd, &error, NULL);
}

static int make_frame(struct ut_call *call, struct ut_named_buffer *buffer)
{
	struct ut_named *named = &buffer->named;
	struct ut_cmd_retype retype = {
		.hdr.flags = UT_RETYPE_REUSABLE,
		.untyped = UT_SLOT_UNTYPED,
		.dest = UT_SLOT_BUFFER,
		.shape = { .type = UT_TYPE_FRAME, .size = named->size, .cache = named->info.cache },
		.count = 1,
	};
	struct ut_cmd_export export = {
		.cap = UT_SLOT_BUFFER,
		.demand = UT_NO_CAP,
		.rights = UT_RIGHT_READ | UT_RIGHT_WRITE,
	};
	int ret;

	ret = ut_file_call(named->cspace, UT_IOC_RETYPE, &retype, &call->error, NULL);
	if (ret)
		return ret;
	buffer->phys = retype.phys;
	ret = ut_file_call(named->cspace, UT_IOC_EXPORT, &export, &call->error, &buffer->frame);
	if (ret)
		delete_frame(named);
	return ret;
}

/* A buffer from the device tree has a parent, and comes with its settings. */
static void set_defaults(struct ut_named_buffer *buffer)
{
	static const u8 modes[] = {
		[UT_CACHE_DEFAULT] = UT_SYNC_UNCACHED,
		[UT_CACHE_CACHED] = UT_SYNC_CACHED,
		[UT_CACHE_UNCACHED] = UT_SYNC_UNCACHED | UT_SYNC_ALWAYS,
		[UT_CACHE_WRITE_COMBINED] = UT_SYNC_WRITE_COMBINED | UT_SYNC_ALWAYS,
	};
	struct ut_named *named = &buffer->named;

	if (named->dev.parent)
		return;
	buffer->coherent = dev_is_dma_coherent(&named->dev);
	buffer->mode = modes[named->info.cache];
	buffer->range.size = named->size;
}

static int buffer_prepare(struct ut_call *call, struct ut_named *named)
{
	struct ut_named_buffer *buffer = to_named_buffer(named);
	int ret;

	if (dma_coerce_mask_and_coherent(&named->dev, DMA_BIT_MASK(64)))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP, "this kernel has no DMA");
	mutex_init(&buffer->lock);
	set_defaults(buffer);
	named->dev.class = &buffer_class;

	ret = get_class(call);
	if (ret)
		return ret;
	ret = make_frame(call, buffer);
	if (ret)
		put_class();
	return ret;
}

static void buffer_retire(struct ut_named *named)
{
	struct ut_named_buffer *buffer = to_named_buffer(named);

	mutex_lock(&buffer->lock);
	fput(buffer->frame);
	buffer->frame = NULL;
	mutex_unlock(&buffer->lock);
	/* A name that failed to appear leaves its creator's CSpace as it was. */
	if (named->cspace)
		delete_frame(named);
	put_class();
}

const struct ut_kind ut_buffer_kind = {
	.prefix = "",
	.size = sizeof(struct ut_named_buffer),
	.rights = UT_RIGHT_READ | UT_RIGHT_WRITE | UT_RIGHT_RETYPE | UT_RIGHT_PHYS | UT_RIGHT_PIN,
	.prepare = buffer_prepare,
	.retire = buffer_retire,
	.fops = &buffer_fops,
};
