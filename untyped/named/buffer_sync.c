// SPDX-License-Identifier: GPL-2.0-only
/*
 * Passing a named buffer between the CPU and devices, and the sysfs files that do so.
 */
#include <linux/bitfield.h>

#include "untyped/named/buffer.h"

/* A value for sync_for_cpu or sync_for_device that is more than 1 has these fields. */
#define PACKED_OFFSET		GENMASK_ULL(63, 32)
#define PACKED_SIZE		GENMASK_ULL(31, 4)
#define PACKED_DIRECTION	GENMASK_ULL(3, 2)

/* Context: takes the buffer's lock. */
int ut_buffer_sync(struct ut_named_buffer *buffer, const struct ut_sync_range *range,
		   bool for_device)
{
	struct ut_cmd_sync cmd = {
		.hdr.flags = for_device ? UT_SYNC_FOR_DEVICE : UT_SYNC_FOR_CPU,
		.frame = UT_SELF,
		.offset = range->offset,
		.length = range->size,
	};
	u64 size = buffer->named.size;
	struct file *frame;
	int ret = 0;

	if (range->offset > size || range->size > size - range->offset)
		return -EINVAL;
	frame = ut_buffer_frame(buffer);
	if (!frame)
		return -ENODEV;
	/* A device that has only read leaves the CPU's lines as good as they were. */
	if (!buffer->coherent && range->size && (for_device || range->direction != DMA_TO_DEVICE))
		ret = ut_file_call(frame, UT_IOC_SYNC, &cmd, NULL, NULL);
	fput(frame);
	return ut_node_errno(ret);
}

/* Acts on a value that was written to sync_for_cpu or sync_for_device. */
int ut_buffer_sync_packed(struct ut_named_buffer *buffer, u64 value, bool for_device)
{
	struct ut_sync_range range = {
		.offset = FIELD_GET(PACKED_OFFSET, value),
		.size = value & PACKED_SIZE,
		.direction = FIELD_GET(PACKED_DIRECTION, value),
	};
	int ret;

	if (!value)
		return 0;
	if (range.direction == DMA_NONE)
		return -EINVAL;
	mutex_lock(&buffer->lock);
	if (value == 1)
		range = buffer->range;
	mutex_unlock(&buffer->lock);

	ret = ut_buffer_sync(buffer, &range, for_device);
	if (ret)
		return ret;
	mutex_lock(&buffer->lock);
	buffer->owner = for_device;
	mutex_unlock(&buffer->lock);
	return 0;
}

static struct ut_named_buffer *dev_buffer(struct device *dev)
{
	return to_named_buffer(to_named(dev));
}

static ssize_t store_setting(struct ut_named_buffer *buffer, u64 *setting, u64 most,
			     const char *text, size_t length)
{
	u64 value;

	if (kstrtou64(text, 0, &value) || value > most)
		return -EINVAL;
	mutex_lock(&buffer->lock);
	*setting = value;
	mutex_unlock(&buffer->lock);
	return length;
}

static ssize_t store_sync(struct device *dev, bool for_device, const char *text, size_t length)
{
	u64 value;

	if (kstrtou64(text, 0, &value))
		return -EINVAL;
	return ut_buffer_sync_packed(dev_buffer(dev), value, for_device) ?: (ssize_t)length;
}

/* In these macros, @value, @field and @most may name "buffer". */
#define SHOW(name, format, value)							\
static ssize_t name##_show(struct device *dev, struct device_attribute *attr, char *text) \
{											\
	struct ut_named_buffer *buffer = dev_buffer(dev);				\
	ssize_t length;									\
											\
	mutex_lock(&buffer->lock);							\
	length = sysfs_emit(text, format "\n", value);					\
	mutex_unlock(&buffer->lock);							\
	return length;									\
}

#define STORE(name, field, most)							\
static ssize_t name##_store(struct device *dev, struct device_attribute *attr,		\
			    const char *text, size_t length)				\
{											\
	struct ut_named_buffer *buffer = dev_buffer(dev);				\
											\
	return store_setting(buffer, &(field), most, text, length);			\
}

SHOW(driver_version, "%s", UT_UDMABUF_VERSION)
SHOW(ioctl_version, "%d", UT_UDMABUF_IOCTLS)
SHOW(quirk_mmap_mode, "%d", UT_UDMABUF_MMAP_MODE)
SHOW(phys_addr, "0x%016llx", ut_buffer_address(buffer))
SHOW(size, "%llu", buffer->named.size)
SHOW(dma_coherent, "%d", buffer->coherent)
SHOW(sync_owner, "%llu", buffer->owner)
SHOW(sync_mode, "%llu", buffer->mode)
SHOW(sync_offset, "0x%llx", buffer->range.offset)
SHOW(sync_size, "%llu", buffer->range.size)
SHOW(sync_direction, "%llu", buffer->range.direction)
SHOW(sync_for_cpu, "%d", 0)
SHOW(sync_for_device, "%d", 0)

STORE(sync_mode, buffer->mode, UT_SYNC_MODE_MAX)
STORE(sync_offset, buffer->range.offset, buffer->named.size)
STORE(sync_size, buffer->range.size, buffer->named.size)
STORE(sync_direction, buffer->range.direction, DMA_FROM_DEVICE)

static ssize_t sync_for_cpu_store(struct device *dev, struct device_attribute *attr,
				  const char *text, size_t length)
{
	return store_sync(dev, false, text, length);
}

static ssize_t sync_for_device_store(struct device *dev, struct device_attribute *attr,
				     const char *text, size_t length)
{
	return store_sync(dev, true, text, length);
}

static DEVICE_ATTR_RO(driver_version);
static DEVICE_ATTR_RO(ioctl_version);
static DEVICE_ATTR_RO(quirk_mmap_mode);
static DEVICE_ATTR_RO(phys_addr);
static DEVICE_ATTR_RO(size);
static DEVICE_ATTR_RO(dma_coherent);
static DEVICE_ATTR_RO(sync_owner);
static DEVICE_ATTR_RW(sync_mode);
static DEVICE_ATTR_RW(sync_offset);
static DEVICE_ATTR_RW(sync_size);
static DEVICE_ATTR_RW(sync_direction);
static DEVICE_ATTR_RW(sync_for_cpu);
static DEVICE_ATTR_RW(sync_for_device);

static struct attribute *buffer_attrs[] = {
	&dev_attr_driver_version.attr,
	&dev_attr_ioctl_version.attr,
	&dev_attr_quirk_mmap_mode.attr,
	&dev_attr_phys_addr.attr,
	&dev_attr_size.attr,
	&dev_attr_dma_coherent.attr,
	&dev_attr_sync_owner.attr,
	&dev_attr_sync_mode.attr,
	&dev_attr_sync_offset.attr,
	&dev_attr_sync_size.attr,
	&dev_attr_sync_direction.attr,
	&dev_attr_sync_for_cpu.attr,
	&dev_attr_sync_for_device.attr,
	NULL
};

/* Anyone can read the files. The owner can write them, and so can a group that writes the node. */
static umode_t buffer_attr_mode(struct kobject *kobj, struct attribute *attr, int index)
{
	umode_t node = to_named(kobj_to_dev(kobj))->info.mode;

	return 0444 | (attr->mode & 0200 ? 0200 | (node & 0020) : 0);
}

static const struct attribute_group buffer_group = {
	.attrs = buffer_attrs,
	.is_visible = buffer_attr_mode,
};

const struct attribute_group *ut_buffer_groups[] = { &buffer_group, NULL };
