// SPDX-License-Identifier: GPL-2.0-only
/* Device untypeds: who gets one, of what, and what it can be retyped into. */
#include <linux/capability.h>

#include "device.h"

enum { SUB = FREE, FRAME, OTHER, MO, VSPACE };

#define DISPLAY_NUMBER	3
#define EDU_NUMBER	4
#define DISK_NUMBER	5

static int cmd_bar(int fd, __u8 number, __u32 bar, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_DEVICE_BAR, ut_cmd_device_bar, .dest = dest,
			 .pci.device = number, .bar = bar);
}

static int cmd_range(int fd, __u64 phys, __u64 size, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_DEVICE_RANGE, ut_cmd_device_range, .dest = dest, .phys = phys,
			 .size = size);
}

static int cmd_frame_at(int fd, __u64 offset, __u32 cache, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_RETYPE, ut_cmd_retype, .hdr.flags = UT_RETYPE_AT,
			 .untyped = BAR, .dest = dest, .count = 1, .offset = offset,
			 .shape = { .type = UT_TYPE_FRAME, .cache = cache });
}

/* A claim, and no device bound. */
FIXTURE(bus) {
	int fd;
};

FIXTURE_SETUP(bus)
{
	self->fd = watch_devices(_metadata);
}

FIXTURE_TEARDOWN(bus)
{
	check_devices(_metadata);
}

#define TAKE_BAR(name) \
	(MUST(pci_bind(name)), MUST(cmd_bar(self->fd, name##_NUMBER, 0, BAR)))

#define MAP_FIRST_PAGE() \
	(MUST(cmd_retype(self->fd, BAR, UT_TYPE_FRAME, 0, FRAME)), MAP_CAP(self->fd, FRAME, PAGE))

TEST_F(bus, a_bar_is_a_device_untyped)
{
	struct ut_cap_info info;
	char *registers;

	MUST(pci_bind(EDU));
	EXPECT_EQ(EDU_BAR_SIZE, REPLY(self->fd, UT_IOC_DEVICE_BAR, ut_cmd_device_bar, .dest = BAR,
				      .pci.device = EDU_NUMBER).size);
	info = CAP(BAR);
	EXPECT_EQ(UT_TYPE_UNTYPED, info.type);
	EXPECT_EQ(UT_INFO_DEVICE, info.flags);
	EXPECT_EQ(bar_address(EDU, 0), info.phys);
	EXPECT_EQ(EDU_BAR_SIZE, info.size);
	EXPECT_EQ(0, info.watermark);

	registers = MAP_FIRST_PAGE();
	EXPECT_EQ(UT_CACHE_UNCACHED, CAP(FRAME).cache);
	EXPECT_EQ(EDU_ID, read32(registers, EDU_IDENTITY));
	write32(registers, EDU_INVERTER, 0x12345678);
	EXPECT_EQ(~0x12345678U, read32(registers, EDU_INVERTER));
	EXPECT_FALSE(IS_MASTER(EDU));
}

TEST_F(bus, only_frames_and_untypeds_can_be_made)
{
	TAKE_BAR(EDU);
	for (__u32 type = UT_TYPE_MO; type <= UT_TYPE_IO_PORT; type++)
		EXPECT_REFUSED_AT(INVALID_OPERATION, BAR,
				  cmd_retype(self->fd, BAR, type, 0, OTHER));
	/* That comes before every other error. */
	EXPECT_REFUSED(INVALID_OPERATION, cmd_retype_many(self->fd, BAR, UT_TYPE_MO, 0, BAR, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_retype(self->fd, BAR, UT_TYPE_UNTYPED, 4, SUB));
	EXPECT_REFUSED(NOT_ENOUGH_MEMORY, cmd_retype(self->fd, BAR, UT_TYPE_FRAME, BITS(21), FRAME));
	EXPECT_FIGURES(2 * MIB + bar_address(EDU, 0) % (2 * MIB), EDU_BAR_SIZE);

	ASSERT_OK(cmd_retype(self->fd, BAR, UT_TYPE_UNTYPED, 16, SUB));
	EXPECT_EQ(UT_INFO_DEVICE, CAP(SUB).flags);
	EXPECT_REFUSED(INVALID_OPERATION, cmd_retype(self->fd, SUB, UT_TYPE_CNODE, 4, OTHER));
	ASSERT_OK(cmd_retype(self->fd, SUB, UT_TYPE_FRAME, 0, FRAME));
	EXPECT_EQ(UT_INFO_DEVICE, CAP(FRAME).flags);
	EXPECT_EQ(EDU_ID, read32(MAP_CAP(self->fd, FRAME, PAGE), EDU_IDENTITY));
}

TEST_F(bus, device_pages_never_back_a_memory_object)
{
	TAKE_BAR(EDU);
	MAKE_COMMITTED(1, OTHER);
	MAKE_PAGES(MO, 4, MO);
	MAKE(VSPACE, 0, VSPACE);
	MUST(cmd_retype(self->fd, BAR, UT_TYPE_FRAME, 0, FRAME));

	EXPECT_REFUSED(INVALID_OPERATION, cmd_commit(self->fd, MO, 0, 1, BAR));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_export_demand(self->fd, MO, UT_SAME_RIGHTS, BAR));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_snapshot(self->fd, OTHER, SUB, BAR));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_cow_pool(self->fd, VSPACE, FRAME, 1, 0));
}

TEST_F(bus, a_device_frame_maps_into_a_vspace)
{
	char *window;

	TAKE_BAR(EDU);
	MAKE(VSPACE, 0, VSPACE);
	MUST(cmd_retype(self->fd, BAR, UT_TYPE_FRAME, 0, FRAME));
	window = MAP_CAP(self->fd, VSPACE, MIB);
	ASSERT_OK(cmd_map(self->fd, VSPACE, 3 * PAGE, FRAME, 0, PAGE, READ_WRITE));
	EXPECT_EQ(EDU_ID, read32(window + 3 * PAGE, EDU_IDENTITY));
	ASSERT_OK(cmd_revoke(self->fd, BAR));
	EXPECT_EQ(SIGBUS, try_read(window + 3 * PAGE));
}

TEST_F(bus, nothing_is_zeroed_whatever_the_cache_mode)
{
	char *pixels;

	TAKE_BAR(DISPLAY);
	EXPECT_REFUSED(INVALID_OPERATION, cmd_frame_at(self->fd, MIB, UT_CACHE_CACHED, FRAME));
	ASSERT_OK(cmd_frame_at(self->fd, MIB, UT_CACHE_WRITE_COMBINED, FRAME));
	EXPECT_EQ(UT_CACHE_WRITE_COMBINED, CAP(FRAME).cache);
	EXPECT_EQ(bar_address(DISPLAY, 0) + MIB, CAP(FRAME).phys);
	pixels = MAP_CAP(self->fd, FRAME, PAGE);
	stamp(pixels, 1, 77);

	EXPECT_REFUSED(HAS_CHILDREN, cmd_reset(self->fd, BAR));
	ASSERT_OK(cmd_revoke(self->fd, BAR));
	EXPECT_EQ(SIGBUS, try_read(pixels));
	ASSERT_OK(cmd_reset(self->fd, BAR));
	ASSERT_OK(cmd_frame_at(self->fd, MIB, UT_CACHE_UNCACHED, FRAME));
	EXPECT_TRUE(is_stamped(MAP_CAP(self->fd, FRAME, PAGE), 1, 77));
}

#define MEMORY_TYPES "/sys/kernel/debug/x86/pat_memtype_list"

/* The memory type that x86 will really use for @phys, or "" if none is reserved. */
static const char *reserved_type(__u64 phys)
{
	FILE *list = fopen(MEMORY_TYPES, "re");
	static char type[32];
	__u64 start, end;
	char line[128];

	while (list && fgets(line, sizeof(line), list))
		if (sscanf(line, "PAT: [mem %llx-%llx] %31s", &start, &end, type) == 3 &&
		    start <= phys && phys < end)
			return type;
	return "";
}

TEST_F(bus, write_combining_is_reserved_for_as_long_as_the_frame_lives)
{
	__u64 phys = bar_address(DISPLAY, 0);

	if (access(MEMORY_TYPES, R_OK))
		SKIP(return, "only x86 keeps a list of memory types");
	TAKE_BAR(DISPLAY);
	ASSERT_OK(cmd_frame_at(self->fd, 0, UT_CACHE_WRITE_COMBINED, FRAME));
	EXPECT_STREQ("write-combining", reserved_type(phys));
	ASSERT_OK(cmd_untype(self->fd, BAR, FRAME));
	EXPECT_STREQ("", reserved_type(phys));
}

TEST_F(bus, a_debugger_does_not_touch_the_device)
{
	int memory = MUST(open("/proc/self/mem", O_RDWR));
	char *registers;
	__u32 word;

	TAKE_BAR(EDU);
	registers = MAP_FIRST_PAGE();
	EXPECT_EQ(-1, pread(memory, &word, sizeof(word), (uintptr_t)registers));
	EXPECT_EQ(EIO, errno);
}

TEST_F(bus, a_refusal_names_the_cause_and_the_fix)
{
	EXPECT_REFUSED(NOT_FOUND, cmd_bar(self->fd, 29, 0, BAR));
	EXPECT_SAYS("no PCI device 0000:00:1d.0; see /sys/bus/pci/devices");
	EXPECT_REFUSED(NOT_FOUND, cmd_bar(self->fd, EDU_NUMBER, 0, BAR));
	EXPECT_SAYS(EDU " is not bound; write \"untyped\" to its driver_override");
	EXPECT_REFUSED(BUSY, cmd_bar(self->fd, DISK_NUMBER, 1, BAR));
	EXPECT_SAYS("the driver virtio-pci has " DISK "; unbind it");
	EXPECT_TRUE(has_file(DISK, "driver/../virtio-pci/" DISK));

	MUST(pci_bind(DISPLAY));
	EXPECT_REFUSED(NOT_FOUND, cmd_bar(self->fd, DISPLAY_NUMBER, 1, BAR));
	EXPECT_SAYS(DISPLAY " has no memory BAR 1; those it has are: 0, 2");
	EXPECT_REFUSED(NOT_FOUND, cmd_bar(self->fd, DISPLAY_NUMBER, 6, BAR));
	EXPECT_REFUSED(NOT_FOUND, cmd_bar(self->fd, DISPLAY_NUMBER, ~0U, BAR));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_bar(self->fd, 32, 0, BAR));
	EXPECT_REFUSED(INVALID_ARGUMENT, CALL_WITH(self->fd, UT_IOC_DEVICE_BAR, ut_cmd_device_bar,
						   .dest = BAR, .pci.reserved = 1));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, UNTYPED, cmd_bar(self->fd, DISPLAY_NUMBER, 0, UNTYPED));
	EXPECT_REFUSED(INVALID_SLOT, cmd_bar(self->fd, DISPLAY_NUMBER, 0, 1 << 19));
}

TEST_F(bus, a_device_is_one_claims_until_the_last_of_it_goes)
{
	/* BAR 2 is 4 KiB, and so may share a larger page. */
	int other = MUST(open_device()), second = PAGE_BITS == 12 ? 2 : 0;

	TAKE_BAR(DISPLAY);
	EXPECT_REFUSED(BUSY, cmd_bar(self->fd, DISPLAY_NUMBER, 0, OTHER));
	if (second) {
		ASSERT_OK(cmd_bar(self->fd, DISPLAY_NUMBER, second, OTHER));
		ASSERT_OK(cmd_delete(self->fd, OTHER));
	}
	/* The refusal does not even leave the other opener a CSpace. */
	EXPECT_REFUSED(BUSY, cmd_bar(other, DISPLAY_NUMBER, second, BAR));
	EXPECT_SAYS("has " DISPLAY "; end that claim");

	MUST(cmd_retype(self->fd, BAR, UT_TYPE_FRAME, 0, FRAME));
	ASSERT_OK(cmd_delete(self->fd, BAR));
	EXPECT_REFUSED(BUSY, cmd_bar(other, DISPLAY_NUMBER, second, BAR));
	ASSERT_OK(cmd_delete(self->fd, FRAME));
	ASSERT_OK(cmd_bar(other, DISPLAY_NUMBER, 0, BAR));
	close(other);
	EXPECT_OK(cmd_bar(self->fd, DISPLAY_NUMBER, 0, BAR));
}

TEST_F(bus, only_driver_override_or_new_id_binds)
{
	EXPECT_EQ(-ENODEV, write_text("/sys/bus/pci/drivers/untyped/bind", EDU));
	EXPECT_EQ(0, write_text("/sys/bus/pci/drivers/untyped/new_id", "1234 11e8"));
	EXPECT_OK(cmd_open(self->fd, EDU, 0, DEVICE));
	EXPECT_FALSE(has_file(DISPLAY, "driver"));
	EXPECT_EQ(0, pci_unbind(EDU));
	EXPECT_EQ(0, pci_bind(EDU));
	EXPECT_EQ(0, write_text("/sys/bus/pci/drivers/untyped/remove_id", "1234 11e8"));

	EXPECT_EQ(-EBUSY, pci_bind(DISK));
	EXPECT_TRUE(has_file(DISK, "driver/../virtio-pci/" DISK));
	write_text(device_file(DISK, "driver_override"), "\n");
}

static int drop_rawio(void)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct data[2];

	if (syscall(SYS_capget, &header, data))
		return -errno;
	data[0].effective &= ~(1U << CAP_SYS_RAWIO);
	return syscall(SYS_capset, &header, data) ? -errno : 0;
}

TEST_F(bus, taking_hardware_needs_an_opener_and_rawio)
{
	int cspace = EXPORT(UT_SELF, UT_SAME_RIGHTS), fresh = MUST(open_device());
	int callers[] = { cspace, self->fd, fresh };

	MUST(pci_bind(EDU));
	for (int i = 0; i < 3; i++) {
		EXPECT_REFUSED(NOT_PERMITTED, cmd_bar(callers[i], EDU_NUMBER, 0, BAR));
		EXPECT_REFUSED(NOT_PERMITTED, cmd_open(callers[i], EDU, 0, DEVICE));
		EXPECT_REFUSED(NOT_PERMITTED,
			       cmd_range(callers[i], bar_address(DISPLAY, 0), PAGE, BAR));
		EXPECT_SAYS(i ? "CAP_SYS_RAWIO" : UT_DEVICE_PATH);
		MUST(drop_rawio());
	}
}

TEST_F(bus, unbinding_revokes_first)
{
	char *registers;
	int descriptor;

	TAKE_BAR(EDU);
	registers = MAP_FIRST_PAGE();
	descriptor = EXPORT(BAR, UT_SAME_RIGHTS);
	EXPECT_EQ(EDU_ID, read32(registers, EDU_IDENTITY));
	EXPECT_EQ(-1, syscall(SYS_delete_module, "untyped", O_NONBLOCK));
	EXPECT_EQ(EWOULDBLOCK, errno);

	IN_CHILD()
		ASSERT_OK(pci_unbind(EDU));
	EXPECT_EQ(SIGBUS, try_read(registers));
	EXPECT_EMPTY(BAR);
	EXPECT_EMPTY(FRAME);
	EXPECT_REFUSED(REVOKED, cmd_import(self->fd, descriptor, BAR, UT_SAME_RIGHTS));
	EXPECT_EQ(CLAIM_SIZE, CAP(UNTYPED).size);

	TAKE_BAR(EDU);
	EXPECT_EQ(EDU_ID, read32(MAP_FIRST_PAGE(), EDU_IDENTITY));
}

static void read_until_it_faults(void *registers)
{
	while (read32(registers, EDU_IDENTITY) == EDU_ID)
		;
}

TEST_F(bus, hot_removal_revokes_a_bar_that_is_being_read)
{
	char *registers;
	int turns[2];
	pid_t reader;

	TAKE_BAR(EDU);
	registers = MAP_FIRST_PAGE();
	ASSERT_EQ(0, pipe(turns));
	reader = fork_child();
	if (!reader) {
		pass_turn(turns[1]);
		_exit(try_call(read_until_it_faults, registers));
	}
	ASSERT_TRUE(await_turn(turns[0]));
	ASSERT_OK(write_text(device_file(EDU, "remove"), "1"));
	EXPECT_EQ(SIGBUS, wait_child(reader));
	EXPECT_EMPTY(BAR);
}

TEST_F(bus, a_physical_range_is_a_device_untyped)
{
	__u64 phys = bar_address(EDU, 0);
	int other = MUST(open_device());

	ASSERT_OK(cmd_range(self->fd, phys, 2 * PAGE, BAR));
	EXPECT_EQ(UT_INFO_DEVICE, CAP(BAR).flags);
	EXPECT_EQ(phys, CAP(BAR).phys);
	EXPECT_EQ(2 * PAGE, CAP(BAR).size);
	EXPECT_EQ(EDU_ID, read32(MAP_FIRST_PAGE(), EDU_IDENTITY));

	EXPECT_REFUSED(BUSY, cmd_range(self->fd, phys + PAGE, 2 * PAGE, OTHER));
	EXPECT_REFUSED(BUSY, cmd_range(other, phys, PAGE, BAR));
	EXPECT_OK(cmd_range(other, phys + 2 * PAGE, PAGE, BAR));
	ASSERT_OK(cmd_revoke(self->fd, BAR));
	ASSERT_OK(cmd_delete(self->fd, BAR));
	EXPECT_OK(cmd_range(other, phys, PAGE, OTHER));

	MUST(pci_bind(EDU));
	EXPECT_REFUSED(BUSY, cmd_bar(self->fd, EDU_NUMBER, 0, BAR));
	EXPECT_SAYS("/proc/iomem");
}

TEST_F(bus, a_range_is_never_ram_and_never_a_drivers)
{
	__u64 ram = pool_at_start.phys, bar = bar_address(EDU, 0);

	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_range(self->fd, ram, PAGE, BAR));
	EXPECT_SAYS("RAM");
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_range(self->fd, ram - PAGE, PAGE, BAR));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_range(self->fd, 0, 1024 * GIB, BAR));

	EXPECT_REFUSED(BUSY, cmd_range(self->fd, bar_address(DISK, 4), PAGE, BAR));
	EXPECT_SAYS("virtio-pci");
	/* This driver has not requested the BAR. */
	MUST(pci_bind(EDU));
	EXPECT_REFUSED(BUSY, cmd_range(self->fd, bar + PAGE, PAGE, BAR));
	EXPECT_SAYS("BAR 0 of " EDU);
}

TEST_F(bus, a_range_is_whole_pages_that_the_machine_can_address)
{
	__u64 bar = bar_address(EDU, 0);

	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_range(self->fd, bar, 0, BAR));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_range(self->fd, bar, PAGE + 1, BAR));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_range(self->fd, bar + 4, PAGE, BAR));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_range(self->fd, bar, -PAGE, BAR));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_range(self->fd, -PAGE, PAGE, BAR));
	/* A page-table entry would drop the high bit, and map RAM. */
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       cmd_range(self->fd, 1ULL << 56 | pool_at_start.phys, PAGE, BAR));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, UNTYPED, cmd_range(self->fd, bar, PAGE, UNTYPED));
}

TEST_F(bus, a_range_goes_with_the_device_that_it_is_in)
{
	char *registers;

	ASSERT_OK(cmd_range(self->fd, bar_address(EDU, 0), PAGE, BAR));
	ASSERT_OK(cmd_range(self->fd, bar_address(DISPLAY, 0), PAGE, OTHER));
	registers = MAP_FIRST_PAGE();
	EXPECT_EQ(EDU_ID, read32(registers, EDU_IDENTITY));
	ASSERT_OK(write_text(device_file(EDU, "remove"), "1"));
	EXPECT_EQ(SIGBUS, try_read(registers));
	EXPECT_EMPTY(BAR);
	EXPECT_EQ(UT_TYPE_UNTYPED, CAP(OTHER).type);
}

TEST_HARNESS_MAIN
