// SPDX-License-Identifier: GPL-2.0-only
/*
 * Platform devices. scripts/tests/long/test_devicetree.py gives the module the
 * real-time clock of QEMU's arm64 board, and runs this there.
 */
#include "device.h"

enum { BUFFER = FREE, DMA, OTHER };

#define RTC		"9010000.pl031"
#define RTC_ADDRESS	0x9010000
#define DRIVER_DIR	"/sys/bus/platform/drivers/untyped/"

enum rtc_register {
	RTC_MATCH = 0x04,
	RTC_LOAD = 0x08,
	RTC_UNMASK = 0x10,
	RTC_CLEAR = 0x1c,
	RTC_IDENTITY = 0xfe0,
};

#define cmd_open_platform(fd, name, dest) \
	cmd_open_on(fd, UT_BUS_PLATFORM, name, UT_OPEN_UNSAFE_DMA, dest)

TEST_F(claim, a_missing_device_or_bus_is_named)
{
	if (limits.features & UT_FEATURE_PLATFORM) {
		EXPECT_REFUSED(NOT_FOUND, cmd_open_platform(self->fd, "0.none", DEVICE));
		EXPECT_SAYS("no platform device 0.none; see /sys/bus/platform/devices");
	} else {
		EXPECT_REFUSED(INVALID_OPERATION, cmd_open_platform(self->fd, "0.none", DEVICE));
		EXPECT_SAYS("without the device tree");
	}
}

static void check_parts(struct __test_metadata *_metadata, int fd)
{
	struct ut_device_part parts[4];

	ASSERT_EQ(2, REPLY(fd, UT_IOC_DEVICE_INFO, ut_cmd_device_info, .device = DEVICE,
			   .list = { (uintptr_t)parts, 0, sizeof(*parts), 4 }).list.total);
	EXPECT_EQ(RTC_ADDRESS, parts[0].address);
	EXPECT_EQ(UT_PART_LINE, parts[1].kind);
	EXPECT_EQ(1, parts[1].size);
	EXPECT_REFUSED(NOT_FOUND, cmd_memory(fd, DEVICE, 1, BAR));
	EXPECT_SAYS(RTC " has no memory reg entry 1; those it has are: 0");
	EXPECT_REFUSED(INVALID_OPERATION, CALL_WITH(fd, UT_IOC_CONFIG_READ, ut_cmd_io,
						    .cap = DEVICE, .width = 4));
}

/* The alarm is a level, and stays raised until it is cleared. */
static void check_alarm(struct __test_metadata *_metadata, int fd, char *registers)
{
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_IRQ_HANDLER, 0, HANDLER));
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_NOTIFICATION, 0, NOTIFICATION));
	EXPECT_ERROR(NOT_FOUND, cmd_irq_bind(fd, HANDLER, DEVICE, NOTIFICATION, UT_PART_MSI, 0, 0));
	MUST(cmd_irq_bind(fd, HANDLER, DEVICE, NOTIFICATION, UT_PART_LINE, 0, 0));
	write32(registers, RTC_UNMASK, 1);
	write32(registers, RTC_MATCH, 1001);
	write32(registers, RTC_LOAD, 1000);
	MUST(await_irq(fd, NOTIFICATION, PATIENTLY));
	ASSERT_EQ(-ETIMEDOUT, await_irq(fd, NOTIFICATION, BRIEFLY));
	MUST(cmd_irq_ack(fd, HANDLER));
	MUST(await_irq(fd, NOTIFICATION, PATIENTLY));

	MUST(cmd_unbind(fd, HANDLER));
	ASSERT_EQ(-ETIMEDOUT, await_irq(fd, NOTIFICATION, BRIEFLY));
	MUST(cmd_irq_bind(fd, HANDLER, DEVICE, NOTIFICATION, UT_PART_LINE, 0, 0));
	MUST(await_irq(fd, NOTIFICATION, PATIENTLY));
	write32(registers, RTC_CLEAR, 1);
	MUST(cmd_irq_ack(fd, HANDLER));
	ASSERT_EQ(-ETIMEDOUT, await_irq(fd, NOTIFICATION, BRIEFLY));
}

/* The clock does no DMA, but it is marked as not coherent, so the caches are really kept. */
static void check_sync(struct __test_metadata *_metadata, int fd)
{
	char *memory;

	ASSERT_EQ(UT_DEVICE_UNSAFE_DMA, DEVICE_STATE(fd, DEVICE));
	MUST(cmd_retype_size(fd, UNTYPED, UT_TYPE_MO, 3 * PAGE, BUFFER));
	for (int page = 3; page--;)
		MUST(cmd_commit(fd, BUFFER, page, 1, UNTYPED));
	memory = MAP_CAP(fd, BUFFER, 3 * PAGE);
	ASSERT_EQ(3, DMA_MAP(fd, BUFFER, DMA, BOTH_WAYS | UT_DMA_SCATTER).segments);
	stamp(memory, 3, 9);
	MUST(cmd_sync(fd, DMA, UT_SYNC_FOR_DEVICE, 0, 3 * PAGE));
	MUST(cmd_sync(fd, DMA, UT_SYNC_FOR_CPU, PAGE + 5, 2 * PAGE - 5));
	ASSERT_TRUE(is_stamped(memory, 3, 9));
}

TEST_F(claim, nobody_drives_a_node_of_the_device_tree_until_it_is_unbound)
{
	char *registers;
	int cspace;

	if (access(DRIVER_DIR RTC, F_OK))
		SKIP(return, "the device tree gives the module no " RTC);
	MUST(cmd_open_platform(self->fd, RTC, DEVICE));
	check_parts(_metadata, self->fd);
	cspace = DELEGATE(OTHER, UT_RIGHTS_ALL);
	registers = MAP_REGISTERS(cspace);
	IN_CHILD() {
		MUST(become_nobody());
		ASSERT_EQ(0x31, read32(registers, RTC_IDENTITY));
		check_alarm(_metadata, cspace, registers);
		check_sync(_metadata, cspace);
	}

	ASSERT_OK(write_text(DRIVER_DIR "unbind", RTC));
	EXPECT_EQ(SIGBUS, try_read(registers));
	EXPECT_FALSE(IS_BOUND(cspace, HANDLER));
	EXPECT_FALSE(IS_BOUND(cspace, DMA));
	EXPECT_EQ(3 * PAGE, HELD_BACK(RTC).memory);
	EXPECT_OK(cmd_release(monitor_fd, RTC));
	EXPECT_OK(write_text(DRIVER_DIR "bind", RTC));
}

/* The board has one clock, and it cannot stop. Linux counts its users all the same. */
static int clock_users(struct __test_metadata *_metadata)
{
	int fd = MUST(open("/sys/kernel/debug/clk/clk24mhz/clk_enable_count", O_RDONLY));
	char count[16] = "";

	ASSERT_LT(0, read(fd, count, sizeof(count) - 1));
	close(fd);
	return atoi(count);
}

TEST_F(claim, a_bound_node_has_its_clocks)
{
	int without;

	if (access(DRIVER_DIR RTC, F_OK))
		SKIP(return, "the device tree gives the module no " RTC);
	ASSERT_OK(write_text(DRIVER_DIR "unbind", RTC));
	without = clock_users(_metadata);
	ASSERT_OK(write_text(DRIVER_DIR "bind", RTC));
	EXPECT_EQ(without + 1, clock_users(_metadata));
}

TEST_F(claim, a_bound_node_is_kept_powered)
{
	char status[16] = "";

	if (access(DRIVER_DIR RTC, F_OK))
		SKIP(return, "the device tree gives the module no " RTC);
	ASSERT_LT(0, read(open(DRIVER_DIR RTC "/power/runtime_status", O_RDONLY), status, 15));
	EXPECT_STREQ("active\n", status);
}

static void lose_a_mapping(struct __test_metadata *_metadata, int fd)
{
	MUST(cmd_retype_size(fd, OTHER, UT_TYPE_FRAME, 2 * PAGE, BUFFER));
	/* One that ends as it should holds nothing back, and a page counts once. */
	DMA_MAP(fd, BUFFER, DMA, BOTH_WAYS);
	MUST(cmd_dma_unmap(fd, DMA));
	ASSERT_EQ(0, HELD_BACK(RTC).memory);
	DMA_MAP(fd, BUFFER, DMA, BOTH_WAYS, .length = PAGE);
	MUST(cmd_delete(fd, DMA));
	DMA_MAP(fd, BUFFER, DMA, BOTH_WAYS);
	MUST(cmd_revoke(fd, OTHER));
}

TEST_F(claim, pages_that_nothing_can_keep_a_device_from_are_held_back)
{
	if (access(DRIVER_DIR RTC, F_OK))
		SKIP(return, "the device tree gives the module no " RTC);
	MUST(cmd_open_platform(self->fd, RTC, DEVICE));
	MAKE_PAGES(UNTYPED, 2, OTHER);
	for (int by_root = 0; by_root < 2; by_root++) {
		lose_a_mapping(_metadata, self->fd);
		EXPECT_EQ(2 * PAGE, HELD_BACK(RTC).memory);
		EXPECT_EQ(2, CAP(OTHER).pinned);
		EXPECT_NE(0, DEVICE_STATE(self->fd, DEVICE) & UT_DEVICE_HELD_BACK);
		EXPECT_ERROR(BUSY, cmd_reset(self->fd, OTHER));
		EXPECT_SAYS("held back for a device");
		EXPECT_ERROR(NOT_ENOUGH_MEMORY,
			     cmd_reusable(self->fd, OTHER, UT_TYPE_FRAME, PAGE, BUFFER));
		if (by_root)
			ASSERT_OK(write_text(DRIVER_DIR "unbind", RTC));
		ASSERT_OK(by_root ? cmd_release(monitor_fd, RTC) : cmd_quiet(self->fd, DEVICE));
		EXPECT_OK(cmd_reset(self->fd, OTHER));
	}
	EXPECT_OK(write_text(DRIVER_DIR "bind", RTC));
}

TEST_F(claim, held_back_pages_pass_to_the_untyped_that_gave_them)
{
	if (access(DRIVER_DIR RTC, F_OK))
		SKIP(return, "the device tree gives the module no " RTC);
	MUST(cmd_open_platform(self->fd, RTC, DEVICE));
	MAKE_PAGES(UNTYPED, 2, OTHER);
	lose_a_mapping(_metadata, self->fd);
	MUST(cmd_delete(self->fd, OTHER));
	EXPECT_EQ(2, CAP(UNTYPED).pinned);
	EXPECT_ERROR(BUSY, cmd_reset(self->fd, UNTYPED));
	ASSERT_OK(cmd_quiet(self->fd, DEVICE));
	EXPECT_OK(cmd_reset(self->fd, UNTYPED));
}

TEST_HARNESS_MAIN
