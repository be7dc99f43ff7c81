/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The guest's PCI devices, the calls for them, and the fixture "edu": a claim in
 * self->fd, with QEMU's edu device bound and open in slot DEVICE.
 */
#ifndef SELFTESTS_DEVICE_H
#define SELFTESTS_DEVICE_H

#include <linux/pci_regs.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <time.h>

#include "objects.h"

#define DISPLAY		"0000:00:03.0"
#define EDU		"0000:00:04.0"
#define DISK		"0000:00:05.0"

#define EDU_ID		0x010000ed
#define FIRST_ADDRESS	0x100000ULL	/* in a private domain */
#define EDU_BAR_SIZE	(1ULL << 20)

/* The fixture's slots. Tests number their own from FREE. */
enum { DEVICE = 20, BAR, REGISTERS, HANDLER, NOTIFICATION, FREE };

enum edu_register {
	EDU_IDENTITY = 0x00,
	EDU_INVERTER = 0x04,
	EDU_IRQ_STATUS = 0x24,
	EDU_IRQ_RAISE = 0x60,
	EDU_IRQ_LOWER = 0x64,
	EDU_DMA_SOURCE = 0x80,
	EDU_DMA_DEST = 0x88,
	EDU_DMA_COUNT = 0x90,
	EDU_DMA_COMMAND = 0x98,
};

static inline __u32 read32(const char *registers, size_t offset)
{
	return *(const volatile __u32 *)(registers + offset);
}

static inline void write32(char *registers, size_t offset, __u32 value)
{
	*(volatile __u32 *)(registers + offset) = value;
}

/* sysfs */

static inline const char *device_file(const char *name, const char *file)
{
	static char path[128];

	snprintf(path, sizeof(path), "/sys/bus/pci/devices/%s/%s", name, file);
	return path;
}

static inline bool has_file(const char *name, const char *file)
{
	return !access(device_file(name, file), F_OK);
}

static inline int write_text(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC), ret;

	if (fd < 0)
		return -errno;
	ret = write(fd, text, strlen(text)) < 0 ? -errno : 0;
	close(fd);
	return ret;
}

static inline int pci_unbind(const char *name)
{
	return write_text(device_file(name, "driver/unbind"), name);
}

static inline int pci_bind(const char *name)
{
	return write_text(device_file(name, "driver_override"), "untyped") ?:
	       write_text("/sys/bus/pci/drivers/untyped/bind", name);
}

/* Leaves a device as the guest booted with it. */
static inline void pci_restore(const char *name)
{
	if (!has_file(name, "."))
		write_text("/sys/bus/pci/rescan", "1");
	if (!strcmp(name, DISK) && has_file(name, "driver/../virtio-pci/" DISK))
		return;
	pci_unbind(name);
	write_text(device_file(name, "driver_override"), "\n");
	if (!strcmp(name, DISK))
		write_text("/sys/bus/pci/drivers_probe", name);
}

/* What the hardware says, and not the module. */
static inline int pci_command(const char *name)
{
	int fd = open(device_file(name, "config"), O_RDONLY | O_CLOEXEC);
	__u16 command;
	bool done = pread(fd, &command, sizeof(command), PCI_COMMAND) == sizeof(command);

	close(fd);
	return done ? command : -1;
}

#define IS_MASTER(name)	(!!(MUST(pci_command(name)) & PCI_COMMAND_MASTER))

static inline __u64 bar_address(const char *name, int bar)
{
	FILE *file = fopen(device_file(name, "resource"), "re");
	__u64 start = 0;

	while (file && bar-- >= 0 && fscanf(file, "%llx %*x %*x", &start) == 1)
		;
	if (file)
		fclose(file);
	return start;
}

/* Calls */

static inline int cmd_open_on(int fd, __u32 bus, const char *name, __u32 flags, __u64 dest)
{
	struct ut_cmd_device_open cmd = { .hdr.flags = flags, .dest = dest, .bus = bus };

	snprintf(cmd.name, sizeof(cmd.name), "%s", name);
	return CALL(fd, UT_IOC_DEVICE_OPEN, &cmd);
}

static inline int cmd_open(int fd, const char *name, __u32 flags, __u64 dest)
{
	return cmd_open_on(fd, UT_BUS_PCI, name, flags, dest);
}

static inline int cmd_memory(int fd, __u64 device, __u32 index, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_DEVICE_MEMORY, ut_cmd_device_memory, .device = device,
			 .dest = dest, .index = index);
}

static inline int cmd_irq_bind(int fd, __u64 handler, __u64 device, __u64 notification,
			       __u32 kind, __u32 index, __u32 vectors)
{
	return CALL_WITH(fd, UT_IOC_IRQ_BIND, ut_cmd_irq_bind, .handler = handler,
			 .device = device, .notification = notification, .kind = kind,
			 .index = index, .vectors = vectors);
}

static inline int cmd_irq_eventfd(int fd, __u64 device, int events, __u32 kind, __u32 index,
				  __u32 vectors, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_IRQ_EVENTFD, ut_cmd_irq_eventfd, .device = device, .dest = dest,
			 .fd = events, .kind = kind, .index = index, .vectors = vectors);
}

static inline int cmd_device_reset(int fd, __u64 device)
{
	return CALL_WITH(fd, UT_IOC_DEVICE_RESET, ut_cmd_cap, .cap = device);
}

static inline int cmd_quiet(int fd, __u64 device)
{
	return CALL_WITH(fd, UT_IOC_DEVICE_QUIET, ut_cmd_cap, .cap = device);
}

static inline int cmd_release(int fd, const char *name)
{
	struct ut_cmd_release cmd = {};

	snprintf(cmd.name, sizeof(cmd.name), "%s", name);
	return CALL(fd, UT_IOC_RELEASE, &cmd);
}

/* All zeroes if nothing is held back for @name. */
static inline struct ut_held_back held_back(struct __test_metadata *_metadata, const char *name)
{
	struct ut_held_back held[8];
	__u32 count = REPLY(monitor_fd, UT_IOC_HELD_BACK, ut_cmd_list,
			    .list = { (uintptr_t)held, 0, sizeof(*held), 8 }).list.count;

	while (count--)
		if (!strcmp(held[count].name, name))
			return held[count];
	return (struct ut_held_back){};
}

#define HELD_BACK(name)	held_back(_metadata, name)

static inline int cmd_irq_ack(int fd, __u64 handler)
{
	return CALL_WITH(fd, UT_IOC_IRQ_ACK, ut_cmd_cap, .cap = handler);
}

static inline int cmd_unbind(int fd, __u64 cap)
{
	return CALL_WITH(fd, UT_IOC_UNBIND, ut_cmd_cap, .cap = cap);
}

static inline int cmd_port_bind(int fd, __u64 port, __u64 device, __u32 index, __u32 offset,
				__u32 count)
{
	return CALL_WITH(fd, UT_IOC_PORT_BIND, ut_cmd_port_bind, .port = port, .device = device,
			 .index = index, .offset = offset, .count = count);
}

static inline int cmd_io(int fd, unsigned long request, __u64 cap, __u32 offset, __u32 width,
			 __u32 value)
{
	return CALL_WITH(fd, request, ut_cmd_io, .cap = cap, .offset = offset, .width = width,
			 .value = value);
}

#define cmd_in(fd, cap, offset, width)	cmd_io(fd, UT_IOC_PORT_READ, cap, offset, width, 0)
#define cmd_out(fd, ...)		cmd_io(fd, UT_IOC_PORT_WRITE, __VA_ARGS__)

#define READ(fd, request, slot, at, bytes) \
	(REPLY(fd, request, ut_cmd_io, .cap = (slot), .offset = (at), .width = (bytes)).value)

#define BOTH_WAYS	(UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE)

#define DMA_MAP(fd, cap, slot, how, ...)						\
	REPLY(fd, UT_IOC_DMA_MAP, ut_cmd_dma_map, .hdr.flags = (how), .device = DEVICE,	\
	      .memory = (cap), .dest = (slot), __VA_ARGS__)

static inline int cmd_dma_unmap(int fd, __u64 dma)
{
	return CALL_WITH(fd, UT_IOC_DMA_UNMAP, ut_cmd_cap, .cap = dma);
}

static inline int cmd_sync(int fd, __u64 dma, __u32 flags, __u64 offset, __u64 length)
{
	return CALL_WITH(fd, UT_IOC_DMA_SYNC, ut_cmd_dma_sync, .hdr.flags = flags, .dma = dma,
			 .offset = offset, .length = length);
}

/* In milliseconds: how long to wait for an interrupt that must come, and one that must not. */
#define PATIENTLY	20000
#define BRIEFLY		30

/* Returns the Notification's badges, or a negative errno. */
static inline int await_irq(int fd, __u64 notification, __u64 milliseconds)
{
	struct ut_cmd_wait cmd = { .notification = notification };
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	cmd.deadline = (now.tv_sec * 1000ULL + milliseconds) * 1000000 + now.tv_nsec;
	return CALL(fd, UT_IOC_WAIT, &cmd) ?: (int)cmd.badges;
}

/* Takes the count of an eventfd, which is 0 if nothing comes in time. */
static inline __u64 await_events(int events, int milliseconds)
{
	struct pollfd ready = { events, POLLIN, 0 };
	eventfd_t count = 0;

	if (poll(&ready, 1, milliseconds) == 1)
		eventfd_read(events, &count);
	return count;
}

#define DEVICE_STATE(fd, slot)						\
	(REPLY(fd, UT_IOC_DEVICE_INFO, ut_cmd_device_info, .device = (slot),	\
	       .list.entry_size = sizeof(struct ut_device_part)).state)

#define IS_BOUND(fd, slot)	(!!(INFO(fd, slot).flags & UT_INFO_BOUND))

#define EXPECT_SAYS(text)	EXPECT_TRUE(strstr(last_error.message, text) || show_result(0))

/* Maps the first page of BAR 0 of the Device in slot DEVICE, using BAR and REGISTERS. */
#define MAP_REGISTERS(fd) ({						\
	MUST(cmd_memory(fd, DEVICE, 0, BAR));				\
	MUST(cmd_retype(fd, BAR, UT_TYPE_FRAME, 0, REGISTERS));		\
	MAP_CAP(fd, REGISTERS, PAGE);					\
})

/* A CSpace with 1 MiB in @memory, and in its slot DEVICE a child of the caller's. */
static inline int delegate(struct __test_metadata *_metadata, int fd, __u64 memory, __u32 rights)
{
	int device = MUST(cmd_export(fd, DEVICE, UT_SAME_RIGHTS)), cspace;

	MUST(cmd_retype_size(fd, UNTYPED, UT_TYPE_UNTYPED, MIB, memory));
	cspace = MUST(cmd_grant(fd, memory, 0, rights, 0));
	MUST(cmd_import(cspace, device, DEVICE, rights));
	close(device);
	return cspace;
}

#define DELEGATE(memory, rights)	delegate(_metadata, self->fd, memory, rights)

/* watch_claim(), or a skip if the guest lacks its PCI devices. */
static inline int watch_devices(struct __test_metadata *_metadata)
{
	int fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);

	if (fd >= 0 && (!(limits.features & UT_FEATURE_PCI) || !has_file(EDU, ".")))
		SKIP(return -1, "there is no edu device at " EDU);
	return fd;
}

static inline void check_devices(struct __test_metadata *_metadata)
{
	check_pool(_metadata);
	if (getpid() != test_pid)
		return;
	cmd_release(monitor_fd, EDU);
	pci_restore(DISPLAY);
	pci_restore(EDU);
	pci_restore(DISK);
}

/* Takes the scratch disk from its driver, for its ports and its MSI-X. */
#define OPEN_DISK(slot) \
	(pci_unbind(DISK), MUST(pci_bind(DISK)), \
	 MUST(cmd_open(self->fd, DISK, UT_OPEN_UNSAFE_DMA, slot)))

FIXTURE(edu) {
	int fd;
	bool isolated;
};

FIXTURE_SETUP(edu)
{
	self->fd = watch_devices(_metadata);
	if (self->fd < 0)
		return;
	self->isolated = has_file(EDU, "iommu_group");
	cmd_release(monitor_fd, EDU);
	MUST(pci_bind(EDU));
	MUST(cmd_open(self->fd, EDU, self->isolated ? 0 : UT_OPEN_UNSAFE_DMA, DEVICE));
}

FIXTURE_TEARDOWN(edu)
{
	check_devices(_metadata);
}

#endif
