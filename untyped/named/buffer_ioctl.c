// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctls of a named buffer. Their numbers and layouts are u-dma-buf's, and programs
 * compile against that project's header.
 */
#include <linux/bitfield.h>
#include <linux/dma-direction.h>
#include <linux/uaccess.h>

#include "untyped/named/buffer.h"

struct driver_args {
	u64 flags;
	char version[16];
};

#define DRIVER_IOCTLS		GENMASK_ULL(7, 0)
#define DRIVER_MAPS_ON_FAULT	BIT_ULL(16)

struct device_args {
	u64 flags;
	u64 size;
	u64 address;
};

#define DEVICE_ADDRESS_BITS	GENMASK_ULL(7, 0)
#define DEVICE_COHERENT		BIT_ULL(9)
#define DEVICE_MMAP_MODE	GENMASK_ULL(12, 10)

/* The argument of the calls on the sync settings, and the start of an export's. */
struct range_args {
	u64 flags;
	u64 size;
	u64 offset;
};

#define SYNC_COMMAND		GENMASK_ULL(1, 0)
#define SYNC_DIRECTION		GENMASK_ULL(3, 2)
#define SYNC_MODE		GENMASK_ULL(15, 8)
#define SYNC_OWNER		BIT_ULL(16)

#define COMMAND_FOR_CPU		1
#define COMMAND_FOR_DEVICE	3

/* i386 has no padding at the end, and so another number for the call. */
struct export_args {
	struct range_args range;
	u64 address;
	s32 fd;
} __packed;

#define GET_DRIVER_INFO		_IOR('U', 1, struct driver_args)
#define GET_SIZE		_IOR('U', 2, u64)
#define GET_ADDRESS		_IOR('U', 3, u64)
#define GET_OWNER		_IOR('U', 4, u32)
#define SYNC_FOR_CPU		_IOW('U', 5, u64)
#define SYNC_FOR_DEVICE		_IOW('U', 6, u64)
#define GET_DEVICE_INFO		_IOR('U', 7, struct device_args)
#define GET_SYNC		_IOR('U', 8, struct range_args)
#define SET_SYNC		_IOW('U', 9, struct range_args)
#define EXPORT_PACKED		_IOWR('U', 10, struct export_args)
#define EXPORT			_IOWR('U', 10, u64[5])

static int reply(void __user *to, const void *from, size_t size)
{
	return copy_to_user(to, from, size) ? -EFAULT : 0;
}

static int get_driver_info(void __user *arg)
{
	struct driver_args info = {
		.flags = FIELD_PREP(DRIVER_IOCTLS, UT_UDMABUF_IOCTLS) | DRIVER_MAPS_ON_FAULT,
		.version = UT_UDMABUF_VERSION,
	};

	return reply(arg, &info, sizeof(info));
}

static int get_device_info(struct ut_named_buffer *buffer, void __user *arg)
{
	struct device_args info = {
		.size = buffer->named.size,
		.address = ut_buffer_address(buffer),
	};
	u64 bits = info.address + info.size > BIT_ULL(32) ? 64 : 32;

	info.flags = FIELD_PREP(DEVICE_ADDRESS_BITS, bits) |
		     FIELD_PREP(DEVICE_MMAP_MODE, UT_UDMABUF_MMAP_MODE) |
		     (buffer->coherent ? DEVICE_COHERENT : 0);
	return reply(arg, &info, sizeof(info));
}

static struct range_args read_settings(struct ut_named_buffer *buffer)
{
	struct range_args args;

	mutex_lock(&buffer->lock);
	args.flags = FIELD_PREP(SYNC_DIRECTION, buffer->range.direction) |
		     FIELD_PREP(SYNC_MODE, buffer->mode) | (buffer->owner ? SYNC_OWNER : 0);
	args.size = buffer->range.size;
	args.offset = buffer->range.offset;
	mutex_unlock(&buffer->lock);
	return args;
}

/* Callers leave at 0 what they do not mean to set, so a mode or a size of 0 is skipped. */
static int set_sync(struct ut_named_buffer *buffer, void __user *arg)
{
	u64 command, direction, mode, size = buffer->named.size;
	struct range_args args;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	command = FIELD_GET(SYNC_COMMAND, args.flags);
	direction = FIELD_GET(SYNC_DIRECTION, args.flags);
	mode = FIELD_GET(SYNC_MODE, args.flags);
	if (direction == DMA_NONE || mode > UT_SYNC_MODE_MAX || args.offset > size ||
	    args.size > size - args.offset)
		return -EINVAL;

	mutex_lock(&buffer->lock);
	buffer->range.offset = args.offset;
	buffer->range.size = args.size ?: buffer->range.size;
	buffer->range.direction = direction;
	buffer->mode = mode ?: buffer->mode;
	mutex_unlock(&buffer->lock);

	if (command != COMMAND_FOR_CPU && command != COMMAND_FOR_DEVICE)
		return 0;
	return ut_buffer_sync_packed(buffer, 1, command == COMMAND_FOR_DEVICE);
}

/* Takes over the reference to @made. Writes the number to @to if that is not NULL. */
static int install(struct file *made, unsigned int flags, s32 __user *to)
{
	int fd = get_unused_fd_flags(flags);

	if (fd >= 0 && to && put_user(fd, to)) {
		put_unused_fd(fd);
		fd = -EFAULT;
	}
	if (fd < 0)
		fput(made);
	else
		fd_install(fd, made);
	return fd;
}

static int export(struct ut_named_buffer *buffer, struct file *filp, void __user *arg)
{
	u64 address, size = buffer->named.size;
	struct range_args args;
	struct file *dmabuf;
	bool write;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	/* The upper half is often left as the stack had it. */
	args.flags = lower_32_bits(args.flags);
	write = args.flags & O_ACCMODE;
	if (args.flags & ~(O_ACCMODE | O_CLOEXEC | O_SYNC) || args.offset > size ||
	    args.size > size - args.offset)
		return -EINVAL;
	if (!(filp->f_mode & FMODE_READ) || (write && !(filp->f_mode & FMODE_WRITE)))
		return -EACCES;

	address = ut_buffer_address(buffer) + args.offset;
	if (reply(arg + offsetof(struct export_args, address), &address, sizeof(address)))
		return -EFAULT;
	dmabuf = ut_buffer_export(buffer, args.flags | (filp->f_flags & O_SYNC), args.offset,
				  ALIGN(args.size, PAGE_SIZE));
	if (IS_ERR(dmabuf))
		return PTR_ERR(dmabuf);
	return min(install(dmabuf, args.flags, arg + offsetof(struct export_args, fd)), 0);
}

static int export_frame(struct ut_named_buffer *buffer, struct file *filp)
{
	struct ut_cmd_export cmd = {
		.cap = UT_SLOT_BUFFER,
		.demand = UT_NO_CAP,
		.rights = UT_RIGHT_READ | UT_RIGHT_PHYS | UT_RIGHT_PIN |
			  (filp->f_mode & FMODE_WRITE ? UT_RIGHT_WRITE : 0),
	};
	struct file *cspace, *frame;
	struct ut_error error;
	int ret;

	if (!(filp->f_mode & FMODE_READ))
		return -EACCES;
	cspace = ut_node_cspace(&buffer->named);
	if (!cspace)
		return -ENODEV;
	ret = ut_file_call(cspace, UT_IOC_EXPORT, &cmd, &error, &frame);
	fput(cspace);
	return ret ? ut_node_errno(ret) : install(frame, O_CLOEXEC, NULL);
}

long ut_buffer_ioctl(struct file *filp, unsigned int number, unsigned long argument)
{
	struct ut_named_buffer *buffer = to_named_buffer(filp->private_data);
	struct range_args settings = read_settings(buffer);
	void __user *arg = (void __user *)argument;
	u64 value = ut_buffer_address(buffer);

	switch (number) {
	case GET_DRIVER_INFO:
		return get_driver_info(arg);
	case GET_DEVICE_INFO:
		return get_device_info(buffer, arg);
	case GET_SIZE:
		return reply(arg, &buffer->named.size, sizeof(u64));
	case GET_ADDRESS:
		return reply(arg, &value, sizeof(value));
	case GET_OWNER:
		return put_user(!!(settings.flags & SYNC_OWNER), (u32 __user *)arg);
	case GET_SYNC:
		return reply(arg, &settings, sizeof(settings));
	case SET_SYNC:
		return set_sync(buffer, arg);
	case SYNC_FOR_CPU:
	case SYNC_FOR_DEVICE:
		if (copy_from_user(&value, arg, sizeof(value)))
			return -EFAULT;
		return ut_buffer_sync_packed(buffer, value, number == SYNC_FOR_DEVICE);
	case EXPORT:
	case EXPORT_PACKED:
		return export(buffer, filp, arg);
	case UT_IOC_BUFFER_FRAME:
		return export_frame(buffer, filp);
	default:
		return -ENOTTY;
	}
}
