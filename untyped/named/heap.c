// SPDX-License-Identifier: GPL-2.0-only
/*
 * A node with the ABI of Linux's dma-buf heaps. Linux's own code for them cannot be
 * used: a module cannot add a heap on every kernel, nor remove one on any.
 */
#include <linux/module.h>
#include <linux/uaccess.h>
#include <uapi/linux/dma-heap.h>

#include "untyped/named/named.h"

/* The dma-buf ends up with the Frame's only capability, so the pages return when it goes. */
static struct file *allocate(struct ut_named *heap, u64 size, int access)
{
	struct ut_cmd_buffer cmd = {
		.untyped = UT_SLOT_UNTYPED,
		.size = size,
		/* Aligning for huge mappings would leave gaps, and a quota must hold its size. */
		.align = PAGE_SIZE,
		.cache = heap->info.cache,
	};
	struct file *cspace, *frame, *dmabuf;
	struct ut_error error;
	int ret;

	if (size > heap->size)
		return ERR_PTR(-ENOMEM);
	cspace = ut_node_cspace(heap);
	if (!cspace)
		return ERR_PTR(-ENODEV);

	ret = ut_file_call(cspace, UT_IOC_BUFFER, &cmd, &error, &frame);
	if (ret) {
		dmabuf = ERR_PTR(ret);
	} else {
		/* As on Linux's heaps, @access limits mappings and not devices. */
		dmabuf = ut_file_dmabuf_of(cspace, frame, size, UT_RIGHT_READ | UT_RIGHT_WRITE,
					   access, &error);
		fput(frame);
	}
	fput(cspace);
	return dmabuf;
}

/*
 * Linux goes by the number alone, and takes the argument's size and direction from the
 * caller. What an older caller lacks reads as zero, and a newer one's excess is ignored.
 */
static long heap_ioctl(struct file *filp, unsigned int number, unsigned long arg)
{
	struct dma_heap_allocation_data data = {};
	size_t size = min_t(size_t, _IOC_SIZE(number), sizeof(data));
	void __user *user = (void __user *)arg;
	struct file *dmabuf;
	u64 length;
	int fd;

	if (_IOC_NR(number) != _IOC_NR(DMA_HEAP_IOCTL_ALLOC))
		return -EINVAL;
	if (number & IOC_IN && copy_from_user(&data, user, size))
		return -EFAULT;
	length = ALIGN(data.len, PAGE_SIZE);
	if (!length || data.fd || data.fd_flags & ~DMA_HEAP_VALID_FD_FLAGS || data.heap_flags)
		return -EINVAL;

	dmabuf = allocate(filp->private_data, length, data.fd_flags & O_ACCMODE);
	if (IS_ERR(dmabuf))
		return ut_node_errno(PTR_ERR(dmabuf));
	fd = get_unused_fd_flags(data.fd_flags);
	data.fd = fd;
	if (fd >= 0 && number & IOC_OUT && copy_to_user(user, &data, size)) {
		put_unused_fd(fd);
		fd = -EFAULT;
	}
	if (fd < 0) {
		fput(dmabuf);
		return fd;
	}
	fd_install(fd, dmabuf);
	return 0;
}

static const struct file_operations heap_fops = {
	.owner = THIS_MODULE,
	.open = nonseekable_open,
	.release = ut_node_release,
	.unlocked_ioctl = heap_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};

static int heap_prepare(struct ut_call *call, struct ut_named *named)
{
	if (IS_ENABLED(CONFIG_DMA_SHARED_BUFFER))
		return 0;
	return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
		       "this kernel was built without CONFIG_DMA_SHARED_BUFFER");
}

const struct ut_kind ut_heap_kind = {
	.prefix = "dma_heap/",
	.size = sizeof(struct ut_named),
	.rights = UT_RIGHT_READ | UT_RIGHT_WRITE | UT_RIGHT_RETYPE | UT_RIGHT_PIN,
	.prepare = heap_prepare,
	.fops = &heap_fops,
};
