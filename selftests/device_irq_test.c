// SPDX-License-Identifier: GPL-2.0-only
/* IrqHandlers: delivery, masking, and every way in which one loses its interrupt. */
#include <linux/virtio_blk.h>
#include <linux/virtio_pci.h>
#include <linux/virtio_ring.h>
#include <poll.h>

#include "device.h"

enum { BADGED = FREE, COPIED, SECOND, OTHER, MEMORY, PORT, MAPPING, FILLER = 100 };

#define BADGE	0x40

#define BIND(handler, device, kind) \
	cmd_irq_bind(self->fd, handler, device, BADGED, UT_PART_##kind, 0, 0)

#define EXPECT_IRQ()	EXPECT_EQ(BADGE, await_irq(self->fd, NOTIFICATION, PATIENTLY))
#define EXPECT_NO_IRQ()	EXPECT_EQ(-ETIMEDOUT, await_irq(self->fd, NOTIFICATION, BRIEFLY))

static void make_objects(struct __test_metadata *_metadata, int fd)
{
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_IRQ_HANDLER, 0, HANDLER));
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_IRQ_HANDLER, 0, SECOND));
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_NOTIFICATION, 0, NOTIFICATION));
	MUST(cmd_mint(fd, NOTIFICATION, BADGED, UT_RIGHT_WRITE, BADGE));
}

/* The same as "edu", with an interrupt of each kind bound through a copy of the Device. */
FIXTURE(bound) {
	int fd;
	char *registers;
};

FIXTURE_VARIANT(bound) {
	__u32 kind;
};

FIXTURE_VARIANT_ADD(bound, intx) { UT_PART_LINE };
FIXTURE_VARIANT_ADD(bound, msi) { UT_PART_MSI };

#define REBIND(handler) \
	cmd_irq_bind(self->fd, handler, COPIED, BADGED, variant->kind, 0, 0)

#define RAISE()		write32(self->registers, EDU_IRQ_RAISE, 1)
#define LOWER()		write32(self->registers, EDU_IRQ_LOWER, ~0U)

FIXTURE_SETUP(bound)
{
	self->fd = watch_devices(_metadata);
	if (self->fd < 0)
		return;
	MUST(pci_bind(EDU));
	MUST(cmd_open(self->fd, EDU, UT_OPEN_UNSAFE_DMA, DEVICE));
	self->registers = MAP_REGISTERS(self->fd);
	LOWER();
	make_objects(_metadata, self->fd);
	COPY(DEVICE, COPIED, UT_SAME_RIGHTS);
	MUST(REBIND(HANDLER));
	/* A GICv2 keeps a message that came for the vector's last user while it was masked. */
	if (await_irq(self->fd, NOTIFICATION, BRIEFLY) > 0)
		MUST(cmd_irq_ack(self->fd, HANDLER));
}

FIXTURE_TEARDOWN(bound)
{
	check_devices(_metadata);
}

TEST_F(bound, each_interrupt_signals_once)
{
	EXPECT_TRUE(IS_BOUND(self->fd, HANDLER));
	EXPECT_EQ(variant->kind == UT_PART_MSI, IS_MASTER(EDU));
	EXPECT_OK(cmd_irq_ack(self->fd, HANDLER));
	EXPECT_NO_IRQ();
	for (int round = 0; round < 50; round++) {
		RAISE();
		EXPECT_IRQ();
		LOWER();
		ASSERT_OK(cmd_irq_ack(self->fd, HANDLER));
	}
	EXPECT_OK(cmd_irq_ack(self->fd, HANDLER));
	EXPECT_NO_IRQ();
}

TEST_F(bound, it_is_masked_until_acknowledged_and_then_delivered)
{
	RAISE();
	EXPECT_IRQ();
	LOWER();
	RAISE();
	EXPECT_NO_IRQ();
	ASSERT_OK(cmd_irq_ack(self->fd, HANDLER));
	EXPECT_IRQ();
}

TEST_F(bound, descriptors_are_enough_to_poll_and_acknowledge)
{
	struct pollfd ready = { .fd = EXPORT(NOTIFICATION, READ_ONLY), .events = POLLIN };
	int handler = EXPORT(HANDLER, UT_RIGHT_WRITE), reader = EXPORT(HANDLER, READ_ONLY);

	for (int round = 0; round < 2; round++) {
		EXPECT_EQ(0, poll(&ready, 1, 0));
		RAISE();
		ASSERT_EQ(1, poll(&ready, 1, PATIENTLY));
		EXPECT_EQ(BADGE, await_irq(ready.fd, UT_SELF, PATIENTLY));
		LOWER();
		ASSERT_OK(cmd_irq_ack(handler, UT_SELF));
	}
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_irq_ack(reader, UT_SELF));
}

TEST_F(bound, every_way_of_losing_it_leaves_it_masked_and_free)
{
	for (int way = 0; way < 8; way++) {
		/* Half of the time it is lost while it waits to be acknowledged. */
		if (way % 2) {
			RAISE();
			EXPECT_IRQ();
		}
		if (way / 2 == 0)
			ASSERT_OK(cmd_unbind(self->fd, HANDLER));
		if (way / 2 == 1)
			ASSERT_OK(cmd_revoke(self->fd, COPIED));
		if (way / 2 == 2)
			ASSERT_OK(cmd_revoke(self->fd, BADGED));
		if (way / 2 == 3) {
			ASSERT_OK(cmd_untype(self->fd, UNTYPED, HANDLER));
			MAKE(IRQ_HANDLER, 0, HANDLER);
		}
		EXPECT_REFUSED_AT(NOT_FOUND, HANDLER, cmd_irq_ack(self->fd, HANDLER));
		EXPECT_EQ(0, CAP(COPIED).children + CAP(BADGED).children);
		EXPECT_FALSE(IS_MASTER(EDU));
		RAISE();
		EXPECT_NO_IRQ();

		LOWER();
		ASSERT_OK(REBIND(HANDLER));
		RAISE();
		EXPECT_IRQ();
		LOWER();
		ASSERT_OK(cmd_irq_ack(self->fd, HANDLER));
	}
}

TEST_F(bound, one_handler_has_it_and_one_kind_is_in_use)
{
	__u32 other = variant->kind == UT_PART_MSI ? UT_PART_LINE : UT_PART_MSI;

	EXPECT_REFUSED_AT(BUSY, HANDLER, REBIND(HANDLER));
	EXPECT_REFUSED_AT(BUSY, COPIED, REBIND(SECOND));
	EXPECT_REFUSED_AT(BUSY, DEVICE,
			  cmd_irq_bind(self->fd, SECOND, DEVICE, BADGED, other, 0, 0));
	ASSERT_OK(cmd_unbind(self->fd, HANDLER));
	ASSERT_OK(cmd_irq_bind(self->fd, SECOND, DEVICE, BADGED, other, 0, 0));
	RAISE();
	EXPECT_IRQ();
}

static void raise_for_ever(void *registers)
{
	for (;;) {
		write32(registers, EDU_IRQ_LOWER, 1);
		write32(registers, EDU_IRQ_RAISE, 1);
	}
}

TEST_F(bound, unbinding_the_device_ends_a_driver_in_full_flow)
{
	pid_t raiser = fork_child(), binder;

	if (!raiser)
		_exit(try_call(raise_for_ever, self->registers));
	EXPECT_IRQ();

	binder = fork_child();
	if (!binder) {
		/* Whichever of the two kinds is not in use has to be set up afresh. */
		for (__u32 round = 0; !cmd_unbind(self->fd, HANDLER); round++) {
			if (cmd_irq_bind(self->fd, HANDLER, COPIED, BADGED,
					 round % 2 ? UT_PART_MSI : UT_PART_LINE, 0, 0))
				break;
			usleep(1000);
			cmd_irq_ack(self->fd, HANDLER);
		}
		_exit(last_error.code);
	}
	for (int round = 0; round < 10; round++)
		EXPECT_IRQ();

	ASSERT_OK(pci_unbind(EDU));
	EXPECT_EQ(SIGBUS, wait_child(raiser));
	EXPECT_EQ(UT_ERR_SLOT_EMPTY, wait_child(binder));
	EXPECT_FALSE(IS_BOUND(self->fd, HANDLER));
	EXPECT_FALSE(IS_MASTER(EDU));
}

TEST_F(edu, binding_checks_each_capability_and_number)
{
	make_objects(_metadata, self->fd);
	EXPECT_REFUSED_AT(INVALID_OPERATION, DEVICE, BIND(DEVICE, DEVICE, LINE));
	EXPECT_REFUSED_AT(INVALID_OPERATION, SECOND, BIND(HANDLER, SECOND, LINE));
	EXPECT_REFUSED_AT(INVALID_OPERATION, SECOND,
			  cmd_irq_bind(self->fd, HANDLER, DEVICE, SECOND, UT_PART_LINE, 0, 0));
	EXPECT_REFUSED(INVALID_SLOT,
		       cmd_irq_bind(self->fd, HANDLER, DEVICE, UT_NO_CAP, UT_PART_LINE, 0, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, BIND(HANDLER, DEVICE, MEMORY));
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       cmd_irq_bind(self->fd, HANDLER, DEVICE, BADGED, UT_PART_LINE, 0, 1));
	EXPECT_REFUSED(NOT_FOUND, BIND(HANDLER, DEVICE, MSIX));
	EXPECT_SAYS(EDU " has too few MSI-X interrupts: 0");
	EXPECT_REFUSED(NOT_FOUND,
		       cmd_irq_bind(self->fd, HANDLER, DEVICE, BADGED, UT_PART_LINE, 1, 0));
	EXPECT_REFUSED(NOT_FOUND,
		       cmd_irq_bind(self->fd, HANDLER, DEVICE, BADGED, UT_PART_MSI, 0, 2));

	COPY(DEVICE, COPIED, READ_ONLY);
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, COPIED, BIND(HANDLER, COPIED, LINE));
	COPY(DEVICE, OTHER, ALL_BUT(UT_RIGHT_PIN));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, OTHER, BIND(HANDLER, OTHER, MSI));
	EXPECT_OK(BIND(HANDLER, OTHER, LINE));
}

TEST_F(edu, each_msix_vector_has_its_own_handler)
{
	make_objects(_metadata, self->fd);
	OPEN_DISK(OTHER);
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       cmd_irq_bind(self->fd, HANDLER, OTHER, BADGED, UT_PART_MSIX, 1, 1));
	ASSERT_OK(cmd_irq_bind(self->fd, HANDLER, OTHER, BADGED, UT_PART_MSIX, 1, 2));
	EXPECT_TRUE(has_file(DISK, "msi_irqs"));
	EXPECT_REFUSED(BUSY, BIND(SECOND, OTHER, MSIX));
	ASSERT_OK(cmd_irq_bind(self->fd, SECOND, OTHER, BADGED, UT_PART_MSIX, 0, 2));

	ASSERT_OK(cmd_delete(self->fd, HANDLER));
	EXPECT_TRUE(IS_MASTER(DISK));
	ASSERT_OK(cmd_delete(self->fd, SECOND));
	EXPECT_FALSE(IS_MASTER(DISK));
}

/* A queue of the scratch disk's, in the legacy layout, and then one request. */
#define QUEUE_SIZE	(4 * PAGE)

#define OUT(offset, width, value)	MUST(cmd_out(self->fd, PORT, offset, width, value))

static void queue_a_flush(char *memory, __u64 bus, unsigned int entries)
{
	struct virtio_blk_outhdr *request = (void *)(memory + QUEUE_SIZE);
	struct vring ring;

	*request = (struct virtio_blk_outhdr){ .type = VIRTIO_BLK_T_FLUSH };
	vring_init(&ring, entries, memory, VIRTIO_PCI_VRING_ALIGN);
	ring.desc[0] = (struct vring_desc){
		bus + QUEUE_SIZE, sizeof(*request), VRING_DESC_F_NEXT, 1
	};
	ring.desc[1] = (struct vring_desc){
		bus + QUEUE_SIZE + sizeof(*request), 1, VRING_DESC_F_WRITE, 0
	};
	ring.avail->idx++;
}

TEST_F(edu, an_msix_vector_reaches_only_its_own_handler)
{
	unsigned int entries;
	char *memory;
	__u64 bus;

	if (self->isolated)
		SKIP(return, "a legacy virtio device bypasses the IOMMU");
	make_objects(_metadata, self->fd);
	MUST(cmd_mint(self->fd, NOTIFICATION, COPIED, UT_RIGHT_WRITE, 2 * BADGE));
	OPEN_DISK(OTHER);
	MAKE(IO_PORT, 0, PORT);
	MUST(cmd_port_bind(self->fd, PORT, OTHER, 0, 0, 0));
	MUST(cmd_irq_bind(self->fd, HANDLER, OTHER, BADGED, UT_PART_MSIX, 0, 2));
	MUST(cmd_irq_bind(self->fd, SECOND, OTHER, COPIED, UT_PART_MSIX, 1, 2));
	MAKE_PAGES(FRAME, QUEUE_SIZE / PAGE + 1, MEMORY);
	memory = MAP_CAP(self->fd, MEMORY, QUEUE_SIZE + PAGE);
	bus = REPLY(self->fd, UT_IOC_DMA_MAP, ut_cmd_dma_map, .hdr.flags = BOTH_WAYS,
		    .device = OTHER, .memory = MEMORY, .dest = MAPPING).address;

	for (int vector = 0; vector < 2; vector++) {
		OUT(VIRTIO_PCI_STATUS, 1, 0);
		entries = READ(self->fd, UT_IOC_PORT_READ, PORT, VIRTIO_PCI_QUEUE_NUM, 2);
		ASSERT_GE(QUEUE_SIZE, vring_size(entries, VIRTIO_PCI_VRING_ALIGN));
		memset(memory, 0, QUEUE_SIZE);
		OUT(VIRTIO_PCI_QUEUE_PFN, 4, bus >> VIRTIO_PCI_QUEUE_ADDR_SHIFT);
		OUT(VIRTIO_MSI_QUEUE_VECTOR, 2, vector);
		OUT(VIRTIO_PCI_STATUS, 1, VIRTIO_CONFIG_S_ACKNOWLEDGE | VIRTIO_CONFIG_S_DRIVER |
					  VIRTIO_CONFIG_S_DRIVER_OK);
		EXPECT_NO_IRQ();

		queue_a_flush(memory, bus, entries);
		MUST(cmd_sync(self->fd, MAPPING, UT_SYNC_FOR_DEVICE, 0, QUEUE_SIZE + PAGE));
		OUT(VIRTIO_PCI_QUEUE_NOTIFY, 2, 0);
		EXPECT_EQ(BADGE << vector, await_irq(self->fd, NOTIFICATION, PATIENTLY));
	}
	OUT(VIRTIO_PCI_STATUS, 1, 0);
}

TEST_F(edu, binding_with_no_budget_left_takes_nothing)
{
	int cspace = DELEGATE(MEMORY, UT_RIGHTS_ALL);
	__u64 slots = 0;

	make_objects(_metadata, cspace);
	MUST(cmd_retype(cspace, UNTYPED, UT_TYPE_CNODE, BITS(12), FILLER));
	while (!cmd_copy(cspace, SECOND, UT_SLOT(FILLER, slots), UT_SAME_RIGHTS))
		slots++;
	/* It takes two slots. */
	for (int spare = 0; spare < 2; spare++) {
		EXPECT_REFUSED(OUT_OF_SLOTS,
			       cmd_irq_bind(cspace, HANDLER, DEVICE, BADGED, UT_PART_MSI, 0, 0));
		EXPECT_FALSE(IS_MASTER(EDU));
		MUST(cmd_delete(cspace, UT_SLOT(FILLER, --slots)));
	}
	EXPECT_OK(cmd_irq_bind(cspace, HANDLER, DEVICE, BADGED, UT_PART_MSI, 0, 0));
}

#define BIND_EVENTS(device, events, kind, dest) \
	cmd_irq_eventfd(self->fd, device, events, UT_PART_##kind, 0, 0, dest)

TEST_F(edu, each_msi_reaches_an_eventfd_with_no_acknowledgment)
{
	int cspace = DELEGATE(MEMORY, UT_RIGHTS_ALL), events = eventfd(0, 0);
	char *registers = MAP_REGISTERS(cspace);

	IN_CHILD() {
		MUST(become_nobody());
		ASSERT_OK(cmd_irq_eventfd(cspace, DEVICE, events, UT_PART_MSI, 0, 0, HANDLER));
		EXPECT_EQ(0, INFO(cspace, UNTYPED).watermark);
		for (int round = 0; round < 200; round++) {
			write32(registers, EDU_IRQ_RAISE, 1);
			ASSERT_EQ(1, await_events(events, PATIENTLY));
			write32(registers, EDU_IRQ_LOWER, ~0U);
		}
		EXPECT_OK(cmd_irq_ack(cspace, HANDLER));
		EXPECT_EQ(0, await_events(events, BRIEFLY));
	}
}

TEST_F(edu, a_line_reaches_an_eventfd_once_until_it_is_acknowledged)
{
	char *registers = MAP_REGISTERS(self->fd);
	int events = eventfd(0, 0);

	write32(registers, EDU_IRQ_LOWER, ~0U);
	ASSERT_OK(BIND_EVENTS(DEVICE, events, LINE, HANDLER));
	write32(registers, EDU_IRQ_RAISE, 1);
	EXPECT_EQ(1, await_events(events, PATIENTLY));
	EXPECT_EQ(0, await_events(events, BRIEFLY));
	ASSERT_OK(cmd_irq_ack(self->fd, HANDLER));
	EXPECT_EQ(1, await_events(events, PATIENTLY));
	write32(registers, EDU_IRQ_LOWER, ~0U);
	ASSERT_OK(cmd_irq_ack(self->fd, HANDLER));
	EXPECT_EQ(0, await_events(events, BRIEFLY));
}

TEST_F(edu, each_end_of_a_binding_wakes_its_eventfd_for_the_last_time)
{
	char *registers = MAP_REGISTERS(self->fd);
	int events = eventfd(0, 0);

	COPY(DEVICE, OTHER, UT_SAME_RIGHTS);
	for (int way = 0; way < 3; way++) {
		ASSERT_OK(BIND_EVENTS(OTHER, events, MSI, HANDLER));
		EXPECT_TRUE(IS_BOUND(self->fd, HANDLER));
		EXPECT_TRUE(IS_MASTER(EDU));
		ASSERT_OK(way == 0 ? cmd_unbind(self->fd, HANDLER) :
			  way == 1 ? cmd_delete(self->fd, HANDLER) : cmd_revoke(self->fd, OTHER));
		EXPECT_FALSE(IS_MASTER(EDU));
		EXPECT_EQ(1, await_events(events, 0));
		write32(registers, EDU_IRQ_RAISE, 1);
		EXPECT_EQ(0, await_events(events, BRIEFLY));
		write32(registers, EDU_IRQ_LOWER, ~0U);
		MUST(cmd_delete(self->fd, HANDLER));
	}
}

TEST_F(edu, a_descriptor_of_a_device_hangs_up_when_it_is_revoked)
{
	struct pollfd device = { EXPORT(DEVICE, UT_SAME_RIGHTS), POLLIN | POLLPRI, 0 };
	pid_t waiter;

	EXPECT_EQ(0, poll(&device, 1, 0));
	waiter = fork_child();
	if (!waiter)
		_exit(poll(&device, 1, PATIENTLY) != 1 || !(device.revents & POLLHUP));
	usleep(BRIEFLY * 1000);
	ASSERT_OK(cmd_revoke(self->fd, DEVICE));
	EXPECT_EQ(0, wait_child(waiter));
}

TEST_F(edu, an_eventfd_is_checked_like_any_other_binding)
{
	int events = eventfd(0, 0);

	EXPECT_REFUSED(BAD_DESCRIPTOR, BIND_EVENTS(DEVICE, self->fd, MSI, HANDLER));
	EXPECT_REFUSED(BAD_DESCRIPTOR, BIND_EVENTS(DEVICE, -1, MSI, HANDLER));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, UNTYPED, BIND_EVENTS(DEVICE, events, MSI, UNTYPED));
	EXPECT_REFUSED(NOT_FOUND, BIND_EVENTS(DEVICE, events, MSIX, HANDLER));
	COPY(DEVICE, OTHER, ALL_BUT(UT_RIGHT_PIN));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, OTHER, BIND_EVENTS(OTHER, events, MSI, HANDLER));
	ASSERT_OK(BIND_EVENTS(DEVICE, events, MSI, HANDLER));
	EXPECT_REFUSED(BUSY, BIND_EVENTS(DEVICE, events, MSI, SECOND));
	EXPECT_EQ(0, await_events(events, 0));

	/* The binding has a reference of its own, and the handler can be used again. */
	close(events);
	ASSERT_OK(cmd_unbind(self->fd, HANDLER));
	MAKE(NOTIFICATION, 0, NOTIFICATION);
	EXPECT_OK(cmd_irq_bind(self->fd, HANDLER, DEVICE, NOTIFICATION, UT_PART_MSI, 0, 0));
}

TEST_HARNESS_MAIN
