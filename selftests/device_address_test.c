// SPDX-License-Identifier: GPL-2.0-only
/*
 * Choosing bus addresses, and holding them back. Most of it takes an IOMMU, and
 * scripts/tests/test_iommu.py runs the suite in a guest that has one.
 */
#include "edu_dma.h"
#include "seeded.h"

enum { BUFFER = FREE, SPARE, DMA, SECOND, THIRD, OTHER, MEMORY, FILLER = 100 };

#define NO_IOMMU	"with no IOMMU, a page has only one bus address"

static int map_page(int fd, __u64 device, __u64 page, __u32 flags, __u64 address, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_DMA_MAP, ut_cmd_dma_map, .hdr.flags = BOTH_WAYS | flags,
			 .device = device, .memory = BUFFER, .dest = dest, .offset = page * PAGE,
			 .length = PAGE, .address = address);
}

#define MAP_AT(page, address, dest)	map_page(self->fd, DEVICE, page, UT_DMA_AT, address, dest)

/* Returns the address of some pages of BUFFER. */
#define MAP_PAGES(page, count, dest, ...) ({					\
	DMA_MAP(self->fd, BUFFER, dest, BOTH_WAYS, .offset = (page) * PAGE,	\
		.length = (count) * PAGE, __VA_ARGS__).address;			\
})

TEST_F(edu, a_bus_address_is_as_aligned_as_its_frame)
{
	MAKE_PAGES(FRAME, 1, BUFFER);
	MAP_PAGES(0, 1, DMA);
	for (__u64 align = 2 * PAGE, slot = FILLER; align <= HUGE && align <= 2 * MIB; align *= 4) {
		MUST(CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED,
			       .dest = slot, .count = 1,
			       .shape = { .type = UT_TYPE_FRAME, .size = PAGE, .align = align }));
		EXPECT_EQ(0, DMA_MAP(self->fd, slot, slot + 1, BOTH_WAYS).address % align);
		slot += 2;
	}
}

TEST_F(edu, a_transfer_reaches_the_address_that_was_chosen)
{
	char *registers = MAP_REGISTERS(self->fd), *buffer;
	__u64 at;

	MAKE_PAGES(FRAME, 3, BUFFER);
	buffer = memset(MAP_CAP(self->fd, BUFFER, 3 * PAGE), 0x3c, CHUNK);
	at = self->isolated ? 48 * MIB + PAGE : CAP(BUFFER).phys;
	ASSERT_OK(MAP_AT(0, at, DMA));
	ASSERT_OK(MAP_AT(1, at + PAGE, SECOND));
	LOAD(at);
	STORE(at + PAGE);
	EXPECT_TRUE(is_filled(buffer + PAGE, CHUNK, 0x3c));

	EXPECT_REFUSED(INVALID_ARGUMENT, MAP_AT(2, at + 2 * PAGE + 1, THIRD));
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       map_page(self->fd, DEVICE, 2, UT_DMA_AT | UT_DMA_AT_OR_ABOVE, 0, THIRD));
	EXPECT_REFUSED(INVALID_OPERATION, MAP_AT(2, -PAGE, THIRD));
	EXPECT_REFUSED(INVALID_OPERATION,
		       map_page(self->fd, DEVICE, 2, UT_DMA_AT_OR_ABOVE, -PAGE, THIRD));
	if (self->isolated) {
		EXPECT_REFUSED(OVERLAP, MAP_AT(2, at + PAGE, THIRD));
	} else {
		EXPECT_REFUSED(INVALID_OPERATION, MAP_AT(2, at + PAGE, THIRD));
		EXPECT_SAYS("no IOMMU");
	}
	EXPECT_EQ(at + 2 * PAGE, DMA_MAP(self->fd, BUFFER, THIRD, BOTH_WAYS | UT_DMA_AT_OR_ABOVE,
					 .offset = 2 * PAGE, .address = at).address);
}

TEST_F(edu, two_devices_see_a_buffer_at_one_address)
{
	__u64 address;

	MUST(pci_bind(DISPLAY));
	MUST(cmd_open(self->fd, DISPLAY, UT_OPEN_UNSAFE_DMA, OTHER));
	MAKE_PAGES(FRAME, 2, BUFFER);
	MAP_PAGES(0, 1, DMA);
	address = MAP_PAGES(1, 1, SECOND);
	EXPECT_OK(map_page(self->fd, OTHER, 1, UT_DMA_AT, address, THIRD));
	EXPECT_OK(cmd_dma_unmap(self->fd, THIRD));
}

TEST_F(edu, no_mapping_goes_where_a_bridge_would_send_it_to_a_device)
{
	__u64 bar = bar_address(DISPLAY, 0);

	if (!self->isolated)
		SKIP(return, NO_IOMMU);
	MAKE_PAGES(FRAME, 1, BUFFER);
	EXPECT_REFUSED(INVALID_OPERATION, MAP_AT(0, bar, DMA));
	EXPECT_SAYS("reserved for a bridge");
	EXPECT_LT(bar, DMA_MAP(self->fd, BUFFER, DMA, BOTH_WAYS | UT_DMA_AT_OR_ABOVE,
			       .address = bar).address);
}

TEST_F(edu, the_last_holders_transfer_does_not_land_in_the_next_ones_buffer)
{
	char *registers = MAP_REGISTERS(self->fd), *buffer;
	__u64 lost;

	if (!self->isolated)
		SKIP(return, NO_IOMMU);
	MAKE_PAGES(FRAME, 2, BUFFER);
	buffer = memset(MAP_CAP(self->fd, BUFFER, 2 * PAGE), 0xa5, CHUNK);
	lost = MAP_PAGES(0, 1, DMA);
	LOAD(lost);
	start_dma(registers, lost, EDU_DMA_TO_RAM);

	/* As between two runs of utctl. */
	ASSERT_OK(pci_unbind(EDU));
	EXPECT_EQ(PAGE, HELD_BACK(EDU).addresses);
	MUST(pci_bind(EDU));
	MUST(cmd_open(self->fd, EDU, 0, DEVICE));
	EXPECT_NE(lost, MAP_PAGES(1, 1, SECOND));
	registers = MAP_REGISTERS(self->fd);
	finish_dma(registers);
	/* The host may have been too slow for the first to be late. */
	STORE(lost);
	EXPECT_TRUE(is_zero(buffer + PAGE, PAGE));
}

TEST_F(edu, what_is_held_back_is_released_by_the_holder_or_by_root)
{
	int cspace;

	if (!self->isolated)
		SKIP(return, NO_IOMMU);
	cspace = DELEGATE(MEMORY, UT_RIGHTS_ALL);
	MAKE_PAGES(FRAME, 1, BUFFER);
	COPY(DEVICE, OTHER, ALL_BUT(UT_RIGHT_PIN));
	for (int by_root = 0; by_root < 2; by_root++) {
		EXPECT_EQ(0, DEVICE_STATE(self->fd, DEVICE) & UT_DEVICE_HELD_BACK);
		EXPECT_REFUSED(NOT_FOUND, cmd_release(monitor_fd, EDU));
		ASSERT_OK(MAP_AT(0, 2 * MIB, DMA));
		MUST(cmd_delete(self->fd, DMA));

		EXPECT_NE(0, DEVICE_STATE(self->fd, DEVICE) & UT_DEVICE_HELD_BACK);
		EXPECT_REFUSED(BUSY, MAP_AT(0, 2 * MIB, DMA));
		EXPECT_SAYS("declare it quiet");
		EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, OTHER, cmd_quiet(self->fd, OTHER));
		IN_CHILD() {
			MUST(become_nobody());
			EXPECT_ERROR(NOT_PERMITTED, cmd_release(cspace, EDU));
			if (!by_root)
				EXPECT_OK(cmd_quiet(cspace, DEVICE));
		}
		if (by_root)
			ASSERT_OK(cmd_release(monitor_fd, EDU));
	}
	EXPECT_OK(MAP_AT(0, 2 * MIB, DMA));
}

TEST_F(edu, the_oldest_is_used_again_and_only_when_nothing_else_fits)
{
	struct ut_cmd_dma_map too_large = {
		.hdr.flags = BOTH_WAYS, .device = DEVICE, .memory = BUFFER, .dest = DMA,
		.limit = MIB + 7 * PAGE,
	};
	static const int order[] = { 2, 0, 1 };

	if (!self->isolated)
		SKIP(return, NO_IOMMU);
	MAKE_PAGES(FRAME, 8, BUFFER);
	for (int i = 0; i < 3; i++)
		ASSERT_EQ(MIB + 2 * i * PAGE, MAP_PAGES(2 * i, 2, FILLER + i));
	for (int i = 0; i < 3; i++)
		MUST(cmd_delete(self->fd, FILLER + order[i]));
	EXPECT_REFUSED(INVALID_OPERATION, CALL(self->fd, UT_IOC_DMA_MAP, &too_large));
	EXPECT_EQ(6 * PAGE, HELD_BACK(EDU).addresses);

	EXPECT_EQ(MIB + 6 * PAGE, MAP_PAGES(6, 1, DMA, .limit = too_large.limit));
	for (int i = 0; i < 6; i++) {
		EXPECT_EQ(MIB + (2 * order[i / 2] + i % 2) * PAGE,
			  MAP_PAGES(i, 1, FILLER + i, .limit = too_large.limit));
		EXPECT_EQ((5 - i) * PAGE, HELD_BACK(EDU).addresses);
	}
}

/* More than the module keeps apart, so it has to join them. */
#define LOSSES	1500

TEST_F(edu, no_address_is_forgotten_however_many_mappings_are_lost)
{
	static __u64 lost[LOSSES];

	if (!self->isolated)
		SKIP(return, NO_IOMMU);
	random_state = FIRST_SEED;
	MAKE_PAGES(FRAME, 3, BUFFER);
	for (int i = 0; i < LOSSES; i++) {
		/* A neighbour that comes and goes leaves a gap, or stands between two. */
		bool neighbour = one_in(3);

		if (neighbour)
			MAP_PAGES(1, 2, SECOND);
		lost[i] = MAP_PAGES(0, 1, DMA);
		MUST(cmd_delete(self->fd, DMA));
		if (neighbour)
			MUST(cmd_dma_unmap(self->fd, SECOND));
	}
	for (int i = 0; i < LOSSES; i++)
		ASSERT_EQ(-EBUSY, MAP_AT(0, lost[i], DMA));
	EXPECT_LE(LOSSES * PAGE, HELD_BACK(EDU).addresses);
	ASSERT_OK(cmd_quiet(self->fd, DEVICE));
	EXPECT_EQ(MIB, MAP_PAGES(0, 3, DMA));
}

TEST_F(edu, chosen_addresses_cannot_fill_linux_with_tables)
{
	/* Above what is near, and below the bridges' windows or between them. */
	__u64 far = 100ULL << 30, block = PAGE * (PAGE / 8), blocks = 0;

	if (!self->isolated)
		SKIP(return, NO_IOMMU);
	if (sizeof(long) < 8)
		SKIP(return, "a 32-bit kernel has no bus address that is far");
	MAKE_PAGES(FRAME, 1, BUFFER);
	while (blocks < 2000 && !MAP_AT(0, far + blocks * block, DMA)) {
		MUST(cmd_dma_unmap(self->fd, DMA));
		blocks++;
	}
	EXPECT_EQ(1024, blocks);
	EXPECT_SAYS("too many IOMMU tables");
	EXPECT_OK(MAP_AT(0, far + PAGE, DMA) ?: cmd_dma_unmap(self->fd, DMA));
	EXPECT_OK(MAP_AT(0, 2 * MIB, DMA) ?: cmd_dma_unmap(self->fd, DMA));

	MUST(cmd_delete(self->fd, DEVICE));
	MUST(cmd_open(self->fd, EDU, 0, DEVICE));
	EXPECT_OK(MAP_AT(0, far + blocks * block, DMA));
}

TEST_F(edu, a_halted_device_goes_on_once_it_is_declared_quiet)
{
	MAKE_PAGES(FRAME, 2, BUFFER);
	MAP_PAGES(0, 1, DMA);
	MAP_PAGES(1, 1, SECOND);
	MUST(cmd_delete(self->fd, SECOND));
	EXPECT_EQ(self->isolated, IS_MASTER(EDU));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_device_reset(self->fd, DEVICE));
	EXPECT_SAYS("no reset of its own");
	ASSERT_OK(cmd_quiet(self->fd, DEVICE));
	EXPECT_TRUE(IS_MASTER(EDU));
}

TEST_HARNESS_MAIN
