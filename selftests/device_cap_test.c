// SPDX-License-Identifier: GPL-2.0-only
/* Device capabilities: what they tell, how they are delegated, and IoPorts. */
#include "device.h"

enum { MEMORY = FREE, COPIED, OTHER, PORT, NARROW, FILLER = 100 };

/* The legacy virtio registers in the scratch disk's I/O BAR. */
enum { QUEUE_SELECT = 14, STATUS = 18, CAPACITY = 20 };

#define DISK_SECTORS	((256 << 20) / 512)

#define DESCRIBE(fd, slot, parts)						\
	REPLY(fd, UT_IOC_DEVICE_INFO, ut_cmd_device_info, .device = (slot),	\
	      .list = { (uintptr_t)(parts), 0, sizeof(*(parts)), ARRAY_SIZE(parts) })

TEST_F(edu, a_device_describes_itself)
{
	struct ut_device_part parts[8];
	struct ut_cmd_device_info info = DESCRIBE(self->fd, DEVICE, parts);

	EXPECT_EQ(UT_TYPE_DEVICE, CAP(DEVICE).type);
	EXPECT_STREQ(EDU, info.name);
	EXPECT_EQ(UT_BUS_PCI, info.bus);
	EXPECT_EQ(0x1234, info.vendor_id);
	EXPECT_EQ(0x11e8, info.device_id);
	EXPECT_EQ(self->isolated ? UT_DEVICE_ISOLATED : UT_DEVICE_UNSAFE_DMA,
		  info.state & ~UT_DEVICE_COHERENT);
	ASSERT_EQ(3, info.list.total);
	EXPECT_EQ(UT_PART_MEMORY, parts[0].kind);
	EXPECT_EQ(bar_address(EDU, 0), parts[0].address);
	EXPECT_EQ(EDU_BAR_SIZE, parts[0].size);
	EXPECT_EQ(UT_PART_LINE, parts[1].kind);
	EXPECT_EQ(UT_PART_MSI, parts[2].kind);
	EXPECT_EQ(1, parts[2].size);

	DESCRIBE(EXPORT(DEVICE, READ_ONLY), UT_SELF, parts);
	EXPECT_EQ(0, parts[0].address);

	MUST(pci_bind(DISPLAY));
	MUST(cmd_open(self->fd, DISPLAY, 0, OTHER));
	ASSERT_EQ(2, DESCRIBE(self->fd, OTHER, parts).list.total);
	EXPECT_EQ(UT_PART_PREFETCHABLE, parts[0].flags);
	EXPECT_EQ(2, parts[1].index);
	EXPECT_EQ(0, parts[1].flags);
}

TEST_F(edu, configuration_space_can_be_read)
{
	EXPECT_EQ(0x11e81234, READ(self->fd, UT_IOC_CONFIG_READ, DEVICE, PCI_VENDOR_ID, 4));
	EXPECT_EQ(0x11e8, READ(self->fd, UT_IOC_CONFIG_READ, DEVICE, PCI_DEVICE_ID, 2));
	EXPECT_EQ(0x12, READ(self->fd, UT_IOC_CONFIG_READ, DEVICE, PCI_VENDOR_ID + 1, 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_io(self->fd, UT_IOC_CONFIG_READ, DEVICE, 256, 1, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_io(self->fd, UT_IOC_CONFIG_READ, DEVICE, 2, 4, 0));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_out(self->fd, DEVICE, PCI_COMMAND, 2, 0));
	COPY(DEVICE, COPIED, ALL_BUT(UT_RIGHT_PHYS));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_io(self->fd, UT_IOC_CONFIG_READ, COPIED, 0, 4, 0));
}

TEST_F(edu, opening_refuses_what_it_cannot_give)
{
	struct ut_cmd_device_open unended = { .dest = OTHER, .bus = UT_BUS_PCI };

	EXPECT_REFUSED(BUSY, cmd_open(self->fd, EDU, 0, OTHER));
	EXPECT_SAYS("has " EDU "; end that claim");
	EXPECT_REFUSED(NOT_FOUND, cmd_open(self->fd, "", 0, OTHER));
	EXPECT_REFUSED(NOT_FOUND, cmd_open(self->fd, DISPLAY, 0, OTHER));
	EXPECT_REFUSED(BUSY, cmd_open(self->fd, DISK, 0, OTHER));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_open_on(self->fd, 0, EDU, 0, OTHER));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_open_on(self->fd, 3, EDU, 0, OTHER));
	memset(unended.name, 'x', sizeof(unended.name));
	EXPECT_REFUSED(INVALID_ARGUMENT, CALL(self->fd, UT_IOC_DEVICE_OPEN, &unended));

	ASSERT_OK(cmd_delete(self->fd, DEVICE));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, UNTYPED, cmd_open(self->fd, EDU, 0, UNTYPED));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_open(self->fd, EDU, UT_OPEN_RESET, DEVICE));
	EXPECT_SAYS("no reset");
	EXPECT_OK(cmd_open(self->fd, EDU, 0, DEVICE));
}

TEST_F(edu, its_memory_is_its_child_and_has_its_rights)
{
	COPY(DEVICE, COPIED, ALL_BUT(UT_RIGHT_WRITE));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, COPIED, cmd_memory(self->fd, COPIED, 0, BAR));
	EXPECT_REFUSED_AT(INVALID_OPERATION, UNTYPED, cmd_memory(self->fd, UNTYPED, 0, BAR));
	EXPECT_REFUSED_AT(NOT_FOUND, DEVICE, cmd_memory(self->fd, DEVICE, 1, BAR));
	EXPECT_SAYS(EDU " has no memory BAR 1; those it has are: 0");
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, COPIED, cmd_memory(self->fd, DEVICE, 0, COPIED));

	COPY(DEVICE, OTHER, ALL_BUT(UT_RIGHT_PHYS));
	ASSERT_OK(cmd_memory(self->fd, OTHER, 0, BAR));
	EXPECT_EQ(ALL_BUT(UT_RIGHT_PHYS), CAP(BAR).rights);
	EXPECT_REFUSED(BUSY, cmd_memory(self->fd, DEVICE, 0, MEMORY));
	ASSERT_OK(cmd_revoke(self->fd, OTHER));
	EXPECT_EMPTY(BAR);
	EXPECT_OK(cmd_memory(self->fd, DEVICE, 0, BAR));
}

TEST_F(edu, a_delegate_has_it_until_it_is_revoked)
{
	int cspace = DELEGATE(MEMORY, UT_RIGHTS_ALL), turns[2];
	pid_t driver;

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, turns));
	driver = fork_child();
	if (!driver) {
		char *registers;

		MUST(become_nobody());
		registers = MAP_REGISTERS(cspace);
		ASSERT_EQ(EDU_ID, read32(registers, EDU_IDENTITY));
		ASSERT_TRUE(pass_turn(turns[1]) && await_turn(turns[1]));
		_exit(try_read(registers));
	}
	close(turns[1]);
	ASSERT_TRUE(await_turn(turns[0]));
	ASSERT_OK(cmd_revoke(self->fd, DEVICE));
	ASSERT_TRUE(pass_turn(turns[0]));
	EXPECT_EQ(SIGBUS, wait_child(driver));
	EXPECT_EQ(UT_TYPE_EMPTY, INFO(cspace, DEVICE).type);
	EXPECT_EQ(UT_TYPE_UNTYPED, INFO(cspace, UNTYPED).type);
	EXPECT_EQ(EDU_ID, read32(MAP_REGISTERS(self->fd), EDU_IDENTITY));
}

TEST_F(edu, it_is_free_once_its_last_capability_is_gone)
{
	int descriptor = EXPORT(DEVICE, UT_SAME_RIGHTS);

	ASSERT_OK(cmd_delete(self->fd, DEVICE));
	EXPECT_REFUSED(BUSY, cmd_open(self->fd, EDU, 0, DEVICE));
	close(descriptor);
	EXPECT_OK(cmd_open(self->fd, EDU, 0, DEVICE));
}

static int dma_mask_bits(void)
{
	FILE *file = fopen(device_file(EDU, "dma_mask_bits"), "re");
	int bits;

	return file && fscanf(file, "%d", &bits) == 1 ? bits : -1;
}

TEST_F(edu, the_next_driver_finds_the_dma_mask_that_it_expects)
{
	EXPECT_EQ(64, dma_mask_bits());
	ASSERT_OK(pci_unbind(EDU));
	EXPECT_EQ(32, dma_mask_bits());
}

TEST_F(edu, a_delegate_with_no_budget_left_takes_nothing)
{
	int cspace = DELEGATE(MEMORY, UT_RIGHTS_ALL);
	__u64 slot = 0;

	MUST(cmd_retype(cspace, UNTYPED, UT_TYPE_CNODE, BITS(12), FILLER));
	while (!cmd_copy(cspace, DEVICE, UT_SLOT(FILLER, slot), UT_SAME_RIGHTS))
		slot++;
	ASSERT_EQ(UT_ERR_OUT_OF_SLOTS, last_error.code);
	EXPECT_REFUSED(OUT_OF_SLOTS, cmd_memory(cspace, DEVICE, 0, BAR));
	EXPECT_OK(cmd_memory(self->fd, DEVICE, 0, BAR));
}

TEST_F(edu, an_io_port_reaches_its_ports_and_no_others)
{
	int reader;

	OPEN_DISK(OTHER);
	MAKE(IO_PORT, 0, PORT);
	MAKE(IO_PORT, 0, NARROW);
	EXPECT_REFUSED_AT(NOT_FOUND, PORT, cmd_in(self->fd, PORT, 0, 1));
	ASSERT_OK(cmd_port_bind(self->fd, PORT, OTHER, 0, 0, 0));
	ASSERT_OK(cmd_port_bind(self->fd, NARROW, OTHER, 0, QUEUE_SELECT, 2));
	EXPECT_TRUE(IS_BOUND(self->fd, PORT));

	EXPECT_EQ(DISK_SECTORS, READ(self->fd, UT_IOC_PORT_READ, PORT, CAPACITY, 4));
	ASSERT_OK(cmd_out(self->fd, NARROW, 0, 2, 0x0102));
	EXPECT_EQ(0x0102, READ(self->fd, UT_IOC_PORT_READ, PORT, QUEUE_SELECT, 2));
	ASSERT_OK(cmd_out(self->fd, PORT, STATUS, 1, 1));
	EXPECT_EQ(1, READ(self->fd, UT_IOC_PORT_READ, PORT, STATUS, 1));

	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_in(self->fd, NARROW, 2, 1));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_in(self->fd, NARROW, 0, 4));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_in(self->fd, NARROW, -2, 2));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_in(self->fd, PORT, 1, 2));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_in(self->fd, PORT, 0, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_in(self->fd, PORT, 0, 3));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_in(self->fd, PORT, 0, 8));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_out(self->fd, NARROW, 0, 2, 0x10000));

	reader = EXPORT(NARROW, READ_ONLY);
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_out(reader, UT_SELF, 0, 2, 0));
	EXPECT_EQ(0x0102, READ(reader, UT_IOC_PORT_READ, UT_SELF, 0, 2));
	COPY(NARROW, COPIED, UT_RIGHT_WRITE);
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_in(self->fd, COPIED, 0, 2));
}

TEST_F(edu, binding_an_io_port_takes_authority_over_the_device)
{
	OPEN_DISK(OTHER);
	MAKE(IO_PORT, 0, PORT);
	EXPECT_REFUSED(NOT_FOUND, cmd_port_bind(self->fd, PORT, DEVICE, 0, 0, 0));
	EXPECT_SAYS(EDU " has no I/O BAR 0; those it has are: none");
	EXPECT_REFUSED(NOT_FOUND, cmd_memory(self->fd, OTHER, 0, BAR));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_port_bind(self->fd, PORT, OTHER, 0, 4096, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_port_bind(self->fd, PORT, OTHER, 0, 4, ~0U));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_port_bind(self->fd, PORT, UNTYPED, 0, 0, 0));
	COPY(OTHER, NARROW, READ_ONLY);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, NARROW,
			  cmd_port_bind(self->fd, PORT, NARROW, 0, 0, 0));

	COPY(OTHER, COPIED, READ_WRITE);
	ASSERT_OK(cmd_port_bind(self->fd, PORT, COPIED, 0, 0, 0));
	EXPECT_REFUSED_AT(BUSY, PORT, cmd_port_bind(self->fd, PORT, OTHER, 0, 0, 0));
	ASSERT_OK(cmd_revoke(self->fd, COPIED));
	EXPECT_REFUSED(NOT_FOUND, cmd_in(self->fd, PORT, 0, 4));

	ASSERT_OK(cmd_port_bind(self->fd, PORT, OTHER, 0, 0, 0));
	ASSERT_OK(cmd_unbind(self->fd, PORT));
	EXPECT_OK(cmd_unbind(self->fd, PORT));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_unbind(self->fd, OTHER));
	EXPECT_REFUSED(NOT_FOUND, cmd_in(self->fd, PORT, 0, 4));

	ASSERT_OK(cmd_port_bind(self->fd, PORT, OTHER, 0, 0, 0));
	ASSERT_OK(pci_unbind(DISK));
	EXPECT_FALSE(IS_BOUND(self->fd, PORT));
	EXPECT_EMPTY(OTHER);
}

TEST_HARNESS_MAIN
