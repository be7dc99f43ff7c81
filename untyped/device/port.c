// SPDX-License-Identifier: GPL-2.0-only
/*
 * IoPorts. Each access is a call, since a process's I/O bitmap could not be revoked.
 */
#include <linux/io.h>
#include <linux/nospec.h>

#include "untyped/device/binding.h"
#include "untyped/device/device.h"
#include "untyped/device/port.h"
#include "untyped/device/reset.h"

/**
 * struct ut_io_port - an IoPort. All but @binding is valid only while it is bound.
 * @binding: the header
 * @bar: the start of the BAR
 * @first: its first port in the BAR
 * @count: how many it has
 */
struct ut_io_port {
	struct ut_binding binding;
	void __iomem *bar;
	u32 first;
	u32 count;
};

static_assert(sizeof(struct ut_io_port) <= UT_IO_PORT_SIZE);

static struct ut_io_port *to_port(struct ut_binding *binding)
{
	return container_of(binding, struct ut_io_port, binding);
}

int ut_op_port_bind(struct ut_call *call, struct ut_cmd_port_bind *cmd)
{
	struct ut_binding *binding = ut_find_unbound(call, cmd->port, UT_TYPE_IO_PORT);
	struct ut_cap *device, *hidden;
	struct ut_hardware *hw;
	struct resource *bar;
	void __iomem *ports;
	u64 size;

	if (IS_ERR(binding))
		return PTR_ERR(binding);
	device = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_READ | UT_RIGHT_WRITE);
	if (IS_ERR(device))
		return PTR_ERR(device);
	hw = ut_to_device(device->object)->hw;
	bar = ut_device_find_range(call, cmd->device, hw, cmd->index, IORESOURCE_IO);
	if (IS_ERR(bar))
		return PTR_ERR(bar);

	size = resource_size(bar);
	if (cmd->offset >= size || cmd->count > size - cmd->offset)
		return ut_fail_argument(call, "%u ports from %u run off a BAR of %llu", cmd->count,
					cmd->offset, size);
	ports = hw->ports[array_index_nospec(cmd->index, UT_NR_BARS)];
	if (!ports)
		return ut_fail(call, UT_ERR_BUSY, cmd->device,
			       "a driver has the ports (see /proc/ioports), or this kernel has no port I/O");
	hidden = ut_cap_derive(call, device, 0);
	if (IS_ERR(hidden))
		return PTR_ERR(hidden);

	to_port(binding)->bar = ports;
	to_port(binding)->first = cmd->offset;
	to_port(binding)->count = cmd->count ?: size - cmd->offset;
	ut_bind(binding, hidden, NULL, NULL);
	return 0;
}

/* Checks an access to @count registers, which start at @first in an aligned space. */
int ut_check_io(struct ut_call *call, const struct ut_cmd_io *cmd, u32 first, u32 count)
{
	if (cmd->width != 1 && cmd->width != 2 && cmd->width != 4)
		return ut_fail_argument(call, "the width is %u, and must be 1, 2 or 4", cmd->width);
	if ((u64)cmd->offset + cmd->width > count)
		return ut_fail_argument(call, "%u bytes at offset %#x are outside the %u there are",
					cmd->width, cmd->offset, count);
	if (!IS_ALIGNED(first + cmd->offset, cmd->width))
		return ut_fail_argument(call, "offset %#x is not aligned for %u bytes", cmd->offset,
					cmd->width);
	return 0;
}

static u32 read_port(void __iomem *at, u32 width)
{
	return width == 1 ? ioread8(at) : width == 2 ? ioread16(at) : ioread32(at);
}

static void write_port(void __iomem *at, u32 width, u32 value)
{
	if (width == 1)
		iowrite8(value, at);
	else if (width == 2)
		iowrite16(value, at);
	else
		iowrite32(value, at);
}

/* Drops the tree lock. The port stays bound until the call leaves. */
static int access_port(struct ut_call *call, struct ut_cmd_io *cmd, bool write)
{
	u8 right = write ? UT_RIGHT_WRITE : UT_RIGHT_READ;
	struct ut_binding *binding = ut_find_bound(call, cmd->cap, UT_TYPE_IO_PORT, right);
	struct ut_io_port *port = to_port(binding);
	struct ut_hardware *hw;
	void __iomem *at;
	int ret;

	if (IS_ERR(binding))
		return PTR_ERR(binding);
	hw = ut_to_device(binding->tie.cap->object)->hw;
	ut_call_unlock(call);
	ret = ut_check_io(call, cmd, port->first, port->count);
	if (ret)
		return ret;
	if (write && (u64)cmd->value >> (cmd->width * BITS_PER_BYTE))
		return ut_fail_argument(call, "%#x does not fit a width of %u", cmd->value,
					cmd->width);
	ret = ut_hardware_access_begin(call, hw);
	if (ret)
		return ret;

	at = port->bar + port->first + cmd->offset;
	if (write)
		write_port(at, cmd->width, cmd->value);
	else
		cmd->value = read_port(at, cmd->width);
	ut_hardware_access_end(hw);
	return 0;
}

int ut_op_port_read(struct ut_call *call, struct ut_cmd_io *cmd)
{
	return access_port(call, cmd, false);
}

int ut_op_port_write(struct ut_call *call, struct ut_cmd_io *cmd)
{
	return access_port(call, cmd, true);
}
