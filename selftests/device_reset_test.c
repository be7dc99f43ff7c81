// SPDX-License-Identifier: GPL-2.0-only
/*
 * Resets, and many vectors. These take an NVMe controller behind an IOMMU, and
 * scripts/tests/test_iommu.py runs the suite in a guest that has one.
 */
#include "device.h"
#include "inject.h"
#include "named.h"
#include "race.h"

enum { BUFFER = FREE, DMA, OTHER, MEMORY, COPIED };

#define NVME		"0000:00:0c.0"
#define NVME_VECTORS	200

enum nvme_register {
	NVME_VERSION = 0x08,
	NVME_CONFIGURATION = 0x14,
};

/* Entry sizes, which a disabled controller only remembers. */
#define MARK	0x460000

FIXTURE(nvme) {
	int fd;
};

FIXTURE_SETUP(nvme)
{
	self->fd = watch_devices(_metadata);
	if (self->fd < 0)
		return;
	if (!has_file(NVME, "iommu_group"))
		SKIP(return, "there is no NVMe controller behind an IOMMU at " NVME);
	MUST(pci_bind(NVME));
	/* The firmware leaves it enabled. */
	MUST(cmd_open(self->fd, NVME, UT_OPEN_RESET, DEVICE));
}

FIXTURE_TEARDOWN(nvme)
{
	if (getpid() == test_pid)
		ut_name_destroy(monitor_fd, "disk");
	check_devices(_metadata);
	if (getpid() != test_pid)
		return;
	cmd_release(monitor_fd, NVME);
	pci_restore(NVME);
}

static void lose_a_mapping(struct __test_metadata *_metadata, int fd)
{
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 0, BUFFER));
	DMA_MAP(fd, BUFFER, DMA, BOTH_WAYS);
	MUST(cmd_delete(fd, DMA));
	ASSERT_NE(0, DEVICE_STATE(fd, DEVICE) & UT_DEVICE_HELD_BACK);
}

TEST_F(nvme, nobody_resets_the_device_and_keeps_all_that_it_has_set_up)
{
	int cspace = DELEGATE(MEMORY, UT_RIGHTS_ALL), events = eventfd(0, 0), command;
	char *registers = MAP_REGISTERS(cspace);

	lose_a_mapping(_metadata, cspace);
	DMA_MAP(cspace, BUFFER, DMA, BOTH_WAYS);
	MUST(cmd_irq_eventfd(cspace, DEVICE, events, UT_PART_MSIX, 0, 0, HANDLER));
	command = MUST(pci_command(NVME));
	IN_CHILD() {
		int device = MUST(cmd_export(cspace, DEVICE, UT_SAME_RIGHTS));

		MUST(become_nobody());
		write32(registers, NVME_CONFIGURATION, MARK);
		ASSERT_EQ(MARK, read32(registers, NVME_CONFIGURATION));
		ASSERT_OK(cmd_device_reset(device, UT_SELF));
		EXPECT_EQ(0, read32(registers, NVME_CONFIGURATION));
	}
	EXPECT_EQ(UT_DEVICE_CAN_RESET,
		  DEVICE_STATE(cspace, DEVICE) & (UT_DEVICE_CAN_RESET | UT_DEVICE_HELD_BACK));
	EXPECT_EQ(command, pci_command(NVME));
	EXPECT_TRUE(IS_MASTER(NVME) && IS_BOUND(cspace, DMA) && IS_BOUND(cspace, HANDLER));
}

TEST_F(nvme, a_reset_takes_the_write_right_and_can_be_forbidden)
{
	char *registers;

	COPY(DEVICE, COPIED, ALL_BUT(UT_RIGHT_WRITE));
	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, COPIED, cmd_device_reset(self->fd, COPIED));
	MUST(cmd_delete(self->fd, COPIED));
	MUST(cmd_delete(self->fd, DEVICE));

	MUST(cmd_open(self->fd, NVME, UT_OPEN_NO_RESET, DEVICE));
	registers = MAP_REGISTERS(self->fd);
	write32(registers, NVME_CONFIGURATION, MARK);
	EXPECT_REFUSED_AT(NOT_PERMITTED, DEVICE, cmd_device_reset(self->fd, DEVICE));
	EXPECT_EQ(MARK, read32(registers, NVME_CONFIGURATION));
	EXPECT_EQ(UT_DEVICE_NO_RESET,
		  DEVICE_STATE(self->fd, DEVICE) & (UT_DEVICE_CAN_RESET | UT_DEVICE_NO_RESET));
}

/* Moves the device, opened with @flags, to a named grant. */
static void make_grant(struct __test_metadata *_metadata, int fd, __u32 flags)
{
	struct ut_name name = a_name("disk", UT_NAME_GRANT, 0);
	int opener = LIB(ut_open_device()), cs;
	struct ut_cmd_claim claim;

	MUST(cmd_delete(fd, DEVICE));
	LIB(ut_claim(opener, 2 * MIB, 3 * MIB, 0, 0, &claim));
	cs = LIB(ut_grant(opener, UNTYPED, 2 * MIB, UT_RIGHTS_ALL, 0));
	MUST(cmd_open(opener, NVME, flags, DEVICE));
	MUST(cmd_import(cs, MUST(cmd_export(opener, DEVICE, UT_SAME_RIGHTS)), UT_SLOT_DEVICE,
			UT_SAME_RIGHTS));
	name.claim = claim.id;
	LIB(ut_name_create(cs, &name));
	setenv(UT_GRANT_VARIABLE, "disk", 1);
}

/* Each holder leaves a mark and a lost mapping, and the second looks for those of the first. */
static void take_turns(struct __test_metadata *_metadata, bool resets)
{
	for (int turn = 0; turn < 2; turn++) {
		IN_CHILD() {
			bool inherits = turn && !resets;
			char *registers;
			int fd;

			MUST(become_nobody());
			fd = LIB(ut_open());
			LIB(ut_claim(fd, MIB, 0, 0, 0, NULL));
			ASSERT_OK(cmd_open(fd, NVME, UT_OPEN_NO_RESET, DEVICE));
			registers = MAP_REGISTERS(fd);
			if (turn)
				EXPECT_EQ(inherits * MARK, read32(registers, NVME_CONFIGURATION));
			EXPECT_EQ(inherits, !!(DEVICE_STATE(fd, DEVICE) & UT_DEVICE_HELD_BACK));
			write32(registers, NVME_CONFIGURATION, MARK);
			lose_a_mapping(_metadata, fd);

			/* Neither a rival nor a second open in one turn resets it. */
			EXPECT_ERROR(BUSY, cmd_open(LIB(ut_open()), NVME, 0, DEVICE));
			ASSERT_OK(cmd_open(fd, NVME, 0, OTHER));
			if (!resets)
				EXPECT_ERROR(NOT_PERMITTED, cmd_open(fd, NVME, UT_OPEN_RESET, COPIED));
			EXPECT_EQ(MARK, read32(registers, NVME_CONFIGURATION));
		}
	}
}

TEST_F(nvme, a_named_grant_resets_it_for_each_holder)
{
	make_grant(_metadata, self->fd, 0);
	take_turns(_metadata, true);
}

TEST_F(nvme, a_named_grant_can_opt_out)
{
	make_grant(_metadata, self->fd, UT_OPEN_NO_RESET);
	take_turns(_metadata, false);
}

TEST_F(nvme, every_vector_can_be_bound)
{
	int events = eventfd(0, 0);

	EXPECT_REFUSED(NOT_FOUND, cmd_irq_eventfd(self->fd, DEVICE, events, UT_PART_MSIX, 0,
						  NVME_VECTORS + 1, 100));
	for (int i = 0; i < NVME_VECTORS; i++)
		ASSERT_OK(cmd_irq_eventfd(self->fd, DEVICE, events, UT_PART_MSIX, i, NVME_VECTORS,
					  100 + i));
	ASSERT_OK(cmd_revoke(self->fd, DEVICE));
	EXPECT_EQ(NVME_VECTORS, await_events(events, 0));
}

static int read_identity(int fd)
{
	struct ut_cmd_io cmd = { .cap = DEVICE, .width = 2 };

	return CALL(fd, UT_IOC_CONFIG_READ, &cmd) ?: (int)cmd.value;
}

TEST_F(nvme, no_access_reaches_the_device_while_it_is_reset)
{
	char *registers = MAP_REGISTERS(self->fd);
	__u32 version = read32(registers, NVME_VERSION);

	start_race(_metadata);
	RIVAL(1)
		ASSERT_EQ(version, read32(registers, NVME_VERSION));
	RIVAL(1)
		ASSERT_TRUE(OK_OR(ATTEMPT(read_identity(self->fd)), EBUSY));
	while (racing(_metadata)) {
		await_attempts(_metadata, 1);
		ASSERT_OK(CONTEST(race->rounds % 2 ? cmd_device_reset(self->fd, DEVICE) :
				  write_text(device_file(NVME, "reset"), "1")));
	}
}

/* A reset saves the command register and puts it back, whatever has happened meanwhile. */
TEST_F(nvme, a_reset_does_not_undo_a_revoke)
{
	MAKE_PAGES(FRAME, 1, BUFFER);
	COPY(DEVICE, OTHER, UT_SAME_RIGHTS);
	start_race(_metadata);
	RIVAL(1)
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_device_reset(self->fd, COPIED)), GONE));
	while (racing(_metadata)) {
		DMA_MAP(self->fd, BUFFER, DMA, BOTH_WAYS);
		MUST(cmd_copy(self->fd, OTHER, COPIED, UT_SAME_RIGHTS));
		usleep(below(40000));
		ASSERT_OK(CONTEST(cmd_revoke(self->fd, OTHER) ?: cmd_delete(self->fd, DMA)));
		await_attempts(_metadata, 2);
		ASSERT_FALSE(IS_MASTER(NVME));
	}
}

TEST_F(nvme, a_reset_races_with_unbinding)
{
	start_race(_metadata);
	RIVAL(1) {
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_device_reset(self->fd, DEVICE)), GONE));
		usleep(1000);
	}
	while (racing(_metadata)) {
		usleep(below(3000));
		ASSERT_EQ(0, CONTEST(pci_unbind(NVME)));
		ASSERT_EQ(0, CONTEST(pci_bind(NVME)));
		MUST(cmd_open(self->fd, NVME, 0, DEVICE));
	}
}

/* Without fault injection, this is one round with no failure. */
TEST_F(nvme, failures_leave_the_device_usable_and_lose_no_address)
{
	bool injecting = start_injecting(), injected = true;

	MAKE_PAGES(FRAME, 1, BUFFER);
	for (int nth = 1; injected; nth++) {
		struct ut_cmd_dma_map map = {
			.hdr.flags = BOTH_WAYS | UT_DMA_AT, .device = DEVICE, .memory = BUFFER,
			.dest = DMA, .address = 32 * MIB,
		};
		int ret;

		MUST(pci_unbind(NVME));
		MUST(pci_bind(NVME));
		if (injecting)
			arm(nth);
		ret = cmd_open(self->fd, NVME, 0, DEVICE) ?: CALL(self->fd, UT_IOC_DMA_MAP, &map);
		ret = ret ?: cmd_delete(self->fd, DMA) ?: cmd_device_reset(self->fd, DEVICE);
		injected = injecting && !disarm();
		ASSERT_TRUE(!ret || (injected && OK_OR(ret, ENOMEM, EFAULT)));

		MUST(cmd_delete(self->fd, DMA));
		if (CAP(DEVICE).type == UT_TYPE_EMPTY)
			MUST(cmd_open(self->fd, NVME, 0, DEVICE));
		if (ret)
			MUST(cmd_quiet(self->fd, DEVICE));
		ASSERT_OK(CALL(self->fd, UT_IOC_DMA_MAP, &map));
		MUST(cmd_dma_unmap(self->fd, DMA));
	}
}

TEST_HARNESS_MAIN
