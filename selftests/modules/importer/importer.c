// SPDX-License-Identifier: GPL-2.0-only
/*
 * A driver that imports a dma-buf, for the tests. Its device has no IOMMU, so it
 * can stand in for the hardware by reading at the bus addresses.
 */
#include <linux/dma-buf.h>
#include <linux/dma-direct.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "importer.h"
#include "untyped/compat.h"

struct import {
	struct dma_buf *dmabuf;
	struct dma_buf_attachment *attachment;
	struct sg_table *table;
	enum dma_data_direction direction;
	struct iosys_map map;
};

static struct miscdevice importer;
static struct device_dma_parameters dma_parms;

static unsigned long long limit;
module_param(limit, ullong, 0644);
MODULE_PARM_DESC(limit, "The highest bus address that the device reaches, or 0 for any");

static int map_for_dma(struct import *import, enum dma_data_direction direction)
{
	import->attachment = dma_buf_attach(import->dmabuf, importer.this_device);
	if (IS_ERR(import->attachment))
		return PTR_ERR(import->attachment);

	import->direction = direction;
	import->table = dma_buf_map_attachment_unlocked(import->attachment, direction);
	if (IS_ERR(import->table))
		dma_buf_detach(import->dmabuf, import->attachment);
	return PTR_ERR_OR_ZERO(import->table);
}

static long importer_ioctl(struct file *filp, unsigned int number, unsigned long fd)
{
	struct import import = { .dmabuf = dma_buf_get(fd) }, *kept = filp->private_data;
	int ret;

	if (IS_ERR(import.dmabuf))
		return PTR_ERR(import.dmabuf);

	dma_parms.max_segment_size = number == IMPORTER_MAP_SMALL ? SZ_1K : SZ_64K;
	if (number == IMPORTER_MAP_WHOLE)
		dma_parms.max_segment_size = UINT_MAX;
	importer.this_device->bus_dma_limit = limit;
	if (kept->dmabuf)
		ret = -EBUSY;
	else if (number == IMPORTER_VMAP)
		ret = dma_buf_vmap_unlocked(import.dmabuf, &import.map);
	else if (number == IMPORTER_MAP_TO_DEVICE)
		ret = map_for_dma(&import, DMA_TO_DEVICE);
	else
		ret = map_for_dma(&import, DMA_BIDIRECTIONAL);

	if (ret)
		dma_buf_put(import.dmabuf);
	else
		*kept = import;
	return ret;
}

/* Reads no further than the end of one segment. */
static ssize_t importer_read(struct file *filp, char __user *to, size_t size, loff_t *pos)
{
	struct import *import = filp->private_data;
	struct scatterlist *segment;
	loff_t offset = *pos;
	phys_addr_t phys;
	ssize_t done;
	int i;

	if (!import->dmabuf)
		return -ENODATA;
	if (!import->table)
		return simple_read_from_buffer(to, size, pos, import->map.vaddr,
					       import->dmabuf->size);

	for_each_sgtable_dma_sg(import->table, segment, i) {
		if (offset < sg_dma_len(segment)) {
			phys = dma_to_phys(importer.this_device, sg_dma_address(segment));
			done = simple_read_from_buffer(to, size, &offset, phys_to_virt(phys),
						       sg_dma_len(segment));
			*pos += max_t(ssize_t, done, 0);
			return done;
		}
		offset -= sg_dma_len(segment);
	}
	return 0;
}

static int importer_open(struct inode *inode, struct file *filp)
{
	struct import *import = kzalloc(sizeof(*import), GFP_KERNEL);

	filp->private_data = import;
	return import ? 0 : -ENOMEM;
}

static int importer_release(struct inode *inode, struct file *filp)
{
	struct import *import = filp->private_data;

	if (import->table) {
		dma_buf_unmap_attachment_unlocked(import->attachment, import->table,
						  import->direction);
		dma_buf_detach(import->dmabuf, import->attachment);
	} else if (import->dmabuf) {
		dma_buf_vunmap_unlocked(import->dmabuf, &import->map);
	}
	if (import->dmabuf)
		dma_buf_put(import->dmabuf);
	kfree(import);
	return 0;
}

static const struct file_operations importer_ops = {
	.owner = THIS_MODULE,
	.open = importer_open,
	.release = importer_release,
	.read = importer_read,
	.unlocked_ioctl = importer_ioctl,
};

static struct miscdevice importer = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "importer",
	.fops = &importer_ops,
};

static int __init importer_init(void)
{
	int ret = misc_register(&importer);

	if (ret)
		return ret;
	importer.this_device->dma_parms = &dma_parms;
	ret = dma_coerce_mask_and_coherent(importer.this_device, DMA_BIT_MASK(64));
	if (ret)
		misc_deregister(&importer);
	return ret;
}
module_init(importer_init);

static void __exit importer_exit(void)
{
	misc_deregister(&importer);
}
module_exit(importer_exit);

UT_IMPORT_NS(DMA_BUF);
MODULE_DESCRIPTION("A dma-buf importer for untyped's tests");
MODULE_LICENSE("GPL");
