// SPDX-License-Identifier: MIT
/*
 * Calls on Devices, IrqHandlers, IoPorts and DMA mappings.
 */
#include "private.h"

int ut_device_range(int cs, __u64 phys, __u64 size, __u64 dest)
{
	struct ut_cmd_device_range cmd = { .dest = dest, .phys = phys, .size = size };

	return UT_CALL(cs, UT_IOC_DEVICE_RANGE, &cmd);
}

int ut_device_bar(int cs, const struct ut_pci_address *pci, unsigned int bar, __u64 dest,
		  __u64 *size)
{
	struct ut_cmd_device_bar cmd = { .dest = dest, .pci = *pci, .bar = bar };

	return UT_CALL(cs, UT_IOC_DEVICE_BAR, &cmd) ?: ut__put(size, cmd.size);
}

int ut_device_open(int cs, const char *name, unsigned int flags, __u64 dest)
{
	struct ut_cmd_device_open cmd = { .hdr.flags = flags, .dest = dest };

	return ut__device_name(name, &cmd.bus, cmd.name) ?: UT_CALL(cs, UT_IOC_DEVICE_OPEN, &cmd);
}

int ut_device_info(int cs, __u64 device, struct ut_device_part *parts, unsigned int count,
		   struct ut_cmd_device_info *info)
{
	struct ut_cmd_device_info cmd = { .device = device, .list = UT_LISTING(parts, 0, count) };
	int err = UT_CALL(cs, UT_IOC_DEVICE_INFO, &cmd);

	if (!err && info)
		*info = cmd;
	return err ?: (int)cmd.list.count;
}

int ut_device_memory(int cs, __u64 device, unsigned int index, __u64 dest, __u64 *size)
{
	struct ut_cmd_device_memory cmd = { .device = device, .dest = dest, .index = index };

	return UT_CALL(cs, UT_IOC_DEVICE_MEMORY, &cmd) ?: ut__put(size, cmd.size);
}

int ut_device_reset(int cs, __u64 device)
{
	return ut__call_on(cs, UT_IOC_DEVICE_RESET, device);
}

int ut_device_quiet(int cs, __u64 device)
{
	return ut__call_on(cs, UT_IOC_DEVICE_QUIET, device);
}

int ut_release_held_back(int cs, const char *name)
{
	struct ut_cmd_release cmd = {};
	__u32 bus;

	return ut__device_name(name, &bus, cmd.name) ?: UT_CALL(cs, UT_IOC_RELEASE, &cmd);
}

int ut_irq_bind(int cs, __u64 handler, __u64 device, __u64 notification, unsigned int kind,
		unsigned int index, unsigned int vectors)
{
	struct ut_cmd_irq_bind cmd = {
		.handler = handler,
		.device = device,
		.notification = notification,
		.kind = kind,
		.index = index,
		.vectors = vectors,
	};

	return UT_CALL(cs, UT_IOC_IRQ_BIND, &cmd);
}

int ut_irq_eventfd(int cs, __u64 device, int eventfd, unsigned int kind, unsigned int index,
		   unsigned int vectors, __u64 dest)
{
	struct ut_cmd_irq_eventfd cmd = {
		.device = device,
		.dest = dest,
		.fd = eventfd,
		.kind = kind,
		.index = index,
		.vectors = vectors,
	};

	return UT_CALL(cs, UT_IOC_IRQ_EVENTFD, &cmd);
}

int ut_irq_ack(int cs, __u64 handler)
{
	return ut__call_on(cs, UT_IOC_IRQ_ACK, handler);
}

int ut_port_bind(int cs, __u64 port, __u64 device, unsigned int bar, unsigned int offset,
		 unsigned int count)
{
	struct ut_cmd_port_bind cmd = {
		.port = port,
		.device = device,
		.index = bar,
		.offset = offset,
		.count = count,
	};

	return UT_CALL(cs, UT_IOC_PORT_BIND, &cmd);
}

int ut_unbind(int cs, __u64 cap)
{
	return ut__call_on(cs, UT_IOC_UNBIND, cap);
}

static int read_value(int cs, unsigned int request, __u64 cap, unsigned int offset,
		      unsigned int width, __u32 *value)
{
	struct ut_cmd_io cmd = { .cap = cap, .offset = offset, .width = width };
	int err = UT_CALL(cs, request, &cmd);

	if (!err && value)
		*value = cmd.value;
	return err;
}

int ut_port_read(int cs, __u64 port, unsigned int offset, unsigned int width, __u32 *value)
{
	return read_value(cs, UT_IOC_PORT_READ, port, offset, width, value);
}

int ut_config_read(int cs, __u64 device, unsigned int offset, unsigned int width, __u32 *value)
{
	return read_value(cs, UT_IOC_CONFIG_READ, device, offset, width, value);
}

int ut_port_write(int cs, __u64 port, unsigned int offset, unsigned int width, __u32 value)
{
	struct ut_cmd_io cmd = { .cap = port, .offset = offset, .width = width, .value = value };

	return UT_CALL(cs, UT_IOC_PORT_WRITE, &cmd);
}

int ut_dma_map_range(int cs, __u64 device, __u64 memory, __u64 offset, __u64 length, __u64 limit,
		     unsigned int flags, __u64 dest, __u64 *address)
{
	struct ut_cmd_dma_map cmd = {
		.hdr.flags = flags,
		.device = device,
		.memory = memory,
		.dest = dest,
		.offset = offset,
		.length = length,
		.limit = limit,
	};

	if (flags & (UT_DMA_AT | UT_DMA_AT_OR_ABOVE)) {
		if (!address)
			return ut__fail(UT_ERR_INVALID_ARGUMENT, "no bus address was given");
		cmd.address = *address;
	}
	return UT_CALL(cs, UT_IOC_DMA_MAP, &cmd) ?: ut__put(address, cmd.address);
}

int ut_dma_map(int cs, __u64 device, __u64 memory, unsigned int flags, __u64 dest, __u64 *address)
{
	return ut_dma_map_range(cs, device, memory, 0, 0, 0, flags, dest, address);
}

int ut_dma_unmap(int cs, __u64 dma)
{
	return ut__call_on(cs, UT_IOC_DMA_UNMAP, dma);
}

int ut_dma_sync(int cs, __u64 dma, __u64 offset, __u64 length, unsigned int owner)
{
	struct ut_cmd_dma_sync cmd = {
		.hdr.flags = owner,
		.dma = dma,
		.offset = offset,
		.length = length,
	};

	return UT_CALL(cs, UT_IOC_DMA_SYNC, &cmd);
}
