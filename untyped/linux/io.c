// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reading and writing a Frame or MemoryObject with no mapping.
 *
 * Pages are found as a fault finds them, so holes are filled and shared pages are copied.
 * The user's buffer may be a mapping of the same object. So the bytes pass through a
 * kernel buffer, and the call leaves before the user's is touched.
 */
#include <linux/io.h>
#include <linux/slab.h>
#include <linux/uio.h>
#include <linux/vmalloc.h>

#include "untyped/linux/host.h"
#include "untyped/linux/io.h"
#include "untyped/linux/module.h"
#include "untyped/map/fault.h"

/* The length in bytes of a descriptor that ut_file_is_memory(), or -EKEYREVOKED. */
loff_t ut_file_size(struct ut_file *file)
{
	loff_t size = -EKEYREVOKED;
	struct ut_cap *cap;

	ut_lock(&ut_core);
	cap = ut_cap_deref(&ut_core, &file->handle.ref);
	if (cap)
		/* During a resize, either length will do. */
		size = ut_bytes(data_race(ut_to_mappable(cap->object)->pages));
	ut_unlock(&ut_core);
	return size;
}

/* The kernel's own mapping of the page may be cached, so this makes one like the user's. */
static int copy_uncached(enum ut_cache cache, unsigned long pfn, size_t offset, void *buf,
			 size_t len, bool write)
{
	struct page *page = pfn_to_page(pfn);
	void *alias = vmap(&page, 1, VM_MAP, ut_cache_prot(cache, false, PAGE_KERNEL));
	void __iomem *memory = (void __force __iomem *)alias + offset;

	if (!alias)
		return -ENOMEM;
	if (write) {
		memcpy_toio(memory, buf, len);
		/* Combined writes reach memory before the caller can tell a device of them. */
		wmb();
	} else {
		memcpy_fromio(buf, memory, len);
	}
	vunmap(alias);
	return 0;
}

static int copy_locked(struct ut_fault *fault, u64 offset, void *buf, size_t len, bool write)
{
	struct ut_run run;
	void *memory;
	bool fixed;
	int cause;

	/* Even reading a register can change it. */
	if (fault->object->device)
		return -EOPNOTSUPP;
	cause = ut_fault_resolve(fault, offset >> PAGE_SHIFT, write, &run, &fixed);
	if (cause == UT_FAULT_KILLED)
		return -EINTR;
	if (cause)
		return cause == UT_FAULT_HOLE ? -ENXIO : -ENOMEM;
	/* The module's own mapping of a no-map pool is like the user's. */
	if (fault->object->cache != UT_CACHE_CACHED && !fault->object->no_map)
		return copy_uncached(fault->object->cache, run.pfn, offset_in_page(offset), buf,
				     len, write);

	memory = pmm_virt(&ut_core.pmm, ut_run_frame(&ut_core, &run)) + offset_in_page(offset);
	memcpy(write ? memory : buf, write ? buf : memory, len);
	if (write && fault->object->no_map)
		wmb(); /* as in copy_uncached() */
	return 0;
}

static ssize_t copy_entered(struct ut_call *call, struct ut_space *space, u64 offset, void *buf,
			    size_t len, bool write)
{
	struct ut_fault fault;
	int ret;

	ret = ut_fault_begin(&fault, call, space, offset >> PAGE_SHIFT,
			     write ? UT_RIGHT_WRITE : UT_RIGHT_READ);
	if (ret == UT_FAULT_UNMAPPED)
		return 0;
	if (ret)
		return ret == UT_FAULT_KILLED ? -EINTR : -EACCES;
	ret = copy_locked(&fault, offset, buf, len, write);
	ut_fault_end(&fault);
	return ret ?: (ssize_t)len;
}

/**
 * ut_file_copy() - copy between a kernel buffer and one page that a descriptor shows
 * @file: a descriptor that has a view
 * @offset: in bytes of the view's space
 * @buf: the kernel buffer
 * @len: how many bytes; not 0, and not past the end of the page
 * @write: copy from @buf
 *
 * Context: Enters and leaves a call of its own. May sleep.
 * Return: @len, 0 if @offset is past the end, or an errno.
 */
ssize_t ut_file_copy(struct ut_file *file, u64 offset, void *buf, size_t len, bool write)
{
	struct ut_call call;
	ssize_t ret;

	ret = ut_file_enter(&call, &ut_core, file);
	if (!ret)
		ret = copy_entered(&call, file->view.space, offset, buf, len, write);
	ut_call_leave(&call);
	return ret;
}

static ssize_t read_part(struct ut_file *file, u64 offset, void *buf, size_t len,
			 struct iov_iter *iter)
{
	ssize_t ret = ut_file_copy(file, offset, buf, len, false);

	if (ret <= 0)
		return ret;
	ret = copy_to_iter(buf, len, iter);
	return ret ?: -EFAULT;
}

static ssize_t write_part(struct ut_file *file, u64 offset, void *buf, size_t len,
			  struct iov_iter *iter)
{
	ssize_t ret;

	len = copy_from_iter(buf, len, iter);
	if (!len)
		return -EFAULT;
	ret = ut_file_copy(file, offset, buf, len, true);
	if (ret <= 0)
		iov_iter_revert(iter, len);
	return ret ?: -ENOSPC;
}

ssize_t ut_file_read_write(struct kiocb *iocb, struct iov_iter *iter)
{
	struct ut_file *file = iocb->ki_filp->private_data;
	bool write = iov_iter_rw(iter) == WRITE;
	ssize_t done = 0, part = 0;
	void *buf;

	if (!ut_file_is_memory(file))
		return -EINVAL;
	if (write && iocb->ki_flags & IOCB_APPEND)
		return -ENOSPC;
	buf = kmalloc(PAGE_SIZE, GFP_KERNEL);
	if (!buf)
		return -ENOMEM;

	while (iov_iter_count(iter)) {
		size_t len = min_t(size_t, iov_iter_count(iter),
				   PAGE_SIZE - offset_in_page(iocb->ki_pos));

		if (fatal_signal_pending(current))
			part = -EINTR;
		else if (write)
			part = write_part(file, iocb->ki_pos, buf, len, iter);
		else
			part = read_part(file, iocb->ki_pos, buf, len, iter);
		if (part <= 0)
			break;
		iocb->ki_pos += part;
		done += part;
		cond_resched();
	}
	kfree(buf);
	return done ?: part;
}

loff_t ut_file_llseek(struct file *filp, loff_t offset, int whence)
{
	struct ut_file *file = filp->private_data;
	loff_t size = ut_file_is_memory(file) ? ut_file_size(file) : -ESPIPE;
	u64 from = whence == SEEK_CUR ? filp->f_pos : whence == SEEK_END ? size : 0;

	if (size < 0)
		return size;
	/* Linux checks this itself only without UT_FOP_FAR_OFFSETS. */
	if (whence <= SEEK_END && (loff_t)(from + offset) < 0)
		return -EINVAL;
	return generic_file_llseek_size(filp, offset, whence, MAX_LFS_FILESIZE, size);
}

/* There is nothing to write back, but the caller wants to know that the bytes are still there. */
int ut_file_fsync(struct file *filp, loff_t start, loff_t end, int datasync)
{
	struct ut_file *file = filp->private_data;

	if (!ut_file_is_memory(file))
		return file->view.space ? 0 : -EINVAL;
	return min_t(loff_t, ut_file_size(file), 0);
}
